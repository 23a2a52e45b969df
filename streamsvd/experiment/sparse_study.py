"""Two studies of coresets of sparse rows, with the quality measured in all the original columns.

`SparseStudy` compares streamsvd's own coresets with two simple sampling methods, at several sizes.
`OriginalColumnsStudy` lets the paper's methods select rows in a projection to d columns, and then
measures the corresponding original rows.

An *aimed* coreset has rows and weights fitted so that its top-k SVD matches the data's. The *ridge
pool* is the candidate rows that a stream retains by their ridge leverage scores, and a *calibrated*
coreset is chosen from those to match the Gram matrix.
"""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from streamsvd.coresets.aimed import aimed_coreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.experiment import tables
from streamsvd.experiment.ground_truth import GroundTruth
from streamsvd.experiment.methods import METHODS, MethodSetup
from streamsvd.experiment.projection import gaussian_transform, project_rows
from streamsvd.experiment.runner import method_seed, projection_seed
from streamsvd.experiment.settings import (
    OriginalColumnsSettings,
    SparseStudySettings,
    StudySettings,
)
from streamsvd.linalg.rows import squared_row_norms
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.pipeline.passes import MultiPassReader, RowRange
from streamsvd.pipeline.preparing import weighting_for
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.svd import truncated_svd
from streamsvd.runtime.errors import AccuracyWarning, InputError
from streamsvd.runtime.workers import Progress, no_progress

_SettingsT = TypeVar("_SettingsT", bound=StudySettings)


@dataclass(frozen=True, kw_only=True)
class StudyRecord:
    """The measurements of one coreset. The fields are named as the columns of a study's table."""

    method: str
    k: int
    size: int  # the requested number of rows
    repeat: int
    missed_variance: float
    error: float | None
    rows_returned: int
    seconds: float | None = None
    rows_stored: int | None = None


class _TimedCoreset(NamedTuple):
    """A coreset, and what it cost to build."""

    coreset: Coreset
    seconds: float  # starting from the matrix in memory
    rows_stored: int

    def measure(self, truth: GroundTruth, method: str, size: int, repeat: int) -> StudyRecord:
        """Measure the coreset against the true SVD, and return its row of the table."""
        quality = truth.measure_coreset(self.coreset)
        return StudyRecord(
            method=method,
            k=len(truth.values),
            size=size,
            repeat=repeat,
            missed_variance=quality.missed_variance,
            error=quality.error,
            rows_returned=len(self.coreset),
            seconds=self.seconds,
            rows_stored=self.rows_stored,
        )


class _Study(ABC, Generic[_SettingsT]):
    """The steps that both studies share: load the rows, apply each weighting, and write a table."""

    stem: ClassVar[str]  # the name of the result files, without their extension
    labels: ClassVar[dict[str, str]]  # each method's name in the table, and its label in figures

    def __init__(self, settings: _SettingsT) -> None:
        self.settings = settings

    def run(
        self, source: Source, folder: Path, fresh: bool, progress: Progress = no_progress
    ) -> tables.Results:
        """Run the study on the first rows of a source, write its table to `folder`, and return it.

        Unless `fresh` is set, an existing table with the same settings, data and methods is reused.
        """
        tables.check_results_overwritable(folder, self.stem)
        counts = _load_first_rows(source, self.settings.max_rows)
        methods = {
            name: tables.MethodInfo(label=label, subset=True) for name, label in self.labels.items()
        }
        data_info = tables.describe_data(source, counts.shape[0])
        metadata = tables.ResultsMetadata(self.settings, data_info, methods)
        with suppress(InputError, FileNotFoundError):
            existing = tables.read_results(folder / f"{self.stem}.csv")
            if not fresh and existing.metadata == metadata:
                return existing

        table_rows = []
        for scheme in self.settings.weightings:
            weighting = weighting_for(RunContext([MemorySource(counts)]), scheme)
            matrix = weighting.apply(counts, source.name)
            assert not isinstance(matrix, np.ndarray)  # A weighting keeps sparse rows sparse.
            for record in self.records(matrix):
                table_rows.append({**asdict(record), "weighting": scheme})
                progress(len(table_rows), None, "coresets in all the columns")
        return tables.write_results(folder, self.stem, metadata, table_rows)

    @abstractmethod
    def records(self, matrix: sparse.csr_array) -> Iterator[StudyRecord]:
        """Build and measure each of the study's coresets of one weighted matrix."""


