"""Open a job's state: the saved one, if its settings are those asked for, or else a new one."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Selection
from streamsvd.pipeline.job import Job
from streamsvd.pipeline.preparing import weighting_for
from streamsvd.pipeline.states.state import AnyStream, State, holding
from streamsvd.runtime.errors import InputError, SettingError

log = logging.getLogger(__name__)

Asked = Mapping[str, object]  # the command, and its settings; None stands for the state's own


@contextmanager
def opened_state(
    job: Job, new: Callable[[Schema, Weighting], AnyStream], asked: Asked, scheme: str | None
) -> Iterator[State]:
    """Yield the state, which no other process may write meanwhile. `new` makes an empty stream."""
    if len(job.sources) > 1 and job.state_path and job.is_piped:
        raise SettingError("With --state, give a pipe by itself. Add the files in another run.")
    with holding(job.state_path):
        if state := _resumed(job, asked):
            rows_before = state.rows_seen
            yield state
            if rows_before < state.rows_seen and not state.reading.has_like:
                _warn_of_fixed_statistics(job, state)
            return

        schema, weighting = Schema.of(job.sources), weighting_for(job, scheme)
        reading = replace(job.reading, has_like=job.like is not None)
        recording = job.state_path is not None
        yield State(new(schema, weighting), schema, weighting, recording=recording, reading=reading)


def require_settings(job: Job, state: State, asked: Asked) -> None:
    """Refuse a state whose settings are not those that are asked for."""
    path, stream = job.state_path, state.stream
    command = "svd" if stream.kind == "svd" else "coreset"
    if asked["command"] != command:
        raise InputError(f"{path} is a state of `streamsvd {command}`. Start another state file.")

    held = {"affine": False, "half_life": None, **stream.settings}
    held |= {"weighting": state.weighting.scheme, "scale": stream.scale is not False}
    wanted = {**asked, "half_life": job.half_life}
    for name, value in held.items():
        if wanted.get(name) not in (None, value):
            raise InputError(
                f"{path} was made with {name}={value}, and this command asks for "
                f"{wanted[name]}. Keep the state's setting, or start another state file."
            )

    if like := job.like:
        same_scale = like.scale is None or np.array_equal(like.scale, stream.scale)
        is_said = like.weighting.scheme != "counts"
        if not same_scale or (is_said and not like.weighting.same_as(state.weighting)):
            raise InputError(
                f"{path} was made with another weighting, idf or scale than that of --like. "
                "Give the --like that it was made with, or start another state file."
            )


def _resumed(job: Job, asked: Asked) -> State | None:
    if job.state_path is None or not job.state_path.exists():
        return None
    state, first = State.load(job.state_path), job.sources[0]
    if _is_only_a_stump(state, first.selection):
        log.warning(
            "Warning: %s has only the start of a first line, so it begins again.", job.state_path
        )
        return None

    if state.stream.kind == "svd":  # It takes rows of either kind.
        state.schema = state.schema._replace(sparse=first.sparse)
    state.reading = state.reading.followed_by(job.reading, str(job.state_path))
    schema = Schema.of(job.sources, state.schema)
    require_settings(job, state, asked)
    state.widen(schema.width)
    state.schema = schema
    return state


def _is_only_a_stump(state: State, now: Selection) -> bool:
    """Return whether a first line was cut so short that it hid the input's width or its form."""
    before = state.reading.selection
    if state.stream.rows_seen or len(state.inputs) != 1:
        return False
    if before.form == "lines":
        return now.form in ("json", "csv", "extractor")
    return not state.schema.sparse and len(now.header) > len(before.header) > 0


def _warn_of_fixed_statistics(job: Job, state: State) -> None:
    fixed = ["scale"] * isinstance(state.stream.scale, np.ndarray)
    fixed += ["idf"] * (state.weighting.idf is not None)
    if fixed and job.like is None:
        log.warning(
            "Warning: %s keeps the %s of its first run's rows, which may not suit the later ones. "
            "For that of all the rows, give them to one command with a new state file. To fix it "
            "on purpose, start a state with --like.",
            job.state_path,
            " and the ".join(fixed),
        )
