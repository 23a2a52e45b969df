"""Present a `Snapshot` of a remote folder as a store of the Zarr library, which this imports.

The library reads a chunk for which a store returns None as the fill value. So None is returned only
for a chunk that was absent when it was pinned and still is, and every failure is raised.
"""

import asyncio
import json
import posixpath
from collections.abc import AsyncIterator, Iterable, Sequence

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from streamsvd.matrices.stores.detection import ZARR_METADATA_FILES
from streamsvd.runtime.remote.client import RemoteError, UnfitServer
from streamsvd.runtime.remote.snapshot import Snapshot


class SnapshotStore(Store):
    """A read-only store. An array's chunks must be pinned in the snapshot before they are read."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(read_only=True)
        self._snapshot = snapshot

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SnapshotStore) and other._snapshot is self._snapshot

    def __repr__(self) -> str:
        return str(self._snapshot.folder)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._read, key, _as_slice(byte_range))
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._child_names, prefix.strip("/")):
            yield name

    def _read(self, key: str, span: slice) -> bytes | None:
        folder, name = posixpath.split(key)
        if name in (*ZARR_METADATA_FILES, ".zmetadata"):
            return self._snapshot.document(key, may_be_hidden=True)
        if name == ".zattrs":
            # Attributes can hold a scale or a fill value, so a denial is not taken for absence.
            siblings = (posixpath.join(folder, other) for other in (".zarray", ".zgroup"))
            is_node = any(self._read(sibling, span) for sibling in siblings)
            return self._snapshot.document(key) if is_node else None
        try:
            return self._snapshot.read(key, span)
        except UnfitServer as error:  # Its own remedy is to download the one chunk.
            raise RemoteError(f"{error.problem} Copy the store to a local folder.") from None

    def _child_names(self, group: str) -> Sequence[str]:
        """Return the names in a group, from a listing or else from consolidated metadata.

        Consolidated metadata may be stale, so it supplies nothing but names.
        """
        if (names := self._snapshot.subfolders(group)) is not None:
            return names
        if (keys := self._consolidated_keys()) is None:
            raise RemoteError(
                f"{self} is a Zarr group that cannot be listed, and has no consolidated metadata. "
                "Give the name of one of its arrays with --array, and check that name's spelling."
            )
        return sorted({name for folder, name in map(posixpath.split, keys) if folder == group})

    def _consolidated_keys(self) -> Sequence[str] | None:
        """Return the keys of the nodes that the root's consolidated metadata has, if it has any."""
        if root := self._read("zarr.json", slice(None)):
            consolidated = json.loads(root).get("consolidated_metadata")
            return [*consolidated["metadata"]] if consolidated else None
        if document := self._read(".zmetadata", slice(None)):
            return [
                posixpath.dirname(key) for key in json.loads(document)["metadata"] if "/" in key
            ]
        return None

    # The library requires these methods, and does not call them to read.

    async def set(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError


def _as_slice(byte_range: ByteRequest | None) -> slice:
    if byte_range is None:
        return slice(None)
    if isinstance(byte_range, RangeByteRequest):
        return slice(byte_range.start, byte_range.end)
    if isinstance(byte_range, OffsetByteRequest):
        return slice(byte_range.offset, None)
    return slice(-byte_range.suffix, None)
