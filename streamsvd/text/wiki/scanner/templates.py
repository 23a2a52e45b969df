"""Pass 1: comments, templates, and the tags whose content is hidden or literal."""

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import at, copy_until, name_end, run_length, tag_end
from streamsvd.text.wiki.scanner.names import LITERAL, TAG, TAG_VALUES, UNKNOWN, look_up

_STOPS = c.byte_set(b"<{}")
_MARKUP = c.byte_set(b"<>{}[]|'_!")


@in_place
def strip_templates(
    text: np.ndarray,
    names: np.ndarray,
    out: np.ndarray,
    opened: np.ndarray,
    never_closed: np.ndarray,
) -> int:
    """A template is copied like text, and taken back when it closes: so an unclosed one stays.

    `opened` has each open template's place in `out`, and its braces that are still open.
    """
    for tag in range(TAG_VALUES):  # A search that reached the end is not made again.
        never_closed[tag] = False  # Comments use the entry for UNKNOWN.
    i = size = depth = 0
    while True:
        i, size = copy_until(_STOPS, text, i, out, size)
        if i == len(text):
            return size
        if text[i] == c.LESS:
            i, size = _angle_bracket(text, i, out, size, names, never_closed)
            continue
        brace, run = text[i], run_length(text, i)
        i += run
        if brace == c.OPEN_BRACE and run >= 2:
            opened[depth, 0], opened[depth, 1] = size, run
            depth += 1
        while brace == c.CLOSE_BRACE and run >= 2 and depth:
            matched = 3 if run > 2 and opened[depth - 1, 1] > 2 else 2
            run -= matched
            opened[depth - 1, 1] -= matched
            size = opened[depth - 1, 0] + opened[depth - 1, 1]
            out[size] = c.SPACE
            size += 1
            if opened[depth - 1, 1] < 2:
                depth -= 1
        for _ in range(run):
            out[size], size = brace, size + 1


@helper
def _angle_bracket(
    text: np.ndarray,
    i: int,
    out: np.ndarray,
    size: int,
    names: np.ndarray,
    never_closed: np.ndarray,
) -> tuple[int, int]:
    if at(text, i + 1) == c.BANG and at(text, i + 2) == c.DASH and at(text, i + 3) == c.DASH:
        end = -1 if never_closed[UNKNOWN] else _comment_end(text, i + 4)
        if end >= 0:
            return end, size
        never_closed[UNKNOWN] = True
    after_name = name_end(text, i + 1)
    tag = look_up(names, TAG, text, i + 1, after_name)
    content = tag_end(text, after_name) if tag >= LITERAL else -1
    if content >= 0:
        stop = end = content
        if text[content - 2] != c.SLASH:
            stop, end = (-1, -1) if never_closed[tag] else _closing_tag(text, content, tag, names)
        if end >= 0 and tag == LITERAL:
            return end, _copy_defused(text[content:stop], out, size)
        if end >= 0:
            out[size] = c.SPACE
            return end, size + 1
        never_closed[tag] = True
    out[size] = c.LESS
    return i + 1, size + 1


@helper
def _comment_end(text: np.ndarray, start: int) -> int:
    for i in range(start + 2, len(text)):
        if text[i] == c.GREATER and text[i - 1] == c.DASH and text[i - 2] == c.DASH:
            return i + 1
    return -1


@helper
def _closing_tag(text: np.ndarray, start: int, tag: int, names: np.ndarray) -> tuple[int, int]:
    """Where the next closing tag of this kind starts and ends, or (-1, -1)."""
    for i in range(start, len(text) - 1):
        if text[i] == c.LESS and text[i + 1] == c.SLASH:
            end = name_end(text, i + 2)
            if look_up(names, TAG, text, i + 2, end) == tag:
                while end < len(text) and text[end] <= c.SPACE:
                    end += 1
                if at(text, end) == c.GREATER:
                    return i, end + 1
    return -1, -1


@helper
def _copy_defused(content: np.ndarray, out: np.ndarray, size: int) -> int:
    """Copy with spaces for the bytes that later passes would read as markup."""
    for byte in content:
        out[size] = c.SPACE if _MARKUP[byte] else byte
        size += 1
    out[size] = c.JOINER
    return size + 1
