"""Go through the pieces in dump order: choose the rows, and add up their words."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsvd.runtime.files.archive import Arrays, open_arrays, unpack_json
from streamsvd.text.corpus.vocabulary import WordTotals
from streamsvd.text.records import NO_ID
from streamsvd.text.wiki.pages import FIRST_SKIP, Verdict
from streamsvd.text.wordtable import WordTable, grown, word_lines


@dataclass
class Selection:
    """The rows of a piece that go into the corpus."""

    path: Path
    kept: np.ndarray  # one flag a row
    nonzeros: int


class Census:
    def __init__(self, max_articles: int | None, count_words: bool, by_id: bool = True) -> None:
        """`by_id` keeps only the latest revision of each page id."""
        self.totals = WordTotals()
        self.selections: list[Selection] = []
        self.articles = 0
        self.last_title: str | None = None
        self._limit = max_articles
        self._count_words = count_words
        self._verdicts = np.zeros(len(Verdict), np.int64)
        self._page_ids = WordTable() if by_id else None
        # For each page id: its revision's two numbers, and its row's selection, place and verdict.
        self._sightings = np.zeros(0, np.int64)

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
        kept = self._latest_revisions(piece, verdicts[rows])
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

    def pieces(self) -> Iterator[tuple[Arrays, np.ndarray]]:
        """Each that gives rows, with its flags for them."""
        for selection in self.selections:
            with open_arrays(selection.path) as piece:
                yield piece, selection.kept

    def _latest_revisions(self, piece: Arrays, verdicts: np.ndarray) -> np.ndarray:
        """Flags for the rows to keep. One that is later than a kept row takes that row out."""
        page_ids = piece["page_ids"]
        if self._page_ids is None:
            return np.ones(len(page_ids), bool)
        known, here = self._page_ids.size, len(self.selections)
        numbers = self._page_ids.numbers(word_lines(map(str, page_ids.tolist())))
        self._sightings = grown(self._sightings, 5 * self._page_ids.size)
        seen = self._sightings[: 5 * self._page_ids.size].reshape(-1, 5)
        places = (np.full(len(numbers), here), np.arange(len(numbers)), verdicts)
        found = np.column_stack([piece["revisions"], *places])
        # New ids are numbered in rising order, so each exceeds every number before it.
        highest_before = np.maximum.accumulate(np.append(known - 1, numbers))[:-1]
        kept = (numbers > highest_before) | (page_ids == NO_ID)
        seen[numbers[kept]] = found[kept]
        outdated: dict[int, list[tuple[int, int]]] = {}
        for row in np.flatnonzero(~kept):
            *revision, selection, place, verdict = seen[numbers[row]].tolist()
            if found[row, :2].tolist() > revision:
                kept[row], seen[numbers[row]] = True, found[row]
                if selection == here:
                    kept[place] = False
                else:
                    outdated.setdefault(selection, []).append((place, verdict))
        for selection, rows in outdated.items():
            self._take_out(self.selections[selection], *np.array(rows).T)
        return kept

    def _take_out(self, selection: Selection, rows: np.ndarray, verdicts: np.ndarray) -> None:
        selection.kept[rows] = False
        self.articles -= len(rows)
        np.subtract.at(self._verdicts, verdicts, 1)
        self._verdicts[Verdict.REPEATED_ID] += len(rows)
        with open_arrays(selection.path) as piece:
            lengths, totals = piece["lengths"], np.zeros_like(piece["totals"])
            dropped = np.repeat(np.isin(np.arange(len(lengths)), rows), lengths)
            np.subtract.at(totals, piece["numbers"][dropped], piece["counts"][dropped])
            selection.nonzeros -= int(lengths[rows].sum())
            if self._count_words:
                self.totals.add(piece["words"], totals)
