"""The base class of all streams. Every block of rows takes the same steps here:

    validate → buffer → exponential decay → running mean and variance → accumulators

An accumulator is a mergeable summary of the rows, such as a Gram matrix or a pool of candidate
rows. A public stream class only chooses its accumulators, and computes its results from them.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch, concatenate_batches
from streamsvd.decomposition.moments import MIN_SUM_OF_SQUARES, RunningMoments, measure_rows
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.state_files import Storable, check_mergeable
from streamsvd.linalg import checking
from streamsvd.linalg.products import balanced_row_spans
from streamsvd.linalg.rows import Rows, as_float64, slice_rows, value_array
from streamsvd.linalg.summary import Block, PassReader
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays, dataclass_to_arrays
from streamsvd.runtime.threads import thread_count, thread_imap

# Empty sparse rows have no stored values, so the buffer also needs limits on rows and on batches.
MAX_BUFFERED_ROWS = 1 << 22
MAX_BUFFERED_BATCHES = 1 << 15
# The block and buffer sizes for a stream that keeps little more than the column moments.
MOMENTS_ONLY_PLAN = BlockPlan(block_values=1 << 22, buffer_values=1 << 22)
# Placeholder ids for rows that have none. The array is a broadcast zero, so it takes no memory.
PLACEHOLDER_IDS = np.broadcast_to(np.int64(0), 1 << 40)

AccumulatorType = TypeVar("AccumulatorType", bound=Accumulator)
# The ids of an update's rows. Consecutive ids can be a range, which avoids allocating an array.
RowIds = range | np.ndarray


class Snapshot(NamedTuple):
    """The moments and accumulators of a stream after some of its rows.

    A snapshot is immutable, so an update that fails part-way leaves the stream unchanged.
    """

    moments: RunningMoments
    accumulators: tuple[Accumulator, ...]

    @property
    def plan(self) -> BlockPlan:
        """The block and buffer sizes. They come from the last accumulator, which costs the most."""
        return self.accumulators[-1].plan if self.accumulators else MOMENTS_ONLY_PLAN

    def find(self, accumulator_class: type[AccumulatorType]) -> AccumulatorType | None:
        """Return the first accumulator of this class, or None if there is none."""
        for accumulator in self.accumulators:
            if isinstance(accumulator, accumulator_class):
                return accumulator
        return None

    def decayed(self, decay: float) -> "Snapshot":
        """Return the snapshot with every row's weight multiplied by `decay`."""
        if decay == 1:
            return self
        accumulators = tuple(accumulator.decayed(decay) for accumulator in self.accumulators)
        return Snapshot(self.moments.decayed(decay), accumulators)

    def merged(self, other: "Snapshot") -> "Snapshot":
        """Return the snapshot of both sets of rows. Drop any accumulator that only one side has."""
        moment_update = self.moments.combine(other.moments)
        pairs = zip(self.accumulators, other.accumulators, strict=False)
        accumulators = tuple(ours.merged(theirs, moment_update) for ours, theirs in pairs)
        return Snapshot(moment_update.after, accumulators)

    def added(self, batch: Batch, center: bool) -> "Snapshot":
        """Return the snapshot with a batch of float64 rows added.

        Raise `OutOfRange` if a value is NaN, infinite or too large to square.
        """
        if self.plan.needs_moments:
            moments, rows = _measure_and_validate(batch, center, self.moments.scale)
        else:
            n_rows = len(batch.ids)
            weight = float(n_rows if batch.weights is None else batch.weights.sum())
            moments = RunningMoments.empty(0, None, n_rows, weight)
            rows = batch.rows
        moment_update = self.moments.combine(moments)
        block = PreparedBlock(batch, rows, moment_update)
        accumulators = tuple(accumulator.added(block) for accumulator in self.accumulators)
        return Snapshot(moment_update.after, accumulators)


