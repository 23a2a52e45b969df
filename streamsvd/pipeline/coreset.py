"""Compute the coreset of files or a pipe: choose the method, make the passes, measure the error.

A coreset is a few weighted input rows that stand in for the whole matrix A. It is *aimed* if its
rows and weights are fitted so that its top-k SVD matches the data's, *calibrated* if its weights
are fitted by non-negative least squares to match a Gram matrix, and *singleton* if it is a random
sample. An aimed coreset of files takes several passes. Every other case streams the rows once.
"""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamsvd.coresets.aimed import aimed_coreset
from streamsvd.coresets.algorithm_2 import StreamingCoreset, theorem_samplers
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import DEFAULT_ROWS_PER_COMPONENT, SparseCoreset, WideCoreset
from streamsvd.coresets.weights import calibration
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.out_of_core import StreamedOperator
from streamsvd.decomposition.request import Solution, SVDRequest
from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.checkpoints import run_single_pass
from streamsvd.pipeline.coreset_result import (
    CapturedVariance,
    CoresetProvenance,
    CoresetResult,
    model_of_coreset,
)
from streamsvd.pipeline.passes import MultiPassReader
from streamsvd.pipeline.preparing import scale_for, stream_scale_for, weighting_for
from streamsvd.pipeline.resuming import RequestedSettings, open_state, require_settings
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.states.inputs import InputRecord
from streamsvd.pipeline.states.labels import Labels
from streamsvd.pipeline.states.state import State
from streamsvd.pipeline.svd import (
    DEFAULT_RANK,
    SVDSettings,
    check_width,
    solve_to_model,
    with_data_name,
    with_schema,
)
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError, TooFewRows
from streamsvd.runtime.files.pipe import StopRequested
from streamsvd.runtime.threads import limit_blas_threads
from streamsvd.runtime.workers import Workers

log = logging.getLogger(__name__)

# Choosing more rows than this can take minutes, so the user is told in advance.
SLOW_CORESET_SIZE = 1200
_HALF_LIFE_MESSAGE = "A half-life allows one pass. Drop --measure and --refine."
_ALL_ZERO_CAUSE = "none is non-zero. Give a matrix with some values"


