"""A corpus of word counts, as `build-bow` writes it."""

from collections.abc import Iterator

import numpy as np

from streamsvd.corpus.store import Corpus
from streamsvd.matrices.common.source import Label, ReadOptions, Source
from streamsvd.matrices.common.sparse import SparseSource
from streamsvd.summary import Block


class CorpusSource(SparseSource):
    labelled = True

    def __init__(self, corpus: Corpus, options: ReadOptions) -> None:
        super().__init__(corpus.path, options)
        self.corpus, self.name = corpus, corpus.name
        self.data_set, self.synthetic = corpus.name, corpus.synthetic
        self._shards, self.column_names = corpus.shards, corpus.vocabulary
        self.notes = {} if corpus.synthetic else {"word_rules": corpus.word_rules}
        self._set_shape(*corpus.shape)

    def _read(self) -> Iterator[Block]:
        for shard in self._shards:
            yield Block(shard.first_row + np.arange(shard.shape[0]), shard.matrix())

    def parts(self) -> list[Source]:
        parts = [self._spanning(index, index + 1) for index in range(len(self._shards))]
        for part in parts:  # A worker needs its shard, and not the whole list or the words.
            part._shards, part.column_names = self._shards[part.span], None
            part.__dict__.pop("corpus", None)
        return [*parts]

    def all_labels(self) -> Iterator[Label]:
        for shard in self._shards:
            yield from zip(shard.page_ids().tolist(), shard.titles(), strict=True)

    def labels(self, numbers: np.ndarray) -> list[Label]:
        labels = []
        for shard in self._shards:
            here = numbers[slice(*np.searchsorted(numbers - shard.first_row, [0, shard.shape[0]]))]
            if len(here):
                page_ids, titles = shard.page_ids(), shard.titles()
                labels += [(int(page_ids[row]), titles[row]) for row in here - shard.first_row]
        return labels

    def fingerprint(self) -> str:
        return self.corpus.fingerprint
