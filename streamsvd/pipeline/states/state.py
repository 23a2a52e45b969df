"""A state: a stream together with the record of where its rows came from, as `--state` saves it."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.base_stream import BaseCoresetStream
from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
from streamsvd.decomposition.core import Stream
from streamsvd.decomposition.signs import SignReference
from streamsvd.decomposition.state_files import STATE_FORMAT, read_state, read_state_header
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.states.fingerprints import Fingerprint
from streamsvd.pipeline.states.inputs import RECENT_INPUTS, InputRecord, repeated_rows_error
from streamsvd.pipeline.states.labels import Labels
from streamsvd.pipeline.states.notes import StateNotes
from streamsvd.pipeline.states.recorded_options import RecordedOptions
from streamsvd.runtime.bad_records import BlockTally
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import format_name
from streamsvd.runtime.files.writing import output_lock, remove_stale_temporaries
from streamsvd.runtime.rejects import RejectsMark

# The streams that a state can hold. `WideCoreset` is a subclass of `SparseCoreset`.
StateStream = StreamingCoreset | SparseCoreset | StreamingSVD
# The class for each "kind" in a state file's header.
_STREAM_CLASSES: dict[str, type[Stream]] = {
    stream_class.kind: stream_class
    for stream_class in (StreamingCoreset, SparseCoreset, WideCoreset, StreamingSVD)
}


@dataclass
class State:
    """A summary that feeds each block to a stream, and records which rows it has counted.

    Attributes
    ----------
    stream : StreamingSVD, StreamingCoreset or SparseCoreset
        The stream, which lacks any unfinished last lines. `complete_stream` adds those.
    schema : Schema
        The columns that every input must have.
    weighting : Weighting
        The log or tf-idf weighting that the rows get before they reach the state.
    records : list of InputRecord
        A record for each file, and for each run that read from a pipe.
    labels : Labels
        The labels of the rows that a coreset stream retains.
    fingerprints_rows : bool
        Whether to fingerprint the rows, which a state that will not be saved does not need.
    recorded_options : RecordedOptions
        The options with which the rows were read.
    rejects_mark : RejectsMark or None
        How far the file of `--rejects` had got when the state was saved.
    signs : SignReference or None
        The signs of the last output, with `--steady-signs`.
    """

    stream: StateStream
    schema: Schema
    weighting: Weighting = field(default_factory=Weighting)
    records: list[InputRecord] = field(default_factory=list)
    labels: Labels = field(default_factory=Labels)
    fingerprints_rows: bool = True
    recorded_options: RecordedOptions = field(default_factory=RecordedOptions)
    rejects_mark: RejectsMark | None = None
    signs: SignReference | None = None

    @property
    def rows_seen(self) -> int:
        """The number of rows so far, including unfinished last lines."""
        return self.stream.rows_seen + sum(1 for record in self.records if record.unfinished)

    @property
    def position(self) -> tuple[int, int]:
        """The rows seen and the row numbers used up, which change with each row read or skipped."""
        return self.rows_seen, sum(record.counted.stop_row for record in self.records)

    def add(self, block: Block) -> None:
        """Add a block. If rows are fingerprinted, an unfinished line goes only into its record."""
        self._finalise_last_lines(except_base=block.id_offset)
        if not (block.is_unfinished and self.fingerprints_rows):
            self.stream._add_block(block)
        if self.fingerprints_rows:
            self._record_for(block.id_offset).add(block)
        self.labels.add(block)
        if self.labels.needs_pruning:
            self.labels.keep_only(self._retained_ids())

    def skip(self, tally: BlockTally) -> None:
        """Record the rows that a block skipped, once its other rows have been added."""
        records = [record for record in self.records if record.base == tally.id_offset]
        if records and tally.has_unnumbered_lines:
            records[-1].has_unnumbered_lines = True
        if records and tally.skipped and not tally.is_unfinished:
            records[-1].skip(tally)

    def merge(self, other: "State") -> None:
        """Add the partial state that a worker built from later rows of this state's own inputs."""
        self._finalise_last_lines(except_base=other.records[0].base if other.records else None)
        _merge_streams(self.stream, other.stream)
        for theirs in other.records:
            self._record_for(theirs.base).merge(theirs)
        self.labels.merge(other.labels)
        self.labels.keep_only(self._retained_ids())

    def compact(self) -> None:
        """Flush the stream's buffer, and discard the labels of rows that it no longer retains."""
        self.stream.compact()
        self.labels.keep_only(self._retained_ids())

    def widen(self, width: int) -> None:
        """Add empty columns up to `width` if the rows are svmlight, whose files differ in width."""
        if width > self.schema.width and self.schema.metadata.is_svmlight:
            assert not isinstance(self.stream, StreamingCoreset)
            self.stream.widen(width)
            self.schema = self.schema._replace(width=width)

    def empty_factory(self) -> Callable[[], "State"]:
        """Return a picklable function that makes an empty state like this one, for a worker."""
        new_stream = partial(type(self.stream), **self.stream.settings)
        return partial(
            _empty_state, new_stream, self.schema._replace(names=None), self.fingerprints_rows
        )

    def complete_stream(self) -> StateStream:
        """Return the stream with every row: a copy, if unfinished last lines must be added."""
        lines = [(record.unfinished, record.base) for record in self.records if record.unfinished]
        stream = copy.deepcopy(self.stream) if lines else self.stream
        for line, base in lines:
            stream._add_block(line.to_block(base, self.schema.width, self.schema.sparse))
        return stream

    def merge_independent(self, other: "State", name: str) -> None:
        """Add the state of a separate run, whose file is called `name`.

        Raise if its columns, weighting or settings differ, or if it has counted the same input.
        """
        self.widen(other.schema.width)
        other.widen(self.schema.width)
        self.schema = self.schema.combined_with(name, other.schema)
        self.recorded_options.check_same_columns(other.recorded_options, name)
        if not self.weighting.same_as(other.weighting):
            raise InputError(
                f"{name} has another weighting than the states before it. Use the same "
                "--weighting; for tfidf, make every state with the same --like."
            )
        uses_ids = isinstance(self.stream, BaseCoresetStream)
        try:
            for ours in self.records:
                for theirs in other.records:
                    _check_disjoint(ours, theirs, uses_ids)
            self._finalise_last_lines(except_base=None)
            _merge_streams(self.stream, other.stream)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        self.records += other.records
        self.labels.merge(other.labels)

    def save(self, path: Path) -> None:
        """Write the state atomically, after abridging the records of all but the latest inputs."""
        self.stream.columns = self.schema.names
        if isinstance(self.stream, BaseCoresetStream):
            self.stream.compact()
        for record in self.records[:-RECENT_INPUTS]:
            record.abridge()
        label_names, label_rows = self.labels.to_rows(self._retained_ids())
        notes = StateNotes(
            records=self.records,
            sparse=self.schema.sparse,
            metadata=self.schema.metadata,
            weighting=self.weighting,
            recorded_options=self.recorded_options,
            label_names=label_names,
            label_rows=label_rows,
            rejects_mark=self.rejects_mark,
            signs=self.signs,
        )
        self.stream.save(path, notes.to_json())

    @classmethod
    def load(cls, path: Path) -> "State":
        """Read a state. One that the Python API saved counts as one input, with its own ids."""
        if (name := format_name(path)) in ("streamsvd-coreset", "streamsvd-model"):
            raise InputError(
                f"{path} is a finished {name.partition('-')[2]}, and cannot be resumed or merged. "
                "Add --state FILE to the command that made it, and give that file."
            )
        # These context managers report a missing or malformed entry as a damaged file.
        with STATE_FORMAT.read(path) as (header, _):
            stream_class = _STREAM_CLASSES[header["kind"]]
        with read_state(path, stream_class) as (stream, header, _):
            notes = StateNotes.from_json(header["notes"])
            labels = Labels.from_rows(notes.label_names, notes.label_rows)
        assert isinstance(stream, StateStream)

        records = notes.records
        if not records and stream.rows_seen:
            counted = Fingerprint(rows=stream.rows_seen)
            records = [InputRecord("row ids", str(path), opening="", base=0, counted=counted)]
        sparse = (stream.kind == "sparse") if notes.sparse is None else notes.sparse
        schema = Schema(stream.d, sparse, stream.columns, notes.metadata)
        return cls(
            stream,
            schema,
            notes.weighting,
            records,
            labels,
            recorded_options=notes.recorded_options,
            rejects_mark=notes.rejects_mark,
            signs=notes.signs,
        )

    def _retained_ids(self) -> np.ndarray:
        """Return the ids of the rows that a coreset may still include, whose labels are needed."""
        last_line_ids = [
            record.base + record.unfinished.number for record in self.records if record.unfinished
        ]
        stream = self.stream
        ids = stream.held_ids if isinstance(stream, BaseCoresetStream) else np.zeros(0, int)
        return np.append(ids, np.array(last_line_ids, np.int64))

    def _finalise_last_lines(self, except_base: int | None) -> None:
        """Under a half-life, add the unfinished lines to the stream before another input's rows.

        With exponential decay a row's weight depends on its position, so the lines must be added
        in order. `except_base` is the id base of the input whose rows come next.
        """
        if not self.stream.half_life:
            return
        for record in self.records:
            line = record.unfinished
            if line and record.base != except_base:
                block = line.to_block(record.base, self.schema.width, self.schema.sparse)
                self.stream._add_block(block)
                record.add(block)

    def _record_for(self, base: int) -> InputRecord:
        """Return the latest record with this id base. A worker's state creates it on first use."""
        if not any(record.base == base for record in self.records):
            self.records.append(InputRecord(name="", path=None, opening="", base=base))
        return next(record for record in reversed(self.records) if record.base == base)


