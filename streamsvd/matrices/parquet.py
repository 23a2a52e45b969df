"""Read a Parquet file, a folder of Parquet files, or a Feather (Arrow IPC) file, with pyarrow.

Each numeric column becomes a column of the matrix. A *vector* column, whose cells are numeric lists
of one length such as embeddings, becomes one column for each element.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from statistics import mode
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.arrow import (
    is_numeric,
    is_vector,
    pandas_index_columns,
    storage_array,
    storage_type,
    to_float_array,
)
from streamsvd.matrices.common.chunks import READ_BLOCK_VALUES
from streamsvd.matrices.common.columns import (
    SAMPLE_ROWS,
    ColumnProfile,
    increasing_columns,
    index_columns,
    warn_of_ids,
)
from streamsvd.matrices.common.labels import cast_label, common_type
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source, row_place
from streamsvd.matrices.table.cells import is_packed
from streamsvd.runtime.bad_records import RecordError
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location
from streamsvd.runtime.files.parts import is_parquet
from streamsvd.runtime.remote import parquet as remote
from streamsvd.runtime.remote.files import RemoteFile, fingerprint_of
from streamsvd.runtime.remote.requests import map_concurrently

log = logging.getLogger(__name__)

# How much of the end of a file is searched for the name of an unreadable column: 16 MiB.
FOOTER_SEARCH_BYTES = 1 << 24
# In a footer's Thrift encoding, this matches a column of fixed-length 16-byte values. It
# captures the length of the column's name, and then bytes that start with the name.
_RAW_16_BYTE_COLUMN = rb"(?s)\x15\x0e\x15\x20\x15[\x00\x02]\x18([\x01-\x7f])([^\0]+)\0"


_File = Path | RemoteFile


class _RowGroup(NamedTuple):
    """A row group of a Parquet file, or a record batch of a Feather file."""

    path: _File
    number: int  # its index within the file
    rows: int


class ParquetSource(Source):
    """A table in one Parquet or Feather file, or in the Parquet `files` of the folder at `path`.

    If `path` is a URL, `files` are the Parquet files that were found there.
    The columns are chosen from the first rows, and are found by name in the other files. `span`
    counts the row groups that are not empty.
    """

    def __init__(
        self, path: Location, options: ReadOptions, files: Sequence[_File] | None = None
    ) -> None:
        super().__init__(path, options)
        files = files or [Path(self.name)]
        schemas = {}
        self._groups: list[_RowGroup] = []
        layouts = map_concurrently(_read_layout, files) if self.url else map(_read_layout, files)
        for file, (schema, row_counts) in zip(files, layouts, strict=True):
            schemas[file] = schema
            for number, rows in enumerate(row_counts):
                if rows:
                    self._groups.append(_RowGroup(file.absolute(), number, rows))
        if not self._groups:
            raise InputError(f"{self.name} has no rows. Give a table with some.")
        files_with_rows = {group.path for group in self._groups}
        schemas_with_rows = [
            schema for file, schema in schemas.items() if file.absolute() in files_with_rows
        ]

        first_schema = next(iter(schemas.values()))
        sample = self._read_sample(schemas_with_rows, first_schema)
        profile = _profile_columns(sample, first_schema)
        self.header = profile.names
        chosen = profile.choose(options, self.name, self._find_non_empty)
        self._set_selection(profile.names, chosen)
        self._kept = list(profile.kept(options, self.name).values())
        self._set_labels(has_titles=False, kept=self._kept)
        # These are the table's columns to read, ending with any weight column.
        self._fields = [profile.names[index] for index in chosen]
        self._check_schemas(schemas, profile)

        self._kept_types = {name: self._kept_type(name, schemas_with_rows) for name in self._kept}
        self._vector_lengths = {
            name: self._vector_length(name, sample[name]) for name in self._fields
        }
        self._set_columns([name for field in self._fields for name in self._expanded_names(field)])
        self.count = sum(group.rows for group in self._groups)
        self.min_bytes = 8 * self.count * self.width

        profile.log_choice(chosen, options, self.name, "")
        self._log_partition_keys()
        self._warn_of_ids(sample)

    def parts(self) -> list[Source]:
        return [self._with_span(index, index + 1) for index in range(len(self._groups))]

    def fingerprint(self) -> str:
        """Return the total size of the files that have rows, and their latest modification time.

        For remote files it is a digest of their versions.
        """
        all_files = dict.fromkeys(group.path for group in self._groups)
        files = [file for file in all_files if isinstance(file, Path)]
        if not files:
            return fingerprint_of(file for file in all_files if isinstance(file, RemoteFile))
        modified = max(file.stat().st_mtime_ns for file in files)
        return f"{sum(file.stat().st_size for file in files)}-{modified}"

    def _read(self) -> Iterator[Block]:
        first_row = sum(group.rows for group in self._groups[: self.span.start or 0])
        fields = list(dict.fromkeys([*self._fields, *self._kept]))
        for group in self._groups[self.span]:
            for batch in _read_batches(group, max(1, READ_BLOCK_VALUES // self.width), fields):
                kept = [
                    cast_label(_decode_dictionary(batch[name]), self._kept_types[name])
                    for name in self._kept
                ]
                labels = self._label_table(kept)
                errors: dict[int, RecordError] = {}
                rows = self._to_rows(batch, first_row, errors)
                yield self._checked_block(first_row, rows, labels, errors)
                first_row += len(batch)

    def _read_sample(self, schemas: list[pa.Schema], first_schema: pa.Schema) -> pa.RecordBatch:
        """Return the first rows, given the schemas of the files with rows, and of the first file.

        From a URL, a column that the options or its type rule out is not fetched, and is all null.
        """
        group, schema = self._groups[0], schemas[0]
        if isinstance(group.path, Path) or len(set(schema.names)) < len(schema.names):
            return _retype_blank_columns(next(_read_batches(group, SAMPLE_ROWS, None)), schemas)

        columns = {
            field.name: pa.nulls(min(group.rows, SAMPLE_ROWS), field.type) for field in schema
        }
        profile = _profile_columns(
            pa.record_batch(list(columns.values()), schema.names), first_schema
        )
        fields = [schema.names[index] for index in profile.candidates(self.options, self.name)]
        if fields:
            first_rows = next(_read_batches(group, SAMPLE_ROWS, fields, is_sample=True))
            first_rows = _retype_blank_columns(first_rows, schemas)
            columns |= {name: first_rows[name] for name in fields}
        return pa.record_batch(list(columns.values()), schema.names)

    def _log_partition_keys(self) -> None:
        """Log that the keys of Hive-style folders, such as `year=2020`, are not read as columns."""
        subfolders = PurePath(str(self._groups[0].path)).parts[len(self.path.parts) : -1]
        keys = sorted({folder.partition("=")[0] for folder in subfolders if "=" in folder})
        if keys:
            log.info("%s: the partition keys (%s) are not data.", self.name, ", ".join(keys))

    def _warn_of_ids(self, sample: pa.RecordBatch) -> None:
        """Warn about the scalar data columns that look like ids in the first rows."""
        data_fields = self._fields[: self.width]
        scalars = [name for name in data_fields if self._vector_lengths[name] is None]
        if scalars:
            values = np.nan_to_num(to_float_array(sample.select(scalars)))
            warn_of_ids(values, [f"column {name!r}" for name in scalars], self.name)

    def _kept_type(self, name: str, schemas: list[pa.Schema]) -> pa.DataType:
        """Return one type for a kept column, whose type may differ from file to file."""

        def read_values() -> Iterator[pa.Array]:
            for group in self._groups:
                for batch in _read_batches(group, READ_BLOCK_VALUES, [name]):
                    yield _decode_dictionary(batch[name])

        types = [
            _label_type(field.type) for schema in schemas for field in schema if field.name == name
        ]
        return common_type(types, read_values)

    def _find_non_empty(self, columns: list[int]) -> set[int]:
        """Scan the whole table, and return those of the columns that have any value."""
        index_of = {self.header[index]: index for index in columns}
        non_empty: set[int] = set()
        for group in self._groups:
            for batch in _read_batches(group, READ_BLOCK_VALUES, list(index_of)):
                non_empty.update(index_of[name] for name in index_of if not _is_blank(batch[name]))
        return non_empty

    def _to_rows(
        self, batch: pa.RecordBatch, first_row: int, errors: dict[int, RecordError]
    ) -> np.ndarray:
        """Return a batch's chosen columns as a float64 array, with any vectors expanded.

        A row whose vector has the wrong length is added to `errors`, under its index in the batch.
        """
        try:
            if not any(self._vector_lengths.values()):
                return to_float_array(batch.select(self._fields))
            return np.hstack(
                [self._field_values(batch, name, first_row, errors) for name in self._fields]
            )
        except pa.ArrowException as error:
            raise InputError(
                f"{self.name}, from row {first_row}: a column's type changes ({error}). Save every "
                "part with the same types."
            ) from error

    def _field_values(
        self, batch: pa.RecordBatch, name: str, first_row: int, errors: dict[int, RecordError]
    ) -> np.ndarray:
        """Return one column as an array of shape (n_rows, 1), or (n_rows, length) for vectors.

        A null vector becomes a row of NaN. So does one of another length, with an entry in
        `errors`.
        """
        length = self._vector_lengths[name]
        if length is None:
            return to_float_array(batch.select([name]))
        lists = storage_array(batch[name])
        lengths = lists.value_lengths().fill_null(-1).to_numpy()
        is_usable = lengths == length
        others = "most have" if self.options.skip_bad_rows else "the first has"
        for index in np.flatnonzero((lengths >= 0) & ~is_usable).tolist():
            errors[index] = RecordError(
                row_place(self.name, first_row + index),
                f", column {name!r}: the list has {lengths[index]} values, and {others} {length}",
                "Make them equal.",
            )
        usable = lists if is_usable.all() else lists.filter(is_usable)
        values = np.full((len(lists), length), np.nan)
        values[is_usable] = to_float_array(pa.table({name: usable.flatten()})).reshape(-1, length)
        return values

    def _vector_length(self, name: str, sample: pa.Array) -> int | None:
        """Return the length of the first non-null vector in a column, or None for a scalar one."""
        if not is_vector(sample.type):
            return None
        lengths = storage_array(sample).value_lengths().drop_null().to_pylist()
        length = lengths[0] if lengths else 0
        if lengths and self.options.skip_bad_rows:  # The first row may be a bad one.
            length = mode(lengths)
        is_weight_column = self.options.weight_column is not None and name == self._fields[-1]
        if not length or is_weight_column:
            raise InputError(
                f"{self.name}, column {name!r} begins with empty lists, or is given as weights. "
                "Choose other --columns."
            )
        return int(length)

    def _expanded_names(self, name: str) -> list[str]:
        """Return the names of the matrix columns that a column gives: `e[0]`, ... for a vector."""
        length = self._vector_lengths[name]
        return [name] if length is None else [f"{name}[{index}]" for index in range(length)]

    def _check_schemas(self, schemas: dict[_File, pa.Schema], profile: ColumnProfile) -> None:
        """Raise if a file has two columns with a chosen name, or its columns differ from the first.

        With `--columns`, a file needs only the chosen and the kept columns.
        """
        for file, schema in schemas.items():
            if repeated := [name for name in self._fields if schema.names.count(name) > 1]:
                raise InputError(f"{file} has two columns named {repeated[0]!r}. Rename one.")
            if self.options.columns:
                differing = set(self._fields + self._kept) - set(schema.names)
            else:
                differing = set(profile.names) ^ set(schema.names)
            if differing:
                raise InputError(
                    f"{file} and the other parts differ in the column {min(differing)!r}. Choose "
                    "--columns that all have."
                )


def _retype_blank_columns(sample: pa.RecordBatch, schemas: list[pa.Schema]) -> pa.RecordBatch:
    """Return the sample, with each blank column retyped as text if a later file has it as text.

    A writer may store a text column that is empty in one file as null or float, which would
    otherwise be taken for data. Here "text" means any type that is neither numeric nor a vector.
    """
    text_types = {
        field.name: field.type
        for schema in schemas[1:]
        for field in schema
        if not (is_numeric(field.type) or is_vector(field.type))
    }
    columns = []
    for name, column in zip(sample.schema.names, sample.columns, strict=True):
        if name in text_types and _is_blank(column):
            column = pa.nulls(len(column), text_types[name])
        columns.append(column)
    return pa.record_batch(columns, sample.schema.names)


def _profile_columns(sample: pa.RecordBatch, schema: pa.Schema) -> ColumnProfile:
    """Describe the columns of the first rows. `schema` supplies any metadata that pandas stored."""
    names, types = sample.schema.names, sample.schema.types
    vectors = [index for index, arrow_type in enumerate(types) if is_vector(arrow_type)]
    integers = [index for index, arrow_type in enumerate(types) if pa.types.is_integer(arrow_type)]
    non_numeric = {
        index: f"column {names[index]!r} holds {arrow_type}, not numbers"
        for index, arrow_type in enumerate(types)
        if not is_numeric(arrow_type) and index not in vectors
    }

    not_data: dict[int, str] = {}
    if vectors:
        # In a table with vectors, text and integer columns are taken for labels. So are lists of
        # integers, such as token ids, provided that the table also has a list of floats.
        labels = [*non_numeric, *integers]
        token_lists = [
            index
            for index in vectors
            if not pa.types.is_floating(storage_type(types[index]).value_type)
        ]
        if len(token_lists) < len(vectors):
            labels += token_lists
        not_data = dict.fromkeys(labels, "the ids and labels beside the vectors")
    increasing = [
        index
        for index in integers
        if increasing_columns(np.nan_to_num(to_float_array(sample.select([index]))))
    ]
    not_data |= index_columns(names, increasing)
    pandas_index = pandas_index_columns(schema)
    not_data |= {index: "the row index" for index, name in enumerate(names) if name in pandas_index}

    packed = [index for index in non_numeric if _is_packed_cell(_first_cell(sample.column(index)))]
    blank = [index for index, column in enumerate(sample.columns) if _is_blank(column)]
    return ColumnProfile(names, non_numeric, not_data, packed, blank)


def _first_cell(column: pa.Array) -> object:
    """Return a column's first value, or None if Python cannot represent it (a year past 9999)."""
    with suppress(OverflowError, ValueError, LookupError):
        return column[0].as_py()
    return None


