"""Parse a batch of records into documents. A bad one is named by file and line."""

import html
import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.formatting import suggestion

NO_ID = -1
_JSON = json.JSONDecoder(parse_float=Decimal)  # A number keeps its digits.

_DOC = re.compile(
    rb"\s*<doc (?P<attributes>[^\n]*)>\r?\n(?P<text>.*?)^</doc>", re.DOTALL | re.MULTILINE
)


class Document(NamedTuple):
    id: int
    title: str
    text: bytes  # in UTF-8
    text_id: str = ""  # an id that is no whole number, beside a title
    kept: tuple[str | None, ...] = ()  # the fields that were asked for


@dataclass(frozen=True)
class Batch:
    """Whole records of one file, still to be parsed, or else documents that are."""

    name: str
    form: str
    field: str
    line: int = 1
    content: bytes = b""
    parsed: tuple[Document, ...] = ()
    keep: tuple[str, ...] = ()
    unfinished: bool = False  # It is a file's last record, and has no ending.
    fault: Exception | None = None  # that came after the parsed documents

    def digest(self) -> str:
        checksum = zlib.crc32(self.content)
        for number, title, text, text_id, _ in self.parsed:
            heading = f"{number} {title!r} {text_id!r} {len(text)}"
            checksum = zlib.crc32(text, zlib.crc32(heading.encode(), checksum))
        return f"{self.form} {self.field} {len(self.content)} {checksum}"

    def documents(self) -> Iterator[Document]:
        """Yield the documents, up to the first that is bad."""
        text, fault = decoded_lines(self.content, self.name, self.line)
        if self.form == "extractor":
            yield from self._extracted(fault)
        elif text:
            for line, record in enumerate(text.split("\n"), self.line):
                if record.strip():
                    yield self._plain(record) if self.form == "lines" else self._json(line, record)
        yield from self.parsed
        if error := fault or self.fault:
            raise error

    def _plain(self, text: str) -> Document:
        return Document(NO_ID, "", text.encode(), "", (None,) * len(self.keep))

    def _json(self, line: int, text: str) -> Document:
        try:
            record = _JSON.decode(text.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{self.name}, line {line} is not JSON ({getattr(error, 'msg', error)}). Correct "
                "or remove it. Each line must hold one whole record."
            ) from error
        return document_of(record, self.field, f"{self.name}, line {line}", self.keep)

    def _extracted(self, fault: InputError | None) -> Iterator[Document]:
        place = 0
        while (match := _DOC.match(self.content, place)) and b"\n<doc id=" not in match["text"]:
            if fault and decoded_lines(match[0], self.name, self.line)[1]:
                raise fault
            fields = dict(re.findall(r'(\w+)="(.*?)"(?= \w+="|$)', match["attributes"].decode()))
            title, text = (
                html.unescape(it) for it in (fields.get("title", ""), match["text"].decode())
            )
            first, _, rest = text.partition("\n")
            text, place = (
                rest if first.strip() == title else text,
                match.end(),
            )  # It repeats the title.
            yield document_of(fields | {"title": title, "text": text}, "text", self.name, self.keep)
        if rest_bytes := self.content[place:].lstrip():
            line = self.line + self.content.count(b"\n", 0, len(self.content) - len(rest_bytes))
            raise InputError(
                f"{self.name}, line {line}: this is not a whole <doc>. If the file is cut off, "
                "extract it again; else correct the record."
            )


def document_of(record: Any, field: str, place: str, keep: tuple[str, ...] = ()) -> Document:
    """An id that is not a whole number serves as the title, if there is none."""
    if not isinstance(record, dict) or field not in record:
        names = suggestion(field, map(str, record)) if isinstance(record, dict) and record else ""
        raise InputError(
            f"{place} has no field {field!r}. Name the text with --text-field. {names}"
        )
    text, number = record[field], record.get("id")
    if not isinstance(text, str | None):
        kind = "float" if isinstance(text, Decimal) else type(text).__name__
        raise InputError(
            f"{place}: the field {field!r} holds a {kind}, not text. Correct the "
            "record, or name another with --text-field."
        )
    if isinstance(number, float | Decimal) and float(number).is_integer():
        number = int(number)

    is_whole = re.fullmatch(r"0|[1-9][0-9]{0,17}", str(number)) is not None
    text_id = "" if is_whole else _as_text(number) or ""
    title = _as_text(record.get("title") or None)
    return Document(
        int(str(number)) if is_whole else NO_ID,
        title or text_id,
        (text or "").encode(errors="replace"),
        text_id if title else "",
        tuple(_as_text(record.get(name)) for name in keep),
    )


def _as_text(value: Any) -> str | None:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False, default=str)
    return None if value is None else str(value).encode(errors="replace").decode()


def decoded_lines(content: bytes, name: str, first_line: int) -> tuple[str, InputError | None]:
    """Return the text before the first line that is not UTF-8, and the error for that line."""
    try:
        return content.decode(), None
    except UnicodeDecodeError as error:
        line = first_line + content.count(b"\n", 0, error.start)
        return content[: content.rfind(b"\n", 0, error.start) + 1].decode(), InputError(
            f"{name}, line {line}: byte 0x{content[error.start]:02X} is not UTF-8, and the file "
            "does not say which encoding it has. Save it as UTF-8."
        )
