"""An ordered, lazy `map` that runs in this process, on a local pool or on a Dask cluster.

Code that takes a `Workers` runs unchanged in all three places. `open_workers` chooses among them.
"""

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
from typing import Protocol, TypeVar

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.pipe import defer_errors, raise_deferred
from streamsvd.runtime.machine import core_count

Task = TypeVar("Task")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

# A progress callback. It takes the work done, the total (None if unknown) and a short status text.
Progress = Callable[[int, int | None, str], None]

MAX_WINDOWS_WORKERS = 61  # Windows cannot wait on more processes at once.
PENDING_TASKS_PER_WORKER = 3  # enough to keep the workers busy, with few results in memory
_THREAD_LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def no_progress(done: int, total: int | None, note: str) -> None:
    """Ignore a progress report. This is the `Progress` callback that shows nothing."""


class TaskFuture(Protocol[Result_co]):
    """The part of a future's interface that `Workers` needs."""

    def result(self) -> Result_co: ...

    def cancel(self) -> object: ...


class SubmitTask(Protocol):
    """A function that starts `function(task)` and returns its future, like `Executor.submit`."""

    def __call__(self, function: Callable[[Task], Result], task: Task, /) -> TaskFuture[Result]: ...


@dataclass(frozen=True)
class Workers:
    """A set of workers that run tasks. By default, tasks run one at a time in the calling thread.

    `count` is the number of tasks that can run at once, and `submit` starts one. `remote` is true
    for a cluster, whose workers may be on other machines.
    """

    count: int = 1
    submit: SubmitTask | None = None
    remote: bool = False

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        is_pause: Callable[[Task], bool] = lambda task: False,
    ) -> Generator[Result, None, None]:
        """Yield `function(task)` for each task, in order.

        Only a few tasks per worker are pending at a time, so `tasks` may be lazy and endless. After
        a task for which `is_pause` is true, all pending results are yielded before the next task is
        requested, since that may block. They are also yielded before an `InputError` or
        `StopRequested` from `tasks` is raised, because tasks that came from a pipe cannot be read
        again.
        """
        if self.submit is None:
            yield from map(function, tasks)
            return
        pending: deque[TaskFuture[Result]] = deque()
        input_errors: list[Exception] = []
        try:
            for task in defer_errors(tasks, input_errors):
                pending.append(self.submit(function, task))
                max_pending = 0 if is_pause(task) else PENDING_TASKS_PER_WORKER * self.count
                while len(pending) > max_pending:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
            yield from raise_deferred(input_errors)
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Connect to the Dask cluster at the address `scheduler`, or else start local processes.

    `count` is the number of processes, by default one per core. With 1, tasks run in this process.
    """
    count = count or core_count()
    if sys.platform == "win32":
        count = min(count, MAX_WINDOWS_WORKERS)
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
def thread_workers(max_threads: int | None = None) -> Iterator[Workers]:
    """Start one thread per core, up to `max_threads`, for tasks that release the GIL."""
    count = min(core_count(), max_threads or core_count())
    with ThreadPoolExecutor(count) as pool:
        yield Workers(count, pool.submit)


@contextmanager
def _local_pool(count: int) -> Iterator[Workers]:
    """Start `count` processes, which exit with the context even in the middle of a task."""
    stop_receiver, stop_sender = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, initializer=_initialise_worker, initargs=(stop_receiver,))
    try:
        yield Workers(count, pool.submit)
    except BrokenProcessPool as error:
        raise InputError(
            "A worker process was killed, perhaps for lack of memory. Run the same command "
            "again to resume, with fewer --workers if it recurs."
        ) from error
    finally:
        stop_sender.send_bytes(b"")
        pool.shutdown(cancel_futures=True)


def _initialise_worker(stop_receiver: Connection) -> None:
    """Set up a worker process to use one BLAS thread, and to leave Ctrl-C to its parent.

    The worker exits at once when the parent writes to `stop_receiver`, or dies.
    """
    from threadpoolctl import threadpool_limits

    def exit_with_parent() -> None:
        events: list[Connection | int] = [stop_receiver]
        if parent := multiprocessing.parent_process():
            events.append(parent.sentinel)
        wait(events)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # A spawned worker has yet to load BLAS, which will read the variables. A forked worker has
    # loaded it already, and needs threadpoolctl.
    os.environ.update(dict.fromkeys(_THREAD_LIMIT_VARIABLES, "1"))
    threadpool_limits(1)
    # Only the parent process reports that it is compiling, or that the code cannot be cached.
    logging.getLogger("streamsvd.runtime.jit").setLevel(logging.ERROR)
    threading.Thread(target=exit_with_parent, daemon=True).start()
