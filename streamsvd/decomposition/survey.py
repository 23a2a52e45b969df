"""One sweep over rows in memory, for their moments and their bad values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.moments import RunningMoments, origin_of
from streamsvd.decomposition.precision import RANGE, WILD
from streamsvd.linalg import checking
from streamsvd.linalg.column_sums import ColumnSums, column_sums
from streamsvd.linalg.products import DENSE_VALUES, Piece
from streamsvd.linalg.rows import Rows, as_float, divided, shifted, with_float_values
from streamsvd.runtime.threads import in_threads, thread_count, until_abandoned


class Survey(NamedTuple):
    pieces: list[Piece]  # Sparse ones are standardised, with float values and no repeated entry.
    totals: RunningMoments
    has_wild_rows: bool  # whether rows of next to no weight dwarf the others, as a fill value does


def survey(pieces: Sequence[Piece], center: bool, scale: bool | np.ndarray) -> Survey:
    """Measure the rows. If `scale` is True, it becomes their standard deviations."""
    d = pieces[0].rows.shape[1]
    sizes = [rows.shape[0] if weights is None else weights.sum() for rows, weights in pieces]
    count, weight = sum(piece.rows.shape[0] for piece in pieces), float(sum(sizes))
    origin = origin_of(*pieces[int(np.argmax(sizes))]) if center and weight else np.zeros(d)
    ready = list(pieces)
    shares = min(thread_count(), len(pieces))

    def work(share: int) -> np.ndarray:
        """Return the weighted sums and squares, and the plain squares of the light rows."""
        total = np.zeros((3, d))
        with np.errstate(all="ignore"):
            for place in until_abandoned(range(share, len(pieces), shares)):
                for rows, weights in _shifted_tiles(pieces[place], origin):
                    if (found := column_sums(rows, weights)).has_repeats:
                        rows = as_float(rows)
                        found = column_sums(rows, weights)
                    total[0] += found.sums
                    total[1] += found.squares
                    if weights is not None and (light := weights * RANGE < weight / count).any():
                        total[2] += column_sums(rows, light.astype(np.float64)).squares
                    if not isinstance(rows, np.ndarray):
                        ready[place] = Piece(rows, weights)
        return total

    first, *others = in_threads(work, range(shares))
    sums, squares, light_squares = sum(others, first)
    largest = max(squares.sum(), light_squares.sum())
    if not 1e-200 < squares.sum() <= largest < 1e200 or np.abs(origin).max() > 1e100:
        _refuse_bad_values(pieces, squares.sum())

    totals = replace(RunningMoments.empty(d, None, count, weight), origin=origin)
    totals = totals.of_sums(ColumnSums(sums, squares), center)
    if scale is not False:
        totals = replace(totals, scale=totals.deviations() if scale is True else scale)
        if not isinstance(ready[0].rows, np.ndarray):
            ready = in_threads(lambda it: Piece(divided(it.rows, totals.scale), it.weights), ready)
    return Survey(ready, totals, totals.scaled(light_squares).sum() > WILD * totals.energy)


def _shifted_tiles(piece: Piece, origin: np.ndarray) -> Iterator[Piece]:
    """Yield the piece less the origin, as floats. A dense copy is made a tile at a time."""
    rows, weights = piece
    is_shifted = origin.any()
    if not isinstance(rows, np.ndarray):
        floats: Rows = shifted(as_float(rows), origin) if is_shifted else with_float_values(rows)
        yield Piece(floats, weights)
    elif rows.flags.c_contiguous and rows.dtype in (np.float32, np.float64) and not is_shifted:
        yield piece
    else:
        step = max(4, DENSE_VALUES // len(origin))
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            tile = as_float(shifted(rows[part], origin))
            yield Piece(tile, None if weights is None else weights[part])


def _refuse_bad_values(pieces: Sequence[Piece], energy: float) -> None:
    first = 0
    for rows, _ in pieces:
        checking.refuse_bad_values(as_float(rows), first)
        first += rows.shape[0]
    checking.refuse_overflow(energy)
    checking.refuse_underflow(*(piece.rows for piece in pieces))
