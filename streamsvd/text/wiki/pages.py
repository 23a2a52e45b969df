"""Read one <page> element, of any schema from 0.3 to 0.11.

A page in the form that MediaWiki writes is matched whole by one strict pattern. Any other, and so
any that is malformed, goes through a real XML parser.
"""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from lxml import etree

from streamsvd.runtime.errors import DamagedInput
from streamsvd.text.records import NO_ID
from streamsvd.text.wiki.dialect import REDIRECT
from streamsvd.text.wiki.rules import CANONICAL_NAMESPACES
from streamsvd.text.wiki.splitter import revision_order

_REDIRECT = re.compile(r"\s*#redirect", re.IGNORECASE)
_TITLE = re.compile(rb"<title>([^<]{1,300})")

_CHARACTERS = rb"[^<&\x00-\x08\x0b-\x1f]*+"
_TEXT = rb"%b(?:&(?:amp|lt|gt|quot);%b)*+" % (_CHARACTERS, _CHARACTERS)
_ATTRIBUTES = rb'(?: [a-z1:]++="[^"<&]*+")*+'
_USUAL_PAGE = re.compile(
    rb"""<page> \s*+ <title>(TEXT)</title> \s*+ (?:<ns>(\d++)</ns> \s*+)? <id>(\d{1,18})</id> \s*+
    (<redirect ATTRIBUTES \ ?/> \s*+)? (?:<restrictions>TEXT</restrictions> \s*+)?
    <revision> \s*+ (?:<id>(\d{1,18})</id> \s*+)? (?:<parentid>\d++</parentid> \s*+)?
    (?:<timestamp>([-:TZ\d]*+)</timestamp> \s*+)?
    (?:<contributor> \s*+ (?:<username>TEXT</username> \s*+ <id>\d++</id> | <ip>TEXT</ip>) \s*+
        </contributor> \s*+)?
    (?:<minor\ ?/> \s*+)? (?:<comment>TEXT</comment> \s*+)? (?:<origin>\d++</origin> \s*+)?
    (?:<model>wikitext</model> \s*+ (?:<format>[-/a-z]++</format> \s*+)?)?
    <text ATTRIBUTES>(TEXT)</text> \s*+ (?:<sha1>\w*+</sha1> \s*+)?
    (?:<model>wikitext</model> \s*+ (?:<format>[-/a-z]++</format> \s*+)?)?
    </revision> \s*+ </page>""".replace(b"TEXT", _TEXT).replace(
        b"ATTRIBUTES", _ATTRIBUTES.replace(b" ", rb"\ ")
    ),
    re.VERBOSE,
)


class Verdict(IntEnum):
    """What becomes of a page. The first three give a row."""

    ARTICLE = 0
    WITHOUT_TEXT = 1
    SCANNER_FALLBACK = 2
    REDIRECT = 3
    OTHER_NAMESPACE = 4
    NOT_WIKITEXT = 5
    REPEATED_ID = 6


FIRST_SKIP = Verdict.REDIRECT


class Page(NamedTuple):
    verdict: Verdict
    id: int
    title: str
    text: bytes = b""  # in UTF-8
    revision: tuple[int, int] = (0, 0)  # later revisions sort higher


class PageReader:
    """Reads the pages of one wiki, and judges each against the namespaces that are wanted."""

    def __init__(self, names: Mapping[str, int], wanted: tuple[int, ...]) -> None:
        self._names = {**CANONICAL_NAMESPACES, **names}
        self._wanted = wanted
        self._parser = etree.XMLParser(
            resolve_entities=False, huge_tree=True, remove_comments=True, remove_pis=True
        )

    def read(self, xml: bytes) -> Page:
        try:
            if (usual := _USUAL_PAGE.fullmatch(xml)) and _is_utf8(xml):
                title, namespace, number, redirect, revision, stamp, text = usual.groups()
                order = revision_order(stamp, revision)
                page = Page(
                    Verdict.ARTICLE,
                    int(number),
                    _unescaped(title).decode().strip(),
                    _unescaped(text),
                    order,
                )
                return self._judged(page, namespace, bool(redirect), "")
            return self._parsed(etree.fromstring(xml, self._parser))
        except (etree.XMLSyntaxError, ValueError, OverflowError) as error:
            name = match[1].decode(errors="replace") if (match := _TITLE.search(xml)) else ""
            cause = str(getattr(error, "msg", error)).partition(", line ")[0]
            raise DamagedInput(f"the XML of page {name!r} is malformed ({cause})") from error

    def _parsed(self, page: etree._Element) -> Page:
        fields = {child.tag: child.text or "" for child in page}
        title, page_id = fields.get("title", "").strip(), int(fields.get("id") or NO_ID)
        if abs(page_id) >= 2**63:
            raise OverflowError("its id is too large")
        revision = _latest_revision(page)
        text, model = _content(revision) if revision is not None else ("", "")
        order = (0, 0) if revision is None else _order_of(revision)
        found = Page(Verdict.ARTICLE, page_id, title, text.encode(), order)
        return self._judged(found, fields.get("ns"), "redirect" in fields, model)

    def _judged(
        self, page: Page, namespace: str | bytes | None, redirect: bool, model: str
    ) -> Page:
        if self._namespace(namespace, page.title) not in self._wanted:
            return Page(Verdict.OTHER_NAMESPACE, page.id, page.title)
        if redirect or _reads_as_redirect(page.text, old=namespace is None):
            return Page(Verdict.REDIRECT, page.id, page.title)
        if model not in ("", "wikitext"):
            return Page(Verdict.NOT_WIKITEXT, page.id, page.title)
        return page if page.text else page._replace(verdict=Verdict.WITHOUT_TEXT)

    def _namespace(self, stated: str | bytes | None, title: str) -> int:
        if stated:
            return int(stated)
        prefix, colon, _ = title.partition(":")
        return self._names.get(prefix.lower(), 0) if colon else 0


def _latest_revision(page: etree._Element) -> etree._Element | None:
    revisions = list(page.iterchildren("revision", reversed=True))
    if len(revisions) < 2:
        return revisions[0] if revisions else None
    return max(revisions, key=_order_of)


def _order_of(revision: etree._Element) -> tuple[int, int]:
    return revision_order(revision.findtext("timestamp"), revision.findtext("id"))


def _reads_as_redirect(text: bytes, old: bool) -> bool:
    """Before there was <ns>, only the text could be relied on to show a redirect."""
    if not text[:200].lstrip().startswith((b"#", "＃".encode())):
        return False
    start = text[:200].decode(errors="ignore")
    return bool(REDIRECT.match(start) or (_REDIRECT.match(start) and (old or b"[[" in text)))


def _unescaped(text: bytes) -> bytes:
    if ord("&") not in text:
        return text
    text = text.replace(b"&quot;", b'"').replace(b"&lt;", b"<").replace(b"&gt;", b">")
    return text.replace(b"&amp;", b"&")


def _is_utf8(xml: bytes) -> bool:
    try:
        return xml.isascii() or bool(xml.decode())
    except UnicodeDecodeError:
        return False


def _content(revision: etree._Element) -> tuple[str, str]:
    """The main text and its content model. Other slots have a <text> too, one level down."""
    text = model = ""
    for child in revision.iterchildren("text", "model"):
        if child.tag == "model":
            model = (child.text or "").strip()
        elif len(child):
            raise ValueError("its text holds a tag that is not escaped")
        else:
            text = child.text or ""
    return text, model
