"""Read one <page> element, of any schema from 0.3 to 0.11."""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from lxml import etree

from streamsvd.errors import DamagedInput
from streamsvd.wiki.rules import CANONICAL_NAMESPACES
from streamsvd.wiki.splitter import revision_order

NO_ID = -1

_REDIRECT = re.compile(r"\s*#redirect", re.IGNORECASE)
_TITLE = re.compile(rb"<title>([^<]{1,300})")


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
    text: str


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
            return self._judge(etree.fromstring(xml, self._parser))
        except (etree.XMLSyntaxError, ValueError, OverflowError) as error:
            title = match[1].decode(errors="replace") if (match := _TITLE.search(xml)) else ""
            cause = str(getattr(error, "msg", error)).partition(", line ")[0]
            raise DamagedInput(f"the XML of page {title!r} is malformed ({cause})") from error

    def _judge(self, page: etree._Element) -> Page:
        fields = {child.tag: child.text or "" for child in page}
        title, page_id = fields.get("title", "").strip(), int(fields.get("id") or NO_ID)
        if abs(page_id) >= 2**63:
            raise OverflowError("its id is too large")
        if self._namespace(fields.get("ns"), title) not in self._wanted:
            return Page(Verdict.OTHER_NAMESPACE, page_id, title, "")
        revision = _latest_revision(page)
        text, model = _content(revision) if revision is not None else ("", "")
        # Before there was <ns>, only the text could be relied on to show a redirect.
        if "redirect" in fields or (_REDIRECT.match(text) and ("ns" not in fields or "[[" in text)):
            return Page(Verdict.REDIRECT, page_id, title, "")
        if model not in ("", "wikitext"):
            return Page(Verdict.NOT_WIKITEXT, page_id, title, "")
        return Page(Verdict.ARTICLE if text else Verdict.WITHOUT_TEXT, page_id, title, text)

    def _namespace(self, stated: str | None, title: str) -> int:
        if stated:
            return int(stated)
        prefix, colon, _ = title.partition(":")
        return self._names.get(prefix.lower(), 0) if colon else 0


def _latest_revision(page: etree._Element) -> etree._Element | None:
    revisions = list(page.iterchildren("revision", reversed=True))
    if len(revisions) < 2:
        return revisions[0] if revisions else None
    return max(
        revisions, key=lambda it: revision_order(it.findtext("timestamp"), it.findtext("id"))
    )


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
