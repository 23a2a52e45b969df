"""What a `StreamingPCA` has learnt, from all the rows at once or from batches."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict

import numpy as np

from streamsvd.decomposition.goal import Goal
from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import EXACT_WIDTH, SecondMoments, is_held_whole
from streamsvd.decomposition.sketch import Sketch
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.blockwise import FloatType, float_type
from streamsvd.linalg.rows import Rows
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.memory import MemorySource
from streamsvd.pipeline.passes import Reader, RowRange
from streamsvd.pipeline.svd import solve_to_model
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.archive import Arrays
from streamsvd.sklearn.mean_spread import MeanSpread
from streamsvd.sklearn.n_components import NComponents, chosen_components, most_components
from streamsvd.sklearn.variance import (
    ExplainedVariance,
    centred_variance,
    is_dominated_by_mean,
    uncentred_variance,
    variance_of_scores,
)

# The first guess at the components that explain a share of wide rows' variance.
FIRST_RANK = 32


class PickledSVD(TypedDict):
    """The fields of a `FittedSVD`, as plain data and public classes."""

    stream: StreamingSVD | None
    spread: tuple[float | None, Arrays] | None
    n_components: NComponents
    scale: bool | np.ndarray
    dtype: FloatType
    found: tuple[Model, np.ndarray, float, float] | None


@dataclass(frozen=True, eq=False)
class FittedSVD:
    """The streams that take further batches, and the answer for the rows so far."""

    stream: StreamingSVD | None  # None once it has been dropped
    spread: MeanSpread | None  # beside a stream that is not centred
    n_components: NComponents
    scale: bool | np.ndarray  # as it was asked for
    dtype: FloatType
    found: ExplainedVariance | None = None  # by `fit`, which can do better than one pass

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen if self.stream else self.explained.model.rows_seen

    @cached_property
    def explained(self) -> ExplainedVariance:
        """It is computed on first use, so a run of `partial_fit` solves only once."""
        if self.found:
            return self.found
        assert self.stream
        stream, summary = self.stream, self.stream._scaled_second_moments()
        k = stream.k
        if self.n_components is None:  # Wide rows have far more zeros than values.
            k = min(k, most_components(stream.rows_seen, summary.totals.weight, stream.d))
        model = build_model(
            summary.spectrum(max(k, 1)), summary.totals, stream.center, 1, stream.columns
        )
        if self.spread:
            found = uncentred_variance(model, self.spread)
        else:
            found = centred_variance(model, summary)
        return chosen_components(found, self.n_components)

    def with_batch(
        self, rows: Rows, weights: np.ndarray | None, wanted: NComponents
    ) -> "FittedSVD":
        """Add rows to the streams, which the result takes over."""
        assert self.stream
        self.stream.update(rows, weights)
        if self.spread:
            self.spread.update(rows, weights)
        dtype = self.dtype if rows.dtype == np.float32 else np.float64
        return replace(self, n_components=wanted, dtype=dtype, found=None)

    def without_stream(self) -> "FittedSVD":
        """Keep only the answer, with no view of a larger array."""
        model = self.explained.model
        found = replace(self.explained, model=replace(model, vectors=model.vectors.copy("K")))
        return replace(self, stream=None, spread=None, found=found)

    def pickled(self) -> PickledSVD:
        """Return the fields, with the answer if it has been computed."""
        found = vars(self).get("explained", self.found)
        return PickledSVD(
            stream=self.stream,
            spread=self.spread.pickled() if self.spread else None,
            n_components=self.n_components,
            scale=self.scale,
            dtype=self.dtype,
            found=(found.model, found.variances, found.total, found.residual) if found else None,
        )

    @classmethod
    def of_pickled(cls, stored: PickledSVD) -> "FittedSVD":
        """Rebuild it from what `pickled` returned."""
        spread = MeanSpread.of_pickled(*stored["spread"]) if stored["spread"] else None
        found = ExplainedVariance(*stored["found"]) if stored["found"] else None
        settings = stored["n_components"], stored["scale"], stored["dtype"]
        return cls(stored["stream"], spread, *settings, found)


def fit_first_batch(
    rows: Rows, weights: np.ndarray | None, wanted: NComponents, options: RowOptions
) -> FittedSVD:
    """Start the streams that later batches are added to."""
    d = rows.shape[1]
    k = wanted if isinstance(wanted, int) else d
    if d > EXACT_WIDTH and not isinstance(wanted, int):
        raise SettingError(
            f"With {d:,} features, partial_fit needs a whole number as n_components. "
            "Give one, or use fit."
        )
    if options.scale is True and not is_held_whole(d, k):
        raise SettingError(
            f"With {d:,} features, partial_fit needs the scale in advance. Call fit on a sample "
            "first, whose scale is then kept, or give scale one number for each feature."
        )

    stream = StreamingSVD(d, k, options.center, options.half_life, options.scale)
    spread = _spread_of(rows, weights, options)
    if spread and is_held_whole(d, k) and is_dominated_by_mean(spread.moments):
        # A Gram matrix would lose the small singular values, which a QR factor keeps.
        empty = SecondMoments(RunningMoments.empty(d), GramAccumulator.empty(d, careful=True))
        stream = StreamingSVD._starting_from(empty, k, False, options.half_life)
    stream.update(rows, weights)
    return FittedSVD(stream, spread, wanted, options.scale, float_type(rows))


def fit_all_rows(
    rows: Rows,
    weights: np.ndarray | None,
    wanted: NComponents,
    options: RowOptions,
    tol: float,
) -> FittedSVD:
    """Solve to the tolerance. For a share of the variance, the rank doubles until it is reached."""
    n, d = rows.shape
    decayed = options.decayed_weights(weights, n)
    weight = n if decayed is None else float(decayed.sum())
    most = most_components(n, weight, d)
    if wanted == "mle" and most < d:
        raise SettingError(
            f"n_components='mle' needs n_samples >= n_features, and X has shape {(n, d)}. Give a "
            "number of components, or a share of the variance."
        )
    k = wanted if isinstance(wanted, int) else most
    if isinstance(wanted, float) and d > EXACT_WIDTH:
        k = min(FIRST_RANK, most)

    spread = _spread_of(rows, weights, options)
    while True:
        model, summary = _solve(rows, decayed, k, options, tol)
        if spread:
            found = variance_of_scores(model, spread.moments, rows, decayed)
        else:
            found = centred_variance(model, summary)
        if not isinstance(wanted, float) or k == most or found.ratios.sum() > wanted:
            break
        k = min(2 * k, most)

    is_whole = isinstance(summary.accumulator, GramAccumulator)
    stream = _stream_after(summary, d if is_whole and not isinstance(wanted, int) else k, options)
    found = chosen_components(found, wanted)
    return FittedSVD(stream, spread, wanted, options.scale, float_type(rows), found)


def _solve(
    rows: Rows, weights: np.ndarray | None, k: int, options: RowOptions, tol: float
) -> tuple[Model, SecondMoments]:
    """Call the solver. The summary is all of Ψ if that was held, and else the k components."""
    source = MemorySource(rows)
    source.row_weights = weights
    goal = Goal(k, options.center, tol, scale=options.scale, keeps_whole=True)
    model, solution = solve_to_model(Reader([RowRange(source)]), Schema.of([source]), goal)
    sketch = Sketch.of(k, model.values, model.vectors)
    return model, solution.exact or SecondMoments(solution.totals, sketch)


def _stream_after(summary: SecondMoments, k: int, options: RowOptions) -> StreamingSVD:
    """Return a stream that carries on from a fit. Only a sketch has to keep that fit's scale."""
    totals, accumulator = summary
    if options.scale is not True or not isinstance(accumulator, GramAccumulator):
        return StreamingSVD._starting_from(summary, k, options.center, options.half_life)

    assert totals.scale is not None
    in_own_units = accumulator.divided(1 / np.where(np.isinf(totals.scale), 1.0, totals.scale))
    unscaled = SecondMoments(replace(totals, scale=None), in_own_units)
    stream = StreamingSVD(len(totals.origin), k, True, options.half_life, scale=True)
    stream._restore(StreamingSVD._starting_from(unscaled, k, True)._to_arrays())
    return stream


def _spread_of(rows: Rows, weights: np.ndarray | None, options: RowOptions) -> MeanSpread | None:
    if options.center:
        return None
    spread = MeanSpread(rows.shape[1], options.half_life)
    spread.update(rows, weights)
    return spread
