"""A sparse matrix in SciPy's `.npz` file."""

import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, load_npz

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.row_weights import coreset_weights
from streamsvd.matrices.common.source import ReadOptions
from streamsvd.matrices.common.sparse import BLOCK_ROWS, SparseSource, in_blocks, row_bounds
from streamsvd.matrices.npy import ArrayReader, naming_damage
from streamsvd.runtime.files.archive import open_arrays


class NpzSource(SparseSource):
    """CSR is read in blocks. SciPy's other layouts are not in row order, and are read whole."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self._naming_damage(), open_arrays(path) as arrays:
            self._streamable = arrays["format"].item() in ("csr", b"csr")
            self._set_shape(*arrays["shape"])
        with zipfile.ZipFile(path) as archive:
            self.least_bytes = sum(member.file_size for member in archive.infolist())
        self.row_weights = coreset_weights(path)

    def _read(self) -> Iterator[Block]:
        with self._naming_damage():
            yield from self._checked(self._streamed() if self._streamable else self._loaded())

    def _streamed(self) -> Iterator[Any]:
        with zipfile.ZipFile(self.path) as archive, ExitStack() as stack:
            starts, indices, data = (
                ArrayReader(stack.enter_context(archive.open(f"{name}.npy")))
                for name in ("indptr", "indices", "data")
            )
            held = starts.read(1)
            while len(more := starts.read(BLOCK_ROWS)):
                held = np.append(held[-1], more)
                for bounds in row_bounds(held):
                    size, shape = bounds[-1] - bounds[0], (len(bounds) - 1, self.width)
                    yield csr_array(
                        (data.read(size), indices.read(size), bounds - bounds[0]), shape
                    )

    def _loaded(self) -> Iterator[Any]:
        return in_blocks(load_npz(self.path))

    def _naming_damage(self) -> AbstractContextManager[None]:
        return naming_damage(self.name, "SciPy sparse matrix", "scipy.sparse.save_npz")
