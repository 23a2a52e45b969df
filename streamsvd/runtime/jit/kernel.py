"""`Kernel`, a function that Numba compiles on first use and that is cached on disk.

Compiling takes longer than the whole of a small job. So a kernel may have an uncompiled version,
which runs in its place until the process has used up a budget for such calls.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from streamsvd.runtime.jit.cache import DiskCache
from streamsvd.runtime.jit.numba_internals import (
    CachingDispatcher,
    guard,
    is_cache_enabled,
    standard_dispatcher,
)

log = logging.getLogger(__name__)

# The time that a process may spend in uncompiled versions. Calls are charged by an estimate and
# never by the clock, so that a program switches at the same call, and rounds alike, in every run.
UNCOMPILED_BUDGET_NANOSECONDS = 3e8
NANOSECONDS_PER_CALL = 3e3  # the overhead of one uncompiled call
NANOSECONDS_PER_VALUE = 3.0  # NumPy's typical time for one element of an array

NOTICE_SECONDS = 2.0  # the total compile time after which the user is told of it

# Every kernel releases the GIL, and divides by zero as NumPy does, without an exception.
_DEFAULT_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

_call_compiled = CachingDispatcher.__call__  # Looked up once, since `super()` is slower.


def linear_cost(*arguments: object) -> float:
    """Estimate the nanoseconds that NumPy takes for one pass over the array arguments."""
    values = sum(argument.size for argument in arguments if hasattr(argument, "size"))
    return NANOSECONDS_PER_VALUE * values


def always_compile() -> None:
    """Use only compiled kernels from now on, for work that is known to be large or is timed."""
    Kernel.uncompiled_budget = 0.0


def make_kernel(
    function: Callable[..., object], options: Mapping[str, object]
) -> Callable[..., object]:
    """Return a `Kernel`, or a standard Numba function if this Numba does not support `Kernel`."""
    options = {**_DEFAULT_OPTIONS, **options}
    with guard():
        return Kernel(function, options)
    return standard_dispatcher(function, options)


class Kernel(CachingDispatcher):
    """A compiled function with a disk cache, and optionally an uncompiled version.

    `uncompiled` is that version, and `uncompiled_cost` estimates the nanoseconds of a call to it
    from the arguments. `uncompiled_if_small` sets both. `uncompiled_budget` is the number of
    nanoseconds left for such calls, and is shared by all kernels.
    """

    uncompiled_budget: ClassVar[float] = UNCOMPILED_BUDGET_NANOSECONDS
    uncompiled: Callable[..., object] | None = None
    uncompiled_cost: Callable[..., float]

    def __init__(self, function: Callable[..., object], options: Mapping[str, object]) -> None:
        super().__init__(function, options, DiskCache(self, on_miss=compile_notice.start))
        self._has_python_entry = "no_cpython_wrapper" not in options

    def __call__(self, *arguments: object) -> object:
        if self.uncompiled is not None and Kernel.uncompiled_budget > 0:
            Kernel.uncompiled_budget -= NANOSECONDS_PER_CALL + self.uncompiled_cost(*arguments)
            if Kernel.uncompiled_budget > 0:
                with np.errstate(all="ignore"):  # Compiled code gives no warnings either.
                    return self.uncompiled(*arguments)
        if not self._has_python_entry:
            return self.py_func(*arguments)
        return _call_compiled(self, *arguments)

    def compile(self, *args: object, **kwargs: object) -> object:
        with compile_notice:
            return super().compile(*args, **kwargs)


class _CompileNotice:
    """A log line that explains the delay, once compiling has taken `NOTICE_SECONDS` in total.

    Code that may compile runs inside this context manager, which can be nested. A cache miss calls
    `start`, and the timer runs from then until the outermost context exits.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._seconds_left = NOTICE_SECONDS  # 0 once the timer has fired
        self._timer: threading.Timer | None = None
        self._started_at = 0.0

    def __enter__(self) -> None:
        self._depth += 1

    def start(self) -> None:
        """Start the timer, unless it is running or has already fired."""
        if self._timer is None and self._seconds_left > 0:
            self._timer = threading.Timer(self._seconds_left, self._log)
            self._started_at = time.monotonic()
            self._timer.daemon = True
            self._timer.start()

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0 and (timer := self._timer):
            timer.cancel()
            timer.join()
            self._timer = None
            if self._seconds_left > 0:
                elapsed = time.monotonic() - self._started_at
                self._seconds_left = max(self._seconds_left - elapsed, 1e-3)

    def _log(self) -> None:
        self._seconds_left = 0.0
        if is_cache_enabled():  # Otherwise the user has been warned that nothing is cached.
            log.info("Compiling for this machine. That is done once, and kept for later runs.")


compile_notice = _CompileNotice()
