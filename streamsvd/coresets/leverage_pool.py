"""Leverage score sampling on a stream: the pool of candidate rows for a coreset.

Each row has a random *draw*, which is a hash of the seed and the row's id. The pool retains a row
while its draw is below a threshold that grows with the row's leverage score. Scores only fall as
more rows arrive, so a row that fails the test once can be discarded for good, and the test can be
postponed. After pruning, the pool therefore depends only on the set of rows, and not on their
order, the block sizes, the workers or the merges.

Exponential decay multiplies the Gram matrix and the rows' weights by the same factor, so scores
still only fall.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from streamsvd.coresets.lifted_gram import LiftedGram
from streamsvd.coresets.ridge import ProjectedGram
from streamsvd.decomposition.accumulator import Accumulator
from streamsvd.decomposition.batch import Batch, concatenate_batches
from streamsvd.decomposition.moments import MomentUpdate
from streamsvd.runtime.files.archive import Arrays

# A pool is pruned when it exceeds twice its expected number of rows by this many.
PRUNING_MARGIN_ROWS = 256

PoolStatistics = TypeVar("PoolStatistics", LiftedGram, ProjectedGram)


@dataclass(frozen=True)
class LeveragePool(Accumulator, Generic[PoolStatistics]):
    """An accumulator of candidate rows, and of the Gram matrix that gives their leverage scores."""

    statistics: PoolStatistics  # the Gram matrix of all the rows so far
    batches: tuple[Batch, ...]  # the candidates, including any that pruning would discard
    draw_key: np.uint64  # the key under which a row's id is hashed to give its random draw
    expected_rows: int  # about how many rows remain after pruning

    @abstractmethod
    def indices_to_retain(self, batch: Batch) -> np.ndarray:
        """Return the indices of the batch's rows that pass the test under the current scores."""

    @cached_property
    def retained_rows(self) -> Batch:
        """The rows that remain after pruning, in order of id."""
        candidates = concatenate_batches(self.batches)
        retained = self.indices_to_retain(candidates)
        return candidates.take(retained[np.argsort(candidates.ids[retained])])

    @property
    def batches_in_memory(self) -> tuple[Batch, ...]:
        """The candidates in memory: `retained_rows` if that is cached, and otherwise `batches`."""
        is_cached = "retained_rows" in vars(self)
        return (self.retained_rows,) if is_cached else self.batches

    def with_candidates(self, *batches: Batch) -> Self:
        """Return the pool with more candidate rows, pruned if it has grown too large.

        `statistics` must already include these rows.
        """
        non_empty: list[Batch] = [batch for batch in batches if len(batch.ids)]
        pool = replace(self, batches=(*self.batches, *non_empty))
        row_count = sum(len(batch.ids) for batch in pool.batches)
        if row_count > 2 * self.expected_rows + PRUNING_MARGIN_ROWS:
            return pool.pruned()
        return pool

    def pruned(self) -> Self:
        return replace(self, batches=(self.retained_rows,))

    def merged(self, other: Self, moment_update: MomentUpdate) -> Self:
        statistics = self.statistics.merged(other.statistics)
        pool = replace(self, statistics=statistics, batches=self.batches_in_memory)
        return pool.with_candidates(*other.batches_in_memory)

    def decayed(self, decay: float) -> Self:
        batches = tuple(batch.decayed(decay) for batch in self.batches_in_memory)
        return replace(self, statistics=self.statistics.decayed(decay), batches=batches)

    def to_arrays(self) -> Arrays:
        return self.retained_rows.to_arrays() | self.statistics.to_arrays()

    def restored(self, arrays: Arrays) -> Self:
        d = self.batches[0].rows.shape[1]
        batch = Batch.from_arrays(arrays, d)
        return replace(self, statistics=self.statistics.restored(arrays), batches=(batch,))
