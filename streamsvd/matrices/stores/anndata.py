"""Read a matrix or a data frame of AnnData, from an `.h5ad` file or a Zarr store.

The main matrix is `X`, and `--array` chooses any other by its key, such as `obsm/X_pca`. The data
frames `obs` and `var` annotate the rows and the columns of `X`, and supply their names and the
columns that can be kept. A dense matrix is an array. Everything else is a group, whose
"encoding-type" attribute says what it represents. The anndata library is not needed.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array, csr_array

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import check_kept_columns, title_columns
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.common.sparse import (
    SPARSE_BLOCK_ROWS,
    SparseSource,
    split_indptr,
    split_into_blocks,
)
from streamsvd.matrices.stores import anndata_frames as frames
from streamsvd.matrices.stores.anndata_frames import column_order, encoding
from streamsvd.matrices.stores.source import DenseStoredSource, StoredSource
from streamsvd.matrices.stores.tree import STRING_KINDS, Array, Group, Node, Store, format_shape
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

# The approximate number of stored values in each part of a CSR matrix that is handed to a worker.
PART_NONZEROS = 1 << 23
# A part covers at least this many chunks, since the one at each end is also read for its neighbour.
MIN_PART_CHUNKS = 8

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
_SPARSE_ARRAYS = ("data", "indices", "indptr")


def is_anndata(root: Node) -> bool:
    """Return whether a store has the data frames `obs` and `var`, in any release's layout."""
    if encoding(root) == "anndata":
        return True
    return all(
        _is_frame(root.find(key)) or _is_record_array(root.find(key)) for key in ("obs", "var")
    )


def is_encoded_matrix(node: Node) -> bool:
    """Return whether a node is a sparse matrix, or a data frame with columns."""
    if encoding(node) == "dataframe":
        return bool(column_order(node))
    return encoding(node) in _SPARSE_ENCODINGS


def choose_anndata_matrix(store: Store, root: Node, key: str) -> Node:
    """Return the matrix at `key`, or raise an error that lists the keys of the matrices."""
    if _is_record_array(root.find("obs")):
        raise InputError(
            f"{store.name} has the layout of anndata 0.6. Read it and write it again with anndata "
            "0.7 or later."
        )
    node = root.find(key)
    if node is not None and _is_matrix(node):
        return node

    if node is None or encoding(node) == "null":
        problem = f"{store.name} has no matrix {store.relative_key(key) or key}"
    elif isinstance(node, Array):
        kind = "text" if node.dtype.kind in STRING_KINDS else node.dtype
        problem = f"{store.place(key)} holds an array of shape {node.shape} and type {kind}"
    else:
        stored_as = encoding(node) or "dict"
        problem = f"{store.place(key)} is stored as {stored_as!r}, and holds no matrix"
    start = root.find(store.start_key)
    others = list(map(store.relative_key, _matrix_keys(start))) if start else []
    if not others and store.start_key:
        raise InputError(f"{problem}. Name the whole store, and choose a matrix with --array.")
    if not others:
        raise InputError(f"{problem}. Save a two-dimensional array of real numbers in X.")
    # The annotation frames are listed last, because they are seldom the data.
    others.sort(key=lambda other: other.endswith(("obs", "var")))
    raise InputError(f"{problem}. It has: {', '.join(others)}. Choose one with --array.")


def open_anndata_matrix(store: Store, options: ReadOptions, root: Node, matrix: Node) -> Source:
    """Open a matrix or a data frame with the reader for its encoding."""
    if isinstance(matrix, Array):
        return _DenseAnnData(store, options, root, matrix)
    assert isinstance(matrix, Group)
    if encoding(matrix) == "dataframe":
        return _DataFrameAnnData(store, options, root, matrix)
    return _SparseAnnData(store, options, root, matrix)


def _is_frame(node: Node | None) -> bool:
    return isinstance(node, Group) and "_index" in node.attrs


def _is_record_array(node: Node | None) -> bool:
    """Return whether a node is a data frame as anndata 0.6 stored it."""
    return isinstance(node, Array) and "index" in (node.dtype.names or ())


def _is_matrix(node: Node) -> bool:
    """Return whether a node is a real 2-D array, a sparse matrix, or a data frame with columns."""
    if isinstance(node, Array):
        return len(node.shape) == 2 and node.is_real
    return is_encoded_matrix(node)


