"""The top eigenpairs of a Gram matrix Ψ, computed to a tolerance and checked.

Each attempt uses block Lanczos or LAPACK. The solver makes another attempt in four cases:

- A repeated eigenvalue fills the block, so there may be more copies. The block width is doubled.
- The spectrum is so flat that LAPACK would finish before Lanczos. LAPACK takes over.
- The rounding error of float32 exceeds the tolerance. The work is repeated in float64.
- Even in float64, the rounding error of the largest eigenvalues swamps the small ones. The large
  ones are *locked*: they are kept and projected out of Ψ, and the rest are computed again.
"""

from dataclasses import replace

import numpy as np

from streamsvd.decomposition.iteration import (
    MIN_LANCZOS_STEPS,
    LanczosRun,
    RetryReason,
    StartBlock,
)
from streamsvd.decomposition.operators import (
    PROBE_MARGIN,
    DeflatedOperator,
    Eigenpairs,
    MatrixOperator,
    Operator,
    gram_rounding,
)
from streamsvd.decomposition.plan import MIN_LOCKED_SHARE, EigensolverPlan
from streamsvd.decomposition.probes import Probes
from streamsvd.linalg.dense_product import DENSE_KERNEL_VECTORS
from streamsvd.linalg.svd import top_eigenpairs
from streamsvd.runtime.hashing import random_signs
from streamsvd.runtime.machine import require_memory


class Eigensolver:
    """A solver that starts from a plan, and revises it until the result is accurate enough."""

    def __init__(self, operator: Operator, plan: EigensolverPlan) -> None:
        self._operator = DeflatedOperator(operator)
        self._cancelled_trace = operator.cancelled_trace
        self._is_streamed = operator.is_streamed
        self._is_noisy = operator.noise > 0
        self._plan = plan

    @property
    def n_products(self) -> int:
        """The number of products with the operator, over all attempts so far."""
        return self._operator.n_products

    def solve(self, start: StartBlock | None = None) -> Eigenpairs:
        """Return the top k eigenpairs. Their errors exceed the tolerance if it could not be met.

        If `start` is given, the first attempt consumes it. Later attempts use random vectors.
        """
        attempt: Eigenpairs | RetryReason
        fallback = None  # an earlier result, in case a later attempt runs out of passes
        while True:
            plan = self._plan
            if plan.uses_lapack or plan.forms_gram:
                attempt = self._solve_formed_matrix()
            else:
                attempt = LanczosRun(self._operator, plan, start).run()
            start = None

            if attempt is RetryReason.NARROW_BLOCK:
                self._plan_lanczos(plan.k, 2 * plan.block_width)
                continue
            if attempt is RetryReason.SLOW_PROGRESS:
                self._plan = replace(plan, uses_lapack=True)
                continue

            result = self._operator.locked.followed_by(attempt)
            if self.n_products + MIN_LANCZOS_STEPS > plan.max_products:
                if fallback is not None and fallback.largest_error < result.largest_error:
                    return fallback
                return result
            errors = attempt.rounding + attempt.shortfalls
            if plan.dtype == np.float32 and plan.exceeds_tolerance(attempt.values, errors):
                self._plan = replace(plan, dtype=np.float64)
            elif plan.should_lock(attempt.values, attempt.rounding):
                self._lock_large_values(attempt)
            else:
                return result
            fallback = result if self._is_streamed else None

    def _solve_formed_matrix(self) -> Eigenpairs:
        """Form Ψ as a dense array, and return its top eigenpairs.

        LAPACK computes them if the plan says so, or if Lanczos on the array stops without a result.
        """
        operator = self._operator
        plan = self._plan
        matrix = np.ascontiguousarray(operator.to_matrix(plan.dtype), plan.dtype)
        pairs = None
        if not plan.uses_lapack:
            pairs = LanczosRun(DeflatedOperator(MatrixOperator(matrix)), plan, None).run()
        is_from_lanczos = isinstance(pairs, Eigenpairs)
        if not isinstance(pairs, Eigenpairs):
            values, vectors = top_eigenpairs(matrix, plan.k)
            pairs = Eigenpairs(values, vectors, np.zeros(len(values)), np.zeros(len(values)))

        # Add the rounding error of forming the matrix. Measuring it with probes costs a product, so
        # that is skipped if a generous allowance is already within the tolerance.
        values = pairs.values
        solver_errors = pairs.rounding + pairs.shortfalls
        allowance = gram_rounding(values, self._cancelled_trace, plan.dtype)
        allowance_applies = not (operator.is_deflated or self._is_noisy)
        if not allowance_applies or plan.exceeds_tolerance(values, allowance + solver_errors):
            signs = random_signs(np.arange(operator.dimension), DENSE_KERNEL_VECTORS, plan.dtype)
            probes = Probes(signs, operator.times(signs))
            expected: np.ndarray | float = 0.0
            if is_from_lanczos:  # The residuals against the formed matrix are already counted.
                expected = Probes(signs, matrix @ signs).projected_residuals(values, pairs.vectors)
            unexpected = probes.residual_norms(values, pairs.vectors, expected)
            allowance = operator.expected_rounding(values, plan.dtype) + PROBE_MARGIN * unexpected
        return pairs._replace(rounding=pairs.rounding + allowance)

    def _lock_large_values(self, pairs: Eigenpairs) -> None:
        """Lock the large eigenpairs, and plan an attempt that computes only the others."""
        plan = self._plan
        count = int(np.count_nonzero(pairs.values >= MIN_LOCKED_SHARE * pairs.values[0]))
        self._operator.locked = self._operator.locked.followed_by(pairs.top(count))
        if plan.uses_lapack or plan.forms_gram:
            self._plan_lapack(plan.k - count)
        else:
            self._plan_lanczos(plan.k - count, plan.block_width)

    def _plan_lanczos(self, k: int, block_width: int) -> None:
        """Plan Lanczos with this block width, or LAPACK if the dimension is too small for that."""
        plan = self._plan
        min_capacity = k + 3 * block_width
        max_capacity = self._operator.dimension - len(self._operator.locked.values) - block_width
        if max_capacity < min_capacity:
            self._plan_lapack(k)
            return
        capacity = min(max(plan.capacity, min_capacity), max_capacity)
        self._require_memory_for(capacity + 4 * block_width)
        step_seconds = plan.step_seconds * (block_width / plan.block_width)
        self._plan = replace(
            plan, k=k, block_width=block_width, capacity=capacity, step_seconds=step_seconds
        )

    def _plan_lapack(self, k: int) -> None:
        self._require_memory_for(2 * self._operator.dimension)
        self._plan = replace(self._plan, k=k, uses_lapack=True)

    def _require_memory_for(self, n_vectors: int) -> None:
        """Raise if this many float64 vectors of the operator's size would not fit in memory."""
        m = self._operator.dimension
        purpose = f"Resolving repeated or very small singular values in {m:,} dimensions"
        require_memory(8.0 * m * n_vectors, purpose, "Lower k, or raise tol.")
