"""A hash of the bytecode, constants and functions that a kernel's machine code depends on.

Numba compiles into a kernel the global constants that it reads and the functions that it calls,
whichever file they are in. The hash follows those references recursively. It leaves out docstrings,
comments and line numbers, so editing them does not invalidate the cache.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType

import numpy as np

from streamsvd.runtime.jit.numba_internals import python_class_of, unwrap

PACKAGE_NAME = __name__.partition(".")[0]


@cache
def dependency_key(kernel: Callable[..., object]) -> str:
    """Return a key that changes whenever the kernel would compile to different code."""
    description = "\n".join(_describe(kernel, set()))
    return hashlib.sha256(description.encode()).hexdigest()[:16]


def describe_type(numba_type: object) -> str:
    """Return the name of a Numba type, and a named tuple's fields, which that name omits."""
    python_class = python_class_of(numba_type)
    details = "" if python_class is None else _describe_class(python_class)
    return f"{numba_type} {details}"


def _describe(value: object, visited: set[int]) -> Iterator[str]:
    """Yield lines that describe a value, and that are the same in every process.

    `visited` holds the ids of the functions whose code has been described already.
    """
    value, compiler_options = unwrap(value)
    if compiler_options is not None:
        yield from _describe(sorted(compiler_options.items()), visited)

    if isinstance(value, FunctionType):
        yield from _describe_function(value, visited)
    elif isinstance(value, type):
        yield _describe_class(value)
        if _is_in_package(value.__module__):  # Its methods may generate code.
            methods = [
                member for member in vars(value).values() if isinstance(member, FunctionType)
            ]
            yield from _describe(methods, visited)
    elif isinstance(value, ModuleType):  # The versions of other packages are in `machine_key`.
        yield value.__name__
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list):
        yield f"{_describe_class(type(value))} of {len(value)}"
        for item in value:
            yield from _describe(item, visited)
    else:
        yield repr(value)


def _describe_function(function: FunctionType, visited: set[int]) -> Iterator[str]:
    """Yield a function's name, and for one of this package its defaults, closure and code too."""
    yield f"{function.__module__}.{function.__qualname__}"
    if not _is_in_package(function.__module__) or id(function) in visited:
        return
    visited.add(id(function))
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe([function.__defaults__, closure], visited)
    without_docstring = tuple(
        None if constant == function.__doc__ else constant
        for constant in function.__code__.co_consts
    )
    code = function.__code__.replace(co_consts=without_docstring)
    yield from _describe_code(code, function.__globals__, visited)


def _describe_code(
    code: CodeType, namespace: dict[str, object], visited: set[int]
) -> Iterator[str]:
    """Yield the bytecode, its constants, and the value of every global that it may refer to.

    `co_names` mixes globals with attributes. So each name is looked up in `namespace`, and also in
    each module of this package that the code names.
    """
    yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames[: code.co_argcount]}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, namespace, visited)
        else:
            yield from _describe(constant, visited)

    scopes = [namespace]
    for name in code.co_names:
        value = namespace.get(name)
        if isinstance(value, ModuleType) and _is_in_package(value.__name__):
            scopes.append(vars(value))
    for scope in scopes:
        yield from _describe([scope[name] for name in code.co_names if name in scope], visited)


def _describe_class(cls: type) -> str:
    """Return a class's full name, with its fields and their defaults if it is a named tuple."""
    fields = getattr(cls, "_fields", ()), getattr(cls, "_field_defaults", {})
    return f"{cls.__module__}.{cls.__qualname__} {fields}"


def _is_in_package(module_name: str) -> bool:
    return module_name.partition(".")[0] == PACKAGE_NAME
