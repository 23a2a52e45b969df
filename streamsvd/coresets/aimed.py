"""An aimed coreset: once the SVD is known, a few rows whose own SVD is nearly the same."""

from functools import partial
from typing import NamedTuple

import numpy as np

from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.weights.aiming import aim
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.model import Model
from streamsvd.hashing import random_units, seed_key
from streamsvd.linalg.rows import as_float, squared_lengths
from streamsvd.summary import Block, Pass

# The pool is this many times the size, within bounds on its rows, its values and the fit's memory.
POOL_FACTOR, LEAST_POOL, POOL_VALUES, FIT_VALUES = 60, 8000, 1 << 23, 1 << 25
# Aiming takes size³ time. Past this size the rows are sampled.
LARGEST_AIMED = 4000
# Each row has this share of the mean score added, so that any row may be drawn.
LEAST_SCORE = 1e-3


class _Drawn(NamedTuple):
    batch: Batch
    scores: np.ndarray
    draws: np.ndarray

    def take(self, positions: np.ndarray) -> "_Drawn":
        return _Drawn(self.batch.take(positions), self.scores[positions], self.draws[positions])


class Pool:
    """A priority sample of rows, by their weight and their leverage in a model's components."""

    def __init__(self, model: Model, capacity: int, seed: int) -> None:
        live = model.values > 0
        self._whiten = model.preprocessor.projector(model.vectors[live] / model.values[live, None])
        self._is_centred, self._capacity, self._key = (
            model.mean is not None,
            capacity,
            seed_key(seed),
        )
        self._least = LEAST_SCORE * len(model.values) / model.weight
        self._parts: list[_Drawn] = []
        self._limit = np.inf  # No row with a larger draw/score can be in the sample.

    def add(self, block: Block) -> None:
        rows = as_float(block.rows)
        scores = squared_lengths(self._whiten(rows))
        scores += self._least * (self._is_centred or squared_lengths(rows) > 0)
        scores *= 1.0 if block.weights is None else block.weights
        batch = Batch(block.ids, rows, block.weights)
        self._take(_Drawn(batch, scores, random_units(self._key, block.ids)))

    def merge(self, other: "Pool") -> None:
        for part in other._parts:
            self._take(part)

    def compact(self) -> None:
        self._parts = [self.drawn()] if self._parts else []

    def drawn(self) -> _Drawn:
        """In order of id."""
        batches, scores, draws = zip(*self._parts, strict=True)
        everything = _Drawn(joined(list(batches)), np.concatenate(scores), np.concatenate(draws))
        best = self._best(everything)
        return everything.take(best[np.argsort(everything.batch.ids[best])])

    def _take(self, part: _Drawn) -> None:
        self._parts.append(part.take(self._best(part)))
        if sum(len(each.scores) for each in self._parts) > 2 * self._capacity:
            self.compact()

    def _best(self, part: _Drawn) -> np.ndarray:
        with np.errstate(divide="ignore"):
            ratios = part.draws / part.scores
        if len(ratios) >= self._capacity:
            cut = np.partition(ratios, self._capacity - 1)[self._capacity - 1]
            self._limit = min(self._limit, cut)
        return np.flatnonzero((ratios <= self._limit) & (part.scores > 0))


class Captured:
    """‖AVᵀ‖²: the variance that some orthonormal vectors keep."""

    def __init__(self, model: Model, vectors: np.ndarray) -> None:
        self._project = model.preprocessor.projector(vectors)
        self.variance = 0.0

    def add(self, block: Block) -> None:
        kept = squared_lengths(self._project(as_float(block.rows)))
        self.variance += float(kept.sum() if block.weights is None else kept @ block.weights)

    def merge(self, other: "Captured") -> None:
        self.variance += other.variance

    def compact(self) -> None:
        del self._project


def aimed_coreset(make_pass: Pass, model: Model, sparse: bool, size: int, seed: int) -> Coreset:
    """At most `size` rows, for the model of the same rows. It takes one pass."""
    capacity = pool_capacity(size, POOL_FACTOR, None if sparse else model.vectors.shape[1])
    pool = make_pass(partial(Pool, model, capacity, seed)).drawn()
    if len(pool.scores) <= size or size > LARGEST_AIMED:
        weights = priority_sample(pool.scores, pool.draws, size) * pool.batch.weights_or_ones
        sampled = f"Past a size of {LARGEST_AIMED:,}, rows are sampled, not aimed."
        return _weighted(pool.batch, weights, model, sampled if len(weights) > size else None)
    return aimed_from(pool.batch, model, size)


def pool_capacity(size: int, factor: int, dense_width: int | None) -> int:
    most = min(FIT_VALUES // size, POOL_VALUES // dense_width if dense_width else FIT_VALUES)
    return max(min(max(factor * size, LEAST_POOL), most), 3 * size)


def aimed_from(pool: Batch, model: Model, size: int) -> Coreset:
    """The best rows of any pool."""
    pool = pool.without_copies()
    return _weighted(pool, aim(pool, model, size), model)


def _weighted(pool: Batch, weights: np.ndarray, model: Model, advice: str | None = None) -> Coreset:
    found = pool._replace(weights=None).reweighted(weights).without_copies()
    return Coreset(
        *found[:2], found.weights_or_ones, None, model.mean is not None, advice, model.scale
    )
