"""The top eigenpairs of a Ψ that can be multiplied, to a tolerance, and checked.

One attempt is block Lanczos, or LAPACK on the whole of a small Ψ. Four things call for another:

- a repeated value fills the block, so that there may be more copies: the block is doubled;
- the spectrum is so flat that LAPACK would finish before Lanczos: it takes over;
- float32 blurs the values: the work is done again in float64;
- the largest values blur the small ones even then: they are locked, and the rest are found alone.
"""

from dataclasses import replace

import numpy as np

from streamsvd.decomposition.gram import GRAM_DRIFT, GRAM_ROUNDING
from streamsvd.decomposition.iteration import LEAST_STEPS, Iteration, Setback, Start
from streamsvd.decomposition.operators import (
    PROBE_MARGIN,
    PROBES,
    DeflatedOperator,
    Eigenpairs,
    Operator,
)
from streamsvd.decomposition.plan import LOCKED_SHARE, Plan
from streamsvd.decomposition.probes import Probes
from streamsvd.hashing import random_signs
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
            found = Iteration(self._operator, plan, start).run() if plan.width else self._directly()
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

    def _directly(self) -> Eigenpairs:
        operator, plan = self._operator, self._plan
        matrix = np.ascontiguousarray(operator.matrix(plan.dtype), plan.dtype)
        values, vectors = top_eigenpairs(matrix, plan.k)
        del matrix

        # Probes cost a product, which is spared where a generous allowance is within the tolerance.
        norm = max(values[0], 0.0) + self._cancelled
        drift = GRAM_DRIFT * np.abs(values)
        rounding = GRAM_ROUNDING * float(np.finfo(plan.dtype).eps) * norm + drift
        if operator.is_deflated or plan.is_blurred(values, rounding):
            signs = random_signs(np.arange(operator.dimension), PROBES, plan.dtype)
            measured = Probes(signs, operator.times(signs)).residuals(values, vectors)
            rounding = operator.rounding(values, plan.dtype) + PROBE_MARGIN * measured
        return Eigenpairs(values, vectors, np.zeros(len(values)), rounding)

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
        self._plan = replace(self._plan, k=self._plan.k - count)
