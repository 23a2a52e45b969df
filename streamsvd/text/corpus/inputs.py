"""Open the inputs of a build, and detect whether they are a Wikipedia dump or documents.

An input may be a file, a folder or a pipe. A file that is not recognised as documents is opened as
a dump, whose header check then explains what is wrong with it.
"""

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
from streamsvd.runtime.files.compression import decompressed, detect_compression
from streamsvd.runtime.files.parts import check_not_versioned_table, files_under
from streamsvd.runtime.files.pipe import pipe_chunks
from streamsvd.runtime.files.reading import STDIN, as_utf8, open_pipe, read_text_start
from streamsvd.text.documents import DocumentFile, detect_form
from streamsvd.text.wiki.checksums import require_all_parts
from streamsvd.text.wiki.dump import DumpFile
from streamsvd.text.wiki.header import is_multistream_index

log = logging.getLogger(__name__)

PIPE_PEEK_BYTES = 1 << 20  # read from a pipe to detect its format
# In a folder with at least this many files, only those with ".xml" in the name are probed as dumps.
MAX_FILES_PROBED = 1000

# The names of sidecar files, such as checksums and READMEs, which are skipped in a folder.
_DUMP_SIDECAR = re.compile(r"sums|-rss\.xml$|\.(json|html|md|md5|sha1|sha256|log|txt)$", re.I)
_DOCUMENTS_SIDECAR = re.compile(r"^(readme|licen[cs]e|dataset_info|state\.json|sha\d+sums)", re.I)
# Parquet's magic number, followed by a byte that text would not have.
_PARQUET_START = re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")


def open_inputs(
    paths: Sequence[Path],
    text_field: str | None = None,
    unit: str | None = None,
    stop: Event | None = None,
) -> list[DumpFile] | list[DocumentFile]:
    """Open the inputs. Return a dump's files by first page id, or documents in the order given.

    `text_field` and `unit` are the values of `--text-field` and `--document`. If `stop` is given, a
    pipe of documents is read as its lines arrive, until that event is set.
    """
    if STDIN in paths and len(paths) > 1:
        raise SettingError("Standard input (-) cannot be combined with other files.")
    text_field = text_field or "text"
    files: list[DumpFile | DocumentFile] = []
    for path in paths:
        if path != STDIN and not path.exists():
            raise InputError(f"{path} does not exist. Check the name, or download the dump first.")
        if path != STDIN and path.is_dir():
            files += _open_folder(path, text_field, unit)
        else:
            files.append(_open_file(path, text_field, unit, in_folder=False, stop=stop))

    dumps, documents = split_by_kind(files)
    if not dumps:
        return documents
    return sorted(dumps, key=lambda file: (file.header.first_page_id, file.name))


def split_by_kind(
    files: Sequence[DumpFile | DocumentFile],
) -> tuple[list[DumpFile], list[DocumentFile]]:
    """Return the parts of a dump, and the files of documents. Raise if there are both."""
    dumps = [file for file in files if isinstance(file, DumpFile)]
    documents = [file for file in files if isinstance(file, DocumentFile)]
    if dumps and documents:
        raise InputError(
            f"{documents[0].name} is not part of the dump {dumps[0].name}. Build them separately."
        )
    return dumps, documents


def _open_file(
    path: Path, text_field: str, unit: str | None, in_folder: bool, stop: Event | None = None
) -> DumpFile | DocumentFile:
    if path == STDIN or not path.is_file():
        return _open_pipe(path, text_field, unit, stop)
    form = detect_form(path, read_text_start(path), text_field, unit, in_folder)
    return DocumentFile(path, form, text_field) if form else DumpFile(path)


def _open_pipe(
    path: Path, text_field: str, unit: str | None, stop: Event | None
) -> DumpFile | DocumentFile:
    """Open standard input or a named pipe, and detect its format without losing any bytes."""
    name = "standard input" if path == STDIN else str(path)
    if stop is None:
        file = sys.stdin.buffer if path == STDIN else path.open("rb")
        raw_start, chunks = peek(read_chunks(file), PIPE_PEEK_BYTES)
    else:
        raw_start, chunks = _peek_live(pipe_chunks(open_pipe(path), 1 << 20, stop))

    start = b""
    with suppress(InputError):  # If the start cannot be decoded, `DumpFile` reports that.
        start, _ = peek(as_utf8(decompressed([raw_start], name)), 1 << 12)
    if _PARQUET_START.match(start):
        raise InputError(f"{name} is Parquet, which cannot come from a pipe. Save it to a file.")
    if start and (form := detect_form(STDIN, start, text_field, unit, False)):
        return DocumentFile(path, form, text_field, _decode_pipe(chunks, name))
    return DumpFile(path, io.BufferedReader(ChunkFile(chunks)))


def _peek_live(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return the first bytes of a pipe that may be slow, and an iterator over all of its chunks.

    An empty chunk means that the pipe is idle. If a line of uncompressed text has arrived by then,
    this returns without waiting for all of `PIPE_PEEK_BYTES`.
    """
    start = b""
    for chunk in chunks:
        start += chunk
        has_line = len(start) >= 4 and b"\n" in start and not detect_compression(start)
        if len(start) >= PIPE_PEEK_BYTES or (has_line and not chunk):
            break
    return start, itertools.chain([start], chunks)


def _decode_pipe(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield a pipe's content, decompressed and converted to UTF-8."""
    try:
        yield from as_utf8(decompressed(chunks, name))
    except DamagedInput as damage:
        raise InputError(f"{name}: {damage}. Check the program that writes it.") from damage


def _open_folder(
    folder: Path, text_field: str, unit: str | None
) -> Sequence[DumpFile | DocumentFile]:
    """Open the dump files at the top of a folder, or else the documents at any depth in it."""
    require_all_parts(folder)
    check_not_versioned_table(folder)
    paths = files_under(folder)
    top_level = [path for path in paths if path.parent == folder]
    probed = [path for path in top_level if ".xml" in path.name or len(paths) < MAX_FILES_PROBED]

    files: list[DumpFile | DocumentFile]
    if not unit and any(b"<mediawiki" in read_text_start(path) for path in probed):
        sidecars = [path for path in top_level if _is_dump_sidecar(path)]
        files = [DumpFile(path) for path in top_level if path not in sidecars]
    else:
        sidecars = [path for path in paths if _DOCUMENTS_SIDECAR.match(path.name)]
        files = [
            _open_file(path, text_field, unit, in_folder=True)
            for path in paths
            if path not in sidecars
        ]

    for path in sidecars:
        log.info("Skipping %s, which is not part of the text.", path)
    if not files:
        raise InputError(f"{folder} contains no dump or documents. Give the folder that has them.")
    return files


def _is_dump_sidecar(path: Path) -> bool:
    """Return whether a file in a dump's folder is an index or metadata, and so has no pages."""
    start = read_text_start(path)
    if is_multistream_index(start):
        return True
    return _DUMP_SIDECAR.search(path.name) is not None and b"<mediawiki" not in start
