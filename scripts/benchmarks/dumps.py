"""Generators of MediaWiki dumps that are larger than the real ones in the data folder."""

import bz2
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_ALPHABET = np.frombuffer(b"abcdefghijklmnopqrstuvwxyz", np.uint8)
# Matches the position after the seventh letter of a word that has at least eight.
_INSIDE_LONG_WORD = rb"(?<= [A-Za-z][a-z]{6})(?=[a-z]+[ ,.])"


def tenfold_dump(dump: Path, path: Path) -> Path:
    """Write ten copies of a dump's pages to `path` as one bzip2 stream, and return `path`.

    Each further copy has new ids, and a letter of its own inserted into long words, so that the
    vocabulary grows too. If the file exists, it is reused.
    """
    if path.exists():
        return path
    xml = bz2.decompress(dump.read_bytes())
    start = xml.index(b"<page>")
    stop = xml.rindex(b"</page>") + len(b"</page>")
    unfinished = path.with_suffix(".part")
    with bz2.open(unfinished, "wb") as file:
        file.write(xml[:stop])
        for copy in range(1, 10):
            pages = re.sub(rb"<id>(?=\d)", b"<id>%d0000" % copy, xml[start:stop])
            letter = bytes(_ALPHABET[copy : copy + 1])
            file.write(re.sub(_INSIDE_LONG_WORD, letter, pages))
        file.write(xml[stop:])
    unfinished.rename(path)
    return path


def write_zipf_dump(path: Path, distinct_words: int, top: int) -> list[str]:
    """Write a dump of made-up words with Zipf-like counts, and return the `top` most frequent.

    Each of the `distinct_words` occurs at least once. The result is in descending order of count,
    with ties in alphabetical order.
    """
    rng = np.random.default_rng(0)
    # Multiplying by a prime scatters the frequent words through the alphabet.
    repeats = (rng.zipf(1.1, distinct_words) * 7919) % distinct_words
    word_ids = rng.permutation(np.append(np.arange(distinct_words), repeats))

    def pages() -> Iterator[bytes]:
        page_count = len(word_ids) // 1000
        for page_id, page_words in enumerate(np.array_split(word_ids, page_count), 1):
            heading = b"<page><title>%d</title><ns>0</ns><id>%d</id>" % (page_id, page_id)
            yield heading + b"<revision><text>%b</text></revision></page>\n" % _spell(page_words)

    with path.open("wb") as file:
        file.write(b"<mediawiki>\n")
        file.writelines(pages())
        file.write(b"</mediawiki>\n")
    most_frequent = np.argsort(-np.bincount(word_ids), kind="stable")[:top]
    return _spell(most_frequent).decode().split()


def _spell(word_ids: np.ndarray) -> bytes:
    """Return text in which each id is a six-letter word in base 26, followed by a space.

    The alphabetical order of the words is the numerical order of their ids.
    """
    digits = word_ids[:, None] // 26 ** np.arange(5, -1, -1) % 26
    spaces = np.full(len(word_ids), ord(" "), np.uint8)
    return np.column_stack([_ALPHABET[digits], spaces]).tobytes()
