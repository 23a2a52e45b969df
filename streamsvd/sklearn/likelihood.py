"""Tipping and Bishop's probabilistic PCA: the Gaussian that components and variances describe."""

from dataclasses import dataclass

import numpy as np

from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.blockwise import map_blocks
from streamsvd.linalg.rows import Rows


@dataclass(frozen=True, eq=False)
class ProbabilisticPCA:
    """A covariance with `variances` along orthonormal `axes`, and `noise` across them."""

    axes: np.ndarray
    variances: np.ndarray
    noise: float

    @classmethod
    def of(
        cls, components: np.ndarray, variances: np.ndarray, noise: float, orthonormal: bool
    ) -> "ProbabilisticPCA":
        """Diagonalise the covariance. A variance of zero is raised to the size of rounding."""
        least = variances[variances > 0].min(initial=np.inf)
        noise = noise or min(EPSILON * (variances.max() or 1.0), least)
        variances = np.maximum(variances, noise)
        if orthonormal:
            return cls(components, variances, noise)
        loadings = components * np.sqrt(variances - noise)[:, None]
        _, lengths, axes = np.linalg.svd(loadings, full_matrices=False)
        return cls(axes, np.square(lengths) + noise, noise)

    def covariance(self) -> np.ndarray:
        return self._with_eigenvalues(self.variances, self.noise)

    def precision(self) -> np.ndarray:
        return self._with_eigenvalues(1 / self.variances, 1 / self.noise)

    def log_likelihoods(self, rows: Rows, preprocessor: Preprocessor) -> np.ndarray:
        """Return the log of the density at each row, once it is centred and scaled."""
        (k, d), project = self.axes.shape, preprocessor.projector(self.axes)
        constant = d * np.log(2 * np.pi) + np.log(self.variances).sum()
        constant += (d - k) * np.log(self.noise)

        def of_block(block: Rows) -> np.ndarray:
            scores = project(block)
            cost = constant + np.square(scores) @ (1 / self.variances)
            if k < d:
                cost += np.square(preprocessor.distances(block, scores, self.axes)) / self.noise
            return np.asarray(-cost[:, None] / 2)

        return map_blocks(of_block, rows, 1, np.float64).ravel()

    def _with_eigenvalues(self, along: np.ndarray, across: float) -> np.ndarray:
        k, d = self.axes.shape
        across = across if k < d else 0.0
        return np.asarray((self.axes.T * (along - across)) @ self.axes + across * np.eye(d))
