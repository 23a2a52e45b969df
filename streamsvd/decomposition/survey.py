"""One sweep over rows in memory: their totals, their bad values and their empty columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamsvd.decomposition.totals import Chunk, Totals, origin_of, refuse_unsquarable
from streamsvd.jit import in_place, or_plain
from streamsvd.linalg.products import DENSE_VALUES, Piece
from streamsvd.linalg.rows import as_float, squared_lengths, with_values
from streamsvd.threads import in_threads, thread_count


def survey(
    pieces: Sequence[Piece], center: bool, scale: np.ndarray | None
) -> tuple[list[Piece], Totals, np.ndarray | None]:
    """The pieces, their totals, and for sparse rows a flag for each column that has an entry.

    Sparse pieces come back standardised, with values of a floating type and no repeated entry.
    """
    d = pieces[0].rows.shape[1]
    sparse = not isinstance(pieces[0].rows, np.ndarray)
    sizes = [rows.shape[0] if weights is None else weights.sum() for rows, weights in pieces]
    weight = float(sum(sizes))
    frame = replace(Totals.empty(d), scale=scale)
    if center and weight:
        frame = replace(frame, origin=origin_of(*pieces[int(np.argmax(sizes))]))

    ready = list(pieces)
    shares = min(thread_count(), len(pieces))

    def work(share: int) -> tuple[float, np.ndarray, np.ndarray]:
        energy, sums, used = 0.0, np.zeros(d if center else 0), np.zeros(d * sparse, bool)
        with np.errstate(all="ignore"):
            for place in range(share, len(pieces), shares):
                if sparse:
                    ready[place], found = _add_sparse(pieces[place], frame, sums, used)
                else:
                    found = _add_dense(pieces[place], frame, sums)
                energy += found
        return energy, sums, used

    energies, all_sums, all_used = zip(*in_threads(work, range(shares)), strict=True)
    energy = sum(energies)
    if not 1e-200 < energy < 1e200 or np.abs(frame.origin).max() > 1e100:
        _refuse_bad_pieces(pieces, center)
        refuse_unsquarable(energy)

    offset = np.sum(all_sums, axis=0) / weight if center and weight else frame.offset
    cancelled = weight * float(offset @ offset)
    rows = sum(piece.rows.shape[0] for piece in pieces)
    totals = Totals(
        rows, weight, frame.origin, offset, max(energy - cancelled, 0), cancelled, scale
    )
    return ready, totals, np.logical_or.reduce(all_used) if sparse else None


def _refuse_bad_pieces(pieces: Sequence[Piece], center: bool) -> None:
    first = 0
    for rows, weights in pieces:
        Chunk.of(rows, weights, center, first)
        first += rows.shape[0]


def _add_dense(piece: Piece, frame: Totals, sums: np.ndarray) -> float:
    energy = 0.0
    step = max(4, DENSE_VALUES // piece.rows.shape[1])  # The float64 copy stays in the cache.
    for first in range(0, len(piece.rows), step):
        rows = np.asarray(frame.standardised(piece.rows[first : first + step]), np.float64)
        weights = np.ones(len(rows)) if piece.weights is None else piece.weights[first:][:step]
        if len(sums):
            sums += weights @ rows
        energy += np.vdot(rows, rows) if piece.weights is None else weights @ squared_lengths(rows)
    return float(energy)


def _add_sparse(
    piece: Piece, frame: Totals, sums: np.ndarray, used: np.ndarray
) -> tuple[Piece, float]:
    rows = piece.rows
    if rows.dtype.kind != "f":
        rows = with_values(rows, rows.data.astype(np.float64))
    if frame.scale is not None or frame.origin.any():
        rows = frame.standardised(as_float(rows))
    weights = np.zeros(0) if piece.weights is None else piece.weights

    last_rows = np.full(len(used), -1, np.int32)
    energy, repeats = _tally(rows.indptr, rows.indices, rows.data, weights, last_rows, sums)
    used |= last_rows >= 0
    if repeats:  # They add up, which changes only the squares.
        rows = as_float(rows)
        energy = _tally(rows.indptr, rows.indices, rows.data, weights, last_rows, sums[:0])[0]
    return Piece(rows, piece.weights), energy


def _tally_plainly(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_rows: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, bool]:
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    weighted = values * (weights[rows] if len(weights) else np.float64(1))
    last_rows[columns] = rows
    if len(sums):
        sums += np.bincount(columns, weighted, len(sums))
    places = np.sort(rows * len(last_rows) + columns)
    return float(weighted @ values), bool((np.diff(places) == 0).any())


@or_plain(_tally_plainly, lambda starts, *rest: 30.0 * starts[-1])
@in_place
def _tally(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    last_rows: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, bool]:
    """The weighted sum of squares, and whether any row has a column twice."""
    energy, repeats = 0.0, False
    for i in range(len(starts) - 1):
        weight = weights[i] if len(weights) else 1.0
        squares = 0.0
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            column, value = np.uint64(columns[entry]), np.float64(values[entry])
            repeats |= last_rows[column] == i
            last_rows[column] = i
            squares += value * value
            if len(sums):
                sums[column] += weight * value
        energy += weight * squares
    return energy, repeats
