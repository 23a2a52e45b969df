"""Infer the layout of a text table whose first lines may include bad records.

Such lines must not decide the delimiter, the header or a column's type, so they are hidden from
`layout`. They must not pass for titles either, since every record keeps its row number: the data
starts right below the header, or at the top if there is none. A table that continues an earlier
run's may start with nothing but bad records, and then takes that run's layout.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from streamsvd.matrices.common.columns import ColumnProfile
from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.table.cells import decode_text, is_missing, is_number, is_text
from streamsvd.matrices.table.layout import (
    WORD_COLUMN,
    Layout,
    layout_of_rows,
    split_sample,
    usual_width,
)
from streamsvd.matrices.table.record_ends import QuoteScanner
from streamsvd.matrices.table.records import WHITESPACE_DELIMITER, TableRecord
from streamsvd.matrices.unsupported import reject_known_format, require_text_table
from streamsvd.runtime.errors import InputError

# A line with a control character, or one that starts like JSON or XML.
_FOREIGN_LINE = re.compile(rb"[\x00-\x08\x0e-\x19]|^\s*(\{|<[!?a-zA-Z]|\[\s*[\[{\d])")
# Excel's declaration of the delimiter, on the first line.
_DELIMITER_HINT = re.compile(rb'"?sep=."?\r?')


def sniff_past_bad_records(sample: bytes, file: str, options: ReadOptions) -> Layout:
    """Return the layout of a table, as `layout.sniff` does for one with no bad records."""
    reject_known_format(sample, file)
    earlier = options.earlier
    is_continued = bool(earlier.places and earlier.delimiter)
    lines = sample.split(b"\n")
    hidden = _unreadable_lines(lines, options.skip_lines)
    if 2 * len(hidden) >= sum(1 for line in lines if line.strip()) and not is_continued:
        hidden = set()  # They are the rule, so they are not the fault.
    visible = b"\n".join(b"" if index in hidden else line for index, line in enumerate(lines))

    top = options.skip_lines + 1
    if len(lines) >= top and _DELIMITER_HINT.fullmatch(lines[top - 1]):
        top += 1
    try:
        require_text_table(visible, file)
        rows, delimiter = split_sample(decode_text(visible), options)
        if delimiter == earlier.delimiter:  # A few bad cells must not change the decimal mark.
            options = replace(options, decimal=options.decimal or earlier.decimal)
        layout = _layout_of_good_rows(rows, delimiter, file, options)
    except InputError:
        if not is_continued:
            raise
        return _earlier_layout(visible, top, options)
    if is_continued and not _may_continue(layout, options):
        return _earlier_layout(visible, top, options)
    if is_continued:
        layout = _with_earlier_types(layout, options)

    last_above = _last_line_above_data(layout, rows)
    if not last_above:
        return replace(layout, first_line=top, titles=())
    below_header = last_above + 1 + sum(name.count("\n") for name in layout.columns.names)
    return replace(layout, first_line=min(layout.first_line, below_header))


def _unreadable_lines(lines: list[bytes], start: int) -> set[int]:
    """Return the indices, from `start` on, of foreign lines and those with an unclosed quote."""
    quotes = QuoteScanner(",;|\t")
    found = set()
    index = start
    while index < len(lines):
        length = 1
        if _FOREIGN_LINE.search(lines[index]):
            found.add(index)
        elif quotes.opens(lines[index]):
            endings = enumerate(map(quotes.follow, lines[index + 1 :]), 2)
            length, ending = next(((n, end) for n, end in endings if end != "open"), (1, "open"))
            if ending != "closed":
                found.add(index)
                length = 1
        index += length
    return found


def _layout_of_good_rows(
    rows: list[TableRecord], delimiter: str, file: str, options: ReadOptions
) -> Layout:
    """Return the layout that the rows show, without those that are unlike most of the others.

    The rows above the first good one may be titles, the header or bad records. They are dropped
    from the bottom up, until what remains can be read.
    """
    has_wide_header = options.header is not False and _has_wide_header(rows)
    width = len(rows[0][1]) if has_wide_header else usual_width(rows)
    is_good = _find_good_rows(rows, width)
    if not any(is_good[1:] if has_wide_header else is_good):
        return layout_of_rows(rows, delimiter, file, options)
    first_good = is_good.index(True)
    good_rows = [row for row, good in zip(rows, is_good, strict=True) if good]
    try:
        layout = layout_of_rows(rows[:first_good] + good_rows, delimiter, file, options)
    except InputError:
        for kept in reversed(range(1 if options.header or has_wide_header else 0, first_good)):
            with suppress(InputError):
                layout = layout_of_rows(rows[:kept] + good_rows, delimiter, file, options)
                break
        else:
            raise

    # Any bad records between the header and the first good row have still had their say.
    above_data = [row for row in rows[:first_good] if row[0] <= _last_line_above_data(layout, rows)]
    if len(above_data) == first_good:
        return layout
    return layout_of_rows(above_data + good_rows, delimiter, file, options)


def _last_line_above_data(layout: Layout, rows: list[TableRecord]) -> int:
    """Return the line of the header, or of word2vec's count, or 0 if there is neither."""
    if layout.stated_rows is not None:
        return rows[0][0]
    return layout.header_line or 0


