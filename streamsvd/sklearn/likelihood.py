"""Probabilistic PCA (Tipping and Bishop, 1999): the Gaussian distribution that a PCA describes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.rows import Rows


@dataclass(frozen=True, eq=False)
class ProbabilisticPCA:
    """A Gaussian with zero mean, given by the eigendecomposition of its covariance."""

    axes: np.ndarray  # (k, d): orthonormal rows
    variances: np.ndarray  # (k,): the variance along each axis
    noise: float  # the variance in every direction that is orthogonal to the axes

    @classmethod
    def from_components(
        cls, components: np.ndarray, variances: np.ndarray, noise: float, orthonormal: bool
    ) -> "ProbabilisticPCA":
        """Return the Gaussian of a PCA's components, explained variances and noise variance.

        A variance of zero is raised to the level of rounding error, so that the covariance is
        invertible. If a user has edited the components, pass `orthonormal=False`, and the
        covariance is diagonalised again.
        """
        if not noise:
            smallest_positive = variances[variances > 0].min(initial=np.inf)
            noise = min(EPSILON * (variances.max() or 1.0), smallest_positive)
        variances = np.maximum(variances, noise)
        if orthonormal:
            return cls(components, variances, noise)
        loadings = components * np.sqrt(variances - noise)[:, None]
        _, singular_values, axes = np.linalg.svd(loadings, full_matrices=False)
        return cls(axes, np.square(singular_values) + noise, noise)

    def covariance(self) -> np.ndarray:
        return self._matrix_with_eigenvalues(self.variances, self.noise)

    def precision(self) -> np.ndarray:
        """Return the inverse of the covariance matrix."""
        return self._matrix_with_eigenvalues(1 / self.variances, 1 / self.noise)

    def log_density(self, preprocessor: Preprocessor) -> Callable[[Rows, int], np.ndarray]:
        """Return the function of a `RowMap` that gives a column of the log density at each row.

        The rows are first centred and scaled by `preprocessor`.
        """
        return partial(self._log_densities, preprocessor, preprocessor.projector(self.axes))

    def _log_densities(
        self,
        preprocessor: Preprocessor,
        project: Callable[[Rows], np.ndarray],
        rows: Rows,
        first_row: int,
    ) -> np.ndarray:
        k, d = self.axes.shape
        normalisation = d * np.log(2 * np.pi) + np.log(self.variances).sum()
        normalisation += (d - k) * np.log(self.noise)
        scores = project(rows)
        deviance = normalisation + np.square(scores) @ (1 / self.variances)  # −2·log density
        if k < d:
            distances = preprocessor.distances(rows, scores, self.axes)
            deviance += np.square(distances) / self.noise
        return np.asarray(-deviance[:, None] / 2)

    def _matrix_with_eigenvalues(self, along_axes: np.ndarray, elsewhere: float) -> np.ndarray:
        """Return the symmetric d × d matrix with these eigenvalues on the axes, and off them."""
        k, d = self.axes.shape
        if k >= d:
            elsewhere = 0.0
        low_rank = (self.axes.T * (along_axes - elsewhere)) @ self.axes
        return np.asarray(low_rank + elsewhere * np.eye(d))
