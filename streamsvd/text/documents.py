"""Read files of documents: JSON Lines, Parquet, CSV, WikiExtractor's output and plain text.

One process cuts the files into batches, which workers then parse and count. A file's format is
called its *form*, and is one of these:

    "json"       JSON Lines, with a record on each line
    "parquet"    Parquet, with a record in each row
    "csv"        CSV or TSV, with a header
    "extractor"  the <doc> elements that WikiExtractor writes
    "lines"      plain text, in which each line that is not blank is a document
    "file"       plain text, in which the whole file is one document
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NotRequired, TypedDict

from streamsvd.runtime.bad_records import BadRecord, RecordError
from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import bzip2
from streamsvd.runtime.files.compression import detect_compression
from streamsvd.runtime.files.parts import is_parquet
from streamsvd.runtime.files.pipe import defer_errors, raise_deferred
from streamsvd.runtime.files.reading import STDIN, as_utf8, text_chunks
from streamsvd.text.csv_records import CsvRecords, detect_delimiter, parse_header
from streamsvd.text.records import (
    Document,
    DocumentBatch,
    RecordRules,
    decode_lines,
    plain_document,
    record_to_document,
    require_text_field,
)

if TYPE_CHECKING:
    import pyarrow as pa

BATCH_BYTES = 1 << 22  # A batch ends at the last complete record once it has this many bytes.
DOCUMENT_OVERHEAD_BYTES = 100  # added for each document, so that empty ones also fill a batch
MAX_RECORD_BYTES = 1 << 28  # bounds the memory that a file with no record terminators can take
CHUNK_BYTES = 1 << 20  # read from a text file at a time
PARQUET_ROWS = 1024  # read from a Parquet file at a time
FORM_LINES = 100  # examined for the form of a file whose first lines may be bad
LARGE_BZIP2_BYTES = 1 << 22  # From this size, parallel decoding is worth its compile time.

# Matches the start of a record, a list of records, or a record under a comment or a Markdown fence.
_JSON_START = re.compile(rb'\s*(\[\s*|(#|//|```).*\s+)?\{\s*"')
# Matches the start of XML or HTML, or of the index of a multistream dump.
_MARKUP_OR_INDEX_START = re.compile(rb"\s*(<[!?a-zA-Z]|\d+:\d+:)")
_COMPRESSION_SUFFIXES = re.compile(r"(\.(gz|bz2|xz|zstd?|zip))+$", re.IGNORECASE)


class InputFileJson(TypedDict):
    """What a corpus records about an input file, to detect a change without reading the file."""

    name: str
    bytes: int | None  # None for a pipe
    modified_ns: int | None  # None for a pipe or a URL
    version: NotRequired[str]  # only for a URL: the ETag, or else the modification time
    form: NotRequired[str]  # only for a file of documents


class DocumentFile:
    """A file or a pipe of documents, whose form is known.

    `pipe` gives the content as chunks of UTF-8, for an input that can be read only once.
    """

    def __init__(
        self,
        path: Path,
        form: str,
        text_field: str,
        pipe: Iterator[bytes] | None = None,
        rules: RecordRules | None = None,
    ) -> None:
        self.path = path
        self.form = form
        self.rules = rules or RecordRules()
        self.name = "standard input" if path == STDIN else str(path)
        self.size = self._measure() if pipe is None else None
        self.keep: tuple[str, ...] = ()  # the fields to copy into `Document.kept_fields`
        self.column_names: Sequence[str] = ()  # of a CSV file, once its header has been read
        self.delimiter = ","
        self._text_field = text_field
        self._pipe = pipe
        self._has_header = True

    def _measure(self) -> int:
        """Return the file's size in bytes."""
        return self.path.stat().st_size

    def continue_from(self, form: str, names: Sequence[str], delimiter: str | None) -> None:
        """Treat what looks like plain lines as the continuation of an earlier JSON or CSV input.

        The arguments describe the earlier input. The rest of a CSV stream has no header, so the
        column names must come from there.
        """
        can_continue = form == "json" or (form == "csv" and len(names) > 0)
        if self.form == "lines" and can_continue:
            self.form = form
            self.column_names = names
            self.delimiter = delimiter or ","
            self._has_header = False

    def describe(self) -> InputFileJson:
        """Return the file's entry for the manifest of a corpus."""
        modified = None if self.size is None else self.path.stat().st_mtime_ns
        return {
            "name": self.path.name,
            "bytes": self.size,
            "modified_ns": modified,
            "form": self.form,
        }

    @cached_property
    def is_large_bzip2(self) -> bool:
        """Whether this is a bzip2 file that is large enough to decode in parallel, by blocks."""
        if self.size is None or self.size < LARGE_BZIP2_BYTES:
            return False
        with self.path.open("rb") as file:
            return detect_compression(file.read(16)) == "bzip2"

    def read(self, threads: int = 1) -> Iterator[DocumentBatch | Document | BadRecord]:
        """Yield unparsed batches in order, or records for the forms that workers cannot parse.

        An empty batch means that a pipe has no data for the moment. `threads` is the number of
        threads that decode a large bzip2 file.
        """
        chunks = self._read_chunks(threads) if self._pipe is None else self._pipe
        if self.form == "parquet":
            yield from self._read_parquet()
        elif self.form == "csv":
            yield from self._read_csv(chunks)
        elif self.form == "file":
            content = b"".join(chunks)
            _, error = decode_lines(content, self.name, 1)
            if error is None:
                yield plain_document(self.path.name, content, self.keep)
            else:
                yield BadRecord(error, self.name, 1, content)
        else:
            terminator = b"\n</doc>" if self.form == "extractor" else b"\n"
            for line, content in self._cut_at_terminators(chunks, terminator):
                unfinished = bool(content.strip()) and not content.endswith(terminator)
                yield DocumentBatch(
                    self.name,
                    self.form,
                    self._text_field,
                    line,
                    content,
                    keep=self.keep,
                    unfinished=unfinished,
                )

    def _read_chunks(self, threads: int) -> Iterator[bytes]:
        """Yield the file's content, decompressed and converted to UTF-8."""
        if not self.is_large_bzip2:
            yield from text_chunks(self.path, CHUNK_BYTES)
            return
        try:
            yield from as_utf8(bzip2.decompress_file(self.path, threads))
        except DamagedInput as damage:
            raise InputError(f"{self.name}: {damage}. Fetch or save the file again.") from damage

    def _cut_at_terminators(
        self, chunks: Iterable[bytes], terminator: bytes
    ) -> Iterator[tuple[int, bytes]]:
        """Yield (first line number, content) for runs of records that end with `terminator`.

        The content is empty when a pipe is idle. If reading fails, the complete records so far are
        yielded before the error is raised.
        """
        buffer = bytearray()
        line = 1
        errors: list[Exception] = []
        for chunk in defer_errors(chunks, errors):
            has_old_mac_newlines = b"\r" in chunk[:-1] and b"\n" not in chunk
            if has_old_mac_newlines:
                chunk = chunk.replace(b"\r", b"\n")
            buffer += chunk

            is_idle = not chunk and self._pipe is not None
            should_flush = is_idle or len(buffer) >= BATCH_BYTES
            if should_flush and (last := buffer.rfind(terminator)) >= 0:
                content = bytes(memoryview(buffer)[: last + len(terminator)])
                del buffer[: len(content)]
                yield line, content
                line += content.count(b"\n")
            elif len(buffer) > MAX_RECORD_BYTES:
                raise InputError(f"{self.name}, line {line}: a record is over 256 MiB. Split it.")
            if is_idle:
                yield line, b""

        end = 0
        if terminator in buffer:
            end = buffer.rfind(terminator) + len(terminator)
            yield line, bytes(buffer[:end])
        yield from raise_deferred(errors)
        # A last record with no terminator is yielded separately, because it may be half written.
        if end < len(buffer):
            yield line + buffer.count(b"\n", 0, end), bytes(buffer[end:])

    def _read_csv(self, chunks: Iterable[bytes]) -> Iterator[DocumentBatch | Document | BadRecord]:
        """Yield the records of a CSV file. An unfinished last record comes as a batch."""
        csv.field_size_limit(MAX_RECORD_BYTES)
        records = None if self._has_header else self._csv_records()
        line = 1  # on which `pending` starts
        pending = b""
        errors: list[Exception] = []
        for _, content in defer_errors(self._cut_at_terminators(chunks, b"\n"), errors):
            if content and records is None:
                header, _, content = content.partition(b"\n")
                self.column_names, self.delimiter = parse_header(
                    header, self._text_field, self.name
                )
                records = self._csv_records()
                line += 1
            pending += content
            if records is not None:
                end = records.end_of_whole_records(pending, is_idle=not content, is_last=False)
                yield from records.parse(pending[:end], line)
                line += pending.count(b"\n", 0, end)
                pending = pending[end:]
            if len(pending) > MAX_RECORD_BYTES:
                break
            if not content:
                yield DocumentBatch(self.name, "parsed", self._text_field)

        if records is not None:
            end = records.end_of_whole_records(pending, is_idle=False, is_last=True)
            yield from records.parse(pending[:end], line)
            if pending[end:] and not errors:
                rest = tuple(records.parse(pending[end:], line + pending.count(b"\n", 0, end)))
                yield DocumentBatch(
                    self.name, "parsed", self._text_field, parsed=rest, unfinished=True
                )
        yield from raise_deferred(errors)

    def _csv_records(self) -> CsvRecords:
        return CsvRecords(
            self.name, self.column_names, self.delimiter, self._text_field, self.keep, self.rules
        )

    def _read_parquet(self) -> Iterator[Document | BadRecord]:
        import pyarrow

        try:
            row = 0
            for batch in self._parquet_batches(PARQUET_ROWS):
                for record in batch.to_pylist():
                    location = f"{self.name}, row {row} (from 0)"
                    try:
                        yield record_to_document(record, self._text_field, location, self.keep)
                    except RecordError as error:
                        yield BadRecord.of(error, self.name, None, repr(record).encode())
                    row += 1
        except (pyarrow.ArrowException, OSError, OverflowError, UnicodeDecodeError) as error:
            raise InputError(
                f"{self.name} is a damaged Parquet file ({error}). Fetch or save it again."
            ) from error

    def _parquet_batches(self, max_rows: int) -> Iterator["pa.RecordBatch"]:
        """Yield the columns of a Parquet file that are needed, in batches of up to `max_rows`."""
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            columns = self._needed_columns(file.schema_arrow.names)
            yield from file.iter_batches(max_rows, columns=columns)

    def _needed_columns(self, names: Sequence[str]) -> list[str]:
        """Return those of a Parquet file's columns that are read. Raise if the text is missing."""
        require_text_field(names, self._text_field, self.name)
        needed = (self._text_field, "id", "title", *self.keep)
        return [name for name in names if name in needed]


