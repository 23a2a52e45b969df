"""Run tasks on a Dask cluster.

Dask waits indefinitely on a cluster that has no workers. This module polls the cluster while it
waits, and raises an `InputError` if the scheduler is lost, if there are no workers for too long, or
if a worker does not have the same streamsvd code as this process.
"""

import ctypes
import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Generic, TypeVar

from streamsvd import __version__
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit.cache import source_key

if TYPE_CHECKING:
    import distributed

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 5  # the timeout for opening or closing the connection to the scheduler
POLL_SECONDS = 2  # the time between checks of the cluster while a result is awaited
NO_WORKERS_SECONDS = 60  # how long a cluster may have no workers before that is an error

_HOW_TO_RESUME = "Finished pieces and checkpoints are kept, so run the same command to resume."


class Cluster:
    """A connection to a Dask scheduler. The constructor waits until there is a worker.

    `threads` is the total number of threads that the workers had at that moment.
    """

    def __init__(self, client: "distributed.Client", address: str) -> None:
        self._client = client
        self._address = address
        self._checked_workers: set[str] = set()
        self._no_workers_since: float | None = None
        while not (threads := self.poll()):
            time.sleep(POLL_SECONDS / 4)
        self.threads = threads

    def submit(self, function: Callable[[Task], Result], task: Task) -> "_PollingFuture[Result]":
        """Start `function(task)` on a worker."""
        future = self._client.submit(_run, _release(), function, task, pure=False)
        return _PollingFuture(self, future)

    def poll(self) -> int:
        """Check the cluster, and return the total number of its workers' threads.

        Raise if the scheduler is lost, if a new worker has different code, or if there has been no
        worker for `NO_WORKERS_SECONDS`.
        """
        if self._client.status != "running":
            raise ConnectionError
        threads_by_worker = self._client.nthreads()
        if new_workers := sorted(set(threads_by_worker) - self._checked_workers):
            self._check_workers(new_workers)
        if threads_by_worker:
            self._no_workers_since = None
        elif self._no_workers_since is None:
            self._no_workers_since = time.monotonic()
            log.warning(
                "The scheduler at %s has no workers. Waiting %d s for one: dask worker %s",
                self._address,
                NO_WORKERS_SECONDS,
                self._address,
            )
        elif time.monotonic() > self._no_workers_since + NO_WORKERS_SECONDS:
            raise InputError(
                f"The scheduler at {self._address} had no workers for {NO_WORKERS_SECONDS} s. "
                f"Start some with `dask worker {self._address}`. {_HOW_TO_RESUME}"
            )
        return int(sum(threads_by_worker.values()))

    def _check_workers(self, workers: list[str]) -> None:
        """Raise unless the workers at these addresses have this code, and tune their allocators."""
        for worker in check_workers(self._client, workers):
            self._client.run(_reuse_memory, workers=[worker], on_error="ignore")
            self._checked_workers.add(worker)


def check_workers(client: "distributed.Client", workers: Iterable[str]) -> list[str]:
    """Raise unless the workers at these addresses have this code. Return those that answered."""
    answered = []
    for worker in workers:
        try:
            release = client.run(_release_probe(), workers=[worker])[worker]
        except ImportError as error:
            raise InputError(
                f"The worker at {worker} cannot import streamsvd ({error}). Install release "
                f"{__version__} there, and start it again."
            ) from error
        except (OSError, KeyError):  # The worker has just left the cluster.
            continue
        if release != _release():
            raise _release_mismatch_error(worker, release, _release())
        answered.append(worker)
    return answered


class _PollingFuture(Generic[Result]):
    """A Dask future that checks the cluster every `POLL_SECONDS` while it waits for the result."""

    def __init__(self, cluster: Cluster, future: "distributed.Future") -> None:
        self._cluster = cluster
        self._future = future

    def result(self) -> Result:
        while not self._future.done():
            with suppress(TimeoutError):
                self._future.exception(timeout=POLL_SECONDS)
                break
            self._cluster.poll()
        try:
            return self._future.result()
        except ImportError:
            self._cluster.poll()  # This raises a clearer error if a new worker lacks streamsvd.
            raise

    def cancel(self) -> None:
        with suppress(Exception):  # A lost scheduler must not mask the error being handled.
            self._future.release()


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    """Connect to the scheduler at `address`, and turn the cluster's failures into `InputError`."""
    try:
        import distributed
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. In the streamsvd checkout, run: pip install ".[dask]"'
        ) from error
    for name in ("distributed", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    try:
        yield Cluster(client, address)
    except InputError:
        raise
    except Exception as error:
        lost = (distributed.CancelledError, ClosedClientError, CommClosedError, ConnectionError)
        # A broken pipe is a `ConnectionError` too, but it comes from this command's own output.
        is_disconnected = isinstance(error, lost) and not isinstance(error, BrokenPipeError)
        if client.status != "running" or is_disconnected:
            raise InputError(
                f"The connection to the scheduler at {address} was lost. Start it and its workers "
                f"again. {_HOW_TO_RESUME}"
            ) from error
        if isinstance(error, distributed.KilledWorker):
            raise InputError(
                f"The cluster at {address} gave up on a task ({error}). Check the workers' "
                f"logs and memory. {_HOW_TO_RESUME}"
            ) from error
        raise
    finally:
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)


def _release() -> str:
    """Return the version of this installation, with a hash of its source code."""
    return f"{__version__} ({source_key()})"


def _release_probe() -> Callable[[], str]:
    """Return a function that computes `_release` on a worker.

    A nested function is pickled by value, so a worker can unpickle it even without streamsvd.
    """

    def release() -> str:
        from importlib import import_module

        version = import_module("streamsvd").__version__
        if version == "0.1.0":  # That release has no hash of its source.
            return str(version)
        # The old name of `runtime.jit.cache`, which every later release can import (see `compat`).
        cache = import_module("streamsvd.jit.cache")
        return f"{version} ({cache.source_key()})"

    return release


def _run(release: str, function: Callable[[Task], Result], task: Task) -> Result:
    """Run a task on a worker, after checking that the worker has the client's `release`.

    A worker can join and take a task between two polls, before the client has checked it.
    """
    if release != _release():
        raise _release_mismatch_error("that took a task", _release(), release)
    return function(task)


def _release_mismatch_error(worker: str, worker_release: str, client_release: str) -> InputError:
    return InputError(
        f"The worker {worker} has streamsvd {worker_release}, and this command has "
        f"{client_release}. Install the same code on every worker, and start them again."
    )


def _reuse_memory() -> None:
    """Make glibc's allocator keep freed memory for reuse on this worker.

    Dask configures it to return every large array to the system, which slows the tasks.
    """
    trim_threshold = -1  # M_TRIM_THRESHOLD in malloc.h
    mmap_threshold = -3  # M_MMAP_THRESHOLD
    with suppress(AttributeError, OSError, TypeError):  # The C library is not glibc.
        ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
