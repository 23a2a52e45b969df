"""An aimed coreset in one pass: a running SVD, and a pool of the rows that matter most to it.

Each time that the SVD takes in a chunk, the pool and the chunk are scored by their leverage in its
leading directions, and the rows with the least draw/score stay. At the end the pool is aimed at it.
"""

import numpy as np

from streamsvd.coresets.aimed import LEAST_SCORE, aimed_from
from streamsvd.coresets.batch import Batch, joined
from streamsvd.coresets.coreset import Coreset
from streamsvd.decomposition.forgetting import fading
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scores import scores_of
from streamsvd.decomposition.stream import StreamingSVD
from streamsvd.files.archive import Arrays
from streamsvd.hashing import random_units
from streamsvd.linalg.rows import divided, squared_lengths
from streamsvd.summary import Block

POOL_FACTOR = 12
# A direction below the k-th may yet rise above it. It counts as this power of its share of the
# k-th's variance.
CONTENDER_POWER = 4


class AimedStream:
    def __init__(self, svd: StreamingSVD, capacity: int, key: np.uint64, nothing: Batch) -> None:
        """`nothing` is an empty batch of the stream's kind of rows."""
        self.svd = svd
        self.is_complete = True  # whether the pool still has every distinct row that counts
        self._capacity = capacity
        self._key = key
        self._parts = [nothing]  # the pool, and then the rows that have come since it was chosen

    @property
    def held_ids(self) -> np.ndarray:
        return np.concatenate([part.ids for part in self._parts])

    def add(self, batch: Batch) -> None:
        """Take checked float64 rows, which nothing else will change."""
        self.svd.add(Block(batch.ids, batch.rows, weights=batch.weights))
        self._fade(len(batch.ids))
        self._parts.append(batch.aged(self.svd.half_life) if self.svd.half_life else batch)
        if not self.svd.is_waiting:
            self.pool()

    def merge(self, other: "AimedStream") -> None:
        theirs = other.pool()
        self.svd.merge(other.svd)
        self._fade(other.svd.rows_seen)
        self._parts.append(theirs)
        self.is_complete &= other.is_complete
        self.pool()

    def widen(self, d: int) -> None:
        self._parts = [self.pool().widened(d)]
        self.svd.widen(d)

    def pool(self) -> Batch:
        """Distinct rows, in order of id."""
        if len(self._parts) > 1:
            rows = joined(self._parts).without_copies()
            counts = rows.weights_or_ones > 0
            if not self.svd.center:
                counts &= squared_lengths(rows.rows) > 0
            kept = np.flatnonzero(counts)
            if len(kept) > self._capacity:
                with np.errstate(divide="ignore", over="ignore"):
                    ratios = (random_units(self._key, rows.ids) / self._scores(rows))[kept]
                kept = np.sort(kept[np.argpartition(ratios, self._capacity)[: self._capacity]])
                self.is_complete = False
            self._parts = [rows.take(kept)]
        return self._parts[0]

    def coreset(self, model: Model, size: int) -> Coreset:
        return aimed_from(self.pool(), model, size)

    def missed_variance(self, coreset: Coreset, model: Model) -> float:
        """Of the coreset's own top vectors, as far as the running SVD knows the rows."""
        if not (rank := int(np.count_nonzero(model.values))):
            return 0.0
        captured = self.svd.scaled_summary().captured(coreset.leading(rank)[1])
        return max(1 - captured / float(np.square(model.values).sum()), 0.0)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"svd_{name}": array for name, array in self.svd.to_arrays().items()}
        return arrays | self.pool().to_arrays("aimed_") | {"complete": np.array(self.is_complete)}

    def restore(self, arrays: Arrays) -> None:
        self.svd.restore({}, {name[4:]: arrays[name] for name in arrays if name.startswith("svd_")})
        self._parts = [Batch.from_arrays(arrays, self.svd.d, "aimed_")]
        self.is_complete = bool(arrays["complete"])

    def _scores(self, batch: Batch) -> np.ndarray:
        k, summary = self.svd.k, self.svd.scaled_summary()
        totals = summary.totals
        values, vectors = summary.leading(min(2 * k, self.svd.d))
        shares = np.minimum(values / values[:k].min(initial=np.inf), 1.0) ** 2
        axes = divided(vectors, totals.scale) * (shares ** (CONTENDER_POWER / 2) / values)[:, None]
        along = scores_of(
            batch.rows, np.asfortranarray(axes), totals.mean if self.svd.center else None
        )
        return batch.weights_or_ones * (squared_lengths(along) + LEAST_SCORE * k / totals.weight)

    def _fade(self, later_rows: int) -> None:
        if self.svd.half_life:
            factor = fading(later_rows, self.svd.half_life)
            self._parts = [part.faded(factor) for part in self._parts]
