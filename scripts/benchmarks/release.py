"""A regression benchmark: warm times and errors of the working tree against release 0.3.0.

The release is extracted from git's history. Each version runs in subprocesses, and PYTHONPATH
chooses between the two.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse

from benchmarks import stream_jobs
from benchmarks.measuring import (
    STREAMSVD,
    MissingPrerequisite,
    Workspace,
    report,
    report_ratio,
    run_interleaved,
    run_quietly,
    timed,
)

# The commit of release 0.3.0.
RELEASE_COMMIT = "82b04a0"
REPOSITORY_ROOT = Path(__file__).parents[2]
# The target for the current time divided by the release's.
MAX_TIME_RATIO = 1.05
# The number of timed rounds of each command.
COMMAND_ROUNDS = 7


def release(workspace: Workspace) -> None:
    """Compare the streaming classes, and then whole commands, with those of release 0.3.0."""
    release_tree = extract_release(workspace)
    _compare_streams(workspace, release_tree)
    _compare_commands(workspace, release_tree)


def extract_release(workspace: Workspace) -> Path:
    """Return the folder of the release's source tree, extracting it from git on first use."""
    folder = workspace.scratch / RELEASE_COMMIT
    if not folder.exists():
        command = ["git", "-C", str(REPOSITORY_ROOT), "archive", RELEASE_COMMIT]
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            raise MissingPrerequisite(f"commit {RELEASE_COMMIT} is not in this checkout")
        folder.mkdir()
        run_quietly("tar", "-x", "-C", folder, input=archive.stdout)
    return folder


def environment_for(source_tree: Path) -> dict[str, str]:
    """Return environment variables under which Python imports streamsvd from `source_tree`."""
    return {**os.environ, "PYTHONPATH": str(source_tree)}


def _compare_streams(workspace: Workspace, release_tree: Path) -> None:
    """Report the median time and error of each job of `stream_jobs.py` in both versions."""
    tfidf_path = workspace.scratch / "tfidf.npz"
    sparse.save_npz(tfidf_path, workspace.load_tfidf(), compressed=False)
    for name, job in stream_jobs.STREAM_JOBS.items():
        with (
            _start_stream_job(name, tfidf_path, REPOSITORY_ROOT) as run_current,
            _start_stream_job(name, tfidf_path, release_tree) as run_released,
        ):
            # The shape is (version, round, 2). The first round is a warm-up, and is dropped.
            results = np.array(run_interleaved(run_current, run_released, rounds=1 + job.rounds))
        current, released = np.median(results[:, 1:], axis=1)
        seconds, error = current
        release_seconds, release_error = released
        report_ratio(f"{name}: now / release", seconds, release_seconds, at_most=MAX_TIME_RATIO)
        if error or release_error:
            report(f"{name}: error", error, f"{release_error:.3g} in the release")


@contextmanager
def _start_stream_job(
    name: str, tfidf_path: Path, source_tree: Path
) -> Iterator[Callable[[], list[float]]]:
    """Start `stream_jobs.py`, and yield a function that runs one round, with a seed of its own.

    The function returns the round's seconds and error. The process stays alive between rounds, so
    that the two versions alternate faster than the machine's speed drifts.
    """
    program = Path(__file__).with_name("stream_jobs.py")
    with subprocess.Popen(
        [sys.executable, "-P", str(program), name, str(tfidf_path)],
        env=environment_for(source_tree),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as child:

        def run_round() -> list[float]:
            assert child.stdin and child.stdout
            child.stdin.write(b"\n")
            return list(map(float, child.stdout.readline().split()))

        yield run_round


def _compare_commands(workspace: Workspace, release_tree: Path) -> None:
    """Report the median time of six typical commands in both versions."""
    diamonds = workspace.data_path("matrices/diamonds.csv.gz")
    corpus = workspace.build_corpus(workspace.enwiki_2006)
    flights = workspace.data_path("matrices/flights.csv.gz")
    tfidf_coreset = ("coreset", corpus, "--k", 7, "--weighting", "tfidf")
    commands: dict[str, list[object]] = {
        "coreset on diamonds": ["coreset", diamonds, "--affine", "--out", "out.npz"],
        "svd --state on flights": ["svd", flights, "--scale", "--state", "s", "--out", "out.npz"],
        "build-bow on enwiki-2006": ["build-bow", workspace.enwiki_2006],
        "run on enwiki-2006": ["run", "--input", corpus, "--k", 7, "--d", 8, "--repeats", 1],
        "A one-pass tf-idf coreset": [*tfidf_coreset, "--state", "s", "--out", "out.csv"],
        "A tf-idf coreset from files": [*tfidf_coreset, "--out", "out.csv"],
    }
    for name, arguments in commands.items():
        time_version = partial(_time_command, arguments, workspace.scratch / "empty")
        timers = [partial(time_version, tree) for tree in (REPOSITORY_ROOT, release_tree)]
        # The first round is a warm-up, and is dropped.
        timings = run_interleaved(*timers, rounds=1 + COMMAND_ROUNDS)
        current, released = (median(seconds[1:]) for seconds in timings)
        report_ratio(f"{name}: now / release", current, released, at_most=MAX_TIME_RATIO)


def _time_command(arguments: Sequence[object], folder: Path, source_tree: Path) -> float:
    """Empty `folder`, and return the seconds that one version's command takes to run in it."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    environment = environment_for(source_tree)
    return timed(partial(run_quietly, *STREAMSVD, *arguments, cwd=folder, env=environment))[0]
