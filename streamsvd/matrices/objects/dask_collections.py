"""Read a Dask array or data frame: in this process, or where its chunks lie on a cluster.

The unit of work is a *band*: one row of an array's grid of chunks, or one partition of a frame.
Dask is imported only here, once the caller has passed one of its objects.
"""

import copy
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from streamsvd.matrices.common import chunks
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects.arrays import check_two_dimensional, warn_if_left_packed
from streamsvd.matrices.objects.batches import BatchSource, Layout, has_rows
from streamsvd.matrices.objects.checksums import Checksum
from streamsvd.matrices.objects.columns import BatchReader
from streamsvd.matrices.objects.protocols import DaskArray, DaskCollection, is_dask_array
from streamsvd.runtime.dask_graphs import ChunkGraph, client_of
from streamsvd.runtime.threads import read_ahead

if TYPE_CHECKING:
    import distributed

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def open_dask(collection: DaskCollection, reader: BatchReader) -> BatchSource:
    """Open a Dask array or frame, on the cluster that would compute it if there is one."""
    if is_dask_array(collection):
        check_two_dimensional(collection.shape, reader.name)
        warn_if_left_packed(collection)
    elif reader.wanted and hasattr(collection, "columns") and hasattr(collection, "__getitem__"):
        labels = {str(label): label for label in collection.columns}
        if chosen := reader.wanted.among(list(labels)):
            collection = collection[[labels[name] for name in chosen]]
    if (client := client_of(collection)) is not None:
        return ClusterSource(collection, reader, client)
    return DaskSource(collection, reader)


class DaskSource(BatchSource):
    """A collection whose bands are computed in order, by Dask's scheduler in this process."""

    def __init__(self, collection: DaskCollection, reader: BatchReader) -> None:
        self._graph = ChunkGraph(collection)
        self._bands_per_read = 1
        self._prefetches = False
        if band_rows := _stated_band_rows(collection):
            self.count = sum(band_rows)
        if is_dask_array(collection) and collection.nbytes > 0:
            # Small bands are computed several at a time, on Dask's threads and ahead of their use.
            band_bytes = collection.nbytes / len(self._graph.bands)
            self._bands_per_read = max(1, int(chunks.TARGET_READ_BYTES // band_bytes))
            self._prefetches = chunks.can_prefetch(band_bytes)
        super().__init__(reader)
        band_bytes = self.min_bytes / len(self._graph.bands)
        if band_bytes > chunks.MAX_READ_BYTES and len(self._graph.bands[0]) > 1:
            log.warning(
                "Warning: %s has chunks that together take %s MB for each run of rows, and all of "
                "that is held at once. Create it with chunks of fewer rows to use less memory.",
                self.name,
                f"{band_bytes / 1e6:,.0f}",
            )

    def _batches(self) -> Iterator[object]:
        reads = self._graph.compute_in_order(self._bands_per_read)
        for bands in read_ahead(reads, waits_at_exit=False) if self._prefetches else reads:
            while bands:  # Popping frees each band once it has been used.
                yield from _joined_slices(bands.pop(0))


class ClusterSource(DaskSource):
    """A collection on a cluster. `map_reduce` makes a pass there, so that no rows come back."""

    def __init__(
        self, collection: DaskCollection, reader: BatchReader, client: "distributed.Client"
    ) -> None:
        self._client = client
        self._band_rows = _stated_band_rows(collection)
        super().__init__(collection, reader)

    def map_reduce(
        self, summarise: Callable[[Source], Result], merge: Callable[[Sequence[Result]], Result]
    ) -> Result:
        """Summarise each band on the worker that has it, and merge the results in row order.

        Both functions must be picklable, and `merge` must not modify its argument.
        """
        assert self._band_rows is not None
        template = _BandSource(self._reader, self.layout, self.row_weights)
        result, checksum = self._graph.map_reduce(
            self._client,
            partial(_summarise_band, template, summarise),
            partial(_merge_with_checksums, merge),
            arguments=list(accumulate(self._band_rows[:-1], initial=0)),
        )
        self._end_pass(checksum)
        return result

    def _batches(self) -> Iterator[object]:
        """Fetch the bands one at a time, for the few uses that need the rows in order."""
        for index in range(len(self._graph.bands)):
            yield from self._graph.map(self._client, join_chunks, [index])

    def _find_layout(self) -> Layout:
        """Have the workers describe the first band, or every band if their sizes are unknown."""
        from streamsvd.runtime.cluster import check_workers

        check_workers(self._client, self._client.nthreads())
        describe = partial(_describe_band, self._reader)
        if self._band_rows is None:
            bands = list(range(len(self._graph.bands)))
        else:
            bands = np.flatnonzero(self._band_rows)[:1].tolist()
        descriptions = self._graph.map(self._client, describe, bands)
        self._band_rows = self._band_rows or [rows for rows, _ in descriptions]
        self.count = sum(self._band_rows)
        if not (layouts := [layout for _, layout in descriptions if layout]):
            raise self._no_rows_error()
        return layouts[0]


class _BandSource(BatchSource):
    """One band of a `ClusterSource`, on a worker. It leaves the check of a pass to the whole."""

    def __init__(self, reader: BatchReader, layout: Layout, weights: np.ndarray | None) -> None:
        self.layout = layout
        self.row_weights = weights
        self.checksum = Checksum()
        self._chunks: Sequence[object] = ()
        super().__init__(reader)

    def holding(self, band: Sequence[object], first_row: int) -> "_BandSource":
        """Return a copy that yields the rows of these chunks, numbered from `first_row`."""
        source = copy.copy(self)
        source._chunks = band
        source._first_row = first_row
        return source

    def _find_layout(self) -> Layout:
        return self.layout

    def _batches(self) -> Iterator[object]:
        return _joined_slices(self._chunks)

    def _end_pass(self, checksum: Checksum) -> None:
        self.checksum = checksum


def map_bands_lazily(
    function: Callable[[Source], np.ndarray],
    array: DaskArray,
    reader: BatchReader,
    width: int,
    dtype: np.dtype[np.generic],
) -> np.ndarray:
    """Return a Dask array of `width` columns, whose chunks are `function` of each band's source.

    The result is annotated as a NumPy array, whose interface it has.
    """
    import dask
    import dask.array

    shape = array.shape
    check_two_dimensional(shape, reader.name)
    warn_if_left_packed(array)
    if reader.wanted and not math.isnan(shape[1]):
        reader.column_order(shape[1], reader.array_names, reader.wanted)  # Raise now, not later.
    band_rows = array.chunks[0]
    first_rows = np.cumsum([0, *band_rows[:-1]])
    empty = np.empty((0, width), dtype)
    # As a delayed object, the function and its model are sent to each worker only once.
    task = dask.delayed(partial(_map_band, function, reader, empty), traverse=False)
    return dask.array.blockwise(
        _call,
        "ik",
        *(task, None, array, "ij", dask.array.from_array(first_rows, chunks=1), "i"),
        token="streamsvd-map",
        new_axes={"k": width},
        adjust_chunks={"i": band_rows},
        align_arrays=False,
        meta=empty,
    )


def join_chunks(band: Sequence[object]) -> object:
    """Return the dense or sparse chunks of a band side by side, as one batch."""
    if len(band) == 1 or not has_rows(band[0]):
        return band[0]
    reader = BatchReader("A chunk of the Dask array")
    pieces = [reader.read(chunk).rows for chunk in band]
    dense_pieces = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if len(dense_pieces) == len(pieces):
        return np.hstack(dense_pieces)
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(piece) for piece in pieces], format="csr")


