"""Documents as people have them: JSON Lines, Parquet, CSV, WikiExtractor's output and plain text.

One process cuts the files into batches, which workers then parse and count.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import bzip2
from streamsvd.runtime.files.compression import compression_of
from streamsvd.runtime.files.parts import is_parquet
from streamsvd.runtime.files.pipe import raising, until_fault
from streamsvd.runtime.files.reading import STDIN, as_utf8, text_chunks
from streamsvd.text.records import NO_ID, Batch, Document, decoded_lines, document_of

BATCH_BYTES, LONGEST_RECORD = 1 << 22, 1 << 28
CHUNK_BYTES, PARQUET_ROWS = 1 << 20, 1024  # read at a time
LARGE_BZIP2_BYTES = 1 << 22

# A quote opens a cell only at its start. Anywhere else it is just a character.
_WHOLE_RECORDS = re.compile(
    rb'(?:(?:(?<![^,;|\t\n])"(?:[^"]++|"")*+"|(?<=[^,;|\t\n])"|[^"\n]++)*+\n)*+'
)
# A record, a list of records, or a record under a comment or a Markdown fence.
_JSON_START = re.compile(rb'\s*(\[\s*|(#|//|```).*\s+)?\{\s*"')
_PACKING = re.compile(r"(\.(gz|bz2|xz|zstd?|zip))+$", re.IGNORECASE)


class DocumentFile:
    def __init__(
        self, path: Path, form: str, field: str, pipe: Iterator[bytes] | None = None
    ) -> None:
        self.path, self.form, self._field, self._pipe = path, form, field, pipe
        self.name = "standard input" if path == STDIN else str(path)
        self.size = None if pipe else path.stat().st_size
        self.keep: tuple[str, ...] = ()  # the fields that its documents are to carry
        self.names: Sequence[str] = ()  # of a CSV file's columns, once its header has been read
        self.delimiter = ","
        self._has_header = True

    def carry_on(self, form: str, names: Sequence[str], delimiter: str | None) -> None:
        """Read what looks like plain lines as more records of an earlier input of this form."""
        if self.form == "lines" and (form == "json" or (form == "csv" and names)):
            self.form, self.names, self.delimiter = form, names, delimiter or ","
            self._has_header = False

    def describe(self) -> dict[str, object]:
        """Enough to notice, without reading it, that a file has changed."""
        modified = None if self.size is None else self.path.stat().st_mtime_ns
        return {
            "name": self.path.name,
            "bytes": self.size,
            "modified_ns": modified,
            "form": self.form,
        }

    @cached_property
    def is_large_bzip2(self) -> bool:
        """Whether to decode its blocks on threads, which is worth compiling the decoder."""
        if (self.size or 0) < LARGE_BZIP2_BYTES:
            return False
        with self.path.open("rb") as file:
            return compression_of(file.read(16)) == "bzip2"

    def items(self, threads: int = 1) -> Iterator[Batch | Document]:
        """An empty batch says that a pipe has nothing for now."""
        chunks = self._pipe or self._text(threads)
        if self.form == "parquet":
            yield from self._parquet()
        elif self.form == "csv":
            yield from self._csv(chunks)
        elif self.form == "file":
            content = b"".join(chunks)
            if fault := decoded_lines(content, self.name, 1)[1]:
                raise fault
            yield Document(NO_ID, self.path.name, content, "", (None,) * len(self.keep))
        else:
            ending = b"\n</doc>" if self.form == "extractor" else b"\n"
            for line, content in self._whole(chunks, ending):
                is_cut = bool(content.strip()) and not content.endswith(ending)
                yield Batch(self.name, self.form, self._field, line, content, (), self.keep, is_cut)

    def _text(self, threads: int) -> Iterator[bytes]:
        if not self.is_large_bzip2:
            yield from text_chunks(self.path, CHUNK_BYTES)
            return
        try:
            yield from as_utf8(bzip2.unpacked(self.path, threads))
        except DamagedInput as damage:
            raise InputError(f"{self.name}: {damage}. Fetch or save the file again.") from damage

    def _whole(self, chunks: Iterable[bytes], ending: bytes) -> Iterator[tuple[int, bytes]]:
        """Runs of whole records, each with its first line's number."""
        held, line, faults = bytearray(), 1, list[Exception]()
        for chunk in until_fault(chunks, faults):
            old_mac = b"\r" in chunk[:-1] and b"\n" not in chunk
            held += chunk.replace(b"\r", b"\n") if old_mac else chunk
            is_idle = not chunk and self._pipe is not None
            if (is_idle or len(held) >= BATCH_BYTES) and (end := held.rfind(ending)) >= 0:
                content = bytes(memoryview(held)[: end + len(ending)])
                del held[: len(content)]
                yield line, content
                line += content.count(b"\n")
            elif len(held) > LONGEST_RECORD:
                raise InputError(f"{self.name}, line {line}: a record is over 256 MiB. Split it.")
            if is_idle:
                yield line, b""

        end = held.rfind(ending) + len(ending) if ending in held else 0
        if end:
            yield line, bytes(held[:end])
        yield from raising(faults)
        if held[end:]:  # A last record with no ending stands alone, as it may be half written.
            yield line + held.count(b"\n", 0, end), bytes(held[end:])

    def _csv(self, chunks: Iterable[bytes]) -> Iterator[Batch | Document]:
        csv.field_size_limit(LONGEST_RECORD)
        names = [] if self._has_header else list(self.names)
        for line, content, is_whole in self._whole_quotes(chunks):
            if not content:
                yield Batch(self.name, "parsed", self._field)
                continue
            text, fault = decoded_lines(content, self.name, line)
            if fault and not (text or names):
                raise fault
            lines = text.removesuffix("\n").split("\n") if text else []
            if not names:
                self.delimiter = _delimiter_of(lines[0], self._field) or ","
                header = next(csv.reader([lines.pop(0)], delimiter=self.delimiter), [])
                names, line = [name.strip() for name in header], line + 1
                document_of(dict.fromkeys(names), self._field, f"{self.name}, line 1")
                self.names = names

            documents, faults = self._csv_records(lines, line), list[Exception]()
            if is_whole:
                yield from until_fault(documents, faults)
                yield from raising([fault] if fault else faults)
            else:
                parsed = tuple(until_fault(documents, faults))
                last = Batch(self.name, "parsed", self._field, line, parsed=parsed, unfinished=True)
                yield replace(last, fault=fault or next(iter(faults), None))

    def _whole_quotes(self, chunks: Iterable[bytes]) -> Iterator[tuple[int, bytes, bool]]:
        """Yield runs of lines, each with whether it ends a record. Only the last may not."""
        first, held = 1, b""
        for line, content in self._whole(chunks, b"\n"):
            first, held = first if held else line, held + content
            end = _WHOLE_RECORDS.match(held).end()  # type: ignore[union-attr]
            if len(held) - end > LONGEST_RECORD:
                break
            if end or not content:
                yield first, held[:end], True
                first, held = first + held.count(b"\n", 0, end), held[end:]
        if held:
            yield first, held, False

    def _csv_records(self, lines: list[str], first: int) -> Iterator[Document]:
        names, delimiter = self.names, self.delimiter
        reader = csv.reader((each + "\n" for each in lines), delimiter=delimiter, strict=True)
        line = first
        try:
            for cells in reader:
                if any(cells) and len(cells) != len(names):
                    raise csv.Error(f"{len(cells)} cells under {len(names)} names")
                if any(cells) or (cells and len(names) == 1):
                    record = dict(zip(names, cells, strict=True))
                    yield document_of(record, self._field, self.name, self.keep)
                line = first + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.name}, line {line} is not a sound record ({error}). Put quotes around "
                "each text, and double the quotes inside it."
            ) from error

    def _parquet(self) -> Iterator[Document]:
        import pyarrow.parquet

        try:
            with pyarrow.parquet.ParquetFile(self.path, buffer_size=1 << 20) as file:
                names, row = file.schema_arrow.names, 0
                document_of(dict.fromkeys(names), self._field, self.name)
                wanted = [
                    name for name in names if name in (self._field, "id", "title", *self.keep)
                ]
                for batch in file.iter_batches(PARQUET_ROWS, columns=wanted):
                    for record in batch.to_pylist():
                        place = f"{self.name}, row {row} (from 0)"
                        yield document_of(record, self._field, place, self.keep)
                        row += 1
        except (pyarrow.ArrowException, OSError, OverflowError, UnicodeDecodeError) as error:
            raise InputError(
                f"{self.name} is a damaged Parquet file ({error}). Fetch or save it again."
            ) from error


