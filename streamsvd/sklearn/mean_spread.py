"""The spread of uncentred rows about their mean, from which their explained variance comes.

Beside a large mean μ, the variance σ²/n − (v·μ)² along the first singular vector v cancels to
nothing. But v is then almost parallel to μ. So it is enough to follow the product of the centred
scatter matrix S with the direction of μ, which takes d numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.core import MOMENTS_ONLY, Snapshot, Stream
from streamsvd.decomposition.moments import Junction, RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.linalg.rows import Rows
from streamsvd.runtime.files.archive import Arrays


@dataclass(frozen=True)
class ScatterAlongMean(Accumulator):
    """The product of S with a unit vector, which turns to follow the running mean.

    A turn through a small angle θ moves the scatter along the vector by up to θ²·trace(S) in a
    way that is not known. `drift` adds up θ·√trace(S), so its square bounds the error.
    """

    direction: np.ndarray
    product: np.ndarray
    drift: float = 0.0

    @property
    def plan(self) -> BlockPlan:
        return MOMENTS_ONLY

    @property
    def scatter(self) -> float:
        """The sum of the squared deviations along `direction`."""
        return float(self.direction @ self.product)

    def added(self, block: PreparedBlock) -> "ScatterAlongMean":
        rows, moments = block.standardised, block.junction.added
        direction = _unit(block.junction.after.mean)
        product = (rows @ direction) @ rows
        product -= moments.weight * (moments.offset @ direction) * moments.offset
        return self.merged(ScatterAlongMean(direction, product), block.junction)

    def merged(self, other: "ScatterAlongMean", junction: Junction) -> "ScatterAlongMean":
        direction, gap = _unit(junction.after.mean), junction.gap
        ours = self.turned(direction, junction.before.energy)
        theirs = other.turned(direction, junction.added.energy)
        product = ours.product + theirs.product + (gap @ direction) * gap
        return ScatterAlongMean(direction, product, ours.drift + theirs.drift)

    def decayed(self, decay: float) -> "ScatterAlongMean":
        return replace(self, product=self.product * decay, drift=self.drift * decay**0.5)

    def turned(self, direction: np.ndarray, trace: float) -> "ScatterAlongMean":
        """Return the estimate for another unit vector, given the trace of S."""
        cosine = direction @ self.direction
        across = direction - cosine * self.direction
        product = cosine * self.product + (self.product @ across) * self.direction
        drift = self.drift + float(np.linalg.norm(across)) * trace**0.5
        return ScatterAlongMean(direction, product, drift)


class MeanSpread(Stream):
    """A centred stream that keeps only each column's moments, and the scatter along the mean."""

    kind = "mean spread"

    def __init__(self, d: int, half_life: float | None = None) -> None:
        nothing = ScatterAlongMean(np.zeros(d), np.zeros(d))
        super().__init__(d, RowOptions(True, half_life), nothing)

    @classmethod
    def of_moments(cls, moments: RunningMoments, half_life: float | None) -> "MeanSpread":
        """Return the stream of rows whose scatter along the mean is not known."""
        stream, zeros = cls(len(moments.origin), half_life), np.zeros(len(moments.origin))
        unknown = ScatterAlongMean(zeros, zeros, (moments.energy + moments.cancelled) ** 0.5)
        stream._settle(Snapshot(moments, (unknown,)))
        return stream

    @classmethod
    def of_pickled(cls, half_life: float | None, arrays: Arrays) -> "MeanSpread":
        """Rebuild a stream from what `pickled` returned."""
        stream = cls(len(arrays["direction"]), half_life)
        stream._restore(arrays)
        return stream

    def pickled(self) -> tuple[float | None, Arrays]:
        """Return the stream as plain data, since a pickle names only public classes."""
        return self.half_life, self._pickled_arrays()

    @property
    def settings(self) -> dict[str, object]:
        return {"d": self.d} | self._options.settings

    @property
    def moments(self) -> RunningMoments:
        return self._snapshot().moments

    def update(self, rows: Rows, weights: np.ndarray | None) -> None:
        """Add rows and weights that have been checked."""
        self._take(rows, weights)

    def scatter_along(self, vector: np.ndarray) -> tuple[float, float]:
        """Return vᵀSv for a unit vector near the mean's direction, and a bound on its error."""
        moments, (tracked,) = self._snapshot()
        assert isinstance(tracked, ScatterAlongMean)
        turned = tracked.turned(vector, moments.energy)
        return turned.scatter, turned.drift**2


def _unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / (np.linalg.norm(vector) or 1.0))
