"""One run of block Lanczos: when to test it, when it has converged, and the check of its answer."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamsvd.decomposition import bounds
from streamsvd.decomposition.costs import convergence_test_seconds
from streamsvd.decomposition.lanczos import Lanczos, RitzPairs, orthonormalise, random_block
from streamsvd.decomposition.operators import PROBE_MARGIN, PROBES, DeflatedOperator, Eigenpairs
from streamsvd.decomposition.plan import LOCKED_SHARE, SHORTFALL, TOTAL_SHORTFALL, Plan
from streamsvd.decomposition.probes import Probes
from streamsvd.linalg.tall import inner
from streamsvd.runtime.hashing import random_signs

# Values that differ by less than this share are as hard to tell apart as copies of one.
CLUSTER = 1e-4
# Random vectors need two steps to show any direction that the start lacks.
LEAST_STEPS = 2
# Between two tests for convergence, the basis grows by at most this share.
MOST_GROWTH_UNTESTED = 0.25
# The rate of convergence is judged only after this many steps.
STEPS_TO_JUDGE = 3


class RetryReason(Enum):
    NARROW_BLOCK = auto()
    SLOW_PROGRESS = auto()


@dataclass
class Start:
    """An orthonormal block whose first `known` vectors are a sketch's. The others are random."""

    block: np.ndarray
    known: int

    def taken(self) -> np.ndarray:
        """Hand the block over, so that its memory is freed when the solver is done with it."""
        block, self.block = self.block, self.block[:0].copy()
        return block


