"""Aimed coresets in one pass: a running SVD, and a pool of the rows with most leverage in it.

An *aimed* coreset has rows and weights that are fitted so that its top-k SVD matches the data's.
In one pass that SVD is not known in advance. After each block updates the running SVD, the pool of
candidate rows and the block are scored by their leverage in its leading directions. The rows with
the smallest ratio of a random draw to their score stay in the pool, as in priority sampling.
Because the scores can rise as well as fall, the pool depends on the order of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.aimed import MIN_SCORE_SHARE
from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch, concatenate_batches
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import MomentUpdate
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import (
    SecondMoments,
    SVDAccumulator,
    restore_accumulator,
)
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.row_hashes import distinct_rows, hash_rows
from streamsvd.linalg.rows import Rows, squared_row_norms
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.hashing import random_uniforms

# A direction j below the k-th may later enter the top k, so it counts towards a row's score too.
# Its term is multiplied by (σⱼ²/σₖ²) to this power.
LOWER_DIRECTION_POWER = 4
# The coreset carries advice if one of its singular values has a larger relative error than this.
MAX_CORESET_VALUE_ERROR = 0.25
VALUE_ERROR_ADVICE = (
    f"A singular value of the kept rows differs by over {MAX_CORESET_VALUE_ERROR:.0%} from that of "
    "all the rows. Raise the size or lower k, and remove any sentinel value that is far larger "
    "than the rest of the data."
)

# A function that returns one number for each row of a block.
PerRowFunction = Callable[[Rows], np.ndarray]


@dataclass(frozen=True)
class AimedPool(Accumulator):
    """An accumulator of a running rank-k SVD, and of the candidate rows for an aimed coreset."""

    svd: SVDAccumulator  # the Gram matrix AᵀA of all the rows, or a sketch of it
    rows: Batch  # distinct rows in order of id, each with the total weight of its duplicates
    k: int
    capacity: int  # the maximum number of rows
    draw_key: np.uint64  # the key under which a row's id is hashed to give its random draw
    options: RowOptions
    is_complete: bool = True  # whether no row has yet been dropped to stay within the capacity

    @property
    def plan(self) -> BlockPlan:
        """The SVD's block sizes. Blocks are added in sequence, since each resamples the pool."""
        return self.svd.plan._replace(empty_for_threads=None)

    @property
    def batches_in_memory(self) -> tuple[Batch, ...]:
        return (self.rows,)

    def added(self, block: PreparedBlock) -> "AimedPool":
        second_moments = SecondMoments(block.moment_update.after, self.svd.added(block))
        return self._resampled(second_moments, block.batch, self.is_complete)

    def merged(self, other: "AimedPool", moment_update: MomentUpdate) -> "AimedPool":
        # Streams with equal settings have the same type of accumulator, which mypy cannot know.
        svd = self.svd.merged(other.svd, moment_update)  # type: ignore[arg-type]
        second_moments = SecondMoments(moment_update.after, svd)
        return self._resampled(second_moments, other.rows, self.is_complete and other.is_complete)

    def decayed(self, decay: float) -> "AimedPool":
        return replace(self, svd=self.svd.decayed(decay), rows=self.rows.decayed(decay))

    def to_arrays(self) -> Arrays:
        svd_arrays = {f"svd_{name}": array for name, array in self.svd.to_arrays().items()}
        return svd_arrays | self.rows.to_arrays("aimed_") | {"complete": self.is_complete}

    def restored(self, arrays: Arrays) -> "AimedPool":
        svd_names = [name for name in arrays if name.startswith("svd_")]
        svd = restore_accumulator({name.removeprefix("svd_"): arrays[name] for name in svd_names})
        rows = Batch.from_arrays(arrays, self.rows.rows.shape[1], "aimed_")
        return replace(self, svd=svd, rows=rows, is_complete=bool(arrays["complete"]))

    def _resampled(
        self, second_moments: SecondMoments, new: Batch, was_complete: bool
    ) -> "AimedPool":
        """Return the pool with an updated SVD, and the best of its own rows and the `new` ones.

        The indices below count through the old rows and then the new ones. The two batches are not
        concatenated until they have been filtered, because a block is too large to copy.
        """
        old = self.rows

        def for_all_rows(function: PerRowFunction) -> np.ndarray:
            return np.append(function(old.rows), function(new.rows))

        # Represent each set of duplicate rows by its heaviest member, or under decay its latest.
        ids = np.append(old.ids, new.ids)
        weights = np.append(old.weights_or_ones, new.weights_or_ones)
        priorities = np.arange(len(ids)) if self.options.half_life else weights
        kept, groups = distinct_rows(for_all_rows(hash_rows), ids, priorities)
        weights = np.bincount(groups, weights)[groups]

        contributes = weights > 0
        if not self.options.center:
            contributes &= for_all_rows(squared_row_norms) > 0
        kept = kept[contributes[kept]]

        is_complete = was_complete and len(kept) <= self.capacity
        if len(kept) > self.capacity:
            with np.errstate(divide="ignore", over="ignore"):
                draws = random_uniforms(self.draw_key, ids)
                scores = weights * for_all_rows(self._leverage_function(second_moments))
                ratios = draws / scores
            kept = kept[np.argpartition(ratios[kept], self.capacity)[: self.capacity]]

        kept = np.sort(kept)
        is_old = kept < len(old.ids)
        rows = concatenate_batches([old.take(kept[is_old]), new.take(kept[~is_old] - len(old.ids))])
        rows = rows._replace(weights=weights[kept]).take(np.argsort(rows.ids))
        return replace(self, svd=second_moments.accumulator, rows=rows, is_complete=is_complete)

    def _leverage_function(self, second_moments: SecondMoments) -> PerRowFunction:
        """Return a function that scores rows by their leverage in the top 2k directions.

        The top k directions count in full, and the others less: see `LOWER_DIRECTION_POWER`.
        """
        second_moments = second_moments.standardised(self.options.scale)
        moments = second_moments.moments
        values, vectors = second_moments.leading(min(2 * self.k, len(moments.mean)))
        kth_value = values[: self.k].min(initial=np.inf)
        variance_ratios = np.minimum(values / kth_value, 1.0) ** 2
        axes = vectors * (variance_ratios ** (LOWER_DIRECTION_POWER / 2) / values)[:, None]

        mean = moments.mean if self.options.center else None
        whiten = Preprocessor(mean, moments.scale).projector(axes)
        min_score = MIN_SCORE_SHARE * self.k / moments.weight
        return lambda rows: squared_row_norms(whiten(rows)) + min_score


