"""Hashes that recognise rows that were seen before, whatever file format they arrive in.

An input has two such summaries. Its *prefix signature* covers its first rows, so it can be compared
before the rest is read. Its `Fingerprint` covers all its rows, with a checksum to test for equality
and a bottom-k sketch (the k smallest row hashes) to test for similarity.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from streamsvd.linalg.summary import Block

# The maximum number of entries in a prefix signature.
PREFIX_ROWS = 1000
# The hexadecimal digits of one entry, which is a 32-bit hash.
DIGITS_PER_HASH = 8
# Repeated rows add no entries, so reading for a signature also stops after this many values.
MAX_PREFIX_VALUES = 1 << 24
# The k of a fingerprint's bottom-k sketch.
BOTTOM_K = 256
# A fingerprint keeps the hashes of this many of the last rows.
SUFFIX_ROWS = 32


@dataclass
class PrefixHasher:
    """A running prefix signature: hashes of the first 1,000 rows that differ from the row before.

    Consecutive equal rows share one entry, and the number of repeats is added to the hash of the
    next entry. Inputs that begin with the same long run, such as of zero rows, are therefore still
    told apart by what follows it.
    """

    signature: str = ""  # the signature so far, in hexadecimal
    _last_hash: int = -1
    _repeats: int = 0  # of the last row, since its entry was added

    @classmethod
    def of(cls, block: Block) -> "PrefixHasher":
        """Return a hasher to which `block` has been added."""
        hasher = cls()
        hasher.add(block)
        return hasher

    @property
    def is_full(self) -> bool:
        """Whether the signature has all its entries, so that further rows cannot change it."""
        return len(self.signature) == DIGITS_PER_HASH * PREFIX_ROWS

    @property
    def id_base(self) -> int:
        """A 62-bit hash of the signature, which is added to the input's row numbers to make ids."""
        return int.from_bytes(hashlib.sha256(self.signature.encode()).digest()[:8]) >> 2

    def add(self, block: Block) -> None:
        """Extend the signature with the next rows, hashing a slice at a time until it is full."""
        step = 4 * PREFIX_ROWS
        for start in range(0, len(block.row_numbers), step):
            if not self.is_full:
                self.add_hashes(row_hashes(block.slice(start, start + step)) >> np.uint64(32))

    def add_hashes(self, hashes: np.ndarray) -> None:
        """Extend the signature with the 32-bit hashes of the next rows."""
        hashes = hashes.astype(np.int64)
        run_starts = np.flatnonzero(np.diff(hashes, prepend=self._last_hash))
        # repeats[i] counts the repeats just before run i. The last entry counts the trailing ones.
        repeats = np.diff(run_starts, prepend=-1 - self._repeats, append=len(hashes)) - 1
        entries = (hashes[run_starts] + repeats[:-1]).astype(">u4").tobytes().hex()
        self.signature = (self.signature + entries)[: DIGITS_PER_HASH * PREFIX_ROWS]
        self._last_hash = int(hashes[-1])
        self._repeats = int(repeats[-1])


def signatures_agree(first: str, second: str) -> bool:
    """Return whether neither prefix signature is empty, and one starts with the other."""
    return bool(first and second) and (first.startswith(second) or second.startswith(first))


def distinct_hashes(signature: str) -> dict[int, int]:
    """Return each distinct hash of a prefix signature, mapped to the index of its first entry."""
    hashes = np.frombuffer(bytes.fromhex(signature), ">u4").tolist()
    return {row_hash: index for index, row_hash in reversed(list(enumerate(hashes)))}


