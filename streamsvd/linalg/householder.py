"""A rank-revealing Householder QR factorisation that is accurate for rows of very unequal size.

With both row and column pivoting (Powell and Reid, 1969), the reflections perturb each row only in
proportion to its own size. A row is therefore treated as linearly dependent only when its residual
is at the level of its own rounding error, and a huge row cannot hide the directions that smaller
rows span.

The kernels work on the transpose, `columns`, in which each column of the data is contiguous. The
active columns are those that have not yet been chosen as pivots.
"""

import numpy as np

from streamsvd.linalg.small_dense import dot, squared_norms
from streamsvd.runtime.jit import (
    compiled,
    compiled_helper,
    cubic_cost,
    python_loop_cost,
    uncompiled_if_small,
    vectorised,
)

# A residual counts as rounding error if it is below this fraction of its row's and column's size.
RANK_TOLERANCE = 2e-13


@uncompiled_if_small(cost=cubic_cost)
@compiled
def pivoted_qr(
    rows: np.ndarray, slack: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the R factor F of a pivoted QR of the rows, its pivot columns, and its rows' slack.

    F has shape (rank, d), FᵀF = rowsᵀ·rows, and `F[:, pivots]` is upper triangular. `units` holds
    the typical magnitude of each column, as a power of two, and the work is done in those units.

    The *slack* of a row is the growth factor of its rounding error: the size of the rows that it
    was computed from, divided by its own size. It is 1 for a row of input, and can be more for a
    row of an earlier factor.
    """
    n, d = rows.shape
    columns = np.empty((d, n))
    for j in range(d):
        scale = 1 / units[j]
        for i in range(n):
            columns[j, i] = rows[i, j] * scale

    # A row's rounding error is proportional to its size. The size is 0 once the row is eliminated.
    row_sizes = _row_maxima(columns)
    for i in range(n):
        row_sizes[i] *= slack[i]
    column_tolerances = squared_norms(columns)
    order = np.empty(d, np.int64)  # The pivots come first, and `order[rank:]` are still active.
    for j in range(d):
        order[j] = j
        column_tolerances[j] = RANK_TOLERANCE * np.sqrt(column_tolerances[j])

    factor, pivots, factor_slack = np.zeros((d, d)), np.empty(d, np.int64), np.empty(d)
    rank = 0
    while rank < d:
        best = rank + _largest_column(columns, order[rank:])
        order[rank], order[best] = order[best], order[rank]
        pivots[rank] = order[rank]
        if not dot(columns[pivots[rank]], columns[pivots[rank]]) > 0:
            break
        remaining_size = np.sqrt(dot(row_sizes, row_sizes))
        _reflect(columns, order[rank:], factor[rank], row_sizes)
        factor_slack[rank] = max(1.0, remaining_size / abs(factor[rank, pivots[rank]]))
        for j in range(d):
            factor[rank, j] *= units[j]
        rank += 1
        _clear_dependent_rows(columns, order[rank:], row_sizes, column_tolerances)
    return factor[:rank], pivots[:rank], factor_slack[:rank]


@uncompiled_if_small(cost=python_loop_cost)
@vectorised
def _row_maxima(columns: np.ndarray) -> np.ndarray:
    """Return the largest absolute value in each row of the data."""
    largest = np.zeros(columns.shape[1])
    for j in range(len(columns)):
        for i in range(len(largest)):
            largest[i] = max(largest[i], abs(columns[j, i]))
    return largest


@compiled_helper
def _largest_column(columns: np.ndarray, candidates: np.ndarray) -> int:
    """Return the index in `candidates` of the column with the largest norm."""
    best, largest = 0, -1.0
    for index, j in enumerate(candidates):
        squared_norm = dot(columns[j], columns[j])
        if squared_norm > largest:
            best, largest = index, squared_norm
    return best


@uncompiled_if_small(cost=python_loop_cost)
@vectorised
def _reflect(
    columns: np.ndarray, active: np.ndarray, factor_row: np.ndarray, row_sizes: np.ndarray
) -> None:
    """Apply the Householder reflection that zeroes column `active[0]` but for its largest entry.

    The row of that entry is the pivot row. It is moved out of `columns` and into `factor_row`.
    The pivot column is overwritten with the Householder vector.
    """
    reflector = columns[active[0]]
    pivot_row, largest = 0, 0.0
    for i in range(len(reflector)):
        if abs(reflector[i]) > largest:
            pivot_row, largest = i, abs(reflector[i])
    norm = np.copysign(np.sqrt(dot(reflector, reflector)), reflector[pivot_row])
    reflector[pivot_row] += norm
    factor_row[active[0]] = -norm
    for j in active[1:]:
        column = columns[j]
        coefficient = dot(reflector, column) / (norm * reflector[pivot_row])
        for i in range(len(column)):
            column[i] -= coefficient * reflector[i]
        factor_row[j] = column[pivot_row]
        column[pivot_row] = 0.0
    row_sizes[pivot_row] = 0.0


@uncompiled_if_small(cost=python_loop_cost)
@vectorised
def _clear_dependent_rows(
    columns: np.ndarray, active: np.ndarray, row_sizes: np.ndarray, column_tolerances: np.ndarray
) -> None:
    """Zero each row whose active entries are all within the tolerance of both row and column."""
    # The number of entries above the tolerance that have been found in each row.
    significant = np.zeros(len(row_sizes))
    for j in active:
        column, column_tolerance = columns[j], column_tolerances[j]
        undecided_rows = 0
        for i in range(len(row_sizes)):  # Comparisons are added up, so the loop has no branch.
            significant[i] += abs(column[i]) > min(RANK_TOLERANCE * row_sizes[i], column_tolerance)
            undecided_rows += (significant[i] == 0) & (row_sizes[i] > 0)
        if undecided_rows == 0:
            return
    for i in range(len(row_sizes)):
        if significant[i] == 0 and row_sizes[i] > 0:
            row_sizes[i] = 0.0
            for j in active:
                columns[j, i] = 0.0
