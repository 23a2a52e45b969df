"""An accumulator of the full Gram matrix Ψ = AᵀA, for rows of up to a few thousand columns.

One pass gives the SVD of the rows, with no error but rounding. Forming Ψ squares the condition
number, so where it is affordable the accumulator keeps a factor F with FᵀF = Ψ instead, as a
streaming QR decomposition does.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.moments import MomentUpdate, RunningMoments
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.linalg.gram import MAX_NARROW_WIDTH, narrow_gram
from streamsvd.linalg.svd import (
    MAX_JACOBI_WIDTH,
    eigh,
    right_svd,
    run_factorisation,
    top_eigenpairs,
    triangular_factor,
)
from streamsvd.linalg.wide_gram import gram_matrix
from streamsvd.runtime.threads import kernel_thread_pool

# A block has the larger of these sizes, in stored values and in dense rows.
GRAM_BLOCK_VALUES = 1 << 19
GRAM_BLOCK_ROWS = 8192
# A block is factorised by QR if its equilibrated Gram matrix has at least this condition number.
QR_CONDITION_THRESHOLD = 1e5
# The rounding error to allow in a factor, in units of `EPSILON` times its norm.
FACTOR_ROUNDING_EPSILONS = 64
# The rounding error to allow in a Gram matrix, in units of `EPSILON` times its norm.
GRAM_ROUNDING_EPSILONS = 128
# The relative error to allow for a long sum of equal terms, whose rounding does not average out.
SUMMATION_DRIFT = 1e-10
# A Gram matrix is *graded* if the norms of the data's columns differ by more than this factor.
GRADED_NORM_RATIO = 100.0
# A graded Gram matrix is equilibrated if the k-th eigenvalue's relative error would exceed this.
MAX_UNEQUILIBRATED_ERROR = 2e-7
# An ordinary SVD gives twelve digits of each singular value down to this share of the largest.
MIN_RESOLVED_SHARE = 1e-3


@dataclass(frozen=True)
class GramAccumulator(Accumulator):
    """The Gram matrix of the rows so far, stored as Ψ = factorᵀ·factor + gram.

    Adding rows to `gram` is fastest, but resolves singular values only down to 1e-7 of the largest.
    Adding them to `factor` resolves them down to rounding. Sparse rows always go into `gram`. Dense
    rows go into `factor` while there are few of them, and always if `careful` is set.

    State files store the fields under their names.
    """

    factor: np.ndarray  # shape (any, d)
    gram: np.ndarray | None = None  # shape (d, d); None means zero
    # Whether to use QR: a factor that grows too tall is then reduced to a triangular one, and is
    # never multiplied out into `gram`.
    careful: bool = False

    @classmethod
    def empty(cls, d: int, careful: bool = False) -> "GramAccumulator":
        """Return the accumulator of no rows. It uses QR if `careful` is set or if `d` is small."""
        return cls(np.zeros((0, d)), None, careful or d <= MAX_JACOBI_WIDTH)

    @property
    def plan(self) -> BlockPlan:
        values = max(GRAM_BLOCK_VALUES, GRAM_BLOCK_ROWS * self.factor.shape[1])
        empty = GramAccumulator(self.factor[:0], None, self.careful)
        return BlockPlan(block_values=values, buffer_values=values, empty_for_threads=empty)

    def added(self, block: PreparedBlock) -> "GramAccumulator":
        rows = block.standardised
        moments = block.moment_update.added
        if isinstance(rows, np.ndarray) and (self.careful or is_kept_as_factor(*rows.shape)):
            factor = _compress_rows(moments.centred(rows, block.batch.weights))
            return self.merged(GramAccumulator(factor), block.moment_update)
        gram = gram_matrix(rows)
        if moments.cancelled_trace:  # Centring is a correction of rank one.
            gram -= np.outer(moments.weight * moments.scaled_offset, moments.scaled_offset)
        return self.merged(GramAccumulator(self.factor[:0], gram), block.moment_update)

    def merged(self, other: "GramAccumulator", moment_update: MomentUpdate) -> "GramAccumulator":
        d = self.factor.shape[1]
        factor = np.vstack([self.factor, other.factor])
        if moment_update.gap.any():
            factor = np.vstack([factor, moment_update.gap])
        grams = [gram for gram in (self.gram, other.gram) if gram is not None]
        if self.careful and len(factor) > 2 * d:
            factor = triangular_factor(factor)
        elif not self.careful and not is_kept_as_factor(len(factor), d):
            grams.append(factor.T @ factor)
            factor = factor[:0]
        return replace(self, factor=factor, gram=sum(grams[1:], grams[0]) if grams else None)

    def decayed(self, decay: float) -> "GramAccumulator":
        gram = None if self.gram is None else self.gram * decay
        return replace(self, factor=self.factor * np.sqrt(decay), gram=gram)

    def widened(self, d: int) -> "GramAccumulator":
        """Return the accumulator of the same rows, padded with zero columns to a width of `d`."""
        padding = (0, d - self.factor.shape[1])
        gram = None if self.gram is None else np.pad(self.gram, padding)
        return replace(self, factor=np.pad(self.factor, ((0, 0), padding)), gram=gram)

    def divided(self, scale: np.ndarray) -> "GramAccumulator":
        """Return the accumulator of the same rows, with each column divided by its scale."""
        gram = None if self.gram is None else self.gram / scale / scale[:, None]
        return replace(self, factor=self.factor / scale, gram=gram)

    @kernel_thread_pool()
    def spectrum(self, k: int, moments: RunningMoments) -> Spectrum:
        """Return the top `k` singular values and vectors of the rows, which have these moments."""
        # Each column's rounding error is proportional to its norm before it was centred.
        column_norms = np.sqrt(moments.scale_squares(moments.squares + moments.cancelled_squares))
        if self.gram is None:
            return _factor_spectrum(self.factor, k, column_norms, moments).top(k)
        gram = self.gram + self.factor.T @ self.factor
        return _gram_spectrum(gram, k, column_norms, moments).top(k)

    def projected_sum_of_squares(self, vectors: np.ndarray) -> float:
        """Return the squared Frobenius norm ‖AVᵀ‖², where the rows of V are `vectors`."""
        from_gram = 0.0 if self.gram is None else np.vdot(vectors @ self.gram, vectors)
        return float(np.square(self.factor @ vectors.T).sum() + from_gram)


def is_kept_as_factor(n: int, d: int) -> bool:
    """Return whether n dense rows are few enough to store as they are, in place of a d × d Ψ."""
    return 4 * n <= d


def _compress_rows(rows: np.ndarray) -> np.ndarray:
    """Return a factor F of at most d rows with FᵀF = rowsᵀ·rows.

    F comes from the eigendecomposition of the Gram matrix if that is well conditioned once the
    columns have unit norm. Otherwise it comes from QR, which is slower.
    """
    n, d = rows.shape
    if n <= d:
        return rows
    gram = narrow_gram(rows) if d <= MAX_NARROW_WIDTH else gram_matrix(rows)
    column_norms = np.sqrt(gram.diagonal())
    column_norms[column_norms == 0] = 1.0
    eigenvalues, eigenvectors = eigh(gram / column_norms / column_norms[:, None])
    if eigenvalues[0] * QR_CONDITION_THRESHOLD > eigenvalues[-1]:
        return (eigenvectors * np.sqrt(eigenvalues)).T * column_norms
    return triangular_factor(rows)


def _factor_spectrum(
    factor: np.ndarray, k: int, column_norms: np.ndarray, moments: RunningMoments
) -> Spectrum:
    """Return the SVD of a factor of Ψ, with a bound on each value's rounding error."""
    _, values, vectors = run_factorisation(partial(np.linalg.svd, full_matrices=False), factor)
    # Each value's rounding error is proportional to its entry here.
    error_scales = np.full(len(values), values.max(initial=0.0) + np.sqrt(moments.cancelled_trace))
    is_resolved = len(values) >= k and values[k - 1] > MIN_RESOLVED_SHARE * error_scales[0]
    if factor.shape[1] <= MAX_JACOBI_WIDTH and not is_resolved:
        # Jacobi's method is accurate relative to each column's own norm, and not only the largest.
        values, vectors = right_svd(factor)
        error_scales = np.abs(vectors) @ column_norms
    rounding = EPSILON * (FACTOR_ROUNDING_EPSILONS * error_scales + QR_CONDITION_THRESHOLD * values)
    return Spectrum.from_singular_values(values, vectors, rounding)


