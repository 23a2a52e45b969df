"""The whole of Ψ, for rows of up to a few thousand columns. One pass gives their exact SVD."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.moments import Junction, RunningMoments
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.linalg.gram import WIDEST, gram_of
from streamsvd.linalg.svd import (
    JACOBI_WIDTH,
    eigh,
    factorised,
    right_svd,
    top_eigenpairs,
    triangular_factor,
)
from streamsvd.linalg.wide_gram import gram_matrix
from streamsvd.runtime.threads import own_threads

CHUNK_VALUES, CHUNK_ROWS = 1 << 19, 8192
# How much a Gram matrix may amplify rounding before its rows go through QR instead.
GRAM_CONDITION_LIMIT = 1e5
# Rounding's allowance, in units of `EPSILON`: for a factor, and for a Gram matrix.
FACTOR_ROUNDING, GRAM_ROUNDING = 64, 128
GRAM_DRIFT = 1e-10  # of a long sum of equal terms
# Columns whose sizes differ this much are scaled alike, unless the k-th value is resolved to this.
GRADED, RESOLVED = 100.0, 2e-7
# A plain SVD gives twelve digits of each value down to this share of the largest.
WELL_SCALED = 1e-3


@dataclass(frozen=True)
class GramAccumulator(Accumulator):
    """Ψ = factorᵀ·factor + gram.

    A Gram matrix is fastest, and resolves singular values down to 1e-7 of the largest. A factor
    resolves them to rounding. It takes dense rows if they are narrow, or few, or if `careful`.
    """

    factor: np.ndarray
    gram: np.ndarray | None = None
    careful: bool = False

    @classmethod
    def empty(cls, d: int, careful: bool = False) -> "GramAccumulator":
        return cls(np.zeros((0, d)), None, careful or d <= JACOBI_WIDTH)

    @property
    def plan(self) -> BlockPlan:
        values = max(CHUNK_VALUES, CHUNK_ROWS * self.factor.shape[1])
        empty = GramAccumulator(self.factor[:0], None, self.careful)
        return BlockPlan(values, values, thread_seed=empty)

    def added(self, block: PreparedBlock) -> "GramAccumulator":
        rows, moments = block.standardised, block.junction.added
        if isinstance(rows, np.ndarray) and (self.careful or is_kept_as_factor(*rows.shape)):
            factor = _factor_of(moments.centred(rows, block.batch.weights))
            return self.merged(GramAccumulator(factor), block.junction)
        gram = gram_matrix(rows)
        if moments.cancelled:
            gram -= np.outer(moments.weight * moments.scaled_offset, moments.scaled_offset)
        return self.merged(GramAccumulator(self.factor[:0], gram), block.junction)

    def merged(self, other: "GramAccumulator", junction: Junction) -> "GramAccumulator":
        factor, d = np.vstack([self.factor, other.factor]), self.factor.shape[1]
        if junction.gap.any():
            factor = np.vstack([factor, junction.gap])
        grams = [gram for gram in (self.gram, other.gram) if gram is not None]
        if self.careful and len(factor) > 2 * d:
            factor = triangular_factor(factor)
        elif not self.careful and not is_kept_as_factor(len(factor), d):
            grams, factor = [*grams, factor.T @ factor], factor[:0]
        return replace(self, factor=factor, gram=sum(grams[1:], grams[0]) if grams else None)

    def decayed(self, decay: float) -> "GramAccumulator":
        gram = None if self.gram is None else self.gram * decay
        return replace(self, factor=self.factor * np.sqrt(decay), gram=gram)

    def widened(self, d: int) -> "GramAccumulator":
        more = (0, d - self.factor.shape[1])
        gram = None if self.gram is None else np.pad(self.gram, more)
        return replace(self, factor=np.pad(self.factor, ((0, 0), more)), gram=gram)

    def divided(self, scale: np.ndarray) -> "GramAccumulator":
        """Return Ψ of the rows with each column divided by its scale."""
        gram = None if self.gram is None else self.gram / scale / scale[:, None]
        return replace(self, factor=self.factor / scale, gram=gram)

    @own_threads()
    def spectrum(self, k: int, moments: RunningMoments) -> Spectrum:
        # Each column is accurate to its size before it was centred.
        sizes = np.sqrt(moments.scaled(moments.squares + moments.cancelled_squares))
        if self.gram is None:
            return _of_factor(self.factor, k, sizes, moments).top(k)
        return _of_gram(self.gram + self.factor.T @ self.factor, k, sizes, moments).top(k)

    def captured(self, vectors: np.ndarray) -> float:
        """‖AVᵀ‖², for vectors as rows."""
        in_gram = 0.0 if self.gram is None else np.vdot(vectors @ self.gram, vectors)
        return float(np.square(self.factor @ vectors.T).sum() + in_gram)


def is_kept_as_factor(n: int, d: int) -> bool:
    """Return whether dense rows are so few that they are kept themselves, and not as d × d."""
    return 4 * n <= d


def _factor_of(rows: np.ndarray) -> np.ndarray:
    """Return F with FᵀF = rowsᵀ·rows: by the Gram matrix if that loses nothing, and else by QR."""
    if len(rows) <= rows.shape[1]:
        return rows
    gram = gram_of(rows) if rows.shape[1] <= WIDEST else gram_matrix(rows)
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0] = 1.0
    squares, axes = eigh(gram / sizes / sizes[:, None])
    if squares[0] * GRAM_CONDITION_LIMIT > squares[-1]:
        return (axes * np.sqrt(squares)).T * sizes
    return triangular_factor(rows)


def _of_factor(factor: np.ndarray, k: int, sizes: np.ndarray, moments: RunningMoments) -> Spectrum:
    _, values, vectors = factorised(partial(np.linalg.svd, full_matrices=False), factor)
    noise = np.full(len(values), values.max(initial=0.0) + np.sqrt(moments.cancelled))
    is_resolved = len(values) >= k and values[k - 1] > WELL_SCALED * noise[0]
    if factor.shape[1] <= JACOBI_WIDTH and not is_resolved:
        values, vectors = right_svd(factor)  # Jacobi's method keeps each column's own accuracy.
        noise = np.abs(vectors) @ sizes
    slack = EPSILON * (FACTOR_ROUNDING * noise + GRAM_CONDITION_LIMIT * values)
    return Spectrum.within(values, vectors, slack)


def _of_gram(gram: np.ndarray, k: int, sizes: np.ndarray, moments: RunningMoments) -> Spectrum:
    squares, vectors = top_eigenpairs(gram.copy(), k)
    noise = GRAM_ROUNDING * EPSILON * (max(squares[0], 0.0) + moments.cancelled)
    is_graded = sizes.max() > GRADED * sizes[sizes > 0].min(initial=np.inf)
    if is_graded and noise > RESOLVED * squares[-1]:
        return _of_graded_gram(gram, sizes, moments)
    rounding = noise + GRAM_DRIFT * np.abs(squares)
    return Spectrum.of_eigenpairs(squares, vectors, np.zeros(len(squares)), rounding)


def _of_graded_gram(gram: np.ndarray, sizes: np.ndarray, moments: RunningMoments) -> Spectrum:
    """A Gram matrix's entries are accurate to their own columns' sizes. So a factor of it,
    taken with those sizes divided out, keeps the small values beside a huge column."""
    units = np.where(sizes > 0, sizes, 1.0)
    squares, axes = eigh(gram / units / units[:, None])
    factor = (axes * np.sqrt(np.maximum(squares, 0.0))).T * sizes
    _, values, vectors = factorised(np.linalg.svd, factor)

    cancelled = (moments.scaled(moments.cancelled_squares) / units / units).sum()
    in_gram = GRAM_ROUNDING * EPSILON * (squares[-1] + cancelled) * (vectors**2 @ sizes**2)
    in_svd = FACTOR_ROUNDING * EPSILON * values[0]
    rounding = in_gram + in_svd * (2 * values + in_svd) + GRAM_DRIFT * values**2
    return Spectrum.of_eigenpairs(values**2, vectors.T, np.zeros(len(values)), rounding)
