"""The SVD of rows in memory, where what costs is the number of operations and not of passes.

The rows are used where they lie. Empty columns are left out, and a short, wide matrix is solved on
its shorter side: BBᵀ has the same values as Ψ = BᵀB, and Bᵀ takes its vectors to Ψ's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamsvd.decomposition.eigensolver import Eigenpairs, Operator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.survey import survey
from streamsvd.linalg.products import Piece, gram_times, rows_times, transpose_times
from streamsvd.linalg.rows import Rows, columns_worth_keeping, restricted, shifted
from streamsvd.linalg.tall import add_outer
from streamsvd.threads import in_threads, thread_count

# BLAS forms a Gram matrix at full speed from this many rows at a time.
GRAM_ROWS = 2048
# The product on the short side takes two sweeps over the rows, so that side must be this much less.
SHORT = 0.5


class HeldRows:
    """B: the rows less their mean, each times the root of its weight."""

    def __init__(
        self, pieces: Sequence[Piece], k: int, center: bool, scale: np.ndarray | None
    ) -> None:
        self.pieces, self.totals = survey(pieces, center, scale)
        self.sparse = not isinstance(self.pieces[0].rows, np.ndarray)
        if not self.sparse and scale is None:
            self.totals = _without_needless_origin(self.totals)
        used = self.totals.squares + self.totals.cancelled_squares > 0
        self.columns = columns_worth_keeping(used, k) if self.sparse else None
        self.offset = self.totals.scaled_offset
        if (columns := self.columns) is not None:
            self.offset = self.offset[columns]
            self.pieces = in_threads(
                lambda piece: piece._replace(rows=restricted(piece.rows, columns)), self.pieces
            )
        self.center = center
        self.stored_values = sum(piece.rows.size for piece in self.pieces)

    def operator(self) -> "TallOperator | ShortOperator":
        is_short = self.totals.rows < SHORT * len(self.offset)
        return ShortOperator(self) if is_short else TallOperator(self)

    def prepared(self, rows: Rows, dtype: Any) -> Rows:
        """Dense rows are shifted and converted a piece at a time, so that no whole copy is made."""
        if self.sparse:
            return rows
        if rows.dtype == dtype and self.totals.scale is None:  # The origin is among their values.
            return shifted(rows, self.totals.origin.astype(dtype))
        return np.asarray(self.totals.standardised(rows), dtype)

    def spectrum(self, found: Eigenpairs, k: int) -> Spectrum:
        spectrum = Spectrum.of_eigenpairs(*found, self.totals.energy).top(k)
        return spectrum.widened(self.columns, len(self.totals.origin))


class TallOperator(Operator):
    """BᵀB, over its trace."""

    def __init__(self, held: HeldRows) -> None:
        self._held = held
        self._totals: RunningMoments = held.totals
        self.dimension = len(held.offset)
        self.cancelled = held.offset * np.sqrt(held.totals.weight / held.totals.energy)

    def times(self, block: np.ndarray) -> np.ndarray:
        image = gram_times(self._held.pieces, block, self._held.prepared)
        image *= 1 / self._totals.energy
        add_outer(image, self.cancelled, -1.0, block)
        return image

    def matrix(self, dtype: Any) -> np.ndarray:
        held = self._held
        if held.sparse:
            return super().matrix(dtype)
        group = -(-GRAM_ROWS // len(held.pieces[0].rows))
        offset = held.offset.astype(dtype)

        def centred(first: int) -> np.ndarray:
            pieces = held.pieces[first : first + group]
            tile = np.empty((sum(len(piece.rows) for piece in pieces), self.dimension), dtype)
            stops = np.cumsum([len(piece.rows) for piece in pieces])
            for (rows, weights), part in zip(pieces, np.split(tile, stops[:-1]), strict=True):
                np.subtract(held.prepared(rows, dtype), offset, out=part)
                if weights is not None:
                    part *= np.sqrt(weights)[:, None]
            return tile

        return _gram(centred, range(0, len(held.pieces), group)) / self._totals.energy

    def right_vectors(self, found: Eigenpairs) -> Eigenpairs:
        return found


class ShortOperator(Operator):
    """BBᵀ, over its trace. With q the roots of the weights' shares, centring is I − qqᵀ."""

    def __init__(self, held: HeldRows) -> None:
        self._held = held
        self._totals: RunningMoments = held.totals
        self.dimension = held.totals.rows
        weights = [np.ones(rows.shape[0]) if it is None else it for rows, it in held.pieces]
        self._roots = np.sqrt(np.concatenate(weights))
        self._along_mean = self._roots / np.sqrt(held.totals.weight) * held.center
        self.cancelled = self._along_mean * np.sqrt(held.totals.cancelled / held.totals.energy)

    def times(self, block: np.ndarray) -> np.ndarray:
        image = rows_times(self._held.pieces, self._transposed(block), self._held.prepared)
        image *= (self._roots / self._totals.energy)[:, None]
        add_outer(image, self._along_mean, -1.0, image)
        return image

    def matrix(self, dtype: Any) -> np.ndarray:
        held = self._held
        if held.sparse:
            return super().matrix(dtype)

        def centred(first: int) -> np.ndarray:
            columns = slice(first, first + GRAM_ROWS)
            tile = np.concatenate([piece.rows[:, columns] for piece in held.pieces])
            tile = np.asarray(self._totals.standardised(tile, columns), dtype)
            tile -= held.offset[columns].astype(dtype)
            return tile.T

        gram = _gram(centred, range(0, len(held.offset), GRAM_ROWS))
        return gram * np.outer(self._roots / self._totals.energy, self._roots)

    def right_vectors(self, found: Eigenpairs) -> Eigenpairs:
        """Bᵀu, scaled to length 1."""
        dtype = np.float32 if self._held.pieces[0].rows.dtype == np.float32 else np.float64
        is_coarse = found.rounding.min() > np.finfo(np.float32).eps * found.values[0]
        vectors = self._transposed(found.vectors.astype(dtype if is_coarse else np.float64))
        lengths = np.sqrt(np.maximum(found.values, found.rounding) * self._totals.energy)
        vectors /= np.where(lengths > 0, lengths, 1.0)
        return found._replace(vectors=vectors)

    def _transposed(self, block: np.ndarray) -> np.ndarray:
        """Bᵀ·block."""
        scores = block.copy()
        add_outer(scores, self._along_mean, -1.0, block)
        scores *= self._roots[:, None]
        return transpose_times(self._held.pieces, scores, self._held.prepared)


def _without_needless_origin(totals: RunningMoments) -> RunningMoments:
    """A shift costs a copy in each product, which is in vain if as much is cancelled anyway."""
    mean = totals.mean
    cancelled = totals.weight * np.square(mean)
    if cancelled.sum() > 2 * totals.cancelled:
        return totals
    return replace(totals, origin=np.zeros(len(mean)), offset=mean, cancelled_squares=cancelled)


def _gram(tile_at: Any, starts: range) -> np.ndarray:
    """Σ tileᵀ·tile. Threads that each take their own tiles never wait, as BLAS's do."""

    def work(share: range) -> Any:
        total = np.float64(0)
        for tile in map(tile_at, share):
            total = total + tile.T @ tile
        return total

    shares = [starts[first :: thread_count()] for first in range(thread_count())]
    return np.asarray(sum(in_threads(work, shares)))
