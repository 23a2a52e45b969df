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


def table(path="results/rows/k3-d4.csv", **wanted):
    with open(path, newline="") as file:
        return [
            row
            for row in csv.DictReader(file)
            if all(row[key] == str(value) for key, value in wanted.items())
        ]


@pytest.fixture
def run(cli):
    np.save("rows.npy", DATA)
    return lambda *options, **more: cli(
        "run", "--input", "rows.npy", "--k", 3, "--repeats", 2, *options, **more
    )


def test_the_table_has_every_floor_of_every_run(run):
    output = run()
    columns = "method,floor,rows_seen,repeat,error,distortion,seconds,rows_stored,rows_returned"
    assert ",".join(table()[0]).startswith(columns)
    assert [int(row["rows_seen"]) for row in table(method="cnw")] == [
        4,
        8,
        16,
        32,
        64,
        128,
        256,
        300,
    ]
    assert len(table()) == 8 * (1 + 4 * 2) and all(float(row["seconds"]) > 0 for row in table())
    for paper, ours in zip(table(method="new-streaming"), table(method="calibrated"), strict=True):
        assert paper["rows_stored"] == ours["rows_stored"] and int(ours["rows_returned"]) <= int(
            paper["rows_returned"]
        )
    facts = json.loads(Path("results/rows/k3-d4.json").read_text())
    assert (
        facts["data"]["rows"] == 300
        and facts["versions"]["numpy"] == np.__version__
        and facts["hardware"]
    )
    assert all(name in output for name in ("new-streaming", "sensitivity", "rows stored"))


def test_the_recorded_measures_are_those_of_the_direct_formulas(run):
    run("--leaf-size", 16, "--methods", "cnw,new-streaming")
    seed = int(np.random.SeedSequence([0, 1]).generate_state(1)[0])

    def tree_of(rows):
        tree = MergeReduceTree(4, 16, 3, cnw.reduce)
        tree.update(rows)
        return tree.result()[:2]

    for tree, stream in zip(
        table(method="cnw"), table(method="new-streaming", repeat=1), strict=True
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
    assert {row["error"] == "" for row in table() if int(row["rows_seen"]) <= 32} == {True}
    assert {row["error"] == "" for row in table() if int(row["rows_seen"]) > 32} == {False}
    methods = json.loads(Path("results/rows/k3-d4.json").read_text())["methods"]
    assert (
        list(methods) == list(METHODS)
        and [method["subset"] for method in methods.values()] == [True] * 9 + [False] * 3
    )


def test_an_interrupted_run_makes_no_finished_trial_again(run, monkeypatch):
    run("--out", "whole")
    calls, run_trial = [], runner.run_trial

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return run_trial(*arguments)

    monkeypatch.setattr(runner, "run_trial", counted)
    run(code=130)
    assert not Path("results/rows/k3-d4.csv").exists()
    assert "kept 4 finished runs of 9" in run() and len(calls) == 10
    assert [row["error"] for row in table()] == [row["error"] for row in table("whole/k3-d4.csv")]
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


def test_methods_take_turns_so_that_a_slow_spell_hits_them_alike(run, monkeypatch):
    order, run_trial = [], runner.run_trial
    monkeypatch.setattr(
        runner, "run_trial", lambda method, *rest: order.append(method) or run_trial(method, *rest)
    )
    run("--methods", "uniform,sensitivity")
    assert order == [METHODS["uniform"], METHODS["sensitivity"]] * 2
