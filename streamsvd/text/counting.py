"""Tokenize plain texts and count their words, in compiled code that makes no Python objects.

This is the fast version of `words.WordRules.split`. To save time, the kernels only convert ASCII
to lower case, and count each resulting *spelling* under its own id. The full Unicode normalisation
is applied afterwards, once for each distinct spelling. Several ids can therefore be the same word.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamsvd.runtime.jit import compiled_helper, inlined, non_allocating
from streamsvd.text.words import ANY_SCRIPT, HAN, IGNORED, JOINING, LATIN, WordRules
from streamsvd.text.wordtable import (
    FNV_OFFSET_BASIS,
    WordTable,
    ensure_length,
    fnv1a_step,
    intern_word,
)

UNCLASSIFIED = 0  # the class of a character that has not been seen yet
FIRST_NON_ASCII = 0x80
MAX_CODE_POINT = 0x10FFFF


class PackedTexts(NamedTuple):
    """Several texts in UTF-8, concatenated into one array."""

    content: np.ndarray  # uint8
    ends: np.ndarray  # the offset in `content` at which each text ends

    @classmethod
    def from_list(cls, texts: list[bytes]) -> "PackedTexts":
        content = np.frombuffer(bytearray().join(texts), np.uint8)
        return cls(content, np.cumsum([len(text) for text in texts], dtype=np.int64))


class WordCounts(NamedTuple):
    """The word counts of several texts, laid out like a CSR matrix with a row for each text."""

    lengths: np.ndarray  # the number of entries in each row
    word_ids: np.ndarray  # the id of each entry's spelling, in order of appearance within a row
    counts: np.ndarray  # how often each entry's spelling occurs in its text


class WordCounter:
    """Counts the words of texts, over a vocabulary that grows with each new spelling."""

    def __init__(self, rules: WordRules) -> None:
        self._rules = rules
        self._table = WordTable()
        self._ascii_letters, self._classes = _character_tables(rules)
        self._text_counts = np.zeros(0, np.int32)  # by id, for one text; all zero between texts

    def count(self, texts: PackedTexts) -> WordCounts:
        """Return the word counts of the texts. An id has the same meaning in every call."""
        content, ends = texts
        table = self._table
        # Each word takes at least two bytes with its separator, except the last of a text.
        word_ids = np.empty(len(content) // 2 + len(ends) + 1, np.int32)
        self._classify_new_characters(content, scratch=word_ids)
        counts = np.empty_like(word_ids)
        lengths = np.empty(len(ends), np.int64)

        # The kernel returns early at a text that might overflow the table, which is then grown.
        texts_done = entry_count = 0
        while texts_done < len(ends):
            start = ends[texts_done - 1] if texts_done else 0
            text_bytes = int(ends[texts_done] - start)
            table.reserve(text_bytes // 2 + 1, 2 * text_bytes + 2)
            self._text_counts = ensure_length(self._text_counts, len(table.starts))
            texts_done, entry_count, table.size = _count_texts(
                content,
                ends,
                self._ascii_letters,
                self._classes,
                self._text_counts,
                table.slots,
                table.text,
                table.starts,
                lengths,
                word_ids,
                counts,
                texts_done,
                entry_count,
                table.size,
            )
        return WordCounts(lengths, word_ids[:entry_count].copy(), counts[:entry_count].copy())

    def vocabulary(self) -> np.ndarray:
        """Return the normalised word for each id, as UTF-8 bytes with a newline after each word.

        A word appears more than once if several spellings normalise to it.
        """
        lines = self._table.lines().copy()
        needs_normalising = (lines >= FIRST_NON_ASCII) | (lines == ord("I"))  # for each byte
        if not needs_normalising.any():
            return lines

        words = lines.tobytes().split(b"\n")
        starts = self._table.starts[: self._table.size]
        id_of_byte = np.searchsorted(starts, np.flatnonzero(needs_normalising), "right") - 1
        word_ids = np.unique(id_of_byte).tolist()
        spellings = b"\n".join([words[word_id] for word_id in word_ids]).decode()
        normalised = self._rules.normalise(spellings).encode().split(b"\n")
        for word_id, word in zip(word_ids, normalised, strict=True):
            words[word_id] = word
        return np.frombuffer(bytearray(b"\n").join(words), np.uint8)

    def _classify_new_characters(self, content: np.ndarray, scratch: np.ndarray) -> None:
        """Fill in the class of each character in `content` that has not been seen before."""
        count = _find_unclassified(content, self._classes, scratch)
        for code_point in np.unique(scratch[:count]).tolist():
            self._classes[code_point] = self._rules.character_class(chr(code_point))


@cache
def _character_tables(rules: WordRules) -> tuple[np.ndarray, np.ndarray]:
    """Return the look-up tables for the kernels: ASCII letters by byte, and classes by code point.

    The first has the lower case of each ASCII letter, and 0 for any other byte. The second starts
    with ASCII only, because classifying all of Unicode is slow. Counters fill in the rest lazily.
    """
    ascii_letters = np.zeros(256, np.uint8)
    classes = np.zeros(MAX_CODE_POINT + 1, np.uint8)
    for byte in range(FIRST_NON_ASCII):
        character = chr(byte)
        classes[byte] = rules.character_class(character)
        if character.isalpha():
            ascii_letters[byte] = ord(character.lower())
    if rules.has_dotless_i:  # Its lower case is not ASCII, so it is left for `normalise`.
        ascii_letters[ord("I")] = ord("I")
    return ascii_letters, classes


@compiled_helper
def _decode_utf8(text: np.ndarray, i: int) -> tuple[int, int]:
    """Return the code point of the character at offset `i`, and its length in bytes.

    A character that is cut off or out of range gives code point 0, which is a separator.
    """
    code_point = int(text[i])
    if code_point < FIRST_NON_ASCII:
        return code_point, 1
    length = 2 + (code_point >= 0xE0) + (code_point >= 0xF0)  # The first byte gives the length.
    if i + length > len(text):
        return 0, 1
    code_point &= 0x7F >> length
    for offset in range(1, length):
        code_point = code_point << 6 | (text[i + offset] & 0x3F)
    return (code_point if code_point <= MAX_CODE_POINT else 0), length


@non_allocating
def _find_unclassified(text: np.ndarray, classes: np.ndarray, code_points: np.ndarray) -> int:
    """Write the text's unclassified code points, with repeats, and return how many there are."""
    count = i = 0
    while i < len(text):
        if text[np.uint64(i)] < FIRST_NON_ASCII:
            i += 1
            continue
        # Branch-free: always write the code point, but advance only if it is unclassified.
        code_points[count], length = _decode_utf8(text, i)
        count += classes[code_points[count]] == UNCLASSIFIED
        i += length
    return count


