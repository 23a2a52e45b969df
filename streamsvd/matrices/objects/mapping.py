"""Apply a function to every row of a caller's matrix, one block at a time, as `transform` does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from streamsvd.linalg.blockwise import FloatType, float64_blocks, map_blocks
from streamsvd.linalg.checking import checked_rows
from streamsvd.linalg.rows import Rows
from streamsvd.matrices.common.aligned import align_to_model
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.matrices.objects import open_matrix, protocols
from streamsvd.matrices.objects.batches import BatchSource
from streamsvd.matrices.objects.columns import BatchReader, WantedColumns
from streamsvd.matrices.objects.dask_collections import ClusterSource, map_bands_lazily
from streamsvd.runtime.errors import TooFewRows

Result = TypeVar("Result")


@dataclass(frozen=True)
class RowMap:
    """A function from rows to `width` numbers for each, and the columns that those rows must have.

    `function` takes a block of float64 rows and the number of its first row. It must be picklable
    to run on a cluster. If `keeps_float32` is set, float32 rows give float32 results.
    """

    function: Callable[[Rows, int], np.ndarray]
    schema: Schema
    width: int
    keeps_float32: bool = False

    def __call__(self, matrix: object) -> np.ndarray:
        """Return the results for all the rows. For a Dask array they are a lazy Dask array."""
        if protocols.is_in_memory(matrix):
            rows = checked_rows(matrix, self.schema.width, self.schema.names)
            return self.of_rows(rows)
        if protocols.is_dask_array(matrix):
            reader = BatchReader(protocols.describe(matrix), wanted=_wanted(self.schema))
            dtype = self._result_dtype(matrix.dtype)
            of_band = partial(self._of_source, dtype=dtype)
            return map_bands_lazily(of_band, matrix, reader, self.width, np.dtype(dtype))
        try:
            source = open_aligned(matrix, self.schema)
        except TooFewRows:
            if not protocols.is_lazy_matrix(matrix):  # An iterator has probably been used up.
                raise
            return np.empty((0, self.width))
        return self._of_source(source, self._result_dtype(source.dtype))

    def of_rows(self, rows: Rows, first_row: int = 0, dtype: FloatType | None = None) -> np.ndarray:
        """Return the results for rows in memory that have the right columns."""
        dtype = dtype or self._result_dtype(rows.dtype)
        return map_blocks(self.function, rows, self.width, dtype, first_row)

    def _of_source(self, source: Source, dtype: FloatType) -> np.ndarray:
        if isinstance(source, ClusterSource):
            return source.map_reduce(partial(self._of_source, dtype=dtype), np.concatenate)
        results = [
            self.of_rows(block.rows, block.numbers_used.start, dtype) for block in source.blocks()
        ]
        return np.concatenate([np.empty((0, self.width), dtype), *results])

    def _result_dtype(self, row_dtype: np.dtype[np.generic]) -> FloatType:
        return np.float32 if self.keeps_float32 and row_dtype == np.float32 else np.float64


def open_aligned(matrix: object, schema: Schema) -> Source:
    """Open a caller's matrix as a source that has the columns of `schema`, in that order."""
    if protocols.is_in_memory(matrix):
        return MemorySource(checked_rows(matrix, schema.width, schema.names))
    source = open_matrix(matrix, _wanted(schema))
    is_file = not isinstance(source, BatchSource | MemorySource)
    return align_to_model(source, schema) if is_file else source


def map_each_block(function: Callable[[Rows, int], Result], source: Source) -> list[Result]:
    """Return `function` of each float64 block and its first row's number, on any cluster."""
    if isinstance(source, ClusterSource):
        return source.map_reduce(partial(map_each_block, function), _concatenated)
    return [
        function(rows, block.numbers_used.start + span.start)
        for block in source.blocks()
        for span, rows in float64_blocks(block.rows, source.width)
    ]


def _concatenated(lists: Sequence[list[Result]]) -> list[Result]:
    return list(chain.from_iterable(lists))


def _wanted(schema: Schema) -> WantedColumns:
    return WantedColumns(schema.width, schema.names)
