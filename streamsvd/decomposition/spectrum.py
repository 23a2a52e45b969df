"""Singular values and vectors, with how far each value may be from the truth."""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.svd import orthonormal_rows, with_fixed_signs
from streamsvd.linalg.tall import by_slices

EPSILON = float(np.finfo(np.float64).eps)
# No relative error is stated as less than this, which the sums before and after a solver may add.
LEAST_ERROR = 1e-13


class Spectrum(NamedTuple):
    """The top of a spectrum, largest first. A value that rounding could explain is 0."""

    values: np.ndarray
    vectors: np.ndarray  # as rows
    errors: np.ndarray  # relative to the value, or to the largest for a 0; NaN if not known
    estimate: float | None = None  # of the largest error, where some are not known

    @classmethod
    def zero(cls, k: int, d: int) -> "Spectrum":
        return cls(np.zeros(0), np.zeros((0, d)), np.zeros(0)).top(k)

    @classmethod
    def within(
        cls,
        values: np.ndarray,
        vectors: np.ndarray,
        rounding: np.ndarray,
        shortfalls: np.ndarray | float = 0.0,
    ) -> "Spectrum":
        """Each true value is within `rounding` of its estimate, or `shortfalls` further above."""
        resolved = np.logical_and.accumulate(values > rounding)
        # A small value that is very uncertain may in truth belong higher up in the order.
        highest = np.maximum.accumulate((values + rounding)[::-1])[::-1]
        kept = np.where(resolved, values, 0.0)
        scale = np.where(resolved, values, values.max(initial=0.0) or 1.0)
        slack = np.maximum(highest - kept, rounding) + shortfalls + LEAST_ERROR * kept
        return cls(kept, vectors, slack / scale)

    @classmethod
    def of_eigenpairs(
        cls,
        squares: np.ndarray,
        columns: np.ndarray,
        shortfalls: np.ndarray,
        rounding: np.ndarray,
        unit: float = 1.0,
    ) -> "Spectrum":
        """The same from the eigenvalues of Ψ/unit, with their vectors as columns."""
        squares = np.maximum(squares, 0.0)
        values = np.sqrt(squares)
        lowest = np.sqrt(np.maximum(squares - rounding, 0.0))
        moved = rounding / np.maximum(values + lowest, np.sqrt(rounding) + 1e-300)
        short = np.sqrt(squares + shortfalls) - values

        root = np.sqrt(unit)
        found = cls.within(root * values, columns.T, root * moved, root * short)
        return found._replace(
            vectors=orthonormal_rows(columns[:, : np.count_nonzero(found.values)])
        )

    def top(self, k: int, beyond: float = 0.0) -> "Spectrum":
        """Exactly k values, with vectors of fixed signs. Any that are added are at most `beyond`.

        The vectors of the zeros depend on the others' span alone.
        """
        values = np.append(self.values, np.zeros(k))[:k]
        errors = np.append(self.errors, np.full(k, beyond / (values[0] or 1.0)))[:k]
        vectors = self.vectors[: np.count_nonzero(values)]
        if missing := k - len(vectors):
            spare = np.random.default_rng(0).standard_normal((missing, vectors.shape[1]))
            for _ in range(2):
                spare = np.linalg.qr((spare - spare @ vectors.T @ vectors).T)[0].T
            known, vectors = vectors, np.empty((k, vectors.shape[1]))
            vectors[len(known) :] = spare
            by_slices(
                lambda part: np.copyto(vectors[: len(known), part], known[:, part]), vectors.T
            )
        return Spectrum(values, with_fixed_signs(vectors), errors, self.estimate)

    def widened(self, columns: np.ndarray | None, d: int) -> "Spectrum":
        """From these columns alone to all d."""
        if columns is None:
            return self
        vectors = np.zeros((len(self.values), d))
        for wide, narrow in zip(vectors, self.vectors, strict=True):
            wide[columns] = narrow
        return self._replace(vectors=vectors)

    def meets(self, tol: float) -> bool:
        return bool(self.errors.max(initial=0.0) <= tol)
