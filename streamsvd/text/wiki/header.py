"""Recognise a dump by its first bytes, and read the wiki's namespaces and language from them."""

import codecs
import html
import re
from dataclasses import dataclass

from streamsvd.runtime.errors import InputError

HEADER_BYTES = 1 << 16  # how much XML is searched for the header and the first page
ENTITIES_MESSAGE = (
    "it declares a DOCTYPE or XML entities, which MediaWiki never writes and streamsvd rejects"
)

_NAMESPACE = re.compile(r"""<namespace\s[^>]*?key=["'](-?\d+)["'][^>]*(?<!/)>([^<]*)<""")
_FIRST_PAGE_ID = re.compile(r"<page[\s>].*?<id>\s*(\d{1,18})", re.DOTALL)
_LANGUAGE = re.compile(r"""<mediawiki[^>]*xml:lang=["']([a-zA-Z]+)""")
_INDEX_LINE = re.compile(rb"\s*\d+:\d+:.")  # offset:page id:title
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)["']""")


@dataclass(frozen=True)
class DumpHeader:
    """What the start of a dump file says about its wiki and its pages."""

    namespaces: dict[str, int]  # the number of each namespace, by its lower-case local name
    first_page_id: int  # puts a dump's parts in order; 0 if no page was found
    language: str = ""  # a lower-case code such as "en"


def is_multistream_index(start: bytes) -> bool:
    """Return whether a file's first bytes are those of the index of a multistream dump."""
    return _INDEX_LINE.match(start) is not None


def declared_encoding(start: bytes, name: str) -> str:
    """Return the encoding that the XML declaration names, or "utf-8" if it names none.

    A declaration that is readable as ASCII is not in UTF-16, so any UTF is taken to mean UTF-8.
    """
    match = _DECLARED_ENCODING.match(start)
    try:
        encoding = codecs.lookup(match[1].decode()).name if match else "utf-8"
        b" ".decode(encoding, "ignore")  # Raises for a codec that is not for text, such as "hex".
    except LookupError as error:
        raise InputError(f"{name}, line 1: {error}. Save the file as UTF-8.") from error
    return "utf-8" if encoding.startswith("utf") else encoding


def read_header(start: bytes, name: str) -> DumpHeader:
    """Parse the first `HEADER_BYTES` of a dump, in UTF-8. Raise `InputError` for other files."""
    text = start.decode(errors="replace")
    prologue = text.partition("<page")[0]
    _check_is_dump(start, text, prologue, name)

    namespaces = {
        html.unescape(title).strip().lower(): int(key)
        for key, title in _NAMESPACE.findall(prologue)
    }
    first_page = _FIRST_PAGE_ID.search(text)
    language = _LANGUAGE.search(prologue)
    return DumpHeader(
        namespaces,
        first_page_id=int(first_page[1]) if first_page else 0,
        language=language[1].lower() if language else "",
    )


def _check_is_dump(start: bytes, text: str, prologue: str, name: str) -> None:
    """Raise a specific error for each kind of file that is mistaken for a dump of articles.

    `text` is `start` decoded, and `prologue` is the part of it before the first page.
    """
    if not text.strip():
        raise InputError(f"{name} is empty. Download the dump again, or send some documents.")
    if is_multistream_index(start):
        raise InputError(
            f"{name} is a multistream index, which contains no text. Give the "
            "pages-articles-multistream.xml.bz2 file beside it; the index is not needed."
        )
    if re.search(r"<!doctype\s+html|<html[\s>]", prologue, re.IGNORECASE):
        raise InputError(
            f"{name} is an HTML page, probably a server's error message saved under the dump's "
            "name. Check the address, and download the dump again."
        )
    if "<!DOCTYPE" in prologue or "<!ENTITY" in prologue:
        raise InputError(f"{name}: {ENTITIES_MESSAGE}. Remove the declaration before <mediawiki>.")
    if not re.search(r"<mediawiki[\s>/]", prologue):
        raise InputError(
            f"{name} is not a MediaWiki XML dump: it begins {text.strip()[:40]!r} and has no "
            "<mediawiki> element. Give a pages-articles dump or a Special:Export file. For plain "
            "text, add --document line or --document file."
        )
    text_tags = re.findall(r"<text\b[^>]*>", text)
    if all(tag.endswith("/>") for tag in text_tags) and any(" id=" in tag for tag in text_tags):
        raise InputError(
            f"{name} is a stub dump, which lists revisions without their text. "
            "Download the pages-articles dump instead."
        )
