"""One command's reading of its inputs: many passes, or a single one with checkpoints."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from streamsvd.decomposition.weighting import Frequencies, Weighting
from streamsvd.errors import InputError, SettingError
from streamsvd.files.pipe import Stopped
from streamsvd.files.writing import clear_leftovers, locked
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.passes.loop import Reader, RowRange
from streamsvd.states.counting_once import UncountedInPipe, read_opening, uncounted_in_files
from streamsvd.states.fingerprints import open_alike
from streamsvd.states.inputs import Input
from streamsvd.states.state import State, Stream
from streamsvd.workers import Progress, Workers, silent


@dataclass
class Job:
    sources: Sequence[Source]
    workers: Workers = field(default_factory=Workers)
    progress: Progress = silent
    stop: Event = field(default_factory=Event)  # once set, a single pass ends with the rows so far
    state_path: Path | None = None
    interval: float = 10.0  # seconds between checkpoints
    skipped: int = 0  # rows, once a single pass is made

    @property
    def reads_once(self) -> bool:
        return self.state_path is not None or any(source.piped for source in self.sources)

    def reader(self, scheme: str | None, inputs: list[Input] | None = None) -> Reader:
        """Of all the rows, for as many passes as are needed. `inputs` receives their record."""
        reader = self._reader(self._ranges([] if inputs is None else inputs))
        return replace(reader, weighting=self.weighting(scheme))

    def weighting(self, scheme: str | None) -> Weighting:
        """Tf-idf takes a pass of its own."""
        if scheme not in (None, "counts") and not self.sources[0].sparse:
            raise SettingError("--weighting does not apply to dense input. Drop it.")
        if scheme != "tfidf":
            return Weighting(scheme or "counts")
        reader = self._reader([RowRange(source) for source in self.sources])
        return reader(partial(Frequencies, self.sources[0].width)).tfidf()

    @contextmanager
    def state(self, new: Callable[[Schema], Stream], asked: Mapping[str, Any]) -> Iterator[State]:
        """The saved state, if it has the settings that are asked for, or else a new one."""
        if len(self.sources) > 1 and self.state_path and any(it.piped for it in self.sources):
            raise SettingError("With --state, give a pipe by itself. Add the files in another run.")
        with holding(self.state_path):
            if self.state_path and self.state_path.exists():
                state = State.load(self.state_path)
                if state.stream.kind == "svd":  # It takes rows of either kind.
                    state.schema = state.schema._replace(sparse=self.sources[0].sparse)
                state.schema = Schema.of(self.sources, state.schema)
                self.require(state, asked)
            else:
                schema = Schema.of(self.sources)
                state = State(new(schema), schema, self.weighting(asked["weighting"]))
                state.recording = self.state_path is not None
            yield state

    def require(self, state: State, asked: Mapping[str, Any]) -> None:
        """Refuse a state whose settings are not those that are asked for."""
        path = self.state_path
        command = "svd" if state.stream.kind == "svd" else "coreset"
        if asked["command"] != command:
            raise InputError(
                f"{path} is a state of `streamsvd {command}`. Start another state file."
            )
        held = {"affine": False, **state.stream.settings, "weighting": state.weighting.scheme}
        for name, value in held.items():
            if asked.get(name) not in (None, value):
                raise InputError(
                    f"{path} was made with {name}={value}, and this command asks for "
                    f"{asked[name]}. Keep the state's setting, or start another state file."
                )

    def fill(self, state: State, publish: Callable[[State], object]) -> None:
        """Make the single pass. At each checkpoint the state is saved, and then published."""
        reader = replace(self._reader(self._ranges(state.inputs)), weighting=state.weighting)
        saved, due = state.rows_seen, time.monotonic() + self.interval

        def checkpoint() -> None:
            self._save(state)
            with suppress(InputError):  # There may be too few rows for an answer so far.
                publish(state)

        try:
            for _ in reader.fill(state, state.emptied()):
                if self.state_path and time.monotonic() >= due and state.rows_seen > saved:
                    checkpoint()
                    saved, due = state.rows_seen, time.monotonic() + self.interval
        except Stopped:
            pass
        except InputError:  # A pipe's rows cannot be read again, and a cluster's work is dear.
            worth_keeping = self.sources[0].piped or self.workers.remote
            if self.state_path and worth_keeping and state.rows_seen > saved:
                checkpoint()
            raise
        self.skipped = reader.skipped
        self._save(state)

    def _save(self, state: State) -> None:
        state.label(self.sources)
        if self.state_path:
            state.save(self.state_path)

    def _reader(self, ranges: Sequence[RowRange]) -> Reader:
        return Reader(ranges, self.workers, self.progress, self.stop)

    def _ranges(self, inputs: list[Input]) -> list[RowRange]:
        """A file whose rows first came through a pipe is followed as that pipe was."""
        chained = [known for known in inputs if known.path is None]

        def is_replay(source: Source) -> bool:
            if source.piped or not chained:
                return source.piped
            opening = read_opening(source).marks
            return any(open_alike(known.opening, opening) for known in chained)

        replays = [source for source in self.sources if is_replay(source)]
        for source in replays:
            source.portable = source.reads_ahead = False
        files = uncounted_in_files([it for it in self.sources if it not in replays], inputs)
        return [
            UncountedInPipe(it, inputs=inputs) if it in replays else next(files)
            for it in self.sources
        ]


@contextmanager
def holding(path: Path | None) -> Iterator[None]:
    """Keep other processes from a state, and clear what a killed one left."""
    if path is None:
        yield
        return
    with locked(path.with_name(f".{path.name}.lock"), path):
        clear_leftovers(path)
        yield


def merged_states(paths: Sequence[Path], out: Path | None) -> State:
    if out and out.exists() and not any(map(out.samefile, paths)):
        raise InputError(
            f"{out} exists, and its rows would be lost. List it among the states to merge, or "
            "choose another name."
        )
    state = State.load(paths[0])
    for path in paths[1:]:
        state.unite(State.load(path), str(path))
    return state
