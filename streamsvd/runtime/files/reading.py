"""Text, in whatever compression and Unicode encoding its content shows."""

import codecs
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files.chunks import peek, read_chunks
from streamsvd.runtime.files.compression import decompressed

STDIN = Path("-")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once."""
    return path == STDIN or (path.exists() and not path.is_file() and not path.is_dir())


def descriptor_of(pipe: Path) -> int:
    return 0 if pipe == STDIN else os.open(pipe, os.O_RDONLY)


def marked_encoding(start: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > min(len(start), 200) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_utf8(chunks: Iterable[bytes], unmarked: str = "utf-8") -> Iterator[bytes]:
    """Recode to UTF-8 without a byte-order mark. Bytes that claim to be UTF-8 are not checked."""
    start, chunks = peek(chunks, 4)
    encoding = marked_encoding(start) or codecs.lookup(unmarked).name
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
    """The UTF-8 bytes of a text file, whatever its compression and Unicode encoding."""
    with path.open("rb") as file:
        try:
            yield from as_utf8(decompressed(read_chunks(file, size), str(path), path))
        except DamagedInput as damage:
            raise InputError(
                f"{path}: {damage}, near byte {file.tell():,}. Fetch or save the file again."
            ) from damage


def start_of(path: Path) -> bytes:
    """Of a file's text, or nothing if it cannot be read as that."""
    with suppress(InputError):
        return peek(text_chunks(path, 1 << 16), 1 << 12)[0]
    return b""


def read_text(path: Path) -> str:
    """A small text file, with every kind of line ending as a newline."""
    content = b"".join(text_chunks(path)).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{content[error.start]:02X} is not UTF-8, and the file "
            "does not say which encoding it has. Save it as UTF-8."
        ) from error
