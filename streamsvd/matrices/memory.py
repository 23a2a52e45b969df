"""A matrix that is in memory already."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.linalg.checking import as_rows, is_sparse, names_of, refuse_bad_values
from streamsvd.linalg.rows import as_float
from streamsvd.linalg.summary import Block, Extent
from streamsvd.matrices.common.source import ReadOptions, Source


class MemorySource(Source):
    """Its values are not checked: whoever takes them must."""

    portable = False
    in_memory = True
    count: int

    def __init__(self, rows: Any, in_canonical_form: bool = False) -> None:
        super().__init__(Path("matrix"), ReadOptions())
        self.name, self.column_names, self.rows = "The matrix", names_of(rows), as_rows(rows)
        self.sparse, (self.count, self.width) = is_sparse(self.rows), self.rows.shape
        if in_canonical_form:
            self.rows = as_float(self.rows)
            refuse_bad_values(self.rows)

    @property
    def extent(self) -> Extent:
        return Extent(self.count, self.rows.size, self.sparse, self.rows.dtype, in_memory=True)

    def _read(self) -> Iterator[Block]:
        yield Block(np.arange(self.count), self.rows)
