"""The running count, weight, mean and variance of each column, by Chan's parallel algorithm.

The Gram matrix Ψ is Σ wᵢaᵢaᵢᵀ over the rows aᵢ with weights wᵢ. If the rows are centred, the mean
is subtracted from each row first. Two blocks that were centred separately then combine as
Ψ = Ψ₁ + Ψ₂ + ggᵀ. The *gap* g is the difference between their means times √(W₁W₂/(W₁ + W₂)), where
W₁ and W₂ are their total weights (Chan, Golub and LeVeque, 1979).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.column_sums import ColumnSums, column_sums, uncompiled_column_sums
from streamsvd.linalg.rows import (
    Rows,
    as_float64,
    divide_columns,
    scale_each_row,
    subtract_origin,
    to_dense,
)
from streamsvd.linalg.value_range import SMALLEST_VALUE

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The origin of a block is chosen from a sample of this many rows.
ORIGIN_SAMPLE_ROWS = 64
# From this width, the sums of dense rows take so little of a stream's time that a kernel is not
# worth the 50 MB that loading it takes.
MIN_UNCOMPILED_COLUMNS = 512
# If a column's mean is more than this many standard deviations from the origin, centring would
# lose significant digits to cancellation. The origin is then moved.
MAX_ORIGIN_DEVIATIONS = 10.0
# The relative rounding error to allow in a computed input value, such as a sum of fractions.
RELATIVE_ROUNDING = 64 * EPSILON
# A smaller sum of squares has lost digits to underflow, and counts as zero.
MIN_SUM_OF_SQUARES = SMALLEST_VALUE**2


@dataclass(frozen=True)
class RunningMoments:
    """The weighted mean and sum of squared deviations of each column, in the data's own units.

    The mean is stored in two parts, `origin + offset`, which are both zero if the rows are not
    centred. The origin is subtracted from each row before anything is summed, so that a large
    common part cancels exactly. The remaining offset is subtracted from the sums afterwards, which
    keeps sparse rows sparse.

    Each array has shape (d,). State files store the fields under their names.
    """

    rows: int  # the number of rows
    weight: float  # the total weight of the rows
    origin: np.ndarray
    offset: np.ndarray
    squares: np.ndarray  # Σ wᵢ(aᵢ − mean)²
    # The amount that centring subtracted from the raw sums of squares. Its rounding error remains
    # in `squares` and in Ψ, so error bounds must include it.
    cancelled_squares: np.ndarray
    scale: np.ndarray | None = None  # the divisor of each column, applied before Ψ is formed

    @classmethod
    def empty(
        cls, d: int, scale: np.ndarray | None = None, rows: int = 0, weight: float = 0
    ) -> Self:
        """Return moments whose means and sums of squares are all zero.

        A stream that only counts its rows, and does not track their columns, uses d = 0.
        """
        zeros = np.zeros(d)
        return cls(rows, float(weight), zeros, zeros, zeros, zeros, scale)

    def with_sums(self, sums: ColumnSums, center: bool) -> "RunningMoments":
        """Return the moments with the offset and the sums of squares computed from column sums.

        `sums` must be over the rows minus the origin.
        """
        if not (center and self.weight):
            return replace(self, squares=sums.squares)
        offset = sums.sums / self.weight
        cancelled = sums.sums * offset
        squares = np.maximum(sums.squares - cancelled, 0.0)
        return replace(self, offset=offset, squares=squares, cancelled_squares=cancelled)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.origin + self.offset)

    @property
    def scaled_offset(self) -> np.ndarray:
        """The offset divided by the scale, which is the mean of the `standardised` rows."""
        return np.asarray(divide_columns(self.offset, self.scale))

    @cached_property
    def trace(self) -> float:
        """The trace of Ψ: the total sum of squares of the centred, scaled and weighted rows."""
        return float(self.scale_squares(self.squares).sum())

    @cached_property
    def cancelled_trace(self) -> float:
        """The amount that centring subtracted from the trace of Ψ."""
        return float(self.scale_squares(self.cancelled_squares).sum())

    def scale_squares(self, squares: np.ndarray) -> np.ndarray:
        """Divide each column's sum of squares by its squared scale, to match the units of Ψ."""
        return np.asarray(divide_columns(divide_columns(squares, self.scale), self.scale))

    def standardised(self, rows: Rows, columns: slice = slice(None)) -> Rows:
        """Subtract the origin from the rows, and divide by the scale. The offset remains.

        If `rows` has only some of the columns, `columns` says which.
        """
        scale = None if self.scale is None else self.scale[columns]
        return divide_columns(subtract_origin(rows, self.origin[columns]), scale)

    def centred(self, rows: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Subtract the offset from dense rows that `measure_rows` returned, to centre them."""
        if not self.cancelled_trace:
            return rows
        sqrt_weights = 1.0 if weights is None else np.sqrt(weights)[:, None]
        return np.asarray(rows - sqrt_weights * self.scaled_offset)

    def deviations(self) -> np.ndarray:
        """Return each column's standard deviation, or infinity if the column is constant.

        Dividing by infinity makes a constant column zero. A column is constant if its spread is
        within the rounding error of its own mean, as in scikit-learn's StandardScaler.
        """
        noise = np.maximum(
            self.weight * np.square(RELATIVE_ROUNDING * self.mean), MIN_SUM_OF_SQUARES
        )
        deviations = np.sqrt(self.squares / degrees_of_freedom(self.weight))
        return np.where(self.squares > noise, deviations, np.inf)

    def updated_origin(self, origin: np.ndarray | float) -> np.ndarray:
        """Return `origin`, replaced by the mean in each column where the two are far apart."""
        squared_distances = self.weight * np.square(self.mean - origin)
        is_far = squared_distances > MAX_ORIGIN_DEVIATIONS**2 * self.squares
        return np.where(is_far, self.mean, origin)

    def decayed(self, decay: float) -> "RunningMoments":
        """Return the moments with every row's weight multiplied by `decay`."""
        return replace(
            self,
            weight=self.weight * decay,
            squares=self.squares * decay,
            cancelled_squares=self.cancelled_squares * decay,
        )

    def widened(self, d: int) -> "RunningMoments":
        """Return the moments padded with zero columns to a width of `d`, and with no scale."""
        arrays = (self.origin, self.offset, self.squares, self.cancelled_squares)
        origin, offset, squares, cancelled = np.pad(arrays, ((0, 0), (0, d - len(self.origin))))
        return RunningMoments(self.rows, self.weight, origin, offset, squares, cancelled)

    def combine(self, added: "RunningMoments") -> "MomentUpdate":
        """Combine these moments with those of other rows, and move the origin to suit the new mean.

        If either side only counts its rows, then so does the result.
        """
        rows = self.rows + added.rows
        weight = self.weight + added.weight
        if not len(self.origin) or not len(added.origin):
            counts_only = RunningMoments.empty(0, None, rows, weight)
            return MomentUpdate(self, added, counts_only, gap=counts_only.offset)

        if not self.rows:  # There is no gap, and the offset of no rows is zero.
            return MomentUpdate(self, added, added, gap=self.offset)

        heavier, lighter = (self, added) if self.weight >= added.weight else (added, self)
        lighter_share = lighter.weight / (weight or 1.0)
        mean_difference = (lighter.origin - heavier.origin) + (lighter.offset - heavier.offset)
        gap = np.sqrt(heavier.weight * lighter_share) * mean_difference

        combined = replace(
            heavier,
            rows=rows,
            weight=weight,
            offset=heavier.offset + lighter_share * mean_difference,
            squares=self.squares + added.squares + np.square(gap),
            cancelled_squares=self.cancelled_squares + added.cancelled_squares,
        )
        # The origin is zero wherever it can be, so that sparse rows stay sparse.
        origin = combined.updated_origin(0.0)
        offset = (combined.origin - origin) + combined.offset
        combined = replace(combined, origin=origin, offset=offset)
        return MomentUpdate(self, added, combined, gap=np.asarray(divide_columns(gap, self.scale)))


class MomentUpdate(NamedTuple):
    """One step of Chan's algorithm: the moments of two sets of rows, and of their union."""

    before: RunningMoments  # the moments of the earlier rows
    added: RunningMoments  # the moments of the new rows
    after: RunningMoments  # the moments of all the rows
    # The row g for which Ψ(after) = Ψ(before) + Ψ(added) + ggᵀ. It is zero without centring.
    gap: np.ndarray


def measure_rows(
    rows: Rows, weights: np.ndarray | None, center: bool, scale: np.ndarray | None
) -> tuple[RunningMoments, Rows]:
    """Return the moments of float64 rows, and the rows B prepared for a Gram matrix.

    Each row of B is an input row minus the origin, divided by the scale, and times √weight. Then
    Ψ = BᵀB − w·ffᵀ, where w is the total weight and f is the moments' `scaled_offset`.
    """
    n, d = rows.shape
    weight = float(n if weights is None else weights.sum())
    moments = RunningMoments.empty(d, scale, n, weight)
    if center and weight:
        moments = replace(moments, origin=choose_origin(rows, weights))
    rows = subtract_origin(rows, moments.origin)
    if isinstance(rows, np.ndarray) and weights is None and d >= MIN_UNCOMPILED_COLUMNS:
        moments = moments.with_sums(uncompiled_column_sums(rows), center)
    else:
        moments = moments.with_sums(column_sums(rows, weights), center)
    if weights is not None:
        rows = scale_each_row(rows, np.sqrt(weights))
    return moments, divide_columns(rows, scale)


def choose_origin(rows: Rows, weights: np.ndarray | None) -> np.ndarray:
    """Return the median of each column that lies far from zero, and zero for the other columns.

    Both are judged from a sample of rows that are evenly spaced by weight. A sparse column that is
    far from zero has a value in nearly every row, so subtracting the origin adds few non-zeros.
    """
    quantiles = (np.arange(ORIGIN_SAMPLE_ROWS) + 0.5) / ORIGIN_SAMPLE_ROWS
    if weights is None:
        indices = (quantiles * rows.shape[0]).astype(np.int64)
    else:
        cumulative_weights = np.cumsum(weights)
        indices = np.searchsorted(cumulative_weights, quantiles * cumulative_weights[-1])
    origin = np.zeros(rows.shape[1])
    if not isinstance(rows, np.ndarray) and not _may_share_a_column(rows, indices):
        return origin

    sample = as_float64(rows[indices])
    is_nonzero = sample != 0
    assert not isinstance(is_nonzero, bool)  # SciPy's type stubs allow a scalar here.
    full_columns = np.flatnonzero(is_nonzero.sum(axis=0) == ORIGIN_SAMPLE_ROWS)
    values = to_dense(sample[:, full_columns])
    with np.errstate(all="ignore"):  # A NaN or an infinity is reported later, with its position.
        is_far = np.abs(values.mean(axis=0)) > MAX_ORIGIN_DEVIATIONS * values.std(axis=0)
    origin[full_columns[is_far]] = np.sort(values[:, is_far], axis=0)[ORIGIN_SAMPLE_ROWS // 2]
    return origin


def _may_share_a_column(rows: "csr_array", indices: np.ndarray) -> bool:
    """Return whether some column may have an entry in all of the rows at these indices.

    This test is cheaper than slicing the matrix with SciPy.
    """
    spans = zip(rows.indptr[indices].tolist(), rows.indptr[indices + 1].tolist(), strict=True)
    columns = np.concatenate([rows.indices[start:stop] for start, stop in spans])
    return bool(np.bincount(columns).max(initial=0) >= len(indices))


def degrees_of_freedom(weight: float) -> float:
    """Return the divisor of a sample variance: n − 1, where the total weight counts as n.

    A total of 1 or less, as from weights that are fractions of a whole, is its own divisor. A total
    of 0, or between 1 and 2, gives 1.
    """
    if weight > 1:
        return max(weight - 1, 1.0)
    return weight or 1.0
