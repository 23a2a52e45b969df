"""Infer a text table's delimiter, header, decimal mark and column types from its first lines.

`sniff` is the entry point. Where the lines could reasonably be read in two ways, it does not guess,
but raises an `InputError` that names the option which settles the question.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from streamsvd.matrices.common.columns import (
    SAMPLE_ROWS,
    ColumnProfile,
    increasing_columns,
    index_columns,
)
from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.common.source import column_label
from streamsvd.matrices.table.cells import (
    BOOLEAN_VALUES,
    guess_number,
    is_missing,
    is_number,
    is_packed,
    is_text,
    parse_number,
)
from streamsvd.matrices.table.records import (
    WHITESPACE_DELIMITER,
    TableRecord,
    is_comment,
    split_records,
)
from streamsvd.matrices.unsupported import DOCUMENTS_REMEDY
from streamsvd.runtime.errors import InputError

# The delimiters that are detected. A tie goes to the earlier one.
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE_DELIMITER)
# The description, in `ColumnProfile.not_data`, of the first column of a file of word vectors.
WORD_COLUMN = "the words"
HEADER_REMEDY = "Add --header if it names the columns, or --no-header if it is data."
# Numbers in this range in the first row may be years that name the columns.
PLAUSIBLE_YEARS = range(1700, 2201)
# A number with a currency sign or a short unit, such as "$5", "12 kg" or "40%".
_NUMBER_WITH_UNIT = r"-?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[^\W\d]{0,3}[%€°]?"


@dataclass(frozen=True)
class Layout:
    """How a text table is to be parsed. Lines are numbered from 1, and columns from 0.

    Attributes
    ----------
    delimiter : str
        The character that separates cells.
    decimal : str
        The decimal mark, "." or ",".
    is_decimal_certain : bool
        Whether the mark was given or shown by the cells, rather than assumed. Only then are
        thousands separators accepted.
    header_line : int or None
        The line of the header, if there is one.
    first_line : int
        The line on which the data starts.
    columns : ColumnProfile
        The names and kinds of the columns, not counting the padding.
    boolean_columns : frozenset of int
        The columns in which "true" or "false" occurs.
    padding : int
        The number of unnamed, empty cells that trailing delimiters add to each line.
    sample : ndarray of shape (n_sampled_rows, n_columns)
        The first rows of data, with NaN for each cell that is not a number.
    stated_rows : int or None
        The number of rows that the first line of a word2vec text file states.
    titles : sequence of TableRecord
        The titles and comments above the header or the data.
    """

    delimiter: str
    decimal: str
    is_decimal_certain: bool
    header_line: int | None
    first_line: int
    columns: ColumnProfile
    boolean_columns: frozenset[int]
    padding: int
    sample: np.ndarray
    stated_rows: int | None = None
    titles: Sequence[TableRecord] = ()

    @property
    def cells_per_line(self) -> int:
        """The number of cells in a row, including the padding."""
        return len(self.columns.names) + self.padding

    @property
    def is_word_vectors(self) -> bool:
        """Whether each line is a word and then its vector, as in GloVe and word2vec text files."""
        return self.columns.not_data.get(0) == WORD_COLUMN


def sniff(sample: str, file: str, options: ReadOptions) -> Layout:
    """Return the layout of a table, given its first lines and its name for messages.

    Whatever `options` specifies is used as given. If the table continues one that an earlier run
    read (`options.earlier`), it inherits that one's column names, delimiter and decimal mark where
    it does not show its own.
    """
    return layout_of_rows(*split_sample(sample, options), file, options)


def layout_of_rows(
    rows: list[TableRecord], delimiter: str, file: str, options: ReadOptions
) -> Layout:
    """Return the layout of a table, given the result of `split_sample`."""
    if not any(_has_number(cells) for _, cells in rows):
        raise _no_numbers_error(file)
    width = usual_width(rows)
    earlier = options.earlier
    is_continuation = _fits_earlier(rows, width, earlier)
    if not is_continuation:
        options = replace(options, earlier=Selection())

    # Find where the data starts, below any titles and any header or word2vec count line.
    stated_rows = _stated_rows(rows, width) if delimiter == WHITESPACE_DELIMITER else None
    if stated_rows:
        start, header = 1, None
    else:
        start, header = _find_data_start(rows, width, delimiter, file, options)
    data = [
        (line, cells)
        for line, cells in rows[start:]
        if len(cells) == width and not is_comment(cells, width)
    ]
    if options.delimiter is None and start and not header:
        _reject_ambiguous_commas(rows[start - 1], data, delimiter, file)
    title_count = start - 1 if header or stated_rows else start

    # Name and profile the columns, leaving out the padding at the end of each line.
    if is_continuation and not header:
        # The last columns may merely be empty so far, so the earlier header says which are padding.
        names = list(earlier.header)
    else:
        if not header and not data:  # The only numbers were in comments.
            raise _no_numbers_error(file)
        names = header or [""] * width
        names = names[: _count_columns([names, *(cells for _, cells in data)])]
    columns = [[cells[index] for _, cells in data] for index in range(len(names))]
    values = np.array([list(map(guess_number, cells)) for cells in columns], float).T
    line_numbers = [line for line, _ in data]
    profile = _profile_columns(names, columns, line_numbers, values, delimiter)

    numeric_columns = [columns[index] for index in _likely_data_columns(profile, options, file)]
    if options.decimal is None:
        is_same_dialect = is_continuation and delimiter == earlier.delimiter
        earlier_decimal = earlier.decimal if is_same_dialect else None
        decimal, is_certain = _detect_decimal(numeric_columns, delimiter, file, earlier_decimal)
    else:
        decimal, is_certain = options.decimal, True

    boolean_columns = frozenset(
        index
        for index, cells in enumerate(columns)
        if any(cell.lower() in BOOLEAN_VALUES for cell in cells)
    )
    row_lines = [line for line, _ in rows]
    return Layout(
        delimiter=delimiter,
        decimal=decimal,
        is_decimal_certain=is_certain,
        header_line=row_lines[start - 1] if header else None,
        first_line=row_lines[start] if start < len(rows) else row_lines[-1] + 1,
        columns=profile,
        boolean_columns=boolean_columns,
        padding=width - len(names),
        sample=values,
        stated_rows=stated_rows,
        titles=rows[:title_count],
    )


def split_sample(sample: str, options: ReadOptions) -> tuple[list[TableRecord], str]:
    """Return the first rows below any skipped lines, and the delimiter that they were split by."""
    lines = sample.split("\n")
    skipped = options.skip_lines
    delimiter = options.delimiter
    # Excel accepts a first line such as "sep=;" that declares the delimiter.
    if len(lines) > skipped and (hint := re.fullmatch(r'"?sep=(.)"?\r?', lines[skipped])):
        skipped += 1
        delimiter = delimiter or hint[1]
    body = "\n".join(lines[skipped:])
    delimiter = delimiter or _earlier_delimiter(body, options.earlier) or _detect_delimiter(body)
    return _first_records(body, delimiter, skipped + 1), delimiter


def _first_records(body: str, delimiter: str, first_line: int = 1) -> list[TableRecord]:
    return list(islice(split_records(body, delimiter, first_line), SAMPLE_ROWS))


def _has_number(cells: list[str]) -> bool:
    """Return whether a row has a number, alone in a cell or in a vector written as text."""
    return any(is_number(cell) or is_packed(cell) for cell in cells)


def usual_width(rows: list[TableRecord]) -> int:
    """Return the most common number of cells in a row, or 0 if no row contains a number.

    A width is considered only if at least one row of that width contains a number.
    """
    numeric_widths = {len(cells) for _, cells in rows if _has_number(cells)}
    widths = Counter(len(cells) for _, cells in rows if len(cells) in numeric_widths)
    return widths.most_common(1)[0][0] if widths else 0


def _fits_earlier(rows: list[TableRecord], width: int, earlier: Selection) -> bool:
    """Return whether the rows have as many columns as an earlier run's table, padding aside."""
    earlier_width = len(earlier.header)
    if not 0 < earlier_width <= width:
        return False
    return not any(any(cells[earlier_width:]) for _, cells in rows)


