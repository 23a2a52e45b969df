"""Warm times beside those of release 0.1, which is taken from git's history."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.dense import heavy_tailed
from benchmarks.measuring import (
    PAPER_ROWS,
    SETTINGS,
    STREAMSVD,
    Bench,
    Missing,
    call,
    report_ratio,
    take_turns,
    timed,
)

RELEASE, ROOT = "0c9fedc", Path(__file__).parents[2]

_STREAM = """
import sys, timeit, numpy, streamsvd, threadpoolctl
rows = numpy.load(sys.argv[1])
def run():
    stream = streamsvd.StreamingCoreset(rows.shape[1])
    stream.update(rows)
    stream.coreset()
with threadpoolctl.threadpool_limits(1):
    for request in sys.stdin:
        print(timeit.timeit(run, number=1), flush=True)
"""


def release(bench: Bench) -> None:
    versions = (ROOT, _checked_out(bench.scratch / RELEASE))

    for d in SETTINGS:
        np.save(rows := bench.scratch / "rows.npy", heavy_tailed(PAPER_ROWS, d))
        with _stream_timer(rows, versions[0]) as now, _stream_timer(rows, versions[1]) as then:
            _compare(f"The dense stream, d = {d}", now, then, rounds=31)
    table, corpus = bench.real("matrices/diamonds.csv.gz"), bench.corpus()
    sparse = ("--k", 7, "--weighting", "tfidf", "--method", "calibrated")
    commands: dict[str, list[Any]] = {
        "coreset on diamonds": ["coreset", table, "--affine", "--out", "out.npz"],
        "build-bow on enwiki-2006": ["build-bow", bench.dump],
        # One repeat, since the release did not project again, or run CNW again, for the others.
        "run on enwiki-2006": ["run", "--input", corpus, "--k", 7, "--d", 8, "--repeats", 1],
        "A one-pass tf-idf coreset": ["coreset", corpus, *sparse, "--out", "out.csv"],
    }
    for name, arguments in commands.items():
        seconds = partial(_command_seconds, arguments, bench.scratch / "empty")
        _compare(name, *(partial(seconds, version) for version in versions), rounds=7)


def _compare(name: str, *timers: Callable[[], float], rounds: int) -> None:
    """A first round only fills the caches."""
    now, then = (median(each[1:]) for each in take_turns(*timers, rounds=1 + rounds))
    report_ratio(f"{name}: now / release", now, then, most=1.05)


def _checked_out(folder: Path) -> Path:
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode:
            raise Missing(f"commit {RELEASE} is not in this checkout")
        folder.mkdir()
        call("tar", "-x", "-C", folder, input=archive.stdout)
    return folder


def _using(version: Path) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": str(version)}


@contextmanager
def _stream_timer(rows: Path, version: Path) -> Iterator[Callable[[], float]]:
    """Its process stays alive, so that the versions take turns faster than the machine drifts."""
    command, pipe = [sys.executable, "-P", "-c", _STREAM, str(rows)], subprocess.PIPE
    with subprocess.Popen(
        command, env=_using(version), stdin=pipe, stdout=pipe, bufsize=0
    ) as child:

        def seconds() -> float:
            assert child.stdin and child.stdout
            child.stdin.write(b"\n")
            return float(child.stdout.readline())

        yield seconds


def _command_seconds(arguments: list[Any], folder: Path, version: Path) -> float:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return timed(partial(call, *STREAMSVD, *arguments, cwd=folder, env=_using(version)))[0]
