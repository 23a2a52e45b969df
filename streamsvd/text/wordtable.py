"""A compact hash table that numbers words in order of first sight.

Ten million words take about 0.5 GB here, a third of what a Python dict needs. Lists of words
travel as "word lines": UTF-8 bytes in which a newline ends each word.
"""

from collections.abc import Iterable

import numpy as np

from streamsvd.runtime.jit import helper, in_place, inlined, prefetch

NEWLINE = ord("\n")
LOOKAHEAD = 6
HASH_START = np.uint64(0xCBF29CE484222325)
_HASH_STEP = np.uint64(0x100000001B3)
_HASH_FINISH = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)


def word_lines(words: Iterable[str]) -> np.ndarray:
    return np.frombuffer(bytearray("".join(f"{word}\n" for word in words), "utf-8"), np.uint8)


def grown(array: np.ndarray, needed: int) -> np.ndarray:
    """`array`, or a longer copy that is padded with zeros."""
    if needed <= len(array):
        return array
    longer = np.zeros(max(needed, 2 * len(array)), array.dtype)
    longer[: len(array)] = array
    return longer


class WordTable:
    def __init__(self) -> None:
        self.size = 0
        self.slots = np.zeros(1 << 10, np.uint64)  # a hash above, and a word's number + 1 below
        self.text = np.zeros(1 << 10, np.uint8)  # word lines
        self.starts = np.zeros(1 << 10, np.int64)  # of each word in `text`, and of the free space

    def reserve(self, words: int, characters: int) -> None:
        """Make room for this many more words and bytes. Compiled code relies on it."""
        self.text = grown(self.text, int(self.starts[self.size]) + characters + 1)
        self.starts = grown(self.starts, self.size + words + 2)
        if 3 * (self.size + words) > 2 * len(self.slots):
            old, self.slots = (
                self.slots,
                np.zeros(1 << (2 * (self.size + words)).bit_length(), np.uint64),
            )
            _rehash(old, self.slots)

    def numbers(self, lines: np.ndarray, add: bool = True) -> np.ndarray:
        """The number of each word. An unknown word is added, or else gets -1."""
        numbers = np.empty(np.count_nonzero(lines == NEWLINE), np.int64)
        self.reserve(len(numbers) * add, len(lines))
        codes = np.zeros(len(numbers) + 3 * LOOKAHEAD, np.uint64)
        self.size = _number_lines(
            lines, numbers, codes, add, self.slots, self.text, self.starts, self.size
        )
        return numbers

    def lines(self) -> np.ndarray:
        return self.text[: self.starts[self.size]]

    def words(self, numbers: np.ndarray) -> Iterable[bytes]:
        text = self.lines().tobytes()
        for first in range(0, len(numbers), 1 << 16):
            some = numbers[first : first + (1 << 16)]
            bounds = zip(self.starts[some].tolist(), self.starts[some + 1].tolist(), strict=True)
            yield from [text[start : stop - 1] for start, stop in bounds]


@helper
def hashed(code: np.uint64, byte: int) -> np.uint64:
    """One step of FNV-1a."""
    return (code ^ np.uint64(byte)) * _HASH_STEP


@helper
def _mark(code: np.uint64) -> np.uint64:
    return (code * _HASH_FINISH) >> _HALF


@inlined
def intern(
    code: np.uint64,
    stop: int,
    add: bool,
    slots: np.ndarray,
    text: np.ndarray,
    starts: np.ndarray,
    size: int,
) -> int:
    """The number of the word that was spelled into the free space, up to `stop`.

    An unknown word gets the number `size`, and with `add` it stays.
    """
    start, mark = starts[size], _mark(code)
    text[stop] = NEWLINE
    mask = np.uint64(len(slots) - 1)
    slot, number = mark & mask, size
    while slots[slot]:
        if slots[slot] >> _HALF == mark:
            known = int(np.int64(slots[slot] & _LOW)) - 1
            ours, theirs = np.uint64(start), np.uint64(starts[known])
            while text[ours] == text[theirs] and text[ours] != NEWLINE:
                ours, theirs = ours + np.uint64(1), theirs + np.uint64(1)
            if text[ours] == text[theirs]:
                number = known
                break
        slot = (slot + np.uint64(1)) & mask
    if add and number == size:
        slots[slot], starts[size + 1] = mark << _HALF | np.uint64(size + 1), stop + 1
    return number


@in_place
def _number_lines(
    lines: np.ndarray,
    numbers: np.ndarray,
    codes: np.ndarray,
    add: bool,
    slots: np.ndarray,
    text: np.ndarray,
    starts: np.ndarray,
    size: int,
) -> int:
    code, count = HASH_START, 0
    for byte in lines:
        codes[count] = code
        code, count = (
            HASH_START if byte == NEWLINE else hashed(code, byte),
            count + (byte == NEWLINE),
        )
    stop, count, mask = starts[size], 0, np.uint64(len(slots) - 1)
    for byte in lines:
        if byte != NEWLINE:
            text[stop], stop = byte, stop + 1
            continue
        # A look-up waits on three places in memory. Ask for each, for the words to come.
        prefetch(slots, 8 * np.int64(_mark(codes[count + 3 * LOOKAHEAD]) & mask))
        prefetch(starts, 8 * np.int64(slots[_mark(codes[count + 2 * LOOKAHEAD]) & mask] & _LOW) - 8)
        known = np.int64(slots[_mark(codes[count + LOOKAHEAD]) & mask] & _LOW)
        prefetch(text, starts[known - (known > 0)])
        number = intern(codes[count], stop, add, slots, text, starts, size)
        numbers[count] = number if add or number < size else -1
        size += add and number == size
        stop, count = starts[size], count + 1
    return size


@in_place
def _rehash(slots: np.ndarray, larger: np.ndarray) -> None:
    mask = np.uint64(len(larger) - 1)
    for entry in slots:
        if entry:
            slot = (entry >> _HALF) & mask
            while larger[slot]:
                slot = (slot + np.uint64(1)) & mask
            larger[slot] = entry
