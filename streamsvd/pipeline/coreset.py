"""The coreset of files or a pipe: which method suits them, and the passes that it takes."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamsvd.coresets.aimed import aimed_coreset
from streamsvd.coresets.algorithm_2 import StreamingCoreset, theorem_samplers
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import ROWS_FOR_EACH_RANK, SparseCoreset, WideCoreset
from streamsvd.coresets.weights import calibration
from streamsvd.decomposition.few_passes import StreamedOperator
from streamsvd.decomposition.goal import Goal, Solution
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.checkpoints import fill
from streamsvd.pipeline.coreset_result import CoresetResult, own_model
from streamsvd.pipeline.job import Job
from streamsvd.pipeline.passes import Reader
from streamsvd.pipeline.preparing import one_pass_scale_for, scale_for, weighting_for
from streamsvd.pipeline.resuming import opened_state, require_settings
from streamsvd.pipeline.states.inputs import Input
from streamsvd.pipeline.states.labels import Labels
from streamsvd.pipeline.states.state import State
from streamsvd.pipeline.svd import (
    DEFAULT_RANK,
    SVDSettings,
    solve_to_model,
    with_data_name,
    with_schema,
)
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError, TooFewRows
from streamsvd.runtime.files.pipe import Stopped
from streamsvd.runtime.threads import limited_threads
from streamsvd.runtime.workers import Workers

log = logging.getLogger(__name__)

# Choosing more rows than this takes long enough to say so.
SLOW_SIZE = 1200
_ONE_PASS = "A half-life allows one pass. Drop --measure and --refine."
_ALL_ZERO = "none is non-zero. Give a matrix with some values"


@dataclass(frozen=True)
class CoresetSettings:
    """None stands for the default, or for what a state already has."""

    k: int | None = None
    size: int | None = None
    eps: float | None = None
    delta: float | None = None
    samplers: int | None = None
    affine: bool | None = None
    method: str | None = None
    seed: int | None = None
    weighting: str | None = None
    measure: bool = False
    refine: bool = False
    scale: bool | None = None

    def check(self, schema: Schema) -> None:
        """Refuse, before any row is read, what does not suit this kind of input."""
        SVDSettings().rank(schema.width)
        given = [name for name in ("eps", "delta", "samplers") if getattr(self, name)]
        if given and (schema.sparse or self.method == "aimed"):
            kind = "sparse input" if schema.sparse else "an aimed coreset"
            raise SettingError(f"--{given[0]} does not apply to {kind}. Drop it.")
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

    def wants_top_only(self, schema: Schema) -> bool:
        """Whether the rows are to stand in for the top k components, and not for all."""
        by_samplers = self.method or self.samplers or self.eps or self.delta
        is_wide = schema.width > calibration.EXACT_WIDTH and not by_samplers
        return schema.sparse or is_wide or self.method == "aimed"

    def rank_and_size(self, width: int) -> tuple[int, int]:
        k = self.k or min(DEFAULT_RANK, width, self.size or width)
        return k, self.size or ROWS_FOR_EACH_RANK * k

    def theorem_samplers(self, width: int) -> int:
        return theorem_samplers(width, self.eps or 0.5, self.delta or 0.1)

    def new_stream(
        self, job: Job, schema: Schema, weighting: Weighting
    ) -> StreamingCoreset | SparseCoreset:
        seed = self.seed or 0
        affine = bool(self.affine) or scale_for(job, self.scale) is not False
        if self.wants_top_only(schema):
            kind = SparseCoreset if schema.sparse else WideCoreset
            k, size = self.rank_and_size(schema.width)
            scale = one_pass_scale_for(job, self.scale, k, weighting)
            if scale is not False and self.method not in (None, "aimed"):
                raise SettingError("With --scale, sparse rows must be aimed. Drop --method.")
            return kind(schema.width, k, size, seed, affine, job.half_life, scale)

        width = schema.width + affine
        if self.method != "singleton":
            calibration.require_room(width, self.size)
        if self.method == "singleton" or self.eps or self.delta:
            samplers = self.theorem_samplers(width)
        else:
            samplers = calibration.pool_size(width, self.size)
        return StreamingCoreset(
            schema.width,
            samplers=self.samplers or samplers,
            seed=seed,
            affine=affine,
            half_life=job.half_life,
            scale=scale_for(job, self.scale),
        )


def find_coreset(
    job: Job, settings: CoresetSettings, publish: Callable[[CoresetResult], object]
) -> CoresetResult:
    """`publish` receives the answer at each checkpoint."""
    schema = Schema.of(job.sources)
    settings.check(schema)
    if job.half_life and (settings.measure or settings.refine):
        raise SettingError(_ONE_PASS)
    if (
        settings.method in (None, "aimed")
        and settings.wants_top_only(schema)
        and not job.reads_once
    ):
        result = _aimed(job, settings, schema)
    else:
        result = _streamed(job, settings, publish)
    result.facts["rows_skipped"] = job.skipped
    return replace(result, model=with_data_name(result.model, job.sources))


def result_of(state: State, settings: CoresetSettings) -> CoresetResult:
    stream = state.finished()
    assert isinstance(stream, StreamingCoreset | SparseCoreset)
    method, coreset = _chosen(stream, settings)
    facts: dict[str, Any] = {
        "settings": {**stream.settings, "method": method},
        "rows_seen": stream.rows_seen,
    }
    facts["settings"] |= {"scale": True} if stream.scale is not False else {}

    def result_with(model: Model) -> CoresetResult:
        model = replace(model, weight=stream.weight)
        model = with_schema(model, state.schema, state.weighting, stream.half_life)
        return CoresetResult.of(coreset, model, state.inputs, state.labels, facts)

    if isinstance(stream, StreamingCoreset):
        exact = stream._scaled_second_moments()
        model = build_model(
            exact.spectrum(settings.k or stream.d), exact.totals, stream.affine, 1, None
        )
        result = result_with(model)
        return result.compared(model, exact.captured).refined(result.model)

    k = settings.k or stream.k
    if stream._has_every_row(coreset):
        result = result_with(model := own_model(coreset, k, stream.rows_seen, True))
        everything = float(np.square(model.values).sum())
        return result.compared(model, lambda _: everything).refined(result.model)
    aimed = stream._aimed_stream()
    if aimed is None or method != "aimed" or k > stream.k:
        return result_with(own_model(coreset, k, stream.rows_seen, False))

    result = result_with(model := aimed.svd.model().top(k))
    if model.error is None:
        result.facts["values_of"] = "data"
        return result
    return result.compared(model, aimed.svd._scaled_second_moments().captured).refined(result.model)


def _chosen(
    stream: StreamingCoreset | SparseCoreset, settings: CoresetSettings
) -> tuple[str, Coreset]:
    """The method, and its coreset."""
    can_aim = isinstance(stream, SparseCoreset) and stream._aimed_stream() is not None
    method = settings.method or ("aimed" if can_aim else "calibrated")
    if method == "aimed" and isinstance(stream, StreamingCoreset):
        raise SettingError("This state was not begun with --method aimed. Drop --method.")
    if isinstance(stream, StreamingCoreset) and method == "calibrated":
        most = min(calibration.most_rows(stream.rank, settings.size), stream.rows_stored)
        if SLOW_SIZE < most < stream.rows_seen:
            log.info("Calibrating up to %d rows can take minutes. --size caps them.", most)

    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # It is the advice.
        coreset = stream.coreset(method, settings.size)
    if not len(coreset):
        cause = "no sampler is a singleton. Raise --samplers" if stream.rows_stored else _ALL_ZERO
        raise TooFewRows(f"Of the {stream.rows_seen:,} rows read, {cause}.")
    return "calibrated" if method == "aimed" and not can_aim else method, coreset


def _streamed(
    job: Job, settings: CoresetSettings, publish: Callable[[CoresetResult], object]
) -> CoresetResult:
    asked = {**vars(settings), "command": "coreset"}
    with opened_state(job, partial(settings.new_stream, job), asked, settings.weighting) as state:
        if settings.eps or settings.delta:
            width = state.schema.width + state.stream.settings.get("affine", False)
            require_settings(job, state, asked | {"samplers": settings.theorem_samplers(width)})
        # Narrow blocks gain nothing from BLAS's threads, which would spin beside the parser's.
        with limited_threads(1 if isinstance(state.stream, StreamingCoreset) else None):
            fill(job, state, lambda state: publish(result_of(state, settings)))
    result = result_of(state, settings)
    if (settings.measure or settings.refine) and "missed_variance" not in result.facts:
        with suppress(Stopped):
            return _measured(result, job, state, settings.refine)
    return result


def _measured(result: CoresetResult, job: Job, state: State, refine: bool) -> CoresetResult:
    remedy = "To measure the error, give every input that the state has counted, as files."
    if state.stream.half_life:
        raise SettingError(_ONE_PASS)
    if job.is_piped:
        raise InputError(f"A pipe cannot be read again. {remedy}")
    reader = _for_wide_products(job).holding_reader(state.weighting)
    scale = False if result.coreset.scale is None else result.coreset.scale
    goal = Goal(len(result.model.values), result.coreset.affine, scale=scale)
    model, found = solve_to_model(reader, state.schema, goal)
    if model.rows_seen != state.rows_seen:
        raise InputError(
            f"The state has {state.rows_seen:,} rows, and the inputs have "
            f"{model.rows_seen:,}. {remedy}"
        )
    result = result.compared(model, _captured(reader, found))
    return result.refined(model) if refine else result


def _aimed(job: Job, settings: CoresetSettings, schema: Schema) -> CoresetResult:
    k, size = settings.rank_and_size(schema.width)
    seed = settings.seed or 0
    scale = scale_for(job, settings.scale)
    goal = Goal(k, bool(settings.affine) or scale is not False, scale=scale)

    inputs: list[Input] = []
    job_here = _for_wide_products(job)
    reader = job_here.holding_reader(weighting_for(job_here, settings.weighting), inputs)
    model, found = solve_to_model(reader, schema, goal)
    job.skipped = reader.skipped
    if not model.values.any() and not goal.center:
        raise InputError(f"Of the {model.rows_seen:,} rows read, {_ALL_ZERO}.")
    if shortfall := SVDSettings().shortfall(model):
        log.warning("Warning: %s", shortfall)
    if SLOW_SIZE < size < model.rows_seen:
        log.info("Choosing %d rows can take minutes. --size caps them.", size)
    coreset = aimed_coreset(reader, model, schema.sparse, size, seed)
    chosen = {"d": schema.width, "k": k, "size": size, "affine": coreset.affine, "seed": seed}
    facts: dict[str, Any] = {
        "settings": {**chosen, "method": "aimed"},
        "rows_seen": model.rows_seen,
    }
    facts["settings"] |= {"scale": True} if scale is not False else {}
    is_labelled = any(source.label_names for source in job.sources)
    labels = reader(partial(Labels, coreset.ids)) if is_labelled else Labels()
    result = CoresetResult.of(coreset, model, inputs, labels, facts)
    result = result.compared(model, _captured(reader, found))
    return result.refined(model)


def _captured(reader: Reader, found: Solution) -> Callable[[np.ndarray], float]:
    """Return the function from vectors V to ‖AVᵀ‖², which takes a pass unless all of Ψ is held."""
    if found.exact is not None:
        return found.exact.captured

    def captured(vectors: np.ndarray) -> float:
        images = StreamedOperator(reader, found.totals, None).times(vectors.T)
        return float(np.vdot(vectors.T, images)) * found.totals.energy

    return captured


def _for_wide_products(job: Job) -> Job:
    """On one machine, threads share the vectors that each process would have to be sent."""
    return job if job.workers.remote else replace(job, workers=Workers())
