"""The settings for one attempt of the eigensolver, and how its tolerance is divided up."""

import math
from dataclasses import dataclass

import numpy as np

from streamsvd.linalg.blockwise import FloatType

# An eigenvalue may be too low by this multiple of the tolerance. Its square root is then too low by
# half as much, which leaves a fifth of the tolerance for rounding error.
SHORTFALL_BUDGET = 1.6
# The sum of the k eigenvalues may be too low by about this multiple of the tolerance. That limits
# the share of the variance that the vectors miss.
TOTAL_SHORTFALL_BUDGET = 0.1
# Locking takes the eigenvalues that are at least this share of the largest. Their vectors are then
# accurate enough that deflating them leaves an error below the rounding error of the data.
MIN_LOCKED_SHARE = 1e-4


@dataclass(frozen=True)
class EigensolverPlan:
    """How to compute the top `k` eigenpairs of a Gram matrix: by LAPACK, or by block Lanczos."""

    k: int
    tol: float  # the relative error to allow in each singular value
    dtype: FloatType  # the working precision
    max_products: int  # the limit on products with the matrix, which for files are passes
    converge_vectors: bool = False  # whether the residuals must also be within the tolerance
    uses_lapack: bool = False  # whether to form the matrix and pass it to LAPACK

    # The other fields apply only to Lanczos.
    block_width: int = 0
    capacity: int = 0  # the maximum number of vectors in the basis
    forms_gram: bool = False  # whether to form the matrix first, and multiply by that
    # The estimated time of one step, which decides how often Lanczos tests for convergence.
    step_seconds: float = math.inf
    # The estimated time of LAPACK. Lanczos gives up if it expects to need longer than this.
    lapack_seconds: float = math.inf

    def exceeds_tolerance(self, values: np.ndarray, errors: np.ndarray) -> bool:
        """Return whether the absolute errors in eigenvalues put a singular value beyond `tol`."""
        # The square root of λ(1 ± e) is within tol of √λ if e ≤ 1 − (1 − tol)² = (2 − tol)·tol.
        allowed = max(2 - self.tol, SHORTFALL_BUDGET) * self.tol
        return bool((errors > allowed * values).any())

    def should_lock(self, values: np.ndarray, rounding: np.ndarray) -> bool:
        """Return whether to lock (deflate) the large eigenvalues, and solve again for the rest.

        Locking helps if, even in float64, the rounding error of the large eigenvalues puts the
        small ones outside the tolerance.
        """
        threshold = MIN_LOCKED_SHARE * values[0]
        has_small_values = values[-1] < threshold
        are_large_values_resolved = threshold > rounding[0]
        shortfalls = 0.0 if self.uses_lapack else SHORTFALL_BUDGET * self.tol * values
        is_too_inexact = self.exceeds_tolerance(values, rounding + shortfalls)
        return bool(
            self.dtype == np.float64
            and has_small_values
            and are_large_values_resolved
            and is_too_inexact
        )
