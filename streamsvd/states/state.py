"""A stream, and the record of where its rows came from. This is what `--state` holds."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
from streamsvd.decomposition.stream import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.errors import InputError
from streamsvd.files.archive import format_name
from streamsvd.files.states import STATE_FORMAT, read_state
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Label, Source
from streamsvd.states.fingerprints import Fingerprint
from streamsvd.states.inputs import Input, repeated_rows
from streamsvd.summary import Block

Stream = KeyedStream | StreamingSVD
_KINDS: dict[str, Any] = {
    kind.kind: kind for kind in (StreamingCoreset, SparseCoreset, WideCoreset, StreamingSVD)
}


@dataclass
class State:
    """As a summary, it fills its stream and keeps its record up to date."""

    stream: Stream
    schema: Schema
    weighting: Weighting = field(default_factory=Weighting)
    inputs: list[Input] = field(default_factory=list)
    labels: dict[int, Label] = field(default_factory=dict)  # of the stored rows, by id
    recording: bool = True  # A state that will not be saved needs no fingerprints.

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen + sum(known.unfinished is not None for known in self.inputs)

    def add(self, block: Block) -> None:
        if not (block.unfinished and self.recording):
            self.stream.add(block)
        if self.recording:
            self._input_at(block.base).add(block)

    def merge(self, other: "State") -> None:
        """Take what a worker read of this state's own inputs."""
        self.stream.merge(other.stream)  # type: ignore[arg-type]
        for theirs in other.inputs:
            self._input_at(theirs.base).merge(theirs)

    def compact(self) -> None:
        self.stream.compact()

    def emptied(self) -> Callable[[], "State"]:
        """What a worker starts from."""
        kind, schema = type(self.stream), self.schema._replace(names=None)
        return partial(_empty, kind, self.stream.settings, schema, self.recording)

    def finished(self) -> Stream:
        """The stream with every row, the unfinished last lines too."""
        waiting = [(known.unfinished, known.base) for known in self.inputs if known.unfinished]
        stream = copy.deepcopy(self.stream) if waiting else self.stream
        for line, base in waiting:
            stream.add(line.block(base, self.schema.width, self.schema.sparse))
        return stream

    def unite(self, other: "State", name: str) -> None:
        """Take in a state that was filled apart."""
        self.schema = self.schema.with_rows_of(name, other.schema)
        if not self.weighting.same_as(other.weighting):
            raise InputError(
                f"{name} has another weighting than the states before it. Use the same "
                "--weighting; for tfidf, give all the inputs to one command."
            )
        try:
            for ours in self.inputs:
                for theirs in other.inputs:
                    _refuse_together(ours, theirs, isinstance(self.stream, KeyedStream))
            self.stream.merge(other.stream)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        self.inputs += other.inputs
        self.labels |= other.labels

    def label(self, sources: Sequence[Source]) -> None:
        """Look up the titles of the stored rows, while their inputs are at hand."""
        if not isinstance(self.stream, KeyedStream) or not any(it.labelled for it in sources):
            return
        stored = self.stream.stored_ids.tolist()
        stored += [it.base + it.unfinished.number for it in self.inputs if it.unfinished]
        self.labels = {row: self.labels[row] for row in stored if row in self.labels}
        unknown = np.array(sorted(set(stored) - set(self.labels)), np.int64)
        self.labels |= find_labels(unknown, self.inputs, sources)

    def save(self, path: Path) -> None:
        idf = self.weighting.idf
        self.stream.columns = self.schema.names
        notes = {
            "inputs": [known.to_json() for known in self.inputs],
            "sparse": self.schema.sparse,
            "source": dict(self.schema.notes),
            "weighting": self.weighting.scheme,
            "idf": None if idf is None else idf.tolist(),
            "labels": [[row, *label] for row, label in self.labels.items()],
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
            labels = {row: (page_id, title) for row, page_id, title in notes.get("labels", [])}
        if not inputs and stream.rows_seen:
            inputs = [Input("row ids", str(path), "", 0, 0, Fingerprint(stream.rows_seen))]
        sparse = notes.get("sparse", stream.kind == "sparse")
        schema = Schema(stream.d, sparse, stream.columns, notes.get("source", {}))
        return cls(stream, schema, Weighting(notes.get("weighting", "counts"), idf), inputs, labels)

    def _input_at(self, base: int) -> Input:
        if not any(known.base == base for known in self.inputs):  # A worker has not met it yet.
            self.inputs.append(Input("", None, "", base))
        return next(known for known in reversed(self.inputs) if known.base == base)


def find_labels(
    ids: np.ndarray, inputs: Sequence[Input], sources: Sequence[Source]
) -> dict[int, Label]:
    """The labels of those among the sorted ids whose input is one of the sources."""
    labels: dict[int, Label] = {}
    bases = {known.path: known.base for known in inputs}
    for source in sources:
        if source.labelled and (base := bases.get(str(source.path.resolve()))) is not None:
            stop = min((known.base for known in inputs if known.base > base), default=2**63 - 1)
            here = ids[(ids >= base) & (ids < stop)]
            labels |= zip(here.tolist(), source.labels(here - base), strict=True)
    return labels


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
