"""The source that reads CSV, TSV and other delimited text tables, from a file or a pipe.

It infers the layout from the first lines, cuts the text into chunks of whole rows, and has `parser`
parse those on several threads.
"""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event

import pyarrow as pa

from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.columns import MIN_CONCLUSIVE_ROWS, warn_of_ids
from streamsvd.matrices.common.labels import title_columns
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source, column_label
from streamsvd.matrices.table.bad_lines import SkippingParser
from streamsvd.matrices.table.bad_start import sniff_past_bad_records
from streamsvd.matrices.table.cells import (
    decode_text,
    is_missing,
)
from streamsvd.matrices.table.layout import Layout, sniff
from streamsvd.matrices.table.parser import ChunkParser
from streamsvd.matrices.table.quotes import end_of_whole_rows
from streamsvd.matrices.table.total_rows import TotalRowDetector
from streamsvd.matrices.unsupported import require_text_table
from streamsvd.runtime.bad_records import FormatChanged, RecordError, first_fatal
from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import reading
from streamsvd.runtime.files.compression import decompressed
from streamsvd.runtime.files.pipe import pipe_chunks

log = logging.getLogger(__name__)

# The layout is inferred from about this much of the start of the text: 64 KiB.
SNIFF_BYTES = 1 << 16
# If the lines are very long, that sample is extended to this many of them.
SNIFF_LINES = 8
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

        start, chunks = lines.peek_lines(
            self._text(stop), self._split_sample, self._is_enough_to_sniff
        )
        self._pipe = chunks if self.piped else None  # These chunks include the lines just read.
        self._layout = layout = self._sniff(start)
        for line, cells in layout.titles:
            log.info("%s: skipping the title on line %d, %r.", self.name, line, cells[0][:40])

        names = layout.columns.names
        self.header = names if any(names) else ()
        self._skipping: SkippingParser | None = None
        # This parser serves until the columns are chosen.
        self._parser = ChunkParser(self.name, self.piped, options, layout, self._labels)
        find_non_empty = None if self.piped else self._find_non_empty
        self._chosen = layout.columns.choose(options, self.name, find_non_empty)
        self._set_columns(layout.columns.names_of(self._chosen, options))
        self._set_selection(names, self._chosen)
        decimal = layout.decimal if layout.is_decimal_certain else None
        self.selection = self.selection._replace(delimiter=layout.delimiter, decimal=decimal)

        # In a file of word vectors, the word in column 0 is the row's title.
        kept = layout.columns.kept(options, self.name)
        self._set_labels(has_titles=layout.is_word_vectors, kept=list(kept.values()))
        self._parser = replace(
            self._parser,
            chosen=self._chosen,
            label_columns=[0, *kept] if self._emits_titles else list(kept),
            assumed_empty=self._columns_assumed_empty(list(kept)),
        )
        if options.skip_bad_rows:
            self._skipping = SkippingParser(self._parser)
        self._log_layout()

    def _sniff(self, start: bytes) -> Layout:
        """Return the layout that the start of the text shows, or raise if it is not a table."""
        if self.options.may_start_badly:
            return sniff_past_bad_records(self._trim_sample(start), self.name, self.options)
        # Only a pipe's first lines are checked, so that a later bad byte loses no rows before it.
        line_count = SNIFF_LINES + self.options.skip_lines
        first_lines = b"".join(start.splitlines(keepends=True)[:line_count])
        require_text_table(first_lines if self.piped else start, self.name)
        return sniff(decode_text(self._trim_sample(start)), self.name, self.options)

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
                table = self._parser.read_with_arrow(text, dict.fromkeys(undecided, pa.string()))
                cells_by_column = [column.unique().to_pylist() for column in table.columns]
            except pa.ArrowException:
                rows = [row for _, row in self._parser.records(first_line, text)]
                if self.options.skip_bad_rows:  # The cells of a broken row may be out of place.
                    rows = [row for row in rows if len(row) == self._layout.cells_per_line]
                cells_by_column = [
                    [row[index] for row in rows if index < len(row)] for index in undecided
                ]
            for index, cells in zip(undecided, cells_by_column, strict=True):
                if self.options.skip_bad_rows:  # A repeat of the header has no values.
                    cells = [cell for cell in cells if cell != self._layout.columns.names[index]]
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
            is_one_good_row = not (error or block.bad_records) and len(block.row_numbers) <= 1
            if block.is_unfinished and self.options.waits_for_last_line and not is_one_good_row:
                self._warn_once("its last line is not finished, and is left for the next run.")
                return
            if not is_one_good_row:
                block = block._replace(is_unfinished=False)
            if self.piped:
                block = block._replace(raw_text=text)
                if block.is_unfinished and self._seems_truncated(text, recent_text):
                    block = block._replace(is_truncated=True)
                    self._warn_once(
                        "its last line has no ending, and seems to stop inside a number."
                    )
                recent_text = recent_text[-SNIFF_BYTES:] + text[-SNIFF_BYTES:]
            # A pipe cannot be read again, so its valid rows are yielded before the error.
            if error and not (self.piped or isinstance(error, FormatChanged)):
                raise error
            yield block.shifted(next_row)
            next_row += len(block.numbers_used)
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
        find_end: Callable[[bytes, bool], int]
        if self._skipping is not None:
            find_end = self._skipping.splitter.end_of_whole_records
        elif self.options.skip_bad_rows:
            find_end = lines.end_of_whole_lines
        else:
            layout = self._layout
            find_end = partial(
                end_of_whole_rows, delimiter=layout.delimiter, width=layout.cells_per_line
            )
        text = self._pipe or self._text(Event())
        may_grow = self.options.waits_for_last_line and self.options.may_start_badly
        chunks = lines.whole_lines(text, self.name, find_end, may_grow)
        return lines.skip_to_line(chunks, self._layout.first_line)

    def _text(self, stop: Event) -> Iterator[bytes]:
        """Yield the whole input, decompressed, in chunks of UTF-8."""
        if not self.piped:
            yield from reading.text_chunks(self.path, lines.LINE_CHUNK_BYTES)
            return
        raw = pipe_chunks(reading.open_pipe(self.path), lines.LINE_CHUNK_BYTES, stop)
        try:
            yield from reading.as_utf8(decompressed(raw, self.name))
        except DamagedInput as damage:
            raise InputError(
                f"{self.name}: {damage}. Check the program that writes it."
            ) from damage

    def _split_sample(self, chunks: Iterator[bytes]) -> Iterator[lines.LineChunk]:
        """Regroup the first chunks into rows, as well as is possible before the layout is known."""
        if self.options.skip_bad_rows:  # An unclosed quote must not hold back the lines after it.
            return lines.whole_lines(chunks, self.name)
        find_end = partial(end_of_whole_rows, delimiter=self.options.delimiter, width=0)
        return lines.whole_lines(chunks, self.name, find_end)

    def _is_enough_to_sniff(self, start: bytes, is_idle: bool) -> bool:
        """Return whether enough of the input has been read to infer its layout.

        Normally that takes a full sample. A slow pipe should not delay its first rows, so once it
        is idle, a few lines are enough, or a single one that is evidently data.
        """
        line_count = start.count(b"\n") - self.options.skip_lines
        if not is_idle or line_count <= 0:
            return len(start) >= SNIFF_BYTES and line_count > SNIFF_LINES
        if self._needs_more_rows(start, line_count):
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

    def _needs_more_rows(self, start: bytes, line_count: int) -> bool:
        """Return whether the few lines of a new table leave its layout undecided."""
        if self.options.earlier.places or line_count > MIN_CONCLUSIVE_ROWS:
            return False
        may_be_misled = self.options.skip_bad_rows and line_count <= SNIFF_LINES
        try:
            layout = self._sniff(start)
        except InputError:
            return may_be_misled
        if self._has_undecided_gaps(layout):
            return True
        return may_be_misled and self._is_in_doubt(layout, line_count)

    def _is_in_doubt(self, layout: Layout, line_count: int) -> bool:
        """Return whether a bad record among so few lines may have misled `_sniff`."""
        options = self.options
        is_regular = layout.columns.sampled_rows + bool(layout.header_line) == line_count
        if options.growing and not layout.header_line and line_count < 3:
            return True  # A state would keep the width of a first line that was cut short.
        is_text_expected = bool(options.columns or options.wanted or options.keep)
        return not is_regular or (bool(layout.columns.non_numeric) and not is_text_expected)

    def _has_undecided_gaps(self, layout: Layout) -> bool:
        """Return whether more rows are needed to tell a column with gaps from an empty one."""
        options = self.options
        if layout.padding and layout.columns.sampled_rows < 3:
            return True
        are_columns_given = bool(options.columns or options.wanted)
        is_skipping = options.skip_missing or options.skip_empty_columns
        return bool(layout.columns.blank) and is_skipping and not are_columns_given

    def _parse(self, first_line: int, text: bytes) -> tuple[Block, RecordError | None, bytes]:
        """Parse a chunk. Several threads run this at once.

        Return a block numbered from 0, the error of the bad row at which it stops or None, and the
        chunk's text.
        """
        if self._skipping is None:
            block, error = self._parser.parse(first_line, text)
        else:
            block, error = self._skipping.parse(first_line, text), None
            if fatal := first_fatal(block.bad_records, skip_bad=True):
                block, error = block.before_row(fatal.row), fatal.error
        if self.options.growing and self._has_unnumbered_lines(text, block):
            block = block._replace(has_unnumbered_lines=True)
        is_unfinished = bool(text) and not text.endswith(b"\n")
        return block._replace(is_unfinished=is_unfinished), error, text

    def _has_unnumbered_lines(self, text: bytes, block: Block) -> bool:
        """Return whether a chunk has a comment or a line of empty cells that took no row number."""
        if self.options.positioned or text.count(b"\n") <= len(block.numbers_used):
            return False
        delimiter = re.escape(self._layout.delimiter.strip(" ") or "#").encode()
        return re.search(rb"(?m)^(#|(%b *)+\r?$)" % delimiter, text) is not None

    def _labels(self, arrays: list[pa.Array]) -> "pa.Table | None":
        """Return a block's label table, given the cells of each label column."""
        if self._emits_titles:
            words, *kept = arrays
            arrays = [*title_columns(words.to_pylist()), *kept]
        return self._label_table(arrays)


def _is_mostly_digits(line: bytes) -> bool:
    """Return whether a line has more digits than letters."""
    return len(re.findall(rb"\d", line)) > len(re.findall(rb"[a-zA-Z]", line))
