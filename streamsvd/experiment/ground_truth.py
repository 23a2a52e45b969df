"""Measure how much of a sparse matrix's variance k vectors capture, against SciPy's `svds`."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import svds

from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.runtime.errors import InputError


class SubspaceQuality(NamedTuple):
    """Two measures of the sum of squares that a subspace misses, compared with the best one."""

    # The missed amount, as a fraction of the sum of the top k squared singular values.
    missed_variance: float
    # The paper's error: the same amount as a fraction of the sum of the other squared singular
    # values. It is None if the matrix has rank at most k.
    error: float | None


class GroundTruth:
    """The true top k singular values of a matrix, against which approximations are measured."""

    def __init__(self, matrix: csr_array, k: int) -> None:
        if k >= min(matrix.shape):
            raise InputError(f"k is {k}, and the matrix has the shape {matrix.shape}. Lower k.")
        start = np.random.default_rng(0).random(min(matrix.shape))
        values = np.asarray(svds(matrix, k, v0=start, tol=1e-6, return_singular_vectors=False))
        self.values = np.sort(values)[::-1]
        self._matrix = matrix
        self._top_sum_of_squares = float(values @ values)
        self._total_sum_of_squares = float(matrix.data @ matrix.data)

    def measure_vectors(self, vectors: np.ndarray) -> SubspaceQuality:
        """Measure the subspace spanned by `vectors`, which are at most k orthonormal rows."""
        top, total = self._top_sum_of_squares, self._total_sum_of_squares
        captured = float(np.square(self._matrix @ vectors.T).sum())
        missed = max(top - captured, 0.0)
        tail = total - top
        error = missed / tail if tail > 1e-12 * total else None
        return SubspaceQuality(missed / top, error)

    def measure_coreset(self, coreset: Coreset) -> SubspaceQuality:
        """Measure a coreset's top k right singular vectors, or fewer if its rank is below k."""
        if len(coreset):
            vectors = leading_svd(coreset, len(self.values))[1]
        else:
            vectors = np.zeros((0, self._matrix.shape[1]))
        return self.measure_vectors(vectors)
