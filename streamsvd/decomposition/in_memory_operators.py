"""The Gram matrices of in-memory rows as operators, which never copy dense rows as a whole.

Let B be the rows after centring and scaling, each times the square root of its weight. B is never
formed. Its right singular vectors are the eigenvectors of BᵀB. If B has fewer rows than columns,
BBᵀ is smaller and has the same non-zero eigenvalues, and Bᵀ maps its eigenvectors to those of BᵀB.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.decomposition.in_memory_scan import scan_rows
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.operators import Eigenpairs, Operator
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.products import (
    ALL_COLUMNS,
    RowPiece,
    cast_dense_rows,
    gram_times,
    rows_times,
    split_into_pieces,
    transpose_times,
)
from streamsvd.linalg.rows import (
    Rows,
    columns_worth_keeping,
    scale_each_row,
    select_columns,
    stack_rows,
)
from streamsvd.linalg.tall_skinny import add_rank_one_product, add_tall_matmul
from streamsvd.linalg.wide_gram import dense_gram, sparse_gram, tile_spans
from streamsvd.runtime.threads import thread_map


class InMemoryRows:
    """Validated rows in memory, with all that is needed to multiply by B.

    Sparse rows are standardised once, and lose their empty columns if there are many. Dense rows
    are left as they are, and `prepare` standardises a piece of them whenever it is used.

    Attributes
    ----------
    blocks : sequence of RowPiece
        The rows and weights as they were given.
    pieces : list of RowPiece
        The same rows, split into pieces of a size that suits a thread.
    columns : ndarray or None
        The indices of the columns that `pieces` still have, or None if they have all.
    offset : ndarray
        The mean of the standardised rows in those columns, which products must still subtract.
    """

    def __init__(
        self, blocks: Sequence[RowPiece], k: int, center: bool, scale: bool | np.ndarray
    ) -> None:
        self.blocks = blocks
        self.center = center
        pieces = [piece for block in blocks for piece in split_into_pieces(*block)]
        self.pieces, self.moments, self.has_huge_light_rows = scan_rows(pieces, center, scale)
        self.is_sparse = not isinstance(self.pieces[0].rows, np.ndarray)
        if not self.is_sparse and scale is False:
            self.moments = _drop_needless_origin(self.moments)

        is_used = self.moments.squares + self.moments.cancelled_squares > 0
        columns = columns_worth_keeping(is_used, k) if self.is_sparse else None
        self.columns = columns
        self.offset = self.moments.scaled_offset
        if columns is not None:
            self.offset = self.offset[columns]
            self.pieces = thread_map(
                lambda piece: piece._replace(rows=select_columns(piece.rows, columns)), self.pieces
            )

        self.stored_values = sum(piece.rows.size for piece in self.pieces)
        self.is_weighted = any(piece.weights is not None for piece in self.pieces)
        self._needs_standardising = self.moments.scale is not None or self.moments.origin.any()
        self._block_starts = np.cumsum([0, *(block.rows.shape[0] for block in blocks)])

    @property
    def zero_copy_dtype(self) -> FloatType | None:
        """The dtype for which `prepare` makes no copy, or None if there is no such dtype."""
        dtype = self.pieces[0].rows.dtype
        if self._needs_standardising or dtype not in (np.float32, np.float64):
            return None
        return dtype.type

    @cached_property
    def sqrt_weights(self) -> np.ndarray:
        """The square root of each row's weight, with shape (n,)."""
        weights = [
            np.ones(piece.rows.shape[0]) if piece.weights is None else piece.weights
            for piece in self.pieces
        ]
        return np.asarray(np.sqrt(np.concatenate(weights)))

    def prepare(self, rows: Rows, dtype: DTypeLike, columns: slice = ALL_COLUMNS) -> Rows:
        """Return these columns of dense rows in `dtype`, minus the origin and divided by the scale.

        Sparse rows are already standardised, and are returned as they are.
        """
        if self.is_sparse or not self._needs_standardising:
            return cast_dense_rows(rows, dtype, columns)
        if rows.dtype == dtype and self.moments.scale is None:
            # The origin consists of values from the rows, so it is exact in their dtype.
            return rows[:, columns] - self.moments.origin[columns].astype(dtype)
        return np.asarray(self.moments.standardised(rows[:, columns], columns), dtype)

    def tile(self, rows: slice, columns: slice, dtype: DTypeLike) -> np.ndarray:
        """Return a submatrix of B for dense rows, except that `offset` is not yet subtracted."""
        first = int(np.searchsorted(self._block_starts, rows.start, "right")) - 1
        parts = []
        for block, start in zip(self.blocks[first:], self._block_starts[first:], strict=False):
            if start >= rows.stop:
                break
            part = block.rows[max(rows.start - start, 0) : rows.stop - start]
            parts.append(self.prepare(part, dtype, columns))
        tile = stack_rows(parts)
        assert isinstance(tile, np.ndarray)
        return tile * self.sqrt_weights[rows, None].astype(dtype) if self.is_weighted else tile

    def spectrum(self, pairs: Eigenpairs, k: int) -> Spectrum:
        """Convert eigenpairs of BᵀB/trace to `k` singular values, with vectors in all columns."""
        spectrum = Spectrum.from_eigenpairs(*pairs, self.moments.trace).top(k)
        return spectrum.widened(self.columns, len(self.moments.origin))