class Stream(Storable):
    """The base class of one-pass summaries of rows that can be saved, resumed and merged.

    Small updates are buffered, and large ones are split into blocks. Each block is then decayed,
    measured and added to the stream's accumulators.

    The methods with a leading underscore are package-private on purpose: other parts of streamsvd
    call them, but they are not part of the public API.

    Parameters
    ----------
    d : int
        The number of columns.
    options : RowOptions
        The centring, half-life and scale.
    *accumulators : Accumulator
        The empty summaries to which the rows are added, with the costliest last.
    """

    # Internal state is in slots, so that `vars` has only public attributes and a user's own.
    __slots__ = (
        "_buffer",
        "_buffer_capacity",
        "_buffered_rows",
        "_buffered_values",
        "_committed",
        "_first_accumulator_cache",
        "_latest",
        "_options",
    )

    _buffer: list[Batch]  # small updates that the accumulators do not have yet
    _buffer_capacity: int  # in stored values
    _buffered_rows: int
    _buffered_values: int
    _committed: Snapshot  # the snapshot of the rows before the buffer
    _latest: Snapshot | None  # the snapshot that includes the buffer, or None until it is needed
    # A snapshot with only the first accumulator, and the number of buffered batches that it has.
    _first_accumulator_cache: tuple[Snapshot, int]

    def __init__(self, d: int, options: RowOptions, *accumulators: Accumulator) -> None:
        self.d = d
        self._options = options
        self._commit(Snapshot(RunningMoments.empty(d, options.fixed_scale), accumulators))

    @property
    def half_life(self) -> float | None:
        """The half-life of exponential decay, in rows, or None if rows do not decay.

        The weight of a row that has n rows after it is multiplied by `2 ** (-n / half_life)`. You
        can assign a positive number or None. The rows so far then keep their current weights, and
        decay at the new rate from there on. Any other value raises `InputError`.
        """
        return self._options.half_life

    @half_life.setter
    def half_life(self, half_life: float | None) -> None:
        self.compact()
        self._options = RowOptions.checked(self.d, self._options.center, half_life, self.scale)

    @property
    def scale(self) -> bool | np.ndarray:
        """The `scale` argument of the constructor: False, True, or an array of shape (d,).

        True means that results divide each column by its standard deviation so far. Those standard
        deviations are the `scale` attribute of the resulting model or coreset.
        """
        return self._options.scale

    @property
    def rows_seen(self) -> int:
        """The number of rows added so far, including all-zero rows and rows of weight 0.

        The count includes the rows of merged streams. Weights and decay do not affect it.
        """
        return self._committed.moments.rows + self._buffered_rows

    def merge(self, other: Self) -> None:
        """Add the rows of another stream, as if they had arrived after this stream's own.

        Use this to combine streams that have each read a part of the data, for example in
        separate processes. If the call raises, neither stream is changed.

        Parameters
        ----------
        other : stream of the same class
            A stream with equal `settings`. It keeps its rows, and can still be used.

        Raises
        ------
        InputError
            If the streams differ in class, settings or column names, or if two coreset streams
            share a row id.

        See Also
        --------
        save : Write a stream to a file, so that another process can load and merge it.

        Notes
        -----
        The cost depends on the size of the streams' summaries, and not on the number of rows seen.

        The result is that of one pass over all the rows, up to rounding, with two exceptions. The
        low-rank sketch that summarises rows of over 3,072 columns loses a little accuracy in a
        merge. And an "aimed" coreset may pick different rows.

        With a half-life the order matters, since the rows of `other` count as the newer ones.

        Coreset streams number their rows from 0 by default. Pass different `ids` to `update` on
        each stream that you mean to merge.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> first, second = StreamingSVD(d=2, k=2), StreamingSVD(d=2, k=2)
        >>> first.update([[3.0, 0.0]])
        >>> second.update([[4.0, 0.0], [0.0, 2.0]])
        >>> first.merge(second)
        >>> first.rows_seen
        3
        >>> first.model().values.round(6).tolist()
        [5.0, 2.0]
        """
        check_mergeable(self, other)
        earlier = self._snapshot().decayed(self._options.decay_factor(other.rows_seen))
        self._commit(earlier.merged(other._snapshot()))
        self.columns = self.columns or other.columns

    def compact(self) -> None:
        """Free memory: process the buffered rows, and drop stored rows that no coreset can use.

        Results always include the buffered rows, so you never need to call this. It is useful
        before you pickle a stream, or leave it idle.

        Notes
        -----
        Rows of over 3,072 columns go into a low-rank sketch, which loses a little accuracy each
        time that the buffer is processed. So for such rows, frequent calls are slow and change
        later results slightly. A call can also change which rows an "aimed" coreset picks.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=1)
        >>> stream.update([[3.0, 4.0]])
        >>> stream.compact()
        >>> stream.model().values.round(6).tolist()
        [5.0]
        """
        moments, accumulators = self._snapshot()
        self._commit(Snapshot(moments, tuple(accumulator.pruned() for accumulator in accumulators)))

    def _set_width(self, d: int) -> None:
        """Record that the stream has been widened to `d` columns, the new ones with no names."""
        if self.columns:
            self.columns = self.columns + [""] * (d - self.d)
        self.d = d

    def _add_block(self, block: Block) -> None:
        """Add a block from a reader. The rows are not copied, so the reader must not reuse them."""
        self._add_rows(block.rows, block.weights, copy=False)

    def _add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        weights = checking.checked_weights(weight, 1)
        rows = checking.checked_rows(row, self.d).copy()
        self._add_block(Block(np.array([row_id]), rows, weights=weights))

    def _to_arrays(self) -> Arrays:
        return self._arrays_of(self._snapshot())

    def _restore(self, arrays: Arrays) -> None:
        accumulators = tuple(empty.restored(arrays) for empty in self._committed.accumulators)
        self._commit(
            Snapshot(dataclass_from_arrays(RunningMoments, arrays, "total_"), accumulators)
        )
        if "buffer_ids" in arrays:
            self._append_to_buffer(Batch.from_arrays(arrays, self.d, "buffer_"))

    def _pickled_arrays(self) -> Arrays:
        """Store the buffer unprocessed, so that a copy continues exactly as the original does."""
        buffer = concatenate_batches(self._buffer).to_arrays("buffer_") if self._buffer else {}
        return {**self._arrays_of(self._committed), **buffer}

    def _arrays_of(self, snapshot: Snapshot) -> Arrays:
        """Return the arrays that store a snapshot. The names of its moments start with "total_"."""
        arrays = dataclass_to_arrays(snapshot.moments, "total_")
        for accumulator in snapshot.accumulators:
            arrays |= accumulator.to_arrays()
        return arrays

    def _add_rows(
        self, rows: Rows, weights: np.ndarray | None, ids: RowIds | None = None, copy: bool = True
    ) -> None:
        """Add rows whose shape and weights are valid. On a bad value, raise and change nothing.

        A small update is buffered, as a copy unless `copy` is False.
        """
        n_rows = rows.shape[0]
        is_small = 2 * rows.size < self._buffer_capacity and n_rows < MAX_BUFFERED_ROWS
        if is_small:
            rows = as_float64(rows)
        if not (is_small and self._is_safe_to_buffer(rows, weights)):
            self._commit(self._accumulate(self._snapshot(), ids, rows, weights))
            return
        if not n_rows:
            return

        id_array = _id_array(range(n_rows) if ids is None else ids).copy()
        self._append_to_buffer(Batch(id_array, rows.copy() if copy else rows, weights))
        if (
            self._buffered_values + rows.size / 2 >= self._buffer_capacity
            or self._buffered_rows >= MAX_BUFFERED_ROWS
            or len(self._buffer) > MAX_BUFFERED_BATCHES
        ):
            self._commit(self._snapshot())

    def _is_safe_to_buffer(self, rows: Rows, weights: np.ndarray | None) -> bool:
        """Return whether the values are finite, and far from both overflow and underflow.

        Only such rows may be buffered. Any error must be raised by the update that brought the
        rows, and not by a later call that processes the buffer.
        """
        values = value_array(rows)
        sum_of_squares = float(np.vdot(values, values))

        # The weights and the scale can multiply the sum of squares by at most this much.
        max_gain = 1.0 if weights is None else float(weights.max(initial=1.0))
        scale = self._options.fixed_scale
        if scale is not None:
            max_gain *= float(np.clip(scale.min(), 1 / LARGEST_VALUE, 1.0)) ** -2

        smallest = checking.min_nonzero_magnitude(values)
        is_tiny = smallest < MIN_SUM_OF_SQUARES or max(sum_of_squares, smallest) < 1 / LARGEST_VALUE
        return sum_of_squares * max_gain < LARGEST_VALUE and not is_tiny

    def _snapshot(self) -> Snapshot:
        """Return the snapshot of all the rows so far, including the buffered ones.

        The buffer stays as it is, so that asking for a result never changes later results.
        """
        if self._latest is None:
            self._latest = self._accumulate(self._committed, *concatenate_batches(self._buffer))
        return self._latest

    def _first_accumulator_snapshot(self) -> Snapshot:
        """Return a snapshot of all the rows so far that may have only the first accumulator.

        This is cheaper than `_snapshot`, because it adds only the batches that were buffered since
        the last call. It is for streams whose first accumulator does not depend on how the rows
        are split into blocks.
        """
        if self._latest is not None:
            return self._latest
        snapshot, n_batches = self._first_accumulator_cache
        if n_batches < len(self._buffer):
            snapshot = self._accumulate(snapshot, *concatenate_batches(self._buffer[n_batches:]))
            self._first_accumulator_cache = (snapshot, len(self._buffer))
        return snapshot

    def _accumulate(
        self, snapshot: Snapshot, ids: RowIds | None, rows: Rows, weights: np.ndarray | None
    ) -> Snapshot:
        """Return `snapshot` with the rows added one block at a time. The stream is not changed."""
        options = self._options
        plan = snapshot.plan

        def add_span(earlier: Snapshot, span: tuple[int, int]) -> Snapshot:
            start, stop = span
            n_rows = stop - start
            block_ids = PLACEHOLDER_IDS[:n_rows] if ids is None else _id_array(ids[start:stop])
            block_weights = None if weights is None else weights[start:stop]
            block = as_float64(slice_rows(rows, start, stop))
            batch = Batch(block_ids, block, options.decayed_weights(block_weights, n_rows))
            try:
                return earlier.decayed(options.decay_factor(n_rows)).added(batch, options.center)
            except OutOfRange:
                checking.raise_out_of_range(block, start, None if ids is None else block_ids)

        spans = balanced_row_spans(rows, max(1, round(rows.size / plan.block_values)))
        if plan.empty_for_threads and len(spans) >= 2 * thread_count():
            # Each thread summarises whole blocks. Unlike BLAS's threads, these never have to wait
            # for each other.
            empty = Snapshot(
                RunningMoments.empty(self.d, options.fixed_scale), (plan.empty_for_threads,)
            )
            for later in thread_imap(lambda span: add_span(empty, span), spans):
                snapshot = snapshot.decayed(options.decay_factor(later.moments.rows)).merged(later)
        else:
            for span in spans:
                snapshot = add_span(snapshot, span)
        if plan.needs_moments and snapshot.moments.trace < MIN_SUM_OF_SQUARES:
            checking.check_underflow(rows)
        return snapshot

    def _append_to_buffer(self, batch: Batch) -> None:
        self._buffer.append(batch)
        self._buffered_rows += len(batch.ids)
        self._buffered_values += batch.rows.size
        self._latest = None

    def _commit(self, snapshot: Snapshot) -> None:
        """Make `snapshot` the stream's state, and clear the buffer."""
        self._committed = self._latest = snapshot
        self._buffer = []
        self._buffered_rows = self._buffered_values = 0
        self._buffer_capacity = snapshot.plan.buffer_values
        self._first_accumulator_cache = (Snapshot(snapshot.moments, snapshot.accumulators[:1]), 0)