def _earlier_delimiter(body: str, earlier: Selection) -> str | None:
    """Return an earlier run's delimiter if it gives the same number of columns, two or more."""
    if not earlier.delimiter or len(earlier.header) < 2:
        return None
    width = usual_width(_first_records(body, earlier.delimiter))
    return earlier.delimiter if width == len(earlier.header) else None


def _detect_delimiter(body: str) -> str:
    """Return the delimiter with the best `_delimiter_score`, or a comma if all score 0."""
    scores = {delimiter: _delimiter_score(body, delimiter) for delimiter in DELIMITERS}
    best = max(DELIMITERS, key=scores.__getitem__)
    # White space includes tabs, so it may outscore them by splitting up text that has spaces in it.
    is_tab_close = best == WHITESPACE_DELIMITER and scores["\t"] > scores[best] / 2
    if is_tab_close and _has_spaced_text_between_tabs(body):
        best = "\t"
    return best if scores[best] else ","


def _delimiter_score(body: str, delimiter: str) -> float:
    """Return the fraction of cells that are numbers or missing, when split by a delimiter.

    Only rows of the usual width count, apart from a likely header. The score is 0 unless that width
    is at least 2, and more than a quarter of the rows have it.
    """
    rows = _first_records(body, delimiter)
    width = usual_width(rows)
    regular_rows = [cells for _, cells in rows if len(cells) == width]
    if width < 2 or len(regular_rows) <= len(rows) / 4:
        return 0.0
    if not any(map(is_number, regular_rows[0])):
        regular_rows = regular_rows[1:]
    cells = [cell for row in regular_rows for cell in row]
    # A packed vector counts only if the text has quotes. Otherwise it may be a row left unsplit.
    numeric_count = sum(not is_text(cell) or (is_packed(cell) and '"' in body) for cell in cells)
    return numeric_count / max(len(cells), 1)


