"""Benchmarks of the accuracy, time and memory of the SVD and of aimed coresets, on real data.

An *aimed* coreset has rows and weights fitted so that its top-k SVD matches the data's.
`svd_errors` defines the two measures of accuracy.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csc_matrix, csr_array, load_npz
from scipy.sparse.linalg import svds
from sklearn.decomposition import PCA, IncrementalPCA

from benchmarks.measuring import (
    PAPER_ROWS,
    STREAMSVD,
    Workspace,
    median_seconds,
    report,
    report_ratio,
    run_monitored,
    run_quietly,
    timed,
)
from benchmarks.solvers import ValuesAndVectors
from streamsvd import Coreset, truncated_svd
from streamsvd.linalg.rows import Rows


def _true_values(workspace: Workspace, matrix: csr_array) -> np.ndarray:
    """Return the top 300 singular values of a float64 matrix by PROPACK, cached between runs."""
    path = workspace.scratch / f"truth-{matrix.nnz}.npy"
    if not path.exists():
        np.save(
            path,
            svds(matrix, 300, tol=1e-4, solver="propack", return_singular_vectors=False, rng=0),
        )
    return np.sort(np.load(path))[::-1]


def svd_errors(
    matrix: Rows, true_values: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> tuple[float, float]:
    """Return the missed variance and the value error of an approximate rank-k SVD of `matrix`.

    The *missed variance* is the fraction of the best rank-k variance that the span of `vectors`, of
    shape (k, d), fails to capture. The *value error* is the largest relative error in `values`.
    `true_values` holds at least k singular values, in descending order.
    """
    true_values = true_values[: len(values)]
    basis = np.linalg.qr(vectors.T.astype(float))[0]
    missed_variance = 1 - np.square(matrix @ basis).sum() / np.square(true_values).sum()
    value_error = np.abs(np.sort(values)[::-1] / true_values - 1).max()
    return max(missed_variance, 0.0), value_error


def svd_accuracy(workspace: Workspace) -> None:
    """Report the errors of `truncated_svd` on tf-idf, and check the errors that it reports."""
    matrix = workspace.load_tfidf()
    true_values = _true_values(workspace, matrix)
    for k in (7, 100, 300):
        model = truncated_svd(matrix, k)
        missed, value_error = svd_errors(matrix, true_values, model.values, model.vectors)
        report(f"k = {k}: value error", value_error, f"reported {model.error:.2g}", at_most=1e-3)
        report(f"k = {k}: missed variance", missed, at_most=1e-4)
        passes = truncated_svd(matrix, k, passes=40).passes
        max_passes = 5 if k <= 100 else None
        report(f"k = {k}: passes, if the rows are not held", passes, at_most=max_passes)
        ratios = model.errors / np.abs(model.values / true_values[:k] - 1)
        report(f"k = {k}: least reported error / true error", ratios.min(), at_least=0.5)
    random_vectors = np.random.default_rng(0).standard_normal((7, matrix.shape[1]))
    missed, _ = svd_errors(matrix, true_values, true_values[:7], random_vectors)
    report("k = 7: missed variance of random vectors", missed)


def svd_one_pass(workspace: Workspace) -> None:
    """Compare the accuracy and time of a single-pass SVD with those of gensim's `LsiModel`."""
    from gensim.models import LsiModel

    matrix = workspace.load_tfidf()
    true_values = _true_values(workspace, matrix)

    def with_streamsvd() -> ValuesAndVectors:
        with warnings.catch_warnings(action="ignore"):  # One pass misses the default tolerance.
            model = truncated_svd(matrix, 100, passes=1)
        return model.values, model.vectors

    def with_gensim() -> ValuesAndVectors:
        id2word = {j: str(j) for j in range(matrix.shape[1])}
        model = LsiModel(num_topics=100, id2word=id2word, random_seed=0)
        # Give it sparse blocks of its default chunk size, which are faster than its lists of pairs.
        for start in range(0, matrix.shape[0], model.chunksize):
            model.add_documents(csc_matrix(matrix[start : start + model.chunksize].T))
        return model.projection.s[:100], model.projection.u[:, :100].T

    truncated_svd(matrix[:20_000], 7)  # Warm up.
    our_seconds, our_solution = timed(with_streamsvd)
    gensim_seconds, gensim_solution = timed(with_gensim)
    for tool, solution, max_missed in (
        ("streamsvd", our_solution, 0.012),
        ("LsiModel", gensim_solution, None),
    ):
        missed, value_error = svd_errors(matrix, true_values, *solution)
        label = f"One pass, k = 100: {tool}'s missed variance"
        report(label, missed, f"value error {value_error:.2g}", at_most=max_missed)
    label = "One pass, k = 100: LsiModel / streamsvd"
    report_ratio(label, gensim_seconds, our_seconds, at_least=10)


