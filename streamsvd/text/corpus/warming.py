"""Warm-up functions, which call the kernels of a build on tiny inputs so that Numba compiles them.

Each takes a few seconds to compile. `runtime.jit.warming` runs them in parallel processes.
"""

import bz2

import numpy as np

from streamsvd.runtime.files.bzip2 import find_magic_numbers
from streamsvd.runtime.files.bzip2_block import decode_block
from streamsvd.text.corpus.shards import map_to_columns
from streamsvd.text.corpus.synth import draw_words
from streamsvd.text.counting import PackedTexts, WordCounter
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, to_word_lines


def warm_word_counting() -> None:
    """Compile the kernels that count words and map them to columns."""
    # The text is long enough to make the word table grow, which has a kernel of its own.
    lengths, word_ids, counts = WordCounter(WordRules()).count(
        PackedTexts.from_list([b"word " * 500])
    )
    columns = WordTable().to_ids(to_word_lines(["word"]))
    map_to_columns(np.ones(1, bool), lengths, word_ids, counts, columns)


def warm_scanner() -> None:
    """Compile all four passes of the wikitext scanner."""
    Scanner(hidden_prefixes({})).plain_text(b"{{a}} [[b]] |")


def warm_bzip2() -> None:
    """Compile the decoder of bzip2 blocks."""
    compressed = np.frombuffer(bytearray(bz2.compress(b"word")), np.uint8)
    start, stop = find_magic_numbers(compressed, len(compressed))
    decode_block(compressed, start, stop, 0)


def warm_synth() -> None:
    """Compile the kernel that draws the words of a synthetic corpus."""
    lengths = np.ones(1, np.int64)
    topics = np.zeros(1, np.int64)
    table = np.zeros(1, np.int32)
    draw_words(lengths, topics, table, table, table.reshape(1, 1), np.random.default_rng(0))
