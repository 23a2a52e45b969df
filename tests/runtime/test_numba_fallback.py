"""If Numba's private API changes, kernels compile with no cache, and one warning says so.

Each test imitates a future Numba by patching the installed one. The kernels are tiny, and all but
one of the tests run in this process, to keep them quick.
"""

import functools
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from streamsvd.runtime import cluster
from streamsvd.runtime.jit import (
    cache,
    compiled,
    compiled_helper,
    kernel,
    non_allocating,
    numba_internals,
    uncompiled_if_small,
    warming,
)
from streamsvd.runtime.jit.intrinsics import reversed_bits


def reverse(byte):
    return reversed_bits(byte)


# The cache's key follows references only from the package's own functions.
reverse.__module__ = "streamsvd"


def run_new_kernel():
    """Load or compile a kernel as a new process would, check its result, and return it."""
    new_kernel = non_allocating(reverse)
    assert new_kernel(np.uint8(0b1101_0000)) == 0b0000_1011
    return new_kernel


def isolate_cache(monkeypatch, folder):
    """Give the cache a new folder, and reset what this process remembers about it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder.parent))
    monkeypatch.setattr(numba_internals, "_cache_enabled", True)
    for name in ("machine_key", "_first_writable_folder"):
        monkeypatch.setattr(cache, name, functools.cache(getattr(cache, name).__wrapped__))


@pytest.fixture(scope="module")
def filled_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled") / "cache"
    with pytest.MonkeyPatch.context() as monkeypatch:
        isolate_cache(monkeypatch, folder)
        run_new_kernel()
    return folder


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path, filled_folder):
    isolate_cache(monkeypatch, tmp_path / "cache")
    return tmp_path / "cache"


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def fail(*_):
    raise RuntimeError("changed")


def missing_module(name):
    return lambda monkeypatch: monkeypatch.setitem(sys.modules, name, None)


def missing(owner, name):
    return lambda monkeypatch: monkeypatch.delattr(owner, name)


def replaced(owner, name, value):
    return lambda monkeypatch: monkeypatch.setattr(owner, name, value)


def missing_user_folder(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setitem(sys.modules, "numba.misc.appdirs", None)


def missing_intrinsic_definition(monkeypatch):
    """Hide `_defn` from all callers but Numba, which needs it to compile."""

    def get_attribute(self, name):
        caller = sys._getframe(1).f_globals["__name__"]
        if name == "_defn" and caller.startswith("numba."):
            return self.__wrapped__
        raise AttributeError(name)

    monkeypatch.delattr(reversed_bits, "_defn")
    monkeypatch.setattr(type(reversed_bits), "__getattr__", get_attribute, raising=False)


def rebuild_fails_after_loading_the_code(monkeypatch):
    rebuild = CompileResult._rebuild
    monkeypatch.setattr(CompileResult, "_rebuild", lambda *args: fail(rebuild(*args)))


def dispatcher_uses_cache(monkeypatch, load, save=lambda cache, *args: cache.save_overload(*args)):
    """Make the dispatcher call `load` and `save`, with its cache, in place of the usual methods."""
    real_compile = Dispatcher.compile

    def compile_differently(self, signature):
        real_cache = self._cache
        self._cache = SimpleNamespace(
            load_overload=lambda *args: load(real_cache, *args),
            save_overload=lambda *args: save(real_cache, *args),
        )
        try:
            return real_compile(self, signature)
        finally:
            self._cache = real_cache

    monkeypatch.setattr(Dispatcher, "compile", compile_differently)


def new_argument_to_load(monkeypatch):
    monkeypatch.setattr(NullCache, "load_overload", lambda self, sig, context, flags: None)
    dispatcher_uses_cache(monkeypatch, lambda cache, *args: cache.load_overload(*args, flags=0))


def new_order_of_arguments_to_save(monkeypatch):
    dispatcher_uses_cache(
        monkeypatch,
        lambda cache, *args: cache.load_overload(*args),
        lambda cache, signature, result: cache.save_overload(result, signature),
    )


def new_cache_method(monkeypatch):
    def load(cache, *args):
        assert cache.prepare() == "ready"
        return cache.load_overload(*args)

    monkeypatch.setattr(NullCache, "prepare", lambda self: "ready", raising=False)
    dispatcher_uses_cache(monkeypatch, load)


def new_special_method(monkeypatch):
    """Python looks up a special method on the class, so `__getattr__` cannot forward it."""

    def load(cache, signature, context):
        return cache.load_overload(signature, context) if signature in cache else None

    monkeypatch.setattr(NullCache, "__contains__", lambda self, signature: False, raising=False)
    dispatcher_uses_cache(monkeypatch, load)


def new_result_of_load(monkeypatch):
    monkeypatch.setattr(NullCache, "load_overload", lambda *_: SimpleNamespace(hit=None))
    dispatcher_uses_cache(monkeypatch, lambda cache, *args: cache.load_overload(*args).hit)


def cache_is_never_consulted(monkeypatch):
    dispatcher_uses_cache(monkeypatch, lambda *_: None, lambda *_: None)


def renamed_cache_attribute(monkeypatch):
    real_init = Dispatcher.__init__
    real_compile = Dispatcher.compile

    def init(self, *args, **kwargs):
        real_init(self, *args, **kwargs)
        self._renamed = vars(self).pop("_cache")

    def compile_with_renamed(self, signature):
        self._cache = self._renamed
        return real_compile(self, signature)

    monkeypatch.setattr(Dispatcher, "__init__", init)
    monkeypatch.setattr(Dispatcher, "compile", compile_with_renamed)


def new_constructor(monkeypatch):
    """Numba's own `jit` passes the argument that has become required, and `Kernel` does not."""
    real_init = Dispatcher.__init__

    def init(self, py_func, locals, **kwargs):
        real_init(self, py_func, locals, **kwargs)

    monkeypatch.setattr(Dispatcher, "__init__", init)


