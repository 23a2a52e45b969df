"""A compiled function, which a process does without until its work has earned the compiling."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from streamsvd.runtime.jit.cache import DiskCache

log = logging.getLogger(__name__)

# The plain work that a process may do, by estimate and never by the clock, so that a program
# rounds the same way each time that it runs.
PLAIN_NANOSECONDS, NANOSECONDS_A_CALL, NANOSECONDS_A_VALUE = 3e8, 3e3, 3.0
NOTICE_SECONDS = 2.0

_call_compiled = CPUDispatcher.__call__


def size_of(*arguments: Any) -> float:
    return NANOSECONDS_A_VALUE * sum(each.size for each in arguments if hasattr(each, "size"))


def always_compile() -> None:
    """For work that is known to be large, or that is timed."""
    Kernel.allowance = 0.0


class Kernel(CPUDispatcher):
    allowance: ClassVar[float] = PLAIN_NANOSECONDS
    plain: Callable[..., Any] | None = None
    cost: Callable[..., float]

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        shared = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=shared | options)
        self._is_helper = "no_cpython_wrapper" in options
        self._cache = DiskCache(self, on_miss=notice.start)

    def __call__(self, *arguments: Any) -> Any:
        if self.plain is not None and Kernel.allowance > 0:
            Kernel.allowance -= NANOSECONDS_A_CALL + self.cost(*arguments)
            if Kernel.allowance > 0:
                with np.errstate(all="ignore"):
                    return self.plain(*arguments)
        if self._is_helper:
            return self.py_func(*arguments)
        return _call_compiled(self, *arguments)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a helper again for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with notice:
            return super().compile(sig)


class _Notice:
    """Says once that the compiler is at work, when it has been for `NOTICE_SECONDS` in all."""

    def __init__(self) -> None:
        self._depth, self._left = 0, NOTICE_SECONDS
        self._timer: threading.Timer | None = None
        self._began = 0.0

    def __enter__(self) -> None:
        self._depth += 1

    def start(self) -> None:
        if self._timer is None and self._left > 0:
            self._timer, self._began = threading.Timer(self._left, self._say), time.monotonic()
            self._timer.daemon = True
            self._timer.start()

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth and (timer := self._timer):
            timer.cancel()
            timer.join()
            self._timer = None
            if self._left > 0:
                self._left = max(self._left - (time.monotonic() - self._began), 1e-3)

    def _say(self) -> None:
        self._left = 0.0
        log.info("Compiling for this machine. That is done once, and kept for later runs.")


notice = _Notice()
