"""Parse batches of records into documents: JSON Lines, WikiExtractor's output and plain lines.

A record that cannot be read comes out as a `BadRecord`, whose error names its file and line. The
consumer then raises that error, or skips the record.
"""

import html
import json
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from streamsvd.runtime.bad_records import BadRecord, RecordError
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.formatting import suggest_name

NO_ID = -1  # the id of a document or page that has no integer id

# Floats are parsed as `Decimal`, so that an id or a kept field keeps its exact digits.
_JSON_DECODER = json.JSONDecoder(parse_float=Decimal)
# Up to 18 digits always fit in an int64. An id with leading zeros is treated as text.
_INTEGER_ID = re.compile(r"0|[1-9][0-9]{0,17}")

_DOC_ELEMENT = re.compile(
    rb"<doc (?P<attributes>[^\n]*)>\r?\n(?P<text>.*?)^</doc>", re.DOTALL | re.MULTILINE
)
_NON_SPACE = re.compile(rb"\S")
_DOC_ATTRIBUTE = re.compile(r'(\w+)="(.*?)"(?= \w+="|$)')


class Document(NamedTuple):
    """One document, which becomes one row of word counts."""

    id: int  # a non-negative integer, or `NO_ID`
    title: str
    text: bytes  # in UTF-8
    text_id: str = ""  # the id, if it is not such an integer and the record also has a title
    kept_fields: tuple[str | None, ...] = ()  # the value of each field named by `--keep`, or None


class RecordRules(NamedTuple):
    """What a command expects of the records in its files of documents."""

    skip_bad: bool = False  # as `--skip-bad-rows`
    positioned: bool = False  # whether `--from-row` is given, so that the producer counts records
    may_have_header: bool = True  # false with `--no-header`, for a pipe that continues a CSV input
    pipe_form: str = ""  # the form that a pipe must have, since it continues an earlier run's input


@dataclass(frozen=True)
class DocumentBatch:
    """A unit of work for a worker: unparsed records from one file, or parsed documents."""

    name: str  # of the file, for messages
    form: str  # "json", "extractor" or "lines" for `content`, or else "parsed"
    text_field: str
    first_line: int = 1  # the line of the file at which `content` starts
    content: bytes = b""
    parsed: tuple[Document | BadRecord, ...] = ()
    keep: tuple[str, ...] = ()  # the names of the fields to copy into `Document.kept_fields`
    unfinished: bool = False  # whether this is a file's last record, and lacks its terminator

    def digest(self) -> str:
        """Return a checksum of the batch, which tells a resumed build whether it has changed."""
        checksum = zlib.crc32(self.content)
        for document in self.parsed:
            if isinstance(document, BadRecord):
                continue
            heading = f"{document.id} {document.title!r} {document.text_id!r} {len(document.text)}"
            checksum = zlib.crc32(heading.encode(), checksum)
            checksum = zlib.crc32(document.text, checksum)
        return f"{self.form} {self.text_field} {len(self.content)} {checksum}"

    def records(self) -> Iterator[Document | BadRecord]:
        """Yield the records in order. A bad one does not stop those after it."""
        if self.form == "extractor":
            yield from self._parse_doc_elements()
        elif self.content:
            for line, content in enumerate(self.content.split(b"\n"), self.first_line):
                try:
                    if document := self._parse_line(content, line):
                        yield document
                except RecordError as error:
                    yield BadRecord.of(error, self.name, line, content)
        yield from self.parsed

    def _parse_line(self, content: bytes, line: int) -> Document | None:
        """Return the document on one line of JSON or plain text, or None if the line is blank."""
        place = f"{self.name}, line {line}"
        try:
            text = content.decode()
        except UnicodeDecodeError as error:
            raise encoding_error(error, place) from error
        if not text or text.isspace():
            return None
        if self.form == "lines":
            return plain_document("", content, self.keep)
        try:
            record = _JSON_DECODER.decode(text.lstrip("\ufeff"))
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise RecordError(
                place,
                f" is not JSON ({getattr(error, 'msg', error)})",
                "Correct or remove it. Each line must contain one complete record.",
            ) from error
        return record_to_document(record, self.text_field, place, self.keep)

    def _parse_doc_elements(self) -> Iterator[Document | BadRecord]:
        """Yield a record for each `<doc>` element of WikiExtractor's output, or stretch between."""
        content = self.content
        line = self.first_line
        offset = 0
        while visible := _NON_SPACE.search(content, offset):
            start = visible.start()
            line += content.count(b"\n", offset, start)
            # An element that is not closed ends where the next one starts.
            next_element = content.find(b"\n<doc id=", start)
            offset = len(content) if next_element < 0 else next_element
            if element := _DOC_ELEMENT.match(content, start, offset):
                offset = element.end()
            try:
                yield self._parse_doc_element(element, line)
            except RecordError as error:
                yield BadRecord.of(error, self.name, line, content[start:offset])
            line += content.count(b"\n", start, offset)

    def _parse_doc_element(self, element: re.Match[bytes] | None, line: int) -> Document:
        if element is None:
            raise RecordError(
                f"{self.name}, line {line}",
                ": expected a complete <doc> element",
                "If the file is cut off, extract it again. Otherwise, correct the record.",
            )
        if (error := decode_lines(element[0], self.name, line)[1]) is not None:
            raise error
        attributes = dict(_DOC_ATTRIBUTE.findall(element["attributes"].decode()))
        title = html.unescape(attributes.get("title", ""))
        text = html.unescape(element["text"].decode())
        heading, _, body = text.partition("\n")
        if heading.strip() == title:  # WikiExtractor repeats the title as the first line.
            text = body
        record = attributes | {"title": title, "text": text}
        return record_to_document(record, "text", self.name, self.keep)