def detect_form(
    path: Path,
    start: bytes,
    text_field: str,
    unit: str | None,
    in_folder: bool,
    may_start_badly: bool = False,
) -> str | None:
    """Detect a file's form from its name and first bytes. Return None if it is not documents.

    `unit` is the value of `--document`, "line" or "file", which overrides the detection. Without
    it, a plain text file is one document if it is `in_folder`, and one document a line if not.
    With `may_start_badly`, JSON Lines is recognised even if the first records are broken.
    """
    if unit:
        return {"line": "lines", "file": "file"}[unit]
    if path != STDIN and path.is_file() and is_parquet(path):
        return "parquet"
    if re.match(rb"\s*<doc ", start):
        return "extractor"

    suffix = Path(_COMPRESSION_SUFFIXES.sub("", path.name)).suffix.lower()
    is_json_list = re.match(rb"\s*\[", start) and re.search(rb"\},\s*\n", start)
    if may_start_badly and is_mostly_json(start) and not is_json_list:
        return "json"
    if _JSON_START.match(start) or suffix in (".jsonl", ".ndjson", ".json"):
        if re.match(rb"\s*\[", start):
            name = "standard input" if path == STDIN else str(path)
            raise InputError(
                f"{name} is one JSON list. Give one record a line: jq -c '.[]' FILE > FILE.jsonl"
            )
        return "json"

    header = start.partition(b"\n")[0].decode(errors="replace")
    has_other_columns = len(header) > len(text_field) + 1
    if suffix in (".csv", ".tsv") or (has_other_columns and detect_delimiter(header, text_field)):
        return "csv"

    has_text_name = suffix in (".txt", ".text", ".md") or path == STDIN or "." not in path.name
    is_binary = b"\0" in start
    if not has_text_name or is_binary or _MARKUP_OR_INDEX_START.match(start):
        return None
    if in_folder:
        return "file"
    return None if _looks_numeric(start) else "lines"


