"""What rows are known by: hashes that are equal for equal rows, whatever format they came in."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from streamsvd.linalg.row_hashes import hashes_of
from streamsvd.linalg.summary import Block

OPENING_ROWS, MARK_DIGITS = 1000, 8
# An input whose rows all repeat is known by this many values.
OPENING_VALUES = 1 << 24
LANDMARKS = 256
CLOSING_ROWS = 32


@dataclass
class Opening:
    """A mark for each of the first 1,000 rows that differ from the row before.

    So inputs that begin with the same long run, as of zeros, are still told apart by what follows.
    """

    marks: str = ""  # in hexadecimal; each is a row's hash plus the repeats that came before it
    _last: int = -1
    _repeats: int = 0

    @classmethod
    def of(cls, block: Block) -> "Opening":
        opening = cls()
        opening.extend(block)
        return opening

    @property
    def full(self) -> bool:
        return len(self.marks) == MARK_DIGITS * OPENING_ROWS

    @property
    def base(self) -> int:
        """A number from which the input's row ids count."""
        return int.from_bytes(hashlib.sha256(self.marks.encode()).digest()[:8]) >> 2

    def extend(self, block: Block) -> None:
        for start in range(0, len(block.numbers), 4 * OPENING_ROWS):
            if not self.full:
                self.take(row_hashes(block.part(start, start + 4 * OPENING_ROWS)) >> np.uint64(32))

    def take(self, hashes: np.ndarray) -> None:
        hashes = hashes.astype(np.int64)
        fresh = np.flatnonzero(np.diff(hashes, prepend=self._last))
        repeats = np.diff(fresh, prepend=-1 - self._repeats, append=len(hashes)) - 1
        marks = (hashes[fresh] + repeats[:-1]).astype(">u4").tobytes().hex()
        self.marks = (self.marks + marks)[: MARK_DIGITS * OPENING_ROWS]
        self._last, self._repeats = int(hashes[-1]), int(repeats[-1])


def open_alike(first: str, second: str) -> bool:
    """Whether two openings agree as far as both go."""
    return bool(first and second) and (first.startswith(second) or second.startswith(first))


def landmarks_of(opening: str) -> dict[int, int]:
    marks = np.frombuffer(bytes.fromhex(opening), ">u4").tolist()
    return {mark: place for place, mark in reversed(list(enumerate(marks)))}


@dataclass
class Fingerprint:
    """A summary that tells whether rows are the same as others, or nearly."""

    rows: int = 0
    stop_row: int = 0  # the number after that of the last row
    checksum: int = 0
    # The lowest hashes, which are a fair sample of the distinct rows, and where each first came.
    landmarks: dict[int, int] = field(default_factory=dict)
    closing: list[int] = field(default_factory=list)  # the hashes of the last rows
    most_landmarks: int = LANDMARKS

    def add(self, block: Block) -> None:
        if not len(block.numbers):
            return
        hashes = row_hashes(block)
        checksum = int((hashes * (2 * block.numbers.astype(np.uint64) + 1)).sum())
        short = hashes >> np.uint64(16)
        low = np.flatnonzero(short <= self._ceiling)
        marks, first = (part[:LANDMARKS] for part in np.unique(short[low], return_index=True))
        landmarks = dict(zip(marks.tolist(), block.numbers[low[first]].tolist(), strict=True))
        closing = hashes[-CLOSING_ROWS:].tolist()
        self.merge(
            Fingerprint(len(hashes), int(block.numbers[-1]) + 1, checksum, landmarks, closing)
        )

    def merge(self, other: "Fingerprint") -> None:
        """`other` is of later rows."""
        self.rows, self.stop_row = self.rows + other.rows, max(self.stop_row, other.stop_row)
        self.checksum = (self.checksum + other.checksum) % 2**64
        self.keep_landmarks(self.most_landmarks, other.landmarks | self.landmarks)
        self.closing = (self.closing + other.closing)[-CLOSING_ROWS:]

    def keep_landmarks(self, most: int, among: dict[int, int]) -> None:
        self.most_landmarks, self.landmarks = most, dict(sorted(among.items())[:most])

    def compact(self) -> None:
        """It is as small as it can be."""

    def same_as(self, other: "Fingerprint") -> bool:
        return (self.rows, self.checksum) == (other.rows, other.checksum)

    def may_begin(self, other: "Fingerprint") -> bool:
        """Whether these rows are all of `other`'s or their start, as far as landmarks show."""
        if self.rows >= other.rows:
            return self.same_as(other)
        ours, theirs = self._comparable(other), other._comparable(self)
        within = {mark: row for mark, row in theirs.items() if row < self.stop_row}
        return ours == within or not (self.landmarks and other.landmarks)

    def shares_most(self, other: "Fingerprint") -> bool:
        return shares_most(self._comparable(other), other._comparable(self))

    @property
    def _ceiling(self) -> int:
        return max(self.landmarks) if len(self.landmarks) == self.most_landmarks else 2**48

    def _comparable(self, other: "Fingerprint") -> dict[int, int]:
        ceiling = min(self._ceiling, other._ceiling)
        return {mark: row for mark, row in self.landmarks.items() if mark <= ceiling}


def shares_most(first: Mapping[int, int], second: Mapping[int, int]) -> bool:
    """Whether most landmarks of either are in the other, unmoved or moved like the one before."""
    moves = [
        second[mark] - first[mark]
        for mark in sorted(first, key=first.__getitem__)
        if mark in second
    ]
    steady = sum(move in (0, before) for before, move in zip([0, *moves], moves, strict=False))
    return 2 * steady > min(len(first), len(second)) > 0


def row_hashes(block: Block) -> np.ndarray:
    return hashes_of(block.rows if block.as_read is None else block.as_read, block.weights)
