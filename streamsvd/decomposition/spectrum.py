"""Singular values and right singular vectors, with a bound on the error of each value."""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.svd import fix_signs, orthonormalise_to_rows
from streamsvd.linalg.tall_skinny import map_row_slices

EPSILON = float(np.finfo(np.float64).eps)
# This is added to every stated relative error, for the rounding before and after a solver.
MIN_RELATIVE_ERROR = 1e-13


class Spectrum(NamedTuple):
    """The top k singular values, largest first, with their vectors and errors.

    A value that cannot be told apart from rounding error is given as 0.
    """

    values: np.ndarray  # shape (k,)
    vectors: np.ndarray  # shape (k, d)
    # Each value's error relative to itself, or to the largest value if it is 0. NaN if unknown.
    errors: np.ndarray
    estimated_error: float | None = None  # an estimate of the largest error, if some are unknown

    @classmethod
    def zeros(cls, k: int, d: int) -> "Spectrum":
        """Return the spectrum of a zero matrix: `k` zeros, with arbitrary orthonormal vectors."""
        return cls(np.zeros(0), np.zeros((0, d)), np.zeros(0)).top(k)

    @classmethod
    def from_singular_values(
        cls,
        values: np.ndarray,
        vectors: np.ndarray,
        rounding: np.ndarray,
        shortfalls: np.ndarray | float = 0.0,
    ) -> "Spectrum":
        """Build a spectrum from singular values, their vectors as rows, and absolute error bounds.

        Each true value lies between `value - rounding` and `value + rounding + shortfall`. The
        first value that does not exceed its rounding error becomes 0, and so do all later ones.
        """
        is_resolved = np.logical_and.accumulate(values > rounding)
        # A small value that is very uncertain may in truth belong earlier in the order.
        upper_bounds = np.maximum.accumulate((values + rounding)[::-1])[::-1]
        reported = np.where(is_resolved, values, 0.0)
        denominators = np.where(is_resolved, values, values.max(initial=0.0) or 1.0)
        absolute_errors = (
            np.maximum(upper_bounds - reported, rounding)
            + shortfalls
            + MIN_RELATIVE_ERROR * reported
        )
        return cls(reported, vectors, absolute_errors / denominators)

    @classmethod
    def from_eigenpairs(
        cls,
        eigenvalues: np.ndarray,
        eigenvectors: np.ndarray,
        shortfalls: np.ndarray,
        rounding: np.ndarray,
        unit: float = 1.0,
    ) -> "Spectrum":
        """Build the spectrum of A from eigenpairs of AᵀA/unit, with the eigenvectors as columns.

        `rounding` bounds each eigenvalue's rounding error, and `shortfalls` how much further above
        it the true eigenvalue may be. The result has vectors only for its non-zero values, until
        `top` completes them.
        """
        eigenvalues = np.maximum(eigenvalues, 0.0)
        values = np.sqrt(eigenvalues)
        # Convert the errors of the eigenvalues to errors of their square roots.
        lower_bounds = np.sqrt(np.maximum(eigenvalues - rounding, 0.0))
        value_rounding = rounding / np.maximum(values + lower_bounds, np.sqrt(rounding) + 1e-300)
        value_shortfalls = np.sqrt(eigenvalues + shortfalls) - values

        sqrt_unit = np.sqrt(unit)
        spectrum = cls.from_singular_values(
            sqrt_unit * values,
            eigenvectors.T,
            sqrt_unit * value_rounding,
            sqrt_unit * value_shortfalls,
        )
        rank = np.count_nonzero(spectrum.values)
        return spectrum._replace(vectors=orthonormalise_to_rows(eigenvectors[:, :rank]))

    def top(self, k: int, padding_error: float = 0.0) -> "Spectrum":
        """Return exactly `k` components, with the largest entry of each vector positive.

        A shorter spectrum is padded with zeros, whose true values are at most `padding_error`. The
        vectors of all zero values are seeded random ones, orthogonal to the others, so they depend
        only on the span of the others.
        """
        values = np.append(self.values, np.zeros(k))[:k]
        errors = np.append(self.errors, np.full(k, padding_error / (values[0] or 1.0)))[:k]
        vectors = self.vectors[: np.count_nonzero(values)]
        if len(vectors) < k:
            vectors = _extend_orthonormal_rows(vectors, k)
        return Spectrum(values, fix_signs(vectors), errors, self.estimated_error)

    def widened(self, columns: np.ndarray | None, d: int) -> "Spectrum":
        """Expand vectors that cover only these columns to all `d` columns, with zeros elsewhere.

        If `columns` is None, the vectors already cover every column.
        """
        if columns is None:
            return self
        vectors = np.zeros((len(self.values), d))
        for full, restricted in zip(vectors, self.vectors, strict=True):
            full[columns] = restricted
        return self._replace(vectors=vectors)

    def meets_tolerance(self, tol: float) -> bool:
        """Return whether every relative error is known, and is at most `tol`."""
        return bool(self.errors.max(initial=0.0) <= tol)


def _extend_orthonormal_rows(vectors: np.ndarray, k: int) -> np.ndarray:
    """Return `k` orthonormal rows: the given ones, followed by seeded random ones."""
    rank, d = vectors.shape
    extra = np.random.default_rng(0).standard_normal((k - rank, d))
    for _ in range(2):  # The second round of Gram-Schmidt removes the rounding error of the first.
        extra = np.linalg.qr((extra - extra @ vectors.T @ vectors).T)[0].T
    extended = np.empty((k, d))
    extended[rank:] = extra
    map_row_slices(lambda part: np.copyto(extended[:rank, part], vectors[:, part]), extended.T)
    return extended
