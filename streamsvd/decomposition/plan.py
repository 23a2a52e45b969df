"""What the eigensolver is asked for, how it is to start, and how it shares out the tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from streamsvd.linalg.blockwise import FloatType

# An eigenvalue may fall short by this many times the tolerance. Its root then falls short by half
# as much, which leaves room for rounding.
SHORTFALL = 1.6
# All k together may fall short by about this share of the tolerance, as missed variance.
TOTAL_SHORTFALL = 0.1
# A value is locked if it is at least this share of the largest. Its vector is then accurate enough
# that what it leaves behind is below the rounding of the data.
LOCKED_SHARE = 1e-4


@dataclass(frozen=True)
class Plan:
    k: int
    tol: float
    dtype: FloatType
    width: int  # of a block; 0 asks for the whole matrix at once
    capacity: int  # the most vectors in the basis
    most_products: int
    exact_vectors: bool = False  # whether the residuals too must be within the tolerance
    forms_gram: bool = False  # whether Lanczos is to run on the whole matrix, once that is formed
    # Estimated seconds, which decide how often Lanczos tests for convergence and when it gives up.
    step_seconds: float = math.inf
    direct_seconds: float = math.inf  # of solving the whole matrix instead

    @property
    def is_direct(self) -> bool:
        """Whether LAPACK solves the whole matrix."""
        return not self.width

    def exceeds_tolerance(self, values: np.ndarray, errors: np.ndarray) -> bool:
        """Return whether these errors in the eigenvalues put a singular value out of tolerance."""
        # The root of λ(1 ± e) is within tol of √λ if e ≤ 1 − (1 − tol)².
        allowed = max(2 - self.tol, SHORTFALL) * self.tol
        return bool((errors > allowed * values).any())

    def can_lock(self, values: np.ndarray, rounding: np.ndarray) -> bool:
        """Return whether large values blur small ones, so that taking them out would help."""
        is_spread = values[-1] < LOCKED_SHARE * values[0]
        is_real = LOCKED_SHARE * values[0] > rounding[0]
        shortfalls = 0.0 if self.is_direct else SHORTFALL * self.tol * values
        is_blurred = self.exceeds_tolerance(values, rounding + shortfalls)
        return bool(self.dtype == np.float64 and is_spread and is_real and is_blurred)