class SeparatedRecords(NamedTuple):
    """The good and the bad records of a batch, numbered together from 0."""

    documents: list[Document]
    row_numbers: list[int]  # of the documents
    bad_records: tuple[BadRecord, ...]


def separate_records(records: Iterable[Document | BadRecord], skip_bad: bool) -> SeparatedRecords:
    """Sort records into good and bad ones. Without `skip_bad`, the first bad one is the last."""
    documents, row_numbers, bad_records = [], [], []
    for row, record in enumerate(records):
        if isinstance(record, Document):
            documents.append(record)
            row_numbers.append(row)
        else:
            bad_records.append(record._replace(row=row))
            if not skip_bad:
                break
    return SeparatedRecords(documents, row_numbers, tuple(bad_records))


def plain_document(title: str, text: bytes, keep: tuple[str, ...]) -> Document:
    """Return a document of plain text, which has no id and none of the fields in `keep`."""
    return Document(NO_ID, title, text, "", (None,) * len(keep))


def require_text_field(names: Collection[str], text_field: str, location: str) -> None:
    """Raise `InputError` unless `text_field` is among the names of a file's columns."""
    if text_field not in names:
        raise InputError(str(_no_field_error(names, text_field, location)))


def _no_field_error(names: Collection[str], text_field: str, place: str) -> RecordError:
    hint = suggest_name(text_field, dict.fromkeys(names)) if names else ""
    return RecordError(
        place, f" has no field {text_field!r}", f"Name the text with --text-field. {hint}"
    )


def record_to_document(
    record: object, text_field: str, location: str, keep: tuple[str, ...] = ()
) -> Document:
    """Convert a parsed record, which should be a dictionary, to a document.

    An id that is not a non-negative integer is kept as text, and serves as the title if the record
    has none. `location` names the record in error messages.
    """
    fields = record if isinstance(record, dict) else {}
    if text_field not in fields:
        raise _no_field_error(fields, text_field, location)
    text = fields[text_field]
    if not isinstance(text, str | None):
        type_name = "float" if isinstance(text, Decimal) else type(text).__name__
        raise RecordError(
            location,
            f": the field {text_field!r} holds a {type_name}, not text",
            "Correct the record, or name another with --text-field.",
        )

    raw_id = fields.get("id")
    if isinstance(raw_id, float | Decimal) and float(raw_id).is_integer():
        raw_id = int(raw_id)
    if _INTEGER_ID.fullmatch(str(raw_id)):
        integer_id = int(str(raw_id))
        text_id = ""
    else:
        integer_id = NO_ID
        text_id = _as_text(raw_id) or ""

    title = _as_text(fields.get("title") or None)
    if not title:
        title = text_id
        text_id = ""
    kept = tuple(_as_text(fields.get(name)) for name in keep)
    return Document(integer_id, title, (text or "").encode(errors="replace"), text_id, kept)


def _as_text(value: object) -> str | None:
    """Return a field's value as a string that UTF-8 can encode, or None for a null."""
    if value is None:
        return None
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False, default=str)
    return str(value).encode(errors="replace").decode()


def decode_lines(content: bytes, name: str, first_line: int) -> tuple[str, RecordError | None]:
    """Decode UTF-8, and return the text and None.

    If a line is not UTF-8, return the text before that line and the error to raise for it.
    """
    try:
        return content.decode(), None
    except UnicodeDecodeError as error:
        line = first_line + content.count(b"\n", 0, error.start)
        line_start = content.rfind(b"\n", 0, error.start) + 1
        return content[:line_start].decode(), encoding_error(error, f"{name}, line {line}")


def encoding_error(error: UnicodeDecodeError, place: str) -> RecordError:
    """Return the error for a record that is not UTF-8."""
    return RecordError(
        place,
        f": byte 0x{error.object[error.start]:02X} is not UTF-8, and the file does not say which "
        "encoding it has",
        "Save it as UTF-8.",
    )
