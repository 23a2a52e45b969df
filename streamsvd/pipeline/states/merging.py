"""Join state files that were filled apart."""

from collections.abc import Sequence
from pathlib import Path

from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import InputError


def merged_states(paths: Sequence[Path], out: Path | None) -> State:
    """Return the state of all their rows, one after another. `out` is where it will be saved."""
    if out and out.exists() and not any(map(out.samefile, paths)):
        raise InputError(
            f"{out} exists, and its rows would be lost. List it among the states to merge, or "
            "choose another name."
        )
    state = State.load(paths[0])
    for path in paths[1:]:
        state.unite(State.load(path), str(path))
    return state
