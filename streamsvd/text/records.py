"""Parse batches of records into documents: JSON Lines, WikiExtractor's output and plain lines.

The error for an invalid record names its file and line.
"""

import html
import json
import re
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.formatting import suggest_name

NO_ID = -1  # the id of a document or page that has no integer id

# Floats are parsed as `Decimal`, so that an id or a kept field keeps its exact digits.
_JSON_DECODER = json.JSONDecoder(parse_float=Decimal)
# Up to 18 digits always fit in an int64. An id with leading zeros is treated as text.
_INTEGER_ID = re.compile(r"0|[1-9][0-9]{0,17}")

_DOC_ELEMENT = re.compile(
    rb"\s*<doc (?P<attributes>[^\n]*)>\r?\n(?P<text>.*?)^</doc>", re.DOTALL | re.MULTILINE
)
_DOC_ATTRIBUTE = re.compile(r'(\w+)="(.*?)"(?= \w+="|$)')


class Document(NamedTuple):
    """One document, which becomes one row of word counts."""

    id: int  # a non-negative integer, or `NO_ID`
    title: str
    text: bytes  # in UTF-8
    text_id: str = ""  # the id, if it is not such an integer and the record also has a title
    kept_fields: tuple[str | None, ...] = ()  # the value of each field named by `--keep`, or None


@dataclass(frozen=True)
class DocumentBatch:
    """A unit of work for a worker: unparsed records from one file, or parsed documents."""

    name: str  # of the file, for messages
    form: str  # "json", "extractor" or "lines" for `content`, or else "parsed"
    text_field: str
    first_line: int = 1  # the line of the file at which `content` starts
    content: bytes = b""
    parsed: tuple[Document, ...] = ()
    keep: tuple[str, ...] = ()  # the names of the fields to copy into `Document.kept_fields`
    unfinished: bool = False  # whether this is a file's last record, and lacks its terminator
    error: Exception | None = None  # to be raised after the parsed documents

    def digest(self) -> str:
        """Return a checksum of the batch, which tells a resumed build whether it has changed."""
        checksum = zlib.crc32(self.content)
        for document in self.parsed:
            heading = f"{document.id} {document.title!r} {document.text_id!r} {len(document.text)}"
            checksum = zlib.crc32(heading.encode(), checksum)
            checksum = zlib.crc32(document.text, checksum)
        return f"{self.form} {self.text_field} {len(self.content)} {checksum}"

    def documents(self) -> Iterator[Document]:
        """Yield the documents in order, and raise `InputError` at the first invalid record."""
        text, encoding_error = decode_lines(self.content, self.name, self.first_line)
        if self.form == "extractor":
            yield from self._parse_doc_elements(encoding_error)
        elif text:
            for line, record in enumerate(text.split("\n"), self.first_line):
                if not record.strip():
                    continue
                if self.form == "lines":
                    yield plain_document("", record.encode(), self.keep)
                else:
                    yield self._parse_json(record, line)
        yield from self.parsed

        if encoding_error is not None:
            raise encoding_error
        if self.error is not None:
            raise self.error

    def _parse_json(self, text: str, line: int) -> Document:
        location = f"{self.name}, line {line}"
        try:
            record = _JSON_DECODER.decode(text.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{location} is not JSON ({getattr(error, 'msg', error)}). Correct or remove it. "
                "Each line must contain one complete record."
            ) from error
        return record_to_document(record, self.text_field, location, self.keep)

    def _parse_doc_elements(self, encoding_error: InputError | None) -> Iterator[Document]:
        """Yield a document for each `<doc>` element of WikiExtractor's output.

        `encoding_error` is raised on reaching the element that is not UTF-8.
        """
        offset = 0
        while element := _DOC_ELEMENT.match(self.content, offset):
            if b"\n<doc id=" in element["text"]:  # The closing tag is that of a later element.
                break
            if encoding_error is not None:
                _, error_in_element = decode_lines(element[0], self.name, self.first_line)
                if error_in_element is not None:
                    raise encoding_error

            attributes = dict(_DOC_ATTRIBUTE.findall(element["attributes"].decode()))
            title = html.unescape(attributes.get("title", ""))
            text = html.unescape(element["text"].decode())
            heading, _, body = text.partition("\n")
            if heading.strip() == title:  # WikiExtractor repeats the title as the first line.
                text = body
            record = attributes | {"title": title, "text": text}
            yield record_to_document(record, "text", self.name, self.keep)
            offset = element.end()

        if unparsed := self.content[offset:].lstrip():
            line = self.first_line + self.content.count(b"\n", 0, len(self.content) - len(unparsed))
            raise InputError(
                f"{self.name}, line {line}: expected a complete <doc> element. If the file is cut "
                "off, extract it again. Otherwise, correct the record."
            )


def plain_document(title: str, text: bytes, keep: tuple[str, ...]) -> Document:
    """Return a document of plain text, which has no id and none of the fields in `keep`."""
    return Document(NO_ID, title, text, "", (None,) * len(keep))


def require_text_field(names: Collection[str], text_field: str, location: str) -> None:
    """Raise `InputError` unless `text_field` is among a record's or a file's field names."""
    if text_field not in names:
        hint = suggest_name(text_field, dict.fromkeys(names)) if names else ""
        raise InputError(
            f"{location} has no field {text_field!r}. Name the text with --text-field. {hint}"
        )


def record_to_document(
    record: object, text_field: str, location: str, keep: tuple[str, ...] = ()
) -> Document:
    """Convert a parsed record, which should be a dictionary, to a document.

    An id that is not a non-negative integer is kept as text, and serves as the title if the record
    has none. `location` names the record in error messages.
    """
    fields = record if isinstance(record, dict) else {}
    require_text_field(fields, text_field, location)
    text = fields[text_field]
    if not isinstance(text, str | None):
        type_name = "float" if isinstance(text, Decimal) else type(text).__name__
        raise InputError(
            f"{location}: the field {text_field!r} holds a {type_name}, not text. Correct the "
            "record, or name another with --text-field."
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


def decode_lines(content: bytes, name: str, first_line: int) -> tuple[str, InputError | None]:
    """Decode UTF-8, and return the text and None.

    If a line is not UTF-8, return the text before that line and the error to raise for it.
    """
    try:
        return content.decode(), None
    except UnicodeDecodeError as error:
        line = first_line + content.count(b"\n", 0, error.start)
        line_start = content.rfind(b"\n", 0, error.start) + 1
        encoding_error = InputError(
            f"{name}, line {line}: byte 0x{content[error.start]:02X} is not UTF-8, and the file "
            "does not say which encoding it has. Save it as UTF-8."
        )
        return content[:line_start].decode(), encoding_error
