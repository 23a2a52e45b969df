"""An aimed coreset: once the SVD is known, a few rows whose own SVD is nearly the same."""

from functools import partial

import numpy as np

from streamsvd.coresets.coreset import Coreset, coreset_of
from streamsvd.coresets.weights.aiming import aim
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import preprocessor_of
from streamsvd.linalg.rows import as_float, squared_lengths
from streamsvd.linalg.summary import Block, Pass
from streamsvd.runtime.hashing import random_units, seed_key

# The pool is this many times the size, within bounds on its rows, its values and the fit's memory.
POOL_FACTOR, LEAST_POOL, POOL_VALUES, FIT_VALUES = 60, 8000, 1 << 23, 1 << 25
# Fitting the weights takes size³ time. Past this size the rows are sampled.
LARGEST_AIMED = 4000
# Each row has this share of the mean score added, so that any row may be drawn.
LEAST_SCORE = 1e-3


class Pool:
    """A priority sample of rows, by their weight and their leverage in a model's components."""

    def __init__(self, model: Model, capacity: int, seed: int) -> None:
        live = model.values > 0
        self._whiten = preprocessor_of(model).projector(
            model.vectors[live] / model.values[live, None]
        )
        self._is_centred, self._capacity = model.mean is not None, capacity
        self._key, self._least = seed_key(seed), LEAST_SCORE * len(model.values) / model.weight
        self.parts: list[tuple[Batch, np.ndarray]] = []  # rows, and their scores
        self._limit = np.inf  # No row with a larger draw/score can be in the sample.

    def add(self, block: Block) -> None:
        batch = Batch(block.ids, as_float(block.rows), block.weights)
        scores = squared_lengths(self._whiten(batch.rows))
        scores += self._least * (self._is_centred or squared_lengths(batch.rows) > 0)
        self.parts.append(self._best(batch, scores * batch.weights_or_ones))
        if sum(len(scores) for _, scores in self.parts) > 2 * self._capacity:
            self.compact()

    def merge(self, other: "Pool") -> None:
        self.parts += other.parts
        self.compact()

    def compact(self) -> None:
        """Leave one part, which is the sample."""
        if self.parts:
            batches, scores = zip(*self.parts, strict=True)
            self.parts = [self._best(joined(batches), np.concatenate(scores))]

    def _best(self, batch: Batch, scores: np.ndarray) -> tuple[Batch, np.ndarray]:
        with np.errstate(divide="ignore"):
            ratios = random_units(self._key, batch.ids) / scores
        if len(ratios) >= self._capacity:
            cut = np.partition(ratios, self._capacity - 1)[self._capacity - 1]
            self._limit = min(self._limit, cut)
        best = np.flatnonzero((ratios <= self._limit) & (scores > 0))
        return batch.take(best), scores[best]


def aimed_coreset(make_pass: Pass, model: Model, sparse: bool, size: int, seed: int) -> Coreset:
    """At most `size` rows, for the model of the same rows. It takes one pass."""
    capacity = pool_capacity(size, POOL_FACTOR, None if sparse else model.vectors.shape[1])
    pool = make_pass(partial(Pool, model, capacity, seed))
    pool.compact()
    ((rows, scores),) = pool.parts
    if size < len(scores) and size <= LARGEST_AIMED:
        return aimed_from(rows, model, size)
    factors = priority_sample(scores, random_units(seed_key(seed), rows.ids), size)
    sampled = f"Past a size of {LARGEST_AIMED:,}, rows are sampled, not aimed."
    advice = sampled if len(scores) > size else None
    return coreset_of(rows.reweighted(factors), model.mean is not None, advice, model.scale)


def pool_capacity(size: int, factor: int, dense_width: int | None) -> int:
    most = min(FIT_VALUES // size, POOL_VALUES // dense_width if dense_width else FIT_VALUES)
    return max(min(max(factor * size, LEAST_POOL), most), 3 * size)


def aimed_from(pool: Batch, model: Model, size: int) -> Coreset:
    """The best rows of any pool."""
    pool = pool.without_copies()
    chosen = pool._replace(weights=None).reweighted(aim(pool, model, size))
    return coreset_of(chosen, model.mean is not None, None, model.scale)