def _is_blank(column: pa.Array) -> bool:
    """Return whether every value in a column is null or NaN."""
    if pa.types.is_floating(column.type):
        return bool(np.isnan(column.to_numpy(zero_copy_only=False)).all())
    return bool(column.null_count == len(column))


def _decode_dictionary(column: pa.Array) -> pa.Array:
    """Return a categorical column as its values, whose type is the same in every row group."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _label_type(arrow_type: pa.DataType) -> pa.DataType:
    """Return the type to use for a kept column: categories decoded, and view types made plain.

    Arrow cannot select rows from a string or binary view.
    """
    if pa.types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    if pa.types.is_string_view(arrow_type):
        return pa.string()
    return pa.binary() if pa.types.is_binary_view(arrow_type) else arrow_type


def _is_packed_cell(cell: object) -> bool:
    """Return whether a cell is a vector in a form that is not read.

    The forms are Spark's vector struct, floats in nested lists, and numbers written as text.
    """
    if isinstance(cell, dict):
        return isinstance(cell.get("values"), list)
    if isinstance(cell, list):
        return bool(cell) and (isinstance(cell[0], float) or _is_packed_cell(cell[0]))
    return isinstance(cell, str) and is_packed(cell)


def _read_layout(path: _File) -> tuple[pa.Schema, list[int]]:
    """Return a file's schema, and the number of rows in each of its row groups."""
    with _open_file(path) as file:
        if isinstance(file, pq.ParquetFile):
            groups = range(file.num_row_groups)
            return file.schema_arrow, [file.metadata.row_group(i).num_rows for i in groups]
        return file.schema, [len(file.get_batch(i)) for i in range(file.num_record_batches)]


