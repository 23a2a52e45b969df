"""Pass 2: internal links."""

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import at, copy_until
from streamsvd.text.wiki.scanner.names import HIDDEN_PREFIX, look_up

_STOPS = c.byte_set(b"[]|")
_ENDS_TARGET = c.byte_set(b"[]|\n<>{}")


@in_place
def strip_links(
    text: np.ndarray, names: np.ndarray, out: np.ndarray, table: np.ndarray, closings: np.ndarray
) -> int:
    """Leave each link's label, or its target if it has none, and nothing of a hidden link.

    `closings` holds those of the links whose labels are being copied.
    """
    links = table[: _find_links(text, table, closings)]
    i = size = depth = upcoming = 0
    while True:
        i, size = copy_until(_STOPS, text, i, out, size)
        if i == len(text):
            return size
        while upcoming < len(links) and (links[upcoming, 0] < i or links[upcoming, 2] < 0):
            upcoming += 1
        if upcoming < len(links) and links[upcoming, 0] == i:
            target_end, closing = links[upcoming, 1], links[upcoming, 2]
            if _is_hidden(text, i + 2, target_end, names):
                out[size], i = c.SPACE, closing + 2
            else:
                closings[depth] = closing
                depth += 1
                out[size], i = c.JOINER, target_end + 1 if closing > target_end + 1 else i + 2
        elif depth and closings[depth - 1] == i:
            depth -= 1
            out[size], i = c.JOINER, i + 2
        else:
            # A pipe in a label must not be taken for the edge of a table cell.
            out[size], i = c.SPACE if depth and text[i] == c.PIPE else text[i], i + 1
        size += 1


@helper
def _find_links(text: np.ndarray, links: np.ndarray, unclosed: np.ndarray) -> int:
    """For each link in order: its "[[", the end of its target, and its "]]" or -1."""
    i = count = depth = 0
    while i < len(text) - 1:
        byte = text[np.uint64(i)]
        if byte == c.OPEN_BRACKET and text[i + 1] == byte:
            end = i + 2
            while end < len(text) and not _ENDS_TARGET[text[end]]:
                end += 1
            closed = at(text, end) == c.CLOSE_BRACKET and at(text, end + 1) == c.CLOSE_BRACKET
            if closed or at(text, end) == c.PIPE:
                links[count, 0], links[count, 1], links[count, 2] = i, end, -1
                unclosed[depth] = count
                count, depth, i = count + 1, depth + 1, end - 1
        elif byte == c.CLOSE_BRACKET and depth and text[i + 1] == byte:
            depth -= 1
            links[unclosed[depth], 2] = i
            i += 1
        i += 1
    return count


@helper
def _is_hidden(text: np.ndarray, start: int, stop: int, names: np.ndarray) -> bool:
    for colon in range(start, stop):
        if text[colon] == c.COLON:
            end = colon
            while start < end and text[start] == c.SPACE:
                start += 1
            while start < end and text[end - 1] == c.SPACE:
                end -= 1
            return look_up(names, HIDDEN_PREFIX, text, start, end) != 0
    return False
