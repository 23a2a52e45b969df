"""Ridge leverage score sampling on a stream of sparse or wide rows.

The pool of candidate rows retains a row while its random draw is below a multiple of its ridge
leverage score. The singleton and calibrated methods of `SparseCoreset` select from this pool.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.leverage_pool import LeveragePool
from streamsvd.coresets.ridge import ProjectedGram, project_by_hashing
from streamsvd.coresets.weights.greedy import low_weight_discounts
from streamsvd.coresets.weights.matching import fit_matching_weights
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.accumulator import BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch
from streamsvd.linalg.checking import is_in_range
from streamsvd.linalg.rows import squared_row_norms
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.hashing import random_uniforms

# The number of sparse rows that are projected at a time, which bounds the projection's memory.
SPARSE_SLICE_ROWS = 1 << 15
# The number of dense rows that are projected at a time.
DENSE_SLICE_ROWS = 1 << 13
# A long update is split into blocks of about this many stored values.
RIDGE_BLOCK_VALUES = 1 << 23
# Small updates are buffered up to this many stored values.
RIDGE_BUFFER_VALUES = 1 << 15


@dataclass(frozen=True)
class RidgePool(LeveragePool[ProjectedGram]):
    """A sample by ridge leverage, large enough for a coreset of `size` rows in any row order."""

    size: int
    projection_key: np.uint64  # seeds the feature hashing
    plan = BlockPlan(RIDGE_BLOCK_VALUES, RIDGE_BUFFER_VALUES, needs_moments=False)

    def added(self, block: PreparedBlock) -> "RidgePool":
        """Add a block a slice at a time. Sparse rows with no entries skip the projection."""
        batch = block.batch
        if not is_in_range(batch.rows):
            raise OutOfRange
        pool = self
        step = DENSE_SLICE_ROWS if isinstance(batch.rows, np.ndarray) else SPARSE_SLICE_ROWS
        for start in range(0, len(batch.ids), step):
            part = batch.span(start, start + step)
            entry_counts = None if isinstance(part.rows, np.ndarray) else np.diff(part.rows.indptr)
            if entry_counts is None or entry_counts.all():
                pool = pool._with_rows(part)
            else:
                pool = pool._with_rows(part.take(np.flatnonzero(entry_counts)))
                pool = pool._with_empty_rows(part, np.flatnonzero(entry_counts == 0))
        return pool

    def indices_to_retain(self, batch: Batch) -> np.ndarray:
        return self._passing_indices(batch, self._projected(batch))

    def sampled(self, size: int) -> Batch:
        """Return a priority sample of at most `size` weighted rows: the singleton method."""
        pool = self.retained_rows
        scores = squared_row_norms(self._whitened(pool))
        draws = random_uniforms(self.draw_key, pool.ids)
        return pool.reweighted(priority_sample(scores, draws, size, self._max_ratio))

    def calibrated(self, size: int) -> Batch:
        """Return at most `size` rows, weighted to match the projection's Gram matrix.

        This is the calibrated method. Unlike the calibration of a dense stream, it is not exact.
        """
        pool = self.retained_rows
        # A row that occurs several times in the pool represents all its duplicates in the stream.
        # Their total weight is estimated by dividing by the probability of being retained. A row
        # that occurs once keeps its own weight.
        probabilities = np.minimum(self._max_ratio * squared_row_norms(self._whitened(pool)), 1.0)
        distinct, groups = pool.group_duplicates()
        is_unique = np.bincount(groups)[groups] == 1
        probabilities[is_unique] = 1.0
        weights = np.bincount(groups, pool.weights_or_ones / probabilities)
        pool = pool.take(distinct)._replace(weights=weights)

        tie_breakers = 1 + 1e-3 * random_uniforms(self.draw_key, pool.ids)
        preferences = tie_breakers * low_weight_discounts(weights)
        spectrum = self.statistics.whitened_spectrum
        factors = fit_matching_weights(self._whitened(pool), spectrum, size, preferences)
        return pool.reweighted(factors)

    @property
    def _max_ratio(self) -> float:
        """The largest draw/score to retain. It is infinite until there are over `size` rows."""
        if self.statistics.nonzero_rows <= self.size:
            return np.inf
        return self.expected_rows / self.statistics.k

    def _with_rows(self, batch: Batch) -> "RidgePool":
        """Add rows to the Gram matrix, and those that pass the sampling test to the pool."""
        affine = self.statistics.mean is not None
        with np.errstate(all="ignore"):
            projected = self._projected(batch)
            added = ProjectedGram.from_rows(
                projected, batch.weights_or_ones, self.statistics.k, affine
            )
        if not np.isfinite(added.gram).all():
            raise OutOfRange
        pool = replace(
            self, statistics=self.statistics.merged(added), batches=self.batches_in_memory
        )
        return pool.with_candidates(batch.take(pool._passing_indices(batch, projected)))

    def _with_empty_rows(self, batch: Batch, empty: np.ndarray) -> "RidgePool":
        """Add the batch's rows at the indices `empty`, which have no entries.

        Such rows matter only to an affine stream, where centring makes them non-zero. They are all
        equal, so one row is whitened on behalf of all.
        """
        statistics = self.statistics
        if statistics.mean is None:
            return self
        weights = batch.weights_or_ones[empty]
        count = int(np.count_nonzero(weights))
        zero_row = np.zeros((1, len(statistics.gram)))
        zero_gram = np.zeros_like(statistics.gram)
        added = ProjectedGram(zero_gram, statistics.k, count, zero_row[0], weights.sum())
        pool = replace(self, statistics=statistics.merged(added))

        scores = weights * squared_row_norms(pool.statistics.whiten(zero_row, np.ones(1)))
        min_scores = random_uniforms(self.draw_key, batch.ids[empty]) / pool._max_ratio
        return pool.with_candidates(batch.take(empty[min_scores < scores]))

    def _passing_indices(self, batch: Batch, projected: np.ndarray) -> np.ndarray:
        """Return the indices of the rows whose draw/score is at most `_max_ratio`.

        Exact scores are computed only for the rows that pass on a cheap upper bound.
        """
        weights = batch.weights_or_ones
        bounds = self.statistics.score_bounds(projected, weights)
        if self._max_ratio == np.inf:
            return np.flatnonzero(bounds)
        min_scores = random_uniforms(self.draw_key, batch.ids) / self._max_ratio
        candidates = np.flatnonzero(min_scores <= bounds)
        scores = squared_row_norms(
            self.statistics.whiten(projected[candidates], weights[candidates])
        )
        return candidates[min_scores[candidates] <= scores]

    def _whitened(self, batch: Batch) -> np.ndarray:
        """Return one vector for each row, whose squared norm is the row's ridge leverage score."""
        return self.statistics.whiten(self._projected(batch), batch.weights_or_ones)

    def _projected(self, batch: Batch) -> np.ndarray:
        return project_by_hashing(batch.rows, len(self.statistics.gram), self.projection_key)
