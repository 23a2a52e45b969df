"""Open the matrix of a store with the reader that suits it."""

from pathlib import Path

from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.stores.anndata import choose_anndata_matrix, is_anndata, open_anndata_matrix
from streamsvd.matrices.stores.array import StoredArraySource
from streamsvd.matrices.stores.choosing import choose_matrix
from streamsvd.matrices.stores.hdf5 import Hdf5Store
from streamsvd.matrices.stores.tree import Array, Node, Store, join_keys
from streamsvd.matrices.stores.zarr import local_zarr_store
from streamsvd.runtime.errors import InputError


def open_hdf5(path: Path, options: ReadOptions) -> Source:
    """Open a matrix of an HDF5 file."""
    return open_store(Hdf5Store(path), options)


def open_zarr(path: Path, options: ReadOptions) -> Source:
    """Open a matrix of a local Zarr store."""
    return open_store(local_zarr_store(path), options)


def open_store(store: Store, options: ReadOptions) -> Source:
    """Open the matrix that `options.array` names, or else AnnData's `X` or the only matrix."""
    with store.open() as root:
        key = _requested_key(store, root, options.array)
        if is_anndata(root):
            matrix = choose_anndata_matrix(store, root, key or "X")
        else:
            matrix = choose_matrix(store, root, key)
            if isinstance(matrix, Array):
                return StoredArraySource(store, options, root, matrix)
        return open_anndata_matrix(store, options, root, matrix)


def _requested_key(store: Store, root: Node, array: str | None) -> str:
    """Return the key that the input's path and `--array` give together."""
    if not array:
        return store.start_key
    key = join_keys(store.start_key, array.lstrip("/"))
    if join_keys("", array) == store.start_key and root.find(key) is None:
        return store.start_key  # `--array` only repeats the end of the path.
    if isinstance(root.find(store.start_key), Array):
        raise InputError(f"{store.name} is one array, and not a group with {array}. Drop --array.")
    return key
