"""A digest of all that a kernel's compiled code depends on, and of nothing else.

Numba freezes into a kernel the constants that it reads and the functions that it calls, from
whichever file. Docstrings, comments and line numbers are left out, so editing them costs nothing.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType

import numpy as np

PACKAGE = __name__.partition(".")[0]


@cache
def dependency_key(kernel: Callable[..., object]) -> str:
    """Return a key that changes whenever the kernel would compile to other code."""
    description = "\n".join(_describe(kernel, set()))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def describe_type(numba_type: object) -> str:
    """Describe an argument's type. Numba's own name for a named tuple omits its fields."""
    kind = getattr(numba_type, "instance_class", None)
    return f"{numba_type} {_describe_class(kind) if isinstance(kind, type) else ''}"


def _describe(value: object, seen: set[int]) -> Iterator[str]:
    if hasattr(value, "py_func"):  # another kernel
        options = getattr(value, "targetoptions", {})
        yield from _describe(sorted(options.items()), seen)
    value = getattr(value, "py_func", getattr(value, "_defn", value))  # `_defn` is an intrinsic's.

    if isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value.__module__.partition(".")[0] == PACKAGE and id(value) not in seen:
            seen.add(id(value))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _describe([value.__defaults__, cells], seen)
            constants = (None if it == value.__doc__ else it for it in value.__code__.co_consts)
            code = value.__code__.replace(co_consts=tuple(constants))
            yield from _describe_code(code, value.__globals__, seen)
    elif isinstance(value, type):
        yield _describe_class(value)
    elif isinstance(value, ModuleType):  # The versions of other packages are in the machine's key.
        yield value.__name__
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list):
        yield f"{_describe_class(type(value))} of {len(value)}"
        for item in value:
            yield from _describe(item, seen)
    else:
        yield repr(value)


def _describe_code(code: CodeType, namespace: dict[str, object], seen: set[int]) -> Iterator[str]:
    """Any name may be a global, or a member of one of the package's modules that is named too."""
    yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames[: code.co_argcount]}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, namespace, seen)
        else:
            yield from _describe(constant, seen)

    modules = [vars(it) for it in map(namespace.get, code.co_names) if _is_own_module(it)]
    for scope in (namespace, *modules):
        yield from _describe([scope[name] for name in code.co_names if name in scope], seen)


def _describe_class(kind: type) -> str:
    fields = getattr(kind, "_fields", ()), getattr(kind, "_field_defaults", {})
    return f"{kind.__module__}.{kind.__qualname__} {fields}"


def _is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.partition(".")[0] == PACKAGE
