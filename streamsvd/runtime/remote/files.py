"""Read byte ranges of one version of a remote file."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.client import (
    Client,
    NotFound,
    RemoteError,
    Reply,
    TransientError,
    UnfitServer,
)
from streamsvd.runtime.remote.remedies import download_advice, no_ranges_error
from streamsvd.runtime.remote.requests import client_for, request


@dataclass(frozen=True)
class RemoteFile:
    """A remote file as it was when it was opened. Reading any other version of it is an error.

    It holds no connection, so it can be pickled, and a worker then checks for the same version.
    """

    url: Url
    size: int
    version: str  # the ETag, or else the modification time

    @classmethod
    def of(cls, url: Url, reply: Reply) -> Self:
        """Return the version of the file at `url` that a reply came from."""
        if reply.size is None:
            raise no_ranges_error(client_for(url), url)
        return cls(url, reply.size, reply.version)

    def __str__(self) -> str:
        return str(self.url)

    @property
    def name(self) -> str:
        return self.url.name

    def absolute(self) -> Self:
        """Return the file itself, which like an absolute `Path` is the same from any folder."""
        return self

    def read(self, start: int, stop: int) -> bytes:
        """Return the bytes from `start` up to `stop`, or up to the end of the file."""
        stop = min(stop, self.size)
        if start >= stop:
            return b""

        def attempt(client: Client) -> bytes:
            if not self.version:
                raise UnfitServer(
                    f"{self}: the server gives neither an ETag nor a modification time, so a "
                    "change to the file would go unnoticed.",
                    download_advice(client, self.url),
                )
            reply = client.get(self.url, start, stop)
            if (reply.size, reply.version) != (self.size, self.version):
                raise changed_error(self.url)
            return _whole(reply, start, stop).content

        try:
            return request(self.url, attempt)
        except NotFound:
            raise changed_error(self.url, "was removed") from None


def read_start(url: Url, length: int) -> Reply:
    """Return up to `length` first bytes of whichever version of a file is there now."""
    return request(url, lambda client: _whole(client.get(url, 0, length), 0, length))


def fingerprint_of(files: Iterable[RemoteFile]) -> str:
    """Return a string that changes when any of the files does, and not when it is signed again."""
    versions = [(str(file), file.size, file.version) for file in files]
    return hashlib.sha256(repr(versions).encode()).hexdigest()[:32]


def changed_error(url: Url, event: str = "changed") -> RemoteError:
    """Return the error for a file that is no longer the one that was opened."""
    return RemoteError(
        f"{url} {event} while it was being read, so the result would mix two versions. Run the "
        "command again when nothing is writing to it."
    )


def _whole(reply: Reply, start: int, stop: int) -> Reply:
    """Return the reply to a request for a range, or raise if it lacks some of the bytes."""
    if reply.size is not None and len(reply.content) != min(stop, reply.size) - start:
        raise TransientError("the response was cut short")
    return reply
