"""The paper's Algorithm 2: an ε-coreset of an endless stream, in memory free of its length."""

import math
import warnings
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from streamsvd.coresets import draws
from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.coresets.coreset import EXACT, Coreset
from streamsvd.coresets.coreset import distortion as distortion_of
from streamsvd.coresets.frame import Frame
from streamsvd.coresets.keyed import KeyedPool, KeyedStream
from streamsvd.coresets.weights import calibration
from streamsvd.decomposition.accumulator import BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.moments import Junction
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.small import scale_rows, squared_norms
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.hashing import seed_key
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import require_one_of, whole_number

# Past this condition number, rounding alone can cause a distortion of more than `EXACT`.
CONDITION_LIMIT = 1e5
BLOCK_VALUES = 1 << 19
# Smaller updates are buffered, since each block costs a small factorisation.
BUFFER_ROWS = 512


def theorem_samplers(d: int, eps: float, delta: float) -> int:
    """Lines 1 and 2 of Algorithm 2: 8m samplers."""
    for name, value in (("eps", eps), ("delta", delta)):
        if not (isinstance(value, Real) and 0 < value < 1):
            raise SettingError(f"{name} must lie strictly between 0 and 1, and is {value!r}.")
    return 8 * math.ceil(3 * d / eps**2 * (math.log2(d) ** 2 + math.log(2 / delta)))


@dataclass(frozen=True)
class Samplers(KeyedPool[Frame]):
    """Ψ, and the rows that any of the samplers holds. There are `expected_rows` samplers."""

    @property
    def plan(self) -> BlockPlan:
        d, affine = len(self.summary.origin), self.summary.affine
        return BlockPlan(max(BLOCK_VALUES, 8 * d * d), BUFFER_ROWS * d, needs_moments=affine)

    def added(self, block: PreparedBlock) -> "Samplers":
        """Add a block to Ψ, and offer each of its rows to every sampler."""
        batch, frame = block.batch, self.summary.following(block.junction.after)
        lifted = frame.lift(batch.rows, batch.weights)
        frame = frame.plus(Moments.of(lifted))
        if frame.moments.rank and len(lifted) > max(self.expected_rows, 1024):
            frame, rate = frame.bounded(), self.expected_rows / frame.moments.rank
            assert frame.bound is not None
            batch = batch.take(draws.may_be_kept(self.key, batch.ids, lifted, frame.bound, rate))
        pool = replace(self, summary=frame, parts=self.held)
        return pool.holding(batch.take(pool.survivors(batch)))

    def merged(self, other: "Samplers", junction: Junction) -> "Samplers":
        moved = replace(self, summary=self.summary.following(junction.after), parts=self.held)
        return KeyedPool.merged(moved, other, junction)

    def survivors(self, batch: Batch) -> np.ndarray:
        """Sampler y deletes a row once its draw exceeds s/(s + r)."""
        moments = self.summary.moments
        odds = moments.leverage(self.summary.lift(batch.rows, batch.weights)) / max(moments.rank, 1)
        return draws.kept(self.key, batch.ids, odds, self.expected_rows)

    def singleton_weights(self, whitened: np.ndarray) -> np.ndarray:
        """A stored row that is alone in c of the |Γ| singleton samplers weighs c·r/(|Γ|·s)."""
        ids = self.stored.ids
        odds = np.minimum(squared_norms(whitened), 1.0) / max(whitened.shape[1], 1)
        positions, holders, _ = draws.memberships(self.key, ids, odds, self.expected_rows)
        singletons = positions[np.bincount(holders)[holders] == 1]
        return np.bincount(singletons, minlength=len(ids)) / (max(len(singletons), 1) * odds)


