"""Pass 2 of the scanner: replace each internal link, [[target|label]], by the text it shows."""

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import byte_at, copy_until
from streamsvd.text.wiki.scanner.names import HIDDEN_PREFIX, look_up

_LINK_MARKUP = c.byte_set(b"[]|")  # the bytes at which this pass stops copying
_ENDS_TARGET = c.byte_set(b"[]|\n<>{}")

# The columns of the table of links. Each is an offset in the text.
_OPENING = 0  # of the "[["
_TARGET_END = 1  # of the "|" or "]]" after the target
_CLOSING = 2  # of the "]]", or -1 if the link is never closed


@non_allocating
def strip_links(
    text: np.ndarray, names: np.ndarray, out: np.ndarray, spans: np.ndarray, stack: np.ndarray
) -> int:
    """Copy `text` to `out` without the markup of links, and return its new length.

    A link becomes its label, or its target if it has no label. A link with a hidden prefix becomes
    a space. The last two arguments are scratch space: `spans` for the table of links, and `stack`
    for the closing offsets of the nested links that are being copied.
    """
    links = spans[: _find_links(text, spans, stack)]
    i = size = depth = next_link = 0
    while True:
        i, size = copy_until(_LINK_MARKUP, text, i, out, size)
        if i == len(text):
            return size
        # Skip the links that were inside a dropped link, and those that are never closed.
        while next_link < len(links) and (
            links[next_link, _OPENING] < i or links[next_link, _CLOSING] < 0
        ):
            next_link += 1

        if next_link < len(links) and links[next_link, _OPENING] == i:
            target_end = links[next_link, _TARGET_END]
            closing = links[next_link, _CLOSING]
            if _has_hidden_prefix(text, i + 2, target_end, names):
                out[size] = c.SPACE
                i = closing + 2
            else:
                stack[depth] = closing
                depth += 1
                out[size] = c.JOINER_BYTE
                has_label = closing > target_end + 1
                i = target_end + 1 if has_label else i + 2
        elif depth and stack[depth - 1] == i:
            depth -= 1
            out[size] = c.JOINER_BYTE
            i += 2
        else:
            # A pipe inside a link is blanked, so that pass 3 does not take it for a cell's edge.
            out[size] = c.SPACE if depth and text[i] == c.PIPE else text[i]
            i += 1
        size += 1


@compiled_helper
def _find_links(text: np.ndarray, links: np.ndarray, stack: np.ndarray) -> int:
    """Fill a row of `links` for each link, in order of opening, and return the number of links.

    `stack` is scratch space for the rows of the links that are still open.
    """
    i = count = depth = 0
    while i < len(text) - 1:
        byte = text[np.uint64(i)]
        if byte == c.OPEN_BRACKET and text[i + 1] == byte:
            end = i + 2
            while end < len(text) and not _ENDS_TARGET[text[end]]:
                end += 1
            closes = (
                byte_at(text, end) == c.CLOSE_BRACKET and byte_at(text, end + 1) == c.CLOSE_BRACKET
            )
            if closes or byte_at(text, end) == c.PIPE:
                links[count, _OPENING] = i
                links[count, _TARGET_END] = end
                links[count, _CLOSING] = -1
                stack[depth] = count
                count += 1
                depth += 1
                i = end - 1
        elif byte == c.CLOSE_BRACKET and depth and text[i + 1] == byte:
            depth -= 1
            links[stack[depth], _CLOSING] = i
            i += 1
        i += 1
    return count


@compiled_helper
def _has_hidden_prefix(text: np.ndarray, start: int, stop: int, names: np.ndarray) -> bool:
    """Return whether the target `text[start:stop]` has a hidden prefix before its first colon."""
    for colon in range(start, stop):
        if text[colon] == c.COLON:
            end = colon
            while start < end and text[start] == c.SPACE:
                start += 1
            while start < end and text[end - 1] == c.SPACE:
                end -= 1
            return look_up(names, HIDDEN_PREFIX, text, start, end) != 0
    return False
