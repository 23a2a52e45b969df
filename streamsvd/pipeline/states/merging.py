"""Merge the state files of separate runs into one state."""

from collections.abc import Sequence
from pathlib import Path

from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import InputError


def merge_state_files(paths: Sequence[Path], destination: Path | None) -> State:
    """Return the state of all the files' rows, taken in the order of `paths`.

    `destination` is where the caller will save the result. Raise if that would overwrite a file
    that is not among `paths`.
    """
    if destination and destination.exists() and not any(map(destination.samefile, paths)):
        raise InputError(
            f"{destination} exists, and its rows would be lost. List it among the states to "
            "merge, or choose another name."
        )
    state = State.load(paths[0])
    for path in paths[1:]:
        state.merge_independent(State.load(path), str(path))
    return state
