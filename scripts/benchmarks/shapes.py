"""The SVD of nine shapes of matrix in memory, beside the fastest peer that is as accurate."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, svds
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
from benchmarks.solvers import Found, solvers_for
from streamsvd import truncated_svd
from streamsvd.decomposition import held
from streamsvd.threads import core_count

ACCURACY = 1e-3
# A peer that was this many times slower than the best, while it was tuned, is not timed again.
OUT_OF_THE_RACE = 1.6


class Shape(NamedTuple):
    name: str
    rows: Any  # float32
    k: int
    least: float = 0.9  # the target for the peer's time over ours


def nine_shapes(bench: Bench) -> Iterator[Shape]:
    text = bench.tfidf().astype(np.float32)
    yield Shape("text", text, 7, 2)
    yield Shape("text", text, 100, 4)
    third = text[: text.shape[0] // 3]
    yield Shape("a third of the text", third, 7)
    yield Shape("a third of the text", third, 100)
    places = np.random.default_rng(0).permutation(1 << 20).astype(np.int32)
    hashed = sparse.csr_array(
        (third.data.copy(), places[third.indices], third.indptr), (third.shape[0], 1 << 20)
    )
    hashed.sort_indices()
    yield Shape("that third, hashed", hashed, 20)
    yield Shape("a synthetic graph", power_law_graph(), 100)

    images = bench.images().astype(np.float32)
    yield Shape("images", images, 50)
    yield Shape("images, transposed", np.ascontiguousarray(images.T), 20)
    yield Shape("images, six to a row", images[:69_996].reshape(-1, 6 * 784), 20)


def power_law_graph(nodes: int = 150_000, edges: int = 1_500_000) -> Any:
    """Chung and Lu's model, with degrees of exponent 2.5, and the nodes in random order."""
    rng = np.random.default_rng(0)
    degrees = rng.permutation((np.arange(nodes) + 10.0) ** (-1 / 1.5))
    ends = rng.choice(nodes, (2, edges), p=degrees / degrees.sum()).astype(np.int32)
    links = sparse.csr_array((np.ones(edges), tuple(ends)), (nodes, nodes))
    return ((links + links.T) > 0).astype(np.float32)


def ours(shape: Shape) -> Found:
    model = truncated_svd(shape.rows, shape.k, center=isinstance(shape.rows, np.ndarray))
    return model.values, model.vectors


def tuning(bench: Bench, shape: Shape) -> dict[str, Any]:
    """The true values, and for each peer the loosest setting that is accurate, with its seconds."""
    path = bench.scratch / f"tuning {shape.name} {shape.k}.json"
    if not path.exists():
        truth, peers = _true_values(shape), {}
        for name, solver in solvers_for(shape.rows).items():
            for setting in solver.ladder:
                with (
                    suppress(np.linalg.LinAlgError, ArpackError),
                    warnings.catch_warnings(action="ignore"),
                ):
                    seconds, found = timed(partial(solver.solve, shape.rows, shape.k, setting))
                    if _error(found, truth) <= ACCURACY:
                        peers[name] = (seconds, setting)
                    if name in peers or seconds > 2 * min(peers.values(), default=[np.inf])[0]:
                        break
        path.write_text(json.dumps({"truth": truth.tolist(), "peers": peers}))
    return dict(json.loads(path.read_text()))


def _true_values(shape: Shape) -> np.ndarray:
    rows = shape.rows.astype(np.float64)
    if not isinstance(rows, np.ndarray):
        found = svds(
            rows,
            shape.k,
            tol=1e-4,
            solver="propack",
            maxiter=10 * shape.k + 200,
            return_singular_vectors=False,
            rng=0,
        )
        return np.sort(found)[::-1]
    rows -= rows.mean(axis=0)
    gram = rows.T @ rows if rows.shape[0] > rows.shape[1] else rows @ rows.T
    return np.sqrt(np.linalg.eigvalsh(gram)[::-1][: shape.k])


def _error(found: Found, truth: Any) -> float:
    return float(np.abs(np.sort(found[0])[::-1] / truth - 1).max())


def shapes(bench: Bench) -> None:
    kernels = {it.get("architecture") for it in threadpool_info() if it["user_api"] == "blas"}
    print(f"BLAS's kernels are for {', '.join(map(str, kernels))}.")
    ratios = []
    for shape in nine_shapes(bench):
        tuned = tuning(bench, shape)
        best = min(seconds for seconds, _ in tuned["peers"].values())
        rivals = {
            f"{name}{'' if setting is None else f' at {setting}'}": partial(
                solvers_for(shape.rows)[name].solve, shape.rows, shape.k, setting
            )
            for name, (seconds, setting) in tuned["peers"].items()
            if seconds < OUT_OF_THE_RACE * best
        }
        error = _error(ours(shape), tuned["truth"])
        mine, *theirs = race(partial(ours, shape), *rivals.values(), rounds=2 if best > 8 else 5)
        seconds, peer = min(zip(theirs, rivals, strict=True))

        title = f"{shape.name}, k = {shape.k}"
        report(
            f"{title}: value error",
            error,
            f"{shape.rows.shape}, {shape.rows.size:,} values",
            most=ACCURACY,
        )
        report_ratio(f"{title}: {peer} / streamsvd", seconds, mine, least=shape.least)
        ratios.append(seconds / mine)
        if shape.name == "text":
            _product_profile(shape)
    report("Geometric mean of the nine", float(np.exp(np.log(ratios).mean())), least=2)


def _product_profile(shape: Shape) -> None:
    """A non-zero takes 8 bytes of the matrix, reads a row of one panel and updates another's."""
    spent, matrix_bytes, panel_bytes = 0.0, 0, 0
    multiply: Callable[..., np.ndarray] = held.gram_times

    def watched(pieces: Any, block: np.ndarray, prepare: Any) -> np.ndarray:
        nonlocal spent, matrix_bytes, panel_bytes
        seconds, image = timed(partial(multiply, pieces, block, prepare))
        spent += seconds
        matrix_bytes += 8 * shape.rows.nnz * -(-block.shape[1] // 16)
        panel_bytes += 3 * shape.rows.nnz * block[0].nbytes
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
    shape = Shape("text", bench.tfidf().astype(np.float32), 100)
    tol = tuning(bench, shape)["peers"]["PROPACK"][1]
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
