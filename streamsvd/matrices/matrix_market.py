"""Read Matrix Market files, sparse or dense, and the similar UCI bag-of-words format.

After a header with the sizes, a sparse file has a line "row column value" for each entry, with
indices from 1. A dense file has one value to a line, column by column. Neither need be in row
order, so the text is parsed once into temporary binary files, which each pass then reads.
"""

import io
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.dense import ArraySource
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source, all_in_range
from streamsvd.matrices.common.sparse import BLOCK_NONZEROS, SPARSE_BLOCK_ROWS, SparseSource
from streamsvd.matrices.common.spool import Spool
from streamsvd.matrices.table.cells import decode_text, is_plain_number
from streamsvd.matrices.table.records import squeeze_whitespace
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import text_chunks
from streamsvd.runtime.files.writing import os_errors_naming

log = logging.getLogger(__name__)

# A header that states more rows than this, and over 100 rows for each entry, is probably wrong.
SUSPICIOUS_ROW_COUNT = 10**7
_BANNER = re.compile(rb"\s*%%?MatrixMarket", re.I)
# For each symmetry that a banner may state, the sign s in A[j, i] = s·A[i, j], or 0 for none.
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}
# What a data line must contain, by its number of fields.
_EXPECTED_FIELDS = {
    1: "one finite value",
    2: "a row and a column",
    3: "a row, a column and a finite value",
}


class _MatrixMarketHeader(NamedTuple):
    """The sizes and the layout that a file's header states."""

    rows: int
    columns: int
    entries: int  # the number of data lines
    fields_per_line: int  # 1 for a dense matrix, 2 for a pattern with no values, and otherwise 3
    mirror_sign: int  # a value of `_MIRROR_SIGNS`; unless it is 0, only one triangle is listed
    last_line: int  # the 1-based number of the header's last line


def open_matrix_market(path: Path, options: ReadOptions) -> Source:
    """Open a Matrix Market or UCI file as a dense or a sparse source, according to its header."""
    header = _read_header(path)
    if header.fields_per_line == 1:
        return _DenseMatrixMarket(path, options, header)
    return _SparseMatrixMarket(path, options, header)


class _MatrixMarketSource(Source):
    """The base class of the dense and the sparse readers, which parses their data lines."""

    portable = False
    _header: _MatrixMarketHeader

    def _parse_body(self) -> Iterator[list[np.ndarray]]:
        """Yield the result of `_parse` for each chunk, and check the total against the header."""
        header = self._header
        chunks = lines.skip_to_line(_line_chunks(self.path), header.last_line + 1)
        count = 0
        for fields in lines.parse_on_threads(self._parse, chunks):
            count += len(fields[0])
            if count <= header.entries:  # Surplus entries are only counted, for the message.
                yield fields
        if count != header.entries:
            raise InputError(
                f"{self.name}, line {header.last_line} states {header.entries:,} entries, and the "
                f"file has {count:,}. If it is cut off, fetch it again; else correct that line."
            )

    def _parse(self, first_line: int, text: bytes) -> list[np.ndarray]:
        """Return a chunk's row indices, column indices and values, as far as the file has them.

        Arrow is tried first. If it fails or finds a number out of range, the chunk is parsed again
        line by line, which skips comments and reports the line of any error.
        """
        dtypes = self._field_dtypes()
        for candidate, delimiter in _delimited_forms(text):
            fields = parse_numeric_fields(candidate, delimiter, dtypes)
            if fields and self._are_indices_in_bounds(fields) and all_in_range(fields[-1]):
                return fields

        entries = []
        # Ctrl-Z (0x1a) is the end-of-file marker of DOS.
        for number, line in enumerate(decode_text(text).rstrip("\x1a\n").split("\n"), first_line):
            cells = line.split()
            if cells and not cells[0].startswith("%"):
                entries.append(self._parse_line(number, cells))
        return [np.array([entry[j] for entry in entries], dtype) for j, dtype in enumerate(dtypes)]

    def _field_dtypes(self) -> list[type[np.number]]:
        if self._header.fields_per_line == 1:
            return [np.float64]
        index_dtype = np.int32 if self._header.rows < 2**31 else np.int64
        if self._header.fields_per_line == 2:
            return [index_dtype, index_dtype]
        return [index_dtype, index_dtype, np.float64]

    def _are_indices_in_bounds(self, fields: list[np.ndarray]) -> bool:
        """Return whether the 1-based indices, if there are any, are within the stated shape."""
        if len(fields) == 1:
            return True
        shape = (self._header.rows, self._header.columns)
        return all(
            indices.min(initial=1) >= 1 and indices.max(initial=1) <= size
            for indices, size in zip(fields[:2], shape, strict=True)
        )

    def _parse_line(self, line: int, cells: list[str]) -> list[int | float]:
        """Return the numbers on one data line, or raise an `InputError` that names the line."""
        header = self._header
        index_count = 0 if header.fields_per_line == 1 else 2
        indices, values = cells[:index_count], cells[index_count:]
        are_indices_valid = all(re.fullmatch(r"\+?[0-9]{1,30}", cell) for cell in indices)
        are_values_valid = all(
            is_plain_number(cell, ".") and abs(float(cell)) <= LARGEST_VALUE for cell in values
        )
        if len(cells) != header.fields_per_line or not are_indices_valid or not are_values_valid:
            raise InputError(
                f"{self.name}, line {line}: {' '.join(cells)[:60]!r} is not "
                f"{_EXPECTED_FIELDS[header.fields_per_line]}. Correct or remove the line."
            )
        if indices:
            row, column = map(int, indices)
            if not (1 <= row <= header.rows and 1 <= column <= header.columns):
                raise InputError(
                    f"{self.name}, line {line}: entry ({', '.join(indices)}) is outside the stated "
                    f"shape, {header.rows} by {header.columns}. Indices count from 1. Correct it, "
                    "or the header."
                )
        return [*map(int, indices), *map(float, values)]


