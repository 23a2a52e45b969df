"""Go through the pieces in dump order: choose the rows, and add up their words."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsvd.corpus.vocabulary import WordTotals
from streamsvd.files.archive import Arrays, unpack_json
from streamsvd.text.wordtable import WordTable, word_lines
from streamsvd.wiki.pages import FIRST_SKIP, NO_ID, Verdict


@dataclass(frozen=True)
class Selection:
    """The rows of a piece that go into the corpus."""

    path: Path
    kept: np.ndarray  # one flag a row
    nonzeros: int


class Census:
    def __init__(self, max_articles: int | None, count_words: bool) -> None:
        self.totals = WordTotals()
        self.selections: list[Selection] = []
        self.articles = 0
        self.last_title: str | None = None
        self._limit = max_articles
        self._count_words = count_words
        self._verdicts = np.zeros(len(Verdict), np.int64)
        self._page_ids = WordTable()

    @property
    def full(self) -> bool:
        return self.articles == self._limit

    def pages(self) -> dict[str, int]:
        """How many pages met each verdict."""
        return {verdict.name.lower(): int(self._verdicts[verdict]) for verdict in Verdict}

    def add(self, path: Path, piece: Arrays) -> None:
        if self.full:
            return
        verdicts = piece["verdicts"]
        rows = np.flatnonzero(verdicts < FIRST_SKIP)
        kept = self._first_sightings(piece["page_ids"])
        verdicts[rows[~kept]] = Verdict.REPEATED_ID
        if self._limit is not None and self.articles + kept.sum() >= self._limit:
            last = np.flatnonzero(kept)[self._limit - self.articles - 1]
            kept[last + 1 :], verdicts = False, verdicts[: rows[last] + 1]
        self._verdicts += np.bincount(verdicts, minlength=len(Verdict))
        if not kept.any():
            return
        lengths = piece["lengths"]
        self.articles += int(kept.sum())
        self.last_title = unpack_json(piece["titles"])[np.flatnonzero(kept)[-1]]
        self.selections.append(Selection(path, kept, int(lengths[kept].sum())))
        if self._count_words:
            totals = piece["totals"]
            if not kept.all():
                dropped = np.repeat(~kept, lengths)
                np.subtract.at(totals, piece["numbers"][dropped], piece["counts"][dropped])
            self.totals.add(piece["words"], totals)

    def _first_sightings(self, page_ids: np.ndarray) -> np.ndarray:
        known = self._page_ids.size
        numbers = self._page_ids.numbers(word_lines(map(str, page_ids.tolist())))
        # New ids are numbered in rising order, so each exceeds every number before it.
        highest_before = np.maximum.accumulate(np.append(known - 1, numbers))[:-1]
        return (numbers > highest_before) | (page_ids == NO_ID)
