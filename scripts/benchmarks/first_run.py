"""A benchmark of the compile time that a new user waits for, while Numba's cache is empty."""

import os
import shutil
import sys
from collections.abc import Sequence
from functools import partial

from benchmarks.measuring import STREAMSVD, Workspace, report_ratio, run_quietly, timed

# A program that loads the CSV file at `path` as A, and then runs `code`.
_PROGRAM_TEMPLATE = (
    "import numpy as np; A = np.loadtxt({path!r}, delimiter=',', skiprows=1); {code}"
)
# The code for each class of the Python API that is measured.
_API_SNIPPETS = {
    "StreamingCoreset": "from streamsvd import StreamingCoreset as S; s = S(7); s.update(A); "
    "s.coreset(); s.coreset('calibrated')",
    "StreamingPCA": "from streamsvd.sklearn import StreamingPCA as P; P(3).fit_transform(A)",
}


def first_run(workspace: Workspace) -> None:
    """Compare first and second runs, of single commands and of four that share one cache."""
    table = workspace.data_path("matrices/diamonds.csv.gz")
    single_commands: dict[str, list[object]] = {
        name: [*STREAMSVD, name, table, "--center", "--out", "out.npz"]
        for name in ("coreset", "svd")
    }
    for name, code in _API_SNIPPETS.items():
        program = _PROGRAM_TEMPLATE.format(path=str(table), code=code)
        single_commands[name] = [sys.executable, "-c", program]
    for name, command in single_commands.items():
        (cold,), (warm,) = _time_cold_and_warm(workspace, [command])
        report_ratio(f"{name} on diamonds: first run / second", cold, warm, at_most=4)

    commands: list[list[object]] = [
        single_commands["coreset"],
        [*STREAMSVD, "build-bow", workspace.enwiki_2006],
        [*STREAMSVD, "run", "--k", 7, "--d", 8],
        [*STREAMSVD, "coreset", "data/bow", "--k", 7, "--weighting", "tfidf", "--out", "a.csv"],
    ]
    cold_times, warm_times = _time_cold_and_warm(workspace, commands)
    for command, cold, warm in zip(commands, cold_times, warm_times, strict=True):
        subcommand = command[len(STREAMSVD)]
        report_ratio(f"{subcommand}: first run / second", cold, warm)
    label = "The four commands: first run / second"
    report_ratio(label, sum(cold_times), sum(warm_times), at_most=3)


def _time_cold_and_warm(
    workspace: Workspace, commands: Sequence[Sequence[object]]
) -> tuple[list[float], list[float]]:
    """Run the commands twice, and return their seconds with Numba's cache empty, and then filled.

    Each round starts in an empty folder, so that the second repeats all the work but compiling.
    """
    cache = workspace.scratch / "cache"
    folder = workspace.scratch / "first-run"
    shutil.rmtree(cache, ignore_errors=True)
    run = partial(run_quietly, cwd=folder, env={**os.environ, "NUMBA_CACHE_DIR": str(cache)})

    def time_round() -> list[float]:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return [timed(partial(run, *command))[0] for command in commands]

    cold_times = time_round()
    warm_times = time_round()
    return cold_times, warm_times
