"""Studies of coresets of sparse rows, measured in all the columns.

`SparseStudy` sets streamsvd's own coresets beside two plain samplers, at several sizes.
`OriginalColumns` asks what the rows that the paper's methods choose in d columns are worth there.
"""

import json
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from streamsvd.coresets.aimed import aimed_coreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.experiment import tables
from streamsvd.experiment.ground_truth import GroundTruth
from streamsvd.experiment.methods import METHODS, Setup
from streamsvd.experiment.projection import gaussian, project_rows
from streamsvd.experiment.runner import projection_seed, seed_of
from streamsvd.linalg.rows import squared_lengths
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.pipeline.job import Job
from streamsvd.pipeline.passes import Reader, RowRange
from streamsvd.pipeline.preparing import weighting_for
from streamsvd.pipeline.svd import truncated_svd
from streamsvd.runtime.errors import AccuracyWarning, InputError
from streamsvd.runtime.workers import Progress, silent

# A study holds its matrix in memory, to find the true SVD.
MOST_ROWS = 100_000

Record = dict[str, Any]


class _Outcome(NamedTuple):
    coreset: Coreset
    seconds: float  # from the rows in memory to the coreset
    rows_stored: int

    def record(self, truth: GroundTruth) -> Record:
        costs = {"seconds": self.seconds, "rows_stored": self.rows_stored}
        return truth.of_coreset(self.coreset) | costs


@dataclass(frozen=True, kw_only=True)
class _Study(ABC):
    stem: ClassVar[str]
    labels: ClassVar[dict[str, str]]

    repeats: int = 10
    seed: int = 0
    max_rows: int = MOST_ROWS
    weightings: Sequence[str] = ("counts",)

    def run(
        self, source: Source, folder: Path, fresh: bool, progress: Progress = silent
    ) -> tables.Results:
        tables.refuse_foreign_results(folder, self.stem)
        counts = _first_rows(source, self.max_rows)
        facts = {
            "settings": asdict(self),
            "data": tables.describe_data(source, counts.shape[0]),
            "methods": {name: {"label": it, "subset": True} for name, it in self.labels.items()},
        }
        with suppress(InputError, FileNotFoundError):
            earlier = tables.read_results(folder / f"{self.stem}.csv")
            if not fresh and all(
                earlier.facts[key] == json.loads(json.dumps(facts[key])) for key in facts
            ):
                return earlier
        records = []
        for scheme in self.weightings:
            matrix = weighting_for(Job([MemorySource(counts)]), scheme).apply(counts, source.name)
            for record in self.records(matrix):
                records.append({**record, "weighting": scheme})
                progress(len(records), None, "coresets in all the columns")
        return tables.write_results(folder, self.stem, facts, records)

    @abstractmethod
    def records(self, matrix: Any) -> Iterator[Record]: ...


@dataclass(frozen=True)
class SparseStudy(_Study):
    stem = tables.SPARSE_STEM
    labels: ClassVar[dict[str, str]] = {
        "aimed": "Aimed (several passes)",
        "aimed-one-pass": "Aimed (one pass)",
        "calibrated": "Calibrated ridge pool (one pass)",
        "ridge-leverage": "Ridge leverage sampling",
        "squared-norm": "Squared-norm sampling",
        "uniform": "Uniform Sampling",
    }

    ranks: Sequence[int]
    size_factors: Sequence[int]  # sizes, as multiples of k

    def records(self, matrix: Any) -> Iterator[Record]:
        for k in self.ranks:
            truth = GroundTruth(matrix, k)
            for factor, repeat in product(self.size_factors, range(self.repeats)):
                for name in self.labels:
                    outcome = _in_all_columns(name, matrix, k, factor * k, self.seed + repeat)
                    trial = {"method": name, "k": k, "size": factor * k, "repeat": repeat}
                    yield trial | outcome.record(truth)


_PROJECTED = ("new-streaming", "cnw", "sensitivity", "uniform", "calibrated", "feldman-volkov-rus")
# Their names in this study, and in `SparseStudy`.
_NOT_PROJECTED = {
    "plain-uniform": "uniform",
    "sparse-calibrated": "calibrated",
    "aimed-one-pass": "aimed-one-pass",
    "aimed": "aimed",
}


