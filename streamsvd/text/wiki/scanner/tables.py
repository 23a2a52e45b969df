"""Pass 3 of the scanner: overwrite the attributes of tables, rows and cells with spaces.

A table line begins with a marker: "{|" opens a table, "|}" closes it, "|-" starts a row, "|+" a
caption, "|" a cell, and "!" a heading cell. "||" and "!!" separate cells on one line.
"""

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import byte_at, name_end
from streamsvd.text.wiki.scanner.names import TABLE_ATTRIBUTE, look_up

_SPACE_OR_TAB = c.byte_set(b" \t")
_ENDS_UNQUOTED_VALUE = c.byte_set(b" \t|{}[]" + bytes([c.OUT_OF_BOUNDS, c.JOINER_BYTE]))

# The columns of the table of lines.
_MARKER_OFFSET = 0
_OPENS_TABLE = 1  # 1 if the line opens a table that is later closed, and otherwise 0


@non_allocating
def strip_tables(text: np.ndarray, names: np.ndarray, lines: np.ndarray, stack: np.ndarray) -> None:
    """Blank the attributes in `text`, in place.

    Outside a table that is both opened and closed, only attributes with known names are blanked.
    The last two arguments are scratch space: `lines` for the table of lines, and `stack` for the
    lines whose tables are still open.
    """
    # First match each "{|" with its "|}".
    count = _find_table_lines(text, lines)
    depth = 0
    for line in range(count):
        if text[lines[line, _MARKER_OFFSET]] == c.OPEN_BRACE:
            stack[depth] = line
            depth += 1
        elif depth and _closes_table(text, lines[line, _MARKER_OFFSET]):
            depth -= 1
            lines[stack[depth], _OPENS_TABLE] = 1

    depth = 0
    for line in range(count):
        marker = lines[line, _MARKER_OFFSET]
        opens = lines[line, _OPENS_TABLE]
        end = _line_end(text, marker)
        depth += opens
        if depth and _closes_table(text, marker):
            depth -= 1
        elif depth and (opens or (text[marker] == c.PIPE and byte_at(text, marker + 1) == c.DASH)):
            _blank(text, marker, end)  # A line that starts a table or a row has only attributes.
        else:
            _blank_cell_attributes(text[marker:end], names, depth > 0)


@compiled_helper
def _find_table_lines(text: np.ndarray, lines: np.ndarray) -> int:
    """Fill a row of `lines` for each line that begins with a marker, and return their number.

    Any marker may follow spaces and tabs, but only "{|" may be indented with colons.
    """
    count = i = 0
    while i < len(text):
        has_colon = False
        while i < len(text) and (text[i] == c.SPACE or text[i] == c.TAB or text[i] == c.COLON):
            has_colon |= text[i] == c.COLON
            i += 1
        byte = byte_at(text, i)
        opens = byte == c.OPEN_BRACE and byte_at(text, i + 1) == c.PIPE
        if opens or (not has_colon and (byte == c.PIPE or byte == c.BANG)):
            lines[count, _MARKER_OFFSET] = i
            lines[count, _OPENS_TABLE] = 0
            count += 1
        i = _line_end(text, i) + 1
    return count


@compiled_helper
def _closes_table(text: np.ndarray, marker: int) -> bool:
    return text[marker] == c.PIPE and byte_at(text, marker + 1) == c.CLOSE_BRACE


@compiled_helper
def _line_end(text: np.ndarray, i: int) -> int:
    """Return the offset of the first newline from `i` on, or the length of the text."""
    while i < len(text) and text[np.uint64(i)] != c.NEWLINE:
        i += 1
    return i


@compiled_helper
def _blank_cell_attributes(line: np.ndarray, names: np.ndarray, in_table: bool) -> None:
    """Blank the attributes of each cell on a line that begins with a marker.

    Inside a table, everything before a cell's first single "|" is attributes, unless it contains a
    link. Attributes with known names are blanked whether or not the line is `in_table`.
    """
    is_heading = line[0] == c.BANG
    second = byte_at(line, 1)
    has_two_byte_marker = line[0] == c.OPEN_BRACE or second == c.DASH or second == c.PLUS
    _blank_known_attributes(line, 2 if has_two_byte_marker else 1, names)

    cell_start = 1  # or -1, once the current cell can have no more attributes
    i = 1
    while i < len(line):
        byte = line[i]
        if (byte == c.PIPE or (is_heading and byte == c.BANG)) and byte_at(line, i + 1) == byte:
            i += 1
            cell_start = i + 1
            _blank_known_attributes(line, cell_start, names)
        elif byte == c.PIPE and cell_start >= 0 and in_table:
            _blank(line, cell_start, i)
            cell_start = -1
        elif byte == c.JOINER_BYTE:  # An earlier pass left this in place of a link or <nowiki>.
            cell_start = -1
        i += 1


@compiled_helper
def _blank_known_attributes(line: np.ndarray, i: int, names: np.ndarray) -> None:
    """Blank consecutive name=value pairs from `i` on, up to the first name that is not known."""
    while True:
        start = _skip_spaces(line, i)
        i = name_end(line, start)
        equals = _skip_spaces(line, i)
        if byte_at(line, equals) != c.EQUALS or not look_up(names, TABLE_ATTRIBUTE, line, start, i):
            return
        i = _skip_spaces(line, equals + 1)
        if byte_at(line, i) == c.QUOTE:
            i += 1
            while i < len(line) and line[i] != c.QUOTE and line[i] != c.PIPE:
                i += 1
            i += byte_at(line, i) == c.QUOTE  # Step over the closing quote, if there is one.
        else:
            while not _ENDS_UNQUOTED_VALUE[byte_at(line, i)]:
                i += 1
        _blank(line, start, i)


@compiled_helper
def _skip_spaces(text: np.ndarray, i: int) -> int:
    """Return the offset after any spaces and tabs at `i`."""
    while i < len(text) and _SPACE_OR_TAB[text[i]]:
        i += 1
    return i


@compiled_helper
def _blank(text: np.ndarray, start: int, stop: int) -> None:
    """Overwrite `text[start:stop]` with spaces."""
    for i in range(start, stop):
        text[i] = c.SPACE
