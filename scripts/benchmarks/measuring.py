"""Time and memory of calls and of processes, and the lines of the report."""

import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import numpy as np
import psutil

from streamsvd import load_corpus
from streamsvd.decomposition.weighting import Weighting

STREAMSVD = [sys.executable, "-m", "streamsvd"]
PEER = [sys.executable, "-P", str(Path(__file__).with_name("peers.py"))]
SETTINGS = (4, 8, 15, 30)
IMAGES = Path("/usr/share/datasets/fashion-mnist")
PAPER_ROWS = 4_624_611

Result = TypeVar("Result")


class Missing(Exception):
    """A benchmark's data is not there."""


@dataclass(frozen=True)
class Bench:
    data: Path  # the real data
    scratch: Path

    def real(self, name: str) -> Path:
        if not (self.data / name).exists():
            raise Missing(f"{self.data / name} is absent")
        return self.data / name

    @property
    def dump(self) -> Path:
        return self.real("dumps/enwiki-2006.xml.bz2")

    @property
    def articles(self) -> Path:
        return self.real("dumps/enwiki-2014-text")

    def corpus(self, dump: Path | None = None) -> Path:
        dump = dump or self.dump
        folder = self.scratch / dump.name.partition(".")[0]
        run(*STREAMSVD, "build-bow", dump, "--out", folder)
        return folder

    def tfidf(self) -> Any:
        """Of enwiki-2014-text, in memory."""
        counts = load_corpus(self.corpus(self.articles)).to_csr()
        idf = np.log(counts.shape[0] / np.bincount(counts.indices))
        return Weighting("tfidf", idf).apply(counts, "the corpus")

    def images(self) -> np.ndarray:
        """Fashion-MNIST's 70,000, from Debian's dataset-fashion-mnist."""
        if not IMAGES.exists():
            raise Missing("Debian's dataset-fashion-mnist is not installed")
        files = (IMAGES / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k"))
        pixels = b"".join(gzip.decompress(file.read_bytes())[16:] for file in files)
        return np.frombuffer(pixels, np.uint8).reshape(-1, 784).astype(np.float64)


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the resident memory, summed over all the processes
    output: str


def run(
    *command: Any, kill_when: Callable[[float], bool] | None = None, cwd: Path | None = None
) -> Usage:
    """Run a process to its end, or until `kill_when` is true of the seconds so far."""
    with tempfile.TemporaryFile() as log:
        start, peak, killed = time.perf_counter(), 0, False
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=cwd)
        family, polls = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(True)] if polls % 10 == 5 else family
                peak = max(peak, sum(member.memory_info().rss for member in family))
            if kill_when and not killed and (killed := kill_when(time.perf_counter() - start)):
                process.kill()
            polls += 1
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode and not killed:
        raise subprocess.SubprocessError(f"{command} failed:\n{output}")
    return Usage(seconds, peak / 1e6, output)


def take_turns(*calls: Callable[[], Result], rounds: int) -> list[list[Result]]:
    """Each call's results. They take turns, so that a slow spell hits them alike."""
    results: list[list[Result]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, returned in zip(calls, results, strict=True):
            returned.append(call())
    return results


def race(*calls: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Median seconds for each call, when they take turns."""
    turns = take_turns(*(partial(timed, each) for each in calls), rounds=rounds)
    return [median(seconds for seconds, _ in results) for results in turns]


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def call(*command: Any, **options: Any) -> None:
    """Run a process with no poller beside it, for a timing that uses every core."""
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(list(map(str, command)), check=True, **quiet | options)


def report(
    name: str, value: float, detail: str = "", least: float | None = None, most: float | None = None
) -> None:
    target = ""
    if least is not None:
        target = f"at least {least:g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        target = f"at most {most:g}: {'met' if value <= most else 'MISSED'}"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"{name:<62} {shown:>9}  {target:<22} {detail}", flush=True)


def report_ratio(name: str, top: float, bottom: float, **target: Any) -> None:
    report(name, top / bottom, f"{top:.3g} s / {bottom:.3g} s", **target)
