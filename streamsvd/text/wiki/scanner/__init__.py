"""The default wikitext parser: four compiled passes over UTF-8 bytes, each in linear time.

The passes are `templates`, `links`, `tables` and `inline`. They run in that order, which is
MediaWiki's, and none makes the text longer. `cursor` has the byte constants and helpers that they
share, and `names` has their table of known names. Read `Scanner` below first, and then `templates`.

Throughout the passes, `i` is the read offset in `text`, and `size` is the number of bytes written
to `out`. Removed markup is replaced by a space if it separates words, and otherwise by nothing or
by the placeholder `rules.JOINER`, which the last pass deletes.
"""

import numpy as np

from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.inline import strip_inline
from streamsvd.text.wiki.scanner.links import strip_links
from streamsvd.text.wiki.scanner.names import TAG_VALUE_COUNT, name_table
from streamsvd.text.wiki.scanner.tables import strip_tables
from streamsvd.text.wiki.scanner.templates import strip_templates


class Scanner:
    """Converts wikitext to plain text. Links with one of `prefixes` are dropped.

    A scanner owns the scratch arrays of the passes, so threads cannot share one.
    """

    def __init__(self, prefixes: frozenset[str]) -> None:
        self._names = name_table(prefixes)
        self._never_closed = np.zeros(TAG_VALUE_COUNT, np.bool_)
        self._allocate_scratch(0)

    def plain_text(self, wikitext: bytes) -> bytes:
        """Return the visible text of a page, in UTF-8."""
        if len(wikitext) > len(self._out):
            self._allocate_scratch(2 * len(wikitext))

        # The two buffers swap roles after each pass that copies. A pass is skipped if the page
        # has none of its markup.
        text = np.frombuffer(bytearray(wikitext), np.uint8)
        out = self._out
        if c.LESS in wikitext or c.OPEN_BRACE in wikitext:
            size = strip_templates(text, self._names, out, self._spans, self._never_closed)
            text, out = out[:size], text
        if c.OPEN_BRACKET in wikitext:
            size = strip_links(text, self._names, out, self._spans, self._stack)
            text, out = out[:size], text
        if c.PIPE in wikitext or c.BANG in wikitext:
            strip_tables(text, self._names, self._spans, self._stack)
        size = strip_inline(text, self._names, out)
        return out[:size].tobytes()

    def _allocate_scratch(self, size: int) -> None:
        """Allocate all the memory that the passes need for a page of `size` bytes."""
        max_constructs = size // 2 + 1  # Opening a template, a link or a line takes two bytes.
        self._out = np.empty(size, np.uint8)
        self._spans = np.empty((max_constructs, 3), np.int64)
        self._stack = np.empty(max_constructs, np.int64)