@dataclass(frozen=True)
class CoresetSettings:
    """The options of `streamsvd coreset`. None means the default, or a resumed state's value."""

    k: int | None = None
    size: int | None = None  # the maximum number of rows to keep
    eps: float | None = None  # the distortion in the paper's theorem
    delta: float | None = None  # the probability of failure in that theorem
    samplers: int | None = None  # replaces the number that `eps` and `delta` give
    affine: bool | None = None  # whether the coreset stands in for the centred rows
    method: str | None = None
    seed: int | None = None
    weighting: str | None = None
    measure: bool = False  # whether to read the files again if the errors are not known
    refine: bool = False  # like `measure`, and also returns the data's SVD as the model
    scale: bool | None = None

    def check(self, schema: Schema) -> None:
        """Raise if the settings conflict with each other, or with the kind of input."""
        check_width(schema.width)
        sampler_options = [name for name in ("eps", "delta", "samplers") if getattr(self, name)]
        if sampler_options and (schema.sparse or self.method == "aimed"):
            kind = "sparse input" if schema.sparse else "an aimed coreset"
            raise SettingError(f"--{sampler_options[0]} does not apply to {kind}. Drop it.")
        if self.samplers and (self.eps or self.delta):
            raise SettingError("--samplers replaces --eps and --delta. Give one or the other.")
        if self.k and self.k > schema.width:
            raise InputError(
                f"k is {self.k}, and the input has only {schema.width} columns. Lower --k."
            )
        if not schema.sparse and self.method == "singleton" and self.size:
            raise SettingError(
                "--size needs the calibrated method; --samplers sets a singleton's size."
            )
        if self.k and self.size and self.size < self.k:
            raise SettingError(
                f"--size is {self.size}, and rank {self.k} needs at least {self.k} rows. Raise it."
            )

    def targets_top_k(self, schema: Schema) -> bool:
        """Return whether the coreset is to preserve only the top k components, and not all.

        That is so for sparse rows, for an aimed coreset, and by default for dense rows that are too
        wide to calibrate exactly in reasonable time.
        """
        if schema.sparse or self.method == "aimed":
            return True
        asks_for_samplers = bool(self.method or self.samplers or self.eps or self.delta)
        return schema.width > calibration.MAX_EXACT_CORESET_WIDTH and not asks_for_samplers

    def rank_and_size(self, width: int) -> tuple[int, int]:
        """Return k and the maximum number of rows of a top-k coreset, with defaults filled in."""
        k = self.k or min(DEFAULT_RANK, width, self.size or width)
        return k, self.size or DEFAULT_ROWS_PER_COMPONENT * k

    def theorem_samplers(self, width: int) -> int:
        """Return the number of samplers that the paper's theorem requires for `eps` and `delta`."""
        return theorem_samplers(width, self.eps or 0.5, self.delta or 0.1)

    def new_stream(
        self, context: RunContext, schema: Schema, weighting: Weighting
    ) -> StreamingCoreset | SparseCoreset:
        """Return the empty stream that suits these settings and the run's rows."""
        seed = self.seed or 0
        affine = bool(self.affine) or scale_for(context, self.scale) is not False
        if self.targets_top_k(schema):
            stream_class = SparseCoreset if schema.sparse else WideCoreset
            k, size = self.rank_and_size(schema.width)
            scale = stream_scale_for(context, self.scale, k, weighting)
            if scale is not False and self.method not in (None, "aimed"):
                raise SettingError("With --scale, sparse rows must be aimed. Drop --method.")
            return stream_class(schema.width, k, size, seed, affine, context.half_life, scale)

        width = _streamed_width(schema, affine)
        if self.method != "singleton":
            calibration.check_calibration_memory(width, self.size)
        if self.method == "singleton" or self.eps or self.delta:
            samplers = self.theorem_samplers(width)
        else:
            samplers = calibration.samplers_for_calibration(width, self.size)
        return StreamingCoreset(
            schema.width,
            samplers=self.samplers or samplers,
            seed=seed,
            affine=affine,
            half_life=context.half_life,
            scale=scale_for(context, self.scale),
        )


def find_coreset(
    context: RunContext, settings: CoresetSettings, on_checkpoint: Callable[[CoresetResult], object]
) -> CoresetResult:
    """Return the coreset of a run's rows.

    In a single pass, `on_checkpoint` is called with the result so far at each checkpoint.
    """
    schema = Schema.from_sources(context.sources)
    settings.check(schema)
    if context.half_life and (settings.measure or settings.refine):
        raise SettingError(_HALF_LIFE_MESSAGE)
    is_aimed = settings.method in (None, "aimed") and settings.targets_top_k(schema)
    if is_aimed and not context.is_single_pass:
        result = _multi_pass_coreset(context, settings, schema)
    else:
        result = _single_pass_coreset(context, settings, on_checkpoint)
    model = with_data_name(result.model, context.sources)
    return replace(result, model=model, rows_skipped=context.skipped.total)


