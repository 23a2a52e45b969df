"""Run by test_bounds.py, in a process whose compiled code checks every index."""

import bz2
import random

import numpy as np

from streamsvd.runtime.files import bzip2
from streamsvd.runtime.files.bzip2_block import decode_block
from streamsvd.text.counting import PackedTexts, WordCounter
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.words import WordRules

PIECES = [
    *"{}[]<>|!'&#;:=/-_ \n\"aé河𝔸\u0301",
    *(
        "{{",
        "}}",
        "[[",
        "]]",
        "\n{|",
        "\n|}",
        "\n|-",
        "\n|",
        "||",
        "align=",
        "!!",
        "<!--",
        "-->",
        "'''",
        "/>",
    ),
    *(
        "<ref",
        "<ref>",
        "</ref>",
        "<nowiki>",
        "</nowiki>",
        "<math>",
        "</math",
        "<br",
        "<b>",
        "File:",
        "fr:",
    ),
    *(
        "&amp;",
        "&#x",
        "&#1114111;",
        "&#55296;",
        "&nGt;",
        "http://",
        "[//",
        "mailto:",
        "__TOC__",
        "__",
    ),
]
rng = random.Random(0)

scanner, counter = Scanner(hidden_prefixes({})), WordCounter(WordRules("uk"))
for _ in range(60_000):
    plain = scanner.plain_text("".join(rng.choices(PIECES, k=rng.randint(0, 25))).encode())
    plain.decode()  # The output must be valid UTF-8.
    first_byte = plain[:1] if plain.isascii() else b""
    counter.count(PackedTexts.from_list([plain, first_byte]))

content = "".join(rng.choices([*PIECES, "a" * 300], k=900)).encode()
intact = np.frombuffer(bz2.compress(content), np.uint8)
start, stop = bzip2.find_magic_numbers(intact.copy(), len(intact))
crc = int.from_bytes(intact[10:14].tobytes())
assert decode_block(intact, start, stop, crc) == content
for _ in range(20_000):
    damaged = intact.copy()
    for _ in range(rng.randint(1, 3)):
        damaged[rng.randrange(14, rng.choice([60, 300, len(intact)]))] ^= 1 << rng.randrange(8)
    assert decode_block(damaged, start, rng.choice([stop, rng.randrange(start, stop)]), crc) in (
        None,
        content,
    )
print("passed")
