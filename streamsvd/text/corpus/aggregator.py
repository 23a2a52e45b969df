"""The second stage of a build: select the rows of each piece, and total their word counts.

A piece is a file with the word counts of one segment of the input (see `pieces`). This stage runs
in the main process and takes the pieces in order, because whether a row is kept depends on other
pieces: only the latest revision of a page counts, and `--max-articles` keeps the first rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsvd.runtime.files.archive import Arrays, open_arrays, unpack_json
from streamsvd.text.corpus.vocabulary import WordTotals
from streamsvd.text.records import NO_ID
from streamsvd.text.wiki.pages import FIRST_SKIPPED_STATUS, PageStatus
from streamsvd.text.wordtable import WordTable, ensure_length, to_word_lines

# Each page id has a record of five integers about its kept row: the revision's timestamp and id,
# the index of the piece in `PieceAggregator.selections`, the row in that piece, and its status.
_PAGE_RECORD_LENGTH = 5


@dataclass
class SelectedRows:
    """The rows of one piece that go into the corpus."""

    path: Path  # of the piece
    kept: np.ndarray  # a boolean mask over the piece's rows
    nonzeros: int  # the number of entries in the kept rows, over the piece's own vocabulary


class PieceAggregator:
    """Selects rows from the pieces in input order, and keeps the totals of those rows.

    `count_words` can be false if the vocabulary is already known. With `deduplicate`, only the
    latest revision of each page id is kept.
    """

    def __init__(self, max_articles: int | None, count_words: bool, deduplicate: bool) -> None:
        self.word_totals = WordTotals()
        self.selections: list[SelectedRows] = []
        self.articles = 0  # the number of rows selected so far
        self.last_title: str | None = None  # of the last row selected, for error messages
        self._max_articles = max_articles
        self._count_words = count_words
        self._status_counts = np.zeros(len(PageStatus), np.int64)
        # This hash table maps each page id, as a decimal string, to the index of its record.
        self._page_table = WordTable() if deduplicate else None
        self._page_records = np.zeros(0, np.int64)  # flattened

    @property
    def is_full(self) -> bool:
        """Whether `max_articles` rows have been selected."""
        return self.articles == self._max_articles

    def page_counts(self) -> dict[str, int]:
        """Return the number of pages with each status, by the status's lower-case name."""
        return {status.name.lower(): int(self._status_counts[status]) for status in PageStatus}

    def add(self, path: Path, piece: Arrays) -> None:
        """Select rows from the next piece, whose arrays were opened from `path`."""
        if self.is_full:
            return

        # Every page has a status, but only some pages have a row.
        statuses = piece["verdicts"]
        page_of_row = np.flatnonzero(statuses < FIRST_SKIPPED_STATUS)
        kept = self._keep_latest_revisions(piece, statuses[page_of_row])
        statuses[page_of_row[~kept]] = PageStatus.REPEATED_ID
        if self._max_articles is not None and self.articles + kept.sum() >= self._max_articles:
            last_row = np.flatnonzero(kept)[self._max_articles - self.articles - 1]
            kept[last_row + 1 :] = False
            statuses = statuses[: page_of_row[last_row] + 1]
        self._status_counts += np.bincount(statuses, minlength=len(PageStatus))
        if not kept.any():
            return

        lengths = piece["lengths"]
        self.articles += int(kept.sum())
        self.last_title = unpack_json(piece["titles"])[np.flatnonzero(kept)[-1]]
        self.selections.append(SelectedRows(path, kept, int(lengths[kept].sum())))
        if self._count_words:
            totals = piece["totals"]
            if not kept.all():
                _subtract_entries(totals, piece, np.repeat(~kept, lengths))
            self.word_totals.add(piece["words"], totals)

    def open_pieces(self) -> Iterator[tuple[Arrays, np.ndarray]]:
        """Yield the arrays of each piece in `selections`, with the mask of its kept rows."""
        for selection in self.selections:
            with open_arrays(selection.path) as piece:
                yield piece, selection.kept

    def _keep_latest_revisions(self, piece: Arrays, row_statuses: np.ndarray) -> np.ndarray:
        """Return a mask of the piece's rows that are the latest revision of their page so far.

        If such a row supersedes a row of an earlier piece, that one is removed from its selection.
        """
        page_ids = piece["page_ids"]
        row_count = len(page_ids)
        if self._page_table is None:
            return np.ones(row_count, bool)

        pages_before = self._page_table.size
        page_indices = self._page_table.to_ids(to_word_lines(map(str, page_ids.tolist())))
        used = _PAGE_RECORD_LENGTH * self._page_table.size
        self._page_records = ensure_length(self._page_records, used)
        records = self._page_records[:used].reshape(-1, _PAGE_RECORD_LENGTH)  # a view
        this_piece = len(self.selections)
        new_records = np.column_stack(
            [piece["revisions"], np.full(row_count, this_piece), np.arange(row_count), row_statuses]
        )

        # New pages get increasing indices, so a row is the first of its page exactly if its index
        # exceeds every earlier one. A row with no page id is always kept.
        highest_before = np.maximum.accumulate(np.append(pages_before - 1, page_indices))[:-1]
        kept = (page_indices > highest_before) | (page_ids == NO_ID)
        records[page_indices[kept]] = new_records[kept]

        superseded: dict[int, list[tuple[int, int]]] = {}  # (row, status) pairs, by earlier piece
        for row in np.flatnonzero(~kept):
            page_index = page_indices[row]
            *old_revision, old_piece, old_row, old_status = records[page_index].tolist()
            if new_records[row, :2].tolist() > old_revision:
                kept[row] = True
                records[page_index] = new_records[row]
                if old_piece == this_piece:
                    kept[old_row] = False
                else:
                    superseded.setdefault(old_piece, []).append((old_row, old_status))

        for old_piece, pairs in superseded.items():
            rows, statuses = np.array(pairs).T
            self._remove_rows(self.selections[old_piece], rows, statuses)
        return kept

    def _remove_rows(self, selection: SelectedRows, rows: np.ndarray, statuses: np.ndarray) -> None:
        """Deselect superseded rows of an earlier piece, and subtract them from every total."""
        selection.kept[rows] = False
        self.articles -= len(rows)
        np.subtract.at(self._status_counts, statuses, 1)
        self._status_counts[PageStatus.REPEATED_ID] += len(rows)
        with open_arrays(selection.path) as piece:
            lengths = piece["lengths"]
            is_removed = np.isin(np.arange(len(lengths)), rows)
            change = np.zeros_like(piece["totals"])
            _subtract_entries(change, piece, np.repeat(is_removed, lengths))
            selection.nonzeros -= int(lengths[rows].sum())
            if self._count_words:
                self.word_totals.add(piece["words"], change)


def _subtract_entries(totals: np.ndarray, piece: Arrays, mask: np.ndarray) -> None:
    """Subtract the counts of a piece's masked entries from `totals`, which is by word id."""
    np.subtract.at(totals, piece["numbers"][mask], piece["counts"][mask])