def result_of(state: State, settings: CoresetSettings) -> CoresetResult:
    """Return the coreset of a state's rows, with the best model that needs no further pass.

    The errors are filled in only if the stream knows the data's SVD to a stated accuracy.
    """
    stream = state.complete_stream()
    assert isinstance(stream, StreamingCoreset | SparseCoreset)
    method, coreset = _extract_coreset(stream, settings)
    is_scaled = stream.scale is not False
    provenance = CoresetProvenance(method, stream.settings, is_scaled, stream.rows_seen)

    def result_with(model: Model) -> CoresetResult:
        model = replace(model, weight=stream.weight)
        model = with_schema(model, state.schema, state.weighting, stream.half_life)
        return CoresetResult.of(coreset, model, state.records, state.labels, provenance)

    def measured_result(data_model: Model, captured: CapturedVariance) -> CoresetResult:
        result = result_with(data_model)
        return result.with_errors(data_model, captured).with_data_model(result.model)

    if isinstance(stream, StreamingCoreset):  # It has the data's exact Gram matrix.
        gram = stream._scaled_second_moments()
        spectrum = gram.spectrum(settings.k or stream.d)
        model = build_model(spectrum, gram.moments, stream.affine, passes=1, columns=None)
        return measured_result(model, gram.projected_sum_of_squares)

    k = settings.k or stream.k
    if stream._has_every_row(coreset):  # The coreset is the data, so it misses no variance.
        model = model_of_coreset(coreset, k, stream.rows_seen, has_every_row=True)
        top_k_variance = float(np.square(model.values).sum())
        return measured_result(model, lambda _: top_k_variance)

    aimed = stream._aimed_view()
    if aimed is None or method != "aimed" or k > stream.k:
        return result_with(model_of_coreset(coreset, k, stream.rows_seen, has_every_row=False))

    model = aimed.svd.model().top(k)
    if model.error is None:  # The running SVD is a sketch, which is too rough to measure against.
        return replace(result_with(model), values_of="data")
    return measured_result(model, aimed.svd._scaled_second_moments().projected_sum_of_squares)


def _extract_coreset(
    stream: StreamingCoreset | SparseCoreset, settings: CoresetSettings
) -> tuple[str, Coreset]:
    """Return the name of the method that was used, and the stream's coreset."""
    can_aim = isinstance(stream, SparseCoreset) and stream._aimed_view() is not None
    method = settings.method or ("aimed" if can_aim else "calibrated")
    if method == "aimed" and isinstance(stream, StreamingCoreset):
        raise SettingError("This state was not begun with --method aimed. Drop --method.")
    if isinstance(stream, StreamingCoreset) and method == "calibrated":
        max_rows = min(
            calibration.max_calibrated_rows(stream.rank, settings.size), stream.rows_stored
        )
        if SLOW_CORESET_SIZE < max_rows < stream.rows_seen:
            log.info("Calibrating up to %d rows can take minutes. --size caps them.", max_rows)

    # The warning would repeat `coreset.advice`, which the command prints.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        coreset = stream.coreset(method, settings.size)
    if not len(coreset):
        cause = "no sampler is a singleton. Raise --samplers"
        if not stream.rows_stored:
            cause = _ALL_ZERO_CAUSE
        raise TooFewRows(f"Of the {stream.rows_seen:,} rows read, {cause}.")
    if method == "aimed" and not can_aim:
        method = "calibrated"  # A stream with no running SVD has fallen back to calibration.
    return method, coreset


def _single_pass_coreset(
    context: RunContext, settings: CoresetSettings, on_checkpoint: Callable[[CoresetResult], object]
) -> CoresetResult:
    """Stream the rows into a new or a saved state, and measure the errors if that is requested."""

    def write_output(state: State) -> None:
        result = result_of(state, settings)
        on_checkpoint(replace(result, model=with_data_name(result.model, context.sources)))

    requested = RequestedSettings(
        "coreset",
        k=settings.k,
        size=settings.size,
        samplers=settings.samplers,
        seed=settings.seed,
        affine=settings.affine,
        scale=settings.scale,
        weighting=settings.weighting,
    )
    with open_state(context, partial(settings.new_stream, context), requested) as state:
        if settings.eps or settings.delta:  # A state records only the samplers that these imply.
            width = _streamed_width(state.schema, bool(state.stream.settings.get("affine")))
            samplers = settings.theorem_samplers(width)
            require_settings(context, state, replace(requested, samplers=samplers))
        # Narrow blocks gain nothing from BLAS's threads, which would compete with the parser's.
        with limit_blas_threads(1 if isinstance(state.stream, StreamingCoreset) else None):
            run_single_pass(
                context, state, write_output, lambda state: result_of(state, settings).model
            )
    result = result_of(state, settings)
    if (settings.measure or settings.refine) and result.errors is None:
        with suppress(StopRequested):
            return _measure_errors(result, context, state, settings.refine)
    return result


