"""The base class of the dense formats that store an array, such as `.npy`, HDF5 and Zarr."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.chunks import can_prefetch, rows_per_block, rows_per_read
from streamsvd.matrices.common.columns import SAMPLE_ROWS, ColumnProfile, blank_columns, warn_of_ids
from streamsvd.matrices.common.source import Source, column_label
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.threads import read_ahead

# The number of blocks in each of the parts that are handed to workers: about 64 MiB of float64.
BLOCKS_PER_PART = 16


class ArraySource(Source):
    """The base class for a dense array of known shape that can be sliced by rows.

    A subclass implements `_slices`, and calls `_set_array` in `__init__` once `_slices` can work.
    This class then selects the columns, converts to float64 and checks the values. Its `span`
    counts reads, each of which is one slice and gives one or more blocks.
    """

    count: int

    def parts(self) -> list[Source]:
        reads_per_part = max(1, BLOCKS_PER_PART * self._block_rows // self._read_starts.step)
        starts = range(0, len(self._read_starts), reads_per_part)
        return [self._with_span(start, start + reads_per_part) for start in starts]

    @abstractmethod
    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        """Yield `array[start : start + starts.step]` for each start, in any real dtype.

        The slices have all the array's columns. `starts` begins at row 0, unless this source is one
        of its `parts`.
        """

    def _set_array(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[np.generic],
        names: list[str] | None = None,
        non_numeric: Mapping[int, str] | None = None,
        kept: tuple[str, ...] = (),
        chunk_shape: Sequence[int] | None = None,
    ) -> None:
        """Check the array's shape and dtype, set `count`, and choose the columns to read.

        `names` and `non_numeric` are as in `ColumnProfile`. `kept` names those of the array's own
        columns that are labels rather than data. If the array is stored in chunks, reads follow
        `chunk_shape`.
        """
        if len(shape) != 2 or dtype.kind not in "biuf" or not shape[1]:
            raise InputError(
                f"{self.name} holds an array of shape {shape} and type {dtype}. "
                "Save a two-dimensional array of real numbers, with one row for each point."
            )
        n, d = shape
        names = names or [""] * d
        self.count = n
        self._block_rows = rows_per_block(d)
        self._read_starts = range(0, n, rows_per_read((n, d), dtype, chunk_shape, self.name))
        read_bytes = self._read_starts.step * d * dtype.itemsize
        self._prefetches = chunk_shape is not None and can_prefetch(read_bytes)
        # A value takes 8 bytes as float64. The size is left unknown if `--columns` may drop some.
        self.min_bytes = 0 if self.options.columns else 8 * n * d
        sample_starts = range(0, n, SAMPLE_ROWS)[:1]  # one slice, or none if there are no rows
        sample = next(self._slices(sample_starts), np.zeros((1, d))).astype(np.float64)

        profile = ColumnProfile(names, non_numeric or {}, blank=blank_columns(sample))
        chosen = profile.choose(replace(self.options, keep=kept), self.name, self._find_non_empty)
        self._set_selection(profile.names, chosen)
        # A slice avoids the extra copy that indexing by a list makes.
        self._column_indexer = slice(None) if chosen == list(range(d)) else chosen
        self._set_columns(profile.names_of(chosen, self.options))
        data_columns = chosen[: self.width]
        labels = [column_label(names, index) for index in data_columns]
        warn_of_ids(np.nan_to_num(sample[:, data_columns]), labels, self.name)

    def _find_non_empty(self, columns: list[int]) -> set[int]:
        """Scan the whole array, and return those of the columns that are not entirely NaN."""
        is_empty = np.ones(len(columns), bool)
        for rows in self._slices(self._read_starts):
            is_empty &= np.isnan(rows[:, columns]).all(axis=0)
        return set(np.array(columns)[~is_empty].tolist())

    def _read(self) -> Iterator[Block]:
        starts = self._read_starts[self.span]
        slices = self._slices(starts)
        if self._prefetches:
            slices = read_ahead(slices, waits_at_exit=self.url is None)
        for first_row in starts:
            yield from self._split(first_row, next(slices))

    def _split(self, first_row: int, rows: np.ndarray) -> Iterator[Block]:
        """Yield the chosen columns of one read as float64 blocks, which are copies."""
        for start in range(0, len(rows), self._block_rows):
            block = rows[start : start + self._block_rows, self._column_indexer]
            yield self._checked_block(first_row + start, np.array(block, np.float64, order="C"))
