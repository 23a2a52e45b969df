"""Check eigenpairs by a means that does not depend on how they were found.

Take some columns G of random signs, and Y = ΨG. Since Ψ is symmetric, vᵀY − θ·vᵀG is the residual
Ψv − θv times G, so its root mean square estimates the residual's length. Y adds up over rows, so a
single pass can keep it too, as in SketchySVD (Tropp, Yurtsever, Udell and Cevher, 2019).
"""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.tall import inner


class Probes(NamedTuple):
    signs: np.ndarray  # G
    images: np.ndarray  # Y

    def residuals(
        self, values: np.ndarray, vectors: np.ndarray, claimed: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The length of each residual, less the vector that is claimed for it, times G."""
        unexplained = self.of_residuals(values, vectors) - claimed
        return np.asarray(np.sqrt(np.square(unexplained).mean(axis=1)))

    def of_residuals(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return (Ψv − θv)ᵀG for each pair, as a row."""
        count = self.signs.shape[1]
        products = inner(vectors, np.hstack([self.images, self.signs], dtype=vectors.dtype))
        return np.asarray(products[:, :count] - values[:, None] * products[:, count:])

    def unexplained(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Estimate the top eigenvalues of what Ψ has beyond these eigenpairs.

        For that remainder E and R = EG, an eigenvalue λ of E adds λ² times the number of probes
        to one eigenvalue of RᵀR. The many small ones raise them all alike, which the median shows.
        """
        remainder = self.images - vectors @ (values[:, None] * (vectors.T @ self.signs))
        squares = np.linalg.eigvalsh(remainder.T @ remainder)
        return np.asarray(np.sqrt(np.maximum(squares - np.median(squares), 0.0) / len(squares)))
