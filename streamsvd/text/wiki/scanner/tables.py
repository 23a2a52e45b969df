"""Pass 3: the attributes of tables, rows and cells."""

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import at, name_end
from streamsvd.text.wiki.scanner.names import ATTRIBUTE, look_up

_BLANKS = c.byte_set(b" \t")
_ENDS_VALUE = c.byte_set(b"\0\1 \t|{}[]")


@in_place
def strip_tables(
    text: np.ndarray, names: np.ndarray, lines: np.ndarray, opened: np.ndarray
) -> None:
    """Blank the attributes in place. Outside a whole table, only known attributes are blanked.

    `lines` gets the place of each marked line, and whether a table that is closed opens there.
    """
    count, depth = _mark_lines(text, lines), 0
    for line in range(count):
        if text[lines[line, 0]] == c.OPEN_BRACE:
            opened[depth] = line
            depth += 1
        elif depth and _closes(text, lines[line, 0]):
            depth -= 1
            lines[opened[depth], 1] = 1
    depth = 0
    for line in range(count):
        mark, opens = lines[line, 0], lines[line, 1]
        end, depth = _line_end(text, mark), depth + opens
        if depth and _closes(text, mark):
            depth -= 1
        elif depth and (opens or (text[mark] == c.PIPE and at(text, mark + 1) == c.DASH)):
            _blank(text, mark, end)
        else:
            _blank_cell_attributes(text[mark:end], names, depth > 0)


@helper
def _mark_lines(text: np.ndarray, marks: np.ndarray) -> int:
    """Note the place of each "{|", "|" or "!" that begins a line."""
    count = i = 0
    while i < len(text):
        indented = False
        while i < len(text) and (text[i] == c.SPACE or text[i] == c.TAB or text[i] == c.COLON):
            indented |= text[i] == c.COLON
            i += 1
        byte = at(text, i)
        opens = byte == c.OPEN_BRACE and at(text, i + 1) == c.PIPE
        if opens or (not indented and (byte == c.PIPE or byte == c.BANG)):
            marks[count, 0], marks[count, 1] = i, 0
            count += 1
        i = _line_end(text, i) + 1
    return count


@helper
def _closes(text: np.ndarray, mark: int) -> bool:
    return text[mark] == c.PIPE and at(text, mark + 1) == c.CLOSE_BRACE


@helper
def _line_end(text: np.ndarray, i: int) -> int:
    while i < len(text) and text[np.uint64(i)] != c.NEWLINE:
        i += 1
    return i


@helper
def _blank_cell_attributes(line: np.ndarray, names: np.ndarray, in_table: bool) -> None:
    """In each cell, all before the first single pipe is attributes, unless it has a link."""
    headings = line[0] == c.BANG
    cell, i = 1, 1  # `cell` is -1 once this cell can have no attributes
    second = at(line, 1)
    _blank_known(line, 1 + (line[0] == c.OPEN_BRACE or second == c.DASH or second == c.PLUS), names)
    while i < len(line):
        byte = line[i]
        if (byte == c.PIPE or (headings and byte == c.BANG)) and at(line, i + 1) == byte:
            i += 1
            cell = i + 1
            _blank_known(line, cell, names)
        elif byte == c.PIPE and cell >= 0 and in_table:
            _blank(line, cell, i)
            cell = -1
        elif byte == c.JOINER:
            cell = -1
        i += 1


@helper
def _blank_known(line: np.ndarray, i: int, names: np.ndarray) -> None:
    """Blank the run of name=value at `i`, for as long as the names are those of attributes."""
    while True:
        start = _after_blanks(line, i)
        i = name_end(line, start)
        equals = _after_blanks(line, i)
        if at(line, equals) != c.EQUALS or not look_up(names, ATTRIBUTE, line, start, i):
            return
        i = _after_blanks(line, equals + 1)
        if at(line, i) == c.QUOTE:
            i += 1
            while i < len(line) and line[i] != c.QUOTE and line[i] != c.PIPE:
                i += 1
            i += at(line, i) == c.QUOTE
        else:
            while not _ENDS_VALUE[at(line, i)]:
                i += 1
        _blank(line, start, i)


@helper
def _after_blanks(text: np.ndarray, i: int) -> int:
    while i < len(text) and _BLANKS[text[i]]:
        i += 1
    return i


@helper
def _blank(text: np.ndarray, start: int, stop: int) -> None:
    for i in range(start, stop):
        text[i] = c.SPACE
