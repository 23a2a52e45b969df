"""Split a stream of dump XML into complete <page> elements, in bounded memory.

XML escapes every "<" in text, so a byte search finds the tags. This module validates everything
between the pages, and `pages` validates each page, so no damaged part is skipped silently.
"""

import re
from collections.abc import Iterator

from streamsvd.runtime.errors import DamagedInput
from streamsvd.text.wiki.header import ENTITIES_MESSAGE

# The limit on a page's XML, once older revisions are dropped. Wikipedia allows 2 MiB of text, which
# escaping can expand to 12 MiB.
MAX_PAGE_BYTES = 64 << 20
# Above this size, a page's older revisions are dropped as it is read.
MAX_HISTORY_BYTES = 1 << 22

_PAGE_START = re.compile(rb"<page[\s>]")
_PAGE_END = b"</page>"
_REVISION_START = b"<revision>"
_REVISION_END = b"</revision>"
# White space, byte-order marks, comments, declarations, the root's tags, and <siteinfo>.
_ALLOWED_BETWEEN_PAGES = re.compile(
    rb"(?:\s+|\xef\xbb\xbf|<!--.*?-->|<\?.*?\?>|</?mediawiki[^<>]*>|<siteinfo/>"
    rb"|<siteinfo[\s>].*?</siteinfo>)*+",
    re.DOTALL,
)
_TIMESTAMP = re.compile(rb"<timestamp>([^<]*)")
_REVISION_ID = re.compile(rb"<id>\s*(\d{1,18})")


class PageSplitter:
    """An incremental splitter, which is fed chunks of XML and yields the pages that they complete.

    With `may_start_mid_page`, the stream may begin anywhere in a file, as a segment does. The bytes
    before its first <page> are then set aside, and `head_and_tail` returns them.
    """

    def __init__(self, may_start_mid_page: bool = False) -> None:
        self._buffer = bytearray()
        self._search_from = 0  # The buffer has already been searched for tags up to this offset.
        self._before_first_page = may_start_mid_page
        self._head = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Add a chunk of XML, and yield each <page> element that it completes."""
        buffer = self._buffer
        buffer += data
        if self._before_first_page and (first := _PAGE_START.search(buffer, self._search_from)):
            self._head = _drop_old_revisions(buffer[: first.start()])
            del buffer[: first.start()]
            self._before_first_page = False
            self._search_from = 0

        if not self._before_first_page:
            last_end = buffer.rfind(_PAGE_END, self._search_from)
            if last_end >= 0:
                complete = bytes(memoryview(buffer)[:last_end])
                del buffer[: last_end + len(_PAGE_END)]
                self._search_from = 0
                for xml in complete.split(_PAGE_END):
                    yield _extract_page(xml.lstrip() + _PAGE_END)

        if len(buffer) > MAX_HISTORY_BYTES and buffer.find(_REVISION_END, self._search_from) >= 0:
            buffer[:] = _drop_old_revisions(buffer)
        _check_page_size(len(buffer))
        # The chunk may end inside a tag, so the next search overlaps this one.
        self._search_from = max(0, len(buffer) - len(_REVISION_END))

    def append_tail(self, tail: bytes) -> None:
        """Buffer the tail of another splitter, so as to continue from where that one stopped."""
        self._buffer += tail

    def head_and_tail(self) -> tuple[bytes, bytes | None]:
        """Return the bytes before the first page, and the bytes after the last complete page.

        If no page has begun, the head is everything that was fed, and the tail is None.
        """
        if self._before_first_page:
            return bytes(self._buffer), None
        return self._head, bytes(self._buffer)

    def expect_page(self) -> None:
        """Raise `DamagedInput` unless a new page may begin here, and then empty the buffer."""
        _check_between_pages(self._buffer)
        self._buffer.clear()
        self._search_from = 0

    def expect_end(self) -> None:
        """Raise `DamagedInput` unless the file may end here, with its root element closed."""
        if not re.search(rb"</mediawiki\s*>|<mediawiki[^<>]*/>", self._buffer):
            raise DamagedInput("the XML is cut off before </mediawiki>")
        self.expect_page()


def revision_sort_key(
    timestamp: str | bytes | None, revision_id: str | bytes | None
) -> tuple[int, int]:
    """Return (YYYYMMDDhhmmss, revision id), which sorts revisions from oldest to latest.

    Both fit in an int64. A value that is missing or malformed counts as 0.
    """
    if isinstance(timestamp, str):
        timestamp = timestamp.encode()
    digits = (timestamp or b"").translate(None, b"-:TZ \t\n")[:14]
    time_key = int(digits) if digits.isdigit() else 0

    id_key = 0
    if revision_id and revision_id.strip().isdigit():
        id_key = int(revision_id) % 2**63
    return time_key, id_key


def _extract_page(xml: bytes) -> bytes:
    """Return the <page> element at the end of `xml`, after validating whatever precedes it."""
    if not xml.startswith(b"<page>"):
        opening_tag = _PAGE_START.search(xml)
        start = opening_tag.start() if opening_tag else len(xml)
        _check_between_pages(xml[:start])
        xml = xml[start:]
    if len(xml) > MAX_HISTORY_BYTES:
        xml = _drop_old_revisions(xml)
        _check_page_size(len(xml))
    return xml


def _drop_old_revisions(xml: bytes | bytearray) -> bytes:
    """Return a large page, or part of one, with only the latest of its complete revisions.

    A page's history can run to gigabytes. XML of up to `MAX_HISTORY_BYTES` is returned unchanged.
    """
    if len(xml) <= MAX_HISTORY_BYTES:
        return bytes(xml)

    spans: list[tuple[int, int]] = []  # the start and stop of each complete revision
    start = xml.find(_REVISION_START)
    while start >= 0 and (stop := xml.find(_REVISION_END, start)) >= 0:
        stop += len(_REVISION_END)
        # Only adjacent revisions are dropped. Anything between two, such as </page>, must stay.
        if spans and xml[spans[-1][1] : start].strip():
            break
        spans.append((start, stop))
        start = xml.find(_REVISION_START, stop)
    if len(spans) < 2:
        return bytes(xml)

    def sort_key(span: tuple[int, int]) -> tuple[int, int]:
        timestamp = _TIMESTAMP.search(xml, *span)
        revision_id = _REVISION_ID.search(xml, *span)
        return revision_sort_key(
            bytes(timestamp[1]) if timestamp else None,
            bytes(revision_id[1]) if revision_id else None,
        )

    start, stop = max(reversed(spans), key=sort_key)  # A tie goes to the last in the file.
    return b"".join([xml[: spans[0][0]], xml[start:stop], xml[spans[-1][1] :]])


def _check_page_size(size: int) -> None:
    if size > MAX_PAGE_BYTES:
        raise DamagedInput(f"a page is larger than the limit of {MAX_PAGE_BYTES >> 20} MiB of XML")


def _check_between_pages(xml: bytes | bytearray) -> None:
    """Raise `DamagedInput` if `xml` has anything that is not allowed outside a page."""
    allowed = _ALLOWED_BETWEEN_PAGES.match(xml)
    end = allowed.end() if allowed else 0
    unexpected = bytes(xml[end : end + 60])
    if unexpected.startswith((b"<!DOCTYPE", b"<!ENTITY")):
        raise DamagedInput(ENTITIES_MESSAGE)
    if unexpected:
        raise DamagedInput(f"the XML has a broken page at {unexpected.decode(errors='replace')!r}")
