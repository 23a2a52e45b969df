"""The Gram matrix Ψ of out-of-core rows as an operator. Each product is one pass over the files."""

from functools import partial

import numpy as np

from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.operators import Operator
from streamsvd.linalg.products import WIDE_BLOCK_PIECE_ROWS, GramProduct, split_into_pieces
from streamsvd.linalg.rows import scale_each_row, select_columns, with_float_values
from streamsvd.linalg.summary import Block, PassReader
from streamsvd.linalg.tall_skinny import add_rank_one_product


class StreamedOperator(Operator):
    """The operator Ψ/trace(Ψ) of the rows that `make_pass` reads.

    `moments` come from an earlier pass over the same rows, and give their mean and scale. The
    operator is restricted to `columns`, which must include every non-zero column. None means all.
    """

    is_streamed = True

    def __init__(
        self, make_pass: PassReader, moments: RunningMoments, columns: np.ndarray | None
    ) -> None:
        self._make_pass = make_pass
        self._moments = moments
        self._columns = columns
        self._offset = moments.scaled_offset[slice(None) if columns is None else columns]
        self.dimension = len(self._offset)
        self.cancelled_trace = moments.weight * float(self._offset @ self._offset) / moments.trace

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        moments = self._moments
        mean = self._offset if center_first and self.cancelled_trace else None
        summary = self._make_pass(partial(ProductSummary, block, moments, self._columns, mean))
        summary.compact()
        product = np.require(summary.product, requirements="W")
        product *= 1 / moments.trace
        if mean is None:  # Centring is a correction of rank one.
            correction = self._offset * np.sqrt(moments.weight / moments.trace)
            add_rank_one_product(product, correction, -1.0, block)
        return product


class ProductSummary:
    """The `Summary` of a pass that computes Σ wᵢbᵢbᵢᵀ·vectors, over the rows bᵢ with weights wᵢ.

    Each bᵢ is an input row that is standardised by `moments` and restricted to `columns`, minus
    `mean` if one is given. `compact` puts the result in `product`, and no block may follow it.
    """

    def __init__(
        self,
        vectors: np.ndarray,
        moments: RunningMoments,
        columns: np.ndarray | None,
        mean: np.ndarray | None = None,
    ) -> None:
        self.product: np.ndarray | None = None
        self._vectors = vectors
        self._moments = moments
        self._columns = columns
        self._mean = mean
        self._running: GramProduct | None = None

    def add(self, block: Block) -> None:
        rows = self._moments.standardised(with_float_values(block.rows))
        weights = block.weights
        if weights is not None and self._vectors.dtype == np.float32:
            # Apply the weights first. A row of tiny weight may overflow float32 without them.
            rows = scale_each_row(rows, np.sqrt(weights))
            weights = None
        if self._running is None:
            self._running = GramProduct(self._vectors, mean=self._mean)
        rows = select_columns(rows, self._columns)
        self._running.add(split_into_pieces(rows, weights, WIDE_BLOCK_PIECE_ROWS))

    def merge(self, other: "ProductSummary") -> None:
        """Add the result of another summary, which must have been compacted."""
        if other.product is not None:
            self._add_product(other.product)

    def compact(self) -> None:
        """Finish the sum, and drop the vectors so that a worker does not send them back."""
        if self._running is not None:
            self._add_product(self._running.total())
        self._running = None
        self._vectors = self._vectors[:0].copy()

    def _add_product(self, product: np.ndarray) -> None:
        self.product = product if self.product is None else self.product + product
