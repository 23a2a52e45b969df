"""Commands on a real Dask scheduler with two worker processes, on the loopback interface."""

import os
import signal
import socket
import sys
import time
from pathlib import Path
from threading import Timer

import numpy as np
import pytest

from streamsvd import InputError, load_corpus
from streamsvd.runtime import cluster as clusters
from streamsvd.runtime.workers import open_workers
from support import contents, finish, heavy_tailed, start, wait_until

pytestmark = pytest.mark.slow


def same_coreset(first, second):
    """Assert that two coreset files have close weights, and return whether their ids are equal."""
    first, second = np.load(first), np.load(second)
    np.testing.assert_allclose(first["weights"], second["weights"], rtol=1e-5)
    return np.array_equal(first["ids"], second["ids"])


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed_in_a_build(
    cli, cluster, long_dump
):
    address, workers, _ = cluster
    path, expected = long_dump
    build = start("build-bow", path, "--scheduler", address)
    wait_until(lambda: len(list(Path("data/bow/.build").glob("piece-*"))) > 2)
    workers[0].kill()
    assert build.poll() is None
    finish(build)
    assert contents("data/bow") == expected
    cli("build-bow", path, "--vocab-size", 600)  # All 3,000 words would make each SVD slow.
    assert len(load_corpus("data/bow").shards) > 1
    for name, scheduler_option in (("local", ()), ("cluster", ("--scheduler", address))):
        cli("project", "--d", 5, "--out", f"{name}.npy", *scheduler_option)
        arguments = ("data/bow", "--k", 3, "--weighting", "tfidf", *scheduler_option)
        cli("coreset", *arguments, "--method", "calibrated", "--out", f"{name}.npz")
        cli("coreset", *arguments, "--size", 20, "--out", f"{name}-aimed.npz")
    aimed = [np.load(f"{name}-aimed.npz")["singular_values"] for name in ("local", "cluster")]
    np.testing.assert_allclose(*aimed, rtol=1e-3)
    assert Path("local.npy").read_bytes() == Path("cluster.npy").read_bytes()
    assert same_coreset("local.npz", "cluster.npz")


def test_a_coreset_is_the_local_one_even_if_a_worker_is_killed(cli, cluster):
    address, workers, client = cluster
    names = [f"part-{part}.npy" for part in range(6)]
    for part, name in enumerate(names):
        np.save(name, heavy_tailed(100_000, 4, part))
    cli("coreset", *names, "--affine", "--out", "local.npz")
    job = start("coreset", *names, "--affine", "--out", "cluster.npz", "--scheduler", address)
    wait_until(lambda: all(client.processing().values()))
    workers[0].kill()
    assert "600,000" in finish(job)
    assert same_coreset("local.npz", "cluster.npz")


def test_an_unreachable_scheduler_and_a_missing_extra_get_clear_errors(cli, monkeypatch):
    np.save("rows.npy", np.eye(3))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        command = (
            "coreset",
            "rows.npy",
            "--out",
            "c.npz",
            "--scheduler",
            f"tcp://127.0.0.1:{closed.getsockname()[1]}",
        )
        assert "No Dask scheduler answers" in cli(*command, code=1)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert ".[dask]" in cli(*command, code=1)


def test_workers_with_other_code_or_no_workers_are_errors(cli, cluster, monkeypatch):
    address, workers, client = cluster
    np.save("rows.npy", np.eye(3))
    command = ("svd", "rows.npy", "--out", "m.npz", "--scheduler", address)
    client.run(exec, "import streamsvd; streamsvd.__version__ = '0.1.0'", {})
    assert "has streamsvd 0.1.0" in cli(*command, code=1)
    client.run(exec, "import sys; sys.modules['streamsvd'] = None", {})
    assert "cannot import streamsvd" in cli(*command, code=1)
    monkeypatch.setattr(clusters, "NO_WORKERS_SECONDS", 2)
    monkeypatch.setattr(clusters.Cluster, "_check_workers", lambda *_: None)
    with pytest.raises(InputError, match="no workers for 2 s"), open_workers(1, address) as pool:
        for worker in workers:
            worker.kill()
        list(pool.map(time.sleep, [30]))


def test_a_lost_scheduler_is_an_error(cluster):
    address, _, client = cluster
    scheduler = client.run_on_scheduler(os.getpid)
    with (
        pytest.raises(InputError, match=r"scheduler .* was lost"),
        open_workers(1, address) as pool,
    ):
        Timer(1, os.kill, (scheduler, signal.SIGKILL)).start()
        list(pool.map(time.sleep, [30]))
