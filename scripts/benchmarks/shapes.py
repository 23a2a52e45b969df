"""The SVD of nine shapes of matrix in memory, beside the fastest peer that is as accurate."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info

from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    Bench,
    call,
    race,
    report,
    report_ratio,
    run,
    timed,
)
from benchmarks.racing import ACCURACY, ours, race_peers, tuning
from benchmarks.solvers import Problem
from streamsvd.decomposition import in_memory_operators as held
from streamsvd.runtime.machine import core_count


def nine_shapes(bench: Bench) -> Iterator[Problem]:
    """They are float32, and the dense ones are centred."""
    text = bench.tfidf().astype(np.float32)
    yield Problem("text", text, 7, False)
    yield Problem("text", text, 100, False)
    third = text[: text.shape[0] // 3]
    yield Problem("a third of the text", third, 7, False)
    yield Problem("a third of the text", third, 100, False)
    places = np.random.default_rng(0).permutation(1 << 20).astype(np.int32)
    hashed = sparse.csr_array(
        (third.data.copy(), places[third.indices], third.indptr), (third.shape[0], 1 << 20)
    )
    hashed.sort_indices()
    yield Problem("that third, hashed", hashed, 20, False)
    yield Problem("a synthetic graph", power_law_graph(), 100, False)

    images = bench.images().astype(np.float32)
    yield Problem("images", images, 50, True)
    yield Problem("images, transposed", np.ascontiguousarray(images.T), 20, True)
    yield Problem("images, six to a row", images[:69_996].reshape(-1, 6 * 784), 20, True)


def power_law_graph(nodes: int = 150_000, edges: int = 1_500_000) -> Any:
    """Chung and Lu's model, with degrees of exponent 2.5, and the nodes in random order."""
    rng = np.random.default_rng(0)
    degrees = rng.permutation((np.arange(nodes) + 10.0) ** (-1 / 1.5))
    ends = rng.choice(nodes, (2, edges), p=degrees / degrees.sum()).astype(np.int32)
    links = sparse.csr_array((np.ones(edges), tuple(ends)), (nodes, nodes))
    return ((links + links.T) > 0).astype(np.float32)


def shapes(bench: Bench) -> None:
    kernels = {it.get("architecture") for it in threadpool_info() if it["user_api"] == "blas"}
    print(f"BLAS's kernels are for {', '.join(map(str, kernels))}.")
    ratios = []
    for shape in nine_shapes(bench):
        found, title = race_peers(bench, shape), f"{shape.name}, k = {shape.k}"
        report(f"{title}: value error", found.error, str(shape), most=ACCURACY)
        report_ratio(f"{title}: {found.peer} / streamsvd", found.peer_seconds, found.seconds)
        ratios.append(found.peer_seconds / found.seconds)
        if shape.name == "text":
            _product_profile(shape)
    report("Geometric mean of the nine", float(np.exp(np.log(ratios).mean())), least=2)


def _product_profile(shape: Problem) -> None:
    """A non-zero takes 8 bytes of the matrix, reads a row of one panel and updates another's."""
    spent, matrix_bytes, panel_bytes = 0.0, 0, 0
    multiply: Callable[..., np.ndarray] = held.gram_times

    def watched(pieces: Any, block: np.ndarray, prepare: Any) -> np.ndarray:
        nonlocal spent, matrix_bytes, panel_bytes
        seconds, image = timed(partial(multiply, pieces, block, prepare))
        spent += seconds
        matrix_bytes += 8 * shape.rows.size * -(-block.shape[1] // 16)
        panel_bytes += 3 * shape.rows.size * block[0].nbytes
        return image

    with patch.object(held, "gram_times", watched):
        whole = timed(partial(ours, shape))[0]
    report(f"text, k = {shape.k}: the sparse product's share of the time", spent / whole)
    detail = f"and {panel_bytes / spent / 1e9:.0f} of panels; memory gives {_bandwidth():.0f}"
    report(f"text, k = {shape.k}: GB of the matrix a second", matrix_bytes / spent / 1e9, detail)


def _bandwidth() -> float:
    """GB a second that all the cores read, from arrays far larger than the caches."""
    arrays = [np.ones(1 << 27, np.float32) for _ in range(core_count())]
    with ThreadPoolExecutor(len(arrays)) as pool:
        start = time.perf_counter()
        list(pool.map(np.max, arrays * 5))
        return 5 * sum(it.nbytes for it in arrays) / (time.perf_counter() - start) / 1e9


def svd_command(bench: Bench) -> None:
    """The whole command, and the memory beyond the matrix, beside PROPACK."""
    shape = Problem("text", bench.tfidf().astype(np.float32), 100, False)
    tol = tuning(bench, shape).peers["PROPACK"][1]
    path, out = bench.scratch / "text.npz", bench.scratch / "model.npz"
    sparse.save_npz(path, shape.rows, compressed=False)

    command = partial(call, *STREAMSVD, "svd", path, "--k", 100, "--out", out)
    command()
    mine, theirs = race(command, partial(call, *PEER, "solve", "PROPACK", path, tol), rounds=2)
    report_ratio("A script with PROPACK / the command, k = 100", theirs, mine, least=2.5)

    mine, theirs = (
        float(run(*PEER, "solve", it, path, tol).output) for it in ("streamsvd", "PROPACK")
    )
    report(
        "Memory beyond the matrix: streamsvd / PROPACK",
        mine / theirs,
        f"{mine:,.0f} MB / {theirs:,.0f} MB",
        most=1,
    )
