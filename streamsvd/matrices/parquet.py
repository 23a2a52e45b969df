"""Tables in Arrow's formats: Parquet, a folder of Parquet parts, and Feather."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.arrow import as_rows
from streamsvd.matrices.common.columns import (
    SAMPLE_ROWS,
    Columns,
    index_columns,
    rising_columns,
    warn_of_ids,
)
from streamsvd.matrices.common.labels import common_type, in_type
from streamsvd.matrices.common.source import BLOCK_VALUES, ReadOptions, Source
from streamsvd.matrices.table.cells import is_packed
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.parts import is_parquet

log = logging.getLogger(__name__)

FOOTER_BYTES = 1 << 24
_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
_LISTS = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)


class _Group(NamedTuple):
    """A row group of Parquet, or a record batch of Feather."""

    path: Path
    number: int
    rows: int


class ParquetSource(Source):
    def __init__(self, path: Path, options: ReadOptions, files: list[Path] | None = None) -> None:
        super().__init__(path, options)
        schemas, self._groups = {}, []
        for file in files or [path]:
            schemas[file], sizes = _describe(file)
            self._groups += [_Group(file.absolute(), *each) for each in enumerate(sizes) if each[1]]
        if not self._groups:
            raise InputError(f"{self.name} has no rows. Give a table with some.")
        with_rows = {group.path for group in self._groups}
        filled = [schema for file, schema in schemas.items() if file.absolute() in with_rows]
        sample = _typed(next(_batches(self._groups[0], SAMPLE_ROWS, None)), filled)
        columns = _columns_of(sample, next(iter(schemas.values())))
        self.header = columns.names
        chosen = columns.choose(options, self.name, self._filled)
        self._set_selection(columns.names, chosen)
        self._kept = list(columns.kept(options, self.name).values())
        self._set_labels(False, self._kept)
        self._fields = [columns.names[place] for place in chosen]
        self._refuse_unlike(schemas, columns)
        self._kept_types = {name: self._kept_type(name, filled) for name in self._kept}
        self._lengths = {name: self._length(name, sample[name]) for name in self._fields}
        self._set_columns([label for name in self._fields for label in self._headings(name)])
        self.count = sum(group.rows for group in self._groups)
        self.least_bytes = 8 * self.count * self.width
        columns.announce(chosen, options, self.name, "")
        if keys := {
            part.partition("=")[0]
            for part in self._groups[0].path.parts[len(self.path.parts) : -1]
            if "=" in part
        }:
            log.info(
                "%s: the partition keys (%s) are not data.", self.name, ", ".join(sorted(keys))
            )
        scalars = [name for name in self._fields[: self.width] if self._lengths[name] is None]
        values = np.nan_to_num(as_rows(sample.select(scalars))) if scalars else np.zeros((0, 0))
        warn_of_ids(values, [f"column {name!r}" for name in scalars], self.name)

    def parts(self) -> list[Source]:
        return [self._spanning(group, group + 1) for group in range(len(self._groups))]

    def fingerprint(self) -> str:
        files = dict.fromkeys(group.path for group in self._groups)
        changed = max(file.stat().st_mtime_ns for file in files)
        return f"{sum(file.stat().st_size for file in files)}-{changed}"

    def _read(self) -> Iterator[Block]:
        first = sum(group.rows for group in self._groups[: self.span.start or 0])
        fields = list(dict.fromkeys([*self._fields, *self._kept]))
        for group in self._groups[self.span]:
            for batch in _batches(group, max(1, BLOCK_VALUES // self.width), fields):
                kept = [in_type(_plain(batch[it]), self._kept_types[it]) for it in self._kept]
                labels = self._label_table(kept)
                yield self._finite(first, self._rows(batch, first), labels)
                first += len(batch)

    def _kept_type(self, name: str, schemas: list[pa.Schema]) -> pa.DataType:
        def columns() -> Iterator[pa.Array]:
            for group in self._groups:
                yield from (_plain(it[name]) for it in _batches(group, BLOCK_VALUES, [name]))

        types = [_plain_type(field.type) for it in schemas for field in it if field.name == name]
        return common_type(types, columns)

    def _filled(self, places: list[int]) -> set[int]:
        names = {self.header[place]: place for place in places}
        batches = (it for group in self._groups for it in _batches(group, BLOCK_VALUES, [*names]))
        return {names[name] for batch in batches for name in names if not _is_blank(batch[name])}

    def _rows(self, batch: Any, first: int) -> np.ndarray:
        try:
            if not any(self._lengths.values()):
                return as_rows(batch.select(self._fields))
            return np.hstack([self._values(batch, name, first) for name in self._fields])
        except pa.ArrowException as error:
            raise InputError(
                f"{self.name}, from row {first}: a column's type changes ({error}). Save every "
                "part with the same types."
            ) from error

    def _values(self, batch: Any, name: str, first: int) -> np.ndarray:
        if (length := self._lengths[name]) is None:
            return as_rows(batch.select([name]))
        lists = _storage(batch[name])
        lengths = lists.value_lengths().fill_null(-1).to_numpy()
        if (odd := (lengths != length) & (lengths >= 0)).any():
            raise InputError(
                f"{self.name}, row {first + odd.argmax()} (from 0), column {name!r}: the list has "
                f"{lengths[odd.argmax()]} values, and the first has {length}. Make them equal."
            )
        values = np.full((len(lists), length), np.nan)
        values[lengths >= 0] = as_rows(pa.table({name: lists.flatten()})).reshape(-1, length)
        return values

    def _length(self, name: str, column: Any) -> int | None:
        if not _is_vector(column.type):
            return None
        length = max(_storage(column).value_lengths().drop_null().to_pylist()[:1], default=0)
        if not length or (name == self._fields[-1] and self.options.weight_column is not None):
            raise InputError(
                f"{self.name}, column {name!r} begins with empty lists, or is given as weights. "
                "Choose other --columns."
            )
        return int(length)

    def _headings(self, name: str) -> list[str]:
        length = self._lengths[name]
        return [name] if length is None else [f"{name}[{place}]" for place in range(length)]

    def _refuse_unlike(self, schemas: dict[Path, Any], columns: Columns) -> None:
        for file, schema in schemas.items():
            if repeated := [name for name in self._fields if schema.names.count(name) > 1]:
                raise InputError(f"{file} has two columns named {repeated[0]!r}. Rename one.")
            expected = set(self._fields + self._kept if self.options.columns else columns.names)
            differing = (
                expected - set(schema.names)
                if self.options.columns
                else expected ^ set(schema.names)
            )
            if differing:
                raise InputError(
                    f"{file} and the other parts differ in the column {min(differing)!r}. Choose "
                    "--columns that all have."
                )


def _typed(sample: pa.RecordBatch, schemas: list[pa.Schema]) -> pa.RecordBatch:
    """Give each blank column of the first rows the type of any part in which it is not numeric."""
    text = {
        field.name: field.type
        for schema in schemas[1:]
        for field in schema
        if not (_is_numeric(field.type) or _is_vector(field.type))
    }
    columns = [
        pa.nulls(len(column), text[name]) if name in text and _is_blank(column) else column
        for name, column in zip(sample.schema.names, sample.columns, strict=True)
    ]
    return pa.record_batch(columns, sample.schema.names)


def _columns_of(sample: Any, schema: Any) -> Columns:
    fields, names = list(sample.schema), sample.schema.names
    vectors = [place for place, field in enumerate(fields) if _is_vector(field.type)]
    text = {
        place: f"column {field.name!r} holds {field.type}, not numbers"
        for place, field in enumerate(fields)
        if not _is_numeric(field.type) and place not in vectors
    }
    whole = [place for place, field in enumerate(fields) if pa.types.is_integer(field.type)]
    rising = [j for j in whole if rising_columns(np.nan_to_num(as_rows(sample.select([j]))))]
    tokens = [
        j for j in vectors if not pa.types.is_floating(_storage_type(fields[j].type).value_type)
    ]
    beside = [*text, *whole, *(tokens if len(tokens) < len(vectors) else [])]
    aside = dict.fromkeys(beside if vectors else [], "the ids and labels beside the vectors")
    aside |= index_columns(names, rising)
    stored = []
    with suppress(KeyError, TypeError, ValueError):
        stored = json.loads(schema.metadata[b"pandas"])["index_columns"]
    for place, name in enumerate(names):
        if name in stored or name.startswith(("__index_level_", "__null_dask_index__")):
            aside[place] = "the row index"
    packed = [place for place in text if _holds_numbers(_first(sample.column(place)))]
    blank = [place for place, column in enumerate(sample.columns) if _is_blank(column)]
    return Columns(names, text, aside, packed, blank)


def _first(column: Any) -> Any:
    """None if Python has no such value, as for a date past the year 9999."""
    with suppress(OverflowError, ValueError, LookupError):
        return column[0].as_py()
    return None


def _is_blank(column: Any) -> bool:
    if pa.types.is_floating(column.type):
        return bool(np.isnan(column.to_numpy(zero_copy_only=False)).all())
    return bool(column.null_count == len(column))


def _plain(column: Any) -> Any:
    """Categories as their values, which are of one type in every group."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _plain_type(kind: pa.DataType) -> pa.DataType:
    """Return the type in which a label travels. Arrow cannot select rows from views."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_string_view(kind):
        return pa.string()
    return pa.binary() if pa.types.is_binary_view(kind) else kind


def _holds_numbers(cell: Any) -> bool:
    """Whether a cell that is not read is a vector all the same: as text, nested, or Spark's."""
    if isinstance(cell, dict):
        return isinstance(cell.get("values"), list)
    if isinstance(cell, list):
        return bool(cell) and (isinstance(cell[0], float) or _holds_numbers(cell[0]))
    return isinstance(cell, str) and is_packed(cell)


