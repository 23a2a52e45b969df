"""The client for http and https, which makes range requests in fsspec's aiohttp session.

fsspec's own reads do not return the response's headers, which tell whether the range was honoured
and which version of the file it is from. HEAD is not used, since a presigned URL allows only GET.
"""

import shlex
from collections.abc import Iterator
from http import HTTPStatus
from http.client import responses
from urllib.parse import quote

import aiohttp
from fsspec.asyn import sync
from fsspec.config import apply_config
from fsspec.implementations.http import HTTPFileSystem

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote import client
from streamsvd.runtime.remote.client import (
    TRANSIENT_STATUSES,
    Client,
    Entry,
    Forbidden,
    NoRanges,
    NotFound,
    RemoteError,
    Reply,
    TransientError,
    Unreachable,
    shell_word,
    size_from_content_range,
)

# These characters are sent as the user wrote them, since a signature covers the exact spelling.
_VERBATIM = "%/:?=&@+$,;!*'()[]"


class HttpClient(Client):
    """A client that honours fsspec's configuration, the proxy variables and `.netrc`."""

    def __init__(self) -> None:
        timeout = aiohttp.ClientTimeout(
            sock_connect=client.CONNECT_TIMEOUT_SECONDS, sock_read=client.READ_TIMEOUT_SECONDS
        )
        defaults = {
            "timeout": timeout,
            "trust_env": True,
            "requote_redirect_url": False,
            "auto_decompress": False,
        }
        configured = apply_config(HTTPFileSystem, {}).get("client_kwargs", {})
        self._filesystem = HTTPFileSystem(
            client_kwargs=defaults | configured, encoded=True, skip_instance_cache=True
        )

    def get(self, url: Url, start: int, stop: int) -> Reply:
        reply: Reply = sync(self._filesystem.loop, self._get, url, start, stop)
        return reply

    def list_files(self, url: Url) -> Iterator[Entry]:
        """Yield nothing. HTTP has no listings, and an index page may show only some files."""
        return iter(())

    def list_subfolders(self, url: Url) -> None:
        return None

    async def _get(self, url: Url, start: int, stop: int) -> Reply:
        options = dict(self._filesystem.kwargs)
        headers = options.pop("headers", {}) | {
            "Range": f"bytes={start}-{stop - 1}",
            "Accept-Encoding": "identity",
        }
        address = self._filesystem.encode_url(quote(url.address, _VERBATIM))
        session = await self._filesystem.set_session()
        async with session.get(address, headers=headers, **options) as response:
            version = response.headers.get("ETag") or response.headers.get("Last-Modified", "")
            if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return Reply(b"", start, version)  # The file ends at `start`, or before it.
            if response.status == HTTPStatus.PARTIAL_CONTENT:
                size = size_from_content_range(response.headers.get("Content-Range", ""), start)
                return Reply(await _read_up_to(response, stop - start), size, version)
            if response.status != HTTPStatus.OK:
                raise _status_error(response, url)
            if start:
                raise NoRanges
            # The whole file is on its way, and only its start is read.
            return Reply(await _read_up_to(response, stop), response.content_length, version)

    def translate(self, error: Exception, url: Url) -> RemoteError | TransientError:
        if isinstance(error, aiohttp.ClientSSLError):
            return RemoteError(
                f"{url}: no secure connection could be made, or the certificate is not trusted. "
                "Check the URL. For a private certificate authority, set SSL_CERT_FILE."
            )
        if isinstance(error, aiohttp.ClientConnectorError):
            is_refused = isinstance(error.os_error, ConnectionRefusedError)
            return Unreachable(
                "the connection was refused" if is_refused else "the host cannot be reached"
            )
        is_dropped = isinstance(error, aiohttp.ClientConnectionError | aiohttp.ClientPayloadError)
        # aiohttp gives a ClientResponseError for a response that breaks off in its headers.
        if is_dropped or type(error) is aiohttp.ClientResponseError:
            return TransientError("the connection was dropped")
        return super().translate(error, url)

    def download_command(self, url: Url, target: str, is_folder: bool = False) -> str:
        return f"curl -fgL -o {shlex.quote(target)} {_curl_word(url)}"

    def pipe_command(self, url: Url) -> str:
        return f"curl -fgsSL {_curl_word(url)}"


def _curl_word(url: Url) -> str:
    """Return a URL as an argument of curl, which rejects one that has spaces."""
    return shell_word(url.with_place(quote(url.place, _VERBATIM)))


async def _read_up_to(response: aiohttp.ClientResponse, limit: int) -> bytes:
    """Return a response's body, or its first `limit` bytes."""
    pieces = []
    while limit and (piece := await response.content.read(limit)):
        pieces.append(piece)
        limit -= len(piece)
    return b"".join(pieces)


def _status_error(response: aiohttp.ClientResponse, url: Url) -> RemoteError | TransientError:
    """Return the error for a status. The server's own words are left out, as they may echo it."""
    status = f"HTTP {response.status} {responses.get(response.status, '')}".strip()
    if response.status in TRANSIENT_STATUSES:
        retry_after = response.headers.get("Retry-After", "")
        seconds = float(retry_after) if retry_after.isdecimal() else 0.0
        return TransientError(f"the server answered {status}", seconds)
    if response.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        remedy = "Check the URL."
        if url.place.endswith("/") or "*" in url.place:
            remedy = "HTTP cannot list a folder, so give the URL of each file."
        return NotFound(f"{url} does not exist ({status}). {remedy}")
    if response.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        remedy = "Check the URL and its credentials."
        if url.query:
            remedy = "If the URL is signed, it may have expired: sign it again."
        return Forbidden(f"{url}: access is denied ({status}). {remedy}")
    return RemoteError(f"{url}: the server answered {status}. Check the URL.")
