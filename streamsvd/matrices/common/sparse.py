"""What the sparse formats share: their options, their checks and the size of their blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from streamsvd.linalg.checking import checked_csr
from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.source import Source, in_range
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import read_text

BLOCK_NONZEROS, BLOCK_ROWS = 1 << 21, 1 << 18


class SparseSource(Source):
    sparse = reads_ahead = has_open_vocabulary = True
    count: int

    def _set_shape(self, rows: int, columns: int) -> None:
        if self.options.columns:
            raise SettingError(
                f"--columns is for dense tables, and {self.name} is sparse. Drop it."
            )
        if self.options.weight_column is not None:
            raise InputError(
                f"--weights {self.options.weight_column} is not a file, and {self.name} is sparse. "
                "Give a file with one weight for each row."
            )
        self.count, self.width = int(rows), int(columns)
        if (path := self.options.vocabulary) is not None:
            self.column_names = [word.strip() for word in read_text(path).rstrip().split("\n")]
            if len(self.column_names) != self.width:
                raise InputError(
                    f"{path} has {len(self.column_names):,} lines, and {self.name} has "
                    f"{self.width:,} columns. Give one word a line, in the order of the columns."
                )

    def _checked(self, matrices: Iterator[Any]) -> Iterator[Block]:
        """Blocks of CSR matrices from another program. Compiled code relies on these checks."""
        first = 0
        for rows in matrices:
            if rows.dtype.kind not in "biuf":
                raise InputError(f"{self.name} holds {rows.dtype} values. Save real numbers.")
            rows = _sound(rows)
            rows.sum_duplicates()
            self._check_values(first, rows)
            yield Block(first + np.arange(rows.shape[0]), rows)
            first += rows.shape[0]
        if first != self.count:
            raise ValueError(f"it holds {first:,} rows and states {self.count:,}")

    def _check_values(self, first: int, rows: Any) -> None:
        if not in_range(rows.data):
            entry = int(np.argmin(np.abs(rows.data.astype(np.float64)) <= LARGEST_VALUE))
            row = first + np.searchsorted(rows.indptr, entry, "right") - 1
            raise InputError(
                f"{self.name}, row {row} and column {rows.indices[entry]} (from 0): the value is "
                f"{rows.data[entry]}. Make it finite, and at most {LARGEST_VALUE:g} in size."
            )


def _sound(matrix: Any) -> Any:
    """As CSR that may be changed in place. The reader names a fault as damage to its file."""
    try:
        rows = checked_csr(matrix)
    except InputError as error:
        raise ValueError(error) from error
    return rows if rows.data.flags.writeable and rows.indices.flags.writeable else rows.copy()


def in_blocks(matrix: Any) -> Iterator[Any]:
    """A matrix of any sparse layout, as CSR blocks."""
    matrix, first = _sound(matrix) if matrix.dtype.kind in "biuf" else csr_array(matrix), 0
    for bounds in row_bounds(matrix.indptr):
        yield matrix[first : first + len(bounds) - 1]
        first += len(bounds) - 1


def row_bounds(starts: np.ndarray) -> Iterator[np.ndarray]:
    """Overlapping slices of a CSR row index, each for about one block of non-zeros."""
    if (np.diff(starts) < 0).any():
        raise ValueError("its row index is out of order")
    first = 0
    while first < len(starts) - 1:
        stop = int(np.searchsorted(starts, int(starts[first]) + BLOCK_NONZEROS, "right")) - 1
        stop = max(stop, first + 1)
        yield starts[first : stop + 1]
        first = stop
