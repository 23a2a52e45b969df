"""Decode the data frames of AnnData, each of which is a group with a node for every column.

A plain column is an array. A categorical column has `codes` and `categories`, and a nullable one
has `values` and a `mask`.
"""

from typing import TYPE_CHECKING

import numpy as np

from streamsvd.matrices.common.labels import as_text
from streamsvd.matrices.stores.tree import STRING_KINDS, Array, Group, Node

if TYPE_CHECKING:
    import pyarrow as pa

_NULLABLE_NUMERIC_ENCODINGS = ("nullable-integer", "nullable-boolean")


def encoding(node: Node) -> str:
    """Return a node's AnnData encoding, such as "csr_matrix", or "" if it states none."""
    return node.string("encoding-type")


def column_order(frame: Node) -> list[str]:
    """Return the names of a data frame's columns, in order and without its index."""
    return frame.strings("column-order")


def count_rows(frame: Group) -> int:
    """Return the number of rows of a data frame."""
    index = _column(frame, frame.string("_index"))
    if isinstance(index, Group):
        index = index.array("codes" if index.child("codes") else "values")
    return index.shape[0]


def is_numeric(frame: Group, name: str) -> bool:
    """Return whether a column contains numbers, and not the codes of categories."""
    column = _column(frame, name)
    if isinstance(column, Array):
        return column.is_real and "categories" not in column.attrs
    return encoding(column) in _NULLABLE_NUMERIC_ENCODINGS


def read_numbers(frame: Group, name: str, rows: slice) -> np.ndarray:
    """Return a slice of a numeric column, with NaN for each missing value."""
    column = _column(frame, name)
    if isinstance(column, Array):
        return column.read_vector(rows)
    is_missing = column.array("mask").read_vector(rows)
    return np.where(is_missing, np.nan, column.array("values").read_vector(rows))


def read_index(frame: Group, rows: slice) -> list[str]:
    """Return a slice of a data frame's index as strings, with "" for each missing value."""
    names = as_text(read_column(frame, frame.string("_index"), rows))
    return list(names.fill_null("").to_pylist())


def read_column(frame: Group, name: str, rows: slice) -> "pa.Array":
    """Return a slice of a plain, categorical or nullable column as an Arrow array.

    Categories are decoded to their values, and missing values become nulls.
    """
    import pyarrow as pa

    column = _column(frame, name)
    if isinstance(column, Array):
        if "categories" not in column.attrs:
            return _read_plain(column, rows)
        # anndata 0.7 stored the codes as the column, and the categories in a group of their own.
        codes = column.read_vector(rows)
        categories = _read_plain(frame.array(f"__categories/{name}"), slice(None))
    elif column.child("codes"):
        codes = column.array("codes").read_vector(rows)
        categories = read_column(column, "categories", slice(None))
    else:  # Taking a masked index gives a null.
        values = read_column(column, "values", rows)
        is_missing = column.array("mask").read_vector(rows).astype(bool)
        return values.take(pa.array(np.arange(len(values)), mask=is_missing))
    return categories.take(pa.array(codes, mask=codes < 0))


def _read_plain(column: Array, rows: slice) -> "pa.Array":
    import pyarrow as pa

    if column.dtype.kind in STRING_KINDS:
        return pa.array(column.read_strings(rows), pa.string())
    return pa.array(column.read_vector(rows).astype(column.dtype.newbyteorder("=")))


def _column(frame: Group, name: str) -> Array | Group:
    """Return a column that must exist. `Store.open` reports its absence as damage."""
    column = frame.find(name) if name else None
    if not isinstance(column, Array | Group):
        raise ValueError(f"{frame.key} has no column {name!r}")
    return column
