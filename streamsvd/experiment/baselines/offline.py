"""Leverage score sampling of a whole matrix in two passes, which is the paper's Theorem 2."""

from collections.abc import Callable, Iterable

import numpy as np

from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.experiment.baselines.weighted import WeightedRows, concatenate_nodes

# A function that takes a count n, and reads the first n rows of the stream again, in blocks.
Rereader = Callable[[int], Iterable[np.ndarray]]


class OfflineLeverage:
    """A sample of m rows, drawn with replacement in proportion to their exact leverage scores.

    `update` is the first pass, which accumulates the Gram matrix. `result` is the second pass,
    which reads every row again, so all the rows count toward `rows_stored`.
    """

    def __init__(self, d: int, m: int, reread: Rereader, rng: np.random.Generator) -> None:
        self._m = m
        self._reread = reread
        self._rng = rng
        self._moments = GramFactor.empty(d)
        self.rows_stored = 0

    def update(self, rows: np.ndarray) -> None:
        """Add a block of rows to the Gram matrix."""
        self._moments = self._moments.merged(GramFactor.from_rows(rows))
        self.rows_stored += len(rows)

    def result(self) -> WeightedRows:
        """Draw a new sample of the rows so far. A row that is drawn twice gets twice the weight."""
        rank = self._moments.rank
        # This is inverse transform sampling. Leverage scores sum to the rank, so the draws can be
        # placed along their cumulative sum before any score is computed.
        draws = np.sort(1 - self._rng.random(self._m)) * rank
        samples = []
        first_id = 0
        leverage_so_far = 0.0
        for rows in self._reread(self.rows_stored):
            leverage = self._moments.leverage(rows)
            cumulative = leverage_so_far + np.cumsum(leverage)
            in_block = draws[(draws > leverage_so_far) & (draws <= cumulative[-1])]
            indices, counts = np.unique(np.searchsorted(cumulative, in_block), return_counts=True)
            weights = counts * rank / (self._m * leverage[indices])
            samples.append(WeightedRows(rows[indices], weights, first_id + indices))
            first_id += len(rows)
            leverage_so_far = cumulative[-1]
        return concatenate_nodes(samples)
