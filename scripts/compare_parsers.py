"""Compare the two wikitext parsers on a dump, and show the articles where they differ most.

The scanner is streamsvd's fast parser, and the reference parser is built on mwparserfromhell.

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
from streamsvd.text.wiki.pages import FIRST_SKIPPED_STATUS, Page, PageReader
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.wiki.splitter import PageSplitter
from streamsvd.text.words import split_words


class ParserComparison(NamedTuple):
    """The difference between the words that the two parsers extract from one article."""

    title: str
    words: int  # The number of words that the reference parser finds.
    only_scanner: Counter[str]  # The occurrences that only the scanner finds.
    only_reference: Counter[str]  # The occurrences that only the reference parser finds.

    @property
    def difference(self) -> int:
        """The number of word occurrences that only one of the parsers finds."""
        return self.only_scanner.total() + self.only_reference.total()


def read_articles(dump: DumpFile) -> Iterator[Page]:
    """Yield the wikitext pages of the main namespace, without redirects."""
    reader = PageReader(dump.header.namespaces, (0,))
    splitter = PageSplitter()
    for segment in dump.segments():
        for block in segment.blocks():
            for xml in splitter.feed(block.data):
                page = reader.read(xml)
                if page.status < FIRST_SKIPPED_STATUS:
                    yield page


def compare(path: Path) -> Iterator[ParserComparison]:
    """Yield a comparison for each article of a dump that the reference parser can handle.

    An article is skipped if it exceeds that parser's limits on nesting, time or memory.
    """
    dump = DumpFile(path)
    prefixes = hidden_prefixes(dump.header.namespaces)
    scanner = Scanner(prefixes)
    with closing(BoundedParser(prefixes)) as reference:
        for page in read_articles(dump):
            reference_text = reference.plain_text(page.text.decode())
            if reference_text is None:
                continue
            scanner_words = Counter(split_words(scanner.plain_text(page.text).decode()))
            reference_words = Counter(split_words(reference_text))
            yield ParserComparison(
                title=page.title,
                words=reference_words.total(),
                only_scanner=scanner_words - reference_words,
                only_reference=reference_words - scanner_words,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dump", type=Path, help="a MediaWiki XML dump, which may be compressed")
    parser.add_argument(
        "--worst", type=int, default=10, help="number of articles to show (default: %(default)s)"
    )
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
