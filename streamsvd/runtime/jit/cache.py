"""Compiled code on disk, under a key that changes with whatever a kernel reads or calls.

Numba's own cache looks at one file only, and keeps an index that processes overwrite for each
other. Here an entry is one file, named for all that it depends on, and it appears whole. A cache
that cannot be read or written only costs time.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

from streamsvd import __version__
from streamsvd.runtime.files.writing import atomic
from streamsvd.runtime.jit.dependencies import dependency_key, describe_type

CONFIG: Any = numba.config
PACKAGE = Path(__file__).parents[2]


@cache
def source_key() -> str:
    """Equal for two installations only if their code is the same."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py")):
        digest.update(name.encode() + (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def machine_key() -> str:
    """Of all else that compiled code depends on: the libraries, the settings and the processor."""
    versions = (sys.version, np.__version__, numba.__version__, llvmlite.__version__)
    settings = (
        CONFIG.BOUNDSCHECK,
        int(CONFIG.OPT),
        cpu_target.target_context.codegen().magic_tuple(),
    )
    return hashlib.sha256(f"{versions} {settings}".encode()).hexdigest()[:16]


def folders() -> Iterator[Path]:
    """Where entries may be, in order. They are written to the first place that takes them."""
    name = f"streamsvd-{__version__}"
    if chosen := CONFIG.CACHE_DIR:
        yield Path(chosen, name)
    else:
        yield PACKAGE / "__pycache__" / name
        yield Path(user_cache_dir("streamsvd", False), name)
    with suppress(OSError, AttributeError):  # Windows has no user ids.
        private = Path(tempfile.gettempdir(), f"streamsvd-cache-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # Entries are code.
            yield private / name


@cache
def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder.is_relative_to(PACKAGE):  # pip leaves the cache of other versions behind.
                for other in set(folder.parent.glob("streamsvd-*")) - {folder}:
                    shutil.rmtree(other, ignore_errors=True)
            return folder
    return None


class DiskCache(caching.NullCache):
    def __init__(self, kernel: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._kernel = kernel
        self._on_miss = on_miss

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig)
        for folder in folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:4] == _checksum(content[4:]):
                    reduced = pickle.loads(content[4:])
                    return compiler.CompileResult._rebuild(target_context, *reduced)
        self._on_miss()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if (folder := writable_folder()) and not cres.library.has_dynamic_globals:
            content, name = serialize.dumps(cres._reduce()), self._file_name(sig)
            with suppress(OSError), atomic(folder / name, durable=False) as file:
                file.write(_checksum(content) + content)
            remove_superseded(folder / name)

    def _file_name(self, signature: Any) -> str:
        kernel = self._kernel
        arguments, result = sigutils.normalize_signature(signature)
        types = [describe_type(each) for each in (*arguments, result)]
        use = hashlib.sha256(f"{machine_key()} {types}".encode()).hexdigest()[:16]
        return f"{kernel.__module__}.{kernel.__name__}-{use}-{dependency_key(kernel)}"


def remove_superseded(entry: Path) -> None:
    """Delete the entries that differ from this one only in their last key, the code's.

    A folder outside the package is left alone, since other installations may share it.
    """
    if entry.is_relative_to(PACKAGE):
        for other in set(entry.parent.glob(f"{entry.name.rpartition('-')[0]}-*")) - {entry}:
            with suppress(OSError):
                other.unlink()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
