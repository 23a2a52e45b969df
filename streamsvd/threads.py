"""Threads for kernels that release Python's lock. BLAS's limit on threads is theirs too."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_local = threading.local()  # `pool` and `count`, inside `own_threads`


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    if getattr(_local, "pool", None):
        return int(_local.count)
    return min([core_count(), *(each.num_threads for each in _blas().lib_controllers)])


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over BLAS's threads, which spin after each call and would starve a kernel's."""
    if getattr(_local, "pool", None):
        yield
        return
    count = thread_count()
    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        _local.pool, _local.count = pool, count
        try:
            yield
        finally:
            _local.pool = None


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
    import numpy  # noqa: F401  Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
