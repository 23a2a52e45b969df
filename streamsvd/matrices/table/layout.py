"""Tell how a text table is laid out from its first lines, or say why that cannot be told."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from streamsvd.matrices.common.columns import SAMPLE_ROWS, Columns, index_columns, rising_columns
from streamsvd.matrices.common.source import ReadOptions, Selection, column_label
from streamsvd.matrices.table.cells import (
    TRUTHS,
    guessed_value,
    is_missing,
    is_number,
    is_packed,
    is_text,
    number_in,
)
from streamsvd.matrices.table.records import SPACES, Record, is_comment, records
from streamsvd.matrices.unsupported import DOCUMENTS_REMEDY
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)

DELIMITERS = ("\t", ";", "|", ",", SPACES)
WORDS = "the words"
HEADER_REMEDY = "Add --header if it names the columns, or --no-header if it is data."
YEARS = range(1700, 2201)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    thousands: bool  # whether the decimal mark is sure, so that the other can only group digits
    header_line: int | None  # lines count from 1
    first_line: int  # of the data
    columns: Columns
    truths: frozenset[int]  # the columns of true and false
    padding: int  # how many empty columns end each line
    sample: np.ndarray  # the first rows, with NaN for all that is not a number
    stated_rows: int | None = None  # by the count line of word vectors


def sniff(sample: str, name: str, options: ReadOptions) -> Layout:
    """`sample` is whole lines from the start of the table."""
    lines, skipped, delimiter = sample.split("\n"), options.skip_lines, options.delimiter
    earlier = options.earlier
    if len(lines) > skipped and (hint := re.fullmatch(r'"?sep=(.)"?\r?', lines[skipped])):
        skipped, delimiter = skipped + 1, delimiter or hint[1]
    body = "\n".join(lines[skipped:])
    delimiter = delimiter or _earlier_delimiter(body, earlier) or _best_delimiter(body)
    rows = _sample(body, delimiter, skipped + 1)
    if not any(is_number(cell) or is_packed(cell) for _, cells in rows for cell in cells):
        raise InputError(
            f"{name} has no rows of numbers at its start. Give a numeric table. If it holds "
            f"documents: {DOCUMENTS_REMEDY}"
        )
    width = _usual_width(rows)
    stated = _stated_rows(rows, width) if delimiter == SPACES else None
    known = len(earlier.header)
    carries_on = 0 < known <= width and not any(any(cells[known:]) for _, cells in rows)
    options = options if carries_on else replace(options, earlier=Selection())
    start, header = (1, None) if stated else _find_start(rows, width, delimiter, name, options)
    data = [row for row in rows[start:] if len(row[1]) == width and not is_comment(row[1], width)]
    if options.delimiter is None and start and not header:
        _refuse_one_column_of_commas(rows[start - 1], data, delimiter, name)
    for line, cells in rows[: start - bool(header or stated)]:
        log.info("%s: passing over the title on line %d, %r.", name, line, cells[0][:40])
    names = header or ([*earlier.header, *[""] * (width - known)] if carries_on else [""] * width)
    used = max(place for _, row in [(0, names), *data] for place, cell in enumerate(row) if cell)
    if carries_on and not header:  # Its last column may be empty so far, and is no padding.
        used = known - 1
    columns = [[cells[place] for _, cells in data] for place in range(used + 1)]
    values = np.array([list(map(guessed_value, cells)) for cells in columns], float).T
    found = _describe(names[: used + 1], columns, [line for line, _ in data], values, delimiter)
    not_data = {*found.text, *found.aside, *found.kept(options, name)}
    not_data -= {j for j, it in enumerate(names) if it and it in options.columns + options.wanted}
    numeric = [cells for j, cells in enumerate(columns) if j not in not_data]
    decimal, sure = options.decimal, True
    if decimal is None:
        same_dialect = carries_on and delimiter == earlier.delimiter
        decimal, sure = _mark(numeric, delimiter, name, earlier.decimal if same_dialect else None)
    return Layout(
        delimiter,
        decimal,
        sure,
        rows[start - 1][0] if header else None,
        rows[start][0] if start < len(rows) else rows[-1][0] + 1,
        found,
        frozenset(j for j, cells in enumerate(columns) if any(c.lower() in TRUTHS for c in cells)),
        width - used - 1,
        values,
        stated,
    )


def _sample(body: str, delimiter: str, first_line: int = 1) -> list[Record]:
    return list(islice(records(body, delimiter, first_line), SAMPLE_ROWS))


def _usual_width(rows: list[Record]) -> int:
    """The commonest of the widths that rows with a number have. A header votes too."""
    numeric = {len(cells) for _, cells in rows if any(is_number(c) or is_packed(c) for c in cells)}
    widths = Counter(len(cells) for _, cells in rows if len(cells) in numeric)
    return widths.most_common(1)[0][0] if widths else 0


def _earlier_delimiter(body: str, earlier: Selection) -> str | None:
    """Return the delimiter of the table that this one carries on, if it gives the same width."""
    fits = earlier.delimiter and _usual_width(_sample(body, earlier.delimiter)) == len(
        earlier.header
    )
    return earlier.delimiter if fits and len(earlier.header) > 1 else None


def _has_header_again(first: list[str], earlier: Selection) -> bool | None:
    """Return whether a table that carries another on starts with a header, or None if unsure."""
    if earlier.header and first[: len(earlier.header)] == list(earlier.header):
        return True
    cells = [first[place] for place in earlier.places if place < len(first)]
    is_numeric = any(map(is_number, cells)) and not any(map(is_text, cells))
    has_numbers_as_names = all(is_number(earlier.header[place]) for place in earlier.places)
    return False if is_numeric and not has_numbers_as_names else None


def _best_delimiter(body: str) -> str:
    """The one under which the largest share of the cells are numbers."""

    def share(delimiter: str) -> float:
        rows = _sample(body, delimiter)
        width = _usual_width(rows)
        fitting = [row for _, row in rows if len(row) == width > 1]
        headed = bool(fitting) and not any(map(is_number, fitting[0]))
        cells = [cell for row in fitting[headed:] for cell in row]
        numbers = sum(not is_text(cell) or (is_packed(cell) and '"' in body) for cell in cells)
        return numbers / max(len(cells), 1) * (len(fitting) > len(rows) / 4)

    best = max(DELIMITERS, key=share)
    if best == SPACES and share("\t") > share(SPACES) / 2:  # Its text may have spaces of its own.
        below = [cell for _, cells in _sample(body, "\t")[1:] if len(cells) > 1 for cell in cells]
        best = "\t" if any(" " in it and any(map(is_text, it.split())) for it in below) else best
    return best if share(best) else ","


def _stated_rows(rows: list[Record], width: int) -> int | None:
    """Word vectors may begin with their count and their length."""
    first = rows[0][1]
    sizes = len(first) == 2 < width and first[0].isdigit() and first[1] == str(width - 1)
    return int(first[0]) if sizes else None


def _is_mostly_text(cells: Sequence[str]) -> bool:
    """A list of words may well have a few numbers among them."""
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _describe(
    names: list[str], columns: list[list[str]], lines: list[int], values: np.ndarray, delimiter: str
) -> Columns:
    """A column is text if it is mostly so. A stray word among numbers is an error when read."""
    text, packed = {}, []
    for place, cells in enumerate(columns):
        if _is_mostly_text(cells):
            words = [(line, cell) for line, cell in zip(lines, cells, strict=True) if is_text(cell)]
            (line, word), label = words[0], column_label(names, place)
            text[place] = f"line {line}, {label}: {word[:40]!r} is not a number"
            if re.fullmatch(r"-?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[^\W\d]{0,3}[%€°]?", word):
                text[place] += ". If it is data, remove the unit from every cell"
            packed += [place] * (2 * sum(is_packed(word) for _, word in words) > len(words))
    vectors = delimiter == SPACES and not any(names) and list(text) == [0] and len(names) > 2
    aside = {0: WORDS} if vectors else index_columns(names, rising_columns(values))
    blank = [place for place, cells in enumerate(columns) if all(map(is_missing, cells))]
    return Columns(names, text, aside, packed, blank, len(lines))


def _mark(
    columns: list[list[str]], delimiter: str, name: str, earlier: str | None
) -> tuple[str, bool]:
    """The decimal mark, and whether any cell shows that it can be no other."""
    votes: Counter[str] = Counter()
    doubtful, among_whole = [], False
    for cells in columns:
        readings = [(cell, number_in(cell, "."), number_in(cell, ",")) for cell in cells]
        votes.update(".,"[a is None] for _, a, b in readings if (a is None) != (b is None))
        here = [cell for cell, a, b in readings if None not in (a, b) and a != b]
        doubtful += here
        among_whole |= bool(here) and any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in cells)
    if votes:
        return max(".,", key=votes.__getitem__), True
    if earlier:
        return earlier, True
    for cell in doubtful:
        mark, other = ",." if "," in cell else ".,"
        if mark == "," or delimiter == ";" or (among_whole and delimiter != ","):
            raise InputError(
                f"{name}: in {cell!r}, the {mark!r} may mark decimals or thousands. Add "
                f"--decimal '{mark}' for decimals, or --decimal '{other}' for thousands."
            )
    return ".", False


def _refuse_one_column_of_commas(
    above: Record, data: list[Record], delimiter: str, name: str
) -> None:
    pairs = all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for _, cells in data)
    if delimiter == "," and len(above[1]) == 1 and pairs:
        raise InputError(
            f"{name}, line {above[0]} may be the name of one column with decimal commas, or a "
            "title above two columns. Add --delimiter ';' for one, or --delimiter ',' for two."
        )


def _find_start(
    rows: list[Record], width: int, delimiter: str, name: str, options: ReadOptions
) -> tuple[int, list[str] | None]:
    """The index of the first row of data, and the header above it."""
    start = 0
    while start < len(rows) - 1 and not _as_header(rows[start:], width, delimiter):
        if not _is_title(rows[start][1], width, rows[start + 1][1]):
            break
        start += 1
    line, first = rows[start]
    if header := _as_header(rows[start:], width, delimiter):
        return start + 1, None if options.header is False else header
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
    verdict = (
        _has_header_again(first, options.earlier) if options.header is None else options.header
    )
    verdict = _is_header(first, below) if verdict is None else verdict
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
    numeric = [
        place
        for place, cells in enumerate(columns)
        if any(map(is_number, cells)) and not _is_mostly_text(cells)
    ]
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