def form_of(path: Path, start: bytes, field: str, unit: str | None, in_folder: bool) -> str | None:
    """How a file holds documents, or None if it does not seem to. `unit` is "line" or "file"."""
    suffix = Path(_PACKING.sub("", path.name)).suffix.lower()
    if unit:
        return {"line": "lines", "file": "file"}[unit]
    if path != STDIN and path.is_file() and is_parquet(path):
        return "parquet"
    if re.match(rb"\s*<doc ", start):
        return "extractor"
    if _JSON_START.match(start) or suffix in (".jsonl", ".ndjson", ".json"):
        if re.match(rb"\s*\[", start):
            raise InputError(
                f"{'standard input' if path == STDIN else path} is one JSON list. Give one record "
                "a line: jq -c '.[]' FILE > FILE.jsonl"
            )
        return "json"
    header = start.partition(b"\n")[0].decode(errors="replace")
    if suffix in (".csv", ".tsv") or (
        len(header) > len(field) + 1 and _delimiter_of(header, field)
    ):
        return "csv"
    named = suffix in (".txt", ".text", ".md") or path == STDIN or "." not in path.name
    numbers = re.match(rb"\s*%%?MatrixMarket", start) or (
        re.search(rb"\d", start)
        and not re.search(rb"[a-zA-Z\x80-\xff]", re.sub(rb"#.*|qid|\d[eE]", b"", start))
    )
    if (
        named
        and (in_folder or not numbers)
        and b"\0" not in start
        and not re.match(rb"\s*(<[!?a-zA-Z]|\d+:\d+:)", start)
    ):
        return "file" if in_folder else "lines"
    return None


def batches(files: Iterable[DocumentFile], threads: int = 1, live: bool = False) -> Iterator[Batch]:
    """Of all the files in turn. Small ones share a batch.

    If `live`, a pause in a pipe ends a batch, and an empty one follows. So does a fault.
    """
    held: list[Document] = []
    size = 0

    def gathered() -> Iterator[Batch]:
        nonlocal held, size
        if held:
            yield Batch("", "parsed", "", parsed=tuple(held))
        held, size = [], 0

    try:
        for item in (item for file in files for item in file.items(threads)):
            if isinstance(item, Batch) and (live or len(item.content) >= BATCH_BYTES // 2):
                yield from gathered()
                yield item
                continue
            for document in item.documents() if isinstance(item, Batch) else [item]:
                held.append(document)
                size += len(document.text) + 100
            if size >= BATCH_BYTES:
                yield from gathered()
    except InputError:
        if live:
            yield from gathered()
            yield Batch("", "parsed", "")
        raise
    yield from gathered()


def _delimiter_of(header: str, field: str) -> str | None:
    for delimiter in ",\t;|":
        if field in (name.strip(' "\r\n') for name in header.split(delimiter)):
            return delimiter
    return None
