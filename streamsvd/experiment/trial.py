"""Time and measure one run of one method over a stream.

The method is measured at a checkpoint for each *floor*, or level, of a merge-and-reduce tree with
leaves of m rows: after m rows, 2m, 4m and so on. The end of the stream is the last checkpoint.
"""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.experiment import metrics
from streamsvd.experiment.baselines.tree import MergeReduceTree, NodeLog
from streamsvd.experiment.baselines.weighted import NOT_AN_INPUT_ROW, WeightedRows, scaled_rows
from streamsvd.experiment.methods import SAMPLERS_PER_LEAF_ROW, Method, MethodSetup
from streamsvd.linalg.gram import narrow_gram
from streamsvd.linalg.small_dense import pivoted_cholesky
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError

# These take a warm-up's last block past `algorithm_2.MIN_PREFILTER_ROWS`, so the prefilter runs.
_EXTRA_WARM_UP_ROWS = 1100


class FloorRecord(TypedDict):
    """The measurements at one checkpoint, as they are stored in a trial's JSON cache file."""

    floor: int
    rows_seen: int
    error: float | None  # against the rows seen; None if their rank is at most k
    distortion: float
    seconds: float  # all the updates so far, plus this checkpoint's call of `result`
    rows_stored: int
    rows_returned: int
    leaf_size: int
    subset: bool  # whether every returned row is a row of the input
    # Only trees have these three. `_FloorUnions` explains them.
    floor_error: NotRequired[float | None]
    floor_distortion: NotRequired[float]
    floor_rows: NotRequired[int]


@dataclass(frozen=True)
class TrialInput:
    """The dense rows of one repeat and one leaf size m, which the trials of all methods share."""

    source: Source
    m: int
    max_rows: int | None = None
    equal_size: bool = False

    def blocks(self, stop: int | None = None) -> Iterator[np.ndarray]:
        """Yield the first `stop` rows (by default `max_rows`) in blocks, cut at each checkpoint."""
        stop = stop or self.max_rows
        seen = 0
        next_checkpoint = self.m
        for rows in _dense_blocks(self.source):
            if stop is not None:
                rows = rows[: stop - seen]
            while len(rows):
                block, rows = rows[: next_checkpoint - seen], rows[next_checkpoint - seen :]
                seen += len(block)
                if seen == next_checkpoint:
                    next_checkpoint *= 2
                yield block
            if seen == stop:
                return

    @cached_property
    def prefix_moments(self) -> dict[int, GramFactor]:
        """The second moments of the first n rows, keyed by n, for each checkpoint in order."""
        checkpoints: dict[int, GramFactor] = {}
        moments = GramFactor.empty(self.source.width)
        seen = 0
        for rows in self.blocks():
            moments = moments.merged(GramFactor.from_rows(rows))
            seen += len(rows)
            if seen == self.m * 2 ** len(checkpoints):
                checkpoints[seen] = moments
        if not seen:
            raise InputError(
                f"{self.source.name} has no rows. Give a matrix with at least one row."
            )
        checkpoints[seen] = moments
        return checkpoints

    @property
    def total_moments(self) -> GramFactor:
        """The second moments of the whole stream."""
        return self.prefix_moments[max(self.prefix_moments)]


def _dense_blocks(source: Source) -> Iterator[np.ndarray]:
    """Yield the rows of a source that is dense, or has been projected."""
    for block in source.blocks():
        assert isinstance(block.rows, np.ndarray)
        yield block.rows


def warm_up(method: Method, trial_input: TrialInput, k: int) -> None:
    """Run a method on the first rows, so that compiling and loading its code are not timed.

    Two blocks of m rows and then a long block take the method through each of its code paths.
    """
    m = trial_input.m
    first_block = next(_dense_blocks(trial_input.source))
    rows = first_block[: (SAMPLERS_PER_LEAF_ROW + 1) * m + _EXTRA_WARM_UP_ROWS]
    setup = MethodSetup(
        d=rows.shape[1],
        m=m,
        k=k,
        seed=0,
        reread=lambda count: [rows[:count]],
        equal_size=trial_input.equal_size,
    )
    summariser = method.start(setup)
    for block in np.split(rows, [m, 2 * m]):
        if len(block):
            summariser.update(block)
            summariser.result()


class TrialResult(NamedTuple):
    """The records of a trial, and any untimed work that is still needed to complete them."""

    records: list[FloorRecord]  # one for each checkpoint
    # If this is not None, call it, from any thread, to add the `floor_*` keys to the records.
    finish: Callable[[], None] | None