def _has_spaced_text_between_tabs(body: str) -> bool:
    """Return whether a tab-separated cell below the first row contains both text and a space."""
    rows = [cells for _, cells in _first_records(body, "\t")[1:] if len(cells) > 1]
    return any(" " in cell and any(map(is_text, cell.split())) for row in rows for cell in row)


def _stated_rows(rows: list[TableRecord], width: int) -> int | None:
    """Return the row count from a word2vec first line, "count dimensions", or None if absent."""
    _, first = rows[0]
    if width > 2 and len(first) == 2 and first[0].isdigit() and first[1] == str(width - 1):
        return int(first[0])
    return None


def _no_numbers_error(file: str) -> InputError:
    return InputError(
        f"{file} has no rows of numbers at its start. Give a numeric table. If it holds "
        f"documents: {DOCUMENTS_REMEDY}"
    )


def _count_columns(rows: list[list[str]]) -> int:
    """Return the number of columns up to the last one that is non-empty in any of the rows."""
    return 1 + max(index for cells in rows for index, cell in enumerate(cells) if cell)


def _is_mostly_text(cells: Sequence[str]) -> bool:
    """Return whether text outnumbers numbers. A column of words may well include some numbers."""
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _profile_columns(
    names: list[str],
    columns: list[list[str]],
    line_numbers: list[int],
    values: np.ndarray,
    delimiter: str,
) -> ColumnProfile:
    """Classify the columns, given each one's sampled cells and the line of each sampled row.

    `values` is as in `Layout.sample`. A column is non-numeric only if it is mostly text, so a stray
    word among numbers is reported later, when its row is read.
    """
    non_numeric = {}
    packed = []
    for index, cells in enumerate(columns):
        if not _is_mostly_text(cells):
            continue
        numbered = zip(line_numbers, cells, strict=True)
        texts = [(line, cell) for line, cell in numbered if is_text(cell)]
        line, example = texts[0]
        reason = f"line {line}, {column_label(names, index)}: {example[:40]!r} is not a number"
        if re.fullmatch(_NUMBER_WITH_UNIT, example):
            reason += ". If it is data, remove the unit from every cell"
        non_numeric[index] = reason
        if 2 * sum(is_packed(cell) for _, cell in texts) > len(texts):
            packed.append(index)

    is_word_vectors = (
        delimiter == WHITESPACE_DELIMITER
        and not any(names)
        and list(non_numeric) == [0]
        and len(names) > 2
    )
    if is_word_vectors:
        not_data = {0: WORD_COLUMN}
    else:
        not_data = index_columns(names, increasing_columns(values))
    blank = [index for index, cells in enumerate(columns) if all(map(is_missing, cells))]
    return ColumnProfile(names, non_numeric, not_data, packed, blank, len(line_numbers))


