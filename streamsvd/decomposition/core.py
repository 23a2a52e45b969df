"""The stream core. Every block of rows takes these steps here, whichever class it came through:

    check → buffer → decay → running mean and spread → accumulators

A public stream only chooses its accumulators, and reads answers from them.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.moments import SMALLEST_ENERGY, RunningMoments, measured
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.state_files import Storable, refuse_unlike
from streamsvd.linalg import checking
from streamsvd.linalg.products import even_spans
from streamsvd.linalg.rows import Rows, as_float, span_of, values_of
from streamsvd.linalg.summary import Block, Pass
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.files.archive import Arrays, arrays_of, from_arrays
from streamsvd.runtime.threads import each_in_threads, thread_count

MOST_BUFFERED_ROWS, MOST_BUFFERED_BATCHES = 1 << 22, 1 << 15
MOMENTS_ONLY = BlockPlan(1 << 22, 1 << 22)
NO_IDS = np.broadcast_to(np.int64(0), 1 << 40)  # for rows that have none; it takes no memory

Kind = TypeVar("Kind", bound=Accumulator)
Ids = range | np.ndarray  # A range spares a long update an array of its own length.


class Snapshot(NamedTuple):
    """All that a stream knows of some rows. It is immutable, so a failed step changes nothing."""

    moments: RunningMoments
    accumulators: tuple[Accumulator, ...]

    @property
    def plan(self) -> BlockPlan:
        """The last accumulator is the costliest, and sets the pace for all."""
        return self.accumulators[-1].plan if self.accumulators else MOMENTS_ONLY

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((each for each in self.accumulators if isinstance(each, kind)), None)

    def decayed(self, decay: float) -> "Snapshot":
        if decay == 1:
            return self
        accumulators = tuple(each.decayed(decay) for each in self.accumulators)
        return Snapshot(self.moments.decayed(decay), accumulators)

    def merged(self, other: "Snapshot") -> "Snapshot":
        """An accumulator that only one side has is dropped."""
        junction = self.moments.junction_with(other.moments)
        pairs = zip(self.accumulators, other.accumulators, strict=False)
        return Snapshot(junction.after, tuple(ours.merged(it, junction) for ours, it in pairs))

    def added(self, batch: Batch, center: bool) -> "Snapshot":
        if self.plan.needs_moments:
            with np.errstate(over="ignore", invalid="ignore"):
                moments, rows = measured(batch.rows, batch.weights, center, self.moments.scale)
                # Unless a small weight hides it, a bad value shows in these sums.
                sizes = moments.squares + moments.cancelled_squares + np.square(moments.origin)
            is_sound = batch.weights is None and sizes.max() < LARGEST_VALUE
            if not (is_sound or checking.is_in_range(batch.rows)):
                raise OutOfRange
            checking.refuse_overflow(moments.energy + moments.cancelled)
        else:
            count, rows = len(batch.ids), batch.rows
            weight = float(count if batch.weights is None else batch.weights.sum())
            moments = RunningMoments.empty(0, None, count, weight)
        block = PreparedBlock(batch, rows, self.moments.junction_with(moments))
        return Snapshot(block.junction.after, tuple(it.added(block) for it in self.accumulators))


class Stream(Storable):
    """Rows with `d` columns, fed to accumulators in one pass that can be saved and merged."""

    __slots__ = ("_buffer", "_buffered", "_first", "_latest", "_options", "_room", "_settled")

    _buffered: tuple[int, int]  # the rows in the buffer, and their stored values
    _first: tuple[Snapshot, int]  # of the first accumulator alone, with so many buffered batches
    _settled: Snapshot  # of the rows before the buffer
    _latest: Snapshot | None  # with those of the buffer, once it has been asked for

    def __init__(self, d: int, options: RowOptions, *accumulators: Accumulator) -> None:
        self.d = d
        self._options = options
        self._settle(Snapshot(RunningMoments.empty(d, options.fixed_scale), accumulators))

    @property
    def half_life(self) -> float | None:
        return self._options.half_life

    @half_life.setter
    def half_life(self, rows: float | None) -> None:
        self.compact()
        self._options = RowOptions.checked(self.d, self._options.center, rows, self.scale)

    @property
    def scale(self) -> bool | np.ndarray:
        return self._options.scale

    @property
    def rows_seen(self) -> int:
        """How many rows have arrived, zero rows included."""
        return self._settled.moments.rows + self._buffered[0]

    def _add_block(self, block: Block) -> None:
        """As a summary of a pass, take rows that a reader will not change."""
        self._take(block.rows, block.weights, copy=False)

    def _add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        weights = checking.checked_weights(weight, 1)
        self._add_block(
            Block(np.array([row_id]), checking.as_rows(row, self.d).copy(), weights=weights)
        )

    def merge(self, other: Self) -> None:
        """Add the rows of `other`, as if they had been streamed here. `other` keeps its rows."""
        refuse_unlike(self, other)
        earlier = self._snapshot().decayed(self._options.decay(other.rows_seen))
        self._settle(earlier.merged(other._snapshot()))
        self.columns = self.columns or other.columns

    def compact(self) -> None:
        """Empty the buffer, and let go of the rows that no coreset will have."""
        moments, accumulators = self._snapshot()
        self._settle(Snapshot(moments, tuple(each.pruned() for each in accumulators)))

    def _to_arrays(self) -> Arrays:
        return self._arrays_of(self._snapshot())

    def _restore(self, arrays: Arrays) -> None:
        accumulators = tuple(each.restored(arrays) for each in self._settled.accumulators)
        self._settle(Snapshot(from_arrays(RunningMoments, arrays, "total_"), accumulators))
        if "buffer_ids" in arrays:
            self._enqueue(Batch.from_arrays(arrays, self.d, "buffer_"))

    def _pickled_arrays(self) -> Arrays:
        """The buffer stays one, so that a copy goes on just as the original does."""
        buffer = joined(self._buffer).to_arrays("buffer_") if self._buffer else {}
        return {**self._arrays_of(self._settled), **buffer}

    def _arrays_of(self, snapshot: Snapshot) -> Arrays:
        arrays = arrays_of(snapshot.moments, "total_")
        for accumulator in snapshot.accumulators:
            arrays |= accumulator.to_arrays()
        return arrays

    def _take(
        self, rows: Rows, weights: np.ndarray | None, ids: Ids | None = None, copy: bool = True
    ) -> None:
        """Add rows of the right shape, or raise and leave the stream as it was."""
        count, room = rows.shape[0], self._room
        is_small = 2 * rows.size < room and count < MOST_BUFFERED_ROWS
        if is_small:
            rows = as_float(rows)
        if not (is_small and self._cannot_fail(rows, weights)):
            self._settle(self._absorbed(self._snapshot(), ids, rows, weights))
        elif count:
            numbers = _id_array(range(count) if ids is None else ids).copy()
            self._enqueue(Batch(numbers, rows.copy() if copy else rows, weights))
            count, values = self._buffered
            is_full = values + rows.size / 2 >= room or count >= MOST_BUFFERED_ROWS
            if is_full or len(self._buffer) > MOST_BUFFERED_BATCHES:
                self._settle(self._snapshot())

    def _cannot_fail(self, rows: Rows, weights: np.ndarray | None) -> bool:
        """Only such rows may wait in the buffer, since it is too late to refuse them afterwards."""
        values, scale = values_of(rows), self._options.fixed_scale
        energy = float(np.vdot(values, values))
        # The weights, and the smallest scale, can multiply the energy by this much.
        gain = 1.0 if weights is None else float(weights.max(initial=1.0))
        gain *= 1.0 if scale is None else float(np.clip(scale.min(), 1 / LARGEST_VALUE, 1.0)) ** -2
        least = checking.least_magnitude(values)
        is_tiny = least < SMALLEST_ENERGY or max(energy, least) < 1 / LARGEST_VALUE
        return energy * gain < LARGEST_VALUE and not is_tiny

    def _snapshot(self) -> Snapshot:
        """Return the state of all the rows so far. Asking does not change what later rows give."""
        if self._latest is None:
            self._latest = self._absorbed(self._settled, *joined(self._buffer))
        return self._latest

    def _first_only(self) -> Snapshot:
        """Return the same for the first accumulator, whose result no cuts between rows affect."""
        snapshot, covered = self._first
        if self._latest is None and covered < len(self._buffer):
            snapshot = self._absorbed(snapshot, *joined(self._buffer[covered:]))
            self._first = (snapshot, len(self._buffer))
        return self._latest or snapshot

    def _absorbed(
        self, snapshot: Snapshot, ids: Ids | None, rows: Rows, weights: np.ndarray | None
    ) -> Snapshot:
        """Return the snapshot with the rows added, a block at a time."""
        options, plan = self._options, snapshot.plan

        def added(earlier: Snapshot, span: tuple[int, int]) -> Snapshot:
            part = slice(*span)
            numbers = NO_IDS[: part.stop - part.start] if ids is None else _id_array(ids[part])
            given = None if weights is None else weights[part]
            block = as_float(span_of(rows, *span))
            batch = Batch(numbers, block, options.decayed_weights(given, len(numbers)))
            try:
                return earlier.decayed(options.decay(len(numbers))).added(batch, options.center)
            except OutOfRange:
                checking.refuse_out_of_range(block, part.start, None if ids is None else numbers)

        spans = even_spans(rows, max(1, round(rows.size / plan.block_values)))
        if plan.thread_seed and len(spans) >= 2 * thread_count():
            # Threads that each take a block never wait for each other, as BLAS's do.
            empty = Snapshot(RunningMoments.empty(self.d, options.fixed_scale), (plan.thread_seed,))
            for later in each_in_threads(lambda span: added(empty, span), spans):
                snapshot = snapshot.decayed(options.decay(later.moments.rows)).merged(later)
        else:
            for span in spans:
                snapshot = added(snapshot, span)
        if plan.needs_moments and snapshot.moments.energy < SMALLEST_ENERGY:
            checking.refuse_underflow(rows)
        return snapshot

    def _enqueue(self, batch: Batch) -> None:
        self._buffer.append(batch)
        self._buffered = (self._buffered[0] + len(batch.ids), self._buffered[1] + batch.rows.size)
        self._latest = None

    def _settle(self, snapshot: Snapshot) -> None:
        self._settled = self._latest = snapshot
        self._buffer: list[Batch] = []
        self._buffered, self._room = (0, 0), snapshot.plan.buffer_values
        self._first = (Snapshot(snapshot.moments, snapshot.accumulators[:1]), 0)


StreamType = TypeVar("StreamType", bound=Stream)


class _StreamSummary(Generic[StreamType]):
    """Adapts a stream to the `Summary` protocol, so that a pass can fill it."""

    def __init__(self, new_stream: Callable[[], StreamType]) -> None:
        self.stream = new_stream()

    def add(self, block: Block) -> None:
        self.stream._add_block(block)

    def merge(self, other: Self) -> None:
        self.stream.merge(other.stream)

    def compact(self) -> None:
        self.stream.compact()


def fill_stream(make_pass: Pass, new_stream: Callable[[], StreamType]) -> StreamType:
    """Make one pass over the rows, and return a stream from `new_stream` that has seen them all."""
    return make_pass(partial(_StreamSummary, new_stream)).stream


def _id_array(ids: Ids) -> np.ndarray:
    if isinstance(ids, range):
        return np.arange(ids.start, ids.stop, dtype=np.int64)
    return np.ascontiguousarray(ids)
