"""`--log` and `--steady-signs`."""

import json
import os
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from streamsvd import Model
from support import heavy_tailed


def log_lines():
    return [json.loads(line) for line in Path("log").read_bytes().splitlines()]


def true_drift(rows, earlier_rows, k):
    """The variance of the rank-k approximation that a projection on the earlier vectors loses."""
    left, values, vectors = np.linalg.svd(rows, full_matrices=False)
    approximation = left[:, :k] * values[:k] @ vectors[:k]
    earlier = np.linalg.svd(earlier_rows, full_matrices=False)[2][:k]
    return 1 - np.square(approximation @ earlier.T).sum() / np.square(approximation).sum()


@pytest.mark.parametrize("command", ["svd", "coreset"])
def test_each_checkpoint_has_a_line_that_numpy_agrees_with(cli, monkeypatch, command):
    monkeypatch.setattr("streamsvd.matrices.common.chunks.READ_BLOCK_VALUES", 500)
    rows = np.vstack([heavy_tailed(200, 5, seed) for seed in range(3)])
    rows[[7, 450], 0] = np.inf, np.nan
    flags = ["--k", 2, "--state", "s", "--interval", 0, "--log", "log", "--out", "m.npz"]
    for stop in 200, 400, 600:
        np.save("rows.npy", rows[:stop])
        cli(command, "rows.npy", *flags, "--skip-bad-rows", "--skip-missing")
        if stop == 400:  # Then the state must supply the last line's vectors.
            os.remove("m.npz")

    lines = log_lines()
    assert [line["next_row"] for line in lines] == [100, 200, 300, 400, 500, 600]
    assert [(line["rows_skipped"], line["bad_records"]) for line in lines[3:5]] == [(1, 1), (2, 1)]
    assert lines[0]["drift"] is None and lines[-1]["likely_error"] < 1e-9
    assert abs((datetime.now(UTC) - datetime.fromisoformat(lines[0]["time"])).total_seconds()) < 600
    good = rows[np.isfinite(rows[:, 0])]
    for earlier, line in pairwise(lines):
        so_far = good[: line["rows_seen"]]
        values = np.linalg.svd(so_far, compute_uv=False)[:2]
        np.testing.assert_allclose(line["singular_values"], values, 1e-9)
        expected = true_drift(so_far, good[: earlier["rows_seen"]], 2)
        np.testing.assert_allclose(line["drift"], expected, 1e-6, 1e-12)


def test_a_run_of_several_passes_logs_its_end_and_half_a_line_is_removed(cli):
    for seed in range(2):
        np.save("rows.npy", heavy_tailed(50, 4, seed))
        cli("svd", "rows.npy", "--k", 1, "--log", "log", "--out", "m.npz")
        if not seed:
            Path("log").write_bytes(Path("log").read_bytes() + b'{"time": "20')
    first, second = log_lines()
    assert first["next_row"] is None and first["rows_seen"] == 50
    expected = true_drift(heavy_tailed(50, 4, 1), heavy_tailed(50, 4, 0), 1)
    np.testing.assert_allclose(second["drift"], expected)


def flips(cli, command, *flags, moves_output=False):
    """The leading vector is near (1, −1, 0), so either of two entries may be its largest."""
    rng, vectors = np.random.default_rng(0), []
    for run in range(12):
        np.save("rows.npy", rng.normal(size=(100, 1)) * [5, -5, 0] + rng.normal(size=(100, 3)))
        is_remembered = run and "--state" in flags
        given = [it for it in flags if not (it == "--steady-signs" and is_remembered)]
        cli(command, "rows.npy", "--k", 1, "--half-life", 50, *given, "--out", "m.npz")
        vectors.append(Model.load("m.npz").vectors[0])
        if moves_output:
            os.remove("m.npz")
    return sum(a @ b < 0 for a, b in pairwise(vectors))


@pytest.mark.parametrize("command", ["svd", "coreset"])
def test_signs_are_steady_across_restarts_by_the_output_or_by_the_state(cli, command):
    assert flips(cli, command) > 1
    assert flips(cli, command, "--steady-signs") == 0
    assert flips(cli, command, "--steady-signs", "--state", "s", moves_output=True) == 0
