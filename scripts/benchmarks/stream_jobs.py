"""A program that times the streaming classes, for `release.py`.

`python stream_jobs.py NAME TFIDF.npz` runs the named job once for each line of standard input, and
prints its seconds and its error. It uses only the public API, so that any release can run it.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import streamsvd
from streamsvd import SparseCoreset, StreamingCoreset, StreamingSVD

PublicStream = StreamingSVD | StreamingCoreset | SparseCoreset
# The half-life, in rows, of the jobs with exponential decay.
JOB_HALF_LIFE = 20_000
# The number of singular values that are read from a `StreamingCoreset`, which has no k of its own.
DENSE_CORESET_K = 3


class StreamJob(NamedTuple):
    """A stream to time, and the rows to feed it."""

    make_stream: Callable[..., PublicStream]  # Takes d, and a seed if the class accepts one.
    shape: tuple[int, int] | None = None  # The shape of synthetic dense rows, or None for tf-idf.
    batch_size: int | None = None  # The rows in each update, or None for a single update.

    @property
    def rounds(self) -> int:
        """The number of times to time the job, which is lower for the slow tf-idf jobs."""
        return 5 if self.shape is None else 15


# The jobs, by their labels in the report.
STREAM_JOBS = {
    "StreamingCoreset, d = 4": StreamJob(StreamingCoreset, (4_000_000, 4)),
    "StreamingCoreset, d = 30": StreamJob(StreamingCoreset, (2_000_000, 30)),
    "StreamingCoreset, affine, d = 8": StreamJob(
        partial(StreamingCoreset, affine=True), (4_000_000, 8)
    ),
    "StreamingCoreset, half-life": StreamJob(
        partial(StreamingCoreset, affine=True, half_life=JOB_HALF_LIFE),
        (1_000_000, 8),
        batch_size=10_000,
    ),
    "StreamingCoreset, row by row": StreamJob(StreamingCoreset, (10_000, 8), batch_size=1),
    "StreamingSVD, d = 8": StreamJob(partial(StreamingSVD, k=3), (4_000_000, 8)),
    "StreamingSVD, scaled, d = 30": StreamJob(
        partial(StreamingSVD, k=3, scale=True), (2_000_000, 30)
    ),
    "StreamingSVD, d = 784": StreamJob(
        partial(StreamingSVD, k=20, center=True), (50_000, 784), batch_size=1000
    ),
    "StreamingSVD, row by row": StreamJob(
        partial(StreamingSVD, k=3, center=True), (20_000, 8), batch_size=1
    ),
    "StreamingSVD, tf-idf": StreamJob(partial(StreamingSVD, k=7)),
    "StreamingSVD, tf-idf, centred": StreamJob(
        partial(StreamingSVD, k=29, center=True), batch_size=10_000
    ),
    "SparseCoreset, tf-idf": StreamJob(partial(SparseCoreset, k=7)),
    "SparseCoreset, tf-idf, half-life": StreamJob(
        partial(SparseCoreset, k=7, half_life=JOB_HALF_LIFE), batch_size=1000
    ),
}


def singular_values(stream: PublicStream) -> np.ndarray:
    """Return the singular values that a user would read from a stream or from its coreset."""
    if isinstance(stream, StreamingSVD):
        return stream.model().values
    if isinstance(stream, SparseCoreset):
        return stream.coreset("aimed").svd(stream.k)[0]
    return stream.coreset("singleton").svd(DENSE_CORESET_K)[0]


def load_rows(job: StreamJob, tfidf_path: str) -> np.ndarray | sparse.csr_array:
    """Return the saved tf-idf, or correlated rows with a non-zero mean and log-normal scales."""
    if job.shape is None:
        tfidf = sparse.load_npz(tfidf_path)
        assert isinstance(tfidf, sparse.csr_array)
        return tfidf
    n, d = job.shape
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((n, d)) @ rng.standard_normal((d, d)) + 3
    rows *= rng.lognormal(0, 1, (n, 1))
    return rows


def serve(name: str, tfidf_path: str) -> None:
    """Run a job with a new seed for each line of standard input, and print its seconds and error.

    The error is the largest relative error in a singular value. It is rounded to ten decimals, so
    that an exact method prints 0.
    """
    job = STREAM_JOBS[name]
    rows = load_rows(job, tfidf_path)
    n, d = rows.shape
    batch_size = job.batch_size or n
    batches = [rows[start : start + batch_size] for start in range(0, n, batch_size)]

    # The reference SVD applies the same decay, centring and scaling as the stream.
    settings: dict[str, Any] = job.make_stream(d).settings
    ages = np.arange(n)[::-1]
    true_values = streamsvd.truncated_svd(
        rows,
        settings.get("k", DENSE_CORESET_K),
        settings.get("center") or settings.get("affine", False),
        weights=np.exp2(-ages / settings.get("half_life", np.inf)),
        scale="scale" in settings,
        tol=1e-5,
    ).values

    max_threads = 1 if "samplers" in settings else None  # `StreamingCoreset` gets one thread.
    for seed, _ in enumerate(sys.stdin):
        with threadpool_limits(max_threads):
            start = time.perf_counter()
            stream = job.make_stream(d, seed=seed) if "seed" in settings else job.make_stream(d)
            for batch in batches:
                stream.update(batch)
            values = singular_values(stream)
            seconds = time.perf_counter() - start
        print(seconds, np.abs(values / true_values - 1).max().round(10), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
