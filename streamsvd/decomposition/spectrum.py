"""Singular values and vectors, with how far each value may be from the truth."""

from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(np.float64).eps)


class Spectrum(NamedTuple):
    """The top of a spectrum, largest first. A value that rounding could explain is 0."""

    values: np.ndarray
    vectors: np.ndarray  # as rows
    errors: np.ndarray  # relative to the value, or to the largest for a 0; NaN if not known

    @classmethod
    def within(cls, values: np.ndarray, vectors: np.ndarray, slack: np.ndarray) -> "Spectrum":
        """`slack` is how far each true value may be from its estimate."""
        resolved = np.logical_and.accumulate(values > slack)
        scale = np.where(resolved, values, values.max(initial=0.0) or 1.0)
        return cls(np.where(resolved, values, 0.0), vectors, (slack + ~resolved * values) / scale)

    @classmethod
    def of_squares(cls, squares: np.ndarray, vectors: np.ndarray, slack: np.ndarray) -> "Spectrum":
        """The same from eigenvalues of Ψ."""
        squares = np.maximum(squares, 0.0)
        values = np.sqrt(squares)
        with np.errstate(over="ignore"):  # Only where `fall` is not used.
            fall = slack / np.maximum(values + np.sqrt(np.maximum(squares - slack, 0.0)), 1e-300)
        return cls.within(values, vectors, np.where(squares > slack, fall, np.sqrt(slack)))

    def top(self, k: int) -> "Spectrum":
        """Exactly k values. The vectors of the zeros depend on the others' span alone."""
        values, errors = (np.append(part, np.zeros(k))[:k] for part in (self.values, self.errors))
        vectors = self.vectors[: np.count_nonzero(values)]
        if missing := k - len(vectors):
            spare = np.random.default_rng(0).standard_normal((missing, vectors.shape[1]))
            for _ in range(2):
                spare = np.linalg.qr((spare - spare @ vectors.T @ vectors).T)[0].T
            vectors = np.vstack([vectors, spare])
        return Spectrum(values, vectors, errors)

    def meets(self, tol: float) -> bool:
        return bool(self.errors.max(initial=0.0) <= tol)