def _likely_data_columns(profile: ColumnProfile, options: ReadOptions, file: str) -> list[int]:
    """Return the columns that are not text, an index or kept, plus any requested by name."""
    excluded = {*profile.non_numeric, *profile.not_data, *profile.kept(options, file)}
    requested = options.columns + options.wanted
    return [
        index
        for index, name in enumerate(profile.names)
        if index not in excluded or (name and name in requested)
    ]


def _detect_decimal(
    columns: list[list[str]], delimiter: str, file: str, earlier_decimal: str | None
) -> tuple[str, bool]:
    """Return the decimal mark, and whether it is certain rather than assumed.

    Each cell that is a number under only one mark is a vote for that mark. With no votes, an
    earlier run's mark is used. Failing that, the mark is assumed to be ".", unless a cell such as
    "1,234" has different values under the two marks and nothing favours the point.
    """
    votes: Counter[str] = Counter()
    ambiguous_cells = []
    # In a column with both "2.500" and "730", the point may well separate thousands.
    is_mixed_with_small_integers = False
    for cells in columns:
        ambiguous_here = []
        for cell in cells:
            with_point = parse_number(cell, ".")
            with_comma = parse_number(cell, ",")
            if with_point == with_comma:
                continue
            if with_comma is None:
                votes["."] += 1
            elif with_point is None:
                votes[","] += 1
            else:
                ambiguous_here.append(cell)
        ambiguous_cells += ambiguous_here
        if ambiguous_here and any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in cells):
            is_mixed_with_small_integers = True
    if votes:
        return ("," if votes[","] > votes["."] else "."), True
    if earlier_decimal:
        return earlier_decimal, True

    # Semicolons suggest a locale with decimal commas, and commas as delimiters suggest the point.
    is_point_doubtful = delimiter == ";" or (is_mixed_with_small_integers and delimiter != ",")
    for cell in ambiguous_cells:
        mark, other = (",", ".") if "," in cell else (".", ",")
        if mark == "," or is_point_doubtful:
            raise InputError(
                f"{file}: in {cell!r}, the {mark!r} may mark decimals or thousands. Add "
                f"--decimal '{mark}' for decimals, or --decimal '{other}' for thousands."
            )
    return ".", False


def _reject_ambiguous_commas(
    title: TableRecord, data: list[TableRecord], delimiter: str, file: str
) -> None:
    """Raise if a one-cell title above rows such as "1,5" could instead be one column's header."""
    line, title_cells = title
    are_integer_pairs = all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for _, cells in data)
    if delimiter == "," and len(title_cells) == 1 and are_integer_pairs:
        raise InputError(
            f"{file}, line {line} may be the name of one column with decimal commas, or a "
            "title above two columns. Add --delimiter ';' for one, or --delimiter ',' for two."
        )


