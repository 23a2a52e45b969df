"""A compact hash table that gives words consecutive integer ids, in order of first appearance.

The table uses FNV-1a hashes and open addressing with linear probing. Ten million words take about
0.5 GB, a third of what a Python dict needs. Lists of words are passed as *word lines*: a uint8
array of UTF-8 in which a newline ends each word.
"""

from collections.abc import Iterable

import numpy as np

from streamsvd.runtime.jit import compiled_helper, inlined, non_allocating, prefetch

NEWLINE = ord("\n")
PREFETCH_WORDS = 6  # the distance between the three prefetches of a look-up, in words
FNV_OFFSET_BASIS = np.uint64(0xCBF29CE484222325)  # the FNV-1a hash of an empty word
_FNV_PRIME = np.uint64(0x100000001B3)
_FIBONACCI_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ divided by the golden ratio
_HIGH_HALF_SHIFT = np.uint64(32)
_LOW_HALF_MASK = np.uint64(2**32 - 1)
_WORDS_PER_SLICE = 1 << 16  # limits the Python objects that `WordTable.words` makes at a time


def to_word_lines(words: Iterable[str]) -> np.ndarray:
    """Encode words as word lines: a uint8 array of UTF-8 with a newline after each word."""
    return np.frombuffer(bytearray("".join(f"{word}\n" for word in words), "utf-8"), np.uint8)


def ensure_length(array: np.ndarray, length: int) -> np.ndarray:
    """Return `array` if it has at least `length` entries, or else a longer, zero-padded copy.

    A copy is at least twice as long, so repeated growth takes amortised linear time.
    """
    if length <= len(array):
        return array
    longer = np.zeros(max(length, 2 * len(array)), array.dtype)
    longer[: len(array)] = array
    return longer


class WordTable:
    """A mapping from words to the ids 0, 1, 2 and so on, in arrays that compiled code can use.

    Even a look-up writes to the free space at the end of `text`, so threads need a lock to share
    a table.
    """

    def __init__(self) -> None:
        self.size = 0  # the number of words
        # A slot has a word's 32-bit hash in its high half, and its id + 1 in its low half. An
        # empty slot is 0. The number of slots is a power of two.
        self.slots = np.zeros(1 << 10, np.uint64)
        self.text = np.zeros(1 << 10, np.uint8)  # word lines in order of id, and then free space
        # The offset in `text` of each word. The free space begins at starts[size].
        self.starts = np.zeros(1 << 10, np.int64)

    def reserve(self, extra_words: int, extra_bytes: int) -> None:
        """Make room for more words and bytes. Compiled code does not check bounds or grow arrays.

        The slots are kept at most two-thirds full.
        """
        word_count = self.size + extra_words
        self.text = ensure_length(self.text, int(self.starts[self.size]) + extra_bytes + 1)
        self.starts = ensure_length(self.starts, word_count + 2)
        if 3 * word_count > 2 * len(self.slots):
            old_slots = self.slots
            self.slots = np.zeros(1 << (2 * word_count).bit_length(), np.uint64)
            _rehash(old_slots, self.slots)

    def to_ids(self, lines: np.ndarray, add: bool = True) -> np.ndarray:
        """Return the id of each word in the word lines.

        A word that is not in the table is added if `add` is true, and otherwise gets the id -1.
        """
        word_ids = np.empty(np.count_nonzero(lines == NEWLINE), np.int64)
        self.reserve(len(word_ids) if add else 0, len(lines))
        hashes = np.zeros(len(word_ids) + 3 * PREFETCH_WORDS, np.uint64)
        self.size = _look_up_lines(
            lines, word_ids, hashes, add, self.slots, self.text, self.starts, self.size
        )
        return word_ids

    def lines(self) -> np.ndarray:
        """Return a view of all the words as word lines, in order of id."""
        return self.text[: self.starts[self.size]]

    def words(self, word_ids: np.ndarray) -> Iterable[bytes]:
        """Yield the word for each id, in UTF-8."""
        text = self.lines().tobytes()
        for first in range(0, len(word_ids), _WORDS_PER_SLICE):
            ids = word_ids[first : first + _WORDS_PER_SLICE]
            bounds = zip(self.starts[ids].tolist(), self.starts[ids + 1].tolist(), strict=True)
            yield from [text[start : stop - 1] for start, stop in bounds]


