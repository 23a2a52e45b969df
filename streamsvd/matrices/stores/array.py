"""Read a two-dimensional array of any store, such as a NetCDF variable."""

import posixpath
from collections.abc import Iterator

import numpy as np

from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.stores.source import DenseStoredSource
from streamsvd.matrices.stores.tree import STRING_KINDS, Array, Node, Store, format_shape


class StoredArraySource(DenseStoredSource):
    """An array whose values are decoded by its `Packing`, if it has one.

    The first axis indexes the rows, except in the formats that are known to store the transpose.
    """

    # The runs of columns whose chunks are read, or None for all. The other columns are not chosen.
    _column_spans: list[slice] | None = None

    def __init__(self, store: Store, options: ReadOptions, root: Node, array: Array) -> None:
        super().__init__(store, options, array)
        self._stored_shape = array.shape
        self._set_packing(array)
        packing = self._packing
        transposition = _reason_to_transpose(root, array)
        self._is_transposed = transposition is not None

        shape, chunks = array.shape, array.chunks
        description = format_shape(array)
        if transposition:
            shape, chunks = shape[::-1], chunks and chunks[::-1]
            description = f"{shape[0]:,} × {shape[1]:,}, {transposition}"
        if packing and packing.is_scaled:
            description += f", unpacked with scale {packing.scale:g} and offset {packing.offset:g}"
        self._log_matrix(description)
        self._warn_of_gaps(array)

        dtype = packing.dtype if packing else array.dtype
        self._set_array(shape, dtype, _column_names(root, array), chunk_shape=chunks)
        if chunks and not transposition and isinstance(self._column_indexer, list):
            self._column_spans = _chunk_spans(self._column_indexer, chunks[1])

    def _slices(self, starts: range) -> Iterator[np.ndarray]:
        with self._store.open() as root:
            array = self._reopen_array(root, self._stored_shape, int(self._is_transposed))
            for start in starts:
                yield self._read_rows(array, slice(start, min(start + starts.step, self.count)))

    def _read_rows(self, array: Array, rows: slice) -> np.ndarray:
        if self._column_spans is None:
            values = array.read(slice(None), rows).T if self._is_transposed else array.read(rows)
        else:
            values = np.zeros((rows.stop - rows.start, array.shape[1]), array.dtype)
            for columns in self._column_spans:
                values[:, columns] = array.read(rows, columns)
        return self._unpack(values)


def _chunk_spans(columns: list[int], chunk_width: int) -> list[slice]:
    """Return the runs of adjacent chunks that contain any of `columns`, as slices of columns."""
    chunks = np.unique(np.array(columns) // chunk_width)
    runs = np.split(chunks, np.flatnonzero(np.diff(chunks) > 1) + 1)
    return [slice(int(run[0]) * chunk_width, int(run[-1] + 1) * chunk_width) for run in runs]


def _reason_to_transpose(root: Node, array: Array) -> str | None:
    """Return a clause that says how an array is read, if its format stores the transpose."""
    if "MATLAB_class" in array.attrs:
        return "with the rows that it has in MATLAB"
    is_expression = array.key == "matrix" or array.key.startswith("layers/")
    if is_expression and root.find("row_attrs") and root.find("col_attrs"):
        return "transposed so that the loom file's cells are the rows"
    return None


def _column_names(root: Node, array: Array) -> list[str] | None:
    """Return the labels of the second dimension, if it has a coordinate variable of strings."""
    dimensions = array.dimension_names()
    if not dimensions:
        return None
    labels = root.find(posixpath.join(posixpath.dirname(array.key), dimensions[1]))
    if not isinstance(labels, Array) or labels.shape != array.shape[1:]:
        return None
    return labels.read_strings(slice(None)) if labels.dtype.kind in STRING_KINDS else None
