"""An aimed coreset in one pass: a running SVD, and a pool of the rows that matter most to it.

Each time that the SVD takes in a block, the pool and the block are scored by their leverage in its
leading directions, and the rows with the least draw/score stay. At the end the pool is aimed at it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.aimed import LEAST_SCORE
from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import Junction
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments, SVDAccumulator, stored_accumulator
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.row_hashes import distinct_rows, hashes_of
from streamsvd.linalg.rows import Rows, squared_lengths
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.hashing import random_units

# A direction below the k-th may yet rise above it. It counts as this power of its share of the
# k-th's variance.
CONTENDER_POWER = 4
FAR_OFF = 0.25
FAR_OFF_ADVICE = (
    f"A singular value of the kept rows is over {FAR_OFF:.0%} from that of all the rows. Raise the "
    "size or lower k, and remove any sentinel that dwarfs the other values."
)

Measure = Callable[[Rows], np.ndarray]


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
        """The two batches are judged where they lie, since a block is too large to copy."""
        earlier, held = self.rows, len(self.rows.ids)

        def of_both(measure: Measure) -> np.ndarray:
            return np.append(measure(earlier.rows), measure(later.rows))

        ids = np.append(earlier.ids, later.ids)
        weights = np.append(earlier.weights_or_ones, later.weights_or_ones)
        # Under decay, the latest of some equal rows is the one that stands for them all.
        priorities = np.arange(len(ids)) if self.options.half_life else weights
        kept, groups = distinct_rows(of_both(hashes_of), ids, priorities)
        weights = np.bincount(groups, weights)[groups]
        counts = (weights > 0) & (self.options.center or of_both(squared_lengths) > 0)
        kept = kept[counts[kept]]
        is_complete = was_complete and len(kept) <= self.capacity
        if len(kept) > self.capacity:
            with np.errstate(divide="ignore", over="ignore"):
                ratios = random_units(self.key, ids) / (weights * of_both(self._scorer(summary)))
            kept = kept[np.argpartition(ratios[kept], self.capacity)[: self.capacity]]

        kept = np.sort(kept)
        rows = joined([earlier.take(kept[kept < held]), later.take(kept[kept >= held] - held)])
        rows = rows._replace(weights=weights[kept]).take(np.argsort(rows.ids))
        return replace(self, svd=summary.accumulator, rows=rows, is_complete=is_complete)

    def _scorer(self, summary: SecondMoments) -> Measure:
        summary = summary.standardised(self.options.scale)
        totals = summary.totals
        values, vectors = summary.leading(min(2 * self.k, len(totals.mean)))
        shares = np.minimum(values / values[: self.k].min(initial=np.inf), 1.0) ** 2
        axes = vectors * (shares ** (CONTENDER_POWER / 2) / values)[:, None]
        preprocessor = Preprocessor(totals.mean if self.options.center else None, totals.scale)
        whiten, least = preprocessor.projector(axes), LEAST_SCORE * self.k / totals.weight
        return lambda rows: squared_lengths(whiten(rows)) + least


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
        values, vectors = leading_svd(coreset, len(best))
        missed = max(1 - self.svd._second_moments().captured(vectors) / float(best @ best), 0.0)
        is_off = len(values) < len(best) or np.abs(values / best - 1).max() > FAR_OFF
        advice = coreset.advice or (FAR_OFF_ADVICE if is_off else None)
        return replace(coreset, likely_missed_variance=missed, advice=advice)