@compiled_helper
def fnv1a_step(word_hash: np.uint64, byte: int) -> np.uint64:
    """Return a 64-bit FNV-1a hash, updated with one more byte."""
    return (word_hash ^ np.uint64(byte)) * _FNV_PRIME


@compiled_helper
def _short_hash(word_hash: np.uint64) -> np.uint64:
    """Reduce a 64-bit hash to the 32 bits that a slot stores, by Fibonacci hashing."""
    return (word_hash * _FIBONACCI_MULTIPLIER) >> _HIGH_HALF_SHIFT


@inlined
def intern_word(
    word_hash: np.uint64,
    stop: int,
    add: bool,
    slots: np.ndarray,
    text: np.ndarray,
    starts: np.ndarray,
    size: int,
) -> int:
    """Return the id of the word that the caller has copied to `text[starts[size]:stop]`.

    The last four arguments are the attributes of a `WordTable`. A new word gets the id `size`. If
    `add` is true, it is also inserted, and the caller must then increase the table's size.
    """
    start = starts[size]
    short_hash = _short_hash(word_hash)
    text[stop] = NEWLINE
    mask = np.uint64(len(slots) - 1)
    slot = short_hash & mask
    word_id = size
    while slots[slot]:
        if slots[slot] >> _HIGH_HALF_SHIFT == short_hash:
            # The hashes match, so compare the two words up to their newlines.
            stored_id = int(np.int64(slots[slot] & _LOW_HALF_MASK)) - 1
            i, j = np.uint64(start), np.uint64(starts[stored_id])
            while text[i] == text[j] and text[i] != NEWLINE:
                i, j = i + np.uint64(1), j + np.uint64(1)
            if text[i] == text[j]:
                word_id = stored_id
                break
        slot = (slot + np.uint64(1)) & mask
    if add and word_id == size:
        slots[slot] = short_hash << _HIGH_HALF_SHIFT | np.uint64(size + 1)
        starts[size + 1] = stop + 1
    return word_id


@non_allocating
def _look_up_lines(
    lines: np.ndarray,
    word_ids: np.ndarray,
    hashes: np.ndarray,
    add: bool,
    slots: np.ndarray,
    text: np.ndarray,
    starts: np.ndarray,
    size: int,
) -> int:
    """Write the id of each word in `lines` to `word_ids`, and return the table's new size.

    `hashes` is scratch space: an entry for each word, and padding for the prefetches.
    """
    # Hash every word first, so that the look-ups can prefetch for later words.
    word_hash = FNV_OFFSET_BASIS
    index = 0
    for byte in lines:
        hashes[index] = word_hash
        word_hash = FNV_OFFSET_BASIS if byte == NEWLINE else fnv1a_step(word_hash, byte)
        index += byte == NEWLINE

    mask = np.uint64(len(slots) - 1)
    stop = starts[size]
    index = 0
    for byte in lines:
        if byte != NEWLINE:
            text[stop] = byte
            stop += 1
            continue

        # A look-up has three dependent cache misses: the slot, the word's offset, and its text.
        # Prefetch each of them for a later word. The offsets given to `prefetch` are in bytes.
        far_slot = _short_hash(hashes[index + 3 * PREFETCH_WORDS]) & mask
        prefetch(slots, 8 * np.int64(far_slot))
        middle_slot = _short_hash(hashes[index + 2 * PREFETCH_WORDS]) & mask
        prefetch(starts, 8 * np.int64(slots[middle_slot] & _LOW_HALF_MASK) - 8)
        near_slot = _short_hash(hashes[index + PREFETCH_WORDS]) & mask
        id_plus_one = np.int64(slots[near_slot] & _LOW_HALF_MASK)  # 0 if the slot is empty
        prefetch(text, starts[id_plus_one - (id_plus_one > 0)])

        word_id = intern_word(hashes[index], stop, add, slots, text, starts, size)
        word_ids[index] = word_id if add or word_id < size else -1
        size += add and word_id == size  # This adds 1 if the word was inserted.
        stop = starts[size]
        index += 1
    return size


@non_allocating
def _rehash(old_slots: np.ndarray, new_slots: np.ndarray) -> None:
    """Insert every entry of `old_slots` into the larger, empty `new_slots`."""
    mask = np.uint64(len(new_slots) - 1)
    for entry in old_slots:
        if entry:
            slot = (entry >> _HIGH_HALF_SHIFT) & mask
            while new_slots[slot]:
                slot = (slot + np.uint64(1)) & mask
            new_slots[slot] = entry
