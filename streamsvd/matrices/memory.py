"""Wrap a matrix that is already in memory as a source."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamsvd.linalg.checking import check_values, checked_rows, frame_column_names, is_sparse
from streamsvd.linalg.rows import RowsLike, as_float64
from streamsvd.linalg.summary import Block, Extent
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source


class MemorySource(Source):
    """An array, a data frame or a sparse matrix, which is yielded as a single block.

    By default the rows are not converted to float64 and their values are not checked, so the code
    that consumes them must do the checking. With `in_canonical_form`, they are converted to float64
    (C-contiguous, or CSR without duplicates) and checked for NaN, infinite and oversized values.
    """

    portable = False
    in_memory = True
    count: int

    def __init__(self, rows: RowsLike, in_canonical_form: bool = False) -> None:
        super().__init__(Path("matrix"), ReadOptions())
        self.name = "The matrix"
        self.column_names = frame_column_names(rows)
        self.rows = checked_rows(rows)
        self.sparse = is_sparse(self.rows)
        self.count, self.width = self.rows.shape
        if in_canonical_form:
            self.rows = as_float64(self.rows)
            check_values(self.rows)
        self.dtype = self.rows.dtype

    @property
    def extent(self) -> Extent:
        return Extent(self.count, self.rows.size, self.sparse, self.rows.dtype, in_memory=True)

    def _read(self) -> Iterator[Block]:
        yield Block(np.arange(self.count), self.rows)
