"""Read text as UTF-8, detecting its compression and Unicode encoding from the content."""

import codecs
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files.chunks import peek, read_chunks
from streamsvd.runtime.files.compression import decompressed
from streamsvd.runtime.files.locations import Location, Url

STDIN = Path("-")  # the path that stands for standard input

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def is_pipe(path: Location) -> bool:
    """Return whether a path can be read only once: standard input, a named pipe or a device."""
    if isinstance(path, Url):
        return False
    return path == STDIN or (path.exists() and not path.is_file() and not path.is_dir())


def open_pipe(pipe: Path) -> int:
    """Return a file descriptor for reading a pipe, opening it unless it is standard input."""
    return 0 if pipe == STDIN else os.open(pipe, os.O_RDONLY)


def detect_encoding(start: bytes) -> str | None:
    """Return the encoding that a text's first bytes show, or None if they show none.

    The evidence is a byte-order mark, or else zero bytes at mostly even or mostly odd offsets,
    which is how ASCII characters look in UTF-16.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:200]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > len(sample) / 8 and fewer <= more / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def as_utf8(chunks: Iterable[bytes], default_encoding: str = "utf-8") -> Iterator[bytes]:
    """Yield the chunks converted to UTF-8, without a byte-order mark.

    `default_encoding` applies if the content shows no encoding. Input that is taken to be UTF-8
    already is not validated.
    """
    start, chunks = peek(chunks, 4)
    encoding = detect_encoding(start) or codecs.lookup(default_encoding).name
    if encoding == "utf-8":
        yield next(chunks).removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise DamagedInput(f"the text is not valid {encoding} ({error.reason})") from error


def text_chunks(path: Path, size: int = 1 << 20) -> Iterator[bytes]:
    """Yield a text file as chunks of UTF-8, whatever its compression and Unicode encoding."""
    with path.open("rb") as file:
        try:
            yield from as_utf8(decompressed(read_chunks(file, size), str(path), path))
        except DamagedInput as error:
            raise InputError(
                f"{path}: {error}, near byte {file.tell():,}. Fetch or save the file again."
            ) from error


def read_text_start(path: Path) -> bytes:
    """Return at least the first 4 KiB of a file's text, or no bytes if it cannot be decoded."""
    with suppress(InputError):
        return peek(text_chunks(path, 1 << 16), 1 << 12)[0]
    return b""


def read_text(path: Path) -> str:
    """Return the whole of a small text file, with every kind of line ending as a newline."""
    content = b"".join(text_chunks(path)).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{content[error.start]:02X} is not UTF-8, and the file "
            "does not say which encoding it has. Save it as UTF-8."
        ) from error
