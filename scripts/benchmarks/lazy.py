"""A benchmark of the SVD of chunked arrays (Zarr, Dask and HDF5) that are not loaded into memory.

Every measurement is a fresh process. Its time includes reading the array, but not importing the
libraries. Ours also includes loading its compiled kernels, and the modules that it imports on first
use. An *error* is the largest relative error of the top `K` singular values.

Two environment variables select less work. LAZY_CASES lists some of "images", "articles",
"strips" and "h5ad", with commas between them. LAZY_SCALE multiplies the number of rows, as in
LAZY_SCALE=0.05.
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.lazy_inputs import ARTICLES, IMAGES, STRIPS, ChunkedArray, K
from benchmarks.measuring import Workspace, report, report_ratio, run_interleaved, run_monitored

# The start of a command line that runs a job. -P keeps this folder off the path.
JOB = [sys.executable, "-P", str(Path(__file__).with_name("lazy_jobs.py"))]
CASES = ("images", "articles", "strips", "h5ad")
TOLERANCE = 1e-3
# A fast job runs this many times, and its run of median time counts. A slow peer runs once.
ROUNDS = 3
# The AnnData file has this share of the rows of `IMAGES`, because gzip is slow.
H5AD_SHARE = 1 / 7
# The number of vectors that dask-ml's estimators add to their components. It cannot be set.
DASK_ML_OVERSAMPLES = 10
# Our other settings for the arrays that take several passes. A limit on passes is tuned as the
# peers are, knowing the answer: it is the lowest that meets `TOLERANCE`, but cannot show that.
VARIANTS: dict[str, dict[str, dict[str, int | None]]] = {
    ARTICLES.name: {"in two passes": {"passes": 2}, "with the rows held": {"memory": None}},
    STRIPS.name: {"in one pass": {"passes": 1}, "with the rows held": {"memory": None}},
}


class PeerSettings(NamedTuple):
    """How the peers are run on one array."""

    chunk_rows: int  # the height of Dask's chunks
    power_steps: int
    oversamples: int
    dask_batch_rows: int  # for dask-ml's IncrementalPCA
    sklearn_batch_rows: int

    @property
    def components(self) -> int:
        """How many components the PCA estimators fit, so that they too oversample the top `K`."""
        return K + self.oversamples - DASK_ML_OVERSAMPLES


# The first three settings took the least processor time among those with which `svd_compressed`
# meets `TOLERANCE` on the full-size array, in float32 and with the seed 0. The search covered one
# to three power steps, 14 to 300 oversamples, both iterators, and Dask chunks of 16 to 160 MB.
# On the strips it covered only the default iterator, with chunks of 60 to 300 MB.
# scikit-learn's cost for each row grows with the batch while that is smaller than d, so its default
# batch of 5d rows is far slower on the articles.
PEER_SETTINGS = {
    IMAGES.name: PeerSettings(10_000, 2, 44, dask_batch_rows=50_000, sklearn_batch_rows=15_000),
    ARTICLES.name: PeerSettings(6400, 3, 24, dask_batch_rows=12_800, sklearn_batch_rows=320),
    STRIPS.name: PeerSettings(8000, 2, 36, dask_batch_rows=16_000, sklearn_batch_rows=320),
}


class Run(NamedTuple):
    """The measurements of one job."""

    seconds: float
    megabytes: float
    values: list[float]
    passes: int

    def error(self, true_values: np.ndarray) -> float:
        return float(np.abs(self.values[:K] / true_values - 1).max())


def lazy(workspace: Workspace) -> None:
    """Measure streamsvd and its peers on chunked arrays, and store the peers' measurements."""
    _compare(workspace, reuses_peers=False)


def lazy_ours(workspace: Workspace) -> None:
    """Measure streamsvd again, and compare it with the peers' stored measurements, if any."""
    print("The peers' SVDs and PCAs are not run again if an earlier run has stored them.")
    _compare(workspace, reuses_peers=True)


def lazy_inputs(workspace: Workspace) -> None:
    """Only build the arrays of `lazy` and their true singular values, which it otherwise does."""
    for array in _selected_arrays():
        array.zarr(workspace)
        array.npy(workspace)
        array.true_values(workspace, center=False)
        array.scaled(4).zarr(workspace)
    if "h5ad" in _selected_cases():
        _h5ad_rows().h5ad(workspace)


