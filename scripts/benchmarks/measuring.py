"""What the benchmarks share: the data sets, measurement of time and memory, and the report."""

import gzip
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import IO, NamedTuple, TypeVar

import numpy as np
import psutil
from scipy.sparse import csr_array

from streamsvd import load_corpus
from streamsvd.decomposition.weighting import Weighting

# The start of a command line that runs streamsvd.
STREAMSVD = [sys.executable, "-m", "streamsvd"]
# The start of a command line that runs a function of `peers.py`. -P keeps this folder off the path.
PEER = [sys.executable, "-P", str(Path(__file__).with_name("peers.py"))]
# The number of rows in the paper's experiment.
PAPER_ROWS = 4_624_611
# Where Debian's package dataset-fashion-mnist installs the images.
FASHION_MNIST_FOLDER = Path("/usr/share/datasets/fashion-mnist")
# Each image is 28 × 28.
PIXELS_PER_IMAGE = 784
# The size of the header of an image file in the IDX format.
IDX_HEADER_BYTES = 16

T = TypeVar("T")


class MissingPrerequisite(Exception):
    """A data set, program or commit that a benchmark needs is not available, so it is skipped."""


@dataclass(frozen=True)
class Workspace:
    """The folders that a benchmark works in, and access to the real data sets."""

    data: Path  # The real data sets, which are only read.
    scratch: Path  # Generated inputs, cached results and outputs, which are kept between runs.

    def data_path(self, name: str) -> Path:
        """Return the path of a real data set, or raise `MissingPrerequisite` if it is not there."""
        path = self.data / name
        if not path.exists():
            raise MissingPrerequisite(f"{path} does not exist")
        return path

    @property
    def enwiki_2006(self) -> Path:
        """A Wikipedia dump with markup: 100 MB of XML in one bzip2 stream."""
        return self.data_path("dumps/enwiki-2006.xml.bz2")

    @property
    def enwiki_2014(self) -> Path:
        """The folder of enwiki-2014-text, a dump of 257,952 articles without their markup."""
        return self.data_path("dumps/enwiki-2014-text")

    def build_corpus(self, dump: Path) -> Path:
        """Run `build-bow` on a dump, and return the folder of the resulting corpus."""
        folder = self.scratch / dump.name.partition(".")[0]
        run_monitored(*STREAMSVD, "build-bow", dump, "--out", folder)
        return folder

    def load_tfidf(self) -> csr_array:
        """Return the tf-idf matrix of enwiki-2014-text, with one row for each article."""
        counts = load_corpus(self.build_corpus(self.enwiki_2014)).to_csr()
        idf = np.log(counts.shape[0] / np.bincount(counts.indices))
        tfidf = Weighting("tfidf", idf).apply(counts, "the corpus")
        assert isinstance(tfidf, csr_array)
        return tfidf

    def load_images(self) -> np.ndarray:
        """Return the images of Fashion-MNIST as a float64 array of shape (70,000, 784)."""
        if not FASHION_MNIST_FOLDER.exists():
            raise MissingPrerequisite("Debian's dataset-fashion-mnist is not installed")
        files = [
            FASHION_MNIST_FOLDER / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k")
        ]
        pixels = b"".join(gzip.decompress(file.read_bytes())[IDX_HEADER_BYTES:] for file in files)
        return np.frombuffer(pixels, np.uint8).reshape(-1, PIXELS_PER_IMAGE).astype(np.float64)


def join_six_images_per_row(images: np.ndarray) -> np.ndarray:
    """Return a view of the images as wide dense rows, dropping any that do not fill a row."""
    count = len(images) - len(images) % 6
    return images[:count].reshape(-1, 6 * PIXELS_PER_IMAGE)


class ProcessUsage(NamedTuple):
    """The wall-clock time, peak memory and output of a process that has ended."""

    seconds: float
    megabytes: float  # The peak resident memory, summed over the process and its descendants.
    output: str  # Standard output and standard error together.


def run_monitored(
    *command: object, kill_when: Callable[[float], bool] | None = None, cwd: Path | None = None
) -> ProcessUsage:
    """Run a command, polling its memory every 20 ms, and raise `SubprocessError` if it fails.

    `kill_when` is called at each poll with the elapsed seconds. When it returns true, the process
    is killed, which does not count as a failure.
    """
    with tempfile.TemporaryFile() as log:
        peak_bytes = 0
        was_killed = False
        start = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=cwd)
        process_tree = [process]
        polls = 0
        while process.poll() is None:
            with suppress(psutil.Error):  # A process may exit while it is being inspected.
                if polls % 10 == 5:  # Listing the descendants is too slow to do at every poll.
                    process_tree = [process, *process.children(recursive=True)]
                resident_bytes = sum(member.memory_info().rss for member in process_tree)
                peak_bytes = max(peak_bytes, resident_bytes)
            if kill_when and not was_killed and kill_when(time.perf_counter() - start):
                process.kill()
                was_killed = True
            polls += 1
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode and not was_killed:
        raise subprocess.SubprocessError(f"{command} failed:\n{output}")
    return ProcessUsage(seconds, peak_bytes / 1e6, output)


def run_quietly(
    *command: object,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    stdin: IO[bytes] | None = None,
    input: bytes | None = None,
) -> None:
    """Run a command, discard its output, and raise `CalledProcessError` if it fails.

    Use this to time a command that needs every core, which the polling of `run_monitored` would
    slow down. The keywords are those of `subprocess.run`.
    """
    subprocess.run(
        list(map(str, command)),
        check=True,
        cwd=cwd,
        env=env,
        stdin=stdin,
        input=input,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def timed(call: Callable[[], T]) -> tuple[float, T]:
    """Call a function, and return the wall-clock seconds that it took and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def run_interleaved(*calls: Callable[[], T], rounds: int) -> list[list[T]]:
    """Call each function once in every round, and return a list of results for each function.

    Interleaving the calls makes any drift in the machine's speed affect them all alike.
    """
    results: list[list[T]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, call_results in zip(calls, results, strict=True):
            call_results.append(call())
    return results


def median_seconds(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return the median time of each function over interleaved rounds."""
    timings = run_interleaved(*(partial(timed, call) for call in calls), rounds=rounds)
    return [median(seconds for seconds, _ in call_timings) for call_timings in timings]


def geometric_mean(ratios: Sequence[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))


def report(
    label: str,
    value: float,
    detail: str = "",
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print one line of the report: a label, a value, whether it meets its target, and a detail.

    The target is optional, and is either `at_least` or `at_most`. Missing it is not an error.
    """
    verdict = ""
    if at_least is not None:
        verdict = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    formatted = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"{label:<62} {formatted:>9}  {verdict:<22} {detail}", flush=True)


def report_ratio(
    label: str,
    numerator: float,
    denominator: float,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Report the ratio of two times in seconds, with the times themselves as the detail."""
    detail = f"{numerator:.3g} s / {denominator:.3g} s"
    report(label, numerator / denominator, detail, at_least, at_most)
