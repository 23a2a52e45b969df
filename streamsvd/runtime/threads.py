"""Threads for kernels that release Python's lock. BLAS's limit on threads is theirs too."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from streamsvd.runtime.machine import core_count

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


class _ThreadState(threading.local):
    """What a thread knows inside `own_threads`, or as one of its pool's threads."""

    count = 0  # of the threads that it may use; 0 outside
    pool: ThreadPoolExecutor | None = None
    abandoned: threading.Event | None = None  # set once nobody waits for the pool's results


_state = _ThreadState()


def thread_count() -> int:
    return _state.count or _blas_threads.usual_count()


class _BlasThreads:
    """Most builds of BLAS have one limit for the process, which only its setter can restore.

    So one caller at a time lowers it. The others leave it alone, which can only cost them time.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._taken_count = 0  # the limit that was lowered, while it is
        self._taker: threading.Thread | None = None

    def usual_count(self) -> int:
        with self._lock:
            limits = (library.num_threads for library in _blas().lib_controllers)
            return self._taken_count or min([core_count(), *limits])

    @contextmanager
    def taken(self) -> Iterator[int]:
        """Limit BLAS to one thread, and give the number that it had."""
        with self._lock:
            count = self.usual_count()
            lowered = ExitStack()
            if self._taken_count:
                lowered.enter_context(_per_thread_blas().limit(limits=1))
            else:
                lowered.callback(setattr, self, "_taken_count", 0)
                lowered.enter_context(_blas().limit(limits=1))
                self._taken_count, self._taker = count, threading.current_thread()
        try:
            yield count
        finally:
            with self._lock:
                lowered.close()

    def lent(self) -> AbstractContextManager[object]:
        """Give BLAS its threads back for a while, if this thread took them."""
        if _state.count > 1 and self._taken_count and self._taker is threading.current_thread():
            return limited_threads(self._taken_count)
        return nullcontext()


_blas_threads = _BlasThreads()


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over BLAS's threads, which spin after each call and would starve a kernel's.

    After an error or Ctrl-C, it does not wait for the tasks that are running.
    """
    if _state.count:
        yield
        return
    with _blas_threads.taken() as count:
        abandoned = threading.Event()
        pool = ThreadPoolExecutor(count, initializer=_start_pool_thread, initargs=(abandoned,))
        _state.pool, _state.count = pool, count
        try:
            yield
            pool.shutdown()
        finally:
            _state.pool, _state.count = None, 0
            abandoned.set()
            pool.shutdown(wait=False, cancel_futures=True)


def _start_pool_thread(abandoned: threading.Event) -> None:
    _state.count, _state.abandoned = 1, abandoned
    _set_limit_of_this_thread(1)


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    with nullcontext() if count is None else _blas().limit(limits=count):
        yield


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return the results in order. The caller works too, which hides the others' waking."""
    if len(tasks) < 2 or thread_count() == 1:
        return list(map(work, tasks))
    waiting, results = deque(enumerate(tasks)), dict[int, Result]()

    def take_tasks() -> None:
        while True:
            try:
                place, task = waiting.popleft()
            except IndexError:
                return
            try:
                results[place] = work(task)
            except BaseException:
                waiting.clear()  # The other threads then stop too.
                raise

    with own_threads():
        assert _state.pool
        count = _state.count
        others = [_state.pool.submit(take_tasks) for _ in range(min(count, len(tasks)) - 1)]
        try:
            _state.count = 1
            take_tasks()
        finally:
            _state.count = count
            waiting.clear()
        for other in others:
            if not other.cancel():
                other.result()
    return [results[place] for place in range(len(tasks))]


def each_in_threads(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """Yield the results in order, for a caller that uses each at once and lets it go."""
    if len(tasks) < 2 or thread_count() == 1:
        yield from map(work, tasks)
    else:
        with own_threads():
            assert _state.pool
            yield from _state.pool.map(work, tasks)


def until_abandoned(steps: Iterable[Task]) -> Iterator[Task]:
    """Yield the steps of a long task in a pool's thread, and end it if its caller has gone."""
    for step in steps:
        if _state.abandoned and _state.abandoned.is_set():
            raise CancelledError
        yield step


def interruptible(call: Callable[[], Result]) -> Result:
    """Make a long call to LAPACK with all of BLAS's threads, in a way that Ctrl-C can leave.

    Python handles a signal only between calls. So this one runs on another thread, where after an
    interrupt it finishes unseen.
    """
    if threading.current_thread() is not threading.main_thread():
        with _blas_threads.lent():
            return call()
    count, outcome = thread_count(), Future[Result]()

    def run() -> None:
        _set_limit_of_this_thread(count)
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    with _blas_threads.lent():
        threading.Thread(target=run, daemon=True).start()
        return outcome.result()


def read_ahead(items: Iterable[Task]) -> Iterator[Task]:
    """The same items, each made on another thread while the caller uses the one before."""
    rest, end = iter(items), object()
    with ThreadPoolExecutor(1) as pool:
        coming: Any = pool.submit(next, rest, end)
        while (item := coming.result()) is not end:
            coming = pool.submit(next, rest, end)
            yield item


def _set_limit_of_this_thread(count: int) -> None:
    for library in _per_thread_blas().lib_controllers:
        library.set_num_threads(count)


@cache
def _blas() -> "ThreadpoolController":
    """A limit reaches only the libraries that are loaded, and SciPy has a BLAS beside NumPy's."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _per_thread_blas() -> "ThreadpoolController":
    """Select MKL and OpenBLAS's OpenMP build, whose limit holds only in the thread that sets it."""
    files = [
        library.filepath
        for library in _blas().lib_controllers
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    return _blas().select(filepath=files)
