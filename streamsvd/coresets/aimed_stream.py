"""An aimed coreset in one pass: a running SVD, and a pool of the rows that matter most to it.

Each time that the SVD takes in a block, the pool and the block are scored by their leverage in its
leading directions, and the rows with the least draw/score stay. At the end the pool is aimed at it.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.aimed import LEAST_SCORE
from streamsvd.coresets.coreset import Coreset
from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import Junction
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments, SVDAccumulator, stored_accumulator
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.files.archive import Arrays
from streamsvd.hashing import random_units
from streamsvd.linalg.rows import squared_lengths

# A direction below the k-th may yet rise above it. It counts as this power of its share of the
# k-th's variance.
CONTENDER_POWER = 4
FAR_OFF = 0.25
FAR_OFF_ADVICE = (
    f"A singular value of the kept rows is over {FAR_OFF:.0%} from that of all the rows. Raise the "
    "size or lower k, and remove any sentinel that dwarfs the other values."
)


@dataclass(frozen=True)
class AimedPool(Accumulator):
    """The accumulator of Ψ, and of up to `capacity` distinct rows in order of id."""

    svd: SVDAccumulator
    rows: Batch
    k: int
    capacity: int
    key: np.uint64
    options: RowOptions
    is_complete: bool = True  # whether it still has every distinct row that counts

    @property
    def plan(self) -> BlockPlan:
        return self.svd.plan._replace(thread_seed=None)

    @property
    def held(self) -> tuple[Batch, ...]:
        return (self.rows,)

    def added(self, block: PreparedBlock) -> "AimedPool":
        summary = SecondMoments(block.junction.after, self.svd.added(block))
        return self._chosen(summary, block.batch, self.is_complete)

    def merged(self, other: "AimedPool", junction: Junction) -> "AimedPool":
        summary = SecondMoments(junction.after, self.svd.merged(other.svd, junction))  # type: ignore[arg-type]
        return self._chosen(summary, other.rows, self.is_complete and other.is_complete)

    def decayed(self, decay: float) -> "AimedPool":
        return replace(self, svd=self.svd.decayed(decay), rows=self.rows.decayed(decay))

    def to_arrays(self) -> Arrays:
        arrays = {f"svd_{name}": array for name, array in self.svd.to_arrays().items()}
        return arrays | self.rows.to_arrays("aimed_") | {"complete": self.is_complete}

    def restored(self, arrays: Arrays) -> "AimedPool":
        svd = stored_accumulator({it[4:]: arrays[it] for it in arrays if it.startswith("svd_")})
        rows = Batch.from_arrays(arrays, self.rows.rows.shape[1], "aimed_")
        return replace(self, svd=svd, rows=rows, is_complete=bool(arrays["complete"]))

    def _chosen(self, summary: SecondMoments, later: Batch, was_complete: bool) -> "AimedPool":
        rows = joined([self.rows, later])
        # Under decay, the latest of some equal rows is the one that stands for them all.
        kept, groups = rows.copies(np.arange(len(rows.ids)) if self.options.half_life else None)
        rows = rows._replace(weights=np.bincount(groups, rows.weights_or_ones)[groups])
        counts = rows.weights_or_ones > 0
        if not self.options.center:
            counts &= squared_lengths(rows.rows) > 0
        kept = kept[counts[kept]]
        is_complete = was_complete and len(kept) <= self.capacity
        if len(kept) > self.capacity:
            with np.errstate(divide="ignore", over="ignore"):
                ratios = (random_units(self.key, rows.ids) / self._scores(summary, rows))[kept]
            kept = kept[np.sort(np.argpartition(ratios, self.capacity)[: self.capacity])]
        return replace(self, svd=summary.accumulator, rows=rows.take(kept), is_complete=is_complete)

    def _scores(self, summary: SecondMoments, batch: Batch) -> np.ndarray:
        summary = summary.standardised(self.options.scale)
        totals = summary.totals
        values, vectors = summary.leading(min(2 * self.k, len(totals.mean)))
        shares = np.minimum(values / values[: self.k].min(initial=np.inf), 1.0) ** 2
        axes = vectors * (shares ** (CONTENDER_POWER / 2) / values)[:, None]
        preprocessor = Preprocessor(totals.mean if self.options.center else None, totals.scale)
        leverage = squared_lengths(preprocessor.projector(axes)(batch.rows))
        return batch.weights_or_ones * (leverage + LEAST_SCORE * self.k / totals.weight)


@dataclass(frozen=True)
class AimedStream:
    """A view of the running SVD and of its pool, as they are after the rows so far."""

    svd: StreamingSVD
    accumulator: AimedPool

    def pool(self) -> Batch:
        return self.accumulator.rows

    def judged(self, coreset: Coreset, model: Model) -> Coreset:
        """Return the coreset with the model's scale, and its error as the running SVD sees it."""
        coreset = replace(coreset, scale=model.scale)
        if not len(best := model.values[model.values > 0]):
            return replace(coreset, likely_missed_variance=0.0)
        values, vectors = coreset.leading(len(best))
        missed = max(1 - self.svd.summary().captured(vectors) / float(best @ best), 0.0)
        is_off = len(values) < len(best) or np.abs(values / best - 1).max() > FAR_OFF
        advice = coreset.advice or (FAR_OFF_ADVICE if is_off else None)
        return replace(coreset, likely_missed_variance=missed, advice=advice)