def _measure_errors(
    result: CoresetResult, context: RunContext, state: State, refine: bool
) -> CoresetResult:
    """Read the files again to find the data's SVD, and return the result with its errors.

    With `refine`, that SVD also becomes the result's model.
    """
    remedy = "To measure the error, give every input that the state has counted, as files."
    if state.stream.half_life:
        raise SettingError(_HALF_LIFE_MESSAGE)
    if context.is_piped:
        raise InputError(f"A pipe cannot be read again. {remedy}")
    reader = _without_local_processes(context).new_caching_reader(state.weighting)
    scale = False if result.coreset.scale is None else result.coreset.scale
    request = SVDRequest(len(result.model.values), result.coreset.affine, scale=scale)
    model, solution = solve_to_model(reader, state.schema, request)
    if model.rows_seen != state.rows_seen:
        raise InputError(
            f"The state has {state.rows_seen:,} rows, and the inputs have "
            f"{model.rows_seen:,}. {remedy}"
        )
    result = result.with_errors(model, _captured_variance(reader, solution))
    return result.with_data_model(model) if refine else result


def _multi_pass_coreset(
    context: RunContext, settings: CoresetSettings, schema: Schema
) -> CoresetResult:
    """Find the data's top-k SVD, fit an aimed coreset to it, and measure the coreset's errors."""
    k, size = settings.rank_and_size(schema.width)
    seed = settings.seed or 0
    scale = scale_for(context, settings.scale)
    is_scaled = scale is not False
    request = SVDRequest(k, bool(settings.affine) or is_scaled, scale=scale)

    records: list[InputRecord] = []
    threaded = _without_local_processes(context)
    reader = threaded.new_caching_reader(weighting_for(threaded, settings.weighting), records)
    model, solution = solve_to_model(reader, schema, request)
    if not model.values.any() and not request.center:
        raise InputError(f"Of the {model.rows_seen:,} rows read, {_ALL_ZERO_CAUSE}.")
    if warning := SVDSettings().accuracy_warning(model):
        log.warning("Warning: %s", warning)

    if SLOW_CORESET_SIZE < size < model.rows_seen:
        log.info("Choosing %d rows can take minutes. --size caps them.", size)
    coreset = aimed_coreset(reader, model, schema.sparse, size, seed)
    has_labels = any(source.label_names for source in context.sources)
    labels = reader(partial(Labels, coreset.ids)) if has_labels else Labels()

    parameters = {"d": schema.width, "k": k, "size": size, "affine": coreset.affine, "seed": seed}
    provenance = CoresetProvenance("aimed", parameters, is_scaled, model.rows_seen)
    result = CoresetResult.of(coreset, model, records, labels, provenance)
    return result.with_errors(model, _captured_variance(reader, solution)).with_data_model(model)


def _captured_variance(reader: MultiPassReader, solution: Solution) -> CapturedVariance:
    """Return the function V ↦ ‖AVᵀ‖². Each call takes a pass, unless the solver kept AᵀA."""
    if solution.full_gram is not None:
        return solution.full_gram.projected_sum_of_squares

    def captured(vectors: np.ndarray) -> float:
        # The operator is AᵀA divided by its trace, which is the total sum of squares.
        products = StreamedOperator(reader, solution.moments, None).times(vectors.T)
        return float(np.vdot(vectors.T, products)) * solution.moments.trace

    return captured


def _streamed_width(schema: Schema, affine: bool) -> int:
    """Return the width of the rows that the samplers see: an affine stream prepends a 1 to each."""
    return schema.width + 1 if affine else schema.width


def _without_local_processes(context: RunContext) -> RunContext:
    """Return a context that makes its passes in this process, unless it has a cluster.

    The solver multiplies by a large block of vectors. Threads share that block, whereas each local
    process would have to be sent a copy.
    """
    return context if context.workers.remote else replace(context, workers=Workers())
