"""Apply a model's term weighting, mean and scale to rows, without making sparse rows dense."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg import checking
from streamsvd.linalg.products import cast_dense_rows, rows_times, split_into_pieces
from streamsvd.linalg.rows import (
    Rows,
    as_float64,
    divide_columns,
    sparsity_preserving_origin,
    squared_row_norms,
    subtract_origin,
    to_dense,
)
from streamsvd.runtime.threads import kernel_thread_pool

# A squared residual that is computed as ‖x‖² − ‖z‖² has under ten digits below this share of ‖x‖².
MIN_RESIDUAL_SHARE = 1e-6
# Explicit residuals are computed for about this many dense values at a time.
RESIDUAL_BLOCK_VALUES = 1 << 20
# With fewer non-zeros, SciPy's product is faster than loading the threaded sparse kernel.
MIN_KERNEL_NONZEROS = 1 << 21
# With fewer non-zeros per column, the kernel's copy of the vectors costs more than it saves.
MIN_KERNEL_NONZEROS_PER_COLUMN = 16


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """The map from an input row a to x = (weighting(a) − mean)/scale.

    `validate_and_weight` applies the term weighting. The other methods take the rows that it
    returns, and apply the mean and scale implicitly, so that sparse rows stay sparse.
    """

    mean: np.ndarray | None = None
    scale: np.ndarray | None = None
    weighting: Weighting = field(default_factory=Weighting)

    def validate_and_weight(self, rows: Rows, first_row: int = 0) -> Rows:
        """Validate a caller's values, and return them in float64 with the term weighting applied.

        An error message numbers the rows from `first_row`.
        """
        rows = as_float64(rows)
        if not checking.is_in_range(rows):
            checking.check_values(rows, first_row)
        return self.weighting.apply(rows, "The block")

    def standardised(self, rows: Rows) -> tuple[Rows, np.ndarray]:
        """Return `(shifted_rows, offset)`, such that x = shifted row − offset for each row.

        Dense rows are centred in full, so their offset is zero. Sparse rows are centred only in
        the columns that are mostly non-zero.
        """
        mean = np.zeros(rows.shape[1]) if self.mean is None else self.mean
        origin = sparsity_preserving_origin(rows, mean)
        shifted_rows = divide_columns(subtract_origin(rows, origin), self.scale)
        return shifted_rows, np.asarray(divide_columns(mean - origin, self.scale))

    def projector(self, vectors: np.ndarray) -> Callable[[Rows], np.ndarray]:
        """Return a function that maps rows to their scores x·vectorsᵀ, for vectors as rows."""
        # In column-major order, a sparse product needs no copy of the vectors.
        scaled_vectors = np.asfortranarray(divide_columns(vectors, self.scale))
        return partial(project_centred, vectors=scaled_vectors, mean=self.mean)

    def reconstructor(self, vectors: np.ndarray) -> Callable[[Rows, int], np.ndarray]:
        """Return a function that maps scores z to the rows z·vectors·scale + mean.

        Its second argument is the number of the first row, for an error message.
        """
        if self.scale is not None:
            # A constant column has an infinite scale, and is reconstructed as its mean.
            vectors = vectors * np.where(np.isinf(self.scale), 0.0, self.scale)
        return partial(_reconstruct, vectors, self.mean)

    def distances(self, rows: Rows, scores: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return each row's distance from the span of `vectors`: ‖x − z·vectors‖ for scores z.

        For sparse rows this is √(‖x‖² − ‖z‖²). Only the rows for which that subtraction would
        cancel are made dense, a few at a time, to compute their residuals explicitly.
        """
        n, d = rows.shape
        if isinstance(rows, np.ndarray):
            squares = np.zeros(n)
            explicit_rows = np.arange(n)
        else:
            shifted_rows, offset = self.standardised(rows)
            squared_norms = centred_squared_norms(shifted_rows, offset)
            squares = squared_norms - squared_row_norms(scores)
            cancels = squares < MIN_RESIDUAL_SHARE * (squared_norms + offset @ offset)
            explicit_rows = np.flatnonzero(cancels)

        step = max(1, RESIDUAL_BLOCK_VALUES // d)
        for start in range(0, len(explicit_rows), step):
            indices = explicit_rows[start : start + step]
            centred, _ = self.standardised(to_dense(rows[indices]))
            squares[indices] = squared_row_norms(centred - scores[indices] @ vectors)
        return np.asarray(np.sqrt(squares))


def centred_squared_norms(rows: Rows, offset: np.ndarray) -> np.ndarray:
    """Return ‖row − offset‖² for each row, without making sparse rows dense."""
    squares = squared_row_norms(rows) - 2 * (rows @ offset) + offset @ offset
    return np.asarray(np.maximum(squares, 0.0))


def project_centred(rows: Rows, vectors: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    """Return (rows − mean)·vectorsᵀ, without making sparse rows dense.

    A large mean is subtracted before the product, so that no digits are lost to cancellation.
    """
    if mean is None:
        return _multiply(rows, vectors.T)
    origin = sparsity_preserving_origin(rows, mean)
    scores = _multiply(subtract_origin(rows, origin), vectors.T)
    return np.asarray(scores - vectors @ (mean - origin))


def _reconstruct(
    vectors: np.ndarray, mean: np.ndarray | None, scores: Rows, first_row: int
) -> np.ndarray:
    checking.check_values(scores, first_row)
    rows = np.asarray(scores @ vectors)
    return rows if mean is None else rows + mean


def _multiply(rows: Rows, block: np.ndarray) -> np.ndarray:
    """Return rows·block, using the threaded kernel if the rows are sparse and large."""
    is_small = rows.size < max(MIN_KERNEL_NONZEROS, MIN_KERNEL_NONZEROS_PER_COLUMN * rows.shape[1])
    if isinstance(rows, np.ndarray) or is_small or not block.size:
        return np.asarray(rows @ block)
    with kernel_thread_pool():
        return rows_times(split_into_pieces(rows, None), block, cast_dense_rows)