def _matrix_keys(group: Node) -> Iterator[str]:
    """Yield the keys of the matrices and data frames under a group, at any depth."""
    for node in group.children() if isinstance(group, Group) else ():
        if _is_matrix(node):
            yield node.key
        elif encoding(node) in ("", "dict", "raw"):
            yield from _matrix_keys(node)


def _annotation_frames(key: str) -> tuple[str, str]:
    """Return the keys of the data frames that annotate a matrix's rows and its columns."""
    return _ANNOTATION_FRAMES.get(key.rpartition("/")[0], (NO_FRAME, NO_FRAME))


def _find_frame(root: Node, key: str) -> Group | None:
    """Return the data frame at `key`, or None if there is none."""
    node = None if key == NO_FRAME else root.find(key)
    return node if isinstance(node, Group) and _is_frame(node) else None


def _column_names(root: Node, key: str) -> list[str] | None:
    """Return the names of a matrix's columns, if a data frame annotates them."""
    frame = _find_frame(root, _annotation_frames(key)[1])
    return frames.read_index(frame, slice(None)) if frame else None


class _AnnDataSource(StoredSource):
    """The base class of the three AnnData readers, which attaches row labels to their blocks."""

    # A model fitted to a subset of the genes omits the rest on purpose: they are not unknown words.
    has_open_vocabulary = False
    _own_kept: tuple[str, ...] = ()  # the kept columns that are in the data frame being read

    def _choose_labels(self, root: Node, own_columns: Sequence[str] = ()) -> None:
        """Find the data frame that annotates the rows, check `--keep`, and set the label names.

        If the matrix is itself a data frame, `own_columns` are its columns, which can also be kept.
        """
        self._row_frame, _ = _annotation_frames(self._key)
        if own_columns and not _find_frame(root, self._row_frame):
            self._row_frame = self._key
        available = list(own_columns)
        if frame := _find_frame(root, self._row_frame):
            unlisted = [name for name in self.options.keep if frame.child(name)]
            available = [frame.string("_index"), *column_order(frame), *unlisted, *own_columns]
        place = f"{self.name}, {self._row_frame},"
        check_kept_columns(self.options.keep, list(dict.fromkeys(available)), place)
        self._set_labels(has_titles=frame is not None, kept=self.options.keep)
        if self.url and self.label_names:
            # This pins the labels' chunks here, so that every worker expects the same versions.
            self._labels(root, np.arange(0))

    def blocks(self) -> Iterator[Block]:
        if not self.label_names:
            yield from super().blocks()
            return
        with self._store.open() as root:
            for block in super().blocks():
                yield block._replace(labels=self._labels(root, block.row_numbers))

    def _labels(self, root: Node, row_numbers: np.ndarray) -> "pa.Table":
        """Return the labels of the rows with these numbers, which increase but may have gaps."""
        import pyarrow as pa

        row_frame = self._reopen_group(root, self._row_frame)
        rows = slice(row_numbers[0], row_numbers[-1] + 1) if len(row_numbers) else slice(0, 0)
        columns = title_columns(frames.read_index(row_frame, rows)) if self._emits_titles else []
        for name in self.options.keep:
            frame = self._reopen_group(root, self._key) if name in self._own_kept else row_frame
            columns.append(frames.read_column(frame, name, rows))
        return pa.table(columns, list(self.label_names)).take(row_numbers - rows.start)

    def _reopen_group(self, root: Node, key: str) -> Group:
        """Return a group that the store had when it was first opened."""
        if not isinstance(group := root.find(key), Group):
            raise self._changed_error()
        return group


class _DenseAnnData(_AnnDataSource, DenseStoredSource):
    """A dense matrix."""

    def __init__(self, store: Store, options: ReadOptions, root: Node, matrix: Array) -> None:
        super().__init__(store, options, matrix)
        self._shape = matrix.shape
        self._set_packing(matrix)
        self._log_matrix(format_shape(matrix))
        self._warn_of_gaps(matrix)
        names = _column_names(root, matrix.key)
        self._set_array(matrix.shape, matrix.dtype, names, chunk_shape=matrix.chunks)
        self._choose_labels(root)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with self._store.open() as root:
            matrix = self._reopen_array(root, self._shape)
            for start in starts:
                yield self._unpack(matrix.read(slice(start, min(start + starts.step, self.count))))


