"""The coordinates in which a dense stream keeps its moments."""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.algorithm_1 import LeverageBound, Moments
from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.small import lifted, scale_rows
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.files.archive import Arrays, arrays_of, from_arrays


@dataclass(frozen=True)
class Frame:
    """The moments of the rows a, or for an affine stream of (1, a − origin).

    Leverage does not change when affine rows are shifted, so the origin is free. Putting it among
    the data keeps a large common offset from cancelling the digits that matter.
    """

    moments: Moments
    affine: bool
    origin: np.ndarray
    bound: LeverageBound | None = None  # an older one stays valid while the rank holds
    bound_folds: int = 0

    def lift(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the rows as they enter the moments."""
        rows = lifted(rows, self.origin) if self.affine else rows
        return rows if weights is None else scale_rows(rows, np.sqrt(weights))

    def following(self, totals: RunningMoments) -> "Frame":
        """Move the origin to the mean of these moments, in each column where that is far off."""
        return self._about(totals.origin_from(self.origin)) if self.affine else self

    def plus(self, moments: Moments) -> "Frame":
        total = self.moments.merged(moments)
        if not np.isfinite(total.whitener).all() or not np.isfinite(total.factor).all():
            raise OutOfRange
        bound = self.bound if total.rank == self.moments.rank else None
        return replace(self, moments=total, bound=bound)

    def merged(self, other: "Frame") -> "Frame":
        return self.plus(other._about(self.origin).moments)

    def decayed(self, decay: float) -> "Frame":
        return Frame(self.moments.decayed(decay), self.affine, self.origin)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return arrays_of(self.moments) | {"origin": self.origin}

    def restored(self, arrays: Arrays) -> "Frame":
        return Frame(from_arrays(Moments, arrays), self.affine, arrays["origin"])

    def bounded(self) -> "Frame":
        """With a bound on the leverage that is recent enough to be useful."""
        if self.bound is not None and self.moments.folds < 1.2 * self.bound_folds:
            return self
        return replace(self, bound=self.moments.leverage_bound(), bound_folds=self.moments.folds)

    def exact(self, rows_seen: int, weight: float | None = None) -> SecondMoments:
        """Return the summary from which the SVD comes, centred if the rows are affine."""
        factor, offset = self.moments.factor, np.zeros(len(self.origin))
        weight = float(rows_seen if weight is None else weight)
        if self.affine:
            ones = factor[:, 0]
            weight = float(ones @ ones)
            offset = ones @ factor[:, 1:] / (weight or 1.0)
            factor = factor[:, 1:] - np.outer(ones, offset)
        squares, cancelled = np.square(factor).sum(axis=0), weight * np.square(offset)
        totals = RunningMoments(rows_seen, weight, self.origin, offset, squares, cancelled)
        return SecondMoments(totals, GramAccumulator(factor, None, True))

    def _about(self, origin: np.ndarray) -> "Frame":
        if np.array_equal(origin, self.origin):
            return self
        factor = self.moments.factor.copy()
        factor[:, 1:] += np.outer(factor[:, 0], self.origin - origin)
        moments = Moments.of(factor) if len(factor) else self.moments
        worst = max(moments.gram_condition, self.moments.gram_condition)
        moments = replace(moments, folds=self.moments.folds + 1, gram_condition=worst)
        return Frame(moments, self.affine, origin)
