"""`--from-row` and `--append`, and the manual's two recipes that use them."""

import json
import os
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from routes.routes import anonymous_pipe
from streamsvd import Model
from support import ROOT, heavy_tailed

DATA = heavy_tailed(90, 3)


def text(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


def assert_model_of(rows, path="now.npz"):
    model = Model.load(path)
    assert model.rows_seen == len(rows)
    values = np.linalg.svd(rows, compute_uv=False)
    np.testing.assert_allclose(model.values, values[: len(model.values)], 1e-9, 1e-12)


@pytest.fixture
def send(cli):
    def run(content, *flags, code=0, as_file=False, command="svd"):
        flags = [*flags, "--state", "s", "--out", "now.npz"]
        if as_file:
            Path("rows.csv").write_bytes(content)
            return cli(command, "rows.csv", *flags, code=code)
        with anonymous_pipe([content], is_standard_input=True) as pipe:
            return cli(command, *pipe, *flags, code=code)

    return run


@pytest.fixture
def next_row(cli):
    return lambda: json.loads(cli("info", "--json", "s"))["next_row"]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("flag", ["--append", "--from-row"])
def test_an_idle_sensor_loses_no_rows(send, flag, as_file):
    zeros = np.zeros((500, 3))
    for first, rows in (0, zeros), (500, zeros), (1000, DATA), (1090, DATA):
        send(text(rows), flag, *[first] * (flag == "--from-row"), as_file=as_file)
    assert_model_of(np.vstack([zeros, zeros, DATA, DATA]))


@pytest.mark.parametrize("as_file", [False, True])
def test_the_guess_names_append_and_still_knows_positioned_rows(send, as_file):
    send(text(DATA[:20]), "--from-row", 0)
    send(text(DATA[10:50]), "--from-row", 10)
    assert re.search("skipped 50 rows.*--append", send(text(DATA), as_file=as_file))
    assert_model_of(DATA)


def test_a_gap_is_refused_and_changes_nothing(send, next_row):
    assert "next row is 0" in send(text(DATA), "--from-row", 1, code=1)
    send(text(DATA[:20]), "--from-row", 0)
    assert "next row is 20" in send(text(DATA[21:]), "--from-row", 21, code=1)
    send(text(DATA[:5]), "--from-row", 0)
    send(b"", "--from-row", 20)
    assert next_row() == 20
    assert_model_of(DATA[:20])


def test_the_options_need_a_state_and_exclude_each_other(cli, send):
    assert "only one" in send(text(DATA), "--append", "--from-row", 0, code=2, as_file=True)
    for flags in ["--append"], ["--from-row", 0]:
        assert "Add --state" in cli("svd", "rows.csv", *flags, "--out", "now.npz", code=2)


def test_a_line_with_no_ending_is_replaced_or_kept_as_the_next_run_says(send, next_row):
    send(text(DATA[:30])[:-8], "--from-row", 0)
    assert next_row() == 29
    send(text(DATA[29:31])[:-1], "--from-row", 29)
    send(text(DATA[31:]), "--from-row", 31)
    assert_model_of(DATA)


def test_row_numbers_run_through_every_input_of_the_state(cli, send, next_row):
    send(text(DATA[:20]), as_file=True, command="coreset")
    send(text(DATA[15:40]), "--from-row", 15, command="coreset")
    Path("a.csv").write_bytes(text(DATA[35:60])[:-1])
    Path("b.csv").write_bytes(text(DATA[60:]))
    cli("coreset", "a.csv", "b.csv", "--from-row", 35, "--state", "s", "--out", "now.npz")
    assert next_row() == 90
    assert_model_of(DATA)
    found = np.load("now.npz")
    assert np.array_equal(found["rows"], DATA[found["ids"]])


def test_every_line_that_a_producer_counts_is_a_row(send, next_row):
    send(b"a,b\n1,2\n,\n# note\n\n3,5\n", "--from-row", 0, "--skip-bad-rows")
    assert next_row() == 4
    send(b"a,b\n7,1\n", "--from-row", 4, "--no-header")
    assert next_row() == 6
    assert_model_of(np.array([[1, 2], [3, 5], [7, 1]]))


def test_a_bad_last_line_keeps_its_number_if_another_input_follows(cli, next_row):
    Path("a.csv").write_bytes(text(DATA[:30]) + b"1,")
    Path("b.csv").write_bytes(text(DATA[30:]))
    cli(
        "svd",
        "a.csv",
        "b.csv",
        "--from-row",
        0,
        "--skip-bad-rows",
        "--state",
        "s",
        "--out",
        "now.npz",
    )
    assert next_row() == 91


def test_a_resumed_table_keeps_its_numeric_columns_whatever_its_first_rows_hold(send, next_row):
    send(b"a,b,w\n1,2,1\n3,5,1\n", "--from-row", 0, "--weights", "w", "--skip-bad-rows")
    send(b"a,b,w\n1,x,x\n", "--from-row", 2)
    send(b"1,2,x\n", "--from-row", 3)
    assert next_row() == 4


@pytest.mark.parametrize("line", [b",", b"# note"])
def test_rows_that_were_numbered_another_way_are_not_passed_over(send, line):
    send(content := b"a,b\n1,2\n" + line + b"\n3,4\n5,7\n")
    assert "--from-row 3" in send(content, "--from-row", 0, "--skip-bad-rows", code=1)
    send(b"9,1\n", "--from-row", 3)
    assert "fed with --from-row" in send(b"2,2\n")


def test_a_bad_last_line_is_rejected_if_no_run_will_send_it_again(send):
    send(b"a,b\n1,2\n3,4\n5,x", "--append", "--rejects", "bad")
    assert json.loads(Path("bad").read_text())["record"] == "5,x"


def test_another_table_is_not_taken_for_a_bad_record_and_more_rows(send):
    send(b"a,b\n1,2\n3,5\n", "--from-row", 0, "--skip-bad-rows")
    send(b"c,d\n1,2\n3,5\n", "--from-row", 2, code=1)


def test_restarts_do_not_grow_the_state(cli, send):
    for first in range(0, 90, 9):
        send(text(DATA[first : first + 9]), "--from-row", first)
    assert len(json.loads(np.load("s")["header"].tobytes())["notes"]["inputs"]) == 1


@pytest.fixture
def recipe():
    page = (ROOT / "docs" / "unattended.md").read_text("utf-8")
    for code, name in re.findall(r"```\w+\n(# (\w+\.\w+)\n.*?)```", page, re.DOTALL):
        Path(name).write_text(code, "utf-8")
    path = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return lambda name: subprocess.run(["sh", name], env=path, check=True)


@pytest.mark.slow
def test_the_recipe_of_a_producer_that_resumes(recipe):
    batches = [[[0, 0, 0]] * 40, [[None] * 3, *[[0, 0, 0]] * 40, ["oops", 1, 2], *DATA.tolist()]]
    for rows in batches:
        with sqlite3.connect("readings.db") as database:
            database.execute("CREATE TABLE IF NOT EXISTS readings (a, b, c)")
            database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
        database.close()
        recipe("resume.sh")
    assert_model_of(np.vstack([np.zeros((80, 3)), DATA]))
    assert [json.loads(line)["row"] for line in Path("bad.jsonl").read_text().splitlines()] == [
        40,
        81,
    ]


@pytest.mark.slow
def test_the_recipe_of_a_log_that_rotates(recipe):
    header = b"a,b,c\n"
    Path("app.csv.1").write_bytes(header)
    Path("app.csv").write_bytes(header + text(DATA[:30])[:-5])
    recipe("rotate.sh")
    Path("app.csv.1").write_bytes(header + text(DATA[:49]) + b"oops\n" + text(DATA[49:50])[:-1])
    Path("app.csv").write_bytes(header + text(DATA[:40]))  # These rows are new, though the same.
    recipe("rotate.sh")
    assert_model_of(np.vstack([DATA[:50], DATA[:40]]))
    assert (
        sorted(os.listdir("counted")) == ["0", "51"]
        and Path("bad.jsonl").read_text().count("\n") == 1
    )
