"""Detect the truncated chunks that the Zarr library would read without an error.

It takes an empty shard for one that was never written, and so reads the fill value. And Blosc
trusts the length in a chunk's header, so it reads whatever lies in memory past a chunk that is cut
off. Importing this module imports Zarr.
"""

import asyncio
import math
from typing import TYPE_CHECKING

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, Store
from zarr.codecs import ShardingCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.metadata import ArrayV2Metadata
from zarr.core.sync import sync
from zarr.storage import StorePath, WrapperStore

if TYPE_CHECKING:
    from streamsvd.matrices.stores.zarr import LibraryArray

# A Blosc chunk starts with a header, whose last four bytes give the length of the whole chunk.
_BLOSC_LENGTH = slice(12, 16)
# In the index of a shard, this offset marks a chunk that is not stored.
_ABSENT = np.iinfo(np.uint64).max
_PENDING_READ_SECONDS = 5


def with_length_checks(array: "LibraryArray") -> "LibraryArray":
    """Return the same array, whose reads raise `ValueError` for a chunk that is cut off."""
    path = StorePath(_LengthCheckingStore(array), array.path)
    # The branches are alike, but the library's types have a separate class for each version.
    if isinstance(array.metadata, ArrayV2Metadata):
        return zarr.Array(zarr.AsyncArray(array.metadata, path))
    return zarr.Array(zarr.AsyncArray(array.metadata, path))


def finish_pending_reads() -> None:
    """Wait for the reads that were under way when one failed, or each would complain on exit."""

    async def wait() -> None:
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=_PENDING_READ_SECONDS)

    sync(wait())


class _LengthCheckingStore(WrapperStore[Store]):
    """The store of one array, which checks the length of each chunk or shard that it returns."""

    def __init__(self, array: "LibraryArray") -> None:
        super().__init__(array.store)
        last_compressor = array.compressors[-1] if array.compressors else None
        self._is_blosc = not array.shards and "Blosc" in type(last_compressor).__name__
        # An index at the end of a shard has a checksum, which fails if the shard is cut off.
        self._leading_index_entries = 0
        codec, *_ = getattr(array.metadata, "codecs", [None])
        if isinstance(codec, ShardingCodec) and array.shards:
            location = getattr(codec.index_location, "value", codec.index_location)
            if location == "start":
                self._leading_index_entries = math.prod(array.shards) // math.prod(array.chunks)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if content is not None and len(content) < max(1, self._stated_length(content, byte_range)):
            raise ValueError(f"{key} is cut off")
        return content

    def _stated_length(self, content: Buffer, byte_range: ByteRequest | None) -> int:
        """Return how many bytes the content should have at least, or 0 if nothing says."""
        if isinstance(byte_range, RangeByteRequest):
            return byte_range.end - byte_range.start
        if byte_range is not None:
            return 0
        data = content.as_numpy_array()
        if self._is_blosc:
            return max(_BLOSC_LENGTH.stop, int.from_bytes(data[_BLOSC_LENGTH].tobytes(), "little"))
        index_bytes = 16 * self._leading_index_entries  # An entry is an offset and a length.
        if len(data) < index_bytes:
            return index_bytes
        index = np.frombuffer(data[:index_bytes].tobytes(), "<u8").reshape(-1, 2)
        return int(index[index[:, 0] != _ABSENT].sum(axis=1).max(initial=0))
