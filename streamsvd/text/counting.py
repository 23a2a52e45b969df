"""Count the words of plain texts, without making a Python object for each."""

import numpy as np

from streamsvd.jit import compiled, inlined
from streamsvd.text.words import HAN, LETTER, SEPARATOR, character_class, normalised
from streamsvd.text.wordtable import HASH_START, WordTable, grown, hashed, intern

UNCLASSIFIED = 0
ASCII = 0x80
_ASCII_LETTERS = np.array([ord(chr(b).lower()) * chr(b).isalpha() for b in range(ASCII)], np.uint8)

# Classifying all of Unicode would cost each process half a second, so it is filled in on demand.
_classes = np.zeros(0x110000, np.uint8)


class WordCounter:
    """Counts texts one by one, over a vocabulary that grows as they come."""

    def __init__(self) -> None:
        self._table = WordTable()
        self._tally = np.zeros(0, np.int32)

    def count(self, text: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the words in a UTF-8 text, and how often each occurs."""
        table, most_words = self._table, len(text) // 2 + 1
        table.reserve(most_words, len(text) + most_words)
        self._tally = grown(self._tally, table.size + most_words)
        for point in _unclassified(text, _classes).tolist():
            _classes[point] = character_class(chr(point))
        numbers, counts, table.size = _count(
            text, _classes, self._tally, table.slots, table.text, table.starts, table.size
        )
        return numbers, counts

    def vocabulary(self) -> np.ndarray:
        """Word lines, by number. Spellings that normalise alike give the same word twice."""
        words = normalised(self._table.lines().tobytes().decode())
        return np.frombuffer(bytearray(words, "utf-8"), np.uint8)


@compiled
def _decode(text: np.ndarray, i: int) -> tuple[int, int]:
    """The code point of the multi-byte character at `i`, and its length."""
    length = min(2 if text[i] < 0xE0 else 3 if text[i] < 0xF0 else 4, len(text) - i)
    point = text[i] & (0x7F >> length)
    for place in range(1, length):
        point = point << 6 | (text[i + place] & 0x3F)
    return min(point, 0x10FFFF), length


@compiled
def _unclassified(text: np.ndarray, classes: np.ndarray) -> np.ndarray:
    points, count, i = np.empty(len(text), np.int32), 0, 0
    while i < len(text):
        if text[np.uint64(i)] < ASCII:
            i += 1
            continue
        points[count], length = _decode(text, i)
        count += classes[points[count]] == UNCLASSIFIED
        i += length
    return points[:count]


@compiled
def _count(
    text: np.ndarray,
    classes: np.ndarray,
    tally: np.ndarray,
    slots: np.ndarray,
    spellings: np.ndarray,
    starts: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Only ASCII is lowered here. The rest is normalised once a word, in `vocabulary`."""
    found, distinct, i = np.empty(len(text) // 2 + 2, np.int32), 0, 0
    while i < len(text):
        i, stop, code = _spell_word(text, i, classes, spellings, starts[size])
        if stop > starts[size]:
            number = intern(code, stop, True, slots, spellings, starts, size)
            size += number == size
            found[distinct] = number
            distinct += tally[number] == 0
            tally[number] += 1
    counts = np.empty(distinct, np.int32)
    for place in range(distinct):
        counts[place], tally[found[place]] = tally[found[place]], 0
    return found[:distinct].copy(), counts, size


@inlined
def _spell_word(
    text: np.ndarray, i: int, classes: np.ndarray, spellings: np.ndarray, start: int
) -> tuple[int, int, np.uint64]:
    """Copy the next word to spellings[start:]. Returns the place in each, and the word's hash."""
    stop, code = start, HASH_START
    while i < len(text):
        byte = text[np.uint64(i)]
        if byte < ASCII:
            i, letter = i + 1, _ASCII_LETTERS[byte]
            if letter:
                spellings[np.uint64(stop)], code, stop = letter, hashed(code, letter), stop + 1
            elif stop > start:
                break
            continue
        point, length = _decode(text, i)
        kind = classes[point]
        if stop > start and kind != LETTER:
            break
        if kind != SEPARATOR:
            for place in range(i, i + length):
                spellings[stop], code, stop = text[place], hashed(code, text[place]), stop + 1
        i += length
        if kind == HAN:
            break
    return i, stop, code