def missing_compiler_option(monkeypatch):
    monkeypatch.setattr(numba_internals, "PRIVATE_OPTIONS", {"_nrt", "no_cfunc_wrapper", "_gone"})
    monkeypatch.setitem(kernel._DEFAULT_OPTIONS, "_gone", True)


# Changes that are met when the cache is empty.
BREAKS_A_MISS = {
    "no sigutils": missing_module("numba.core.sigutils"),
    "no serialize": missing_module("numba.core.serialize"),
    "no appdirs": missing_user_folder,
    "no cpu_target": missing_module("numba.core.registry"),
    "no magic_tuple": replaced(type(cpu_target.target_context.codegen()), "magic_tuple", None),
    "no CACHE_DIR": missing(numba.config, "CACHE_DIR"),
    "no _defn": missing_intrinsic_definition,
    "no _reduce": missing(CompileResult, "_reduce"),
    "_reduce raises": replaced(CompileResult, "_reduce", fail),
    "no _cache": renamed_cache_attribute,
    "new order of arguments to save": new_order_of_arguments_to_save,
    "cache never consulted": cache_is_never_consulted,
    "new constructor": new_constructor,
    "no such compiler option": missing_compiler_option,
}
# Changes that are met when the cache has the kernel.
BREAKS_A_HIT = {
    "no _rebuild": missing(CompileResult, "_rebuild"),
    "new signature of _rebuild": replaced(CompileResult, "_rebuild", lambda context: None),
    "_rebuild raises": rebuild_fails_after_loading_the_code,
    "new argument to load": new_argument_to_load,
    "new result of load": new_result_of_load,
    "new method": new_cache_method,
    "new special method": new_special_method,
}


def test_the_installed_numba_supports_the_cache(folder, filled_folder, caplog):
    shutil.copytree(filled_folder, folder)
    assert len(run_new_kernel().stats.cache_hits) == 1
    assert numba_internals.is_cache_enabled()
    assert not warnings_in(caplog)


@pytest.mark.parametrize("change", BREAKS_A_MISS | BREAKS_A_HIT)
def test_a_kernel_compiles_without_the_cache(change, monkeypatch, folder, filled_folder, caplog):
    if change in BREAKS_A_HIT:
        shutil.copytree(filled_folder, folder)
    files_before = set(folder.glob("*/*"))
    (BREAKS_A_MISS | BREAKS_A_HIT)[change](monkeypatch)

    assert not run_new_kernel().stats.cache_hits
    (warning,) = warnings_in(caplog)
    assert f"cannot be cached with Numba {numba.__version__}" in warning
    assert set(folder.glob("*/*")) == files_before
    assert cache.writable_folder() is None
    assert not list(cache.cache_folders())


