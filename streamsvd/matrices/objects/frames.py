"""Read a lazy data frame in batches: a polars `LazyFrame`, or an Arrow dataset or scanner.

If only a model's columns are wanted, the frame is asked for no others.
"""

import sys
from collections.abc import Iterator

from streamsvd.matrices.common.chunks import rows_per_block
from streamsvd.matrices.objects.batches import BatchSource
from streamsvd.matrices.objects.columns import BatchReader
from streamsvd.matrices.objects.protocols import ArrowDataset, LazyFrame
from streamsvd.runtime.errors import InputError

# A batch has at most this many rows, since one column may hold long vectors.
MAX_BATCH_ROWS = 1 << 13
# It has at least this many, since each column of each batch has a fixed cost.
MIN_BATCH_ROWS = 1 << 10


class LazyFrameSource(BatchSource):
    """A polars query, which its streaming engine runs once in each pass."""

    def __init__(self, frame: LazyFrame, reader: BatchReader) -> None:
        if not hasattr(frame, "collect_batches"):
            raise InputError(
                "Reading a LazyFrame in batches needs polars 1.34 or later: pip install -U polars"
            )
        fields = list(frame.collect_schema())
        if chosen := reader.wanted and reader.wanted.among(fields):
            # A name could be taken for a pattern, so the columns are selected by position.
            frame = frame.select([sys.modules["polars"].nth(fields.index(name)) for name in chosen])
        self._frame = frame
        self._batch_rows = _batch_rows(len(chosen or fields))
        super().__init__(reader)

    def _batches(self) -> Iterator[object]:
        return iter(self._frame.collect_batches(chunk_size=self._batch_rows))


class ArrowDatasetSource(BatchSource):
    """An Arrow dataset, which is scanned once in each pass. A scanner keeps its own options."""

    def __init__(self, dataset: ArrowDataset, reader: BatchReader) -> None:
        self._dataset = dataset
        self._scan_options: dict[str, object] = {}
        if hasattr(dataset, "schema"):
            fields = dataset.schema.names
            chosen = reader.wanted.among(fields) if reader.wanted else None
            self._scan_options = {
                "columns": chosen,
                "batch_size": _batch_rows(len(chosen or fields)),
                "batch_readahead": 1,
                "fragment_readahead": 1,
                "use_threads": False,  # Threads would read far ahead, whatever those limits say.
            }
        super().__init__(reader)

    def _batches(self) -> Iterator[object]:
        return self._dataset.to_batches(**self._scan_options)


def _batch_rows(field_count: int) -> int:
    return min(max(rows_per_block(max(field_count, 1)), MIN_BATCH_ROWS), MAX_BATCH_ROWS)
