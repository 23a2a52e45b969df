"""What a new user waits for: each command with no compiled code, against its second run."""

import os
import shutil
import sys
from functools import partial
from typing import Any

from benchmarks.measuring import STREAMSVD, Bench, call, report_ratio, timed

_PROGRAM = "import numpy as np; A = np.loadtxt({!r}, delimiter=',', skiprows=1); {}"
_LIBRARY = {
    "StreamingCoreset": "from streamsvd import StreamingCoreset as S; s = S(7); s.update(A); "
    "s.coreset(); s.coreset('calibrated')",
    "StreamingPCA": "from streamsvd.sklearn import StreamingPCA as P; P(3).fit_transform(A)",
}


def first_run(bench: Bench) -> None:
    table = bench.real("matrices/diamonds.csv.gz")
    singles: dict[str, list[Any]] = {
        name: [*STREAMSVD, name, table, "--center", "--out", "out.npz"]
        for name in ("coreset", "svd")
    }
    for name, program in _LIBRARY.items():
        singles[name] = [sys.executable, "-c", _PROGRAM.format(str(table), program)]
    for name, command in singles.items():
        first, second = _twice(bench, [command])
        report_ratio(f"{name} on diamonds: first run / second", sum(first), sum(second), most=4)
    four: list[list[Any]] = [
        singles["coreset"],
        [*STREAMSVD, "build-bow", bench.dump],
        [*STREAMSVD, "run", "--k", 7, "--d", 8],
        [*STREAMSVD, "coreset", "data/bow", "--k", 7, "--weighting", "tfidf", "--out", "a.csv"],
    ]
    first, second = _twice(bench, four)
    for command, cold, warm in zip(four, first, second, strict=True):
        report_ratio(f"{command[3]}: first run / second", cold, warm)
    report_ratio("The four commands: first run / second", sum(first), sum(second), most=3)


def _twice(bench: Bench, commands: list[Any]) -> list[list[float]]:
    """Each time in an empty folder, so that the second does all the work again."""
    cache, folder, seconds = bench.scratch / "cache", bench.scratch / "first-run", []
    shutil.rmtree(cache, ignore_errors=True)
    options = {"cwd": folder, "env": {**os.environ, "NUMBA_CACHE_DIR": str(cache)}}
    for _ in range(2):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        seconds.append([timed(partial(call, *each, **options))[0] for each in commands])
    return seconds