def _gram_spectrum(
    gram: np.ndarray, k: int, column_norms: np.ndarray, moments: RunningMoments
) -> Spectrum:
    """Return at least the top `k` singular values and vectors, from the eigenpairs of Ψ."""
    eigenvalues, vectors = top_eigenpairs(gram.copy(), k)
    noise = GRAM_ROUNDING_EPSILONS * EPSILON * (max(eigenvalues[0], 0.0) + moments.cancelled_trace)
    smallest_norm = column_norms[column_norms > 0].min(initial=np.inf)
    is_graded = column_norms.max() > GRADED_NORM_RATIO * smallest_norm
    if is_graded and noise > MAX_UNEQUILIBRATED_ERROR * eigenvalues[-1]:
        return _graded_gram_spectrum(gram, column_norms, moments)
    rounding = noise + SUMMATION_DRIFT * np.abs(eigenvalues)
    return Spectrum.from_eigenpairs(eigenvalues, vectors, np.zeros(len(eigenvalues)), rounding)


def _graded_gram_spectrum(
    gram: np.ndarray, column_norms: np.ndarray, moments: RunningMoments
) -> Spectrum:
    """Return all the singular values and vectors of rows whose columns differ widely in norm.

    Each entry of a Gram matrix is accurate relative to the norms of its own two columns. So the
    matrix is equilibrated to unit column norms and factorised, and the factor is scaled back. The
    SVD of that factor keeps the small singular values, even beside a huge column.
    """
    divisors = np.where(column_norms > 0, column_norms, 1.0)
    eigenvalues, eigenvectors = eigh(gram / divisors / divisors[:, None])
    factor = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T * column_norms
    _, values, vectors = run_factorisation(np.linalg.svd, factor)

    cancelled = (moments.scale_squares(moments.cancelled_squares) / divisors / divisors).sum()
    equilibrated_error = GRAM_ROUNDING_EPSILONS * EPSILON * (eigenvalues[-1] + cancelled)
    gram_errors = equilibrated_error * (vectors**2 @ column_norms**2)
    svd_error = FACTOR_ROUNDING_EPSILONS * EPSILON * values[0]
    rounding = gram_errors + svd_error * (2 * values + svd_error) + SUMMATION_DRIFT * values**2
    return Spectrum.from_eigenpairs(values**2, vectors.T, np.zeros(len(values)), rounding)
