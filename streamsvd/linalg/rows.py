"""Blocks of rows, dense or sparse, and the steps that both kinds take.

A block is a two-dimensional array or a CSR matrix. Code that goes through these functions need
not ask which.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:  # SciPy is slow to import, and dense rows do not need it.
    from scipy.sparse import csr_array, sparray, spmatrix

# A validated block of rows.
Rows: TypeAlias = Union[np.ndarray, "csr_array"]
# What a caller may pass as rows: anything that converts to an array, such as a data frame or a
# nested list, or any SciPy sparse matrix.
RowsLike: TypeAlias = Union[ArrayLike, "sparray", "spmatrix"]

# Renumbering the columns costs a copy of the indices, which is worth it only below this share.
MOSTLY_USED = 0.7


def as_float(rows: Rows) -> Rows:
    """Float64: an array in row order, or CSR with each entry once. It is a copy only if need be."""
    if isinstance(rows, np.ndarray):
        return np.ascontiguousarray(rows, np.float64)
    if not rows.has_canonical_format:
        parts = (rows.data.astype(np.float64), rows.indices.copy(), rows.indptr.copy())
        rows = csr_of(*parts, rows.shape[1])
        rows.sum_duplicates()
    return rows if rows.dtype == np.float64 else with_values(rows, rows.data.astype(np.float64))


def with_float_values(rows: Rows) -> Rows:
    """Float32 or float64, whichever they are or need."""
    if isinstance(rows, np.ndarray) or rows.dtype in (np.float32, np.float64):
        return rows
    return with_values(rows, rows.data.astype(np.float64))


def with_values(rows: Rows, values: np.ndarray) -> Rows:
    """A CSR matrix with other values in the same places."""
    return _csr_like(rows, values, rows.indices, rows.indptr)


def span_of(rows: Rows, start: int, stop: int | None) -> Rows:
    """rows[start:stop], without the copy that SciPy would make."""
    if isinstance(rows, np.ndarray):
        return rows[start:stop]
    start, stop, _ = slice(start, stop).indices(rows.shape[0])
    starts = rows.indptr[start : max(start, stop) + 1]
    entries = slice(starts[0], starts[-1])
    return _csr_like(rows, rows.data[entries], rows.indices[entries], starts - starts[0])


def values_of(rows: Rows) -> np.ndarray:
    """The stored values."""
    return rows if isinstance(rows, np.ndarray) else rows.data


def dense(rows: Rows) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def stacked(blocks: Sequence[Rows]) -> Rows:
    """Sparse if any block is."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(blocks)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def scale_each_row(rows: Rows, factors: np.ndarray) -> Rows:
    """Each row times its factor."""
    if isinstance(rows, np.ndarray):
        return rows * factors[:, None]
    return with_values(rows, rows.data * np.repeat(factors, np.diff(rows.indptr)))


def squared_lengths(rows: Rows) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", rows, rows))
    lengths, filled = np.zeros(rows.shape[0]), np.flatnonzero(np.diff(rows.indptr))
    lengths[filled] = np.add.reduceat(np.square(rows.data), rows.indptr[filled])
    return lengths


def shifted(rows: Rows, origin: np.ndarray) -> Rows:
    """Each row less `origin`. A sparse row gains entries only where the origin is not zero."""
    if not origin.any():
        return rows
    if isinstance(rows, np.ndarray):
        return rows - origin
    from scipy.sparse import csr_array

    return rows - csr_array(np.ones((rows.shape[0], 1))) @ csr_array(origin[None, :])


def mean_of_filled_columns(rows: Rows, mean: np.ndarray) -> np.ndarray:
    """The part of a mean that rows can be `shifted` by and stay as sparse. Any large one is."""
    if isinstance(rows, np.ndarray):
        return mean
    return np.where(2 * np.bincount(rows.indices, minlength=len(mean)) > rows.shape[0], mean, 0.0)


def divided(rows: Rows, scale: np.ndarray | None) -> Rows:
    """Each column over its scale."""
    if scale is None:
        return rows
    if isinstance(rows, np.ndarray):
        return rows / scale
    return with_values(rows, rows.data / scale[rows.indices])


def columns_worth_keeping(used: np.ndarray, least: int) -> np.ndarray | None:
    """The used columns, and the first others to make up `least`. None if few would be left out."""
    count = int(np.count_nonzero(used))
    if max(count, least) > MOSTLY_USED * len(used):
        return None
    if count < least:
        used = used | (np.cumsum(~used) <= least - count)
    return np.flatnonzero(used)


def restricted(rows: Rows, columns: np.ndarray | None) -> Rows:
    """With only these columns, in rising order, which have all of its entries. None keeps all."""
    if columns is None:
        return rows
    if isinstance(rows, np.ndarray):
        return rows[:, columns]
    places = np.zeros(rows.shape[1], rows.indices.dtype)
    places[columns] = np.arange(len(columns))
    return csr_of(rows.data, places.take(rows.indices), rows.indptr, len(columns))


def csr_of(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, d: int) -> Rows:
    """CSR on these very arrays. SciPy's constructor copies a view that is under half its base."""
    from scipy.sparse import csr_array

    if columns.dtype != starts.dtype:
        columns, starts = columns.astype(np.int64), starts.astype(np.int64)
    block = csr_array((len(starts) - 1, d), dtype=values.dtype)
    block.data, block.indices, block.indptr = values, columns, starts
    vars(block).pop("_has_canonical_format", None)
    vars(block).pop("_has_sorted_indices", None)
    return block


def _csr_like(rows: Rows, values: np.ndarray, columns: np.ndarray, starts: np.ndarray) -> Rows:
    block = csr_of(values, columns, starts, rows.shape[1])
    if vars(rows).get("_has_canonical_format"):  # Asking would take a sweep, if it is not known.
        block.has_canonical_format = True
    return block
