"""AnnData's `.h5ad` files: X, another matrix or a data frame, with its rows' and columns' names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import as_text, refuse_absent, titled
from streamsvd.matrices.common.source import ReadOptions, Source
from streamsvd.matrices.common.sparse import BLOCK_ROWS, SparseSource, in_blocks, row_bounds
from streamsvd.matrices.npy import ArraySource, naming_damage
from streamsvd.matrices.unsupported import refuse_known
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import h5py

NO_FRAME = "no table"
_SPARSE = ("csr_matrix", "csc_matrix")
_NULLABLE = ("nullable-integer", "nullable-boolean")


def open_anndata(path: Path, options: ReadOptions) -> Source:
    with _opened(path) as file:
        if "obs" not in file or "var" not in file:
            refuse_known(b"\x89HDF", str(path))
        key = options.array or "X"
        if key not in file or not _is_matrix(file[key]):
            raise _no_matrix(path, file, key)
        matrix = file[key]
        across = _frames_of(matrix.name)[1]
        names = _index(file[across], slice(None)) if across in file else None
        source: Source
        if _encoding(matrix) == "dataframe":
            source = _FrameAnnData(path, options, matrix)
        elif _encoding(matrix) in _SPARSE:
            source = _SparseAnnData(path, options, matrix, names)
        else:
            source = _DenseAnnData(path, options, matrix, names)
        source.array = matrix.name.lstrip("/")
        return source


def _encoding(node: "h5py.HLObject") -> str:
    return _attribute(node, "encoding-type") if "encoding-type" in node.attrs else ""


def _is_matrix(node: "h5py.HLObject") -> bool:
    if hasattr(node, "shape"):
        return len(node.shape or ()) == 2 and node.dtype.kind in "biuf"
    if _encoding(node) == "dataframe":
        return bool(_column_order(node))
    return _encoding(node) in _SPARSE


def _matrices_in(group: "h5py.Group") -> Iterator[str]:
    """Yield the keys of the matrices and data frames under a group."""
    for node in group.values():
        if node is not None and _is_matrix(node):
            yield node.name.lstrip("/")
        elif hasattr(node, "values") and _encoding(node) in ("", "dict", "raw"):
            yield from _matrices_in(node)


def _no_matrix(path: Path, file: "h5py.File", key: str) -> InputError:
    if key not in file or _encoding(node := file[key]) == "null":
        fault = f"{path} has no matrix {key}"
    elif hasattr(node, "shape"):
        kind = "text" if node.dtype.kind in "OST" else node.dtype
        fault = f"{path}, {key} holds an array of shape {node.shape} and type {kind}"
    elif "h5sparse_format" in node.attrs:
        raise ValueError("its sparse matrices have an older layout")
    else:
        fault = f"{path}, {key} is stored as {_encoding(node) or 'dict'!r}, and holds no matrix"
    # The tables of annotations come last, as they are seldom the data.
    others = sorted(_matrices_in(file), key=lambda it: it.endswith(("obs", "var")))
    if not others:
        return InputError(f"{fault}. Save a two-dimensional array of real numbers in X.")
    return InputError(f"{fault}. It has: {', '.join(others)}. Choose one with --array.")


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
    _own_kept: tuple[str, ...] = ()  # the kept columns that are a data frame's own

    def _find_labels(self, file: Any, own: Sequence[str] = ()) -> None:
        self._frame = _frames_of(self._key)[0]
        if own and self._frame == NO_FRAME:
            self._frame = self._key.lstrip("/")
        known = list(dict.fromkeys([*file.get(self._frame, ()), *own]))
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
        for name in self.options.keep:
            table = file[self._key] if name in self._own_kept else frame
            columns.append(_column(table[name], some))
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


class _FrameAnnData(_AnnData, ArraySource):
    """A data frame, read as a table is. Its strings and categories are text columns."""

    def __init__(self, path: Path, options: ReadOptions, frame: "h5py.Group") -> None:
        super().__init__(path, options)
        self._key, self._fields = frame.name, _column_order(frame)
        self._text = {
            place: f"column {name!r} of {frame.name.lstrip('/')} holds text or categories"
            for place, name in enumerate(self._fields)
            if not _is_numeric(frame[name])
        }
        self._own_kept = tuple(name for name in options.keep if name in self._fields)
        index = frame[_attribute(frame, "_index")]
        count = len(index if hasattr(index, "shape") else index.get("codes", index.get("values")))
        shape = (count, len(self._fields))
        self._set_array(shape, np.dtype(float), self._fields, self._text, self._own_kept)
        self._find_labels(frame.file, self._fields)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with _opened(self.path) as file:
            nodes = [file[self._key][name] for name in self._fields]
            for first in starts:
                stop = min(first + starts.step, self.count)
                rows = np.zeros((stop - first, len(nodes)))
                for place, node in enumerate(nodes):
                    if place not in self._text:
                        rows[:, place] = _numbers(node, slice(first, stop))
                yield rows


class _SparseAnnData(_AnnData, SparseSource):
    """CSR is read in blocks. CSC is not in row order, and is read whole."""

    def __init__(self, path: Path, options: ReadOptions, matrix: Any, names: Any) -> None:
        super().__init__(path, options)
        self._key, self.column_names = matrix.name, names
        self._by_rows = _encoding(matrix) == "csr_matrix"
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


def _column_order(frame: "h5py.Group") -> list[str]:
    names = np.ravel(frame.attrs["column-order"])
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _is_numeric(column: "h5py.HLObject") -> bool:
    if hasattr(column, "shape"):
        return column.dtype.kind in "biuf" and "categories" not in column.attrs
    return _encoding(column) in _NULLABLE


def _numbers(column: "h5py.HLObject", some: slice) -> np.ndarray:
    """Return part of a numeric column, with NaN for each missing value."""
    if hasattr(column, "shape"):
        return np.asarray(column[some])
    return np.where(column["mask"][some], np.nan, column["values"][some])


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
