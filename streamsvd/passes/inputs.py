"""The record of the inputs that a stream has counted, and the rule that counts each row once.

A file that begins with all the rows counted from an earlier input is that input, grown, and only
the rest is counted. Any other file is new rows, unless it repeats the start of an earlier input, or
has an earlier input's name and most of its rows: then it is refused.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.errors import InputError
from streamsvd.linalg.rows import dense
from streamsvd.matrices.source import Source
from streamsvd.passes.fingerprints import (
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
    shares_most,
)
from streamsvd.passes.reader import Stretch
from streamsvd.summary import Block

log = logging.getLogger(__name__)

# An input whose rows all repeat is known by this many values.
OPENING_VALUES = 1 << 24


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


def place_files(sources: Sequence[Source], inputs: list[Input]) -> Iterator[Stretch]:
    """The uncounted rows of each file. A new file is added to `inputs`."""
    earlier, placed = list(inputs), list[tuple[Source, Input]]()
    for source in sources:
        opening, path = read_opening(source), str(source.path.resolve())
        for other, entry in placed:
            if entry.path == path or (
                open_alike(entry.opening, opening.marks) and _overlap(other, source)
            ):
                raise repeated_rows(other.name, source.name)
        unclaimed = [known for known in earlier if all(known is not it for _, it in placed)]
        found = _grown(source, opening.marks, unclaimed)
        if found is None:
            _refuse_if_counted(source, opening.marks, earlier)
            inputs.append(found := Input(source.name, path, "", free_base(opening.base, inputs)))
        found.name, found.path, found.opening = source.name, path, opening.marks
        placed.append((source, found))
        yield Stretch(source, found.base, found.counted.stop_row)


def read_opening(source: Source) -> Opening:
    opening, values = Opening(), 0
    for block in source.blocks():
        if not block.unfinished or not source.options.growing:
            opening.extend(block)
        if (
            opening.full
            or (values := values + block.rows.size + len(block.numbers)) > OPENING_VALUES
        ):
            break
    return opening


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


def _first_rows(source: Source, count: int | None) -> tuple[Fingerprint, Block | None]:
    """The fingerprint of the first `count` rows, and the block that follows them, if any."""
    found = Fingerprint()
    for block in source.blocks():
        wanted = len(block.numbers) if count is None else count - found.rows
        found.add(block.part(0, wanted))
        if len(block.numbers) > wanted:
            return found, block.part(wanted)
    return found, None


def _overlap(first: Source, second: Source) -> bool:
    """Whether either is the other, or its start."""
    whole = _first_rows(first, None)[0]
    start = _first_rows(second, whole.rows)[0]
    return start.same_as(whole if start.rows == whole.rows else _first_rows(first, start.rows)[0])


def _grown(source: Source, opening: str, inputs: Sequence[Input]) -> Input | None:
    """The longest of the inputs that the source begins with."""
    for known in sorted(inputs, key=lambda known: -known.counted.rows):
        only_a_line = not known.counted.rows and known.path == str(source.path.resolve())
        if only_a_line or open_alike(known.opening, opening):
            start, rest = _first_rows(source, known.counted.rows)
            last = known.unfinished
            if start.same_as(known.counted) and (not last or (rest and last.may_have_become(rest))):
                log.info(
                    "%s: passed over %s rows that the state has.", source.name, f"{start.rows:,}"
                )
                known.counted = start
                return known
    return None


def _refuse_if_counted(source: Source, opening: str, inputs: Sequence[Input]) -> None:
    for known in inputs:
        same_name = known.path == str(source.path.resolve())
        alike = shares_most(landmarks_of(known.opening), landmarks_of(opening))
        if not (same_name or alike):
            continue
        ours = _first_rows(source, 2 * known.counted.rows)[0]
        starts = open_alike(known.opening, opening) and ours.may_begin(known.counted)
        similar = ours.shares_most(known.counted) if known.counted.landmarks else alike
        if same_name and (starts or similar):
            raise changed_rows(source.name, known)
        if starts and ours.rows < known.counted.rows:
            raise repeated_rows(known.name, source.name)
        if similar and len(ours.landmarks) > 8:
            log.warning(
                "Warning: %s has most of its rows in common with %s, and both are counted. If it "
                "is a corrected copy, start another state file.",
                source.name,
                known.name,
            )
