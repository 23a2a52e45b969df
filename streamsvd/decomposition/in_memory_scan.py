"""One multithreaded scan of in-memory rows, which computes their moments and validates them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.moments import RunningMoments, choose_origin
from streamsvd.decomposition.precision import FLOAT32_SAFE_RANGE, MAX_LIGHT_ROW_RATIO
from streamsvd.linalg import checking
from streamsvd.linalg.column_sums import ColumnSums, column_sums
from streamsvd.linalg.products import DENSE_PIECE_VALUES, RowPiece
from streamsvd.linalg.rows import (
    Rows,
    as_float64,
    divide_columns,
    subtract_origin,
    with_float_values,
)
from streamsvd.runtime.threads import cancellable, thread_count, thread_map


class ScannedRows(NamedTuple):
    """Validated rows and their moments."""

    # Dense pieces are unchanged. Sparse ones are standardised, with float values and no duplicates.
    pieces: list[RowPiece]
    moments: RunningMoments
    # Whether rows of negligible weight have values that dwarf the others, as masked fill values do.
    # Those rows could overflow float32.
    has_huge_light_rows: bool


def scan_rows(pieces: Sequence[RowPiece], center: bool, scale: bool | np.ndarray) -> ScannedRows:
    """Compute the moments of the rows, and raise if a value is NaN, infinite or out of range.

    If `scale` is True, the columns' standard deviations become the scale of the moments.
    """
    d = pieces[0].rows.shape[1]
    n = sum(piece.rows.shape[0] for piece in pieces)
    piece_weights = [
        rows.shape[0] if weights is None else weights.sum() for rows, weights in pieces
    ]
    total_weight = float(sum(piece_weights))
    if center and total_weight:
        heaviest = pieces[int(np.argmax(piece_weights))]
        origin = choose_origin(heaviest.rows, heaviest.weights)
    else:
        origin = np.zeros(d)
    prepared = list(pieces)
    n_threads = min(thread_count(), len(pieces))

    def scan(thread: int) -> np.ndarray:
        """Scan one thread's pieces, and replace the sparse ones in `prepared` with shifted ones.

        The three rows of the result are each column's weighted sum, its weighted sum of squares,
        and its unweighted sum of squares over the rows of negligible weight.
        """
        totals = np.zeros((3, d))
        with np.errstate(all="ignore"):
            for index in cancellable(range(thread, len(pieces), n_threads)):
                for rows, weights in _shifted_tiles(pieces[index], origin):
                    tile_sums = column_sums(rows, weights)
                    if tile_sums.has_repeats:  # Sum the duplicate entries, and try again.
                        rows = as_float64(rows)
                        tile_sums = column_sums(rows, weights)
                    totals[0] += tile_sums.sums
                    totals[1] += tile_sums.squares
                    if weights is not None:
                        is_light = weights * FLOAT32_SAFE_RANGE < total_weight / n
                        if is_light.any():
                            totals[2] += column_sums(rows, is_light.astype(np.float64)).squares
                    if not isinstance(rows, np.ndarray):
                        prepared[index] = RowPiece(rows, weights)
        return totals

    first, *others = thread_map(scan, range(n_threads))
    sums, squares, light_squares = sum(others, first)

    # Any bad value makes these totals NaN or extreme. Only then are the values checked one by one.
    sum_of_squares = squares.sum()
    largest_sum = max(sum_of_squares, light_squares.sum())
    are_sums_ordinary = sum_of_squares > 1e-200 and largest_sum < 1e200
    if not are_sums_ordinary or np.abs(origin).max() > 1e100:
        _check_values(pieces, sum_of_squares)

    moments = replace(RunningMoments.empty(d, None, n, total_weight), origin=origin)
    moments = moments.with_sums(ColumnSums(sums, squares), center)
    if scale is not False:
        moments = replace(moments, scale=moments.deviations() if scale is True else scale)
        if not isinstance(prepared[0].rows, np.ndarray):
            prepared = thread_map(
                lambda piece: RowPiece(divide_columns(piece.rows, moments.scale), piece.weights),
                prepared,
            )
    light_sum_of_squares = moments.scale_squares(light_squares).sum()
    has_huge_light_rows = light_sum_of_squares > MAX_LIGHT_ROW_RATIO * moments.trace
    return ScannedRows(prepared, moments, has_huge_light_rows)


def _shifted_tiles(piece: RowPiece, origin: np.ndarray) -> Iterator[RowPiece]:
    """Yield a piece minus the origin, as floats. Dense rows that need a copy come in tiles."""
    rows, weights = piece
    has_origin = origin.any()
    if not isinstance(rows, np.ndarray):
        floats: Rows = (
            subtract_origin(as_float64(rows), origin) if has_origin else with_float_values(rows)
        )
        yield RowPiece(floats, weights)
    elif rows.flags.c_contiguous and rows.dtype in (np.float32, np.float64) and not has_origin:
        yield piece
    else:
        tile_rows = max(4, DENSE_PIECE_VALUES // len(origin))
        for start in range(0, len(rows), tile_rows):
            span = slice(start, start + tile_rows)
            tile = as_float64(subtract_origin(rows[span], origin))
            yield RowPiece(tile, None if weights is None else weights[span])


def _check_values(pieces: Sequence[RowPiece], sum_of_squares: float) -> None:
    """Raise for the first bad value, or if the weighted squares overflow or all underflow."""
    first_row = 0
    for rows, _ in pieces:
        checking.check_values(as_float64(rows), first_row)
        first_row += rows.shape[0]
    checking.check_overflow(sum_of_squares)
    checking.check_underflow(*(piece.rows for piece in pieces))