def _compare(workspace: Workspace, reuses_peers: bool) -> None:
    lazy_inputs(workspace)
    for array in _selected_arrays():
        print(f"\n{array.name}: {array.n:,} × {array.d:,}, {array.megabytes:,.0f} MB in float32")
        comparison = Comparison(workspace, array, reuses_peers)
        comparison.report_reading()
        comparison.report_memory()
        comparison.report_svd_compressed()
        comparison.report_pca()
    if "h5ad" in _selected_cases():
        _report_h5ad(workspace)


@dataclass
class Comparison:
    """The measurements on one array, which are made when a report first needs them."""

    workspace: Workspace
    array: ChunkedArray
    reuses_peers: bool

    def report_reading(self) -> None:
        """Compare our time on the array with that on `.npy` plus a plain read for each pass."""
        npy = self._ours["npy"]
        self._report_run("ours on .npy", npy, center=False)
        for library in ("Zarr", "Dask"):
            run = self._ours[library.lower()]
            job = partial(_run_job, f"read_with_{library.lower()}", path=self._zarr_path)
            read = _median_run([job() for _ in range(ROUNDS)])
            self._report_run(f"ours on {library}", run, center=False)
            report(f"one read by {library}: seconds", read.seconds)
            label = f"ours on {library} / (.npy + passes × one read)"
            report_ratio(label, run.seconds, npy.seconds + run.passes * read.seconds, at_most=1)

    def report_memory(self) -> None:
        """Report our peak memory over the array's size, and its growth at four times the rows."""
        size = self.array.megabytes
        taller = self.array.scaled(4).zarr(self.workspace)
        for library in ("Zarr", "Dask"):
            peak = self._ours[library.lower()].megabytes
            detail = f"{peak:,.0f} MB / {size:,.0f} MB"
            report(f"ours on {library}: peak memory / array", peak / size, detail, at_most=0.25)
            taller_peak = _run_ours(taller, library.lower()).megabytes
            label = f"ours on {library}: peak memory at four times the rows / at one"
            report(
                label, taller_peak / peak, f"{taller_peak:,.0f} MB / {peak:,.0f} MB", at_most=1.1
            )

    def report_svd_compressed(self) -> None:
        """Compare with Dask's SVD at its fastest, which holds the array, and out of core."""
        settings = PEER_SETTINGS[self.array.name]
        ours = {f"on {library}": self._ours[library.lower()] for library in ("Zarr", "Dask")}
        ours |= self._report_variants(center=False)
        for name, holds_rows, target in (
            ("svd_compressed", True, 4),
            ("svd_compressed with compute=True", False, None),
        ):
            peer = self._peer(
                "svd_compressed",
                ROUNDS,
                k=K,
                chunk_rows=settings.chunk_rows,
                power_steps=settings.power_steps,
                oversamples=settings.oversamples,
                holds_rows=holds_rows,
            )
            self._report_run(name, peer, center=False)
            for label, run in ours.items():
                report_ratio(f"{name} / ours {label}", peer.seconds, run.seconds, at_least=target)

    def report_pca(self) -> None:
        """Compare the time and error of a PCA at our default tolerance with three estimators'."""
        job = partial(_run_ours, self.array.zarr(self.workspace), "zarr", center=True, tol=None)
        ours = _median_run([job() for _ in range(ROUNDS)])
        self._report_run("ours on Zarr, centred", ours, center=True)
        variants = self._report_variants(center=True)
        true_values = self.array.true_values(self.workspace, center=True)
        for name, peer in self._pca_peers():
            self._report_run(name, peer, center=True)
            report_ratio(f"{name} / ours: time", peer.seconds, ours.seconds, at_least=1)
            theirs, our_error = peer.error(true_values), ours.error(true_values)
            detail = f"{our_error:.1e} / {theirs:.1e}"
            report(f"ours / {name}: error", our_error / theirs, detail, at_most=1)
            for label, run in variants.items():
                report_ratio(f"{name} / ours {label}: time", peer.seconds, run.seconds)

    def _report_variants(self, center: bool) -> dict[str, Run]:
        """Run and report our `VARIANTS` on the Zarr array, and return the runs by their labels."""
        zarr = self.array.zarr(self.workspace)
        runs = {}
        for label, limits in VARIANTS.get(self.array.name, {}).items():
            job = partial(_run_ours, zarr, "zarr", center, TOLERANCE, **limits)
            runs[label] = _median_run([job() for _ in range(ROUNDS)])
            self._report_run(f"ours {label}" + (", centred" if center else ""), runs[label], center)
        return runs

    def _pca_peers(self) -> Iterator[tuple[str, Run]]:
        settings = PEER_SETTINGS[self.array.name]
        run = partial(self._peer, rounds=ROUNDS, components=settings.components)
        on_dask = partial(run, chunk_rows=settings.chunk_rows, power_steps=settings.power_steps)
        yield "dask-ml's PCA", on_dask("dask_ml_pca")
        incremental = on_dask("dask_ml_incremental_pca", batch_rows=settings.dask_batch_rows)
        yield "dask-ml's IncrementalPCA", incremental
        batch_rows = settings.sklearn_batch_rows
        incremental = run("sklearn_incremental_pca", rounds=1, batch_rows=batch_rows)
        yield "scikit-learn's IncrementalPCA", incremental

    @cached_property
    def _ours(self) -> dict[str, Run]:
        """Our uncentred SVD, by the way that the rows are given."""
        zarr = self.array.zarr(self.workspace)
        paths = {"npy": self.array.npy(self.workspace), "zarr": zarr, "dask": zarr}
        jobs = (partial(_run_ours, path, through) for through, path in paths.items())
        return dict(
            zip(paths, map(_median_run, run_interleaved(*jobs, rounds=ROUNDS)), strict=True)
        )

    @property
    def _zarr_path(self) -> str:
        return str(self.array.zarr(self.workspace))

    def _peer(self, function: str, rounds: int, **arguments: object) -> Run:
        """Run a peer's job on the array and store the result, or reuse a stored one if allowed."""
        store = self.array.path(self.workspace, ".peers.json")
        stored = json.loads(store.read_text()) if store.exists() else {}
        key = f"{function} {json.dumps(arguments, sort_keys=True)}"
        if not self.reuses_peers or key not in stored:
            runs = [_run_job(function, path=self._zarr_path, **arguments) for _ in range(rounds)]
            stored[key] = _median_run(runs)
            store.write_text(json.dumps(stored))
        return Run(*stored[key])

    def _report_run(self, name: str, run: Run, center: bool) -> None:
        error = run.error(self.array.true_values(self.workspace, center))
        detail = f"error {error:.1e}, peak {run.megabytes:,.0f} MB"
        if run.passes:
            detail += f", passes {run.passes}"
        if not error <= TOLERANCE:
            detail += f", NOT within {TOLERANCE:g}"
        report(f"{name}: seconds", run.seconds, detail)


