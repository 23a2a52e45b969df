"""Feed inputs to a fit, passing over the rows that it has counted already.

The generators here yield whenever the fit is whole and may be saved, and while a pipe is idle.
"""

import itertools
import logging
import math
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamsvd.errors import InputError
from streamsvd.files.pipe import Stopped
from streamsvd.matrices.source import Block, Source
from streamsvd.passes.fit import Fit
from streamsvd.passes.ledger import Opening, Segment, Tally, repeated_rows
from streamsvd.passes.weighting import Weighting
from streamsvd.workers import Workers

log = logging.getLogger(__name__)

# A slow pipe is known by the rows that it gives in this time.
OPENING_SECONDS = 1.0
TASKS_FOR_EACH_WORKER = 4


class _Placed(NamedTuple):
    """An input's uncounted rows, and the segment that they extend."""

    source: Source
    segment: Segment
    blocks: Iterator[Block]  # numbered as in the segment
    renumbered: bool


@dataclass(frozen=True)
class _Task:
    kind: Any  # the stream's class
    settings: dict[str, Any]
    weighting: Weighting
    parts: list[Source]
    base: int
    first_row: int


class Feeder:
    def __init__(self, fit: Fit, workers: Workers) -> None:
        self._fit, self._workers = fit, workers
        self._met: list[Segment] = []
        self._inputs: list[tuple[Source, Segment]] = []
        self.rows_read = self.rows_skipped = 0

    def feed(self, sources: Sequence[Source]) -> Iterator[None]:
        tasks: list[tuple[Segment, _Task]] = []
        for source in sources:
            if (placed := (yield from self._place(source))) is None:
                continue
            self._inputs.append((source, placed.segment))
            if self._workers.submit is None or source.piped or placed.renumbered:
                yield from self._count_here(placed)
            else:
                tasks += [(placed.segment, task) for task in self._tasks(placed)]
        results = self._workers.map(_fit_parts, [task for _, task in tasks])
        for (segment, _), (stream, tally) in zip(tasks, results, strict=True):
            self._fit.stream.merge(stream)
            self._record(segment, tally)
            yield

    def label(self) -> None:
        for source, segment in self._inputs if self._fit.sparse else []:
            self._fit.label(source, segment)

    def _place(self, source: Source) -> Generator[None, None, _Placed | None]:
        ledger, blocks, known = self._fit.ledger, source.blocks(), None
        while True:
            opening, blocks = yield from self._opening(blocks, source.piped)
            if opening.first_row is None:
                self.rows_skipped += sum(block.skipped for block in blocks)
                return None
            earlier, known = known, ledger.find(opening.marks)
            if known in self._met and earlier is None:
                raise repeated_rows(known.name, source.name)
            if known is None or known in self._met:
                known = ledger.open(source.name, source.piped, opening, earlier)
            self._met.append(known)
            shift = known.first_row - opening.first_row
            blocks = yield from self._pass_over(known, _shifted(blocks, shift), source.name)
            if not ledger.is_continued(known):
                known.opening = max(known.opening, opening.marks, key=len)
                return _Placed(source, known, blocks, shift != 0 or earlier is not None)

    def _opening(
        self, blocks: Iterator[Block], piped: bool
    ) -> Generator[None, None, tuple[Opening, Iterator[Block]]]:
        """The opening of the rows to come, and all those rows again."""
        taken, opening, deadline = [], Opening(), math.inf
        try:
            for block in blocks:
                taken += [block] if len(block.numbers) or block.skipped else []
                opening.extend(block)
                if opening.marks:
                    deadline = min(deadline, time.monotonic() + OPENING_SECONDS)
                late = piped and time.monotonic() > deadline
                if opening.full or (late and not self._fit.ledger.may_be_replay(opening.marks)):
                    break
                yield
        except (Stopped, InputError) as ending:
            if not (piped and opening.marks):
                raise
            blocks = _raising(ending)
        return opening, itertools.chain(taken, blocks)

    def _pass_over(
        self, known: Segment, blocks: Iterator[Block], name: str
    ) -> Generator[None, None, Iterator[Block]]:
        """Check that the next rows are those that `known` has counted. Returns what follows."""
        if not known.rows:
            return blocks
        tally = Tally()
        for block in blocks:
            wanted = known.rows - tally.rows
            tally.add(block.part(0, wanted))
            self.rows_read += min(wanted, len(block.numbers))
            if (tally.rows, tally.checksum) == (known.rows, known.checksum):
                log.info("%s: passed over %s rows that the state has.", name, f"{known.rows:,}")
                return itertools.chain([block.part(wanted)], blocks)
            if tally.rows == known.rows:
                break
            yield
        raise InputError(
            f"{name} begins like {known.name}, of which the state has counted {known.rows:,} rows, "
            "but does not hold those same rows. Rows can only be added at the end. Give the input "
            "as it was, or start another state file."
        )

    def _count_here(self, placed: _Placed) -> Iterator[None]:
        source, segment, fit = placed.source, placed.segment, self._fit
        for block in placed.blocks:
            segment.widen_opening(block)
            self._record(segment, _count(fit.stream, fit.weighting, source, segment.base, [block]))
            yield

    def _tasks(self, placed: _Placed) -> Iterator[_Task]:
        parts, segment, fit = placed.source.parts(), placed.segment, self._fit
        step = -(-len(parts) // (TASKS_FOR_EACH_WORKER * self._workers.count))
        for start in range(0, len(parts), step):
            work = (
                parts[start : start + step],
                segment.base,
                segment.stop_row if segment.rows else 0,
            )
            yield _Task(type(fit.stream), fit.stream.settings, fit.weighting, *work)

    def _record(self, segment: Segment, tally: Tally) -> None:
        segment.record(tally)
        self.rows_read += tally.rows
        self.rows_skipped += tally.skipped


def _fit_parts(task: _Task) -> tuple[Any, Tally]:
    stream = task.kind(**task.settings)
    blocks = (block for part in task.parts for block in part.blocks())
    uncounted = (
        block.part(int(np.searchsorted(block.numbers, task.first_row))) for block in blocks
    )
    tally = _count(stream, task.weighting, task.parts[0], task.base, uncounted)
    stream.rows_stored  # noqa: B018  This prunes the pool, so that less of it travels.
    return stream, tally


def _count(
    stream: Any, weighting: Weighting, source: Source, base: int, blocks: Iterable[Block]
) -> Tally:
    tally = Tally()
    for block in blocks:
        stream.update(weighting.apply(block.rows, source.name), base + block.numbers)
        tally.add(block)
    return tally


def _shifted(blocks: Iterator[Block], shift: int) -> Iterator[Block]:
    return (block._replace(numbers=block.numbers + shift) for block in blocks) if shift else blocks


def _raising(ending: Exception) -> Iterator[Block]:
    yield from ()
    raise ending
