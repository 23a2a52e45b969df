"""Read dense arrays from NumPy's `.npy` and `.npz` files."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from streamsvd.matrices.common.dense import ArraySource
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.row_weights import coreset_weights
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import ARCHIVE_ERRORS, open_arrays
from streamsvd.runtime.files.writing import read_npy_trailer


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
