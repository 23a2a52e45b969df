"""Studies of coresets of sparse rows, measured in all the columns.

`SparseStudy` sets streamsvd's own coresets beside two plain samplers, at several sizes.
`OriginalColumns` asks what the rows that the paper's methods choose in d columns are worth there.
"""

import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from streamsvd.coresets.aimed import aimed_coreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.model import Model
from streamsvd.errors import AccuracyWarning, InputError
from streamsvd.experiment import tables
from streamsvd.experiment.ground_truth import GroundTruth
from streamsvd.experiment.methods import METHODS, Setup
from streamsvd.experiment.runner import projection_seed, seed_of
from streamsvd.linalg.rows import squared_lengths
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.passes.loop import Reader, RowRange
from streamsvd.projection import gaussian, project_rows
from streamsvd.tasks.job import Job
from streamsvd.tasks.svd import truncated_svd
from streamsvd.workers import Progress, silent

# A study holds its matrix in memory, to find the true SVD.
MOST_ROWS = 100_000

Record = dict[str, Any]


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
            matrix = Job([MemorySource(counts)]).weighting(scheme).apply(counts, source.name)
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
        "calibrated": "Calibrated ridge pool (one pass)",
        "ridge-leverage": "Ridge leverage sampling",
        "squared-norm": "Squared-norm sampling",
        "uniform": "Uniform Sampling",
    }

    ranks: Sequence[int]
    size_factors: Sequence[int]  # sizes, as multiples of k

    def records(self, matrix: Any) -> Iterator[Record]:
        for k in self.ranks:
            judge, model = GroundTruth(matrix, k), truncated_svd(matrix, k)
            for size in (factor * k for factor in self.size_factors):
                for repeat in range(self.repeats):
                    for name, coreset in _coresets(matrix, model, size, self.seed + repeat).items():
                        trial = {"method": name, "k": k, "size": size, "repeat": repeat}
                        yield trial | judge.of_coreset(coreset)


_PROJECTED = ("new-streaming", "cnw", "sensitivity", "uniform", "calibrated", "feldman-volkov-rus")


@dataclass(frozen=True)
class OriginalColumns(_Study):
    stem = tables.ORIGINAL_STEM
    labels: ClassVar[dict[str, str]] = {
        **{name: METHODS[name].label.partition(" (")[0] for name in _PROJECTED},
        "plain-uniform": "Uniform, with no tree",
        "sparse-calibrated": "Calibrated ridge pool",
        "aimed": "Aimed",
        "random-vectors": "Random vectors",
    }

    settings: Sequence[tuple[int, int]]  # k and d
    leaf_factor: int

    def records(self, matrix: Any) -> Iterator[Record]:
        for k, d in self.settings:
            judge, model, m = GroundTruth(matrix, k), truncated_svd(matrix, k), self.leaf_factor * d
            for repeat in range(self.repeats):
                seed, trial = seed_of(self.seed, repeat), {"k": k, "size": m, "repeat": repeat}
                transform = gaussian(matrix.shape[1], d, projection_seed(self.seed, repeat))
                choose = partial(_chosen, matrix, project_rows(matrix, transform), k, m, seed)
                coresets, own = (
                    {name: choose(name) for name in _PROJECTED},
                    _coresets(matrix, model, m, seed),
                )
                coresets |= {
                    "plain-uniform": own["uniform"],
                    "sparse-calibrated": own["calibrated"],
                }
                for name, coreset in (coresets | {"aimed": own["aimed"]}).items():
                    yield {"method": name, **trial, **judge.of_coreset(coreset)}
                vectors = np.linalg.qr(transform[:, :k])[0].T
                yield {
                    "method": "random-vectors",
                    **trial,
                    **judge.measures(vectors),
                    "rows_returned": 0,
                }


def _chosen(matrix: Any, projected: np.ndarray, k: int, m: int, seed: int, name: str) -> Coreset:
    """The original rows, with the weights that a method gave them in the projection."""
    setup = Setup(projected.shape[1], m, k, seed, lambda count: [projected[:count]], True)
    summariser = METHODS[name].start(setup)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        summariser.update(projected)
        _, weights, ids = summariser.result()
    return Coreset(ids, matrix[ids], weights, None)


def _coresets(matrix: Any, model: Model, size: int, seed: int) -> dict[str, Coreset]:
    """The plain samplers draw without replacement too, which is their stronger form."""
    stream = SparseCoreset(matrix.shape[1], len(model.values), size, seed)
    stream.update(matrix)
    coresets = {
        "aimed": aimed_coreset(Reader([RowRange(MemorySource(matrix))]), model, True, size, seed),
        "calibrated": stream.coreset(),
        "ridge-leverage": stream.coreset("singleton"),
    }
    draws = np.random.default_rng(seed).random(matrix.shape[0])
    for name, scores in (
        ("squared-norm", squared_lengths(matrix)),
        ("uniform", np.ones(len(draws))),
    ):
        weights = priority_sample(scores, draws, size)
        ids = np.flatnonzero(weights)
        coresets[name] = Coreset(ids, matrix[ids], weights[ids], None)
    return coresets


def _first_rows(source: Source, most: int) -> Any:
    blocks, count = [], 0
    for block in source.blocks():
        blocks.append(sparse.csr_array(block.rows[: most - count], dtype=np.float64))
        if (count := count + blocks[-1].shape[0]) == most:
            break
    return sparse.vstack(blocks, format="csr")
