"""Recognise Arrow's numeric and vector columns, and convert them to a NumPy array of rows."""

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa

_NUMERIC_TYPE_TESTS = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
)
_LIST_TYPE_TESTS = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)


def to_float_array(table: "pa.Table | pa.RecordBatch") -> np.ndarray:
    """Return numeric Arrow columns as a C-contiguous float64 array, with NaN for each null."""
    float_schema = pa.schema([(name, pa.float64()) for name in table.schema.names])
    if table.schema.types != float_schema.types:
        table = table.cast(float_schema, safe=False)
    rows = np.empty(table.shape)
    batches = table.to_batches() if isinstance(table, pa.Table) else [table]
    start = 0
    for batch in batches:
        if len(batch):
            rows[start : start + len(batch)] = batch.to_tensor(null_to_nan=True, row_major=False)
            start += len(batch)
    return rows


def is_numeric(arrow_type: pa.DataType) -> bool:
    """Return whether a type is read as a number, which includes booleans and the null type."""
    return pa.types.is_null(arrow_type) or any(test(arrow_type) for test in _NUMERIC_TYPE_TESTS)


def is_vector(arrow_type: pa.DataType) -> bool:
    """Return whether a type is a list of numbers, or an extension type that is stored as one."""
    stored = storage_type(arrow_type)
    is_list = any(test(stored) for test in _LIST_TYPE_TESTS)
    return is_list and is_numeric(stored.value_type)


def storage_type(arrow_type: pa.DataType) -> pa.DataType:
    """Return the type that underlies an extension type, or any other type unchanged."""
    return getattr(arrow_type, "storage_type", arrow_type)


def storage_array(column: pa.Array) -> pa.Array:
    """Return the array that underlies an extension array, or any other array unchanged."""
    return getattr(column, "storage", column)


def pandas_index_columns(schema: pa.Schema) -> list[str]:
    """Return the names of the columns in which pandas or Dask stored a frame's row index."""
    stated = []
    with suppress(KeyError, TypeError, ValueError):
        stated = json.loads(schema.metadata[b"pandas"])["index_columns"]
    prefixes = ("__index_level_", "__null_dask_index__")
    return [name for name in schema.names if name in stated or name.startswith(prefixes)]
