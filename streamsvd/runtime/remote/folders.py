"""List the files under a URL, or those that match a pattern, with the versions that they have now.

The listing is a snapshot. A file that is added later is never read, and `RemoteFile` raises if a
listed one is changed or removed. So every pass and every worker sees the same folder.
"""

import re
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.files.parts import (
    MAX_PARTITION_DEPTH,
    VERSIONED_TABLE_PATTERNS,
    versioned_table_error,
    visible_in_order,
)
from streamsvd.runtime.remote.client import Client, Forbidden, NotFound
from streamsvd.runtime.remote.files import RemoteFile
from streamsvd.runtime.remote.requests import map_concurrently, request


def is_pattern(url: Url) -> bool:
    """Return whether a URL has a wildcard. In an http URL, an asterisk is a plain character."""
    return "*" in url.place and not url.is_http


def list_folder(folder: Url) -> dict[str, RemoteFile]:
    """Return all the files at any depth in a folder, by their paths within it."""
    entries = request(folder, lambda client: list(client.list_files(folder)))
    return {path: RemoteFile(folder / path, size, version) for path, size, version in entries}


def list_subfolders(folder: Url) -> list[str] | None:
    """Return the names of the folders in a folder, or None if it cannot be listed."""
    try:
        return request(folder, lambda client: client.list_subfolders(folder))
    except Forbidden:
        return None


def files_under(url: Url) -> list[RemoteFile]:
    """Return the visible files in a folder, or that match a pattern, in natural order.

    Raise if they belong to a table with version history, such as a Delta table.
    """
    folder, pattern = url, ""
    if is_pattern(url):
        folder = url.with_place(url.place.partition("*")[0].rpartition("/")[0])
        pattern = url.relative_to(folder)
    files = list_folder(folder)
    if files:
        _check_not_versioned_table(url, folder, list(files))
    paths = visible_in_order(map(PurePosixPath, files))
    return [files[str(path)] for path in paths if not pattern or _matches(path, pattern)]


def _matches(path: PurePosixPath, pattern: str) -> bool:
    """Return whether a file, or one of the folders that it is in, matches a glob pattern."""
    from fsspec.utils import glob_translate

    expression = re.compile(glob_translate(pattern))
    return any(expression.match(str(name)) for name in (path, *path.parents[:-1]))


def _check_not_versioned_table(url: Url, folder: Url, paths: list[str]) -> None:
    """Raise if a folder with these files is, contains or lies inside a versioned table."""
    for pattern, table_format in VERSIONED_TABLE_PATTERNS.items():
        if any(_is_table_file(path, pattern) for path in paths):
            raise versioned_table_error(url, "is", table_format)
        if any(_is_table_file(path, f"*/{pattern}") for path in paths):
            raise versioned_table_error(url, "is part of", table_format)

    parents = PurePosixPath(folder.place).parents[:-1][:MAX_PARTITION_DEPTH]
    searches = [
        (folder.with_place(str(parent)), pattern)
        for parent in parents
        for pattern in VERSIONED_TABLE_PATTERNS
    ]
    found = map_concurrently(lambda search: _has_table_file(*search), searches)
    for (_, pattern), is_found in zip(searches, found, strict=True):
        if is_found:
            raise versioned_table_error(url, "is part of", VERSIONED_TABLE_PATTERNS[pattern])


def _has_table_file(root: Url, pattern: str) -> bool:
    """Return whether a folder has a file that matches `pattern`, as far as it may be listed."""
    subfolder = pattern.partition("/")[0]

    def search(client: Client) -> bool:
        entries = client.list_files(root / subfolder)
        return any(_is_table_file(f"{subfolder}/{entry.path}", pattern) for entry in entries)

    try:
        return request(root, search)
    except (NotFound, Forbidden):
        return False


def _is_table_file(path: str, pattern: str) -> bool:
    """Return whether a file matches a pattern, or is in a folder that does."""
    return fnmatchcase(path, pattern) or fnmatchcase(path, f"{pattern}/*")
