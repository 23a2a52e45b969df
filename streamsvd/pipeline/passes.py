"""The one way to make a pass: read inputs into a summary, here or on workers."""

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
from streamsvd.runtime.files.pipe import Stopped
from streamsvd.runtime.threads import read_ahead
from streamsvd.runtime.workers import Progress, Workers, silent


@dataclass(frozen=True)
class RowRange:
    """The rows of a source from number `first` on, with ids that count from `base`."""

    source: Source
    base: int = 0
    first: int = 0

    def blocks(self) -> Iterator[Block]:
        for block in self.source.blocks():
            start = int(np.searchsorted(block.numbers, self.first))
            yield block.part(start)._replace(base=self.base)


@dataclass
class Reader:
    """Inputs, and the means to read them. Calling it makes a pass, as `summary.Pass` describes."""

    ranges: Sequence[RowRange]
    workers: Workers = field(default_factory=Workers)
    progress: Progress = silent
    stop: Event = field(default_factory=Event)  # once it is set, a pass raises `Stopped`
    weighting: Weighting = field(default_factory=Weighting)
    passes: int = 0
    skipped: int = 0  # rows, in the latest pass
    memory: int = 0  # the bytes of rows that may be held between passes
    _held: list[Block] | None = None

    @property
    def extent(self) -> Extent | None:
        known = [extent for it in self.ranges if (extent := it.source.extent)]
        if not known or len(known) < len(self.ranges) or not self._fits_in_memory():
            return None
        rows, values = sum(it.rows for it in known), sum(it.values for it in known)
        return known[0]._replace(rows=rows, values=values)

    def held(self) -> list[Block] | None:
        """All the rows, which the first call reads. Later passes then take them from memory."""
        if self._held is None and self._fits_in_memory():
            holder = _Holder()
            room = math.inf if all(it.source.in_memory for it in self.ranges) else self.memory
            with closing(self._steps_here(holder)) as steps:
                fits = all(holder.size <= room for _ in self._counted(steps))
            self._held = holder.blocks if fits else None
            self.memory *= fits
        return self._held

    def _fits_in_memory(self) -> bool:
        """As far as the inputs say without being read. A cluster's work stays on the cluster."""
        sources = [it.source for it in self.ranges]
        if all(source.in_memory for source in sources):
            return True
        return not self.workers.remote and sum(it.least_bytes for it in sources) < self.memory

    def __call__(self, empty: Callable[[], SummaryType]) -> SummaryType:
        summary = empty()
        if self._held is not None:
            for block in self._held:
                summary.add(block)
            return summary
        for _ in self.fill(summary, empty, tasks_each=1):
            pass
        return summary

    def fill(
        self, summary: SummaryType, empty: Callable[[], SummaryType], tasks_each: int = 4
    ) -> Iterator[None]:
        """Add the rows in order. It yields whenever the summary is whole, and while a pipe is idle.

        Each worker gets about `tasks_each` tasks, and fills a summary from `empty` for each.
        """
        if self.workers.submit and all(it.source.portable for it in self.ranges):
            return self._counted(self._on_workers(summary, empty, tasks_each * self.workers.count))
        return self._counted(self._steps_here(summary))

    def _steps_here(self, summary: Summary) -> Generator[tuple[int, int], None, None]:
        return _add_blocks(summary, self.ranges, self.weighting)

    def _counted(self, steps: Iterator[tuple[int, int]]) -> Iterator[None]:
        """Show the progress of a pass, and end it if that is asked for."""
        self.passes += 1
        self.skipped = done = 0
        counts = [it.source.count for it in self.ranges]
        total = None if None in counts else sum(filter(None, counts))
        piped = any(it.source.piped for it in self.ranges)  # A pipe stops by itself.
        for rows, skipped in steps:
            done, self.skipped = done + rows, self.skipped + skipped
            self.progress(done, total, f"rows, pass {self.passes}")
            yield
            if self.stop.is_set() and not piped:
                raise Stopped

    def _on_workers(
        self, summary: SummaryType, empty: Callable[[], SummaryType], tasks: int
    ) -> Iterator[tuple[int, int]]:
        parts = [replace(it, source=part) for it in self.ranges for part in it.source.parts()]
        step = max(1, -(-len(parts) // tasks))
        shares = (parts[start : start + step] for start in range(0, len(parts), step))
        for theirs, counts in self.workers.map(partial(_summarise, empty, self.weighting), shares):
            summary.merge(theirs)
            yield counts


class _Holder:
    """The summary that is the rows themselves."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.size = 0

    def add(self, block: Block) -> None:
        rows = with_float_values(block.rows)
        self.blocks.append(block._replace(rows=rows, as_read=None))
        arrays = [rows] if isinstance(rows, np.ndarray) else [rows.data, rows.indices, rows.indptr]
        self.size += block.numbers.nbytes + sum(array.nbytes for array in arrays)

    def merge(self, other: "_Holder") -> None:
        self.blocks += other.blocks
        self.size += other.size

    def compact(self) -> None:
        """It is as small as it can be."""


def _summarise(
    empty: Callable[[], SummaryType], weighting: Weighting, ranges: Sequence[RowRange]
) -> tuple[SummaryType, tuple[int, int]]:
    summary = empty()
    counts = list(_add_blocks(summary, ranges, weighting))
    summary.compact()
    return summary, (sum(rows for rows, _ in counts), sum(skipped for _, skipped in counts))


def _add_blocks(
    summary: Summary, ranges: Sequence[RowRange], weighting: Weighting
) -> Generator[tuple[int, int], None, None]:
    """Yields the rows that each block added, and those that it skipped."""
    for row_range in ranges:
        name, source = row_range.source.name, row_range.source
        blocks = (
            block.reweighed(weighting.apply(block.rows, name)) for block in row_range.blocks()
        )
        for block in read_ahead(blocks) if source.reads_ahead else blocks:
            if len(block.numbers):
                summary.add(block)
            yield len(block.numbers), block.skipped
