"""The top eigenpairs of a Ψ that can be multiplied, to a tolerance, and checked.

One attempt is block Lanczos, or LAPACK on the whole of a small Ψ. Three things call for another:

- a repeated value fills the block, so that there may be more copies: the block is doubled;
- float32 blurs the values: the work is done again in float64;
- the largest values blur the small ones even then: they are locked, and the rest are found alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition import bounds
from streamsvd.decomposition.lanczos import Lanczos, RitzPairs, random_block
from streamsvd.decomposition.probes import Probes
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.hashing import random_signs
from streamsvd.linalg.svd import top_eigenpairs
from streamsvd.linalg.tall import add_times, inner

PROBES = 8
# The rounding that is expected of a product, in units of epsilon·‖Ψ‖. The probes measure any more.
ROUNDING = 8
# Eight probes give under half of a residual's length about once in fifty times, and the error of
# a value is only the part of that residual along one vector.
PROBE_MARGIN = 2
# An eigenvalue may fall short by this many times the tolerance. Its root then falls short by half
# as much, which leaves room for rounding.
SHORTFALL = 1.6
# All k together may fall short by this share of the tolerance, which bounds the missed variance.
TOTAL_SHORTFALL = 0.1
# Values that differ by less than this share are as hard to tell apart as copies of one.
CLUSTER = 1e-4
# A value is locked if it is at least this share of the largest. Its vector is then accurate enough
# that what it leaves behind is below the rounding of the data.
LOCKED_SHARE = 1e-4
# A sketch's start is trusted only if the spectrum falls this far between the k-th value and the
# block's end. In a flat one, the sketch knows no better than chance which directions lead.
CLEAR_GAP = 0.9
# Random vectors need two steps to show a direction that the sketch has lost.
LEAST_STEPS = 2


class Operator(ABC):
    """A positive semidefinite Ψ of trace 1."""

    dimension: int
    # The row f of a correction Ψ = BᵀB − ffᵀ. What it cancels leaves its rounding behind.
    cancelled: np.ndarray

    @abstractmethod
    def times(self, block: np.ndarray) -> np.ndarray:
        """Ψ·block, in the type of the block."""

    def matrix(self, dtype: Any) -> np.ndarray:
        return self.times(np.eye(self.dimension, dtype=dtype))


@dataclass(frozen=True)
class Plan:
    k: int
    tol: float
    dtype: Any
    width: int  # of a block; 0 asks for the whole matrix at once
    capacity: int  # the most vectors in the basis
    most_products: int


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray  # as columns
    shortfalls: np.ndarray  # how far above each value the truth may be; NaN if that is not known
    rounding: np.ndarray  # how far rounding may have moved each value

    def first(self, count: int) -> "Eigenpairs":
        values, vectors, shortfalls, rounding = (part[..., :count] for part in self)
        return Eigenpairs(values, vectors, shortfalls, rounding)

    def followed_by(self, other: "Eigenpairs") -> "Eigenpairs":
        if not len(self.values):
            return other
        return Eigenpairs(*map(np.hstack, zip(self, other, strict=True)))


class Eigensolver:
    def __init__(self, operator: Operator, plan: Plan) -> None:
        self.products = 0
        self._operator = operator
        self._plan = plan
        nothing = np.zeros(0)
        self._locked = Eigenpairs(nothing, np.zeros((operator.dimension, 0)), nothing, nothing)
        self._cancelled = float(operator.cancelled @ operator.cancelled)

    def solve(self, sketch: list[np.ndarray] | None = None) -> Eigenpairs:
        """`sketch` holds a start that is better than random. It is emptied, to free the memory."""
        while True:
            found = self._by_lanczos(sketch) if self._plan.width else self._directly()
            if found is None:
                self._widen()
            elif self._is_final(found):
                return self._locked.followed_by(found)
            elif self._plan.dtype == np.float32:
                self._plan = replace(self._plan, dtype=np.float64)
            else:
                self._lock(found)

    def _directly(self) -> Eigenpairs:
        dimension, dtype = self._operator.dimension, self._plan.dtype
        if len(self._locked.values):
            matrix = self._times(np.eye(dimension))
        else:
            matrix = self._operator.matrix(dtype)
            self.products += 1
        # The shift puts the locked vectors last, below any zero value.
        locked = self._locked.vectors
        shift = np.abs(matrix).max() or 1.0
        matrix = (matrix + matrix.T) / 2 - shift * locked @ locked.T
        values, vectors = top_eigenpairs(matrix.astype(np.float64), self._plan.k)

        signs = random_signs(np.arange(dimension), PROBES, dtype)
        measured = Probes(signs, self._times(signs)).residuals(values, vectors)
        rounding = self._rounding(values) + PROBE_MARGIN * measured
        return Eigenpairs(values, vectors, np.zeros(len(values)), rounding)

    def _by_lanczos(self, sketch: list[np.ndarray] | None) -> Eigenpairs | None:
        """None if the block is too narrow."""
        plan, dimension = self._plan, self._operator.dimension
        from_sketch = bool(sketch)
        start = sketch.pop() if sketch else random_block(dimension, plan.width, 0, plan.dtype)
        lanczos = Lanczos(start, plan.capacity, self._locked.vectors.astype(plan.dtype))
        del start

        # The probes ride along with the first product.
        signs = random_signs(np.arange(dimension), PROBES, plan.dtype)
        images = self._times(np.hstack([lanczos.block, signs]))
        probes = Probes(signs, images[:, plan.width :].copy())
        lanczos.step(images[:, : plan.width].copy())
        del images

        while True:
            is_last = self.products >= plan.most_products
            if lanczos.size >= 2 * plan.k or lanczos.is_full or plan.width > plan.k:
                ritz = lanczos.ritz_pairs()
                if self._fills_block(ritz.values) and not is_last:
                    return None
                shortfalls = self._shortfalls(lanczos, ritz, from_sketch, is_last)
                if is_last or self._has_converged(ritz, shortfalls):
                    return self._checked(lanczos, ritz, shortfalls, probes)
                if lanczos.is_full:
                    lanczos.restart(ritz, self._kept_at_restart)
            lanczos.step(self._times(lanczos.block))

    def _shortfalls(
        self, lanczos: Lanczos, ritz: RitzPairs, from_sketch: bool, is_last: bool
    ) -> np.ndarray:
        k = self._plan.k
        if len(lanczos.history) < LEAST_STEPS:
            return np.full(k, np.nan)

        def below(ceiling: float) -> np.ndarray:
            return np.maximum(bounds.upper_bounds(ritz, k, ceiling) - ritz.values[:k], 0.0)

        if from_sketch:
            ceiling = bounds.ceiling_beyond_block(ritz)
            if ceiling < CLEAR_GAP * ritz.values[k - 1]:
                return below(ceiling)

        # The ceiling costs time to find, so it waits until the most hopeful one would do.
        hopeful = below(ritz.values[: k + lanczos.width][-1])
        if not is_last and not self._has_converged(ritz, hopeful):
            return hopeful
        return below(bounds.ceiling_of(lanczos, ritz, k))

    def _has_converged(self, ritz: RitzPairs, shortfalls: np.ndarray) -> bool:
        """Whether the tolerance is met, or what is left is only rounding."""
        k, tol = self._plan.k, self._plan.tol
        values = np.maximum(ritz.values[:k], 0.0)
        residuals = ritz.residuals[:k]
        rounding = self._rounding(values)

        each = (shortfalls <= np.maximum(SHORTFALL * tol * values, rounding)).all()
        total = np.minimum(shortfalls, residuals) - rounding
        together = total.sum() <= TOTAL_SHORTFALL * tol * values.sum()
        will_lock = self._plan.dtype == np.float64 and self._can_lock(values, rounding)
        lockable = (residuals <= rounding)[values >= LOCKED_SHARE * values[0]].all()
        return bool(each and together and (lockable or not will_lock))

    def _checked(
        self, lanczos: Lanczos, ritz: RitzPairs, shortfalls: np.ndarray, probes: Probes
    ) -> Eigenpairs:
        """The Ritz pairs, with all that the probes find of error beyond the claimed residuals."""
        k = self._plan.k
        values = ritz.values[:k]
        vectors = lanczos.vectors(ritz.coordinates[:, :k])

        claimed = ritz.couplings[:, :k].T @ inner(lanczos.block, probes.signs)
        measured = probes.residuals(values, vectors, claimed)
        overlaps = np.abs(inner(vectors, vectors) - np.eye(k)).max(axis=0)
        rounding = self._rounding(values) + PROBE_MARGIN * (measured + overlaps * np.abs(values))

        if not self._has_converged(
            ritz, shortfalls
        ):  # No product is left, but half a step is free.
            values, vectors = lanczos.nystrom_pairs(ritz, k, rounding.max())
        return Eigenpairs(values, vectors, shortfalls, rounding)

    def _fills_block(self, values: np.ndarray) -> bool:
        """Whether a cluster above the k-th value has as many members as the block has vectors."""
        k, width = self._plan.k, self._plan.width
        if width >= k:
            return False
        tops, bottoms = values[: k - width], values[width - 1 : k - 1]
        rounding = self._rounding(values[:1])
        clustered = tops - bottoms <= CLUSTER * tops + rounding
        above = tops - values[k - 1] > TOTAL_SHORTFALL * self._plan.tol * tops + 4 * rounding
        return bool((clustered & above).any())

    def _widen(self) -> None:
        plan = self._plan
        width = 2 * plan.width
        capacity = max(plan.capacity, plan.k + 3 * width)
        fits = len(self._locked.values) + capacity + width <= self._operator.dimension
        self._plan = replace(plan, width=width if fits else 0, capacity=capacity)

    def _is_final(self, found: Eigenpairs) -> bool:
        if self.products + LEAST_STEPS > self._plan.most_products:
            return True
        if self._plan.dtype == np.float32:
            return not self._is_blurred(found.values, found.rounding)
        return not self._can_lock(found.values, found.rounding)

    def _is_blurred(self, values: np.ndarray, rounding: np.ndarray) -> bool:
        """Whether rounding takes more of the tolerance than the shortfall leaves."""
        share = 2 - SHORTFALL if self._plan.width else SHORTFALL  # LAPACK has no shortfall.
        return bool((rounding > share * self._plan.tol * values).any())

    def _can_lock(self, values: np.ndarray, rounding: np.ndarray) -> bool:
        is_spread = values[-1] < LOCKED_SHARE * values[0]
        is_real = LOCKED_SHARE * values[0] > rounding[0]
        return bool(is_spread and is_real and self._is_blurred(values, rounding))

    def _lock(self, found: Eigenpairs) -> None:
        count = int(np.count_nonzero(found.values >= LOCKED_SHARE * found.values[0]))
        self._locked = self._locked.followed_by(found.first(count))
        self._plan = replace(self._plan, k=self._plan.k - count)

        cancelled = self._deflated(self._operator.cancelled[:, None])
        self._cancelled = float(np.square(cancelled).sum())

    def _rounding(self, values: np.ndarray) -> np.ndarray:
        """What is expected in each of these values, the largest of which is first."""
        unit = ROUNDING * float(np.finfo(self._plan.dtype).eps)
        norm = max(values[0], 0.0) + self._cancelled
        if not len(self._locked.values):
            return np.full(len(values), unit * norm)

        # The rows still hold the locked directions, whose rounding is in every product.
        whole_norm = self._locked.values[0] + self._operator.cancelled @ self._operator.cancelled
        in_products = unit * np.sqrt(whole_norm * norm) + unit**2 * whole_norm
        # A locked vector with the residual r moves another value by r²/gap, and by r at most.
        residuals = 2 * self._locked.rounding[:, None]
        gaps = np.maximum(self._locked.values[:, None] - values, residuals + EPSILON**4)
        return np.asarray(in_products + (residuals**2 / gaps).sum(axis=0))

    @property
    def _kept_at_restart(self) -> int:
        plan = self._plan
        return min(max((plan.capacity + plan.k) // 2, plan.width), plan.capacity - 2 * plan.width)

    def _times(self, block: np.ndarray) -> np.ndarray:
        """With the locked directions taken out of Ψ."""
        self.products += 1
        return self._deflated(self._operator.times(self._deflated(block)))

    def _deflated(self, block: np.ndarray) -> np.ndarray:
        locked = self._locked.vectors
        if locked.size:
            block = block.copy()
            for _ in range(2):
                add_times(block, locked, -inner(locked, block))
        return block
