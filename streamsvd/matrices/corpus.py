"""Read a corpus, which is the folder of word counts that `streamsvd build-bow` writes."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import TITLE_LABELS, check_kept_columns, title_columns
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.common.sparse import SparseSource
from streamsvd.text.corpus.store import Corpus, Shard

if TYPE_CHECKING:
    import pyarrow as pa


class CorpusSource(SparseSource):
    """A corpus's document-term matrix, with one block for each shard (a file of consecutive rows).

    The labels that can be kept are each document's `id`, `page_id` and `title`.
    """

    def __init__(self, corpus: Corpus, options: ReadOptions) -> None:
        super().__init__(corpus.path, options)
        self.corpus = corpus
        self.name = corpus.name
        self.data_set = corpus.name
        self.synthetic = corpus.synthetic
        self._shards = corpus.shards
        self.column_names = corpus.vocabulary
        self.metadata = SourceMetadata(
            word_rules=None if corpus.synthetic else corpus.word_rules,
            outside_share=corpus.outside_share,
            ignored_words=corpus.manifest.get("ignored_words") or None,
        )
        self._set_shape(*corpus.shape)
        self.min_bytes = 12 * corpus.nonzeros  # Each is a float64 value and an int32 index.
        if corpus.outside_share is not None:
            self.uncounted_word_share = _uncounted_fraction(corpus)

        check_kept_columns(options.keep, ["id", *TITLE_LABELS], f"The corpus {self.name}")
        # An id that is not an integer cannot be a page id, so it gets a label column of its own.
        id_column = ["id"] if corpus.has_text_ids and options.titles else []
        self._kept = list(dict.fromkeys([*id_column, *options.keep]))
        self._set_labels(has_titles=True, kept=self._kept)

    def _read(self) -> Iterator[Block]:
        for shard in self._shards:
            row_numbers = shard.first_row + np.arange(shard.shape[0])
            unknown = shard.unknown() if self.options.unknown_words else None
            rows = shard.matrix()
            yield Block(row_numbers, rows, labels=self._labels(shard), unknown_counts=unknown)

    def parts(self) -> list[Source]:
        parts: list[Source] = []
        for index in range(len(self._shards)):
            # Each part is pickled for a worker, which needs only its shard and not the vocabulary.
            part = self._with_span(index, index + 1)
            part._shards = self._shards[part.span]
            part.column_names = None
            vars(part).pop("corpus", None)
            parts.append(part)
        return parts

    def fingerprint(self) -> str:
        return self.corpus.fingerprint

    def _labels(self, shard: Shard) -> "pa.Table | None":
        if not self.label_names:
            return None
        import pyarrow as pa

        page_ids, titles = title_columns(shard.titles(), shard.page_ids())
        available = {"page_id": page_ids, "title": titles}
        if "id" in self._kept:
            available["id"] = pa.array(shard.ids(), pa.string())
        columns = [page_ids, titles] if self._emits_titles else []
        columns += [available[name] for name in self._kept]
        return self._label_table(columns)


def counts_every_word(corpus: Corpus, ignored_words: Collection[str]) -> bool:
    """Return whether a corpus is known to store the count of every word but `ignored_words`."""
    if corpus.synthetic:  # It has no text beyond its counts.
        return True
    if corpus.outside_share is None or _uncounted_fraction(corpus):
        return False
    if not any(shard.get("words_ignored") for shard in corpus.manifest["shards"]):
        return True
    return set(corpus.manifest.get("ignored_words", ())) <= set(ignored_words)


def _uncounted_fraction(corpus: Corpus) -> float:
    """Return the fraction of the text's word occurrences whose counts the corpus did not store.

    These are the out-of-vocabulary words, other than stop words, in the shards that did not store
    their counts separately.
    """
    shards = corpus.manifest["shards"]
    incomplete = [shard for shard in shards if "unknown_counts" not in shard]
    uncounted = sum(shard["words_outside"] - shard.get("words_ignored", 0) for shard in incomplete)
    return float(max(uncounted, 0) / sum(shard["words"] for shard in shards))
