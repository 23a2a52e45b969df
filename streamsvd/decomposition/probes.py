"""A randomised check of eigenpairs of the Gram matrix Ψ, independent of how they were computed.

The *probes* are a few columns G of random signs, with their product Y = ΨG. For a pair (θ, v),
symmetry gives vᵀY − θ·vᵀG = (Ψv − θv)ᵀG, whose root mean square estimates the norm of the residual
Ψv − θv. Y is a sum over the rows, so a single pass can accumulate it too, as in SketchySVD (Tropp,
Yurtsever, Udell and Cevher, 2019).
"""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.tall_skinny import tall_inner_product


class Probes(NamedTuple):
    """The probes G and their product with Ψ. The methods take k eigenvectors as columns."""

    signs: np.ndarray  # G, with a column for each probe; any entries of variance 1 will do
    products: np.ndarray  # Y = ΨG

    def residual_norms(
        self, values: np.ndarray, vectors: np.ndarray, expected: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Estimate the norm of each residual Ψv − θv, or of the part that a solver did not expect.

        `expected` has the solver's own residuals times G, in the form of `projected_residuals`.
        """
        unexpected = self.projected_residuals(values, vectors) - expected
        return np.asarray(np.sqrt(np.square(unexpected).mean(axis=1)))

    def projected_residuals(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return (Ψv − θv)ᵀG for each eigenpair, as an array of shape (k, number of probes)."""
        n_probes = self.signs.shape[1]
        both = tall_inner_product(
            vectors, np.hstack([self.products, self.signs], dtype=vectors.dtype)
        )
        return np.asarray(both[:, :n_probes] - values[:, None] * both[:, n_probes:])

    def remainder_eigenvalues(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Estimate the top eigenvalues of E = Ψ − V·diag(values)·Vᵀ, in ascending order.

        Let R = EG. A large eigenvalue λ of E adds λ² times the number of probes to one eigenvalue
        of RᵀR. The many small ones raise all its eigenvalues alike, so the median is subtracted.
        """
        remainder = self.products - vectors @ (values[:, None] * (vectors.T @ self.signs))
        squares = np.linalg.eigvalsh(remainder.T @ remainder)
        return np.asarray(np.sqrt(np.maximum(squares - np.median(squares), 0.0) / len(squares)))
