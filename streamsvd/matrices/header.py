"""Find where a text table's data starts, and whether the line above it names the columns."""

import re

import numpy as np

from streamsvd.errors import InputError
from streamsvd.matrices.cells import guessed_value, is_missing, is_number, is_text
from streamsvd.matrices.records import Record

HEADER_REMEDY = "Add --header if it names the columns, or --no-header if it is data."
YEARS = range(1700, 2201)


def find_start(
    rows: list[Record], width: int, delimiter: str, name: str, has_header: bool | None
) -> tuple[int, list[str] | None]:
    """The index of the first row of data, and the header above it."""
    start = 0
    while start < len(rows) - 1 and not _as_header(rows[start:], width, delimiter):
        if not _is_title(rows[start][1], width, rows[start + 1][1]):
            break
        start += 1
    line, first = rows[start]
    if header := _as_header(rows[start:], width, delimiter):
        return start + 1, None if has_header is False else header
    if len(first) != width:
        raise InputError(
            f"{name}, line {line} has {len(first)} cells, and the rows below have {width}. "
            + (
                "If it is a header, give it a name for every column."
                if all(map(is_text, first))
                else f"Correct it, or add --skip-lines {line} to start below it."
            )
        )
    below = [cells for _, cells in rows[start + 1 :] if len(cells) == width]
    verdict = _is_header(first, below) if has_header is None else has_header
    if verdict is None:
        raise InputError(f"{name}, line {line} may be a header or data. {HEADER_REMEDY}")
    return start + verdict, [first[0].lstrip("# ") or first[0], *first[1:]] if verdict else None


def _as_header(rows: list[Record], width: int, delimiter: str) -> list[str] | None:
    """The names, if the first row is NumPy's header after a #, or R's with none for row names."""
    first, below = rows[0][1], [cells for _, cells in rows[1:]]
    if not below or len(below[0]) != width or not any(map(is_number, below[0])):
        return None
    if first[0] == "#" and len(first) == width + 1:
        return first[1:]
    if len(first) != width - 1 or first[0].startswith("#") or not all(map(is_text, first)):
        return None
    if width == 2 and delimiter == ",":  # That is likelier a title, or decimal commas.
        return None
    names = [cells[0] for cells in below]
    counting = names == [str(number + 1) for number in range(len(names))]
    labels = all(name.isdigit() or not is_number(name) for name in names)
    distinct = labels and len(set(names)) == len(names)
    return ["", *first] if (counting and len(names) > 1) or (distinct and width > 2) else None


def _is_title(cells: list[str], width: int, following: list[str]) -> bool:
    """A comment or a line of text that does not fill the columns."""
    above_text = not any(map(is_number, following))
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return len(cells) != width or above_text
    if not is_text(cells[0]) or (any(map(is_number, cells)) and not above_text):
        return False
    filled = sum(map(bool, cells))
    if above_text:
        return filled < width or width == 1
    return filled == 1 < width or (filled < width - 1 and len(cells) != width)


def _is_header(first: list[str], below: list[list[str]]) -> bool | None:
    """None if the row could be either."""
    columns = list(zip(*below, strict=True)) or [()] * len(first)
    numeric = [place for place, cells in enumerate(columns) if _holds_numbers(cells)]
    tops = [first[place] for place in numeric] or first
    if any(map(is_text, tops)):
        return None if any(map(is_number, tops)) else True
    places = [place for place in numeric if is_number(first[place])]
    names = np.array([guessed_value(first[place]) for place in places])
    if not first[0] and len(names) and np.array_equal(names, np.arange(len(names))):
        return True  # The index and the default names that pandas writes.
    if len(places) < 2:
        return False
    data = np.array([[guessed_value(cells[place]) for place in places] for cells in below], float)
    whole = all(re.fullmatch(r"[0-9]+", first[place]) for place in places)
    pointed = [any(re.search(r"\d[.,]\d", cell) for cell in columns[place]) for place in places]
    return None if _may_be_names(names, data, whole and any(pointed)) else False


def _holds_numbers(cells: tuple[str, ...]) -> bool:
    """A list of words may well have a few numbers among them."""
    return sum(map(is_number, cells)) >= max(sum(map(is_text, cells)), 1)


def _may_be_names(names: np.ndarray, data: np.ndarray, whole_above_fractions: bool) -> bool:
    """Numbers that name columns, such as years or wavelengths, are in order and unlike the data."""
    with np.errstate(all="ignore"):
        steps, below = np.diff(names), np.diff(data, axis=1)
        if not ((steps > 0).all() or (steps < 0).all()):
            return False
        low, high = np.fmin.reduce(data), np.fmax.reduce(data)
        outside = np.maximum(low - names, names - high) > 3 * (high - low)
        even = np.isclose(steps, steps[0]).all()
        even_below = np.isclose(below, below[:, :1]).all(axis=1).mean() > 0.5
        ordered_below = (np.sign(below) == np.sign(steps)).all(axis=1).any()
    years = (
        all(name in YEARS for name in names) and not ((low >= YEARS[0]) & (high <= YEARS[-1])).all()
    )
    if len(names) == 2:
        counts = np.array_equal(data[:, 0], np.arange(1, len(data) + 1))
        pandas = names.tolist() == [0, 1] and high.min() > 1 and len(data) > 2 and not counts
        return bool(years or pandas or (whole_above_fractions and steps[0] == 1))
    return bool(
        years
        or (whole_above_fractions and (even or len(names) > 4))
        or (even and not even_below and (names[0] == 0 or len(names) > 4 or outside.all()))
        or (outside.all() and len(data) > 2)
        or (len(names) > 8 and not ordered_below)
    )
