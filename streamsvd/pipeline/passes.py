"""The loop that makes a pass: it reads every row into a summary, in this process or on workers.

A summary is any object with `add`, `merge` and `compact`. The same loop therefore counts document
frequencies, multiplies by AᵀA and fills a stream. On workers it is a map-reduce: each task fills an
empty summary, and the results are merged in row order.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Event

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg.rows import with_float_values
from streamsvd.linalg.summary import Block, Extent, Summary, SummaryType
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects.dask_collections import ClusterSource
from streamsvd.runtime.bad_records import BlockTally, FormatWatch
from streamsvd.runtime.files.pipe import StopRequested
from streamsvd.runtime.skipped_rows import SkippedRows
from streamsvd.runtime.threads import read_ahead
from streamsvd.runtime.workers import Progress, Workers, no_progress


@dataclass(frozen=True)
class RowRange:
    """The rows of a source from the row number `first` to its end."""

    source: Source
    base: int = 0  # A row's id is this plus its row number.
    first: int = 0

    def blocks(self) -> Iterator[Block]:
        """Yield the source's blocks, without the rows before `first`."""
        for block in self.source.blocks():
            yield block.from_row(self.first)._replace(id_offset=self.base)


# What one step of a pass did. A step is one block, or the blocks of one worker's task.
Step = list[BlockTally]


@dataclass
class MultiPassReader:
    """Makes passes over ranges of rows, and can cache the rows in memory between passes.

    It implements the `PassReader` protocol, through which the solvers read their rows.
    """

    ranges: Sequence[RowRange]
    workers: Workers = field(default_factory=Workers)
    progress: Progress = no_progress
    stop: Event = field(default_factory=Event)  # Once it is set, a pass raises `StopRequested`.
    weighting: Weighting = field(default_factory=Weighting)  # to apply to every block
    passes: int = 0  # over the sources so far; a pass over the cache does not count
    skipped: SkippedRows | None = None  # where each of those reports the rows that it left out
    cache_bytes: int = 0  # the maximum size of the cache
    _cached_blocks: list[Block] | None = None

    @property
    def extent(self) -> Extent | None:
        """The total size of the rows, or None if it is unknown or they cannot be cached."""
        extents = [extent for source in self._sources if (extent := source.extent)]
        if not extents or len(extents) < len(self.ranges) or not self._may_fit_in_cache():
            return None
        return extents[0]._replace(
            row_count=sum(extent.row_count for extent in extents),
            value_count=sum(extent.value_count for extent in extents),
        )

    def cached_blocks(self) -> list[Block] | None:
        """Return all the rows as cached blocks, or None if they do not fit in the cache.

        The first call reads the rows. If they fit, later passes take them from memory.
        """
        if self._cached_blocks is None and self._may_fit_in_cache():
            self._cached_blocks = self._read_into_cache()
            if self._cached_blocks is None:
                self.cache_bytes = 0  # Do not try again.
        return self._cached_blocks

    def __call__(self, empty: Callable[[], SummaryType]) -> SummaryType:
        """Make one pass, and return a summary of all the rows. `empty` makes an empty summary."""
        summary = empty()
        if self._cached_blocks is not None:
            for block in self._cached_blocks:
                summary.add(block)
            return summary
        for _ in self.fill_stepwise(summary, empty, tasks_per_worker=1):
            pass
        return summary

    def fill_stepwise(
        self, summary: SummaryType, empty: Callable[[], SummaryType], tasks_per_worker: int = 4
    ) -> Iterator[Step]:
        """Return an iterator that adds the rows to `summary` in order, one step at a time.

        It yields the tallies of each block or task, and also while a pipe is idle. The summary is
        consistent at those points, so the caller may save it. Each task fills its own summary from
        `empty`.
        """
        if self._is_on_cluster:
            steps = self._add_on_cluster(summary, empty)
        elif self.workers.submit and all(source.portable for source in self._sources):
            steps = self._add_on_workers(summary, empty, tasks_per_worker * self.workers.count)
        else:
            steps = _add_blocks(summary, self.ranges, self.weighting)
        return self._track(steps)

    @property
    def _sources(self) -> list[Source]:
        return [row_range.source for row_range in self.ranges]

    @property
    def _is_in_memory(self) -> bool:
        """Whether every source is an array in memory, to which the cache's limit does not apply."""
        return all(source.in_memory for source in self._sources)

    @property
    def _is_on_cluster(self) -> bool:
        """Whether the rows are Dask collections on a cluster, which must not be fetched from it."""
        return any(isinstance(source, ClusterSource) for source in self._sources)

    def _may_fit_in_cache(self) -> bool:
        """Return whether caching is worth trying, judging by the sources' stated minimum sizes."""
        if self._is_in_memory:
            return True
        # A cache would move the passes from the cluster to this process.
        if self.workers.remote or self._is_on_cluster:
            return False
        return sum(source.min_bytes for source in self._sources) < self.cache_bytes

    def _read_into_cache(self) -> list[Block] | None:
        """Read and return all the blocks, or return None as soon as they exceed the limit."""
        cache = _BlockCache()
        max_bytes = math.inf if self._is_in_memory else self.cache_bytes
        with closing(_add_blocks(cache, self.ranges, self.weighting)) as steps:
            for _ in self._track(steps):
                if cache.nbytes > max_bytes:
                    return None
        return cache.blocks

    def _track(self, steps: Iterator[Step]) -> Iterator[Step]:
        """Run the steps of a pass and report progress. Raise `StopRequested` once `stop` is set."""
        self.passes += 1
        rows_added = 0
        total = total_row_count(self._sources)
        is_piped = any(source.piped for source in self._sources)
        if self.skipped is not None:
            steps = self.skipped.watch(steps, tallies_of=lambda step: step)
        for step in steps:
            rows_added += sum(tally.added for tally in step)
            self.progress(rows_added, total, f"rows, pass {self.passes}")
            yield step
            if self.stop.is_set() and not is_piped:  # A pipe watches `stop`, and ends by itself.
                raise StopRequested

    def _add_on_workers(
        self, summary: SummaryType, empty: Callable[[], SummaryType], task_count: int
    ) -> Iterator[Step]:
        """Split the rows into about `task_count` tasks, and merge their results in row order."""
        parts = [
            replace(row_range, source=part)
            for row_range in self.ranges
            for part in row_range.source.parts()
        ]
        per_task = max(1, math.ceil(len(parts) / task_count))
        tasks = (parts[start : start + per_task] for start in range(0, len(parts), per_task))
        summarise = partial(_summarise, empty, self.weighting, self.skipped is not None)
        for task_summary, step in self.workers.map(summarise, tasks):
            summary.merge(task_summary)
            yield step

    def _add_on_cluster(
        self, summary: SummaryType, empty: Callable[[], SummaryType]
    ) -> Iterator[Step]:
        """Have the cluster that holds each source summarise it, and merge the results."""
        summarise = partial(_summarise_source, empty, self.weighting)
        for source in self._sources:
            assert isinstance(source, ClusterSource)
            summary.merge(source.map_reduce(summarise, partial(_merged, empty)))
            yield []


