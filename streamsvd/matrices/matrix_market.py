"""Matrices as lists of entries: Matrix Market, and UCI's bag-of-words format."""

import io
import logging
import re
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.source import ReadOptions, Source, in_range
from streamsvd.matrices.common.sparse import BLOCK_NONZEROS, BLOCK_ROWS, SparseSource
from streamsvd.matrices.common.spool import Entries, Spool
from streamsvd.matrices.npy import ArraySource
from streamsvd.matrices.table.cells import decoded, is_plain_number
from streamsvd.matrices.table.records import squeezed
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import text_chunks
from streamsvd.runtime.files.writing import naming

log = logging.getLogger(__name__)

MANY_ROWS = 10**7
_MARKET = re.compile(rb"\s*%%?MatrixMarket", re.I)
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


class _Header(NamedTuple):
    rows: int
    columns: int
    entries: int
    fields: int  # on each line: 1 for a dense matrix, 2 for a pattern, and else 3
    mirror: int  # the sign with which each entry is also in the other triangle
    line: int  # the last of the header


def open_entries(path: Path, options: ReadOptions) -> Source:
    header = _read_header(path)
    return (_DenseMarket if header.fields == 1 else _EntrySource)(path, options, header)


class _Listed(Source):
    portable = False
    _header: _Header

    def _listed(self) -> Iterator[list[np.ndarray]]:
        """The fields of each chunk of lines."""
        count, header = 0, self._header
        for fields in lines.parsed(
            self._parse, lines.from_line(_chunks(self.path), header.line + 1)
        ):
            count += len(fields[0])
            if count <= header.entries:
                yield fields
        if count != header.entries:
            raise InputError(
                f"{self.name}, line {header.line} states {header.entries:,} entries, and the "
                f"file has {count:,}. If it is cut off, fetch it again; else correct that line."
            )

    def _parse(self, first: int, text: bytes) -> list[np.ndarray]:
        index = np.int32 if self._header.rows < 2**31 else np.int64
        kinds: list[Any] = [index, index, np.float64][: self._header.fields]
        kinds = [np.float64] if len(kinds) == 1 else kinds
        for form, delimiter in _forms(text):
            if fields := read_fields(form, delimiter, kinds):
                limits = self._header[:2] if len(kinds) > 1 else ()
                inside = all(
                    1 <= part.min(initial=1) <= part.max(initial=1) <= most
                    for part, most in zip(fields, limits, strict=False)
                )
                if inside and in_range(fields[-1]):
                    return fields
        numbered = enumerate(map(str.split, decoded(text).rstrip("\x1a\n").split("\n")), first)
        listed = [self._entry(*line) for line in numbered if line[1] and line[1][0][0] != "%"]
        return [np.array([cells[j] for cells in listed], kind) for j, kind in enumerate(kinds)]

    def _entry(self, line: int, cells: list[str]) -> list[Any]:
        rows, columns, _, fields, *_ = self._header
        places, values = ([], cells) if fields == 1 else (cells[:2], cells[2:])
        indices = all(re.fullmatch(r"\+?[0-9]{1,30}", cell) for cell in places)
        numeric = all(is_plain_number(v, ".") and abs(float(v)) <= LARGEST_VALUE for v in values)
        if len(cells) != fields or not indices or not numeric:
            wanted = [
                "one finite value",
                "a row and a column",
                "a row, a column and a finite value",
            ]
            raise InputError(
                f"{self.name}, line {line}: {' '.join(cells)[:60]!r} is not {wanted[fields - 1]}. "
                "Correct or remove the line."
            )
        if places and not (1 <= int(places[0]) <= rows and 1 <= int(places[1]) <= columns):
            raise InputError(
                f"{self.name}, line {line}: entry ({', '.join(places)}) is outside the stated "
                f"shape, {rows} by {columns}. Indices count from 1. Correct it, or the header."
            )
        return [*map(int, places), *map(float, values)]


class _EntrySource(_Listed, SparseSource):
    def __init__(self, path: Path, options: ReadOptions, header: _Header) -> None:
        super().__init__(path, options)
        self._header = header
        self._set_shape(header.rows, header.columns)
        self.least_bytes = 12 * (header.rows + header.entries)
        if header.rows > max(MANY_ROWS, 100 * header.entries):
            log.warning(
                "Warning: %s, line %d states %s rows and only %s entries. The empty rows count "
                "too, which takes a while. If there are not so many, correct that line.",
                self.name,
                header.line,
                f"{header.rows:,}",
                f"{header.entries:,}",
            )

    def _read(self) -> Iterator[Block]:
        first = 0
        for rows in self._spool.matrices(self.count, self.width, first_column=1):
            yield Block(first + np.arange(rows.shape[0]), rows)
            first += rows.shape[0]

    @cached_property
    def _spool(self) -> Spool:
        step = self.count * BLOCK_NONZEROS // max(self._header.entries, 1)
        spool = Spool(min(max(1, step), BLOCK_ROWS))
        for rows, columns, *values in self._listed():
            entries: Entries = (rows - 1, columns, values[0] if values else np.ones(len(rows)))
            spool.add(entries)
            if mirror := self._header.mirror:
                apart = rows != columns
                spool.add((columns[apart] - 1, rows[apart], mirror * entries[2][apart]))
        return spool


