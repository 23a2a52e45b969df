"""Small jobs that take a build's kernels through the compiler, a few seconds' worth each."""

import bz2

import numpy as np

from streamsvd.runtime.files.bzip2 import find_marks
from streamsvd.runtime.files.bzip2_block import decode_block
from streamsvd.text.corpus.shards import translate
from streamsvd.text.corpus.synth import draw_words
from streamsvd.text.counting import Texts, WordCounter
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, word_lines


def words() -> None:
    lengths, numbers, counts = WordCounter(WordRules()).count(Texts.of([b"word " * 500]))
    columns = WordTable().numbers(word_lines(["word"]))
    translate(np.ones(1, bool), lengths, numbers, counts, columns)


def markup() -> None:
    Scanner(hidden_prefixes({})).plain_text(b"{{a}} [[b]] |")


def bzip2() -> None:
    packed = np.frombuffer(bytearray(bz2.compress(b"word")), np.uint8)
    start, stop = find_marks(packed, len(packed))
    decode_block(packed, start, stop, 0)


def synthetic() -> None:
    urn, rng = np.zeros(1, np.int32), np.random.default_rng(0)
    draw_words(np.ones(1, np.int64), np.zeros(1, np.int64), urn, urn, urn.reshape(1, 1), rng)
