"""Rows' coordinates along some vectors, and their distances from the vectors' span."""

import numpy as np

from streamsvd.linalg import rows as blocks
from streamsvd.linalg.products import in_type, pieces_of, rows_times
from streamsvd.threads import own_threads

# A difference of squares keeps under ten digits once it is below this share of them.
CANCELLATION = 1e-6
DENSE_VALUES = 1 << 20
# From this many non-zeros on, the threaded kernel repays its loading, and its copy of the vectors.
KERNEL_VALUES = 1 << 21
KERNEL_VALUES_A_COLUMN = 16


def scores_of(rows: blocks.Rows, vectors: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    """(rows − mean)·vectorsᵀ, without making sparse rows dense or cancelling a large mean."""
    if mean is None:
        return _times(rows, vectors.T)
    origin = blocks.mean_of_filled_columns(rows, mean)
    return np.asarray(_times(blocks.shifted(rows, origin), vectors.T) - vectors @ (mean - origin))


def _times(rows: blocks.Rows, block: np.ndarray) -> np.ndarray:
    is_small = rows.size < max(KERNEL_VALUES, KERNEL_VALUES_A_COLUMN * rows.shape[1])
    if isinstance(rows, np.ndarray) or is_small or not block.size:
        return np.asarray(rows @ block)
    with own_threads():
        return rows_times(pieces_of(rows, None), block, in_type)


def distances_from(
    rows: blocks.Rows,
    scores: np.ndarray,
    vectors: np.ndarray,
    mean: np.ndarray | None,
    scale: np.ndarray | None,
) -> np.ndarray:
    """‖x − Vᵀz‖ for each row x, less the mean and over the scale, with its scores z.

    Sparse rows take it from Pythagoras. Only those for which that would cancel are written out in
    full, a few at a time.
    """
    n, d = rows.shape
    mean = np.zeros(d) if mean is None else mean
    squares, doubtful = np.zeros(n), np.arange(n)
    if not isinstance(rows, np.ndarray):
        origin = blocks.mean_of_filled_columns(rows, mean)
        moved = blocks.divided(blocks.shifted(rows, origin), scale)
        offset = blocks.divided(mean - origin, scale)
        lengths = blocks.squared_lengths(moved) + offset @ offset
        squares = lengths - 2 * (moved @ offset) - blocks.squared_lengths(scores)
        doubtful = np.flatnonzero(squares < CANCELLATION * lengths)

    step = max(1, DENSE_VALUES // d)
    for first in range(0, len(doubtful), step):
        some = doubtful[first : first + step]
        centred = blocks.divided(blocks.dense(rows[some]) - mean, scale)
        squares[some] = blocks.squared_lengths(centred - scores[some] @ vectors)
    return np.asarray(np.sqrt(squares))
