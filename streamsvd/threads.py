"""Threads for kernels that release Python's lock. BLAS's limit on threads is theirs too."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_local = threading.local()  # `pool` and `count`, inside `own_threads` and its threads


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return int(getattr(_local, "count", 0) or _blas_threads.usual_count())


class _BlasThreads:
    """BLAS's limit is the whole process's, and only the thread that set it can restore it.

    So one caller at a time lowers it. The others leave it alone, which can only cost them time.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._taken_count = 0  # the limit that was lowered, while it is

    def usual_count(self) -> int:
        with self._lock:
            limits = (library.num_threads for library in _blas().lib_controllers)
            return self._taken_count or min([core_count(), *limits])

    @contextmanager
    def taken(self) -> Iterator[int]:
        with self._lock:
            count = self.usual_count()
            lowered = ExitStack()
            if not self._taken_count:
                lowered.callback(setattr, self, "_taken_count", 0)
                lowered.enter_context(_blas().limit(limits=1))
                self._taken_count = count
        try:
            yield count
        finally:
            with self._lock:
                lowered.close()


_blas_threads = _BlasThreads()


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over BLAS's threads, which spin after each call and would starve a kernel's."""
    if getattr(_local, "count", 0):
        yield
        return
    with (
        _blas_threads.taken() as count,
        ThreadPoolExecutor(count, initializer=setattr, initargs=(_local, "count", 1)) as pool,
    ):
        _local.pool, _local.count = pool, count
        try:
            yield
        finally:
            _local.pool, _local.count = None, 0


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    with nullcontext() if count is None else _blas().limit(limits=count):
        yield


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """The results in order."""
    return list(each_in_threads(work, tasks))


def each_in_threads(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """The same, for a caller that uses each result at once and lets it go."""
    if len(tasks) < 2 or thread_count() == 1:
        yield from map(work, tasks)
    else:
        with own_threads():
            yield from _local.pool.map(work, tasks)


def read_ahead(items: Iterable[Task]) -> Iterator[Task]:
    """The same items, each made on another thread while the caller uses the one before."""
    rest, end = iter(items), object()
    with ThreadPoolExecutor(1) as pool:
        coming: Any = pool.submit(next, rest, end)
        while (item := coming.result()) is not end:
            coming = pool.submit(next, rest, end)
            yield item


@cache
def _blas() -> Any:
    """A limit reaches only the libraries that are loaded, and SciPy has a BLAS beside NumPy's."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
