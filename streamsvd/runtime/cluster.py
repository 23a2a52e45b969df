"""Run tasks on a Dask cluster, and never wait on one in silence."""

import ctypes
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from streamsvd import __version__
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit.cache import source_key

log = logging.getLogger(__name__)

CONNECT_SECONDS, POLL_SECONDS, PATIENCE_SECONDS = 5, 2, 60

_AGAIN = "Finished pieces and checkpoints are kept, so the same command carries on."


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._checked: set[str] = set()
        self._alone_since: float | None = None
        while not (threads := self.look()):
            time.sleep(POLL_SECONDS / 4)
        self.threads = threads

    def submit(self, function: Callable[..., Any], task: Any) -> "_Future":
        return _Future(self, self._client.submit(_run, _release(), function, task, pure=False))

    def look(self) -> int:
        """The cluster's threads. Raises if a worker is unfit, or if there has long been none."""
        if self._client.status != "running":
            raise ConnectionError
        threads = self._client.nthreads()
        if new := sorted(set(threads) - self._checked):
            self._check(new)
        if threads:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
            log.warning(
                "The scheduler at %s has no workers. Waiting %d s for one: dask worker %s",
                *(self._address, PATIENCE_SECONDS, self._address),
            )
        elif time.monotonic() > self._alone_since + PATIENCE_SECONDS:
            raise InputError(
                f"The scheduler at {self._address} had no workers for {PATIENCE_SECONDS} s. Start "
                f"some with `dask worker {self._address}`. {_AGAIN}"
            )
        return int(sum(threads.values()))

    def _check(self, workers: list[str]) -> None:
        for worker in workers:
            try:
                found = self._client.run(_release_probe(), workers=[worker])[worker]
            except ImportError as error:
                raise InputError(
                    f"The worker at {worker} cannot import streamsvd ({error}). Install release "
                    f"{__version__} there, and start it again."
                ) from error
            except (OSError, KeyError):  # It has just gone.
                continue
            if found != _release():
                raise _other_release(worker, found, _release())
            self._client.run(_reuse_memory, workers=[worker], on_error="ignore")
            self._checked.add(worker)


class _Future:
    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster, self._future = cluster, future

    def result(self) -> Any:
        while not self._future.done():
            with suppress(TimeoutError):
                self._future.exception(timeout=POLL_SECONDS)
                break
            self._cluster.look()
        try:
            return self._future.result()
        except ImportError:
            self._cluster.look()
            raise

    def cancel(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, and another error is on its way.
            self._future.release()


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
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
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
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
        if client.status != "running" or (
            isinstance(error, lost) and not isinstance(error, BrokenPipeError)
        ):
            raise InputError(
                f"The connection to the scheduler at {address} was lost. Start it and its workers "
                f"again. {_AGAIN}"
            ) from error
        if isinstance(error, distributed.KilledWorker):
            raise InputError(
                f"The cluster at {address} lost a task for good ({error}). Check the workers' "
                f"logs and memory. {_AGAIN}"
            ) from error
        raise
    finally:
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)


def _release() -> str:
    return f"{__version__} ({source_key()})"


def _release_probe() -> Callable[[], str]:
    """A nested function travels whole, so a worker can run it without streamsvd."""

    def release() -> str:
        from importlib import import_module

        version = import_module("streamsvd").__version__
        if version == "0.1.0":
            return str(version)
        return f"{version} ({import_module('streamsvd.runtime.jit.cache').source_key()})"

    return release


def _run(release: str, function: Callable[[Any], Any], task: Any) -> Any:
    """A worker may join between two looks, so each task checks the release too."""
    if release != _release():
        raise _other_release("that took a task", _release(), release)
    return function(task)


def _other_release(worker: str, found: str, wanted: str) -> InputError:
    return InputError(
        f"The worker {worker} has streamsvd {found}, and this command has "
        f"{wanted}. Install the same code on every worker, and start them again."
    )


def _reuse_memory() -> None:
    """Dask makes glibc hand every large array back to the system, which slows the tasks."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):  # There is no glibc.
        ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
