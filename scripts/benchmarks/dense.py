"""Benchmarks on narrow dense rows: the random projection, `StreamingCoreset` and the CSV reader.

The paper's Algorithm 2 runs many independent *samplers*, each of which retains about one row. A
*singleton* coreset is made of the rows that are alone in a sampler. A *calibrated* coreset has
weights fitted by non-negative least squares (NNLS) to match the Gram matrix AᵀA.
"""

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
    STREAMSVD,
    Workspace,
    median_seconds,
    report,
    report_ratio,
    run_interleaved,
    run_monitored,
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

# The values of d in the paper's experiment.
PAPER_WIDTHS = (4, 8, 15, 30)
# The rows in each block that a peer is given. Its best time over these sizes is reported.
PEER_BLOCK_SIZES = (4096, 65_536)
# The seeds over which `exactness` repeats each randomised coreset.
CORESET_SEEDS = range(20)


def heavy_tailed_rows(n: int, d: int, condition: float = 30) -> np.ndarray:
    """Return n random rows with d correlated columns, each scaled by a log-normal factor.

    `condition` is the condition number of the matrix that mixes the columns. The default is higher
    than that of enwiki-2006 after projection.
    """
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((d, d)))[0]
    mixing = np.geomspace(1, condition, d)[:, None] * rotation
    return rng.standard_normal((n, d)) @ mixing * rng.lognormal(0, 1, (n, 1))


def _stream_coreset(
    rows: np.ndarray, samplers: int | None, method: str, seed: int = 0, size: int | None = None
) -> Coreset:
    """Feed the rows to a new `StreamingCoreset`, and return its coreset.

    If `samplers` is None, the stream uses as many as the paper's theorem requires.
    """
    coreset_stream = StreamingCoreset(rows.shape[1], samplers=samplers, seed=seed)
    coreset_stream.update(rows)
    return coreset_stream.coreset(method, size)


def _blocked_gram(rows: np.ndarray, block_size: int) -> np.ndarray:
    """Return AᵀA, accumulated by NumPy over blocks of `block_size` rows."""
    blocks = (rows[start : start + block_size] for start in range(0, len(rows), block_size))
    return sum((block.T @ block for block in blocks), np.zeros(()))


def stream(workspace: Workspace) -> None:
    """Time `StreamingCoreset` on one thread, against IncrementalPCA and against forming AᵀA."""
    for d in PAPER_WIDTHS:
        rows = heavy_tailed_rows(PAPER_ROWS, d)
        coreset_calls = [
            partial(_stream_coreset, rows, 1000, "singleton"),
            partial(_stream_coreset, rows, None, "singleton"),
            partial(_stream_coreset, rows, samplers_for_calibration(d), "calibrated"),
        ]
        with threadpool_limits(1):
            median_seconds(*coreset_calls, rounds=1)  # Warm up.
            gram_calls = (partial(_blocked_gram, rows, size) for size in PEER_BLOCK_SIZES)
            thousand, theorem, calibrated, *gram_seconds = median_seconds(
                *coreset_calls, *gram_calls
            )
            pca_calls = (
                partial(IncrementalPCA(d - 1, batch_size=size).fit, rows)
                for size in PEER_BLOCK_SIZES
            )
            pca = min(median_seconds(*pca_calls, rounds=1))
        gram = min(gram_seconds)
        report_ratio(f"d = {d}: IncrementalPCA / 1,000 samplers", pca, thousand, at_least=10)
        report_ratio(f"d = {d}: 1,000 samplers / blocked AᵀA", thousand, gram, at_most=2.5)
        report_ratio(f"d = {d}: the theorem's samplers / blocked AᵀA", theorem, gram, at_most=5)
        label = f"d = {d}: IncrementalPCA / stream and calibration"
        report_ratio(label, pca, calibrated, at_least=1)

    # Ill-conditioned rows make the stream use a slower, more stable factorisation.
    for condition in (1e4, 1e7):
        rows = heavy_tailed_rows(PAPER_ROWS, 30, condition)
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            thousand, gram = median_seconds(
                partial(_stream_coreset, rows, 1000, "singleton"),
                partial(_blocked_gram, rows, 4096),
                rounds=1,
            )
        label = f"d = 30, condition {condition:.0e}: 1,000 samplers / blocked AᵀA"
        report_ratio(label, thousand, gram)


def project(workspace: Workspace) -> None:
    """Time the Gaussian (Johnson-Lindenstrauss) projection of a corpus against SciPy's product."""
    corpus = load_corpus(workspace.build_corpus(workspace.enwiki_2006))
    shards = list(corpus.blocks())

    def with_streamsvd(transform: np.ndarray) -> list[np.ndarray]:
        return [project_rows(shard, transform) for shard in shards]

    def with_scipy(transform: np.ndarray) -> list[np.ndarray]:
        return [shard @ transform for shard in shards]

    for d in PAPER_WIDTHS:
        transform = gaussian_transform(corpus.shape[1], d, 0)
        project_rows(shards[0], transform)  # Compile the kernel before it is timed.
        ours, theirs = median_seconds(
            partial(with_streamsvd, transform), partial(with_scipy, transform), rounds=9
        )
        report_ratio(f"d = {d}: project / SciPy's sparse product", ours, theirs, at_most=1)


