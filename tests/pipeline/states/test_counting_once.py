"""Whatever happens to a file between runs, a state has each of its rows once."""

import csv
import itertools
import shutil
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsvd import StreamingCoreset, StreamingSVD
from streamsvd.cli import running as jobs
from streamsvd.matrices.common import lines
from streamsvd.runtime.files.writing import atomic_write
from support import finish, heavy_tailed, start, true_distortion

DATA = heavy_tailed(5000, 3).round(4)
STATE = ("--state", "s.state", "--out", "now.npz")


def text(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


def assert_counts(rows, command="coreset"):
    found = np.load("now.npz")
    stream = (StreamingCoreset if command == "coreset" else StreamingSVD).load("s.state")
    assert stream.rows_seen == len(rows)
    truth = np.append(np.linalg.svd(rows, compute_uv=False), [0, 0])[: rows.shape[1]]
    np.testing.assert_allclose(found["singular_values"], truth, atol=1e-9 * truth[0])
    if command == "coreset":
        assert true_distortion(rows, found["rows"], found["weights"]) < 1e-8


@pytest.mark.parametrize("command", ["coreset", "svd"])
@pytest.mark.parametrize("before", [0, 2, 1500])
def test_a_log_caught_in_its_last_number_gets_the_final_value(cli, command, before):
    rows = np.vstack([DATA[:before, :2], [[2.5, 47.5], [1, 9]]])
    Path("log.csv").write_bytes(text(rows[:before]) + b"2.5,4")
    cli(command, "log.csv", *STATE)
    assert_counts(np.vstack([rows[:before], [2.5, 4]]), command)
    Path("log.csv").write_bytes(text(rows))
    assert f"Rows seen: {before + 2:,}" in cli(command, "log.csv", *STATE)
    assert_counts(rows, command)


def test_a_last_row_with_no_newline_stays_through_other_inputs_and_merges(cli):
    for name, rows in (("a", DATA[:50]), ("b", DATA[50:99]), ("c", DATA[99:200])):
        Path(f"{name}.csv").write_bytes(text(rows).rstrip())
    cli("coreset", "a.csv", *STATE)
    cli("coreset", "a.csv", "b.csv", *STATE, "--workers", 2)
    cli("coreset", "c.csv", "--state", "c.state", "--out", "c.npz")
    cli("merge", "s.state", "c.state", *STATE)
    assert_counts(DATA[:200])
    assert "rows seen: 200" in cli("info", "s.state")


@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: rows + (np.arange(5000) == 500)[:, None] * [0, 1, 0],
        lambda rows: rows + (np.arange(5000) == 0)[:, None],
        lambda rows: np.delete(rows, 7, axis=0),
        lambda rows: np.vstack([rows[2000:], rows[:900] * 3]),
        lambda rows: rows[:10],
    ],
)
def test_an_edited_file_is_refused_by_name(cli, edit):
    Path("log.csv").write_bytes(text(DATA))
    cli("coreset", "log.csv", *STATE)
    state = Path("s.state").read_bytes()
    Path("log.csv").write_bytes(text(edit(DATA)))
    output = cli("coreset", "log.csv", *STATE, code=1)
    assert "Error: log.csv" in output and "another state file" in output
    assert Path("s.state").read_bytes() == state


def test_an_edited_copy_under_another_name_is_warned_of(cli):
    Path("log.csv").write_bytes(text(DATA))
    Path("fixed.csv").write_bytes(text(np.delete(DATA, 7, axis=0)))
    cli("coreset", "log.csv", *STATE)
    assert "corrected copy" in cli("coreset", "fixed.csv", *STATE)


@pytest.mark.parametrize("zeros", [0, 1000, 3000])
def test_a_rotated_log_is_new_rows_and_the_old_one_may_still_grow(cli, zeros):
    old, new = (np.vstack([np.zeros((zeros, 3)), rows]) for rows in (DATA[:300], DATA[300:500]))
    Path("log.csv").write_bytes(text(old[:-20]))
    cli("coreset", "log.csv", *STATE)
    Path("log.1").write_bytes(text(old))
    Path("log.csv").write_bytes(text(new))
    cli("coreset", "log.csv", "log.1", *STATE)
    assert_counts(np.vstack([old, new]))


def test_tables_of_few_distinct_rows_are_not_taken_for_each_other(cli):
    parts = np.random.default_rng(0).random((6, 2000, 2)) < [0.5, 0.02]
    for rows in parts:
        Path("log.csv").write_bytes(text(1.0 * rows))
        cli("coreset", "log.csv", *STATE)
    assert_counts(1.0 * np.vstack(parts))


