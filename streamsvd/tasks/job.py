"""One command's reading of its inputs: many passes, or a single one with checkpoints."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from streamsvd.decomposition.second_moments import is_held_whole
from streamsvd.decomposition.streaming_svd import ColumnSpreads
from streamsvd.decomposition.weighting import Frequencies, Weighting
from streamsvd.errors import InputError, SettingError, memory_limit
from streamsvd.files.pipe import Stopped
from streamsvd.files.writing import clear_leftovers, locked
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.passes.loop import Reader, RowRange
from streamsvd.states.counting_once import UncountedInPipe, read_opening, uncounted_in_files
from streamsvd.states.fingerprints import open_alike
from streamsvd.states.inputs import Input
from streamsvd.states.state import State, Stream
from streamsvd.tasks.like import Like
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
    like: Like | None = None
    memory: int | None = None  # the bytes of rows that may be held; by default `default_memory`
    half_life: float | None = None

    @property
    def reads_once(self) -> bool:
        return self.state_path is not None or self.half_life is not None or self.is_piped

    @property
    def is_piped(self) -> bool:
        return any(source.piped for source in self.sources)

    def reader(self, scheme: str | None, inputs: list[Input] | None = None) -> Reader:
        """Of all the rows, for as many passes as are needed. `inputs` receives their record."""
        if inputs is None and len(self.sources) == 1:  # There is nothing that it could repeat.
            ranges = [RowRange(self.sources[0])]
        else:
            ranges = self._ranges([] if inputs is None else inputs)
        memory = self.memory
        if memory is None:
            memory = 0 if self.sources[0].in_memory else default_memory()
        return replace(self._reader(ranges), weighting=self.weighting(scheme), memory=memory)

    def weighting(self, scheme: str | None) -> Weighting:
        """Tf-idf takes a pass of its own."""
        if self.like:
            return self.like.weighting
        if scheme not in (None, "counts") and not self.sources[0].sparse:
            raise SettingError("--weighting does not apply to dense input. Drop it.")
        if scheme != "tfidf":
            return Weighting(scheme or "counts")
        return self._whole_reader()(partial(Frequencies, self.sources[0].width)).tfidf()

    def scale(self, is_asked: bool | None) -> bool | np.ndarray:
        """That of `like`, or else whether the rows are to find their own."""
        return bool(is_asked) if self.like is None or self.like.scale is None else self.like.scale

    def stream_scale(
        self, is_asked: bool | None, k: int, weighting: Weighting
    ) -> bool | np.ndarray:
        """The same for a single pass. Files that are too wide for that get a pass before it."""
        scale, width = self.scale(is_asked), self.sources[0].width
        if scale is not True or is_held_whole(width, k) or self.is_piped:
            return scale
        reader = replace(self._whole_reader(), weighting=weighting)
        return reader(partial(ColumnSpreads, width, self.half_life)).deviations()

    @contextmanager
    def state(
        self, new: Callable[[Schema, Weighting], Stream], asked: Mapping[str, Any]
    ) -> Iterator[State]:
        """The saved state, if it has the settings that are asked for, or else a new one."""
        if len(self.sources) > 1 and self.state_path and self.is_piped:
            raise SettingError("With --state, give a pipe by itself. Add the files in another run.")
        with holding(self.state_path):
            if self.state_path and self.state_path.exists():
                state = State.load(self.state_path)
                if state.stream.kind == "svd":  # It takes rows of either kind.
                    state.schema = state.schema._replace(sparse=self.sources[0].sparse)
                schema = Schema.of(self.sources, state.schema)
                self.require(state, asked)
                state.widen(schema.width)
                state.schema = schema
            else:
                schema, weighting = Schema.of(self.sources), self.weighting(asked["weighting"])
                state = State(new(schema, weighting), schema, weighting)
                state.recording = self.state_path is not None

            last = self.sources[-1]
            state.reading |= {"keep": list(last.options.keep)}
            state.reading |= {"header": list(last.header)} if last.header else {}
            yield state

    def require(self, state: State, asked: Mapping[str, Any]) -> None:
        """Refuse a state whose settings are not those that are asked for."""
        path, stream = self.state_path, state.stream
        command = "svd" if stream.kind == "svd" else "coreset"
        if asked["command"] != command:
            raise InputError(
                f"{path} is a state of `streamsvd {command}`. Start another state file."
            )

        held = {"affine": False, "half_life": None, **stream.settings}
        held |= {"weighting": state.weighting.scheme, "scale": stream.scale is not False}
        held |= {"keep": state.reading.get("keep", [])}
        wanted = {**asked, "half_life": self.half_life}
        wanted |= {"keep": list(self.sources[0].options.keep) or None}
        for name, value in held.items():
            if wanted.get(name) not in (None, value):
                raise InputError(
                    f"{path} was made with {name}={value}, and this command asks for "
                    f"{wanted[name]}. Keep the state's setting, or start another state file."
                )

        if like := self.like:
            same_scale = like.scale is None or np.array_equal(like.scale, stream.scale)
            is_said = like.weighting.scheme != "counts"
            if not same_scale or (is_said and not like.weighting.same_as(state.weighting)):
                raise InputError(
                    f"{path} was made with another weighting, idf or scale than that of --like. "
                    "Give the --like that it was made with, or start another state file."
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
        if self.state_path:
            state.save(self.state_path)

    def _whole_reader(self) -> Reader:
        return self._reader([RowRange(source) for source in self.sources])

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


def default_memory() -> int:
    """A quarter leaves room for the solver, and for other programs."""
    return memory_limit() // 4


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
