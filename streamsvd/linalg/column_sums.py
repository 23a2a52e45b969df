"""Each column's weighted sum and sum of squares, in one sweep over dense or sparse rows."""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.runtime.jit import in_place, or_plain

# Sums down the columns run at full speed only if a row has about this many values.
LONG_ROW = 256


class ColumnSums(NamedTuple):
    """`has_repeats` says that a sparse row has some column twice, which makes `squares` wrong."""

    sums: np.ndarray
    squares: np.ndarray
    has_repeats: bool = False


def column_sums(rows: Rows, weights: np.ndarray | None) -> ColumnSums:
    """Return Σ wᵢaᵢⱼ and Σ wᵢaᵢⱼ² for each column j. Dense rows must be contiguous floats."""
    (n, d), weights = rows.shape, np.zeros(0) if weights is None else weights
    sums, squares = np.zeros((2, d))
    if not isinstance(rows, np.ndarray):
        last_rows = np.full(d, -1, np.int32)
        has_repeats = _add(rows.indptr, rows.indices, rows.data, weights, last_rows, sums, squares)
        return ColumnSums(sums, squares, has_repeats)

    side_by_side = 1 if len(weights) else max(1, LONG_ROW // d)
    if side_by_side == 1 or n < LONG_ROW:
        _add_dense(rows, weights, sums, squares)
        return ColumnSums(sums, squares)
    rest = rows[n - n % side_by_side :].astype(np.float64)
    long_sums = np.zeros((2, side_by_side * d))
    _add_dense(rows[: n - len(rest)].reshape(-1, side_by_side * d), weights, *long_sums)
    sums, squares = long_sums.reshape(2, -1, d).sum(axis=1)
    return ColumnSums(sums + rest.sum(axis=0), squares + np.square(rest).sum(axis=0))


def _add_dense_plainly(
    rows: np.ndarray, weights: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    rows = np.asarray(rows, np.float64)
    sums += (weights if len(weights) else np.ones(len(rows))) @ rows
    squares += weights @ np.square(rows) if len(weights) else np.einsum("ij,ij->j", rows, rows)


@or_plain(_add_dense_plainly, lambda rows, *rest: 0.3 * rows.size)
@in_place
def _add_dense(
    rows: np.ndarray, weights: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Take four rows at a time, since what costs is loading and storing the sums."""
    n, is_weighted = len(rows), len(weights) > 0
    for i in range(0, n, 4):
        # Past the end, the last row stands in with a weight of zero.
        second, third, fourth = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        p = weights[i] if is_weighted else 1.0
        q = (weights[second] if is_weighted else 1.0) * (i + 1 < n)
        r = (weights[third] if is_weighted else 1.0) * (i + 2 < n)
        s = (weights[fourth] if is_weighted else 1.0) * (i + 3 < n)
        for j in range(len(sums)):
            a, b = np.float64(rows[i, j]), np.float64(rows[second, j])
            c, d = np.float64(rows[third, j]), np.float64(rows[fourth, j])
            sums[j] += (p * a + q * b) + (r * c + s * d)
            squares[j] += (p * a * a + q * b * b) + (r * c * c + s * d * d)


def _add_plainly(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_rows: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> bool:
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    weighted = values * (weights[rows] if len(weights) else np.float64(1))
    sums += np.bincount(columns, weighted, len(sums))
    squares += np.bincount(columns, weighted * values, len(sums))
    return bool((np.diff(np.sort(rows * len(sums) + columns)) == 0).any())


@or_plain(_add_plainly, lambda starts, *rest: 30.0 * starts[-1])
@in_place
def _add(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_rows: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> bool:
    """Add CSR rows to the sums, and return whether any row has a column twice."""
    has_repeats = False
    for i in range(len(starts) - 1):
        weight = weights[i] if len(weights) else 1.0
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            column, value = np.uint64(columns[entry]), np.float64(values[entry])
            has_repeats |= last_rows[column] == i
            last_rows[column] = i
            sums[column] += weight * value
            squares[column] += weight * value * value
    return has_repeats
