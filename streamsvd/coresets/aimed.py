"""Aimed coresets of a matrix whose SVD is already known.

An *aimed* coreset has rows and weights that are fitted so that its top-k SVD matches the data's.
One pass draws a *pool* of candidate rows, by priority sampling on their rank-k leverage scores.
`weights/aiming.py` then selects the coreset from that pool.
"""

from functools import partial

import numpy as np

from streamsvd.coresets.coreset import Coreset, coreset_from_batch
from streamsvd.coresets.weights.aiming import fit_aimed_weights
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.batch import Batch, concatenate_batches
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import preprocessor_of
from streamsvd.linalg.rows import as_float64, squared_row_norms
from streamsvd.linalg.summary import Block, PassReader
from streamsvd.runtime.hashing import random_uniforms, seed_key

# When the SVD is known in advance, the pool has this many candidates for each row of the coreset.
KNOWN_SVD_POOL_MULTIPLE = 60
# A pool has at least this many rows, unless that breaks one of the two memory limits below.
MIN_POOL_ROWS = 8000
# The memory limit on a pool of dense rows, in values: the pool's rows times their width.
MAX_DENSE_POOL_VALUES = 1 << 23
# The memory limit on fitting the weights, in values: the pool's rows times the coreset's size.
MAX_FIT_VALUES = 1 << 25
# Fitting the weights takes O(size³) time, so a coreset with more rows than this is only sampled.
MAX_FITTED_SIZE = 4000
# This share of the mean leverage is added to each row's score, so that any row can be sampled.
MIN_SCORE_SHARE = 1e-3


class LeverageSample:
    """A priority sample of `capacity` rows, which a pass fills through the `Summary` protocol.

    A row's score is its weight times its leverage in the model's components. The sample consists of
    the rows with the smallest ratio of a uniform random draw to their score.
    """

    def __init__(self, model: Model, capacity: int, seed: int) -> None:
        is_positive = model.values > 0
        whitening_axes = model.vectors[is_positive] / model.values[is_positive, None]
        self._whiten = preprocessor_of(model).projector(whitening_axes)
        self._is_centred = model.mean is not None
        self._capacity = capacity
        self._draw_key = seed_key(seed)
        self._min_score = MIN_SCORE_SHARE * len(model.values) / model.weight
        self._max_ratio = np.inf  # A row with a larger draw/score cannot be in the sample.
        self.parts: list[tuple[Batch, np.ndarray]] = []  # candidate rows, and their scores

    def add(self, block: Block) -> None:
        """Score a block's rows, and keep those that may end up in the sample."""
        batch = Batch(block.ids, as_float64(block.rows), block.weights)
        scores = squared_row_norms(self._whiten(batch.rows))
        if self._is_centred:
            scores += self._min_score
        else:  # Without centring, a row of zeros contributes nothing and is never sampled.
            scores[squared_row_norms(batch.rows) > 0] += self._min_score
        self.parts.append(self._select(batch, scores * batch.weights_or_ones))
        if sum(len(part.ids) for part, _ in self.parts) > 2 * self._capacity:
            self.compact()

    def merge(self, other: "LeverageSample") -> None:
        self.parts += other.parts
        self.compact()

    def compact(self) -> None:
        """Reduce `parts` to a single part, which is the sample of the rows so far."""
        if self.parts:
            batches, scores = zip(*self.parts, strict=True)
            self.parts = [self._select(concatenate_batches(batches), np.concatenate(scores))]

    def _select(self, batch: Batch, scores: np.ndarray) -> tuple[Batch, np.ndarray]:
        """Tighten the limit on draw/score, and return the rows within it and their scores."""
        with np.errstate(divide="ignore"):
            ratios = random_uniforms(self._draw_key, batch.ids) / scores
        if len(ratios) >= self._capacity:
            cutoff = np.partition(ratios, self._capacity - 1)[self._capacity - 1]
            self._max_ratio = min(self._max_ratio, cutoff)
        selected = np.flatnonzero((ratios <= self._max_ratio) & (scores > 0))
        return batch.take(selected), scores[selected]


def aimed_coreset(
    make_pass: PassReader, model: Model, sparse: bool, size: int, seed: int
) -> Coreset:
    """Return an aimed coreset of at most `size` rows, in one pass over the data.

    `model` must be the SVD of the same data. If no more than `size` rows have a positive score, all
    of them are returned. Above `MAX_FITTED_SIZE`, the result is a priority sample instead.
    """
    dense_width = None if sparse else model.vectors.shape[1]
    capacity = pool_capacity(size, KNOWN_SVD_POOL_MULTIPLE, dense_width)
    sample = make_pass(partial(LeverageSample, model, capacity, seed))
    sample.compact()
    ((pool, scores),) = sample.parts

    advice = None
    if len(scores) > size:
        if size <= MAX_FITTED_SIZE:
            return aimed_coreset_from_pool(pool, model, size)
        advice = f"Above a size of {MAX_FITTED_SIZE:,}, rows are sampled, not aimed."
    factors = priority_sample(scores, random_uniforms(seed_key(seed), pool.ids), size)
    return coreset_from_batch(pool.reweighted(factors), model.mean is not None, advice, model.scale)


def aimed_coreset_from_pool(pool: Batch, model: Model, size: int) -> Coreset:
    """Select and weight at most `size` of a pool's rows, so that their SVD matches the model."""
    pool = pool.deduplicated()
    # The fitted weights replace the rows' own weights, instead of multiplying them.
    weights = fit_aimed_weights(pool, model, size)
    chosen = pool._replace(weights=None).reweighted(weights)
    return coreset_from_batch(chosen, model.mean is not None, None, model.scale)


def pool_capacity(size: int, multiple: int, dense_width: int | None) -> int:
    """Return the number of candidate rows to keep for an aimed coreset of `size` rows.

    That is `multiple` times the size, adjusted to the limits above, and never less than three times
    the size. `dense_width` is the number of columns if the rows are dense, and otherwise None.
    """
    max_rows = MAX_FIT_VALUES // size
    if dense_width:
        max_rows = min(max_rows, MAX_DENSE_POOL_VALUES // dense_width)
    preferred_rows = max(multiple * size, MIN_POOL_ROWS)
    return max(min(preferred_rows, max_rows), 3 * size)