class GramOperator(Operator):
    """The operator BᵀB, divided by its trace."""

    def __init__(self, data: InMemoryRows) -> None:
        self._data = data
        self._trace = data.moments.trace
        # Centring subtracts the outer product of this vector with itself.
        self._correction = data.offset * np.sqrt(data.moments.weight / self._trace)
        self.dimension = len(data.offset)
        self.cancelled_trace = float(self._correction @ self._correction)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        data = self._data
        mean = data.offset if center_first and self.cancelled_trace else None
        product = gram_times(data.pieces, block, data.prepare, mean)
        product *= 1 / self._trace
        if mean is None:
            add_rank_one_product(product, self._correction, -1.0, block)
        return product

    def to_matrix(self, dtype: DTypeLike) -> np.ndarray:
        data = self._data
        d = self.dimension
        if data.is_sparse:
            weighted = [
                rows if weights is None else scale_each_row(rows, np.sqrt(weights))
                for rows, weights in data.pieces
            ]
            gram = sparse_gram(weighted, d)
        else:
            spans = tile_spans(data.moments.rows, d)
            tiles = [partial(data.tile, rows, ALL_COLUMNS, dtype) for rows in spans]
            gram = dense_gram(tiles, d, dtype)
        gram *= 1 / self._trace
        if self.cancelled_trace:
            correction = self._correction
            add_tall_matmul(gram, correction[:, None].astype(gram.dtype), -correction[None, :])
        return gram

    def to_right_vectors(self, pairs: Eigenpairs) -> Eigenpairs:
        """Return the eigenpairs unchanged, since their vectors are B's right singular vectors."""
        return pairs


class TransposedGramOperator(Operator):
    """The operator BBᵀ, divided by its trace.

    Centring is the projection I − qqᵀ on both sides, where qᵢ = √(wᵢ/Σw) for the row weights w.
    """

    def __init__(self, data: InMemoryRows) -> None:
        self._data = data
        self._trace = data.moments.trace
        # This is q, or zero if the rows are not centred.
        self._mean_vector = data.sqrt_weights * (data.moments.weight**-0.5 if data.center else 0.0)
        self.dimension = data.moments.rows
        self.cancelled_trace = data.moments.cancelled_trace / self._trace
        if data.is_sparse:  # With a transposed copy, a product takes only one sweep.
            rows = stack_rows([piece.rows for piece in data.pieces])
            assert not isinstance(rows, np.ndarray)
            self._transposed = split_into_pieces(rows.T.tocsr(), None)

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        data = self._data
        coefficients = self._centre_and_weight(block)
        if data.is_sparse:
            product = gram_times(self._transposed, coefficients)
        else:
            transposed_product = transpose_times(data.blocks, coefficients, data.prepare)
            product = rows_times(data.pieces, transposed_product, data.prepare)
        product *= (data.sqrt_weights / self._trace)[:, None]
        add_rank_one_product(product, self._mean_vector, -1.0, product)
        return product

    def to_matrix(self, dtype: DTypeLike) -> np.ndarray:
        data = self._data
        n = self.dimension

        def transposed_tile(columns: slice) -> np.ndarray:
            return data.tile(slice(0, n), columns, dtype).T

        if data.is_sparse:
            gram = sparse_gram([piece.rows for piece in self._transposed], n)
            if data.is_weighted:
                gram *= data.sqrt_weights
                gram *= data.sqrt_weights[:, None]
        else:
            spans = tile_spans(len(data.offset), n)
            gram = dense_gram([partial(transposed_tile, columns) for columns in spans], n, dtype)
        gram *= 1 / self._trace
        if data.center:
            # (I − qqᵀ)G(I − qqᵀ) = G − qhᵀ − hqᵀ, where h = Gq − q(qᵀGq)/2.
            q = self._mean_vector
            h = np.einsum("ij,j->i", gram, q)  # This sums in float64 without a copy of G.
            h -= q * (q @ h) / 2
            add_tall_matmul(gram, np.column_stack([q, h]).astype(gram.dtype), -np.array([h, q]))
        return gram

    def to_right_vectors(self, pairs: Eigenpairs) -> Eigenpairs:
        """Replace each eigenvector u of BBᵀ with the right singular vector Bᵀu/σ."""
        data = self._data
        singular_values = np.sqrt(np.maximum(pairs.values, pairs.rounding) * self._trace)
        coefficients = self._centre_and_weight(pairs.vectors)
        coefficients /= np.where(singular_values > 0, singular_values, 1.0)
        if data.is_sparse:
            vectors = rows_times(self._transposed, coefficients, cast_dense_rows)
        else:
            vectors = transpose_times(data.blocks, coefficients, data.prepare)
        return pairs._replace(vectors=vectors)

    def _centre_and_weight(self, block: np.ndarray) -> np.ndarray:
        """Return diag(√w)·(I − qqᵀ)·block: the coefficients of the rows in Bᵀ·block."""
        coefficients = block.copy()
        add_rank_one_product(coefficients, self._mean_vector, -1.0, block)
        if self._data.is_weighted:
            coefficients *= self._data.sqrt_weights[:, None]
        return coefficients


def _drop_needless_origin(moments: RunningMoments) -> RunningMoments:
    """Return the moments with a zero origin, unless the origin more than halves the cancellation.

    Subtracting an origin from dense rows costs a copy of them in every product.
    """
    if not moments.origin.any():
        return moments
    mean = moments.mean
    cancelled = moments.weight * np.square(mean)
    if cancelled.sum() > 2 * moments.cancelled_trace:
        return moments
    return replace(moments, origin=np.zeros(len(mean)), offset=mean, cancelled_squares=cancelled)