def run_trial(method: Method, trial_input: TrialInput, k: int, seed: int) -> TrialResult:
    """Stream the rows through a method, and record its time and quality at each checkpoint.

    Only the method's `update` and `result` are timed. Reading the rows and measuring them are not.
    """
    stopwatch = _Stopwatch()
    prefix_moments = trial_input.prefix_moments
    setup = MethodSetup(
        d=trial_input.source.width,
        m=trial_input.m,
        k=k,
        seed=seed,
        reread=lambda count: stopwatch.untimed(trial_input.blocks(count)),
        equal_size=trial_input.equal_size,
    )
    summariser = method.start(setup)
    floor_unions = _FloorUnions(trial_input, k)
    if method.slow and isinstance(summariser, MergeReduceTree):
        summariser.logs_nodes = True

    records: list[FloorRecord] = []
    seen = 0
    for rows in trial_input.blocks():
        with stopwatch.running():
            node_log = summariser.update(rows)
        if method.slow and node_log is not None:
            floor_unions.add(node_log)
        seen += len(rows)
        if seen not in prefix_moments:
            continue
        update_seconds = stopwatch.seconds
        with stopwatch.running():
            coreset = summariser.result()
        error, distortion = _measure(prefix_moments[seen], metrics.moments_of(coreset), k)
        records.append(
            FloorRecord(
                floor=len(records),
                rows_seen=seen,
                error=error,
                distortion=distortion,
                seconds=stopwatch.seconds,
                rows_stored=summariser.rows_stored,
                rows_returned=len(coreset.ids),
                leaf_size=trial_input.m,
                subset=NOT_AN_INPUT_ROW not in coreset.ids,
            )
        )
        stopwatch.seconds = update_seconds  # Later checkpoints do not pay for this `result`.

    if not isinstance(summariser, MergeReduceTree):
        return TrialResult(records, None)
    if method.slow:
        floor_unions.write_measures(records, summariser)
        return TrialResult(records, None)

    def replay_with_logging() -> None:
        """Run the tree again with the same seed to log its nodes, since that must not be timed."""
        tree = method.start(setup)
        assert isinstance(tree, MergeReduceTree)
        tree.logs_nodes = True
        for rows in trial_input.blocks():
            floor_unions.add(tree.update(rows))
        floor_unions.write_measures(records, tree)

    return TrialResult(records, replay_with_logging)


def _measure(data: GramFactor, coreset: GramFactor, k: int) -> tuple[float | None, float]:
    """Return the paper's error and the distortion of a coreset."""
    return metrics.error(data, coreset, k), metrics.distortion(coreset.factor @ data.whitener)


class _FloorUnions:
    """For each floor of a tree, the Gram matrix of all the nodes that the floor ever had.

    A floor's nodes, together with the last rows that never reached that floor, are a coreset of
    the whole stream. Measuring it gives the error by floor, which the paper describes as well as
    the error by prefix of the stream.
    """

    def __init__(self, trial_input: TrialInput, k: int) -> None:
        self._data = trial_input.total_moments
        self._k = k
        floors = len(trial_input.prefix_moments)
        rank = self._data.rank
        self._grams = np.zeros((floors, rank, rank))  # of whitened rows, for accuracy
        self._row_counts = np.zeros(floors, np.int64)

    def add(self, node_log: NodeLog) -> None:
        """Add the logged nodes to the Gram matrices of their floors."""
        counts = np.bincount(node_log.floors, minlength=len(self._row_counts))
        floor_order = np.argsort(node_log.floors, kind="stable")
        whitened = scaled_rows(node_log.nodes).take(floor_order, axis=0) @ self._data.whitener
        for floor, rows in enumerate(np.split(whitened, np.cumsum(counts)[:-1])):
            if len(rows):
                self._grams[floor] += narrow_gram(rows)
        self._row_counts += counts

    def write_measures(self, records: list[FloorRecord], tree: MergeReduceTree) -> None:
        """Set the `floor_*` keys of each record, once `tree` has seen the whole stream."""
        for floor, record in enumerate(records):
            if floor == 0:  # The leaves are the data itself.
                moments, count = self._data, records[-1]["rows_seen"]
            else:
                moments, count = self._union(floor, tree.result(below=floor))
            error, distortion = _measure(self._data, moments, self._k)
            record["floor_error"] = error
            record["floor_distortion"] = distortion
            record["floor_rows"] = count

    def _union(self, floor: int, remainder: WeightedRows) -> tuple[GramFactor, int]:
        """Return the moments and the row count of a floor's nodes together with `remainder`."""
        moments = metrics.moments_of(remainder)
        whitened_factor = pivoted_cholesky(self._grams[floor])[0]
        if len(whitened_factor):
            moments = moments.merged(GramFactor.from_rows(whitened_factor @ self._data.factor))
        return moments, int(self._row_counts[floor]) + len(remainder.ids)


class _Stopwatch:
    """A running total of wall-clock seconds."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Time the body of a `with` statement, with the garbage collector off as in `timeit`."""
        gc.disable()
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start
            gc.enable()

    def untimed(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield blocks inside `running`, and subtract the time that is spent reading them."""
        while True:
            start = time.perf_counter()
            rows = next(blocks, None)
            self.seconds -= time.perf_counter() - start
            if rows is None:
                return
            yield rows
