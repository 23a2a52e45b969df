"""The base class of the coreset streams: it adds row ids, and access to the pool of candidates.

A row's random draws are a hash of its id, so ids must be unique across all streams that merge.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.coresets.ids import IdRuns, repeated_id_error
from streamsvd.coresets.leverage_pool import LeveragePool
from streamsvd.coresets.lifted_gram import LiftedGram
from streamsvd.coresets.ridge import ProjectedGram
from streamsvd.decomposition.accumulator import Accumulator
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.core import Snapshot, Stream
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.state_files import check_mergeable
from streamsvd.linalg.checking import checked_ids, checked_rows, checked_weights, frame_column_names
from streamsvd.linalg.rows import Rows, RowsLike
from streamsvd.linalg.summary import Block
from streamsvd.runtime.files.archive import Arrays

PoolType = TypeVar(
    "PoolType", bound=LeveragePool[LiftedGram] | LeveragePool[ProjectedGram], covariant=True
)


class BaseCoresetStream(Stream, Generic[PoolType]):
    """A stream whose rows have unique ids, and whose first accumulator is a `LeveragePool`."""

    __slots__ = ("_seen_ids",)

    _pool_class: type[PoolType]
    affine = False

    def __init__(self, d: int, options: RowOptions, *pools: Accumulator) -> None:
        super().__init__(d, options, *pools)
        self._seen_ids = IdRuns()

    @property
    def weight(self) -> float:
        """The total weight of the rows so far, after any exponential decay.

        It equals `rows_seen` if there are no weights and no half-life.
        """
        return self._first_accumulator_snapshot().moments.weight

    @property
    def rows_stored(self) -> int:
        """The number of candidate rows for a singleton or calibrated coreset.

        These are the rows that the leverage score sample still contains. Their ids are in
        `stored_ids`.
        """
        return len(self._retained_rows().ids)

    @property
    def stored_ids(self) -> np.ndarray:
        """The sorted ids of the candidate rows for a singleton or calibrated coreset.

        A row that has left the leverage score sample never returns to it. The separate candidates
        for an aimed coreset are included only in `held_ids`.
        """
        return self._retained_rows().ids.copy()

    @property
    def held_ids(self) -> np.ndarray:
        """The ids of all the input rows that are still in memory.

        Every later coreset consists of these rows and of rows yet to arrive. You can use these ids
        to discard labels or other data that you keep for each row. Unlike `stored_ids`, they are
        not pruned first, so they include buffered rows and rows that are due to be discarded. They
        are not sorted, and one may appear twice.
        """
        batches = [
            batch for pool in self._committed.accumulators for batch in pool.batches_in_memory
        ]
        batches.extend(self._buffer)
        return np.concatenate([batch.ids for batch in batches])

    def update(
        self, rows: RowsLike, ids: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> None:
        """Add one row, or a block of rows, to the stream.

        The second positional argument is `ids` here, but it is `weights` in `StreamingSVD.update`.
        Pass both by keyword.

        Parameters
        ----------
        rows : array-like, data frame or sparse matrix of shape (n, d) or (d,)
            The rows. `StreamingCoreset` takes only dense ones. Once a data frame has supplied
            column names, later data frames are matched to them by name. The stream copies what it
            needs, so you may reuse the array.
        ids : array-like of int of shape (n,), optional
            A unique, non-negative id for each row, which identifies it in `Coreset.ids` and
            determines its random draws. By default, ids continue from the highest so far, starting
            at 0. Streams that will be merged need ids that do not overlap.
        weights : float or array-like of shape (n,), optional
            Non-negative weights. A row of weight w counts as w copies of that row.

        Raises
        ------
        InputError
            If an argument has the wrong shape or type, a value is NaN, infinite or out of range, a
            weight is negative, or an id is repeated. The stream is then unchanged.

        Notes
        -----
        To detect repeats in bounded memory, the stream records at most 16,384 runs of consecutive
        ids. If the ids are more scattered than that, a repeat may go unnoticed.

        Examples
        --------
        >>> from streamsvd import StreamingCoreset
        >>> stream = StreamingCoreset(d=2)
        >>> stream.update([[1, 0], [0, 2]], ids=[10, 20], weights=[1, 3])
        >>> stream.update([1, 1])
        >>> stream.rows_seen, stream.weight
        (3, 5.0)
        >>> stream.stored_ids.tolist()
        [10, 20, 21]
        """
        block = self._to_storage_format(checked_rows(rows, self.d, self.columns))
        count = block.shape[0]
        explicit_ids = None if ids is None else checked_ids(ids, count)
        row_weights = checked_weights(weights, count)
        if count == 0:
            return

        row_ids: range | np.ndarray
        if explicit_ids is None:
            first_id = self._seen_ids.next_id
            row_ids = range(first_id, first_id + count)
            seen_ids = self._seen_ids.extended(count)
        else:
            row_ids = explicit_ids
            seen_ids = self._seen_ids.union(IdRuns.from_ids(explicit_ids))
        self._add_rows(block, row_weights, row_ids)
        # Record the ids and names last, so that an invalid block leaves the stream unchanged.
        self._seen_ids = seen_ids
        self.columns = self.columns or frame_column_names(rows)

    def merge(self, other: Self) -> None:
        """Add the rows of another stream to this one.

        The singleton and calibrated coresets are then those of a single pass over all the rows,
        up to rounding.

        Parameters
        ----------
        other : StreamingCoreset, SparseCoreset or WideCoreset
            A stream of the same class, with equal `settings` and different row ids. It is not
            changed. With a half-life, its rows count as having arrived after this stream's.

        Raises
        ------
        InputError
            If the streams differ in class, settings or column names, or share a row id. Default
            ids start at 0 in every stream, so pass `ids` to `update`.

        Examples
        --------
        >>> from streamsvd import StreamingCoreset
        >>> first, second = StreamingCoreset(d=2), StreamingCoreset(d=2)
        >>> first.update([[1, 0], [0, 2]], ids=[0, 1])
        >>> second.update([[1, 1]], ids=[2])
        >>> first.merge(second)
        >>> first.coreset("calibrated").ids.tolist()
        [0, 1, 2]
        """
        check_mergeable(self, other)
        seen_ids = self._seen_ids.union(other._seen_ids)
        # A repeated row has the same draws in both streams, so both tend to retain it. This
        # catches repeats among the ids that `IdRuns` has dropped to bound its size.
        shared_ids = np.intersect1d(self.held_ids, other.held_ids)
        if len(shared_ids):
            raise repeated_id_error(shared_ids[0])
        super().merge(other)
        self._seen_ids = seen_ids

    def _add_block(self, block: Block) -> None:
        """Add a block from a reader, under the block's own row ids."""
        self.update(block.rows, ids=block.ids, weights=block.weights)

    def _pool(self) -> PoolType:
        """Return the leverage pool of all the rows so far, including the buffered ones."""
        pool = self._first_accumulator_snapshot().accumulators[0]
        assert isinstance(pool, self._pool_class)
        return pool

    def _retained_rows(self) -> Batch:
        """Return the pool's rows after pruning, in order of id. The caller must not modify them."""
        return self._pool().retained_rows

    def _arrays_of(self, snapshot: Snapshot) -> Arrays:
        """Return the arrays to save for a snapshot, together with the ids seen."""
        return {**super()._arrays_of(snapshot), "id_runs": self._seen_ids.runs}

    def _restore(self, arrays: Arrays) -> None:
        """Replace the stream's contents, including the ids seen, with those of saved arrays."""
        super()._restore(arrays)
        self._seen_ids = IdRuns(arrays["id_runs"])

    def _empty_batch(self, d: int) -> Batch:
        return Batch(np.zeros(0, np.int64), self._to_storage_format(np.zeros((0, d))))

    @abstractmethod
    def _to_storage_format(self, rows: Rows) -> Rows:
        """Convert rows to the format in which this stream stores them: dense or CSR."""