@pytest.mark.parametrize("opening", [np.zeros((1000, 3)), np.ones((2500, 3)), DATA[4000:]])
@pytest.mark.parametrize("command", ["coreset", "svd"])
def test_files_that_begin_alike_are_both_counted_and_a_repeat_is_not(cli, command, opening):
    parts = [np.vstack([opening, rows]) for rows in (DATA[:5], DATA[5:2000])]
    for name, rows in zip("ab", parts, strict=True):
        Path(f"{name}.csv").write_bytes(text(rows))
    shutil.copy("a.csv", "copy.csv")
    assert f"{len(np.vstack(parts)):,}" in cli(command, "a.csv", "b.csv", "--out", "both.npz")
    for again in ("a.csv", "copy.csv"):
        assert "counted twice" in cli(command, "a.csv", "b.csv", again, "--out", "x.npz", code=1)
    for name in ("b.csv", "a.csv", "b.csv"):
        cli(command, name, *STATE)
    assert_counts(np.vstack(parts), command)


@pytest.mark.slow
def test_states_and_pipes_that_begin_with_zeros_are_both_counted(cli):
    parts = [np.vstack([np.zeros((1200, 3)), rows]) for rows in np.split(DATA[:90], 3)]
    for rows in parts[:2]:
        finish(start("coreset", "-", *STATE, stdin=-1), text(rows))
    Path("c.csv").write_bytes(text(parts[2]))
    cli("coreset", "c.csv", "--state", "c.state", "--out", "c.npz")
    cli("merge", "s.state", "c.state", *STATE)
    assert_counts(np.vstack(parts))


@pytest.mark.slow
def test_a_pipe_may_be_replayed_from_the_middle_of_a_number_but_not_edited():
    whole = text(DATA[:1500])
    for given_bytes in (whole[:-3], whole, text(DATA[1500:1600])[:-1], text(DATA[1600:1700])):
        finish(start("coreset", "-", *STATE, stdin=-1), given_bytes)
    finish(start("coreset", "-", *STATE, stdin=-1), text(DATA[:1800]))
    assert_counts(DATA[:1800])
    edited = text(np.delete(DATA[:1800], 500, axis=0))
    assert "same rows" in finish(start("coreset", "-", *STATE, stdin=-1), edited, code=1)


def test_the_next_run_removes_what_a_kill_left_but_not_a_live_write(cli):
    Path("log.csv").write_bytes(text(DATA[:9]))
    left = [Path(".s.state.0123abcd.tmp"), Path(".now.npz.0123abcd.tmp")]
    for path in left:
        path.write_bytes(b"rows")
    with atomic_write(Path("now.csv")) as live:
        cli("coreset", "log.csv", *STATE, "--out", "now.csv")
        assert list(Path().glob(".*.tmp")) == [Path(live.name)]
    assert not list(Path().glob(".*.tmp"))


class Killed(BaseException):
    pass


STEPS = st.tuples(st.floats(0, 1), st.sampled_from([None, None, 0, 1, 3, 8]), st.booleans())


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.lists(STEPS, min_size=1, max_size=5),
    st.sampled_from([12, 1300]),
    st.sampled_from(["coreset", "svd"]),
    st.booleans(),
)
def test_a_stream_cut_grown_replayed_and_killed_at_any_byte(cli, steps, n, command, headed):
    """Each step grows the log to some byte, perhaps kills the run, and perhaps repeats it."""
    Path("s.state").unlink(missing_ok=True)
    Path("now.npz").unlink(missing_ok=True)
    rows = DATA[:n] * (np.arange(n) % 5 > 0)[:, None] + (np.arange(n) == 0)[:, None] * [
        1.5,
        -2,
        0.5,
    ]
    whole = b"a,b,c\r\n" * headed + text(rows).replace(b"\n", b"\r\n" if headed else b"\n")
    least = len(b"".join(whole.splitlines(True)[: 1 + headed]))

    def run(blocks_before_the_kill):
        def progress(*_):
            if next(calls) == blocks_before_the_kill:
                raise Killed

        calls = itertools.count()
        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            patch.setattr(lines, "LINE_CHUNK_BYTES", max(40, len(whole) // 9))
            patch.setattr(jobs, "progress_bar", lambda **_: nullcontext(progress))
            cli(command, "log.csv", *STATE, "--interval", 0)

    for share, kill, again in [*sorted(steps, key=lambda step: step[0]), (1.0, None, False)]:
        Path("log.csv").write_bytes(content := whole[: least + int(share * (len(whole) - least))])
        run(kill)
        if again or kill is None:
            run(None)
            *complete, last = csv.reader([*content.decode().split("\n")[headed:]])
            so_far = rows[: len(complete)]
            with suppress(ValueError):
                so_far = np.vstack([so_far, list(map(float, last))])
            assert_counts(so_far, command)
