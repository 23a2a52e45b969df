"""Count the words of plain texts, without making a Python object for each."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamsvd.runtime.jit import helper, in_place, inlined
from streamsvd.text.words import COMMON, HAN, IGNORED, JOINING, LATIN, WordRules
from streamsvd.text.wordtable import HASH_START, WordTable, grown, hashed, intern

UNCLASSIFIED = 0
ASCII = 0x80


class Texts(NamedTuple):
    """Several texts in UTF-8, end to end."""

    content: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, texts: list[bytes]) -> "Texts":
        content = np.frombuffer(bytearray().join(texts), np.uint8)
        return cls(content, np.cumsum([len(text) for text in texts], dtype=np.int64))


class Counts(NamedTuple):
    """For each text in turn, the numbers of its distinct words and how often each occurs."""

    lengths: np.ndarray
    numbers: np.ndarray
    counts: np.ndarray


class WordCounter:
    """Counts texts over a vocabulary that grows as they come."""

    def __init__(self, rules: WordRules) -> None:
        self._rules, self._table = rules, WordTable()
        self._letters, self._classes = _character_tables(rules)
        self._tally = np.zeros(0, np.int32)

    def count(self, texts: Texts) -> Counts:
        (content, ends), table = texts, self._table
        found = np.empty(len(content) // 2 + len(ends) + 1, np.int32)
        for point in np.unique(found[: _unclassified(content, self._classes, found)]).tolist():
            self._classes[point] = self._rules.class_of(chr(point))
        counts, lengths = np.empty_like(found), np.empty(len(ends), np.int64)
        done = written = 0
        while done < len(ends):  # The kernel stops at a text that the table has no room for.
            size = int(ends[done] - (ends[done - 1] if done else 0))
            table.reserve(size // 2 + 1, 2 * size + 2)
            self._tally = grown(self._tally, len(table.starts))
            tables = (
                self._letters,
                self._classes,
                self._tally,
                table.slots,
                table.text,
                table.starts,
            )
            done, written, table.size = _count(
                content, ends, *tables, lengths, found, counts, done, written, table.size
            )
        return Counts(lengths, found[:written].copy(), counts[:written].copy())

    def vocabulary(self) -> np.ndarray:
        """Word lines, by number. Spellings that normalise alike give the same word twice."""
        lines = self._table.lines().copy()
        odd = (lines >= ASCII) | (lines == ord("I"))
        if not odd.any():
            return lines
        words, starts = lines.tobytes().split(b"\n"), self._table.starts[: self._table.size]
        places = np.unique(np.searchsorted(starts, np.flatnonzero(odd), "right") - 1).tolist()
        normal = self._rules.normalised(b"\n".join([words[place] for place in places]).decode())
        for place, word in zip(places, normal.encode().split(b"\n"), strict=True):
            words[place] = word
        return np.frombuffer(bytearray(b"\n").join(words), np.uint8)


@cache
def _character_tables(rules: WordRules) -> tuple[np.ndarray, np.ndarray]:
    """ASCII letters in lower case, and classes. All of Unicode would take long, so it waits."""
    letters, classes = np.zeros(256, np.uint8), np.zeros(0x110000, np.uint8)
    letters[:ASCII] = [ord(chr(byte).lower()) * chr(byte).isalpha() for byte in range(ASCII)]
    letters[ord("I")] = ord("I" if rules.has_dotless_i else "i")
    classes[:ASCII] = [rules.class_of(chr(byte)) for byte in range(ASCII)]
    return letters, classes


@helper
def _decode(text: np.ndarray, i: int) -> tuple[int, int]:
    """The code point of the character at `i`, and its length."""
    point = int(text[i])
    if point < ASCII:
        return point, 1
    length = 2 + (point >= 0xE0) + (point >= 0xF0)
    if i + length > len(text):
        return 0, 1
    point &= 0x7F >> length
    for place in range(1, length):
        point = point << 6 | (text[i + place] & 0x3F)
    return point if point <= 0x10FFFF else 0, length


@in_place
def _unclassified(text: np.ndarray, classes: np.ndarray, points: np.ndarray) -> int:
    count = i = 0
    while i < len(text):
        if text[np.uint64(i)] < ASCII:
            i += 1
            continue
        points[count], length = _decode(text, i)
        count += classes[points[count]] == UNCLASSIFIED
        i += length
    return count


@in_place
def _count(
    text: np.ndarray,
    ends: np.ndarray,
    letters: np.ndarray,
    classes: np.ndarray,
    tally: np.ndarray,
    slots: np.ndarray,
    spellings: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    found: np.ndarray,
    counts: np.ndarray,
    done: int,
    written: int,
    size: int,
) -> tuple[int, int, int]:
    """Only ASCII is lowered here. The rest is normalised once a word, in `vocabulary`."""
    while done < len(ends):
        i, end, first = ends[done - 1] if done else 0, ends[done], written
        most = size + (end - i) // 2 + 1
        if (
            3 * most > 2 * len(slots)
            or most + 2 > len(starts)
            or starts[size] + 2 * (end - i) + 2 > len(spellings)
        ):
            break
        while i < end:
            i, stop, code = _spell_word(text, i, end, letters, classes, spellings, starts[size])
            if stop > starts[size]:
                number = np.uint64(intern(code, stop, True, slots, spellings, starts, size))
                size += number == np.uint64(size)
                found[np.uint64(written)] = number
                written += tally[number] == 0
                tally[number] += 1
        for place in range(first, written):
            counts[place], tally[found[place]] = tally[found[place]], 0
        lengths[done], done = written - first, done + 1
    return done, written, size


@inlined
def _spell_word(
    text: np.ndarray,
    i: int,
    end: int,
    letters: np.ndarray,
    classes: np.ndarray,
    spellings: np.ndarray,
    start: int,
) -> tuple[int, int, np.uint64]:
    """Copy the next word to spellings[start:]. Returns the place in each, and the word's hash."""
    stop, code, script = start, HASH_START, COMMON
    while i < end:
        byte = text[np.uint64(i)]
        letter = letters[byte]
        if letter and script <= LATIN:
            spellings[np.uint64(stop)], code = letter, hashed(code, letter)
            i, stop, script = i + 1, stop + 1, LATIN
            continue
        if byte < ASCII and classes[byte] < HAN:
            i += 1
            if stop > start:
                break
            continue
        point, length = _decode(text, i)
        kind = int(classes[point])
        if kind == JOINING and stop > start and i + length < end:
            following = classes[_decode(text, i + length)[0]]
            if following == script or following == COMMON:  # noqa: SIM109
                kind = COMMON
        if (
            stop > start
            and kind != IGNORED
            and (kind < COMMON or COMMON != kind != script != COMMON)
        ):
            break
        if kind >= COMMON or kind == HAN:
            for place in range(i, i + length):
                spellings[stop], code, stop = text[place], hashed(code, text[place]), stop + 1
            script = script if kind == COMMON else kind
        i += length
        if kind == HAN:
            break
    return i, stop, code
