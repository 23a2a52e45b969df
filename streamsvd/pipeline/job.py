"""One command's inputs, and the means to make passes over them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.like import Like
from streamsvd.pipeline.passes import Reader, RowRange
from streamsvd.pipeline.states.counting_once import uncounted
from streamsvd.pipeline.states.inputs import Input
from streamsvd.pipeline.states.reading import Reading
from streamsvd.runtime.machine import memory_limit
from streamsvd.runtime.workers import Progress, Workers, silent


@dataclass
class Job:
    sources: Sequence[Source]
    workers: Workers = field(default_factory=Workers)
    progress: Progress = silent
    stop: Event = field(default_factory=Event)  # once set, a single pass ends with the rows so far
    state_path: Path | None = None
    interval: float | None = None  # seconds between checkpoints, if the user gave them
    skipped: int = 0  # rows, once a single pass is made
    like: Like | None = None
    memory: int | None = None  # the bytes of rows that may be held; by default `default_memory`
    half_life: float | None = None
    reading: Reading = field(default_factory=Reading)  # what a state is to record of the sources

    @property
    def reads_once(self) -> bool:
        return self.state_path is not None or self.half_life is not None or self.is_piped

    @property
    def is_piped(self) -> bool:
        return any(source.piped for source in self.sources)

    def reader(self, weighting: Weighting, inputs: list[Input] | None = None) -> Reader:
        """Return a reader of the rows that `inputs` has not counted, which it adds to that record.

        Without `inputs`, it reads every row and looks for no repeats.
        """
        ranges = (
            list(map(RowRange, self.sources)) if inputs is None else uncounted(self.sources, inputs)
        )
        return Reader(ranges, self.workers, self.progress, self.stop, weighting)

    def holding_reader(self, weighting: Weighting, inputs: list[Input] | None = None) -> Reader:
        """Return a reader for many passes, which holds the rows between them if they fit."""
        reader = self.reader(weighting, inputs)
        if self.memory is not None:
            reader.memory = self.memory
        elif not self.sources[0].in_memory:
            reader.memory = default_memory()
        return reader


def default_memory() -> int:
    """A quarter leaves room for the solver, and for other programs."""
    return memory_limit() // 4
