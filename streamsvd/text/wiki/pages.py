"""Parse one <page> element of a dump, in any export schema from 0.3 to 0.11.

As a fast path, one strict regular expression matches a page in the standard layout that MediaWiki
writes. Every other page, including any that is malformed, goes through a real XML parser.
"""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from lxml import etree

from streamsvd.runtime.errors import DamagedInput
from streamsvd.text.records import NO_ID
from streamsvd.text.wiki.dialect import LOCALISED_REDIRECT
from streamsvd.text.wiki.rules import CANONICAL_NAMESPACES
from streamsvd.text.wiki.splitter import revision_sort_key

_ENGLISH_REDIRECT = re.compile(r"\s*#redirect", re.IGNORECASE)
_TITLE = re.compile(rb"<title>([^<]{1,300})")

# XML text with no control characters but tab and newline, and only the entities of `_unescape`.
_CHARACTERS = rb"[^<&\x00-\x08\x0b-\x1f]*+"
_TEXT = rb"%b(?:&(?:amp|lt|gt|quot);%b)*+" % (_CHARACTERS, _CHARACTERS)
_XML_ATTRIBUTES = rb'(?:\ [a-z1:]++="[^"<&]*+")*+'
# The groups are the title, namespace, page id, <redirect> tag, revision id, timestamp and text.
_STANDARD_PAGE = re.compile(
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
    </revision> \s*+ </page>""".replace(b"TEXT", _TEXT).replace(b"ATTRIBUTES", _XML_ATTRIBUTES),
    re.VERBOSE,
)


class PageStatus(IntEnum):
    """Whether a page becomes a row of the corpus, and if not, why it is skipped.

    Unfinished builds store these values, and manifests store these names in lower case.
    """

    ARTICLE = 0
    WITHOUT_TEXT = 1  # gives a row of zeros
    SCANNER_FALLBACK = 2  # exceeded the reference parser's limits, so the scanner parsed it
    REDIRECT = 3
    OTHER_NAMESPACE = 4
    NOT_WIKITEXT = 5  # has another content model, such as JSON
    REPEATED_ID = 6  # has the id of another page, whose revision is kept instead


FIRST_SKIPPED_STATUS = PageStatus.REDIRECT  # A page with a lower status than this gives a row.


class Page(NamedTuple):
    """The latest revision of a page. A page that is skipped has no text."""

    status: PageStatus
    id: int
    title: str
    text: bytes = b""  # in UTF-8
    revision: tuple[int, int] = (0, 0)  # the sort key from `revision_sort_key`


class PageReader:
    """Parses the pages of one wiki, and decides the status of each.

    `namespace_numbers` maps the wiki's lower-case namespace names to their numbers, and
    `wanted_namespaces` lists the numbers of the namespaces whose pages become rows.
    """

    def __init__(
        self, namespace_numbers: Mapping[str, int], wanted_namespaces: tuple[int, ...]
    ) -> None:
        self._namespace_numbers = {**CANONICAL_NAMESPACES, **namespace_numbers}
        self._wanted_namespaces = wanted_namespaces
        self._parser = etree.XMLParser(
            resolve_entities=False, huge_tree=True, remove_comments=True, remove_pis=True
        )

    def read(self, xml: bytes) -> Page:
        """Parse a complete <page> element. Raise `DamagedInput` if it is malformed."""
        try:
            match = _STANDARD_PAGE.fullmatch(xml)
            if match and _is_utf8(xml):
                return self._from_match(match)
            return self._from_element(etree.fromstring(xml, self._parser))
        except (etree.XMLSyntaxError, ValueError, OverflowError) as error:
            title_match = _TITLE.search(xml)
            title = title_match[1].decode(errors="replace") if title_match else ""
            cause = str(getattr(error, "msg", error)).partition(", line ")[0]
            raise DamagedInput(f"the XML of page {title!r} is malformed ({cause})") from error

    def _from_match(self, match: re.Match[bytes]) -> Page:
        title, namespace, page_id, redirect_tag, revision_id, timestamp, text = match.groups()
        page = Page(
            PageStatus.ARTICLE,
            int(page_id),
            _unescape(title).decode().strip(),
            _unescape(text),
            revision_sort_key(timestamp, revision_id),
        )
        return self._classify(page, namespace, bool(redirect_tag), "")

    def _from_element(self, element: etree._Element) -> Page:
        fields = {child.tag: child.text or "" for child in element}
        title = fields.get("title", "").strip()
        page_id = int(fields.get("id") or NO_ID)
        if abs(page_id) >= 2**63:
            raise OverflowError("its id is too large")

        page = Page(PageStatus.ARTICLE, page_id, title)
        content_model = ""
        revision = _latest_revision(element)
        if revision is not None:
            text, content_model = _text_and_model(revision)
            page = page._replace(text=text.encode(), revision=_element_sort_key(revision))
        return self._classify(page, fields.get("ns"), "redirect" in fields, content_model)

    def _classify(
        self, page: Page, namespace: str | bytes | None, has_redirect_tag: bool, content_model: str
    ) -> Page:
        """Return the page with its final status. `namespace` is the text of its <ns>, or None."""
        if self._namespace_number(namespace, page.title) not in self._wanted_namespaces:
            return Page(PageStatus.OTHER_NAMESPACE, page.id, page.title)
        if has_redirect_tag or _is_redirect_text(page.text, is_old_schema=namespace is None):
            return Page(PageStatus.REDIRECT, page.id, page.title)
        if content_model not in ("", "wikitext"):
            return Page(PageStatus.NOT_WIKITEXT, page.id, page.title)
        return page if page.text else page._replace(status=PageStatus.WITHOUT_TEXT)

    def _namespace_number(self, namespace: str | bytes | None, title: str) -> int:
        """Return the number in <ns>, or in old schemas the namespace of the title's prefix."""
        if namespace:
            return int(namespace)
        prefix, colon, _ = title.partition(":")
        return self._namespace_numbers.get(prefix.lower(), 0) if colon else 0


def _latest_revision(page: etree._Element) -> etree._Element | None:
    """Return a page's latest <revision>, or None. In a tie, return the last in the file."""
    revisions = list(page.iterchildren("revision", reversed=True))
    if len(revisions) < 2:
        return revisions[0] if revisions else None
    return max(revisions, key=_element_sort_key)


def _element_sort_key(revision: etree._Element) -> tuple[int, int]:
    return revision_sort_key(revision.findtext("timestamp"), revision.findtext("id"))


def _is_redirect_text(text: bytes, is_old_schema: bool) -> bool:
    """Return whether wikitext starts with a redirect keyword and has a link.

    In schemas from before <ns>, only the text reliably shows a redirect. There, "#REDIRECT" counts
    even without a link.
    """
    if not text[:200].lstrip().startswith((b"#", "＃".encode())):
        return False
    start = text[:200].decode(errors="ignore")
    if LOCALISED_REDIRECT.match(start):
        return True
    return _ENGLISH_REDIRECT.match(start) is not None and (is_old_schema or b"[[" in text)


def _unescape(text: bytes) -> bytes:
    """Decode the four XML entities that MediaWiki writes."""
    if ord("&") not in text:
        return text
    text = text.replace(b"&quot;", b'"').replace(b"&lt;", b"<").replace(b"&gt;", b">")
    return text.replace(b"&amp;", b"&")


def _is_utf8(xml: bytes) -> bool:
    if xml.isascii():
        return True
    try:
        xml.decode()
    except UnicodeDecodeError:
        return False
    return True


def _text_and_model(revision: etree._Element) -> tuple[str, str]:
    """Return a revision's main text, and its content model.

    Only direct children are read, because other content slots have a <text> one level down.
    """
    text = content_model = ""
    for child in revision.iterchildren("text", "model"):
        if child.tag == "model":
            content_model = (child.text or "").strip()
        elif len(child) > 0:
            raise ValueError("its text contains a tag that is not escaped")
        else:
            text = child.text or ""
    return text, content_model
