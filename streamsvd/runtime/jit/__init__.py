"""Decorators that compile hot loops with Numba: on first use, cached on disk, and without the GIL.

A compiled function is called a *kernel*. Start with the decorators in this file, and then read
`kernel`, which defines what they return. `cache` stores machine code under keys from
`dependencies`, and `warming` fills the cache on several cores. `numba_internals` holds their uses
of Numba's private API, and the fallback for when that changes. `intrinsics` has LLVM operations.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from streamsvd.runtime.jit.intrinsics import prefetch
from streamsvd.runtime.jit.kernel import Kernel, always_compile, linear_cost, make_kernel

__all__ = [
    "always_compile",
    "callback",
    "compiled",
    "compiled_helper",
    "cubic_cost",
    "inlined",
    "non_allocating",
    "prefetch",
    "python_loop_cost",
    "uncompiled_if_small",
    "vectorised",
]

Function = TypeVar("Function", bound=Callable[..., object])


def _decorator_with(**options: object) -> Callable[[Function], Function]:
    """Return a decorator that turns a function into a kernel with these Numba options."""

    def decorate(function: Function) -> Function:
        return cast(Function, make_kernel(function, options))

    return decorate


# The default, for a kernel that needs none of the options below.
compiled = _decorator_with()

# For loops whose sums may be reordered into SIMD lanes, and use fused multiply-add. NaN and
# infinity keep their meaning.
vectorised = _decorator_with(fastmath={"reassoc", "contract"})

# For loops that allocate no arrays. Without reference counting, they compile and run faster.
non_allocating = _decorator_with(_nrt=False)

# For functions that allocate no arrays and are called from other kernels. No wrapper for Python is
# compiled, so a call from Python runs the function uncompiled.
compiled_helper = _decorator_with(_nrt=False, no_cpython_wrapper=True)

# For a function that is passed to another kernel as a function pointer.
callback = _decorator_with(no_cfunc_wrapper=False)

# For small functions that take arrays. Inlining avoids counting a reference to each at every call.
inlined = _decorator_with(inline="always")


def uncompiled_if_small(
    twin: Callable[..., object] | None = None, cost: Callable[..., float] = linear_cost
) -> Callable[[Function], Function]:
    """Return a decorator that runs a kernel uncompiled until the process has used up a budget.

    A small job then needs no compiling. `twin` is a NumPy function with the same arguments and
    result as the kernel. The default is the kernel's own Python code. `cost` takes a call's
    arguments, and estimates the nanoseconds that the uncompiled call charges to the budget. Put
    this decorator above the one that compiles.
    """

    def decorate(function: Function) -> Function:
        if isinstance(function, Kernel):  # The fallback of `make_kernel` is always compiled.
            function.uncompiled = twin or function.py_func
            function.uncompiled_cost = cost
        return function

    return decorate


def cubic_cost(matrix: np.ndarray, *_: object) -> float:
    """Estimate the nanoseconds that Python loops take to factorise an (n, d) matrix, in O(nd²)."""
    return 300.0 * matrix.size * matrix.shape[1]


def python_loop_cost(*arguments: object) -> float:
    """Estimate the nanoseconds of a Python loop over each element of the array arguments."""
    return 100 * linear_cost(*arguments)
