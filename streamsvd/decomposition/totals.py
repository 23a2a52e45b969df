"""The count, weight, mean and total variance of rows, which add up from block to block.

Ψ is Σ wᵢaᵢaᵢᵀ, with the mean taken from each row first if they are centred. Centring two blocks
together and not apart adds one more row to Ψ, the `gap` between their means (Chan, Golub, LeVeque).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamsvd.errors import LARGEST_VALUE, InputError
from streamsvd.linalg.checking import refuse_bad_values
from streamsvd.linalg.rows import (
    Rows,
    as_float,
    dense,
    divided,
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
    scale: np.ndarray | None = None  # divides each row, once the origin is taken from it

    @classmethod
    def empty(cls, d: int, scale: np.ndarray | None = None) -> "Totals":
        return cls(0, 0.0, np.zeros(d), np.zeros(d), 0.0, 0.0, scale)

    @property
    def mean(self) -> np.ndarray:
        """In the data's own units."""
        if self.scale is None:
            return self.origin + self.offset
        return self.origin + self.offset * np.where(np.isfinite(self.scale), self.scale, 0.0)

    def standardised(self, rows: Rows, columns: slice = slice(None)) -> Rows:
        """Rows, or some of their columns, less the origin and over the scale."""
        scale = None if self.scale is None else self.scale[columns]
        return divided(shifted(rows, self.origin[columns]), scale)

    def faded(self, factor: float) -> "Totals":
        """With every row's weight times `factor`."""
        sums = {name: getattr(self, name) * factor for name in ("weight", "energy", "cancelled")}
        return replace(self, **sums)

    def widened(self, d: int) -> "Totals":
        """With empty columns added, up to d."""
        more = (0, d - len(self.origin))
        return replace(self, origin=np.pad(self.origin, more), offset=np.pad(self.offset, more))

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
            rows,
            weight,
            heavier.origin,
            offset,
            energy,
            self.cancelled + other.cancelled,
            self.scale,
        )

    def _way_to(self, other: "Totals") -> np.ndarray:
        between_origins = divided(other.origin - self.origin, self.scale)
        return between_origins + (other.offset - self.offset)


class Chunk(NamedTuple):
    """Checked float64 rows, less the origin of their totals. Their Ψ is BᵀWB − weight·ffᵀ."""

    rows: Rows  # B
    weights: np.ndarray | None  # W
    totals: Totals  # f is its offset

    @classmethod
    def of(
        cls,
        rows: Rows,
        weights: np.ndarray | None,
        center: bool,
        first: int = 0,
        scale: np.ndarray | None = None,
    ) -> "Chunk":
        """`first` is the number by which an error calls the first row."""
        given = rows = as_float(rows)
        (n, d), weight = rows.shape, float(rows.shape[0] if weights is None else weights.sum())
        origin = offset = np.zeros(d)
        with np.errstate(all="ignore"):
            if center and weight:
                origin = origin_of(rows, weights)
            rows = divided(shifted(rows, origin), scale)
            if center and weight:
                offset = (np.ones(n) if weights is None else weights) @ rows / weight
            flat = values_of(rows).reshape(-1)
            energy = float(flat @ flat)
        if not energy <= LARGEST_VALUE**2 or np.abs(origin).max() > LARGEST_VALUE:
            refuse_bad_values(given, first)
        if energy < SMALLEST_ENERGY and flat.any():
            raise InputError("The values are too small to square in float64. Scale them up.")
        if weights is not None:
            energy = float(weights @ squared_lengths(rows))
        refuse_unsquarable(energy)
        cancelled = weight * float(offset @ offset)
        totals = Totals(n, weight, origin, offset, max(energy - cancelled, 0.0), cancelled, scale)
        return cls(rows, weights, totals)

    @property
    def roots(self) -> np.ndarray:
        """The factor by which each row enters Ψ."""
        return np.ones(self.totals.rows) if self.weights is None else np.sqrt(self.weights)

    @property
    def used_columns(self) -> np.ndarray:
        """A flag for each column that has an entry."""
        used = np.full(self.rows.shape[1], isinstance(self.rows, np.ndarray))
        if not used.all():
            used[self.rows.indices] = True
        return used

    def column_energies(self) -> np.ndarray:
        """The diagonal of their Ψ."""
        rows, offset = self.rows, self.totals.offset
        weights = np.ones(rows.shape[0]) if self.weights is None else self.weights
        if isinstance(rows, np.ndarray):
            return np.asarray(weights @ np.square(rows - offset))
        each = np.repeat(weights, np.diff(rows.indptr))
        deviations = rows.data - offset[rows.indices]
        stored = np.bincount(rows.indices, each * deviations**2, len(offset))
        absent = self.totals.weight - np.bincount(rows.indices, each, len(offset))
        return np.asarray(stored + np.maximum(absent, 0.0) * offset**2)


def refuse_unsquarable(energy: float) -> None:
    if not np.isfinite(energy * 1e6):
        raise InputError("The weighted values are too large for float64. Scale them down.")


def origin_of(rows: Rows, weights: np.ndarray | None) -> np.ndarray:
    """A typical value in each column that lies far from zero, judged by evenly spaced rows.

    A sparse column that is far from zero has a value in nearly every row, so it stays as sparse.
    """
    marks = (np.arange(ORIGIN_SAMPLE) + 0.5) / ORIGIN_SAMPLE
    if weights is None:
        sample = rows[(marks * rows.shape[0]).astype(np.int64)]
    else:
        sample = rows[np.searchsorted(np.cumsum(weights), marks * weights.sum())]
    sample = as_float(sample)
    origin = np.zeros(rows.shape[1])
    filled = np.flatnonzero((sample != 0).sum(axis=0) == ORIGIN_SAMPLE)
    values = dense(sample[:, filled])
    with np.errstate(all="ignore"):  # A value that is not finite is named later.
        is_far = np.abs(values.mean(axis=0)) > FAR * values.std(axis=0)
    origin[filled[is_far]] = np.sort(values[:, is_far], axis=0)[ORIGIN_SAMPLE // 2]
    return origin
