"""Run kernels that release the GIL on several threads, without competing with BLAS for cores.

The number of threads follows BLAS's limit, so `OPENBLAS_NUM_THREADS` and threadpoolctl control
both. While this module's thread pool is open, BLAS itself is limited to one thread.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from streamsvd.runtime.machine import core_count

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


class _ThreadState(threading.local):
    """The state of a thread that is inside `kernel_thread_pool`, or that belongs to its pool."""

    count = 0  # the number of threads that this thread may use, or 0 outside `kernel_thread_pool`
    pool: ThreadPoolExecutor | None = None  # only in the thread that opened the pool
    cancelled: threading.Event | None = None  # in a pool thread: set when the pool is closed


_state = _ThreadState()


def thread_count() -> int:
    """Return the number of threads that the caller may use, which is 1 inside a parallel task."""
    return _state.count or _blas_threads.usual_count()


class _BlasThreads:
    """BLAS's limit on threads, which callers on several threads can lower and restore safely.

    Most builds of BLAS have one limit for the whole process, and only the caller that lowered it
    knows the value to restore. So one caller at a time lowers it. The others leave it alone, which
    can make them slower but never wrong.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._saved_count = 0  # the limit before it was lowered, or 0 if it is not lowered now
        self._owner: threading.Thread | None = None  # the thread that lowered it

    def usual_count(self) -> int:
        """Return the limit as it is when not lowered, but no more than the number of cores."""
        with self._lock:
            limits = (library.num_threads for library in _blas().lib_controllers)
            return self._saved_count or min([core_count(), *limits])

    @contextmanager
    def lowered(self) -> Iterator[int]:
        """Limit BLAS to one thread inside the context, and yield its usual number of threads."""
        with self._lock:
            count = self.usual_count()
            restore = ExitStack()
            if self._saved_count:
                restore.enter_context(_per_thread_blas().limit(limits=1))
            else:
                restore.callback(setattr, self, "_saved_count", 0)
                restore.enter_context(_blas().limit(limits=1))
                self._saved_count = count
                self._owner = threading.current_thread()
        try:
            yield count
        finally:
            with self._lock:
                restore.close()

    def restored(self) -> AbstractContextManager[object]:
        """Return a context in which BLAS has its usual limit, if this thread lowered it.

        The limit stays at one while this thread is running a parallel task.
        """
        if _state.count > 1 and self._saved_count and self._owner is threading.current_thread():
            return limit_blas_threads(self._saved_count)
        return nullcontext()


_blas_threads = _BlasThreads()


@contextmanager
def kernel_thread_pool() -> Iterator[None]:
    """Open a thread pool for kernels, and limit BLAS to one thread inside the context.

    BLAS's threads busy-wait after each call, and would take the cores from the pool. A nested
    context does nothing. After an error or Ctrl-C, the exit does not wait for running tasks.
    """
    if _state.count:
        yield
        return
    with _blas_threads.lowered() as count:
        cancelled = threading.Event()
        pool = ThreadPoolExecutor(count, initializer=_initialise_pool_thread, initargs=(cancelled,))
        _state.pool = pool
        _state.count = count
        try:
            yield
            pool.shutdown()
        finally:
            _state.pool = None
            _state.count = 0
            cancelled.set()
            pool.shutdown(wait=False, cancel_futures=True)


def _initialise_pool_thread(cancelled: threading.Event) -> None:
    """Make a pool thread run nested parallel work, and BLAS, on that thread alone."""
    _state.count = 1
    _state.cancelled = cancelled
    _set_limit_of_this_thread(1)


@contextmanager
def limit_blas_threads(count: int | None) -> Iterator[None]:
    """Limit BLAS, and so the kernels, to `count` threads inside the context. None sets no limit."""
    with nullcontext() if count is None else _blas().limit(limits=count):
        yield


def thread_map(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return `work(task)` for each task, in order, computed on several threads.

    The calling thread takes tasks too, so that work starts while the pool's threads wake up.
    """
    if len(tasks) < 2 or thread_count() == 1:
        return list(map(work, tasks))
    queue = deque(enumerate(tasks))
    results: dict[int, Result] = {}

    def take_tasks() -> None:
        while True:
            try:
                index, task = queue.popleft()
            except IndexError:
                return
            try:
                results[index] = work(task)
            except BaseException:
                queue.clear()  # The other threads then stop too.
                raise

    with kernel_thread_pool():
        assert _state.pool
        count = _state.count
        futures = [_state.pool.submit(take_tasks) for _ in range(min(count, len(tasks)) - 1)]
        try:
            _state.count = 1  # A task must not start parallel work of its own.
            take_tasks()
        finally:
            _state.count = count
            queue.clear()
        for future in futures:
            if not future.cancel():
                future.result()
    return [results[index] for index in range(len(tasks))]


def thread_imap(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """Yield `work(task)` for each task, in order, so that the caller need not keep every result."""
    if len(tasks) < 2 or thread_count() == 1:
        yield from map(work, tasks)
    else:
        with kernel_thread_pool():
            assert _state.pool
            yield from _state.pool.map(work, tasks)


def cancellable(steps: Iterable[Task]) -> Iterator[Task]:
    """Yield the steps of a long task, and raise `CancelledError` once its result is not wanted.

    That happens in a pool thread, after an error or Ctrl-C has closed the pool.
    """
    for step in steps:
        if _state.cancelled and _state.cancelled.is_set():
            raise CancelledError
        yield step


def call_interruptibly(call: Callable[[], Result]) -> Result:
    """Return the result of a long call to LAPACK, using BLAS's threads and allowing Ctrl-C.

    Python cannot handle a signal while the main thread is in native code. So the main thread makes
    the call on a daemon thread and waits. After an interrupt, the call finishes in the background.
    """
    if threading.current_thread() is not threading.main_thread():
        with _blas_threads.restored():
            return call()
    count = thread_count()
    outcome = Future[Result]()

    def run() -> None:
        _set_limit_of_this_thread(count)
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    with _blas_threads.restored():
        threading.Thread(target=run, daemon=True).start()
        return outcome.result()


def read_ahead(items: Iterable[Task], waits_at_exit: bool = True) -> Iterator[Task]:
    """Yield the items, prefetching each on another thread while the caller uses the one before.

    If the caller stops early, a fetch that is under way is waited for only if `waits_at_exit`.
    """
    iterator = iter(items)

    def fetch() -> list[Task]:
        """Return a list of the next item alone, or an empty list at the end."""
        return list(islice(iterator, 1))

    pool = ThreadPoolExecutor(1)
    try:
        upcoming = pool.submit(fetch)
        while fetched := upcoming.result():
            upcoming = pool.submit(fetch)
            yield fetched[0]
    finally:
        pool.shutdown(wait=waits_at_exit)


def _set_limit_of_this_thread(count: int) -> None:
    """Set the calling thread's limit in the builds of BLAS that have a limit for each thread."""
    for library in _per_thread_blas().lib_controllers:
        library.set_num_threads(count)


@cache
def _blas() -> "ThreadpoolController":
    """Return a controller of the BLAS libraries of NumPy and SciPy.

    SciPy has its own copy of BLAS, which must be loaded first for the controller to find it.
    """
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _per_thread_blas() -> "ThreadpoolController":
    """Return a controller of MKL and OpenBLAS's OpenMP build, whose limits are per thread."""
    files = [
        library.filepath
        for library in _blas().lib_controllers
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    return _blas().select(filepath=files)
