"""What the dense and the sparse coreset streams share: row ids, and a pool that is pruned late.

A pool is a mergeable summary of all the rows, and the rows whose draw is still below their score.
Scores only fall as the summary grows, and draws depend only on (seed, row id). So the pruned pool
depends on the set of rows alone: not on block sizes, order, workers or merges. Under decay, the
summary and the rows decay alike, so scores still only fall.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np

from streamsvd.coresets.frame import Frame
from streamsvd.coresets.ids import IdRuns, repeated_id
from streamsvd.coresets.ridge import Ridge
from streamsvd.decomposition.accumulator import Accumulator
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.core import Snapshot, Stream
from streamsvd.decomposition.moments import Junction
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.state_files import refuse_unlike
from streamsvd.linalg.checking import as_rows, checked_ids, checked_weights, names_of
from streamsvd.linalg.rows import Rows
from streamsvd.linalg.summary import Block
from streamsvd.runtime.files.archive import Arrays

# A pool is pruned once it has twice the rows that are expected to stay, and this many more.
SPARE_ROWS = 256

Summary = TypeVar("Summary", Frame, Ridge)
Pool = TypeVar("Pool", bound="KeyedPool[Any]", covariant=True)


@dataclass(frozen=True)
class KeyedPool(Accumulator, Generic[Summary]):
    """The accumulator of a summary, and of the rows that some coreset may yet have."""

    summary: Summary
    parts: tuple[Batch, ...]
    key: np.uint64
    expected_rows: int

    @abstractmethod
    def survivors(self, batch: Batch) -> np.ndarray:
        """Return the positions of the rows that the summary still keeps."""

    @cached_property
    def stored(self) -> Batch:
        """The pruned pool, in order of id."""
        held = joined(self.parts)
        kept = self.survivors(held)
        return held.take(kept[np.argsort(held.ids[kept])])

    @property
    def held(self) -> tuple[Batch, ...]:
        """The rows in memory: the pruned pool, if that has been computed."""
        return (self.stored,) if "stored" in vars(self) else self.parts

    def holding(self, *batches: Batch) -> Self:
        """Return the pool with these rows as well."""
        pool = replace(self, parts=(*self.parts, *(it for it in batches if len(it.ids))))
        is_full = sum(len(part.ids) for part in pool.parts) > 2 * self.expected_rows + SPARE_ROWS
        return pool.pruned() if is_full else pool

    def pruned(self) -> Self:
        return replace(self, parts=(self.stored,))

    def merged(self, other: Self, junction: Junction) -> Self:
        summary = self.summary.merged(other.summary)
        return replace(self, summary=summary, parts=self.held).holding(*other.held)

    def decayed(self, decay: float) -> Self:
        parts = tuple(part.decayed(decay) for part in self.held)
        return replace(self, summary=self.summary.decayed(decay), parts=parts)

    def to_arrays(self) -> Arrays:
        return self.stored.to_arrays() | self.summary.to_arrays()

    def restored(self, arrays: Arrays) -> Self:
        batch = Batch.from_arrays(arrays, self.parts[0].rows.shape[1])
        return replace(self, summary=self.summary.restored(arrays), parts=(batch,))


class KeyedStream(Stream, Generic[Pool]):
    """A stream whose rows have ids, and whose first accumulator is a `KeyedPool`."""

    __slots__ = ("_seen",)

    affine = False

    def __init__(self, d: int, options: RowOptions, *pools: Accumulator) -> None:
        super().__init__(d, options, *pools)
        self._seen = IdRuns()

    @property
    def weight(self) -> float:
        """The total weight of the rows so far, after any decay."""
        return self._first_only().moments.weight

    @property
    def held_ids(self) -> np.ndarray:
        """The ids of every row that is still in memory. Asking for them prunes nothing."""
        pools = (batch for each in self._settled.accumulators for batch in each.held)
        return np.concatenate([batch.ids for batch in (*pools, *self._buffer)])

    @property
    def rows_stored(self) -> int:
        """How many distinct rows the samplers hold."""
        return len(self._stored_rows().ids)

    @property
    def stored_ids(self) -> np.ndarray:
        """The ids of those rows, in order. Later samples have only these and later rows."""
        return self._stored_rows().ids.copy()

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
        self._take(block, weights, ids)
        self._seen, self.columns = seen, self.columns or names_of(rows)

    def _add_block(self, block: Block) -> None:
        self.update(block.rows, block.ids, block.weights)

    def merge(self, other: Self) -> None:
        refuse_unlike(self, other)
        seen = self._seen.united(other._seen)
        # The same row has the same draws in both, so this finds repeats that `seen` has let go.
        if len(shared := np.intersect1d(self.held_ids, other.held_ids)):
            raise repeated_id(shared[0])
        super().merge(other)
        self._seen = seen

    def _stored_rows(self) -> Batch:
        """Return the pruned pool, in order of id. The caller must not change it."""
        return self._pool().stored

    def _restore(self, arrays: Arrays) -> None:
        super()._restore(arrays)
        self._seen = IdRuns(arrays["id_runs"])

    def _pool(self) -> Pool:
        return cast(Pool, self._first_only().accumulators[0])

    def _arrays_of(self, snapshot: Snapshot) -> Arrays:
        return {**super()._arrays_of(snapshot), "id_runs": self._seen.runs}

    def _no_rows(self, d: int) -> Batch:
        return Batch(np.zeros(0, np.int64), self._in_own_form(np.zeros((0, d))))

    @abstractmethod
    def _in_own_form(self, rows: Rows) -> Rows:
        """Return the block as dense or sparse rows, whichever this stream holds."""
