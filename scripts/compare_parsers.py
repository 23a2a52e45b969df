"""Compare the two wikitext parsers on a dump, and show the articles where they differ most.

python scripts/compare_parsers.py DUMP [--worst 10]
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from streamsvd.text.wiki.bounded import BoundedParser
from streamsvd.text.wiki.dump import DumpFile
from streamsvd.text.wiki.pages import FIRST_SKIPPED_STATUS, PageReader
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.wiki.splitter import PageSplitter
from streamsvd.text.words import split_words


class Comparison(NamedTuple):
    title: str
    words: int
    only_scanner: Counter[str]
    only_reference: Counter[str]

    @property
    def difference(self) -> int:
        return self.only_scanner.total() + self.only_reference.total()


def compare(path: Path) -> Iterator[Comparison]:
    """One comparison for each article that is within the reference parser's limits."""
    dump = DumpFile(path)
    prefixes = hidden_prefixes(dump.header.namespaces)
    reader, splitter = PageReader(dump.header.namespaces, (0,)), PageSplitter()
    scanner = Scanner(prefixes)
    blocks = (block for segment in dump.segments() for block in segment.blocks())
    with closing(BoundedParser(prefixes)) as reference:
        for page in (reader.read(xml) for block in blocks for xml in splitter.feed(block.data)):
            if (
                page.status < FIRST_SKIPPED_STATUS
                and (text := reference.plain_text(page.text.decode())) is not None
            ):
                fast = Counter(split_words(scanner.plain_text(page.text).decode()))
                plain = Counter(split_words(text))
                yield Comparison(page.title, plain.total(), fast - plain, plain - fast)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dump", type=Path)
    parser.add_argument("--worst", type=int, default=10)
    arguments = parser.parse_args()
    articles = sorted(compare(arguments.dump), key=lambda article: -article.difference)
    words = sum(article.words for article in articles)
    difference = sum(article.difference for article in articles)
    share = difference / words
    print(f"{len(articles):,} articles, {words:,} words, {difference:,} differ ({share:.4%})")
    for article in articles[: arguments.worst]:
        print(f"{article.title}: {article.difference:,} of {article.words:,}")
        print(f"  scanner only:   {article.only_scanner.most_common(8)}")
        print(f"  reference only: {article.only_reference.most_common(8)}")


if __name__ == "__main__":
    main()
