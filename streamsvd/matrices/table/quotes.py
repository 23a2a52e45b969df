"""Find where a table's text can be split into chunks without splitting a row.

A newline inside a quoted cell does not end a row, but a stray quote must not make the rest of the
file look like one cell. The search runs backwards from the end, and usually stops at the first or
second quote that it meets.
"""

from streamsvd.matrices.table.cells import decode_text
from streamsvd.matrices.table.records import is_quote_literal

# An unclosed quote is taken for a stray if this many lines after it all look like complete rows.
STRAY_QUOTE_LINES = 20
# The characters that may separate cells while the table's delimiter is not yet known.
_POSSIBLE_DELIMITERS = "\t;|, "


def end_of_whole_rows(text: bytes, is_last: bool, delimiter: str | None, width: int) -> int:
    """Return the offset at which the complete rows of `text` end.

    That is the end of the last complete line, or the start of a row with a quoted cell still open.
    `is_last` says that no more text will follow. Until the table's layout is known, `delimiter` may
    be None and `width` is 0.
    """
    lines_end = text.rfind(b"\n") + 1
    rows_end = start_of_open_row(text, lines_end, delimiter)
    if rows_end == lines_end:
        return lines_end

    # The last row has an open quote. Withhold the row, unless the quote proves not to open a cell.
    lines = decode_text(text[rows_end:lines_end]).split("\n", STRAY_QUOTE_LINES + 1)[:-1]
    quote_line, *following = lines
    delimiter = delimiter or max(_POSSIBLE_DELIMITERS, key=quote_line.count)
    delimiter_count = width - 1 if width else quote_line.count(delimiter)
    is_stray = len(following) >= STRAY_QUOTE_LINES and all(
        line.count(delimiter) == delimiter_count for line in following
    )
    can_decide = is_last or any(line.strip() for line in following)
    is_literal = can_decide and is_quote_literal(lines, 0, delimiter, width)
    return lines_end if is_stray or is_literal else rows_end


def start_of_open_row(text: bytes, end: int, delimiter: str | None) -> int:
    """Return where the row starts that has a quote still open at offset `end`, or else `end`."""
    boundaries = (delimiter or _POSSIBLE_DELIMITERS).encode() + b"\r\n"
    while (quote := _find_open_quote(text, end, boundaries)) is not None:
        end = text.rfind(b"\n", 0, quote) + 1
    return end


def _find_open_quote(text: bytes, end: int, boundaries: bytes) -> int | None:
    """Return the offset of the quote whose cell is still open at offset `end`, or None.

    `boundaries` are the bytes that separate cells. The search walks back to the nearest quote whose
    role is certain:

    - A quote that is not at the start of a cell, as in `5" disk`, closes a cell or is an ordinary
      character. Either way, no cell is open after it.
    - A quote at the start of a cell, with more of the cell after it, opens the cell.

    A quote with a boundary on both sides may open or close, so the parity of their number decides.
    """
    toggling_quotes: list[int] = []
    position = end
    while (run_last := text.rfind(b'"', 0, position)) >= 0:
        # Move to the start of this run of consecutive quotes.
        position = run_last
        while position and text[position - 1 : position] == b'"':
            position -= 1
        run_length = run_last - position + 1
        if run_length % 2 == 0:  # Doubled quotes neither open nor close a cell.
            continue
        if not _is_cell_start(text, position, boundaries):
            break
        toggling_quotes.append(position)
        if text[run_last + 1] not in boundaries:
            break
    return toggling_quotes[0] if len(toggling_quotes) % 2 else None


def _is_cell_start(text: bytes, position: int, boundaries: bytes) -> bool:
    """Return whether `position` follows a boundary or the start of the text, ignoring spaces.

    Only the eight preceding bytes are examined, so eight spaces also count as a boundary.
    """
    before = text[max(0, position - 8) : position]
    unpadded = before.rstrip(b" ")
    return not unpadded or before[-1] in boundaries or unpadded[-1] in boundaries
