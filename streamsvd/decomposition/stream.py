"""The SVD of a stream of rows, in one pass that can be saved, resumed and merged."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from functools import reduce
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamsvd.decomposition.exact import Exact
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.sketch import Sketch, block_width
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.errors import InputError, refuse_unlike, require_memory, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.files.states import Storable
from streamsvd.linalg import rows as blocks
from streamsvd.linalg.rows import Rows
from streamsvd.summary import Block
from streamsvd.threads import each_in_threads, thread_count

# Up to this many columns, all of Ψ is held.
EXACT_WIDTH = 3072
MOST_CHUNK_ROWS, MOST_WAITING = 1 << 22, 1 << 15


class _Waiting(NamedTuple):
    rows: Rows
    weights: np.ndarray | None


def is_held_whole(d: int, k: int, widest: int = EXACT_WIDTH) -> bool:
    """Whether to hold all of Ψ: it is small, or hardly larger than the blocks of a sketch."""
    return d <= max(widest, 5 * block_width(k))


class StreamingSVD(Storable):
    """The top `k` singular values and vectors of dense or sparse rows with `d` columns.

    It is exact up to 3,072 columns. Wider rows go into a sketch, whose values are a little low.
    """

    kind: ClassVar[str] = "svd"

    def __init__(self, d: int, k: int, center: bool = False) -> None:
        self.d, self.k, self.center = whole_number("d", d), whole_number("k", k), bool(center)
        if self.k > self.d:
            raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
        whole = is_held_whole(self.d, self.k)
        needed = 8.0 * self.d * (3 * self.d if whole else 3 * block_width(self.k))
        require_memory(needed, f"A rank-{self.k:,} SVD of {self.d:,} columns", "Lower k.")
        self.columns: list[str] | None = None
        self._summary: Any = Exact.empty(self.d) if whole else Sketch.empty(self.d, self.k)
        self._waiting: list[_Waiting] = []  # Small updates wait for company.
        self._waiting_rows = self._waiting_values = 0

    @classmethod
    def starting_from(cls, summary: Exact | Sketch, k: int, center: bool) -> Self:
        stream = cls(len(summary.totals.origin), k, center)
        stream._summary = summary
        return stream

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments. Streams merge only if these are equal."""
        return {"d": self.d, "k": self.k, "center": self.center}

    @property
    def rows_seen(self) -> int:
        return int(self._summary.totals.rows + self._waiting_rows)

    def update(self, rows: Any, weights: Any = None) -> None:
        """Add one row or a block. If this raises, the stream is as it was.

        A row of weight w counts as w copies of it.
        """
        block = blocks.as_rows(rows, self.d, self.columns)
        weights = blocks.checked_weights(weights, block.shape[0])
        if self._is_small(block):
            block = blocks.as_float(block).copy()
            blocks.refuse_bad_values(block)
            size = np.abs(blocks.values_of(block)).max(initial=0.0)
            if weights is not None or 0 < size < 1e-100:
                Chunk.of(block, weights, False)  # It must not fail later, when it is too late.
        self._take(block, weights)
        self.columns = self.columns or blocks.names_of(rows)

    def add(self, block: Block) -> None:
        """As a summary of a pass, take rows that a reader has checked and will not change."""
        self._take(block.rows, block.weights)

    def merge(self, other: Self) -> None:
        """Add the rows of `other`, which keeps them. Two sketches merge with a small loss."""
        refuse_unlike(self, other)
        self._settle(self.summary().merged(other.summary()))
        self.columns = self.columns or other.columns

    def summary(self) -> Any:
        """Of all the rows so far. Asking for it does not change what later rows give."""
        return self._plus_waiting(self._summary, self._waiting)

    def compact(self) -> None:
        """Take in the rows that are waiting, so that less is held or sent."""
        self._settle(self.summary())

    def model(self) -> Model:
        """The SVD of the rows so far. The stream can go on afterwards."""
        summary = self.summary()
        return Model.of(summary.spectrum(self.k), summary.totals, self.center, 1, self.columns)

    def add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        self.update(row, weight)

    def to_arrays(self) -> Arrays:
        summary = self.summary()
        parts = {field.name: getattr(summary, field.name) for field in fields(summary)[1:]}
        totals = {f"total_{name}": value for name, value in asdict(summary.totals).items()}
        return totals | {name: part for name, part in parts.items() if part is not None}

    def restore(self, header: Mapping[str, Any], arrays: Arrays) -> None:
        def stored(name: str) -> Any:
            return array if (array := arrays[name]).ndim else array.item()

        kind = Exact if "factor" in arrays else Sketch
        totals = Totals(*(stored(f"total_{field.name}") for field in fields(Totals)))
        names = [field.name for field in fields(kind) if field.name in arrays]
        self._summary = kind(totals, **{name: stored(name) for name in names})

    def _is_small(self, rows: Rows) -> bool:
        return 2 * rows.size < self._summary.chunk_values and rows.shape[0] < MOST_CHUNK_ROWS

    def _take(self, rows: Rows, weights: np.ndarray | None) -> None:
        summary, most = self._summary, self._summary.chunk_values
        values, count = self._waiting_values + rows.size, self._waiting_rows + rows.shape[0]
        if not self._is_small(rows):
            self._summary = self._plus_chunks(summary, rows, weights)
        elif (
            values + rows.size / 2 >= most
            or count >= MOST_CHUNK_ROWS
            or len(self._waiting) > MOST_WAITING
        ):
            self._settle(self._plus_waiting(summary, [*self._waiting, _Waiting(rows, weights)]))
        elif rows.shape[0]:
            self._waiting.append(_Waiting(rows, weights))
            self._waiting_values, self._waiting_rows = values, count

    def _plus_chunks(self, summary: Any, rows: Rows, weights: np.ndarray | None) -> Any:
        def chunk(span: tuple[int, int]) -> Chunk:
            some = None if weights is None else weights[slice(*span)]
            return Chunk.of(blocks.span_of(rows, *span), some, self.center, span[0])

        spans = list(_chunk_bounds(rows, summary.chunk_values))
        if isinstance(summary, Exact) and len(spans) >= 2 * thread_count():
            # Threads that each take a chunk never wait for each other, as BLAS's do.
            parts = each_in_threads(lambda span: summary.part_for(chunk(span)), spans)
            return reduce(Exact.merged, parts, summary)
        return reduce(type(summary).plus, map(chunk, spans), summary)

    def _plus_waiting(self, summary: Any, waiting: list[_Waiting]) -> Any:
        if not waiting:
            return summary
        weights = None
        if any(each.weights is not None for each in waiting):
            weights = np.concatenate(
                [np.ones(rows.shape[0]) if given is None else given for rows, given in waiting]
            )
        rows = blocks.stacked([each.rows for each in waiting])
        return summary.plus(Chunk.of(rows, weights, self.center))

    def _settle(self, summary: Exact | Sketch) -> None:
        self._summary, self._waiting = summary, []
        self._waiting_rows = self._waiting_values = 0


def _chunk_bounds(rows: Rows, values: int) -> Iterator[tuple[int, int]]:
    """Stretches of rows with about equal numbers of stored values, near `values` each."""
    n, count = rows.shape[0], max(1, round(rows.size / values))
    cuts = np.arange(count) * n // count
    if not isinstance(rows, np.ndarray):
        cuts = np.searchsorted(rows.indptr, np.arange(count) * rows.nnz // count)
    bounds = np.unique(np.append(cuts, n)).tolist()
    return pairwise(bounds)
