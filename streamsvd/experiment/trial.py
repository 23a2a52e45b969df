"""One run of one method over the stream, measured at every floor."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamsvd.baselines.tree import Log, MergeReduceTree
from streamsvd.baselines.weighted import NOT_AN_INPUT_ROW, WeightedRows, scaled
from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.errors import InputError
from streamsvd.experiment import metrics
from streamsvd.experiment.methods import SAMPLERS_FOR_EACH_LEAF_ROW, Method, Setup, Summariser
from streamsvd.linalg.small import cholesky
from streamsvd.matrices.source import Source

Record = dict[str, Any]


@dataclass(frozen=True)
class Stream:
    """Dense rows, cut at the floors: after m rows, 2m, 4m and so on, and at the end."""

    source: Source
    m: int
    max_rows: int | None = None
    equal_size: bool = False

    def blocks(self, stop: int | None = None) -> Iterator[np.ndarray]:
        """Blocks of the first `stop` rows. None reaches across a floor."""
        seen, floor_end, stop = 0, self.m, stop or self.max_rows
        for block in self.source.blocks():
            rows = block.rows[: None if stop is None else stop - seen]
            while len(rows):
                part, rows = rows[: floor_end - seen], rows[floor_end - seen :]
                seen += len(part)
                floor_end *= 2 if seen == floor_end else 1
                yield part
            if seen == stop:
                return

    @cached_property
    def floors(self) -> dict[int, Moments]:
        """The number of rows up to each floor, and their moments."""
        floors: dict[int, Moments] = {}
        moments, seen = Moments.empty(self.source.width), 0
        for rows in self.blocks():
            moments, seen = moments.merged(Moments.of(rows)), seen + len(rows)
            if seen == self.m << len(floors):
                floors[seen] = moments
        if not seen:
            raise InputError(f"{self.source.name} has no rows. Give a matrix with some.")
        return {**floors, seen: moments}

    @property
    def whole(self) -> Moments:
        return self.floors[max(self.floors)]


def warm_up(method: Method, stream: Stream, k: int) -> None:
    """Take a method down each of its paths, so that no compiling or loading is timed."""
    rows = next(stream.source.blocks()).rows[: (SAMPLERS_FOR_EACH_LEAF_ROW + 1) * stream.m + 1100]
    summariser = method.start(
        Setup(rows.shape[1], stream.m, k, 0, lambda count: [rows[:count]], stream.equal_size)
    )
    for part in np.split(rows, [stream.m, 2 * stream.m]):
        if len(part):
            summariser.update(part)
            summariser.result()


def run_trial(method: Method, stream: Stream, k: int, seed: int) -> list[Record]:
    """A record for each floor. Its seconds are all updates so far, and this floor's answer."""
    clock, floors = _Stopwatch(), stream.floors
    setup = Setup(
        stream.source.width,
        stream.m,
        k,
        seed,
        lambda n: clock.excluding(stream.blocks(n)),
        stream.equal_size,
    )
    summariser, nodes = method.start(setup), _FloorNodes(stream.whole, len(floors))
    recorder = _recorder(method, setup, summariser)
    records: list[Record] = []
    seen = 0
    for rows in stream.blocks():
        with clock.running():
            log = summariser.update(rows)
        if recorder is not None:
            nodes.add(log if log and recorder is summariser else recorder.update(rows))
        if (seen := seen + len(rows)) in floors:
            updating = clock.seconds
            with clock.running():
                coreset = summariser.result()
            error, distortion = _quality(floors[seen], metrics.moments_of(coreset), k)
            records.append(
                {
                    "floor": len(records),
                    "rows_seen": seen,
                    "error": error,
                    "distortion": distortion,
                    "seconds": clock.seconds,
                    "rows_stored": summariser.rows_stored,
                    "rows_returned": len(coreset.ids),
                    "leaf_size": stream.m,
                    "subset": NOT_AN_INPUT_ROW not in coreset.ids,
                }
            )
            clock.seconds = updating
    if recorder is not None:
        for floor, record in enumerate(records):
            together, count = nodes.covering(floor, recorder.result(below=floor), seen)
            record["floor_error"], record["floor_distortion"] = _quality(stream.whole, together, k)
            record["floor_rows"] = count
    return records


def _recorder(method: Method, setup: Setup, timed: Summariser) -> MergeReduceTree | None:
    """For a tree, the one that logs its nodes: an untimed twin, since logging is evaluation."""
    if not isinstance(timed, MergeReduceTree):
        return None
    recorder = timed if method.slow else method.start(setup)
    assert isinstance(recorder, MergeReduceTree)
    recorder.logging = True
    return recorder


def _quality(data: Moments, coreset: Moments, k: int) -> tuple[float | None, float]:
    return metrics.error(data, coreset, k), metrics.distortion(coreset.factor @ data.whitener)


class _FloorNodes:
    """The paper's other reading: all the nodes that a floor ever had, taken together."""

    def __init__(self, whole: Moments, floors: int) -> None:
        self._whole = whole
        self._grams = np.zeros((floors, whole.rank, whole.rank))  # whitened, for accuracy
        self._rows = np.zeros(floors, np.int64)

    def add(self, log: Log) -> None:
        whitened = scaled(log.nodes) @ self._whole.whitener
        for floor in np.flatnonzero(np.bincount(log.floors)):
            some = whitened[log.floors == floor]
            self._grams[floor] += some.T @ some
            self._rows[floor] += len(some)

    def covering(self, floor: int, rest: WeightedRows, seen: int) -> tuple[Moments, int]:
        """The moments and the rows of a floor's nodes, with the `rest` that never reached it."""
        if floor == 0:
            return self._whole, seen
        moments = metrics.moments_of(rest)
        if len(root := cholesky(self._grams[floor])[0]):
            moments = moments.merged(Moments.of(root @ self._whole.factor))
        return moments, int(self._rows[floor]) + len(rest.ids)


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        gc.disable()
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start
            gc.enable()

    def excluding(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """The blocks, with the time that it takes to read them taken off."""
        while True:
            start = time.perf_counter()
            rows = next(blocks, None)
            self.seconds -= time.perf_counter() - start
            if rows is None:
                return
            yield rows
