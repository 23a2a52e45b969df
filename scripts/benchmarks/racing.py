"""Timing of `truncated_svd` against the fastest peer that is as accurate, on one matrix.

Each peer is first *tuned*: a search finds its loosest setting at which every singular value is
within `TARGET_VALUE_ERROR` of the truth. The fastest tuned peers and streamsvd are then timed in
interleaved rounds.
"""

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

from benchmarks.measuring import Workspace, run_interleaved, timed
from benchmarks.solvers import (
    PeerSolver,
    SVDProblem,
    ValuesAndVectors,
    is_gram_likely_faster,
    solve_by_gram,
    solve_by_propack,
    solvers_for,
)
from streamsvd import truncated_svd
from streamsvd.runtime.machine import core_count

# The largest relative error that any tool may make in a singular value.
TARGET_VALUE_ERROR = 1e-3
# A peer that took this many times as long as the fastest during tuning is not timed again.
MAX_PEER_SLOWDOWN = 1.6
# Added to that limit, so that timing noise does not eliminate a peer on a very small problem.
TIMING_NOISE_SECONDS = 0.002
# OpenBLAS's threads spin for about this long after a call, which would slow the next tool.
BLAS_SPIN_SECONDS = 0.15

T = TypeVar("T")


class TunedPeer(NamedTuple):
    """A peer's loosest setting that is accurate enough, and its time at that setting."""

    seconds: float
    setting: float


class Tuning(NamedTuple):
    """The result of tuning the peers on one problem. It is cached as nested JSON lists."""

    true_values: list[float]  # The top k singular values, in descending order.
    peers: dict[str, TunedPeer]  # Only the peers that reached the accuracy within the time limit.


class RaceResult(NamedTuple):
    """streamsvd's time and value error, and the name and time of the fastest peer."""

    seconds: float
    error: float
    peer: str
    peer_seconds: float
    peer_call: Callable[[], ValuesAndVectors]  # Runs that peer again, at its tuned setting.


def solve_by_streamsvd(problem: SVDProblem) -> ValuesAndVectors:
    model = truncated_svd(problem.rows, problem.k, problem.center, TARGET_VALUE_ERROR)
    return model.values, model.vectors


def race_peers(workspace: Workspace, problem: SVDProblem) -> RaceResult:
    """Time streamsvd and the fastest tuned peers on a problem, and compare their median times."""
    true_values, peers = load_or_tune(workspace, problem)
    best_seconds = min(peer.seconds for peer in peers.values())
    solvers = solvers_for(problem)
    peer_calls = {
        name: partial(solvers[name].solve, problem, peer.setting)
        for name, peer in peers.items()
        if peer.seconds < MAX_PEER_SLOWDOWN * best_seconds + TIMING_NOISE_SECONDS
    }
    error = value_error(solve_by_streamsvd(problem), true_values)

    if best_seconds > 8:
        rounds = 1
    elif best_seconds > 1:
        rounds = 3
    else:
        rounds = 5
    calls = [partial(solve_by_streamsvd, problem), *peer_calls.values()]
    timers = [partial(_time_after_pause, call) for call in calls]
    seconds, *peer_times = map(median, run_interleaved(*timers, rounds=rounds))
    peer_seconds, fastest = min(zip(peer_times, peer_calls, strict=True))
    return RaceResult(seconds, error, fastest, peer_seconds, peer_calls[fastest])


def _time_after_pause(call: Callable[[], ValuesAndVectors]) -> float:
    """Time a call once the previous tool's BLAS threads have stopped spinning.

    A short call is run twice, and only its second, warm run counts.
    """
    time.sleep(BLAS_SPIN_SECONDS)
    seconds = timed(call)[0]
    if seconds > BLAS_SPIN_SECONDS:
        return seconds
    return timed(call)[0]


def value_error(solution: ValuesAndVectors, true_values: list[float]) -> float:
    """Return the largest relative error in a singular value. `true_values` must be descending."""
    values, _ = solution
    return float(np.abs(np.sort(values)[::-1] / true_values - 1).max())


