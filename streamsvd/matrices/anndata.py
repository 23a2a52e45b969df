"""Read a matrix or a data frame from an AnnData (`.h5ad`) file, using only h5py.

An AnnData file is an HDF5 file. Its main matrix is `X`, and `--array` chooses any other by its key,
such as `obsm/X_pca`. The data frames `obs` and `var` annotate the rows and the columns of `X`, and
supply their names and the columns that can be kept. A dense array is an HDF5 dataset. Everything
else is a group, whose "encoding-type" attribute says what it represents.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array, csr_array

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.dense import ArraySource
from streamsvd.matrices.common.labels import as_text, check_kept_columns, title_columns
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.common.sparse import (
    SPARSE_BLOCK_ROWS,
    SparseSource,
    split_indptr,
    split_into_blocks,
)
from streamsvd.matrices.npy import reporting_damage
from streamsvd.matrices.unsupported import reject_known_format
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import h5py
    import pyarrow as pa

# A placeholder for the key of a data frame, where an axis has none. It may appear in a message.
NO_FRAME = "no table"
# The data frames that annotate a matrix's rows and its columns, by the group that contains it.
_ANNOTATION_FRAMES = {
    "": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "obsm": ("obs", NO_FRAME),
    "obsp": ("obs", "obs"),
    "varm": ("var", NO_FRAME),
    "varp": ("var", "var"),
    "raw/varm": ("raw/var", NO_FRAME),
}
_SPARSE_ENCODINGS = ("csr_matrix", "csc_matrix")
_NULLABLE_NUMERIC_ENCODINGS = ("nullable-integer", "nullable-boolean")
# The values of `dtype.kind` that h5py may give to strings.
_STRING_KINDS = "OST"


def open_anndata(path: Path, options: ReadOptions) -> Source:
    """Open the matrix that `options.array` names, or `X`, with the reader for its encoding."""
    with _open_file(path) as file:
        if "obs" not in file or "var" not in file:
            reject_known_format(b"\x89HDF", str(path))  # This raises the error for plain HDF5.
        key = options.array or "X"
        if key not in file or not _is_matrix(file[key]):
            raise _no_matrix_error(path, file, key)
        matrix = file[key]
        _, column_frame = _annotation_frames(matrix.name)
        names = _read_index(file[column_frame], slice(None)) if column_frame in file else None
        source: Source
        if _encoding(matrix) == "dataframe":
            source = _DataFrameAnnData(path, options, matrix)
        elif _encoding(matrix) in _SPARSE_ENCODINGS:
            source = _SparseAnnData(path, options, matrix, names)
        else:
            source = _DenseAnnData(path, options, matrix, names)
        source.array = matrix.name.lstrip("/")
        return source


def _encoding(node: "h5py.HLObject") -> str:
    """Return a node's AnnData encoding, such as "csr_matrix", or "" if it states none."""
    return _string_attribute(node, "encoding-type") if "encoding-type" in node.attrs else ""


def _is_dataset(node: "h5py.HLObject") -> bool:
    """Return whether a node is an HDF5 dataset (an array) rather than a group."""
    return hasattr(node, "shape")


def _is_matrix(node: "h5py.HLObject") -> bool:
    """Return whether a node is a real 2-D array, a sparse matrix, or a data frame with columns."""
    if _is_dataset(node):
        return len(node.shape or ()) == 2 and node.dtype.kind in "biuf"
    if _encoding(node) == "dataframe":
        return bool(_column_order(node))
    return _encoding(node) in _SPARSE_ENCODINGS


def _matrix_keys(group: "h5py.Group") -> Iterator[str]:
    """Yield the keys of the matrices and data frames under a group, at any depth."""
    for node in group.values():
        if node is not None and _is_matrix(node):  # A broken link gives None.
            yield node.name.lstrip("/")
        elif hasattr(node, "values") and _encoding(node) in ("", "dict", "raw"):
            yield from _matrix_keys(node)


def _no_matrix_error(path: Path, file: "h5py.File", key: str) -> InputError:
    """Return an error that says why `key` is not a matrix, and lists the keys that are."""
    if key not in file or _encoding(node := file[key]) == "null":
        problem = f"{path} has no matrix {key}"
    elif _is_dataset(node):
        kind = "text" if node.dtype.kind in _STRING_KINDS else node.dtype
        problem = f"{path}, {key} holds an array of shape {node.shape} and type {kind}"
    elif "h5sparse_format" in node.attrs:
        raise ValueError("its sparse matrices have an older layout")  # `_open_file` reports this.
    else:
        problem = f"{path}, {key} is stored as {_encoding(node) or 'dict'!r}, and holds no matrix"
    # The annotation frames are listed last, because they are seldom the data.
    others = sorted(_matrix_keys(file), key=lambda other: other.endswith(("obs", "var")))
    if not others:
        return InputError(f"{problem}. Save a two-dimensional array of real numbers in X.")
    return InputError(f"{problem}. It has: {', '.join(others)}. Choose one with --array.")


