"""Dense arrays in binary files: NumPy's `.npy`, and one of those in an `.npz`."""

import zipfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.columns import SAMPLE_ROWS, Columns, blank_columns, warn_of_ids
from streamsvd.matrices.common.row_weights import coreset_weights
from streamsvd.matrices.common.source import BLOCK_VALUES, ReadOptions, Source, column_label
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import DAMAGE, open_arrays
from streamsvd.runtime.files.writing import read_trailer

BLOCKS_IN_A_PART = 16


class ArraySource(Source):
    """Any array that gives slices of its rows."""

    count: int

    def parts(self) -> list[Source]:
        starts = range(0, -(-self.count // self._step), BLOCKS_IN_A_PART)
        return [self._spanning(start, start + BLOCKS_IN_A_PART) for start in starts]

    @abstractmethod
    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        """`starts.step` rows from each start."""

    def _set_array(
        self,
        shape: tuple[int, ...],
        dtype: Any,
        names: list[str] | None = None,
        text: Mapping[int, str] | None = None,
        kept: tuple[str, ...] = (),
    ) -> None:
        """Choose the columns. `text` describes any that are not numeric, and `kept` are labels."""
        if len(shape) != 2 or dtype.kind not in "biuf" or not shape[1]:
            raise InputError(
                f"{self.name} holds an array of shape {shape} and type {dtype}. "
                "Save a two-dimensional array of real numbers, with one row for each point."
            )
        names = names or [""] * shape[1]
        self.count, self._step = shape[0], max(1, BLOCK_VALUES // shape[1])
        self.least_bytes = 8 * shape[0] * shape[1] * (not self.options.columns)
        first = next(
            self._slices(range(0, min(self.count, 1), SAMPLE_ROWS)), np.zeros((1, shape[1]))
        )
        sample = first.astype(np.float64)

        columns = Columns(names, text or {}, blank=blank_columns(sample))
        chosen = columns.choose(replace(self.options, keep=kept), self.name, self._filled)
        self._set_selection(columns.names, chosen)
        self._columns = slice(None) if chosen == list(range(shape[1])) else chosen
        self._set_columns([names[place] for place in chosen])
        data = chosen[: self.width]
        labels = [column_label(names, place) for place in data]
        warn_of_ids(np.nan_to_num(sample[:, data]), labels, self.name)

    def _filled(self, places: list[int]) -> set[int]:
        empty = np.ones(len(places), bool)
        for rows in self._slices(range(0, self.count, self._step)):
            empty &= np.isnan(rows[:, places]).all(axis=0)
        return set(np.array(places)[~empty].tolist())

    def _read(self) -> Iterator[Block]:
        starts = range(0, self.count, self._step)[self.span]
        for first, rows in zip(starts, self._slices(starts), strict=True):
            yield self._finite(first, np.array(rows[:, self._columns], np.float64, order="C"))


class NpySource(ArraySource):
    """The file is mapped anew for each block, so the pages that were read do not stay resident."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        array = self._mapped()
        self._set_array(array.shape, array.dtype)
        projected = read_trailer(path)
        self.data_set = projected.get("name", self.data_set)
        self.synthetic = projected.get("synthetic", False)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        return (self._mapped()[first : first + starts.step] for first in starts)

    def _mapped(self) -> np.ndarray:
        try:
            return np.load(self.path, mmap_mode="r", allow_pickle=False)
        except DAMAGE as error:
            raise InputError(
                f"{self.name} is cut off, damaged or not numeric ({error}). Save it again with "
                "numpy.save, as an array of numbers."
            ) from error


class DenseNpzSource(ArraySource):
    """The archive's one matrix, or the one that is named. One in column order is read whole."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with naming_damage(self.name), zipfile.ZipFile(path) as archive:
            found = {
                name.removesuffix(".npy"): ArrayReader(archive.open(name))
                for name in archive.namelist()
            }
        matrices = [name for name, array in found.items() if len(array.shape) == 2] or list(found)
        if options.array not in found and (options.array or len(matrices) > 1):
            raise InputError(
                f"{self.name} holds the arrays {', '.join(found)}. Choose one, as with "
                f"--array {matrices[0]}."
            )
        self._member = options.array or matrices[0]
        self.array = self._member if len(matrices) > 1 else None
        self._set_array(found[self._member].shape, found[self._member].dtype)
        self.row_weights = coreset_weights(path) if self._member == "rows" else None

    def parts(self) -> list[Source]:
        return [self]

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with naming_damage(self.name), zipfile.ZipFile(self.path) as archive:
            array = ArrayReader(archive.open(f"{self._member}.npy"))
            if array.by_columns:
                with open_arrays(self.path) as arrays:
                    whole = arrays[self._member]
                yield from (whole[first : first + starts.step] for first in starts)
                return
            for first in starts:
                shape = (min(starts.step, self.count - first), array.shape[1])
                yield array.read(shape[0] * shape[1]).reshape(shape)


class ArrayReader:
    """An `.npy` file, read from front to back."""

    def __init__(self, file: IO[bytes]) -> None:
        formats: Any = np.lib.format
        wide = formats.read_magic(file) > (1, 0)
        read_header = formats.read_array_header_2_0 if wide else formats.read_array_header_1_0
        self._file, (self.shape, self.by_columns, self.dtype) = file, read_header(file)

    def read(self, count: int) -> np.ndarray:
        values = np.frombuffer(self._file.read(int(count) * self.dtype.itemsize), self.dtype)
        return values.astype(self.dtype.newbyteorder("="))


@contextmanager
def naming_damage(
    name: str, kind: str = "NumPy archive", writer: str = "numpy.savez"
) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{name} is not a sound {kind} ({error}). Fetch it again, or write it with {writer}."
        ) from error