def test_unknown_calls_outside_compilation_get_numbas_own_reply(monkeypatch, caplog):
    monkeypatch.setattr(NullCache, "prepare", lambda self: "ready", raising=False)
    monkeypatch.setattr(NullCache, "load_overload", lambda self, key: "miss")
    kernel_cache = non_allocating(reverse)._cache
    assert kernel_cache.prepare() == "ready"
    assert kernel_cache.load_overload("key") == "miss"
    assert len(warnings_in(caplog)) == 1


@intrinsic
def broken_intrinsic(_context):
    raise ZeroDivisionError("a bug in the intrinsic")


@pytest.mark.parametrize("is_cache_broken", [False, True])
@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda: (1).no_such_attribute, numba.TypingError),
        (lambda: broken_intrinsic(), ZeroDivisionError),
    ],
)
def test_an_error_in_a_kernel_is_raised(function, error, is_cache_broken, monkeypatch, caplog):
    if is_cache_broken:
        new_cache_method(monkeypatch)
    with pytest.raises(error):
        compiled(function)()
    assert numba_internals.is_cache_enabled() != is_cache_broken
    assert len(warnings_in(caplog)) == (1 if is_cache_broken else 0)


def test_every_decorator_works_without_the_kernel_class(monkeypatch, caplog):
    new_constructor(monkeypatch)
    double = compiled_helper(lambda x: 2 * x)
    add_one = uncompiled_if_small()(non_allocating(lambda x: double(x) + 1))
    assert (add_one(3), double(4)) == (7, 8)
    assert len(warnings_in(caplog)) == 1


@pytest.mark.parametrize("change", ["no magic_tuple", "no CACHE_DIR", "_reduce raises"])
def test_warming_runs_every_job_and_marks_none(change, monkeypatch, folder, caplog):
    def first_job():
        ran.add("first")
        run_new_kernel()

    ran = set()
    monkeypatch.setattr(warming, "core_count", lambda: 2)
    # Waiting for a subprocess would be pointless, since its work could not be loaded.
    monkeypatch.setattr(warming, "_start_subprocess", lambda *_: SimpleNamespace(wait=fail))
    BREAKS_A_MISS[change](monkeypatch)

    warming.precompile([first_job, lambda: ran.add("second")])
    assert ran == {"first", "second"}
    assert not list(folder.glob("*/*"))
    assert len(warnings_in(caplog)) == 1


def test_no_notice_promises_that_the_code_is_kept(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "streamsvd")
    kernel._CompileNotice()._log()
    monkeypatch.setattr(numba_internals, "_cache_enabled", False)
    kernel._CompileNotice()._log()
    assert caplog.text.count("kept for later runs") == 1


MISSING_AT_IMPORT = """
import sys
import numba, numba.extending, numba.misc.appdirs
import numpy as np

# Numba keeps its own references to these, so only streamsvd's imports fail.
names = ["caching", "compiler", "registry", "serialize", "sigutils"]
hidden = {name: sys.modules[name] for name in [f"numba.core.{name}" for name in names]}
sys.modules.update(dict.fromkeys([*hidden, "numba.misc.appdirs"]))

from streamsvd.runtime import cluster, hashing
from streamsvd.runtime.jit.warming import precompile
print(cluster._release_probe()())

sys.modules.update(hidden)  # Numba imports some of them again when it compiles.
precompile([lambda: print(hashing.random_bits(np.uint64(0), 1))])
"""


def test_the_package_imports_and_checks_a_cluster_without_the_private_modules(folder):
    process = subprocess.run(
        [sys.executable, "-c", MISSING_AT_IMPORT],
        env={**os.environ, "NUMBA_CACHE_DIR": str(folder)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert process.returncode == 0, process.stderr
    release, bits, *_ = process.stdout.splitlines()
    assert release == cluster._release()
    assert int(bits) == 0xE220A8397B1DCDAF  # the first output of SplitMix64 from the seed 0
    assert process.stderr.count("cannot be cached") == 1
    assert not folder.exists()
