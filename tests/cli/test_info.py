"""`info` gives a program the facts that it prints for a person, as strict JSON."""

import gzip
import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from streamsvd import Model, StreamingSVD
from streamsvd.cli import main
from streamsvd.runtime.files import archive
from support import ROOT

RELEASED = ROOT / "tests" / "released"
FIRST, LATEST = RELEASED / "0c9fedc", RELEASED / "82b04a0"


def described(path):
    result = CliRunner().invoke(main, ["info", str(path), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def subset(content, *keys):
    return tuple(content[key] for key in keys)


def saved_stream(rows, notes=None):
    stream = StreamingSVD(2, 1, half_life=1e12)
    stream.update(np.ones((rows, 2)))
    stream.save("s.state", notes)


def test_a_state_counts_skipped_rows_and_not_a_line_to_resend(cli):
    Path("rows.csv").write_text("a,b\n1,2\n,3\n4,x\n4,7\n5,1")
    flags = ["--skip-missing", "--skip-bad-rows", "--from-row", 0, "--state", "s.state"]
    cli("svd", "rows.csv", "--k", 1, *flags, "--out", "m.npz")

    counts = subset(described("s.state"), "rows_seen", "next_row", "rows_skipped", "bad_records")
    assert counts == (3, 4, 2, 1)
    assert "next row: 4\n  rows skipped: 2\n  bad records: 1\n" in cli("info", "s.state")


def test_a_state_from_python_resumes_after_its_rows_and_loads_no_compiler(cli):
    saved_stream(7, {"inputs": ["the user's own note"]})
    assert "skipped" not in cli("info", "s.state")
    command = [sys.executable, "-X", "importtime", "-m", "streamsvd", "info", "s.state", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert subset(json.loads(run.stdout), "kind", "next_row", "inputs") == ("state", 7, [])
    assert "numba" not in run.stderr and "scipy" not in run.stderr


def test_the_states_of_every_release_are_described():
    for path in RELEASED.glob("*/*.state*"):
        content = path.read_bytes()
        Path("s.state").write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
        with np.load("s.state") as arrays:
            rows = json.loads(arrays["header"].tobytes())["rows_seen"]
        counts = subset(described("s.state"), "rows_seen", "next_row", "rows_skipped")
        assert counts == (rows, rows, 0), path


def test_a_state_that_is_being_replaced_is_described_from_one_checkpoint(monkeypatch):
    checkpoints = []
    for rows in range(1, 6):
        saved_stream(rows)
        checkpoints.append(Path("s.state").rename(f"{rows}.state"))
    open_arrays = archive.open_arrays

    @contextmanager
    def open_and_replace(path):
        with open_arrays(path) as arrays:
            checkpoints.pop().replace(path)
            yield arrays

    checkpoints.pop().replace("s.state")
    monkeypatch.setattr(archive, "open_arrays", open_and_replace)
    state = described("s.state")
    assert state["weight_held"] == pytest.approx(state["rows_seen"])


def test_models_and_coresets_have_exact_numbers_and_null_for_unknown_ones():
    content, model = described(LATEST / "topics.npz"), Model.load(LATEST / "topics.npz")
    assert subset(content, "kind", "column_names") == ("model", model.columns)
    assert content["singular_values"] == model.values.tolist()
    assert content["top_columns"][0][0] == list(model.top_columns(0, 1)[0])

    content = described(FIRST / "dense.npz")
    assert subset(content, "kind", "rows_seen", "rows_held") == ("coreset", 1200, 10)
    assert content["variance_shares"] == [None, None] and content["error"] is None
    assert content["coreset_errors"]["distortion"] == np.load(FIRST / "dense.npz")["distortion"]


def test_tables_are_described_whether_or_not_they_are_coresets(cli):
    content = described(LATEST / "first.csv")
    assert subset(content, "kind", "columns", "column_names") == ("matrix", 3, ["a", "b", "c"])
    for path in (LATEST / "dense.csv", LATEST / "tfidf.csv"):
        table = pd.read_csv(path)
        content = subset(described(path), "kind", "rows_held", "header")
        assert content == ("coreset_table", len(table), list(table))
        assert "using" not in cli("info", path)


def test_a_corpus_shows_its_bad_records(cli):
    manifest = shutil.copytree(LATEST / "corpus", Path("bow")) / "manifest.json"
    assert subset(described("bow"), "kind", "rows", "bad_records") == ("corpus", 150, 0)
    assert "bad record" not in cli("info", "bow")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"bad_records": 2}))
    assert described("bow")["bad_records"] == 2 and "2 bad records" in cli("info", "bow")


def test_results_have_the_numbers_of_the_printed_tables(cli):
    content = described(LATEST / "results")
    experiment, study = content["tables"]
    assert content["kind"] == "results" and study["study"] and not experiment["study"]
    for table in (experiment, study):
        lines = cli("info", table["path"]).splitlines()[2:-1]
        for line, row in zip(lines, table["methods"], strict=True):
            assert line.split()[0] == row["method"]
            assert "{estimate:.2g} [{low:.2g}, {high:.2g}]".format(**row["error"]) in line
            assert f" {row['rows_stored']:,.0f}" in line
    ratio = experiment["methods"][1]["error_ratio"]  # Two repeats give no upper bound.
    assert subset(ratio, "reference", "high", "verdict") == ("new-streaming", None, "tie")


def test_a_missing_path_does_not_exist_and_only_the_default_is_a_corpus(cli):
    for name in ("s.state", "state"):
        assert f"{name} does not exist" in cli("info", name, "--json", code=1)
    assert "build-bow" in cli("info", code=1)
