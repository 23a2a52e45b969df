"""A matrix Ψ that can be multiplied, its eigenpairs, and the rounding to expect in them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.decomposition.gram import GRAM_DRIFT, GRAM_ROUNDING
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.tall import add_times, inner, times

# The rounding that is expected of a product, in units of epsilon·‖Ψ‖. The probes measure any more.
ROUNDING, UNPROBED_ROUNDING = 8, 32
# Float32 is used only if the probes find its rounding small, so less of it is taken on trust.
LEAST_FLOAT32_ROUNDING = 0.25
# Four to eight probes seldom give under half of a residual's length, and the error of a value is
# only the part of that residual along one vector.
PROBES, PROBE_MARGIN = 8, 2
# A matrix is formed by products with this many columns of the identity at a time.
IDENTITY_COLUMNS = 256


class Operator(ABC):
    """A positive semidefinite Ψ of trace 1."""

    dimension: int
    cancelled: float  # the trace that centring subtracts, which leaves its rounding behind
    is_streamed = False  # whether each product is a pass over files

    @abstractmethod
    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        """Return Ψ·block, in the type of the block.

        If `center_first`, the mean is taken from the rows' scores, and not only from the result.
        """

    def matrix(self, dtype: DTypeLike) -> np.ndarray:
        """Return all of Ψ."""
        return self.times(np.eye(self.dimension, dtype=dtype))


class MatrixOperator(Operator):
    """A Ψ that has been formed."""

    cancelled = 0.0

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix
        self.dimension = len(matrix)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        return times(self._matrix, block)


def gram_rounding(values: np.ndarray, cancelled: float, dtype: DTypeLike) -> np.ndarray:
    """Return a generous allowance for the rounding in the eigenvalues of a Gram matrix."""
    epsilon, norm = float(np.finfo(dtype).eps), max(values[0], 0.0) + cancelled
    drift = max(GRAM_DRIFT, GRAM_ROUNDING * epsilon)
    return np.asarray(UNPROBED_ROUNDING * epsilon * norm + drift * np.abs(values))


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray  # as columns
    shortfalls: np.ndarray  # how far above each value the truth may be; NaN if that is not known
    rounding: np.ndarray  # how far rounding may have moved each value

    @property
    def largest_error(self) -> float:
        """The largest relative error of a value, or infinity if one is not known."""
        errors = (self.shortfalls + self.rounding) / np.maximum(self.values, self.rounding + 1e-300)
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def first(self, count: int) -> "Eigenpairs":
        values, vectors, shortfalls, rounding = (part[..., :count] for part in self)
        return Eigenpairs(values, vectors, shortfalls, rounding)

    def followed_by(self, other: "Eigenpairs") -> "Eigenpairs":
        if not len(self.values):
            return other
        return Eigenpairs(*map(np.hstack, zip(self, other, strict=True)))


class DeflatedOperator:
    """Ψ with its `locked` eigenvectors projected out. It counts the products that are made."""

    def __init__(self, operator: Operator) -> None:
        nothing = np.zeros(0)
        self.dimension = operator.dimension
        self.locked = Eigenpairs(nothing, np.zeros((operator.dimension, 0)), nothing, nothing)
        self.products = 0
        self._undeflated = operator

    @property
    def is_deflated(self) -> bool:
        return bool(len(self.locked.values))

    def times(self, block: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._projected(
            self._undeflated.times(self._projected(block), center_first=self.is_deflated)
        )

    def matrix(self, dtype: DTypeLike) -> np.ndarray:
        """Return the matrix, in which the locked vectors come last, below any zero value."""
        if not self.is_deflated:
            self.products += 1
            return self._undeflated.matrix(dtype)
        m, locked = self.dimension, self.locked.vectors
        matrix = np.empty((m, m))
        step = m if self._undeflated.is_streamed else IDENTITY_COLUMNS
        for first in range(0, m, step):
            matrix[:, first : first + step] = self.times(np.eye(m, min(step, m - first), -first))
        add_times(matrix, locked, -(np.abs(matrix).max() or 1.0) * locked.T)
        return np.asarray((matrix + matrix.T) / 2)

    def rounding(self, values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Return the rounding to expect in each of these values, the largest of which is first."""
        epsilon, values = float(np.finfo(dtype).eps), np.maximum(values, 0.0)
        unit, norm = ROUNDING * epsilon, values[0] + self._undeflated.cancelled
        if epsilon > EPSILON:
            return np.asarray(
                unit * np.sqrt(norm * values) + LEAST_FLOAT32_ROUNDING * epsilon * norm
            )
        if not self.is_deflated:
            return np.full(len(values), unit * norm)

        # The rows still hold the locked directions and the mean, whose rounding is in each product.
        whole_norm = self.locked.values[0] + self._undeflated.cancelled
        in_products = unit * np.sqrt(whole_norm * values[0]) + unit**2 * whole_norm
        # A locked vector with the residual r moves another value by r²/gap, and by r at most.
        residuals = 2 * self.locked.rounding[:, None]
        gaps = np.maximum(self.locked.values[:, None] - values, residuals + EPSILON**4)
        return np.asarray(in_products + (residuals**2 / gaps).sum(axis=0))

    def _projected(self, block: np.ndarray) -> np.ndarray:
        if self.is_deflated:
            block, locked = block.copy(), self.locked.vectors
            for _ in range(2):
                add_times(block, locked, -inner(locked, block))
        return block
