"""The record of the inputs that a stream has counted."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.errors import InputError
from streamsvd.linalg.rows import dense
from streamsvd.states.fingerprints import (
    Fingerprint,
    Opening,
    open_alike,
)
from streamsvd.summary import Block


@dataclass
class LastLine:
    """A row with no line ending. It is in every answer, but a later run may replace it."""

    number: int
    columns: list[int]
    values: list[float]  # as they enter the stream
    as_read: list[float]
    weight: float | None

    @classmethod
    def of(cls, block: Block) -> "LastLine":
        raw = block.rows if block.as_read is None else block.as_read
        columns = np.arange(raw.shape[1]) if isinstance(raw, np.ndarray) else raw.indices
        values, as_read = (dense(rows)[0, columns].tolist() for rows in (block.rows, raw))
        weight = None if block.weights is None else float(block.weights[0])
        return cls(int(block.numbers[0]), columns.tolist(), values, as_read, weight)

    def block(self, base: int, d: int, sparse: bool) -> Block:
        from scipy.sparse import csr_array

        rows, raw = (
            csr_array((values, self.columns, [0, len(values)]), (1, d), np.float64)
            for values in (self.values, self.as_read)
        )
        rows, raw = (rows, raw) if sparse else (rows.toarray(), raw.toarray())
        weights = None if self.weight is None else np.array([self.weight])
        return Block(np.array([self.number]), rows, 0, weights, False, base, raw)

    def may_have_become(self, block: Block) -> bool:
        """Only the value that was being written can have changed."""
        return int(np.sum(dense(block.rows[:1])[0, self.columns] != self.as_read)) <= 1


@dataclass(eq=False)
class Input:
    """A file, or what one run took from a pipe."""

    name: str
    path: str | None  # None for a pipe
    opening: str
    base: int  # A row's id is this plus its number.
    first_row: int = 0  # A pipe's rows are numbered on from those of the run before.
    counted: Fingerprint = field(default_factory=Fingerprint)
    unfinished: LastLine | None = None

    def add(self, block: Block) -> None:
        if block.unfinished:
            self.unfinished = LastLine.of(block)
        else:
            self.counted.add(block)
        self._drop_if_finished()

    def merge(self, later: "Input") -> None:
        self.counted.merge(later.counted)
        self.unfinished = later.unfinished or self.unfinished
        self._drop_if_finished()

    def repeats(self, other: "Input") -> bool:
        """Whether either is the other, or its start."""
        ours, theirs = self.counted, other.counted
        if ours.rows == theirs.rows and self.unfinished and other.unfinished:
            return ours.same_as(theirs) and self.unfinished == other.unfinished
        return open_alike(self.opening, other.opening) and (
            ours.may_begin(theirs) or theirs.may_begin(ours)
        )

    def to_json(self) -> dict[str, Any]:
        entry = asdict(self)
        entry["counted"]["landmarks"] = list(self.counted.landmarks.items())
        return entry

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Input":
        if "counted" not in entry:
            return cls._from_version_1(entry)
        counted = Fingerprint(
            **entry["counted"] | {"landmarks": dict(entry["counted"]["landmarks"])}
        )
        last = entry["unfinished"] and LastLine(**entry["unfinished"])
        return cls(**{**entry, "counted": counted, "unfinished": last})

    @classmethod
    def _from_version_1(cls, entry: Mapping[str, Any]) -> "Input":
        """It has no landmarks, and its opening has a mark for every row."""
        opening = Opening()
        if not entry["opening"].startswith("saved as"):
            opening.take(np.frombuffer(bytes.fromhex(entry["opening"]), ">u4"))
        path = None if entry["piped"] else str(Path(entry["name"]).resolve())
        counted = Fingerprint(entry["rows"], entry["stop_row"], entry["checksum"])
        return cls(entry["name"], path, opening.marks, entry["base"], entry["first_row"], counted)

    def _drop_if_finished(self) -> None:
        if self.unfinished and self.unfinished.number < self.counted.stop_row:
            self.unfinished = None


def free_base(base: int, inputs: Sequence[Input]) -> int:
    while any(known.base == base for known in inputs):
        base = Opening(str(base)).base
    return base


def locate(ids: np.ndarray, inputs: Sequence[Input]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """For each id, the index of its input and its row there. Also the inputs' names."""
    names = {known.base: known.name for known in inputs}
    bases = np.array(list(names), np.int64)
    order = np.argsort(bases)
    which = order[np.searchsorted(bases[order], ids, "right") - 1]
    return which, ids - bases[which], list(names.values())


def repeated_rows(first: str, second: str) -> InputError:
    return InputError(
        f"{second} repeats the rows of {first}, so they would be counted twice. "
        "Give each row only once."
    )


def changed_rows(name: str, known: Input) -> InputError:
    return InputError(
        f"{name} is mostly the {known.counted.rows:,} rows that the state has counted from "
        f"{known.name}, but does not hold those same rows. A state cannot take a row back, so "
        "rows can only be added at the end. Start another state file, or give the input as it was."
    )
