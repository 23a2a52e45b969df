"""Local pools of worker processes, under every start method, and the error for a full disk."""

import errno
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from streamsvd import InputError
from streamsvd.runtime import workers
from streamsvd.runtime.workers import open_workers
from support import articles, dump

# An expression that a worker evaluates to list the thread limits of its libraries.
THREAD_LIMITS = """__import__("numpy") and [
    pool["num_threads"] for pool in __import__("threadpoolctl").threadpool_info()]"""


@pytest.fixture(params=multiprocessing.get_all_start_methods())
def _start_method(request, monkeypatch):
    context = multiprocessing.get_context(request.param)
    monkeypatch.setattr(
        workers, "ProcessPoolExecutor", partial(ProcessPoolExecutor, mp_context=context)
    )
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")


@pytest.mark.usefixtures("_start_method")
def test_results_come_in_order_from_workers_with_one_blas_thread():
    with open_workers(2) as pool:
        assert list(pool.map(abs, range(0, -20, -1))) == list(range(20))
        assert {count for counts in pool.map(eval, [THREAD_LIMITS] * 4) for count in counts} == {1}


@pytest.mark.usefixtures("_start_method")
def test_a_dead_worker_is_an_error():
    with pytest.raises(InputError, match="was killed"), open_workers(2) as pool:
        list(pool.map(os._exit, [1]))


@pytest.mark.usefixtures("_start_method")
def test_a_coreset_is_the_same_from_a_pool(cli):
    np.save("rows.npy", np.random.default_rng(0).standard_normal((900, 3)))
    for count in (1, 2):
        cli("coreset", "rows.npy", "--workers", count, "--out", f"{count}.npz")
    assert np.array_equal(np.load("1.npz")["ids"], np.load("2.npz")["ids"])


def test_windows_gets_no_more_workers_than_it_can_wait_on(monkeypatch):
    monkeypatch.setattr(workers, "sys", type(sys)("sys"))
    workers.sys.platform = "win32"
    with open_workers(200) as pool:
        assert pool.count == 61


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is full")
@pytest.mark.parametrize("command", ["build-bow d.xml --workers 1", "svd m.svm --out m.npz"])
def test_the_error_for_a_full_disk_names_the_path(cli, monkeypatch, tmp_path, command):
    Path("d.xml").write_text(dump(articles(9)), "utf-8")
    Path("m.svm").write_text("1 1:2 2:3\n")
    real_open = Path.open

    def open_on_full_disk(path, mode="r", *args, **kwargs):
        if mode in ("wb", "ab"):
            path.touch()
            path = Path("/dev/full")
        return real_open(path, mode, *args, **kwargs)

    monkeypatch.setattr(Path, "open", open_on_full_disk)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    output = cli(*command.split(), code=1)
    assert f": {os.strerror(errno.ENOSPC)}" in output
    assert str(tmp_path) in output