StreamType = TypeVar("StreamType", bound=Stream)


class _StreamSummary(Generic[StreamType]):
    """An adapter that gives a stream the `Summary` protocol, so that a pass can fill it.

    Small dense blocks are copied straight into one array of the size that the stream takes at once.
    The stream's own buffer would scan each of them, and then need twice the memory to join them.
    """

    def __init__(self, new_stream: Callable[[], StreamType]) -> None:
        self._stream = new_stream()
        self._has_rows = False
        self._rows = self._weights = np.empty(0)  # room for the pending rows, once there are any
        self._row_count = 0
        self._is_weighted = False

    @property
    def stream(self) -> StreamType:
        """The stream, with all the rows so far."""
        self._flush()
        return self._stream

    def add(self, block: Block) -> None:
        n, d = block.rows.shape
        capacity = self._stream._buffer_capacity // d
        # The first block may be the only one, and a caller's matrix, which has not been validated.
        if not self._has_rows or not isinstance(block.rows, np.ndarray) or n >= capacity:
            self._has_rows = True
            self.stream._add_block(block)
            return
        if not self._row_count:
            self._rows, self._weights = np.empty((capacity, d)), np.ones(capacity)
        taken = min(n, len(self._rows) - self._row_count)
        span = slice(self._row_count, self._row_count + taken)
        self._rows[span] = block.rows[:taken]
        if block.weights is not None:
            self._weights[span] = block.weights[:taken]
            self._is_weighted = True
        self._row_count += taken
        if self._row_count == len(self._rows):
            self._flush()
        if taken < n:
            self.add(block.slice(taken))

    def merge(self, other: Self) -> None:
        self.stream.merge(other.stream)

    def compact(self) -> None:
        self.stream.compact()

    def _flush(self) -> None:
        """Add the pending rows to the stream, which may keep their array."""
        if self._row_count:
            used = slice(self._row_count)
            weights = self._weights[used] if self._is_weighted else None
            self._stream._add_rows(self._rows[used], weights, copy=False)
        self._rows = self._weights = np.empty(0)
        self._row_count, self._is_weighted = 0, False


def fill_stream(make_pass: PassReader, new_stream: Callable[[], StreamType]) -> StreamType:
    """Make one pass over the rows, and return a stream from `new_stream` that has seen them all."""
    return make_pass(partial(_StreamSummary, new_stream)).stream


def _measure_and_validate(
    batch: Batch, center: bool, scale: np.ndarray | None
) -> tuple[RunningMoments, Rows]:
    """Return a batch's moments and its standardised rows. Raise if a value is out of range."""
    with np.errstate(over="ignore", invalid="ignore"):
        moments, rows = measure_rows(batch.rows, batch.weights, center, scale)
        column_sizes = moments.squares + moments.cancelled_squares + np.square(moments.origin)
    # A bad value shows in these sums, which saves a scan of the rows. A small weight could hide it.
    is_known_valid = batch.weights is None and column_sizes.max() < LARGEST_VALUE
    if not (is_known_valid or checking.is_in_range(batch.rows)):
        raise OutOfRange
    checking.check_overflow(moments.trace + moments.cancelled_trace)
    return moments, rows


def _id_array(ids: RowIds) -> np.ndarray:
    if isinstance(ids, range):
        return np.arange(ids.start, ids.stop, dtype=np.int64)
    return np.ascontiguousarray(ids)
