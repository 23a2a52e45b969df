"""The base class of the sources whose rows come from a Python object, in batches.

A *batch* is whatever the object hands over at one time: a chunk, a frame, or a single row. Batches
are converted, checked, and cut or joined into blocks of the usual size.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamsvd.linalg.checking import checked_csr, find_invalid_value
from streamsvd.linalg.rows import Rows, as_float64, slice_rows, stack_rows, to_dense
from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import chunks
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects.checksums import Checksum, Origin
from streamsvd.matrices.objects.columns import BatchReader, NamedRows, WantedColumns
from streamsvd.runtime.errors import InputError, TooFewRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Small batches are joined, but no more than this many, since each is a Python object.
MAX_JOINED_BATCHES = 1 << 12
# A frame is converted in slices of this many values, but each column of a slice has a fixed cost.
FRAME_SLICE_VALUES = 1 << 21
MIN_FRAME_SLICE_ROWS = 1 << 11


class Layout(NamedTuple):
    """The columns and the type of an input's rows, as its first batch shows them."""

    width: int
    names: Sequence[str] | None
    is_sparse: bool
    dtype: np.dtype[np.generic]
    origin: Origin

    @classmethod
    def of(cls, batch: NamedRows) -> "Layout":
        rows, names = batch
        is_sparse = not isinstance(rows, np.ndarray)
        return cls(rows.shape[1], names, is_sparse, rows.dtype.newbyteorder("="), Origin.of(rows))


class BatchSource(Source):
    """A source that a subclass defines by its `_batches`.

    The constructor reads the first batch to learn the `layout`, and keeps it for the first pass.
    Blocks keep the dtype of the batches, so that they take no more room in a cache. A pass raises
    if its rows differ from the last pass's, since the result would then mix two matrices.
    """

    portable = False
    _may_reuse_buffer = False  # whether a batch may be overwritten once the next is asked for
    _missing_value = "NaN, null or masked"
    # What to tell the user about a bad value, if there are no rows, and if they change.
    _bad_value_remedy = "Replace it, or drop its row or column."
    _no_rows_remedy = "Give a matrix with some."
    _changed_remedy = "Keep it unchanged during the call, and give any randomness in it a seed."

    def __init__(self, reader: BatchReader) -> None:
        super().__init__(Path("matrix"), ReadOptions())
        self.name = reader.name
        self._reader = reader
        self._first_row = 0
        self._first_pass: Iterator[NamedRows] | None = None
        self._last_checksum: Checksum | None = None
        self.layout = self._find_layout()
        self.width = self.layout.width
        self.sparse = self.layout.is_sparse
        self.dtype = self.layout.dtype
        self.column_names = list(self.layout.names) if self.layout.names else None
        if self.count is not None and not self.sparse:
            self.min_bytes = self.count * self.width * self.dtype.itemsize

    @abstractmethod
    def _batches(self) -> Iterable[object]:
        """Yield the batches of one pass."""

    def blocks(self) -> Iterator[Block]:
        checksum = Checksum()
        for block in self._read():
            block = block._replace(weights=self._weights_of(block))
            checksum = checksum.plus(self._checked_sum(block))
            yield block
        self._end_pass(checksum)

    def _find_layout(self) -> Layout:
        """Start the first pass, and return the layout of its first batch."""
        batches = self._converted_batches()
        first = next(batches, None)
        if first is None:
            raise self._no_rows_error()
        if not first.rows.shape[1]:
            raise InputError(f"{self.name} has no columns. Give a matrix with some values.")
        # An iterator of the list lets go of the batch once it has been used.
        self._first_pass = chain(iter([first]), batches)
        return Layout.of(first)

    def _no_rows_error(self) -> TooFewRows:
        return TooFewRows(f"{self.name} has no rows. {self._no_rows_remedy}")

    def _converted_batches(self) -> Iterator[NamedRows]:
        batches = chain.from_iterable(map(_in_slices, filter(has_rows, self._batches())))
        return map(self._reader.read, batches)

    def _read(self) -> Iterator[Block]:
        batches = self._first_pass or self._converted_batches()
        self._first_pass = None
        first_row = self._first_row
        for rows in _joined(chain.from_iterable(map(self._pieces, batches))):
            stop_row = first_row + rows.shape[0]
            yield Block(np.arange(first_row, stop_row), rows)
            first_row = stop_row

    def _pieces(self, batch: NamedRows) -> Iterator[Rows]:
        """Yield a batch in the source's layout, in pieces of at most a block."""
        layout = self.layout
        rows, _ = self._reader.matched(batch, WantedColumns(layout.width, layout.names))
        if layout.is_sparse:
            from streamsvd.matrices.common.sparse import split_into_blocks

            for piece in split_into_blocks(_as_csr(rows)):  # These are copies.
                yield piece if piece.has_canonical_format else as_float64(piece)
            return
        dtype = np.result_type(layout.dtype, rows.dtype)
        step = chunks.rows_per_block(layout.width)
        for start in range(0, rows.shape[0], step):
            dense = to_dense(slice_rows(rows, start, start + step))
            yield np.array(dense, dtype, order="C", copy=self._may_reuse_buffer or None)

    def _weights_of(self, block: Block) -> np.ndarray | None:
        if self.row_weights is None:
            return None
        if block.row_numbers[-1] >= len(self.row_weights):
            raise self._weight_count_error("more")
        return np.asarray(self.row_weights[block.row_numbers])

    def _checked_sum(self, block: Block) -> Checksum:
        """Return a block's checksum, and raise if a value is NaN, infinite or too large.

        Any such value shows in the deviations, so valid rows need no other scan.
        """
        origin = self.layout.origin
        deviations = origin.deviations(block.rows)
        # A negation, so that NaN fails too. The product may also just have overflowed in float32.
        if not deviations.max() + abs(origin.projection) < math.sqrt(LARGEST_VALUE):
            rows = as_float64(block.rows)
            self._check_values(rows, int(block.row_numbers[0]))
            deviations = origin.deviations(rows)
        return Checksum.of(deviations, block.weights)

    def _check_values(self, rows: Rows, first_row: int) -> None:
        if (position := find_invalid_value(rows)) is None:
            return
        row, column = position
        value = rows[row, column]
        label = repr(self.column_names[column]) if self.column_names else column
        problem = f"is {value:g}, and must be finite and at most {LARGEST_VALUE:g} in size"
        if np.isnan(value):
            problem = f"is missing ({self._missing_value})"
        raise InputError(
            f"{self.name}, row {first_row + row} and column {label} (from 0): the value {problem}. "
            + self._bad_value_remedy
        )

    def _end_pass(self, checksum: Checksum) -> None:
        """Raise unless a pass had the rows of the last one, and as many as there should be."""
        earlier = self._last_checksum or checksum
        self._last_checksum = checksum
        expected_rows = earlier.rows if self.count is None else self.count
        if checksum.rows != expected_rows:
            raise InputError(
                f"{self.name} had {expected_rows:,} rows, and has now given {checksum.rows:,}. "
                + (self._changed_remedy if earlier is not checksum else "Correct its stated shape.")
            )
        if not checksum.agrees_with(earlier, self.layout.origin):
            raise InputError(
                f"{self.name} gave different values in two passes. {self._changed_remedy}"
            )
        if self.row_weights is not None and checksum.rows != len(self.row_weights):
            raise self._weight_count_error(f"{checksum.rows:,}")

    def _weight_count_error(self, row_count: str) -> InputError:
        assert self.row_weights is not None
        return InputError(
            f"{self.name} has {row_count} rows, and there are {len(self.row_weights):,} weights. "
            "Give one weight for each row, in the same order."
        )


