"""The labels (page id, title and `--keep` columns) of the rows that may end up in a coreset."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import NO_PAGE_ID, TITLE_LABELS, as_text

if TYPE_CHECKING:
    import pyarrow as pa

# Labels are pruned once there are this many more than the last pruning left.
PRUNE_AFTER_ROWS = 1 << 17
# An Arrow table's own overhead takes about as much memory as the labels of this many rows.
TABLE_OVERHEAD_ROWS = 100

# Each column's name, and its entries. Page ids are integers, and all other labels are text.
LabelColumns = dict[str, list[int | str]]


class Labels:
    """A summary that collects rows' labels, and looks them up by row id.

    Given `wanted_ids`, it keeps only those rows' labels. Otherwise it keeps all of them, and its
    owner calls `keep_only` whenever `needs_pruning` is true.
    """

    def __init__(self, wanted_ids: np.ndarray | None = None) -> None:
        self._wanted_ids = wanted_ids
        self._chunks: list[tuple[np.ndarray, pa.Table]] = []  # row ids, and those rows' labels
        self._size = 0  # in rows, including the tables' overhead
        self._max_size = PRUNE_AFTER_ROWS

    @property
    def needs_pruning(self) -> bool:
        return self._size > self._max_size

    def add(self, block: Block) -> None:
        if block.labels is not None:
            self._chunks.append((block.ids, block.labels))
            self._size += len(block.row_numbers) + TABLE_OVERHEAD_ROWS
            if self._wanted_ids is not None:
                self.keep_only(self._wanted_ids)

    def merge(self, other: "Labels") -> None:
        self._chunks += other._chunks
        self._size += other._size

    def compact(self) -> None:
        """Do nothing, since only the stream knows which rows are no longer needed."""

    def keep_only(self, ids: np.ndarray) -> None:
        """Discard the labels of all rows but those with these ids."""
        if self._chunks:
            self._chunks = [self._select(ids)]
        self._size = sum(len(chunk_ids) for chunk_ids, _ in self._chunks)
        self._max_size = self._size + PRUNE_AFTER_ROWS

    def lookup(self, ids: np.ndarray) -> LabelColumns:
        """Return each column's entries for these ids, in order. A missing label is blank."""
        if not self._chunks:
            return {}
        selected_ids, table = self._select(ids)
        index_of = {row_id: index for index, row_id in enumerate(selected_ids.tolist())}
        indices = [index_of.get(row_id) for row_id in ids.tolist()]
        columns: LabelColumns = {}
        for name, column in table.to_pydict().items():
            blank = NO_PAGE_ID if name == "page_id" else ""
            entries = [None if index is None else column[index] for index in indices]
            columns[name] = [blank if entry is None else entry for entry in entries]
        return columns

    def to_rows(self, ids: np.ndarray) -> tuple[list[str], list[list[int | str]]]:
        """Return the column names, and `[id, *labels]` for each distinct id in ascending order."""
        ids = np.unique(ids)
        columns = self.lookup(ids)
        if not columns:
            return [], []
        rows = [list(row) for row in zip(ids.tolist(), *columns.values(), strict=True)]
        return list(columns), rows

    @classmethod
    def from_rows(cls, names: Sequence[str], rows: Sequence[Sequence[int | str]]) -> "Labels":
        """Rebuild the labels from what `to_rows` returned."""
        labels = cls()
        if rows:
            import pyarrow as pa

            ids, *columns = zip(*rows, strict=True)
            table = pa.table(list(map(list, columns)), names)
            labels._chunks = [(np.array(ids, np.int64), table)]
        return labels

    def _select(self, ids: np.ndarray) -> tuple[np.ndarray, "pa.Table"]:
        """Return those of `ids` that have labels, in order of arrival, and one table of the labels.

        Kept columns are converted to text, since their types may differ between inputs.
        """
        import pyarrow as pa

        all_ids = np.concatenate([chunk_ids for chunk_ids, _ in self._chunks])
        is_wanted = np.isin(all_ids, ids)
        boundaries = np.cumsum([len(chunk_ids) for chunk_ids, _ in self._chunks])[:-1]
        tables = []
        for (_, table), mask in zip(self._chunks, np.split(is_wanted, boundaries), strict=True):
            table = table.filter(mask)
            columns = {
                name: table[name] if name in TITLE_LABELS else as_text(table[name])
                for name in table.schema.names
            }
            tables.append(pa.table(columns))
        combined = pa.concat_tables(tables, promote_options="default").combine_chunks()
        return all_ids[is_wanted], combined
