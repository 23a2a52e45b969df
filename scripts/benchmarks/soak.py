"""A soak test of a stream that runs unattended, on synthetic rows and documents.

A supervisor follows the manual's recipe: it asks `info --json` for `next_row`, and starts a
producer there and `streamsvd svd --from-row` behind it. Either process is killed at random moments,
and for a while the disk is full. At the end, every row must have been counted exactly once.
"""

import json
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.measuring import STREAMSVD, MissingPrerequisite, Workspace, report, run_quietly
from benchmarks.soak_feeds import Feed, document_feed, table_feed
from streamsvd import Model

MIN_KILLS = 50
# The stream is cut into this many stretches, with a kill in each. The last few may come too late.
STRETCHES = 60
CHECKPOINT_SECONDS = 0.1
# The disk is full for this long, in each of the runs with these numbers.
FULL_DISK_SECONDS = 3.0
FULL_DISK_RUNS = (24, 25, 26)
# "Level" means that the last tenth of the stream is within this factor of the first.
LEVEL = 1.25

# The producer copies a file to its standard output from a byte offset, after any header.
_PRODUCER = """
import shutil, sys
with open(sys.argv[1], "rb") as file:
    sys.stdout.buffer.write(file.read(int(sys.argv[2])))
    file.seek(int(sys.argv[3]))
    shutil.copyfileobj(file, sys.stdout.buffer, 4093)
"""


def soak(workspace: Workspace) -> None:
    """Soak-test a table, and then documents."""
    if not hasattr(resource, "prlimit"):
        raise MissingPrerequisite("filling the disk of a running process needs Linux")
    for name, make_feed in (("table", table_feed), ("documents", document_feed)):
        folder = workspace.scratch / f"soak-{name}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        feed = make_feed(folder)
        supervisor = _Supervisor(feed, folder)
        supervisor.run_with_kills()
        print(f"Synthetic {name}: {len(feed.offsets) - 1:,} records, {len(feed.bad):,} of them bad")
        supervisor.report_counts()
        supervisor.report_levels("with kills")

        # Each restart frees all memory, so a leak would show only in one long run.
        (folder / "unbroken").mkdir()
        supervisor = _Supervisor(feed, folder / "unbroken")
        supervisor.run(victim=None, until=lambda: False)
        supervisor.report_levels("one run")
        feed.path.unlink()


@dataclass(frozen=True)
class _Sample:
    """What the consumer looked like when its log gained a line."""

    seconds: float
    next_row: int
    resident_bytes: int
    state_bytes: int


