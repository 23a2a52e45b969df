"""CSV, TSV and other text tables, from a file or a pipe.

Arrow parses each chunk. A chunk that it refuses, or that has a gap, is parsed again cell by cell,
which either accepts it or names the line and the column at fault.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.arrow import as_rows
from streamsvd.matrices.common.columns import TELLING_ROWS, warn_of_ids
from streamsvd.matrices.common.labels import titled
from streamsvd.matrices.common.source import (
    EMPTY_REMEDY,
    MISSING_REMEDY,
    ReadOptions,
    Source,
    bad_value,
    column_label,
)
from streamsvd.matrices.table.cells import MISSING, decoded, is_missing, is_number, number_in
from streamsvd.matrices.table.layout import WORDS, sniff
from streamsvd.matrices.table.quotes import end_of_whole_rows
from streamsvd.matrices.table.records import SPACES, Record, is_comment, records, squeezed
from streamsvd.matrices.table.total_rows import TotalRowDetector
from streamsvd.matrices.unsupported import refuse_unless_a_table
from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import reading
from streamsvd.runtime.files.compression import decompressed
from streamsvd.runtime.files.pipe import pipe_chunks

log = logging.getLogger(__name__)

SAMPLE_BYTES, SAMPLE_LINES = 1 << 16, 8
_NULLS = sorted({form for cell in MISSING for form in (cell, cell.upper(), cell.title())} | {"NaN"})


class TableSource(Source):
    def __init__(self, path: Path, options: ReadOptions, stop: Event) -> None:
        super().__init__(path, options)
        self.piped = reading.is_pipe(path)
        self.portable, self._warned = not self.piped, set[str]()
        self._dialect: tuple[str | None, int] = (options.delimiter, 0)  # and the width, once known
        start, chunks = lines.head(self._chunks(stop), self._is_enough)
        self._pipe = chunks if self.piped else None
        # A bad byte further down a pipe is a bad row, and must not cost the rows before it.
        top = b"".join(start.splitlines(True)[: SAMPLE_LINES + options.skip_lines])
        refuse_unless_a_table(top if self.piped else start, self.name)
        self._layout = layout = sniff(decoded(self._sample(start)), self.name, options)
        names = layout.columns.names
        self.header = names if any(names) else ()
        self._dialect = (layout.delimiter, len(names) + layout.padding)

        self._chosen = layout.columns.choose(
            options, self.name, None if self.piped else self._filled
        )
        self._set_columns([names[place] for place in self._chosen])
        self._set_selection(names, self._chosen)
        decimal = layout.decimal if layout.thousands else None
        self.selection = self.selection._replace(delimiter=layout.delimiter, decimal=decimal)
        self._has_words = layout.columns.aside.get(0) == WORDS
        kept = layout.columns.kept(options, self.name)
        self._set_labels(self._has_words, list(kept.values()))
        self._label_places = [0] * self._gives_titles + list(kept)

        # What a pipe has left empty so far must stay so.
        assumed = set(layout.columns.blank) - {*self._chosen, *kept}
        is_assuming = self.piped and options.skip_empty_columns and not options.wanted
        is_assuming &= list(options.earlier.places) != self.selection.places
        self._assumed_empty = sorted(assumed) if is_assuming and not options.columns else []

        if layout.header_line:
            header = f"; line {layout.header_line} is the header"
        else:
            header = f"; there is no header, so line {layout.first_line} is data"
        layout.columns.announce(self._chosen, options, self.name, header)
        data = self._chosen[: self.width]
        warn_of_ids(layout.sample[:, data], [column_label(names, j) for j in data], self.name)

    def _filled(self, places: list[int]) -> set[int]:
        filled: set[int] = set()
        for line, text in self._data_chunks():
            if not (unsettled := [place for place in places if place not in filled]):
                break
            try:
                table = self._arrow_table(text, dict.fromkeys(unsettled, pa.string()))
                cells = [column.unique().to_pylist() for column in table.columns]
            except pa.ArrowException:
                rows = [row for _, row in self._records(line, text)]
                cells = [[row[place] for row in rows if place < len(row)] for place in unsettled]
            for place, some in zip(unsettled, cells, strict=True):
                filled |= set() if all(is_missing(cell.strip()) for cell in some) else {place}
        return filled

    def _read(self) -> Iterator[Block]:
        first, before = 0, b""
        totals = TotalRowDetector(bool(self._layout.columns.text) and not self._has_words)
        for block, fault, text in lines.parsed(self._parse, self._data_chunks()):
            if fault and block.unfinished and self.options.growing:
                self._warn("its last line is not finished, and is left for the next run.")
                return
            block = block._replace(text=text if self.piped else b"")
            if block.unfinished and self.piped and self._is_cut_short(text, before):
                block = block._replace(is_truncated=True)
                self._warn("its last line has no ending, and seems to stop inside a number.")
            before = before[-SAMPLE_BYTES:] + text[-SAMPLE_BYTES:] if self.piped else b""
            if fault and not self.piped:  # Only a pipe's rows are lost if they are not handed on.
                raise fault
            stop = first + len(block.numbers) + block.skipped
            yield block._replace(numbers=block.numbers + first, stop=stop)
            first = stop
            if fault:
                raise fault
            totals.add(block.rows, text)
        if finding := totals.finding():
            self._warn(f"{finding}, and is used as data. Remove it if it is a total.")
        if self._layout.stated_rows not in (None, first):
            raise InputError(
                f"{self.name}, line 1 states {self._layout.stated_rows:,} vectors, and the file "
                f"has {first:,}. If it is cut off, fetch it again; else add --skip-lines 1."
            )

    def _is_cut_short(self, last: bytes, before: bytes) -> bool:
        """Return whether a last line ends in a data cell that is shorter than any above it."""
        mark = self._layout.delimiter.encode()
        *above, own = (it.rstrip().rpartition(mark)[2] for it in [*before.split(b"\n")[1:-1], last])
        is_data = len(self._layout.columns.names) - 1 in self._chosen and not self._layout.padding
        return is_data and len(above) >= TELLING_ROWS and len(own) < min(map(len, above))

    def _warn(self, message: str) -> None:
        """Once, however many passes there are."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning("Warning: %s: %s", self.name, message)

    def _sample(self, start: bytes) -> bytes:
        """The first lines. One with no line ending may be cut short, and counts only at need."""
        few = start.split(b"\n", SAMPLE_LINES + self.options.skip_lines)[:-1]
        size = max(start.rfind(b"\n", 0, SAMPLE_BYTES) + 1, sum(map(len, few)) + len(few))
        enough = len(few) > self.options.skip_lines + 2
        if self.options.growing and re.search(
            rb"(?m)^[^a-df-zA-DF-Z\n]*\d[^a-df-zA-DF-Z\n]*\n", start
        ):
            enough = True
        return start[:size] if enough else start

    def _data_chunks(self) -> Iterator[tuple[int, bytes]]:
        return lines.from_line(self._pipe or self._chunks(Event()), self._layout.first_line)

    def _chunks(self, stop: Event) -> Iterator[tuple[int, bytes]]:
        if not self.piped:
            yield from self._whole_rows(reading.text_chunks(self.path, lines.CHUNK_BYTES))
            return
        raw = pipe_chunks(reading.descriptor_of(self.path), lines.CHUNK_BYTES, stop)
        try:
            yield from self._whole_rows(reading.as_utf8(decompressed(raw, self.name)))
        except DamagedInput as damage:
            raise InputError(
                f"{self.name}: {damage}. Check the program that writes it."
            ) from damage

    def _whole_rows(self, chunks: Iterator[bytes]) -> Iterator[tuple[int, bytes]]:
        return lines.whole_lines(
            chunks,
            self.name,
            lambda text, is_last: end_of_whole_rows(text, is_last, *self._dialect),
        )

    def _is_enough(self, start: bytes, idle: bool) -> bool:
        """A slow pipe is judged as soon as it has given a line that is mostly digits."""
        below = start.count(b"\n") - self.options.skip_lines
        if not idle or below <= 0:
            return len(start) >= SAMPLE_BYTES and below > SAMPLE_LINES
        last = start.rsplit(b"\n", 2)[-2]
        if below <= TELLING_ROWS and self._has_undecided_gaps(start):
            return False
        earlier = [name for name in self.options.earlier.header if name]
        known = self.options.wanted or earlier
        if known and re.search(rb"\d", last) and known[0].encode() not in last:
            return below > 1 or bool(earlier) or _is_mostly_digits(last)
        return below > 2 or _is_mostly_digits(last)

    def _has_undecided_gaps(self, start: bytes) -> bool:
        """Return whether it takes more rows to tell a column with gaps from an empty one."""
        options = self.options
        if options.earlier.places:
            return False
        try:
            layout = sniff(decoded(start), self.name, options)
        except InputError:
            return False
        if layout.padding and layout.columns.sampled_rows < 3:
            return True
        is_chosen = bool(options.columns or options.wanted)
        is_skipping = options.skip_missing or options.skip_empty_columns
        return bool(layout.columns.blank) and is_skipping and not is_chosen

    def _parse(self, line: int, text: bytes) -> tuple[Block, InputError | None, bytes]:
        """The chunk's rows up to its first fault, that fault, and the chunk."""
        unfinished = bool(text) and not text.endswith(b"\n")
        with suppress(pa.ArrowException, InputError):
            if not unfinished:
                return self._parse_quickly(text), None, text

        values, cells, fault = [], [], None
        try:
            for record in self._records(line, text):
                values.append(self._row(*record))
                cells.append([record[1][place] for place in self._label_places])
        except InputError as error:
            fault = error
        rows = np.array(values, np.float64).reshape(-1, len(self._chosen))
        columns = range(len(self._label_places))
        labels = self._labels([pa.array([row[j] for row in cells], pa.string()) for j in columns])
        return self._finite(0, rows, labels)._replace(unfinished=unfinished), fault, text

    def _parse_quickly(self, text: bytes) -> Block:
        """This raises wherever the chunk needs a closer look."""
        truths = self._layout.truths
        kinds = {j: pa.bool_() if j in truths else pa.float64() for j in self._chosen}
        apart = not set(kinds) & set(self._label_places)
        as_text = dict.fromkeys(self._label_places, pa.string())
        if as_text and not text.isascii():
            text = decoded(text).encode()
        empty = dict.fromkeys(self._assumed_empty, pa.null())
        table = self._arrow_table(text, kinds | (as_text if apart else {}) | empty)

        rows = as_rows(table.select(range(len(kinds))))
        if (
            self.options.skip_missing and np.isnan(rows).all(axis=1).any()
        ):  # It may be a blank line.
            raise pa.ArrowInvalid
        table = table if apart else self._arrow_table(text, as_text)
        columns = [_trimmed(table[str(place)]) for place in self._label_places]
        return self._finite(0, rows, self._labels(columns))

    def _arrow_table(self, text: bytes, kinds: dict[int, Any]) -> Any:
        """The columns at these places, in this order, named by their places."""
        layout, width = self._layout, len(self._layout.columns.names)
        padding = dict.fromkeys(range(width, width + layout.padding), pa.null())
        types = {str(place): kind for place, kind in (kinds | padding).items()}
        table = pyarrow.csv.read_csv(
            pa.py_buffer(squeezed(text) if layout.delimiter == SPACES else text),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width + layout.padding))),
                use_threads=False,
                block_size=len(text) + 1,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, quote_char=layout.columns.aside.get(0) != WORDS and '"'
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                decimal_point=layout.decimal,
            ),
        )
        # A quote may have swallowed lines, and a comment may have passed for a row's text.
        if b'"' in text and len(table) != text.count(b"\n"):
            raise pa.ArrowInvalid
        if kinds.get(0) != pa.float64() and (text.startswith(b"# ") or b"\n# " in text):
            raise pa.ArrowInvalid
        return table.select(range(len(kinds)))

    def _labels(self, columns: list[Any]) -> Any:
        if self._gives_titles:
            columns = [*titled(columns[0].to_pylist()), *columns[1:]]
        return self._label_table(columns)

    def _records(self, line: int, text: bytes) -> Iterator[Record]:
        width = len(self._layout.columns.names) + self._layout.padding
        found = records(decoded(text), self._layout.delimiter, line, width)
        return (record for record in found if not is_comment(record[1], width))

    def _row(self, line: int, cells: list[str]) -> list[float]:
        width = len(self._layout.columns.names)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{self.name}, line {line} has {len(cells)} cells, and the table has {width} "
                "columns. Correct or remove the line, or look for a stray quote."
            )
        for place in self._assumed_empty:
            if not is_missing(cells[place]):
                raise InputError(
                    f"{self.name}, line {line}: {column_label(self._layout.columns.names, place)} "
                    "was left out as empty, and has a value here. Choose the data with --columns."
                )
        return [self._value(cells[place], line, place) for place in self._chosen]

    def _value(self, cell: str, line: int, column: int) -> float:
        value = number_in(cell, self._layout.decimal, self._layout.thousands)
        if value is not None and abs(value) <= LARGEST_VALUE:
            return value
        if is_missing(cell) and self.options.skip_missing:
            return np.nan
        place = f"{self.name}, line {line}, {column_label(self._layout.columns.names, column)}"
        if value is not None:
            raise bad_value(place, value)
        if is_missing(cell):
            columns = self._layout.columns
            is_telling = columns.sampled_rows >= TELLING_ROWS or not self.piped
            advice = f" {EMPTY_REMEDY}" if column in columns.blank and is_telling else ""
            raise InputError(f"{place}: the value is missing. {MISSING_REMEDY}{advice}")
        if is_number(cell):
            raise InputError(
                f"{place}: {cell!r} does not have the table's decimal mark, "
                f"{self._layout.decimal!r}. Use one mark throughout, and name it with --decimal."
            )
        raise InputError(
            f"{place}: {cell[:40]!r} is not a number. Correct it, or leave the column out with "
            "--columns."
        )


def _is_mostly_digits(line: bytes) -> bool:
    return len(re.findall(rb"\d", line)) > len(re.findall(rb"[a-zA-Z]", line))


def _trimmed(cells: Any) -> Any:
    """As `records` gives them. Arrow does not see a quote that follows a space."""
    import pyarrow.compute as pc

    if pc.any(pc.match_substring_regex(cells, r'^\s+"')).as_py():
        raise pa.ArrowInvalid
    return pc.utf8_trim_whitespace(cells)
