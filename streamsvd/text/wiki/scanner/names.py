"""The names in `rules`, as one sorted table of hashes that compiled code can search."""

from functools import cache

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.text.wiki import rules
from streamsvd.text.wiki.scanner.cursor import SPACE, UNDERSCORE, lowered

TAG, ENTITY, MAGIC_WORD, SCHEME, BARE_SCHEME, HIDDEN_PREFIX, ATTRIBUTE = range(7)

# A tag's value. Hidden tags count up from HIDDEN, so that each has a number of its own.
UNKNOWN, JOINING, SPLITTING, LITERAL, HIDDEN = range(5)
TAG_VALUES = HIDDEN + len(rules.HIDDEN_TAGS)

LONGEST_NAME = 96
_MULTIPLIER = 0x100000001B3
_MASK = 2**62 - 1


@cache
def name_table(prefixes: frozenset[str]) -> np.ndarray:
    """Sorted hashes in row 0, and their values in row 1."""
    # The scanner folds ASCII only, so other alphabets are listed in each usual case.
    cased = {form for name in prefixes for form in (name, name.capitalize(), name.upper())}
    entries = [
        *((TAG, name, JOINING) for name in rules.JOINING_TAGS),
        *((TAG, name, SPLITTING) for name in rules.SPLITTING_TAGS),
        *((TAG, name, LITERAL) for name in rules.LITERAL_TAGS),
        *((TAG, name, HIDDEN + number) for number, name in enumerate(rules.HIDDEN_TAGS)),
        *((ENTITY, name, ord(text)) for name, text in rules.ENTITIES.items()),
        *((MAGIC_WORD, name, 1) for name in rules.MAGIC_WORDS),
        *((SCHEME, name, 1) for name in rules.URL_SCHEMES),
        *((ATTRIBUTE, name, 1) for name in rules.ATTRIBUTES),
        (BARE_SCHEME, "mailto", 1),
        *((HIDDEN_PREFIX, name, 1) for name in cased),
    ]
    table = {}
    for kind, name, value in entries:
        spelling = np.frombuffer(bytearray(name, "utf-8"), np.uint8)
        table[_hash(kind, spelling, 0, len(spelling))] = value
    return np.array(sorted(table.items()), np.int64).T.copy()


@in_place
def _hash(kind: int, text: np.ndarray, start: int, stop: int) -> int:
    code = np.uint64(kind + 1) * np.uint64(_MULTIPLIER)
    for i in range(start, stop):
        byte = text[i] if kind == ENTITY else lowered(text[i])
        code = (code ^ np.uint64(SPACE if byte == UNDERSCORE else byte)) * np.uint64(_MULTIPLIER)
    return int(np.int64(code & np.uint64(_MASK)))


@helper
def look_up(names: np.ndarray, kind: int, text: np.ndarray, start: int, stop: int) -> int:
    """The value of the name text[start:stop], or 0."""
    if not 0 < stop - start <= LONGEST_NAME:
        return 0
    code = _hash(kind, text, start, stop)
    low, high = 0, names.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if names[0, middle] < code:
            low = middle + 1
        else:
            high = middle
    return names[1, low] if names[0, low] == code else 0
