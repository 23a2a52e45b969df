"""The record of the inputs that a stream has counted."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamsvd.linalg.rows import dense
from streamsvd.linalg.summary import Block
from streamsvd.pipeline.states.fingerprints import (
    MARK_DIGITS,
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
)
from streamsvd.runtime.errors import InputError

# A state keeps the whole record of this many inputs. An older one is still known when it comes
# again, whole or grown, but no longer when it has been edited.
RECENT_INPUTS = 8
# An abridged record has this many landmarks, and its opening up to this many distinct marks.
FEW_LANDMARKS, FEW_MARKS = 8, 8
MOST_MARKS = 48
# An overlap is believed if it has this many distinct rows.
LEAST_OVERLAP = 4


@dataclass
class LastLine:
    """A row with no line ending. It is in every answer, but a later run may replace it."""

    number: int
    columns: list[int]
    values: list[float]  # as they enter the stream
    as_read: list[float]
    weight: float | None
    length: int = 0  # of a pipe's line, in bytes
    digest: str | None = None  # of those bytes
    is_truncated: bool = False

    @classmethod
    def of(cls, block: Block) -> "LastLine":
        raw = block.rows if block.as_read is None else block.as_read
        columns = np.arange(raw.shape[1]) if isinstance(raw, np.ndarray) else raw.indices
        values, as_read = (dense(rows)[0, columns].tolist() for rows in (block.rows, raw))
        weight = None if block.weights is None else float(block.weights[0])
        text = block.text.strip()
        written = (len(text), _digest(text) if text else None, block.is_truncated)
        return cls(int(block.numbers[0]), columns.tolist(), values, as_read, weight, *written)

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
        """Return whether the row in this line's place can be this line, written to its end."""
        now, before = dense(block.rows[:1])[0, self.columns], np.array(self.as_read)
        is_counts = not isinstance(
            block.rows, np.ndarray
        )  # They grow, but for a word that was cut.
        return int(np.sum(now < before if is_counts else now != before)) <= 1

    def is_resent_in(self, block: Block) -> bool:
        """Return whether the text of another pipe begins with this line."""
        if self.digest is None:
            return self.may_have_become(block)
        return _digest(block.text.lstrip()[: self.length]) == self.digest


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
    abridged: tuple[int, str] | None = None  # the length and the digest of the whole opening

    @property
    def opening_length(self) -> int:
        return self.abridged[0] if self.abridged else len(self.opening)

    @property
    def is_distinctive(self) -> bool:
        """Whether its opening has too many distinct rows to come again by chance."""
        return len(landmarks_of(self.opening)) >= LEAST_OVERLAP

    def opens_like(self, marks: str) -> bool:
        """Return whether an opening agrees with this input's, as far as both go."""
        if self.abridged and len(marks) >= self.opening_length:
            return _digest(marks[: self.opening_length].encode()) == self.abridged[1]
        return open_alike(self.opening, marks)

    def set_opening(self, marks: str) -> None:
        self.opening, self.abridged = marks, None

    def abridge(self) -> None:
        """Shrink the record from about 15 kB to a few hundred bytes."""
        self.counted.keep_landmarks(FEW_LANDMARKS, self.counted.landmarks)
        self.counted.closing = []
        if self.opening and not self.abridged:
            marks = np.frombuffer(bytes.fromhex(self.opening), ">u4")[:MOST_MARKS]
            firsts = np.sort(np.unique(marks, return_index=True)[1])
            count = firsts[FEW_MARKS] if len(firsts) > FEW_MARKS else len(marks)
            self.abridged = (len(self.opening), _digest(self.opening.encode()))
            self.opening = self.opening[: MARK_DIGITS * count]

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
            return ours.same_as(theirs) and self.unfinished.as_read == other.unfinished.as_read
        # A later piece of a pipe has other row numbers, and so another checksum.
        ends_alike = ours.rows == theirs.rows and ours.closing and ours.closing == theirs.closing
        is_renumbered = bool(ends_alike) and self.first_row != other.first_row
        is_start = ours.may_begin(theirs) or theirs.may_begin(ours)
        return open_alike(self.opening, other.opening) and (is_start or is_renumbered)

    def to_json(self) -> dict[str, Any]:
        counted = vars(self.counted) | {"landmarks": list(self.counted.landmarks.items())}
        last_line = self.unfinished and asdict(self.unfinished)
        return vars(self) | {"counted": counted, "unfinished": last_line}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Input":
        counted = Fingerprint(
            **entry["counted"] | {"landmarks": dict(entry["counted"]["landmarks"])}
        )
        last = entry["unfinished"] and LastLine(**entry["unfinished"])
        return cls(**{**entry, "counted": counted, "unfinished": last})

    def _drop_if_finished(self) -> None:
        if self.unfinished and self.unfinished.number < self.counted.stop_row:
            self.unfinished = None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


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
