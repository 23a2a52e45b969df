"""Rows in memory as an operator. They are used where they lie, without their empty columns.

A short, wide matrix may be solved on its short side: BBᵀ has the same values as Ψ = BᵀB, and Bᵀ
takes its vectors to Ψ's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.operators import Eigenpairs, Operator
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.survey import survey
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.products import (
    EVERY,
    Piece,
    gram_times,
    in_type,
    pieces_of,
    rows_times,
    transpose_times,
)
from streamsvd.linalg.rows import (
    Rows,
    columns_worth_keeping,
    restricted,
    scale_each_row,
    stacked,
)
from streamsvd.linalg.tall import add_outer, add_times
from streamsvd.linalg.wide_gram import dense_gram, sparse_gram, tile_spans
from streamsvd.runtime.threads import in_threads


class HeldRows:
    """B: the rows less their mean and over their scale, each times the root of its weight."""

    def __init__(
        self, blocks: Sequence[Piece], k: int, center: bool, scale: bool | np.ndarray
    ) -> None:
        self.blocks = blocks  # the rows as they were given
        pieces = [piece for block in blocks for piece in pieces_of(*block)]
        self.pieces, self.totals, self.has_wild_rows = survey(pieces, center, scale)
        self.sparse = not isinstance(self.pieces[0].rows, np.ndarray)
        if not self.sparse and scale is False:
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
        self.is_weighted = any(piece.weights is not None for piece in self.pieces)
        self._is_plain = self.totals.scale is None and not self.totals.origin.any()
        self._starts = np.cumsum([0, *(block.rows.shape[0] for block in blocks)])

    @property
    def plain_type(self) -> FloatType | None:
        """The type in which `prepared` makes no copy, if there is one."""
        dtype = self.pieces[0].rows.dtype
        return dtype.type if self._is_plain and dtype in (np.float32, np.float64) else None

    @cached_property
    def roots(self) -> np.ndarray:
        """The square root of each row's weight."""
        weights = [np.ones(rows.shape[0]) if it is None else it for rows, it in self.pieces]
        return np.asarray(np.sqrt(np.concatenate(weights)))

    def prepared(self, rows: Rows, dtype: DTypeLike, columns: slice = EVERY) -> Rows:
        """Return some rows less the origin, over the scale, and in this type if they are dense."""
        if self.sparse or self._is_plain:
            return in_type(rows, dtype, columns)
        origin, scale = self.totals.origin[columns], self.totals.scale
        if rows.dtype == dtype and scale is None:  # The origin is among their values.
            return rows[:, columns] - origin.astype(dtype)
        return np.asarray(self.totals.standardised(rows[:, columns], columns), dtype)

    def tile(self, rows: slice, columns: slice, dtype: DTypeLike) -> np.ndarray:
        """Return a dense part of B, but for the offset that centring still has to take from it."""
        first = int(np.searchsorted(self._starts, rows.start, "right")) - 1
        parts = []
        for block, start in zip(self.blocks[first:], self._starts[first:], strict=False):
            if start >= rows.stop:
                break
            part = block.rows[max(rows.start - start, 0) : rows.stop - start]
            parts.append(self.prepared(part, dtype, columns))
        tile: np.ndarray = stacked(parts)
        return tile * self.roots[rows, None].astype(dtype) if self.is_weighted else tile

    def spectrum(self, found: Eigenpairs, k: int) -> Spectrum:
        spectrum = Spectrum.of_eigenpairs(*found, self.totals.energy).top(k)
        return spectrum.widened(self.columns, len(self.totals.origin))