class _DataFrameAnnData(_AnnDataSource, DenseStoredSource):
    """A data frame, read like any other table. Its string and categorical columns count as text."""

    def __init__(self, store: Store, options: ReadOptions, root: Node, frame: Group) -> None:
        super().__init__(store, options, frame)
        self._fields = column_order(frame)
        self._non_numeric = {
            index: f"column {name!r} of {frame.key} holds text or categories"
            for index, name in enumerate(self._fields)
            if not frames.is_numeric(frame, name)
        }
        self._own_kept = tuple(name for name in options.keep if name in self._fields)
        shape = (frames.count_rows(frame), len(self._fields))
        self._log_matrix(f"{shape[0]:,} × {shape[1]:,}, a data frame")
        self._set_array(shape, np.dtype(float), self._fields, self._non_numeric, self._own_kept)
        for name in self._read_names:
            if isinstance(column := frame.find(name), Array):
                self._warn_of_gaps(column)
        self._choose_labels(root, self._fields)

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with self._store.open() as root:
            frame = self._reopen_group(root, self._key)
            for start in starts:
                stop = min(start + starts.step, self.count)
                rows = np.zeros((stop - start, len(self._fields)))  # Text columns stay zero.
                for index, name in enumerate(self._fields):
                    if index not in self._non_numeric:
                        rows[:, index] = frames.read_numbers(frame, name, slice(start, stop))
                yield rows


class _SparseAnnData(_AnnDataSource, SparseSource):
    """A sparse matrix. CSR is streamed, and its `span` counts rows. CSC is loaded whole."""

    def __init__(self, store: Store, options: ReadOptions, root: Node, matrix: Group) -> None:
        super().__init__(store, options, matrix)
        self.column_names = _column_names(root, matrix.key)
        self._is_csr = encoding(matrix) == "csr_matrix"
        self._set_shape(*np.asarray(matrix.attrs["shape"]))
        self._log_matrix(f"{self.count:,} × {self.width:,}, sparse")
        for name in _SPARSE_ARRAYS:
            self._warn_of_gaps(matrix.array(name))
        # An entry is at least a float32 and an int32.
        self.min_bytes = 8 * matrix.array("data").shape[0]
        self._choose_labels(root)

    def parts(self) -> list[Source]:
        if not self._is_csr:
            return [self]
        with self._store.open() as root:
            data, _, indptr = self._reopen_arrays(root)
            size = max(PART_NONZEROS, MIN_PART_CHUNKS * (data.chunks or (0,))[0])
            starts = [0]
            for start in range(0, self.count, SPARSE_BLOCK_ROWS):
                offsets = indptr.read_vector(slice(start, start + SPARSE_BLOCK_ROWS + 1))
                starts += (start + 1 + np.flatnonzero(np.diff(offsets // np.int64(size)))).tolist()
        spans = list(pairwise(sorted({*starts, self.count})))
        return [self._with_span(start, stop) for start, stop in spans] or [self]

    def _is_last_part(self) -> bool:
        return self._row_range().stop == self.count

    def _row_range(self) -> range:
        return range(self.count)[self.span]

    def _read(self) -> Iterator[Block]:
        with self._store.open() as root:
            yield from self._checked_blocks(self._csr_blocks(*self._reopen_arrays(root)))

    def _reopen_arrays(self, root: Node) -> list[Array]:
        return list(map(self._reopen_group(root, self._key).array, _SPARSE_ARRAYS))

    def _csr_blocks(self, data: Array, indices: Array, indptr: Array) -> Iterator[csr_array]:
        if not self._is_csr:
            arrays = (data.read(), indices.read(), indptr.read())
            yield from split_into_blocks(csc_array(arrays, (self.count, self.width)))
            return
        rows = self._row_range()
        for start in rows[::SPARSE_BLOCK_ROWS]:
            stop = min(start + SPARSE_BLOCK_ROWS, rows.stop)
            for offsets in split_indptr(indptr.read_vector(slice(start, stop + 1))):
                entries = slice(offsets[0], offsets[-1])
                values, columns = data.read_vector(entries), indices.read_vector(entries)
                shape = (len(offsets) - 1, self.width)
                yield csr_array((values, columns, offsets - offsets[0]), shape)
