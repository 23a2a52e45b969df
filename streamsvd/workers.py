"""Run tasks in order on this process, on a local pool or on a Dask cluster."""

import ctypes
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from streamsvd.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Called with the work done, the work in all (None if unknown), and a few words.
Progress = Callable[[int, int | None, str], None]

CONNECT_SECONDS = 5
WORKER_WAIT_SECONDS = 30


def silent(done: int, total: int | None, note: str) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Workers:
    """Somewhere to run tasks. The default is this process."""

    count: int = 1
    submit: Callable[..., Any] | None = None
    remote: bool = False

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Generator[Result, None, None]:
        """Results in task order. Few tasks are in flight, so `tasks` may be huge and lazy."""
        if self.submit is None:
            yield from map(function, tasks)
            return
        running: deque[Any] = deque()
        try:
            for task in tasks:
                running.append(self.submit(function, task))
                if len(running) > 3 * self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """The cluster at `scheduler`, or else `count` local processes (default: one per core)."""
    if count is None:
        count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if scheduler is not None:
        with _cluster(scheduler) as workers:
            yield workers
    elif count and count > 1:
        with _local_pool(count) as workers:
            yield workers
    else:
        yield Workers()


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
    threadpool_limits(1)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. In the streamsvd checkout, run: pip install ".[dask]"'
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from error
        client.run(_reuse_memory, on_error="ignore")
        threads = sum(client.nthreads().values())
        try:
            yield Workers(threads, lambda *call: client.submit(*call, pure=False), remote=True)
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise InputError(
                f"The cluster at {address} lost a task for good ({error}). Check the scheduler's "
                "and the workers' logs, then run the same command again."
            ) from error


def _reuse_memory() -> None:
    """Dask makes glibc hand every large array back to the system, which slows the tasks."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):  # There is no glibc.
        ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
