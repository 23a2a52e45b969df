"""The default wikitext parser: four compiled passes over UTF-8 bytes, each in linear time.

The passes run in MediaWiki's order, and none makes the text longer.
"""

import numpy as np

from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.inline import strip_inline
from streamsvd.text.wiki.scanner.links import strip_links
from streamsvd.text.wiki.scanner.names import TAG_VALUES, name_table
from streamsvd.text.wiki.scanner.tables import strip_tables
from streamsvd.text.wiki.scanner.templates import strip_templates


class Scanner:
    """Turns wikitext into plain text, for a wiki whose hidden link prefixes are given."""

    def __init__(self, prefixes: frozenset[str]) -> None:
        self._names, self._never_closed = name_table(prefixes), np.zeros(TAG_VALUES, np.bool_)
        self._make_room(0)

    def plain_text(self, wikitext: bytes) -> bytes:
        """The visible text. A pass is left out if the text has none of its markup."""
        if len(wikitext) > len(self._spare):
            self._make_room(2 * len(wikitext))
        names, text, spare = self._names, np.frombuffer(bytearray(wikitext), np.uint8), self._spare
        if c.LESS in wikitext or c.OPEN_BRACE in wikitext:
            size = strip_templates(text, names, spare, self._table, self._never_closed)
            text, spare = spare[:size], text
        if c.OPEN_BRACKET in wikitext:
            text, spare = spare[: strip_links(text, names, spare, self._table, self._stack)], text
        if c.PIPE in wikitext or c.BANG in wikitext:
            strip_tables(text, names, self._table, self._stack)
        return spare[: strip_inline(text, names, spare)].tobytes()

    def _make_room(self, size: int) -> None:
        """The passes allocate nothing. Each pair of bytes can open at most one construct."""
        self._spare = np.empty(size, np.uint8)
        self._table, self._stack = (
            np.empty((size // 2 + 1, 3), np.int64),
            np.empty(size // 2 + 1, np.int64),
        )
