"""Open a Zarr store at a URL, as a snapshot in which no chunk can change unnoticed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.matrices.stores.detection import ZARR_DOCUMENTS, ZARR_METADATA_FILES
from streamsvd.matrices.stores.zarr import ZarrStore
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.files.parts import PARQUET_START
from streamsvd.runtime.remote.client import Forbidden, NotFound
from streamsvd.runtime.remote.files import read_start
from streamsvd.runtime.remote.folders import is_pattern
from streamsvd.runtime.remote.snapshot import Snapshot

if TYPE_CHECKING:
    import zarr.abc.store

    from streamsvd.matrices.stores.zarr import LibraryArray

_SNIFF_BYTES = 64


def is_zarr_url(url: Url) -> bool:
    """Return whether a URL is that of a Zarr array or group, or of one of its metadata files."""
    if is_pattern(url) or url.name.endswith(".parquet"):
        return False
    if not url.name.endswith(".zarr") and PARQUET_START.match(_first_bytes(url)):
        return False
    return _has_metadata(_node_folder(url))


class RemoteZarrStore(ZarrStore):
    """A store at a URL. If it lies in a group, its root is the outermost group around it."""

    def __init__(self, url: Url) -> None:
        root = folder = _node_folder(url)
        super().__init__(folder)
        while "/" in root.place and _has_metadata(root.parent):
            root = root.parent
        self.start_key = folder.relative_to(root)
        self._snapshot = Snapshot(root)
        self._chunk_counts: dict[str, int] = {}

    def _connect(self) -> "zarr.abc.store.Store":
        from streamsvd.matrices.stores.zarr_snapshot import SnapshotStore

        return SnapshotStore(self._snapshot)

    def prepare(self, key: str, array: "LibraryArray") -> None:
        self._chunk_counts[key] = self._snapshot.pin(key, _chunk_keys(array))

    def count_chunks(self, key: str) -> int | None:
        return self._chunk_counts.get(key)

    def fingerprint(self, key: str) -> str:
        return f"{key}-{self._snapshot.fingerprint()}"

    def _root_code(self) -> str:
        return repr(str(self._snapshot.folder))


def _node_folder(url: Url) -> Url:
    """Return the folder that a URL names, or that its metadata file is in, with no final slash."""
    url = url.with_place(url.place.rstrip("/"))
    return url.parent if url.name in ZARR_DOCUMENTS else url


def _has_metadata(folder: Url) -> bool:
    """Return whether a folder has Zarr's metadata. A server may answer any URL with a web page."""
    starts = (_first_bytes(folder / name) for name in ZARR_METADATA_FILES)
    return any(start.lstrip().startswith(b"{") for start in starts)


def _first_bytes(url: Url) -> bytes:
    """Return the start of a file, or no bytes if it is absent or forbidden."""
    try:
        return read_start(url, _SNIFF_BYTES).content
    except (NotFound, Forbidden):
        return b""


def _chunk_keys(array: "LibraryArray") -> Iterator[str]:
    """Yield the key, within an array's folder, of each chunk or shard that it may have."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    for position in np.ndindex(*(-(-length // chunk) for length, chunk in sizes)):
        yield array.metadata.encode_chunk_key(position)
