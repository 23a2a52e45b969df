"""Describe what the matrix readers open: a matrix file, a corpus, or a coreset's table."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from streamsvd.cli.console import format_count, print_line
from streamsvd.cli.descriptions.base import Description, format_column_names
from streamsvd.matrices import open_source
from streamsvd.matrices.common.columns import is_coreset_header
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location
from streamsvd.runtime.files.reading import is_pipe
from streamsvd.text.corpus.manifest import Truncation
from streamsvd.text.corpus.store import Corpus

FIRST_WORDS = 10  # of a corpus's vocabulary, to show as a sample

# The wording for each count of skipped pages in a corpus's manifest.
_SKIPPED_PAGES = {
    "redirect": "as redirects",
    "other_namespace": "in other namespaces",
    "not_wikitext": "as not wikitext",
    "repeated_id": "as repeated ids",
}
# The wording for each count of pages that were kept despite a problem.
_UNUSUAL_KEPT_PAGES = {
    "without_text": "with an empty or deleted text, as zero rows",
    "scanner_fallback": "past mwparserfromhell's limits, read by the fast parser",
}


@dataclass(frozen=True)
class MatrixDescription:
    """The shape and the columns of a matrix file. The fields are the keys of the JSON."""

    path: str
    sparse: bool
    rows: int | None  # None if only a pass would tell
    columns: int
    column_names: list[str] | None

    def print_text(self) -> None:
        shape = format_count(self.columns, "column")
        if self.rows is not None:
            shape = f"{format_count(self.rows, 'row')} and {shape}"
        print_line(f"{self.path}: a {'sparse' if self.sparse else 'dense'} matrix of {shape}")
        if self.column_names:
            print_line(f"  Columns: {format_column_names(self.column_names)}")

    def to_json(self) -> dict[str, object]:
        return {"kind": "matrix", **vars(self)}


@dataclass(frozen=True)
class CorpusDescription:
    """A corpus's size, and what its build skipped. The fields are the keys of the JSON."""

    path: str
    name: str
    synthetic: bool
    rows: int
    columns: int
    nonzeros: int
    shards: int
    pages: dict[str, int] | None  # the count of each kind of page; None for a synthetic corpus
    bad_records: int
    truncated: list[Truncation]
    first_words: list[str] | None = None  # None if the vocabulary was not read

    @classmethod
    def of(cls, corpus: Corpus, path: Location) -> Self:
        """Describe a corpus from its manifest alone."""
        return cls(
            path=str(path),
            name=corpus.name,
            synthetic=corpus.synthetic,
            rows=corpus.shape[0],
            columns=corpus.shape[1],
            nonzeros=corpus.nonzeros,
            shards=len(corpus.shards),
            pages=corpus.manifest.get("pages"),
            bad_records=corpus.manifest.get("bad_records", 0),
            truncated=corpus.manifest.get("truncated", []),
        )

    def print_text(self) -> None:
        kind = "synthetic corpus" if self.synthetic else "corpus"
        print_line(f"{self.path}: the {kind} {self.name}")
        sizes = (
            format_count(self.rows, "article"),
            format_count(self.columns, "word"),
            format_count(self.nonzeros, "non-zero"),
        )
        print_line(f"  {', '.join(sizes)}, in {format_count(self.shards, 'shard')}")
        if pages := self.pages:
            skipped = [f"{pages[key]:,} {wording}" for key, wording in _SKIPPED_PAGES.items()]
            print_line(f"  Skipped pages: {', '.join(skipped)}")
            for key, wording in _UNUSUAL_KEPT_PAGES.items():
                if pages[key]:
                    print_line(f"  Kept: {pages[key]:,} {wording}")
        if self.bad_records:
            print_line(f"  Skipped: {format_count(self.bad_records, 'bad record')}")
        for damage in self.truncated:
            location = f"{damage['file']} near byte {damage['byte']:,}"
            print_line(f"  Truncated: {location}, where {damage['cause']}")
        if self.first_words is not None:
            print_line(f"  First words: {' '.join(self.first_words)}")

    def to_json(self) -> dict[str, object]:
        return {"kind": "corpus", **vars(self)}


@dataclass(frozen=True)
class CoresetTableDescription:
    """The size and the header of a coreset's CSV file. The fields are the keys of the JSON."""

    path: str
    rows_held: int
    header: list[str]

    def print_text(self) -> None:
        print_line(f"{self.path}: a streamsvd coreset, as a table")
        print_line(f"  rows held: {self.rows_held:,}")
        print_line(f"  header: {format_column_names(self.header)}")

    def to_json(self) -> dict[str, object]:
        return {"kind": "coreset_table", **vars(self)}


def describe_matrix(path: Location, array: str | None = None) -> Description:
    """Describe a matrix file or a coreset's table, or check a corpus for damage and describe it."""
    try:
        source = open_source(path, ReadOptions(skip_text_columns=True, array=array))
    except InputError:
        # The readers refuse a coreset's table, so that its rows are never used without weights.
        if (
            isinstance(path, Path)
            and not is_pipe(path)
            and (table := _describe_coreset_table(path))
        ):
            return table
        raise

    if corpus := getattr(source, "corpus", None):
        for shard in corpus.shards:  # Reading an array verifies its CRC, and raises on damage.
            shard.matrix()
            shard.titles()
            shard.page_ids()
        description = CorpusDescription.of(corpus, path)
        return replace(description, first_words=corpus.vocabulary[:FIRST_WORDS])
    return MatrixDescription(
        str(path), source.sparse, source.count, source.width, source.column_names
    )


def _describe_coreset_table(path: Path) -> CoresetTableDescription | None:
    """Describe a coreset's table, or return None if the file is not one."""
    # Only the weights are read, to count the rows. The reader's notice of that would mislead.
    logger = logging.getLogger("streamsvd.matrices")
    logger.setLevel(logging.ERROR)
    try:
        source = open_source(path, ReadOptions(columns=("weight",)))
    except InputError:
        return None
    finally:
        logger.setLevel(logging.NOTSET)
    if not is_coreset_header(source.header):
        return None
    rows = sum(len(block.row_numbers) for block in source.blocks())
    return CoresetTableDescription(str(path), rows, list(source.header))
