"""The one way to make a pass: read inputs into a summary, here or on workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Event

import numpy as np

from streamsvd.decomposition.weighting import Weighting
from streamsvd.files.pipe import Stopped
from streamsvd.matrices.source import Source
from streamsvd.summary import Block, Kind
from streamsvd.threads import read_ahead
from streamsvd.workers import Progress, Workers, silent


@dataclass(frozen=True)
class Stretch:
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

    stretches: Sequence[Stretch]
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
        counts = [stretch.source.count for stretch in self.stretches]
        total = None if None in counts else sum(filter(None, counts))
        piped = any(stretch.source.piped for stretch in self.stretches)  # A pipe stops by itself.
        if self.workers.submit and all(stretch.source.portable for stretch in self.stretches):
            steps = self._on_workers(summary, empty, tasks_each * self.workers.count)
        else:
            steps = _add_blocks(summary, self.stretches, self.weighting)
        for rows, skipped in steps:
            done, self.skipped = done + rows, self.skipped + skipped
            self.progress(done, total, f"rows, pass {self.passes}")
            yield
            if self.stop.is_set() and not piped:
                raise Stopped

    def _on_workers(
        self, summary: Kind, empty: Callable[[], Kind], tasks: int
    ) -> Iterator[tuple[int, int]]:
        parts = [replace(it, source=part) for it in self.stretches for part in it.source.parts()]
        step = max(1, -(-len(parts) // tasks))
        shares = (parts[start : start + step] for start in range(0, len(parts), step))
        for theirs, counts in self.workers.map(partial(_summarise, empty, self.weighting), shares):
            summary.merge(theirs)
            yield counts


def _summarise(
    empty: Callable[[], Kind], weighting: Weighting, stretches: Sequence[Stretch]
) -> tuple[Kind, tuple[int, int]]:
    summary = empty()
    counts = list(_add_blocks(summary, stretches, weighting))
    summary.compact()
    return summary, (sum(rows for rows, _ in counts), sum(skipped for _, skipped in counts))


def _add_blocks(
    summary: Kind, stretches: Sequence[Stretch], weighting: Weighting
) -> Iterator[tuple[int, int]]:
    """Yields the rows that each block added, and those that it skipped."""
    for stretch in stretches:
        name, source = stretch.source.name, stretch.source
        blocks = (block.reweighed(weighting.apply(block.rows, name)) for block in stretch.blocks())
        for block in read_ahead(blocks) if source.reads_ahead else blocks:
            if len(block.numbers):
                summary.add(block)
            yield len(block.numbers), block.skipped
