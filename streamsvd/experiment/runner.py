"""Run an experiment and write its tables.

A *trial* is one run of one method, at one leaf size, in one repeat. Each repeat has its own random
projection and its own seed, which all the methods share. Finished trials are cached on disk, so an
interrupted experiment resumes where it stopped.
"""

import hashlib
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamsvd import __version__
from streamsvd.experiment import tables
from streamsvd.experiment.baselines.tree import MAX_FLOORS
from streamsvd.experiment.methods import Method, resolve_methods
from streamsvd.experiment.projection import default_path, is_up_to_date, project_many
from streamsvd.experiment.settings import ExperimentSettings
from streamsvd.experiment.trial import FloorRecord, TrialInput, TrialResult, run_trial, warm_up
from streamsvd.experiment.warming import jobs_for
from streamsvd.matrices import open_source
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import AccuracyWarning, InputError
from streamsvd.runtime.files.writing import write_json
from streamsvd.runtime.jit.warming import precompile
from streamsvd.runtime.machine import core_count, require_memory
from streamsvd.runtime.workers import Progress, no_progress, thread_workers

log = logging.getLogger(__name__)

# The subfolder of the results that has a JSON file for each finished trial.
TRIAL_CACHE_FOLDER = ".runs"
# The limit on the total size of the projections that one pass writes. A single one may exceed it.
MAX_PROJECTION_BYTES = 1 << 32


def method_seed(seed: int, repeat: int) -> int:
    """Return the seed of the methods' random draws in one repeat."""
    return int(np.random.SeedSequence([seed, repeat]).generate_state(1)[0])


def projection_seed(seed: int, repeat: int) -> int:
    """Return the seed of one repeat's projection. The first repeat matches `streamsvd project`."""
    if repeat == 0:
        return seed
    return int(np.random.SeedSequence([seed, repeat, 1]).generate_state(1)[0])


def _in_groups(repeats: list[int], size: int) -> list[list[int]]:
    """Split a list into consecutive groups of at most `size`."""
    return [repeats[start : start + size] for start in range(0, len(repeats), size)]


class _Trial(NamedTuple):
    """What identifies a trial in an experiment. The fields, in order, are in its cache key."""

    leaf_size: int
    method: str
    repeat: int


# The records of every trial in an experiment. A trial that has not run yet has an empty list.
_TrialRecords = dict[_Trial, list[FloorRecord]]


def _count_finished(records: _TrialRecords) -> int:
    return sum(1 for trial_records in records.values() if trial_records)


