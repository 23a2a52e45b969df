"""The client for every other protocol of fsspec, such as gs, az, hf and sftp."""

import shlex
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext

import fsspec

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.client import (
    TRANSIENT_STATUSES,
    Client,
    Entry,
    RemoteError,
    Reply,
    TransientError,
)

# The keys under which file systems give a file's version, from the most to the least reliable.
_VERSION_KEYS = (
    *("generation", "etag", "ETag", "blob_id", "sha"),
    *("mtime", "LastModified", "last_modified", "modificationTime", "modify", "created"),
)
# The names of the network errors of aiohttp, requests and httpx, on which file systems are built.
_NETWORK_ERRORS = (
    *("ClientConnectionError", "ClientPayloadError"),
    *("ConnectionError", "ChunkedEncodingError", "Timeout", "TransportError"),
)
_GOOGLE_SCHEMES = ("gs", "gcs")


class GenericClient(Client):
    """A client that uses only the interface that all of fsspec's file systems share.

    That interface does not say which version a read came from, so the version is looked up after
    each read. If it is still the expected one, the file did not change before the read either.
    """

    def __init__(self, url: Url) -> None:
        self._filesystem, _ = fsspec.url_to_fs(url.address, skip_instance_cache=True)
        # A synchronous file system, such as FTP's, may have one connection for all its requests.
        self._lock: AbstractContextManager[object] = (
            nullcontext() if self._filesystem.async_impl else threading.Lock()
        )

    def get(self, url: Url, start: int, stop: int) -> Reply:
        path = self._filesystem._strip_protocol(url.address)
        with self._lock:
            if not start:  # This may be the first read, so the range may pass the file's end.
                before = self._info(path)
                stop = min(stop, _size(before))
            content = self._filesystem.cat_file(path, start=start, end=stop) if stop else b""
            after = self._info(path)
        if not start and _version(before) != _version(after):
            raise TransientError("the file is being rewritten")
        return Reply(content, _size(after), _version(after))

    def list_files(self, url: Url) -> Iterator[Entry]:
        folder = self._filesystem._strip_protocol(url.address).rstrip("/") + "/"
        with self._lock:
            self._filesystem.invalidate_cache()
            listing = self._filesystem.find(folder, detail=True)
            paths = [path for path in listing if path.startswith(folder) and path[-1] != "/"]
            # Some file systems spell a version differently in a listing, or leave it out.
            if paths and _version(listing[paths[0]]) != _version(self._info(paths[0])):
                listing = {path: self._info(path) for path in paths}
        for path in paths:
            yield Entry(path.removeprefix(folder), _size(listing[path]), _version(listing[path]))

    def list_subfolders(self, url: Url) -> list[str]:
        with self._lock:
            self._filesystem.invalidate_cache()
            listing = self._filesystem.ls(
                self._filesystem._strip_protocol(url.address), detail=True
            )
        paths = [info["name"] for info in listing if info["type"] == "directory"]
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def _info(self, path: str) -> Mapping[str, object]:
        """Return a file's current details, and not those in the file system's cache."""
        self._filesystem.invalidate_cache()
        info: Mapping[str, object] = self._filesystem.info(path)
        if info["type"] == "directory":
            raise IsADirectoryError
        return info

    def translate(self, error: Exception, url: Url) -> RemoteError | TransientError:
        # Each library has its own name for the status of an HTTP error.
        for name in ("status", "status_code", "code"):
            status = getattr(error, name, None)
            if isinstance(status, int) and status in TRANSIENT_STATUSES:
                return TransientError(f"the server answered HTTP {status}")
        if any(kind.__name__ in _NETWORK_ERRORS for kind in type(error).__mro__):
            return TransientError("the connection failed")
        return super().translate(error, url)

    def download_command(self, url: Url, target: str, is_folder: bool = False) -> str:
        if url.scheme not in _GOOGLE_SCHEMES:
            return super().download_command(url, target, is_folder)
        action = ["rsync", "--recursive"] if is_folder else ["cp"]
        return shlex.join(["gcloud", "storage", *action, f"gs://{url.place}", target])

    def pipe_command(self, url: Url) -> str:
        if url.scheme not in _GOOGLE_SCHEMES:
            return super().pipe_command(url)
        return shlex.join(["gcloud", "storage", "cat", f"gs://{url.place}"])


def _size(info: Mapping[str, object]) -> int:
    return int(str(info["size"]))


def _version(info: Mapping[str, object]) -> str:
    return next((str(info[key]) for key in _VERSION_KEYS if info.get(key)), "")