@non_allocating
def _count_texts(
    content: np.ndarray,
    ends: np.ndarray,
    ascii_letters: np.ndarray,
    classes: np.ndarray,
    text_counts: np.ndarray,
    slots: np.ndarray,
    spellings: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    word_ids: np.ndarray,
    counts: np.ndarray,
    texts_done: int,
    entry_count: int,
    table_size: int,
) -> tuple[int, int, int]:
    """Count the texts from index `texts_done` on, until the word table might run out of room.

    `slots`, `spellings` and `starts` are the arrays of a `WordTable`. The results are appended to
    `lengths`, `word_ids` and `counts`, the arrays of a `WordCounts`. Return the new values of the
    last three arguments. Indices are cast to unsigned to skip Numba's check for negative ones.
    """
    while texts_done < len(ends):
        i = ends[texts_done - 1] if texts_done else 0
        end = ends[texts_done]
        first_entry = entry_count
        # Stop unless the table has the room that `WordCounter.count` would reserve for this text.
        max_table_size = table_size + (end - i) // 2 + 1
        if (
            3 * max_table_size > 2 * len(slots)
            or max_table_size + 2 > len(starts)
            or starts[table_size] + 2 * (end - i) + 2 > len(spellings)
        ):
            break

        while i < end:
            i, stop, word_hash = _copy_next_word(
                content, i, end, ascii_letters, classes, spellings, starts[table_size]
            )
            if stop > starts[table_size]:
                word_id = np.uint64(
                    intern_word(word_hash, stop, True, slots, spellings, starts, table_size)
                )
                # Branch-free: the table grows if the word is new to it, and the row gains an
                # entry if the word is new to this text.
                table_size += word_id == np.uint64(table_size)
                word_ids[np.uint64(entry_count)] = word_id
                entry_count += text_counts[word_id] == 0
                text_counts[word_id] += 1

        for entry in range(first_entry, entry_count):
            counts[entry] = text_counts[word_ids[entry]]
            text_counts[word_ids[entry]] = 0
        lengths[texts_done] = entry_count - first_entry
        texts_done += 1
    return texts_done, entry_count, table_size


@inlined
def _copy_next_word(
    text: np.ndarray,
    i: int,
    end: int,
    ascii_letters: np.ndarray,
    classes: np.ndarray,
    spellings: np.ndarray,
    start: int,
) -> tuple[int, int, np.uint64]:
    """Copy the first word of `text[i:end]` to `spellings[start:]`, with ASCII in lower case.

    Return the offset in `text` at which to resume, the offset in `spellings` at which the word
    ends, and the word's hash. The second of these equals `start` if there is no word.
    """
    stop = start
    word_hash = FNV_OFFSET_BASIS
    script = ANY_SCRIPT
    while i < end:
        # The fast paths: an ASCII letter in a Latin word, and an ASCII separator.
        byte = text[np.uint64(i)]
        letter = ascii_letters[byte]
        if letter and script <= LATIN:
            spellings[np.uint64(stop)] = letter
            word_hash = fnv1a_step(word_hash, letter)
            i += 1
            stop += 1
            script = LATIN
            continue
        if byte < FIRST_NON_ASCII and classes[byte] < HAN:
            i += 1
            if stop > start:
                break
            continue

        code_point, length = _decode_utf8(text, i)
        char_class = int(classes[code_point])
        if char_class == JOINING and stop > start and i + length < end:
            next_class = classes[_decode_utf8(text, i + length)[0]]
            if next_class == script or next_class == ANY_SCRIPT:  # noqa: SIM109
                char_class = ANY_SCRIPT

        # A word ends at a character that is not a letter, or at a letter of another script.
        if stop > start and char_class != IGNORED:
            if char_class < ANY_SCRIPT:
                break
            if char_class != ANY_SCRIPT and char_class != script and script != ANY_SCRIPT:
                break

        if char_class >= ANY_SCRIPT or char_class == HAN:
            for offset in range(i, i + length):
                spellings[stop] = text[offset]
                word_hash = fnv1a_step(word_hash, text[offset])
                stop += 1
            script = script if char_class == ANY_SCRIPT else char_class
        i += length
        if char_class == HAN:
            break
    return i, stop, word_hash
