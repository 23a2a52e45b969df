"""What the dense and the sparse stream share: keyed draws, late pruning, merging and saving.

A stream is a mergeable summary of all its rows, and a pool of the rows whose draw is still below
their score. Scores only fall as the summary grows, and draws depend only on (seed, row id). So the
pruned pool depends on the set of rows alone: not on block sizes, order, workers or merges.
With a half-life, the summary and the pool fade alike, so scores still only fall.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from streamsvd.coresets.algorithm_1 import OutOfRange
from streamsvd.coresets.batch import Batch, joined
from streamsvd.coresets.ids import IdRuns, checked_ids, repeated_id
from streamsvd.decomposition.forgetting import checked_half_life, fading
from streamsvd.decomposition.scaling import checked_scale
from streamsvd.errors import InputError, refuse_unlike, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.files.states import Storable
from streamsvd.hashing import seed_key
from streamsvd.linalg.checking import as_rows, checked_weights, names_of, refuse_bad_values
from streamsvd.linalg.rows import Rows, as_float, span_of
from streamsvd.summary import Block

# Smaller updates wait for company, since each block costs a small factorisation.
SMALLEST_BLOCK = 256


class KeyedStream(Storable):
    """A one-pass, mergeable sample of rows."""

    affine: bool
    _block_rows: int
    _expected_pool: int
    _summary: Any  # immutable, with the methods `merged` and `faded`
    half_life: float | None = None
    scale: bool | np.ndarray = False
    _weight: float | None = None  # of the absorbed rows; None in what earlier releases stored

    def __init__(self, d: int, seed: int, half_life: float | None, scale: Any) -> None:
        self.d = whole_number("d", d)
        self.half_life = checked_half_life(half_life)
        self.scale = checked_scale(scale, self.d)
        self.seed = whole_number("seed", seed, least=0)
        self._key = seed_key(self.seed)
        self._seen = IdRuns()
        self._rows_seen = 0
        self._weight = 0.0
        self._waiting: list[Batch] = []
        self._pool: list[Batch] = []
        self._pruned = False

    @property
    def rows_seen(self) -> int:
        """How many rows have arrived, zero rows included."""
        return self._rows_seen

    @property
    def weight(self) -> float:
        """Of all the rows so far, as far as they have faded."""
        self._absorb_waiting()
        return float(self._rows_seen if self._weight is None else self._weight)

    @property
    def held_ids(self) -> np.ndarray:
        """Of every row that is still in memory. Asking for them prunes nothing."""
        return np.concatenate(
            [np.zeros(0, np.int64), *(it.ids for it in self._pool + self._waiting)]
        )

    @property
    def rows_stored(self) -> int:
        """How many distinct rows the samplers hold."""
        return len(self.stored().ids)

    @property
    def stored_ids(self) -> np.ndarray:
        """The ids of those rows, in order. Later samples have only these and later rows."""
        return self.stored().ids.copy()

    def update(self, rows: Any, ids: Any = None, weights: Any = None) -> None:
        """Add one row or a block. If this raises, the stream is as it was.

        `ids` are distinct whole numbers, and by default count on from the highest so far. A row of
        weight w counts as w copies of it. A data frame's columns are matched by name.
        """
        block = self._in_own_form(as_rows(rows, self.d, self.columns))
        count = block.shape[0]
        ids = None if ids is None else checked_ids(ids, count)
        weights = checked_weights(weights, count)
        if count == 0:
            return
        if ids is None:
            first = self._seen.next_id
            ids, seen = range(first, first + count), self._seen.extended(count)
        else:
            seen = self._seen.united(IdRuns.of(ids))
        if count < SMALLEST_BLOCK:
            batch = Batch(_id_array(ids).copy(), as_float(block).copy(), weights)
            refuse_bad_values(batch.rows, 0, batch.ids)
            self._waiting.append(batch)
        else:
            self._absorb_waiting()
            self._absorb(ids, block, weights)
        self._seen, self._rows_seen = seen, self._rows_seen + count
        self.columns = self.columns or names_of(rows)
        if len(self._waiting) >= SMALLEST_BLOCK:
            self._absorb_waiting()

    def add(self, block: Block) -> None:
        """As a summary of a pass, take a reader's rows."""
        self.update(block.rows, block.ids, block.weights)

    def compact(self) -> None:
        """Hold as little as can be, to be sent."""
        self.prune()

    def prune(self) -> None:
        """Let go of the rows that no coreset will have."""
        self.stored()

    def merge(self, other: Self) -> None:
        """Add the rows of `other`, as if they had been streamed here. `other` keeps its rows."""
        refuse_unlike(self, other)
        seen = self._seen.united(other._seen)
        ours, theirs = self.stored(), other.stored()
        # The same row has the same draws in both, so this finds repeats that `seen` has let go.
        if len(shared := np.intersect1d(ours.ids, theirs.ids)):
            raise repeated_id(shared[0])
        summary, weight = self._summary, self.weight
        if self.half_life:
            factor = fading(other.rows_seen, self.half_life)
            summary, ours, weight = summary.faded(factor), ours.faded(factor), weight * factor
        self._summary = summary.merged(other._summary)
        self._weight = weight + other.weight
        self._pool, self._pruned = [ours, theirs], False
        self._seen, self._rows_seen = seen, self._rows_seen + other._rows_seen
        self.columns = self.columns or other.columns

    def stored(self) -> Batch:
        """Prune the pool, and return it in order of id. The caller must not change it."""
        self._absorb_waiting()
        if not self._pruned:
            held = self._joined(self._pool)
            kept = self._survivors(self._summary, held)
            self._pool, self._pruned = [held.take(kept[np.argsort(held.ids[kept])])], True
        return self._pool[0]

    def add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        self.update(row, row_id, weight)

    def to_arrays(self) -> Arrays:
        pool = self.stored().to_arrays()
        counts = {"id_runs": self._seen.runs, "stream_weight": self.weight}
        return pool | counts | self._summary_arrays()

    def restore(self, header: Mapping[str, Any], arrays: Arrays) -> None:
        self._restore_summary(arrays)
        self._pool, self._pruned = [Batch.from_arrays(arrays, self.d)], True
        self._seen, self._rows_seen = IdRuns(arrays["id_runs"]), header["rows_seen"]
        self._weight = float(arrays.get("stream_weight", self._rows_seen))

    def _absorb(self, ids: range | np.ndarray, rows: Rows, weights: np.ndarray | None) -> None:
        """Run blocks through the summary, and change the stream only when all have passed."""
        summary, pool, weight = self._summary, list(self._pool), self._weight
        allowed = 2 * self._expected_pool + SMALLEST_BLOCK
        for start, batch in self._batches(ids, rows, weights):
            if self.half_life:
                factor, batch = fading(len(batch.ids), self.half_life), batch.aged(self.half_life)
                summary, weight = summary.faded(factor), (weight or 0.0) * factor
                pool = [each.faded(factor) for each in pool]
            if weight is not None:
                weight += len(batch.ids) if batch.weights is None else float(batch.weights.sum())

            try:
                summary, kept = self._admit(summary, batch)
            except OutOfRange:
                refuse_bad_values(batch.rows, start, batch.ids)
                raise InputError(
                    f"Rows {start:,} onward of this update span too wide a range of sizes for "
                    "float64. Rescale or remove the extreme values."
                ) from None
            if len(kept):
                pool.append(batch.take(kept))
            if sum(len(each.ids) for each in pool) > allowed:
                held = self._joined(pool)
                pool = [held.take(self._survivors(summary, held))]
        self._summary, self._pool, self._pruned = summary, pool, False
        self._weight = weight

    def _batches(
        self, ids: range | np.ndarray, rows: Rows, weights: np.ndarray | None
    ) -> Iterator[tuple[int, Batch]]:
        """Each in float64, with the place of its first row."""
        for start in range(0, len(ids), self._block_rows):
            part = slice(start, start + self._block_rows)
            some = as_float(span_of(rows, part.start, part.stop))
            yield (
                start,
                Batch(_id_array(ids[part]), some, None if weights is None else weights[part]),
            )

    def _absorb_waiting(self) -> None:
        if self._waiting:
            self._absorb(*self._joined(self._waiting))
            self._waiting = []

    def _joined(self, batches: list[Batch]) -> Batch:
        if not batches:
            return Batch(np.zeros(0, np.int64), self._in_own_form(np.zeros((0, self.d))))
        return joined(batches)

    @abstractmethod
    def _admit(self, summary: Any, batch: Batch) -> tuple[Any, np.ndarray]:
        """The summary with a block added, and the positions of the block's rows to hold."""

    @abstractmethod
    def _survivors(self, summary: Any, batch: Batch) -> np.ndarray:
        """The positions of the held rows that are still kept under `summary`."""

    @abstractmethod
    def _in_own_form(self, rows: Rows) -> Rows:
        """The block as dense or sparse rows, whichever this stream holds."""

    @abstractmethod
    def _summary_arrays(self) -> dict[str, Any]: ...

    @abstractmethod
    def _restore_summary(self, arrays: Arrays) -> None: ...


def _id_array(ids: range | np.ndarray) -> np.ndarray:
    if isinstance(ids, range):
        return np.arange(ids.start, ids.stop, dtype=np.int64)
    return np.ascontiguousarray(ids)
