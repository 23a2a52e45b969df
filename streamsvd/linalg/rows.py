"""Operations on a block of rows that work alike for a dense array and a CSR matrix.

Code that goes through these functions does not need to know which of the two it has. None of them
modifies its arguments, but a result may be the argument itself, or share memory with it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, overload, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.sparse import csr_array, sparray, spmatrix

    # A validated block of rows.
    Rows: TypeAlias = np.ndarray | csr_array
    # What a caller may pass as rows: anything that converts to an array, such as a data frame or a
    # nested list, or any SciPy sparse matrix.
    RowsLike: TypeAlias = ArrayLike | sparray | spmatrix
else:
    # SciPy is slow to import, and dense rows do not need it. So at run time the two aliases are
    # protocols that accept anything, which `help` and `typing.get_type_hints` can show.

    @runtime_checkable
    class Rows(Protocol):
        """A two-dimensional NumPy array, or a SciPy `csr_array`."""

    @runtime_checkable
    class RowsLike(Protocol):
        """Anything that converts to a NumPy array, or any SciPy sparse matrix."""


# Marks a function that returns dense rows for dense rows, and CSR for CSR.
SameRows = TypeVar("SameRows", np.ndarray, "csr_array", Rows)

# Dropping unused columns costs a copy of the indices, so it is done only if at most this fraction
# of the columns would remain.
MAX_KEPT_COLUMN_SHARE = 0.7


def as_float64(rows: SameRows) -> SameRows:
    """Return the rows in float64, as a C-contiguous array or as canonical CSR.

    Canonical CSR has sorted indices and no duplicate entries. The rows are copied only if they are
    not in this form already.
    """
    if isinstance(rows, np.ndarray):
        return np.ascontiguousarray(rows, np.float64)
    if not rows.has_canonical_format:
        arrays = (rows.data.astype(np.float64), rows.indices.copy(), rows.indptr.copy())
        canonical = wrap_csr(*arrays, rows.shape[1])
        canonical.sum_duplicates()
        return canonical
    return rows if rows.dtype == np.float64 else with_values(rows, rows.data.astype(np.float64))


def with_float_values(rows: SameRows) -> SameRows:
    """Convert CSR rows to float64 unless they are float32 or float64. Dense rows are unchanged."""
    if isinstance(rows, np.ndarray) or rows.dtype in (np.float32, np.float64):
        return rows
    return with_values(rows, rows.data.astype(np.float64))


def with_values(rows: "csr_array", values: np.ndarray) -> "csr_array":
    """Return a CSR matrix with the sparsity pattern of `rows`, and `values` as its entries."""
    return _csr_like(rows, values, rows.indices, rows.indptr)


def slice_rows(rows: SameRows, start: int, stop: int | None) -> SameRows:
    """Return `rows[start:stop]` as a view. SciPy's own slicing would copy the entries."""
    if isinstance(rows, np.ndarray):
        return rows[start:stop]
    start, stop, _ = slice(start, stop).indices(rows.shape[0])
    indptr = rows.indptr[start : max(start, stop) + 1]
    entries = slice(indptr[0], indptr[-1])
    return _csr_like(rows, rows.data[entries], rows.indices[entries], indptr - indptr[0])


def value_array(rows: Rows) -> np.ndarray:
    """Return the stored values: a dense array itself, or the `data` array of a CSR matrix."""
    return rows if isinstance(rows, np.ndarray) else rows.data


def to_dense(rows: Rows) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


@overload
def stack_rows(blocks: Sequence[np.ndarray]) -> np.ndarray: ...
@overload
def stack_rows(blocks: Sequence["csr_array"]) -> "csr_array": ...
@overload
def stack_rows(blocks: Sequence[Rows]) -> Rows: ...
def stack_rows(blocks: Sequence[Rows]) -> Rows:
    """Stack blocks of rows vertically. The result is CSR if any of the blocks is."""
    if len(blocks) == 1:
        return blocks[0]
    dense_blocks = [block for block in blocks if isinstance(block, np.ndarray)]
    if len(dense_blocks) == len(blocks):
        return np.concatenate(dense_blocks)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def scale_each_row(rows: SameRows, factors: np.ndarray) -> SameRows:
    """Return the rows with row i multiplied by `factors[i]`."""
    if isinstance(rows, np.ndarray):
        return rows * factors[:, None]
    return with_values(rows, rows.data * np.repeat(factors, np.diff(rows.indptr)))


