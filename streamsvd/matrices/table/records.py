"""Split the lines of a text table into cells, where a quote may also be just a character."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from streamsvd.matrices.table.cells import is_missing, is_number
from streamsvd.runtime.jit import compiled, or_plain

SPACES = " "  # As a delimiter, this stands for any run of spaces and tabs.
SPACE, NEWLINE = b" \n"
_AS_SPACE = np.frombuffer(bytes.maketrans(b"\t\v\f\r", b"    "), np.uint8)
_IS_FIELD = (_AS_SPACE != SPACE).astype(np.uint8)

Record = tuple[int, list[str]]  # a line's number, and its trimmed cells


def records(text: str, delimiter: str, first_line: int = 1, width: int = 0) -> Iterator[Record]:
    """Each row that is not blank. `width` is the table's, if it is known.

    A quoted cell may hold line breaks. But where a line with an open quote is a whole row as it
    stands, and so is the next, the quote is only a character.
    """
    if delimiter == SPACES:
        text = _squeeze_plainly(text.encode()).decode()
    lines, place = re.split(r"\r\n|\r|\n", text.rstrip("\x1a")), 0
    while place < len(lines):
        cells, taken = lines[place].split(delimiter), 1
        if '"' in lines[place]:
            cells, taken = _quoted(lines, place, delimiter, width)
        if any(cells := [cell.strip().lstrip("\ufeff") for cell in cells]):
            yield first_line + place, cells
        place += taken


def is_comment(cells: list[str], width: int) -> bool:
    """A line that starts with #, unless that is the start of an ordinary row's first cell."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    alone = cells[0] == "#" or cells[0][1].isspace()
    return len(cells) != width or (
        alone and not (cells[0] == "#" and all(map(is_number, cells[1:])))
    )


def _quoted(lines: list[str], place: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """The cells of the row that starts on a line with a quote, and how many lines it takes."""
    literal = lines[place].split(delimiter)
    following = (lines[later] + "\n" for later in range(place, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return literal, 1
    if reader.line_num == 1 and not any("\n" in cell for cell in cells):
        lost = delimiter in "\t " and width == len(literal) != len(cells)
        return literal if lost else cells, 1
    if is_row_as_it_stands(lines, place, delimiter, width):
        return literal, 1
    return cells, reader.line_num


def is_row_as_it_stands(lines: list[str], place: int, delimiter: str, width: int) -> bool:
    """Return whether a line with an open quote is a whole row without it, as is any next line."""
    literal = lines[place].split(delimiter)
    later = (lines[number].strip("\r") for number in range(place + 1, len(lines)))
    below = next(filter(None, later), "").split(delimiter)
    alike = below == [""] or (len(below) == len(literal) and _kinds(below) & _kinds(literal))
    return bool(len(literal) == (width or len(literal)) and _kinds(literal) and alike)


def _kinds(cells: list[str]) -> set[int]:
    return {place for place, cell in enumerate(cells) if is_number(cell.strip())}


def squeezed(text: bytes) -> memoryview:
    """The lines with one space between their fields, and none at their ends."""
    return _squeeze(np.frombuffer(text, np.uint8)).data


def _squeeze_plainly(text: bytes) -> bytes:
    return b"\n".join(b" ".join(line.split()) for line in text.split(b"\n"))


@or_plain(
    lambda text: np.frombuffer(_squeeze_plainly(text.tobytes()), np.uint8),
    lambda text: 30.0 * len(text),
)
@compiled
def _squeeze(text: np.ndarray) -> np.ndarray:
    """Blanks and fields take the same path, since a branch between them is hard to predict."""
    out, size, after_field = np.empty(len(text) + 1, np.uint8), 0, 0
    for place in range(len(text)):
        byte = text[place]
        if byte == NEWLINE:
            size -= size > 0 and out[size - 1] == SPACE
            out[size] = NEWLINE
            size, after_field = size + 1, 0
        else:
            out[np.uint64(size)] = _AS_SPACE[byte]
            size += after_field | _IS_FIELD[byte]
            after_field = _IS_FIELD[byte]
    return out[: size - (size > 0 and out[size - 1] == SPACE)]