def _joined_slices(band: Sequence[object]) -> Iterator[object]:
    """Yield a band as batches. Dense chunks are joined a few rows at a time, to avoid a copy."""
    arrays = [chunk for chunk in band if isinstance(chunk, np.ndarray)]
    if len(band) == 1 or len(arrays) < len(band):
        yield join_chunks(band)
        return
    step = chunks.rows_per_block(sum(array.shape[1] for array in arrays) or 1)
    for start in range(0, len(arrays[0]), step):
        yield join_chunks([array[start : start + step] for array in arrays])


def _stated_band_rows(collection: DaskCollection) -> list[int] | None:
    """Return the number of rows in each band, or None if Dask does not know them."""
    if not is_dask_array(collection) or math.isnan(collection.shape[0]):
        return None
    return list(collection.chunks[0])


def _describe_band(reader: BatchReader, band: Sequence[object]) -> tuple[int, Layout | None]:
    """Return a band's number of rows, and its layout unless it is empty."""
    if not has_rows(band[0]):
        return 0, None
    batch = reader.read(join_chunks(band))
    return batch.rows.shape[0], Layout.of(batch)


def _summarise_band(
    template: _BandSource,
    summarise: Callable[[Source], Result],
    band: Sequence[object],
    first_row: int,
) -> tuple[Result, Checksum]:
    source = template.holding(band, first_row)
    return summarise(source), source.checksum


def _merge_with_checksums(
    merge: Callable[[Sequence[Result]], Result], pairs: Sequence[tuple[Result, Checksum]]
) -> tuple[Result, Checksum]:
    results, checksums = zip(*pairs, strict=True)
    return merge(results), reduce(Checksum.plus, checksums)


def _call(
    task: Callable[[Sequence[object], float], np.ndarray],
    band: Sequence[object],
    first_row: np.ndarray,
) -> np.ndarray:
    return task(band, float(first_row[0]))


def _map_band(
    function: Callable[[Source], np.ndarray],
    reader: BatchReader,
    empty: np.ndarray,
    band: Sequence[object],
    first_row: float,
) -> np.ndarray:
    """Apply `function` to a source of one band. `first_row` is NaN if Dask does not know it."""
    if not has_rows(band[0]):
        return empty
    if math.isnan(first_row):
        reader, first_row = replace(reader, name="A chunk of the Dask array"), 0
    batch = join_chunks(band)
    layout = Layout.of(reader.read(batch))
    return function(_BandSource(reader, layout, None).holding([batch], int(first_row)))
