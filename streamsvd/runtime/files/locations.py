"""Tell a URL from a local path, and keep a URL's password and signature out of sight.

This module needs no network library. `streamsvd.runtime.remote` reads what a `Url` names.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote

from streamsvd.runtime.errors import SettingError

# A scheme has at least two characters, since one letter is a Windows drive. The optional prefix is
# that of fsspec's chained URLs, such as simplecache::s3://.
_URL_START = re.compile(r"(?:\w+::)*[A-Za-z][A-Za-z0-9+.-]+://")
_URL_PARTS = re.compile(
    r"(?s)(?P<scheme>.*?)://(?:(?P<userinfo>[^/?#]*)@)?(?P<place>[^?]*)(?P<query>.*)"
)
# This matches `user:` and then a password that has an unescaped /, ? or #. A port is no password.
_AMBIGUOUS_PASSWORD = re.compile(r"(?s)[^/?#:\[]*:(?!\d*[/?#]).*[/?#].*@")
_CHAINED = re.compile(r"[^?]*::[\w+.-]+://")


@dataclass(frozen=True, repr=False)
class Url:
    """The address of a remote file or folder, whose `str` and `repr` have no secrets.

    The user name, the password and the query appear only in `address`, which is for requests. So a
    URL that is signed again has the same `str`, and a state records it as the same input.

    Examples
    --------
    >>> from streamsvd.runtime.files.locations import parse_location
    >>> print(parse_location("https://ann:secret@example.org/a.parquet?signature=abc"))
    https://example.org/a.parquet
    """

    scheme: str
    place: str  # the host or the bucket, and then the path
    userinfo: str = ""  # user:password
    query: str = ""  # with its question mark

    def __str__(self) -> str:
        return f"{self.scheme}://{self.place}"

    def __repr__(self) -> str:
        return f"<Url {self}>"

    def __truediv__(self, relative: str) -> "Url":
        """Return the URL of a file in this folder, with the same credentials."""
        relative = quote(relative) if self.is_http else relative
        return self.with_place(f"{self.place.rstrip('/')}/{relative}")

    def with_place(self, place: str) -> "Url":
        """Return the URL of another host and path, with the same scheme and credentials."""
        return Url(self.scheme, place, self.userinfo, self.query)

    @property
    def address(self) -> str:
        """The whole URL, with its secrets. It must never be shown or stored."""
        userinfo = f"{self.userinfo}@" if self.userinfo else ""
        return f"{self.scheme}://{userinfo}{self.place}{self.query}"

    @property
    def is_http(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def name(self) -> str:
        """The last component of the path that has no wildcard, safe to use as a file's name."""
        place = unquote(self.place) if self.is_http else self.place
        names = [name for name in re.split(r"[/\\]", place) if name.strip(".") and "*" not in name]
        return names[-1] if names else ""

    @property
    def parent(self) -> "Url":
        return self.with_place(self.place.rpartition("/")[0])

    def relative_to(self, folder: "Url") -> str:
        """Return the path that leads from `folder` to this URL, as the operator / takes it."""
        relative = self.place.removeprefix(folder.place).strip("/")
        return unquote(relative) if self.is_http else relative

    def resolve(self) -> Self:
        """Return the URL itself, which like a resolved `Path` is the same from any folder."""
        return self


Location = Path | Url


def parse_location(text: str | os.PathLike[str]) -> Location:
    """Return a `Url` for text such as `s3://bucket/key`, and otherwise a `Path`.

    A `file://` URL gives a `Path`. Nothing is opened. Raise `SettingError` for a malformed URL.
    """
    text = os.fspath(text)
    if re.match(r"(https?|s3|gs):[/\\][^/\\]", text) and not os.path.exists(text):
        raise SettingError(
            "A URL has one slash after its scheme. Give it two, and in Python pass it as a str, "
            "since a Path drops one."
        )
    if not _URL_START.match(text):
        return Path(text)
    url = _split_url(text)
    if url.scheme == "file":
        from urllib.request import url2pathname

        return Path(url2pathname(text.partition("://")[2].removeprefix("localhost")))
    if url.query and not url.is_http:
        raise SettingError(
            f"{url} has a query, which only an http or https URL can have. Remove it, and put any "
            "credentials or settings in the environment."
        )
    return url


def _split_url(text: str) -> Url:
    """Split a URL into its parts. Raise, without quoting it, if its secrets cannot be located."""
    parts = _URL_PARTS.fullmatch(text)
    assert parts is not None
    if _CHAINED.match(text):
        raise SettingError("A chained URL (with ::) cannot be read. Give the file's own URL.")
    scheme = parts["scheme"].lower()
    if scheme != "file" and _AMBIGUOUS_PASSWORD.match(text.partition("://")[2]):
        raise SettingError(
            "It is not clear where a URL's password ends. Write / ? # and @ in the password as "
            "%2F %3F %23 and %40, and any @ after the host as %40."
        )
    place, query = parts["place"], parts["query"]
    if scheme not in ("http", "https"):
        place = place.rstrip("/")
    elif "#" in place:  # A fragment is not sent to the server.
        place, query = place.partition("#")[0], ""
    return Url(scheme, place, parts["userinfo"] or "", query.partition("#")[0])


def hide_secrets(message: str, arguments: Iterable[str]) -> str:
    """Return a message without the secrets of any URL that it quotes from a command's arguments."""
    for argument in sorted(arguments, key=len, reverse=True):
        if start := _URL_START.search(argument):
            text = argument[start.start() :]
            try:
                url = _split_url(text)
                shown = str(url) if url.userinfo or url.query else text
            except SettingError:
                shown = f"{start[0]}..."
            message = message.replace(text, shown).replace(repr(text)[1:-1], shown)
    return message
