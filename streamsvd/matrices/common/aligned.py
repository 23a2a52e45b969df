"""Present a source with the columns of a fitted model, in the model's order.

Columns are matched by name if both sides have names, and otherwise by position.
"""

import logging
from collections.abc import Iterator
from copy import copy

import numpy as np

from streamsvd.linalg.rows import as_float64
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.schema import Schema, letter_case_remedy
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)


def align_to_model(source: Source, model: Schema) -> Source:
    """Return a view of `source` that has the model's columns, or raise if they cannot be matched.

    The source's other columns are dropped. A model column that the source lacks is filled with
    zeros if either side is sparse, and is an error otherwise.
    """
    source.conform(model.width, model.metadata)
    model_rules = model.metadata.word_rules
    source_rules = source.metadata.word_rules
    if model_rules is not None and source_rules is not None and model_rules != source_rules:
        log.warning(
            "Warning: %s was counted with different word rules from the model's corpus. Give its "
            "text instead, to count it the same way.",
            source.name,
        )
    return _AlignedSource(source, model, _match_columns(source, model))


class _AlignedSource(Source):
    """A wrapper that maps a source's columns to a model's, and otherwise acts as that source.

    `column_map` is the result of `_match_columns`.
    """

    def __init__(self, source: Source, model: Schema, column_map: np.ndarray | None) -> None:
        self._source = source
        self._column_map = column_map
        self._copy_attributes(source)
        self.width = model.width
        self.sparse = source.sparse or model.sparse
        self.column_names = model.names or (source.column_names if column_map is None else None)
        self.metadata = source.metadata.overridden_by(model.metadata)

        # These are the source's out-of-vocabulary columns, apart from the model's stop words.
        self._unknown_columns = None
        if column_map is not None and source.options.unknown_words and source.has_open_vocabulary:
            is_unknown = column_map < 0
            if source.column_names and (ignored := set(model.metadata.ignored_words or ())):
                is_unknown &= [name not in ignored for name in source.column_names]
            self._unknown_columns = np.flatnonzero(is_unknown)

    def _copy_attributes(self, source: Source) -> None:
        """Copy the attributes that callers read and that alignment does not change."""
        self.name = source.name
        self.data_set = source.data_set
        self.path = source.path
        self.url = source.url
        self.options = source.options
        self.count = source.count
        self.piped = source.piped
        self.portable = source.portable
        self.reads_ahead = source.reads_ahead
        self.min_bytes = source.min_bytes
        self.header = source.header
        self.selection = source.selection
        self.array = source.array
        self.label_names = source.label_names
        self.weight_column = source.weight_column
        self.has_user_weights = source.has_user_weights
        self.uncounted_word_share = source.uncounted_word_share
        self.synthetic = source.synthetic

    def blocks(self) -> Iterator[Block]:
        # The wrapped source has already attached the weights.
        return self._read()

    def parts(self) -> list[Source]:
        parts: list[Source] = []
        for source_part in self._source.parts():
            part = copy(self)
            part._source = source_part
            part.column_names = None  # A worker does not need the names, which may be many.
            parts.append(part)
        return parts

    def remarks(self) -> list[str]:
        return self._source.remarks()

    def _read(self) -> Iterator[Block]:
        from scipy.sparse import csr_array

        # Multiplying by this 0/1 matrix, of shape (source width, model width), moves the columns.
        selector = None
        if self._column_map is not None:
            matched = np.flatnonzero(self._column_map >= 0)
            entries = (np.ones(len(matched)), (matched, self._column_map[matched]))
            selector = csr_array(entries, (len(self._column_map), self.width))
        for block in self._source.blocks():
            rows = csr_array(block.rows) if self.sparse and not self._source.sparse else block.rows
            if self._unknown_columns is not None:
                block = block._replace(unknown_counts=rows[:, self._unknown_columns])
            yield block._replace(rows=rows if selector is None else as_float64(rows @ selector))


def _match_columns(source: Source, model: Schema) -> np.ndarray | None:
    """Return the model's index for each of the source's columns, or -1 where the model has none.

    Return None if the columns already match, so that no mapping is needed.
    """
    if model.names and source.column_names:
        return _match_by_name(source, model, source.column_names, model.names)
    return _match_by_position(source, model)


def _match_by_position(source: Source, model: Schema) -> np.ndarray | None:
    """Return None for equal widths, or a map that drops an svmlight file's extra features."""
    d = model.width
    if source.width > d and source.metadata.is_svmlight:
        caveat = ", except from the residual" if source.options.unknown_words else ""
        log.info("%s: leaving out the features past the model's %d%s.", source.name, d, caveat)
        return np.append(np.arange(d), np.full(source.width - d, -1))
    if source.width != d:
        raise InputError(
            f"{source.name} has {source.width:,} columns, and the model has {d:,}. Without "
            "names on both sides they must be the same: choose them with --columns."
        )
    if model.names or source.column_names:
        log.info("%s: columns are matched by position, as one side has no names.", source.name)
    return None


def _match_by_name(
    source: Source, model: Schema, source_names: list[str], model_names: list[str]
) -> np.ndarray | None:
    """Return each source name's index in `model_names`, or -1. Return None for equal lists."""
    if model_names == source_names:
        return None

    model_index = {name: index for index, name in enumerate(model_names)}
    absent = sorted(set(model_names) - set(source_names), key=model_index.__getitem__)
    shares_no_name = len(absent) == len(model_index)
    may_fill_with_zeros = source.sparse or model.sparse
    if shares_no_name or (absent and not may_fill_with_zeros):
        remedy = letter_case_remedy(absent[0], source_names) or (
            "Give a table with the model's columns, in any order. `streamsvd info` lists them."
        )
        raise InputError(
            f"{source.name} has no column {absent[0]!r}, which the model needs. {remedy}"
        )
    if len(model_index) < len(model_names) or len(set(source_names)) < len(source_names):
        raise InputError(
            f"{source.name} or the model has two columns with the same name, so they cannot be "
            "matched. Give the same columns in the same order."
        )
    if absent:
        present = f"{model.width - len(absent):,} of the model's {model.width:,}"
        log.info("%s has %s columns. The rest count as zero.", source.name, present)
    return np.array([model_index.get(name, -1) for name in source_names])
