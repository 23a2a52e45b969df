"""Streaming decompression of any input. The format is detected from the content, not the name.

A bzip2 or xz file may hold several concatenated streams. Python's own readers mistake a damaged
later stream for the end of the file, so this module steps through the streams itself. To decode
byte ranges of a bzip2 file in parallel, see the `bzip2` module.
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

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files.chunks import ChunkFile, peek, read_chunks

log = logging.getLogger(__name__)

DECOMPRESSED_CHUNK_BYTES = 1 << 20  # the maximum output of one call to a decompressor
BZIP2_BLOCK_MAGIC = 0x314159265359  # the 48 bits that begin a block
BZIP2_END_MAGIC = 0x177245385090  # the 48 bits that begin an end-of-stream record
MAX_TRAILING_BYTES = 1 << 20  # This much other data after a bzip2 stream counts as corruption.

# A regular expression for the first bytes of each format. A zstd file may begin with a skippable
# frame. A text file may begin with "BZh1", so text after that must be bzip2's block magic number.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "xz": rb"\xfd7zXZ\x00",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "zip": rb"PK\x03\x04",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "bzip2": rb"BZh[1-9](?![ -~\t\r\n]{8})|BZh[1-9]1AY&SY",
}
# The command to suggest for each format that is not decompressed here.
_UNPACK_COMMANDS = {"7z": "7z x -so", "zip": "unzip -p", "lz4": "lz4 -dc"}


def detect_compression(start: bytes) -> str | None:
    """Return the name of the compression format that a file's first bytes show, or None."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    return None


def decompressed(chunks: Iterable[bytes], name: str, path: Path | None = None) -> Iterator[bytes]:
    """Yield the chunks decompressed from bzip2, gzip, xz or zstd, or as they are if uncompressed.

    `name` identifies the input in messages. A zip archive of one file is read too, if `path` is
    that archive, since zip needs random access. Other known formats raise `InputError`, and
    truncated or corrupt data raises `DamagedInput`.
    """
    start, chunks = peek(chunks, 4)
    kind = detect_compression(start)
    try:
        if kind is None:
            yield from chunks
        elif kind in ("bzip2", "xz"):
            yield from _decompress_streams(chunks, kind, name)
        elif kind == "gzip":
            with gzip.open(io.BufferedReader(ChunkFile(chunks))) as file:
                yield from read_chunks(file)
        elif kind == "zstd":
            yield from _decompress_zstd(chunks, name)
        elif kind == "zip" and path is not None and path.is_file():
            with (
                zipfile.ZipFile(path) as archive,
                archive.open(only_member(archive, name)) as member,
            ):
                yield from decompressed(read_chunks(member), name)
        else:
            raise InputError(
                f"{name} is a {kind} archive, which streamsvd does not open. Pipe it in, with - "
                f"as the input: {_UNPACK_COMMANDS[kind]} {shlex.quote(name)} | streamsvd ... -"
            )
    except EOFError as error:
        raise DamagedInput(f"the {kind} data is cut off") from error
    except (OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if kind is None:
            raise
        raise DamagedInput(f"the {kind} data is corrupt ({error})") from error


def only_member(archive: zipfile.ZipFile, name: str) -> str:
    """Return the name of a zip archive's only file, ignoring macOS's metadata, or else raise."""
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
    """Log a warning, once for each file, that data after its last bzip2 stream is ignored."""
    log.warning("Warning: %s has other bytes after its bzip2 data. They are ignored.", name)


def _decompress_streams(chunks: Iterator[bytes], kind: str, name: str) -> Iterator[bytes]:
    """Yield the content of concatenated bzip2 or xz streams, skipping zero padding between them."""
    pending = b""
    while True:
        decoder = bz2.BZ2Decompressor() if kind == "bzip2" else lzma.LZMADecompressor()
        while not decoder.eof:
            if decoder.needs_input and not pending:
                if (chunk := next(chunks, None)) is None:
                    raise EOFError
                pending = chunk
            yield decoder.decompress(pending, DECOMPRESSED_CHUNK_BYTES)
            pending = b""

        # Skip the padding, and read enough to tell whether another stream follows.
        for chunk in itertools.chain([decoder.unused_data], chunks):
            if pending := chunk.lstrip(b"\0"):
                break
        while 0 < len(pending) < 12 and (chunk := next(chunks, None)) is not None:
            pending += chunk
        if not pending:
            return
        if kind == "bzip2" and not b"BZh".startswith(pending[:3]):
            trailing, _ = peek(itertools.chain([pending], chunks), MAX_TRAILING_BYTES)
            if _may_be_damaged_stream(trailing):
                raise OSError("a later stream has no header")
            warn_of_trailing_bytes(name)
            return


def _may_be_damaged_stream(trailing: bytes) -> bool:
    """Return whether trailing data is very long, or has a bzip2 magic number at any bit offset."""
    if len(trailing) >= MAX_TRAILING_BYTES:
        return True
    bits = int.from_bytes(trailing)
    for shift in range(8):
        shifted = (bits << shift).to_bytes(len(trailing) + 1)
        if BZIP2_BLOCK_MAGIC.to_bytes(6) in shifted or BZIP2_END_MAGIC.to_bytes(6) in shifted:
            return True
    return False


def _decompress_zstd(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield the content of zstd data, using PyArrow. Truncated data raises `EOFError`."""
    import pyarrow

    with pyarrow.CompressedInputStream(io.BufferedReader(ChunkFile(chunks)), "zstd") as file:
        try:
            yield from iter(lambda: file.read(DECOMPRESSED_CHUNK_BYTES), b"")
        except OSError as error:
            if "Truncated" in str(error):
                raise EOFError from error
            if "too much memory" in str(error):
                raise InputError(
                    f"{name} was compressed with a long window, which streamsvd does not open. "
                    f"Unpack it first: zstd -d --long=31 {shlex.quote(name)}"
                ) from error
            raise
