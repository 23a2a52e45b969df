"""Pass 1 of the scanner: remove comments, templates and hidden tags, and resolve <nowiki>."""

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import byte_at, copy_until, name_end, run_length, tag_end
from streamsvd.text.wiki.scanner.names import (
    LITERAL_TAG,
    TAG,
    TAG_VALUE_COUNT,
    UNKNOWN_TAG,
    look_up,
)

_TEMPLATE_MARKUP = c.byte_set(b"<{}")  # the bytes at which this pass stops copying
_BLANKED_IN_LITERALS = c.byte_set(b"<>{}[]|'_!")
_COMMENT_ENTRY = UNKNOWN_TAG  # Comments use this spare entry of `never_closed`.


@non_allocating
def strip_templates(
    text: np.ndarray,
    names: np.ndarray,
    out: np.ndarray,
    stack: np.ndarray,
    never_closed: np.ndarray,
) -> int:
    """Copy `text` to `out` without comments, templates or hidden tags, and return its new length.

    A template is copied like text, and `out` is rewound when it closes. So an unclosed template
    stays in the text. The last two arguments are scratch space. `stack` has a row for each open
    template: its offset in `out`, and its number of unmatched braces. `never_closed` flags each tag
    value for which a search for the closing tag has failed, so that the search is not repeated.
    """
    for tag in range(TAG_VALUE_COUNT):
        never_closed[tag] = False
    i = size = depth = 0
    while True:
        i, size = copy_until(_TEMPLATE_MARKUP, text, i, out, size)
        if i == len(text):
            return size
        if text[i] == c.LESS:
            i, size = _strip_comment_or_tag(text, i, out, size, names, never_closed)
            continue

        brace = text[i]
        run = run_length(text, i)
        i += run
        if brace == c.OPEN_BRACE and run >= 2:
            stack[depth, 0] = size
            stack[depth, 1] = run
            depth += 1
        while brace == c.CLOSE_BRACE and run >= 2 and depth:
            # Three braces close a {{{parameter}}}, and two close a {{template}}.
            top = depth - 1
            matched = 3 if run > 2 and stack[top, 1] > 2 else 2
            run -= matched
            stack[top, 1] -= matched
            size = stack[top, 0] + stack[top, 1]  # Rewind to just after the unmatched braces.
            out[size] = c.SPACE
            size += 1
            if stack[top, 1] < 2:
                depth -= 1
        for _ in range(run):  # Copy opening braces, and closing ones that matched nothing.
            out[size] = brace
            size += 1


@compiled_helper
def _strip_comment_or_tag(
    text: np.ndarray,
    i: int,
    out: np.ndarray,
    size: int,
    names: np.ndarray,
    never_closed: np.ndarray,
) -> tuple[int, int]:
    """Handle the "<" at `i`, and return the new `i` and `size`.

    A comment is dropped, a hidden tag and its content become a space, and a literal tag's content
    is copied. For any other tag, or one that is never closed, only the "<" is copied.
    """
    if (
        byte_at(text, i + 1) == c.BANG
        and byte_at(text, i + 2) == c.DASH
        and byte_at(text, i + 3) == c.DASH
    ):
        end = -1 if never_closed[_COMMENT_ENTRY] else _comment_end(text, i + 4)
        if end >= 0:
            return end, size
        never_closed[_COMMENT_ENTRY] = True

    after_name = name_end(text, i + 1)
    tag = look_up(names, TAG, text, i + 1, after_name)
    # The values from `LITERAL_TAG` up are the literal and the hidden tags.
    content_start = tag_end(text, after_name) if tag >= LITERAL_TAG else -1
    if content_start >= 0:
        if text[content_start - 2] == c.SLASH:  # The tag closes itself, as in <ref name=a />.
            content_stop = end = content_start
        elif never_closed[tag]:
            content_stop = end = -1
        else:
            content_stop, end = _find_closing_tag(text, content_start, tag, names)

        if end >= 0 and tag == LITERAL_TAG:
            return end, _copy_literal(text[content_start:content_stop], out, size)
        if end >= 0:
            out[size] = c.SPACE
            return end, size + 1
        never_closed[tag] = True
    out[size] = c.LESS
    return i + 1, size + 1


@compiled_helper
def _comment_end(text: np.ndarray, start: int) -> int:
    """Return the offset after the first "-->" from `start` on, or -1."""
    for i in range(start + 2, len(text)):
        if text[i] == c.GREATER and text[i - 1] == c.DASH and text[i - 2] == c.DASH:
            return i + 1
    return -1


@compiled_helper
def _find_closing_tag(text: np.ndarray, start: int, tag: int, names: np.ndarray) -> tuple[int, int]:
    """Return the start and the end of the next closing tag with the value `tag`, or (-1, -1)."""
    for i in range(start, len(text) - 1):
        if text[i] == c.LESS and text[i + 1] == c.SLASH:
            end = name_end(text, i + 2)
            if look_up(names, TAG, text, i + 2, end) == tag:
                while end < len(text) and text[end] <= c.SPACE:
                    end += 1
                if byte_at(text, end) == c.GREATER:
                    return i, end + 1
    return -1, -1


@compiled_helper
def _copy_literal(content: np.ndarray, out: np.ndarray, size: int) -> int:
    """Append a literal tag's content and a joiner to `out`, and return the new `size`.

    Bytes that later passes would read as markup are replaced by spaces.
    """
    for byte in content:
        out[size] = c.SPACE if _BLANKED_IN_LITERALS[byte] else byte
        size += 1
    out[size] = c.JOINER_BYTE
    return size + 1
