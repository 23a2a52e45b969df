"""Run an experiment and write its tables. Each finished trial is kept, so a killed run resumes."""

import hashlib
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamsvd import __version__
from streamsvd.experiment import tables
from streamsvd.experiment.methods import Method, resolve
from streamsvd.experiment.projection import default_path, is_current, project_together
from streamsvd.experiment.settings import Experiment
from streamsvd.experiment.trial import Outcome, Record, Stream, run_trial, warm_up
from streamsvd.experiment.warming import jobs_for
from streamsvd.matrices import open_source
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import AccuracyWarning, InputError
from streamsvd.runtime.files.writing import write_json
from streamsvd.runtime.jit.warming import warm as warm_kernels
from streamsvd.runtime.machine import core_count, require_memory
from streamsvd.runtime.workers import Progress, silent, thread_workers

log = logging.getLogger(__name__)

FINISHED_TRIALS = ".runs"
# The projections that share a read of the rows take at most this much disk, unless one alone does.
PROJECTION_BYTES = 1 << 32


def seed_of(seed: int, repeat: int) -> int:
    return int(np.random.SeedSequence([seed, repeat]).generate_state(1)[0])


def projection_seed(seed: int, repeat: int) -> int:
    return int(np.random.SeedSequence([seed, repeat, 1]).generate_state(1)[0]) if repeat else seed


def _cut(repeats: list[int], size: int) -> list[list[int]]:
    return [repeats[start : start + size] for start in range(0, len(repeats), size)]


class _Trial(NamedTuple):
    leaf_size: int
    method: str
    repeat: int


