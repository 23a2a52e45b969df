"""Open the matrix at a URL, which is a Zarr store, a Parquet file or a folder of them."""

import pyarrow as pa

from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.parquet import ParquetSource
from streamsvd.matrices.stores.opening import open_store
from streamsvd.matrices.stores.zarr_url import RemoteZarrStore, is_zarr_url
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.parquet import find_parquet_files, open_footer


def open_url(url: Url, options: ReadOptions) -> Source:
    """Open a URL as a source. For a format that must be local, raise and say how to fetch it."""
    if is_zarr_url(url):
        return open_store(RemoteZarrStore(url), options)
    return ParquetSource(url, options, find_parquet_files(url))


def parquet_column_names(url: Url) -> set[str]:
    """Return the column names of the first Parquet file at a URL, if one can be read."""
    if is_zarr_url(url):
        return set()
    first = find_parquet_files(url)[0]
    try:
        return set(open_footer(first).schema_arrow.names)
    except (OSError, pa.ArrowException):
        return set()
