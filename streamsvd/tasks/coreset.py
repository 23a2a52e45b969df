"""The coreset of files or a pipe: which method suits them, and the passes that it takes."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from streamsvd.coresets.aimed import Captured, aimed_coreset
from streamsvd.coresets.algorithm_2 import StreamingCoreset, theorem_samplers
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.coresets.sparse_stream import ROWS_FOR_EACH_RANK, SparseCoreset, WideCoreset
from streamsvd.coresets.weights import calibration
from streamsvd.decomposition.exact import Exact
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.solver import Goal
from streamsvd.errors import AccuracyWarning, InputError, SettingError
from streamsvd.files.pipe import Stopped
from streamsvd.matrices.common.schema import Schema
from streamsvd.passes.loop import Reader, RowRange
from streamsvd.states.inputs import Input
from streamsvd.states.state import State, find_labels
from streamsvd.tasks.coreset_result import CoresetResult, own_model
from streamsvd.tasks.job import Job
from streamsvd.tasks.svd import (
    DEFAULT_RANK,
    SVDSettings,
    solve_to_model,
    with_data_name,
    with_schema,
)
from streamsvd.workers import Workers

log = logging.getLogger(__name__)

# Choosing more rows than this takes long enough to say so.
SLOW_SIZE = 1200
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
        return schema.sparse or (schema.width > calibration.EXACT_WIDTH and not by_samplers)

    def rank_and_size(self, width: int) -> tuple[int, int]:
        k = self.k or min(DEFAULT_RANK, width, self.size or width)
        return k, self.size or ROWS_FOR_EACH_RANK * k

    def theorem_samplers(self, width: int) -> int:
        return theorem_samplers(width, self.eps or 0.5, self.delta or 0.1)

    def new_stream(self, schema: Schema) -> KeyedStream:
        seed, affine = self.seed or 0, bool(self.affine)
        if self.wants_top_only(schema):
            kind = SparseCoreset if schema.sparse else WideCoreset
            return kind(schema.width, *self.rank_and_size(schema.width), seed, affine)
        width = schema.width + affine
        if self.method != "singleton":
            calibration.require_room(width, self.size)
        if self.method == "singleton" or self.eps or self.delta:
            samplers = self.theorem_samplers(width)
        else:
            samplers = calibration.pool_size(width, self.size)
        return StreamingCoreset(
            schema.width, samplers=self.samplers or samplers, seed=seed, affine=affine
        )


def find_coreset(
    job: Job, settings: CoresetSettings, publish: Callable[[CoresetResult], object]
) -> CoresetResult:
    """`publish` receives the answer at each checkpoint."""
    schema = Schema.of(job.sources)
    settings.check(schema)
    if settings.method == "aimed" and job.reads_once:
        raise SettingError("An aimed coreset reads files several times. Drop --method, or --state.")
    if settings.method == "aimed" or (
        settings.method is None and settings.wants_top_only(schema) and not job.reads_once
    ):
        result = _aimed(job, settings, schema)
    else:
        result = _streamed(job, settings, publish)
    result.facts["rows_skipped"] = job.skipped
    return replace(result, model=with_data_name(result.model, job.sources))


def result_of(state: State, settings: CoresetSettings) -> CoresetResult:
    stream, method = state.finished(), settings.method or "calibrated"
    assert isinstance(stream, StreamingCoreset | SparseCoreset)
    if isinstance(stream, StreamingCoreset) and method == "calibrated":
        most = min(calibration.most_rows(stream.rank, settings.size), stream.rows_stored)
        if SLOW_SIZE < most < stream.rows_seen:
            log.info("Calibrating up to %d rows can take minutes. --size caps them.", most)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # It is the advice.
        coreset = stream.coreset(method, settings.size)
    if not len(coreset):
        cause = "no sampler is a singleton. Raise --samplers" if stream.rows_stored else _ALL_ZERO
        raise InputError(f"Of the {stream.rows_seen:,} rows read, {cause}.")
    facts = {"settings": {**stream.settings, "method": method}, "rows_seen": stream.rows_seen}
    if isinstance(stream, StreamingCoreset):
        exact, whole = stream.frame().exact(stream.rows_seen), True
        model = Model.of(
            exact.spectrum(settings.k or stream.d), exact.totals, stream.affine, 1, None
        )
    else:
        exact, whole = None, stream.is_whole(coreset)
        model = own_model(coreset, settings.k or stream.settings["k"], stream.rows_seen, whole)
    model = with_schema(model, state.schema, state.weighting)
    result = CoresetResult.of(coreset, model, state.inputs, state.labels, facts)
    if not whole:
        return result
    everything = float(np.square(model.values).sum())
    return result.compared(model, exact.captured if exact else lambda _: everything).refined(model)


def _streamed(
    job: Job, settings: CoresetSettings, publish: Callable[[CoresetResult], object]
) -> CoresetResult:
    asked = {**vars(settings), "command": "coreset"}
    with job.state(settings.new_stream, asked) as state:
        if settings.eps or settings.delta:
            width = state.schema.width + state.stream.settings.get("affine", False)
            job.require(state, asked | {"samplers": settings.theorem_samplers(width)})
        # Narrow blocks gain nothing from BLAS's threads, which would spin beside the parser's.
        with threadpool_limits(1 if isinstance(state.stream, StreamingCoreset) else None):
            job.fill(state, lambda state: publish(result_of(state, settings)))
    result = result_of(state, settings)
    if (settings.measure or settings.refine) and "missed_variance" not in result.facts:
        with suppress(Stopped):
            return _measured(result, job, state, settings.refine)
    return result


def _measured(result: CoresetResult, job: Job, state: State, refine: bool) -> CoresetResult:
    remedy = "To measure the error, give every input that the state has counted, as files."
    if any(source.piped for source in job.sources):
        raise InputError(f"A pipe cannot be read again. {remedy}")
    ranges = [RowRange(source) for source in job.sources]
    reader = Reader(ranges, _for_wide_products(job), job.progress, job.stop, state.weighting)
    goal = Goal(len(result.model.values), result.coreset.affine)
    model, found = solve_to_model(reader, state.schema, goal)
    if model.rows_seen != state.rows_seen:
        raise InputError(
            f"The state has {state.rows_seen:,} rows, and the inputs have "
            f"{model.rows_seen:,}. {remedy}"
        )
    result = result.compared(model, _captured(reader, model, found.exact))
    return result.refined(model) if refine else result


def _aimed(job: Job, settings: CoresetSettings, schema: Schema) -> CoresetResult:
    (k, size), inputs, seed = (
        settings.rank_and_size(schema.width),
        list[Input](),
        settings.seed or 0,
    )
    reader = replace(job, workers=_for_wide_products(job)).reader(settings.weighting, inputs)
    model, found = solve_to_model(reader, schema, Goal(k, bool(settings.affine)))
    job.skipped = reader.skipped
    if not model.values.any() and not settings.affine:
        raise InputError(f"Of the {model.rows_seen:,} rows read, {_ALL_ZERO}.")
    if shortfall := SVDSettings().shortfall(model):
        log.warning("Warning: %s", shortfall)
    if SLOW_SIZE < size < model.rows_seen:
        log.info("Choosing %d rows can take minutes. --size caps them.", size)
    coreset = aimed_coreset(reader, model, schema.sparse, size, seed)
    chosen = {"d": schema.width, "k": k, "size": size, "affine": coreset.affine, "seed": seed}
    facts = {"settings": {**chosen, "method": "aimed"}, "rows_seen": model.rows_seen}
    result = CoresetResult.of(
        coreset, model, inputs, find_labels(coreset.ids, inputs, job.sources), facts
    )
    result = result.compared(model, _captured(reader, model, found.exact))
    return result.refined(model)


def _captured(reader: Reader, model: Model, exact: Exact | None) -> Callable[[np.ndarray], float]:
    if exact is not None:
        return exact.captured
    return lambda vectors: reader(partial(Captured, vectors, model.mean)).variance


def _for_wide_products(job: Job) -> Workers:
    """On one machine, threads share the vectors that each process would have to be sent."""
    return job.workers if job.workers.remote else Workers()
