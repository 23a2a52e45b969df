"""The top eigenpairs of a Ψ that can be multiplied, to a tolerance, and checked.

One attempt is block Lanczos or LAPACK. Four things call for another:

- a repeated value fills the block, so that there may be more copies: the block is doubled;
- the spectrum is so flat that LAPACK would finish before Lanczos: it takes over;
- float32 blurs the values: the work is done again in float64;
- the largest values blur the small ones even then: they are locked, and the rest are found alone.
"""

from dataclasses import replace

import numpy as np

from streamsvd.decomposition.iteration import LEAST_STEPS, Iteration, RetryReason, Start
from streamsvd.decomposition.operators import (
    PROBE_MARGIN,
    DeflatedOperator,
    Eigenpairs,
    MatrixOperator,
    Operator,
    gram_rounding,
)
from streamsvd.decomposition.plan import LOCKED_SHARE, Plan
from streamsvd.decomposition.probes import Probes
from streamsvd.linalg.dense_product import NARROW_BLOCK
from streamsvd.linalg.svd import top_eigenpairs
from streamsvd.runtime.hashing import random_signs
from streamsvd.runtime.machine import require_memory


class Eigensolver:
    """Makes attempts, from the one that a plan describes, until one is good enough."""

    def __init__(self, operator: Operator, plan: Plan) -> None:
        self._operator = DeflatedOperator(operator)
        self._cancelled = operator.cancelled
        self._is_streamed = operator.is_streamed
        self._plan = plan

    @property
    def products(self) -> int:
        return self._operator.products

    def solve(self, start: Start | None = None) -> Eigenpairs:
        """Return the plan's k eigenpairs. The first attempt uses up `start`, if there is one."""
        found: Eigenpairs | RetryReason
        earlier = None  # A later attempt that runs out of passes may be worse than this.
        while True:
            plan = self._plan
            if plan.is_direct or plan.forms_gram:
                found = self._from_whole_matrix()
            else:
                found = Iteration(self._operator, plan, start).run()
            start = None

            if found is RetryReason.NARROW_BLOCK:
                self._replan(plan.k, 2 * plan.width)
                continue
            if found is RetryReason.SLOW_PROGRESS:
                self._plan = replace(plan, width=0)
                continue

            answer = self._operator.locked.followed_by(found)
            if self.products + LEAST_STEPS > plan.most_products:
                return (
                    earlier if earlier and earlier.largest_error < answer.largest_error else answer
                )
            errors = found.rounding + found.shortfalls
            if plan.dtype == np.float32 and plan.exceeds_tolerance(found.values, errors):
                self._plan = replace(plan, dtype=np.float64)
            elif plan.can_lock(found.values, found.rounding):
                self._lock(found)
            else:
                return answer
            earlier = answer if self._is_streamed else None

    def _from_whole_matrix(self) -> Eigenpairs:
        """Form the matrix, and solve it by Lanczos if the plan has a width, or else by LAPACK."""
        operator, plan = self._operator, self._plan
        matrix = np.ascontiguousarray(operator.matrix(plan.dtype), plan.dtype)
        found = None
        if not plan.is_direct:
            found = Iteration(DeflatedOperator(MatrixOperator(matrix)), plan, None).run()
        is_iterated = isinstance(found, Eigenpairs)
        if not isinstance(found, Eigenpairs):
            values, vectors = top_eigenpairs(matrix, plan.k)
            found = Eigenpairs(values, vectors, *np.zeros((2, len(values))))

        # Probes cost a product, which is spared where a generous allowance is within the tolerance.
        values, others = found.values, found.rounding + found.shortfalls
        allowance = gram_rounding(values, self._cancelled, plan.dtype)
        if operator.is_deflated or plan.exceeds_tolerance(values, allowance + others):
            signs = random_signs(np.arange(operator.dimension), NARROW_BLOCK, plan.dtype)
            probes = Probes(signs, operator.times(signs))
            claimed: np.ndarray | float = 0.0
            if is_iterated:  # What the matrix itself shows of each residual has been counted.
                claimed = Probes(signs, matrix @ signs).of_residuals(values, found.vectors)
            measured = probes.residuals(values, found.vectors, claimed)
            allowance = operator.rounding(values, plan.dtype) + PROBE_MARGIN * measured
        return found._replace(rounding=found.rounding + allowance)

    def _lock(self, found: Eigenpairs) -> None:
        """Set the large values aside, so that the next attempt finds only the others."""
        plan = self._plan
        count = int(np.count_nonzero(found.values >= LOCKED_SHARE * found.values[0]))
        self._operator.locked = self._operator.locked.followed_by(found.first(count))
        self._replan(plan.k - count, 0 if plan.forms_gram else plan.width)

    def _replan(self, k: int, width: int) -> None:
        """Plan Lanczos with this width, or LAPACK if the basis would not fit in the space."""
        plan, m = self._plan, self._operator.dimension
        room = m - len(self._operator.locked.values) - width
        capacity = min(max(plan.capacity, k + 3 * width), room)
        if capacity < k + 3 * width:
            width = 0
        needed = 8.0 * m * (capacity + 4 * width if width else 2 * m)
        require_memory(needed, f"This spectrum, in {m:,} dimensions,", "Lower k, or raise tol.")
        step_seconds = plan.step_seconds * (width / plan.width if width else 1)
        self._plan = replace(plan, k=k, width=width, capacity=capacity, step_seconds=step_seconds)
