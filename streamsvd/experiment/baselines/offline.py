"""Leverage sampling of a whole matrix, in two passes: the paper's Theorem 2."""

from collections.abc import Callable, Iterable

import numpy as np

from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.experiment.baselines.weighted import WeightedRows, united

# Yields the first so many rows again, in blocks.
Rereader = Callable[[int], Iterable[np.ndarray]]


class OfflineLeverage:
    """m independent draws by leverage. It needs every row again, so it counts all as stored."""

    def __init__(self, d: int, m: int, reread: Rereader, rng: np.random.Generator) -> None:
        self._m, self._reread, self._rng = m, reread, rng
        self._moments = Moments.empty(d)
        self.rows_stored = 0

    def update(self, rows: np.ndarray) -> None:
        self._moments = self._moments.merged(Moments.of(rows))
        self.rows_stored += len(rows)

    def result(self) -> WeightedRows:
        rank = self._moments.rank
        # Leverages sum to the rank, so the draws can be placed along that sum in advance.
        marks = np.sort(1 - self._rng.random(self._m)) * rank
        picks, first, total = [], 0, 0.0
        for rows in self._reread(self.rows_stored):
            leverage = self._moments.leverage(rows)
            totals = total + np.cumsum(leverage)
            here = marks[(marks > total) & (marks <= totals[-1])]
            places, counts = np.unique(np.searchsorted(totals, here), return_counts=True)
            weights = counts * rank / (self._m * leverage[places])
            picks.append(WeightedRows(rows[places], weights, first + places))
            first, total = first + len(rows), totals[-1]
        return united(picks)
