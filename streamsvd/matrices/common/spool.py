"""Sparse rows that were parsed from text, kept in temporary files for each pass to read."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.files.writing import naming

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


class Spool:
    """Entries may come in any order, so they are dealt into a file for each `step` rows."""

    def __init__(self, step: int) -> None:
        self._step, self._folder = step, TemporaryDirectory(prefix="streamsvd-")

    def add(self, entries: Entries) -> None:
        if not len(entries[0]):
            return
        low, high = (int(row) // self._step for row in (entries[0].min(), entries[0].max()))
        if low < high and (entries[0][1:] < entries[0][:-1]).any():
            buckets = (entries[0] // self._step).astype(np.min_scalar_type(high))
            order = np.argsort(buckets, kind="stable")
            entries = (entries[0][order], entries[1][order], entries[2][order])
        # The rows are in order of bucket, which is all that this search needs.
        edges = (self._step * np.arange(low + 1, high + 1)).astype(entries[0].dtype)
        bounds = np.unique([0, *np.searchsorted(entries[0], edges), len(entries[0])]).tolist()
        for start, stop in pairwise(bounds):
            bucket = int(entries[0][start]) // self._step
            rows, columns, values = (part[start:stop] for part in entries)
            parts = (
                (rows - bucket * self._step).astype(np.int32, copy=False),
                columns.astype(np.int32, copy=False),
                values,
            )
            for kind, part in enumerate(parts):
                with self._writing(), self._path(bucket, kind).open("ab") as file:
                    file.write(np.ascontiguousarray(part).data)

    def matrices(self, count: int, width: int, first_column: int = 0) -> Iterator[csr_array]:
        """Repeated entries add up."""
        for bucket, first in enumerate(range(0, count, self._step)):
            rows, columns, values = (
                np.fromfile(path, dtype)
                if (path := self._path(bucket, kind)).exists()
                else np.zeros(0, dtype)
                for kind, dtype in enumerate((np.int32, np.int32, np.float64))
            )
            columns -= first_column
            shape = (min(self._step, count - first), width)
            if (rows[1:] < rows[:-1]).any():
                yield csr_array((values, (rows, columns)), shape)
                continue
            starts = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=np.int32))
            matrix = csr_array((values, columns, starts.astype(np.int32)), shape)
            matrix.sum_duplicates()
            yield matrix

    def _path(self, bucket: int, kind: int) -> Path:
        return Path(self._folder.name, f"{bucket}-{kind}")

    def _writing(self) -> AbstractContextManager[None]:
        return naming(Path(self._folder.name).parent)
