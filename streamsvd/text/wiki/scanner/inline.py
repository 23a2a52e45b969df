"""Pass 4 of the scanner: decode entities, and remove HTML tags, emphasis, URLs and magic words."""

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner.cursor import byte_at, copy_until, name_end, run_length, tag_end
from streamsvd.text.wiki.scanner.names import (
    BARE_SCHEME,
    ENTITY,
    JOINING_TAG,
    MAGIC_WORD,
    SCHEME,
    SPLITTING_TAG,
    TAG,
    UNKNOWN_TAG,
    look_up,
)

# The bytes at which this pass stops copying.
_INLINE_MARKUP = c.byte_set(b"<':[_&" + bytes([c.JOINER_BYTE]))
_ENDS_URL = c.byte_set(b'[]<>"|' + bytes(range(c.SPACE + 1)))
NO_CHARACTER = -1  # the replacement for markup that does not split a word


@non_allocating
def strip_inline(text: np.ndarray, names: np.ndarray, out: np.ndarray) -> int:
    """Copy `text` to `out` without inline markup or joiners, and return its new length.

    Each branch moves `i` past some markup, and chooses the code point that replaces it. A byte that
    turns out to be ordinary punctuation becomes a space, except for a single apostrophe.
    """
    i = size = 0
    while True:
        i, size = copy_until(_INLINE_MARKUP, text, i, out, size)
        if i == len(text):
            return size

        byte = text[i]
        if byte == c.JOINER_BYTE:
            i += 1
            replacement = NO_CHARACTER
        elif byte == c.APOSTROPHE:
            run = run_length(text, i)
            i += run
            # A single apostrophe is kept, because it may be a letter, as in Ukrainian.
            replacement = c.APOSTROPHE if run == 1 else c.SPACE
            if run == 2 or run == 3 or run == 5:  # italic, bold, or both
                replacement = NO_CHARACTER
        elif byte == c.LESS:
            i, replacement = _parse_tag(text, i, names)
        elif byte == c.AMPERSAND:
            i, replacement = _parse_entity(text, i, names)
        elif byte == c.UNDERSCORE:
            i = _magic_word_end(text, i, names)
            replacement = c.SPACE
        elif byte == c.OPEN_BRACKET:  # "[//" begins a URL that has no scheme.
            i = _url_end(text, i + 1) if _has_two_slashes(text, i + 1) else i + 1
            replacement = c.SPACE
        else:  # This is a colon. Rewind over any URL scheme that was just copied before it.
            scheme_length = _scheme_length(text, i, names)
            size -= scheme_length if scheme_length < size else size
            i = _url_end(text, i) if scheme_length else i + 1
            replacement = c.SPACE

        if replacement >= 0x80:
            size = _append_utf8(replacement, out, size)
        elif replacement != NO_CHARACTER:
            out[size] = replacement
            size += 1


@compiled_helper
def _parse_tag(text: np.ndarray, i: int, names: np.ndarray) -> tuple[int, int]:
    """Return the end of the HTML tag at `i`, and its replacement.

    If the "<" does not begin a tag that is to be removed, only that byte is replaced.
    """
    is_closing = byte_at(text, i + 1) == c.SLASH
    start = i + 1 + is_closing  # The name follows "<" or "</".
    after_name = name_end(text, start)
    tag = look_up(names, TAG, text, start, after_name)
    # A closing tag of any known kind is removed, since pass 1 leaves those that match nothing.
    if tag == JOINING_TAG or tag == SPLITTING_TAG or (is_closing and tag != UNKNOWN_TAG):  # noqa: SIM109
        end = tag_end(text, after_name)
        if end >= 0:
            return end, (NO_CHARACTER if tag == JOINING_TAG else c.SPACE)
    return i + 1, c.SPACE


@compiled_helper
def _parse_entity(text: np.ndarray, i: int, names: np.ndarray) -> tuple[int, int]:
    """Return the end of the HTML entity at `i`, and its code point.

    If the "&" does not begin a valid entity, only that byte is replaced, by a space.
    """
    is_numeric = byte_at(text, i + 1) == c.HASH
    start = i + 1 + is_numeric  # The name or number follows "&" or "&#".
    end = name_end(text, start)
    if byte_at(text, end) == c.SEMICOLON:
        if is_numeric:
            code_point = _parse_code_point(text[start:end])
        else:
            code_point = look_up(names, ENTITY, text, start, end)
        if 0 < code_point < 0xD800 or 0xE000 <= code_point <= 0x10FFFF:  # not a surrogate
            return end + 1, code_point
    return i + 1, c.SPACE


@compiled_helper
def _parse_code_point(digits: np.ndarray) -> int:
    """Return the value of a number such as "233" or "xE9", or 0 if it is invalid or too large."""
    is_hexadecimal = c.ascii_lower(byte_at(digits, 0)) == c.LOWER_X
    value = 0
    for byte in digits[int(is_hexadecimal) :]:  # Skip any "x".
        if c.is_digit(byte):
            digit = byte - c.DIGIT_0
        elif is_hexadecimal and c.ascii_lower(byte) <= c.LOWER_F:
            digit = c.ascii_lower(byte) - c.LOWER_A + 10
        else:
            return 0
        value = value * (16 if is_hexadecimal else 10) + digit
        if value > 0x10FFFF:
            return 0
    return value


@compiled_helper
def _append_utf8(code_point: int, out: np.ndarray, size: int) -> int:
    """Append a code point beyond ASCII to `out[:size]` in UTF-8, and return the new `size`."""
    length = 2 if code_point < 0x800 else 3 if code_point < 0x10000 else 4
    for offset in range(length - 1, 0, -1):
        out[size + offset] = 0x80 | (code_point & 0x3F)
        code_point >>= 6
    out[size] = ((0xF00 >> length) & 0xFF) | code_point  # The first byte begins with `length` ones.
    return size + length


@compiled_helper
def _magic_word_end(text: np.ndarray, i: int, names: np.ndarray) -> int:
    """Return the offset after a magic word such as __TOC__ at `i`, or `i + 1` if there is none."""
    if byte_at(text, i + 1) == c.UNDERSCORE:
        end = name_end(text, i + 2)
        is_closed = byte_at(text, end) == c.UNDERSCORE and byte_at(text, end + 1) == c.UNDERSCORE
        if is_closed and look_up(names, MAGIC_WORD, text, i + 2, end):
            return end + 2
    return i + 1


@compiled_helper
def _has_two_slashes(text: np.ndarray, i: int) -> bool:
    return byte_at(text, i) == c.SLASH and byte_at(text, i + 1) == c.SLASH


@compiled_helper
def _scheme_length(text: np.ndarray, colon: int, names: np.ndarray) -> int:
    """Return the length of the URL scheme that ends at the offset `colon`, or 0 if none does."""
    start = colon
    while c.is_letter(byte_at(text, start - 1)):
        start -= 1
    kind = SCHEME if _has_two_slashes(text, colon + 1) else BARE_SCHEME
    return colon - start if look_up(names, kind, text, start, colon) else 0


@compiled_helper
def _url_end(text: np.ndarray, i: int) -> int:
    """Return the end of the URL that includes offset `i`. Bold or italic markup also ends one."""
    while i < len(text) and not _ENDS_URL[text[i]]:
        if text[i] == c.APOSTROPHE and byte_at(text, i + 1) == c.APOSTROPHE:
            break
        i += 1
    return i
