"""Ψ of rows that stay in their files: each product with a block of vectors is one pass."""

from functools import partial

import numpy as np

from streamsvd.decomposition.eigensolver import Operator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.linalg.products import GramProduct, pieces_of
from streamsvd.linalg.rows import restricted, with_float_values
from streamsvd.linalg.tall import add_outer
from streamsvd.summary import Block, Pass


class StreamedOperator(Operator):
    """`totals` are from an earlier pass. `columns` are the ones in use, or None for all."""

    def __init__(self, make_pass: Pass, totals: RunningMoments, columns: np.ndarray | None) -> None:
        self._make_pass = make_pass
        self._totals = totals
        self._columns = columns
        offset = totals.scaled_offset[slice(None) if columns is None else columns]
        self.dimension = len(offset)
        self.cancelled = offset * np.sqrt(totals.weight / totals.energy)

    def times(self, block: np.ndarray) -> np.ndarray:
        product = self._make_pass(partial(Product, block, self._totals, self._columns))
        product.compact()
        image = np.require(product.image, requirements="W")
        image *= 1 / self._totals.energy
        add_outer(image, self.cancelled, -1.0, block)
        return image


class Product:
    """The summary Σ wᵢbᵢbᵢᵀ·block, for the rows bᵢ as `totals` standardises them."""

    def __init__(
        self, block: np.ndarray, totals: RunningMoments, columns: np.ndarray | None
    ) -> None:
        self.image: np.ndarray | None = None  # of the rows up to the last `compact`
        self._block = block
        self._totals = totals
        self._columns = columns
        self._running: GramProduct | None = None

    def add(self, block: Block) -> None:
        rows = self._totals.standardised(with_float_values(block.rows))
        self._running = self._running or GramProduct(self._block)
        self._running.add(pieces_of(restricted(rows, self._columns), block.weights))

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
