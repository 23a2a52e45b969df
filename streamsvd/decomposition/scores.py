"""Rows' coordinates along some vectors, and their distances from the vectors' span."""

import numpy as np

from streamsvd.linalg import rows as blocks

# A difference of squares keeps under ten digits once it is below this share of them.
CANCELLATION = 1e-6
DENSE_VALUES = 1 << 20


def scores_of(rows: blocks.Rows, vectors: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    """(rows − mean)·vectorsᵀ, without making sparse rows dense or cancelling a large mean."""
    if mean is None:
        return np.asarray(rows @ vectors.T)
    origin = blocks.mean_of_filled_columns(rows, mean)
    return np.asarray(blocks.shifted(rows, origin) @ vectors.T - vectors @ (mean - origin))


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
