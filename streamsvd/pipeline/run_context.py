"""The context of one run of `svd` or `coreset`: its open inputs, workers and streaming options."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.feature_space import FeatureSpace
from streamsvd.pipeline.monitoring import Monitor
from streamsvd.pipeline.passes import MultiPassReader, RowRange
from streamsvd.pipeline.states.counting_once import uncounted_ranges
from streamsvd.pipeline.states.inputs import InputRecord
from streamsvd.pipeline.states.positions import appended_ranges, positioned_ranges
from streamsvd.pipeline.states.recorded_options import RecordedOptions
from streamsvd.runtime.machine import memory_limit
from streamsvd.runtime.skipped_rows import SkippedRows
from streamsvd.runtime.workers import Progress, Workers, no_progress


@dataclass
class RunContext:
    """The inputs and resources of one run, from which it makes its readers.

    Attributes
    ----------
    sources : sequence of Source
        The open inputs, in order.
    workers : Workers
        Where passes run. The default is this process.
    progress : Progress
        The callback that shows progress.
    stop : Event
        Once this is set, a single pass ends early, with the result of the rows so far.
    state_path : Path or None
        The checkpoint file of `--state`.
    interval : float or None
        The seconds between checkpoints, if the user gave them.
    skipped : SkippedRows
        The rows that were left out, which the passes report as they read.
    like : FeatureSpace or None
        The columns, weighting and scale of `--like`.
    cache_bytes : int or None
        The memory in which rows may be cached between passes. None means `default_cache_bytes`.
    half_life : float or None
        The half-life of exponential decay, in rows.
    recorded_options : RecordedOptions
        How the sources are read, for a state to record.
    from_row : int or None
        The number of the first input row in the state's stream, if the user gave it.
    append : bool
        Whether every row is new to the state, whatever it looks like.
    monitor : Monitor
        What the run's models go through to be written and logged.
    """

    sources: Sequence[Source]
    workers: Workers = field(default_factory=Workers)
    progress: Progress = no_progress
    stop: Event = field(default_factory=Event)
    state_path: Path | None = None
    interval: float | None = None
    skipped: SkippedRows = field(default_factory=SkippedRows)
    like: FeatureSpace | None = None
    cache_bytes: int | None = None
    half_life: float | None = None
    recorded_options: RecordedOptions = field(default_factory=RecordedOptions)
    from_row: int | None = None
    append: bool = False
    monitor: Monitor = field(default_factory=Monitor)

    @property
    def is_single_pass(self) -> bool:
        """Whether the rows must go through a stream, because of a state, a half-life or a pipe."""
        return self.state_path is not None or self.half_life is not None or self.is_piped

    @property
    def is_piped(self) -> bool:
        """Whether any input is a pipe, and so cannot be read twice."""
        return any(source.piped for source in self.sources)

    def new_reader(
        self, weighting: Weighting, records: list[InputRecord] | None = None
    ) -> MultiPassReader:
        """Return a reader of the rows that `records` does not cover, and add new inputs to it.

        Without `records`, the reader reads every row, and inputs are not checked for duplicates.
        """
        if records is None:
            ranges = [RowRange(source) for source in self.sources]
        elif self.from_row is not None:
            ranges = positioned_ranges(self.sources, records, self.from_row)
        elif self.append:
            ranges = appended_ranges(self.sources, records)
        else:
            ranges = uncounted_ranges(self.sources, records)
        reader = MultiPassReader(ranges, self.workers, self.progress, self.stop, weighting)
        # With a state, a bad record is reported by the pass that counts it, and by no other.
        if records is not None or self.state_path is None:
            reader.skipped = self.skipped
        return reader

    def new_caching_reader(
        self, weighting: Weighting, records: list[InputRecord] | None = None
    ) -> MultiPassReader:
        """Return a reader like that of `new_reader`, which may cache the rows between passes."""
        reader = self.new_reader(weighting, records)
        if self.cache_bytes is not None:
            reader.cache_bytes = self.cache_bytes
        elif not self.sources[0].in_memory:
            reader.cache_bytes = default_cache_bytes()
        return reader


def default_cache_bytes() -> int:
    """Return a quarter of the memory limit, which leaves room for the solver and other programs."""
    return memory_limit() // 4
