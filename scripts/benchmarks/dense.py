"""The projection, the dense stream, its calibration and the CSV reader."""

import warnings
from functools import partial
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.decomposition import IncrementalPCA
from threadpoolctl import threadpool_limits

from benchmarks.measuring import (
    PAPER_ROWS,
    PEER,
    SETTINGS,
    STREAMSVD,
    Bench,
    race,
    report,
    report_ratio,
    run,
)
from streamsvd import StreamingCoreset, load_corpus
from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.weights.calibration import equation_count, samplers_for_calibration
from streamsvd.experiment import metrics
from streamsvd.experiment.baselines.reducers import cohen_peng
from streamsvd.experiment.baselines.weighted import WeightedRows
from streamsvd.experiment.projection import gaussian_transform, project_rows
from streamsvd.matrices import open_source

SEEDS = range(20)


def heavy_tailed(n: int, d: int, condition: float = 30) -> np.ndarray:
    """Correlated columns, and log-normal lengths. Projected enwiki-2006 has a lower condition."""
    rng = np.random.default_rng(0)
    mixing = np.geomspace(1, condition, d)[:, None] * np.linalg.qr(rng.standard_normal((d, d)))[0]
    return rng.standard_normal((n, d)) @ mixing * rng.lognormal(0, 1, (n, 1))


def _coreset(
    rows: np.ndarray, samplers: int | None, method: str, seed: int = 0, size: int | None = None
) -> Coreset:
    stream = StreamingCoreset(rows.shape[1], samplers=samplers, seed=seed)
    stream.update(rows)
    return stream.coreset(method, size)


def _gram_pass(rows: np.ndarray, block: int) -> np.ndarray:
    parts = (rows[start : start + block] for start in range(0, len(rows), block))
    return sum((part.T @ part for part in parts), np.zeros(()))


def stream(bench: Bench) -> None:
    """Each peer runs at the best of several block sizes."""
    for d in SETTINGS:
        rows = heavy_tailed(PAPER_ROWS, d)
        ours = [partial(_coreset, rows, samplers, "singleton") for samplers in (1000, None)]
        ours.append(partial(_coreset, rows, samplers_for_calibration(d), "calibrated"))
        with threadpool_limits(1):
            race(*ours, rounds=1)
            few, theorem, exact, *passes = race(
                *ours, *(partial(_gram_pass, rows, n) for n in (4096, 65_536))
            )
            fits = (partial(IncrementalPCA(d - 1, batch_size=n).fit, rows) for n in (4096, 65_536))
            pca = min(race(*fits, rounds=1))
        report_ratio(f"d = {d}: IncrementalPCA / 1,000 samplers", pca, few, least=10)
        report_ratio(f"d = {d}: 1,000 samplers / blocked AᵀA", few, min(passes), most=2.5)
        report_ratio(f"d = {d}: the theorem's samplers / blocked AᵀA", theorem, min(passes), most=5)
        report_ratio(f"d = {d}: IncrementalPCA / stream and calibration", pca, exact, least=1)
    for condition in (1e4, 1e7):
        rows = heavy_tailed(PAPER_ROWS, 30, condition)
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            few, gram = race(
                partial(_coreset, rows, 1000, "singleton"),
                partial(_gram_pass, rows, 4096),
                rounds=1,
            )
        report_ratio(f"d = 30, condition {condition:.0e}: 1,000 samplers / blocked AᵀA", few, gram)


def project(bench: Bench) -> None:
    corpus = load_corpus(bench.corpus())
    shards = list(corpus.blocks())
    for d in SETTINGS:
        transform = gaussian_transform(corpus.shape[1], d, 0)
        project_rows(shards[0], transform)
        ours, scipy = race(
            lambda t=transform: [project_rows(shard, t) for shard in shards],  # type: ignore[misc]
            lambda t=transform: [shard @ t for shard in shards],  # type: ignore[misc]
            rounds=9,
        )
        report_ratio(f"d = {d}: project / SciPy's sparse product", ours, scipy, most=1)


def exactness(bench: Bench) -> None:
    matrix = load_corpus(bench.corpus()).to_csr()
    projected = {
        f"enwiki-2006, d = {d}": project_rows(matrix, gaussian_transform(matrix.shape[1], d, 0))
        for d in SETTINGS
    }
    tables = {}
    for name in ("diamonds", "flights"):
        source = open_source(bench.real(f"matrices/{name}.csv.gz"))
        tables[name] = np.concatenate([block.rows for block in source.blocks()])
    rare = np.random.default_rng(0).random((len(tables["flights"]), 8)) < np.geomspace(
        1e-4, 3e-2, 8
    )
    tables["flights, with 8 synthetic rare 0/1 columns"] = np.column_stack(
        [tables["flights"], rare]
    )
    for name, rows in (projected | tables).items():
        d = rows.shape[1]
        found = [_coreset(rows, samplers_for_calibration(d), "calibrated", seed) for seed in SEEDS]
        good = sum(coreset.exact and len(coreset) <= equation_count(d) for coreset in found)
        worst = f"worst distortion {max(coreset.distortion or 0 for coreset in found):.1e}"
        report(f"{name}: exact seeds of 20", good, worst, least=19)
    for name, rows in projected.items():
        size, whitener = 4 * rows.shape[1], GramFactor.from_rows(rows).whitener
        samplers = samplers_for_calibration(rows.shape[1], size)
        ours = median(
            _coreset(rows, samplers, "calibrated", seed, size).distortion or 0 for seed in SEEDS
        )
        node = WeightedRows(rows, np.ones(len(rows)), np.arange(len(rows)))
        samples = (cohen_peng.reduce(node, size, 1, np.random.default_rng(seed)) for seed in SEEDS)
        theirs = median(
            metrics.distortion(metrics.moments_of(s).factor @ whitener) for s in samples
        )
        detail = f"{ours:.2g} / {theirs:.2g}"
        report(
            f"{name}: distortion at 4d rows / leverage sampling's", ours / theirs, detail, most=0.25
        )


def csv(bench: Bench) -> None:
    path, out = bench.scratch / "large.csv", bench.scratch / "large.npz"
    if not path.exists():
        rows = heavy_tailed(10_800_000, 10).round(6)
        pyarrow.csv.write_csv(pa.table({f"x{j}": rows[:, j] for j in range(10)}), path)
    command = [*STREAMSVD, "coreset", path, "--out", out]
    rounds = [(run(*command), run(*PEER, "arrow_csv", path)) for _ in range(4)][1:]
    ours, size = (
        median(mine.seconds for mine, _ in rounds),
        f"{path.stat().st_size / 1e9:.2f} GB CSV",
    )
    report_ratio(
        f"{size}: coreset / pyarrow, whole processes",
        ours,
        median(p.seconds for _, p in rounds),
        most=1.5,
    )
    report_ratio(
        f"{size}: coreset / pyarrow's read_csv call alone",
        ours,
        median(float(p.output) for _, p in rounds),
        most=1.5,
    )
    report(f"{size}: peak MB", max(mine.megabytes for mine, _ in rounds), most=600)


def endless(bench: Bench) -> None:
    _, short, long = (run(*PEER, "endless", rows) for rows in (10**6, 10**7, 10**8))
    detail = f"{long.megabytes:.0f} MB / {short.megabytes:.0f} MB"
    report("Peak memory at 10⁸ rows / at 10⁷", long.megabytes / short.megabytes, detail, most=1.1)
