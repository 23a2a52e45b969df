"""A disk cache of compiled kernels, keyed on everything that each kernel reads or calls.

Numba's own cache notices edits only to the kernel's own file, and has an index that concurrent
processes overwrite. Here each entry is one file, which is written atomically and holds a CRC-32 and
the serialised code. Its name is `<module>.<kernel>-<key of machine and types>-<key of the code>`.
If the cache cannot be read or written, or does not work with the installed Numba (see
`numba_internals`), kernels are compiled again and give the same results.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

from streamsvd import __version__
from streamsvd.runtime.files.writing import atomic_write
from streamsvd.runtime.jit import numba_internals
from streamsvd.runtime.jit.dependencies import dependency_key, describe_type
from streamsvd.runtime.jit.numba_internals import guard, is_cache_enabled

PACKAGE_FOLDER = Path(__file__).parents[2]
_CHECKSUM_BYTES = 4  # the CRC-32 at the start of an entry


@cache
def source_key() -> str:
    """Return a hash of the package's source files, ignoring the style of line endings.

    The hash does not depend on Numba, so a cluster can compare installations without the cache.
    """
    names = [path.relative_to(PACKAGE_FOLDER).as_posix() for path in PACKAGE_FOLDER.rglob("*.py")]
    digest = hashlib.sha256()
    for name in sorted(names):
        source = (PACKAGE_FOLDER / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + source)
    return digest.hexdigest()[:16]


@cache
def machine_key() -> str:
    """Return a hash of the library versions, the compiler's settings and the CPU.

    If Numba cannot describe those, the cache is disabled and the key is empty.
    """
    versions = (sys.version, np.__version__, numba.__version__, llvmlite.__version__)
    with guard():
        settings = numba_internals.code_generation_settings()
        return hashlib.sha256(f"{versions} {settings}".encode()).hexdigest()[:16]
    return ""


def cache_folders() -> Iterator[Path]:
    """Yield the folders that may hold entries, in order of preference, while the cache is enabled.

    The first is in `NUMBA_CACHE_DIR`. If that is not set, the package's `__pycache__` and the
    user's cache folder take its place. The last is in a private temporary folder.
    """
    for parent in _parent_folders():
        if not is_cache_enabled():
            return
        yield parent / f"streamsvd-{__version__}"


def _parent_folders() -> Iterator[Path]:
    """Yield the parents of `cache_folders`, lazily, since the last one has to be created."""
    with guard():
        if configured := numba_internals.configured_cache_folder():
            yield configured
        else:
            yield PACKAGE_FOLDER / "__pycache__"
            yield numba_internals.user_cache_folder()
    with suppress(OSError, AttributeError):  # Windows has no user ids.
        private = Path(tempfile.gettempdir(), f"streamsvd-cache-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        status = private.lstat()
        # Entries are executable code, so no other user may have access to the folder.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def writable_folder() -> Path | None:
    """Return the folder for new entries, or None if none is writable or the cache is disabled."""
    return _first_writable_folder() if is_cache_enabled() else None


@cache
def _first_writable_folder() -> Path | None:
    """Create and return the first of `cache_folders` in which a file can be written."""
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder.is_relative_to(PACKAGE_FOLDER):
                # An upgrade with pip leaves the caches of other versions behind.
                for other in set(folder.parent.glob("streamsvd-*")) - {folder}:
                    shutil.rmtree(other, ignore_errors=True)
            return folder
    return None


class DiskCache:
    """The cache entries of one kernel, with one file for each signature.

    This is a `numba_internals.CodeStore`, whose methods are called inside `guard`. `on_miss` is
    called when there is no valid entry, which means that the kernel is about to be compiled.
    """

    def __init__(self, kernel: Callable[..., object], on_miss: Callable[[], None]) -> None:
        self._kernel = kernel
        self._on_miss = on_miss

    def load(self, types: tuple[object, ...]) -> bytes | None:
        """Return the code in the first entry for these types whose checksum is right, or None."""
        name = self._entry_name(types)
        for folder in cache_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                code = content[_CHECKSUM_BYTES:]
                if content[:_CHECKSUM_BYTES] == _checksum(code):
                    return code
        self._on_miss()
        return None

    def save(self, types: tuple[object, ...], code: bytes) -> None:
        """Write the entry for these types, if a folder is writable."""
        name = self._entry_name(types)
        if folder := writable_folder():
            with suppress(OSError), atomic_write(folder / name, durable=False) as file:
                file.write(_checksum(code) + code)
            remove_superseded(folder / name)

    def _entry_name(self, types: tuple[object, ...]) -> str:
        kernel = self._kernel
        descriptions = [describe_type(numba_type) for numba_type in types]
        target_key = hashlib.sha256(f"{machine_key()} {descriptions}".encode()).hexdigest()[:16]
        return f"{kernel.__module__}.{kernel.__name__}-{target_key}-{dependency_key(kernel)}"


def remove_superseded(entry: Path) -> None:
    """Delete the files that earlier versions of the code left in place of `entry`.

    Their names differ from the entry's only in the last key. A folder outside the package is left
    alone, since other installations may share it.
    """
    if entry.is_relative_to(PACKAGE_FOLDER):
        prefix = entry.name.rpartition("-")[0]
        for other in set(entry.parent.glob(f"{prefix}-*")) - {entry}:
            with suppress(OSError):
                other.unlink()


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(_CHECKSUM_BYTES)
