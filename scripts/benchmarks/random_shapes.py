"""A benchmark of the in-memory SVD against the fastest peer, on random submatrices of real data."""

import csv
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from benchmarks.measuring import PIXELS_PER_IMAGE, Workspace, geometric_mean, report
from benchmarks.racing import TARGET_VALUE_ERROR, extra_megabytes, race_peers, solve_by_streamsvd
from benchmarks.solvers import SVDProblem
from streamsvd.figures.style import RC_PARAMS
from streamsvd.linalg.rows import Rows

# The number of problems that are drawn from one seed.
SHAPE_COUNT = 72
# The costs in `decomposition/costs.py` were fitted on seeds 0 and 1, so this one is held out.
REPORTED_SEED = 2
# Added to both times in a ratio, so that calls too short to notice do not decide the mean.
NEGLIGIBLE_SECONDS = 0.005
# Using up to this much memory meets the target, however little the peer uses.
NEGLIGIBLE_MEGABYTES = 100
# A shape is drawn again if a dense matrix, or the left and right singular vectors together, would
# have more values than this. It is the size of Fashion-MNIST.
MAX_SHAPE_VALUES = 70_000 * PIXELS_PER_IMAGE


class ShapeResult(NamedTuple):
    """The measurements of one problem. The field names are the columns of shapes.csv."""

    data: str  # "text" or "images"
    is_sparse: bool
    dtype: str
    n: int
    d: int
    values: int  # The number of stored values.
    k: int
    center: bool
    seconds: float
    peer: str  # The name of the fastest peer.
    peer_seconds: float
    ratio: float  # The peer's time divided by streamsvd's, with `NEGLIGIBLE_SECONDS` added to each.
    error: float  # streamsvd's largest relative error in a singular value.
    megabytes: float  # The peak memory beyond the matrix and the returned vectors.
    peer_megabytes: float


def draw_problems(workspace: Workspace, seed: int) -> Iterator[SVDProblem]:
    """Yield problems of random shape, rank, precision and centring, alternately sparse and dense.

    The sparse ones are cut from tf-idf, and so are a quarter of the dense ones. The rest are cut
    from images.
    """
    text = workspace.load_tfidf()
    images = workspace.load_images()
    for index in range(SHAPE_COUNT):
        rng = np.random.default_rng([seed, index])
        is_sparse = index % 2 == 0
        is_text = is_sparse or index % 8 == 7
        n, d, k = _draw_sizes(rng, text.shape, is_sparse)
        rows: Rows = _sample_text(rng, text, n, d) if is_text else _sample_images(rng, images, n, d)
        rows = rows.astype(np.float32 if rng.random() < 0.5 else np.float64)
        if isinstance(rows, sparse.csr_array) and not is_sparse:
            rows = rows.toarray()
        center = bool(rng.random() < 0.5)
        yield SVDProblem("text" if is_text else "images", rows, k, center)


def _draw_sizes(
    rng: np.random.Generator, text_shape: tuple[int, int], is_sparse: bool
) -> tuple[int, int, int]:
    """Draw n, d and k, repeating until k is at most half of each side and the problem is small."""
    article_count, word_count = text_shape
    min_width, max_width = (100, word_count) if is_sparse else (20, 20_000)
    while True:
        n = _log_uniform(rng, 200, article_count)
        d = _log_uniform(rng, min_width, max_width)
        k = _log_uniform(rng, 1, 1000)
        vectors_fit = (n + d) * k <= MAX_SHAPE_VALUES
        matrix_fits = is_sparse or n * d <= MAX_SHAPE_VALUES
        if 2 * k <= min(n, d) and vectors_fit and matrix_fits:
            return n, d, k


def _log_uniform(rng: np.random.Generator, low: int, high: int) -> int:
    """Draw an integer from `low` to `high` inclusive, uniformly on a log scale."""
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def _sample_text(
    rng: np.random.Generator, text: sparse.csr_array, n: int, d: int
) -> sparse.csr_array:
    """Return n random articles, restricted to the d most frequent words."""
    articles = np.sort(rng.choice(text.shape[0], n, replace=False))
    return text[articles][:, :d]


def _sample_images(rng: np.random.Generator, images: np.ndarray, n: int, d: int) -> np.ndarray:
    """Return n rows of random images, restricted to d random pixels.

    Each row joins as many images as d pixels need. Images repeat only if there are too few.
    """
    image_size = images.shape[1]
    images_per_row = math.ceil(d / image_size)
    columns = np.sort(rng.choice(images_per_row * image_size, d, replace=False))
    image_ids = np.resize(rng.permutation(len(images)), (n, images_per_row))
    image_in_row, pixel = np.divmod(columns, image_size)
    return np.asarray(images[image_ids[:, image_in_row], pixel], order="C")