class _SparseMatrixMarket(_MatrixMarketSource, SparseSource):
    """A file in coordinate format. It is parsed into a `Spool` when the first pass begins."""

    def __init__(self, path: Path, options: ReadOptions, header: _MatrixMarketHeader) -> None:
        super().__init__(path, options)
        self._header = header
        self._set_shape(header.rows, header.columns)
        # An entry takes a value and an index, and a row takes its number and its offset.
        self.min_bytes = 12 * (header.rows + header.entries)
        if header.rows > max(SUSPICIOUS_ROW_COUNT, 100 * header.entries):
            log.warning(
                "Warning: %s, line %d states %s rows and only %s entries. The empty rows count "
                "too, which takes a while. If there are not so many, correct that line.",
                self.name,
                header.last_line,
                f"{header.rows:,}",
                f"{header.entries:,}",
            )

    def _read(self) -> Iterator[Block]:
        first_row = 0
        for rows in self._spool.matrices(self.count, self.width, first_column=1):
            yield Block(first_row + np.arange(rows.shape[0]), rows)
            first_row += rows.shape[0]

    @cached_property
    def _spool(self) -> Spool:
        """All the entries, including mirrored ones, with rows from 0 and columns from 1."""
        # On average, this many rows have one block's worth of entries.
        bucket_rows = self.count * BLOCK_NONZEROS // max(self._header.entries, 1)
        spool = Spool(min(max(1, bucket_rows), SPARSE_BLOCK_ROWS))
        for fields in self._parse_body():
            rows, columns = fields[:2]
            values = fields[2] if len(fields) == 3 else np.ones(len(rows))
            spool.add((rows - 1, columns, values))
            if sign := self._header.mirror_sign:
                off_diagonal = rows != columns
                spool.add(
                    (columns[off_diagonal] - 1, rows[off_diagonal], sign * values[off_diagonal])
                )
        return spool


