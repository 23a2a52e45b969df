"""One run of block Lanczos: its convergence tests, its restarts, and the check of its result.

The *shortfall* of a Ritz value is how far it lies below the true eigenvalue of the Gram matrix Ψ. A
run has converged when the bounds on the shortfalls, which come from `bounds`, meet the tolerance.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamsvd.decomposition import bounds
from streamsvd.decomposition.costs import convergence_test_seconds
from streamsvd.decomposition.lanczos import Lanczos, RitzPairs, orthonormalise, random_block
from streamsvd.decomposition.operators import (
    MAX_PROBES,
    PROBE_MARGIN,
    DeflatedOperator,
    Eigenpairs,
)
from streamsvd.decomposition.plan import (
    MIN_LOCKED_SHARE,
    SHORTFALL_BUDGET,
    TOTAL_SHORTFALL_BUDGET,
    EigensolverPlan,
)
from streamsvd.decomposition.probes import Probes
from streamsvd.linalg.tall_skinny import tall_inner_product
from streamsvd.runtime.hashing import random_signs

# Eigenvalues within this relative distance are as hard to separate as copies of a repeated one.
CLUSTER_WIDTH = 1e-4
# The random vectors need two steps to reveal any direction that the start block lacks.
MIN_LANCZOS_STEPS = 2
# Between two convergence tests, the basis grows by at most this share of its size.
MAX_GROWTH_BETWEEN_TESTS = 0.25
# The rate of convergence is estimated only after this many steps.
MIN_STEPS_FOR_RATE = 3


class RetryReason(Enum):
    """Why a run of Lanczos stopped without a result."""

    NARROW_BLOCK = auto()  # A cluster of eigenvalues fills the block, so some may be missing.
    SLOW_PROGRESS = auto()  # LAPACK would finish sooner.


@dataclass
class StartBlock:
    """Orthonormal start vectors for Lanczos: `n_sketch_vectors` from a sketch, then random ones."""

    block: np.ndarray
    n_sketch_vectors: int

    def release(self) -> np.ndarray:
        """Return the block and drop this reference, so that Lanczos can free its memory."""
        block = self.block
        self.block = block[:0].copy()
        return block


class LanczosRun:
    """A run of block Lanczos from a given start block, or from random vectors if there is none."""

    def __init__(
        self, operator: DeflatedOperator, plan: EigensolverPlan, start: StartBlock | None
    ) -> None:
        self._operator = operator
        self._plan = plan
        locked = operator.locked.vectors.astype(plan.dtype)
        if start is None:
            shape = (operator.dimension, plan.block_width)
            start = StartBlock(random_block(*shape, seed=0, dtype=plan.dtype), n_sketch_vectors=0)
            orthonormalise(start.block, locked)
        self._lanczos = Lanczos(start.release(), plan.capacity, locked, start.n_sketch_vectors)

    def run(self) -> Eigenpairs | RetryReason:
        """Iterate until the tolerance is met or the products run out, and return the eigenpairs.

        Return a `RetryReason` instead if another plan would do better.
        """
        plan = self._plan
        lanczos = self._lanczos
        probes = self._first_step()
        next_test_step = MIN_LANCZOS_STEPS
        if not lanczos.n_sketch_vectors:  # A random start first needs a basis of over 2k vectors.
            next_test_step += 1 + 2 * plan.k // plan.block_width

        while True:
            is_last_step = self._operator.n_products >= plan.max_products
            if lanczos.steps >= next_test_step or lanczos.is_full or is_last_step:
                ritz = lanczos.ritz_pairs(self._ritz_pairs_needed(is_last_step))
                shortfalls, has_converged = self._test_convergence(ritz, is_last_step)
                can_afford_retry = 2 * self._operator.n_products <= plan.max_products
                if can_afford_retry and self._cluster_fills_block(ritz, shortfalls):
                    return RetryReason.NARROW_BLOCK
                if has_converged or is_last_step:
                    return self._verify(ritz, shortfalls, has_converged, probes)
                if self._estimate_seconds_left(ritz, shortfalls) > plan.lapack_seconds:
                    return RetryReason.SLOW_PROGRESS
                next_test_step = lanczos.steps + self._steps_between_tests()
                if lanczos.is_full:
                    lanczos.restart(ritz, self._restart_size)
            lanczos.step(self._operator.times(lanczos.block))

    def _first_step(self) -> Probes:
        """Take the first step, and return probes for the final check from the same product."""
        lanczos = self._lanczos
        dimension = self._operator.dimension
        if lanczos.n_sketch_vectors:
            signs = random_signs(np.arange(dimension), MAX_PROBES, self._plan.dtype)
            product = self._operator.times(np.hstack([lanczos.block, signs]))
            probes = Probes(signs, product[:, lanczos.block_width :].copy())
            product = product[:, : lanczos.block_width].copy()
        else:  # A random start block can serve as the probes, once scaled to entries of variance 1.
            product = self._operator.times(lanczos.block)
            norm = math.sqrt(dimension)
            probes = Probes(lanczos.block[:, :MAX_PROBES] * norm, product[:, :MAX_PROBES] * norm)
        lanczos.step(product)
        return probes

    def _ritz_pairs_needed(self, is_last_step: bool) -> int:
        """Return how many Ritz pairs a convergence test, and whatever follows it, will use."""
        if is_last_step:  # The Nyström approximation uses them all.
            return self._lanczos.basis_size
        for_test = self._plan.k + self._plan.block_width
        return max(for_test, self._restart_size) if self._lanczos.is_full else for_test

    def _steps_between_tests(self) -> int:
        """Return the number of steps to take before the next convergence test.

        A test solves the projected eigenproblem. Its cost is balanced against that of the steps
        that would be wasted after convergence.
        """
        plan = self._plan
        lanczos = self._lanczos
        test_in_steps = convergence_test_seconds(lanczos.basis_size, plan.k) / plan.step_seconds
        balanced_steps = math.sqrt(test_in_steps * lanczos.steps / 2)
        max_steps = MAX_GROWTH_BETWEEN_TESTS * lanczos.basis_size / plan.block_width
        return max(1, round(min(balanced_steps, max_steps)))

    def _test_convergence(self, ritz: RitzPairs, is_last_step: bool) -> tuple[np.ndarray, bool]:
        """Return the shortfalls of the top k Ritz values, and whether the run has converged.

        The shortfalls are true bounds if the run has converged or is on its last step. Otherwise
        they may be optimistic. They are NaN if there have been too few steps to tell.
        """
        plan = self._plan
        k, tol = plan.k, plan.tol
        if self._lanczos.steps < MIN_LANCZOS_STEPS:
            return np.full(k, np.nan), False
        values = np.maximum(ritz.values[:k], 0.0)
        residuals = ritz.residual_norms[:k]
        rounding = self._operator.expected_rounding(values, plan.dtype)

        if plan.should_lock(values, rounding):
            # Vectors that will be locked must be accurate to rounding.
            will_be_locked = values >= MIN_LOCKED_SHARE * values[0]
            are_vectors_converged = bool((residuals <= rounding)[will_be_locked].all())
        elif plan.converge_vectors:
            are_vectors_converged = bool((residuals <= tol * values + rounding).all())
        else:
            are_vectors_converged = True
        allowed = np.maximum(SHORTFALL_BUDGET * tol * values, rounding)
        allowed_total = TOTAL_SHORTFALL_BUDGET * tol * values.sum() + rounding.sum()

        def is_converged(shortfalls: np.ndarray) -> bool:
            total = np.minimum(shortfalls, residuals).sum()
            return bool(
                are_vectors_converged and total <= allowed_total and (shortfalls <= allowed).all()
            )

        # Finding the ceiling is slow, so first test whether even the lowest one would be enough.
        lowest_ceiling = ritz.values[: k + plan.block_width][-1]
        shortfalls = bounds.shortfall_bounds(lowest_ceiling, ritz, k)
        if is_last_step or is_converged(shortfalls):
            ceiling = bounds.find_ceiling(self._lanczos, ritz, k, allowed[-1])
            shortfalls = bounds.shortfall_bounds(ceiling, ritz, k)
        return shortfalls, is_converged(shortfalls)

    def _estimate_seconds_left(self, ritz: RitzPairs, shortfalls: np.ndarray) -> float:
        """Estimate the time to converge, or return 0 if it is too early or LAPACK is ruled out.

        The estimate uses the Chebyshev convergence rate for the gap below the k-th value, and is
        halved because Lanczos speeds up as it goes. It is never less than the time spent so far,
        so that a poor estimate cannot keep a run going for ever.
        """
        plan = self._plan
        steps = self._lanczos.steps
        if plan.lapack_seconds == math.inf or steps < MIN_STEPS_FOR_RATE:
            return 0.0
        kth_value = ritz.values[plan.k - 1]
        value_below_gap = ritz.values[: plan.k + plan.block_width][-1]
        if value_below_gap <= 0:
            return steps * plan.step_seconds

        # The error has to shrink by the factor `excess`, and shrinks by e^rate in each step.
        if plan.converge_vectors:
            excess = (ritz.residual_norms[plan.k - 1] / (plan.tol * kth_value)) ** 2
        else:
            excess = shortfalls[-1] / (plan.tol * kth_value)
        relative_gap = max(kth_value / value_below_gap - 1, plan.tol)
        rate = 4 * math.asinh(math.sqrt(relative_gap))
        steps_left = math.log(max(excess, 1.0)) / rate / 2
        return max(steps_left, steps) * plan.step_seconds

    def _verify(
        self, ritz: RitzPairs, shortfalls: np.ndarray, has_converged: bool, probes: Probes
    ) -> Eigenpairs:
        """Return the top k eigenpairs, with a rounding error that the probes have measured.

        Any residual beyond what Lanczos expects counts as rounding error, and so does any loss of
        orthogonality.
        """
        lanczos = self._lanczos
        k = self._plan.k
        values = ritz.values[:k]
        vectors = lanczos.vectors(ritz.coordinates[:, :k])

        expected = ritz.couplings[:, :k].T @ tall_inner_product(lanczos.block, probes.signs)
        unexpected = probes.residual_norms(values, vectors, expected)
        overlaps = np.abs(tall_inner_product(vectors, vectors) - np.eye(k)).max(axis=0)
        rounding = self._operator.expected_rounding(values, self._plan.dtype)
        rounding = rounding + PROBE_MARGIN * (unexpected + overlaps * np.abs(values))

        if not has_converged:
            # No products are left, but the Nyström approximation improves the pairs without one.
            values, vectors = lanczos.nystrom_pairs(ritz, k, rounding.max())
        return Eigenpairs(values, vectors, shortfalls, rounding)

    def _cluster_fills_block(self, ritz: RitzPairs, shortfalls: np.ndarray) -> bool:
        """Return whether a cluster above the k-th value has a member for each random vector.

        Lanczos cannot find more members than that, so some may be missing. A sketch may supply
        more, and then the shortfall of the k-th value shows whether any can still be missing.
        """
        plan = self._plan
        k = plan.k
        values = ritz.values
        n_random = plan.block_width - self._lanczos.n_sketch_vectors
        if n_random >= k:
            return False
        # These are the first and last values of each window of `n_random` consecutive Ritz values.
        tops = values[: k - n_random]
        bottoms = values[n_random - 1 : k - 1]
        rounding = self._operator.expected_rounding(values[:1], plan.dtype)
        is_cluster = tops - bottoms <= CLUSTER_WIDTH * tops + rounding
        # A missing member matters only if it would displace a noticeably smaller value.
        matters = tops - values[k - 1] > TOTAL_SHORTFALL_BUDGET * plan.tol * tops + 4 * rounding
        if self._lanczos.n_sketch_vectors:
            has_settled = (ritz.residual_norms[:k] <= CLUSTER_WIDTH * values[:k] + rounding).all()
            may_be_missing = values[k - 1] + shortfalls[-1] >= bottoms
            matters &= has_settled & may_be_missing
        return bool((is_cluster & matters).any())

    @property
    def _restart_size(self) -> int:
        """The number of Ritz vectors that a restart keeps: about midway from k to the capacity."""
        plan = self._plan
        midway = (plan.capacity + plan.k) // 2
        return min(max(midway, plan.block_width), plan.capacity - 2 * plan.block_width)
