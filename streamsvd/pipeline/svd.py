"""The SVD of files, pipes and matrices in memory."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from streamsvd.decomposition.goal import DEFAULT_TOLERANCE, Goal, Solution
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.second_moments import require_room_for_columns
from streamsvd.decomposition.solver import solve
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg.checking import checked_weights
from streamsvd.matrices import open_sources
from streamsvd.matrices.common.row_weights import share_weights
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import ReadOptions, Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.pipeline.checkpoints import fill
from streamsvd.pipeline.job import Job
from streamsvd.pipeline.passes import Reader
from streamsvd.pipeline.preparing import one_pass_scale_for, scale_for, weighting_for
from streamsvd.pipeline.resuming import opened_state
from streamsvd.pipeline.states.inputs import Input
from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.formatting import percent
from streamsvd.runtime.validation import require_one_of, whole_number
from streamsvd.text.corpus.store import Corpus

DEFAULT_RANK = 10


@dataclass(frozen=True)
class SVDSettings:
    """None stands for the default, or for what a state already has."""

    k: int | None = None
    center: bool | None = None
    weighting: str | None = None
    tol: float | None = None
    passes: int | None = None
    scale: bool | None = None

    def __post_init__(self) -> None:
        for name in ("k", "passes"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name))
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise SettingError(f"tol must lie strictly between 0 and 1, and is {self.tol!r}.")
        if self.weighting is not None:
            require_one_of("weighting", self.weighting, ("counts", "log", "tfidf"))

    def rank(self, width: int) -> int:
        if not width:
            raise InputError("The input has no columns. Give a matrix with some values.")
        require_room_for_columns(width)
        return self.k or min(DEFAULT_RANK, width)

    def shortfall(self, model: Model) -> str | None:
        """What to tell the user if the model is not known to meet the tolerance."""
        tol = self.tol or DEFAULT_TOLERANCE
        if model.error is None:
            likely = model.likely_error
            how_low = "a little" if likely is None else f"about {percent(likely)}"
            return (
                f"So few passes cannot tell whether the tolerance of {tol:g} is met, and the "
                f"values are likely to be {how_low} low at most. For better ones, read the rows "
                "from files with more passes, or in one pass raise k and use the first values."
            )
        if model.error <= tol:
            return None
        remedy = "Allow more passes" if model.passes == self.passes else "Raise the tolerance"
        return (
            f"The tolerance of {tol:g} was not met: a value may be off by "
            f"{model.error:.1e} of itself. {remedy}, or lower k."
        )


def truncated_svd(
    source: Any,
    k: int,
    center: bool = False,
    tol: float | None = None,
    passes: int | None = None,
    *,
    weights: Any = None,
    weighting: str = "counts",
    scale: bool = False,
) -> Model:
    """The top `k` singular values and vectors of an array, a sparse matrix, a corpus or a path.

    It works until each value's relative error is within `tol`, or for `passes` passes at most, and
    gives an `AccuracyWarning` if that is not enough. By default `tol` is 1e-3, but narrow rows are
    solved to 1e-9: dense ones of up to 3,072 columns, and sparse ones of up to 512. `scale` centres
    the rows, and divides each column by its standard deviation.
    """
    settings = SVDSettings(whole_number("k", k), bool(center), weighting, tol, passes, bool(scale))
    if isinstance(source, Corpus | str | os.PathLike):
        path = source.path if isinstance(source, Corpus) else Path(source)
        sources = open_sources([path], ReadOptions())
    else:
        sources = [MemorySource(source, in_canonical_form=weighting != "counts")]
    if weights is not None:
        count = len(weights) if sources[0].count is None else sources[0].count
        share_weights(sources, checked_weights(weights, count), "weights")
    model = decompose(Job(sources), settings)
    if shortfall := settings.shortfall(model):
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
    return model


def decompose(
    job: Job, settings: SVDSettings, publish: Callable[[Model], object] = lambda model: None
) -> Model:
    """`publish` receives the model at each checkpoint."""
    schema = Schema.of(job.sources)
    k, center = settings.rank(schema.width), bool(settings.center)
    if job.reads_once:

        def new(schema: Schema, weighting: Weighting) -> StreamingSVD:
            scale = one_pass_scale_for(job, settings.scale, k, weighting)
            return StreamingSVD(schema.width, k, center, job.half_life, scale)

        asked = {**vars(settings), "command": "svd"}
        with opened_state(job, new, asked, settings.weighting) as state:
            fill(job, state, lambda state: publish(model_of(state)))
        return with_data_name(model_of(state), job.sources)

    scale = scale_for(job, settings.scale)
    goal = Goal(k, center or scale is not False, passes=settings.passes, scale=scale)
    if settings.tol is not None:
        goal = goal._replace(tol=settings.tol, exact_if_narrow=False)
    counted = None if len(job.sources) == 1 else list[Input]()  # One input can repeat no other.
    reader = job.holding_reader(weighting_for(job, settings.weighting), counted)
    model = solve_to_model(reader, schema, goal)[0]
    job.skipped = reader.skipped
    return with_data_name(model, job.sources)


def solve_to_model(reader: Reader, schema: Schema, goal: Goal) -> tuple[Model, Solution]:
    found = solve(reader, schema.width, schema.sparse, goal)
    model = build_model(found.spectrum, found.totals, goal.center, found.passes, schema.names)
    return with_schema(model, schema, reader.weighting), found


def model_of(state: State) -> Model:
    stream = state.finished()
    assert isinstance(stream, StreamingSVD)
    return with_schema(stream.model(), state.schema, state.weighting, stream.half_life)


def with_schema(
    model: Model, schema: Schema, weighting: Weighting, half_life: float | None = None
) -> Model:
    """With what `transform` needs to know of the rows."""
    notes = {**schema.metadata.to_json(), "sparse": schema.sparse}
    notes |= {"half_life": half_life} if half_life else {}
    return replace(model, columns=schema.names, weighting=weighting, notes=notes)


def with_data_name(model: Model, sources: Sequence[Source]) -> Model:
    name = sources[0].data_set + " and others" * (len(sources) > 1)
    synthetic = any(source.synthetic for source in sources)
    return replace(model, notes={**model.notes, "name": name, "synthetic": synthetic})
