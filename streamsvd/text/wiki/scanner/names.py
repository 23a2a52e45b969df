"""The names in `rules`, as one sorted table of hashes in which compiled code does a binary search.

Each name is hashed together with its kind, and maps to a positive integer value.
"""

from functools import cache

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.text.wiki import rules
from streamsvd.text.wiki.scanner.cursor import SPACE, UNDERSCORE, ascii_lower

# The kinds of name. A name's value is 1, except where a comment says otherwise.
TAG = 0  # has one of the values below
ENTITY = 1  # has its code point as its value
MAGIC_WORD = 2
SCHEME = 3  # of a URL, followed by "://"
BARE_SCHEME = 4  # of a URL, followed by ":" alone
HIDDEN_PREFIX = 5  # of a link that shows no text
TABLE_ATTRIBUTE = 6

# The values of tags. `rules` explains each group.
UNKNOWN_TAG = 0
JOINING_TAG = 1
SPLITTING_TAG = 2
LITERAL_TAG = 3
FIRST_HIDDEN_TAG = 4  # Each hidden tag has its own value, so that its closing tag can be matched.
TAG_VALUE_COUNT = FIRST_HIDDEN_TAG + len(rules.HIDDEN_TAGS)

MAX_NAME_BYTES = 96  # A longer name is unknown, without being hashed.
_FNV_PRIME = 0x100000001B3
_HASH_MASK = 2**62 - 1  # makes a hash a non-negative int64


@cache
def name_table(prefixes: frozenset[str]) -> np.ndarray:
    """Return an array of shape (2, names), with sorted hashes in row 0 and their values in row 1.

    `prefixes` are those of the links that the wiki hides.
    """
    # The hash ignores case only in ASCII, so each prefix is listed in all its usual cases.
    spellings = {form for name in prefixes for form in (name, name.capitalize(), name.upper())}
    entries = [
        *((TAG, name, JOINING_TAG) for name in rules.JOINING_TAGS),
        *((TAG, name, SPLITTING_TAG) for name in rules.SPLITTING_TAGS),
        *((TAG, name, LITERAL_TAG) for name in rules.LITERAL_TAGS),
        *((TAG, name, value) for value, name in enumerate(rules.HIDDEN_TAGS, FIRST_HIDDEN_TAG)),
        *((ENTITY, name, ord(character)) for name, character in rules.ENTITIES.items()),
        *((MAGIC_WORD, name, 1) for name in rules.MAGIC_WORDS),
        *((SCHEME, name, 1) for name in rules.URL_SCHEMES),
        *((TABLE_ATTRIBUTE, name, 1) for name in rules.TABLE_ATTRIBUTES),
        (BARE_SCHEME, "mailto", 1),
        *((HIDDEN_PREFIX, name, 1) for name in spellings),
    ]
    value_by_hash = {}
    for kind, name, value in entries:
        encoded = np.frombuffer(bytearray(name, "utf-8"), np.uint8)
        value_by_hash[_hash_name(kind, encoded, 0, len(encoded))] = value
    return np.array(sorted(value_by_hash.items()), np.int64).T.copy()


@non_allocating
def _hash_name(kind: int, text: np.ndarray, start: int, stop: int) -> int:
    """Return an FNV-1a hash of `text[start:stop]`, seeded by its kind.

    An underscore counts as a space. ASCII case is ignored, except in entities.
    """
    name_hash = np.uint64(kind + 1) * np.uint64(_FNV_PRIME)
    for i in range(start, stop):
        byte = text[i] if kind == ENTITY else ascii_lower(text[i])
        name_hash ^= np.uint64(SPACE if byte == UNDERSCORE else byte)
        name_hash *= np.uint64(_FNV_PRIME)
    return int(np.int64(name_hash & np.uint64(_HASH_MASK)))


@compiled_helper
def look_up(names: np.ndarray, kind: int, text: np.ndarray, start: int, stop: int) -> int:
    """Return the value of the name `text[start:stop]` in a `name_table`, or 0 if it is unknown."""
    if not 0 < stop - start <= MAX_NAME_BYTES:
        return 0
    name_hash = _hash_name(kind, text, start, stop)
    low, high = 0, names.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if names[0, middle] < name_hash:
            low = middle + 1
        else:
            high = middle
    return names[1, low] if names[0, low] == name_hash else 0