def _find_data_start(
    rows: list[TableRecord], width: int, delimiter: str, file: str, options: ReadOptions
) -> tuple[int, list[str] | None]:
    """Return the index in `rows` of the first row of data, and the header's names or None.

    Titles and comments at the top are skipped. Raise if the next row has the wrong width, or could
    be either a header or data.
    """
    start = 0
    while start < len(rows) - 1 and not _irregular_header(rows[start:], width, delimiter):
        if not _is_title(rows[start][1], width, rows[start + 1][1]):
            break
        start += 1
    if header := _irregular_header(rows[start:], width, delimiter):
        return start + 1, (None if options.header is False else header)

    line, first = rows[start]
    if len(first) != width:
        if all(map(is_text, first)):
            remedy = "If it is a header, give it a name for every column."
        else:
            remedy = f"Correct it, or add --skip-lines {line} to start below it."
        raise InputError(
            f"{file}, line {line} has {len(first)} cells, and the rows below have {width}. {remedy}"
        )
    has_header = options.header
    if has_header is None:
        has_header = _is_repeated_header(first, options.earlier)
    if has_header is None:
        below = [cells for _, cells in rows[start + 1 :] if len(cells) == width]
        has_header = _is_header(first, below)
    if has_header is None:
        raise InputError(f"{file}, line {line} may be a header or data. {HEADER_REMEDY}")
    if not has_header:
        return start, None
    first_name = first[0].lstrip("# ") or first[0]  # A header may be written as a comment.
    return start + 1, [first_name, *first[1:]]


def _irregular_header(rows: list[TableRecord], width: int, delimiter: str) -> list[str] | None:
    """Return the column names if the first row is a header with one cell too many or too few.

    `numpy.savetxt` writes an extra "#" before the names. R's `write.table` writes no name for its
    first column, which has the row names. Return None for any other first row.
    """
    first, *below = [cells for _, cells in rows]
    if not below or len(below[0]) != width or not any(map(is_number, below[0])):
        return None
    if first[0] == "#" and len(first) == width + 1:
        return first[1:]
    if len(first) != width - 1 or first[0].startswith("#") or not all(map(is_text, first)):
        return None
    if width == 2 and delimiter == ",":  # This is more likely a title, or decimal commas.
        return None

    row_names = [cells[0] for cells in below]
    are_row_numbers = row_names == [str(number + 1) for number in range(len(row_names))]
    are_labels = all(name.isdigit() or not is_number(name) for name in row_names)
    are_unique_labels = are_labels and len(set(row_names)) == len(row_names)
    if (are_row_numbers and len(row_names) > 1) or (are_unique_labels and width > 2):
        return ["", *first]
    return None


def _is_title(cells: list[str], width: int, next_cells: list[str]) -> bool:
    """Return whether a row above the data is a title or a comment, rather than a header or data.

    A title starts with text and does not fill the columns. The test is looser if the next row has
    no numbers, since that row can then be the header.
    """
    is_above_text = not any(map(is_number, next_cells))
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return len(cells) != width or is_above_text
    if not is_text(cells[0]):
        return False
    filled = sum(1 for cell in cells if cell)
    if is_above_text:
        return filled < width or width == 1
    if any(map(is_number, cells)):
        return False
    return (filled == 1 and width > 1) or (filled < width - 1 and len(cells) != width)


def _is_repeated_header(first: list[str], earlier: Selection) -> bool | None:
    """Return whether a continued table's first row is a header, judging by the earlier run.

    Return True if it repeats the earlier header. Return False if it has numbers and no text in the
    earlier data columns, unless their names were all numbers. Otherwise return None.
    """
    if earlier.header and first[: len(earlier.header)] == list(earlier.header):
        return True
    cells = [first[index] for index in earlier.places if index < len(first)]
    is_numeric = any(map(is_number, cells)) and not any(map(is_text, cells))
    has_numbers_as_names = all(is_number(earlier.header[index]) for index in earlier.places)
    if is_numeric and not has_numbers_as_names:
        return False
    return None