class SparseStudy(_Study[SparseStudySettings]):
    """A comparison of the methods that select directly from sparse rows, at each rank and size."""

    stem = tables.SPARSE_STUDY_STEM
    labels: ClassVar[dict[str, str]] = {
        "aimed": "Aimed (several passes)",
        "aimed-one-pass": "Aimed (one pass)",
        "calibrated": "Calibrated ridge pool (one pass)",
        "ridge-leverage": "Ridge leverage sampling",
        "squared-norm": "Squared-norm sampling",
        "uniform": "Uniform Sampling",
    }

    def records(self, matrix: sparse.csr_array) -> Iterator[StudyRecord]:
        settings = self.settings
        for k in settings.ranks:
            truth = GroundTruth(matrix, k)
            for factor, repeat in product(settings.size_factors, range(settings.repeats)):
                size = factor * k
                for name in self.labels:
                    timed = _select_in_all_columns(name, matrix, k, size, settings.seed + repeat)
                    yield timed.measure(truth, name, size, repeat)


# The methods of `OriginalColumnsStudy` that select rows in the projection, as keys of `METHODS`.
_PROJECTED_METHODS = (
    "new-streaming",
    "cnw",
    "sensitivity",
    "uniform",
    "calibrated",
    "feldman-volkov-rus",
)
# Its methods that select from the original rows, each mapped to its name in `SparseStudy`.
_UNPROJECTED_METHODS = {
    "plain-uniform": "uniform",
    "sparse-calibrated": "calibrated",
    "aimed-one-pass": "aimed-one-pass",
    "aimed": "aimed",
}


class OriginalColumnsStudy(_Study[OriginalColumnsSettings]):
    """A comparison of selecting m rows in a projection with selecting them in all the columns.

    As a reference for the worst case, it also measures k random orthonormal vectors.
    """

    stem = tables.ORIGINAL_COLUMNS_STEM
    labels: ClassVar[dict[str, str]] = {
        # These labels drop any remark in brackets.
        **{name: METHODS[name].label.partition(" (")[0] for name in _PROJECTED_METHODS},
        "plain-uniform": "Uniform, with no tree",
        "sparse-calibrated": "Calibrated ridge pool",
        "aimed-one-pass": "Aimed, in one pass",
        "aimed": "Aimed, in several passes",
        "random-vectors": "Random vectors",
    }

    def records(self, matrix: sparse.csr_array) -> Iterator[StudyRecord]:
        study = self.settings
        for k, d in study.settings:
            truth = GroundTruth(matrix, k)
            m = study.leaf_factor * d
            for repeat in range(study.repeats):
                seed = method_seed(study.seed, repeat)
                transform_seed = projection_seed(study.seed, repeat)
                transform = gaussian_transform(matrix.shape[1], d, transform_seed)

                for name in _PROJECTED_METHODS:
                    timed = _select_in_projection(name, matrix, transform, k, m, seed)
                    yield timed.measure(truth, name, m, repeat)
                for name, sparse_study_name in _UNPROJECTED_METHODS.items():
                    timed = _select_in_all_columns(sparse_study_name, matrix, k, m, seed)
                    yield timed.measure(truth, name, m, repeat)

                random_vectors = np.linalg.qr(transform[:, :k])[0].T
                quality = truth.measure_vectors(random_vectors)
                yield StudyRecord(
                    method="random-vectors",
                    k=k,
                    size=m,
                    repeat=repeat,
                    missed_variance=quality.missed_variance,
                    error=quality.error,
                    rows_returned=0,
                )


