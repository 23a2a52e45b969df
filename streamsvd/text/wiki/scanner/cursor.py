"""Named bytes, and bounds-safe ways to look around in a text."""

import numpy as np

from streamsvd.runtime.jit import helper, inlined
from streamsvd.text.wiki import rules

END = 0  # What `at` finds outside the text.
JOINER = ord(rules.JOINER)
TAB, NEWLINE, SPACE = b"\t\n "
BANG, QUOTE, HASH, AMPERSAND, APOSTROPHE, PLUS, DASH, SLASH = b"!\"#&'+-/"
COLON, SEMICOLON, LESS, EQUALS, GREATER, UNDERSCORE, PIPE = b":;<=>_|"
OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE = b"[]{}"
ZERO, NINE, UPPER_A, UPPER_Z, LOWER_A, LOWER_F, LOWER_X, LOWER_Z = b"09AZafxz"


def byte_set(members: bytes) -> np.ndarray:
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table


@inlined
def at(text: np.ndarray, i: int) -> int:
    return text[i] if 0 <= i < len(text) else END


@helper
def lowered(byte: int) -> int:
    return byte + (LOWER_A - UPPER_A) if UPPER_A <= byte <= UPPER_Z else byte


@helper
def is_letter(byte: int) -> bool:
    return LOWER_A <= lowered(byte) <= LOWER_Z


@helper
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= NINE


@helper
def run_length(text: np.ndarray, start: int) -> int:
    """How often the byte at `start` repeats."""
    stop = start + 1
    while stop < len(text) and text[stop] == text[start]:
        stop += 1
    return stop - start


@helper
def name_end(text: np.ndarray, i: int) -> int:
    """The end of a run of ASCII letters and digits."""
    while i < len(text) and (is_letter(text[i]) or is_digit(text[i])):
        i += 1
    return i


@helper
def tag_end(text: np.ndarray, after_name: int) -> int:
    """The place after a tag's ">", or -1. Giving up at the next "<" keeps the scan linear."""
    follower = at(text, after_name)
    if follower > SPACE and follower != SLASH and follower != GREATER:
        return -1
    for i in range(after_name, len(text)):
        if text[i] == GREATER:
            return i + 1
        if text[i] == LESS:
            break
    return -1


@inlined
def copy_until(
    stops: np.ndarray, text: np.ndarray, i: int, out: np.ndarray, size: int
) -> tuple[int, int]:
    """Copy up to the next byte in `stops`. Unsigned indices spare Numba's test for negatives."""
    while i < len(text):
        byte = text[np.uint64(i)]
        if stops[byte]:
            break
        out[np.uint64(size)] = byte
        i += 1
        size += 1
    return i, size
