"""What the dense and the sparse stream share: keyed draws, late pruning, merging and saving.

A stream is a mergeable summary of all its rows, and a pool of the rows whose draw is still below
their score. Scores only fall as the summary grows, and draws depend only on (seed, row id). So the
pruned pool depends on the set of rows alone: not on block sizes, order, workers or merges.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamsvd.coresets.algorithm_1 import OutOfRange
from streamsvd.coresets.ids import IdRuns, checked_ids, repeated_id
from streamsvd.errors import LARGEST_VALUE, InputError, whole_number
from streamsvd.files.archive import Arrays, Format
from streamsvd.hashing import seed_key

STATE_FORMAT = Format("state", 1)

# Smaller updates wait for company, since each block costs a small factorisation.
SMALLEST_BLOCK = 256


class Batch(NamedTuple):
    ids: np.ndarray
    rows: Any  # an array or a CSR matrix

    def take(self, positions: Any) -> "Batch":
        return Batch(self.ids[positions], self.rows[positions])


class KeyedStream(ABC):
    """A one-pass, mergeable sample of rows."""

    kind: ClassVar[str]
    _block_rows: int
    _expected_pool: int
    _summary: Any  # immutable, with a `merged` method

    def __init__(self, d: int, seed: int) -> None:
        self.d = whole_number("d", d)
        self.seed = whole_number("seed", seed, least=0)
        self._key = seed_key(self.seed)
        self._seen = IdRuns()
        self._rows_seen = 0
        self._waiting: list[Batch] = []
        self._pool: list[Batch] = []
        self._pruned = False

    @property
    def rows_seen(self) -> int:
        """How many rows have arrived, zero rows included."""
        return self._rows_seen

    @property
    def rows_stored(self) -> int:
        """How many distinct rows the samplers hold."""
        return len(self._stored().ids)

    @property
    def stored_ids(self) -> np.ndarray:
        """The ids of those rows, in order. Any later coreset has only these and later rows."""
        return self._stored().ids.copy()

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments. Streams merge only if these are equal."""

    def update(self, rows: Any, ids: Any = None) -> None:
        """Add one row or a block. If this raises, the stream is as it was.

        `ids` are distinct whole numbers, and by default count on from the highest so far.
        """
        rows = self._checked(rows)
        count = rows.shape[0]
        ids = None if ids is None else checked_ids(ids, count)
        if count == 0:
            return
        if ids is None:
            seen, names = (
                self._seen.extended(count),
                range(first := self._seen.next_id, first + count),
            )
        else:
            seen, names = self._seen.united(IdRuns.of(ids)), ids
        if count < SMALLEST_BLOCK:
            batch = Batch(_id_array(names).copy(), self._as_float(rows).copy())
            self._refuse_bad_values(batch, 0)
            self._waiting.append(batch)
        else:
            self._absorb(names, rows)
        self._seen, self._rows_seen = seen, self._rows_seen + count
        if len(self._waiting) >= SMALLEST_BLOCK:
            self._absorb_waiting()

    def merge(self, other: Self) -> None:
        """Add the rows of `other`, as if they had been streamed here. `other` keeps its rows."""
        if type(other) is not type(self):
            raise InputError(f"A {type(self).__name__} cannot merge a {type(other).__name__}.")
        for name, value in self.settings.items():
            if other.settings[name] != value:
                raise InputError(
                    f"These streams cannot merge: one has {name}={value} and the other "
                    f"{name}={other.settings[name]}. Fit both with the same settings."
                )
        seen = self._seen.united(other._seen)
        ours, theirs = self._stored(), other._stored()
        # The same row has the same draws in both, so this finds repeats that `seen` has let go.
        if len(shared := np.intersect1d(ours.ids, theirs.ids)):
            raise repeated_id(shared[0])
        self._summary = self._summary.merged(other._summary)
        self._pool, self._pruned = [ours, theirs], False
        self._seen, self._rows_seen = seen, self._rows_seen + other._rows_seen

    def save(self, path: str | os.PathLike[str], notes: Mapping[str, Any] | None = None) -> None:
        """Write the state atomically. `notes` go into the file's JSON header."""
        stored = self._stored()
        header = {"kind": self.kind, "settings": self.settings, "rows_seen": self.rows_seen}
        arrays = {"ids": stored.ids, "id_runs": self._seen.runs, **self._to_arrays(stored.rows)}
        STATE_FORMAT.write(Path(path), {**header, "notes": notes or {}}, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a state that `save` wrote."""
        with STATE_FORMAT.read(Path(path)) as (header, arrays):
            if header["kind"] != cls.kind:
                raise InputError(
                    f"{path} holds a {header['kind']} stream, which {cls.__name__} cannot load. "
                    "Use StreamingCoreset.load for dense and SparseCoreset.load for sparse ones."
                )
            stream = cls(**header["settings"])
            stream._pool, stream._pruned = [Batch(arrays["ids"], stream._restore(arrays))], True
            stream._seen, stream._rows_seen = IdRuns(arrays["id_runs"]), header["rows_seen"]
        return stream

    def _absorb(self, ids: range | np.ndarray, rows: Any) -> None:
        """Run blocks through the summary, and change the stream only when all have passed."""
        summary, pool = self._summary, list(self._pool)
        allowed = 2 * self._expected_pool + SMALLEST_BLOCK
        for start in range(0, len(ids), self._block_rows):
            part = slice(start, start + self._block_rows)
            whole = len(ids) <= self._block_rows
            batch = Batch(_id_array(ids[part]), self._as_float(rows if whole else rows[part]))
            try:
                summary, kept = self._admit(summary, batch)
            except OutOfRange:
                self._refuse_bad_values(batch, start)
                raise InputError(
                    f"Rows {start:,} onward of this update span too wide a range of sizes for "
                    "float64. Rescale or remove the extreme values."
                ) from None
            if len(kept):
                pool.append(batch.take(kept))
            if sum(len(held.ids) for held in pool) > allowed:
                joined = self._joined(pool)
                pool = [joined.take(self._survivors(summary, joined))]
        self._summary, self._pool, self._pruned = summary, pool, False

    def _absorb_waiting(self) -> None:
        if self._waiting:
            self._absorb(*self._joined(self._waiting))
            self._waiting = []

    def _stored(self) -> Batch:
        """The pool, fully pruned and in order of id."""
        self._absorb_waiting()
        if not self._pruned:
            joined = self._joined(self._pool)
            kept = self._survivors(self._summary, joined)
            self._pool, self._pruned = [joined.take(kept[np.argsort(joined.ids[kept])])], True
        return self._pool[0]

    def _joined(self, batches: list[Batch]) -> Batch:
        if len(batches) == 1:
            return batches[0]
        ids = np.concatenate([np.zeros(0, np.int64), *(batch.ids for batch in batches)])
        return Batch(ids, self._stacked([batch.rows for batch in batches]))

    def _refuse_bad_values(self, batch: Batch, offset: int) -> None:
        if (place := self._first_bad_value(batch.rows)) is not None:
            row, column = place
            raise InputError(
                f"Row {offset + row} of this update (id {batch.ids[row]}) has "
                f"{batch.rows[row, column]} in column {column}. Values must be finite and at most "
                f"{LARGEST_VALUE:g} in size: fix or drop the row. No row of the update was added."
            ) from None

    def _check_shape(self, rows: Any) -> None:
        if rows.dtype.kind not in "biuf":
            raise InputError(f"Rows must hold real numbers, not {rows.dtype}. Convert them first.")
        if rows.ndim != 2 or rows.shape[1] != self.d:
            raise InputError(
                f"This stream takes rows of {self.d} columns, and the block has shape "
                f"{rows.shape}. Pass one row, or a block of shape (n, {self.d})."
            )

    @abstractmethod
    def _admit(self, summary: Any, batch: Batch) -> tuple[Any, np.ndarray]:
        """The summary with a block added, and the positions of the block's rows to hold."""

    @abstractmethod
    def _survivors(self, summary: Any, batch: Batch) -> np.ndarray:
        """The positions of the held rows that are still kept under `summary`."""

    @abstractmethod
    def _checked(self, rows: Any) -> Any:
        """The caller's rows as a two-dimensional block of the right width."""

    @abstractmethod
    def _as_float(self, rows: Any) -> Any: ...

    @abstractmethod
    def _stacked(self, blocks: list[Any]) -> Any: ...

    @abstractmethod
    def _first_bad_value(self, rows: Any) -> tuple[int, int] | None: ...

    @abstractmethod
    def _to_arrays(self, rows: Any) -> Arrays:
        """The summary and the stored rows, for a state file."""

    @abstractmethod
    def _restore(self, arrays: Arrays) -> Any:
        """Take the summary from a state file, and return the stored rows."""


def _id_array(ids: range | np.ndarray) -> np.ndarray:
    if isinstance(ids, range):
        return np.arange(ids.start, ids.stop, dtype=np.int64)
    return np.ascontiguousarray(ids)
