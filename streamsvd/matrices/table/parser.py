"""Parse a chunk of a text table into a block of rows.

Arrow parses each chunk. One that Arrow rejects, or that has a bad value, is parsed again cell by
cell in Python, which either accepts it or reports the line and the column at fault.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.arrow import to_float_array
from streamsvd.matrices.common.columns import MIN_CONCLUSIVE_ROWS
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import (
    EMPTY_REMEDY,
    MISSING_REMEDY,
    all_in_range,
    bad_value_error,
    column_label,
    negative_weight_error,
)
from streamsvd.matrices.table.cells import (
    MISSING_MARKERS,
    decode_text,
    is_missing,
    is_number,
    parse_number,
)
from streamsvd.matrices.table.layout import Layout
from streamsvd.matrices.table.records import (
    WHITESPACE_DELIMITER,
    TableRecord,
    is_comment,
    split_records,
    squeeze_whitespace,
)
from streamsvd.runtime.bad_records import RecordError, check_not_header

# Arrow compares null markers case-sensitively, so it is given the usual capitalisations of each.
_ARROW_NULL_VALUES = sorted(
    {form for marker in MISSING_MARKERS for form in (marker, marker.upper(), marker.title())}
    | {"NaN"}
)

# A row as Python parses it: the values of the chosen columns, and the cells of the label columns.
ParsedRow = tuple[list[float], list[str]]


@dataclass(frozen=True)
class ChunkParser:
    """Parses the chunks of one table. Its blocks are numbered from 0. Threads may share it."""

    name: str  # of the input, for messages
    is_piped: bool
    options: ReadOptions
    layout: Layout
    to_labels: Callable[[list[pa.Array]], "pa.Table | None"]  # takes the label columns' cells
    chosen: Sequence[int] = ()  # the data columns, and then any weight column
    label_columns: Sequence[int] = ()
    assumed_empty: Sequence[int] = ()  # the columns that were left out, and must have no value

    def parse(self, first_line: int, text: bytes) -> tuple[Block, RecordError | None]:
        """Return a block of a chunk's rows before the first bad one, and its error or None."""
        if text.endswith(b"\n") and (block := self.try_arrow(text)):
            return block, None
        rows: list[ParsedRow] = []
        try:
            rows.extend(self.parse_in_python(first_line, text))
        except RecordError as error:
            return self.to_block(rows), error
        return self.to_block(rows), None

    def parse_in_python(self, first_line: int, text: bytes) -> Iterator[ParsedRow]:
        """Yield the rows of some text, and raise `RecordError` at the first bad one."""
        for line, cells in self.records(first_line, text):
            yield self._parse_row(line, cells), [cells[index] for index in self.label_columns]

    def to_block(self, rows: Sequence[ParsedRow]) -> Block:
        """Return the rows of `parse_in_python` as a block."""
        values = np.array([values for values, _ in rows], np.float64).reshape(-1, len(self.chosen))
        label_arrays = [
            pa.array([labels[position] for _, labels in rows], pa.string())
            for position in range(len(self.label_columns))
        ]
        return self._without_missing(values, label_arrays)

    def try_arrow(self, text: bytes) -> Block | None:
        """Return a chunk's rows as a block, or None if the chunk must be parsed in Python."""
        try:
            values, label_arrays = self._parse_with_arrow(text)
        except pa.ArrowException:
            return None
        if all_in_range(values):
            block = Block(np.arange(len(values)), values, labels=self.to_labels(label_arrays))
        # A row with no value at all may be a blank line, which must not be numbered.
        elif self.options.skip_missing and not np.isnan(values).all(axis=1).any():
            block = self._without_missing(values, label_arrays)
            if not all_in_range(to_dense(block.rows)):
                return None
        else:
            return None
        if self._checks_weights and (values[:, -1] < 0).any():
            return None
        if self._numeric_header is not None and (values == self._numeric_header).all(axis=1).any():
            return None
        return block

    @cached_property
    def _numeric_header(self) -> list[float | None] | None:
        """The names of the chosen columns, if a repeat of the header could pass for a good row."""
        names = self.layout.columns.names
        numbers = [parse_number(names[index], self.layout.decimal) for index in self.chosen]
        return numbers if self.options.skip_bad_rows and None not in numbers else None

    @property
    def _checks_weights(self) -> bool:
        """Whether negative weights are found here, where a skipped record's line is known."""
        return self.options.skip_bad_rows and self.options.weight_column is not None

    def _without_missing(self, values: np.ndarray, label_arrays: list[pa.Array]) -> Block:
        block = Block(np.arange(len(values)), values, labels=self.to_labels(label_arrays))
        return block.without(np.isnan(values).any(axis=1))

    def _parse_with_arrow(self, text: bytes) -> tuple[np.ndarray, list[pa.Array]]:
        """Return a chunk's values and the cells of its labels, or raise `ArrowException`."""
        data_types = {
            index: pa.bool_() if index in self.layout.boolean_columns else pa.float64()
            for index in self.chosen
        }
        label_types = dict.fromkeys(self.label_columns, pa.string())
        # Arrow accepts only missing values in a column of the null type.
        empty_types = dict.fromkeys(self.assumed_empty, pa.null())
        if label_types and not text.isascii():
            text = decode_text(text).encode()  # Arrow's strings must be valid UTF-8.
        # A column that is both data and a label has two types, so it needs a second parse.
        is_label_also_data = any(index in data_types for index in label_types)
        if is_label_also_data:
            table = self.read_with_arrow(text, data_types | empty_types)
        else:
            table = self.read_with_arrow(text, data_types | label_types | empty_types)

        rows = to_float_array(table.select(range(len(data_types))))
        if is_label_also_data:
            table = self.read_with_arrow(text, label_types)
        label_arrays = [_strip_cells(table[str(index)]) for index in self.label_columns]
        return rows, label_arrays

    def read_with_arrow(self, text: bytes, types: dict[int, pa.DataType]) -> pa.Table:
        """Parse the columns whose indices are the keys of `types`, and return them in that order.

        Each column is named by its index, as a string. Raise `ArrowException` if parsing fails, or
        if Arrow may have split the text into different rows than `records` would.
        """
        layout = self.layout
        padding = range(len(layout.columns.names), layout.cells_per_line)
        padding_types = dict.fromkeys(padding, pa.null())
        types_by_name = {
            str(index): arrow_type for index, arrow_type in (types | padding_types).items()
        }
        table = pyarrow.csv.read_csv(
            pa.py_buffer(
                squeeze_whitespace(text) if layout.delimiter == WHITESPACE_DELIMITER else text
            ),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(layout.cells_per_line))),
                use_threads=False,
                block_size=len(text) + 1,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char=False if layout.is_word_vectors else '"',  # A quote may be a word.
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types_by_name,
                include_columns=list(types_by_name),
                null_values=_ARROW_NULL_VALUES,
                decimal_point=layout.decimal,
            ),
        )
        # A stray quote may have merged several lines into one row.
        if b'"' in text and len(table) != text.count(b"\n"):
            raise pa.ArrowInvalid
        # Unless the first column was parsed as numbers, a comment may have been taken for a row.
        if types.get(0) != pa.float64() and (text.startswith(b"# ") or b"\n# " in text):
            raise pa.ArrowInvalid
        return table.select(range(len(types)))

    def records(self, first_line: int, text: bytes) -> Iterator[TableRecord]:
        """Return the rows of a chunk, split into cells, without blank lines and comments.

        In a positioned input, only a line with nothing on it is left out.
        """
        width = self.layout.cells_per_line
        is_positioned = self.options.positioned
        delimiter = self.layout.delimiter
        records = split_records(decode_text(text), delimiter, first_line, width, is_positioned)
        if is_positioned:
            return records
        return ((line, cells) for line, cells in records if not is_comment(cells, width))

    def _parse_row(self, line: int, cells: list[str]) -> list[float]:
        """Return the values of a row's chosen columns, or raise an error that names its line."""
        names = self.layout.columns.names
        place = f"{self.name}, line {line}"
        if self.options.positioned and is_comment(cells, self.layout.cells_per_line):
            raise RecordError(
                place, " is a comment, which --from-row counts as a row", "Remove it."
            )
        if len(cells) < len(names) or any(cells[len(names) :]):
            count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
            raise RecordError(
                place,
                f" has {count}, and the table has {len(names)} columns",
                "Correct or remove the line, or look for a stray quote.",
            )
        if self.options.skip_bad_rows and any(names):
            check_not_header(cells[: len(names)], names, place)
        for index in self.assumed_empty:
            if not is_missing(cells[index]):
                raise RecordError(
                    place,
                    f": {column_label(names, index)} was left out as empty, and has a value here",
                    "Choose the data with --columns.",
                )
        values = [self._parse_cell(cells[index], place, index) for index in self.chosen]
        if self._checks_weights and values[-1] < 0:
            raise negative_weight_error(place, values[-1])
        return values

    def _parse_cell(self, cell: str, place: str, column: int) -> float:
        """Return a cell's value, or NaN if it is missing and such rows are skipped, or raise."""
        layout = self.layout
        value = parse_number(cell, layout.decimal, allow_thousands=layout.is_decimal_certain)
        if value is not None and abs(value) <= LARGEST_VALUE:
            return value
        if is_missing(cell) and self.options.skip_missing:
            return np.nan

        label = column_label(layout.columns.names, column)
        if value is not None:
            raise bad_value_error(place, value, label)
        if is_missing(cell):
            is_conclusive = layout.columns.sampled_rows >= MIN_CONCLUSIVE_ROWS or not self.is_piped
            advice = f" {EMPTY_REMEDY}" if column in layout.columns.blank and is_conclusive else ""
            raise RecordError(place, f", {label}: the value is missing", MISSING_REMEDY + advice)
        if is_number(cell):
            raise RecordError(
                place,
                f", {label}: {cell!r} does not have the table's decimal mark, {layout.decimal!r}",
                "Use one mark throughout, and name it with --decimal.",
            )
        raise RecordError(
            place,
            f", {label}: {cell[:40]!r} is not a number",
            "Correct it, or leave the column out with --columns.",
        )


def _strip_cells(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strip the white space around text cells, as `split_records` does.

    Arrow does not recognise a quote that follows a space, so such a cell raises `ArrowInvalid`.
    """
    import pyarrow.compute as pc

    if pc.any(pc.match_substring_regex(cells, r'^\s+"')).as_py():
        raise pa.ArrowInvalid
    return pc.utf8_trim_whitespace(cells)
