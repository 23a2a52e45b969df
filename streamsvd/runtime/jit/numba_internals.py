"""The private parts of Numba that `Kernel` and the disk cache use, and the fallback without them.

A new release of Numba may remove or change these parts. So they are kept in this module, they are
imported only where they are used, and every use runs inside `guard`. The first failure logs one
warning and disables the disk cache for the rest of the process. Kernels are then compiled as usual,
and an error in a kernel's own code is still raised.
"""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numba

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.compiler import CompileResult

log = logging.getLogger(__name__)

# Undocumented compiler options. They only save time, so a kernel is still correct without them.
PRIVATE_OPTIONS = frozenset({"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"})

# Members of Numba's cache interface that have no effect on what is loaded or saved here.
_IGNORED_CACHE_MEMBERS = frozenset({"cache_path", "enable", "disable", "flush"})

_cache_enabled = True
_disabling_lock = threading.Lock()


def is_cache_enabled() -> bool:
    """Return False once a private part of Numba has failed in this process."""
    return _cache_enabled


@contextmanager
def guard() -> Iterator[None]:
    """If the block raises, suppress the exception and disable the disk cache.

    The block must not compile a kernel, since that would hide the kernel's own errors.
    """
    try:
        yield
    except Exception as error:
        _disable_cache(repr(error))


def _disable_cache(reason: str) -> None:
    """Disable the disk cache, and log a warning unless it was disabled already."""
    global _cache_enabled
    with _disabling_lock:
        was_enabled = _cache_enabled
        _cache_enabled = False
    if was_enabled:
        log.warning(
            "Warning: compiled code cannot be cached with Numba %s (%s), so every run compiles it "
            "again. Upgrade streamsvd, or install an earlier Numba.",
            numba.__version__,
            reason,
        )


# The next five functions raise if Numba has changed, so call them inside `guard`.


def configured_cache_folder() -> Path | None:
    """Return the folder that `NUMBA_CACHE_DIR` or Numba's configuration file names, if any."""
    folder = vars(numba.config)["CACHE_DIR"]
    return Path(folder) if folder else None


def user_cache_folder() -> Path:
    """Return the platform's folder for this user's cache, such as `~/.cache/streamsvd`."""
    from numba.misc.appdirs import user_cache_dir

    return Path(user_cache_dir("streamsvd", False))


def code_generation_settings() -> tuple[object, ...]:
    """Return the bounds-check setting, the optimisation level and a description of the CPU."""
    from numba.core.registry import cpu_target

    config = vars(numba.config)
    processor = cpu_target.target_context.codegen().magic_tuple()
    return config["BOUNDSCHECK"], int(config["OPT"]), processor


def unwrap(value: object) -> tuple[object, Mapping[str, object] | None]:
    """Return the Python function behind a kernel or an intrinsic, and a kernel's compiler options.

    Other values are returned unchanged. The options are None for all but kernels.
    """
    from numba.core.extending import _Intrinsic

    # A missing attribute must raise. A default would leave code out of the cache key, and stale
    # machine code could then be loaded.
    if hasattr(value, "py_func"):
        return value.py_func, vars(value)["targetoptions"]
    if isinstance(value, _Intrinsic):
        return vars(value)["_defn"], None
    return value, None


def python_class_of(numba_type: object) -> type | None:
    """Return the Python class that a Numba type stands for, such as a named tuple's, or None."""
    if isinstance(numba_type, numba.types.BaseNamedTuple):
        python_class = vars(numba_type)["instance_class"]
    else:
        python_class = getattr(numba_type, "instance_class", None)
    return python_class if isinstance(python_class, type) else None


class CodeStore(Protocol):
    """Storage for the serialised machine code of one kernel.

    `types` holds the Numba types of the arguments, followed by the return type or None.
    """

    def load(self, types: tuple[object, ...]) -> bytes | None: ...

    def save(self, types: tuple[object, ...], code: bytes) -> None: ...