@dataclass(frozen=True)
class OriginalColumns(_Study):
    stem = tables.ORIGINAL_STEM
    labels: ClassVar[dict[str, str]] = {
        **{name: METHODS[name].label.partition(" (")[0] for name in _PROJECTED},
        "plain-uniform": "Uniform, with no tree",
        "sparse-calibrated": "Calibrated ridge pool",
        "aimed-one-pass": "Aimed, in one pass",
        "aimed": "Aimed, in several passes",
        "random-vectors": "Random vectors",
    }

    settings: Sequence[tuple[int, int]]  # k and d
    leaf_factor: int

    def records(self, matrix: Any) -> Iterator[Record]:
        for k, d in self.settings:
            truth, m = GroundTruth(matrix, k), self.leaf_factor * d
            for repeat in range(self.repeats):
                seed = seed_of(self.seed, repeat)
                trial = {"k": k, "size": m, "repeat": repeat}
                transform = gaussian(matrix.shape[1], d, projection_seed(self.seed, repeat))

                for name in _PROJECTED:
                    outcome = _in_projection(name, matrix, transform, k, m, seed)
                    yield {"method": name, **trial, **outcome.record(truth)}
                for name, method in _NOT_PROJECTED.items():
                    outcome = _in_all_columns(method, matrix, k, m, seed)
                    yield {"method": name, **trial, **outcome.record(truth)}
                found = truth.measures(np.linalg.qr(transform[:, :k])[0].T)
                yield {"method": "random-vectors", **trial, **found, "rows_returned": 0}


def _in_projection(
    name: str, matrix: Any, transform: np.ndarray, k: int, m: int, seed: int
) -> _Outcome:
    """The original rows, with the weights that a method gave them in the projection."""
    start = time.perf_counter()
    projected = project_rows(matrix, transform)
    setup = Setup(projected.shape[1], m, k, seed, lambda count: [projected[:count]], True)
    summariser = METHODS[name].start(setup)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        summariser.update(projected)
        _, weights, ids = summariser.result()
    seconds = time.perf_counter() - start
    return _Outcome(Coreset(ids, matrix[ids], weights, None), seconds, summariser.rows_stored)


def _in_all_columns(name: str, matrix: Any, k: int, size: int, seed: int) -> _Outcome:
    choose = {"aimed": _aimed, "squared-norm": _sampled, "uniform": _sampled}.get(name, _streamed)
    start = time.perf_counter()
    coreset, stored = choose(name, matrix, k, size, seed)
    return _Outcome(coreset, time.perf_counter() - start, stored)


def _aimed(name: str, matrix: Any, k: int, size: int, seed: int) -> tuple[Coreset, int]:
    """It reads the rows several times, and here it holds them all."""
    reader = Reader([RowRange(MemorySource(matrix))])
    return aimed_coreset(reader, truncated_svd(matrix, k), True, size, seed), matrix.shape[0]


def _streamed(name: str, matrix: Any, k: int, size: int, seed: int) -> tuple[Coreset, int]:
    stream = SparseCoreset(matrix.shape[1], k, size, seed)
    if name != "aimed-one-pass":
        stream.stop_aiming()
    stream.update(matrix)
    method = {"aimed-one-pass": "aimed", "ridge-leverage": "singleton"}.get(name, name)
    coreset = stream.coreset(method)
    stream.compact()
    return coreset, len(np.unique(stream.held_ids))


def _sampled(name: str, matrix: Any, k: int, size: int, seed: int) -> tuple[Coreset, int]:
    """Without replacement, which is the stronger form."""
    draws = np.random.default_rng(seed).random(matrix.shape[0])
    scores = squared_lengths(matrix) if name == "squared-norm" else np.ones(len(draws))
    weights = priority_sample(scores, draws, size)
    ids = np.flatnonzero(weights)
    return Coreset(ids, matrix[ids], weights[ids], None), len(ids)


def _first_rows(source: Source, most: int) -> Any:
    blocks, count = [], 0
    for block in source.blocks():
        blocks.append(sparse.csr_array(block.rows[: most - count], dtype=np.float64))
        if (count := count + blocks[-1].shape[0]) == most:
            break
    return sparse.vstack(blocks, format="csr")
