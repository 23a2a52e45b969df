"""Open the inputs of a build, and detect whether they are a Wikipedia dump or documents.

An input may be a file, a folder, a pipe or a URL. A file that is not recognised as documents is
opened as a dump, whose header check then explains what is wrong with it.
"""

import io
import itertools
import logging
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from streamsvd.runtime.errors import DamagedInput, InputError, SettingError
from streamsvd.runtime.files.chunks import ChunkFile, peek, read_chunks
from streamsvd.runtime.files.compression import decompressed, detect_compression
from streamsvd.runtime.files.locations import Location, Url
from streamsvd.runtime.files.parts import PARQUET_START, check_not_versioned_table, files_under
from streamsvd.runtime.files.pipe import pipe_chunks
from streamsvd.runtime.files.reading import STDIN, as_utf8, open_pipe, read_text_start
from streamsvd.text.csv_records import detect_delimiter
from streamsvd.text.documents import DocumentFile, detect_form, is_mostly_json
from streamsvd.text.records import RecordRules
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


def open_inputs(
    paths: Sequence[Location],
    text_field: str | None = None,
    unit: str | None = None,
    stop: Event | None = None,
    rules: RecordRules | None = None,
) -> list[DumpFile] | list[DocumentFile]:
    """Open the inputs. Return a dump's files by first page id, or documents in the order given.

    `text_field` and `unit` are the values of `--text-field` and `--document`. If `stop` is given, a
    pipe of documents is read as its lines arrive, until that event is set.
    """
    if STDIN in paths and len(paths) > 1:
        raise SettingError("Standard input (-) cannot be combined with other files.")
    opener = _Opener(text_field or "text", unit, rules or RecordRules(), stop)
    files: list[DumpFile | DocumentFile] = []
    for path in paths:
        if isinstance(path, Url):
            from streamsvd.text.remote_documents import open_remote_documents

            files += open_remote_documents(path, opener.text_field, unit, opener.rules)
        elif path != STDIN and not path.exists():
            raise InputError(f"{path} does not exist. Check the name, or download the dump first.")
        elif path != STDIN and path.is_dir():
            files += _open_folder(path, opener)
        else:
            files.append(opener.open(path, in_folder=False))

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


@dataclass(frozen=True)
class _Opener:
    """Opens one file or pipe with the arguments of `open_inputs`."""

    text_field: str
    unit: str | None
    rules: RecordRules
    stop: Event | None

    def open(self, path: Path, in_folder: bool) -> DumpFile | DocumentFile:
        if path == STDIN or not path.is_file():
            return self._open_pipe(path)
        if form := self._detect_form(path, read_text_start(path), in_folder):
            return DocumentFile(path, form, self.text_field, rules=self.rules)
        return DumpFile(path)

    def _detect_form(self, path: Path, start: bytes, in_folder: bool) -> str | None:
        return detect_form(path, start, self.text_field, self.unit, in_folder, self.rules.skip_bad)

    def _open_pipe(self, path: Path) -> DumpFile | DocumentFile:
        """Open standard input or a named pipe, and detect its format without losing any bytes."""
        name = "standard input" if path == STDIN else str(path)
        if self.stop is None:
            file = sys.stdin.buffer if path == STDIN else path.open("rb")
            raw_start, chunks = peek(read_chunks(file), PIPE_PEEK_BYTES)
        else:
            # One line of plain text could be a broken record of JSON, so more are needed.
            is_in_doubt = self.rules.skip_bad and not (self.unit or self.rules.pipe_form)
            raw_chunks = pipe_chunks(open_pipe(path), 1 << 20, self.stop)
            raw_start, chunks = _peek_live(raw_chunks, min_lines=3 if is_in_doubt else 1)

        start = b""
        with suppress(InputError):  # If the start cannot be decoded, `DumpFile` reports that.
            start, _ = peek(as_utf8(decompressed([raw_start], name)), 1 << 12)
        if PARQUET_START.match(start):
            raise InputError(
                f"{name} is Parquet, which cannot come from a pipe. Save it to a file."
            )
        if form := self._form_of_pipe(start):
            return DocumentFile(path, form, self.text_field, _decode_pipe(chunks, name), self.rules)
        return DumpFile(path, io.BufferedReader(ChunkFile(chunks)))

    def _form_of_pipe(self, start: bytes) -> str | None:
        if self.rules.pipe_form == "csv":
            # Records with no header pass as "lines" until `DocumentFile.continue_from` names them.
            header = start.partition(b"\n")[0].decode(errors="replace")
            has_header = self.rules.may_have_header and detect_delimiter(header, self.text_field)
            return "csv" if has_header else "lines"
        if self.rules.pipe_form in ("json", "extractor", "lines"):
            return self.rules.pipe_form
        return self._detect_form(STDIN, start, in_folder=False) if start else None


def _peek_live(chunks: Iterator[bytes], min_lines: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first bytes of a pipe that may be slow, and an iterator over all of its chunks.

    An empty chunk means that the pipe is idle. If `min_lines` of uncompressed text, or one
    line of JSON, have arrived by then, this returns without waiting for all of `PIPE_PEEK_BYTES`.
    """
    start = b""
    for chunk in chunks:
        start += chunk
        has_lines = start.count(b"\n") >= (1 if is_mostly_json(start) else min_lines)
        is_text = len(start) >= 4 and not detect_compression(start)
        if len(start) >= PIPE_PEEK_BYTES or (is_text and has_lines and not chunk):
            break
    return start, itertools.chain([start], chunks)


def _decode_pipe(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield a pipe's content, decompressed and converted to UTF-8."""
    try:
        yield from as_utf8(decompressed(chunks, name))
    except DamagedInput as damage:
        raise InputError(f"{name}: {damage}. Check the program that writes it.") from damage


def _open_folder(folder: Path, opener: _Opener) -> Sequence[DumpFile | DocumentFile]:
    """Open the dump files at the top of a folder, or else the documents at any depth in it."""
    require_all_parts(folder)
    check_not_versioned_table(folder)
    paths = files_under(folder)
    top_level = [path for path in paths if path.parent == folder]
    probed = [path for path in top_level if ".xml" in path.name or len(paths) < MAX_FILES_PROBED]

    files: list[DumpFile | DocumentFile]
    if not opener.unit and any(b"<mediawiki" in read_text_start(path) for path in probed):
        sidecars = [path for path in top_level if _is_dump_sidecar(path)]
        files = [DumpFile(path) for path in top_level if path not in sidecars]
    else:
        sidecars = [path for path in paths if _DOCUMENTS_SIDECAR.match(path.name)]
        files = [opener.open(path, in_folder=True) for path in paths if path not in sidecars]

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
