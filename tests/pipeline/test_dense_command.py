"""`coreset` and `merge` on dense tables."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import heavy_tailed, shared, true_distortion

DATA = heavy_tailed(3000, 4)


def save_csv(name, rows, header="a,b,=c,weight"):
    np.savetxt(name, rows, "%.17g", ",", header=header, comments="")


def test_files_fitted_apart_merge_into_the_coreset_of_all_and_name_their_rows(cli):
    parts = {"=a.csv": DATA[:1000], "b.csv": DATA[1000:]}
    for name, rows in parts.items():
        save_csv(name, rows)
        cli("coreset", name, "--affine", "--state", f"{name}.state", "--out", "part.npz")
    cli(
        "merge",
        "=a.csv.state",
        "b.csv.state",
        "--out",
        "both.npz",
        "--out",
        "both.csv",
        "--state",
        "both.state",
    )
    cli("coreset", *parts, "--affine", "--out", "together.npz")
    both = np.load("both.npz")
    assert np.array_equal(both["rows"], np.load("together.npz")["rows"])
    np.testing.assert_allclose(both["mean"], DATA.mean(axis=0))
    header, *table = csv.reader(Path("both.csv").read_text("utf-8-sig").splitlines())
    assert header == ["row", "weight", "file", "a", "b", "'=c", "weight (data)"]
    assert {line[2] for line in table} == {"'=a.csv", "b.csv"}
    for row, _, name, *values in table:
        assert parts[name.lstrip("'")][int(row)].tolist() == list(map(float, values))
    assert "3,000" in cli("info", "both.state") and "distortion" in cli("info", "both.npz")


def test_repeated_rows_and_unlike_settings_do_not_merge(cli):
    save_csv("a.csv", DATA[:1500])
    save_csv("b.csv", DATA[1500:])
    save_csv("c.csv", DATA[1500:], "b,a,c,d")
    save_csv("start-of-a.csv", DATA[:40])
    shutil.copy("a.csv", "copy.csv")
    cases = {
        "copy": "counted twice",
        "start-of-a": "counted twice",
        "b": "seed=",
        "c": "calls column 1",
    }
    for name in ("a", *cases):
        cli("coreset", f"{name}.csv", "--state", name, "--out", "c.npz", "--seed", int(name == "b"))
    for name, message in cases.items():
        assert message in cli("merge", "a", name, "--out", "m.npz", code=1)
    assert "counted twice" in cli("coreset", "a.csv", "copy.csv", "--out", "m.npz", code=1)
    assert "--state" in cli("merge", "a", "c.npz", "--out", "m.npz", code=1)
    assert "would be lost" in cli("merge", "a", "--state", "b", "--out", "m.npz", code=1)


def test_a_coreset_that_is_not_exact_says_what_to_raise(cli):
    np.save("rows.npy", DATA)
    for options, advice in (
        (("--size", 5), "Raise size"),
        (("--samplers", 8), "Raise samplers"),
        (("--method", "singleton"), "calibrate it"),
    ):
        output = cli("coreset", "rows.npy", "--out", "c.npz", *options)
        assert "(not exact)" in output and advice in output


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (("--eps", 1), 2, "--eps"),
        (("--delta", 0), 2, "--delta"),
        (("--eps", 0.5, "--samplers", 9), 2, "one or the other"),
        (("--eps", 1e-5), 2, "GB of memory"),
        (("--k", 5), 1, "only 4 columns"),
        (("--weighting", "log"), 2, "dense input"),
        (("--half-life", 9, "--measure"), 2, "allows one pass"),
        (("--out", "c.txt"), 2, "must end in"),
        (("--out", "mine.csv"), 1, "did not write it"),
        (("--state", "mine.csv"), 1, "mine.csv is damaged"),
        (("--state", "c.npz"), 2, "also an input or the state"),
    ],
)
def test_bad_usage_and_bad_input_write_nothing(cli, options, code, message):
    np.save("rows.npy", DATA)
    Path("mine.csv").write_text("row,weight\n1,2\n")
    assert message in cli("coreset", "rows.npy", "--out", "c.npz", *options, code=code)
    assert not Path("c.npz").exists() and Path("mine.csv").read_text() == "row,weight\n1,2\n"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d"), [("diamonds", 7), ("flights", 10)])
def test_real_tables_are_exact(cli, name, d):
    path = shared(f"data/matrices/{name}.csv.gz")
    cli("coreset", path, "--out", "c.npz")
    data, found = np.loadtxt(path, delimiter=",", skiprows=1), np.load("c.npz")
    assert len(found["ids"]) <= d * (d + 1) // 2
    assert true_distortion(data, data[found["ids"]], found["weights"]) < 1e-9