class _CacheAdapter:
    """A `CodeStore` with the interface that Numba's dispatcher expects of its cache.

    `null_cache` is the object that the installed Numba gives to a function with no cache. Every
    call that the store does not answer is passed to it, so that the dispatcher gets the reply that
    it expects even from a method or signature that is unknown here.
    """

    def __init__(self, store: CodeStore, null_cache: Any) -> None:
        self._store = store
        self.null_cache = null_cache
        self.was_consulted = False

    def load_overload(self, *args: Any, **kwargs: Any) -> object:
        self.was_consulted = True
        if is_cache_enabled():
            with guard():
                if (result := self._load(*args, **kwargs)) is not None:
                    return result
        return self.null_cache.load_overload(*args, **kwargs)

    def save_overload(self, *args: Any, **kwargs: Any) -> object:
        if is_cache_enabled():
            with guard():
                self._save(*args, **kwargs)
        return self.null_cache.save_overload(*args, **kwargs)

    def __getattr__(self, name: str) -> object:
        member = getattr(self.null_cache, name)
        if name not in _IGNORED_CACHE_MEMBERS and not name.startswith("__"):
            _disable_cache(f"its cache interface has the new member {name!r}")
        return member

    def _load(self, sig: object, target_context: "BaseContext") -> "CompileResult | None":
        from numba.core.compiler import CompileResult

        target_context.refresh()
        code = self._store.load(_signature_types(sig))
        if code is None:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(code))

    def _save(self, sig: object, cres: Any) -> None:
        from numba.core.serialize import dumps

        # Dynamic globals are addresses in this process, which another process could not use.
        if not cres.library.has_dynamic_globals:
            self._store.save(_signature_types(sig), dumps(cres._reduce()))


def _signature_types(signature: object) -> tuple[object, ...]:
    """Return a signature's argument types, followed by its return type or None."""
    from numba.core.sigutils import normalize_signature

    argument_types, return_type = normalize_signature(signature)
    return (*argument_types, return_type)


def _find_dispatcher_class() -> type:
    """Return the class of Numba's compiled functions, or `object` if it cannot be imported."""
    with guard():
        from numba.core.registry import CPUDispatcher

        return CPUDispatcher
    return object


_NumbaDispatcher: Any = _find_dispatcher_class()


class CachingDispatcher(_NumbaDispatcher):
    """A Numba dispatcher (a compiled function) that keeps its machine code in a `CodeStore`.

    The constructor raises if Numba's class or one of the `PRIVATE_OPTIONS` has changed. Call it
    inside `guard`, with `standard_dispatcher` as the alternative.
    """

    def __init__(
        self, function: Callable[..., object], options: Mapping[str, object], store: CodeStore
    ) -> None:
        # Numba would report an unknown option only when it compiles, like an error in the kernel.
        for name in PRIVATE_OPTIONS.intersection(options):
            if not hasattr(self.targetdescr.options, name):
                raise LookupError(f"there is no compiler option {name}")
        super().__init__(function, targetoptions=dict(options))
        self._cache_adapter: _CacheAdapter | None = None
        with guard():
            adapter = _CacheAdapter(store, vars(self)["_cache"])
            self._cache = self._cache_adapter = adapter

    def get_call_template(self, *args: object, **kwargs: object) -> object:
        """Resolve a call from another kernel, treating constant arguments as ordinary values.

        Numba would otherwise compile this function again for each constant that it is called with.
        """
        if args and isinstance(argument_types := args[0], tuple | list):
            with guard():
                args = (tuple(map(numba.types.unliteral, argument_types)), *args[1:])
        return super().get_call_template(*args, **kwargs)

    def compile(self, *args: object, **kwargs: object) -> object:
        """Load or compile one signature, and return its entry point.

        The dispatcher can also fail on the cache outside `guard`, for example if it expects another
        kind of result from it. So after an unexpected error, this compiles once more with no cache.
        An error that recurs is the kernel's own, and is raised.
        """
        adapter = self._cache_adapter
        try:
            entry_point = super().compile(*args, **kwargs)
        except Exception as error:
            if adapter is None or isinstance(error, numba.NumbaError):
                raise
            reason = repr(error)
        else:
            if adapter is not None and not adapter.was_consulted:
                _disable_cache("its dispatcher does not consult the cache")
            return entry_point

        self._cache_adapter = None
        self._cache = adapter.null_cache
        entry_point = super().compile(*args, **kwargs)
        _disable_cache(reason)
        return entry_point


def standard_dispatcher(
    function: Callable[..., object], options: Mapping[str, object]
) -> Callable[..., object]:
    """Wrap a function with Numba's public `jit`, with no cache and no `PRIVATE_OPTIONS`."""
    documented = {name: value for name, value in options.items() if name not in PRIVATE_OPTIONS}
    jit: Callable[..., Callable[..., object]] = numba.jit
    return jit(function, **documented)