def _annotation_frames(key: str) -> tuple[str, str]:
    """Return the keys of the data frames that annotate a matrix's rows and its columns."""
    group = key.strip("/").rpartition("/")[0]
    return _ANNOTATION_FRAMES.get(group, (NO_FRAME, NO_FRAME))


class _AnnDataSource(Source):
    """The base class of the three AnnData readers, which attaches row labels to their blocks.

    The file is opened again for each pass, so that the source can be pickled.
    """

    # A model fitted to a subset of the genes omits the rest on purpose: they are not unknown words.
    has_open_vocabulary = False
    _key: str  # the matrix's path within the file
    _own_kept: tuple[str, ...] = ()  # the kept columns that are in the data frame being read

    def _choose_labels(self, file: "h5py.File", own_columns: Sequence[str] = ()) -> None:
        """Find the data frame that annotates the rows, check `--keep`, and set the label names.

        If the matrix is itself a data frame, `own_columns` are its columns, which can also be kept.
        """
        self._row_frame, _ = _annotation_frames(self._key)
        if own_columns and self._row_frame == NO_FRAME:
            self._row_frame = self._key.lstrip("/")
        available = list(dict.fromkeys([*file.get(self._row_frame, ()), *own_columns]))
        check_kept_columns(self.options.keep, available, f"{self.name}, {self._row_frame},")
        self._set_labels(has_titles=bool(available), kept=self.options.keep)

    def blocks(self) -> Iterator[Block]:
        with _open_file(self.path) as file:
            for block in super().blocks():
                yield block._replace(labels=self._labels(file, block.row_numbers))

    def _labels(self, file: "h5py.File", row_numbers: np.ndarray) -> "pa.Table | None":
        """Return the labels of the rows with these numbers, which increase but may have gaps."""
        if not self.label_names:
            return None
        import pyarrow as pa

        row_frame = file[self._row_frame]
        rows = slice(row_numbers[0], row_numbers[-1] + 1) if len(row_numbers) else slice(0, 0)
        columns = title_columns(_read_index(row_frame, rows)) if self._emits_titles else []
        for name in self.options.keep:
            frame = file[self._key] if name in self._own_kept else row_frame
            columns.append(_read_column(frame[name], rows))
        return pa.table(columns, list(self.label_names)).take(row_numbers - rows.start)


class _DenseAnnData(_AnnDataSource, ArraySource):
    """A dense matrix, whose column names are `names`."""

    def __init__(
        self, path: Path, options: ReadOptions, matrix: "h5py.Dataset", names: list[str] | None
    ) -> None:
        super().__init__(path, options)
        self._key = matrix.name
        self._set_array(matrix.shape, matrix.dtype, names, chunk_shape=matrix.chunks)
        self._choose_labels(matrix.file)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with _open_file(self.path) as file:
            yield from (file[self._key][start : start + starts.step] for start in starts)


class _DataFrameAnnData(_AnnDataSource, ArraySource):
    """A data frame, read like any other table. Its string and categorical columns count as text."""

    def __init__(self, path: Path, options: ReadOptions, frame: "h5py.Group") -> None:
        super().__init__(path, options)
        self._key = frame.name
        self._fields = _column_order(frame)
        self._non_numeric = {
            index: f"column {name!r} of {frame.name.lstrip('/')} holds text or categories"
            for index, name in enumerate(self._fields)
            if not _is_numeric(frame[name])
        }
        self._own_kept = tuple(name for name in options.keep if name in self._fields)
        row_index = frame[_string_attribute(frame, "_index")]
        if not _is_dataset(row_index):  # It is a categorical or a nullable column.
            row_index = row_index.get("codes", row_index.get("values"))
        shape = (len(row_index), len(self._fields))
        self._set_array(shape, np.dtype(float), self._fields, self._non_numeric, self._own_kept)
        self._choose_labels(frame.file, self._fields)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with _open_file(self.path) as file:
            columns = [file[self._key][name] for name in self._fields]
            for start in starts:
                stop = min(start + starts.step, self.count)
                rows = np.zeros((stop - start, len(columns)))  # Text columns stay zero.
                for index, column in enumerate(columns):
                    if index not in self._non_numeric:
                        rows[:, index] = _read_numbers(column, slice(start, stop))
                yield rows


