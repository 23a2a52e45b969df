"""Undo compression, for dumps, documents and tables alike. It is told by content, never by name.

Python's own readers take a damaged later stream of a bzip2 or xz file for its end, so the streams
are followed here. `bzip2` reads parts of a bzip2 file apart.
"""

import bz2
import gzip
import io
import itertools
import logging
import lzma
import re
import shlex
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files.chunks import ChunkFile, peek, read_chunks

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 20
BLOCK_MARK, END_MARK = 0x314159265359, 0x177245385090  # in bzip2
LONGEST_TRAILER = 1 << 20

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "xz": rb"\xfd7zXZ\x00",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "zip": rb"PK\x03\x04",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "bzip2": rb"BZh[1-9](?![ -~\t\r\n]{8})|BZh[1-9]1AY&SY",
}
_UNPACKERS = {"7z": "7z x -so", "zip": "unzip -p", "lz4": "lz4 -dc"}


def compression_of(start: bytes) -> str | None:
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), None)


def decompressed(chunks: Iterable[bytes], name: str, path: Path | None = None) -> Iterator[bytes]:
    """Undo bzip2, gzip, xz, zstd, or a zip of one file if `path` is that zip. All else passes."""
    start, chunks = peek(chunks, 4)
    kind = compression_of(start)
    try:
        if kind is None:
            yield from chunks
        elif kind in ("bzip2", "xz"):
            yield from _streams(chunks, kind, name)
        elif kind == "gzip":
            with gzip.open(io.BufferedReader(ChunkFile(chunks))) as file:
                yield from read_chunks(file)
        elif kind == "zstd":
            yield from _zstd(chunks, name)
        elif kind == "zip" and path is not None and path.is_file():
            with zipfile.ZipFile(path) as archive, archive.open(only_member(archive, name)) as one:
                yield from decompressed(read_chunks(one), name)
        else:
            raise InputError(
                f"{name} is a {kind} archive, which streamsvd does not open. Pipe it in, with - "
                f"as the input: {_UNPACKERS[kind]} {shlex.quote(name)} | streamsvd ... -"
            )
    except EOFError as error:
        raise DamagedInput(f"the {kind} data is cut off") from error
    except (OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if kind is None:
            raise
        raise DamagedInput(f"the {kind} data is corrupt ({error})") from error


def only_member(archive: zipfile.ZipFile, name: str) -> str:
    """The one file of a zip archive, apart from what macOS adds."""
    members = [
        member
        for member in archive.namelist()
        if not member.endswith(("/", ".DS_Store")) and not member.startswith("__MACOSX/")
    ]
    if len(members) != 1:
        raise InputError(
            f"{name} is a zip archive of {len(members)} files ({', '.join(members[:5])}). "
            "Unpack it, and name the files to read."
        )
    return members[0]


@cache
def warn_of_trailing_bytes(name: str) -> None:
    log.warning("Warning: %s has other bytes after its bzip2 data. They are ignored.", name)


def _streams(chunks: Iterator[bytes], kind: str, name: str) -> Iterator[bytes]:
    """One stream after another, with any zero bytes between them."""
    held = b""
    while True:
        decoder: Any = bz2.BZ2Decompressor() if kind == "bzip2" else lzma.LZMADecompressor()
        while not decoder.eof:
            if decoder.needs_input and not held:
                if (following := next(chunks, None)) is None:
                    raise EOFError
                held = following
            yield decoder.decompress(held, CHUNK_BYTES)
            held = b""
        rest = itertools.chain([decoder.unused_data], chunks)
        held = next(filter(None, (chunk.lstrip(b"\0") for chunk in rest)), b"")
        while 0 < len(held) < 12 and (following := next(chunks, None)) is not None:
            held += following
        if not held:
            return
        if kind == "bzip2" and not b"BZh".startswith(held[:3]):
            if _holds_bzip2(peek(itertools.chain([held], chunks), LONGEST_TRAILER)[0]):
                raise OSError("a later stream has lost its start")
            warn_of_trailing_bytes(name)
            return


def _holds_bzip2(trailer: bytes) -> bool:
    """Whether these bytes may be the remains of a stream: they have a mark, or are very many."""
    bits = int.from_bytes(trailer[:LONGEST_TRAILER])
    aligned = ((bits << shift).to_bytes(len(trailer) + 1) for shift in range(8))
    marks = (BLOCK_MARK.to_bytes(6), END_MARK.to_bytes(6))
    return len(trailer) >= LONGEST_TRAILER or any(m in each for each in aligned for m in marks)


def _zstd(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    import pyarrow

    with pyarrow.CompressedInputStream(io.BufferedReader(ChunkFile(chunks)), "zstd") as file:
        try:
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")
        except OSError as error:
            if "Truncated" in str(error):
                raise EOFError from error
            if "too much memory" in str(error):
                raise InputError(
                    f"{name} was compressed with a long window, which streamsvd does not open. "
                    f"Unpack it first: zstd -d --long=31 {shlex.quote(name)}"
                ) from error
            raise
