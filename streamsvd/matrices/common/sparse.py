"""The base class of the sparse formats, and functions that split a sparse matrix into blocks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from streamsvd.linalg.checking import checked_csr
from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.source import Source, all_in_range
from streamsvd.runtime.bad_records import RecordError
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import read_text

if TYPE_CHECKING:  # SciPy has no public base class for the types that `load_npz` returns.
    from scipy.sparse._data import _data_matrix as SparseMatrix

# The target number of stored values in a block read from a sparse file.
BLOCK_NONZEROS = 1 << 21
# Readers that stream a file also limit the rows in a block, since empty rows take memory too.
SPARSE_BLOCK_ROWS = 1 << 18


class SparseSource(Source):
    """The base class for a sparse matrix whose shape is known once it has been opened.

    A subclass calls `_set_shape` in `__init__`. If it reads index arrays that another program
    wrote, its `_read` must pass the matrices through `_checked_blocks`.
    """

    sparse = True
    reads_ahead = True
    has_open_vocabulary = True
    count: int

    def _set_shape(self, rows: int, columns: int) -> None:
        """Set `count` and `width`, and read the column names from any `options.vocabulary`.

        Raise if `--columns` or a weight column was given, since those apply only to dense inputs.
        """
        if self.options.columns:
            raise SettingError(
                f"--columns is for dense tables, and {self.name} is sparse. Drop it."
            )
        if self.options.weight_column is not None:
            raise InputError(
                f"--weights {self.options.weight_column} is not a file, and {self.name} is sparse. "
                "Give a file with one weight for each row."
            )
        self.count = int(rows)
        self.width = int(columns)
        if (path := self.options.vocabulary) is not None:
            self.column_names = [word.strip() for word in read_text(path).rstrip().split("\n")]
            if len(self.column_names) != self.width:
                raise InputError(
                    f"{path} has {len(self.column_names):,} lines, and {self.name} has "
                    f"{self.width:,} columns. Give one word a line, in the order of the columns."
                )

    def _row_range(self) -> range:
        """Return the numbers of the rows that `_read` yields, which by default is all."""
        return range(self.count)

    def _checked_blocks(self, matrices: Iterator[csr_array]) -> Iterator[Block]:
        """Validate consecutive CSR matrices that cover `_row_range`, and yield them as blocks.

        Duplicate entries are summed. Compiled kernels have no bounds checks, so they rely on the
        indices being validated here. A bad value makes a bad record. A bad index or row count
        raises `ValueError`, which the caller should report with `npy.reporting_damage`.
        """
        expected = self._row_range()
        first_row = expected.start
        for rows in matrices:
            if rows.dtype.kind not in "biuf":
                raise InputError(f"{self.name} holds {rows.dtype} values. Save real numbers.")
            rows = _writable_csr(rows)
            rows.sum_duplicates()
            block = Block(first_row + np.arange(rows.shape[0]), rows)
            if not all_in_range(rows.data):
                block = self._skip_or_raise(block, self._value_errors(first_row, rows))
            yield block
            first_row += rows.shape[0]
        if first_row != expected.stop:
            raise ValueError(f"it holds {first_row:,} rows and states {self.count:,}")

    def _value_errors(self, first_row: int, rows: csr_array) -> dict[int, RecordError]:
        """Return an error for each row with a NaN, infinite or oversized value, by its index."""
        entries = np.flatnonzero(~(np.abs(rows.data.astype(np.float64)) <= LARGEST_VALUE))
        indices = np.searchsorted(rows.indptr, entries, "right") - 1
        indices, first_of_row = np.unique(indices, return_index=True)
        return {
            index: RecordError(
                f"{self.name}, row {first_row + index}",
                f" and column {rows.indices[entry]} (from 0): the value is {rows.data[entry]}",
                f"Make it finite, and at most {LARGEST_VALUE:g} in size.",
            )
            for index, entry in zip(indices.tolist(), entries[first_of_row], strict=True)
        }


def _writable_csr(matrix: "SparseMatrix") -> csr_array:
    """Validate a sparse matrix's indices, and return it as CSR that may be modified in place.

    An invalid matrix raises `ValueError`, so that the reader reports its file as damaged.
    """
    try:
        rows = checked_csr(matrix)
    except InputError as error:
        raise ValueError(error) from error
    is_writable = rows.data.flags.writeable and rows.indices.flags.writeable
    return rows if is_writable else rows.copy()


def split_into_blocks(matrix: "SparseMatrix") -> Iterator[csr_array]:
    """Convert an in-memory sparse matrix to CSR, and yield it in consecutive blocks of rows.

    A matrix that is not real is passed through unvalidated, for `SparseSource._checked_blocks` to
    reject with a message about its dtype.
    """
    matrix = _writable_csr(matrix) if matrix.dtype.kind in "biuf" else csr_array(matrix)
    start = 0
    for indptr in split_indptr(matrix.indptr):
        stop = start + len(indptr) - 1
        yield matrix[start:stop]
        start = stop


def split_indptr(indptr: np.ndarray) -> Iterator[np.ndarray]:
    """Split a CSR index pointer into slices that each cover at most `BLOCK_NONZEROS` entries.

    A slice for r rows has r + 1 offsets, so neighbouring slices share one. A row with more entries
    than the limit gets a slice to itself.
    """
    if (np.diff(indptr) < 0).any():
        raise ValueError("its row index is out of order")
    start = 0
    while start < len(indptr) - 1:
        stop = int(np.searchsorted(indptr, int(indptr[start]) + BLOCK_NONZEROS, "right")) - 1
        stop = max(stop, start + 1)
        yield indptr[start : stop + 1]
        start = stop
