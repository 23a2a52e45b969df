"""AnnData's `.h5ad` files: the matrix X or a layer, with its rows' and columns' names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from streamsvd.errors import InputError
from streamsvd.matrices.common.source import NO_ID, Label, ReadOptions, Source
from streamsvd.matrices.common.sparse import BLOCK_ROWS, SparseSource, in_blocks, row_bounds
from streamsvd.matrices.npy import ArraySource, naming_damage
from streamsvd.matrices.unsupported import refuse_known
from streamsvd.summary import Block


def open_anndata(path: Path, options: ReadOptions) -> Source:
    with _opened(path) as file:
        if "obs" not in file or "var" not in file:
            refuse_known(b"\x89HDF", str(path))
        if (key := options.array or "X") not in file:
            others = [
                f"{group}/{name}" for group in ("layers", "obsm") for name in file.get(group, ())
            ]
            raise InputError(
                f"{path} has no matrix {key}. It has: {', '.join(others) or 'none'}. "
                "Choose one with --array."
            )
        names = _index(file["var"])[:].tolist() if key == "X" or key.startswith("layers/") else None
        kind = _DenseAnnData if hasattr(file[key], "shape") else _SparseAnnData
        return kind(path, options, file[key], names)


class _AnnData(Source):
    labelled = True

    def all_labels(self) -> Iterator[Label]:
        with _opened(self.path) as file:
            names = _index(file["obs"])
            for first in range(0, len(names), BLOCK_ROWS):
                yield from ((NO_ID, name) for name in names[first : first + BLOCK_ROWS])


class _DenseAnnData(_AnnData, ArraySource):
    def __init__(self, path: Path, options: ReadOptions, matrix: Any, names: Any) -> None:
        super().__init__(path, options)
        self._key = matrix.name
        self._set_array(matrix.shape, matrix.dtype, names)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with _opened(self.path) as file:
            yield from (file[self._key][first : first + starts.step] for first in starts)


class _SparseAnnData(_AnnData, SparseSource):
    """CSR is read in blocks. CSC is not in row order, and is read whole."""

    def __init__(self, path: Path, options: ReadOptions, matrix: Any, names: Any) -> None:
        super().__init__(path, options)
        self._key, self.column_names = matrix.name, names
        self._by_rows = {"csr_matrix": True, "csc_matrix": False}[matrix.attrs["encoding-type"]]
        self._set_shape(*matrix.attrs["shape"])

    def _read(self) -> Iterator[Block]:
        with _opened(self.path) as file:
            yield from self._checked(self._matrices(file[self._key]))

    def _matrices(self, group: Any) -> Iterator[Any]:
        data, indices, starts = group["data"], group["indices"], group["indptr"]
        if not self._by_rows:
            yield from in_blocks(
                csc_array((data[:], indices[:], starts[:]), (self.count, self.width))
            )
            return
        for first in range(0, self.count, BLOCK_ROWS):
            for bounds in row_bounds(starts[first : first + BLOCK_ROWS + 1]):
                some, shape = slice(bounds[0], bounds[-1]), (len(bounds) - 1, self.width)
                yield csr_array((data[some], indices[some], bounds - bounds[0]), shape)


def _index(frame: Any) -> Any:
    names = frame[frame.attrs["_index"]]
    return (names if hasattr(names, "shape") else names["values"]).asstr()


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            f"{path} is an HDF5 file. To read AnnData, add h5py: pip install h5py"
        ) from error
    with naming_damage(str(path), "AnnData file", "anndata 0.7 or later"), h5py.File(path) as file:
        try:
            yield file
        except AttributeError as error:  # An older layout has arrays where groups are expected.
            raise ValueError(error) from error
