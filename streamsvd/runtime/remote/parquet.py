"""Find the Parquet files at a URL, and read their row groups with Arrow."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.parquet as pq

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.files.parts import PARQUET_START, is_sidecar
from streamsvd.runtime.remote.client import Forbidden, NotFound, RemoteError, Reply
from streamsvd.runtime.remote.column_chunks import ColumnChunkFile
from streamsvd.runtime.remote.files import RemoteFile, read_start
from streamsvd.runtime.remote.folders import files_under, is_pattern
from streamsvd.runtime.remote.remedies import download_advice, pipe_or_download_advice
from streamsvd.runtime.remote.requests import client_for, forget_client, map_concurrently

SNIFF_BYTES = 512  # fetched from the start of a file to tell its format
# A process keeps this many footers, so that it does not fetch one again for each row group.
CACHED_FOOTERS = 16
ARROW_BUFFER_BYTES = 1 << 16  # With no buffer, Arrow would read each column chunk whole.

_WEB_PAGE_START = re.compile(rb"(?i)\s*<(!doctype html|html|head)")
_ONLY_PARQUET = "Only Parquet and Zarr are read from a URL."


def find_parquet_files(url: Url) -> list[RemoteFile]:
    """Return the Parquet file at a URL, or the parts in that folder, or those that match it.

    Raise if there is nothing there, or if there is any other format.
    """
    try:
        return _find_parquet_files(url)
    except RemoteError:
        forget_client(url)  # The caller may put the credentials right, and try again.
        raise


def _find_parquet_files(url: Url) -> list[RemoteFile]:
    if is_pattern(url):
        if files := files_under(url):
            return _parquet_parts(url, files)
        raise NotFound(f"No file matches {url}. Check the pattern.")
    try:
        reply = read_start(url, SNIFF_BYTES)
    except (NotFound, Forbidden) as error:
        # In an object store, a folder is only a prefix, and asking for it as a file fails.
        if files := _files_if_folder(url):
            return _parquet_parts(url, files)
        raise error
    if PARQUET_START.match(reply.content):
        return [RemoteFile.of(url, reply)]
    if not reply.content and (files := _files_if_folder(url)):  # An empty file may mark a folder.
        return _parquet_parts(url, files)
    raise _other_format_error(url, reply)


def _files_if_folder(url: Url) -> list[RemoteFile]:
    try:
        return files_under(url)
    except NotFound:
        return []


def _parquet_parts(url: Url, files: list[RemoteFile]) -> list[RemoteFile]:
    """Return a folder's Parquet files, or raise if it has other files that may be data."""

    def is_part(file: RemoteFile) -> bool:
        if PurePosixPath(file.name).suffix == ".parquet":
            return True
        if is_sidecar(file.name) or not file.size:
            return False
        if PARQUET_START.match(file.read(0, SNIFF_BYTES)):
            return True
        raise _other_folder_error(url, file)

    are_parts = map_concurrently(is_part, files)
    if not any(are_parts):
        raise _other_folder_error(url, files[0])
    return [file for file, is_wanted in zip(files, are_parts, strict=True) if is_wanted]


def _other_folder_error(url: Url, example: RemoteFile) -> InputError:
    if is_pattern(url):
        advice = download_advice(client_for(url), example.url)
        return RemoteError(f"{url} matches {example}. {_ONLY_PARQUET} {advice}")
    advice = download_advice(client_for(url), url, is_folder=True)
    return RemoteError(
        f"{url} is not a folder of Parquet parts: it holds {example.url.relative_to(url)}. "
        f"{_ONLY_PARQUET} If it has Parquet files, end the URL with /*.parquet. {advice}"
    )


def _other_format_error(url: Url, reply: Reply) -> InputError:
    if not reply.content:
        return RemoteError(f"{url} is empty. Check the URL.")
    if url.is_http and _WEB_PAGE_START.match(reply.content):
        return RemoteError(
            f"{url} is a web page. Give the URL of the file itself. HTTP cannot list a folder, so "
            "for several Parquet parts give the URL of each."
        )
    advice = pipe_or_download_advice(client_for(url), url, reply.content)
    return RemoteError(f"{url} is not a Parquet file. {_ONLY_PARQUET} {advice}")


@lru_cache(CACHED_FOOTERS)
def open_footer(file: RemoteFile) -> pq.ParquetFile:
    """Return a file with only its footer fetched, for the sake of its schema and metadata."""
    return pq.ParquetFile(ColumnChunkFile(file), pre_buffer=False)


def read_row_group(
    file: RemoteFile,
    number: int,
    max_rows: int,
    fields: Sequence[str] | None,
    is_sample: bool = False,
) -> Iterator[pa.RecordBatch]:
    """Yield the columns in `fields`, or all, of a row group in batches of up to `max_rows` rows.

    `is_sample` says that only the first batch will be used.
    """
    footer = open_footer(file)
    group = footer.metadata.row_group(number)
    wanted = None if fields is None else set(fields)
    chunks = [
        _byte_range(group.column(index))
        for index, path in enumerate(footer.reader.column_paths)
        if wanted is None or path[0] in wanted
    ]
    with pq.ParquetFile(
        ColumnChunkFile(file, chunks, is_sample),
        metadata=footer.metadata,
        buffer_size=ARROW_BUFFER_BYTES,
        pre_buffer=False,
        page_checksum_verification=True,
    ) as reader:
        # Requests are made from this thread, where Ctrl-C can interrupt them.
        yield from reader.iter_batches(max_rows, [number], fields, use_threads=False)


def _byte_range(chunk: pq.ColumnChunkMetaData) -> range:
    """Return where a column chunk lies in its file, with any dictionary page."""
    start = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < start:
        start = chunk.dictionary_page_offset
    return range(start, start + chunk.total_compressed_size)
