"""A model's weighting, mean and scale, and how they apply to dense or sparse rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg import checking
from streamsvd.linalg import rows as blocks
from streamsvd.linalg.products import in_type, pieces_of, rows_times
from streamsvd.runtime.threads import own_threads

# A difference of squares keeps under ten digits once it is below this share of them.
CANCELLATION = 1e-6
DENSE_VALUES = 1 << 20
# From this many non-zeros on, the threaded kernel repays its loading, and its copy of the vectors.
KERNEL_VALUES = 1 << 21
KERNEL_VALUES_A_COLUMN = 16


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """Takes a row a to x = (weighting(a) − mean)/scale, without making a sparse one dense.

    `weighted` is the first step, and the other methods take rows that have been through it.
    """

    mean: np.ndarray | None = None
    scale: np.ndarray | None = None
    weighting: Weighting = field(default_factory=Weighting)

    def weighted(self, rows: blocks.Rows, first: int = 0) -> blocks.Rows:
        """Check a caller's values, and apply the weighting. Rows count from `first`."""
        rows = blocks.as_float(rows)
        if not checking.is_in_range(rows):
            checking.refuse_bad_values(rows, first)
        return self.weighting.apply(rows, "The block")

    def standardised(self, rows: blocks.Rows) -> tuple[blocks.Rows, np.ndarray]:
        """Return rows and an offset whose difference is x. For dense rows the offset is zero."""
        mean = np.zeros(rows.shape[1]) if self.mean is None else self.mean
        origin = blocks.mean_of_filled_columns(rows, mean)
        moved = blocks.divided(blocks.shifted(rows, origin), self.scale)
        return moved, blocks.divided(mean - origin, self.scale)

    def projector(self, vectors: np.ndarray) -> Callable[[blocks.Rows], np.ndarray]:
        """Return the function from rows to x·vectorsᵀ."""
        # In column order, a sparse product needs no copy of the vectors.
        axes = np.asfortranarray(blocks.divided(vectors, self.scale))
        return partial(scores_of, vectors=axes, mean=self.mean)

    def distances(self, rows: blocks.Rows, scores: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return ‖x − Vᵀz‖ for each row, given its scores z.

        Sparse rows take it from Pythagoras. Only those for which that would cancel are written out
        in full, a few at a time.
        """
        n, d = rows.shape
        squares, doubtful = np.zeros(n), np.arange(n)
        if not isinstance(rows, np.ndarray):
            moved, offset = self.standardised(rows)
            lengths = centred_lengths(moved, offset)
            squares = lengths - blocks.squared_lengths(scores)
            doubtful = np.flatnonzero(squares < CANCELLATION * (lengths + offset @ offset))

        step = max(1, DENSE_VALUES // d)
        for first in range(0, len(doubtful), step):
            some = doubtful[first : first + step]
            centred, _ = self.standardised(blocks.dense(rows[some]))
            squares[some] = blocks.squared_lengths(centred - scores[some] @ vectors)
        return np.asarray(np.sqrt(squares))


def centred_lengths(rows: blocks.Rows, offset: np.ndarray) -> np.ndarray:
    """Return ‖row − offset‖² for each row."""
    squares = blocks.squared_lengths(rows) - 2 * (rows @ offset) + offset @ offset
    return np.asarray(np.maximum(squares, 0.0))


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
