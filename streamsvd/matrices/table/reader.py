"""The source that reads CSV, TSV and other delimited text tables, from a file or a pipe.

Arrow parses each chunk of lines. A chunk that Arrow rejects, or that has a bad value, is parsed
again cell by cell in Python, which either accepts it or reports the line and the column at fault.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.arrow import to_float_array
from streamsvd.matrices.common.columns import MIN_CONCLUSIVE_ROWS, warn_of_ids
from streamsvd.matrices.common.labels import title_columns
from streamsvd.matrices.common.source import (
    EMPTY_REMEDY,
    MISSING_REMEDY,
    ReadOptions,
    Source,
    bad_value_error,
    column_label,
)
from streamsvd.matrices.table.cells import (
    MISSING_MARKERS,
    decode_text,
    is_missing,
    is_number,
    parse_number,
)
from streamsvd.matrices.table.layout import sniff
from streamsvd.matrices.table.quotes import end_of_whole_rows
from streamsvd.matrices.table.records import (
    WHITESPACE_DELIMITER,
    TableRecord,
    is_comment,
    split_records,
    squeeze_whitespace,
)
from streamsvd.matrices.table.total_rows import TotalRowDetector
from streamsvd.matrices.unsupported import require_text_table
from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import reading
from streamsvd.runtime.files.compression import decompressed
from streamsvd.runtime.files.pipe import pipe_chunks

log = logging.getLogger(__name__)

# The layout is inferred from about this much of the start of the text: 64 KiB.
SNIFF_BYTES = 1 << 16
# If the lines are very long, that sample is extended to this many of them.
SNIFF_LINES = 8
# Arrow compares null markers case-sensitively, so it is given the usual capitalisations of each.
_ARROW_NULL_VALUES = sorted(
    {form for marker in MISSING_MARKERS for form in (marker, marker.upper(), marker.title())}
    | {"NaN"}
)
# A complete line that has a digit, and no letter other than the e of an exponent.
_NUMERIC_LINE = rb"(?m)^[^a-df-zA-DF-Z\n]*\d[^a-df-zA-DF-Z\n]*\n"


class TableSource(Source):
    """A delimited text table, possibly compressed. Setting `stop` ends the reading of a pipe.

    The constructor reads the first lines to infer the layout and choose the columns. A file is then
    read from its start on each pass. A pipe's first lines are saved, and replayed in its only pass.
    """

    def __init__(self, path: Path, options: ReadOptions, stop: Event) -> None:
        super().__init__(path, options)
        self.piped = reading.is_pipe(path)
        self.portable = not self.piped
        self._warned: set[str] = set()

        # Cutting the text into chunks needs these two, which are provisional until `sniff` has run.
        self._delimiter = options.delimiter
        self._cells_per_line = 0
        start, chunks = lines.peek_lines(self._chunks(stop), self._is_enough_to_sniff)
        self._pipe = chunks if self.piped else None  # These chunks include the lines just read.
        # Only a pipe's first lines are checked, so that a later bad byte loses no rows before it.
        first_lines = b"".join(start.splitlines(keepends=True)[: SNIFF_LINES + options.skip_lines])
        require_text_table(first_lines if self.piped else start, self.name)
        self._layout = layout = sniff(decode_text(self._trim_sample(start)), self.name, options)
        self._delimiter = layout.delimiter
        self._cells_per_line = layout.cells_per_line

        names = layout.columns.names
        self.header = names if any(names) else ()
        find_non_empty = None if self.piped else self._find_non_empty
        self._chosen = layout.columns.choose(options, self.name, find_non_empty)
        self._set_columns([names[index] for index in self._chosen])
        self._set_selection(names, self._chosen)
        decimal = layout.decimal if layout.is_decimal_certain else None
        self.selection = self.selection._replace(delimiter=layout.delimiter, decimal=decimal)

        # In a file of word vectors, the word in column 0 is the row's title.
        kept = layout.columns.kept(options, self.name)
        self._set_labels(has_titles=layout.is_word_vectors, kept=list(kept.values()))
        self._label_columns = [0, *kept] if self._emits_titles else list(kept)
        self._assumed_empty = self._columns_assumed_empty(list(kept))
        self._log_layout()

    def _columns_assumed_empty(self, kept: list[int]) -> list[int]:
        """Return a pipe's columns that were left out because they are blank in its first rows.

        A pipe cannot be scanned ahead, so each later row is checked to have no value in them. That
        is unnecessary if the columns were chosen by the user, a model or an earlier run.
        """
        options = self.options
        if not (self.piped and options.skip_empty_columns):
            return []
        is_as_earlier = list(options.earlier.places) == self.selection.places
        if options.columns or options.wanted or is_as_earlier:
            return []
        return sorted(set(self._layout.columns.blank) - {*self._chosen, *kept})

    def _log_layout(self) -> None:
        """Log the chosen columns and the header's line, and warn of columns that look like ids."""
        layout = self._layout
        if layout.header_line:
            header_note = f"; line {layout.header_line} is the header"
        else:
            header_note = f"; there is no header, so line {layout.first_line} is data"
        layout.columns.log_choice(self._chosen, self.options, self.name, header_note)
        data_columns = self._chosen[: self.width]
        labels = [column_label(layout.columns.names, index) for index in data_columns]
        warn_of_ids(layout.sample[:, data_columns], labels, self.name)

    def _find_non_empty(self, columns: list[int]) -> set[int]:
        """Return those of the columns that have any value, scanning the file as far as needed."""
        non_empty: set[int] = set()
        for first_line, text in self._data_chunks():
            undecided = [index for index in columns if index not in non_empty]
            if not undecided:
                break
            try:
                table = self._read_with_arrow(text, dict.fromkeys(undecided, pa.string()))
                cells_by_column = [column.unique().to_pylist() for column in table.columns]
            except pa.ArrowException:
                rows = [row for _, row in self._records(first_line, text)]
                cells_by_column = [
                    [row[index] for row in rows if index < len(row)] for index in undecided
                ]
            for index, cells in zip(undecided, cells_by_column, strict=True):
                if not all(is_missing(cell.strip()) for cell in cells):
                    non_empty.add(index)
        return non_empty

    def _read(self) -> Iterator[Block]:
        layout = self._layout
        has_text = bool(layout.columns.non_numeric) and not layout.is_word_vectors
        totals = TotalRowDetector(has_text)
        next_row = 0
        recent_text = b""
        for block, error, text in lines.parse_on_threads(self._parse, self._data_chunks()):
            if error and block.is_unfinished and self.options.growing:
                self._warn_once("its last line is not finished, and is left for the next run.")
                return
            if self.piped:
                block = block._replace(raw_text=text)
                if block.is_unfinished and self._seems_truncated(text, recent_text):
                    block = block._replace(is_truncated=True)
                    self._warn_once(
                        "its last line has no ending, and seems to stop inside a number."
                    )
                recent_text = recent_text[-SNIFF_BYTES:] + text[-SNIFF_BYTES:]
            # A pipe cannot be read again, so its valid rows are yielded before the error.
            if error and not self.piped:
                raise error
            stop = next_row + len(block.row_numbers) + block.skipped_count
            yield block._replace(row_numbers=block.row_numbers + next_row, stop_row=stop)
            next_row = stop
            if error:
                raise error
            totals.add(to_dense(block.rows), text)

        if evidence := totals.evidence():
            self._warn_once(f"{evidence}, and is used as data. Remove it if it is a total.")
        if layout.stated_rows is not None and layout.stated_rows != next_row:
            raise InputError(
                f"{self.name}, line 1 states {layout.stated_rows:,} vectors, and the file "
                f"has {next_row:,}. If it is cut off, fetch it again; else add --skip-lines 1."
            )

    def _seems_truncated(self, last_line: bytes, recent_text: bytes) -> bool:
        """Return whether a line with no ending seems to have been cut off inside its last number.

        The evidence is that its last cell is shorter than that of every complete line in
        `recent_text`. This applies only if the last column is read, and there are enough lines.
        """
        layout = self._layout
        is_last_column_read = len(layout.columns.names) - 1 in self._chosen and not layout.padding
        lines_above = recent_text.split(b"\n")[1:-1]  # The first line may be partial.
        if not is_last_column_read or len(lines_above) < MIN_CONCLUSIVE_ROWS:
            return False
        delimiter = layout.delimiter.encode()

        def last_cell_length(line: bytes) -> int:
            return len(line.rstrip().rpartition(delimiter)[2])

        return last_cell_length(last_line) < min(map(last_cell_length, lines_above))

    def _warn_once(self, message: str) -> None:
        """Log a warning about this input, unless an earlier pass has logged the same one."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning("Warning: %s: %s", self.name, message)

    def _trim_sample(self, start: bytes) -> bytes:
        """Return the part of the text's start from which to infer the layout.

        That is the complete lines in the first `SNIFF_BYTES`, or `SNIFF_LINES` lines if that is
        more. A last line with no ending may be cut off, so it is included only if there are fewer
        than three complete lines. Even then, a growing input omits it if it has a line of numbers.
        """
        skip_lines = self.options.skip_lines
        first_lines = start.split(b"\n", SNIFF_LINES + skip_lines)[:-1]
        has_enough_lines = len(first_lines) > skip_lines + 2
        if not has_enough_lines and not (self.options.growing and re.search(_NUMERIC_LINE, start)):
            return start
        end_by_bytes = start.rfind(b"\n", 0, SNIFF_BYTES) + 1
        end_by_lines = sum(len(line) + 1 for line in first_lines)
        return start[: max(end_by_bytes, end_by_lines)]

    def _data_chunks(self) -> Iterator[lines.LineChunk]:
        """Return the chunks of the table from its first line of data on."""
        chunks = self._pipe or self._chunks(Event())
        return lines.skip_to_line(chunks, self._layout.first_line)

    def _chunks(self, stop: Event) -> Iterator[lines.LineChunk]:
        """Yield the whole input, decompressed, in chunks of complete rows."""
        if not self.piped:
            yield from self._split_at_rows(reading.text_chunks(self.path, lines.LINE_CHUNK_BYTES))
            return
        raw = pipe_chunks(reading.open_pipe(self.path), lines.LINE_CHUNK_BYTES, stop)
        try:
            yield from self._split_at_rows(reading.as_utf8(decompressed(raw, self.name)))
        except DamagedInput as damage:
            raise InputError(
                f"{self.name}: {damage}. Check the program that writes it."
            ) from damage

    def _split_at_rows(self, chunks: Iterator[bytes]) -> Iterator[lines.LineChunk]:
        def find_end(text: bytes, is_last: bool) -> int:
            # Read the attributes on each call, because they change once the layout is known.
            return end_of_whole_rows(text, is_last, self._delimiter, self._cells_per_line)

        return lines.whole_lines(chunks, self.name, find_end)

    def _is_enough_to_sniff(self, start: bytes, is_idle: bool) -> bool:
        """Return whether enough of the input has been read to infer its layout.

        Normally that takes a full sample. A slow pipe should not delay its first rows, so once it
        is idle, a few lines are enough, or a single one that is evidently data.
        """
        line_count = start.count(b"\n") - self.options.skip_lines
        if not is_idle or line_count <= 0:
            return len(start) >= SNIFF_BYTES and line_count > SNIFF_LINES
        if line_count <= MIN_CONCLUSIVE_ROWS and self._has_undecided_gaps(start):
            return False
        last_line = start.rsplit(b"\n", 2)[-2]
        if line_count > 2 or _is_mostly_digits(last_line):
            return True

        # If the column names are known, a line with a digit and without the first name is data.
        earlier_names = [name for name in self.options.earlier.header if name]
        known_names = self.options.wanted or earlier_names
        if not known_names or not re.search(rb"\d", last_line):
            return False
        if known_names[0].encode() in last_line:
            return False
        return line_count > 1 or bool(earlier_names)

    def _has_undecided_gaps(self, start: bytes) -> bool:
        """Return whether more rows are needed to tell a column with gaps from an empty one."""
        options = self.options
        if options.earlier.places:
            return False
        try:
            layout = sniff(decode_text(start), self.name, options)
        except InputError:
            return False
        if layout.padding and layout.columns.sampled_rows < 3:
            return True
        are_columns_given = bool(options.columns or options.wanted)
        is_skipping = options.skip_missing or options.skip_empty_columns
        return bool(layout.columns.blank) and is_skipping and not are_columns_given

    def _parse(self, first_line: int, text: bytes) -> tuple[Block, InputError | None, bytes]:
        """Parse a chunk. Several threads run this at once.

        Return a block of the rows before the first invalid one, numbered from 0, then that row's
        error or None, and then the chunk's text.
        """
        unfinished = bool(text) and not text.endswith(b"\n")
        if not unfinished:
            with suppress(pa.ArrowException, InputError):
                return self._parse_with_arrow(text), None, text
        block, error = self._parse_in_python(first_line, text)
        return block._replace(is_unfinished=unfinished), error, text

    def _parse_in_python(self, first_line: int, text: bytes) -> tuple[Block, InputError | None]:
        """Return a block of a chunk's rows before the first invalid one, and its error or None."""
        values = []
        label_rows = []
        first_error = None
        try:
            for line, cells in self._records(first_line, text):
                values.append(self._parse_row(line, cells))
                label_rows.append([cells[index] for index in self._label_columns])
        except InputError as error:
            first_error = error
        rows = np.array(values, np.float64).reshape(-1, len(self._chosen))
        label_arrays = [
            pa.array([row[position] for row in label_rows], pa.string())
            for position in range(len(self._label_columns))
        ]
        return self._checked_block(0, rows, self._labels(label_arrays)), first_error

    def _parse_with_arrow(self, text: bytes) -> Block:
        """Return a chunk's rows as a block numbered from 0.

        Raise `ArrowException` or `InputError` if the chunk must be parsed in Python instead.
        """
        data_types = {
            index: pa.bool_() if index in self._layout.boolean_columns else pa.float64()
            for index in self._chosen
        }
        label_types = dict.fromkeys(self._label_columns, pa.string())
        # Arrow accepts only missing values in a column of the null type.
        empty_types = dict.fromkeys(self._assumed_empty, pa.null())
        if label_types and not text.isascii():
            text = decode_text(text).encode()  # Arrow's strings must be valid UTF-8.
        # A column that is both data and a label has two types, so it needs a second parse.
        is_label_also_data = any(index in data_types for index in label_types)
        if is_label_also_data:
            table = self._read_with_arrow(text, data_types | empty_types)
        else:
            table = self._read_with_arrow(text, data_types | label_types | empty_types)

        rows = to_float_array(table.select(range(len(data_types))))
        if self.options.skip_missing and np.isnan(rows).all(axis=1).any():
            raise pa.ArrowInvalid  # The row may be a blank line, which must not be numbered.
        if is_label_also_data:
            table = self._read_with_arrow(text, label_types)
        label_arrays = [_strip_cells(table[str(index)]) for index in self._label_columns]
        return self._checked_block(0, rows, self._labels(label_arrays))

    def _read_with_arrow(self, text: bytes, types: dict[int, pa.DataType]) -> pa.Table:
        """Parse the columns whose indices are the keys of `types`, and return them in that order.

        Each column is named by its index, as a string. Raise `ArrowException` if parsing fails, or
        if Arrow may have split the text into different rows than `_records` would.
        """
        layout = self._layout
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

    def _labels(self, arrays: list[pa.Array]) -> "pa.Table | None":
        """Return a block's label table, given the cells of each of `_label_columns`."""
        if self._emits_titles:
            words, *kept = arrays
            arrays = [*title_columns(words.to_pylist()), *kept]
        return self._label_table(arrays)

    def _records(self, first_line: int, text: bytes) -> Iterator[TableRecord]:
        """Return the rows of a chunk, split into cells, without blank lines and comments."""
        width = self._layout.cells_per_line
        records = split_records(decode_text(text), self._layout.delimiter, first_line, width)
        return ((line, cells) for line, cells in records if not is_comment(cells, width))

    def _parse_row(self, line: int, cells: list[str]) -> list[float]:
        """Return the values of a row's chosen columns, or raise an error that names its line."""
        names = self._layout.columns.names
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{self.name}, line {line} has {len(cells)} cells, and the table has {len(names)} "
                "columns. Correct or remove the line, or look for a stray quote."
            )
        for index in self._assumed_empty:
            if not is_missing(cells[index]):
                raise InputError(
                    f"{self.name}, line {line}: {column_label(names, index)} was left out as "
                    "empty, and has a value here. Choose the data with --columns."
                )
        return [self._parse_cell(cells[index], line, index) for index in self._chosen]

    def _parse_cell(self, cell: str, line: int, column: int) -> float:
        """Return a cell's value, or NaN if it is missing and such rows are skipped, or raise."""
        layout = self._layout
        value = parse_number(cell, layout.decimal, allow_thousands=layout.is_decimal_certain)
        if value is not None and abs(value) <= LARGEST_VALUE:
            return value
        if is_missing(cell) and self.options.skip_missing:
            return np.nan

        location = f"{self.name}, line {line}, {column_label(layout.columns.names, column)}"
        if value is not None:
            raise bad_value_error(location, value)
        if is_missing(cell):
            is_conclusive = layout.columns.sampled_rows >= MIN_CONCLUSIVE_ROWS or not self.piped
            advice = f" {EMPTY_REMEDY}" if column in layout.columns.blank and is_conclusive else ""
            raise InputError(f"{location}: the value is missing. {MISSING_REMEDY}{advice}")
        if is_number(cell):
            raise InputError(
                f"{location}: {cell!r} does not have the table's decimal mark, "
                f"{layout.decimal!r}. Use one mark throughout, and name it with --decimal."
            )
        raise InputError(
            f"{location}: {cell[:40]!r} is not a number. Correct it, or leave the column out with "
            "--columns."
        )


def _is_mostly_digits(line: bytes) -> bool:
    """Return whether a line has more digits than letters."""
    return len(re.findall(rb"\d", line)) > len(re.findall(rb"[a-zA-Z]", line))


def _strip_cells(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Strip the white space around text cells, as `split_records` does.

    Arrow does not recognise a quote that follows a space, so such a cell raises `ArrowInvalid`.
    """
    import pyarrow.compute as pc

    if pc.any(pc.match_substring_regex(cells, r'^\s+"')).as_py():
        raise pa.ArrowInvalid
    return pc.utf8_trim_whitespace(cells)
