"""Jobs for streams, through the public API alone, so that any release can run them.

`python stream_jobs.py NAME TFIDF.npz` runs a job for each line of standard input, and prints its
seconds and its error. The dense rows are synthetic.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import streamsvd
from streamsvd import SparseCoreset, StreamingCoreset, StreamingSVD

Stream = StreamingSVD | StreamingCoreset | SparseCoreset
HALF_LIFE = 20_000

# The stream, its rows' shape (None for tf-idf), and the rows in each update (None for all).
JOBS: dict[str, tuple[Callable[..., Stream], tuple[int, int] | None, int | None]] = {
    "StreamingCoreset, d = 4": (StreamingCoreset, (4_000_000, 4), None),
    "StreamingCoreset, d = 30": (StreamingCoreset, (2_000_000, 30), None),
    "StreamingCoreset, affine, d = 8": (
        partial(StreamingCoreset, affine=True),
        (4_000_000, 8),
        None,
    ),
    "StreamingCoreset, half-life": (
        partial(StreamingCoreset, affine=True, half_life=HALF_LIFE),
        (1_000_000, 8),
        10_000,
    ),
    "StreamingCoreset, row by row": (StreamingCoreset, (10_000, 8), 1),
    "StreamingSVD, d = 8": (partial(StreamingSVD, k=3), (4_000_000, 8), None),
    "StreamingSVD, scaled, d = 30": (partial(StreamingSVD, k=3, scale=True), (2_000_000, 30), None),
    "StreamingSVD, d = 784": (partial(StreamingSVD, k=20, center=True), (50_000, 784), 1000),
    "StreamingSVD, row by row": (partial(StreamingSVD, k=3, center=True), (20_000, 8), 1),
    "StreamingSVD, tf-idf": (partial(StreamingSVD, k=7), None, None),
    "StreamingSVD, tf-idf, centred": (partial(StreamingSVD, k=29, center=True), None, 10_000),
    "SparseCoreset, tf-idf": (partial(SparseCoreset, k=7), None, None),
    "SparseCoreset, tf-idf, half-life": (
        partial(SparseCoreset, k=7, half_life=HALF_LIFE),
        None,
        1000,
    ),
}
ROUNDS = {name: 15 if shape else 5 for name, (_, shape, _) in JOBS.items()}


def answer_of(stream: Stream) -> np.ndarray:
    """Return the singular values that a user would read."""
    if isinstance(stream, StreamingSVD):
        return stream.model().values
    method = "aimed" if isinstance(stream, SparseCoreset) else "singleton"
    return stream.coreset(method).svd(getattr(stream, "k", 3))[0]


def serve(name: str, tfidf: str) -> None:
    """The error is the largest relative one of the values. It is 0 where they are exact."""
    new, shape, step = JOBS[name]
    if shape is None:
        rows = sparse.load_npz(tfidf)
    else:
        rng = np.random.default_rng(0)
        rows = rng.standard_normal(shape) @ rng.standard_normal((shape[1], shape[1])) + 3
        rows *= rng.lognormal(0, 1, (shape[0], 1))
    n, d = rows.shape
    batches = [rows[first : first + (step or n)] for first in range(0, n, step or n)]

    settings = new(d).settings
    weights = np.exp2(-np.arange(n)[::-1] / settings.get("half_life", np.inf))
    options = {"weights": weights, "scale": "scale" in settings, "tol": 1e-5}
    is_centred = settings.get("center") or settings.get("affine", False)
    truth = streamsvd.truncated_svd(rows, settings.get("k", 3), is_centred, **options).values

    for seed, _ in enumerate(sys.stdin):
        with threadpool_limits(1 if "samplers" in settings else None):
            start = time.perf_counter()
            stream = new(d, seed=seed) if "seed" in settings else new(d)
            for batch in batches:
                stream.update(batch)
            values = answer_of(stream)
            seconds = time.perf_counter() - start
        print(seconds, np.abs(values / truth - 1).max().round(10), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
