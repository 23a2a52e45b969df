"""Keep the entries of a sparse text file in temporary binary files, so that it is parsed once.

The entries may arrive in any order, and are grouped into blocks of rows by an external bucket sort.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.files.writing import os_errors_naming

# Entries in coordinate (COO) form: their row indices, column indices and float64 values.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Spool:
    """An on-disk store of sparse entries, with one bucket for every `bucket_rows` rows.

    A bucket is three files, which contain its entries' rows (counted from the bucket's first row),
    columns and values. The files are deleted when the spool is garbage-collected.
    """

    def __init__(self, bucket_rows: int) -> None:
        self._bucket_rows = bucket_rows
        self._folder = TemporaryDirectory(prefix="streamsvd-")

    def add(self, entries: Entries) -> None:
        """Append each entry to the bucket of its row. Row indices count from 0."""
        rows, columns, values = entries
        if not len(rows):
            return
        first_bucket = int(rows.min()) // self._bucket_rows
        last_bucket = int(rows.max()) // self._bucket_rows
        if first_bucket < last_bucket and not _is_sorted(rows):
            buckets = (rows // self._bucket_rows).astype(np.min_scalar_type(last_bucket))
            order = np.argsort(buckets, kind="stable")
            rows, columns, values = rows[order], columns[order], values[order]
        # The rows are now ordered by bucket, which is enough for a binary search for bucket edges.
        later_buckets = np.arange(first_bucket + 1, last_bucket + 1)
        edges = (self._bucket_rows * later_buckets).astype(rows.dtype)
        bounds = np.unique([0, *np.searchsorted(rows, edges), len(rows)]).tolist()
        for start, stop in pairwise(bounds):
            bucket = int(rows[start]) // self._bucket_rows
            local_rows = rows[start:stop] - bucket * self._bucket_rows
            self._append(bucket, "rows", local_rows.astype(np.int32, copy=False))
            self._append(bucket, "columns", columns[start:stop].astype(np.int32, copy=False))
            self._append(bucket, "values", values[start:stop])

    def matrices(self, count: int, width: int, first_column: int = 0) -> Iterator[csr_array]:
        """Yield a matrix of shape (count, width) as one CSR block for each bucket.

        Duplicate entries are summed. `first_column` is the stored index that becomes column 0.
        """
        for bucket, first_row in enumerate(range(0, count, self._bucket_rows)):
            rows = self._load(bucket, "rows", np.int32)
            columns = self._load(bucket, "columns", np.int32)
            values = self._load(bucket, "values", np.float64)
            columns -= first_column
            shape = (min(self._bucket_rows, count - first_row), width)
            if not _is_sorted(rows):
                yield csr_array((values, (rows, columns)), shape)
                continue
            indptr = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=np.int32))
            matrix = csr_array((values, columns, indptr.astype(np.int32)), shape)
            matrix.sum_duplicates()
            yield matrix

    def _append(self, bucket: int, field: str, array: np.ndarray) -> None:
        # An error such as a full disk should name the system's temporary directory.
        with (
            os_errors_naming(Path(self._folder.name).parent),
            self._path(bucket, field).open("ab") as file,
        ):
            file.write(np.ascontiguousarray(array).data)

    def _load(self, bucket: int, field: str, dtype: type[np.generic]) -> np.ndarray:
        """Return one of a bucket's three arrays, which is empty if the bucket has no entries."""
        path = self._path(bucket, field)
        return np.fromfile(path, dtype) if path.exists() else np.zeros(0, dtype)

    def _path(self, bucket: int, field: str) -> Path:
        return Path(self._folder.name, f"{bucket}-{field}")


def _is_sorted(values: np.ndarray) -> bool:
    return not (values[1:] < values[:-1]).any()
