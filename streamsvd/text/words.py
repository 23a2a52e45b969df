"""What a word is: a run of letters of one script, with their marks, or one Han character."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

# The classes of characters. Each script has one, from LATIN up. A COMMON letter fits any script.
SEPARATOR, HAN, IGNORED, JOINING, COMMON, LATIN = range(1, 7)

_HAN_NAMES = ("CJK UNIFIED IDEOGRAPH", "CJK COMPATIBILITY IDEOGRAPH")
_HAN_SIGNS = "々〇〻"
_SCRIPT_NAMES = """LATIN GREEK CYRILLIC ARMENIAN HEBREW ARABIC SYRIAC THAANA DEVANAGARI BENGALI
    GURMUKHI GUJARATI ORIYA TAMIL TELUGU KANNADA MALAYALAM SINHALA THAI LAO TIBETAN MYANMAR GEORGIAN
    HANGUL ETHIOPIC CHEROKEE KHMER MONGOLIAN BOPOMOFO KATAKANA"""
_SCRIPTS = {name: LATIN + number for number, name in enumerate(_SCRIPT_NAMES.split())}
_SCRIPTS["HIRAGANA"] = _SCRIPTS["KATAKANA"]

# The soft hyphen, the word joiners, the marks of direction, and the selectors of variants.
_IGNORED = re.compile("[\u00ad\u2060\ufeff\u200e\u200f\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_JOINERS = "\u200c\u200d"
_APOSTROPHES = {"uk": "'’ʼ", "be": "'’ʼ", "uz": "'‘’ʻʼ"}  # where they are letters
_DOTLESS_I = ("tr", "az", "crh", "gag", "kaa")
_EAST_SLAVIC = ("ru", "uk", "be")
# Stress is also typed with a Latin vowel that looks like the Cyrillic one.
_STRESSED = str.maketrans("áéóýíѐѝ", "аеоуіеи")
_STRESSED_VOWEL = re.compile("(?<=[а-џ])[áéóýí]|[áéóýí](?=[а-џ])|[ѐѝ]")
_STRESS = re.compile("(?<=[\u0400-\u04ff])[\u0300\u0301]+")


@dataclass(frozen=True)
class WordRules:
    """Version 1 knows no languages or scripts. It is how release 0.1 counted."""

    language: str = ""  # a code such as uk
    version: int = 2

    @property
    def has_dotless_i(self) -> bool:
        return self.language in _DOTLESS_I

    def class_of(self, character: str) -> int:
        return _class_of(character, self)

    def normalised(self, text: str) -> str:
        if self.has_dotless_i:
            text = unicodedata.normalize("NFC", text).replace("I", "ı")
        text = unicodedata.normalize("NFC", text.lower())
        if self.version == 1:
            return text
        for apostrophe in _APOSTROPHES.get(self.language, ""):
            text = text.replace(apostrophe, "'")
        if self.language in _EAST_SLAVIC:
            text = _STRESSED_VOWEL.sub(lambda vowel: vowel[0].translate(_STRESSED), text)
        if "\u0301" in text or "\u0300" in text:
            text = _STRESS.sub("", text)
        return text.replace("i\u0307", "i")  # This is what İ becomes.

    def split(self, text: str) -> list[str]:
        """The words of a plain text. `counting.WordCounter` is the compiled twin of this."""
        words, script = [""], COMMON
        kinds = [*map(self.class_of, text), SEPARATOR]
        for character, kind, following in zip(text, kinds, kinds[1:], strict=False):
            if kind == JOINING and words[-1] and following in (script, COMMON):
                words[-1] += character
            elif kind >= COMMON:
                if COMMON != kind != script != COMMON:
                    words.append("")
                words[-1], script = words[-1] + character, script if kind == COMMON else kind
            elif kind != IGNORED:
                words += [character * (kind == HAN), ""]
                script = COMMON
        return [self.normalised(word) for word in words if word]


def split_words(text: str) -> list[str]:
    """By the rules for no language in particular."""
    return WordRules().split(text)


@cache
def _class_of(character: str, rules: WordRules) -> int:
    name, category = unicodedata.name(character, ""), unicodedata.category(character)
    if character in _HAN_SIGNS or name.startswith(_HAN_NAMES):
        return HAN
    if rules.version == 1:
        return LATIN if category[0] in "LM" else SEPARATOR
    if _IGNORED.match(character):
        return IGNORED
    if character in _JOINERS + _APOSTROPHES.get(rules.language, ""):
        return JOINING
    if category[0] != "L":
        return COMMON if category[0] == "M" else SEPARATOR
    if character in "áéóýíÁÉÓÝÍ" and rules.language in _EAST_SLAVIC:
        return COMMON
    return _SCRIPTS.get(re.sub("^(FULL|HALF)WIDTH ", "", name).partition(" ")[0], COMMON)
