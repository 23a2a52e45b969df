"""The tokenizer: the rules that split plain text into normalised words.

A word is a run of letters of one script, with their combining marks, or a single Han character.
Digits and punctuation separate words. This module is the plain Python version of the rules, and
`counting` applies the same rules in compiled code.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TypedDict

# The character classes. Their order matters: classes from ANY_SCRIPT up are parts of words.
SEPARATOR = 1  # ends a word
HAN = 2  # is a word by itself
IGNORED = 3  # is dropped, and does not end a word
JOINING = 4  # is part of a word between two letters, and a separator elsewhere
ANY_SCRIPT = 5  # a combining mark, or a letter that may join a word of any script
LATIN = 6  # the first script; each of `_SCRIPT_NAMES` has its own class from here up

_HAN_NAME_PREFIXES = ("CJK UNIFIED IDEOGRAPH", "CJK COMPATIBILITY IDEOGRAPH")
_HAN_SIGNS = "々〇〻"  # count as Han, although their Unicode names differ

# A letter's script is the first word of its Unicode name. The two kinds of kana count as one.
_SCRIPT_NAMES = """LATIN GREEK CYRILLIC ARMENIAN HEBREW ARABIC SYRIAC THAANA DEVANAGARI BENGALI
    GURMUKHI GUJARATI ORIYA TAMIL TELUGU KANNADA MALAYALAM SINHALA THAI LAO TIBETAN MYANMAR GEORGIAN
    HANGUL ETHIOPIC CHEROKEE KHMER MONGOLIAN BOPOMOFO KATAKANA"""
_SCRIPT_CLASSES = {name: LATIN + index for index, name in enumerate(_SCRIPT_NAMES.split())}
_SCRIPT_CLASSES["HIRAGANA"] = _SCRIPT_CLASSES["KATAKANA"]

# The soft hyphen, the word joiners, the direction marks, and the variation selectors.
_IGNORED_CHARACTER = re.compile(
    "[\u00ad\u2060\ufeff\u200e\u200f\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_ZERO_WIDTH_JOINERS = "\u200c\u200d"  # the non-joiner and the joiner

# The languages in which an apostrophe is a letter, and the characters that are typed for it.
_APOSTROPHES = {"uk": "'’ʼ", "be": "'’ʼ", "uz": "'‘’ʻʼ"}
# The languages in which the lower case of I is ı.
_DOTLESS_I_LANGUAGES = ("tr", "az", "crh", "gag", "kaa")

# Stress in Cyrillic is marked by a combining accent. In the East Slavic languages, it is also
# typed as an accented Latin vowel that looks like the Cyrillic one.
_CYRILLIC_STRESS_MARKS = re.compile("(?<=[\u0400-\u04ff])[\u0300\u0301]+")
_EAST_SLAVIC_LANGUAGES = ("ru", "uk", "be")
_STRESSED_VOWEL = re.compile("(?<=[а-џ])[áéóýí]|[áéóýí](?=[а-џ])|[ѐѝ]")
_TO_UNSTRESSED = str.maketrans("áéóýíѐѝ", "аеоуіеи")


class WordRulesJson(TypedDict, total=False):
    """The fields of `WordRules`, as a corpus or a model stores them."""

    language: str
    version: int


@dataclass(frozen=True)
class WordRules:
    """The tokenizer for one language. Corpora and models store its fields by name."""

    language: str = ""  # a code such as "uk", or "" for no language-specific rules
    version: int = 2  # 1 is the tokenizer of release 0.1, which had no languages or scripts

    @property
    def has_dotless_i(self) -> bool:
        """Whether the lower case of I is ı, as in Turkish."""
        return self.language in _DOTLESS_I_LANGUAGES

    def to_json(self) -> WordRulesJson:
        return {"language": self.language, "version": self.version}

    def character_class(self, character: str) -> int:
        """Return a character's class: `SEPARATOR`, `HAN` and so on, or that of its script."""
        return _character_class(character, self)

    def normalise(self, text: str) -> str:
        """Return the text in lower case and NFC, with plain apostrophes and no Cyrillic stress."""
        if self.has_dotless_i:
            text = unicodedata.normalize("NFC", text).replace("I", "ı")
        text = unicodedata.normalize("NFC", text.lower())
        if self.version == 1:
            return text

        for apostrophe in _APOSTROPHES.get(self.language, ""):
            text = text.replace(apostrophe, "'")
        if self.language in _EAST_SLAVIC_LANGUAGES:
            text = _STRESSED_VOWEL.sub(lambda vowel: vowel[0].translate(_TO_UNSTRESSED), text)
        if "\u0301" in text or "\u0300" in text:
            text = _CYRILLIC_STRESS_MARKS.sub("", text)
        return text.replace("i\u0307", "i")  # `lower` turns İ into i and a combining dot.

    def split(self, text: str) -> list[str]:
        """Return the normalised words of a plain text, in order.

        `counting.WordCounter` is the compiled equivalent, and must find the same words.
        """
        words = [""]  # The last one is the word in progress.
        script = ANY_SCRIPT  # of the word in progress
        classes = [*map(self.character_class, text), SEPARATOR]
        for character, char_class, next_class in zip(text, classes, classes[1:], strict=False):
            joins = char_class == JOINING and words[-1] != "" and next_class in (script, ANY_SCRIPT)
            if joins or char_class == ANY_SCRIPT:
                words[-1] += character
            elif char_class >= LATIN:
                if script not in (char_class, ANY_SCRIPT):  # A change of script starts a new word.
                    words.append("")
                words[-1] += character
                script = char_class
            elif char_class != IGNORED:
                if char_class == HAN:
                    words.append(character)
                words.append("")
                script = ANY_SCRIPT
        return [self.normalise(word) for word in words if word]


def split_words(text: str) -> list[str]:
    """Return the normalised words of a plain text, with no language-specific rules."""
    return WordRules().split(text)


@cache
def _character_class(character: str, rules: WordRules) -> int:
    name = unicodedata.name(character, "")
    category = unicodedata.category(character)[0]  # "L" for a letter, and "M" for a mark
    if character in _HAN_SIGNS or name.startswith(_HAN_NAME_PREFIXES):
        return HAN
    if rules.version == 1:
        return LATIN if category in "LM" else SEPARATOR

    if _IGNORED_CHARACTER.match(character):
        return IGNORED
    if character in _ZERO_WIDTH_JOINERS + _APOSTROPHES.get(rules.language, ""):
        return JOINING
    if category == "M":
        return ANY_SCRIPT
    if category != "L":
        return SEPARATOR
    if character in "áéóýíÁÉÓÝÍ" and rules.language in _EAST_SLAVIC_LANGUAGES:
        return ANY_SCRIPT  # This may be a stressed vowel inside a Cyrillic word.
    script = re.sub("^(FULL|HALF)WIDTH ", "", name).partition(" ")[0]
    return _SCRIPT_CLASSES.get(script, ANY_SCRIPT)
