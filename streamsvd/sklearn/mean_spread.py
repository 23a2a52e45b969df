"""Track the spread of a stream's rows about their mean, for an SVD that is not centred.

`TruncatedSVD` does not centre the rows, but it reports variances about their mean μ. Along a
singular vector v with the singular value σ, that variance is σ²/n − (v·μ)². If μ is large, the
subtraction loses every digit for the first vector.

In that case v is almost parallel to μ. So it is enough to track the product of the centred scatter
matrix, S = Σ wᵢ(aᵢ − μ)(aᵢ − μ)ᵀ, with the direction of μ. That takes O(d) memory, not O(d²).
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.core import MOMENTS_ONLY_PLAN, Snapshot, Stream
from streamsvd.decomposition.moments import MomentUpdate, RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.linalg.rows import Rows
from streamsvd.runtime.files.archive import Arrays


@dataclass(frozen=True)
class ScatterAlongMean(Accumulator):
    """An accumulator of the product Su, where u is the unit vector along the running mean.

    The mean moves as rows arrive. Rotating u by a small angle θ changes uᵀSu by a known amount,
    plus an unknown one of up to θ²·trace(S). `drift` is the sum of θ·√trace(S) over all rotations,
    so its square bounds the error. Pickles store every field under its name.
    """

    direction: np.ndarray  # u
    product: np.ndarray  # the estimate of Su
    drift: float = 0.0

    @property
    def plan(self) -> BlockPlan:
        return MOMENTS_ONLY_PLAN

    @property
    def scatter(self) -> float:
        """The estimate of uᵀSu, the sum of the squared deviations along `direction`."""
        return float(self.direction @ self.product)

    def added(self, block: PreparedBlock) -> "ScatterAlongMean":
        rows = block.standardised
        moments = block.moment_update.added
        direction = _normalised(block.moment_update.after.mean)
        # The rows are only approximately centred, so subtract the term of their remaining offset.
        product = (rows @ direction) @ rows
        product -= moments.weight * (moments.offset @ direction) * moments.offset
        return self.merged(ScatterAlongMean(direction, product), block.moment_update)

    def merged(self, other: "ScatterAlongMean", moment_update: MomentUpdate) -> "ScatterAlongMean":
        """Rotate both to the combined mean, and add them by Chan's parallel variance formula."""
        direction = _normalised(moment_update.after.mean)
        first = self.rotated(direction, moment_update.before.trace)
        second = other.rotated(direction, moment_update.added.trace)
        between_means = (moment_update.gap @ direction) * moment_update.gap
        product = first.product + second.product + between_means
        return ScatterAlongMean(direction, product, first.drift + second.drift)

    def decayed(self, decay: float) -> "ScatterAlongMean":
        return replace(self, product=self.product * decay, drift=self.drift * decay**0.5)

    def rotated(self, direction: np.ndarray, trace: float) -> "ScatterAlongMean":
        """Return the estimate for another unit vector, given the trace of S."""
        cosine = direction @ self.direction
        orthogonal = direction - cosine * self.direction
        product = cosine * self.product + (self.product @ orthogonal) * self.direction
        drift = self.drift + float(np.linalg.norm(orthogonal)) * trace**0.5
        return ScatterAlongMean(direction, product, drift)


class SpreadAboutMean(Stream):
    """A stream that keeps only each column's mean and variance, and the scatter along the mean."""

    kind = "mean spread"

    def __init__(self, d: int, half_life: float | None = None) -> None:
        empty = ScatterAlongMean(np.zeros(d), np.zeros(d))
        super().__init__(d, RowOptions(center=True, half_life=half_life), empty)

    @classmethod
    def from_moments(cls, moments: RunningMoments, half_life: float | None) -> "SpreadAboutMean":
        """Return a stream that continues from rows of which only the column moments are known.

        Their scatter along the mean is taken as 0, with an error bound that covers any value.
        """
        d = len(moments.origin)
        stream = cls(d, half_life)
        zeros = np.zeros(d)
        drift = (moments.trace + moments.cancelled_trace) ** 0.5
        stream._commit(Snapshot(moments, (ScatterAlongMean(zeros, zeros, drift),)))
        return stream

    @classmethod
    def from_pickled(cls, half_life: float | None, arrays: Arrays) -> "SpreadAboutMean":
        """Rebuild a stream from the result of `pickled`."""
        stream = cls(len(arrays["direction"]), half_life)
        stream._restore(arrays)
        return stream

    def pickled(self) -> tuple[float | None, Arrays]:
        """Return the half-life and the stream's arrays, since a pickle must not name this class."""
        return self.half_life, self._pickled_arrays()

    @property
    def settings(self) -> dict[str, object]:
        return {"d": self.d} | self._options.settings

    @property
    def moments(self) -> RunningMoments:
        """The mean and the centred sums of squares of the rows so far."""
        return self._snapshot().moments

    def update(self, rows: Rows, weights: np.ndarray | None) -> None:
        """Add rows and weights that the caller has already validated."""
        self._add_rows(rows, weights)

    def scatter_along(self, vector: np.ndarray) -> tuple[float, float]:
        """Return vᵀSv for a unit vector v close to the mean's direction, and its error bound."""
        moments, (accumulator,) = self._snapshot()
        assert isinstance(accumulator, ScatterAlongMean)
        rotated = accumulator.rotated(vector, moments.trace)
        return rotated.scatter, rotated.drift**2


def _normalised(vector: np.ndarray) -> np.ndarray:
    """Return the vector scaled to unit norm. A zero vector stays zero."""
    return np.asarray(vector / (np.linalg.norm(vector) or 1.0))
