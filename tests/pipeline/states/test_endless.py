"""Endless pipes: checkpoints, signals, replays, and resuming in a later run."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from routes.routes import anonymous_pipe
from streamsvd import StreamingCoreset
from support import finish, heavy_tailed, start, true_distortion, wait_until

pytestmark = pytest.mark.slow

DATA = heavy_tailed(4000, 3)
COMMAND = ("--state", "s.state", "--out", "now.npz", "--interval", 0)


def text(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


def seen():
    return StreamingCoreset.load("s.state").rows_seen if Path("s.state").exists() else 0


def assert_coreset_of(rows):
    found = np.load("now.npz")
    assert seen() == len(rows) and np.array_equal(found["rows"], rows[found["ids"]])
    assert true_distortion(rows, found["rows"], found["weights"]) < 1e-9


def pipe(rows, code=0):
    return finish(start("coreset", "-", *COMMAND, stdin=-1), text(rows), code)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_slow_pipe_is_not_held_back_and_the_next_run_resumes(number):
    process = start("coreset", "-", *COMMAND, stdin=-1)
    for begin, end in ((0, 1), (1, 30)):
        process.stdin.write(text(DATA[begin:end]))
        process.stdin.flush()
        wait_until(lambda end=end: seen() == end and Path("now.npz").exists())
    process.send_signal(number)
    process.wait(60)
    finish(process, code=-number if number == signal.SIGKILL else 0)
    pipe(DATA[30:2000])
    assert_coreset_of(DATA[:2000])


def test_a_signal_saves_the_rows_since_the_last_checkpoint():
    process = start("coreset", "-", *COMMAND, "--interval", 999, stdin=-1)
    rows = heavy_tailed(100_000, 3)
    process.stdin.write(text(rows))  # This is more than a pipe holds, so most has been read.
    process.stdin.flush()
    wait_until(Path(".s.state.lock").exists)
    process.terminate()
    process.wait(120)
    assert "Stopped by a signal" in finish(process) and seen() > 90_000
    assert_coreset_of(rows[: seen()])


def test_a_replayed_pipe_is_not_counted_twice():
    pipe(DATA[:1500])
    pipe(DATA[1500:1600])
    assert "skipped 100 rows" in pipe(DATA[1500:1700])
    assert "skipped 1,500 rows" in pipe(DATA[:3000])
    assert_coreset_of(DATA[:3000])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_file_that_grows_gives_the_coreset_of_one_pass(cli, workers):
    for end in (1200, 1200, 4000):
        Path("log.csv").write_bytes(text(DATA[:end]))
        cli("coreset", "log.csv", *COMMAND, "--workers", workers)
        assert_coreset_of(DATA[:end])
    cli("coreset", "log.csv", "--out", "once.npz")
    assert np.array_equal(np.load("once.npz")["ids"], np.load("now.npz")["ids"])


def test_a_changed_file_or_setting_is_refused_and_the_state_is_left_alone(cli):
    np.save("rows.npy", DATA)
    cli("coreset", "rows.npy", *COMMAND)
    state = Path("s.state").read_bytes()
    assert "affine=False" in cli("coreset", "rows.npy", *COMMAND, "--affine", code=1)
    for changed in (DATA[:3000], np.vstack([DATA[:2000], DATA[2001:], DATA])):
        np.save("rows.npy", changed)
        assert "does not hold those same rows" in cli("coreset", "rows.npy", *COMMAND, code=1)
    assert Path("s.state").read_bytes() == state


def test_the_rows_before_a_bad_line_of_a_pipe_are_kept():
    process = start("coreset", "-", *COMMAND, "--interval", 999, stdin=-1)
    assert "line 2001" in finish(process, text(DATA[:2000]) + b"1,x,3\n", code=1)
    assert_coreset_of(DATA[:2000])


def test_states_from_the_python_api_merge_under_their_own_ids(cli):
    for name, ids in (("a", np.arange(1000)), ("s.state", np.arange(1000, 4000))):
        stream = StreamingCoreset(3)
        stream.update(DATA[ids], ids)
        stream.save(name)
    cli("merge", "a", "s.state", "--state", "s.state", "--out", "now.npz")
    assert_coreset_of(DATA)


def test_a_resumed_pipe_uses_the_header_of_its_first_run(cli):
    rows = heavy_tailed(60, 3)
    lines = [f"{a},{b},{c}\n".encode() for a, b, c in rows]
    arguments = ("svd", "-", "--columns", "c,a", "--state", "s", "--out", "model.npz")
    for piece in ([b"a,b,c\n", *lines[:30]], lines[30:]):
        assert "Warning" not in finish(start(*arguments, stdin=subprocess.PIPE), b"".join(piece))
    truth = np.linalg.svd(rows[:, [2, 0]], compute_uv=False)
    np.testing.assert_allclose(np.load("model.npz")["singular_values"], truth)
    assert "standard input (60 rows)" in cli("info", "s")


@pytest.mark.parametrize("overlap", [5, 2000])
def test_pieces_of_a_pipe_that_overlap_are_warned_of(cli, overlap):
    lines = [f"{a},{b}\n".encode() for a, b in heavy_tailed(6000, 2)]
    for piece in (lines[:4000], lines[4000 - overlap :]):
        with anonymous_pipe([b"".join(piece)], True) as inputs:
            output = cli("svd", *inputs, "--state", "s", "--out", "model.npz")
    assert "counted twice" in output
