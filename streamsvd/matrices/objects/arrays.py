"""Read an array that can be sliced by rows: Zarr, h5py, netCDF4, xarray, or AnnData's matrices."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from streamsvd.matrices.common import chunks
from streamsvd.matrices.common.packing import Packing
from streamsvd.matrices.objects import protocols
from streamsvd.matrices.objects.batches import BatchSource
from streamsvd.matrices.objects.columns import BatchReader
from streamsvd.matrices.objects.protocols import LazyArray
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.threads import read_ahead

log = logging.getLogger(__name__)

# A slice of a sparse array has at most this many times the rows of the slice before it.
MAX_SLICE_GROWTH = 8


def unwrap(matrix: object) -> tuple[object, list[str] | None]:
    """Return the array in an AnnData object or an xarray `DataArray`, and its column names.

    Any other object is returned as it is, with no names. A `DataArray` stays wrapped if only
    xarray can read it, or if it must be decoded as it is read. Its names are those of a
    coordinate of strings.
    """
    if protocols.is_annotated_matrix(matrix):
        if (array := getattr(matrix, "X", None)) is None:
            raise InputError(
                f"{protocols.describe(matrix)} has no X. Pass one of its `layers` or `obsm`, or "
                "a list of AnnData objects."
            )
        return array, [str(name) for name in matrix.var_names]
    if not protocols.is_labelled_array(matrix) or len(matrix.dims) != 2:
        return matrix, None
    labels = list(matrix.indexes.get(matrix.dims[1], ()))
    names = list(map(str, labels)) if labels and isinstance(labels[0], str) else None
    has_own_array = matrix.chunks is not None or getattr(matrix.variable, "_in_memory", False)
    if not has_own_array:
        return matrix, names
    array, packing = matrix.data, _packing_of(matrix, protocols.describe(matrix))
    if packing is None:
        return array, names
    if protocols.is_dask_array(array):
        return array.map_blocks(packing.unpack, dtype=packing.dtype), names
    return matrix, names


def _packing_of(array: object, name: str) -> Packing | None:
    """Return how to decode an array, or None.

    Arithmetic in xarray keeps a variable's attributes and drops its `encoding`. So floats that have
    no encoding have probably been unpacked by hand, and are not scaled again.
    """
    packing = Packing.of(array, name)
    is_computed = protocols.is_labelled_array(array) and not array.encoding
    if packing and packing.is_scaled and is_computed and packing.stored_dtype.kind == "f":
        return None
    return packing


def warn_if_left_packed(array: protocols.DaskArray) -> None:
    """Warn if a Dask array is a bare view of a stored array, whose attributes it has lost."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    for name, layer in layers.items() if len(layers) == 2 else ():
        if name.startswith("original-") and (packing := Packing.of(layer[name], "The array")):
            rule = "a scale or an offset" if packing.is_scaled else packing.describe_missing()
            log.warning(
                "Warning: The Dask array reads an array that has %s, which Dask ignores. To apply "
                "it, pass that array itself, or open it with xarray.",
                rule,
            )


def check_two_dimensional(shape: Sequence[int], name: str) -> None:
    """Raise unless an array of this shape is a matrix, before any of it is read."""
    if len(shape) != 2:
        raise InputError(
            f"{name} has the shape {tuple(shape)}, and must have two dimensions. Reshape it to one "
            "row for each sample. Dask's `reshape` and xarray's `stack` do that without loading it."
        )


class LazyArraySource(BatchSource):
    """An array that is read in slices of rows, which follow its chunks if it has any.

    A scale, offset or fill value in its attributes is applied, as it is for a file.
    """

    count: int

    def __init__(self, array: LazyArray, reader: BatchReader) -> None:
        check_two_dimensional(array.shape, reader.name)
        n, d = map(int, array.shape)
        self.count = n
        self._array = _with_damage_checks(array)
        self._packing = _packing_of(array, reader.name)
        if self._packing is not None:
            self._missing_value = self._packing.describe_missing()
            self._bad_value_remedy += " To read it undecoded, wrap it with `dask.array.from_array`."
        self._chunk_shape = _chunk_shape(array)
        dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(float)
        self._read_rows = chunks.rows_per_read((n, d or 1), dtype, self._chunk_shape, reader.name)
        # Chunks must be fetched and decompressed, which can overlap the work on earlier ones. An
        # unknown kind of array may not allow another thread, and may reuse its output.
        read_bytes = self._read_rows * d * dtype.itemsize
        self._prefetches = self._chunk_shape is not None and chunks.can_prefetch(read_bytes)
        self._may_reuse_buffer = self._chunk_shape is None
        super().__init__(reader)

    def _batches(self) -> Iterator[object]:
        slices = self._slices()
        return read_ahead(slices, waits_at_exit=False) if self._prefetches else slices

    def _slices(self) -> Iterator[object]:
        if getattr(self._array, "format", None) == "csc":  # Any of its rows needs all its entries.
            yield self._array[:]
            return
        start, step = 0, self._read_rows
        while start < self.count:
            batch = _read_slice(self._array, slice(start, min(start + step, self.count)))
            start += step
            if self._chunk_shape is None and hasattr(batch, "nnz"):
                step = _next_sparse_step(step, batch.nnz)
            yield batch if self._packing is None else self._packing.unpack(np.asarray(batch))


def _with_damage_checks(array: LazyArray) -> LazyArray:
    """Return the array, or for Zarr 3's own class a view of it that detects truncated chunks."""
    if not type(array).__module__.startswith("zarr.") or not hasattr(array, "shards"):
        return array
    import zarr

    from streamsvd.matrices.stores.zarr_checks import with_length_checks

    return with_length_checks(array) if isinstance(array, zarr.Array) else array


def _read_slice(array: LazyArray, rows: slice) -> object:
    """Return some rows. A netCDF4 variable decodes them itself, even if that is turned off."""
    if not protocols.is_netcdf_variable(array):
        return array[rows]
    masks, scales = array.mask, array.scale
    array.set_auto_mask(True)
    array.set_auto_scale(True)
    try:
        return array[rows]
    finally:
        array.set_auto_mask(masks)
        array.set_auto_scale(scales)


def _next_sparse_step(rows: int, nonzeros: int) -> int:
    """Return the rows for a slice of about a block, given the rows and non-zeros of the last."""
    from streamsvd.matrices.common.sparse import BLOCK_NONZEROS, SPARSE_BLOCK_ROWS

    at_same_density = rows * BLOCK_NONZEROS // max(nonzeros, 1)
    return max(1, min(at_same_density, MAX_SLICE_GROWTH * rows, SPARSE_BLOCK_ROWS))


def _chunk_shape(array: LazyArray) -> tuple[int, int] | None:
    """Return the shape of an array's first chunk, or None if it states none."""
    stated: object = None
    if protocols.is_labelled_array(array):
        preferred = array.encoding.get("preferred_chunks", {})
        is_renamed = set(preferred) != set(array.dims)
        stated = [preferred[dimension] for dimension in (preferred if is_renamed else array.dims)]
    elif protocols.is_netcdf_variable(array):  # It gives "contiguous" if there are no chunks.
        stated = array.chunking()
    else:
        with suppress(NotImplementedError):  # Zarr raises this for an irregular grid.
            stated = getattr(array, "chunks", None)
    if not isinstance(stated, list | tuple) or len(stated) != 2:
        return None
    rows, columns = (int(np.ravel(sizes)[0]) for sizes in stated)
    return rows, columns