@dataclass
class _Supervisor:
    """Runs and kills the producer and the consumer of one feed, whose files go in `folder`."""

    feed: Feed
    folder: Path
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    samples: list[_Sample] = field(default_factory=list)
    kills: Counter[str] = field(default_factory=Counter)
    runs_with_failed_writes: int = 0
    run_count: int = 0

    def run_with_kills(self) -> None:
        """Kill one side once in each stretch of the stream, and then let it finish."""
        record_count = len(self.feed.offsets) - 1
        for target in (
            (np.arange(STRETCHES) + self.rng.random(STRETCHES)) / STRETCHES * record_count
        ):
            victim = str(self.rng.choice(["producer", "consumer"]))
            self.run(victim, until=partial(self._has_sent, target))
        self.run(victim=None, until=lambda: False)

    def run(self, victim: str | None, until: Callable[[], bool]) -> None:
        """Resume the stream, and kill `victim` soon after `until()` is true."""
        self.run_count += 1
        feed, first_row = self.feed, self._next_row()
        self._producer = psutil.Popen(
            [
                sys.executable,
                "-S",
                "-c",
                _PRODUCER,
                feed.path,
                str(feed.offsets[0]),
                str(feed.offsets[first_row]),
            ],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._first_row = first_row
        command = [*STREAMSVD, "svd", "-", *feed.options, "--from-row", first_row]
        command += [
            "--state",
            "state",
            "--out",
            "model.npz",
            "--rejects",
            "rejects",
            "--log",
            "log",
        ]
        command += ["--steady-signs", "--interval", CHECKPOINT_SECONDS]
        consumer = psutil.Popen(
            list(map(str, command)),
            cwd=self.folder,
            stdin=self._producer.stdout,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        self._producer.stdout.close()

        self._watch(consumer, until)
        if self.run_count in FULL_DISK_RUNS:
            self._fill_disk(consumer)
        if victim is not None and consumer.poll() is None:
            deadline = time.monotonic() + self.rng.uniform(0, CHECKPOINT_SECONDS / 4)
            self._watch(consumer, lambda: time.monotonic() > deadline)
            process = consumer if victim == "consumer" else self._producer
            if process.poll() is None:
                process.kill()
                self.kills[victim] += 1
        messages = consumer.communicate()[1].decode()
        self._producer.wait()
        self.runs_with_failed_writes += "could not be written" in messages
        if consumer.returncode not in (0, -signal.SIGKILL):
            raise subprocess.SubprocessError(f"The consumer failed:\n{messages}")

    def _fill_disk(self, consumer: psutil.Popen) -> None:
        """For a while, make the consumer's writes fail, by limiting the size of its files."""
        unlimited = resource.prlimit(consumer.pid, resource.RLIMIT_FSIZE)
        # In one of the runs, the next line of the rejects is cut off, and must be taken back.
        is_partial = self.run_count == FULL_DISK_RUNS[0]
        limit = (self.folder / "rejects").stat().st_size + 50 if is_partial else 100
        resource.prlimit(consumer.pid, resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        # The producer is slowed, so that the stream does not end while the disk is full.
        deadline = time.monotonic() + FULL_DISK_SECONDS
        while time.monotonic() < deadline:
            self._producer.suspend()
            time.sleep(0.2)
            self._producer.resume()
            time.sleep(0.002)
        resource.prlimit(consumer.pid, resource.RLIMIT_FSIZE, unlimited)

    def _watch(self, consumer: psutil.Popen, until: Callable[[], bool]) -> None:
        """Take a sample at each new line of the log, until the consumer ends or `until()`."""
        log = self.folder / "log"
        size = log.stat().st_size if log.exists() else 0
        while consumer.poll() is None and not until():
            time.sleep(0.004)
            if log.exists() and log.stat().st_size > size:
                with log.open("rb") as file, suppress(psutil.Error, ValueError):
                    file.seek(size)
                    lines = file.readlines()
                    size = file.tell()
                    row = json.loads(lines[-1])["next_row"]
                    state_bytes = (self.folder / "state").stat().st_size
                    if memory := consumer.memory_info().rss:
                        self.samples.append(_Sample(time.monotonic(), row, memory, state_bytes))

    def _has_sent(self, row: float) -> bool:
        """Return whether the consumer has begun to read, and the producer has got to this row."""
        if self._producer.poll() is not None:
            return True
        written = self._producer.io_counters().write_chars
        offsets = self.feed.offsets
        return written > 1 << 21 and offsets[self._first_row] + written > offsets[int(row)]

    def _next_row(self) -> int:
        return int(self._facts()["next_row"]) if (self.folder / "state").exists() else 0

    def _facts(self) -> dict[str, int]:
        output = subprocess.check_output([*STREAMSVD, "info", "--json", "state"], cwd=self.folder)
        return dict(json.loads(output))

    def report_counts(self) -> None:
        """Compare the final state, model and rejects with what the feed is known to hold."""
        feed, facts = self.feed, self._facts()
        record_count = len(feed.offsets) - 1
        report("  kills", self.kills.total(), str(dict(self.kills)), at_least=MIN_KILLS)
        report(
            "  runs that met a full disk",
            self.runs_with_failed_writes,
            at_least=len(FULL_DISK_RUNS),
        )
        miscounts = (
            facts["next_row"] - record_count,
            facts["rows_seen"] - (record_count - len(feed.bad)),
            facts["bad_records"] - len(feed.bad),
        )
        report(
            "  miscounted: next_row, rows_seen, bad_records", sum(map(abs, miscounts)), at_most=0
        )

        entries = map(json.loads, (self.folder / "rejects").read_bytes().splitlines())
        found = Counter((entry["row"], entry["record"]) for entry in entries)
        expected = Counter(
            (row, text.decode(errors="backslashreplace")) for row, text in feed.bad.items()
        )
        report("  bad records missing from the rejects", (expected - found).total(), at_most=0)
        report("  repeated or false rejects", (found - expected).total(), at_most=0)

        model = Model.load(self.folder / "model.npz")
        k = len(model.values)
        if feed.values is not None and feed.vectors is not None:
            value_error = np.abs(model.values / feed.values[:k] - 1).max()
            vector_error = np.abs(np.abs(model.vectors) - np.abs(feed.vectors[:k])).max()
            report("  relative error of the values, against NumPy", value_error, at_most=1e-9)
            report("  error of the vectors, against NumPy", vector_error, at_most=1e-9)
        total_error = abs(model.total / feed.sum_of_squares - 1)
        report("  relative error of the sum of squares", total_error, at_most=1e-9)
        run_quietly(*STREAMSVD, "plot", "log", cwd=self.folder)

    def report_levels(self, label: str) -> None:
        """Compare the last tenth of the stream with the first."""
        record_count = len(self.feed.offsets) - 1
        first = [sample for sample in self.samples if sample.next_row <= 0.1 * record_count]
        last = [sample for sample in self.samples if sample.next_row >= 0.9 * record_count]
        measures: dict[str, Callable[[list[_Sample]], float]] = {
            "peak memory, MB": lambda some: max(it.resident_bytes for it in some) / 1e6,
            "state size, kB": lambda some: median(it.state_bytes for it in some) / 1e3,
            "seconds per million rows": _seconds_per_million_rows,
        }
        for name, measure in measures.items():
            before, after = measure(first), measure(last)
            detail = f"{after:.4g} / {before:.4g}"
            report(f"  {label}, last / first tenth: {name}", after / before, detail, at_most=LEVEL)


def _seconds_per_million_rows(samples: list[_Sample]) -> float:
    """Return the wall-clock time, which includes any restarts."""
    first, last = samples[0], max(samples, key=lambda sample: sample.next_row)
    return 1e6 * (last.seconds - first.seconds) / (last.next_row - first.next_row)
