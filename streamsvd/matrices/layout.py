"""Tell how a text table is laid out from its first lines, or say why that cannot be told."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from streamsvd.errors import InputError
from streamsvd.matrices.cells import (
    TRUTHS,
    guessed_value,
    is_number,
    is_packed,
    is_text,
    number_in,
)
from streamsvd.matrices.columns import Columns, index_columns, rising_columns
from streamsvd.matrices.header import find_start
from streamsvd.matrices.records import SPACES, Record, is_comment, records
from streamsvd.matrices.source import ReadOptions, column_label

log = logging.getLogger(__name__)

DELIMITERS = ("\t", ";", "|", ",", SPACES)
SAMPLE_ROWS = 200
WORDS = "the words"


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
    if len(lines) > skipped and (hint := re.fullmatch(r'"?sep=(.)"?\r?', lines[skipped])):
        skipped, delimiter = skipped + 1, delimiter or hint[1]
    body = "\n".join(lines[skipped:])
    delimiter = delimiter or _best_delimiter(body)
    rows = _sample(body, delimiter, skipped + 1)
    if not any(is_number(cell) or is_packed(cell) for _, cells in rows for cell in cells):
        raise InputError(
            f"{name} has no rows of numbers at its start. Give a numeric table. If it holds "
            "documents, count their words first with `streamsvd build-bow`."
        )
    width = _usual_width(rows)
    stated = _stated_rows(rows, width) if delimiter == SPACES else None
    start, header = (
        (1, None) if stated else find_start(rows, width, delimiter, name, options.header)
    )
    data = [row for row in rows[start:] if len(row[1]) == width and not is_comment(row[1], width)]
    if options.delimiter is None and start and not header:
        _refuse_one_column_of_commas(rows[start - 1], data, delimiter, name)
    for line, cells in rows[: start - bool(header or stated)]:
        log.info("%s: passing over the title on line %d, %r.", name, line, cells[0][:40])
    names = header or [""] * width
    used = max(place for _, row in [(0, names), *data] for place, cell in enumerate(row) if cell)
    columns = [[cells[place] for _, cells in data] for place in range(used + 1)]
    values = np.array([list(map(guessed_value, cells)) for cells in columns], float).T
    found = _describe(names[: used + 1], columns, [line for line, _ in data], values, delimiter)
    numeric = [cells for j, cells in enumerate(columns) if j not in {*found.text, *found.aside}]
    decimal, sure = (options.decimal, True) if options.decimal else _mark(numeric, delimiter, name)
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
    return best if share(best) else ","


def _stated_rows(rows: list[Record], width: int) -> int | None:
    """Word vectors may begin with their count and their length."""
    first = rows[0][1]
    sizes = len(first) == 2 < width and first[0].isdigit() and first[1] == str(width - 1)
    return int(first[0]) if sizes else None


def _describe(
    names: list[str], columns: list[list[str]], lines: list[int], values: np.ndarray, delimiter: str
) -> Columns:
    """A column is text if it is mostly so. A stray word among numbers is an error when read."""
    text, packed = {}, []
    for place, cells in enumerate(columns):
        words = [(line, cell) for line, cell in zip(lines, cells, strict=True) if is_text(cell)]
        if len(words) > np.count_nonzero(~np.isnan(values[:, place])):
            (line, word), label = words[0], column_label(names, place)
            text[place] = f"line {line}, {label}: {word[:40]!r} is not a number"
            if re.fullmatch(r"-?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[^\W\d]{0,3}[%€°]?", word):
                text[place] += ". If it is data, remove the unit from every cell"
            packed += [place] * (2 * sum(is_packed(word) for _, word in words) > len(words))
    vectors = delimiter == SPACES and not any(names) and list(text) == [0] and len(names) > 2
    aside = {0: WORDS} if vectors else index_columns(names, rising_columns(values))
    return Columns(names, text, aside, packed)


def _mark(columns: list[list[str]], delimiter: str, name: str) -> tuple[str, bool]:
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
