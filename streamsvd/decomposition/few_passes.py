"""Ψ of rows that stay in their files: each product with a block of vectors is one pass."""

from functools import partial

import numpy as np

from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.operators import Operator
from streamsvd.linalg.products import GramProduct, pieces_of
from streamsvd.linalg.rows import restricted, scale_each_row, with_float_values
from streamsvd.linalg.summary import Block, Pass
from streamsvd.linalg.tall import add_outer


class StreamedOperator(Operator):
    """`totals` are from an earlier pass. `columns` are the ones in use, or None for all."""

    is_streamed = True

    def __init__(self, make_pass: Pass, totals: RunningMoments, columns: np.ndarray | None) -> None:
        self._make_pass = make_pass
        self._totals = totals
        self._columns = columns
        self._offset = totals.scaled_offset[slice(None) if columns is None else columns]
        self.dimension = len(self._offset)
        self.cancelled = totals.weight * float(self._offset @ self._offset) / totals.energy

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        totals = self._totals
        mean = self._offset if center_first and self.cancelled else None
        product = self._make_pass(partial(Product, block, totals, self._columns, mean))
        product.compact()
        image = np.require(product.image, requirements="W")
        image *= 1 / totals.energy
        if mean is None:
            add_outer(image, self._offset * np.sqrt(totals.weight / totals.energy), -1.0, block)
        return image


class Product:
    """The summary Σ wᵢbᵢbᵢᵀ·block, for the rows bᵢ as `totals` standardises them, less any mean."""

    def __init__(
        self,
        block: np.ndarray,
        totals: RunningMoments,
        columns: np.ndarray | None,
        mean: np.ndarray | None = None,
    ) -> None:
        self.image: np.ndarray | None = None  # of the rows up to the last `compact`
        self._block = block
        self._totals = totals
        self._columns = columns
        self._mean = mean
        self._running: GramProduct | None = None

    def add(self, block: Block) -> None:
        rows, weights = self._totals.standardised(with_float_values(block.rows)), block.weights
        if weights is not None and self._block.dtype == np.float32:
            # A row of little weight may be beyond float32's range until it has been weighted.
            rows, weights = scale_each_row(rows, np.sqrt(weights)), None
        self._running = self._running or GramProduct(self._block, mean=self._mean)
        self._running.add(pieces_of(restricted(rows, self._columns), weights))

    def merge(self, other: "Product") -> None:
        if other.image is not None:
            self._add_image(other.image)

    def compact(self) -> None:
        if self._running:
            self._add_image(self._running.total())
        self._running = None
        self._block = self._block[:0].copy()

    def _add_image(self, image: np.ndarray) -> None:
        self.image = image if self.image is None else self.image + image
