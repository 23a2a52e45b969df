"""Cut a stream of dump XML into whole <page> elements, in bounded memory.

XML escapes every "<" in text, so tags can be found by a byte search. Each page then is checked as
XML, and all that lies between pages is checked, so nothing is passed over unseen.
"""

import re
from collections.abc import Iterator

from streamsvd.runtime.errors import DamagedInput
from streamsvd.text.wiki.header import ENTITIES_REFUSED

# Wikipedia allows 2 MiB of text, which escaping can make 12 MiB. Older revisions do not count.
PAGE_LIMIT = 64 << 20
THIN_ABOVE = 1 << 22

_PAGE = re.compile(rb"<page[\s>]")
_PAGE_END = b"</page>"
_REVISION, _REVISION_END = b"<revision>", b"</revision>"
_FRAME = re.compile(
    rb"(?:\s+|\xef\xbb\xbf|<!--.*?-->|<\?.*?\?>|</?mediawiki[^<>]*>|<siteinfo/>"
    rb"|<siteinfo[\s>].*?</siteinfo>)*+",
    re.DOTALL,
)
_TIMESTAMP = re.compile(rb"<timestamp>([^<]*)")
_ID = re.compile(rb"<id>\s*(\d{1,18})")


class PageSplitter:
    """With `midway`, the stream may begin inside a page, which is set aside as `head`."""

    def __init__(self, midway: bool = False) -> None:
        self._held = bytearray()
        self._searched = 0
        self._seeking = midway
        self._head = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """The pages that `data` completes."""
        held = self._held
        held += data
        if self._seeking and (first := _PAGE.search(held, self._searched)):
            self._head, self._seeking, self._searched = _thinned(held[: first.start()]), False, 0
            del held[: first.start()]
        if not self._seeking and (last := held.rfind(_PAGE_END, self._searched)) >= 0:
            whole = bytes(memoryview(held)[:last])
            del held[: last + len(_PAGE_END)]
            self._searched = 0
            for xml in whole.split(_PAGE_END):
                page = xml.lstrip() + _PAGE_END
                if not page.startswith(b"<page>"):
                    start = opening.start() if (opening := _PAGE.search(page)) else len(page)
                    _check_frame(page[:start])
                    page = page[start:]
                if len(page) > THIN_ABOVE:
                    _check_size(len(page := _thinned(page)))
                yield page
        if len(held) > THIN_ABOVE and held.find(_REVISION_END, self._searched) >= 0:
            held[:] = _thinned(held)
        _check_size(len(held))
        self._searched = max(0, len(held) - len(_REVISION_END))

    def hold(self, tail: bytes) -> None:
        """Take over where another splitter stopped."""
        self._held += tail

    def edges(self) -> tuple[bytes, bytes | None]:
        """What came before the first page and after the last. No tail means no page began."""
        return (bytes(self._held), None) if self._seeking else (self._head, bytes(self._held))

    def expect_page(self) -> None:
        """A page begins here, so nothing may be left open."""
        _check_frame(self._held)
        self._held.clear()
        self._searched = 0

    def expect_end(self) -> None:
        """The file ends here, so the dump must have been closed."""
        if not re.search(rb"</mediawiki\s*>|<mediawiki[^<>]*/>", self._held):
            raise DamagedInput("the XML is cut off before </mediawiki>")
        self.expect_page()


def revision_order(timestamp: str | bytes | None, number: str | bytes | None) -> tuple[int, int]:
    """Sorts a page's revisions from first to latest."""
    stamp = timestamp.encode() if isinstance(timestamp, str) else timestamp or b""
    digits = stamp.translate(None, b"-:TZ \t\n")[:14]
    return int(digits) if digits.isdigit() else 0, int(
        number
    ) % 2**63 if number and number.strip().isdigit() else 0


def _thinned(xml: bytes | bytearray) -> bytes:
    """Drop every whole revision but the latest, since a page's history can run to gigabytes."""
    if len(xml) <= THIN_ABOVE:
        return bytes(xml)
    spans: list[tuple[int, int]] = []
    start = xml.find(_REVISION)
    while start >= 0 and (stop := xml.find(_REVISION_END, start)) >= 0:
        stop += len(_REVISION_END)
        # Only neighbours are dropped: anything else between them, such as </page>, must stay.
        if spans and xml[spans[-1][1] : start].strip():
            break
        spans.append((start, stop))
        start = xml.find(_REVISION, stop)
    if len(spans) < 2:
        return bytes(xml)

    def order(span: tuple[int, int]) -> tuple[int, int]:
        found = (pattern.search(xml, *span) for pattern in (_TIMESTAMP, _ID))
        return revision_order(*(bytes(match[1]) if match else None for match in found))

    latest = slice(*max(reversed(spans), key=order))
    return b"".join([xml[: spans[0][0]], xml[latest], xml[spans[-1][1] :]])


def _check_size(size: int) -> None:
    if size > PAGE_LIMIT:
        raise DamagedInput(f"a page is larger than the limit of {PAGE_LIMIT >> 20} MiB of XML")


def _check_frame(between: bytes | bytearray) -> None:
    match = _FRAME.match(between)
    stray = bytes(between[match.end() if match else 0 :][:60])
    if stray.startswith((b"<!DOCTYPE", b"<!ENTITY")):
        raise DamagedInput(ENTITIES_REFUSED)
    if stray:
        raise DamagedInput(f"the XML has a broken page at {stray.decode(errors='replace')!r}")
