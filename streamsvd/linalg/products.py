"""Products of rows, dense or sparse: with each other, and with vectors in pieces for threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from streamsvd.linalg.rows import Rows, span_of
from streamsvd.linalg.sparse_product import NARROW_PANEL, PANEL, sweep
from streamsvd.linalg.tall import aligned_zeros
from streamsvd.threads import in_threads, thread_count

# A dense piece stays in the cache between its two products.
DENSE_VALUES = 1 << 18
DENSE_ROWS = 128
# Float32 sums drift as they grow, so sparse pieces are summed apart. Each costs a sweep over the
# panel, which this many non-zeros, or this many for each column, make negligible.
SPARSE_VALUES = 1 << 22
VALUES_FOR_EACH_COLUMN = 64
# Less than this is not worth handing to a thread.
SHARED_VALUES = 1 << 16
# A column is common if this share of the rows have it. So many of their values are held dense.
COMMON_SHARE, COMMON_VALUES = 0.05, 1 << 23

Prepare = Callable[[Rows, Any], Rows]  # from a piece's rows and a type, to the rows to multiply


class Piece(NamedTuple):
    rows: Rows
    weights: np.ndarray | None


def in_type(rows: Rows, dtype: Any) -> Rows:
    """The plain `Prepare`. The sparse kernel takes values of either precision."""
    return np.asarray(rows, dtype) if isinstance(rows, np.ndarray) else rows


def pieces_of(rows: Rows, weights: np.ndarray | None) -> list[Piece]:
    """Views of consecutive rows, with about equal numbers of stored values."""
    d = rows.shape[1]
    if isinstance(rows, np.ndarray):
        values = max(DENSE_VALUES, DENSE_ROWS * d)
    else:
        values = max(SPARSE_VALUES, VALUES_FOR_EACH_COLUMN * d)
    threads = thread_count() if rows.size > SHARED_VALUES else 1
    count = threads * max(1, round(rows.size / values / threads))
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
    """Σ BᵀWB·block, over the pieces that are added, in the type of the block."""

    def __init__(self, block: np.ndarray, prepare: Prepare = in_type) -> None:
        self._block = block
        self._prepare = prepare
        self._panels: list[np.ndarray] = []
        self._sums: dict[tuple[int, int], np.ndarray] = {}  # by thread and panel

    def add(self, pieces: Sequence[Piece]) -> None:
        if not self._panels:
            self._panels = _panels_of(self._block, pieces[0].rows)
        # Many panels keep the threads busy by themselves, and then need only one sum each.
        shares = thread_count() if len(self._panels) < 4 * thread_count() else 1

        def work(task: tuple[int, int]) -> None:
            share, panel = task
            for rows, weights in pieces[share::shares]:
                rows = self._prepare(rows, self._block.dtype)
                image = _gram_times(rows, weights, self._panels[panel])
                if self._sums.setdefault(task, image) is not image:
                    self._sums[task] += image

        in_threads(work, list(product(range(min(shares, len(pieces))), range(len(self._panels)))))

    def total(self) -> np.ndarray:
        """This ends the sum."""
        sums = [self._sums.pop((0, panel)) for panel in range(len(self._panels))]
        for (_, panel), part in sorted(self._sums.items(), key=lambda item: item[0]):
            sums[panel] += part
        self._panels, self._sums = [], {}
        return _joined(sums, self._block.shape[1])


def gram_times(
    pieces: Sequence[Piece], block: np.ndarray, prepare: Prepare = in_type
) -> np.ndarray:
    """BᵀWB·block."""
    summed = GramProduct(block, prepare)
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
    """Bᵀ·block, without the weights."""
    d = pieces[0].rows.shape[1]
    panels = _panels_of(block, pieces[0].rows)
    spans = list(pairwise(np.cumsum([0, *(piece.rows.shape[0] for piece in pieces)])))
    shares = min(thread_count(), len(pieces))

    def work(share: int) -> np.ndarray:
        sums = [aligned_zeros(d, panel.shape[1], block.dtype) for panel in panels]
        for place in range(share, len(pieces), shares):
            rows = prepare(pieces[place].rows, block.dtype)
            for panel, total in zip(panels, sums, strict=True):
                scores = panel[slice(*spans[place])]
                if isinstance(rows, np.ndarray):
                    total += rows.T @ scores
                else:
                    _sweep(rows, None, total[:0], scores, total)
        return _joined(sums, block.shape[1])

    first, *others = in_threads(work, range(shares))
    return sum(others, first)


def _gram_times(rows: Rows, weights: np.ndarray | None, panel: np.ndarray) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        scores = rows @ panel
        if weights is not None:
            scores *= weights[:, None]
        return np.asarray(rows.T @ scores)
    image = aligned_zeros(len(panel), panel.shape[1], panel.dtype)
    _sweep(rows, weights, panel, np.empty_like(panel[:1]), image)
    return image


def _sweep(rows: Rows, weights: np.ndarray | None, *panels: np.ndarray) -> None:
    sweep(
        rows.indptr, rows.indices, rows.data, np.zeros(0) if weights is None else weights, *panels
    )


def _panels_of(block: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """The block, cut and padded to the widths that the sparse kernel takes. BLAS takes any."""
    if isinstance(rows, np.ndarray):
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
