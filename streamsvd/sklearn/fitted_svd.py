"""The fitted state of a `StreamingPCA`, and the functions that create it.

`fit_all_rows` implements `fit`, and can make several passes. `fit_in_one_pass` implements
`partial_fit`, which sees each row once.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypedDict

import numpy as np

from streamsvd.decomposition.core import fill_stream
from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.request import SVDRequest
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import MAX_GRAM_COLUMNS, SecondMoments, uses_full_gram
from streamsvd.decomposition.sketch import Sketch
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg.blockwise import FloatType, result_dtype
from streamsvd.linalg.rows import Rows
from streamsvd.matrices.common.row_weights import count_rows
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import MultiPassReader
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.svd import solve_to_model
from streamsvd.runtime.errors import SettingError, TooFewRows
from streamsvd.runtime.files.archive import Arrays
from streamsvd.sklearn.mean_spread import SpreadAboutMean
from streamsvd.sklearn.n_components import NComponents, max_components, select_components
from streamsvd.sklearn.variance import (
    ExplainedVariance,
    centred_variance,
    is_dominated_by_mean,
    uncentred_variance,
    variance_of_scores,
)

# The first rank to try on wide data, if `n_components` is a share of the variance.
INITIAL_RANK_GUESS = 32


class PickledSVD(TypedDict):
    """A `FittedSVD` in the form that is pickled, which has only plain data and public classes."""

    stream: StreamingSVD | None
    spread: tuple[float | None, Arrays] | None  # the result of `SpreadAboutMean.pickled`
    n_components: NComponents
    scale: bool | np.ndarray
    dtype: FloatType
    found: tuple[Model, np.ndarray, float, float] | None  # the fields of an `ExplainedVariance`


@dataclass(frozen=True, eq=False)
class FittedSVD:
    """The PCA of the rows so far, and the streams to which `partial_fit` adds further batches."""

    stream: StreamingSVD | None  # None after `drop_stream`
    spread: SpreadAboutMean | None  # tracks the variance if `stream` is not centred
    n_components: NComponents
    scale: bool | np.ndarray  # the estimator's parameter, and not the fitted scale
    dtype: FloatType
    # The result, if it is already known. `fit` can give a more accurate one than the stream would.
    precomputed: ExplainedVariance | None = None

    @property
    def rows_seen(self) -> int:
        if self.stream is None:
            return self.explained.model.rows_seen
        return self.stream.rows_seen

    @cached_property
    def explained(self) -> ExplainedVariance:
        """The selected components and their variances, which are computed on first use."""
        if self.precomputed is not None:
            return self.precomputed
        stream = self.stream
        assert stream is not None
        second_moments = stream._scaled_second_moments()
        moments = second_moments.moments
        k = stream.k
        if self.n_components is None:
            # With fewer rows than features, skip the singular values that must be zero.
            k = min(k, max_components(stream.rows_seen, moments.weight, stream.d))
        spectrum = second_moments.spectrum(max(k, 1))
        model = build_model(spectrum, moments, stream.center, passes=1, columns=stream.columns)
        if self.spread is None:
            explained = centred_variance(model, second_moments)
        else:
            explained = uncentred_variance(model, self.spread)
        return select_components(explained, self.n_components)

    def with_batch(
        self, rows: Rows, weights: np.ndarray | None, n_components: NComponents
    ) -> "FittedSVD":
        """Add a batch, and return the new state.

        The streams are updated in place and shared with the result, so discard this object.
        """
        assert self.stream is not None
        self.stream.update(rows, weights=weights)
        if self.spread is not None:
            self.spread.update(rows, weights)
        dtype = self.dtype if rows.dtype == np.float32 else np.float64
        return replace(self, n_components=n_components, dtype=dtype, precomputed=None)

    def copy(self) -> "FittedSVD":
        """Return a state with streams of its own, so that a batch does not change this one."""
        spread = self.spread and SpreadAboutMean.from_pickled(*self.spread.pickled())
        return replace(self, stream=copy.copy(self.stream), spread=spread)

    def without_stream(self) -> "FittedSVD":
        """Return a state that has only the current result, and can take no more batches."""
        model = self.explained.model
        # The vectors may be a view, which would keep a larger array in memory.
        model = replace(model, vectors=model.vectors.copy("K"))
        explained = replace(self.explained, model=model)
        return replace(self, stream=None, spread=None, precomputed=explained)

    def pickled(self) -> PickledSVD:
        """Return the state to pickle, with the result only if that has been computed."""
        explained = vars(self).get("explained", self.precomputed)
        result_fields = None
        if explained is not None:
            result_fields = (
                explained.model,
                explained.variances,
                explained.total,
                explained.residual,
            )
        return PickledSVD(
            stream=self.stream,
            spread=None if self.spread is None else self.spread.pickled(),
            n_components=self.n_components,
            scale=self.scale,
            dtype=self.dtype,
            found=result_fields,
        )

    @classmethod
    def from_pickled(cls, state: PickledSVD) -> "FittedSVD":
        """Rebuild a fitted state from the result of `pickled`."""
        return cls(
            stream=state["stream"],
            spread=SpreadAboutMean.from_pickled(*state["spread"]) if state["spread"] else None,
            n_components=state["n_components"],
            scale=state["scale"],
            dtype=state["dtype"],
            precomputed=ExplainedVariance(*state["found"]) if state["found"] else None,
        )


def fit_in_one_pass(
    earlier: FittedSVD | None, source: Source, n_components: NComponents, options: RowOptions
) -> FittedSVD:
    """Return the state after the source's rows are added to an earlier one, or to a new one.

    If a block is invalid, the earlier state is left as it was.
    """
    # A matrix in memory is one block, which a stream takes whole or not at all.
    fitted = earlier if earlier is None or source.in_memory else earlier.copy()
    for block in source.blocks():
        if fitted is None:
            fitted = fit_first_batch(block.rows, block.weights, n_components, options)
        else:
            fitted = fitted.with_batch(block.rows, block.weights, n_components)
    if fitted is None:
        raise TooFewRows(f"{source.name} has no rows. Give a matrix with some.")
    return fitted


def fit_first_batch(
    rows: Rows, weights: np.ndarray | None, n_components: NComponents, options: RowOptions
) -> FittedSVD:
    """Create the streams for `partial_fit`, and add the first batch to them."""
    d = rows.shape[1]
    k = n_components if isinstance(n_components, int) else d
    if d > MAX_GRAM_COLUMNS and not isinstance(n_components, int):
        raise SettingError(
            f"With {d:,} features, a single pass needs n_components to be an integer. "
            "Give one, or use fit on rows that can be read more than once."
        )
    if options.scale is True and not uses_full_gram(d, k):
        raise SettingError(
            f"With {d:,} features, partial_fit needs the scale in advance. Call fit on a sample "
            "first, whose scale is then kept, or give scale one number for each feature."
        )

    stream = StreamingSVD(d, k, options.center, options.half_life, options.scale)
    spread = None
    if not options.center:
        spread = SpreadAboutMean(d, options.half_life)
        spread.update(rows, weights)
    if spread is not None and uses_full_gram(d, k) and is_dominated_by_mean(spread.moments):
        # A Gram matrix would lose the small singular values to rounding, so use a QR factor.
        empty = SecondMoments(RunningMoments.empty(d), GramAccumulator.empty(d, careful=True))
        stream = StreamingSVD._starting_from(empty, k, center=False, half_life=options.half_life)
    stream.update(rows, weights=weights)
    return FittedSVD(stream, spread, n_components, options.scale, result_dtype(rows))


def fit_all_rows(
    source: Source, n_components: NComponents, options: RowOptions, tol: float
) -> FittedSVD:
    """Compute the PCA of a source's rows, to the relative error `tol` in each singular value.

    If `n_components` is a share of the variance and the rows are wide, the rank is doubled until
    the components explain that share.
    """
    d = source.width
    if options.half_life:
        source.row_weights = options.decayed_weights(source.row_weights, _row_count(source))
    if isinstance(n_components, int):
        k = max_k = n_components
    else:
        k = max_k = _max_rank(source, n_components)
        if isinstance(n_components, float) and d > MAX_GRAM_COLUMNS:
            k = min(INITIAL_RANK_GUESS, max_k)

    reader = RunContext([source]).new_caching_reader(Weighting())
    schema = Schema.from_sources([source])._replace(names=None)
    spread = None
    while True:
        model, second_moments = _solve(reader, schema, k, options, tol)
        if options.center:
            explained = centred_variance(model, second_moments)
        else:
            spread = spread or _spread_of_all_rows(reader, d, options.half_life)
            explained = variance_of_scores(model, spread.moments, reader)
        if not isinstance(n_components, float):
            break
        if k == max_k or explained.ratios.sum() > n_components:
            break
        k = min(2 * k, max_k)

    # Later batches can change the number of components that is needed, so allow all if possible.
    has_full_gram = isinstance(second_moments.accumulator, GramAccumulator)
    stream_rank = d if has_full_gram and not isinstance(n_components, int) else k
    stream = _stream_continuing_from(second_moments, stream_rank, options)
    explained = select_components(explained, n_components)
    dtype: FloatType = np.float32 if source.dtype == np.float32 else np.float64
    return FittedSVD(stream, spread, n_components, options.scale, dtype, explained)


def _max_rank(source: Source, n_components: NComponents) -> int:
    """Return the most components that the rows can have, or raise if "mle" needs more."""
    n, d = _row_count(source), source.width
    total_weight = n if source.row_weights is None else float(source.row_weights.sum())
    max_k = max_components(n, total_weight, d)
    if n_components == "mle" and max_k < d:
        raise SettingError(
            f"n_components='mle' needs n_samples >= n_features, and X has shape {(n, d)}. Give a "
            "number of components, or a share of the variance."
        )
    return max_k


def _row_count(source: Source) -> int:
    """Return the number of rows. Unless the source or its weights state it, that takes a pass."""
    if source.row_weights is not None:
        return len(source.row_weights)
    return source.count or count_rows(source)


def _solve(
    reader: MultiPassReader, schema: Schema, k: int, options: RowOptions, tol: float
) -> tuple[Model, SecondMoments]:
    """Return the rank-k model of the rows, and the second moments that a stream can continue from.

    Those hold the full Gram matrix if the solver formed it, and otherwise only the k components.
    """
    request = SVDRequest(k, options.center, tol, scale=options.scale, keep_full_gram=True)
    model, solution = solve_to_model(reader, schema, request)
    sketch = Sketch.from_svd(k, model.values, model.vectors)
    return model, solution.full_gram or SecondMoments(solution.moments, sketch)


def _stream_continuing_from(
    second_moments: SecondMoments, k: int, options: RowOptions
) -> StreamingSVD:
    """Return a stream in the state that `fit` reached, for later calls to `partial_fit`.

    With `scale=True`, a full Gram matrix is converted back to the data's units, so that the scale
    can change with later batches. A sketch cannot be converted, so its scale stays fixed.
    """
    moments, accumulator = second_moments
    if options.scale is not True or not isinstance(accumulator, GramAccumulator):
        return StreamingSVD._starting_from(second_moments, k, options.center, options.half_life)

    assert moments.scale is not None
    finite_scale = np.where(np.isinf(moments.scale), 1.0, moments.scale)
    unscaled = SecondMoments(replace(moments, scale=None), accumulator.divided(1 / finite_scale))
    # `_starting_from` cannot set `scale=True`, so copy its contents into a stream that has it.
    stream = StreamingSVD(
        len(moments.origin), k, center=True, half_life=options.half_life, scale=True
    )
    stream._restore(StreamingSVD._starting_from(unscaled, k, center=True)._to_arrays())
    return stream


def _spread_of_all_rows(
    reader: MultiPassReader, d: int, half_life: float | None
) -> SpreadAboutMean:
    """Make a pass over rows whose weights have already decayed, and return their spread."""
    spread = fill_stream(reader, partial(SpreadAboutMean, d))
    spread.half_life = half_life
    return spread
