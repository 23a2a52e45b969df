"""The whole of Ψ, for rows of up to a few thousand columns. One pass gives their exact SVD."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamsvd.decomposition.scaling import scale_of
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.linalg.rows import dense, scale_each_row
from streamsvd.linalg.svd import JACOBI_WIDTH, right_svd, top_eigenpairs

CHUNK_VALUES, CHUNK_ROWS = 1 << 19, 8192
# How much a Gram matrix may amplify rounding before its rows go through QR instead.
GRAM_CONDITION_LIMIT = 1e5
# Rounding's allowance, in units of `EPSILON`: for a factor, and for a Gram matrix.
FACTOR_ROUNDING, GRAM_ROUNDING = 64, 128
GRAM_DRIFT = 1e-10  # of a long sum of equal terms
# Columns whose sizes differ this much are scaled alike, unless the k-th value is resolved to this.
GRADED, RESOLVED = 100.0, 1e-6


@dataclass(frozen=True)
class Exact:
    """Ψ = factorᵀ·factor + gram.

    A Gram matrix is fastest, and resolves singular values down to 1e-7 of the largest. A factor
    resolves them to rounding. It takes dense rows if they are narrow, or few, or if `careful`.
    """

    totals: Totals
    factor: np.ndarray
    gram: np.ndarray | None = None
    careful: bool = False

    @classmethod
    def empty(cls, d: int, careful: bool = False) -> "Exact":
        return cls(Totals.empty(d), np.zeros((0, d)), None, careful or d <= JACOBI_WIDTH)

    @property
    def chunk_values(self) -> int:
        """The stored values that are worth taking at once."""
        return max(CHUNK_VALUES, CHUNK_ROWS * self.factor.shape[1])

    def plus(self, chunk: Chunk) -> "Exact":
        return self.merged(self.part_for(chunk))

    def part_for(self, chunk: Chunk) -> "Exact":
        """Of the chunk alone, in the form that suits this summary."""
        n, d = chunk.rows.shape
        if isinstance(chunk.rows, np.ndarray) and (self.careful or 4 * n <= d):
            return Exact(chunk.totals, _factor_of(chunk))
        return Exact(chunk.totals, self.factor[:0], _gram_of(chunk))

    def merged(self, other: "Exact") -> "Exact":
        gap, d = self.totals.gap(other.totals), self.factor.shape[1]
        factor = np.vstack([self.factor, other.factor, *[gap] * bool(gap.any())])
        grams = [gram for gram in (self.gram, other.gram) if gram is not None]
        if self.careful and len(factor) > 2 * d:
            factor = _triangle(factor)
        elif not self.careful and 4 * len(factor) > d:
            grams, factor = [*grams, factor.T @ factor], factor[:0]
        gram = _sum(grams) if grams else None
        return replace(self, totals=self.totals.merged(other.totals), factor=factor, gram=gram)

    def faded(self, factor: float) -> "Exact":
        """With every row's weight times `factor`."""
        gram = None if self.gram is None else self.gram * factor
        rooted = self.factor * np.sqrt(factor)
        return replace(self, totals=self.totals.faded(factor), factor=rooted, gram=gram)

    def widened(self, d: int) -> "Exact":
        more = (0, d - self.factor.shape[1])
        gram = None if self.gram is None else np.pad(self.gram, more)
        return Exact(
            self.totals.widened(d), np.pad(self.factor, ((0, 0), more)), gram, self.careful
        )

    def standardised(self, scale: bool | np.ndarray) -> "Exact":
        """Of the rows over this scale, or if it is True over their own. No rows can be added."""
        if scale is False:
            return self
        totals, energies = self.totals, self.diagonal
        divisors = scale_of(energies, totals) if scale is True else scale
        offset = totals.offset / divisors
        totals = replace(
            totals,
            origin=np.where(np.isfinite(divisors), totals.origin, totals.mean),
            offset=offset,
            energy=float((energies / divisors / divisors).sum()),
            cancelled=totals.weight * float(offset @ offset),
            scale=divisors,
        )
        gram = None if self.gram is None else self.gram / divisors / divisors[:, None]
        return replace(self, totals=totals, factor=self.factor / divisors, gram=gram)

    @property
    def diagonal(self) -> np.ndarray:
        in_gram = 0.0 if self.gram is None else np.maximum(self.gram.diagonal(), 0.0)
        return np.asarray(np.square(self.factor).sum(axis=0) + in_gram)

    def spectrum(self, k: int) -> Spectrum:
        return (self._of_factor() if self.gram is None else self._of_gram(self.gram, k)).top(k)

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to so many positive values, and their vectors as rows."""
        values, vectors, *_ = self.spectrum(count)
        return values[values > 0], vectors[values > 0]

    def captured(self, vectors: np.ndarray) -> float:
        """‖AVᵀ‖², for vectors as rows."""
        in_gram = 0.0 if self.gram is None else np.vdot(vectors @ self.gram, vectors)
        return float(np.square(self.factor @ vectors.T).sum() + in_gram)

    def _of_factor(self) -> Spectrum:
        values, vectors = right_svd(self.factor)
        noise = np.full(len(values), values.max(initial=0.0) + np.sqrt(self.totals.cancelled))
        if self.factor.shape[1] <= JACOBI_WIDTH:  # Each column is then accurate to its own size.
            sizes = np.linalg.norm(self.factor, axis=0)
            noise = np.abs(vectors) @ (
                sizes + np.sqrt(self.totals.weight) * abs(self.totals.offset)
            )
        slack = EPSILON * (FACTOR_ROUNDING * noise + GRAM_CONDITION_LIMIT * values)
        return Spectrum.within(values, vectors, slack)

    def _of_gram(self, gram: np.ndarray, k: int) -> Spectrum:
        gram = gram + self.factor.T @ self.factor
        squares, vectors = top_eigenpairs(gram, k)
        noise = GRAM_ROUNDING * EPSILON * (max(squares[0], 0.0) + self.totals.cancelled)
        sizes = np.sqrt(self.diagonal + self.totals.weight * self.totals.offset**2)
        is_graded = sizes.max() > GRADED * sizes[sizes > 0].min(initial=np.inf)
        if is_graded and noise > RESOLVED * squares[-1]:
            return self._of_graded_gram(gram, np.where(sizes > 0, sizes, 1.0), sizes)
        rounding = noise + GRAM_DRIFT * np.abs(squares)
        return Spectrum.of_eigenpairs(squares, vectors, np.zeros(len(squares)), rounding)

    def _of_graded_gram(self, gram: np.ndarray, units: np.ndarray, sizes: np.ndarray) -> Spectrum:
        """A Gram matrix's entries are accurate to their own columns' sizes. So a factor of it,
        taken with those sizes divided out, keeps the small values beside a huge column."""
        squares, axes = np.linalg.eigh(gram / units / units[:, None])
        factor = (axes * np.sqrt(np.maximum(squares, 0.0))).T * sizes
        _, values, vectors = np.linalg.svd(factor)

        cancelled = self.totals.weight * np.square(self.totals.offset / units).sum()
        in_gram = GRAM_ROUNDING * EPSILON * (squares[-1] + cancelled) * (vectors**2 @ sizes**2)
        in_svd = FACTOR_ROUNDING * EPSILON * values[0]
        rounding = in_gram + in_svd * (2 * values + in_svd) + GRAM_DRIFT * values**2
        return Spectrum.of_eigenpairs(values**2, vectors.T, np.zeros(len(values)), rounding)


def _gram_of(chunk: Chunk) -> np.ndarray:
    rows = chunk.rows if chunk.weights is None else scale_each_row(chunk.rows, chunk.roots)
    gram, totals = dense(rows.T @ rows), chunk.totals
    if totals.cancelled:
        gram -= np.outer(totals.weight * totals.offset, totals.offset)
    return gram


def _factor_of(chunk: Chunk) -> np.ndarray:
    """Through the Gram matrix if that loses nothing, and else by QR."""
    rows = chunk.rows - chunk.totals.offset if chunk.totals.cancelled else chunk.rows
    rows = rows if chunk.weights is None else scale_each_row(rows, chunk.roots)
    if len(rows) <= rows.shape[1]:
        return rows
    gram = rows.T @ rows
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0] = 1.0
    squares, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    if squares[0] * GRAM_CONDITION_LIMIT > squares[-1]:
        return (axes * np.sqrt(squares)).T * sizes
    return _triangle(rows)


def _sum(matrices: Sequence[np.ndarray]) -> np.ndarray:
    return sum(matrices[1:], matrices[0])


def _triangle(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(rows, mode="r"))
