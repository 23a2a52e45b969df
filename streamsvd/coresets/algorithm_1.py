"""Ψ = AᵀA of a stream, and the paper's Algorithm 1, which turns it into sensitivities.

Ψ is held as a factor F with FᵀF = Ψ, since forming Ψ squares the condition number. A
well-conditioned block enters through its Gram matrix, which is fastest. A worse one is whitened
by that matrix and passed over again. Any other goes through QR, which also decides the rank.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsvd.errors import LARGEST_VALUE
from streamsvd.jit import compiled
from streamsvd.linalg.gram import gram_of
from streamsvd.linalg.householder import triangulate
from streamsvd.linalg.small import (
    cholesky,
    right_inverse,
    scale_columns,
    scale_rows,
    squared_norms,
)

EPSILON = float(np.finfo(np.float64).eps)

# How much a block's Gram matrix may amplify rounding: as it is, and with a second pass.
GRAM_CONDITION_LIMIT, TWO_PASS_CONDITION_LIMIT = 1e5, 1e9
QR_ROWS = 512
UNIT_SAMPLE = 32


class OutOfRange(ArithmeticError):
    """A block holds NaN, infinity, or a value whose square could overflow."""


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
        return cls(*_factor_block(rows, gram))

    @property
    def rank(self) -> int:
        return len(self.factor)

    def merged(self, other: "Moments") -> "Moments":
        if not self.rank or not other.rank:
            return self if self.rank else other
        magnitudes = self.magnitudes + other.magnitudes
        return Moments(
            *_stack(self.factor, self.slack, other.factor, other.slack, _units(magnitudes)),
            magnitudes,
            self.folds + other.folds + 1,
            max(self.gram_condition, other.gram_condition),
        )

    @cached_property
    def whitener(self) -> np.ndarray:
        """Algorithm 1: Z, a right inverse of a square root of Ψ. AZ has orthonormal columns."""
        return right_inverse(self.factor, self.pivots)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Rows of the stream, times Z."""
        whitened = rows @ self.whitener
        _clear_cancellation(whitened, rows, self.whitener, self._precision)
        return whitened

    def leverage(self, rows: np.ndarray) -> np.ndarray:
        """The sensitivities s = ‖aZ‖² of rows of the stream."""
        return np.minimum(squared_norms(self.whiten(rows)), 1.0)

    def leverage_bound(self) -> LeverageBound:
        return _leverage_bound(self.factor, self.whitener)

    def condition(self, whitened: np.ndarray) -> float:
        """How much whitening amplifies rounding: Skeel's condition number, free of units.

        Where a direction belongs to rows of leverage 1 among `whitened`, rounding can hide no more
        than the other rows' share in it. So a row that is huge enough does no harm.
        """
        return _skeel_condition(self.factor, self.whitener, whitened, self._precision)

    def allowance(self, condition: float) -> float:
        """The most that rounding is taken to hide of a distortion, relative to 1 + distortion."""
        return self._precision * condition + 16 * EPSILON * self.gram_condition

    @property
    def _precision(self) -> float:
        return EPSILON * (8 + 2 * self.folds**0.5)


@compiled
def _factor_block(
    rows: np.ndarray, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, float]:
    n, d = rows.shape
    magnitudes = _sample_magnitudes(rows)
    factor, pivots = cholesky(gram)
    diagonal = np.diag(gram)
    if len(pivots) == d and diagonal.min() > LARGEST_VALUE**-2:
        inverse = right_inverse(factor, pivots)
        condition = (squared_norms(inverse) * diagonal).sum()
        if condition <= GRAM_CONDITION_LIMIT:
            return factor, pivots, np.ones(d), magnitudes, 1, condition
        if condition <= TWO_PASS_CONDITION_LIMIT:
            again = np.zeros((d, d))
            for start in range(0, n, QR_ROWS):
                again += gram_of(rows[start : start + QR_ROWS] @ inverse)
            correction = np.linalg.cholesky(again).T
            return (
                np.ascontiguousarray(correction) @ factor,
                pivots,
                np.ones(d),
                magnitudes,
                4,
                1.0 * d,
            )
    factor, slack, units = np.zeros((0, d)), np.zeros(0), _units(magnitudes)
    step = max(QR_ROWS, 4 * d)
    for start in range(0, n, step):
        chunk = rows[start : start + step].copy()
        factor, pivots, slack = _stack(factor, slack, chunk, np.ones(len(chunk)), units)
    return factor, pivots[: len(factor)], slack, magnitudes, 1 + n // step, 0.0


