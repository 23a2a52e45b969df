"""Recognise the objects of other libraries by their attributes, without importing the libraries."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeGuard

import numpy as np

from streamsvd.linalg.checking import is_sparse
from streamsvd.linalg.rows import RowsLike
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

ACCEPTED_KINDS = (
    "Give a NumPy array, a SciPy sparse matrix or a data frame; a Dask, Zarr, h5py or xarray "
    "array; an AnnData object; a polars LazyFrame, an Arrow dataset or a Dask frame; an iterator "
    "of blocks of rows, or a function that returns one; or a path or URL. `truncated_svd` also "
    "takes a SciPy LinearOperator."
)
# An object with one of these exposes its memory, as a PyTorch or JAX tensor does.
_MEMORY_ATTRIBUTES = ("__array_interface__", "__dlpack__")


class LazyArray(Protocol):
    """An array that reads rows only when it is sliced, such as a Zarr array or an h5py dataset."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.generic]: ...

    def __getitem__(self, rows: slice, /) -> object: ...


class LabelledArray(LazyArray, Protocol):
    """An xarray `DataArray`."""

    dims: tuple[str, ...]
    indexes: Mapping[str, Iterable[object]]
    encoding: Mapping[str, Mapping[str, int]]
    variable: LazyArray
    chunks: object
    data: object


class NetcdfVariable(LazyArray, Protocol):
    """A `netCDF4.Variable`."""

    mask: bool
    scale: bool

    def set_auto_mask(self, is_on: bool, /) -> None: ...

    def set_auto_scale(self, is_on: bool, /) -> None: ...

    def chunking(self) -> object: ...


class AnnotatedMatrix(Protocol):
    """An AnnData object."""

    X: object
    var_names: Iterable[object]


class LazyFrame(Protocol):
    """A polars `LazyFrame`."""

    def collect_schema(self) -> Iterable[str]: ...

    def select(self, columns: Sequence[object], /) -> "LazyFrame": ...

    def collect_batches(self, *, chunk_size: int) -> Iterator[object]: ...


class ArrowDataset(Protocol):
    """A `pyarrow.dataset.Dataset`, or a `Scanner` of one."""

    def to_batches(self, **options: object) -> Iterator["pa.RecordBatch"]: ...


class DaskCollection(Protocol):
    """A Dask array or data frame."""

    @property
    def ndim(self) -> int: ...

    def to_delayed(self) -> Iterable[object]: ...


