"""Thread counts follow BLAS's limit and a container's quota, and Ctrl-C does not wait for work."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from streamsvd.linalg import svd
from streamsvd.runtime import machine, threads

LIMIT_AND_RESTORE = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
import pytest
from streamsvd.runtime.threads import limit_blas_threads

def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

with limit_blas_threads(1):
    import scipy.linalg
    assert counts() and set(counts()) == {1}, counts()

from scipy import sparse
from streamsvd import truncated_svd

before, rows = counts(), sparse.random_array((300, 4000), density=0.01, format="csr")
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda k: truncated_svd(rows, k), [2, 5, 9, 3] * 2))
assert counts() == before
"""


@pytest.mark.slow
def test_a_limit_reaches_every_blas_and_calls_from_several_threads_restore_it():
    subprocess.run(
        [sys.executable, "-c", LIMIT_AND_RESTORE],
        check=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "2"},
    )


OPENMP_BLAS = sorted(Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0"))
IN_THE_POOL = """
import ctypes, sys, threading
from streamsvd.runtime import threads

ctypes.CDLL(sys.argv[1])
limit = ctypes.CDLL("libgomp.so.1").omp_get_max_threads
threads.core_count = lambda: 2
both = threading.Barrier(2, timeout=30)

def limit_in_task(_):
    both.wait()
    return limit()

assert threads.thread_map(limit_in_task, range(2)) == [1, 1]
assert list(threads.thread_imap(limit_in_task, range(2))) == [1, 1]
with threads.kernel_thread_pool():
    assert threads.call_interruptibly(limit) == 2
assert limit() == 2
"""


@pytest.mark.skipif(not OPENMP_BLAS, reason="Debian's libopenblas0-openmp is not installed")
@pytest.mark.skipif(machine.core_count() < 2, reason="this needs two cores")
def test_a_limit_that_is_per_thread_reaches_the_pool():
    two = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-c", IN_THE_POOL, OPENMP_BLAS[0]]
    subprocess.run(command, check=True, env={**os.environ, **two})


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path, files, cores):
    for name, text in {**files, "own": "0::/pod/job"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_cpu_quotas", machine._cpu_quotas.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.core_count() == cores


def test_an_interrupt_does_not_wait_for_a_long_task_which_then_ends(monkeypatch):
    monkeypatch.setattr(threads._blas_threads, "usual_count", lambda: 2)
    started, caller_left, ended = (threading.Event() for _ in range(3))
    caller = threading.current_thread()
    steps = []

    def work(_):
        if threading.current_thread() is caller:
            assert started.wait(30)
            raise KeyboardInterrupt
        try:
            for step in threads.cancellable(range(100)):
                started.set()
                steps.append((step, caller_left.wait(30)))
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        threads.thread_map(work, range(2))
    caller_left.set()
    assert ended.wait(30) and steps == [(0, True)]


IN_LAPACK = """
import signal, threading
import numpy as np
from streamsvd.linalg import svd

def long_routine(matrix):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    svd.run_factorisation(long_routine, np.zeros((900, 900)))
except KeyboardInterrupt:
    print(threading.active_count())
"""


def test_ctrl_c_interrupts_a_long_factorisation_and_the_process_can_end():
    process = subprocess.run([sys.executable, "-c", IN_LAPACK], capture_output=True, timeout=60)
    assert (process.returncode, process.stdout.strip()) == (0, b"2")


def test_the_error_of_a_long_factorisation_reaches_its_caller():
    with pytest.raises(np.linalg.LinAlgError):
        svd.run_factorisation(np.linalg.cholesky, np.zeros((900, 900)))