def total_row_count(sources: Sequence[Source]) -> int | None:
    """Return the number of rows in all the sources, or None if any source's is unknown."""
    counts = [source.count for source in sources if source.count is not None]
    return sum(counts) if len(counts) == len(sources) else None


class _BlockCache:
    """A summary that keeps the blocks themselves, and counts their bytes."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.nbytes = 0

    def add(self, block: Block) -> None:
        rows = with_float_values(block.rows)
        self.blocks.append(block._replace(rows=rows, raw_rows=None, bad_records=()))
        arrays = [rows] if isinstance(rows, np.ndarray) else [rows.data, rows.indices, rows.indptr]
        self.nbytes += block.row_numbers.nbytes + sum(array.nbytes for array in arrays)

    def merge(self, other: "_BlockCache") -> None:
        self.blocks += other.blocks
        self.nbytes += other.nbytes

    def compact(self) -> None:
        """Do nothing, since every block is needed. The `Summary` protocol requires this."""


def _summarise(
    empty: Callable[[], SummaryType],
    weighting: Weighting,
    is_watched: bool,
    ranges: Sequence[RowRange],
) -> tuple[SummaryType, Step]:
    """Run one worker's task: return a compacted summary of `ranges`, and its blocks' tallies.

    If the pass `is_watched` for a change of format, the task ends at one, so that bad records do
    not fill the memory. The main process then sees the same change in the tallies, and raises.
    """
    summary = empty()
    tallies = []
    watch = FormatWatch()
    for (tally,) in _add_blocks(summary, ranges, weighting):
        tallies.append(tally)
        watch.add(tally)
        if is_watched and watch.has_changed:
            break
    summary.compact()
    return summary, tallies


def _summarise_source(
    empty: Callable[[], SummaryType], weighting: Weighting, source: Source
) -> SummaryType:
    """Return a compacted summary of all the rows of a source."""
    summary, _ = _summarise(empty, weighting, is_watched=False, ranges=[RowRange(source)])
    return summary


def _merged(empty: Callable[[], SummaryType], summaries: Sequence[SummaryType]) -> SummaryType:
    """Return a new, compacted summary of the rows of consecutive summaries."""
    total = empty()
    for summary in summaries:
        total.merge(summary)
    total.compact()
    return total


def _add_blocks(
    summary: Summary, ranges: Sequence[RowRange], weighting: Weighting
) -> Generator[Step, None, None]:
    """Weight each block of `ranges`, add it to `summary`, and yield its tally."""
    for row_range in ranges:
        source = row_range.source
        blocks = (
            block.with_term_weighting(weighting.apply(block.rows, source.name))
            for block in row_range.blocks()
        )
        for block in read_ahead(blocks) if source.reads_ahead else blocks:
            if len(block.row_numbers):
                summary.add(block)
            yield [block.tally()]