@dataclass(frozen=True)
class AimedPoolView:
    """A snapshot of an `AimedPool`, with its running SVD presented as a `StreamingSVD`."""

    svd: StreamingSVD
    accumulator: AimedPool

    def pool(self) -> Batch:
        """Return the candidate rows, in order of id."""
        return self.accumulator.rows

    def with_error_estimate(self, coreset: Coreset, model: Model) -> Coreset:
        """Return the coreset with its `scale` and `likely_missed_variance` filled in.

        `model` is the running SVD's result, which serves as the truth. If the coreset's singular
        values are far from the model's and it has no advice yet, it gets advice that says so.
        """
        coreset = replace(coreset, scale=model.scale)
        target_values = model.values[model.values > 0]
        if not len(target_values):
            return replace(coreset, likely_missed_variance=0.0)

        values, vectors = leading_svd(coreset, len(target_values))
        captured = self.svd._second_moments().projected_sum_of_squares(vectors)
        missed = max(1 - captured / float(target_values @ target_values), 0.0)
        is_inaccurate = (
            len(values) < len(target_values)
            or np.abs(values / target_values - 1).max() > MAX_CORESET_VALUE_ERROR
        )
        advice = coreset.advice
        if is_inaccurate and not advice:
            advice = VALUE_ERROR_ADVICE
        return replace(coreset, likely_missed_variance=missed, advice=advice)
