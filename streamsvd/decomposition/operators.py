"""The Gram matrix Ψ as a linear operator, with deflation and estimates of rounding error."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.decomposition.gram import GRAM_ROUNDING_EPSILONS, SUMMATION_DRIFT
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.tall_skinny import add_tall_matmul, tall_inner_product, tall_matmul

# The rounding error to expect in a product, in units of epsilon·‖Ψ‖. Probes measure any excess.
PRODUCT_ROUNDING_EPSILONS = 8
# The larger allowance, in the same units, for a result that no probes have checked.
UNPROBED_ROUNDING_EPSILONS = 32
# The minimum allowance in float32, in the same units. It can be small, because a float32 result is
# accepted only if the probes also find its rounding error small.
MIN_FLOAT32_ROUNDING_EPSILONS = 0.25
# Noise moves a singular value by about its own size. Through Ψ, it also moves every eigenvalue by
# up to noise·‖B‖. At least this share of that is allowed for, and probes measure any excess.
MIN_NOISE_SHARE = 1 / 16
# The maximum number of random probe vectors that check the result of Lanczos.
MAX_PROBES = 8
# The safety factor on what the probes measure. Four to eight probes seldom give under half of a
# residual's norm, and an eigenvalue's error is only the part of that residual along one vector.
PROBE_MARGIN = 2
# A deflated matrix is formed by multiplying this many columns of the identity at a time.
IDENTITY_BLOCK_COLUMNS = 256


class Operator(ABC):
    """A positive semidefinite matrix Ψ = BᵀB that can multiply a block of vectors.

    It is scaled so that no eigenvalue exceeds 1: by its trace, if that is known.
    """

    dimension: int
    # The trace that centring subtracts, in the units of Ψ. Its rounding error stays in a product.
    cancelled_trace: float
    is_streamed = False  # whether each product counts as a pass
    # The norm of the error in a product of B or Bᵀ with a unit vector, if it has to be measured.
    noise = 0.0

    @abstractmethod
    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        """Return Ψ·block, for a block of shape (dimension, any) and in the block's dtype.

        Centring is normally a rank-one correction to the result. If `center_first` is set, it is
        applied between the two multiplications by the rows, which is slower but cancels less.
        """

    def to_matrix(self, dtype: DTypeLike) -> np.ndarray:
        """Return Ψ as a dense array."""
        return self.times(np.eye(self.dimension, dtype=dtype))


class MatrixOperator(Operator):
    """An operator for a Ψ that is already a dense array."""

    cancelled_trace = 0.0

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix
        self.dimension = len(matrix)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        return tall_matmul(self._matrix, block)


def gram_rounding(values: np.ndarray, cancelled_trace: float, dtype: DTypeLike) -> np.ndarray:
    """Return a generous allowance for the rounding error in each eigenvalue of a Gram matrix."""
    epsilon = float(np.finfo(dtype).eps)
    norm = max(values[0], 0.0) + cancelled_trace
    drift = max(SUMMATION_DRIFT, GRAM_ROUNDING_EPSILONS * epsilon)
    return np.asarray(UNPROBED_ROUNDING_EPSILONS * epsilon * norm + drift * np.abs(values))


class Eigenpairs(NamedTuple):
    """The top k eigenvalues of Ψ, largest first, with their vectors and absolute error bounds."""

    values: np.ndarray  # shape (k,)
    vectors: np.ndarray  # shape (dimension, k)
    shortfalls: np.ndarray  # how far above each value the true one may be; NaN if unknown
    rounding: np.ndarray  # how far rounding may have moved each value, in either direction

    @property
    def largest_error(self) -> float:
        """The largest relative error of an eigenvalue, or infinity if any error is unknown."""
        errors = (self.shortfalls + self.rounding) / np.maximum(self.values, self.rounding + 1e-300)
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def top(self, count: int) -> "Eigenpairs":
        """Return a view of the first `count` eigenpairs."""
        return Eigenpairs(
            self.values[:count],
            self.vectors[:, :count],
            self.shortfalls[:count],
            self.rounding[:count],
        )

    def followed_by(self, other: "Eigenpairs") -> "Eigenpairs":
        """Return these eigenpairs with those of `other` appended."""
        if not len(self.values):
            return other
        return Eigenpairs(*(np.hstack(fields) for fields in zip(self, other, strict=True)))


class DeflatedOperator:
    """An operator with its `locked` eigenvectors projected out, which also counts its products.

    Locked eigenpairs are those that have already converged. At first there are none.
    """

    def __init__(self, operator: Operator) -> None:
        empty = np.zeros(0)
        self.dimension = operator.dimension
        self.locked = Eigenpairs(empty, np.zeros((operator.dimension, 0)), empty, empty)
        self.n_products = 0
        self._undeflated = operator

    @property
    def is_deflated(self) -> bool:
        return len(self.locked.values) > 0

    def times(self, block: np.ndarray) -> np.ndarray:
        """Return Ψ·block, with the locked vectors projected out before and after the product."""
        self.n_products += 1
        return self._project_out_locked(
            self._undeflated.times(self._project_out_locked(block), center_first=self.is_deflated)
        )

    def to_matrix(self, dtype: DTypeLike) -> np.ndarray:
        """Return the operator as a dense array, which is float64 if any vectors are locked.

        The locked vectors get a negative eigenvalue, so that they sort after any true zeros.
        """
        if not self.is_deflated:
            self.n_products += 1
            return self._undeflated.to_matrix(dtype)
        m = self.dimension
        matrix = np.empty((m, m))
        step = m if self._undeflated.is_streamed else IDENTITY_BLOCK_COLUMNS
        for start in range(0, m, step):
            matrix[:, start : start + step] = self.times(np.eye(m, min(step, m - start), -start))
        locked = self.locked.vectors
        locked_eigenvalue = -(np.abs(matrix).max() or 1.0)
        add_tall_matmul(matrix, locked, locked_eigenvalue * locked.T)
        return np.asarray((matrix + matrix.T) / 2)

    def expected_rounding(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Return the absolute rounding error to expect in each eigenvalue, given largest first."""
        values = np.maximum(values, 0.0)
        noise = self._undeflated.noise
        from_noise = noise * (2 * np.sqrt(values) + noise + MIN_NOISE_SHARE * np.sqrt(values[0]))
        return np.asarray(self._arithmetic_rounding(values, dtype) + from_noise)

    def _arithmetic_rounding(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Return the part of `expected_rounding` that the working precision and locking cause."""
        epsilon = float(np.finfo(dtype).eps)
        relative_error = PRODUCT_ROUNDING_EPSILONS * epsilon
        norm = values[0] + self._undeflated.cancelled_trace
        is_float32 = epsilon > EPSILON
        if is_float32:
            minimum = MIN_FLOAT32_ROUNDING_EPSILONS * epsilon * norm
            return np.asarray(relative_error * np.sqrt(norm * values) + minimum)
        if not self.is_deflated:
            return np.full(len(values), relative_error * norm)

        # The rows still contain the locked directions and the mean, which add rounding error to
        # every product.
        full_norm = self.locked.values[0] + self._undeflated.cancelled_trace
        from_products = (
            relative_error * np.sqrt(full_norm * values[0]) + relative_error**2 * full_norm
        )
        # A locked vector with the residual r moves another eigenvalue by r²/gap, and by r at most.
        residuals = 2 * self.locked.rounding[:, None]
        gaps = np.maximum(self.locked.values[:, None] - values, residuals + EPSILON**4)
        return np.asarray(from_products + (residuals**2 / gaps).sum(axis=0))

    def _project_out_locked(self, block: np.ndarray) -> np.ndarray:
        """Return the block made orthogonal to the locked vectors, by two rounds of Gram-Schmidt."""
        if not self.is_deflated:
            return block
        block = block.copy()
        locked = self.locked.vectors
        for _ in range(2):
            add_tall_matmul(block, locked, -tall_inner_product(locked, block))
        return block