def svd_memory(workspace: Workspace) -> None:
    """Check that the memory of the out-of-core SVD does not grow with the number of rows."""

    def measure_peak(name: str, corpus: Path) -> float:
        """Run `svd` with no rows cached in memory, and report and return its peak MB."""
        options = ("--k", 100, "--weighting", "tfidf", "--out", workspace.scratch / "model.npz")
        usage = run_monitored(*STREAMSVD, "svd", corpus, "--memory", 0, *options)
        accuracy = next(line for line in usage.output.splitlines() if "Relative" in line)
        report(f"{name}, k = 100: peak MB", usage.megabytes, accuracy, at_most=1200)
        return usage.megabytes

    measure_peak("enwiki-2014-text", workspace.build_corpus(workspace.enwiki_2014))
    peaks = []
    for row_count in (PAPER_ROWS // 10, PAPER_ROWS):
        corpus = workspace.scratch / f"synthetic-{row_count}"
        run_monitored(*STREAMSVD, "synth", "--rows", row_count, "--out", corpus)
        peaks.append(measure_peak(f"{row_count:,} synthetic rows", corpus))
    report("Peak at all the synthetic rows / at a tenth", peaks[1] / peaks[0], at_most=1.2)


def images(workspace: Workspace) -> None:
    """Compare PCA of Fashion-MNIST with scikit-learn's, and a coreset with a uniform sample."""
    from streamsvd.sklearn import StreamingPCA

    rows = workspace.load_images()
    our_values = StreamingPCA(50).fit(rows).singular_values_
    true_values = PCA(50).fit(rows).singular_values_
    value_error = np.abs(our_values / true_values - 1).max()
    report("Fashion-MNIST, k = 50: value error against PCA", value_error, at_most=1e-9)
    ours, pca = median_seconds(
        partial(StreamingPCA(50).fit, rows), partial(PCA(50).fit, rows), rounds=9
    )
    report_ratio("Fashion-MNIST: PCA / StreamingPCA", pca, ours, at_least=1)
    incremental = timed(partial(IncrementalPCA(50).fit, rows))[0]
    report_ratio("Fashion-MNIST: IncrementalPCA / StreamingPCA", incremental, ours, at_least=10)
    _measure_image_coreset(workspace, rows, true_values)


def _measure_image_coreset(workspace: Workspace, rows: np.ndarray, true_values: np.ndarray) -> None:
    """Time `coreset` against `svd`, and compare its 500 rows with as many drawn uniformly."""
    path = workspace.scratch / "images.npy"
    coreset_path = workspace.scratch / "images.npz"
    np.save(path, rows)
    options = (path, "--k", 50, "--center")
    svd_seconds, coreset_seconds = median_seconds(
        partial(run_quietly, *STREAMSVD, "svd", *options, "--out", workspace.scratch / "model.npz"),
        partial(run_quietly, *STREAMSVD, "coreset", *options, "--out", coreset_path, "--size", 500),
        rounds=3,
    )
    report_ratio("Fashion-MNIST, 500 rows: coreset / svd", coreset_seconds, svd_seconds, at_most=5)

    saved = np.load(coreset_path)
    centered = rows - rows.mean(axis=0)
    uniform_ids = np.random.default_rng(0).choice(len(rows), 500, replace=False)
    for name, ids, weights, max_missed in (
        ("aimed", saved["ids"], saved["weights"], 0.008),
        ("uniform", uniform_ids, np.full(500, len(rows) / 500), None),
    ):
        values, vectors = Coreset(ids, rows[ids], weights, None, affine=True).svd(50)
        missed, value_error = svd_errors(centered, true_values, values, vectors)
        label = f"Fashion-MNIST, 500 rows: {name}, missed variance"
        report(label, missed, f"value error {value_error:.2g}", at_most=max_missed)


def aimed(workspace: Workspace) -> None:
    """Compare the accuracy of the three methods of `coreset` on tf-idf, at 40 × k rows."""
    matrix = workspace.load_tfidf()
    corpus = workspace.build_corpus(workspace.enwiki_2014)
    out = workspace.scratch / "aimed.npz"
    true_values = _true_values(workspace, matrix)
    for k in (7, 29):
        for method, max_error in (("aimed", 0.05), ("calibrated", None), ("singleton", None)):
            options = ("--k", k, "--weighting", "tfidf", "--method", method, "--out", out)
            run_monitored(*STREAMSVD, "coreset", corpus, *options)
            weighted_rows = load_npz(out) * np.sqrt(np.load(out)["weights"])[:, None]
            _, values, vectors = svds(weighted_rows.tocsr(), k, rng=0)
            missed, value_error = svd_errors(matrix, true_values, values, vectors)

            # The paper divides the same loss by the variance outside the top k, not inside it.
            top_variance = np.square(true_values[:k]).sum()
            residual_variance = matrix.data @ matrix.data - top_variance
            detail = f"the paper's error {missed * top_variance / residual_variance:.2g}"
            title = f"k = {k}, {40 * k:,} rows, {method}"
            report(f"{title}: missed variance", missed, detail, at_most=max_error)
            report(f"{title}: value error", value_error, at_most=max_error)
