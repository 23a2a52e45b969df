"""Ψ of a stream, whole or sketched, together with the moments that answers are read by."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.moments import SMALLEST_ENERGY, RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.sketch import Sketch, least_dimension
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import Arrays, from_arrays
from streamsvd.runtime.machine import require_memory

# Up to this many columns, all of Ψ is held.
EXACT_WIDTH = 3072

SVDAccumulator = GramAccumulator | Sketch


class SecondMoments(NamedTuple):
    totals: RunningMoments
    accumulator: SVDAccumulator

    def standardised(self, scale: bool | np.ndarray) -> "SecondMoments":
        """Divide the columns by a scale, or by their own if it is True, unless they have one."""
        if scale is False or self.totals.scale is not None:
            return self
        assert isinstance(self.accumulator, GramAccumulator)
        scale = self.totals.deviations() if scale is True else scale
        return SecondMoments(replace(self.totals, scale=scale), self.accumulator.divided(scale))

    def spectrum(self, k: int) -> Spectrum:
        if self.totals.energy < SMALLEST_ENERGY:
            return Spectrum.zero(k, len(self.totals.origin))
        return self.accumulator.spectrum(k, self.totals)

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return up to so many positive singular values, and their vectors as rows."""
        if isinstance(self.accumulator, Sketch):
            return self.accumulator.leading(count)
        values, vectors, *_ = self.spectrum(count)
        return values[values > 0], vectors[values > 0]

    def captured(self, vectors: np.ndarray) -> float:
        """Return ‖AVᵀ‖² for vectors as rows, as far as the accumulator knows."""
        return self.accumulator.captured(vectors)

    def widened(self, d: int, k: int, options: RowOptions) -> "SecondMoments":
        """Add empty columns, up to d. If Ψ grows too large to hold, it becomes a sketch."""
        if self.totals.scale is not None:
            raise SettingError("A scale that is fixed has no room for more columns. Start afresh.")
        accumulator = self.accumulator
        needs_sketch = isinstance(new_accumulator(d, k, options), Sketch)
        if needs_sketch and isinstance(accumulator, GramAccumulator):
            accumulator = Sketch.of(k, *self.leading(min(len(self.totals.origin), 5 * k // 4 + 10)))
        return SecondMoments(self.totals.widened(d), accumulator.widened(d))


def is_held_whole(d: int, k: int, widest: int = EXACT_WIDTH) -> bool:
    """Whether to hold all of Ψ: it is small, or hardly larger than the blocks of a sketch."""
    return d <= max(widest, least_dimension(k))


def new_accumulator(d: int, k: int, options: RowOptions) -> SVDAccumulator:
    """Return the empty accumulator that suits a rank-k SVD of d columns."""
    check_rank(d, k)
    check_memory(d, k)
    if is_held_whole(d, k):
        return GramAccumulator.empty(d)
    if options.scale is True:
        raise SettingError(
            f"One pass can scale up to {EXACT_WIDTH:,} columns, and there are {d:,}. Make "
            "a scaled model from a sample in a file. Give it as --like, or its scale as scale=."
        )
    # What has decayed is a poorer start for the next chunk, which then takes one more step.
    return Sketch.empty(d, k, 3 if options.half_life else 2)


def stored_accumulator(arrays: Arrays) -> SVDAccumulator:
    """Return whichever accumulator a state holds, which the width alone does not say."""
    kind: type[SVDAccumulator] = GramAccumulator if "factor" in arrays else Sketch
    return from_arrays(kind, arrays)


def check_rank(d: int, k: int) -> None:
    """Refuse a k that is too large for the width."""
    if k > d:
        raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
    require_room_for_columns(d)


def check_memory(d: int, k: int) -> None:
    """Refuse a stream whose accumulator would not fit in memory."""
    needed = 8.0 * d * (3 * d if is_held_whole(d, k) else k)
    require_memory(needed, f"A rank-{k:,} SVD of {d:,} columns", "Lower k.")


def require_room_for_columns(d: int) -> None:
    require_memory(
        8.0 * 8 * d,
        f"Any SVD of {d:,} columns",
        "If most are empty, number the others from 1 and state that many; else correct the header.",
    )
