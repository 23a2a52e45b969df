"""Choose the vocabulary of a corpus: the most frequent words of its text, or those of a word list.

The limits on document frequency and the stop words work as in scikit-learn's `CountVectorizer`.
"""

import heapq
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.files.reading import read_text
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, ensure_length, to_word_lines

log = logging.getLogger(__name__)

# A line of a word list with one of these is a phrase, or has a count or a comment after its word.
_FIELD_SEPARATOR = re.compile(r"[\s,;|]")
# Spreadsheets add quotes and empty cells to a line, and concatenated files add byte-order marks.
_ENTRY_PADDING = re.compile(r'^[\s\ufeff"]+|[\s",;]+$')


class WordTotals:
    """The exact number of occurrences of every word in the input.

    A word is excluded from the vocabulary by setting its total to zero.
    """

    def __init__(self) -> None:
        self._table = WordTable()
        self._totals = np.zeros(0, np.int64)  # by word id, and then padded with zeros

    def add(self, lines: np.ndarray, counts: np.ndarray) -> None:
        """Add a count, which may be negative, for each word in the word lines (see `wordtable`)."""
        word_ids = self._table.to_ids(lines)
        self._totals = ensure_length(self._totals, self._table.size)
        np.add.at(self._totals, word_ids, counts)

    @property
    def distinct(self) -> int:
        """The number of words whose total is not zero."""
        return int(np.count_nonzero(self._totals))

    def exclude(self, words: Sequence[str]) -> None:
        word_ids = self._table.to_ids(to_word_lines(words), add=False)
        self._totals[word_ids[word_ids >= 0]] = 0

    def limit_document_frequency(
        self, min_count: float, max_count: float, pieces: Iterable[tuple[Arrays, np.ndarray]]
    ) -> list[str]:
        """Exclude each word that is in fewer than `min_count` or more than `max_count` documents.

        `pieces` gives the arrays of each piece, with a mask of the rows that count. Return the
        words that are above `max_count`.
        """
        frequencies = np.zeros(len(self._totals), np.int64)
        for piece, kept in pieces:
            global_ids = self._table.to_ids(piece["words"], add=False)
            indices = global_ids[piece["numbers"]]
            indptr = np.append(0, np.cumsum(piece["lengths"]))
            shape = (len(kept), len(frequencies))
            rows = csr_array((np.ones(len(indices)), indices, indptr), shape)[kept]
            rows.sum_duplicates()  # Spellings that normalise alike are one word.
            np.add.at(frequencies, rows.indices, 1)
        is_too_common = frequencies > max_count
        self._totals[(frequencies < min_count) | is_too_common] = 0
        return [word.decode() for word in self._table.words(np.flatnonzero(is_too_common))]

    def most_frequent(self, size: int) -> list[str]:
        """Return up to `size` words by decreasing total, with ties in order of code points."""
        totals = self._totals[: self._table.size]
        size = min(size, self.distinct)
        if size == 0:
            return []

        # Every word above the cutoff is chosen. Sort those by spelling, and then stably by total.
        cutoff = np.partition(totals, -size)[-size]
        above = np.flatnonzero(totals > cutoff)
        words = list(self._table.words(above))
        order = np.array(sorted(range(len(words)), key=words.__getitem__), np.int64)
        order = order[np.argsort(-totals[above[order]], kind="stable")]
        ranked = [words[index] for index in order.tolist()]

        # Very many words may tie at the cutoff, so the first of them are found without a full sort.
        ties = self._table.words(np.flatnonzero(totals == cutoff))
        ranked += heapq.nsmallest(size - len(above), ties)
        return b"\n".join(ranked).decode().split("\n")


class _ListEntry(NamedTuple):
    """One line of a word list."""

    line: int
    text: str


def read_stop_words(path: Path, rules: WordRules) -> list[str]:
    """Return the words of a file, or scikit-learn's list if `path` is "english" and is no file."""
    if str(path) != "english" or path.exists():
        return read_dictionary(path, rules)
    try:
        from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS
    except ImportError as error:
        raise InputError(
            "The English stop words are scikit-learn's. Install it, or give a file of words."
        ) from error
    return sorted(ENGLISH_STOP_WORDS)


def read_dictionary(path: Path, rules: WordRules) -> list[str]:
    """Return the distinct words of a file that has one entry on each line, in the file's order.

    Entries are tokenized as documents are, so "Don't" gives the words "don" and "t". The entries
    that are split or skipped are logged.
    """
    content = read_text(path)
    if "\0" in content:
        raise InputError(f"{path} is not a text file. Give a list with one word on each line.")

    words: dict[str, None] = {}  # used as an ordered set
    skipped: dict[str, list[_ListEntry]] = {"comments": [], "repeats": [], "not one word": []}
    split: list[_ListEntry] = []
    for line, raw_text in enumerate(content.split("\n"), 1):
        text = _ENTRY_PADDING.sub("", raw_text)
        if not text:
            continue
        tokens = rules.split(text)
        if text.startswith("#"):
            skipped["comments"].append(_ListEntry(line, text))
        elif not tokens or _FIELD_SEPARATOR.search(text):
            skipped["not one word"].append(_ListEntry(line, text))
        elif len(tokens) == 1 and tokens[0] in words:
            skipped["repeats"].append(_ListEntry(line, text))
        else:
            words.update(dict.fromkeys(tokens))
            if tokens != [rules.normalise(text)]:
                split.append(_ListEntry(line, text))

    skip_report = "; ".join(
        f"{len(entries):,} {reason} ({_describe_first(entries)})"
        for reason, entries in skipped.items()
        if entries
    )
    if not words:
        detail = f": skipped {skip_report}" if skip_report else ""
        raise InputError(
            f"{path} has no usable word{detail}. "
            "Give a list with one word, and nothing else, on each line."
        )
    log.info("%s: %s words; skipped %s.", path, f"{len(words):,}", skip_report or "nothing")
    if split:
        example_tokens = rules.split(split[0].text)[:5]
        log.info(
            "%s: split %s of the entries as the text is split (%s gives %s). Each part applies "
            "wherever it occurs.",
            path,
            f"{len(split):,}",
            _describe_first(split),
            ", ".join(map(repr, example_tokens)),
        )
    return list(words)


def _describe_first(entries: Sequence[_ListEntry]) -> str:
    first = entries[0]
    return f"first at line {first.line:,}: {first.text[:30]!r}"


def normalise_column_names(names: Sequence[str], rules: WordRules) -> list[str]:
    """Return another program's column names as normalised words, such as "nasa" for "NASA".

    A name is left unchanged if it is not one word, or if its word belongs to another column. No
    text can match such a column, so a warning is logged.
    """
    words = list(names)
    taken = set(names)
    unmatched = []
    for column, name in enumerate(names):
        if re.fullmatch("[a-z]+", name):  # This common case needs no tokenizing.
            continue
        tokens = rules.split(name)
        if tokens == [name]:
            continue
        word = rules.normalise(name)
        if tokens == [word] and word not in taken:
            words[column] = word
            taken.add(word)
        else:
            unmatched.append(name)

    if unmatched:
        log.warning(
            "Warning: %s of the model's words, such as %r, stay zero, because streamsvd splits "
            "text in another way. Count the text with the program that made the model's matrix, "
            "and give those counts with --vocabulary.",
            f"{len(unmatched):,}",
            unmatched[0],
        )
    return words
