"""The coordinates in which a dense stream keeps its moments."""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.algorithm_1 import LeverageBound, Moments, OutOfRange
from streamsvd.decomposition.exact import Exact
from streamsvd.decomposition.totals import FAR, Totals

ORIGIN_SAMPLE = 255


@dataclass(frozen=True)
class Frame:
    """The moments of the rows a, or for an affine stream of (1, a − origin).

    Leverage does not change when affine rows are shifted, so the origin is free. Putting it among
    the data keeps a large common offset from cancelling the digits that matter.
    """

    moments: Moments
    affine: bool
    origin: np.ndarray | None = None
    bound: LeverageBound | None = None  # an older one stays valid while the rank holds
    bound_folds: int = 0

    def lift(self, rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The rows as they enter the moments."""
        if not self.affine and weights is None:
            return rows
        with np.errstate(invalid="ignore"):
            if self.affine:
                given, rows = rows, np.empty((len(rows), rows.shape[1] + 1))
                rows[:, 0] = 1.0
                np.subtract(given, 0.0 if self.origin is None else self.origin, out=rows[:, 1:])
            return rows if weights is None else rows * np.sqrt(weights)[:, None]

    def anchored(self, rows: np.ndarray, weights: np.ndarray | None) -> "Frame":
        """With an origin: the median of the first rows that count, unless there is one already."""
        if not self.affine or self.origin is not None:
            return self
        sample = np.sort((rows if weights is None else rows[weights > 0])[:ORIGIN_SAMPLE], axis=0)
        return replace(self, origin=sample[(len(sample) - 1) // 2].copy()) if len(sample) else self

    def following(self, rows: np.ndarray, weights: np.ndarray) -> "Frame":
        """With the origin moved to these rows, in each column where they have left it behind."""
        latest = rows[weights > 0][-ORIGIN_SAMPLE:]
        if self.origin is None or not len(latest) or not np.isfinite(latest).all():
            return self
        middle = np.sort(latest, axis=0)[(len(latest) - 1) // 2]
        is_far = np.abs(middle - self.origin) > FAR * np.ptp(latest, axis=0)
        if not is_far.any():
            return self
        origin = np.where(is_far, middle, self.origin)
        moments = Moments.of(self._factor_about(origin)) if self.moments.rank else self.moments
        return Frame(moments, self.affine, origin)

    def faded(self, factor: float) -> "Frame":
        return Frame(self.moments.faded(factor), self.affine, self.origin)

    def plus(self, moments: Moments) -> "Frame":
        total = self.moments.merged(moments)
        if not np.isfinite(total.whitener).all() or not np.isfinite(total.factor).all():
            raise OutOfRange
        return replace(
            self, moments=total, bound=self.bound if total.rank == self.moments.rank else None
        )

    def bounded(self) -> "Frame":
        """With a bound on the leverage that is recent enough to be useful."""
        if self.bound is not None and self.moments.folds < 1.2 * self.bound_folds:
            return self
        return replace(self, bound=self.moments.leverage_bound(), bound_folds=self.moments.folds)

    def exact(self, rows_seen: int, weight: float | None = None) -> Exact:
        """The same moments as the summary from which the SVD comes, centred if they are affine."""
        factor = self.moments.factor
        origin = offset = np.zeros(factor.shape[1] - self.affine)
        weight = float(rows_seen if weight is None else weight)
        if self.affine:
            ones = factor[:, 0]
            weight = float(ones @ ones)
            origin = origin if self.origin is None else self.origin
            offset = ones @ factor[:, 1:] / (weight or 1.0)
            factor = factor[:, 1:] - np.outer(ones, offset)
        energy = float(np.square(factor).sum())
        totals = Totals(rows_seen, weight, origin, offset, energy, weight * float(offset @ offset))
        return Exact(totals, factor, None, True)

    def merged(self, other: "Frame") -> "Frame":
        if self.origin is None or other.origin is None:
            return other if self.affine and self.origin is None else self.plus(other.moments)
        # Move to the origin that the larger stream has tested.
        if other.moments.folds > self.moments.folds:
            return other.merged(self)
        return self.plus(replace(other.moments, factor=other._factor_about(self.origin)))

    def _factor_about(self, origin: np.ndarray) -> np.ndarray:
        factor = self.moments.factor.copy()
        factor[:, 1:] += np.outer(factor[:, 0], self.origin - origin)
        return factor
