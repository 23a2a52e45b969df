"""The SVD of matrices of random shapes, cut from real ones, beside the fastest peer."""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from benchmarks.measuring import Bench, report
from benchmarks.racing import ACCURACY, extra_megabytes, ours, race_peers
from benchmarks.solvers import Matrix, Problem
from streamsvd.figures.style import RC_PARAMS

SHAPES = 72
# The costs in `decomposition/costs.py` were fitted on the shapes of seeds 0 and 1.
REPORTED_SEED = 2
# This is added to both times, so that calls too short to notice do not decide the mean.
UNNOTICED_SECONDS = 0.005
FREE_MEGABYTES = 100
# A shape is drawn again if it has more dense values, or if its k vectors on both sides have.
MOST_VALUES = 70_000 * 784


class Row(NamedTuple):
    data: str
    is_sparse: bool
    dtype: str
    n: int
    d: int
    values: int
    k: int
    center: bool
    seconds: float
    peer: str
    peer_seconds: float
    ratio: float
    error: float
    megabytes: float
    peer_megabytes: float


def drawn_problems(bench: Bench, seed: int) -> Iterator[Problem]:
    """Yield sparse text and dense rows in turn. A quarter of the dense ones are text too."""
    text, images = bench.tfidf(), bench.images()
    for number in range(SHAPES):
        rng = np.random.default_rng([seed, number])
        is_sparse, is_text = number % 2 == 0, number % 2 == 0 or number % 8 == 7
        while True:
            n = _log_uniform(rng, 200, len(text.indptr) - 1)
            d = _log_uniform(rng, *((100, text.shape[1]) if is_sparse else (20, 20_000)))
            k = _log_uniform(rng, 1, 1000)
            if 2 * k <= min(n, d) and max((n + d) * k, 0 if is_sparse else n * d) <= MOST_VALUES:
                break
        rows: Matrix = _cut_text(rng, text, n, d) if is_text else _cut_images(rng, images, n, d)
        rows = rows.astype(np.float32 if rng.random() < 0.5 else np.float64)
        if isinstance(rows, sparse.csr_array) and not is_sparse:
            rows = rows.toarray()
        yield Problem("text" if is_text else "images", rows, k, bool(rng.random() < 0.5))


def _log_uniform(rng: np.random.Generator, least: int, most: int) -> int:
    return int(np.exp(rng.uniform(np.log(least), np.log(most + 1))))


def _cut_text(rng: np.random.Generator, text: sparse.csr_array, n: int, d: int) -> Matrix:
    """Return n random articles, with the d commonest words."""
    return text[np.sort(rng.choice(text.shape[0], n, replace=False))][:, :d]


def _cut_images(rng: np.random.Generator, images: np.ndarray, n: int, d: int) -> np.ndarray:
    """Return n rows of random images, several to a row if need be, with d random pixels."""
    in_a_row = -(-d // images.shape[1])
    pixels = np.sort(rng.choice(in_a_row * images.shape[1], d, replace=False))
    chosen = np.resize(rng.permutation(len(images)), (n, in_a_row))
    return np.asarray(
        images[chosen[:, pixels // images.shape[1]], pixels % images.shape[1]], order="C"
    )


def random_shapes(bench: Bench) -> None:
    """Writes shapes.csv and shapes.png."""
    rows = [_measured(bench, problem) for problem in drawn_problems(bench, REPORTED_SEED)]
    ratios = np.array([row.ratio for row in rows])
    report("Geometric mean of the ratios", float(np.exp(np.log(ratios).mean())), least=2)
    report("The worst ratio", ratios.min(), f"{(ratios < 1).sum()} are under 1", least=0.7)
    report("The same, with no time added", min(row.peer_seconds / row.seconds for row in rows))
    report("The largest value error", float(np.max([row.error for row in rows])), most=ACCURACY)
    memory = max(row.megabytes / max(row.peer_megabytes, FREE_MEGABYTES) for row in rows)
    report(f"The most memory, over the peer's or {FREE_MEGABYTES} MB", memory, most=1)

    with (bench.scratch / "shapes.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Row._fields)
        writer.writerows(
            [f"{it:.3g}" if isinstance(it, float) else it for it in row] for row in rows
        )
    _draw(rows, bench.scratch / "shapes.png")


def _measured(bench: Bench, problem: Problem) -> Row:
    found, rows = race_peers(bench, problem), problem.rows
    ratio = (found.peer_seconds + UNNOTICED_SECONDS) / (found.seconds + UNNOTICED_SECONDS)
    mine, theirs = extra_megabytes(partial(ours, problem)), extra_megabytes(found.peer_call)
    seconds = f"{found.peer} {found.peer_seconds:.3g} s / {found.seconds:.3g} s"
    report(str(problem), ratio, f"{seconds}; {theirs:.0f} MB / {mine:.0f} MB")
    return Row(
        data=problem.name,
        is_sparse=sparse.issparse(rows),
        dtype=str(rows.dtype),
        n=rows.shape[0],
        d=rows.shape[1],
        values=rows.size,
        k=problem.k,
        center=problem.center,
        seconds=found.seconds,
        peer=found.peer,
        peer_seconds=found.peer_seconds,
        ratio=ratio,
        error=found.error,
        megabytes=mine,
        peer_megabytes=theirs,
    )


def _draw(rows: list[Row], path: Path) -> None:
    with matplotlib.rc_context(RC_PARAMS):
        figure = Figure((8.0, 3.4), layout="constrained")
        by_size, by_rank = figure.subplots(1, 2, sharey=True)
        for is_sparse, colour, marker in ((True, "#0072B2", "o"), (False, "#D55E00", "s")):
            some = [row for row in rows if row.is_sparse == is_sparse]
            ratios = [row.ratio for row in some]
            look = {"color": colour, "marker": marker, "markersize": 4, "linestyle": ""}
            label = "Sparse" if is_sparse else "Dense"
            by_size.loglog([row.values for row in some], ratios, label=label, **look)
            by_rank.loglog([row.k for row in some], ratios, **look)
        for axes, label in ((by_size, "Stored values"), (by_rank, "k")):
            axes.axhline(1, color="black", linewidth=0.8)
            axes.set_xlabel(label)
        ticks = [0.5, 1, 2, 5, 10, 20]
        by_size.set_yticks(ticks, map(str, ticks))
        by_size.minorticks_off()
        by_size.set_ylabel("Fastest peer's time over streamsvd's,\nwith 5 ms added to each")
        by_size.legend(loc="upper left")
        figure.suptitle(
            f"The SVD to 1e-3 of {len(rows)} shapes cut from Wikipedia tf-idf and Fashion-MNIST. "
            "Below the line, a peer wins."
        )
        figure.savefig(path, dpi=150)
