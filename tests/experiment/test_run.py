"""Test `streamsvd run`: its table, its measures, resuming, and its errors."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from streamsvd import StreamingCoreset
from streamsvd.experiment import runner
from streamsvd.experiment.baselines.reducers import cnw
from streamsvd.experiment.baselines.tree import MergeReduceTree
from streamsvd.experiment.methods import METHODS
from support import heavy_tailed, true_distortion, true_error

DATA = heavy_tailed(300, 4)


def read_rows(path="results/rows/k3-d4.csv", **wanted):
    """Return the rows of a result table, as text, whose columns have the `wanted` values."""
    with open(path, newline="") as file:
        return [
            row
            for row in csv.DictReader(file)
            if all(row[key] == str(value) for key, value in wanted.items())
        ]


@pytest.fixture
def run(cli):
    """Return a function that calls `streamsvd run` on `DATA`, with further options."""
    np.save("rows.npy", DATA)
    return lambda *options, **more: cli(
        "run", "--input", "rows.npy", "--k", 3, "--repeats", 2, *options, **more
    )


def test_the_table_has_every_floor_of_every_run(run):
    output = run()
    columns = "method,floor,rows_seen,repeat,error,distortion,seconds,rows_stored,rows_returned"
    assert ",".join(read_rows()[0]).startswith(columns)
    checkpoints = [int(row["rows_seen"]) for row in read_rows(method="cnw")]
    assert checkpoints == [4, 8, 16, 32, 64, 128, 256, 300]
    # CNW is deterministic and runs once. The four other methods run twice.
    assert len(read_rows()) == len(checkpoints) * (1 + 4 * 2)
    assert all(float(row["seconds"]) > 0 for row in read_rows())
    pairs = zip(read_rows(method="new-streaming"), read_rows(method="calibrated"), strict=True)
    for singleton, calibrated in pairs:
        assert calibrated["rows_stored"] == singleton["rows_stored"]
        assert int(calibrated["rows_returned"]) <= int(singleton["rows_returned"])
    metadata = json.loads(Path("results/rows/k3-d4.json").read_text())
    assert metadata["data"]["rows"] == 300
    assert metadata["versions"]["numpy"] == np.__version__
    assert metadata["hardware"]
    assert all(name in output for name in ("new-streaming", "sensitivity", "rows stored"))


def test_the_recorded_measures_are_those_of_the_direct_formulas(run):
    run("--leaf-size", 16, "--methods", "cnw,new-streaming")
    seed = int(np.random.SeedSequence([0, 1]).generate_state(1)[0])

    def tree_of(rows):
        """Return the rows and the weights of the CNW tree's coreset."""
        tree = MergeReduceTree(4, 16, 3, cnw.reduce)
        tree.update(rows)
        return tree.result()[:2]

    for tree, stream in zip(
        read_rows(method="cnw"), read_rows(method="new-streaming", repeat=1), strict=True
    ):
        n = int(tree["rows_seen"])
        fresh = StreamingCoreset(4, samplers=128, seed=seed)
        fresh.update(DATA[:n])
        for record, coreset in (
            (tree, tree_of(DATA[:n])),
            (stream, (fresh.coreset().rows, fresh.coreset().weights)),
        ):
            assert float(record["error"]) == pytest.approx(
                true_error(DATA[:n], *coreset, 3), 1e-4, 1e-9
            )
            assert float(record["distortion"]) == pytest.approx(
                true_distortion(DATA[:n], *coreset), 1e-4, 1e-9
            )
        nodes = [tree_of(DATA[start : start + n]) for start in range(0, 300, n)]
        rows, weights = map(np.concatenate, zip(*nodes, strict=True))
        assert float(tree["floor_error"]) == pytest.approx(
            true_error(DATA, rows, weights, 3), 1e-4, 1e-9
        )
        assert int(tree["floor_rows"]) == len(rows) and stream["floor_error"] == ""


def test_an_undefined_error_is_left_empty(run, cli):
    np.save("rows.npy", np.vstack([DATA[:40, :3] @ DATA[:3], DATA]))
    run("--methods", "all")
    assert {row["error"] == "" for row in read_rows() if int(row["rows_seen"]) <= 32} == {True}
    assert {row["error"] == "" for row in read_rows() if int(row["rows_seen"]) > 32} == {False}
    methods = json.loads(Path("results/rows/k3-d4.json").read_text())["methods"]
    assert list(methods) == list(METHODS)
    assert [method["subset"] for method in methods.values()] == [True] * 9 + [False] * 3


def test_an_interrupted_run_resumes_without_repeating_finished_trials(run, monkeypatch):
    run("--out", "whole")
    calls = []
    run_trial = runner.run_trial

    def interrupt_fifth_trial(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return run_trial(*arguments)

    monkeypatch.setattr(runner, "run_trial", interrupt_fifth_trial)
    run(code=130)
    assert not Path("results/rows/k3-d4.csv").exists()
    assert "kept 4 finished runs of 9" in run() and len(calls) == 10
    assert [row["error"] for row in read_rows()] == [
        row["error"] for row in read_rows("whole/k3-d4.csv")
    ]
    for change in (("--seed", 1), ("--max-rows", 100), ("--fresh",)):
        assert "kept" not in run(*change)
    np.save("rows.npy", DATA[::-1])
    assert "kept" not in run()


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (("--k", 4, "--d", 4), 2, "k must be less than d"),
        (("--k", 4), 2, "k must be less than d"),
        (("--d", 9), 1, "fewer than d = 9"),
        (("--methods", "unifrom"), 2, "Did you mean 'uniform'"),
        (("--methods", "absent:reduce"), 2, "cannot be loaded"),
        (("--input", "data/bow", "--d", 4), 1, "streamsvd build-bow"),
    ],
)
def test_bad_settings_get_one_clear_error(run, options, code, message):
    assert message in run(*options, code=code)


def test_a_table_of_the_users_own_is_not_overwritten(run):
    Path("k3-d4.csv").write_text("mine")
    assert "did not write it" in run("--out", ".", code=1)


def test_methods_are_interleaved_so_that_changing_load_affects_them_equally(run, monkeypatch):
    order = []
    run_trial = runner.run_trial

    def record_method(method, *arguments):
        order.append(method)
        return run_trial(method, *arguments)

    monkeypatch.setattr(runner, "run_trial", record_method)
    run("--methods", "uniform,sensitivity")
    assert order == [METHODS["uniform"], METHODS["sensitivity"]] * 2