class _DenseMatrixMarket(_MatrixMarketSource, ArraySource):
    """A file in array format, whose column-major values are parsed into a memory-mapped file."""

    def __init__(self, path: Path, options: ReadOptions, header: _MatrixMarketHeader) -> None:
        super().__init__(path, options)
        self._header = header
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        with os_errors_naming(Path(tempfile.gettempdir())):
            for (values,) in self._parse_body():
                self._file.write(values.tobytes())
            self._file.flush()
        self._set_array((header.rows, header.columns), np.dtype(float))

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        header = self._header
        for start in starts:
            # An empty file cannot be mapped.
            values = np.memmap(self._file, float, "r") if header.entries else np.zeros(1)
            if header.mirror_sign:
                yield self._unpack_triangle(values, start, min(start + starts.step, header.rows))
            else:
                yield values.reshape(header.columns, header.rows).T[start : start + starts.step]

    def _unpack_triangle(self, values: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return rows `start` to `stop` of a symmetric or skew-symmetric matrix.

        `values` is the lower triangle, packed column by column. A skew-symmetric file omits the
        diagonal, which is zero, so its triangle is one size smaller and begins a row lower.
        """
        is_skew = self._header.mirror_sign < 0
        shift = 1 if is_skew else 0
        size = self._header.rows - shift
        i, j = np.ogrid[start:stop, : self._header.columns]
        column = np.minimum(i, j)
        row = np.maximum(i, j) - shift
        # Clipping affects only a skew-symmetric diagonal, whose sign of 0 discards the value.
        offsets = np.clip(column * size - column * (column + 1) // 2 + row, 0, len(values) - 1)
        signs = np.sign(i - j) if is_skew else 1
        return values[offsets] * signs


def parse_numeric_fields(
    text: bytes | memoryview, delimiter: str, dtypes: Sequence[type[np.number]]
) -> list[np.ndarray] | None:
    """Parse lines of delimited numbers with Arrow, and return one array for each of the `dtypes`.

    Return None if any line is not exactly one number of each dtype. Empty lines are skipped.
    """
    types = {str(index): pa.from_numpy_dtype(dtype) for index, dtype in enumerate(dtypes)}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=list(types)
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
        )
    except pa.ArrowException:
        return None
    return [column.to_numpy() for column in table.columns]


def _delimited_forms(text: bytes) -> Iterator[tuple[bytes | memoryview, str]]:
    """Yield the (text, delimiter) pairs for Arrow to try, cheapest first.

    Arrow needs exactly one delimiter between fields. The text is tried unchanged if its start has
    no repeated, leading or trailing blanks, and then with its white space normalised.
    """
    start = text[:4096]
    if not re.search(rb"(?m)[ \t]{2}|^[ \t]|[ \t]\r?\n", start):
        delimiter = "\t" if b"\t" in start else " "
        yield text, delimiter
    yield squeeze_whitespace(text), " "


def _line_chunks(path: Path) -> Iterator[lines.LineChunk]:
    # Chunks of twice the usual size halve the number of hand-offs between threads.
    chunks = text_chunks(path, 2 * lines.LINE_CHUNK_BYTES)
    return lines.whole_lines(chunks, str(path))


def _read_header(path: Path) -> _MatrixMarketHeader:
    """Read the banner, if there is one, and the sizes, which UCI puts on three separate lines."""
    numbered_lines = (
        pair for first, text in _line_chunks(path) for pair in enumerate(io.BytesIO(text), first)
    )
    # These defaults describe a UCI file, which has no banner.
    fields_per_line = 3
    mirror_sign = 0
    size_count = 3
    sizes: list[str] = []
    number = 1
    for number, line in numbered_lines:
        if _BANNER.match(line):
            words = decode_text(line).lower().split()
            fields_per_line, mirror_sign = _parse_banner(words, f"{path}, line {number}")
            size_count = 2 if fields_per_line == 1 else 3  # A dense file states no entry count.
        elif not line.lstrip().startswith(b"%"):
            sizes += decode_text(line).split()
        if len(sizes) >= size_count:
            break
    if len(sizes) != size_count or not all(re.fullmatch(r"[0-9]{1,18}", size) for size in sizes):
        raise InputError(
            f"{path}, line {number}: the header must state the rows, the columns and, if sparse, "
            f"the entries as integers, and has {' '.join(sizes)[:60]!r}. Correct it."
        )

    rows, columns = int(sizes[0]), int(sizes[1])
    if (mirror_sign and rows != columns) or columns >= 2**31:
        raise InputError(
            f"{path}, line {number}: a symmetric matrix must be square, and any matrix must have "
            "fewer than 2³¹ columns. Correct the header."
        )
    if size_count == 3:
        entries = int(sizes[2])
    elif mirror_sign:  # A triangle has n(n + 1)/2 values with its diagonal, and n(n - 1)/2 without.
        entries = rows * (rows + mirror_sign) // 2
    else:
        entries = rows * columns
    return _MatrixMarketHeader(rows, columns, entries, fields_per_line, mirror_sign, number)


def _parse_banner(words: list[str], location: str) -> tuple[int, int]:
    """Return the fields per line and the mirror sign that a banner implies.

    `words` is the banner in lower case, as in "%%matrixmarket matrix coordinate real general".
    """
    padded = words + [""] * 5
    storage, value_type, symmetry = padded[2:5]
    is_real = value_type in ("real", "double", "integer", "unsigned-integer", "pattern")
    if storage not in ("coordinate", "array") or not is_real or symmetry not in _MIRROR_SIGNS:
        raise InputError(
            f"{location}: this Matrix Market file is {' '.join(words[2:])}. Give one of real "
            "numbers."
        )
    if storage == "array":
        fields_per_line = 1
    elif value_type == "pattern":
        fields_per_line = 2
    else:
        fields_per_line = 3
    return fields_per_line, _MIRROR_SIGNS[symmetry]
