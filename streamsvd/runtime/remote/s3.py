"""The client for Amazon S3 and the stores that imitate it, which calls the API through s3fs.

s3fs's own reads do not return the ETag of the object that they read, so GetObject is called here.
"""

import shlex
from collections.abc import Iterator, Mapping
from http import HTTPStatus

import aiohttp
from botocore import exceptions
from fsspec.asyn import sync
from fsspec.config import apply_config
from s3fs import S3FileSystem
from s3fs.core import S3_RETRYABLE_ERRORS

from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote import client
from streamsvd.runtime.remote.client import (
    TRANSIENT_STATUSES,
    Client,
    Entry,
    Forbidden,
    NotFound,
    RemoteError,
    Reply,
    TransientError,
    Unreachable,
    size_from_content_range,
)

_CREDENTIALS = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"


class S3Client(Client):
    """A client with the credentials that botocore finds.

    If it finds none, requests are not signed, which is how a public bucket is read.
    """

    def __init__(self) -> None:
        self._filesystem = _open_filesystem()
        self._lacks_credentials = False
        if not self._filesystem.anon:
            self._lacks_credentials = not sync(self._filesystem.loop, self._has_credentials)
        if self._lacks_credentials:
            self._filesystem = _open_filesystem(anon=True)

    async def _has_credentials(self) -> bool:
        await self._filesystem.set_session()
        if self._filesystem.key or "aws_access_key_id" in self._filesystem.client_kwargs:
            return True
        return await self._filesystem.session.get_credentials() is not None

    def get(self, url: Url, start: int, stop: int) -> Reply:
        try:
            reply: Reply = sync(self._filesystem.loop, self._get, url, start, stop)
        except OSError as error:
            if _status_and_code(error)[0] != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                raise
            return Reply(b"", start, "")  # The object ends at `start`, or before it.
        return reply

    async def _get(self, url: Url, start: int, stop: int) -> Reply:
        bucket, key = _bucket_and_key(url)
        if not key:
            raise IsADirectoryError
        response = await self._filesystem._call_s3(
            "get_object",
            Bucket=bucket,
            Key=key,
            Range=f"bytes={start}-{stop - 1}",
            **self._filesystem.req_kw,
        )
        try:
            size = response["ContentLength"]
            if start or "ContentRange" in response:
                size = size_from_content_range(response.get("ContentRange", ""), start)
            content = await response["Body"].read()
        finally:
            response["Body"].close()
        return Reply(content[: stop - start], size, response.get("ETag", "").strip('"'))

    def list_files(self, url: Url) -> Iterator[Entry]:
        for path, entry in self._list(url, "Contents", "Key"):
            if path and not path.endswith("/"):  # Any other key only marks a folder.
                yield Entry(path, int(entry["Size"]), entry.get("ETag", "").strip('"'))

    def list_subfolders(self, url: Url) -> list[str]:
        folders = self._list(url, "CommonPrefixes", "Prefix", Delimiter="/")
        return [path.rstrip("/") for path, _ in folders]

    def _list(
        self, url: Url, section: str, path_field: str, **arguments: str
    ) -> Iterator[tuple[str, Mapping[str, str]]]:
        """Yield the entries in one section of a listing, each with its path within the folder."""
        bucket, key = _bucket_and_key(url)
        prefix = f"{key}/" if key else ""
        arguments |= {"Bucket": bucket, "Prefix": prefix, **self._filesystem.req_kw}
        while True:
            page = self._filesystem.call_s3("list_objects_v2", **arguments)
            for entry in page.get(section, []):
                yield entry[path_field].removeprefix(prefix), entry
            if not page.get("IsTruncated"):
                return
            arguments["ContinuationToken"] = page["NextContinuationToken"]

    def translate(self, error: Exception, url: Url) -> RemoteError | TransientError:
        status, code = _status_and_code(error)
        if code == "NoSuchBucket":
            return RemoteError(
                f"{url}: there is no bucket {_bucket_and_key(url)[0]!r}. Check its name, and "
                "AWS_ENDPOINT_URL if the store is not Amazon's."
            )
        if status == HTTPStatus.NOT_FOUND:
            return NotFound(f"{url} does not exist. Check the URL.")
        if status in TRANSIENT_STATUSES or code == "RequestTimeout":
            return TransientError(f"the server answered HTTP {status}")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return Forbidden(f"{url}: access is denied ({code}){self._access_advice()}")
        if status:  # The server's own message is left out, since it may quote a credential.
            return RemoteError(
                f"{url}: the server answered HTTP {status} ({code}). Check the URL, the "
                "credentials and the region (AWS_DEFAULT_REGION)."
            )
        if isinstance(error, exceptions.SSLError):
            return RemoteError(
                f"{url}: no secure connection could be made, or the certificate is not trusted. "
                "Check AWS_ENDPOINT_URL. For a private certificate authority, set AWS_CA_BUNDLE."
            )
        if isinstance(error, exceptions.ConnectionError):
            return Unreachable("the S3 endpoint (AWS_ENDPOINT_URL, if set) cannot be reached")
        dropped = (*S3_RETRYABLE_ERRORS, exceptions.IncompleteReadError, aiohttp.ClientError)
        if isinstance(error, dropped):
            return TransientError("the connection was dropped")
        return super().translate(error, url)

    def _access_advice(self) -> str:
        """Return the end of the message for a request that was denied."""
        if self._lacks_credentials:
            return f", and no credentials were found. Set {_CREDENTIALS}."
        if self._filesystem.anon:
            return " to anonymous requests. Remove `anon` from fsspec's configuration."
        return (
            f". Check the URL and the credentials ({_CREDENTIALS}). To read a public bucket "
            "without them, set FSSPEC_S3_ANON=true."
        )

    def download_command(self, url: Url, target: str, is_folder: bool = False) -> str:
        flags = ["--recursive"] if is_folder else []
        if self._filesystem.anon:
            flags.append("--no-sign-request")
        return shlex.join(["aws", "s3", "cp", *flags, f"s3://{url.place}", target])

    def pipe_command(self, url: Url) -> str:
        return self.download_command(url, "-")


def _open_filesystem(**options: bool) -> S3FileSystem:
    """Return a file system with the user's configuration, which makes one attempt at a request."""
    defaults = {
        "connect_timeout": client.CONNECT_TIMEOUT_SECONDS,
        "read_timeout": client.READ_TIMEOUT_SECONDS,
        "retries": {"total_max_attempts": 1},
    }
    configured = apply_config(S3FileSystem, {}).get("config_kwargs", {})
    filesystem = S3FileSystem(
        config_kwargs=defaults | configured, skip_instance_cache=True, **options
    )
    filesystem.retries = 1
    return filesystem


def _bucket_and_key(url: Url) -> tuple[str, str]:
    if url.userinfo:
        raise SettingError(f"{url} has credentials in it. Remove them, and set {_CREDENTIALS}.")
    bucket, _, key = url.place.partition("/")
    return bucket, key


def _status_and_code(error: Exception) -> tuple[int, str]:
    """Return the HTTP status and S3's error code behind an error of s3fs, or 0 and no code."""
    cause = error.__cause__ or error
    if not isinstance(cause, exceptions.ClientError):
        return 0, ""
    status = cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status, str(cause.response.get("Error", {}).get("Code", ""))
