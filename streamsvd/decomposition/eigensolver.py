"""The top eigenpairs of a Ψ that can be multiplied, to a tolerance, and checked.

One attempt is block Lanczos or LAPACK. Four things call for another:

- a repeated value fills the block, so that there may be more copies: the block is doubled;
- the spectrum is so flat that LAPACK would finish before Lanczos: it takes over;
- float32 blurs the values: the work is done again in float64;
- the largest values blur the small ones even then: they are locked, and the rest are found alone.
"""

from dataclasses import replace

import numpy as np

from streamsvd.decomposition.iteration import LEAST_STEPS, Iteration, Setback, Start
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
from streamsvd.hashing import random_signs
from streamsvd.linalg.dense_product import NARROW_BLOCK
from streamsvd.linalg.svd import top_eigenpairs


class Eigensolver:
    def __init__(self, operator: Operator, plan: Plan) -> None:
        self._operator = DeflatedOperator(operator)
        self._cancelled = operator.cancelled
        self._plan = plan

    @property
    def products(self) -> int:
        return self._operator.products

    def solve(self, start: Start | None = None) -> Eigenpairs:
        """Return the plan's k eigenpairs. The first attempt uses up `start`, if there is one."""
        while True:
            plan = self._plan
            if plan.width and not plan.forms_gram:
                found = Iteration(self._operator, plan, start).run()
            else:
                found = self._from_whole_matrix()
            start = None

            if found is Setback.NARROW_BLOCK:
                self._widen()
            elif found is Setback.SLOW_PROGRESS:
                self._plan = replace(plan, width=0)
            elif self._is_final(found):
                return self._operator.locked.followed_by(found)
            elif plan.dtype == np.float32:
                self._plan = replace(plan, dtype=np.float64)
            else:
                self._lock(found)

    def _from_whole_matrix(self) -> Eigenpairs:
        """Form the matrix, and solve it by Lanczos if the plan has a width, or else by LAPACK."""
        operator, plan = self._operator, self._plan
        matrix = np.ascontiguousarray(operator.matrix(plan.dtype), plan.dtype)
        found = None
        if plan.width:
            found = Iteration(DeflatedOperator(MatrixOperator(matrix)), plan, None).run()
        is_iterated = isinstance(found, Eigenpairs)
        if not isinstance(found, Eigenpairs):
            values, vectors = top_eigenpairs(matrix, plan.k)
            found = Eigenpairs(values, vectors, *np.zeros((2, len(values))))

        # Probes cost a product, which is spared where a generous allowance is within the tolerance.
        values, others = found.values, found.rounding + found.shortfalls
        allowance = gram_rounding(values, self._cancelled, plan.dtype)
        if operator.is_deflated or plan.is_blurred(values, allowance + others):
            signs = random_signs(np.arange(operator.dimension), NARROW_BLOCK, plan.dtype)
            probes = Probes(signs, operator.times(signs))
            claimed: np.ndarray | float = 0.0
            if is_iterated:  # What the matrix itself shows of each residual has been counted.
                claimed = Probes(signs, matrix @ signs).of_residuals(values, found.vectors)
            measured = probes.residuals(values, found.vectors, claimed)
            allowance = operator.rounding(values, plan.dtype) + PROBE_MARGIN * measured
        return found._replace(rounding=found.rounding + allowance)

    def _widen(self) -> None:
        plan, operator = self._plan, self._operator
        width = 2 * plan.width
        capacity = max(plan.capacity, plan.k + 3 * width)
        fits = len(operator.locked.values) + capacity + width <= operator.dimension
        self._plan = replace(
            plan, width=width if fits else 0, capacity=capacity, step_seconds=2 * plan.step_seconds
        )

    def _is_final(self, found: Eigenpairs) -> bool:
        plan = self._plan
        if self.products + LEAST_STEPS > plan.most_products:
            return True
        if plan.dtype == np.float32:
            return not plan.is_blurred(found.values, found.rounding + found.shortfalls)
        return not plan.can_lock(found.values, found.rounding)

    def _lock(self, found: Eigenpairs) -> None:
        count = int(np.count_nonzero(found.values >= LOCKED_SHARE * found.values[0]))
        self._operator.locked = self._operator.locked.followed_by(found.first(count))
        plan = self._plan
        self._plan = replace(plan, k=plan.k - count, width=0 if plan.forms_gram else plan.width)
