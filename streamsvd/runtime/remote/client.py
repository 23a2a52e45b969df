"""What the client of a protocol must provide, and the errors that its requests can end in."""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Url

CONNECT_TIMEOUT_SECONDS = 15
READ_TIMEOUT_SECONDS = 60  # the longest silence in the middle of a response
# These HTTP statuses mean a timeout, too many requests, or a fault of the server that may pass.
TRANSIENT_STATUSES = frozenset({408, 429, *range(500, 600)} - {501, 505})


class RemoteError(InputError):
    """A request failed. The message has none of the URL's secrets."""


class NotFound(RemoteError):
    """The server says that there is no such file."""


class Forbidden(RemoteError):
    """The server refuses access, which may also mean that there is no such file."""


class UnfitServer(RemoteError):
    """The server lacks a feature that is needed. The problem and the remedy are sentences."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem, remedy)
        self.problem = problem

    def __str__(self) -> str:
        return " ".join(self.args)


class TransientError(Exception):
    """A failure that may pass, such as a dropped connection. The message is a clause."""

    def __init__(self, problem: str, retry_after: float = 0.0) -> None:
        super().__init__(problem)
        self.retry_after = retry_after  # the seconds that the server asks to wait


class Unreachable(TransientError):
    """No connection could be made."""


class NoRanges(Exception):
    """The server did not answer a range request with the range that was requested."""


class Reply(NamedTuple):
    """Bytes of a file, with the size and the version of the file that they came from."""

    content: bytes
    size: int | None  # None if the server did not say
    version: str  # the ETag or else the modification time, or empty if the server gave neither


class Entry(NamedTuple):
    """A file in the listing of a folder."""

    path: str  # relative to the folder
    size: int
    version: str


class Client(ABC):
    """One process's connection to the servers of one protocol. Threads may share it.

    A method makes one attempt, and may raise any exception of the underlying library.
    """

    @abstractmethod
    def get(self, url: Url, start: int, stop: int) -> Reply:
        """Return a file's bytes from `start` up to `stop`, or up to its end if that comes first."""

    @abstractmethod
    def list_files(self, url: Url) -> Iterator[Entry]:
        """Yield the files at any depth under a URL, or nothing if it is not a folder."""

    @abstractmethod
    def list_subfolders(self, url: Url) -> list[str] | None:
        """Return the names of the folders in a folder, or None if the protocol has no listings."""

    def translate(self, error: Exception, url: Url) -> RemoteError | TransientError:
        """Return the error to raise in place of a library's own, which may quote the URL."""
        return translate_builtin(error, url)

    def download_command(self, url: Url, target: str, is_folder: bool = False) -> str:
        """Return a shell command that copies a file or a folder to the local path `target`."""
        program = "import sys, fsspec; fs, path = fsspec.url_to_fs(sys.argv[1]); "
        program += f"fs.get(path, sys.argv[2], recursive={is_folder})"
        return f"python -c '{program}' {shell_word(url)} {shlex.quote(target)}"

    def pipe_command(self, url: Url) -> str:
        """Return a shell command that writes a file to standard output."""
        program = "import sys, shutil, fsspec; "
        program += "shutil.copyfileobj(fsspec.open(sys.argv[1]).open(), sys.stdout.buffer)"
        return f"python -c '{program}' {shell_word(url)}"


def translate_builtin(error: Exception, url: Url) -> RemoteError | TransientError:
    """Return the error to raise in place of one of Python's own, or of an unforeseen one."""
    if isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError):
        return NotFound(f"{url} does not exist. Check the URL.")
    if isinstance(error, PermissionError):
        return Forbidden(f"{url}: access is denied. Check the credentials in the environment.")
    if isinstance(error, ConnectionRefusedError):
        return Unreachable("the connection was refused")
    if isinstance(error, TimeoutError):
        return TransientError("the request timed out")
    if isinstance(error, ConnectionError | EOFError):
        return TransientError("the connection was dropped")
    return RemoteError(
        f"{url} cannot be read ({_describe(error, url)}). Check the URL, and the credentials "
        "and settings in the environment."
    )


def shell_word(url: Url) -> str:
    """Return a URL quoted for a shell, or the variable `$URL` if the URL has secrets."""
    return '"$URL"' if url.userinfo or url.query else shlex.quote(str(url))


def size_from_content_range(header: str, start: int) -> int:
    """Return the file's size from a Content-Range header, whose range must begin at `start`."""
    match = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", header.strip())
    if not match or int(match[1]) != start:
        raise NoRanges
    return int(match[2])


def _describe(error: Exception, url: Url) -> str:
    """Return an unforeseen error's type, and its message unless that could contain a secret."""
    if url.userinfo or url.query:
        return type(error).__name__
    message = re.sub(r"\w+://\S+", "<URL>", " ".join(str(error).split()))
    return f"{type(error).__name__}: {message:.200}"