def _has_wide_header(rows: list[TableRecord]) -> bool:
    """Return whether the first row names more columns than most rows have, as if they were cut."""
    first = rows[0][1] if rows else []
    are_names = all(map(is_text, first)) and len(set(first)) == len(first)
    is_above_numbers = len(rows) > 1 and any(map(is_number, rows[1][1]))
    return are_names and is_above_numbers and len(first) > usual_width(rows) and first[0] != "#"


def _find_good_rows(rows: list[TableRecord], width: int) -> list[bool]:
    """Return whether each row has `width` cells, and no text where most such rows have a number."""
    is_good = np.array([len(cells) == width for _, cells in rows], bool)
    regular = [cells for _, cells in rows if len(cells) == width]
    shape = (len(regular), width)
    numbers = np.array([list(map(is_number, cells)) for cells in regular], bool).reshape(shape)
    texts = np.zeros(shape, bool)
    for row, column in np.argwhere(~numbers).tolist():
        texts[row, column] = not is_missing(regular[row][column])
    is_numeric = numbers.sum(axis=0) > texts[numbers.any(axis=1)].sum(axis=0)
    is_good[is_good] = ~texts[:, is_numeric].any(axis=1)
    return list(is_good)


def _may_continue(layout: Layout, options: ReadOptions) -> bool:
    """Return whether a layout comes from the earlier table's rows, or from a real header.

    A header with other names is real, so that another table is reported and not appended.
    """
    earlier, names = options.earlier, layout.columns.names
    if layout.header_line is None:
        has_numbers = not any(index in layout.columns.non_numeric for index in earlier.places)
        return len(names) == len(earlier.header) and has_numbers
    if options.header or set(filter(None, names)) & set(earlier.header):
        return True
    return any(earlier.header) and len(set(names)) == len(names) > 1


def _with_earlier_types(layout: Layout, options: ReadOptions) -> Layout:
    """Return the layout with the earlier run's data and weights as numbers, whatever it saw."""
    earlier, profile = options.earlier, layout.columns
    wanted = {earlier.header[index] or str(index + 1) for index in earlier.places}
    wanted.add(options.weight_column or "")
    numeric = {
        index for index, name in enumerate(profile.names) if {name or None, str(index + 1)} & wanted
    }
    non_numeric = {index: why for index, why in profile.non_numeric.items() if index not in numeric}
    packed = [index for index in profile.packed if index not in numeric]
    return replace(layout, columns=replace(profile, non_numeric=non_numeric, packed=packed))


def _earlier_layout(sample: bytes, top: int, options: ReadOptions) -> Layout:
    """Return an earlier run's layout, for a table whose data or header starts on line `top`."""
    earlier = options.earlier
    delimiter = options.delimiter or earlier.delimiter or ","
    names = list(earlier.header)
    rows, _ = split_sample(decode_text(sample), replace(options, delimiter=delimiter))
    has_header = options.header
    if has_header is None:
        has_header = bool(rows) and rows[0][0] == top and rows[0][1][: len(names)] == names
    return Layout(
        delimiter=delimiter,
        decimal=options.decimal or earlier.decimal or ".",
        is_decimal_certain=bool(options.decimal or earlier.decimal),
        header_line=top if has_header else None,
        first_line=top + 1 if has_header else top,
        columns=ColumnProfile(
            names, not_data={0: WORD_COLUMN} if _is_word_vectors(earlier) else {}, sampled_rows=0
        ),
        boolean_columns=frozenset(),
        padding=0,
        sample=np.zeros((0, len(names))),
    )


def _is_word_vectors(selection: Selection) -> bool:
    is_unnamed_and_spaced = selection.delimiter == WHITESPACE_DELIMITER and not any(
        selection.header
    )
    return is_unnamed_and_spaced and list(selection.places) == list(range(1, len(selection.header)))
