"""Read a remote folder of many files, such as a Zarr store, as it was at one time."""

import hashlib
import logging
from collections.abc import Iterable

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.client import Forbidden, NotFound
from streamsvd.runtime.remote.files import RemoteFile, changed_error, read_start
from streamsvd.runtime.remote.folders import list_folder, list_subfolders
from streamsvd.runtime.remote.requests import map_concurrently

log = logging.getLogger(__name__)

FIRST_REQUEST_BYTES = 1 << 20  # A document of up to this size takes one request.
MANY_PROBES = 1000  # From this many files, the user is told why there is a wait.


class Snapshot:
    """What is known of the files under `folder`, each of which is named by its path there, or key.

    A *document* is a small file, which is read once and kept. Other files are *pinned* a subfolder
    at a time, which records the version of each, and which of them are absent. A read that finds
    anything else is an error. The snapshot can be pickled, so workers check for the same versions.
    """

    def __init__(self, folder: Url) -> None:
        self.folder = folder
        self._documents: dict[str, bytes | None] = {}
        self._versions: dict[str, tuple[int, str]] = {}  # the size and the version, by key
        self._pinned_counts: dict[str, int] = {}  # the number of files, by subfolder
        self._subfolders: dict[str, list[str] | None] = {}

    def subfolders(self, key: str) -> list[str] | None:
        """Return the names of the folders in the folder `key`, or None if it cannot be listed."""
        if key not in self._subfolders:
            self._subfolders[key] = list_subfolders(self._url(key))
        return self._subfolders[key]

    def document(self, key: str, may_be_hidden: bool = False) -> bytes | None:
        """Return the content that a small file had when it was first read, or None if it is absent.

        A server that forbids listing may also deny a request for an absent file. `may_be_hidden`
        says to take such a denial for absence.
        """
        if key not in self._documents:
            try:
                self._documents[key] = _read_whole(self._url(key))
            except Forbidden:
                if not may_be_hidden or self.subfolders("") is not None:
                    raise
                self._documents[key] = None
        return self._documents[key]

    def pin(self, subfolder: str, names: Iterable[str]) -> int:
        """Pin the files of a subfolder, unless that has been done, and return how many exist.

        `names` are the paths that they may have within it, and exclude its documents. Without a
        listing, each one costs a request.
        """
        if subfolder in self._pinned_counts:
            return self._pinned_counts[subfolder]
        prefix = f"{subfolder}/" if subfolder else ""
        folder = self._url(subfolder)
        if self.subfolders("") is None:
            files = _probe_all(folder, list(names))
        else:
            listing = list_folder(folder)
            files = {name: listing[name] for name in names if name in listing}
        self._versions |= {prefix + name: (it.size, it.version) for name, it in files.items()}

        # The documents describe these files, so they must still be the ones that were read.
        for key, content in list(self._documents.items()):
            is_beside = key.rpartition("/")[0] == subfolder
            if is_beside and content is not None and _read_whole(self._url(key)) != content:
                raise changed_error(self._url(key))
        self._pinned_counts[subfolder] = len(files)
        return len(files)

    def read(self, key: str, span: slice) -> bytes | None:
        """Return a slice of a file in a pinned subfolder, or None if it was and still is absent."""
        if key not in self._versions:
            if _probe(self._url(key)) is not None:
                raise changed_error(self._url(key), "was added")
            return None
        file = RemoteFile(self._url(key), *self._versions[key])
        start, stop, _ = span.indices(file.size)
        return file.read(start, stop)

    def fingerprint(self) -> str:
        """Return a string that differs between snapshots of different versions."""
        known = (str(self.folder), sorted(self._documents.items()), sorted(self._versions.items()))
        return hashlib.sha256(repr(known).encode()).hexdigest()[:32]

    def _url(self, key: str) -> Url:
        return self.folder / key if key else self.folder


def _read_whole(url: Url) -> bytes | None:
    """Return the content of a file, or None if it is absent."""
    try:
        reply = read_start(url, FIRST_REQUEST_BYTES)
    except NotFound:
        return None
    if len(reply.content) < FIRST_REQUEST_BYTES:
        return reply.content
    file = RemoteFile.of(url, reply)
    return file.read(0, file.size)


def _probe(url: Url) -> RemoteFile | None:
    """Return the current version of a file, or None if it is absent."""
    try:
        return RemoteFile.of(url, read_start(url, 1))
    except NotFound:
        return None


def _probe_all(folder: Url, names: list[str]) -> dict[str, RemoteFile]:
    """Return those of the named files in a folder that exist."""
    if len(names) >= MANY_PROBES:
        log.info("%s cannot be listed, so looking up each of %s files.", folder, f"{len(names):,}")
    files = map_concurrently(lambda name: _probe(folder / name), names)
    return {name: file for name, file in zip(names, files, strict=True) if file is not None}
