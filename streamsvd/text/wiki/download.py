"""Download a wiki's monthly content export, resuming where it left off, and check its checksums.

It follows Wikimedia's rules: one connection at a time, a User-Agent with a contact, and a pause
whenever the server asks for one.
"""

import re
import time
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from streamsvd import __version__
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.writing import atomic, naming
from streamsvd.runtime.workers import Progress, silent
from streamsvd.text.wiki.checksums import LIST_NAME, parse_checksums, sha256_of

ATTEMPTS = 6
TRY_LATER = (429, 500, 502, 503, 504)


class Downloader:
    def __init__(self, contact: str, pause: float = 5.0, progress: Progress = silent) -> None:
        self._agent = f"streamsvd/{__version__} (dump download; {contact})"
        self._pause, self._progress = pause, progress

    def export(self, base_url: str, wiki: str, date: str | None, parent: Path) -> Path:
        """Fetch every part into a folder. The list comes first, so that a gap always shows."""
        url, listing = self.latest_export(f"{base_url.rstrip('/')}/{wiki}", date)
        folder = parent / f"{wiki}-{url.split('/')[-3]}"
        with atomic(folder / LIST_NAME) as file:
            file.write(listing.encode())
        for name, checksum in parse_checksums(listing).items():
            self.fetch(f"{url}/{name}", checksum, folder / name)
        return folder

    def latest_export(self, wiki_url: str, date: str | None) -> tuple[str, str]:
        """The newest export's address and checksums. One is whole once they are published."""
        dates = (
            [date] if date else re.findall(r'href="(\d{4}-\d\d-\d\d)/"', self._text(f"{wiki_url}/"))
        )
        for day in sorted(dates, reverse=True):
            url = f"{wiki_url}/{day}/xml/bzip2"
            if parse_checksums(listing := self._text(f"{url}/{LIST_NAME}")):
                return url, listing
        raise InputError(f"{wiki_url} has no finished export. Check the wiki's name and --date.")

    def fetch(self, url: str, checksum: str, path: Path) -> None:
        """A file gets its own name only once its checksum is right."""
        if path.exists():
            if sha256_of(path) != checksum:
                raise InputError(f"{path} is not the published file. Move it away, and try again.")
            return
        partial = path.with_name(f".{path.name}.part")
        self._with_retries(url, lambda: self._append(url, partial))
        if sha256_of(partial) != checksum:
            partial.unlink()
            raise InputError(f"{url} came with a wrong checksum, and was discarded. Try again.")
        partial.rename(path)

    def _append(self, url: str, partial: Path) -> None:
        have = partial.stat().st_size if partial.exists() else 0
        try:
            response = self._open(url, {"Range": f"bytes={have}-"} if have else {})
        except HTTPError as error:
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # It is all here.
                return
            raise
        have = have if response.status == HTTPStatus.PARTIAL_CONTENT else 0
        total = response.length and have + response.length
        with response, partial.open("ab" if have else "wb", buffering=0) as file:
            while chunk := response.read(1 << 20):
                with naming(partial):
                    while chunk:
                        chunk = chunk[file.write(chunk) :]
                self._progress(file.tell(), total or None, url.rpartition("/")[2])
        if response.length:
            raise ConnectionError("the connection closed early")

    def _text(self, url: str) -> str:
        """Empty if there is no such page."""

        def read() -> str:
            try:
                with self._open(url, {}) as response:
                    return str(response.read().decode(errors="replace"))
            except HTTPError as error:
                if error.code == HTTPStatus.NOT_FOUND:
                    return ""
                raise

        return str(self._with_retries(url, read))

    def _open(self, url: str, headers: dict[str, str]) -> Any:
        return urlopen(Request(url, headers={"User-Agent": self._agent, **headers}), timeout=60)

    def _with_retries(self, url: str, action: Any) -> Any:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return action()
            except (OSError, HTTPException) as error:
                if getattr(error, "filename", None) and not isinstance(error, URLError):
                    raise  # The fault is this machine's, such as a full disk.
                refused = isinstance(error, HTTPError) and error.code not in TRY_LATER
                if refused or attempt == ATTEMPTS:
                    raise InputError(f"{url}: {error}. Run the command again to resume.") from error
                time.sleep(max(self._pause * 2 ** (attempt - 1), _asked_pause(error)))


def _asked_pause(error: Exception) -> float:
    asked = error.headers.get("Retry-After", "0") if isinstance(error, HTTPError) else "0"
    try:
        return (
            int(asked)
            if asked.isdigit()
            else parsedate_to_datetime(asked).timestamp() - time.time()
        )
    except ValueError:
        return 0
