"""The Gram matrix Ψ = AᵀA of a stream, in full or as a sketch, and the choice between the two."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.moments import MIN_SUM_OF_SQUARES, RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.sketch import Sketch, min_sketch_columns
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays
from streamsvd.runtime.machine import require_memory

# Up to this many columns, a stream accumulates the full Gram matrix, which then takes 75 MB.
MAX_GRAM_COLUMNS = 3072

SVDAccumulator = GramAccumulator | Sketch


class SecondMoments(NamedTuple):
    """All that the SVD of some rows needs: their column moments, and their Ψ or a sketch of it."""

    moments: RunningMoments
    accumulator: SVDAccumulator

    def standardised(self, scale: bool | np.ndarray) -> "SecondMoments":
        """Return the summary with each column divided by its scale.

        If `scale` is True, the standard deviations are used. Nothing changes if `scale` is False,
        or if the rows were scaled as they were added, which a scaled sketch always requires.
        """
        if scale is False or self.moments.scale is not None:
            return self
        assert isinstance(self.accumulator, GramAccumulator)
        scale = self.moments.deviations() if scale is True else scale
        return SecondMoments(replace(self.moments, scale=scale), self.accumulator.divided(scale))

    def spectrum(self, k: int) -> Spectrum:
        """Return the top `k` singular values and vectors, with their errors."""
        if self.moments.trace < MIN_SUM_OF_SQUARES:
            return Spectrum.zeros(k, len(self.moments.origin))
        return self.accumulator.spectrum(k, self.moments)

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return up to `count` leading non-zero singular values, and their vectors as rows."""
        if isinstance(self.accumulator, Sketch):
            return self.accumulator.leading(count)
        spectrum = self.spectrum(count)
        is_nonzero = spectrum.values > 0
        return spectrum.values[is_nonzero], spectrum.vectors[is_nonzero]

    def projected_sum_of_squares(self, vectors: np.ndarray) -> float:
        """Return the squared Frobenius norm ‖AVᵀ‖², where the rows of V are `vectors`.

        A sketch gives a lower bound.
        """
        return self.accumulator.projected_sum_of_squares(vectors)

    def widened(self, d: int, k: int, options: RowOptions) -> "SecondMoments":
        """Return the summary padded with zero columns to a width of `d`.

        A Gram matrix is converted to a sketch if a new rank-`k` stream of that width would use one.
        """
        if self.moments.scale is not None:
            raise SettingError(
                "Columns cannot be added to a stream that has a fixed scale. Start a new stream."
            )
        accumulator = self.accumulator
        # `new_accumulator` also raises if the new width needs too much memory or cannot be scaled.
        needs_sketch = isinstance(new_accumulator(d, k, options), Sketch)
        if needs_sketch and isinstance(accumulator, GramAccumulator):
            rank = min(len(self.moments.origin), 5 * k // 4 + 10)  # a little under a sketch's rank
            accumulator = Sketch.from_svd(k, *self.leading(rank))
        return SecondMoments(self.moments.widened(d), accumulator.widened(d))


def uses_full_gram(d: int, k: int, max_columns: int = MAX_GRAM_COLUMNS) -> bool:
    """Return whether a rank-`k` SVD of `d` columns should form the full Gram matrix.

    It should if there are at most `max_columns`, or if a sketch would need almost as much memory.
    """
    return d <= max(max_columns, min_sketch_columns(k))


def new_accumulator(d: int, k: int, options: RowOptions) -> SVDAccumulator:
    """Return an empty Gram matrix or sketch, whichever suits a rank-`k` SVD of `d` columns.

    Raise if `k` exceeds `d`, if the accumulator would not fit in memory, or if `scale` is True for
    rows that need a sketch.
    """
    check_rank(d, k)
    require_accumulator_memory(d, k)
    if uses_full_gram(d, k):
        return GramAccumulator.empty(d)
    if options.scale is True:
        raise SettingError(
            f"One pass can scale up to {MAX_GRAM_COLUMNS:,} columns, and there are {d:,}. Make "
            "a scaled model from a sample in a file. Give it as --like, or its scale as scale=."
        )
    # A decayed sketch is a poorer start for the next chunk, so it takes one more Krylov step.
    return Sketch.empty(d, k, steps=3 if options.half_life else 2)


def restore_accumulator(arrays: Arrays) -> SVDAccumulator:
    """Rebuild the Gram matrix or the sketch in a state file. The width alone does not say which."""
    stored_class: type[SVDAccumulator] = GramAccumulator if "factor" in arrays else Sketch
    return dataclass_from_arrays(stored_class, arrays)


def check_rank(d: int, k: int) -> None:
    """Raise if `k` exceeds `d`, or if `d` columns are too many for an SVD of any rank."""
    if k > d:
        raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
    require_column_memory(d)


def require_accumulator_memory(d: int, k: int) -> None:
    """Raise if the Gram matrix or the sketch of a rank-`k` SVD would not fit in memory."""
    floats_per_column = 3 * d if uses_full_gram(d, k) else k
    require_memory(8.0 * d * floats_per_column, f"A rank-{k:,} SVD of {d:,} columns", "Lower k.")


def require_column_memory(d: int) -> None:
    """Raise if even eight float64 vectors of length `d` would not fit in memory."""
    require_memory(
        8.0 * 8 * d,
        f"Any SVD of {d:,} columns",
        "If most columns are empty, renumber the others from 1 and declare that many. "
        "Otherwise, correct the header.",
    )
