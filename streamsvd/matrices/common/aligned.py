"""A source with the columns of a model: matched by name if both have names, and else by place."""

import logging
from collections.abc import Iterator
from copy import copy

import numpy as np

from streamsvd.linalg.rows import as_float
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.schema import Schema, case_remedy
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)


def aligned(source: Source, model: Schema) -> Source:
    source.conform(model.width, model.metadata)
    rules = (model.metadata.word_rules, source.metadata.word_rules)
    if None not in rules and rules[0] != rules[1]:
        log.warning(
            "Warning: %s was counted by other word rules than the model's corpus. Give its text "
            "instead, to count it the same way.",
            source.name,
        )
    return _Aligned(source, model, _places(source, model))


class _Aligned(Source):
    """It stands in for its source in all but the columns."""

    def __init__(self, source: Source, model: Schema, places: np.ndarray | None) -> None:
        self._source = source
        self._places = places
        for name in _INHERITED:
            setattr(self, name, getattr(source, name))
        self.width = model.width
        self.sparse = source.sparse or model.sparse
        self.column_names = model.names or (source.column_names if places is None else None)
        self.metadata = source.metadata.overridden_by(model.metadata)
        self._unknown = None
        if places is not None and source.options.unknown_words and source.has_open_vocabulary:
            is_unknown = places < 0
            if source.column_names and (ignored := set(model.metadata.ignored_words or ())):
                is_unknown &= [name not in ignored for name in source.column_names]
            self._unknown = np.flatnonzero(is_unknown)

    def blocks(self) -> Iterator[Block]:
        return self._read()

    def parts(self) -> list[Source]:
        parts = []
        for piece in self._source.parts():
            parts.append(part := copy(self))
            part._source, part.column_names = piece, None
        return [*parts]

    def remarks(self) -> list[str]:
        return self._source.remarks()

    def _read(self) -> Iterator[Block]:
        from scipy.sparse import csr_array

        selector = None
        if self._places is not None:
            known = np.flatnonzero(self._places >= 0)
            entries = (np.ones(len(known)), (known, self._places[known]))
            selector = csr_array(entries, (len(self._places), self.width))
        for block in self._source.blocks():
            rows = csr_array(block.rows) if self.sparse and not self._source.sparse else block.rows
            if self._unknown is not None:
                block = block._replace(unknown=rows[:, self._unknown])
            yield block._replace(rows=rows if selector is None else as_float(rows @ selector))


_INHERITED = (
    *("name", "data_set", "path", "options", "piped", "portable", "reads_ahead", "synthetic"),
    *("count", "least_bytes", "label_names", "header", "selection"),
    *("array", "has_own_weights", "weight_column", "lost_share"),
)


def _places(source: Source, model: Schema) -> np.ndarray | None:
    """The model's column for each of the source's, or -1. None if they are the same."""
    ours, theirs, d = model.names, source.column_names, model.width
    if not ours or not theirs:
        if source.width > d and source.metadata.is_svmlight:
            but = ", except from the residual" * source.options.unknown_words
            log.info("%s: leaving out the features past the model's %d%s.", source.name, d, but)
            return np.append(np.arange(d), np.full(source.width - d, -1))
        if source.width != d:
            raise InputError(
                f"{source.name} has {source.width:,} columns, and the model has {d:,}. Without "
                "names on both sides they must be the same: choose them with --columns."
            )
        if ours or theirs:
            log.info("%s: columns are matched by place, as one side has no names.", source.name)
        return None
    if ours == theirs:
        return None

    index = {name: place for place, name in enumerate(ours)}
    absent = sorted(set(ours) - set(theirs), key=index.__getitem__)
    if len(absent) == len(index) or (absent and not (source.sparse or model.sparse)):
        remedy = case_remedy(absent[0], theirs) or (
            "Give a table with the model's columns, in any order. `streamsvd info` lists them."
        )
        raise InputError(
            f"{source.name} has no column {absent[0]!r}, which the model needs. {remedy}"
        )
    if len(index) < len(ours) or len(set(theirs)) < len(theirs):
        raise InputError(
            f"{source.name} or the model has two columns of one name, so they cannot be matched. "
            "Give the same columns in the same order."
        )
    if absent:
        having = f"{d - len(absent):,} of the model's {d:,}"
        log.info("%s has %s columns. The rest count as zero.", source.name, having)
    return np.array([index.get(name, -1) for name in theirs])
