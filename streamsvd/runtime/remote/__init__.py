"""Reading files at URLs, with retries, and with a check that they do not change meanwhile.

Start with `files`, whose `RemoteFile` is one version of a file and is read by byte ranges.
`folders` lists the files under a URL, and `snapshot` pins the many files of a Zarr store. Every
request goes through `requests`, which retries it and keeps secrets out of its errors.
`waiting` lets Ctrl-C end a request that has stalled.

`client` defines what a protocol must provide, and `http`, `s3` and `generic` provide it through
fsspec, which is imported only at the first request. `parquet` finds the Parquet files at a URL and
`column_chunks` fetches their columns. `remedies` says how to pipe or download anything else.
"""
