"""The SVD and the aimed coreset: their errors, and their time and memory beside the peers."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, load_npz
from scipy.sparse.linalg import svds
from sklearn.decomposition import PCA, IncrementalPCA

from benchmarks.measuring import (
    PAPER_ROWS,
    STREAMSVD,
    Bench,
    call,
    race,
    report,
    report_ratio,
    run,
    timed,
)
from streamsvd import Coreset, truncated_svd


def _truth(bench: Bench, matrix: Any) -> np.ndarray:
    """The top 300 values by PROPACK, in float64."""
    path = bench.scratch / f"truth-{matrix.nnz}.npy"
    if not path.exists():
        np.save(
            path,
            svds(matrix, 300, tol=1e-4, solver="propack", return_singular_vectors=False, rng=0),
        )
    return np.sort(np.load(path))[::-1]


def errors_of(matrix: Any, truth: np.ndarray, values: Any, vectors: Any) -> tuple[float, float]:
    """The missed variance and the value error."""
    truth, basis = truth[: len(values)], np.linalg.qr(vectors.T.astype(float))[0]
    missed = 1 - np.square(matrix @ basis).sum() / np.square(truth).sum()
    return max(missed, 0.0), np.abs(np.sort(values)[::-1] / truth - 1).max()


def svd_accuracy(bench: Bench) -> None:
    matrix = bench.tfidf()
    truth = _truth(bench, matrix)
    for k in (7, 100, 300):
        model = truncated_svd(matrix, k)
        missed, off = errors_of(matrix, truth, model.values, model.vectors)
        report(f"k = {k}: value error", off, f"reported {model.error:.2g}", most=1e-3)
        report(f"k = {k}: missed variance", missed, most=1e-4)
        passes = truncated_svd(matrix, k, passes=40).passes
        report(f"k = {k}: passes, if the rows are not held", passes, most=5 if k <= 100 else None)
        ratios = model.errors / np.abs(model.values / truth[:k] - 1)
        report(f"k = {k}: least reported error / true error", ratios.min(), least=0.5)
    random = np.random.default_rng(0).standard_normal((7, matrix.shape[1]))
    report(
        "k = 7: missed variance of random vectors", errors_of(matrix, truth, truth[:7], random)[0]
    )


def _ours(matrix: Any, k: int, passes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        model = truncated_svd(matrix, k, passes=passes)
    return model.values, model.vectors


def svd_one_pass(bench: Bench) -> None:
    """LsiModel gets sparse blocks of its default chunk size, and not its slow lists of pairs."""
    from gensim.models import LsiModel

    matrix = bench.tfidf()
    truth = _truth(bench, matrix)

    def lsi() -> tuple[np.ndarray, np.ndarray]:
        model = LsiModel(
            num_topics=100, id2word={j: str(j) for j in range(matrix.shape[1])}, random_seed=0
        )
        for first in range(0, matrix.shape[0], model.chunksize):
            model.add_documents(csc_matrix(matrix[first : first + model.chunksize].T))
        return model.projection.s[:100], model.projection.u[:, :100].T

    truncated_svd(matrix[:20_000], 7)
    (ours, found), (theirs, rival) = timed(partial(_ours, matrix, 100, 1)), timed(lsi)
    for tool, result, most in (("streamsvd", found, 0.012), ("LsiModel", rival, None)):
        missed, off = errors_of(matrix, truth, *result)
        report(
            f"One pass, k = 100: {tool}'s missed variance",
            missed,
            f"value error {off:.2g}",
            most=most,
        )
    report_ratio("One pass, k = 100: LsiModel / streamsvd", theirs, ours, least=10)


def svd_memory(bench: Bench) -> None:
    def peak(name: str, folder: Any) -> float:
        options = ("--k", 100, "--weighting", "tfidf", "--out", bench.scratch / "model.npz")
        usage = run(*STREAMSVD, "svd", folder, "--memory", 0, *options)
        accuracy = next(line for line in usage.output.splitlines() if "Relative" in line)
        report(f"{name}, k = 100: peak MB", usage.megabytes, accuracy, most=1200)
        return usage.megabytes

    peak("enwiki-2014-text", bench.corpus(bench.articles))
    peaks = []
    for rows in (PAPER_ROWS // 10, PAPER_ROWS):
        run(
            *STREAMSVD,
            "synth",
            "--rows",
            rows,
            "--out",
            folder := bench.scratch / f"synthetic-{rows}",
        )
        peaks.append(peak(f"{rows:,} synthetic rows", folder))
    report("Peak at all the synthetic rows / at a tenth", peaks[1] / peaks[0], most=1.2)


def images(bench: Bench) -> None:
    from streamsvd.sklearn import StreamingPCA

    rows, path = bench.images(), bench.scratch / "images.npy"
    ours, theirs = StreamingPCA(50).fit(rows), PCA(50).fit(rows)
    off = np.abs(ours.singular_values_ / theirs.singular_values_ - 1)
    report("Fashion-MNIST, k = 50: value error against PCA", off.max(), most=1e-9)
    mine, pca = race(partial(StreamingPCA(50).fit, rows), partial(PCA(50).fit, rows), rounds=9)
    report_ratio("Fashion-MNIST: PCA / StreamingPCA", pca, mine, least=1)
    incremental = timed(partial(IncrementalPCA(50).fit, rows))[0]
    report_ratio("Fashion-MNIST: IncrementalPCA / StreamingPCA", incremental, mine, least=10)
    np.save(path, rows)
    shared, out = (path, "--k", 50, "--center", "--out"), bench.scratch / "images.npz"
    svd, coreset = race(
        partial(call, *STREAMSVD, "svd", *shared, bench.scratch / "model.npz"),
        partial(call, *STREAMSVD, "coreset", *shared, out, "--size", 500),
        rounds=3,
    )
    report_ratio("Fashion-MNIST, 500 rows: coreset / svd", coreset, svd, most=5)
    found, centred = np.load(out), rows - rows.mean(axis=0)
    uniform = np.random.default_rng(0).choice(len(rows), 500, replace=False)
    for name, ids, weights, most in (
        ("aimed", found["ids"], found["weights"], 0.008),
        ("uniform", uniform, np.full(500, len(rows) / 500), None),
    ):
        own = Coreset(ids, rows[ids], weights, None, affine=True).svd(50)
        missed, error = errors_of(centred, theirs.singular_values_, *own)
        report(
            f"Fashion-MNIST, 500 rows: {name}, missed variance",
            missed,
            f"value error {error:.2g}",
            most=most,
        )


def aimed(bench: Bench) -> None:
    matrix, folder, out = bench.tfidf(), bench.corpus(bench.articles), bench.scratch / "aimed.npz"
    truth = _truth(bench, matrix)
    for k in (7, 29):
        for method, most in (("aimed", 0.05), ("calibrated", None), ("singleton", None)):
            run(
                *STREAMSVD,
                "coreset",
                folder,
                "--k",
                k,
                "--weighting",
                "tfidf",
                "--method",
                method,
                "--out",
                out,
            )
            rows = load_npz(out) * np.sqrt(np.load(out)["weights"])[:, None]
            missed, off = errors_of(matrix, truth, *svds(rows.tocsr(), k, rng=0)[1:])
            best = np.square(truth[:k]).sum()
            paper = f"the paper's error {missed * best / (matrix.data @ matrix.data - best):.2g}"
            report(f"k = {k}, {40 * k:,} rows, {method}: missed variance", missed, paper, most=most)
            report(f"k = {k}, {40 * k:,} rows, {method}: value error", off, most=most)
