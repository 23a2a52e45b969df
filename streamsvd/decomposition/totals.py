"""The count, weight, mean and total variance of rows, which add up from block to block.

Ψ is Σ wᵢaᵢaᵢᵀ, with the mean taken from each row first if they are centred. Centring two blocks
together and not apart adds one more row to Ψ, the `gap` between their means (Chan, Golub, LeVeque).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamsvd.errors import LARGEST_VALUE, InputError
from streamsvd.linalg.rows import (
    Rows,
    as_float,
    dense,
    refuse_bad_values,
    shifted,
    squared_lengths,
    values_of,
)

ORIGIN_SAMPLE = 64
# A column whose mean is this many deviations from zero would cancel digits that matter.
FAR = 10.0
SMALLEST_ENERGY = 1e-280


@dataclass(frozen=True)
class Totals:
    rows: int
    weight: float
    origin: np.ndarray  # taken from each row at once, so that a large common part cancels exactly
    offset: np.ndarray  # of the mean from the origin; both are zero if rows are not centred
    energy: float  # the trace of Ψ
    cancelled: float = 0.0  # the energy that centring took away, whose rounding stays behind

    @classmethod
    def empty(cls, d: int) -> "Totals":
        return cls(0, 0.0, np.zeros(d), np.zeros(d), 0.0)

    @property
    def mean(self) -> np.ndarray:
        return self.origin + self.offset

    def gap(self, other: "Totals") -> np.ndarray:
        """The row that Ψ gains when these rows and `other`'s are centred together."""
        if not self.weight or not other.weight:
            return np.zeros(len(self.origin))
        share = other.weight / (self.weight + other.weight)
        return np.sqrt(self.weight * share) * self._way_to(other)

    def merged(self, other: "Totals") -> "Totals":
        rows, weight, gap = self.rows + other.rows, self.weight + other.weight, self.gap(other)
        heavier, lighter = (self, other) if self.weight >= other.weight else (other, self)
        offset = heavier.offset + heavier._way_to(lighter) * (lighter.weight / (weight or 1.0))
        energy = self.energy + other.energy + float(gap @ gap)
        return Totals(
            rows, weight, heavier.origin, offset, energy, self.cancelled + other.cancelled
        )

    def _way_to(self, other: "Totals") -> np.ndarray:
        return (other.origin - self.origin) + (other.offset - self.offset)


class Chunk(NamedTuple):
    """Checked float64 rows, less the origin of their totals. Their Ψ is BᵀWB − weight·ffᵀ."""

    rows: Rows  # B
    weights: np.ndarray | None  # W
    totals: Totals  # f is its offset

    @classmethod
    def of(cls, rows: Rows, weights: np.ndarray | None, center: bool, first: int = 0) -> "Chunk":
        """`first` is the number by which an error calls the first row."""
        given = rows = as_float(rows)
        (n, d), weight = rows.shape, float(rows.shape[0] if weights is None else weights.sum())
        origin = offset = np.zeros(d)
        with np.errstate(all="ignore"):
            if center and weight:
                origin = _origin(rows, weights)
                rows = shifted(rows, origin)
                offset = (np.ones(n) if weights is None else weights) @ rows / weight
            flat = values_of(rows).reshape(-1)
            energy = float(flat @ flat)
        if not energy <= LARGEST_VALUE**2 or np.abs(origin).max() > LARGEST_VALUE:
            refuse_bad_values(given, first)
        if energy < SMALLEST_ENERGY and flat.any():
            raise InputError("The values are too small to square in float64. Scale them up.")
        if weights is not None:
            energy = float(weights @ squared_lengths(rows))
        if not np.isfinite(energy * 1e6):
            raise InputError("The weighted values are too large for float64. Scale them down.")
        cancelled = weight * float(offset @ offset)
        totals = Totals(n, weight, origin, offset, max(energy - cancelled, 0.0), cancelled)
        return cls(rows, weights, totals)

    @property
    def roots(self) -> np.ndarray:
        """The factor by which each row enters Ψ."""
        return np.ones(self.totals.rows) if self.weights is None else np.sqrt(self.weights)


def _origin(rows: Rows, weights: np.ndarray | None) -> np.ndarray:
    """A typical value in each column that lies far from zero, judged by evenly spaced rows.

    A sparse column that is far from zero has a value in nearly every row, so it stays as sparse.
    """
    marks = (np.arange(ORIGIN_SAMPLE) + 0.5) / ORIGIN_SAMPLE
    if weights is None:
        sample = rows[(marks * rows.shape[0]).astype(np.int64)]
    else:
        sample = rows[np.searchsorted(np.cumsum(weights), marks * weights.sum())]
    origin = np.zeros(rows.shape[1])
    filled = np.flatnonzero((sample != 0).sum(axis=0) == ORIGIN_SAMPLE)
    values = np.sort(dense(sample[:, filled]), axis=0)
    middle = values[ORIGIN_SAMPLE // 2]
    origin[filled] = np.where(np.abs(middle) > FAR * values.std(axis=0), middle, 0.0)
    return origin
