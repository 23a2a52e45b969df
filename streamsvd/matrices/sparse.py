"""Sparse matrices in binary files: a corpus, or SciPy's `.npz`."""

import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, load_npz

from streamsvd.corpus.store import Corpus
from streamsvd.errors import LARGEST_VALUE, InputError, SettingError
from streamsvd.files.archive import open_arrays
from streamsvd.files.reading import read_text
from streamsvd.matrices.npy import ArrayReader, naming_damage
from streamsvd.matrices.source import Label, ReadOptions, Source, in_range
from streamsvd.summary import Block

BLOCK_NONZEROS, BLOCK_ROWS = 1 << 21, 1 << 18


class SparseSource(Source):
    sparse = reads_ahead = True
    count: int

    def _set_shape(self, rows: int, columns: int) -> None:
        if self.options.columns:
            raise SettingError(
                f"--columns is for dense tables, and {self.name} is sparse. Drop it."
            )
        if self.options.weight_column is not None:
            raise InputError(
                f"--weights {self.options.weight_column} is not a file, and {self.name} is sparse. "
                "Give a file with one weight for each row."
            )
        self.count, self.width = int(rows), int(columns)
        if (path := self.options.vocabulary) is not None:
            self.column_names = [word.strip() for word in read_text(path).rstrip().split("\n")]
            if len(self.column_names) != self.width:
                raise InputError(
                    f"{path} has {len(self.column_names):,} lines, and {self.name} has "
                    f"{self.width:,} columns. Give one word a line, in the order of the columns."
                )

    def _checked(self, matrices: Iterator[Any]) -> Iterator[Block]:
        """Blocks of CSR matrices from another program. Compiled code relies on these checks."""
        first = 0
        for rows in matrices:
            rows.check_format(full_check=True)
            rows.sum_duplicates()
            self._check_values(first, rows)
            yield Block(first + np.arange(rows.shape[0]), rows)
            first += rows.shape[0]
        if first != self.count:
            raise ValueError(f"it holds {first:,} rows and states {self.count:,}")

    def _check_values(self, first: int, rows: Any) -> None:
        if rows.dtype.kind not in "biuf":
            raise InputError(f"{self.name} holds {rows.dtype} values. Save real numbers.")
        if not in_range(rows.data):
            entry = int(np.argmin(np.abs(rows.data.astype(np.float64)) <= LARGEST_VALUE))
            row = first + np.searchsorted(rows.indptr, entry, "right") - 1
            raise InputError(
                f"{self.name}, row {row} and column {rows.indices[entry]} (from 0): the value is "
                f"{rows.data[entry]}. Make it finite, and at most {LARGEST_VALUE:g} in size."
            )


class CorpusSource(SparseSource):
    labelled = True

    def __init__(self, corpus: Corpus, options: ReadOptions) -> None:
        super().__init__(corpus.path, options)
        self.corpus, self.name = corpus, corpus.name
        self.data_set, self.synthetic = corpus.name, corpus.synthetic
        self._shards, self.column_names = corpus.shards, corpus.vocabulary
        self.notes = {} if corpus.synthetic else {"word_rules": corpus.word_rules}
        self._set_shape(*corpus.shape)

    def _read(self) -> Iterator[Block]:
        for shard in self._shards:
            yield Block(shard.first_row + np.arange(shard.shape[0]), shard.matrix())

    def parts(self) -> list[Source]:
        parts = [self._spanning(index, index + 1) for index in range(len(self._shards))]
        for part in parts:  # A worker needs its shard, and not the whole list or the words.
            part._shards, part.column_names = self._shards[part.span], None
            part.__dict__.pop("corpus", None)
        return [*parts]

    def all_labels(self) -> Iterator[Label]:
        for shard in self._shards:
            yield from zip(shard.page_ids().tolist(), shard.titles(), strict=True)

    def labels(self, numbers: np.ndarray) -> list[Label]:
        labels = []
        for shard in self._shards:
            here = numbers[slice(*np.searchsorted(numbers - shard.first_row, [0, shard.shape[0]]))]
            if len(here):
                page_ids, titles = shard.page_ids(), shard.titles()
                labels += [(int(page_ids[row]), titles[row]) for row in here - shard.first_row]
        return labels

    def fingerprint(self) -> str:
        return self.corpus.fingerprint


class NpzSource(SparseSource):
    """CSR is read in blocks. SciPy's other layouts are not in row order, and are read whole."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self._naming_damage(), open_arrays(path) as arrays:
            self._streamable = arrays["format"].item() in ("csr", b"csr")
            self._set_shape(*arrays["shape"])

    def _read(self) -> Iterator[Block]:
        with self._naming_damage():
            yield from self._checked(self._streamed() if self._streamable else self._loaded())

    def _streamed(self) -> Iterator[Any]:
        with zipfile.ZipFile(self.path) as archive, ExitStack() as stack:
            starts, indices, data = (
                ArrayReader(stack.enter_context(archive.open(f"{name}.npy")))
                for name in ("indptr", "indices", "data")
            )
            held = starts.read(1)
            while len(more := starts.read(BLOCK_ROWS)):
                held = np.append(held[-1], more)
                for bounds in stretches(held):
                    size, shape = bounds[-1] - bounds[0], (len(bounds) - 1, self.width)
                    yield csr_array(
                        (data.read(size), indices.read(size), bounds - bounds[0]), shape
                    )

    def _loaded(self) -> Iterator[Any]:
        return in_blocks(load_npz(self.path))

    def _naming_damage(self) -> AbstractContextManager[None]:
        return naming_damage(self.name, "SciPy sparse matrix", "scipy.sparse.save_npz")


def in_blocks(matrix: Any) -> Iterator[Any]:
    """A matrix of any sparse layout, as CSR blocks."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    matrix, first = csr_array(matrix), 0
    for bounds in stretches(matrix.indptr):
        yield matrix[first : first + len(bounds) - 1]
        first += len(bounds) - 1


def stretches(starts: np.ndarray) -> Iterator[np.ndarray]:
    """Overlapping slices of a CSR row index, each for about one block of non-zeros."""
    if (np.diff(starts) < 0).any():
        raise ValueError("its row index is out of order")
    first = 0
    while first < len(starts) - 1:
        stop = int(np.searchsorted(starts, int(starts[first]) + BLOCK_NONZEROS, "right")) - 1
        stop = max(stop, first + 1)
        yield starts[first : stop + 1]
        first = stop