def load_or_tune(workspace: Workspace, problem: SVDProblem) -> Tuning:
    """Return a problem's true values and tuned peers, which are cached in the scratch folder."""
    solvers = solvers_for(problem)
    primme = "with PRIMME" if "PRIMME" in solvers else "without PRIMME"
    environment = f"SciPy {scipy.__version__}, {primme}, {core_count()} cores"
    path = workspace.scratch / f"tuning for {environment}" / f"{problem}, {problem.rows.size}.json"
    if not path.exists():
        tuning = Tuning(_true_values(problem).tolist(), {})
        for name, solver in solvers.items():
            best_seconds = min((peer.seconds for peer in tuning.peers.values()), default=1e3)
            tuned = _tune(solver, problem, tuning.true_values, MAX_PEER_SLOWDOWN * best_seconds)
            if tuned is not None:
                tuning.peers[name] = tuned
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(tuning))
    true_values, peers = json.loads(path.read_text())
    return Tuning(true_values, {name: TunedPeer(*fields) for name, fields in peers.items()})


def _tune(
    solver: PeerSolver, problem: SVDProblem, true_values: list[float], max_seconds: float
) -> TunedPeer | None:
    """Search for a solver's loosest accurate setting, and return None if none is found.

    After a setting that takes longer than `max_seconds`, no tighter one is tried. Each attempt runs
    in a child process, so that one that is far too slow can be killed.
    """

    def attempt(setting: float) -> tuple[float, float]:
        """Return the solver's seconds and value error. If it fails, the error is infinite."""
        call = partial(solver.solve, problem, setting)
        try:
            with warnings.catch_warnings(action="ignore"):
                seconds, solution = timed(call)
                if seconds <= 0.2:  # Time a short call again, now that it is warm.
                    seconds = timed(call)[0]
        except (np.linalg.LinAlgError, ArpackError, RuntimeError):
            return 0.0, np.inf
        return seconds, value_error(solution, true_values)

    tuned = None
    candidates = list(solver.settings)
    index = 0  # The loosest setting is often enough, so try it first. After that, bisect.
    while candidates:
        outcome = _call_in_child(partial(attempt, candidates[index]), timeout=max_seconds + 0.5)
        seconds, error = outcome or (np.inf, np.inf)
        is_accurate = error <= TARGET_VALUE_ERROR
        if is_accurate:
            tuned = TunedPeer(seconds, candidates[index])
        if is_accurate or seconds > max_seconds + TIMING_NOISE_SECONDS:
            candidates = candidates[:index]
        else:
            candidates = candidates[index + 1 :]
        index = len(candidates) // 2
    return tuned


def _true_values(problem: SVDProblem) -> np.ndarray:
    """Return reference singular values, computed by a peer in float64, in descending order."""
    in_float64 = problem._replace(rows=problem.rows.astype(np.float64))
    if is_gram_likely_faster(problem):
        values, _ = solve_by_gram(in_float64, 0)
    else:
        values, _ = solve_by_propack(in_float64, 1e-4)
    return np.sort(values)[::-1]


def extra_megabytes(call: Callable[[], ValuesAndVectors]) -> float:
    """Return the peak resident memory of a call, beyond its input and the vectors that it returns.

    The call runs in a child process. The measurement needs Linux and glibc.
    """

    def status_bytes(field: str) -> int:
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.partition(f"{field}:")[2].split()[0])

    def measure() -> float:
        # Return freed memory to the system. Otherwise the call could reuse it without being seen.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak, VmHWM.
        before = status_bytes("VmRSS")
        _, vectors = call()
        return max(status_bytes("VmHWM") - before - vectors.nbytes, 0) / 1e6

    megabytes = _call_in_child(measure, timeout=1e4)
    assert megabytes is not None
    return megabytes


def _call_in_child(call: Callable[[], T], timeout: float) -> T | None:
    """Return the result of a call in a forked process, or None if it crashes or times out."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(call()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else None
    except EOFError:  # The child died without sending a result.
        return None
    finally:
        child.kill()
        child.join()
