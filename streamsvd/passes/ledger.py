"""Which rows of which inputs a fit has counted.

An input is known by its content, and never by its name. Its rows get the ids base + row number,
where the base is a hash of its opening rows. So inputs that are fitted apart have unrelated draws
and can merge, while the same rows under another name are recognised.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamsvd.errors import InputError
from streamsvd.hashing import random_bits
from streamsvd.jit import compiled
from streamsvd.matrices.source import Block

OPENING_ROWS, MARK_DIGITS = 1000, 8


@dataclass
class Opening:
    """The first rows of an input."""

    marks: str = ""  # a hash of each, as MARK_DIGITS hexadecimal digits
    first_row: int | None = None

    @property
    def full(self) -> bool:
        return len(self.marks) == MARK_DIGITS * OPENING_ROWS

    def extend(self, block: Block) -> None:
        if len(block.numbers) and not self.full:
            self.first_row = int(block.numbers[0]) if self.first_row is None else self.first_row
            hashes = row_hashes(block.rows[: OPENING_ROWS - len(self.marks) // MARK_DIGITS])
            self.marks += (hashes >> np.uint64(32)).astype(">u4").tobytes().hex()


@dataclass(eq=False)
class Segment:
    """A file, or what one run took from a pipe."""

    name: str
    piped: bool
    opening: str
    base: int
    first_row: int = 0  # a pipe's rows are numbered on from those of the run before
    rows: int = 0  # how many were counted
    stop_row: int = 0  # the number after that of the last row counted
    checksum: int = 0

    def record(self, tally: "Tally") -> None:
        self.rows += tally.rows
        self.stop_row = max(self.stop_row, tally.stop_row)
        self.checksum = (self.checksum + tally.checksum) % 2**64

    def widen_opening(self, block: Block) -> None:
        """A slow pipe's opening is short at first. `block` is about to be counted."""
        opening = Opening(self.opening[: MARK_DIGITS * self.rows])
        opening.extend(block)
        self.opening = max(self.opening, opening.marks, key=len)

    def opens_like(self, opening: str) -> bool:
        return self.opening.startswith(opening) or opening.startswith(self.opening)


@dataclass
class Tally:
    """A count and a checksum of rows. Tallies of parts add up to that of the whole."""

    rows: int = 0
    stop_row: int = 0
    checksum: int = 0
    skipped: int = 0

    def add(self, block: Block) -> None:
        self.skipped += block.skipped
        if len(block.numbers):
            self.rows, self.stop_row = self.rows + len(block.numbers), int(block.numbers[-1]) + 1
            placed = row_hashes(block.rows) * (2 * block.numbers.astype(np.uint64) + 1)
            self.checksum = (self.checksum + int(placed.sum())) % 2**64


@dataclass
class Ledger:
    segments: list[Segment] = field(default_factory=list)

    def find(self, opening: str) -> Segment | None:
        return next((known for known in self.segments if known.opens_like(opening)), None)

    def open(self, name: str, piped: bool, opening: Opening, after: Segment | None) -> Segment:
        """A new segment. A pipe's carries on from `after`, or else from the last piped one."""
        after = after or next((s for s in reversed(self.segments) if piped and s.piped), None)
        if after is None:
            base = int.from_bytes(hashlib.sha256(opening.marks.encode()).digest()[:8]) >> 2
            segment = Segment(name, piped, opening.marks, base, opening.first_row or 0)
        else:
            first = max(known.stop_row for known in self.segments if known.base == after.base)
            segment = Segment(after.name, piped, opening.marks, after.base, first, stop_row=first)
        self.segments.append(segment)
        return segment

    def may_be_replay(self, opening: str) -> bool:
        """Whether these rows agree so far with a longer opening, so that only more can tell."""
        known = self.find(opening)
        return known is not None and len(known.opening) > len(opening)

    def is_continued(self, segment: Segment) -> bool:
        return any(
            s.base == segment.base and s.first_row > segment.first_row for s in self.segments
        )

    def refuse_repeats(self, other: "Ledger") -> None:
        for theirs in other.segments:
            if ours := self.find(theirs.opening):
                raise repeated_rows(ours.name, theirs.name)

    def locate(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """For each id, the index of its input and its row there. Also the inputs' names."""
        names = {segment.base: segment.name for segment in self.segments}
        bases = np.array(list(names), np.int64)
        order = np.argsort(bases)
        inputs = order[np.searchsorted(bases[order], ids, "right") - 1]
        return inputs, ids - bases[inputs], list(names.values())


def repeated_rows(first: str, second: str) -> InputError:
    return InputError(
        f"{second} begins with the same rows as {first}, so they would be counted twice. "
        "Give each row only once."
    )


def row_hashes(rows: Any) -> np.ndarray:
    """Equal for equal rows, whatever format they came in."""
    if isinstance(rows, np.ndarray):
        return _hash_dense(np.ascontiguousarray(rows))
    return _hash_sparse(rows.indptr, rows.indices, rows.data)


@compiled
def _hash_entry(column: int, value: float) -> np.uint64:
    return random_bits(np.float64(value).view(np.uint64), column) * np.uint64(value != 0)


@compiled
def _hash_dense(rows: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        total = np.uint64(0)
        for j in range(rows.shape[1]):
            total += _hash_entry(j, rows[i, j])
        hashes[i] = total
    return hashes


@compiled
def _hash_sparse(starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(starts) - 1, np.uint64)
    for i in range(len(hashes)):
        total = np.uint64(0)
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += _hash_entry(columns[entry], values[entry])
        hashes[i] = total
    return hashes
