"""What a word is: a run of letters and combining marks, or one Han character."""

import itertools
import unicodedata
from functools import cache

SEPARATOR, LETTER, HAN = 1, 2, 3
_HAN_NAMES = ("CJK UNIFIED IDEOGRAPH", "CJK COMPATIBILITY IDEOGRAPH")
_HAN_SIGNS = "々〇〻"


@cache
def character_class(character: str) -> int:
    if character in _HAN_SIGNS or unicodedata.name(character, "").startswith(_HAN_NAMES):
        return HAN
    return LETTER if unicodedata.category(character)[0] in "LM" else SEPARATOR


def normalised(text: str) -> str:
    return unicodedata.normalize("NFC", text.lower())


def split_words(text: str) -> list[str]:
    """The words of a plain text. `counting.WordCounter` is the compiled twin of this."""
    words: list[str] = []
    for kind, run in itertools.groupby(text, character_class):
        if kind == LETTER:
            words.append(normalised("".join(run)))
        elif kind == HAN:
            words.extend(map(normalised, run))
    return words
