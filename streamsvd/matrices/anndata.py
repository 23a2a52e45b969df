"""AnnData's `.h5ad` files: the matrix X or a layer, with its rows' and columns' names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from streamsvd.errors import InputError
from streamsvd.matrices.common.labels import as_text, refuse_absent, titled
from streamsvd.matrices.common.source import ReadOptions, Source
from streamsvd.matrices.common.sparse import BLOCK_ROWS, SparseSource, in_blocks, row_bounds
from streamsvd.matrices.npy import ArraySource, naming_damage
from streamsvd.matrices.unsupported import refuse_known
from streamsvd.summary import Block

NO_FRAME = "no table"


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
        kind = _DenseAnnData if hasattr(file[key], "shape") else _SparseAnnData
        matrix = file[key]
        across = _frames_of(matrix.name)[1]
        names = _index(file[across], slice(None)) if across in file else None
        source = kind(path, options, matrix, names)
        source.array = matrix.name.lstrip("/")
        return source


def _frames_of(key: str) -> tuple[str, str]:
    """Which of the file's tables describe a matrix's rows, and its columns."""
    group = key.strip("/").rpartition("/")[0]
    frames = {
        "": ("obs", "var"),
        "layers": ("obs", "var"),
        "raw": ("obs", "raw/var"),
        "obsm": ("obs", NO_FRAME),
        "obsp": ("obs", "obs"),
        "varm": ("var", NO_FRAME),
        "varp": ("var", "var"),
        "raw/varm": ("raw/var", NO_FRAME),
    }
    return frames.get(group, (NO_FRAME, NO_FRAME))


class _AnnData(Source):
    _key: str
    has_open_vocabulary = False  # A model of some genes leaves the others out on purpose.

    def _find_labels(self, file: Any) -> None:
        self._frame = _frames_of(self._key)[0]
        known = list(file.get(self._frame, ()))
        refuse_absent(self.options.keep, known, f"{self.name}, {self._frame},")
        self._set_labels(bool(known), self.options.keep)

    def blocks(self) -> Iterator[Block]:
        with _opened(self.path) as file:
            for block in super().blocks():
                yield block._replace(labels=self._labels(file, block.numbers))

    def _labels(self, file: Any, numbers: np.ndarray) -> Any:
        if not self.label_names:
            return None
        frame = file[self._frame]
        some = slice(numbers[0], numbers[-1] + 1) if len(numbers) else slice(0, 0)
        columns = titled(_index(frame, some)) if self._gives_titles else []
        columns += [_column(frame[name], some) for name in self.options.keep]
        return self._label_table(columns).take(numbers - some.start)


class _DenseAnnData(_AnnData, ArraySource):
    def __init__(self, path: Path, options: ReadOptions, matrix: Any, names: Any) -> None:
        super().__init__(path, options)
        self._key = matrix.name
        self._set_array(matrix.shape, matrix.dtype, names)
        self._find_labels(matrix.file)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with _opened(self.path) as file:
            yield from (file[self._key][first : first + starts.step] for first in starts)


class _SparseAnnData(_AnnData, SparseSource):
    """CSR is read in blocks. CSC is not in row order, and is read whole."""

    def __init__(self, path: Path, options: ReadOptions, matrix: Any, names: Any) -> None:
        super().__init__(path, options)
        self._key, self.column_names = matrix.name, names
        encoding = _attribute(matrix, "encoding-type")
        self._by_rows = {"csr_matrix": True, "csc_matrix": False}[encoding]
        self._set_shape(*matrix.attrs["shape"])
        self.least_bytes = 8 * len(matrix["data"])
        self._find_labels(matrix.file)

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


def _attribute(node: Any, name: str) -> str:
    """Other libraries than h5py write a string as bytes, or as an array of one."""
    value = np.ravel(node.attrs[name])[0]
    return value.decode() if isinstance(value, bytes) else str(value)


def _index(frame: Any, some: slice) -> list[str]:
    names = as_text(_column(frame[_attribute(frame, "_index")], some))
    return list(names.fill_null("").to_pylist())


def _column(node: Any, some: slice) -> Any:
    """Part of a table's column, as Arrow's. It may be plain, categorical or nullable."""
    import pyarrow as pa

    if hasattr(node, "shape") and "categories" not in node.attrs:
        if node.dtype.kind in "OST":
            return pa.array(node.asstr("utf-8")[some].tolist(), pa.string())
        return pa.array(node[some].astype(node.dtype.newbyteorder("=")))
    if hasattr(node, "shape"):  # as anndata 0.7 stored categories
        codes, categories = node[some], node.file[node.attrs["categories"]]
    elif "codes" in node:
        codes, categories = node["codes"][some], node["categories"]
    else:
        places = np.arange(len(values := _column(node["values"], some)))
        return values.take(pa.array(places, mask=node["mask"][some].astype(bool)))
    return _column(categories, slice(None)).take(pa.array(codes, mask=codes < 0))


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
