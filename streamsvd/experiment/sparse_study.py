"""Error against size for sparse coresets, in all the columns, beside two plain samplers."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.errors import InputError
from streamsvd.experiment import tables
from streamsvd.matrices.source import Source
from streamsvd.workers import Progress, silent

LABELS = {
    "calibrated": "Calibrated ridge pool (streamsvd's default)",
    "ridge-leverage": "Ridge leverage sampling",
    "squared-norm": "Squared-norm sampling",
    "uniform": "Uniform Sampling",
}
# The study holds its matrix in memory, to find the true SVD.
MOST_ROWS = 100_000


@dataclass(frozen=True)
class SparseStudy:
    ranks: Sequence[int]
    size_factors: Sequence[int]  # sizes, as multiples of k
    repeats: int = 10
    seed: int = 0
    max_rows: int = MOST_ROWS

    def run(
        self, source: Source, folder: Path, fresh: bool, progress: Progress = silent
    ) -> tables.Results:
        tables.refuse_foreign_results(folder, tables.SPARSE_STEM)
        matrix = _first_rows(source, self.max_rows)
        facts = {
            "settings": asdict(self),
            "data": tables.describe_data(source, matrix.shape[0]),
            "methods": {name: {"label": label, "subset": True} for name, label in LABELS.items()},
        }
        with suppress(InputError, FileNotFoundError):
            earlier = tables.read_results(folder / f"{tables.SPARSE_STEM}.csv")
            if not fresh and all(
                earlier.facts[key] == json.loads(json.dumps(facts[key])) for key in facts
            ):
                return earlier
        records = []
        total = len(self.ranks) * len(self.size_factors) * self.repeats * len(LABELS)
        for record in self.records(matrix):
            records.append(record)
            progress(len(records), total, "sparse coresets")
        return tables.write_results(folder, tables.SPARSE_STEM, facts, records)

    def records(self, matrix: Any) -> Iterator[dict[str, Any]]:
        for k in self.ranks:
            judge = Judge(matrix, k)
            for size in (factor * k for factor in self.size_factors):
                for repeat in range(self.repeats):
                    for name, coreset in _coresets(matrix, k, size, self.seed + repeat).items():
                        error = judge.coreset_error(coreset)
                        trial = {"method": name, "k": k, "size": size, "repeat": repeat}
                        yield {**trial, "error": error, "rows_returned": len(coreset)}


class Judge:
    """The paper's error on a matrix in memory, against SciPy's `svds`."""

    def __init__(self, matrix: Any, k: int) -> None:
        if k >= min(matrix.shape):
            raise InputError(f"k is {k}, and the matrix has the shape {matrix.shape}. Lower k.")
        start = np.random.default_rng(0).random(min(matrix.shape))
        values = svds(matrix, k, v0=start, return_singular_vectors=False)
        self._matrix, self._k, self._total = matrix, k, float(matrix.data @ matrix.data)
        self._least = self._total - np.square(values).sum()

    def error(self, vectors: np.ndarray) -> float | None:
        if self._least <= 1e-12 * self._total:
            return None
        cost = self._total - np.square(self._matrix @ vectors.T).sum()
        return max(float(cost / self._least - 1), 0.0)

    def coreset_error(self, coreset: Coreset) -> float | None:
        """None also if the coreset's rank is below k."""
        try:
            return self.error(coreset.svd(self._k)[1])
        except InputError:
            return None


def _coresets(matrix: Any, k: int, size: int, seed: int) -> dict[str, Coreset]:
    """The plain samplers draw without replacement too, which is their stronger form."""
    stream = SparseCoreset(matrix.shape[1], k, size, seed)
    stream.update(matrix)
    coresets = {"calibrated": stream.coreset(), "ridge-leverage": stream.coreset("singleton")}
    draws = np.random.default_rng(seed).random(matrix.shape[0])
    for name, scores in (
        ("squared-norm", matrix.power(2).sum(axis=1)),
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