def random_shapes(workspace: Workspace) -> None:
    """Race the peers on every shape, and write shapes.csv and shapes.png to the scratch folder."""
    results = [_measure(workspace, problem) for problem in draw_problems(workspace, REPORTED_SEED)]

    ratios = [result.ratio for result in results]
    losses = sum(ratio < 1 for ratio in ratios)
    report("Geometric mean of the ratios", geometric_mean(ratios), at_least=2)
    report("The worst ratio", min(ratios), f"{losses} are under 1", at_least=0.7)
    worst_raw_ratio = min(result.peer_seconds / result.seconds for result in results)
    report("The same, with no time added", worst_raw_ratio)
    worst_error = float(np.max([result.error for result in results]))
    report("The largest value error", worst_error, at_most=TARGET_VALUE_ERROR)
    worst_memory = max(
        result.megabytes / max(result.peer_megabytes, NEGLIGIBLE_MEGABYTES) for result in results
    )
    label = f"The most memory, over the peer's or {NEGLIGIBLE_MEGABYTES} MB"
    report(label, worst_memory, at_most=1)

    _write_csv(results, workspace.scratch / "shapes.csv")
    _plot_ratios(results, workspace.scratch / "shapes.png")


def _measure(workspace: Workspace, problem: SVDProblem) -> ShapeResult:
    """Measure streamsvd and the fastest peer on one problem, and report their times and memory."""
    race = race_peers(workspace, problem)
    ratio = (race.peer_seconds + NEGLIGIBLE_SECONDS) / (race.seconds + NEGLIGIBLE_SECONDS)
    megabytes = extra_megabytes(partial(solve_by_streamsvd, problem))
    peer_megabytes = extra_megabytes(race.peer_call)
    times = f"{race.peer} {race.peer_seconds:.3g} s / {race.seconds:.3g} s"
    report(str(problem), ratio, f"{times}; {peer_megabytes:.0f} MB / {megabytes:.0f} MB")
    rows = problem.rows
    return ShapeResult(
        data=problem.name,
        is_sparse=sparse.issparse(rows),
        dtype=str(rows.dtype),
        n=rows.shape[0],
        d=rows.shape[1],
        values=rows.size,
        k=problem.k,
        center=problem.center,
        seconds=race.seconds,
        peer=race.peer,
        peer_seconds=race.peer_seconds,
        ratio=ratio,
        error=race.error,
        megabytes=megabytes,
        peer_megabytes=peer_megabytes,
    )


def _write_csv(results: list[ShapeResult], path: Path) -> None:
    """Write one line for each result, with floats rounded to three significant digits."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(ShapeResult._fields)
        for result in results:
            writer.writerow([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in result])


def _plot_ratios(results: list[ShapeResult], path: Path) -> None:
    """Plot the time ratios in two panels: against the matrix's size, and against k."""
    with matplotlib.rc_context(RC_PARAMS):
        figure = Figure((8.0, 3.4), layout="constrained")
        by_size, by_rank = figure.subplots(1, 2, sharey=True)
        for is_sparse, color, marker in ((True, "#0072B2", "o"), (False, "#D55E00", "s")):
            group = [result for result in results if result.is_sparse == is_sparse]
            ratios = [result.ratio for result in group]
            style = {"color": color, "marker": marker, "markersize": 4, "linestyle": ""}
            label = "Sparse" if is_sparse else "Dense"
            by_size.loglog([result.values for result in group], ratios, label=label, **style)
            by_rank.loglog([result.k for result in group], ratios, **style)
        for axes, label in ((by_size, "Stored values"), (by_rank, "k")):
            axes.axhline(1, color="black", linewidth=0.8)
            axes.set_xlabel(label)
        ticks = [0.5, 1, 2, 5, 10, 20]
        by_size.set_yticks(ticks, map(str, ticks))
        by_size.minorticks_off()
        by_size.set_ylabel("Fastest peer's time over streamsvd's,\nwith 5 ms added to each")
        by_size.legend(loc="upper left")
        figure.suptitle(
            f"The SVD to 1e-3 of {len(results)} shapes cut from Wikipedia tf-idf and "
            "Fashion-MNIST. Below the line, a peer wins."
        )
        figure.savefig(path, dpi=150)