class _DenseMarket(_Listed, ArraySource):
    """The values come column by column, so they pass through a temporary file."""

    def __init__(self, path: Path, options: ReadOptions, header: _Header) -> None:
        super().__init__(path, options)
        self._header, self._file = header, tempfile.TemporaryFile()  # noqa: SIM115
        with naming(Path(tempfile.gettempdir())):
            for (values,) in self._listed():
                self._file.write(values.tobytes())
            self._file.flush()
        self._set_array(header[:2], np.dtype(float))

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        rows, columns, entries, _, mirror, _ = self._header
        for first in starts:
            values = np.memmap(self._file, float, "r") if entries else np.zeros(1)
            if not mirror:
                yield values.reshape(columns, rows).T[first : first + starts.step]
                continue
            # Only the lower triangle is listed, and its diagonal only if the matrix is symmetric.
            i, j = np.ogrid[first : min(first + starts.step, rows), :columns]
            low, high, size = np.minimum(i, j), np.maximum(i, j) - (mirror < 0), rows - (mirror < 0)
            places = np.clip(low * size - low * (low + 1) // 2 + high, 0, len(values) - 1)
            yield values[places] * (np.sign(i - j) if mirror < 0 else 1)


def read_fields(text: Any, delimiter: str, kinds: list[Any]) -> list[np.ndarray] | None:
    """The columns of lines that hold nothing but numbers of these kinds, or else None."""
    types = {str(place): pa.from_numpy_dtype(kind) for place, kind in enumerate(kinds)}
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


def _forms(text: bytes) -> Iterator[tuple[Any, str]]:
    """The text as it is, if its start is tidy, and then with its white space made so."""
    start = text[:4096]
    if not re.search(rb"(?m)[ \t]{2}|^[ \t]|[ \t]\r?\n", start):
        yield text, "\t" if b"\t" in start else " "
    yield squeezed(text), " "


def _chunks(path: Path) -> Iterator[tuple[int, bytes]]:
    chunks = text_chunks(path, 2 * lines.CHUNK_BYTES)  # Threads then hand over half as often.
    return lines.whole_lines(chunks, str(path))


def _read_header(path: Path) -> _Header:
    sizes: list[str] = []
    fields, mirror = 3, 0
    numbered = (
        pair for first, text in _chunks(path) for pair in enumerate(io.BytesIO(text), first)
    )
    number, wanted = 1, 3
    for number, line in numbered:
        if _MARKET.match(line):
            fields, mirror = _read_banner(decoded(line).lower().split(), f"{path}, line {number}")
        elif not line.lstrip().startswith(b"%"):
            sizes += decoded(line).split()
        if len(sizes) >= (wanted := 2 if fields == 1 else 3):
            break
    if len(sizes) != wanted or not all(re.fullmatch(r"[0-9]{1,18}", size) for size in sizes):
        raise InputError(
            f"{path}, line {number}: the header must state the rows, the columns and, if sparse, "
            f"the entries as whole numbers, and has {' '.join(sizes)[:60]!r}. Correct it."
        )
    rows, columns, *stated = map(int, sizes)
    if (mirror and rows != columns) or columns >= 2**31:
        raise InputError(
            f"{path}, line {number}: a symmetric matrix must be square, and any must have under "
            "2³¹ columns. Correct the header."
        )
    entries = rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(rows, columns, stated[0] if stated else entries, fields, mirror, number)


def _read_banner(words: list[str], place: str) -> tuple[int, int]:
    kind, field, symmetry = (words + [""] * 5)[2:5]
    real = field in ("real", "double", "integer", "unsigned-integer", "pattern")
    if kind not in ("coordinate", "array") or not real or symmetry not in _MIRRORS:
        raise InputError(
            f"{place}: this Matrix Market file is {' '.join(words[2:])}. Give one of real numbers."
        )
    if kind == "array":
        return 1, _MIRRORS[symmetry]
    return 2 if field == "pattern" else 3, _MIRRORS[symmetry]