def squared_row_norms(rows: Rows) -> np.ndarray:
    """Return the squared Euclidean norm of each row. CSR rows must have no duplicate entries."""
    if isinstance(rows, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", rows, rows))
    squares = np.zeros(rows.shape[0])
    nonempty = np.flatnonzero(np.diff(rows.indptr))
    squares[nonempty] = np.add.reduceat(np.square(rows.data), rows.indptr[nonempty])
    return squares


def subtract_origin(rows: SameRows, origin: np.ndarray) -> SameRows:
    """Subtract `origin` from each row. CSR rows gain entries only where the origin is non-zero."""
    if not origin.any():
        return rows
    if isinstance(rows, np.ndarray):
        return rows - origin
    from scipy.sparse import csr_array

    return rows - csr_array(np.ones((rows.shape[0], 1))) @ csr_array(origin[None, :])


def sparsity_preserving_origin(rows: Rows, mean: np.ndarray) -> np.ndarray:
    """Return the part of `mean` that can be subtracted from the rows without making them dense.

    For dense rows that is all of it. For CSR rows it is zero except in the columns where more than
    half of the rows have an entry. Only such a column can have a mean that is much larger than its
    standard deviation, so the part that is left out causes little cancellation.
    """
    if isinstance(rows, np.ndarray):
        return mean
    entries_per_column = np.bincount(rows.indices, minlength=len(mean))
    return np.where(2 * entries_per_column > rows.shape[0], mean, 0.0)


def divide_columns(rows: SameRows, scale: np.ndarray | None) -> SameRows:
    """Return the rows with column j divided by `scale[j]`, or unchanged if `scale` is None."""
    if scale is None:
        return rows
    if isinstance(rows, np.ndarray):
        return rows / scale
    return with_values(rows, rows.data / scale[rows.indices])


def columns_worth_keeping(used: np.ndarray, min_count: int) -> np.ndarray | None:
    """Return the sorted indices of the columns to keep, or None if too few would be dropped.

    `used` is a boolean mask of the columns that have entries. If there are fewer than `min_count`,
    the first unused columns make up the number.
    """
    used_count = int(np.count_nonzero(used))
    if max(used_count, min_count) > MAX_KEPT_COLUMN_SHARE * len(used):
        return None
    if used_count < min_count:
        used = used | (np.cumsum(~used) <= min_count - used_count)
    return np.flatnonzero(used)


def select_columns(rows: SameRows, columns: np.ndarray | None) -> SameRows:
    """Return `rows[:, columns]`, or all the columns if `columns` is None.

    `columns` must be sorted, and must include every column in which CSR rows have an entry. The
    entries are then only renumbered, and their values are not copied.
    """
    if columns is None:
        return rows
    if isinstance(rows, np.ndarray):
        return rows[:, columns]
    new_index = np.zeros(rows.shape[1], rows.indices.dtype)
    new_index[columns] = np.arange(len(columns))
    return wrap_csr(rows.data, new_index.take(rows.indices), rows.indptr, len(columns))


def wrap_csr(values: np.ndarray, indices: np.ndarray, indptr: np.ndarray, d: int) -> "csr_array":
    """Wrap three CSR arrays as a matrix of d columns, without validating them.

    SciPy's constructor would copy any view that covers less than half of its base array. Here the
    only copy is of `indices` and `indptr`, if their types differ.
    """
    from scipy.sparse import csr_array

    if indices.dtype != indptr.dtype:
        indices, indptr = indices.astype(np.int64), indptr.astype(np.int64)
    matrix = csr_array((len(indptr) - 1, d), dtype=values.dtype)
    matrix.data, matrix.indices, matrix.indptr = values, indices, indptr
    # The flags that SciPy has cached describe the empty matrix, and not these arrays.
    vars(matrix).pop("_has_canonical_format", None)
    vars(matrix).pop("_has_sorted_indices", None)
    return matrix


def _csr_like(
    rows: "csr_array", values: np.ndarray, indices: np.ndarray, indptr: np.ndarray
) -> "csr_array":
    """Wrap CSR arrays derived from `rows`, and mark them canonical if `rows` is known to be."""
    matrix = wrap_csr(values, indices, indptr, rows.shape[1])
    # Read the cached flag, since the property would scan the indices if the flag is not set.
    if vars(rows).get("_has_canonical_format"):
        matrix.has_canonical_format = True
    return matrix
