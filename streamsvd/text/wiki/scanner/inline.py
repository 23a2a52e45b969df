"""Pass 4: HTML tags, bold and italics, URLs, magic words and entities."""

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.text.wiki.scanner import cursor as c
from streamsvd.text.wiki.scanner import names as n
from streamsvd.text.wiki.scanner.cursor import at, copy_until, name_end, run_length, tag_end
from streamsvd.text.wiki.scanner.names import look_up

_STOPS = c.byte_set(b"<':[_&" + bytes([c.JOINER]))
_ENDS_URL = c.byte_set(b'[]<>"|' + bytes(range(c.SPACE + 1)))
NOTHING = -1


@in_place
def strip_inline(text: np.ndarray, names: np.ndarray, out: np.ndarray) -> int:
    """Each helper returns the end of its markup, and the one character that replaces it."""
    i = size = 0
    while True:
        i, size = copy_until(_STOPS, text, i, out, size)
        if i == len(text):
            return size
        byte = text[i]
        if byte == c.JOINER:
            i, point = i + 1, NOTHING
        elif byte == c.APOSTROPHE:
            run = run_length(text, i)
            # One that is left may be a letter, as in Ukrainian.
            i, point = i + run, c.APOSTROPHE if run == 1 else c.SPACE
            if run == 2 or run == 3 or run == 5:
                point = NOTHING
        elif byte == c.LESS:
            i, point = _tag(text, i, names)
        elif byte == c.AMPERSAND:
            i, point = _entity(text, i, names)
        elif byte == c.UNDERSCORE:
            i, point = _magic_word_end(text, i, names), c.SPACE
        elif byte == c.OPEN_BRACKET:
            i, point = _url_end(text, i + 1) if _slashes(text, i + 1) else i + 1, c.SPACE
        else:
            scheme = _scheme_length(text, i, names)
            size -= scheme if scheme < size else size
            i, point = _url_end(text, i) if scheme else i + 1, c.SPACE
        if point >= 0x80:
            size = _put_utf8(point, out, size)
        elif point != NOTHING:
            out[size] = point
            size += 1


@helper
def _tag(text: np.ndarray, i: int, names: np.ndarray) -> tuple[int, int]:
    closing = at(text, i + 1) == c.SLASH
    start = i + 1 + closing
    after_name = name_end(text, start)
    tag = look_up(names, n.TAG, text, start, after_name)
    if tag == n.JOINING or tag == n.SPLITTING or (closing and tag != n.UNKNOWN):
        end = tag_end(text, after_name)
        if end >= 0:
            return end, NOTHING if tag == n.JOINING else c.SPACE
    return i + 1, c.SPACE


@helper
def _entity(text: np.ndarray, i: int, names: np.ndarray) -> tuple[int, int]:
    numeric = at(text, i + 1) == c.HASH
    start = i + 1 + numeric
    end = name_end(text, start)
    if at(text, end) == c.SEMICOLON:
        point = _number(text[start:end]) if numeric else look_up(names, n.ENTITY, text, start, end)
        if 0 < point < 0xD800 or 0xE000 <= point <= 0x10FFFF:
            return end + 1, point
    return i + 1, c.SPACE


@helper
def _number(digits: np.ndarray) -> int:
    """The value of "233" or "xE9", or 0 if it is neither."""
    hexadecimal = c.lowered(at(digits, 0)) == c.LOWER_X
    value = 0
    for byte in digits[int(hexadecimal) :]:
        if c.is_digit(byte):
            digit = byte - c.ZERO
        elif hexadecimal and c.lowered(byte) <= c.LOWER_F:
            digit = c.lowered(byte) - c.LOWER_A + 10
        else:
            return 0
        value = value * (16 if hexadecimal else 10) + digit
        if value > 0x10FFFF:
            return 0
    return value


@helper
def _put_utf8(point: int, out: np.ndarray, size: int) -> int:
    length = 2 if point < 0x800 else 3 if point < 0x10000 else 4
    for place in range(length - 1, 0, -1):
        out[size + place] = 0x80 | (point & 0x3F)
        point >>= 6
    out[size] = ((0xF00 >> length) & 0xFF) | point
    return size + length


@helper
def _magic_word_end(text: np.ndarray, i: int, names: np.ndarray) -> int:
    if at(text, i + 1) == c.UNDERSCORE:
        end = name_end(text, i + 2)
        closed = at(text, end) == c.UNDERSCORE and at(text, end + 1) == c.UNDERSCORE
        if closed and look_up(names, n.MAGIC_WORD, text, i + 2, end):
            return end + 2
    return i + 1


@helper
def _slashes(text: np.ndarray, i: int) -> bool:
    return at(text, i) == c.SLASH and at(text, i + 1) == c.SLASH


@helper
def _scheme_length(text: np.ndarray, colon: int, names: np.ndarray) -> int:
    """The length of the URL scheme that ends at `colon`, or 0."""
    start = colon
    while c.is_letter(at(text, start - 1)):
        start -= 1
    kind = n.SCHEME if _slashes(text, colon + 1) else n.BARE_SCHEME
    return colon - start if look_up(names, kind, text, start, colon) else 0


@helper
def _url_end(text: np.ndarray, i: int) -> int:
    while i < len(text) and not _ENDS_URL[text[i]]:
        if text[i] == c.APOSTROPHE and at(text, i + 1) == c.APOSTROPHE:
            break
        i += 1
    return i
