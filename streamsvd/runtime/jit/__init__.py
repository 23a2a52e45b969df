"""How the hot loops are compiled: on first use, cached on disk, and free of Python's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from streamsvd.runtime.jit.intrinsics import prefetch
from streamsvd.runtime.jit.kernel import Kernel, always_compile, size_of

__all__ = [
    "always_compile",
    "callback",
    "compiled",
    "cubic_cost",
    "helper",
    "in_place",
    "inlined",
    "looped_cost",
    "or_plain",
    "prefetch",
    "vectorised",
]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        return cast(Function, Kernel(function, options))

    return decorate


compiled = _compiler()

# Sums may be reordered into SIMD lanes. NaN and infinity keep their meaning.
vectorised = _compiler(fastmath={"reassoc", "contract"})

# For loops that allocate nothing. They count no references, so they compile and run faster.
in_place = _compiler(_nrt=False)

# The same for what only compiled code calls. It needs no entry from Python.
helper = _compiler(_nrt=False, no_cpython_wrapper=True)

# For a function that compiled code is handed as a pointer.
callback = _compiler(no_cfunc_wrapper=False)

# For small helpers that take arrays: a real call would count references to each of them.
inlined = _compiler(inline="always")


def or_plain(
    twin: Callable[..., Any] | None = None, cost: Callable[..., float] = size_of
) -> Callable[[Function], Function]:
    """Spare a small input the compiler, by running a NumPy twin, or else the function uncompiled.

    `cost` takes the call's arguments, and estimates the nanoseconds of the plain call.
    """

    def decorate(function: Function) -> Function:
        kernel = cast(Kernel, function)
        kernel.plain, kernel.cost = twin or kernel.py_func, cost
        return function

    return decorate


def cubic_cost(matrix: Any, *_: Any) -> float:
    """Of a factorisation that runs uncompiled."""
    return 300.0 * matrix.size * matrix.shape[1]


def looped_cost(*arguments: Any) -> float:
    """Of a loop over each value that runs uncompiled."""
    return 100 * size_of(*arguments)
