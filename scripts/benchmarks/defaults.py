"""The default call of `truncated_svd`: its time beside release 0.3.0's, and its vectors' angles."""

import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import Bench, report, report_ratio, take_turns, timed
from benchmarks.racing import SPIN_SECONDS
from benchmarks.random_shapes import REPORTED_SEED, drawn_problems
from benchmarks.release import RELEASE, ROOT, checked_out, using
from benchmarks.solvers import Problem, gram, propack
from streamsvd import truncated_svd

# The release takes minutes on shapes with more values times k.
MOST_WORK = 5e8


def default_calls(bench: Bench) -> None:
    command = [sys.executable, "-P", str(Path(__file__).with_name("default_call.py"))]
    path, ratios = bench.scratch / "problem.pickle", []

    def seconds_in(process: "subprocess.Popen[str]") -> float:
        assert process.stdin and process.stdout
        time.sleep(SPIN_SECONDS)
        print(path, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with ExitStack() as stack:
        timers = []
        for version in (ROOT, checked_out(bench.scratch / RELEASE)):
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=using(version),
            )
            timers.append(partial(seconds_in, stack.enter_context(process)))
        for problem in _quick_problems(bench):
            path.write_bytes(pickle.dumps((problem.rows, problem.k, problem.center)))
            now, then = map(min, take_turns(*timers, rounds=3))
            report_ratio(str(problem), then, now)
            ratios.append(then / now)
    mean = float(np.exp(np.log(ratios).mean()))
    report("The release's time over ours: geometric mean", mean, f"{len(ratios)} shapes")
    report("The same: the least", min(ratios), least=1)


def _quick_problems(bench: Bench) -> Iterator[Problem]:
    """Yield the quick ones of the random shapes, and noise, on which Lanczos is slowest."""
    drawn = drawn_problems(bench, REPORTED_SEED)
    yield from (it for it in drawn if it.rows.size * it.k < MOST_WORK and it.k < 300)
    for shape, k in (((20_000, 600), 3), ((5000, 1500), 10), ((500, 49), 5)):
        yield Problem("synthetic noise", np.random.default_rng(0).normal(size=shape), k, True)


def vector_angles(bench: Bench) -> None:
    text, images = bench.tfidf(), bench.images()
    for problem in (
        Problem("text", text, 50, False),
        Problem("images", images, 50, True),
        Problem("images, six to a row", images[:69_996].reshape(-1, 6 * 784), 50, True),
    ):
        values, vectors = propack(problem, 1e-9) if problem.rows is text else gram(problem, 0)
        truth = vectors[np.argsort(-values)]
        for tol in (None, 1e-3, 1e-6):
            seconds, model = timed(partial(truncated_svd, *problem[1:], tol))
            signs = np.sign(np.einsum("ij,ij->i", model.vectors, truth))
            chords = np.linalg.norm(model.vectors - signs[:, None] * truth, axis=1)
            degrees = np.degrees(2 * np.arcsin(chords / 2))
            detail = f"first {degrees[0]:.1g}, median {np.median(degrees):.1g}; {seconds:.2g} s"
            report(
                f"{problem.name}, tol = {tol}: the largest angle in degrees", degrees.max(), detail
            )