def is_mostly_json(start: bytes) -> bool:
    """Return whether at least half of a file's first lines start like JSON records."""
    lines = [line for line in start.split(b"\n", FORM_LINES)[:FORM_LINES] if line.strip()]
    record_count = sum(1 for line in lines if re.match(rb'\s*\{\s*"', line))
    return record_count > 0 and 2 * record_count >= len(lines)


def _looks_numeric(start: bytes) -> bool:
    """Return whether a file starts like a numeric table, an svmlight file or Matrix Market."""
    if re.match(rb"\s*%%?MatrixMarket", start):
        return True
    if not re.search(rb"\d", start):
        return False
    # Comments, svmlight's "qid" and exponents are the only letters that such a file has.
    remainder = re.sub(rb"#.*|qid|\d[eE]", b"", start)
    return not re.search(rb"[a-zA-Z\x80-\xff]", remainder)


def read_batches(
    files: Iterable[DocumentFile], threads: int = 1, live: bool = False
) -> Iterator[DocumentBatch]:
    """Yield the documents of all the files in order, in batches of about `BATCH_BYTES`.

    Small files are combined into one batch. `live` is for a consumer that processes documents as
    they arrive: a file's own batches are then never combined, and when a pipe is idle or an input
    is invalid, the buffered documents are yielded at once, followed by an empty batch.
    """
    buffered: list[Document | BadRecord] = []
    buffered_bytes = 0

    def flush() -> Iterator[DocumentBatch]:
        nonlocal buffered, buffered_bytes
        if buffered:
            yield DocumentBatch("", "parsed", "", parsed=tuple(buffered))
        buffered = []
        buffered_bytes = 0

    try:
        for file in files:
            for item in file.read(threads):
                records: Iterable[Document | BadRecord]
                if not isinstance(item, DocumentBatch):
                    records = [item]
                elif live or len(item.content) >= BATCH_BYTES // 2:
                    yield from flush()
                    yield item
                    continue
                else:
                    records = item.records()
                for record in records:
                    buffered.append(record)
                    buffered_bytes += len(record.text) + DOCUMENT_OVERHEAD_BYTES
                if buffered_bytes >= BATCH_BYTES:
                    yield from flush()
    except InputError:
        if live:
            yield from flush()
            yield DocumentBatch("", "parsed", "")
        raise
    yield from flush()
