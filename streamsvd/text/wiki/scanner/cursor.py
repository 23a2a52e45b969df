"""Byte constants, and the compiled helpers with which every pass reads a text within its bounds."""

import numpy as np

from streamsvd.runtime.jit import compiled_helper, inlined
from streamsvd.text.wiki import rules

OUT_OF_BOUNDS = 0  # what `byte_at` returns outside the text
JOINER_BYTE = ord(rules.JOINER)

TAB = ord("\t")
NEWLINE = ord("\n")
SPACE = ord(" ")
BANG = ord("!")
QUOTE = ord('"')
HASH = ord("#")
AMPERSAND = ord("&")
APOSTROPHE = ord("'")
PLUS = ord("+")
DASH = ord("-")
SLASH = ord("/")
COLON = ord(":")
SEMICOLON = ord(";")
LESS = ord("<")
EQUALS = ord("=")
GREATER = ord(">")
UNDERSCORE = ord("_")
PIPE = ord("|")
OPEN_BRACKET = ord("[")
CLOSE_BRACKET = ord("]")
OPEN_BRACE = ord("{")
CLOSE_BRACE = ord("}")
DIGIT_0 = ord("0")
DIGIT_9 = ord("9")
UPPER_A = ord("A")
UPPER_Z = ord("Z")
LOWER_A = ord("a")
LOWER_F = ord("f")
LOWER_X = ord("x")
LOWER_Z = ord("z")


def byte_set(members: bytes) -> np.ndarray:
    """Return a look-up table of 256 booleans that is true for the given bytes."""
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table


@inlined
def byte_at(text: np.ndarray, i: int) -> int:
    """Return `text[i]`, or `OUT_OF_BOUNDS` if `i` is negative or past the end."""
    return text[i] if 0 <= i < len(text) else OUT_OF_BOUNDS


@compiled_helper
def ascii_lower(byte: int) -> int:
    return byte + (LOWER_A - UPPER_A) if UPPER_A <= byte <= UPPER_Z else byte


@compiled_helper
def is_letter(byte: int) -> bool:
    return LOWER_A <= ascii_lower(byte) <= LOWER_Z


@compiled_helper
def is_digit(byte: int) -> bool:
    return DIGIT_0 <= byte <= DIGIT_9


@compiled_helper
def run_length(text: np.ndarray, start: int) -> int:
    """Return the length of the run of identical bytes that begins at `start`."""
    stop = start + 1
    while stop < len(text) and text[stop] == text[start]:
        stop += 1
    return stop - start


@compiled_helper
def name_end(text: np.ndarray, i: int) -> int:
    """Return the offset after the run of ASCII letters and digits that begins at `i`."""
    while i < len(text) and (is_letter(text[i]) or is_digit(text[i])):
        i += 1
    return i


@compiled_helper
def tag_end(text: np.ndarray, after_name: int) -> int:
    """Return the offset after the ">" of the tag whose name ends at `after_name`, or -1.

    The search stops at the next "<", which keeps the whole pass linear in time.
    """
    next_byte = byte_at(text, after_name)
    if next_byte > SPACE and next_byte != SLASH and next_byte != GREATER:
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
    """Append `text[i:]` to `out[:size]`, up to the first byte in the `byte_set` `stops`.

    Return the new `i` and `size`. Unsigned indices skip Numba's check for negative ones.
    """
    while i < len(text):
        byte = text[np.uint64(i)]
        if stops[byte]:
            break
        out[np.uint64(size)] = byte
        i += 1
        size += 1
    return i, size