def _read_batches(
    group: _RowGroup, max_rows: int, fields: list[str] | None, is_sample: bool = False
) -> Iterator[pa.RecordBatch]:
    """Yield a row group in batches of up to `max_rows` rows.

    Parquet reads only the columns in `fields`, or all if it is None. Feather always gives them all.
    `is_sample` says that only the first batch will be used.
    """
    if isinstance(group.path, RemoteFile):
        with _reporting_damage(group.path, "Parquet"):
            yield from remote.read_row_group(group.path, group.number, max_rows, fields, is_sample)
        return
    with _open_file(group.path) as file:
        if isinstance(file, pq.ParquetFile):
            yield from file.iter_batches(max_rows, [group.number], fields)
        else:
            batch = file.get_batch(group.number)
            yield from (batch.slice(start, max_rows) for start in range(0, len(batch), max_rows))


@contextmanager
def _open_file(path: _File) -> Iterator["pq.ParquetFile | pa.ipc.RecordBatchFileReader"]:
    """Open a Parquet or Feather file, and report Arrow's errors while it is open as bad input."""
    kind = "Parquet" if isinstance(path, RemoteFile) or is_parquet(path) else "Feather"
    with _reporting_damage(path, kind):
        if isinstance(path, RemoteFile):
            yield remote.open_footer(path)
        elif kind == "Parquet":
            with pq.ParquetFile(
                path, page_checksum_verification=True, buffer_size=1 << 20, pre_buffer=False
            ) as file:
                yield file
        else:
            with pa.OSFile(str(path)) as source:
                yield pa.ipc.open_file(source)


@contextmanager
def _reporting_damage(path: _File, kind: str) -> Iterator[None]:
    """Report Arrow's errors as bad input. `kind` is the name of the file's format."""
    try:
        yield
    except pa.ArrowNotImplementedError as error:
        raise _unreadable_type_error(path, error) from error
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path} is a damaged {kind} file ({error}). Fetch or save it again."
        ) from error


def _unreadable_type_error(path: _File, error: Exception) -> InputError:
    """Return the error for a column type that Arrow does not implement, such as polars' Int128.

    Arrow does not say which column it is, so the footer is searched for a column of 16 raw bytes.
    """
    if isinstance(path, RemoteFile):
        footer = path.read(max(0, path.size - FOOTER_SEARCH_BYTES), path.size)
    else:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - FOOTER_SEARCH_BYTES))
            footer = file.read()
    column = "a column"
    if match := re.search(_RAW_16_BYTE_COLUMN, footer):
        name_length = match[1][0]
        name = match[2][:name_length].decode(errors="replace")
        column = f"column {name!r}"
    return InputError(
        f"{path}: {column} has a type that Arrow cannot read ({error}). In polars, save it again "
        "after .cast({pl.Int128: pl.Float64}), or after .cast({pl.Int128: pl.String}) for an id."
    )