def _is_header(first: list[str], below: list[list[str]]) -> bool | None:
    """Return whether the first row is a header for the rows below, or None if it is ambiguous.

    Only the cells above numeric columns are considered, if there are such columns. Text there makes
    a header, and a mix of text and numbers is ambiguous. Numbers are data, unless they are pandas'
    default names or `_may_be_names` finds them ambiguous.
    """
    columns = list(zip(*below, strict=True)) or [()] * len(first)
    numeric_columns = [
        index
        for index, cells in enumerate(columns)
        if any(map(is_number, cells)) and not _is_mostly_text(cells)
    ]
    top_cells = [first[index] for index in numeric_columns] or first
    if any(map(is_text, top_cells)):
        return None if any(map(is_number, top_cells)) else True

    indices = [index for index in numeric_columns if is_number(first[index])]
    top = np.array([guess_number(first[index]) for index in indices])
    if not first[0] and len(top) and np.array_equal(top, np.arange(len(top))):
        return True  # pandas writes an unnamed index, and then the default names 0, 1, 2, ...
    if len(indices) < 2:
        return False
    data = np.array([[guess_number(cells[index]) for index in indices] for cells in below], float)
    has_integers_on_top = all(re.fullmatch(r"[0-9]+", first[index]) for index in indices)
    has_fractions_below = any(
        re.search(r"\d[.,]\d", cell) for index in indices for cell in columns[index]
    )
    if _may_be_names(top, data, has_integers_on_top and has_fractions_below):
        return None
    return False


def _may_be_names(top: np.ndarray, data: np.ndarray, integers_above_fractions: bool) -> bool:
    """Return whether a first row of numbers might name the columns, as years or wavelengths do.

    Such names are strictly monotonic, and differ in some way from the rows below. `top` has shape
    (d,) with d ≥ 2, and `data` has shape (n, d) and may contain NaN. `integers_above_fractions`
    says that the first row is written as unsigned integers, and some cell below it has decimals.
    """
    n, d = data.shape
    with np.errstate(all="ignore"):
        steps = np.diff(top)
        data_steps = np.diff(data, axis=1)
        if not ((steps > 0).all() or (steps < 0).all()):
            return False
        low = np.fmin.reduce(data)
        high = np.fmax.reduce(data)
        is_far_from_data = (np.maximum(low - top, top - high) > 3 * (high - low)).all()
        is_evenly_spaced = np.isclose(steps, steps[0]).all()
        is_data_evenly_spaced = np.isclose(data_steps, data_steps[:, :1]).all(axis=1).mean() > 0.5
        is_any_data_row_monotonic = (np.sign(data_steps) == np.sign(steps)).all(axis=1).any()

    are_years = all(value in PLAUSIBLE_YEARS for value in top)
    is_data_like_years = ((low >= PLAUSIBLE_YEARS[0]) & (high <= PLAUSIBLE_YEARS[-1])).all()
    if are_years and not is_data_like_years:
        return True
    if d == 2:  # Two numbers are always evenly spaced, so that is no evidence.
        continues_as_counter = np.array_equal(data[:, 0], np.arange(1, n + 1))
        are_pandas_names = (
            top.tolist() == [0, 1] and high.min() > 1 and n > 2 and not continues_as_counter
        )
        return bool(are_pandas_names or (integers_above_fractions and steps[0] == 1))
    is_evenly_spaced_unlike_data = is_evenly_spaced and not is_data_evenly_spaced
    return bool(
        (integers_above_fractions and (is_evenly_spaced or d > 4))
        or (is_evenly_spaced_unlike_data and (top[0] == 0 or d > 4 or is_far_from_data))
        or (is_far_from_data and n > 2)
        or (d > 8 and not is_any_data_row_monotonic)
    )
