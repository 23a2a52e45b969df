"""Read dense arrays from NumPy's `.npy` and `.npz` files.

`ArraySource` is also the base class of the dense AnnData and Matrix Market readers.
"""

import zipfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.columns import (
    SAMPLE_ROWS,
    ColumnProfile,
    blank_columns,
    warn_of_ids,
)
from streamsvd.matrices.common.row_weights import coreset_weights
from streamsvd.matrices.common.source import READ_BLOCK_VALUES, ReadOptions, Source, column_label
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import ARCHIVE_ERRORS, open_arrays
from streamsvd.runtime.files.writing import read_npy_trailer

# The number of blocks in each of the parts that are handed to workers: about 64 MiB of float64.
BLOCKS_PER_PART = 16


class ArraySource(Source):
    """The base class for a dense array of known shape that can be sliced by rows.

    A subclass implements `_slices`, and calls `_set_array` in `__init__` once `_slices` can work.
    This class then selects the columns, converts to float64 and checks the values. Its `span`
    counts blocks.
    """

    count: int

    def parts(self) -> list[Source]:
        block_count = len(self._block_starts())
        starts = range(0, block_count, BLOCKS_PER_PART)
        return [self._with_span(start, start + BLOCKS_PER_PART) for start in starts]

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
    ) -> None:
        """Check the array's shape and dtype, set `count`, and choose the columns to read.

        `names` and `non_numeric` are as in `ColumnProfile`. `kept` names those of the array's own
        columns that are labels rather than data.
        """
        if len(shape) != 2 or dtype.kind not in "biuf" or not shape[1]:
            raise InputError(
                f"{self.name} holds an array of shape {shape} and type {dtype}. "
                "Save a two-dimensional array of real numbers, with one row for each point."
            )
        n, d = shape
        names = names or [""] * d
        self.count = n
        self._block_rows = max(1, READ_BLOCK_VALUES // d)
        # A value takes 8 bytes as float64. The size is left unknown if `--columns` may drop some.
        self.min_bytes = 0 if self.options.columns else 8 * n * d
        sample_starts = range(0, n, SAMPLE_ROWS)[:1]  # one slice, or none if there are no rows
        sample = next(self._slices(sample_starts), np.zeros((1, d))).astype(np.float64)

        profile = ColumnProfile(names, non_numeric or {}, blank=blank_columns(sample))
        chosen = profile.choose(replace(self.options, keep=kept), self.name, self._find_non_empty)
        self._set_selection(profile.names, chosen)
        # A slice avoids the extra copy that indexing by a list makes.
        self._column_indexer = slice(None) if chosen == list(range(d)) else chosen
        self._set_columns([names[index] for index in chosen])
        data_columns = chosen[: self.width]
        labels = [column_label(names, index) for index in data_columns]
        warn_of_ids(np.nan_to_num(sample[:, data_columns]), labels, self.name)

    def _find_non_empty(self, columns: list[int]) -> set[int]:
        """Scan the whole array, and return those of the columns that are not entirely NaN."""
        is_empty = np.ones(len(columns), bool)
        for rows in self._slices(self._block_starts()):
            is_empty &= np.isnan(rows[:, columns]).all(axis=0)
        return set(np.array(columns)[~is_empty].tolist())

    def _block_starts(self) -> range:
        return range(0, self.count, self._block_rows)

    def _read(self) -> Iterator[Block]:
        starts = self._block_starts()[self.span]
        for first_row, rows in zip(starts, self._slices(starts), strict=True):
            yield self._checked_block(
                first_row, np.array(rows[:, self._column_indexer], np.float64, order="C")
            )


class NpySource(ArraySource):
    """An `.npy` file, read through a memory map.

    The file is mapped again for each block, so that the pages already read do not stay resident.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        array = self._memory_map()
        self._set_array(array.shape, array.dtype)
        # A file that streamsvd wrote, such as a projection, has a trailer that names its data set.
        trailer = read_npy_trailer(path)
        self.data_set = trailer.get("name", self.data_set)
        self.synthetic = trailer.get("synthetic", False)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        return (self._memory_map()[start : start + starts.step] for start in starts)

    def _memory_map(self) -> np.ndarray:
        try:
            return np.load(self.path, mmap_mode="r", allow_pickle=False)
        except ARCHIVE_ERRORS as error:
            raise InputError(
                f"{self.name} is cut off, damaged or not numeric ({error}). Save it again with "
                "numpy.save, as an array of numbers."
            ) from error


class DenseNpzSource(ArraySource):
    """The only matrix in an `.npz` archive, or the array that `options.array` names.

    An array in C order is streamed. One in Fortran order is loaded whole.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with reporting_damage(self.name), zipfile.ZipFile(path) as archive:
            arrays = {
                name.removesuffix(".npy"): NpyStreamReader(archive.open(name))
                for name in archive.namelist()
            }
        matrices = [name for name, array in arrays.items() if len(array.shape) == 2]
        candidates = matrices or list(arrays)
        if options.array not in arrays and (options.array or len(candidates) > 1):
            raise InputError(
                f"{self.name} holds the arrays {', '.join(arrays)}. Choose one, as with "
                f"--array {candidates[0]}."
            )
        self._member = options.array or candidates[0]
        self.array = self._member if len(candidates) > 1 else None
        self._set_array(arrays[self._member].shape, arrays[self._member].dtype)
        self.row_weights = coreset_weights(path) if self._member == "rows" else None

    def parts(self) -> list[Source]:
        # A member of a zip archive is read sequentially from its start, so it is not split.
        return [self]

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with reporting_damage(self.name), zipfile.ZipFile(self.path) as archive:
            reader = NpyStreamReader(archive.open(f"{self._member}.npy"))
            if reader.fortran_order:
                with open_arrays(self.path) as arrays:
                    array = arrays[self._member]
                yield from (array[start : start + starts.step] for start in starts)
                return
            for start in starts:
                shape = (min(starts.step, self.count - start), reader.shape[1])
                yield reader.read(shape[0] * shape[1]).reshape(shape)


class NpyStreamReader:
    """A sequential reader of `.npy` data, for a file that cannot be mapped, such as a zip member.

    The constructor reads the header, and sets `shape`, `fortran_order` and `dtype`.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        if np.lib.format.read_magic(file) > (1, 0):
            header = np.lib.format.read_array_header_2_0(file)
        else:
            header = np.lib.format.read_array_header_1_0(file)
        self.shape, self.fortran_order, self.dtype = header

    def read(self, count: int) -> np.ndarray:
        """Return the next `count` values, or as many as remain, flat and in native byte order."""
        values = np.frombuffer(self._file.read(int(count) * self.dtype.itemsize), self.dtype)
        return values.astype(self.dtype.newbyteorder("="))


@contextmanager
def reporting_damage(
    name: str, kind: str = "NumPy archive", writer: str = "numpy.savez"
) -> Iterator[None]:
    """Convert the exceptions that a corrupt file causes into an `InputError` that names the file.

    `kind` is the format that was expected, and `writer` is the tool to recommend for writing it.
    """
    try:
        yield
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise InputError(
            f"{name} is not a valid {kind} ({error}). Fetch it again, or write it with {writer}."
        ) from error
