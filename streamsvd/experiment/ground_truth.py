"""The true quality of k vectors on a sparse matrix in memory, against SciPy's SVD."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.runtime.errors import InputError


class GroundTruth:
    def __init__(self, matrix: Any, k: int) -> None:
        if k >= min(matrix.shape):
            raise InputError(f"k is {k}, and the matrix has the shape {matrix.shape}. Lower k.")
        start = np.random.default_rng(0).random(min(matrix.shape))
        values = svds(matrix, k, v0=start, tol=1e-6, return_singular_vectors=False)
        self.values, self._matrix = np.sort(values)[::-1], matrix
        self._best, self._total = float(values @ values), float(matrix.data @ matrix.data)

    def measures(self, vectors: np.ndarray) -> dict[str, float | None]:
        """The missed variance, and the paper's error, which is None if the rank is at most k."""
        lost = max(self._best - float(np.square(self._matrix @ vectors.T).sum()), 0.0)
        tail = self._total - self._best
        error = lost / tail if tail > 1e-12 * self._total else None
        return {"missed_variance": lost / self._best, "error": error}

    def of_coreset(self, coreset: Coreset) -> dict[str, float | None]:
        """Rows of a rank below k are judged by the vectors that they have."""
        vectors = (
            leading_svd(coreset, len(self.values))[1] if len(coreset) else coreset.rows.toarray()
        )
        return {**self.measures(vectors), "rows_returned": len(coreset)}