def _select_in_projection(
    name: str, matrix: sparse.csr_array, transform: np.ndarray, k: int, m: int, seed: int
) -> _TimedCoreset:
    """Run a method of `METHODS` on the projected rows, and give its weights to the original rows.

    The time includes the projection.
    """
    start = time.perf_counter()
    projected = project_rows(matrix, transform)
    setup = MethodSetup(
        d=projected.shape[1],
        m=m,
        k=k,
        seed=seed,
        reread=lambda count: [projected[:count]],
        equal_size=True,
    )
    summariser = METHODS[name].start(setup)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        summariser.update(projected)
        _, weights, ids = summariser.result()
    seconds = time.perf_counter() - start
    coreset = Coreset(ids, matrix[ids], weights, distortion=None)
    return _TimedCoreset(coreset, seconds, summariser.rows_stored)


def _select_in_all_columns(
    name: str, matrix: sparse.csr_array, k: int, size: int, seed: int
) -> _TimedCoreset:
    """Run and time one of the methods of `SparseStudy`."""
    start = time.perf_counter()
    if name == "aimed":
        coreset = _build_multi_pass_coreset(matrix, k, size, seed)
        rows_stored = matrix.shape[0]  # The passes read the whole matrix from memory.
    elif name in ("squared-norm", "uniform"):
        coreset = _sample_rows(name, matrix, size, seed)
        rows_stored = len(coreset)
    else:
        coreset, rows_stored = _build_one_pass_coreset(name, matrix, k, size, seed)
    return _TimedCoreset(coreset, time.perf_counter() - start, rows_stored)


def _build_multi_pass_coreset(matrix: sparse.csr_array, k: int, size: int, seed: int) -> Coreset:
    """Compute the top-k SVD, and then a coreset that is aimed at it."""
    reader = MultiPassReader([RowRange(MemorySource(matrix))])
    return aimed_coreset(reader, truncated_svd(matrix, k), sparse=True, size=size, seed=seed)


def _build_one_pass_coreset(
    name: str, matrix: sparse.csr_array, k: int, size: int, seed: int
) -> tuple[Coreset, int]:
    """Return a coreset from `SparseCoreset`, and the number of distinct rows that it stores."""
    stream = SparseCoreset(matrix.shape[1], k, size, seed)
    if name != "aimed-one-pass":
        stream.stop_aiming()
    stream.update(matrix)
    methods = {"aimed-one-pass": "aimed", "calibrated": "calibrated", "ridge-leverage": "singleton"}
    coreset = stream.coreset(methods[name])
    stream.compact()
    return coreset, len(np.unique(stream.held_ids))


def _sample_rows(name: str, matrix: sparse.csr_array, size: int, seed: int) -> Coreset:
    """Draw a priority sample of the rows. `name` is "squared-norm" or "uniform".

    Priority sampling is without replacement, so it is a stronger baseline than independent draws.
    """
    draws = np.random.default_rng(seed).random(matrix.shape[0])
    scores = squared_row_norms(matrix) if name == "squared-norm" else np.ones(len(draws))
    weights = priority_sample(scores, draws, size)
    ids = np.flatnonzero(weights)
    return Coreset(ids, matrix[ids], weights[ids], distortion=None)


def _load_first_rows(source: Source, max_rows: int) -> sparse.csr_array:
    """Read up to `max_rows` rows of a dense or sparse source into one float64 CSR matrix."""
    blocks = []
    count = 0
    for block in source.blocks():
        rows = sparse.csr_array(block.rows[: max_rows - count])
        rows.data = rows.data.astype(np.float64, copy=False)
        blocks.append(rows)
        count += rows.shape[0]
        if count == max_rows:
            break
    return sparse.vstack(blocks, format="csr")
