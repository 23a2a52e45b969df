"""Split the lines of a text table into cells, tolerating stray quotes.

This is the plain Python parser, which is used for a table's first lines and for the chunks that
Arrow cannot parse. The module also normalises white space, which Arrow needs for aligned columns.
"""

import csv
import re
from collections.abc import Iterator

import numpy as np

from streamsvd.matrices.table.cells import is_missing, is_number
from streamsvd.runtime.jit import compiled, uncompiled_if_small

# As a delimiter, a space stands for any run of spaces and tabs.
WHITESPACE_DELIMITER = " "
_SPACE_BYTE = ord(" ")
_NEWLINE_BYTE = ord("\n")
# This table, indexed by byte, maps white space other than a newline to a space.
_BLANK_TO_SPACE = np.frombuffer(bytes.maketrans(b"\t\v\f\r", b"    "), np.uint8)
# This table, indexed by byte, has 0 for those blanks and 1 for any other byte.
_IS_FIELD_BYTE = (_BLANK_TO_SPACE != _SPACE_BYTE).astype(np.uint8)

# The number of the line on which a row starts, and the row's cells, stripped of white space.
TableRecord = tuple[int, list[str]]


def split_records(
    text: str, delimiter: str, first_line: int = 1, width: int = 0, keep_empty: bool = False
) -> Iterator[TableRecord]:
    """Yield each row of `text` that is not blank, with lines numbered from `first_line`.

    A quoted cell may contain line breaks, unless `is_quote_literal` finds that its quote is an
    ordinary character. `width` is the number of cells in a row, or 0 if that is not yet known.
    A row of empty cells counts as blank, unless `keep_empty` is true.
    """
    if delimiter == WHITESPACE_DELIMITER:
        text = _squeeze_in_python(text.encode()).decode()
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))  # 0x1a is the end-of-file marker of DOS.
    index = 0
    while index < len(lines):
        if '"' in lines[index]:
            cells, line_count = _split_quoted(lines, index, delimiter, width)
        else:
            cells, line_count = lines[index].split(delimiter), 1
        cells = [cell.strip().lstrip("\ufeff") for cell in cells]  # U+FEFF is a byte-order mark.
        if any(cells) or (keep_empty and (len(cells) > 1 or '"' in lines[index])):
            yield first_line + index, cells
        index += line_count


def is_comment(cells: list[str], width: int) -> bool:
    """Return whether a row is a comment, rather than data whose first cell starts with "#".

    A row with the table's `width` is a comment only if white space or the end of the cell follows
    the "#". Even then, a lone "#" before nothing but numbers is data, as in a file of word vectors.
    """
    first = cells[0]
    if not first.startswith("#") or is_missing(first):
        return False
    if len(cells) != width:
        return True
    if first == "#":
        return not all(map(is_number, cells[1:]))
    return first[1].isspace()


def _split_quoted(
    lines: list[str], index: int, delimiter: str, width: int
) -> tuple[list[str], int]:
    """Return the cells of the row that starts at `lines[index]`, and how many lines it spans.

    That line contains a quote. The row is parsed as CSV, or split at every delimiter if the quotes
    turn out to be ordinary characters.
    """
    literal_cells = lines[index].split(delimiter)
    remaining = (lines[later] + "\n" for later in range(index, len(lines)))
    reader = csv.reader(remaining, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return literal_cells, 1
    is_closed_on_this_line = reader.line_num == 1 and not any("\n" in cell for cell in cells)
    if is_closed_on_this_line:
        # Tables split by tabs or spaces are often written without quoting.
        only_literal_fits = len(literal_cells) == width and len(cells) != width
        if delimiter in "\t " and only_literal_fits:
            return literal_cells, 1
        return cells, 1
    if is_quote_literal(lines, index, delimiter, width):
        return literal_cells, 1
    return cells, reader.line_num


def is_quote_literal(lines: list[str], index: int, delimiter: str, width: int) -> bool:
    """Return whether the unclosed quote in `lines[index]` is an ordinary character.

    It is if the line is a complete row when quotes are ignored: it has a number, and `width` cells
    unless `width` is 0. The next non-empty line, if there is one, must also have as many cells, and
    a number in one of the same columns.
    """
    cells = lines[index].split(delimiter)
    if width and len(cells) != width:
        return False
    numeric = _numeric_indices(cells)
    if not numeric:
        return False
    later_lines = (lines[later].strip("\r") for later in range(index + 1, len(lines)))
    next_line = next(filter(None, later_lines), None)
    if next_line is None:
        return True
    next_cells = next_line.split(delimiter)
    return len(next_cells) == len(cells) and bool(_numeric_indices(next_cells) & numeric)


def _numeric_indices(cells: list[str]) -> set[int]:
    return {index for index, cell in enumerate(cells) if is_number(cell.strip())}


def squeeze_whitespace(text: bytes) -> memoryview:
    """Return the text with one space between the fields of a line, and none at either end of it."""
    return _squeeze(np.frombuffer(text, np.uint8)).data


def _squeeze_in_python(text: bytes) -> bytes:
    """Normalise white space as `squeeze_whitespace` does, without compiled code."""
    return b"\n".join(b" ".join(line.split()) for line in text.split(b"\n"))


@uncompiled_if_small(
    lambda text: np.frombuffer(_squeeze_in_python(text.tobytes()), np.uint8),
    lambda text: 30.0 * len(text),  # The Python version's cost, in nanoseconds.
)
@compiled
def _squeeze(text: np.ndarray) -> np.ndarray:
    """Return the bytes of `text` with runs of blanks collapsed, and each line trimmed.

    A branch between blanks and fields would be hard to predict. So every byte is written, and the
    output advances past it only if it is part of a field or is the first blank after one.
    """
    out = np.empty(len(text) + 1, np.uint8)
    size = 0
    after_field = 0
    for index in range(len(text)):
        byte = text[index]
        if byte == _NEWLINE_BYTE:
            if size > 0 and out[size - 1] == _SPACE_BYTE:  # Drop a trailing space.
                size -= 1
            out[size] = _NEWLINE_BYTE
            size += 1
            after_field = 0
        else:
            # An unsigned index saves Numba's check for a negative one.
            out[np.uint64(size)] = _BLANK_TO_SPACE[byte]
            size += after_field | _IS_FIELD_BYTE[byte]
            after_field = _IS_FIELD_BYTE[byte]
    if size > 0 and out[size - 1] == _SPACE_BYTE:
        size -= 1
    return out[:size]