class DaskArray(DaskCollection, Protocol):
    """A Dask array. A size that Dask does not know is NaN."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    chunks: tuple[tuple[int, ...], ...]
    nbytes: int

    def map_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], /, *, dtype: np.dtype[np.generic]
    ) -> "DaskArray": ...


def is_in_memory(matrix: object) -> TypeGuard[RowsLike]:
    """Return whether an object is an array, a data frame or a list of rows that is in memory."""
    if isinstance(matrix, np.ndarray | np.generic | int | float | memoryview) or is_sparse(matrix):
        return True
    if isinstance(matrix, str | bytes):
        return False
    if isinstance(matrix, Sequence):
        return not is_block_collection(matrix)
    is_xarray_dataset, is_dask_series = _has(matrix, "data_vars"), _has(matrix, "dask", "divisions")
    if is_xarray_dataset or is_dask_series or is_lazy_matrix(matrix):
        return False
    if _has(matrix, "__len__", "__getitem__") and not _has(matrix, "keys"):
        return True
    return any(_has(matrix, name) for name in ("__array__", "column_names", *_MEMORY_ATTRIBUTES))


def is_file(matrix: object) -> TypeGuard["str | os.PathLike[str]"]:
    return isinstance(matrix, str | os.PathLike)


def is_lazy_matrix(matrix: object) -> bool:
    """Return whether an object is a lazy array or frame, or may wrap one as AnnData does."""
    kinds = (
        is_lazy_array,
        is_annotated_matrix,
        is_dask_collection,
        is_lazy_frame,
        is_arrow_dataset,
    )
    return any(is_kind(matrix) for is_kind in kinds)


def is_lazy_array(matrix: object) -> TypeGuard[LazyArray]:
    """Return whether an object is an array of two or more dimensions that is read by slicing."""
    if isinstance(matrix, np.ndarray) or is_sparse(matrix) or _has(matrix, "iloc"):
        return False
    if not _has(matrix, "shape", "dtype", "__getitem__"):
        return False
    exposes_memory = any(_has(matrix, name) for name in _MEMORY_ATTRIBUTES)
    return len(getattr(matrix, "shape", None) or ()) >= 2 and not exposes_memory


def is_labelled_array(matrix: object) -> TypeGuard[LabelledArray]:
    return _has(matrix, "dims", "indexes", "variable")


def is_netcdf_variable(matrix: object) -> TypeGuard[NetcdfVariable]:
    return _has(matrix, "set_auto_mask", "chunking")


def is_annotated_matrix(matrix: object) -> TypeGuard[AnnotatedMatrix]:
    # Asking for `X` itself would make AnnData read it.
    return not _has(matrix, "iloc") and _has(matrix, "var_names", "obs_names")


def is_lazy_frame(matrix: object) -> TypeGuard[LazyFrame]:
    return _has(matrix, "collect_schema", "collect")


def is_arrow_dataset(matrix: object) -> TypeGuard[ArrowDataset]:
    return _has(matrix, "to_batches", "count_rows")


def is_dask_collection(matrix: object) -> TypeGuard[DaskCollection]:
    """Return whether an object is a Dask array or frame of two or more dimensions."""
    return _has(matrix, "__dask_graph__", "to_delayed") and getattr(matrix, "ndim", 0) >= 2


def is_dask_array(matrix: object) -> TypeGuard[DaskArray]:
    return is_dask_collection(matrix) and _has(matrix, "numblocks")


def is_iterator(matrix: object) -> TypeGuard[Iterator[object]]:
    return isinstance(matrix, Iterator)


def is_block_function(matrix: object) -> TypeGuard[Callable[[], Iterable[object]]]:
    """Return whether an object can be called with no arguments."""
    if not callable(matrix):
        return False
    try:
        inspect.signature(matrix).bind()
    except TypeError:
        return False
    except ValueError:  # A compiled function may not state its signature.
        return True
    return True


def is_block_collection(matrix: object) -> TypeGuard[Iterable[object]]:
    """Return whether an object, such as a list of arrays, gives blocks each time it is iterated."""
    if isinstance(matrix, bytes):
        return False
    if isinstance(matrix, Sequence):
        first = matrix[0] if len(matrix) else None
        shape = getattr(first, "shape", None)
        return is_file(first) or (isinstance(shape, tuple) and len(shape) == 2)
    is_unordered = isinstance(matrix, set | frozenset) or _has(matrix, "keys")
    return isinstance(matrix, Iterable) and not is_unordered and not hasattr(matrix, "shape")


def describe(matrix: object) -> str:
    """Return what messages call an object, such as "The zarr Array"."""
    if isinstance(matrix, partial) or inspect.isroutine(matrix):
        return "The function"
    library = type(matrix).__module__.partition(".")[0]
    if library in ("builtins", "__main__"):
        return f"The {type(matrix).__name__}"
    return f"The {library.strip('_')} {type(matrix).__name__.strip('_')}"


def unknown_kind_error(matrix: object) -> InputError:
    """Return the error for an object that is not a matrix, which lists the kinds that are."""
    hint = ""
    if _has(matrix, "keys"):
        hint = " If it holds several arrays, pick one by its name."
    return InputError(
        f"{describe(matrix)} is not a matrix whose rows can be read.{hint} {ACCEPTED_KINDS}"
    )


def _has(matrix: object, *attributes: str) -> bool:
    """Return whether an object has these attributes, and does not claim all, as `Delayed` does."""
    return all(hasattr(matrix, name) for name in attributes) and not hasattr(matrix, "no_such_name")