class _SparseAnnData(_AnnDataSource, SparseSource):
    """A sparse matrix. CSR is streamed. CSC is not stored by rows, and is loaded whole."""

    def __init__(
        self, path: Path, options: ReadOptions, matrix: "h5py.Group", names: list[str] | None
    ) -> None:
        super().__init__(path, options)
        self._key = matrix.name
        self.column_names = names
        self._is_csr = _encoding(matrix) == "csr_matrix"
        self._set_shape(*matrix.attrs["shape"])
        self.min_bytes = 8 * len(matrix["data"])  # An entry is at least a float32 and an int32.
        self._choose_labels(matrix.file)

    def _read(self) -> Iterator[Block]:
        with _open_file(self.path) as file:
            yield from self._checked_blocks(self._csr_blocks(file[self._key]))

    def _csr_blocks(self, matrix: "h5py.Group") -> Iterator[csr_array]:
        data, indices, indptr = matrix["data"], matrix["indices"], matrix["indptr"]
        if not self._is_csr:
            shape = (self.count, self.width)
            yield from split_into_blocks(csc_array((data[:], indices[:], indptr[:]), shape))
            return
        for start in range(0, self.count, SPARSE_BLOCK_ROWS):
            for offsets in split_indptr(indptr[start : start + SPARSE_BLOCK_ROWS + 1]):
                entries = slice(offsets[0], offsets[-1])
                shape = (len(offsets) - 1, self.width)
                yield csr_array((data[entries], indices[entries], offsets - offsets[0]), shape)


def _string_attribute(node: "h5py.HLObject", name: str) -> str:
    """Return an attribute as a string. It may be stored as bytes, or as a one-element array."""
    value = np.ravel(node.attrs[name])[0]
    return value.decode() if isinstance(value, bytes) else str(value)


def _column_order(frame: "h5py.Group") -> list[str]:
    """Return the names of a data frame's columns, in order and without its index."""
    names = np.ravel(frame.attrs["column-order"])
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _is_numeric(column: "h5py.HLObject") -> bool:
    """Return whether a data frame's column contains numbers, and not the codes of categories."""
    if _is_dataset(column):
        return column.dtype.kind in "biuf" and "categories" not in column.attrs
    return _encoding(column) in _NULLABLE_NUMERIC_ENCODINGS


def _read_numbers(column: "h5py.HLObject", rows: slice) -> np.ndarray:
    """Return a slice of a numeric column, with NaN for each missing value."""
    if _is_dataset(column):
        return np.asarray(column[rows])
    return np.where(column["mask"][rows], np.nan, column["values"][rows])


def _read_index(frame: "h5py.Group", rows: slice) -> list[str]:
    """Return a slice of a data frame's index as strings, with "" for each missing value."""
    names = as_text(_read_column(frame[_string_attribute(frame, "_index")], rows))
    return list(names.fill_null("").to_pylist())


def _read_column(column: "h5py.HLObject", rows: slice) -> "pa.Array":
    """Return a slice of a plain, categorical or nullable column as an Arrow array.

    Categories are decoded to their values, and missing values become nulls.
    """
    import pyarrow as pa

    if _is_dataset(column) and "categories" not in column.attrs:
        if column.dtype.kind in _STRING_KINDS:
            return pa.array(column.asstr("utf-8")[rows].tolist(), pa.string())
        return pa.array(column[rows].astype(column.dtype.newbyteorder("=")))
    if _is_dataset(column):  # anndata 0.7 stored the codes, with a reference to the categories.
        codes, categories = column[rows], column.file[column.attrs["categories"]]
    elif "codes" in column:
        codes, categories = column["codes"][rows], column["categories"]
    else:  # A nullable column has values and a mask. Taking a masked index gives a null.
        values = _read_column(column["values"], rows)
        is_missing = column["mask"][rows].astype(bool)
        return values.take(pa.array(np.arange(len(values)), mask=is_missing))
    return _read_column(categories, slice(None)).take(pa.array(codes, mask=codes < 0))


@contextmanager
def _open_file(path: Path) -> Iterator["h5py.File"]:
    """Open an HDF5 file, and report any sign of damage while it is open as an `InputError`."""
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            f"{path} is an HDF5 file. To read AnnData, add h5py: pip install h5py"
        ) from error
    with (
        reporting_damage(str(path), "AnnData file", "anndata 0.7 or later"),
        h5py.File(path) as file,
    ):
        try:
            yield file
        except AttributeError as error:  # An older layout has arrays where groups are expected.
            raise ValueError(error) from error
