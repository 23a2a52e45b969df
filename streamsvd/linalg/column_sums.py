"""Each column's weighted sum and sum of squares, in one sweep over dense or sparse rows."""

from typing import NamedTuple

import numpy as np

from streamsvd.jit import in_place, or_plain
from streamsvd.linalg.rows import Rows

# NumPy sums down the columns at full speed only if a row has about this many values.
LONG_ROW = 256


class ColumnSums(NamedTuple):
    """`has_repeats` says that a sparse row has some column twice, which makes `squares` wrong."""

    sums: np.ndarray
    squares: np.ndarray
    has_repeats: bool = False


def column_sums(rows: Rows, weights: np.ndarray | None) -> ColumnSums:
    """Return Σ wᵢaᵢⱼ and Σ wᵢaᵢⱼ² for each column j. Dense rows must be float64."""
    n, d = rows.shape
    if not isinstance(rows, np.ndarray):
        sums, squares = np.zeros((2, d))
        weights = np.zeros(0) if weights is None else weights
        last_rows = np.full(d, -1, np.int32)
        has_repeats = _add(rows.indptr, rows.indices, rows.data, weights, last_rows, sums, squares)
        return ColumnSums(sums, squares, has_repeats)
    if weights is not None:
        return ColumnSums(weights @ rows, weights @ np.square(rows))

    side_by_side = max(1, LONG_ROW // d)
    rest = rows[n - n % side_by_side :]
    long_rows = rows[: n - len(rest)].reshape(-1, side_by_side * d)
    sums = (np.ones(len(long_rows)) @ long_rows).reshape(-1, d).sum(axis=0)
    squares = np.einsum("ij,ij->j", long_rows, long_rows).reshape(-1, d).sum(axis=0)
    return ColumnSums(sums + rest.sum(axis=0), squares + np.square(rest).sum(axis=0))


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
