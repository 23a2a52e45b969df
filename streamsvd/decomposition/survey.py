"""One sweep over rows in memory, for their moments and their bad values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamsvd.decomposition.moments import RunningMoments, origin_of
from streamsvd.linalg import checking
from streamsvd.linalg.column_sums import ColumnSums, column_sums
from streamsvd.linalg.products import DENSE_VALUES, Piece
from streamsvd.linalg.rows import as_float, divided, shifted, with_float_values
from streamsvd.threads import in_threads, thread_count


def survey(
    pieces: Sequence[Piece], center: bool, scale: np.ndarray | None
) -> tuple[list[Piece], RunningMoments]:
    """Return the pieces and their moments.

    Sparse pieces come back standardised, with values of a floating type and no repeated entry.
    """
    d = pieces[0].rows.shape[1]
    sizes = [rows.shape[0] if weights is None else weights.sum() for rows, weights in pieces]
    count, weight = sum(piece.rows.shape[0] for piece in pieces), float(sum(sizes))
    origin = origin_of(*pieces[int(np.argmax(sizes))]) if center and weight else np.zeros(d)
    ready = list(pieces)
    shares = min(thread_count(), len(pieces))

    def sums_of(place: int) -> Iterator[ColumnSums]:
        rows, weights = pieces[place]
        if isinstance(rows, np.ndarray):
            step = max(4, DENSE_VALUES // d)  # The float64 copy stays in the cache.
            for first in range(0, len(rows), step):
                tile = as_float(shifted(rows[first : first + step], origin))
                yield column_sums(tile, None if weights is None else weights[first : first + step])
            return
        rows = shifted(as_float(rows), origin) if origin.any() else with_float_values(rows)
        if (found := column_sums(rows, weights)).has_repeats:
            rows = as_float(rows)
            found = column_sums(rows, weights)
        ready[place] = Piece(divided(rows, scale), weights)
        yield found

    def work(share: int) -> np.ndarray:
        total = np.zeros((2, d))
        with np.errstate(all="ignore"):
            for place in range(share, len(pieces), shares):
                for found in sums_of(place):
                    total[0] += found.sums
                    total[1] += found.squares
        return total

    sums, squares = np.sum(in_threads(work, range(shares)), axis=0)
    if not 1e-200 < squares.sum() < 1e200 or np.abs(origin).max() > 1e100:
        first = 0
        for rows, _ in pieces:
            checking.refuse_bad_values(as_float(rows), first)
            first += rows.shape[0]
        checking.refuse_overflow(squares.sum())
        checking.refuse_underflow(*(piece.rows for piece in pieces))
    moments = replace(RunningMoments.empty(d, scale, count, weight), origin=origin)
    return ready, moments.of_sums(ColumnSums(sums, squares), center)
