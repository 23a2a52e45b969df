"""Ψ = AᵀA of a stream, and the paper's Algorithm 1, which turns it into sensitivities.

Ψ is held as a factor F with FᵀF = Ψ, since forming Ψ squares the condition number. `whitener` is
the algorithm's Z, and `leverage` its s.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.factoring import factor_block, stack, units_of
from streamsvd.linalg.gram import gram_of
from streamsvd.linalg.small import right_inverse, squared_norms
from streamsvd.linalg.value_range import LARGEST_VALUE, SMALLEST_VALUE
from streamsvd.runtime.errors import OutOfRange


class LeverageBound(NamedTuple):
    """For any j, s ≤ ‖axes[:j] @ a‖² + stretches[j]·‖a ∘ scales‖², which takes jd steps, not d²."""

    scales: np.ndarray
    axes: np.ndarray
    stretches: np.ndarray


@dataclass(frozen=True)
class Moments:
    """The second moments of the rows so far."""

    factor: np.ndarray  # r × d; factor[:, pivots] is upper triangular
    pivots: np.ndarray
    slack: np.ndarray  # see `triangulate`
    magnitudes: np.ndarray  # for each column, a sum of sampled binary exponents, and their count
    folds: int = 0  # how many factorisations have rounded `factor`
    gram_condition: float = 0.0  # the worst among the blocks that entered as Gram matrices

    @classmethod
    def empty(cls, d: int) -> "Moments":
        return cls(np.zeros((0, d)), np.zeros(0, np.int64), np.zeros(0), np.zeros((2, d)))

    @classmethod
    def of(cls, rows: np.ndarray) -> "Moments":
        """The moments of one block of float64 rows."""
        gram = gram_of(rows)
        largest = gram.diagonal().max()
        if not largest <= LARGEST_VALUE**2 and not np.abs(rows).max() <= LARGEST_VALUE:
            raise OutOfRange
        return cls(*factor_block(rows, gram))

    @property
    def rank(self) -> int:
        return len(self.factor)

    def merged(self, other: "Moments") -> "Moments":
        if not self.rank or not other.rank:
            return self if self.rank else other
        magnitudes = self.magnitudes + other.magnitudes
        return Moments(
            *stack(self.factor, self.slack, other.factor, other.slack, units_of(magnitudes)),
            magnitudes,
            self.folds + other.folds + 1,
            max(self.gram_condition, other.gram_condition),
        )

    def decayed(self, decay: float) -> "Moments":
        """With every row's weight times `decay`. A column that has all but gone becomes zero."""
        rows = self.factor * np.sqrt(decay)
        is_gone = np.abs(rows).max(axis=0, initial=0.0) < SMALLEST_VALUE
        if self.factor[:, is_gone].any():
            return Moments.of(rows * ~is_gone)
        folds = int(np.ceil(self.folds * decay))
        return replace(self, factor=rows, magnitudes=self.magnitudes * decay, folds=folds)

    @cached_property
    def whitener(self) -> np.ndarray:
        """Algorithm 1: Z, a right inverse of a square root of Ψ. AZ has orthonormal columns."""
        return right_inverse(self.factor, self.pivots)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Rows of the stream, times Z."""
        whitened = rows @ self.whitener
        # In a dominant row, clear what rounding left of a cancellation.
        if len(dominant := np.flatnonzero(squared_norms(whitened) > 0.5)):
            rounding = self._precision * (np.abs(rows[dominant]) @ np.abs(self.whitener))
            whitened[dominant] *= np.abs(whitened[dominant]) > rounding
        return whitened

    def leverage(self, rows: np.ndarray) -> np.ndarray:
        """The sensitivities s = ‖aZ‖² of rows of the stream."""
        return np.minimum(squared_norms(self.whiten(rows)), 1.0)

    def leverage_bound(self) -> LeverageBound:
        """From the SVD of Z, in units that give the columns one size, with room for rounding."""
        sizes = np.abs(self.factor).max(axis=0)
        scales = (sizes > 0) / (sizes + (sizes == 0))
        left, values, _ = np.linalg.svd(self.whitener * sizes[:, None], full_matrices=False)
        stretches = np.zeros(len(values) + 1)
        stretches[:-1] = values = 1.001 * values
        axes = np.ascontiguousarray((left * values).T * scales)
        return LeverageBound(scales, axes, stretches**2 + (1e-12 * values[0]) ** 2)

    def condition(self, whitened: np.ndarray) -> float:
        """How much whitening amplifies rounding: Skeel's condition number, free of units.

        Where a direction belongs to rows of leverage 1 among `whitened`, rounding can hide no more
        than the other rows' share in it. So a row that is huge enough does no harm.
        """
        amplification = squared_norms(np.abs(self.factor) @ np.abs(self.whitener))
        leverage = squared_norms(whitened)
        if (alone := np.abs(leverage - 1) < 1e-6).any():
            owned, shared = np.square(whitened[alone]).sum(axis=0), ~alone & (leverage > 0)
            others = (np.square(whitened[shared]) / leverage[shared, None]).max(axis=0, initial=0.0)
            at_stake = np.where(
                abs(owned - 1) <= 1e-6, self.rank * others / self._precision**2, np.inf
            )
            amplification = np.minimum(amplification, at_stake)
        return float(np.sqrt(1 + amplification.sum()))

    def allowance(self, condition: float) -> float:
        """The most that rounding is taken to hide of a distortion, relative to 1 + distortion."""
        return self._precision * condition + 16 * EPSILON * self.gram_condition

    @property
    def _precision(self) -> float:
        return EPSILON * (8 + 2 * self.folds**0.5)
