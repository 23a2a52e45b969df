"""Read a sparse matrix from the `.npz` file that `scipy.sparse.save_npz` writes."""

import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, load_npz

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.row_weights import coreset_weights
from streamsvd.matrices.common.sparse import (
    SPARSE_BLOCK_ROWS,
    SparseSource,
    split_indptr,
    split_into_blocks,
)
from streamsvd.matrices.npy import NpyStreamReader, reporting_damage
from streamsvd.runtime.files.archive import open_arrays


class SparseNpzSource(SparseSource):
    """A SciPy sparse matrix in an `.npz` file.

    A CSR matrix is streamed. SciPy's other formats are not stored by rows, and are loaded whole.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self._reporting_damage(), open_arrays(path) as arrays:
            self._is_csr = arrays["format"].item() in ("csr", b"csr")
            self._set_shape(*arrays["shape"])
        with zipfile.ZipFile(path) as archive:
            self.min_bytes = sum(member.file_size for member in archive.infolist())
        self.row_weights = coreset_weights(path)

    def _read(self) -> Iterator[Block]:
        with self._reporting_damage():
            if self._is_csr:
                yield from self._checked_blocks(self._stream_csr())
            else:
                yield from self._checked_blocks(split_into_blocks(load_npz(self.path)))

    def _stream_csr(self) -> Iterator[csr_array]:
        """Yield consecutive blocks of rows, by reading the three CSR arrays side by side."""
        with zipfile.ZipFile(self.path) as archive, ExitStack() as stack:
            indptr_reader, indices, data = (
                NpyStreamReader(stack.enter_context(archive.open(f"{name}.npy")))
                for name in ("indptr", "indices", "data")
            )
            offsets = indptr_reader.read(1)
            while len(row_ends := indptr_reader.read(SPARSE_BLOCK_ROWS)):
                offsets = np.append(offsets[-1], row_ends)  # These rows start where the last ended.
                for indptr in split_indptr(offsets):
                    nonzeros = indptr[-1] - indptr[0]
                    shape = (len(indptr) - 1, self.width)
                    yield csr_array(
                        (data.read(nonzeros), indices.read(nonzeros), indptr - indptr[0]), shape
                    )

    def _reporting_damage(self) -> AbstractContextManager[None]:
        return reporting_damage(self.name, "SciPy sparse matrix", "scipy.sparse.save_npz")
