"""Run tasks in order on this process, on a local pool or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.pipe import raising, until_fault
from streamsvd.runtime.machine import core_count

Task = TypeVar("Task")
Result = TypeVar("Result")

# Called with the work done, the work in all (None if unknown), and a few words.
Progress = Callable[[int, int | None, str], None]

MOST_ON_WINDOWS = 61  # It cannot wait on more processes at once.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def silent(done: int, total: int | None, note: str) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Workers:
    """Somewhere to run tasks. The default is this process."""

    count: int = 1
    submit: Callable[..., Any] | None = None
    remote: bool = False

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        is_pause: Callable[[Task], bool] = lambda task: False,
    ) -> Generator[Result, None, None]:
        """Results in task order. Few tasks are in flight, so `tasks` may be huge and lazy.

        After a task that `is_pause`, all the results so far come out before another is taken. So
        they do before an `InputError` from `tasks`, since a pipe cannot give those tasks again.
        """
        if self.submit is None:
            yield from map(function, tasks)
            return
        running: deque[Any] = deque()
        faults: list[Exception] = []
        try:
            for task in until_fault(tasks, faults):
                running.append(self.submit(function, task))
                while len(running) > (0 if is_pause(task) else 3 * self.count):
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
            yield from raising(faults)
        finally:
            for future in running:
                future.cancel()


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """The cluster at `scheduler`, or else `count` local processes (default: one per core)."""
    count = count or core_count()
    count = min(count, MOST_ON_WINDOWS) if sys.platform == "win32" else count
    if scheduler is not None:
        from streamsvd.runtime.cluster import open_cluster

        with open_cluster(scheduler) as cluster:
            yield Workers(cluster.threads, cluster.submit, remote=True)
    elif count > 1:
        with _local_pool(count) as workers:
            yield workers
    else:
        yield Workers()


@contextmanager
def thread_workers(most: int | None = None) -> Iterator[Workers]:
    """Threads of this process, for tasks that release Python's lock."""
    count = min(core_count(), most or core_count())
    with ThreadPoolExecutor(count) as pool:
        yield Workers(count, pool.submit)


@contextmanager
def _local_pool(count: int) -> Iterator[Workers]:
    stop_signal, stop = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(stop_signal,))
    try:
        yield Workers(count, pool.submit)
    except BrokenProcessPool as error:
        raise InputError(
            "A worker process was killed, perhaps for lack of memory. Run the same command "
            "again to carry on, with fewer --workers if it recurs."
        ) from error
    finally:
        stop.send_bytes(b"")
        pool.shutdown(cancel_futures=True)


def _start_worker(stop_signal: Connection) -> None:
    """Leave Ctrl-C to the parent, and exit at once when it says so or dies."""
    from threadpoolctl import threadpool_limits

    def watch() -> None:
        parent = multiprocessing.parent_process()
        wait([stop_signal, *([parent.sentinel] if parent else [])])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # A forked worker has loaded its BLAS already. A spawned one has not, and reads these then.
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    threadpool_limits(1)
    # Only the parent process reports that it is compiling.
    logging.getLogger("streamsvd.runtime.jit").setLevel(logging.WARNING)
    threading.Thread(target=watch, daemon=True).start()