@dataclass(frozen=True)
class Run:
    source: Source
    settings: Experiment
    folder: Path
    fresh: bool = False  # whether to measure finished trials again

    def execute(self, progress: Progress = silent) -> tables.Results:
        settings, methods = self.settings, resolve(self.settings.methods)
        tables.refuse_foreign_results(self.folder, settings.stem)
        sizes = sorted(
            {factor * settings.d for factor in settings.size_factors} - {settings.leaf_size}
        )
        require_memory(
            8.0 * 64 * max([settings.leaf_size, *sizes]) * settings.d,
            "A tree with leaves of this size",
            "Lower the leaf size.",
        )
        trials = [
            _Trial(size, name, repeat)
            for size in (settings.leaf_size, *sizes)
            for name, method in methods.items()
            for repeat in range(settings.repeats if method.randomised or self._is_projected else 1)
        ]
        if self.source.piped:
            raise InputError("An experiment reads its rows many times. Save them to a file first.")
        done = {trial: self._finished(trial, methods[trial.method]) for trial in trials}
        if kept := sum(map(bool, done.values())):
            log.info("%s: kept %d finished runs of %d.", settings.stem, kept, len(trials))
        if kept < len(trials):
            self._measure(done, methods, progress)
        return self._write(done, methods)

    def _measure(
        self, done: dict[_Trial, list[Record]], methods: dict[str, Method], progress: Progress
    ) -> None:
        warm_kernels(jobs_for(methods))
        repeats = sorted({trial.repeat for trial in done if not done[trial]})
        with (
            threadpool_limits(1),
            warnings.catch_warnings(action="ignore", category=AccuracyWarning),
        ):
            for inputs in self._dense_rows(repeats):
                self._measure_repeats(inputs, done, methods, progress)

    def _measure_repeats(
        self,
        inputs: dict[int, Source],
        done: dict[_Trial, list[Record]],
        methods: dict[str, Method],
        progress: Progress,
    ) -> None:
        """Time one trial at a time, and then do on all the cores what is not timed."""
        settings = self.settings
        # The methods take turns, so that a slow spell of the machine hits them alike.
        trials = [it for repeat in inputs for it in done if it.repeat == repeat and not done[it]]
        shared = (settings.max_rows, settings.equal_size)
        streams = {
            (repeat, size): Stream(inputs[repeat], size, *shared) for size, _, repeat in trials
        }
        unsaved: list[tuple[_Trial, Outcome]] = []

        def save(finished: tuple[_Trial, Outcome]) -> None:
            trial, outcome = finished
            if outcome.evaluate:
                outcome.evaluate()
            write_json(self._path_of(trial, methods[trial.method]), outcome.records)

        with thread_workers() as workers:
            list(workers.map(lambda stream: stream.floors, streams.values()))
            for name, trial in {trial.method: trial for trial in trials}.items():
                warm_up(methods[name], streams[trial.repeat, trial.leaf_size], settings.k)
            try:
                for trial in trials:
                    finished = sum(map(bool, done.values()))
                    progress(finished, len(done), f"{settings.stem} {trial.method}")
                    stream = streams[trial.repeat, trial.leaf_size]
                    seed = seed_of(settings.seed, trial.repeat)
                    outcome = run_trial(methods[trial.method], stream, settings.k, seed)
                    done[trial] = outcome.records
                    if outcome.evaluate:
                        unsaved.append((trial, outcome))
                    else:
                        save((trial, outcome))
            finally:
                list(workers.map(save, sorted(unsaved, key=lambda it: it[0].method)))

    @property
    def _is_projected(self) -> bool:
        return self.source.sparse or self.source.width != self.settings.d

    def _dense_rows(self, repeats: list[int]) -> Iterator[dict[int, Source]]:
        """The rows of each repeat, a repeat for each core at a time.

        Each has its own projection. The first is `project`'s, and only that one stays on disk.
        """
        source, d = self.source, self.settings.d
        if not source.sparse and source.width < d:
            raise InputError(
                f"{source.name} has {source.width} columns, fewer than d = {d}. Lower --d."
            )
        if not self._is_projected:
            yield from (dict.fromkeys(some, source) for some in _cut(repeats, core_count()))
            return
        seeds = {repeat: projection_seed(self.settings.seed, repeat) for repeat in repeats}
        paths = {seed: default_path(source, d, seed) for seed in seeds.values()}
        size = 8 * d * max(source.count or 0, 8 * source.width)
        for together in _cut(repeats, max(PROJECTION_BYTES // size, 1)):
            wanted = {seeds[repeat]: paths[seeds[repeat]] for repeat in together}
            if absent := {s: it for s, it in wanted.items() if not is_current(source, d, s, it)}:
                project_together(source, d, absent)
            for some in _cut(together, core_count()):
                yield {repeat: open_source(paths[seeds[repeat]]) for repeat in some}
                for repeat in filter(None, some):
                    paths[seeds[repeat]].unlink(missing_ok=True)

    def _path_of(self, trial: _Trial, method: Method) -> Path:
        settings, source = self.settings, self.source
        facts = [__version__, source.fingerprint(), repr(source.options), method.revision, *trial]
        facts += [settings.k, settings.d, settings.seed, settings.max_rows, settings.equal_size]
        key = hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]
        return self.folder / FINISHED_TRIALS / f"{settings.stem}-{key}.json"

    def _finished(self, trial: _Trial, method: Method) -> list[Record]:
        with suppress(FileNotFoundError, ValueError):
            return [] if self.fresh else json.loads(self._path_of(trial, method).read_bytes())
        return []

    def _write(
        self, done: dict[_Trial, list[Record]], methods: dict[str, Method]
    ) -> tables.Results:
        records, at_other_sizes = [], []
        described: dict[str, Any] = {
            name: {"label": method.label, "randomised": method.randomised, "subset": True}
            for name, method in methods.items()
        }
        for trial, floors in done.items():
            named = [{"method": trial.method, "repeat": trial.repeat, **floor} for floor in floors]
            if trial.leaf_size == self.settings.leaf_size:
                records += named
            else:
                at_other_sizes.append(named[-1])
            described[trial.method]["subset"] &= all(floor["subset"] for floor in floors)
        data = tables.describe_data(self.source, records[-1]["rows_seen"])
        facts = {"settings": asdict(self.settings), "data": data, "methods": described}
        return tables.write_results(self.folder, self.settings.stem, facts, records, at_other_sizes)
