"""Products of rows, dense or sparse: with each other, and with vectors in pieces for threads."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.dense_product import add_dense_product
from streamsvd.linalg.rows import Rows, span_of
from streamsvd.linalg.sparse_product import NARROW_PANEL, PANEL, sweep
from streamsvd.linalg.tall import aligned_zeros, even_slices, is_aligned
from streamsvd.runtime.threads import in_threads, thread_count, until_abandoned

# A dense piece stays in the cache between its two products.
DENSE_VALUES = 1 << 19
DENSE_ROWS = 128
# Float32 sums drift as they grow, so sparse pieces are summed apart. Each costs a sweep over the
# panel, which this many non-zeros, or this many for each column, make negligible.
SPARSE_VALUES = 1 << 22
VALUES_FOR_EACH_COLUMN = 64
# Fewer non-zeros than this are not worth handing to a thread.
SHARED_VALUES = 1 << 17
# A column is common if this share of the rows have it. So many of their values are held dense.
COMMON_SHARE, COMMON_VALUES = 0.05, 1 << 23
# A task of the transposed product takes this many columns, or more if they are short.
TASK_COLUMNS = 384
EVERY = slice(None)


class Prepare(Protocol):
    """Makes the rows to multiply from those of a piece. Only dense rows are cut by `columns`."""

    def __call__(self, rows: Rows, dtype: DTypeLike, columns: slice = EVERY) -> Rows: ...


class Piece(NamedTuple):
    rows: Rows
    weights: np.ndarray | None


def in_type(rows: Rows, dtype: DTypeLike, columns: slice = EVERY) -> Rows:
    """The plain `Prepare`. The sparse kernel takes values of either precision."""
    return np.asarray(rows[:, columns], dtype) if isinstance(rows, np.ndarray) else rows


def pieces_of(rows: Rows, weights: np.ndarray | None) -> list[Piece]:
    """Views of consecutive rows, with about equal numbers of stored values."""
    d = rows.shape[1]
    if isinstance(rows, np.ndarray):
        values = max(DENSE_VALUES, DENSE_ROWS * d)
    else:
        values = max(SPARSE_VALUES, VALUES_FOR_EACH_COLUMN * d)
    is_shared = rows.size > (DENSE_VALUES if isinstance(rows, np.ndarray) else SHARED_VALUES)
    threads = thread_count() if is_shared else 1
    count = threads * max(1, round(rows.size / values / threads))
    if count == 1:
        return [Piece(rows, weights)] if rows.shape[0] else []
    return [
        Piece(span_of(rows, start, stop), None if weights is None else weights[start:stop])
        for start, stop in even_spans(rows, count)
    ]


def even_spans(rows: Rows, count: int) -> list[tuple[int, int]]:
    """The starts and stops of up to `count` runs of rows, with about as many values in each."""
    if isinstance(rows, np.ndarray):
        cuts = np.arange(count) * len(rows) // count
    else:
        cuts = np.searchsorted(rows.indptr, np.arange(count) * rows.nnz // count)
    return list(pairwise(np.unique(np.append(cuts, rows.shape[0])).tolist()))


class GramProduct:
    """Σ BᵀWB·block, over the pieces that are added, in the type of the block.

    If there is a `mean`, it is taken from each row of B. That is slower than to correct the sum
    afterwards, but a huge mean then leaves less of its rounding behind.
    """

    def __init__(
        self, block: np.ndarray, prepare: Prepare = in_type, mean: np.ndarray | None = None
    ) -> None:
        self._block = block
        self._prepare = prepare
        self._mean = mean
        self._panels: list[np.ndarray] = []
        self._sums: dict[tuple[int, int], np.ndarray] = {}  # by thread and panel

    def add(self, pieces: Sequence[Piece]) -> None:
        if not self._panels:
            self._panels = _panels_of(self._block, pieces[0].rows)
        # Many panels keep the threads busy by themselves, and then need only one sum each.
        shares = thread_count() if len(self._panels) < 4 * thread_count() else 1

        def work(task: tuple[int, int]) -> None:
            share, panel = task
            for rows, weights in until_abandoned(pieces[share::shares]):
                rows = self._prepare(rows, self._block.dtype)
                image = _gram_times(Piece(rows, weights), self._panels[panel], self._mean)
                if self._sums.setdefault(task, image) is not image:
                    self._sums[task] += image

        in_threads(work, list(product(range(min(shares, len(pieces))), range(len(self._panels)))))

    def total(self) -> np.ndarray:
        """Return the sum, and start afresh."""
        sums = [self._sums.pop((0, panel)) for panel in range(len(self._panels))]
        for (_, panel), part in sorted(self._sums.items(), key=lambda item: item[0]):
            sums[panel] += part
        self._panels, self._sums = [], {}
        return _joined(sums, self._block.shape[1])


def gram_times(
    pieces: Sequence[Piece],
    block: np.ndarray,
    prepare: Prepare = in_type,
    mean: np.ndarray | None = None,
) -> np.ndarray:
    """BᵀWB·block."""
    summed = GramProduct(block, prepare, mean)
    summed.add(pieces)
    return summed.total()


def rows_times(pieces: Sequence[Piece], block: np.ndarray, prepare: Prepare) -> np.ndarray:
    """B·block, without the weights."""
    panels = _panels_of(block, pieces[0].rows)

    def work(piece: Piece) -> np.ndarray:
        rows = prepare(piece.rows, block.dtype)
        if isinstance(rows, np.ndarray):
            return np.asarray(rows @ block)
        scores = [np.empty((rows.shape[0], panel.shape[1]), block.dtype) for panel in panels]
        for panel, found in zip(panels, scores, strict=True):
            _sweep(rows, None, panel, found, panel[:0])
        return _joined(scores, block.shape[1])

    return np.concatenate(in_threads(work, pieces))


def transpose_times(pieces: Sequence[Piece], block: np.ndarray, prepare: Prepare) -> np.ndarray:
    """Bᵀ·block for dense rows, without the weights. Each task takes some columns of all of them."""
    (n, width), d = block.shape, pieces[0].rows.shape[1]
    starts = np.cumsum([0, *(len(piece.rows) for piece in pieces)])
    images = np.zeros((width, d), block.dtype)

    def work(columns: slice) -> None:
        for piece, span in zip(pieces, pairwise(starts), strict=True):
            rows = prepare(piece.rows, block.dtype, columns)
            images[:, columns] += block[slice(*span)].T @ rows

    threads = thread_count() if n * d > DENSE_VALUES else 1
    count = threads * math.ceil(d / max(TASK_COLUMNS, DENSE_VALUES // n) / threads)
    in_threads(work, even_slices(d, count))
    return images.T


def _gram_times(piece: Piece, panel: np.ndarray, mean: np.ndarray | None) -> np.ndarray:
    rows, weights = piece
    if isinstance(rows, np.ndarray):
        images = np.zeros(panel.shape[::-1], panel.dtype)
        add_dense_product(rows if mean is None else rows - mean, weights, panel.T, images)
        return images.T
    image = aligned_zeros(len(panel), panel.shape[1], panel.dtype)
    if mean is None:
        _sweep(rows, weights, panel, np.empty_like(panel[:1]), image)
        return image

    scores = np.empty((rows.shape[0], panel.shape[1]), panel.dtype)
    _sweep(rows, None, panel, scores, panel[:0])
    scores -= mean @ panel
    if weights is not None:
        scores *= weights[:, None]
    _sweep(rows, None, panel[:0], scores, image)
    image -= np.outer(mean, scores.sum(axis=0))
    return image


def _sweep(rows: Rows, weights: np.ndarray | None, *panels: np.ndarray) -> None:
    sweep(
        rows.indptr, rows.indices, rows.data, np.zeros(0) if weights is None else weights, *panels
    )


def _panels_of(block: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """The block, cut and padded to the widths that the sparse kernel takes. BLAS takes any."""
    if isinstance(rows, np.ndarray):
        return [np.asfortranarray(block)]
    if block.shape[1] in (NARROW_PANEL, PANEL) and is_aligned(block):
        return [block]

    def panel_from(left: int) -> np.ndarray:
        part = block[:, left : left + PANEL]
        width = PANEL if part.shape[1] > NARROW_PANEL else NARROW_PANEL
        panel = aligned_zeros(len(block), width, block.dtype)
        panel[:, : part.shape[1]] = part
        return panel

    return in_threads(panel_from, range(0, block.shape[1], PANEL))


def _joined(panels: list[np.ndarray], width: int) -> np.ndarray:
    panels[-1] = panels[-1][:, : width - PANEL * (len(panels) - 1)]
    return np.hstack(panels) if len(panels) > 1 else np.ascontiguousarray(panels[0])


def row_products(rows: Rows) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that gives the inner products of some rows with all.

    A sparse product is slow on the few columns that many rows share, so BLAS takes those.
    """
    if isinstance(rows, np.ndarray):
        return lambda some: rows[some] @ rows.T
    sharing = np.bincount(rows.indices, minlength=rows.shape[1])
    common = np.argsort(-sharing)[: COMMON_VALUES // rows.shape[0]]
    common = common[sharing[common] > COMMON_SHARE * rows.shape[0]]
    head, tail = rows[:, common].toarray(), rows[:, np.setdiff1d(np.flatnonzero(sharing), common)]
    by_column = tail.T.tocsr()
    return lambda some: head[some] @ head.T + (tail[some] @ by_column).toarray()