class Iteration:
    """Block Lanczos from a sketch's start, or from random vectors if there is none."""

    def __init__(self, operator: DeflatedOperator, plan: Plan, start: Start | None) -> None:
        self._operator = operator
        self._plan = plan
        locked = operator.locked.vectors.astype(plan.dtype)
        if start is None:
            start = Start(random_block(operator.dimension, plan.width, 0, plan.dtype), 0)
            orthonormalise(start.block, locked)
        self._lanczos = Lanczos(start.taken(), plan.capacity, locked, start.known)

    def run(self) -> Eigenpairs | RetryReason:
        plan, lanczos = self._plan, self._lanczos
        probes = self._first_step()
        next_test = LEAST_STEPS + (0 if lanczos.known else 1 + 2 * plan.k // plan.width)
        while True:
            is_last = self._operator.products >= plan.most_products
            if lanczos.steps >= next_test or lanczos.is_full or is_last:
                wanted = self._kept_at_restart if lanczos.is_full else 0
                count = lanczos.size if is_last else max(plan.k + plan.width, wanted)
                ritz = lanczos.ritz_pairs(count)
                shortfalls, has_converged = self._tested(ritz, is_last)
                can_start_again = 2 * self._operator.products <= plan.most_products
                if can_start_again and self._fills_block(ritz, shortfalls):
                    return RetryReason.NARROW_BLOCK
                if has_converged or is_last:
                    return self._checked(ritz, shortfalls, has_converged, probes)
                if self._seconds_left(ritz, shortfalls) > plan.direct_seconds:
                    return RetryReason.SLOW_PROGRESS
                next_test = lanczos.steps + self._steps_between_tests()
                if lanczos.is_full:
                    lanczos.restart(ritz, wanted)
            lanczos.step(self._operator.times(lanczos.block))

    def _first_step(self) -> Probes:
        """Take a step, and return random vectors with their images, for the final check."""
        lanczos, dimension = self._lanczos, self._operator.dimension
        if lanczos.known:
            signs = random_signs(np.arange(dimension), PROBES, self._plan.dtype)
            images = self._operator.times(np.hstack([lanczos.block, signs]))
            probes = Probes(signs, images[:, lanczos.width :].copy())
            images = images[:, : lanczos.width].copy()
        else:  # The start is random itself.
            images, length = self._operator.times(lanczos.block), math.sqrt(dimension)
            probes = Probes(lanczos.block[:, :PROBES] * length, images[:, :PROBES] * length)
        lanczos.step(images)
        return probes

    def _steps_between_tests(self) -> int:
        """Balance the cost of tests, which solve the projected eigenproblem, and extra steps."""
        plan, lanczos = self._plan, self._lanczos
        test_in_steps = convergence_test_seconds(lanczos.size, plan.k) / plan.step_seconds
        steps = math.sqrt(test_in_steps * lanczos.steps / 2)
        return max(1, round(min(steps, MOST_GROWTH_UNTESTED * lanczos.size / plan.width)))

    def _tested(self, ritz: RitzPairs, is_last: bool) -> tuple[np.ndarray, bool]:
        """Return how far each eigenvalue may lie above its Ritz value, and if that suffices."""
        plan, k, tol = self._plan, self._plan.k, self._plan.tol
        if self._lanczos.steps < LEAST_STEPS:
            return np.full(k, np.nan), False
        values, residuals = np.maximum(ritz.values[:k], 0.0), ritz.residuals[:k]
        rounding = self._operator.rounding(values, plan.dtype)

        if plan.can_lock(values, rounding):
            are_vectors_done = (residuals <= rounding)[values >= LOCKED_SHARE * values[0]].all()
        else:
            are_vectors_done = (
                not plan.exact_vectors or (residuals <= tol * values + rounding).all()
            )
        allowed = np.maximum(SHORTFALL * tol * values, rounding)
        allowed_in_all = TOTAL_SHORTFALL * tol * values.sum() + rounding.sum()

        def is_converged(shortfalls: np.ndarray) -> bool:
            in_all = np.minimum(shortfalls, residuals).sum()
            return bool(
                are_vectors_done and in_all <= allowed_in_all and (shortfalls <= allowed).all()
            )

        # The ceiling costs time to find, so it waits until the lowest possible one would suffice.
        shortfalls = bounds.shortfall_bounds(ritz.values[: k + plan.width][-1], ritz, k)
        if is_last or is_converged(shortfalls):
            ceiling = bounds.ceiling_of(self._lanczos, ritz, k, allowed[-1])
            shortfalls = bounds.shortfall_bounds(ceiling, ritz, k)
        return shortfalls, is_converged(shortfalls)

    def _seconds_left(self, ritz: RitzPairs, shortfalls: np.ndarray) -> float:
        """Estimate the time to converge, at Chebyshev's rate for the gap below the k-th value.

        Lanczos gains speed as it goes, so this is half of that. But it is at least the time that
        was spent, so that a poor estimate cannot go on for ever.
        """
        plan, steps = self._plan, self._lanczos.steps
        if plan.direct_seconds == math.inf or steps < STEPS_TO_JUDGE:
            return 0.0
        last, beyond = ritz.values[plan.k - 1], ritz.values[: plan.k + plan.width][-1]
        if beyond <= 0:
            return steps * plan.step_seconds
        if plan.exact_vectors:
            excess = (ritz.residuals[plan.k - 1] / (plan.tol * last)) ** 2
        else:
            excess = shortfalls[-1] / (plan.tol * last)
        rate = 4 * math.asinh(math.sqrt(max(last / beyond - 1, plan.tol)))
        return max(math.log(max(excess, 1.0)) / rate / 2, steps) * plan.step_seconds

    def _checked(
        self, ritz: RitzPairs, shortfalls: np.ndarray, has_converged: bool, probes: Probes
    ) -> Eigenpairs:
        """Return the Ritz pairs, with all the error that the probes find beyond their residuals."""
        lanczos, k = self._lanczos, self._plan.k
        values = ritz.values[:k]
        vectors = lanczos.vectors(ritz.coordinates[:, :k])

        claimed = ritz.couplings[:, :k].T @ inner(lanczos.block, probes.signs)
        measured = probes.residuals(values, vectors, claimed)
        overlaps = np.abs(inner(vectors, vectors) - np.eye(k)).max(axis=0)
        rounding = self._operator.rounding(values, self._plan.dtype)
        rounding = rounding + PROBE_MARGIN * (measured + overlaps * np.abs(values))

        if not has_converged:  # No product is left, but half a step is free.
            values, vectors = lanczos.nystrom_pairs(ritz, k, rounding.max())
        return Eigenpairs(values, vectors, shortfalls, rounding)

    def _fills_block(self, ritz: RitzPairs, shortfalls: np.ndarray) -> bool:
        """Return whether a cluster above the k-th value has a member for each random vector.

        A sketch may hold more members than that. The ceiling then says whether any can be missing.
        """
        plan, values = self._plan, ritz.values
        k, random = plan.k, plan.width - self._lanczos.known
        if random >= k:
            return False
        tops, bottoms = values[: k - random], values[random - 1 : k - 1]
        rounding = self._operator.rounding(values[:1], plan.dtype)
        clustered = tops - bottoms <= CLUSTER * tops + rounding
        above = tops - values[k - 1] > TOTAL_SHORTFALL * plan.tol * tops + 4 * rounding
        if self._lanczos.known:
            has_settled = (ritz.residuals[:k] <= CLUSTER * values[:k] + rounding).all()
            above &= has_settled & (values[k - 1] + shortfalls[-1] >= bottoms)
        return bool((clustered & above).any())

    @property
    def _kept_at_restart(self) -> int:
        plan = self._plan
        return min(max((plan.capacity + plan.k) // 2, plan.width), plan.capacity - 2 * plan.width)
