"""Warm times and errors beside those of release 0.3.0, which is taken from git's history."""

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
from scipy import sparse

from benchmarks import stream_jobs
from benchmarks.measuring import (
    STREAMSVD,
    Bench,
    Missing,
    call,
    report,
    report_ratio,
    take_turns,
    timed,
)

RELEASE, ROOT = "82b04a0", Path(__file__).parents[2]

_JOBS = Path(__file__).with_name("stream_jobs.py")


def release(bench: Bench) -> None:
    versions = (ROOT, checked_out(bench.scratch / RELEASE))
    sparse.save_npz(tfidf := bench.scratch / "tfidf.npz", bench.tfidf(), compressed=False)
    for name, rounds in stream_jobs.ROUNDS.items():
        with (
            _stream_job(name, tfidf, versions[0]) as now,
            _stream_job(name, tfidf, versions[1]) as then,
        ):
            # A first round only fills the caches. Each round has a seed of its own.
            results = np.median(np.array(take_turns(now, then, rounds=1 + rounds))[:, 1:], axis=1)
        seconds, errors = results.T
        report_ratio(f"{name}: now / release", *seconds, most=1.05)
        if errors.any():
            report(f"{name}: error", errors[0], f"{errors[1]:.3g} in the release")

    table, corpus = bench.real("matrices/diamonds.csv.gz"), bench.corpus()
    topics = ("--k", 7, "--weighting", "tfidf")
    flights = bench.real("matrices/flights.csv.gz")
    commands: dict[str, list[Any]] = {
        "coreset on diamonds": ["coreset", table, "--affine", "--out", "out.npz"],
        "svd --state on flights": ["svd", flights, "--scale", "--state", "s", "--out", "out.npz"],
        "build-bow on enwiki-2006": ["build-bow", bench.dump],
        "run on enwiki-2006": ["run", "--input", corpus, "--k", 7, "--d", 8, "--repeats", 1],
        "A one-pass tf-idf coreset": [
            "coreset",
            corpus,
            *topics,
            "--state",
            "s",
            "--out",
            "out.csv",
        ],
        "A tf-idf coreset from files": ["coreset", corpus, *topics, "--out", "out.csv"],
    }
    for name, arguments in commands.items():
        seconds = partial(_command_seconds, arguments, bench.scratch / "empty")
        _compare(name, *(partial(seconds, version) for version in versions), rounds=7)


def _compare(name: str, *timers: Callable[[], float], rounds: int) -> None:
    """A first round only fills the caches."""
    now, then = (median(each[1:]) for each in take_turns(*timers, rounds=1 + rounds))
    report_ratio(f"{name}: now / release", now, then, most=1.05)


def checked_out(folder: Path) -> Path:
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode:
            raise Missing(f"commit {RELEASE} is not in this checkout")
        folder.mkdir()
        call("tar", "-x", "-C", folder, input=archive.stdout)
    return folder


def using(version: Path) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": str(version)}


@contextmanager
def _stream_job(name: str, tfidf: Path, version: Path) -> Iterator[Callable[[], list[float]]]:
    """Its process stays alive, so that the versions take turns faster than the machine drifts."""
    command, pipe = [sys.executable, "-P", str(_JOBS), name, str(tfidf)], subprocess.PIPE
    with subprocess.Popen(command, env=using(version), stdin=pipe, stdout=pipe, bufsize=0) as child:

        def seconds_and_error() -> list[float]:
            assert child.stdin and child.stdout
            child.stdin.write(b"\n")
            return list(map(float, child.stdout.readline().split()))

        yield seconds_and_error


def _command_seconds(arguments: list[Any], folder: Path, version: Path) -> float:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return timed(partial(call, *STREAMSVD, *arguments, cwd=folder, env=using(version)))[0]
