"""Open the state for a single pass: resume the saved one if there is one, or else start afresh."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.read_options import Selection
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.preparing import weighting_for
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.states.state import State, StateStream, lock_state
from streamsvd.runtime.errors import InputError, SettingError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RequestedSettings:
    """The settings that a command requests of a saved state. None accepts the state's own value.

    Each field is compared with the stream's setting of the same name, if it has one.
    """

    command: Literal["svd", "coreset"]
    k: int | None = None
    size: int | None = None
    samplers: int | None = None
    seed: int | None = None
    center: bool | None = None
    affine: bool | None = None
    scale: bool | None = None
    weighting: str | None = None


@contextmanager
def open_state(
    context: RunContext,
    new_stream: Callable[[Schema, Weighting], StateStream],
    requested: RequestedSettings,
) -> Iterator[State]:
    """Yield the saved state, or else a new one around `new_stream`, with its file locked."""
    if len(context.sources) > 1 and context.state_path and context.is_piped:
        raise SettingError("With --state, give a pipe by itself. Add the files in another run.")
    with lock_state(context.state_path):
        if state := _load_saved_state(context, requested):
            rows_before = state.rows_seen
            yield state
            if state.rows_seen > rows_before and not state.recorded_options.has_like:
                _warn_of_fixed_statistics(context, state)
            return

        schema = Schema.from_sources(context.sources)
        weighting = weighting_for(context, requested.weighting)
        yield State(
            new_stream(schema, weighting),
            schema,
            weighting,
            fingerprints_rows=context.state_path is not None,
            recorded_options=replace(context.recorded_options, has_like=context.like is not None),
        )


def require_settings(context: RunContext, state: State, requested: RequestedSettings) -> None:
    """Raise if the state was made by another command, with other settings, or another `--like`."""
    path, stream = context.state_path, state.stream
    command = "svd" if stream.kind == "svd" else "coreset"
    if requested.command != command:
        raise InputError(f"{path} is a state of `streamsvd {command}`. Start another state file.")

    # A stream leaves some settings out while they have their default values.
    saved = {"affine": False, "half_life": None, **stream.settings}
    saved |= {"weighting": state.weighting.scheme, "scale": stream.scale is not False}
    wanted = asdict(requested) | {"half_life": context.half_life}
    for name, value in saved.items():
        if wanted.get(name) not in (None, value):
            raise InputError(
                f"{path} was made with {name}={value}, and this command asks for "
                f"{wanted[name]}. Keep the state's setting, or start another state file."
            )

    if like := context.like:
        # A --like with no scale, or with plain counts, accepts whatever the state has.
        same_scale = like.scale is None or np.array_equal(like.scale, stream.scale)
        has_plain_counts = like.weighting.scheme == "counts"
        same_weighting = has_plain_counts or like.weighting.same_as(state.weighting)
        if not (same_scale and same_weighting):
            raise InputError(
                f"{path} was made with another weighting, idf or scale than that of --like. "
                "Give the --like that it was made with, or start another state file."
            )


def _load_saved_state(context: RunContext, requested: RequestedSettings) -> State | None:
    """Return the saved state, checked against this run, or None if a new one is needed."""
    path = context.state_path
    if path is None or not path.exists():
        return None
    state = State.load(path)
    first_source = context.sources[0]
    if _misread_first_line(state, first_source.selection):
        log.warning("Warning: %s has only the start of a first line, so it begins again.", path)
        return None

    if state.stream.kind == "svd":  # An SVD stream accepts both dense and sparse rows.
        state.schema = state.schema._replace(sparse=first_source.sparse)
    if state.recorded_options.positioned and context.from_row is None and not context.append:
        log.warning(
            "Warning: %s was fed with --from-row, so it knows its old rows by their values only if "
            "they are sent again from the first. To be sure, give --from-row or --append.",
            path,
        )
    state.recorded_options = state.recorded_options.updated_by(context.recorded_options, str(path))
    schema = Schema.from_sources(context.sources, state.schema)
    require_settings(context, state, requested)
    state.widen(schema.width)
    state.schema = schema
    return state


def _misread_first_line(state: State, current: Selection) -> bool:
    """Return whether the state saw only part of a first line, and so got the wrong width or format.

    `current` is how this run reads its first input.
    """
    if state.stream.rows_seen or len(state.records) != 1:
        return False
    recorded = state.recorded_options.selection
    if recorded.form == "lines":  # The start of a structured record looks like plain text.
        return current.form in ("json", "csv", "extractor")
    return not state.schema.sparse and 0 < len(recorded.header) < len(current.header)


def _warn_of_fixed_statistics(context: RunContext, state: State) -> None:
    """Warn if new rows were given a scale or an idf that came from the first run's rows alone."""
    statistics = []
    if isinstance(state.stream.scale, np.ndarray):
        statistics.append("scale")
    if state.weighting.idf is not None:
        statistics.append("idf")
    if statistics and context.like is None:
        log.warning(
            "Warning: %s keeps the %s of its first run's rows, which may not suit the later ones. "
            "For that of all the rows, give them to one command with a new state file. To fix it "
            "on purpose, start a state with --like.",
            context.state_path,
            " and the ".join(statistics),
        )
