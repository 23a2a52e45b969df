"""A stream, and the record of where its rows came from. This is what `--state` holds."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
from streamsvd.decomposition.state_files import STATE_FORMAT, read_header, read_state
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.states.fingerprints import Fingerprint
from streamsvd.pipeline.states.inputs import RECENT_INPUTS, Input, repeated_rows
from streamsvd.pipeline.states.labels import Labels
from streamsvd.pipeline.states.reading import Reading
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import format_name
from streamsvd.runtime.files.writing import clear_leftovers, locked

AnyStream = KeyedStream[Any] | StreamingSVD
_KINDS: dict[str, Any] = {
    kind.kind: kind for kind in (StreamingCoreset, SparseCoreset, WideCoreset, StreamingSVD)
}


@dataclass
class State:
    """As a summary, it fills its stream and keeps its record up to date."""

    stream: AnyStream
    schema: Schema
    weighting: Weighting = field(default_factory=Weighting)
    inputs: list[Input] = field(default_factory=list)
    labels: Labels = field(default_factory=Labels)
    recording: bool = True  # A state that will not be saved needs no fingerprints.
    reading: Reading = field(default_factory=Reading)

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen + sum(known.unfinished is not None for known in self.inputs)

    @property
    def position(self) -> tuple[int, int]:
        """The rows seen and the row numbers used up, which change with each row read or skipped."""
        return self.rows_seen, sum(known.counted.stop_row for known in self.inputs)

    def add(self, block: Block) -> None:
        self._finish_lines(block.base)
        if not (block.unfinished and self.recording):
            self.stream._add_block(block)
        if self.recording:
            self._input_at(block.base).add(block)
        self.labels.add(block)
        if self.labels.is_crowded:
            self.labels.keep_only(self._held_ids())

    def merge(self, other: "State") -> None:
        """Take what a worker read of this state's own inputs."""
        self._finish_lines(other.inputs[0].base if other.inputs else None)
        self.stream.merge(other.stream)  # type: ignore[arg-type]
        for theirs in other.inputs:
            self._input_at(theirs.base).merge(theirs)
        self.labels.merge(other.labels)
        self.labels.keep_only(self._held_ids())

    def compact(self) -> None:
        self.stream.compact()
        self.labels.keep_only(self._held_ids())

    def widen(self, width: int) -> None:
        """Shards of svmlight differ in their highest index."""
        if width > self.schema.width and self.schema.metadata.is_svmlight:
            assert not isinstance(self.stream, StreamingCoreset)
            self.stream.widen(width)  # type: ignore[union-attr]
            self.schema = self.schema._replace(width=width)

    def emptied(self) -> Callable[[], "State"]:
        """What a worker starts from."""
        kind, schema = type(self.stream), self.schema._replace(names=None)
        return partial(_empty, kind, self.stream.settings, schema, self.recording)

    def finished(self) -> AnyStream:
        """The stream with every row, the unfinished last lines too."""
        waiting = [(known.unfinished, known.base) for known in self.inputs if known.unfinished]
        stream = copy.deepcopy(self.stream) if waiting else self.stream
        for line, base in waiting:
            stream._add_block(line.block(base, self.schema.width, self.schema.sparse))
        return stream

    def unite(self, other: "State", name: str) -> None:
        """Take in a state that was filled apart."""
        self.widen(other.schema.width)
        other.widen(self.schema.width)
        self.schema = self.schema.with_rows_of(name, other.schema)
        self.reading.refuse_other_columns(other.reading, name)
        if not self.weighting.same_as(other.weighting):
            raise InputError(
                f"{name} has another weighting than the states before it. Use the same "
                "--weighting; for tfidf, make every state with the same --like."
            )
        try:
            for ours in self.inputs:
                for theirs in other.inputs:
                    _refuse_together(ours, theirs, isinstance(self.stream, KeyedStream))
            self._finish_lines(None)
            self.stream.merge(other.stream)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        self.inputs += other.inputs
        self.labels.merge(other.labels)

    def save(self, path: Path) -> None:
        idf = self.weighting.idf
        self.stream.columns = self.schema.names
        if isinstance(self.stream, KeyedStream):
            self.stream.compact()
        for known in self.inputs[:-RECENT_INPUTS]:
            known.abridge()
        notes = {
            "inputs": [known.to_json() for known in self.inputs],
            "sparse": self.schema.sparse,
            "source": self.schema.metadata.to_json(),
            "weighting": self.weighting.scheme,
            "idf": None if idf is None else idf.tolist(),
            "reading": self.reading.to_json(),
            **self.labels.to_json(self._held_ids()),
        }
        self.stream.save(path, notes)

    @classmethod
    def load(cls, path: Path) -> "State":
        """Read a state. One that the Python API saved counts as one input, with its own ids."""
        if (name := format_name(path)) in ("streamsvd-coreset", "streamsvd-model"):
            raise InputError(
                f"{path} is a finished {name.partition('-')[2]}, and cannot go on or merge. Add "
                "--state FILE to the command that made it, and give that file."
            )
        with STATE_FORMAT.read(path) as (header, _):
            kind = _KINDS[header["kind"]]
        with read_state(path, kind) as (stream, header, _):
            notes: Mapping[str, Any] = header["notes"]
            inputs = [Input.from_json(entry) for entry in notes.get("inputs", [])]
            idf = np.array(notes["idf"]) if notes.get("idf") else None
            labels, reading = Labels.from_json(notes), Reading.from_json(notes.get("reading", {}))
        if not inputs and stream.rows_seen:
            inputs = [Input("row ids", str(path), "", 0, 0, Fingerprint(stream.rows_seen))]
        sparse = notes.get("sparse", stream.kind == "sparse")
        schema = Schema(
            stream.d, sparse, stream.columns, SourceMetadata.from_json(notes.get("source", {}))
        )
        weighting = Weighting(notes.get("weighting", "counts"), idf)
        return cls(stream, schema, weighting, inputs, labels, reading=reading)

    def _held_ids(self) -> np.ndarray:
        last_lines = [it.base + it.unfinished.number for it in self.inputs if it.unfinished]
        held = self.stream.held_ids if isinstance(self.stream, KeyedStream) else np.zeros(0, int)
        return np.append(held, np.array(last_lines, np.int64))

    def _finish_lines(self, next_base: int | None) -> None:
        """Under a half-life a row's place matters, so a last line is final once more follow."""
        for known in self.inputs if self.stream.half_life else ():
            if known.unfinished and known.base != next_base:
                block = known.unfinished.block(known.base, self.schema.width, self.schema.sparse)
                self.stream._add_block(block)
                known.add(block)

    def _input_at(self, base: int) -> Input:
        if not any(known.base == base for known in self.inputs):  # A worker has not met it yet.
            self.inputs.append(Input("", None, "", base))
        return next(known for known in reversed(self.inputs) if known.base == base)


def saved_header(path: Path | None) -> dict[str, Any]:
    """Of the state in a file, if there is one. A fault is named when the state is loaded."""
    if path is None or format_name(path) != STATE_FORMAT.name:
        return {}
    return read_header(path)


@contextmanager
def holding(path: Path | None) -> Iterator[None]:
    """Keep other processes from a state, and clear what a killed one left."""
    if path is None:
        yield
        return
    with locked(path.with_name(f".{path.name}.lock"), path):
        clear_leftovers(path)
        yield


def _refuse_together(ours: Input, theirs: Input, keyed: bool) -> None:
    same_api_state = ours.base == theirs.base == 0 and ours.path == theirs.path
    if same_api_state or ours.repeats(theirs):
        raise repeated_rows(ours.name, theirs.name)
    if keyed and ours.base == theirs.base != 0:
        raise InputError(
            f"{theirs.name} and {ours.name} begin with the same rows, so their rows have the same "
            "ids. Give both to one `streamsvd coreset`, which tells them apart."
        )


def _empty(kind: Any, settings: dict[str, Any], schema: Schema, recording: bool) -> State:
    return State(kind(**settings), schema, recording=recording)
