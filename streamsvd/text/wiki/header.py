"""Recognise a dump by its first bytes, and read what its header says about the wiki."""

import codecs
import html
import re
from dataclasses import dataclass

from streamsvd.runtime.errors import InputError

HEADER_BYTES = 1 << 16
ENTITIES_REFUSED = (
    "it declares a DOCTYPE or XML entities, which MediaWiki never writes and streamsvd refuses"
)

_NAMESPACE = re.compile(r"""<namespace\s[^>]*?key=["'](-?\d+)["'][^>]*(?<!/)>([^<]*)<""")
_FIRST_PAGE_ID = re.compile(r"<page[\s>].*?<id>\s*(\d{1,18})", re.DOTALL)
_INDEX_LINE = re.compile(rb"\s*\d+:\d+:.")
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)["']""")


@dataclass(frozen=True)
class Header:
    namespaces: dict[str, int]  # by lower-case local name
    first_page_id: int
    language: str = ""


def is_index(start: bytes) -> bool:
    return _INDEX_LINE.match(start) is not None


def declared_encoding(start: bytes, name: str) -> str:
    """The encoding that the XML declaration names. If it could be read, it is not UTF-16."""
    match = _DECLARED_ENCODING.match(start)
    try:
        encoding = codecs.lookup(match[1].decode()).name if match else "utf-8"
        b" ".decode(encoding, "ignore")
    except LookupError as error:
        raise InputError(f"{name}, line 1: {error}. Save the file as UTF-8.") from error
    return "utf-8" if encoding.startswith("utf") else encoding


def read_header(start: bytes, name: str) -> Header:
    """Read the first `HEADER_BYTES` of a dump's UTF-8. Anything else gets its own error."""
    text = start.decode(errors="replace")
    prologue = text.partition("<page")[0]
    if not text.strip():
        raise InputError(f"{name} is empty. Download the dump again, or send some documents.")
    if is_index(start):
        raise InputError(
            f"{name} is a multistream index, which holds no text. Give the "
            "pages-articles-multistream.xml.bz2 file beside it; the index is not needed."
        )
    if re.search(r"<!doctype\s+html|<html[\s>]", prologue, re.IGNORECASE):
        raise InputError(
            f"{name} is an HTML page, probably a server's error message saved under the dump's "
            "name. Check the address, and download the dump again."
        )
    if "<!DOCTYPE" in prologue or "<!ENTITY" in prologue:
        raise InputError(f"{name}: {ENTITIES_REFUSED}. Remove the declaration before <mediawiki>.")
    if not re.search(r"<mediawiki[\s>/]", prologue):
        raise InputError(
            f"{name} is not a MediaWiki XML dump: it begins {text.strip()[:40]!r} and has no "
            "<mediawiki> element. Give a pages-articles dump or a Special:Export file. For plain "
            "text, add --document line or --document file."
        )
    texts = re.findall(r"<text\b[^>]*>", text)
    if all(tag.endswith("/>") for tag in texts) and any(" id=" in tag for tag in texts):
        raise InputError(
            f"{name} is a stub dump, which lists revisions without their text. "
            "Download the pages-articles dump instead."
        )
    namespaces = {
        html.unescape(title).strip().lower(): int(key)
        for key, title in _NAMESPACE.findall(prologue)
    }
    first = _FIRST_PAGE_ID.search(text)
    language = re.search(r"""<mediawiki[^>]*xml:lang=["']([a-zA-Z]+)""", prologue)
    return Header(
        namespaces, int(first[1]) if first else 0, language[1].lower() if language else ""
    )