def read_saved_header(path: Path | None) -> dict[str, Any]:
    """Return a state file's JSON header, or an empty dictionary if `path` is not a state.

    A damaged file is reported later, by `State.load`.
    """
    if path is None or format_name(path) != STATE_FORMAT.name:
        return {}
    return read_state_header(path)


@contextmanager
def lock_state(path: Path | None) -> Iterator[None]:
    """Lock a state file against other processes, and delete a killed run's temporary files."""
    if path is None:
        yield
        return
    with output_lock(path.with_name(f".{path.name}.lock"), path):
        remove_stale_temporaries(path)
        yield


def _merge_streams(ours: Stream, theirs: Stream) -> None:
    """Merge `theirs` into `ours`, which raises if their classes or settings differ.

    The type checker cannot verify this call on the union `StateStream`, but can on `Stream`.
    """
    ours.merge(theirs)


def _check_disjoint(ours: InputRecord, theirs: InputRecord, uses_ids: bool) -> None:
    """Raise if inputs of two states have the same rows or, if `uses_ids`, the same row ids.

    An id base of 0 marks a state that the Python API saved, whose ids are the user's own.
    """
    same_api_state = ours.base == 0 and theirs.base == 0 and ours.path == theirs.path
    if same_api_state or ours.duplicates(theirs):
        raise repeated_rows_error(ours.name, theirs.name)
    if uses_ids and ours.base != 0 and ours.base == theirs.base:
        raise InputError(
            f"{theirs.name} and {ours.name} begin with the same rows, so their rows have the same "
            "ids. Give both to one `streamsvd coreset`, which tells them apart."
        )


def _empty_state(
    new_stream: Callable[[], StateStream], schema: Schema, fingerprints_rows: bool
) -> State:
    return State(new_stream(), schema, fingerprints_rows=fingerprints_rows)
