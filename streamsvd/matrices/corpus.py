"""A corpus of word counts, as `build-bow` writes it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import TITLES, refuse_absent, titled
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.source import ReadOptions, Source
from streamsvd.matrices.common.sparse import SparseSource
from streamsvd.text.corpus.store import Corpus, Shard


class CorpusSource(SparseSource):
    def __init__(self, corpus: Corpus, options: ReadOptions) -> None:
        super().__init__(corpus.path, options)
        self.corpus, self.name = corpus, corpus.name
        self.data_set, self.synthetic = corpus.name, corpus.synthetic
        self._shards, self.column_names = corpus.shards, corpus.vocabulary
        self.metadata = SourceMetadata(
            word_rules=None if corpus.synthetic else corpus.word_rules,
            outside_share=corpus.outside_share,
            ignored_words=corpus.manifest.get("ignored_words") or None,
        )
        self._set_shape(*corpus.shape)
        self.least_bytes = 12 * corpus.nonzeros
        if corpus.outside_share is not None:
            self.lost_share = _lost_share(corpus)

        refuse_absent(options.keep, ["id", *TITLES], f"The corpus {self.name}")
        with_ids = ["id"] * (corpus.has_text_ids and options.titles)
        self._kept = list(dict.fromkeys([*with_ids, *options.keep]))
        self._set_labels(True, self._kept)

    def _read(self) -> Iterator[Block]:
        for shard in self._shards:
            numbers = shard.first_row + np.arange(shard.shape[0])
            unknown = shard.unknown() if self.options.unknown_words else None
            yield Block(numbers, shard.matrix(), labels=self._labels(shard), unknown=unknown)

    def parts(self) -> list[Source]:
        parts = [self._spanning(index, index + 1) for index in range(len(self._shards))]
        for part in parts:  # A worker needs its shard, and not the whole list or the words.
            part._shards, part.column_names = self._shards[part.span], None
            part.__dict__.pop("corpus", None)
        return [*parts]

    def _labels(self, shard: Shard) -> Any:
        if not self.label_names:
            return None
        import pyarrow as pa

        page_ids, titles = titled(shard.titles(), shard.page_ids())
        fields = {"page_id": page_ids, "title": titles}
        if "id" in self._kept:
            fields["id"] = pa.array(shard.ids(), pa.string())
        own = [page_ids, titles] * self._gives_titles
        return self._label_table([*own, *(fields[name] for name in self._kept)])

    def fingerprint(self) -> str:
        return self.corpus.fingerprint


def _lost_share(corpus: Corpus) -> float:
    """Return the share of the text's words that are neither counted nor ignored on purpose."""
    shards = corpus.manifest["shards"]
    partial = [shard for shard in shards if "unknown_counts" not in shard]
    lost = sum(shard["words_outside"] - shard.get("words_ignored", 0) for shard in partial)
    return float(max(lost, 0) / sum(shard["words"] for shard in shards))