def _report_h5ad(workspace: Workspace) -> None:
    """Compare one pass over a dense, gzipped AnnData file with h5py's own read of it."""
    rows = _h5ad_rows()
    print(f"\nh5ad: {rows.n:,} × {rows.d:,}, {rows.megabytes:,.0f} MB in float32")
    path = str(rows.h5ad(workspace))
    jobs = (partial(_run_job, name, path=path) for name in ("read_with_ours", "read_with_h5py"))
    ours, h5py = map(_median_run, run_interleaved(*jobs, rounds=ROUNDS))
    report_ratio("one pass / h5py's read", ours.seconds, h5py.seconds, at_most=1.2)


def _run_ours(
    path: Path,
    through: str,
    center: bool = False,
    tol: float | None = TOLERANCE,
    **limits: int | None,
) -> Run:
    return _run_job("ours", path=str(path), through=through, k=K, center=center, tol=tol, **limits)


def _run_job(function: str, **arguments: object) -> Run:
    """Run a function of `lazy_jobs.py` in a new process."""
    usage = run_monitored(*JOB, function, json.dumps(arguments))
    return Run(megabytes=usage.megabytes, **json.loads(usage.output.splitlines()[-1]))


def _median_run(runs: list[Run]) -> Run:
    """Return the run of median time. A first run that compiles kernels is thus left out."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _selected_cases() -> list[str]:
    cases = os.environ.get("LAZY_CASES", ",".join(CASES)).split(",")
    if not set(cases) <= set(CASES):
        raise SystemExit(f"LAZY_CASES must list some of {','.join(CASES)}.")
    return cases


def _scale() -> float:
    scale = float(os.environ.get("LAZY_SCALE", 1))
    if not 0 < scale <= 1:
        raise SystemExit("LAZY_SCALE must be above 0 and at most 1, or the real data runs out.")
    return scale


def _selected_arrays() -> list[ChunkedArray]:
    cases = _selected_cases()
    return [array.scaled(_scale()) for array in (IMAGES, ARTICLES, STRIPS) if array.name in cases]


def _h5ad_rows() -> ChunkedArray:
    return IMAGES.scaled(H5AD_SHARE * _scale())
