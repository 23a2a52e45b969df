"""The titles and kept columns of the rows that a stream still holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import NO_ID, TITLES, as_text

# Labels are weeded out once there are this many more than the last weeding left.
SLACK = 1 << 17
_ABSENT = {"page_id": NO_ID, "title": ""}


class Labels:
    """As a summary, it takes the labels of every row, or else of those with the `wanted` ids."""

    def __init__(self, wanted: np.ndarray | None = None) -> None:
        self._wanted = wanted
        self._parts: list[tuple[np.ndarray, Any]] = []  # ids, and Arrow tables
        self._count = 0
        self._allowed = SLACK

    @property
    def is_crowded(self) -> bool:
        return self._count > self._allowed

    def add(self, block: Block) -> None:
        if block.labels is not None:
            self._parts.append((block.ids, block.labels))
            self._count += len(block.numbers) + 100  # A table itself weighs as much as 100 rows.
            if self._wanted is not None:
                self.keep_only(self._wanted)

    def merge(self, other: "Labels") -> None:
        self._parts += other._parts
        self._count += other._count

    def compact(self) -> None:
        """Only its stream knows which rows may go."""

    def keep_only(self, ids: np.ndarray) -> None:
        self._parts = [self._selection(ids)] if self._parts else []
        self._count = sum(len(held) for held, _ in self._parts)
        self._allowed = self._count + SLACK

    def of(self, ids: np.ndarray) -> dict[str, list[Any]]:
        """Each column's entries for these rows. A row from an input without it gets a blank."""
        if not self._parts:
            return {}
        held, table = self._selection(ids)
        places = {row: place for place, row in enumerate(held.tolist())}
        found = {}
        for name, entries in table.to_pydict().items():
            entries = [entries[places[row]] if row in places else None for row in ids.tolist()]
            found[name] = [_ABSENT.get(name, "") if it is None else it for it in entries]
        return found

    def to_json(self, ids: np.ndarray) -> dict[str, Any]:
        columns = self.of(ids := np.unique(ids))
        rows = [list(row) for row in zip(ids.tolist(), *columns.values(), strict=True)]
        return {"label_names": list(columns), "labels": rows if columns else []}

    @classmethod
    def from_json(cls, notes: Mapping[str, Any]) -> "Labels":
        labels = cls()
        if rows := notes.get("labels"):
            import pyarrow as pa

            ids, *columns = zip(*rows, strict=True)
            table = pa.table(list(map(list, columns)), notes.get("label_names", list(TITLES)))
            labels._parts = [(np.array(ids, np.int64), table)]
        return labels

    def _selection(self, ids: np.ndarray) -> tuple[np.ndarray, Any]:
        """As one table, with all but the page ids as text."""
        import pyarrow as pa

        held = np.concatenate([part for part, _ in self._parts])
        wanted = np.isin(held, ids)
        bounds = np.cumsum([len(part) for part, _ in self._parts])[:-1]
        tables = []
        for (_, table), flags in zip(self._parts, np.split(wanted, bounds), strict=True):
            table = table.filter(flags)
            columns = {
                it: table[it] if it in TITLES else as_text(table[it]) for it in table.schema.names
            }
            tables.append(pa.table(columns))
        return held[wanted], pa.concat_tables(tables, promote_options="default").combine_chunks()