@dataclass(frozen=True)
class ExperimentRunner:
    """One experiment on one source of rows, with the folder for its results."""

    source: Source
    settings: ExperimentSettings
    folder: Path
    fresh: bool = False  # whether to ignore the cache, and measure finished trials again

    def execute(self, progress: Progress = no_progress) -> tables.Results:
        """Run the trials that are not cached, write the tables, and return them."""
        settings = self.settings
        methods = resolve_methods(settings.methods)
        tables.check_results_overwritable(self.folder, settings.stem)
        other_sizes = {factor * settings.d for factor in settings.size_factors}
        leaf_sizes = [settings.leaf_size, *sorted(other_sizes - {settings.leaf_size})]
        require_memory(
            8.0 * MAX_FLOORS * max(leaf_sizes) * settings.d,
            "A tree with leaves of this size",
            "Lower the leaf size.",
        )
        trials = [
            _Trial(leaf_size, name, repeat)
            for leaf_size in leaf_sizes
            for name, method in methods.items()
            for repeat in range(self._repeat_count(method))
        ]
        if self.source.piped:
            raise InputError("An experiment reads its rows many times. Save them to a file first.")

        records = {trial: self._load_cached(trial, methods[trial.method]) for trial in trials}
        cached = _count_finished(records)
        if cached:
            log.info("%s: kept %d finished runs of %d.", settings.stem, cached, len(trials))
        if cached < len(trials):
            self._run_missing_trials(records, methods, progress)
        return self._write_tables(records, methods)

    @property
    def _is_projected(self) -> bool:
        """Whether the rows need a projection. Dense rows of d columns are used as they are."""
        return self.source.sparse or self.source.width != self.settings.d

    def _repeat_count(self, method: Method) -> int:
        """Return how many times a method runs: only once, if every repeat would be the same."""
        return self.settings.repeats if method.randomised or self._is_projected else 1

    def _run_missing_trials(
        self, records: _TrialRecords, methods: dict[str, Method], progress: Progress
    ) -> None:
        """Fill in the empty entries of `records`, with BLAS limited to one thread."""
        precompile(jobs_for(methods))
        repeats = sorted({trial.repeat for trial in records if not records[trial]})
        with (
            threadpool_limits(1),
            warnings.catch_warnings(action="ignore", category=AccuracyWarning),
        ):
            for sources in self._dense_sources(repeats):
                self._run_repeats(sources, records, methods, progress)

    def _run_repeats(
        self,
        sources: dict[int, Source],
        records: _TrialRecords,
        methods: dict[str, Method],
        progress: Progress,
    ) -> None:
        """Run and cache the missing trials of a group of repeats. `sources` has each one's rows.

        Trials are timed one at a time. The untimed work before and after them uses every core.
        """
        settings = self.settings
        # Ordering by repeat interleaves the methods, so that changing load affects them equally.
        missing = [trial for trial in records if not records[trial]]
        trials = [trial for repeat in sources for trial in missing if trial.repeat == repeat]
        inputs = {
            (trial.repeat, trial.leaf_size): TrialInput(
                sources[trial.repeat], trial.leaf_size, settings.max_rows, settings.equal_size
            )
            for trial in trials
        }
        last_trial_by_method = {trial.method: trial for trial in trials}
        deferred: list[tuple[_Trial, TrialResult]] = []

        def finish_and_cache(item: tuple[_Trial, TrialResult]) -> None:
            trial, result = item
            if result.finish is not None:
                result.finish()
            write_json(self._cache_path(trial, methods[trial.method]), result.records)

        with thread_workers() as workers:
            # Reading this cached property computes the data's moments, here in parallel.
            list(workers.map(lambda trial_input: trial_input.prefix_moments, inputs.values()))
            for name, trial in last_trial_by_method.items():
                warm_up(methods[name], inputs[trial.repeat, trial.leaf_size], settings.k)
            try:
                for trial in trials:
                    label = f"{settings.stem} {trial.method}"
                    progress(_count_finished(records), len(records), label)
                    trial_input = inputs[trial.repeat, trial.leaf_size]
                    seed = method_seed(settings.seed, trial.repeat)
                    result = run_trial(methods[trial.method], trial_input, settings.k, seed)
                    records[trial] = result.records
                    if result.finish is None:
                        finish_and_cache((trial, result))
                    else:
                        deferred.append((trial, result))
            finally:  # Trials that were timed are cached even after an interruption.
                deferred.sort(key=lambda item: item[0].method)
                list(workers.map(finish_and_cache, deferred))

    def _dense_sources(self, repeats: list[int]) -> Iterator[dict[int, Source]]:
        """Yield the dense rows of d columns for each repeat, in groups of one repeat per core.

        Each repeat has its own projection, which is deleted once its group has been used. Only the
        projection of repeat 0 stays on disk. It is the file that `streamsvd project` writes.
        """
        source, d = self.source, self.settings.d
        if not source.sparse and source.width < d:
            raise InputError(
                f"{source.name} has {source.width} columns, fewer than d = {d}. Lower --d."
            )
        if not self._is_projected:
            for group in _in_groups(repeats, core_count()):
                yield dict.fromkeys(group, source)
            return

        seeds = {repeat: projection_seed(self.settings.seed, repeat) for repeat in repeats}
        paths = {repeat: default_path(source, d, seed) for repeat, seed in seeds.items()}
        # Budget for the size of a projection's file, or for 8 times that of its projection matrix
        # if that is larger, since the matrix must fit in memory.
        bytes_per_projection = 8 * d * max(source.count or 0, 8 * source.width)
        repeats_per_pass = max(MAX_PROJECTION_BYTES // bytes_per_projection, 1)
        for pass_repeats in _in_groups(repeats, repeats_per_pass):
            to_write = {
                seeds[repeat]: paths[repeat]
                for repeat in pass_repeats
                if not is_up_to_date(source, d, seeds[repeat], paths[repeat])
            }
            if to_write:
                project_many(source, d, to_write)
            for group in _in_groups(pass_repeats, core_count()):
                yield {repeat: open_source(paths[repeat]) for repeat in group}
                for repeat in group:
                    if repeat != 0:
                        paths[repeat].unlink(missing_ok=True)

    def _cache_path(self, trial: _Trial, method: Method) -> Path:
        """Return a trial's cache file, which is named by a hash of the data and the settings."""
        settings, source = self.settings, self.source
        key_parts = [
            __version__,
            source.fingerprint(),
            repr(source.options),
            method.revision,
            *trial,
            settings.k,
            settings.d,
            settings.seed,
            settings.max_rows,
            settings.equal_size,
        ]
        key = hashlib.sha256(json.dumps(key_parts).encode()).hexdigest()[:20]
        return self.folder / TRIAL_CACHE_FOLDER / f"{settings.stem}-{key}.json"

    def _load_cached(self, trial: _Trial, method: Method) -> list[FloorRecord]:
        """Return a trial's cached records, or an empty list if the trial must be run."""
        if not self.fresh:
            with suppress(FileNotFoundError, ValueError):
                return json.loads(self._cache_path(trial, method).read_bytes())
        return []

    def _write_tables(self, records: _TrialRecords, methods: dict[str, Method]) -> tables.Results:
        """Write every floor at the main leaf size, and only the whole stream at the other sizes."""
        settings = self.settings
        main_rows: list[dict[str, object]] = []
        other_size_rows = []
        returns_subset = dict.fromkeys(methods, True)
        rows_seen = 0
        for trial, trial_records in records.items():
            table_rows: list[dict[str, object]] = [
                {"method": trial.method, "repeat": trial.repeat, **record}
                for record in trial_records
            ]
            if trial.leaf_size == settings.leaf_size:
                main_rows += table_rows
                rows_seen = trial_records[-1]["rows_seen"]
            else:
                other_size_rows.append(table_rows[-1])
            if not all(record["subset"] for record in trial_records):
                returns_subset[trial.method] = False

        method_info = {
            name: tables.MethodInfo(
                label=method.label, randomised=method.randomised, subset=returns_subset[name]
            )
            for name, method in methods.items()
        }
        data_info = tables.describe_data(self.source, rows_seen)
        metadata = tables.ResultsMetadata(settings, data_info, method_info)
        return tables.write_results(
            self.folder, settings.stem, metadata, main_rows, other_size_rows
        )
