"""One run of one method over the stream, measured at every floor."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.experiment import metrics
from streamsvd.experiment.baselines.tree import Log, MergeReduceTree
from streamsvd.experiment.baselines.weighted import NOT_AN_INPUT_ROW, WeightedRows, scaled
from streamsvd.experiment.methods import SAMPLERS_FOR_EACH_LEAF_ROW, Method, Setup
from streamsvd.linalg.gram import gram_of
from streamsvd.linalg.small import cholesky
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError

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


class Outcome(NamedTuple):
    records: list[Record]  # one for each floor
    evaluate: Callable[[], None] | None  # completes them. It is not timed, so it can run anywhere


def run_trial(method: Method, stream: Stream, k: int, seed: int) -> Outcome:
    """A floor's seconds are those of all the updates so far, and of this floor's answer."""
    clock, floors = _Stopwatch(), stream.floors
    setup = Setup(
        stream.source.width,
        stream.m,
        k,
        seed,
        lambda n: clock.excluding(stream.blocks(n)),
        stream.equal_size,
    )
    summariser = method.start(setup)
    nodes = _FloorNodes(stream, k)
    if method.slow and isinstance(summariser, MergeReduceTree):
        summariser.logging = True
    records: list[Record] = []
    seen = 0
    for rows in stream.blocks():
        with clock.running():
            log = summariser.update(rows)
        if log and method.slow:
            nodes.add(log)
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
    if not isinstance(summariser, MergeReduceTree):
        return Outcome(records, None)
    if method.slow:
        nodes.complete(records, summariser)
        return Outcome(records, None)

    def evaluate() -> None:
        """Logging the nodes is no part of the method, so a twin with the same draws does it."""
        twin = method.start(setup)
        assert isinstance(twin, MergeReduceTree)
        twin.logging = True
        for rows in stream.blocks():
            nodes.add(twin.update(rows))
        nodes.complete(records, twin)

    return Outcome(records, evaluate)


def _quality(data: Moments, coreset: Moments, k: int) -> tuple[float | None, float]:
    return metrics.error(data, coreset, k), metrics.distortion(coreset.factor @ data.whitener)


class _FloorNodes:
    """The paper's other reading: all the nodes that a floor ever had, taken together."""

    def __init__(self, stream: Stream, k: int) -> None:
        self._whole, self._k = stream.whole, k
        floors, rank = len(stream.floors), stream.whole.rank
        self._grams = np.zeros((floors, rank, rank))  # whitened, for accuracy
        self._rows = np.zeros(floors, np.int64)

    def add(self, log: Log) -> None:
        counts = np.bincount(log.floors, minlength=len(self._rows))
        by_floor = scaled(log.nodes).take(np.argsort(log.floors, kind="stable"), axis=0)
        whitened = by_floor @ self._whole.whitener
        for floor, rows in enumerate(np.split(whitened, np.cumsum(counts)[:-1])):
            if len(rows):
                self._grams[floor] += gram_of(rows)
        self._rows += counts

    def complete(self, records: list[Record], tree: MergeReduceTree) -> None:
        """Add the measures of each floor's nodes to its record."""
        for floor, record in enumerate(records):
            together, count = self._whole, records[-1]["rows_seen"]
            if floor:
                together, count = self._covering(floor, tree.result(below=floor))
            quality = _quality(self._whole, together, self._k)
            record["floor_error"], record["floor_distortion"] = quality
            record["floor_rows"] = count

    def _covering(self, floor: int, rest: WeightedRows) -> tuple[Moments, int]:
        """The moments and the rows of a floor's nodes, with the `rest` that never reached it."""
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