@public
class StreamingCoreset(KeyedStream[Samplers]):
    """A coreset of a stream of dense rows with `d` columns.

    With the default number of samplers, the singleton coreset is an `eps`-coreset with probability
    at least 1 − `delta`. `samplers` replaces that number. With `affine`, the coreset also stands in
    for the count, the mean and the centred data. `half_life` and `scale` are as in `StreamingSVD`.
    """

    kind = "dense"

    def __init__(
        self,
        d: int,
        eps: float = 0.5,
        delta: float = 0.1,
        samplers: int | None = None,
        seed: int = 0,
        affine: bool = False,
        half_life: float | None = None,
        scale: Any = False,
    ) -> None:
        d, self.seed = whole_number("d", d), whole_number("seed", seed, least=0)
        options = RowOptions.checked(d, affine, half_life, scale)
        self.affine = options.center
        width = d + self.affine
        needed = theorem_samplers(width, eps, delta)
        self.samplers = needed if samplers is None else whole_number("samplers", samplers)
        require_memory(
            8.0 * (4 * self.samplers * (width + 2) + 16 * width**2),
            f"A stream of {d:,} columns with {self.samplers:,} samplers",
            "Use fewer samplers or a larger eps, or project to fewer columns.",
        )
        frame = Frame(Moments.empty(width), self.affine, np.zeros(d))
        pool = Samplers(frame, (self._no_rows(d),), seed_key(self.seed), self.samplers)
        super().__init__(d, options, pool)

    @property
    def settings(self) -> dict[str, Any]:
        own = {"d": self.d, "affine": self.affine, "samplers": self.samplers, "seed": self.seed}
        return own | self._options.settings

    @property
    def rank(self) -> int:
        """The rank of the rows so far, or of (1, a) for an affine stream."""
        return self._frame().moments.rank

    def _frame(self) -> Frame:
        """The exact moments of all the rows so far."""
        return self._pool().summary

    def _scaled_second_moments(self) -> SecondMoments:
        """The same as the summary from which the SVD comes."""
        return self._frame().exact(self.rows_seen, self.weight).standardised(self.scale)

    def coreset(self, method: str = "singleton", size: int | None = None) -> Coreset:
        """The coreset of the rows so far. The stream can go on afterwards.

        "singleton" is the paper's. "calibrated" fits weights to all the stored rows, and returns
        at most r(r + 1)/2 that reproduce AᵀA, or else the best `size` that it finds.
        """
        require_one_of("method", method, ("singleton", "calibrated"))
        if size is not None and method == "singleton":
            raise SettingError("size needs the calibrated method; samplers set a singleton's size.")
        size = None if size is None else whole_number("size", size)
        pool = self._pool()
        ids, rows, given = stored = pool.stored
        moments = pool.summary.moments
        whitened = moments.whiten(pool.summary.lift(rows, given))
        if method == "singleton":
            weights = pool.singleton_weights(whitened)
        elif self.rows_seen == len(ids) <= calibration.most_rows(moments.rank, size):
            weights = np.ones(len(ids))
        else:
            weights = calibration.calibrate(whitened, size, given)
        chosen = np.flatnonzero(weights)
        condition = moments.condition(whitened)
        measured = distortion_of(scale_rows(whitened[chosen], np.sqrt(weights[chosen])))
        distortion = measured + (1 + measured) * moments.allowance(condition) * bool(moments.rank)
        advice = self._advice(method, size, len(chosen), condition) if distortion > EXACT else None
        if advice and (condition > CONDITION_LIMIT or (method == "calibrated" and size is None)):
            warnings.warn(advice, AccuracyWarning, stacklevel=2)
        weights *= stored.weights_or_ones
        scale = None if self.scale is False else self._scaled_second_moments().totals.scale
        found = (ids[chosen], rows[chosen], weights[chosen])
        return Coreset(*found, distortion, self.affine, advice, scale)

    def _advice(self, method: str, size: int | None, returned: int, condition: float) -> str:
        if condition > CONDITION_LIMIT:
            return (
                f"The condition number is {condition:.1e}, past the limit of "
                f"{CONDITION_LIMIT:.0e}, so rounding limits the accuracy. Drop a nearly redundant "
                "column or a row that dwarfs the rest, or use the affine option if the columns "
                "share a large offset."
            )
        if method == "singleton":
            return "A singleton coreset is a random sample. Raise samplers, or calibrate it."
        if returned == size and size < (enough := calibration.equations(self.rank)):
            return f"{size:,} rows are too few to be exact. Raise size, up to {enough:,}."
        return (
            "The stored rows cannot reproduce AᵀA exactly. Raise samplers from "
            f"{self.samplers:,} to {4 * self.samplers:,} or more, and stream the rows again."
        )

    def _in_own_form(self, rows: Any) -> np.ndarray:
        if not isinstance(rows, np.ndarray):
            raise InputError("These rows are sparse. Use SparseCoreset, which keeps them so.")
        return rows
