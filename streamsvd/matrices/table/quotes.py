"""Find where whole rows end, in text whose quotes may hold line breaks or be mere characters."""

from streamsvd.matrices.table.cells import decoded
from streamsvd.matrices.table.records import is_row_as_it_stands

# A quote that is followed by this many lines like whole rows was a slip, and opens no cell.
SLIP_LINES = 20
DELIMITERS = b"\t;|,"


def end_of_whole_rows(text: bytes, is_last: bool, delimiter: str | None, width: int) -> int:
    """Return the length of the lines that come before any row with a quoted cell still open.

    `is_last` says that no more text will come. A `delimiter` of None and a `width` of 0 stand for
    a table whose layout is not yet known.
    """
    marks = delimiter.encode() if delimiter else DELIMITERS + b" "
    end = stop = text.rfind(b"\n") + 1
    while (opening := _opening_quote(text, stop, marks + b"\r\n")) is not None:
        stop = text.rfind(b"\n", 0, opening) + 1
    if stop == end:
        return end

    lines = decoded(text[stop:end]).split("\n", SLIP_LINES + 1)[:-1]
    delimiter = delimiter or max(DELIMITERS.decode() + " ", key=lines[0].count)
    cells = width or lines[0].count(delimiter) + 1
    is_slip = len(lines) > SLIP_LINES and all(it.count(delimiter) == cells - 1 for it in lines[1:])
    is_decided = is_last or any(line.strip() for line in lines[1:])
    is_literal = is_decided and is_row_as_it_stands(lines, 0, delimiter, width)
    return end if is_slip or is_literal else stop


def _opening_quote(text: bytes, stop: int, marks: bytes) -> int | None:
    """Return the place of the quote whose cell is still open at `stop`, if there is one.

    It walks back to the last quote that leaves no doubt. One that does not start a cell, as in
    5" disk, closes a cell or is a character. One that starts a cell and does not end it opens it.
    One between two delimiters does whichever is due.
    """
    undecided: list[int] = []
    while (last := text.rfind(b'"', 0, stop)) >= 0:
        stop = last
        while stop and text[stop - 1 : stop] == b'"':
            stop -= 1
        if (last - stop) % 2:  # Doubled quotes change nothing.
            continue
        before = text[max(0, stop - 8) : stop]
        if before and before[-1] not in marks and (before.rstrip(b" ") or b"\n")[-1] not in marks:
            break
        undecided.append(stop)
        if text[last + 1] not in marks:
            break
    return undecided[0] if len(undecided) % 2 else None
