"""The pool of a sparse stream: rows are held while their draw is below their ridge leverage."""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.keyed import KeyedPool
from streamsvd.coresets.ridge import Ridge, project
from streamsvd.coresets.weights.greedy import preferences
from streamsvd.coresets.weights.matching import match
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.accumulator import BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch
from streamsvd.linalg.checking import is_in_range
from streamsvd.linalg.rows import squared_lengths
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.hashing import random_units

# This many rows are projected at once: sparse ones, and dense ones.
SPARSE_SLICE, DENSE_SLICE = 1 << 15, 1 << 13


@dataclass(frozen=True)
class RidgePool(KeyedPool[Ridge]):
    """It holds enough rows for a coreset of `size`, whatever their order."""

    size: int
    hash_key: np.uint64
    plan = BlockPlan(1 << 23, 1 << 15, needs_moments=False)

    def added(self, block: PreparedBlock) -> "RidgePool":
        pool, batch = self, block.batch
        if not is_in_range(batch.rows):
            raise OutOfRange
        step = DENSE_SLICE if isinstance(batch.rows, np.ndarray) else SPARSE_SLICE
        for start in range(0, len(batch.ids), step):
            some = batch.span(start, start + step)
            if isinstance(some.rows, np.ndarray) or (lengths := np.diff(some.rows.indptr)).all():
                pool = pool._with_rows(some)
            else:
                pool = pool._with_rows(some.take(np.flatnonzero(lengths)))
                pool = pool._with_empty_rows(some, np.flatnonzero(lengths == 0))
        return pool

    def survivors(self, batch: Batch) -> np.ndarray:
        return self._kept(batch, self._projected(batch))

    def sampled(self, size: int) -> Batch:
        """Return a priority sample, which is the method "singleton"."""
        scores = squared_lengths(self._whitened(self.stored))
        draws = random_units(self.key, self.stored.ids)
        return self.stored.reweighted(priority_sample(scores, draws, size, self._limit))

    def matched(self, size: int) -> Batch:
        """Return the method "calibrated". Unlike a dense stream's calibration, it is not exact."""
        pool = self.stored
        chances = np.minimum(self._limit * squared_lengths(self._whitened(pool)), 1.0)
        # A row that the pool has several times stands for all its copies in the stream.
        distinct, groups = pool.copies()
        chances[np.bincount(groups)[groups] == 1] = 1.0
        weights = np.bincount(groups, pool.weights_or_ones / chances)
        pool = pool.take(distinct)._replace(weights=weights)

        nudges = (1 + 1e-3 * random_units(self.key, pool.ids)) * preferences(weights)
        spectrum = self.summary.whitened_spectrum
        return pool.reweighted(match(self._whitened(pool), spectrum, size, nudges))

    @property
    def _limit(self) -> float:
        """The draw/score above which rows are let go."""
        is_everyone = self.summary.nonzero_rows <= self.size
        return np.inf if is_everyone else self.expected_rows / self.summary.k

    def _with_rows(self, batch: Batch) -> "RidgePool":
        affine = self.summary.mean is not None
        with np.errstate(all="ignore"):
            projected = self._projected(batch)
            added = Ridge.of(projected, batch.weights_or_ones, self.summary.k, affine)
        if not np.isfinite(added.gram).all():
            raise OutOfRange
        pool = replace(self, summary=self.summary.merged(added), parts=self.held)
        return pool.holding(batch.take(pool._kept(batch, projected)))

    def _with_empty_rows(self, batch: Batch, empty: np.ndarray) -> "RidgePool":
        """Centred, an empty row counts. They are all alike, so one projection serves for all."""
        ridge, weights = self.summary, batch.weights_or_ones[empty]
        if ridge.mean is None:
            return self
        zero, count = np.zeros((1, len(ridge.gram))), int(np.count_nonzero(weights))
        ridge = ridge.merged(Ridge(0 * ridge.gram, ridge.k, count, zero[0], weights.sum()))
        pool = replace(self, summary=ridge)
        scores = weights * squared_lengths(ridge.whiten(zero, np.ones(1)))
        is_kept = random_units(self.key, batch.ids[empty]) / pool._limit < scores
        return pool.holding(batch.take(empty[is_kept]))

    def _kept(self, batch: Batch, projected: np.ndarray) -> np.ndarray:
        weights = batch.weights_or_ones
        bounds = self.summary.score_bounds(projected, weights)
        if self._limit == np.inf:
            return np.flatnonzero(bounds)
        least = random_units(self.key, batch.ids) / self._limit
        likely = np.flatnonzero(least <= bounds)
        scores = squared_lengths(self.summary.whiten(projected[likely], weights[likely]))
        return likely[least[likely] <= scores]

    def _whitened(self, batch: Batch) -> np.ndarray:
        return self.summary.whiten(self._projected(batch), batch.weights_or_ones)

    def _projected(self, batch: Batch) -> np.ndarray:
        return project(batch.rows, len(self.summary.gram), self.hash_key)
