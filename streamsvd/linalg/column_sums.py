"""Each column's weighted sum and sum of squares, in one pass over dense or sparse rows.

The kernels add to `sums` and `squares` in place, and take an empty `weights` to mean no weights.
"""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.runtime.jit import non_allocating, uncompiled_if_small

# The dense kernel is vectorised along a row, and reaches full speed at about this many columns.
FULL_SPEED_WIDTH = 256


class ColumnSums(NamedTuple):
    """The weighted sum and the weighted sum of squares of each column, in float64."""

    sums: np.ndarray
    squares: np.ndarray
    # Whether a sparse row has two entries in the same column. If so, `squares` is wrong.
    has_repeats: bool = False


def column_sums(rows: Rows, weights: np.ndarray | None) -> ColumnSums:
    """Return Σ wᵢaᵢⱼ and Σ wᵢaᵢⱼ² for each column j. Dense rows must be contiguous floats."""
    n, d = rows.shape
    if weights is None:
        weights = np.zeros(0)
    sums, squares = np.zeros((2, d))
    if not isinstance(rows, np.ndarray):
        last_row_seen = np.full(d, -1, np.int32)
        has_repeats = _add_sparse(
            rows.indptr, rows.indices, rows.data, weights, last_row_seen, sums, squares
        )
        return ColumnSums(sums, squares, has_repeats)

    group_size = 1 if len(weights) else max(1, FULL_SPEED_WIDTH // d)
    if group_size == 1 or n < FULL_SPEED_WIDTH:
        _add_dense(rows, weights, sums, squares)
        return ColumnSums(sums, squares)

    # Narrow, unweighted rows are summed faster if each group of them is viewed as one long row.
    leftover = rows[n - n % group_size :].astype(np.float64)
    long_rows = rows[: n - len(leftover)].reshape(-1, group_size * d)
    long_sums = np.zeros((2, group_size * d))
    _add_dense(long_rows, weights, *long_sums)
    sums, squares = long_sums.reshape(2, -1, d).sum(axis=1)
    return ColumnSums(sums + leftover.sum(axis=0), squares + np.square(leftover).sum(axis=0))


def uncompiled_column_sums(rows: np.ndarray) -> ColumnSums:
    """Return the sums of unweighted dense rows by NumPy, which needs no kernel to be loaded."""
    sums, squares = np.zeros((2, rows.shape[1]))
    _add_dense_numpy(rows, np.zeros(0), sums, squares)
    return ColumnSums(sums, squares)


def _add_dense_numpy(
    rows: np.ndarray, weights: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    rows = np.asarray(rows, np.float64)
    if len(weights):
        sums += weights @ rows
        squares += weights @ np.square(rows)
    else:
        sums += np.ones(len(rows)) @ rows
        squares += np.einsum("ij,ij->j", rows, rows)


@uncompiled_if_small(_add_dense_numpy, cost=lambda rows, *rest: 0.3 * rows.size)
@non_allocating
def _add_dense(
    rows: np.ndarray, weights: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Add dense rows to the sums, four at a time, since loading and storing the sums dominates."""
    n, is_weighted = len(rows), len(weights) > 0
    for i in range(0, n, 4):
        # Past the end, the last row is repeated, and the comparison makes its weight zero.
        second, third, fourth = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        w0 = weights[i] if is_weighted else 1.0
        w1 = (weights[second] if is_weighted else 1.0) * (i + 1 < n)
        w2 = (weights[third] if is_weighted else 1.0) * (i + 2 < n)
        w3 = (weights[fourth] if is_weighted else 1.0) * (i + 3 < n)
        for j in range(len(sums)):
            a0, a1 = np.float64(rows[i, j]), np.float64(rows[second, j])
            a2, a3 = np.float64(rows[third, j]), np.float64(rows[fourth, j])
            sums[j] += (w0 * a0 + w1 * a1) + (w2 * a2 + w3 * a3)
            squares[j] += (w0 * a0 * a0 + w1 * a1 * a1) + (w2 * a2 * a2 + w3 * a3 * a3)


def _add_sparse_numpy(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_row_seen: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> bool:
    d = len(sums)
    row_of_entry = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    weighted = values * (weights[row_of_entry] if len(weights) else np.float64(1))
    sums += np.bincount(indices, weighted, d)
    squares += np.bincount(indices, weighted * values, d)
    flat_positions = np.sort(row_of_entry * d + indices)
    return bool((np.diff(flat_positions) == 0).any())


@uncompiled_if_small(_add_sparse_numpy, cost=lambda indptr, *rest: 30.0 * indptr[-1])
@non_allocating
def _add_sparse(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_row_seen: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> bool:
    """Add CSR rows to the sums, and return whether any row has two entries in the same column.

    `last_row_seen` is workspace with one element per column, and must be filled with -1.
    """
    has_repeats = False
    for i in range(len(indptr) - 1):
        weight = weights[i] if len(weights) else 1.0
        # Unsigned indices spare Numba its test for negative ones.
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            column, value = np.uint64(indices[entry]), np.float64(values[entry])
            has_repeats |= last_row_seen[column] == i
            last_row_seen[column] = i
            sums[column] += weight * value
            squares[column] += weight * value * value
    return has_repeats
