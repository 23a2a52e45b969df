"""A rank-revealing QR factorisation that keeps small rows accurate beside huge ones.

Householder reflections with both row and column pivoting (Powell and Reid) perturb each row only
in proportion to its own size. So a row counts as explained once what is left of it is rounding
for that row, and a huge row cannot drown the directions that smaller rows span.

The kernels work on the transpose, in which each of the data's columns is contiguous.
"""

import numpy as np

from streamsvd.linalg.small import dot, squared_norms
from streamsvd.runtime.jit import compiled, cubic_cost, helper, looped_cost, or_plain, vectorised

# What is left of a row counts as rounding when it is below this share of the row.
RANK_TOLERANCE = 2e-13


@or_plain(cost=cubic_cost)
@compiled
def triangulate(
    rows: np.ndarray, slack: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F with FᵀF = rowsᵀrows and one row for each unit of rank, its pivots and its slack.

    `units` are the columns' typical sizes, as powers of two. A row's slack is the size of the data
    whose rounding it carries, over its own size: 1 for an input row, more for a row of a factor.
    """
    n, d = rows.shape
    columns = np.empty((d, n))
    for j in range(d):
        scale = 1 / units[j]
        for i in range(n):
            columns[j, i] = rows[i, j] * scale
    sizes, column_noise = _largest_entries(columns), squared_norms(columns)
    for i in range(n):
        sizes[i] *= slack[i]
    factor, pivots, new_slack = np.zeros((d, d)), np.empty(d, np.int64), np.empty(d)
    open_columns, rank = np.empty(d, np.int64), 0
    for j in range(d):
        open_columns[j], column_noise[j] = j, RANK_TOLERANCE * np.sqrt(column_noise[j])
    while rank < d:
        pivot = _widest_column(columns, open_columns[rank:])
        open_columns[rank], open_columns[rank + pivot] = (
            open_columns[rank + pivot],
            open_columns[rank],
        )
        pivots[rank] = open_columns[rank]
        if not dot(columns[pivots[rank]], columns[pivots[rank]]) > 0:
            break
        noise = np.sqrt(dot(sizes, sizes))
        _reflect(columns, open_columns[rank:], factor[rank], sizes)
        new_slack[rank] = max(1.0, noise / abs(factor[rank, pivots[rank]]))
        for j in range(d):
            factor[rank, j] *= units[j]
        rank += 1
        _clear_explained_rows(columns, open_columns[rank:], sizes, column_noise)
    return factor[:rank], pivots[:rank], new_slack[:rank]


@or_plain(cost=looped_cost)
@vectorised
def _largest_entries(columns: np.ndarray) -> np.ndarray:
    largest = np.zeros(columns.shape[1])
    for j in range(len(columns)):
        for i in range(len(largest)):
            largest[i] = max(largest[i], abs(columns[j, i]))
    return largest


@helper
def _widest_column(columns: np.ndarray, candidates: np.ndarray) -> int:
    best, widest = 0, -1.0
    for place, j in enumerate(candidates):
        width = dot(columns[j], columns[j])
        if width > widest:
            best, widest = place, width
    return best


@or_plain(cost=looped_cost)
@vectorised
def _reflect(
    columns: np.ndarray, open_columns: np.ndarray, factor_row: np.ndarray, sizes: np.ndarray
) -> None:
    """Gather the first open column into its largest row, and move that row to `factor_row`."""
    mirror = columns[open_columns[0]]
    top, largest = 0, 0.0
    for i in range(len(mirror)):
        if abs(mirror[i]) > largest:
            top, largest = i, abs(mirror[i])
    norm = np.copysign(np.sqrt(dot(mirror, mirror)), mirror[top])
    mirror[top] += norm
    factor_row[open_columns[0]] = -norm
    for j in open_columns[1:]:
        column = columns[j]
        amount = dot(mirror, column) / (norm * mirror[top])
        for i in range(len(column)):
            column[i] -= amount * mirror[i]
        factor_row[j], column[top] = column[top], 0.0
    sizes[top] = 0.0


@or_plain(cost=looped_cost)
@vectorised
def _clear_explained_rows(
    columns: np.ndarray, open_columns: np.ndarray, sizes: np.ndarray, column_noise: np.ndarray
) -> None:
    """Zero the rows in which every entry is rounding, both for its row and for its column."""
    live = np.zeros(len(sizes))
    for j in open_columns:
        column, ceiling, doubtful = columns[j], column_noise[j], 0
        for i in range(len(sizes)):
            live[i] += abs(column[i]) > min(RANK_TOLERANCE * sizes[i], ceiling)
            doubtful += (live[i] == 0) & (sizes[i] > 0)
        if doubtful == 0:
            return
    for i in range(len(sizes)):
        if live[i] == 0 and sizes[i] > 0:
            sizes[i] = 0.0
            for j in open_columns:
                columns[j, i] = 0.0