def exactness(workspace: Workspace) -> None:
    """Check that calibrated coresets are exact, and compare smaller ones with leverage sampling."""
    counts = load_corpus(workspace.build_corpus(workspace.enwiki_2006)).to_csr()
    projected = {
        f"enwiki-2006, d = {d}": project_rows(counts, gaussian_transform(counts.shape[1], d, 0))
        for d in PAPER_WIDTHS
    }
    for name, rows in (projected | _load_tables(workspace)).items():
        _report_exact_seeds(name, rows)
    for name, rows in projected.items():
        _compare_with_leverage_sampling(name, rows)


def _load_tables(workspace: Workspace) -> dict[str, np.ndarray]:
    """Return two real tables by name, and a third that adds rarely set 0/1 columns to one."""
    tables = {}
    for name in ("diamonds", "flights"):
        source = open_source(workspace.data_path(f"matrices/{name}.csv.gz"))
        tables[name] = np.concatenate([block.rows for block in source.blocks()])
    flights = tables["flights"]
    probabilities = np.geomspace(1e-4, 3e-2, 8)
    rare_columns = np.random.default_rng(0).random((len(flights), 8)) < probabilities
    tables["flights, with 8 synthetic rare 0/1 columns"] = np.column_stack([flights, rare_columns])
    return tables


def _report_exact_seeds(name: str, rows: np.ndarray) -> None:
    """Report how many seeds give an exact coreset within Carathéodory's bound of d(d+1)/2 rows."""
    d = rows.shape[1]
    coresets = [
        _stream_coreset(rows, samplers_for_calibration(d), "calibrated", seed)
        for seed in CORESET_SEEDS
    ]
    exact_count = sum(coreset.exact and len(coreset) <= equation_count(d) for coreset in coresets)
    worst = max(coreset.distortion or 0 for coreset in coresets)
    report(f"{name}: exact seeds of 20", exact_count, f"worst distortion {worst:.1e}", at_least=19)


def _compare_with_leverage_sampling(name: str, rows: np.ndarray) -> None:
    """Report the median distortion of 4d calibrated rows, relative to leverage score sampling's.

    The distortion is the spectral norm of the error in the Gram matrix, after whitening.
    """
    d = rows.shape[1]
    size = 4 * d
    whitener = GramFactor.from_rows(rows).whitener
    samplers = samplers_for_calibration(d, size)
    ours = median(
        _stream_coreset(rows, samplers, "calibrated", seed, size).distortion or 0
        for seed in CORESET_SEEDS
    )
    all_rows = WeightedRows(rows, np.ones(len(rows)), np.arange(len(rows)))
    distortions = []
    for seed in CORESET_SEEDS:
        sample = cohen_peng.reduce(all_rows, size, 1, np.random.default_rng(seed))
        distortions.append(metrics.distortion(metrics.moments_of(sample).factor @ whitener))
    theirs = median(distortions)
    label = f"{name}: distortion at 4d rows / leverage sampling's"
    report(label, ours / theirs, f"{ours:.2g} / {theirs:.2g}", at_most=0.25)


def csv(workspace: Workspace) -> None:
    """Time `coreset` on a synthetic CSV file of about 1 GB, against pyarrow merely reading it."""
    path = workspace.scratch / "large.csv"
    if not path.exists():
        rows = heavy_tailed_rows(10_800_000, 10).round(6)
        pyarrow.csv.write_csv(pa.table({f"x{j}": rows[:, j] for j in range(10)}), path)
    command = [*STREAMSVD, "coreset", path, "--out", workspace.scratch / "large.npz"]
    our_runs, arrow_runs = run_interleaved(
        partial(run_monitored, *command), partial(run_monitored, *PEER, "arrow_csv", path), rounds=4
    )
    del our_runs[0], arrow_runs[0]  # The first round is a warm-up.

    ours = median(usage.seconds for usage in our_runs)
    arrow_process = median(usage.seconds for usage in arrow_runs)
    arrow_call = median(float(usage.output) for usage in arrow_runs)
    name = f"{path.stat().st_size / 1e9:.2f} GB CSV"
    report_ratio(f"{name}: coreset / pyarrow, whole processes", ours, arrow_process, at_most=1.5)
    report_ratio(f"{name}: coreset / pyarrow's read_csv call alone", ours, arrow_call, at_most=1.5)
    report(f"{name}: peak MB", max(usage.megabytes for usage in our_runs), at_most=600)


def endless(workspace: Workspace) -> None:
    """Check that the memory of a `StreamingCoreset` does not grow with the number of rows."""
    run_monitored(*PEER, "endless", 10**6)  # Warm up, so that the compiler's memory is not counted.
    short = run_monitored(*PEER, "endless", 10**7).megabytes
    long = run_monitored(*PEER, "endless", 10**8).megabytes
    detail = f"{long:.0f} MB / {short:.0f} MB"
    report("Peak memory at 10⁸ rows / at 10⁷", long / short, detail, at_most=1.1)
