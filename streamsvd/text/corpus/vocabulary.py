"""The columns of a corpus: the most frequent words, or those of a word list."""

import heapq
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.files.reading import read_text
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, grown, word_lines

log = logging.getLogger(__name__)

# A line with one of these is a phrase, or has a count or a comment beside its word.
_FIELD_SEPARATOR = re.compile(r"[\s,;|]")


class WordTotals:
    """The exact count of every word in a dump."""

    def __init__(self) -> None:
        self._table = WordTable()
        self._totals = np.zeros(0, np.int64)

    def add(self, lines: np.ndarray, counts: np.ndarray) -> None:
        numbers = self._table.numbers(lines)
        self._totals = grown(self._totals, self._table.size)
        np.add.at(self._totals, numbers, counts)

    @property
    def distinct(self) -> int:
        return int(np.count_nonzero(self._totals))

    def leave_out(self, words: Sequence[str]) -> None:
        numbers = self._table.numbers(word_lines(words), add=False)
        self._totals[numbers[numbers >= 0]] = 0

    def keep_between(
        self, least: float, most: float, pieces: Iterable[tuple[Arrays, np.ndarray]]
    ) -> list[str]:
        """Leave out the words that fewer or more documents have, and return those that more have.

        Each piece comes with flags that say which of its rows count.
        """
        having = np.zeros(len(self._totals), np.int64)
        for piece, kept in pieces:
            words = self._table.numbers(piece["words"], add=False)[piece["numbers"]]
            starts = np.append(0, np.cumsum(piece["lengths"]))
            rows = csr_array((np.ones(len(words)), words, starts), (len(kept), len(having)))[kept]
            rows.sum_duplicates()  # Spellings that normalise alike are one word.
            np.add.at(having, rows.indices, 1)
        self._totals[(having < least) | (having > most)] = 0
        return [word.decode() for word in self._table.words(np.flatnonzero(having > most))]

    def most_frequent(self, size: int) -> list[str]:
        """By falling count, and among equal counts in order of code points."""
        totals, size = self._totals[: self._table.size], min(size, self.distinct)
        if size == 0:
            return []
        least = np.partition(totals, -size)[-size]
        above = np.flatnonzero(totals > least)
        words = list(self._table.words(above))
        order = np.array(sorted(range(len(words)), key=words.__getitem__), np.int64)
        order = order[np.argsort(-totals[above[order]], kind="stable")]
        ties = self._table.words(np.flatnonzero(totals == least))
        ranked = [words[i] for i in order.tolist()] + heapq.nsmallest(size - len(above), ties)
        return b"\n".join(ranked).decode().split("\n")


def read_stop_words(path: Path, rules: WordRules) -> list[str]:
    """The name `english` stands for scikit-learn's list, unless a file has it."""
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
    """Return the distinct words of a list with one entry on each line, in its order.

    Entries are tokenized as documents are, so "Don't" gives the words "don" and "t". The entries
    that are split or skipped are reported.
    """
    words: dict[str, None] = {}
    skipped: dict[str, list[tuple[int, str]]] = {"comments": [], "repeats": [], "not one word": []}
    split: list[tuple[int, str]] = []
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Give a list with one word on each line.")
    for number, line in enumerate(text.split("\n"), 1):
        # Spreadsheets add quotes and empty cells, and joined files hold byte-order marks.
        if not (entry := re.sub(r'^[\s\ufeff"]+|[\s",;]+$', "", line)):
            continue
        tokens = rules.split(entry)
        if entry.startswith("#"):
            skipped["comments"].append((number, entry))
        elif not tokens or _FIELD_SEPARATOR.search(entry):
            skipped["not one word"].append((number, entry))
        elif len(tokens) == 1 and tokens[0] in words:
            skipped["repeats"].append((number, entry))
        else:
            words.update(dict.fromkeys(tokens))
            if tokens != [rules.normalised(entry)]:
                split.append((number, entry))
    report = "; ".join(
        f"{len(lines):,} {reason} ({_first(lines)})" for reason, lines in skipped.items() if lines
    )
    if not words:
        raise InputError(
            f"{path} has no usable word{f': skipped {report}' if report else ''}. "
            "Give a list with one word, and nothing else, on each line."
        )
    log.info("%s: %s words; skipped %s.", path, f"{len(words):,}", report or "nothing")
    if split:
        log.info(
            "%s: split %s of the entries as the text is split (%s gives %s). Each part applies "
            "wherever it occurs.",
            path,
            f"{len(split):,}",
            _first(split),
            ", ".join(map(repr, rules.split(split[0][1])[:5])),
        )
    return list(words)


def _first(lines: Sequence[tuple[int, str]]) -> str:
    return f"first at line {lines[0][0]:,}: {lines[0][1][:30]!r}"


def as_tokens(names: Sequence[str], rules: WordRules) -> list[str]:
    """Return another program's column names as tokens, such as "nasa" for "NASA".

    A name that is not one token, or whose token is another column's, stays as it is. No text
    matches such a column, so it is warned of.
    """
    spelled, taken, unmatched = list(names), set(names), []
    for place, name in enumerate(names):
        if re.fullmatch("[a-z]+", name) or (tokens := rules.split(name)) == [name]:
            continue
        if tokens == [word := rules.normalised(name)] and word not in taken:
            spelled[place] = word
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
    return spelled
