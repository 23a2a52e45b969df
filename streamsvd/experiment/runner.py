"""Run an experiment and write its tables. Each finished trial is kept, so a killed run resumes."""

import hashlib
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamsvd import __version__
from streamsvd.errors import AccuracyWarning, InputError, require_memory
from streamsvd.experiment import tables
from streamsvd.experiment.methods import Method, resolve
from streamsvd.experiment.settings import Experiment
from streamsvd.experiment.trial import Record, Stream, run_trial, warm_up
from streamsvd.experiment.warming import jobs_for
from streamsvd.files.writing import write_json
from streamsvd.jit.warming import warm as warm_kernels
from streamsvd.matrices import open_source
from streamsvd.matrices.source import Source
from streamsvd.projection import default_path, is_current, project, useful_workers
from streamsvd.workers import Progress, open_workers, silent

log = logging.getLogger(__name__)

FINISHED_TRIALS = ".runs"


def seed_of(seed: int, repeat: int) -> int:
    return int(np.random.SeedSequence([seed, repeat]).generate_state(1)[0])


def projection_seed(seed: int, repeat: int) -> int:
    return int(np.random.SeedSequence([seed, repeat, 1]).generate_state(1)[0]) if repeat else seed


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
        settings, warm = self.settings, set[str]()
        # The methods take turns, so that a slow spell of the machine hits them alike.
        for repeat in sorted({trial.repeat for trial in done if not done[trial]}):
            trials = [trial for trial in done if trial.repeat == repeat and not done[trial]]
            with (
                self._dense_rows(repeat) as dense,
                threadpool_limits(1),
                warnings.catch_warnings(action="ignore", category=AccuracyWarning),
            ):
                shared = (settings.max_rows, settings.equal_size)
                streams = {it.leaf_size: Stream(dense, it.leaf_size, *shared) for it in trials}
                for trial in trials:
                    finished = sum(map(bool, done.values()))
                    progress(finished, len(done), f"{settings.stem} {trial.method}")
                    method, stream = methods[trial.method], streams[trial.leaf_size]
                    if stream.floors and trial.method not in warm:
                        warm_up(method, stream, settings.k)
                        warm.add(trial.method)
                    done[trial] = run_trial(
                        method, stream, settings.k, seed_of(settings.seed, repeat)
                    )
                    write_json(self._path_of(trial, method), done[trial])

    @property
    def _is_projected(self) -> bool:
        return self.source.sparse or self.source.width != self.settings.d

    @contextmanager
    def _dense_rows(self, repeat: int) -> Iterator[Source]:
        """Each repeat has its own projection. The first is `project`'s, and only that one stays."""
        source, d, seed = self.source, self.settings.d, self.settings.seed
        if not source.sparse and source.width < d:
            raise InputError(
                f"{source.name} has {source.width} columns, fewer than d = {d}. Lower --d."
            )
        if not self._is_projected:
            yield source
            return
        seed = projection_seed(seed, repeat)
        path = default_path(source, d, seed)
        if not is_current(source, d, seed, path):
            with open_workers(useful_workers(source)) as workers:
                project(source, d, seed, path, workers)
        yield open_source(path)
        if repeat:
            path.unlink(missing_ok=True)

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
