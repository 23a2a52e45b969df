"""Wait for a request or for a retry, but not past a signal to stop or the end of the program.

A stalled request cannot be cancelled, and may take minutes to time out. So it runs on a daemon
thread, which its caller can leave behind.
"""

import atexit
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, thread, wait  # noqa: F401  See `_register_at_exit`.
from contextlib import contextmanager
from typing import TypeVar

from streamsvd.runtime.files.pipe import StopRequested

Result = TypeVar("Result")

# A wait is given up only after this long, so that a request that is making progress can finish.
POLL_SECONDS = 1.0

_is_exiting = threading.Event()
_stop_events = [_is_exiting]

# At exit, Python joins the threads of every executor, and Zarr's may be waiting here. Only this
# hook runs before that, and only if it is registered after `concurrent.futures.thread` is imported.
_register_at_exit = getattr(threading, "_register_atexit", atexit.register)
_register_at_exit(_is_exiting.set)


@contextmanager
def giving_up_on(stop: threading.Event) -> Iterator[None]:
    """Make this process's slow requests raise `StopRequested` once `stop` is set."""
    _stop_events.append(stop)
    try:
        yield
    finally:
        _stop_events.remove(stop)


def call_unless_stopped(call: Callable[[], Result]) -> Result:
    """Return the result of a call that may stall, or raise `StopRequested`."""
    outcome = Future[Result]()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], POLL_SECONDS).done:
        _raise_if_stopped()
    return outcome.result()


def sleep_unless_stopped(seconds: float) -> None:
    """Sleep, or raise `StopRequested`."""
    end = time.monotonic() + seconds
    while (remaining := end - time.monotonic()) > 0:
        _raise_if_stopped()
        time.sleep(min(remaining, POLL_SECONDS))


def _raise_if_stopped() -> None:
    if any(event.is_set() for event in _stop_events):
        raise StopRequested
