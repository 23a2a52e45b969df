"""Multithreaded products of dense or sparse rows with a block of vectors.

B stands for the rows, W for the diagonal matrix of their weights, and X for the vectors, which are
columns. B is split into *pieces*, runs of consecutive rows that one thread multiplies at a time.
For sparse rows, X is split into *panels*, groups of columns of a width that the kernel takes.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.dense_product import add_dense_product
from streamsvd.linalg.rows import Rows, SameRows, slice_rows
from streamsvd.linalg.sparse_product import NARROW_PANEL_WIDTH, PANEL_WIDTH, csr_panel_product
from streamsvd.linalg.tall_skinny import aligned_zeros, even_slices, is_aligned
from streamsvd.runtime.threads import cancellable, thread_count, thread_map

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Values in a dense piece: few enough to stay in the CPU cache between the products with B and Bᵀ.
DENSE_PIECE_VALUES = 1 << 19
# A dense piece of very wide rows exceeds that size, so that it has about this many rows.
MIN_DENSE_PIECE_ROWS = 128
# With dozens of vectors, BLAS reaches full speed only at about this many.
WIDE_BLOCK_PIECE_ROWS = 320
# Non-zeros in a sparse piece. A float32 sum loses accuracy as it grows, so pieces are summed
# separately. Adding up each piece's sum reads a whole panel, which is negligible at this size.
SPARSE_PIECE_VALUES = 1 << 22
# A panel has a row for each column of B, so a very wide piece needs this many non-zeros per column.
MIN_PIECE_VALUES_PER_COLUMN = 64
# Sparse rows with fewer non-zeros than this are not worth splitting among threads.
MIN_THREADED_NONZEROS = 1 << 17
# Columns of B in one task of `transpose_times`. A task takes more if B has few rows.
MIN_TASK_COLUMNS = 384
# `make_row_products` stores a column densely if its density is above this.
COMMON_COLUMN_SHARE = 0.05
# The maximum number of values in those dense columns.
MAX_COMMON_COLUMN_VALUES = 1 << 23
# The slice that selects all the columns.
ALL_COLUMNS = slice(None)


class PieceConverter(Protocol):
    """A function that turns the stored rows of a piece into the rows of B.

    It may cast, shift or scale them. It is called for one piece at a time, so the matrix is never
    copied whole. `dtype` and `columns` apply only to dense rows.
    """

    def __call__(self, rows: Rows, dtype: DTypeLike, columns: slice = ALL_COLUMNS, /) -> Rows: ...


class RowPiece(NamedTuple):
    """A run of consecutive rows with their weights, which are None if every weight is 1."""

    rows: Rows
    weights: np.ndarray | None


def cast_dense_rows(rows: SameRows, dtype: DTypeLike, columns: slice = ALL_COLUMNS) -> SameRows:
    """Return the given columns of dense rows as `dtype`. This is the default `PieceConverter`.

    Sparse rows are returned unchanged, since their kernel takes values of either precision.
    """
    if isinstance(rows, np.ndarray):
        return np.asarray(rows[:, columns], dtype)
    return rows


def split_into_pieces(
    rows: Rows, weights: np.ndarray | None, min_dense_rows: int = MIN_DENSE_PIECE_ROWS
) -> list[RowPiece]:
    """Split the rows into pieces with about equal numbers of stored values. The pieces are views.

    Unless the rows are few, the aim is the same number of pieces for each thread.
    """
    d = rows.shape[1]
    if isinstance(rows, np.ndarray):
        piece_values = max(DENSE_PIECE_VALUES, min_dense_rows * d)
        is_threaded = rows.size > DENSE_PIECE_VALUES
    else:
        piece_values = max(SPARSE_PIECE_VALUES, MIN_PIECE_VALUES_PER_COLUMN * d)
        is_threaded = rows.size > MIN_THREADED_NONZEROS
    threads = thread_count() if is_threaded else 1
    piece_count = threads * max(1, round(rows.size / piece_values / threads))
    if piece_count == 1:
        return [RowPiece(rows, weights)] if rows.shape[0] else []
    return [
        RowPiece(slice_rows(rows, start, stop), None if weights is None else weights[start:stop])
        for start, stop in balanced_row_spans(rows, piece_count)
    ]


def balanced_row_spans(rows: Rows, count: int) -> list[tuple[int, int]]:
    """Return (start, stop) for up to `count` runs of rows with similar numbers of stored values."""
    if isinstance(rows, np.ndarray):
        starts = np.arange(count) * len(rows) // count
    else:
        starts = np.searchsorted(rows.indptr, np.arange(count) * rows.nnz // count)
    boundaries = np.unique(np.append(starts, rows.shape[0]))
    return list(pairwise(boundaries.tolist()))


class GramProduct:
    """The product BᵀWB·X, accumulated over pieces of B that may arrive in several calls.

    `vectors` is X, of shape (d, width). The result has the same shape and dtype. If `mean` is
    given, it is subtracted from each row of B. That is slower than correcting the sum afterwards,
    but loses less to cancellation when the mean is huge.
    """

    def __init__(
        self,
        vectors: np.ndarray,
        convert: PieceConverter = cast_dense_rows,
        mean: np.ndarray | None = None,
    ) -> None:
        self._vectors = vectors
        self._convert = convert
        self._mean = mean
        self._panels: list[np.ndarray] = []
        # The partial sum of each task. A task is a group of pieces and a panel, both by index.
        self._sums: dict[tuple[int, int], np.ndarray] = {}

    def add(self, pieces: Sequence[RowPiece]) -> None:
        """Add the products of one or more pieces to the sum."""
        if not self._panels:
            self._panels = _split_into_panels(self._vectors, pieces[0].rows)
        # With many panels, one task per panel keeps the threads busy, and needs only one sum each.
        group_count = thread_count() if len(self._panels) < 4 * thread_count() else 1

        def run_task(task: tuple[int, int]) -> None:
            group, panel_index = task
            for rows, weights in cancellable(pieces[group::group_count]):
                piece = RowPiece(self._convert(rows, self._vectors.dtype), weights)
                result = _piece_gram_times(piece, self._panels[panel_index], self._mean)
                if task in self._sums:
                    self._sums[task] += result
                else:
                    self._sums[task] = result

        groups = range(min(group_count, len(pieces)))
        thread_map(run_task, list(product(groups, range(len(self._panels)))))

    def total(self) -> np.ndarray:
        """Return the product over all the pieces added so far, and reset the sum."""
        totals = [self._sums.pop((0, index)) for index in range(len(self._panels))]
        # A fixed order makes the rounding independent of which thread finished first.
        for group, panel_index in sorted(self._sums):
            totals[panel_index] += self._sums[group, panel_index]
        self._panels, self._sums = [], {}
        return _join_panels(totals, self._vectors.shape[1])


def gram_times(
    pieces: Sequence[RowPiece],
    vectors: np.ndarray,
    convert: PieceConverter = cast_dense_rows,
    mean: np.ndarray | None = None,
) -> np.ndarray:
    """Return BᵀWB·X, where X is `vectors`. The arguments are those of `GramProduct`."""
    gram_product = GramProduct(vectors, convert, mean)
    gram_product.add(pieces)
    return gram_product.total()


def rows_times(
    pieces: Sequence[RowPiece], vectors: np.ndarray, convert: PieceConverter
) -> np.ndarray:
    """Return B·X, where X is `vectors`, of shape (d, width). The weights are ignored."""
    panels = _split_into_panels(vectors, pieces[0].rows)

    def multiply(piece: RowPiece) -> np.ndarray:
        rows = convert(piece.rows, vectors.dtype)
        if isinstance(rows, np.ndarray):
            return np.asarray(rows @ vectors)
        scores = [np.empty((rows.shape[0], panel.shape[1]), vectors.dtype) for panel in panels]
        for panel, panel_scores in zip(panels, scores, strict=True):
            _sparse_product(rows, None, source=panel, scores=panel_scores, target=panel[:0])
        return _join_panels(scores, vectors.shape[1])

    return np.concatenate(thread_map(multiply, pieces))


def transpose_times(
    pieces: Sequence[RowPiece], vectors: np.ndarray, convert: PieceConverter
) -> np.ndarray:
    """Return Bᵀ·X for dense B, where X is `vectors`, of shape (n, width). The weights are ignored.

    Each task takes some of the columns of every piece, so no two tasks write to the same memory.
    """
    n, width = vectors.shape
    d = pieces[0].rows.shape[1]
    boundaries = np.cumsum([0, *(piece.rows.shape[0] for piece in pieces)])
    transposed = np.zeros((width, d), vectors.dtype)

    def multiply(columns: slice) -> None:
        for piece, (start, stop) in zip(pieces, pairwise(boundaries), strict=True):
            rows = convert(piece.rows, vectors.dtype, columns)
            transposed[:, columns] += vectors[start:stop].T @ rows

    threads = thread_count() if n * d > DENSE_PIECE_VALUES else 1
    task_columns = max(MIN_TASK_COLUMNS, DENSE_PIECE_VALUES // n)
    task_count = threads * math.ceil(d / task_columns / threads)
    thread_map(multiply, even_slices(d, task_count))
    return transposed.T


def _piece_gram_times(piece: RowPiece, panel: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    """Return BᵀWB·panel for one piece, with `mean` subtracted from its rows if it is given."""
    rows, weights = piece
    if isinstance(rows, np.ndarray):
        transposed = np.zeros(panel.shape[::-1], panel.dtype)
        add_dense_product(rows if mean is None else rows - mean, weights, panel.T, transposed)
        return transposed.T
    result = aligned_zeros(len(panel), panel.shape[1], panel.dtype)
    if mean is None:
        _sparse_product(rows, weights, source=panel, scores=np.empty_like(panel[:1]), target=result)
        return result

    # Centring would make the rows dense, so each of the two products is corrected instead.
    empty = panel[:0]
    scores = np.empty((rows.shape[0], panel.shape[1]), panel.dtype)
    _sparse_product(rows, None, source=panel, scores=scores, target=empty)
    scores -= mean @ panel
    if weights is not None:
        scores *= weights[:, None]
    _sparse_product(rows, None, source=empty, scores=scores, target=result)
    result -= np.outer(mean, scores.sum(axis=0))
    return result


def _sparse_product(
    rows: "csr_array",
    weights: np.ndarray | None,
    source: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
) -> None:
    """Call `csr_panel_product` on the arrays of a CSR matrix."""
    if weights is None:
        weights = np.zeros(0)
    csr_panel_product(rows.indptr, rows.indices, rows.data, weights, source, scores, target)


def _split_into_panels(vectors: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """Split the columns of `vectors` into panels that suit the format of `rows`.

    For sparse rows, each panel is aligned, and padded with zeros to a width that the kernel takes.
    Dense rows can be multiplied by any width, so they get a single panel.
    """
    if isinstance(rows, np.ndarray):
        return [np.asfortranarray(vectors)]
    if vectors.shape[1] in (NARROW_PANEL_WIDTH, PANEL_WIDTH) and is_aligned(vectors):
        return [vectors]

    def copy_panel(first_column: int) -> np.ndarray:
        columns = vectors[:, first_column : first_column + PANEL_WIDTH]
        width = PANEL_WIDTH if columns.shape[1] > NARROW_PANEL_WIDTH else NARROW_PANEL_WIDTH
        panel = aligned_zeros(len(vectors), width, vectors.dtype)
        panel[:, : columns.shape[1]] = columns
        return panel

    return thread_map(copy_panel, range(0, vectors.shape[1], PANEL_WIDTH))


def _join_panels(panels: list[np.ndarray], width: int) -> np.ndarray:
    """Join panels side by side into an array of `width` columns, without the last one's padding."""
    last_width = width - PANEL_WIDTH * (len(panels) - 1)
    panels[-1] = panels[-1][:, :last_width]
    return np.hstack(panels) if len(panels) > 1 else np.ascontiguousarray(panels[0])


def make_row_products(rows: Rows) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that maps row indices to `rows[indices] @ rows.T`, as a dense array.

    A sparse product is slow on the few columns in which many rows have entries, so those columns
    are stored densely and multiplied by BLAS.
    """
    if isinstance(rows, np.ndarray):
        return lambda indices: rows[indices] @ rows.T
    n, d = rows.shape
    entry_counts = np.bincount(rows.indices, minlength=d)
    common_columns = np.argsort(-entry_counts)[: MAX_COMMON_COLUMN_VALUES // n]
    common_columns = common_columns[entry_counts[common_columns] > COMMON_COLUMN_SHARE * n]
    rare_columns = np.setdiff1d(np.flatnonzero(entry_counts), common_columns)
    common = rows[:, common_columns].toarray()
    rare = rows[:, rare_columns]
    rare_transposed = rare.T.tocsr()

    def inner_products_with(indices: np.ndarray) -> np.ndarray:
        return common[indices] @ common.T + (rare[indices] @ rare_transposed).toarray()

    return inner_products_with
