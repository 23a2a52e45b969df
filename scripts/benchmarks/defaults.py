"""Benchmarks of `truncated_svd` with its default tolerance: its time, and its vectors' accuracy."""

import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import (
    Workspace,
    geometric_mean,
    join_six_images_per_row,
    report,
    report_ratio,
    run_interleaved,
    timed,
)
from benchmarks.racing import BLAS_SPIN_SECONDS
from benchmarks.random_shapes import REPORTED_SEED, draw_problems
from benchmarks.release import REPOSITORY_ROOT, environment_for, extract_release
from benchmarks.solvers import SVDProblem, solve_by_gram, solve_by_propack
from streamsvd import truncated_svd

# The limit on a problem's stored values times k. Above it, release 0.3.0 takes minutes.
MAX_VALUES_TIMES_K = 5e8


def default_calls(workspace: Workspace) -> None:
    """Time the default call against release 0.3.0, with each version in a process of its own."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("default_call.py"))]
    problem_path = workspace.scratch / "problem.pickle"

    def time_in(process: "subprocess.Popen[str]") -> float:
        """Ask a process to solve the pickled problem, and return the seconds that it reports."""
        assert process.stdin and process.stdout
        time.sleep(BLAS_SPIN_SECONDS)
        print(problem_path, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    ratios = []
    with ExitStack() as stack:
        timers = []
        for source_tree in (REPOSITORY_ROOT, extract_release(workspace)):
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=environment_for(source_tree),
            )
            timers.append(partial(time_in, stack.enter_context(process)))
        for problem in _quick_problems(workspace):
            problem_path.write_bytes(pickle.dumps((problem.rows, problem.k, problem.center)))
            current, released = map(min, run_interleaved(*timers, rounds=3))
            report_ratio(str(problem), released, current)
            ratios.append(released / current)
    mean = geometric_mean(ratios)
    report("The release's time over ours: geometric mean", mean, f"{len(ratios)} shapes")
    report("The same: the least", min(ratios), at_least=1)


def _quick_problems(workspace: Workspace) -> Iterator[SVDProblem]:
    """Yield the random shapes that the release solves quickly, then three of Gaussian noise.

    Noise is included because the Lanczos method converges most slowly on it.
    """
    for problem in draw_problems(workspace, REPORTED_SEED):
        if problem.rows.size * problem.k < MAX_VALUES_TIMES_K and problem.k < 300:
            yield problem
    for shape, k in (((20_000, 600), 3), ((5000, 1500), 10), ((500, 49), 5)):
        noise = np.random.default_rng(0).normal(size=shape)
        yield SVDProblem("synthetic noise", noise, k, center=True)


def vector_angles(workspace: Workspace) -> None:
    """Report the angles between the top 50 singular vectors and the true ones, for three `tol`s."""
    text = workspace.load_tfidf()
    images = workspace.load_images()
    for problem in (
        SVDProblem("text", text, 50, center=False),
        SVDProblem("images", images, 50, center=True),
        SVDProblem("images, six to a row", join_six_images_per_row(images), 50, center=True),
    ):
        if problem.rows is text:
            values, vectors = solve_by_propack(problem, 1e-9)
        else:
            values, vectors = solve_by_gram(problem, 0)
        true_vectors = vectors[np.argsort(-values)]
        for tol in (None, 1e-3, 1e-6):
            solve = partial(truncated_svd, problem.rows, problem.k, problem.center, tol)
            seconds, model = timed(solve)
            degrees = _angles_in_degrees(model.vectors, true_vectors)
            detail = f"first {degrees[0]:.1g}, median {np.median(degrees):.1g}; {seconds:.2g} s"
            label = f"{problem.name}, tol = {tol}: the largest angle in degrees"
            report(label, degrees.max(), detail)


def _angles_in_degrees(vectors: np.ndarray, true_vectors: np.ndarray) -> np.ndarray:
    """Return the angle between each pair of corresponding unit rows, ignoring their signs.

    The angle is computed from the chord, because the arccosine is inaccurate for small angles.
    """
    signs = np.sign(np.einsum("ij,ij->i", vectors, true_vectors))
    chords = np.linalg.norm(vectors - signs[:, None] * true_vectors, axis=1)
    return np.degrees(2 * np.arcsin(chords / 2))