class TallOperator(Operator):
    """BᵀB, over its trace."""

    def __init__(self, held: HeldRows) -> None:
        self._held = held
        self._energy = held.totals.energy
        self._correction = held.offset * np.sqrt(held.totals.weight / self._energy)
        self.dimension = len(held.offset)
        self.cancelled = float(self._correction @ self._correction)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        held = self._held
        mean = held.offset if center_first and self.cancelled else None
        image = gram_times(held.pieces, block, held.prepared, mean)
        image *= 1 / self._energy
        if mean is None:
            add_outer(image, self._correction, -1.0, block)
        return image

    def matrix(self, dtype: DTypeLike) -> np.ndarray:
        held, d = self._held, self.dimension
        if held.sparse:
            weighted = [
                rows if weights is None else scale_each_row(rows, np.sqrt(weights))
                for rows, weights in held.pieces
            ]
            gram = sparse_gram(weighted, d)
        else:
            spans = tile_spans(held.totals.rows, d)
            gram = dense_gram([partial(held.tile, rows, EVERY, dtype) for rows in spans], d, dtype)
        gram *= 1 / self._energy
        if self.cancelled:
            add_times(
                gram, self._correction[:, None].astype(gram.dtype), -self._correction[None, :]
            )
        return gram

    def right_vectors(self, found: Eigenpairs) -> Eigenpairs:
        return found


class ShortOperator(Operator):
    """BBᵀ, over its trace. With q the roots of the weights' shares, centring is I − qqᵀ."""

    def __init__(self, held: HeldRows) -> None:
        self._held = held
        self._energy = held.totals.energy
        self._along_mean = held.roots * (held.totals.weight**-0.5 if held.center else 0.0)
        self.dimension = held.totals.rows
        self.cancelled = held.totals.cancelled / self._energy
        if held.sparse:  # With its columns as rows, one sweep makes a product.
            columns = stacked([piece.rows for piece in held.pieces]).T.tocsr()
            self._transposed = pieces_of(columns, None)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        held, scores = self._held, self._centred_and_weighted(block)
        if held.sparse:
            image = gram_times(self._transposed, scores)
        else:
            across = transpose_times(held.blocks, scores, held.prepared)
            image = rows_times(held.pieces, across, held.prepared)
        image *= (held.roots / self._energy)[:, None]
        add_outer(image, self._along_mean, -1.0, image)
        return image

    def matrix(self, dtype: DTypeLike) -> np.ndarray:
        held, n = self._held, self.dimension

        def tile(columns: slice) -> np.ndarray:
            return held.tile(slice(0, n), columns, dtype).T

        if held.sparse:
            gram = sparse_gram([piece.rows for piece in self._transposed], n)
            if held.is_weighted:
                gram *= held.roots
                gram *= held.roots[:, None]
        else:
            spans = tile_spans(len(held.offset), n)
            gram = dense_gram([partial(tile, columns) for columns in spans], n, dtype)
        gram *= 1 / self._energy
        if held.center:  # (I − qqᵀ)G(I − qqᵀ) = G − qhᵀ − hqᵀ
            q = self._along_mean
            h = np.einsum("ij,j->i", gram, q)  # It sums in float64, with no copy of G.
            h -= q * (q @ h) / 2
            add_times(gram, np.column_stack([q, h]).astype(gram.dtype), -np.array([h, q]))
        return gram

    def right_vectors(self, found: Eigenpairs) -> Eigenpairs:
        """Return Bᵀu for each vector u, scaled to length 1."""
        held = self._held
        lengths = np.sqrt(np.maximum(found.values, found.rounding) * self._energy)
        scores = self._centred_and_weighted(found.vectors)
        scores /= np.where(lengths > 0, lengths, 1.0)
        if held.sparse:
            return found._replace(vectors=rows_times(self._transposed, scores, in_type))
        return found._replace(vectors=transpose_times(held.blocks, scores, held.prepared))

    def _centred_and_weighted(self, block: np.ndarray) -> np.ndarray:
        scores = block.copy()
        add_outer(scores, self._along_mean, -1.0, block)
        if self._held.is_weighted:
            scores *= self._held.roots[:, None]
        return scores


def _without_needless_origin(totals: RunningMoments) -> RunningMoments:
    """Return the moments about zero, unless the origin at least halves what centring cancels.

    An origin costs a copy in each product.
    """
    if not totals.origin.any():
        return totals
    mean = totals.mean
    cancelled = totals.weight * np.square(mean)
    if cancelled.sum() > 2 * totals.cancelled:
        return totals
    return replace(totals, origin=np.zeros(len(mean)), offset=mean, cancelled_squares=cancelled)