@compiled
def _leverage_bound(factor: np.ndarray, whitener: np.ndarray) -> LeverageBound:
    """From the SVD of Z, in units that give the columns one size, with a margin for rounding."""
    sizes = np.array([np.abs(factor[:, j]).max() for j in range(factor.shape[1])])
    scales = np.array([1 / size if size else 0.0 for size in sizes])
    left, values, _ = np.linalg.svd(scale_rows(whitener, sizes), full_matrices=False)
    axes = scale_rows(scale_columns(np.ascontiguousarray(left.T), scales), 1.001 * values)
    return LeverageBound(
        scales, axes, np.append(1.001 * values, 0.0) ** 2 + (1e-12 * values[0]) ** 2
    )


@compiled
def _stack(
    top: np.ndarray, top_slack: np.ndarray, bottom: np.ndarray, slack: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return triangulate(np.concatenate((top, bottom)), np.concatenate((top_slack, slack)), units)


@compiled
def _sample_magnitudes(rows: np.ndarray) -> np.ndarray:
    magnitudes = np.zeros((2, rows.shape[1]))
    for j in range(rows.shape[1]):
        for i in range(len(rows)):
            if rows[i, j] != 0:
                magnitudes[0, j] += np.log2(abs(rows[i, j]))
                magnitudes[1, j] += 1
                if magnitudes[1, j] == UNIT_SAMPLE:
                    break
    return magnitudes


@compiled
def _units(magnitudes: np.ndarray) -> np.ndarray:
    """Each column's geometric mean, as a power of two so that dividing by it is exact."""
    units = np.empty(magnitudes.shape[1])
    for j in range(len(units)):
        units[j] = 2.0 ** max(np.rint(magnitudes[0, j] / max(magnitudes[1, j], 1.0)), -1000.0)
    return units


@compiled
def _clear_cancellation(
    whitened: np.ndarray, rows: np.ndarray, whitener: np.ndarray, precision: float
) -> None:
    """Zero the coordinates of dominant rows that are only what rounding left of a cancellation."""
    for i, leverage in enumerate(squared_norms(whitened)):
        if leverage > 0.5:
            for j in range(whitened.shape[1]):
                terms = 0.0
                for column in range(len(whitener)):
                    terms += abs(rows[i, column] * whitener[column, j])
                if abs(whitened[i, j]) <= precision * terms:
                    whitened[i, j] = 0.0


@compiled
def _skeel_condition(
    factor: np.ndarray, whitener: np.ndarray, whitened: np.ndarray, precision: float
) -> float:
    rank = len(factor)
    owned, others = np.zeros(rank), np.zeros(rank)
    for i, leverage in enumerate(squared_norms(whitened)):
        for j in range(rank):
            if abs(leverage - 1) < 1e-6:
                owned[j] += whitened[i, j] ** 2
            elif leverage > 0:
                others[j] = max(others[j], rank * whitened[i, j] ** 2 / leverage)
    total = 1.0
    if rank:
        for j, amplification in enumerate(squared_norms(np.abs(factor) @ np.abs(whitener))):
            at_stake = others[j] / precision**2 if abs(owned[j] - 1) <= 1e-6 else np.inf
            total += min(amplification, at_stake)
    return np.sqrt(total)
