"""Race `truncated_svd` against the fastest peer that is as accurate, on one matrix."""

import ctypes
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np
import scipy
from scipy.sparse.linalg import ArpackError

from benchmarks.measuring import Bench, take_turns, timed
from benchmarks.solvers import Found, Problem, Solver, gram, propack, solvers_for, suits_gram
from streamsvd import truncated_svd
from streamsvd.runtime.machine import core_count

ACCURACY = 1e-3
# A peer that was this many times slower than the best, while it was tuned, is not timed again.
OUT_OF_THE_RACE = 1.6
# OpenBLAS's threads spin for about this long after a call, which would slow the next tool.
SPIN_SECONDS = 0.15

Result = TypeVar("Result")


class Tuning(NamedTuple):
    truth: list[float]
    peers: dict[str, tuple[float, float]]  # the seconds, and the loosest setting that is accurate


class Outcome(NamedTuple):
    seconds: float
    error: float
    peer: str
    peer_seconds: float
    peer_call: Callable[[], Found]


def ours(problem: Problem) -> Found:
    model = truncated_svd(problem.rows, problem.k, problem.center, ACCURACY)
    return model.values, model.vectors


def race_peers(bench: Bench, problem: Problem) -> Outcome:
    truth, peers = tuning(bench, problem)
    best = min(seconds for seconds, _ in peers.values())
    rivals = {
        name: partial(solvers_for(problem)[name].solve, problem, setting)
        for name, (seconds, setting) in peers.items()
        if seconds < OUT_OF_THE_RACE * best + 0.002
    }
    error = value_error(ours(problem), truth)
    calls = [partial(_settled_seconds, it) for it in (partial(ours, problem), *rivals.values())]
    mine, *theirs = map(median, take_turns(*calls, rounds=1 if best > 8 else 3 if best > 1 else 5))
    seconds, peer = min(zip(theirs, rivals, strict=True))
    return Outcome(mine, error, peer, seconds, rivals[peer])


def _settled_seconds(call: Callable[[], Found]) -> float:
    """Time a call once the last tool's threads are asleep. A short one is timed when warm."""
    time.sleep(SPIN_SECONDS)
    seconds = timed(call)[0]
    return seconds if seconds > SPIN_SECONDS else timed(call)[0]


def value_error(found: Found, truth: list[float]) -> float:
    return float(np.abs(np.sort(found[0])[::-1] / truth - 1).max())


def tuning(bench: Bench, problem: Problem) -> Tuning:
    """Return the true values and the peers' settings, which are kept for later runs."""
    peers = "with PRIMME" if "PRIMME" in solvers_for(problem) else "without PRIMME"
    setting = f"SciPy {scipy.__version__}, {peers}, {core_count()} cores"
    path = bench.scratch / f"tuning for {setting}" / f"{problem}, {problem.rows.size}.json"
    if not path.exists():
        found = Tuning(_true_values(problem).tolist(), {})
        for name, solver in solvers_for(problem).items():
            _tune(name, solver, problem, found)
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(found))
    return Tuning(*json.loads(path.read_text()))


def _tune(name: str, solver: Solver, problem: Problem, found: Tuning) -> None:
    """Add the solver's loosest accurate setting, unless it takes far longer than another's."""

    def attempt(setting: float) -> tuple[float, float]:
        call = partial(solver.solve, problem, setting)
        try:
            with warnings.catch_warnings(action="ignore"):
                seconds, answer = timed(call)
                seconds = seconds if seconds > 0.2 else timed(call)[0]
        except (np.linalg.LinAlgError, ArpackError, RuntimeError):
            return 0.0, np.inf
        return seconds, value_error(answer, found.truth)

    best = min((seconds for seconds, _ in found.peers.values()), default=1e3)
    ladder = list(solver.ladder)
    while ladder:  # The loosest is often enough. Past that, bisect.
        place = 0 if len(ladder) == len(solver.ladder) else len(ladder) // 2
        outcome = in_child(partial(attempt, ladder[place]), OUT_OF_THE_RACE * best + 0.5)
        seconds, error = outcome or (np.inf, np.inf)
        if error <= ACCURACY:
            found.peers[name] = (seconds, ladder[place])
        is_tight_enough = error <= ACCURACY or seconds > OUT_OF_THE_RACE * best + 0.002
        ladder = ladder[:place] if is_tight_enough else ladder[place + 1 :]


def _true_values(problem: Problem) -> np.ndarray:
    exact = problem._replace(rows=problem.rows.astype(np.float64))
    values = (gram(exact, 0) if suits_gram(problem) else propack(exact, 1e-4))[0]
    return np.sort(values)[::-1]


def extra_megabytes(call: Callable[[], Found]) -> float:
    """Return the peak resident memory that a call takes, beyond its input and its answer."""

    def resident(field: str) -> int:
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.partition(f"{field}:")[2].split()[0])

    def measure() -> float:
        ctypes.CDLL(None).malloc_trim(0)  # Memory that was freed earlier would hide new use.
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
        before = resident("VmRSS")
        vectors = call()[1]
        return max(resident("VmHWM") - before - vectors.nbytes, 0) / 1e6

    megabytes = in_child(measure, 1e4)
    assert megabytes is not None
    return megabytes


def in_child(call: Callable[[], Result], seconds: float) -> Result | None:
    """Return the result of a call in a forked process, or None if it takes longer than this."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(call()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:  # A solver crashed.
        return None
    finally:
        child.kill()
        child.join()
