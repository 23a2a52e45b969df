"""The count, weight, mean and spread of rows, which add up from block to block.

Ψ is Σ wᵢaᵢaᵢᵀ, with the mean taken from each row first if they are centred. Centring two blocks
together and not apart adds one more row to Ψ, the gap between their means (Chan, Golub, LeVeque).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.column_sums import ColumnSums, column_sums
from streamsvd.linalg.rows import Rows, as_float, dense, divided, scale_each_row, shifted
from streamsvd.linalg.value_range import SMALLEST_VALUE

ORIGIN_SAMPLE = 64
# A mean that is this many standard deviations from the origin would cancel digits that matter.
FAR = 10.0
# A computed value, such as a total of shares, may be off by this share of itself.
ROUNDING = 64 * EPSILON
# A smaller sum of squares has lost digits to underflow, and counts as zero.
SMALLEST_ENERGY = SMALLEST_VALUE**2


@dataclass(frozen=True)
class RunningMoments:
    """Weighted moments of each column, in the data's own units.

    The mean is `origin + offset`, and both are zero if rows are not centred. The origin is taken
    from each row first, so that a large common part cancels exactly.
    """

    rows: int
    weight: float
    origin: np.ndarray
    offset: np.ndarray
    squares: np.ndarray  # Σ wᵢ(aᵢ − mean)²
    cancelled_squares: np.ndarray  # what centring subtracted, whose rounding stays behind
    scale: np.ndarray | None = None  # divides the rows on their way into Ψ

    @classmethod
    def empty(
        cls, d: int, scale: np.ndarray | None = None, rows: int = 0, weight: float = 0
    ) -> Self:
        """Return the moments of zero rows. Those of rows that are only counted have d = 0."""
        zeros = np.zeros(d)
        return cls(rows, float(weight), zeros, zeros, zeros, zeros, scale)

    def of_sums(self, found: ColumnSums, center: bool) -> "RunningMoments":
        """Fill in the mean and the spread, from sums over the rows less the origin."""
        if not (center and self.weight):
            return replace(self, squares=found.squares)
        offset = found.sums / self.weight
        cancelled = found.sums * offset
        squares = np.maximum(found.squares - cancelled, 0.0)
        return replace(self, offset=offset, squares=squares, cancelled_squares=cancelled)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.origin + self.offset)

    @property
    def scaled_offset(self) -> np.ndarray:
        """The mean of the rows that `standardised` returns."""
        return np.asarray(divided(self.offset, self.scale))

    @cached_property
    def energy(self) -> float:
        """The trace of Ψ."""
        return float(self.scaled(self.squares).sum())

    @cached_property
    def cancelled(self) -> float:
        """The energy that centring subtracted."""
        return float(self.scaled(self.cancelled_squares).sum())

    def scaled(self, squares: np.ndarray) -> np.ndarray:
        """Convert sums of squares from the data's units to those of Ψ."""
        return np.asarray(divided(divided(squares, self.scale), self.scale))

    def standardised(self, rows: Rows, columns: slice = slice(None)) -> Rows:
        """Subtract the origin from rows, or from some of their columns, and divide by the scale."""
        scale = None if self.scale is None else self.scale[columns]
        return divided(shifted(rows, self.origin[columns]), scale)

    def centred(self, rows: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Take what is left of the mean from the dense rows that `measured` returned."""
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        return rows - roots * self.scaled_offset if self.cancelled else rows

    def deviations(self) -> np.ndarray:
        """Return the standard deviations, with infinity for a constant column, which becomes 0.

        A column is constant if its spread is within the rounding of its own mean, as in
        scikit-learn's StandardScaler.
        """
        noise = np.maximum(self.weight * np.square(ROUNDING * self.mean), SMALLEST_ENERGY)
        deviations = np.sqrt(self.squares / degrees_of_freedom(self.weight))
        return np.where(self.squares > noise, deviations, np.inf)

    def origin_from(self, origin: np.ndarray | float) -> np.ndarray:
        """Return `origin`, but moved to the mean in each column where that is far from it."""
        is_far = self.weight * np.square(self.mean - origin) > FAR**2 * self.squares
        return np.where(is_far, self.mean, origin)

    def decayed(self, decay: float) -> "RunningMoments":
        squares, cancelled = self.squares * decay, self.cancelled_squares * decay
        weight = self.weight * decay
        return replace(self, weight=weight, squares=squares, cancelled_squares=cancelled)

    def widened(self, d: int) -> "RunningMoments":
        """Add empty columns, up to d."""
        columns = (self.origin, self.offset, self.squares, self.cancelled_squares)
        origin, offset, squares, cancelled = np.pad(columns, ((0, 0), (0, d - len(self.origin))))
        return RunningMoments(self.rows, self.weight, origin, offset, squares, cancelled)

    def junction_with(self, added: "RunningMoments") -> "Junction":
        """Combine these moments with those of other rows. The origin follows the new mean."""
        rows, weight = self.rows + added.rows, self.weight + added.weight
        if not len(self.origin) or not len(added.origin):
            counts = RunningMoments.empty(0, None, rows, weight)
            return Junction(self, added, counts, counts.offset)

        if not self.rows:
            return Junction(self, added, added, self.offset)

        heavier, lighter = (self, added) if self.weight >= added.weight else (added, self)
        share = lighter.weight / (weight or 1.0)
        step = (lighter.origin - heavier.origin) + (lighter.offset - heavier.offset)
        gap = np.sqrt(heavier.weight * share) * step

        both = replace(
            heavier,
            rows=rows,
            weight=weight,
            offset=heavier.offset + share * step,
            squares=self.squares + added.squares + np.square(gap),
            cancelled_squares=self.cancelled_squares + added.cancelled_squares,
        )
        origin = both.origin_from(0.0)  # Zero wherever it can be, so that sparse rows stay sparse.
        both = replace(both, origin=origin, offset=(both.origin - origin) + both.offset)
        return Junction(self, added, both, divided(gap, self.scale))


class Junction(NamedTuple):
    """The moments on each side of a step that adds rows, and the row that centring adds to Ψ."""

    before: RunningMoments
    added: RunningMoments
    after: RunningMoments
    gap: np.ndarray


def measured(
    rows: Rows, weights: np.ndarray | None, center: bool, scale: np.ndarray | None
) -> tuple[RunningMoments, Rows]:
    """Return the moments of float64 rows, and the rows standardised and times √weight.

    For those rows B, Ψ is BᵀB − weight·ffᵀ, where f is the moments' `scaled_offset`.
    """
    count, d = rows.shape
    weight = float(count if weights is None else weights.sum())
    moments = RunningMoments.empty(d, scale, count, weight)
    if center and weight:
        moments = replace(moments, origin=origin_of(rows, weights))
    rows = shifted(rows, moments.origin)
    moments = moments.of_sums(column_sums(rows, weights), center)
    rows = rows if weights is None else scale_each_row(rows, np.sqrt(weights))
    return moments, divided(rows, scale)


def origin_of(rows: Rows, weights: np.ndarray | None) -> np.ndarray:
    """Return the median of each column that lies far from zero, judged by evenly spaced rows.

    A sparse column that is far from zero has a value in nearly every row, so it stays as sparse.
    """
    marks = (np.arange(ORIGIN_SAMPLE) + 0.5) / ORIGIN_SAMPLE
    if weights is None:
        places = (marks * rows.shape[0]).astype(np.int64)
    else:
        totals = np.cumsum(weights)
        places = np.searchsorted(totals, marks * totals[-1])
    origin = np.zeros(rows.shape[1])
    if not isinstance(rows, np.ndarray) and not _share_a_column(rows, places):
        return origin
    sample = as_float(rows[places])
    filled = np.flatnonzero((sample != 0).sum(axis=0) == ORIGIN_SAMPLE)
    values = dense(sample[:, filled])
    with np.errstate(all="ignore"):  # A value that is not finite is named later.
        is_far = np.abs(values.mean(axis=0)) > FAR * values.std(axis=0)
    origin[filled[is_far]] = np.sort(values[:, is_far], axis=0)[ORIGIN_SAMPLE // 2]
    return origin


def _share_a_column(rows: Rows, places: np.ndarray) -> bool:
    """Return whether these sparse rows may all have some one column. It spares SciPy's slicing."""
    spans = zip(rows.indptr[places].tolist(), rows.indptr[places + 1].tolist(), strict=True)
    columns = np.concatenate([rows.indices[start:stop] for start, stop in spans])
    return bool(np.bincount(columns).max(initial=0) >= len(places))


def degrees_of_freedom(weight: float) -> float:
    """n − 1, where weights count as rows. Shares, which add up to 1 or less, get n itself."""
    return max(weight - 1, min(weight, 1.0)) or 1.0
