"""Benchmarks of the SVD against its peers: on nine large matrices in memory, and as a command."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info

from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    Workspace,
    geometric_mean,
    join_six_images_per_row,
    median_seconds,
    report,
    report_ratio,
    run_monitored,
    run_quietly,
    timed,
)
from benchmarks.racing import TARGET_VALUE_ERROR, load_or_tune, race_peers, solve_by_streamsvd
from benchmarks.solvers import SVDProblem
from streamsvd.decomposition import in_memory_operators
from streamsvd.linalg.products import PieceConverter, RowPiece, cast_dense_rows
from streamsvd.linalg.sparse_product import PANEL_WIDTH
from streamsvd.runtime.machine import core_count


def nine_problems(workspace: Workspace) -> Iterator[SVDProblem]:
    """Yield six sparse problems and three dense, centred ones. All of them are float32."""
    text = workspace.load_tfidf().astype(np.float32)
    yield SVDProblem("text", text, 7, center=False)
    yield SVDProblem("text", text, 100, center=False)
    third = text[: text.shape[0] // 3]
    yield SVDProblem("a third of the text", third, 7, center=False)
    yield SVDProblem("a third of the text", third, 100, center=False)
    yield SVDProblem("that third, hashed", _scatter_columns(third, 1 << 20), 20, center=False)
    yield SVDProblem("a synthetic graph", power_law_graph(), 100, center=False)

    images = workspace.load_images().astype(np.float32)
    yield SVDProblem("images", images, 50, center=True)
    yield SVDProblem("images, transposed", np.ascontiguousarray(images.T), 20, center=True)
    yield SVDProblem("images, six to a row", join_six_images_per_row(images), 20, center=True)


def _scatter_columns(rows: sparse.csr_array, width: int) -> sparse.csr_array:
    """Move the columns to random indices below `width`, like feature hashing with no collisions."""
    new_indices = np.random.default_rng(0).permutation(width).astype(np.int32)
    scattered = sparse.csr_array(
        (rows.data.copy(), new_indices[rows.indices], rows.indptr), (rows.shape[0], width)
    )
    scattered.sort_indices()
    return scattered


def power_law_graph(nodes: int = 150_000, edges: int = 1_500_000) -> sparse.csr_array:
    """Return the symmetric 0/1 adjacency matrix of a random graph from the Chung-Lu model.

    The expected degrees follow a power law with exponent 2.5, and the nodes are in random order.
    """
    rng = np.random.default_rng(0)
    degrees = rng.permutation((np.arange(nodes) + 10.0) ** (-1 / 1.5))
    sources, targets = rng.choice(nodes, (2, edges), p=degrees / degrees.sum()).astype(np.int32)
    links = sparse.csr_array((np.ones(edges), (sources, targets)), (nodes, nodes))
    return ((links + links.T) > 0).astype(np.float32)


def shapes(workspace: Workspace) -> None:
    """Race the peers on each of the nine problems, and profile the sparse product on text."""
    architectures = {
        library.get("architecture")
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    print(f"BLAS's kernels are for {', '.join(map(str, architectures))}.")
    ratios = []
    for problem in nine_problems(workspace):
        race = race_peers(workspace, problem)
        title = f"{problem.name}, k = {problem.k}"
        report(f"{title}: value error", race.error, str(problem), at_most=TARGET_VALUE_ERROR)
        report_ratio(f"{title}: {race.peer} / streamsvd", race.peer_seconds, race.seconds)
        ratios.append(race.peer_seconds / race.seconds)
        if problem.name == "text":
            _profile_sparse_product(problem)
    report("Geometric mean of the nine", geometric_mean(ratios), at_least=2)


def _profile_sparse_product(problem: SVDProblem) -> None:
    """Report the share of the solver's time that goes to AᵀA·X, and that product's memory traffic.

    The product reads the matrix once for each *panel*, a group of columns of X. Each non-zero takes
    8 bytes of the matrix, and three transfers of a panel's row: it reads a row of the input, and
    reads and writes a row of the output.
    """
    product_seconds = 0.0
    matrix_bytes = 0
    panel_bytes = 0
    multiply = in_memory_operators.gram_times

    def timed_multiply(
        pieces: Sequence[RowPiece],
        vectors: np.ndarray,
        convert: PieceConverter = cast_dense_rows,
        mean: np.ndarray | None = None,
    ) -> np.ndarray:
        nonlocal product_seconds, matrix_bytes, panel_bytes
        seconds, product = timed(partial(multiply, pieces, vectors, convert, mean))
        product_seconds += seconds
        panel_count = math.ceil(vectors.shape[1] / PANEL_WIDTH)
        matrix_bytes += 8 * problem.rows.size * panel_count
        panel_bytes += 3 * problem.rows.size * vectors[0].nbytes
        return product

    with patch.object(in_memory_operators, multiply.__name__, timed_multiply):
        total_seconds = timed(partial(solve_by_streamsvd, problem))[0]
    title = f"text, k = {problem.k}"
    report(f"{title}: the sparse product's share of the time", product_seconds / total_seconds)
    matrix_rate = matrix_bytes / product_seconds / 1e9
    panel_rate = panel_bytes / product_seconds / 1e9
    detail = f"and {panel_rate:.0f} of panels; memory gives {_memory_bandwidth():.0f}"
    report(f"{title}: GB of the matrix a second", matrix_rate, detail)


def _memory_bandwidth() -> float:
    """Return the GB per second that all cores together read from arrays too large to be cached."""
    repeats = 5
    arrays = [np.ones(1 << 27, np.float32) for _ in range(core_count())]
    with ThreadPoolExecutor(len(arrays)) as pool:
        start = time.perf_counter()
        list(pool.map(np.max, arrays * repeats))
        seconds = time.perf_counter() - start
    return repeats * sum(array.nbytes for array in arrays) / seconds / 1e9


def svd_command(workspace: Workspace) -> None:
    """Compare the time of the `svd` command, and the solver's memory, with a PROPACK script's."""
    text = workspace.load_tfidf().astype(np.float32)
    problem = SVDProblem("text", text, 100, center=False)
    tol = load_or_tune(workspace, problem).peers["PROPACK"].setting
    path = workspace.scratch / "text.npz"
    out = workspace.scratch / "model.npz"
    sparse.save_npz(path, text, compressed=False)

    run_command = partial(run_quietly, *STREAMSVD, "svd", path, "--k", 100, "--out", out)
    run_propack = partial(run_quietly, *PEER, "solve", "PROPACK", path, tol)
    run_command()  # Warm up.
    ours, theirs = median_seconds(run_command, run_propack, rounds=2)
    report_ratio("A script with PROPACK / the command, k = 100", theirs, ours, at_least=2.5)

    megabytes = float(run_monitored(*PEER, "solve", "streamsvd", path, tol).output)
    peer_megabytes = float(run_monitored(*PEER, "solve", "PROPACK", path, tol).output)
    report(
        "Memory beyond the matrix: streamsvd / PROPACK",
        megabytes / peer_megabytes,
        f"{megabytes:,.0f} MB / {peer_megabytes:,.0f} MB",
        at_most=1,
    )
