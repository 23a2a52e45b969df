"""The one way to make a pass: read inputs into a summary, here or on workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Event

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.files.pipe import Stopped
from streamsvd.matrices.common.source import Source
from streamsvd.summary import Block, Kind
from streamsvd.threads import read_ahead
from streamsvd.workers import Progress, Workers, silent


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

    def __call__(self, empty: Callable[[], Kind]) -> Kind:
        summary = empty()
        for _ in self.fill(summary, empty, tasks_each=1):
            pass
        return summary

    def fill(self, summary: Kind, empty: Callable[[], Kind], tasks_each: int = 4) -> Iterator[None]:
        """Add the rows in order. It yields whenever the summary is whole, and while a pipe is idle.

        Each worker gets about `tasks_each` tasks, and fills a summary from `empty` for each.
        """
        self.passes, self.skipped, done = self.passes + 1, 0, 0
        counts = [row_range.source.count for row_range in self.ranges]
        total = None if None in counts else sum(filter(None, counts))
        piped = any(row_range.source.piped for row_range in self.ranges)  # A pipe stops by itself.
        if self.workers.submit and all(row_range.source.portable for row_range in self.ranges):
            steps = self._on_workers(summary, empty, tasks_each * self.workers.count)
        else:
            steps = _add_blocks(summary, self.ranges, self.weighting)
        for rows, skipped in steps:
            done, self.skipped = done + rows, self.skipped + skipped
            self.progress(done, total, f"rows, pass {self.passes}")
            yield
            if self.stop.is_set() and not piped:
                raise Stopped

    def _on_workers(
        self, summary: Kind, empty: Callable[[], Kind], tasks: int
    ) -> Iterator[tuple[int, int]]:
        parts = [replace(it, source=part) for it in self.ranges for part in it.source.parts()]
        step = max(1, -(-len(parts) // tasks))
        shares = (parts[start : start + step] for start in range(0, len(parts), step))
        for theirs, counts in self.workers.map(partial(_summarise, empty, self.weighting), shares):
            summary.merge(theirs)
            yield counts


def _summarise(
    empty: Callable[[], Kind], weighting: Weighting, ranges: Sequence[RowRange]
) -> tuple[Kind, tuple[int, int]]:
    summary = empty()
    counts = list(_add_blocks(summary, ranges, weighting))
    summary.compact()
    return summary, (sum(rows for rows, _ in counts), sum(skipped for _, skipped in counts))


def _add_blocks(
    summary: Kind, ranges: Sequence[RowRange], weighting: Weighting
) -> Iterator[tuple[int, int]]:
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