def _is_numeric(kind: Any) -> bool:
    return pa.types.is_null(kind) or any(test(kind) for test in _NUMERIC)


def _is_vector(kind: Any) -> bool:
    kind = _storage_type(kind)
    return any(test(kind) for test in _LISTS) and _is_numeric(kind.value_type)


def _storage_type(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)


def _storage(column: Any) -> Any:
    return getattr(column, "storage", column)


def _describe(path: Path) -> tuple[Any, list[int]]:
    """A file's schema, and the rows in each of its groups."""
    with _opened(path) as file:
        if isinstance(file, pq.ParquetFile):
            groups = range(file.num_row_groups)
            return file.schema_arrow, [file.metadata.row_group(each).num_rows for each in groups]
        return file.schema, [len(file.get_batch(each)) for each in range(file.num_record_batches)]


def _batches(group: _Group, size: int, fields: list[str] | None) -> Iterator[Any]:
    with _opened(group.path) as file:
        if isinstance(file, pq.ParquetFile):
            yield from file.iter_batches(size, [group.number], fields)
        else:
            batch = file.get_batch(group.number)
            yield from (batch.slice(first, size) for first in range(0, len(batch), size))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    kind = "Parquet" if is_parquet(path) else "Feather"
    try:
        if kind == "Parquet":
            with pq.ParquetFile(path, page_checksum_verification=True, buffer_size=1 << 20) as file:
                yield file
        else:
            with pa.OSFile(str(path)) as source:
                yield pa.ipc.open_file(source)
    except pa.ArrowNotImplementedError as error:
        raise _unreadable_type(path, error) from error
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path} is a damaged {kind} file ({error}). Fetch or save it again."
        ) from error


def _unreadable_type(path: Path, error: Exception) -> InputError:
    """Arrow does not name it, so the footer is searched for one of 16 plain bytes."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - FOOTER_BYTES))
        footer = file.read()
    found = re.search(rb"(?s)\x15\x0e\x15\x20\x15[\x00\x02]\x18([\x01-\x7f])([^\0]+)\0", footer)
    column = f"column {found[2][: found[1][0]].decode(errors='replace')!r}" if found else "a column"
    return InputError(
        f"{path}: {column} has a type that Arrow cannot read ({error}). In polars, save it again "
        "after .cast({pl.Int128: pl.Float64}), or after .cast({pl.Int128: pl.String}) for an id."
    )
