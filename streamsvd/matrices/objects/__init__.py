"""Open what a Python caller passes as a matrix: an array, a lazy array or frame, blocks, or a path.

`open_matrix` is the way in. `protocols` recognises each kind of object by its attributes, so that
no library is needed beyond the one that made it. Every lazy kind is a small subclass of
`BatchSource`, so read `batches` first:

- `arrays` slices Zarr, h5py, xarray and backed AnnData matrices along their chunks.
- `frames` scans a polars `LazyFrame` or an Arrow dataset.
- `dask_collections` computes a Dask array or frame, locally or on its cluster.
- `iterators` takes the blocks of an iterator, or of a function that returns one.

`columns` converts each batch to rows, and `checksums` detects rows that change between passes.
`mapping` applies a function to all the rows.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import numpy as np

from streamsvd.linalg.checking import check_values, checked_weights
from streamsvd.linalg.rows import RowsLike, value_array
from streamsvd.matrices import open_source
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.row_weights import assign_weights
from streamsvd.matrices.common.source import Source, all_in_range
from streamsvd.matrices.memory import MemorySource
from streamsvd.matrices.objects import protocols
from streamsvd.matrices.objects.arrays import LazyArraySource, unwrap
from streamsvd.matrices.objects.batches import BatchSource
from streamsvd.matrices.objects.columns import BatchReader, WantedColumns
from streamsvd.matrices.objects.dask_collections import open_dask
from streamsvd.matrices.objects.frames import ArrowDatasetSource, LazyFrameSource
from streamsvd.matrices.objects.iterators import CollectionSource, FunctionSource, IteratorSource
from streamsvd.runtime.files.locations import parse_location
from streamsvd.text.corpus.store import Corpus

if TYPE_CHECKING:
    MatrixLike: TypeAlias = (
        RowsLike
        | protocols.LazyArray
        | protocols.AnnotatedMatrix
        | protocols.LazyFrame
        | protocols.ArrowDataset
        | protocols.DaskCollection
        | Iterable[RowsLike]
        | Callable[[], Iterable[RowsLike]]
        | Corpus
        | str
        | os.PathLike[str]
    )
else:

    @runtime_checkable
    class MatrixLike(Protocol):
        """Any of the matrices that `streamsvd.truncated_svd` lists, in memory or not."""


def open_matrix(
    matrix: object, wanted: WantedColumns | None = None, in_canonical_form: bool = False
) -> Source:
    """Open a caller's matrix as a `Source`, or raise an error that lists the accepted kinds.

    If a model's columns are `wanted`, a Python object yields exactly those. A file is only told
    their names, and must still be aligned to them. `in_canonical_form` is as in `MemorySource`.
    """
    if isinstance(matrix, Corpus | str | os.PathLike):
        path = matrix.path if isinstance(matrix, Corpus) else parse_location(matrix)
        return open_source(path, ReadOptions(wanted=tuple(wanted.names or ()) if wanted else ()))

    names: Sequence[str] | None
    array, names = unwrap(matrix)
    reader = BatchReader(protocols.describe(matrix), names, wanted)
    if protocols.is_in_memory(array):
        if wanted is not None:
            array, names = reader.read(array)
            if not all_in_range(value_array(array)):
                check_values(array)
        source = MemorySource(array, in_canonical_form)
        source.column_names = list(names) if names else source.column_names
        return source
    if protocols.is_dask_collection(array):
        return open_dask(array, reader)
    if protocols.is_lazy_array(array):
        return LazyArraySource(array, reader)
    if protocols.is_lazy_frame(array):
        return LazyFrameSource(array, reader)
    if protocols.is_arrow_dataset(array):
        return ArrowDatasetSource(array, reader)
    open_lazy_block = partial(open_matrix, wanted=wanted)
    if protocols.is_iterator(array):
        return IteratorSource(array, reader, open_lazy_block)
    if protocols.is_block_function(array):
        return FunctionSource(array, reader, open_lazy_block)
    if protocols.is_block_collection(array):
        return CollectionSource(array.__iter__, reader, open_lazy_block)
    raise protocols.unknown_kind_error(matrix)


def attach_weights(source: Source, weights: object) -> None:
    """Validate a caller's weights, and give them to the source. None means no weights."""
    if weights is None:
        return
    row_count = np.asarray(weights).size if source.count is None else source.count
    row_weights = checked_weights(weights, row_count)
    assert row_weights is not None
    if isinstance(source, BatchSource):  # It compares their number with its rows as it reads them.
        source.row_weights = row_weights
    else:
        assign_weights([source], row_weights, "weights")