@dataclass
class Fingerprint:
    """A mergeable summary of rows that tells whether they equal, or mostly equal, other rows.

    Attributes
    ----------
    rows : int
        The number of rows added.
    stop_row : int
        One more than the last row number. It exceeds `rows` if rows were skipped.
    checksum : int
        The sum of hash × (2 × row number + 1) modulo 2⁶⁴, which depends on the rows' order.
    bottom_k_hashes : dict
        The smallest 48-bit row hashes, each mapped to the number of the first row that had it.
        They are a uniform sample of the distinct rows.
    closing : list of int
        The hashes of the last `SUFFIX_ROWS` rows.
    max_hashes : int
        The maximum size of `bottom_k_hashes`.
    """

    rows: int = 0
    stop_row: int = 0
    checksum: int = 0
    bottom_k_hashes: dict[int, int] = field(default_factory=dict)
    closing: list[int] = field(default_factory=list)
    max_hashes: int = BOTTOM_K

    def add(self, block: Block) -> None:
        """Add rows that come after all those added so far."""
        if not len(block.row_numbers):
            return
        hashes = row_hashes(block)
        checksum = int((hashes * (2 * block.row_numbers.astype(np.uint64) + 1)).sum())

        short_hashes = hashes >> np.uint64(16)
        candidates = np.flatnonzero(short_hashes <= self._threshold)
        distinct, first_indices = np.unique(short_hashes[candidates], return_index=True)
        first_rows = block.row_numbers[candidates[first_indices[:BOTTOM_K]]]
        bottom_k = dict(zip(distinct[:BOTTOM_K].tolist(), first_rows.tolist(), strict=True))

        stop_row = int(block.row_numbers[-1]) + 1
        suffix = hashes[-SUFFIX_ROWS:].tolist()
        self.merge(Fingerprint(len(hashes), stop_row, checksum, bottom_k, suffix))

    def merge(self, other: "Fingerprint") -> None:
        """Add the fingerprint of rows that come after these."""
        self.rows += other.rows
        self.stop_row = max(self.stop_row, other.stop_row)
        self.checksum = (self.checksum + other.checksum) % 2**64
        # A hash that both have keeps the earlier row number.
        self.bottom_k_hashes = other.bottom_k_hashes | self.bottom_k_hashes
        self.truncate_sketch(self.max_hashes)
        self.closing = (self.closing + other.closing)[-SUFFIX_ROWS:]

    def truncate_sketch(self, max_hashes: int) -> None:
        """Keep only the `max_hashes` smallest hashes, now and as later rows are added."""
        self.max_hashes = max_hashes
        self.bottom_k_hashes = dict(sorted(self.bottom_k_hashes.items())[:max_hashes])

    def compact(self) -> None:
        """Do nothing, since a fingerprint has no buffer. The `Summary` protocol requires this."""

    def same_as(self, other: "Fingerprint") -> bool:
        """Return whether both have the same rows under the same row numbers."""
        return self.rows == other.rows and self.checksum == other.checksum

    def may_be_prefix_of(self, other: "Fingerprint") -> bool:
        """Return whether these rows may be all of `other`'s rows, or its first ones.

        A proper prefix can be tested only on the sampled hashes, and is assumed if either side
        has none.
        """
        if self.rows >= other.rows:
            return self.same_as(other)
        if not self.bottom_k_hashes or not other.bottom_k_hashes:
            return True
        ours = self._sample_comparable_with(other)
        theirs = other._sample_comparable_with(self)
        return ours == {row_hash: row for row_hash, row in theirs.items() if row < self.stop_row}

    def mostly_overlaps(self, other: "Fingerprint") -> bool:
        """Return whether the sketches suggest that most rows of one are also in the other."""
        ours = self._sample_comparable_with(other)
        theirs = other._sample_comparable_with(self)
        return mostly_overlap(ours, theirs)

    @property
    def _threshold(self) -> int:
        """The value up to which the sketch has every hash that occurred."""
        is_full = len(self.bottom_k_hashes) == self.max_hashes
        return max(self.bottom_k_hashes) if is_full else 2**48

    def _sample_comparable_with(self, other: "Fingerprint") -> dict[int, int]:
        """Return the hashes that are small enough for both sketches to have kept them."""
        threshold = min(self._threshold, other._threshold)
        sample = self.bottom_k_hashes
        return {row_hash: row for row_hash, row in sample.items() if row_hash <= threshold}


def mostly_overlap(first: Mapping[int, int], second: Mapping[int, int]) -> bool:
    """Return whether over half of the smaller sample's rows are aligned with the other sample's.

    Each sample maps row hashes to positions. A shared row is aligned if it has the same position
    in both, or is shifted by as much as the shared row before it, as after an insertion or a
    deletion. Unrelated inputs with few distinct rows share hashes too, but those are not aligned.
    """
    in_row_order = sorted(first, key=first.__getitem__)
    shifts = [second[row_hash] - first[row_hash] for row_hash in in_row_order if row_hash in second]
    aligned = 0
    previous_shift = 0
    for shift in shifts:
        if shift in (0, previous_shift):
            aligned += 1
        previous_shift = shift
    return 2 * aligned > min(len(first), len(second))


def row_hashes(block: Block) -> np.ndarray:
    """Return a 64-bit hash of each row and its weight, from before any log or tf-idf weighting."""
    from streamsvd.linalg.row_hashes import hash_rows  # It loads Numba, which `info` never needs.

    return hash_rows(block.rows if block.raw_rows is None else block.raw_rows, block.weights)
