"""Download a wiki's monthly content export, resuming partial files and verifying checksums.

The downloader follows Wikimedia's rules: it uses one connection at a time, sends a User-Agent with
a contact address, and obeys Retry-After.
"""

import re
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import TypeVar
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from streamsvd import __version__
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.writing import atomic_write, os_errors_naming
from streamsvd.runtime.workers import Progress, no_progress
from streamsvd.text.wiki.checksums import CHECKSUM_FILE, parse_checksums, sha256_of

MAX_DOWNLOAD_ATTEMPTS = 6  # for each URL
RETRYABLE_STATUSES = (429, 500, 502, 503, 504)  # too many requests, and temporary server errors

Result = TypeVar("Result")


class Downloader:
    """An HTTP client for Wikimedia's dump server, which retries with exponential backoff.

    `contact` is the user's e-mail or web address. `pause` is the wait before the first retry, in
    seconds.
    """

    def __init__(self, contact: str, pause: float = 5.0, progress: Progress = no_progress) -> None:
        self._user_agent = f"streamsvd/{__version__} (dump download; {contact})"
        self._pause = pause
        self._progress = progress

    def download_export(self, base_url: str, wiki: str, date: str | None, parent: Path) -> Path:
        """Download every file of an export into `parent`/WIKI-DATE, and return that folder.

        The list of checksums is saved first, so that a build can always detect a missing file.
        """
        url, checksum_list = self.find_export(f"{base_url.rstrip('/')}/{wiki}", date)
        export_date = url.split("/")[-3]
        folder = parent / f"{wiki}-{export_date}"
        with atomic_write(folder / CHECKSUM_FILE) as file:
            file.write(checksum_list.encode())
        for name, checksum in parse_checksums(checksum_list).items():
            self.fetch(f"{url}/{name}", checksum, folder / name)
        return folder

    def find_export(self, wiki_url: str, date: str | None) -> tuple[str, str]:
        """Return the URL and the SHA256SUMS text of the export of `date`, or else the newest.

        An export is complete only once its checksums are published, so any other is skipped.
        """
        if date:
            dates = [date]
        else:
            dates = re.findall(r'href="(\d{4}-\d\d-\d\d)/"', self._get_text(f"{wiki_url}/"))
        for export_date in sorted(dates, reverse=True):
            url = f"{wiki_url}/{export_date}/xml/bzip2"
            checksum_list = self._get_text(f"{url}/{CHECKSUM_FILE}")
            if parse_checksums(checksum_list):
                return url, checksum_list
        raise InputError(f"{wiki_url} has no finished export. Check the wiki's name and --date.")

    def fetch(self, url: str, checksum: str, path: Path) -> None:
        """Download one file to `path`, or verify the file that is already there.

        The data goes to a hidden partial file, which is renamed only if its checksum is right.
        """
        if path.exists():
            if sha256_of(path) != checksum:
                raise InputError(f"{path} is not the published file. Move it away, and try again.")
            return
        partial = path.with_name(f".{path.name}.part")
        self._with_retries(url, lambda: self._resume_download(url, partial))
        if sha256_of(partial) != checksum:
            partial.unlink()
            raise InputError(f"{url} came with a wrong checksum, and was discarded. Try again.")
        partial.rename(path)

    def _resume_download(self, url: str, partial: Path) -> None:
        """Append the rest of a file to `partial`, with a range request if it has any content."""
        offset = partial.stat().st_size if partial.exists() else 0
        try:
            response = self._open(url, {"Range": f"bytes={offset}-"} if offset else {})
        except HTTPError as error:
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # The file is already complete.
            raise
        if response.status != HTTPStatus.PARTIAL_CONTENT:
            offset = 0  # The server is sending the whole file.

        # `response.length` is the number of bytes still to come, or None if that is unknown.
        total = offset + response.length if response.length else None
        with response, partial.open("ab" if offset else "wb", buffering=0) as file:
            while chunk := response.read(1 << 20):
                with os_errors_naming(partial):
                    while chunk:  # An unbuffered write may take only part of the chunk.
                        written = file.write(chunk)
                        chunk = chunk[written:]
                self._progress(file.tell(), total, url.rpartition("/")[2])
        if response.length:
            raise ConnectionError("the connection closed early")

    def _get_text(self, url: str) -> str:
        """Return the text at a URL, or "" if the server answers 404."""

        def read() -> str:
            try:
                with self._open(url, {}) as response:
                    return response.read().decode(errors="replace")
            except HTTPError as error:
                if error.code == HTTPStatus.NOT_FOUND:
                    return ""
                raise

        return self._with_retries(url, read)

    def _open(self, url: str, headers: dict[str, str]) -> HTTPResponse:
        request = Request(url, headers={"User-Agent": self._user_agent, **headers})
        return urlopen(request, timeout=60)

    def _with_retries(self, url: str, action: Callable[[], Result]) -> Result:
        """Return the result of `action`, calling it again after each temporary network error."""
        attempt = 1
        while True:
            try:
                return action()
            except (OSError, HTTPException) as error:
                if getattr(error, "filename", None) and not isinstance(error, URLError):
                    raise  # This is a local error, such as a full disk.
                is_permanent = isinstance(error, HTTPError) and error.code not in RETRYABLE_STATUSES
                if is_permanent or attempt == MAX_DOWNLOAD_ATTEMPTS:
                    raise InputError(f"{url}: {error}. Run the command again to resume.") from error
                backoff = self._pause * 2 ** (attempt - 1)
                time.sleep(max(backoff, _retry_after_seconds(error)))
            attempt += 1


def _retry_after_seconds(error: Exception) -> float:
    """Return the wait that a Retry-After header asks for, as seconds or a date, or else 0."""
    if not isinstance(error, HTTPError):
        return 0
    retry_after = error.headers.get("Retry-After", "0")
    try:
        if retry_after.isdigit():
            return int(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except ValueError:
        return 0
