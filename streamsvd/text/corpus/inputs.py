"""Open what a build is given: the parts of a dump, or files of documents."""

import io
import itertools
import logging
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event

from streamsvd.runtime.errors import DamagedInput, InputError, SettingError
from streamsvd.runtime.files.chunks import ChunkFile, peek, read_chunks
from streamsvd.runtime.files.compression import compression_of, decompressed
from streamsvd.runtime.files.parts import files_under, refuse_versioned
from streamsvd.runtime.files.pipe import pipe_chunks
from streamsvd.runtime.files.reading import STDIN, as_utf8, descriptor_of, start_of
from streamsvd.text.documents import DocumentFile, form_of
from streamsvd.text.wiki.checksums import refuse_missing_parts
from streamsvd.text.wiki.dump import DumpFile
from streamsvd.text.wiki.header import is_index

log = logging.getLogger(__name__)

_BESIDE_A_DUMP = re.compile(r"sums|-rss\.xml$|\.(json|html|md|md5|sha1|sha256|log|txt)$", re.I)
_BESIDE_RECORDS = re.compile(r"^(readme|licen[cs]e|dataset_info|state\.json|sha\d+sums)", re.I)


def open_inputs(
    paths: Sequence[Path],
    field: str | None = None,
    unit: str | None = None,
    stop: Event | None = None,
) -> list[DumpFile] | list[DocumentFile]:
    """A dump's parts in order of their first page, or documents in the order given.

    With `stop`, which ends it, a pipe of documents is read as its lines arrive.
    """
    if STDIN in paths and len(paths) > 1:
        raise SettingError("Standard input (-) cannot be combined with other files.")
    opened: list[DumpFile | DocumentFile] = []
    for path in paths:
        if path != STDIN and not path.exists():
            raise InputError(f"{path} does not exist. Check the name, or download the dump first.")
        if path != STDIN and path.is_dir():
            opened += _open_folder(path, field or "text", unit)
        else:
            opened.append(_open(path, field or "text", unit, False, stop))
    dumps = [file for file in opened if isinstance(file, DumpFile)]
    if not dumps:
        return [file for file in opened if isinstance(file, DocumentFile)]
    if len(dumps) < len(opened):
        other = next(file for file in opened if file not in dumps)
        raise InputError(f"{other.name} is not part of the dump {dumps[0].name}. Build each apart.")
    return sorted(dumps, key=lambda file: (file.header.first_page_id, file.name))


def _open(
    path: Path, field: str, unit: str | None, in_folder: bool, stop: Event | None = None
) -> DumpFile | DocumentFile:
    if path != STDIN and path.is_file():
        form = form_of(path, start_of(path), field, unit, in_folder)
        return DocumentFile(path, form, field) if form else DumpFile(path)
    name, start = "standard input" if path == STDIN else str(path), b""
    if stop is None:
        file = sys.stdin.buffer if path == STDIN else path.open("rb")
        raw, chunks = peek(read_chunks(file), 1 << 20)
    else:
        raw, chunks = _first_lines(pipe_chunks(descriptor_of(path), 1 << 20, stop))
    with suppress(InputError):
        start = peek(as_utf8(decompressed([raw], name)), 1 << 12)[0]
    if re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", start):
        raise InputError(f"{name} is Parquet, which cannot come from a pipe. Save it to a file.")
    if start and (form := form_of(STDIN, start, field, unit, False)):
        return DocumentFile(path, form, field, _piped_text(chunks, name))
    return DumpFile(path, io.BufferedReader(ChunkFile(chunks)))


def _first_lines(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """As `peek`, but a slow pipe is judged by what it has given, once that is a line."""
    start = b""
    for chunk in chunks:
        start += chunk
        has_line = len(start) >= 4 and b"\n" in start and not compression_of(start)
        if len(start) >= 1 << 20 or (has_line and not chunk):
            break
    return start, itertools.chain([start], chunks)


def _piped_text(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    try:
        yield from as_utf8(decompressed(chunks, name))
    except DamagedInput as damage:
        raise InputError(f"{name}: {damage}. Check the program that writes it.") from damage


def _open_folder(folder: Path, field: str, unit: str | None) -> Sequence[DumpFile | DocumentFile]:
    refuse_missing_parts(folder)
    refuse_versioned(folder)
    files = files_under(folder)
    top = [
        path
        for path in files
        if path.parent == folder and (".xml" in path.name or len(files) < 1000)
    ]
    if not unit and any(b"<mediawiki" in start_of(path) for path in top):
        files = [path for path in files if path.parent == folder]
        beside = [path for path in files if _is_beside_a_dump(path)]
        opened: list[DumpFile | DocumentFile] = [DumpFile(it) for it in files if it not in beside]
    else:
        beside = [path for path in files if _BESIDE_RECORDS.match(path.name)]
        opened = [_open(path, field, unit, in_folder=True) for path in files if path not in beside]
    for path in beside:
        log.info("Passing over %s, which is not part of the text.", path)
    if not opened:
        raise InputError(f"{folder} holds no dump or documents. Give the folder that has them.")
    return opened


def _is_beside_a_dump(path: Path) -> bool:
    start = start_of(path)
    return is_index(start) or bool(_BESIDE_A_DUMP.search(path.name) and b"<mediawiki" not in start)