def has_rows(batch: object) -> bool:
    """Return False for an empty array or frame, whose columns may not even have a numeric type."""
    shape = _known_shape(batch)
    return shape is None or shape[0] > 0


def _known_shape(batch: object) -> tuple[int, int] | None:
    """Return a batch's numbers of rows and columns, or None unless it states both."""
    match getattr(batch, "shape", None):
        case (int(n), int(d)):
            return n, d
    return None


def _in_slices(batch: object) -> Iterator[object]:
    """Yield a large data frame in slices, since converting it makes a copy. Yield others whole."""
    shape = _known_shape(batch)
    if shape is None or not hasattr(batch, "columns") or not hasattr(batch, "__getitem__"):
        yield batch
        return
    n, d = shape
    step = max(MIN_FRAME_SLICE_ROWS, FRAME_SLICE_VALUES // max(d, 1))
    by_position = getattr(batch, "iloc", batch)
    yield from (by_position[start : start + step] for start in range(0, n, step))


def _as_csr(rows: Rows) -> "csr_array":
    from scipy.sparse import csr_array

    return checked_csr(csr_array(rows.astype(np.float64))) if isinstance(rows, np.ndarray) else rows


def _joined(pieces: Iterable[Rows]) -> Iterator[Rows]:
    """Stack consecutive small pieces into blocks, since each block has a fixed cost."""
    pending: list[Rows] = []
    pending_values = 0
    for piece in pieces:
        pending.append(piece)
        pending_values += piece.size + piece.shape[0]
        if 2 * pending_values >= chunks.READ_BLOCK_VALUES or len(pending) >= MAX_JOINED_BATCHES:
            yield stack_rows(pending)
            pending, pending_values = [], 0
    if pending:
        yield stack_rows(pending)
