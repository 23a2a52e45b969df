"""A coreset of wide sparse rows, whose rank-k SVD is nearly that of the whole matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamsvd.coresets.aimed import LARGEST_AIMED, aimed_from, pool_capacity
from streamsvd.coresets.aimed_stream import AimedPool, AimedStream
from streamsvd.coresets.coreset import Coreset, coreset_of
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.coresets.ridge import Ridge, projected_width
from streamsvd.coresets.ridge_pool import SPARSE_SLICE, RidgePool
from streamsvd.decomposition.accumulator import Accumulator
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.core import Snapshot
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments, new_accumulator
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.rows import Rows, as_float, dense
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.hashing import seed_key
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import require_one_of, whole_number

ROWS_FOR_EACH_RANK = 40
# Each pool's rows, as a multiple of the size. Ridge scores sum to between k/2 and 2k, so that pool
# holds at most twice its figure, on average.
RIDGE_POOL_FACTOR, AIMED_POOL_FACTOR = 3, 12


@public
class SparseCoreset(KeyedStream[RidgePool]):
    """At most `size` rows (default 40k) of a stream of SciPy sparse rows with `d` columns.

    It holds two pools of rows. One is aimed at a running SVD. In the other, a row is held while its
    draw is below a multiple of its ridge leverage, which no order of the rows can change.
    With `affine`, the coreset stands in for the centred rows, which stay sparse all the same.
    `half_life` and `scale` are as in `StreamingSVD`.
    """

    kind = "sparse"

    def __init__(
        self,
        d: int,
        k: int,
        size: int | None = None,
        seed: int = 0,
        affine: bool = False,
        half_life: float | None = None,
        scale: Any = False,
    ) -> None:
        d, k, seed = whole_number("d", d), whole_number("k", k), whole_number("seed", seed, least=0)
        options = RowOptions.checked(d, affine, half_life, scale)
        svd, width = new_accumulator(d, k, options), projected_width(k)
        self.k, self.seed, self.affine = k, seed, options.center
        self.size = size = self._checked_size(ROWS_FOR_EACH_RANK * k if size is None else size)
        needed = 8.0 * (3 * k * d + width * (4 * width + SPARSE_SLICE))
        require_memory(needed, f"A rank-{k:,} coreset of {d:,} columns", "Lower k.")

        ridge = Ridge.of(np.zeros((0, width)), np.zeros(0), k, self.affine)
        no_rows, expected = self._no_rows(d), RIDGE_POOL_FACTOR * size
        capacity = pool_capacity(size, AIMED_POOL_FACTOR, None if self.kind == "sparse" else d)
        super().__init__(
            d,
            options,
            RidgePool(ridge, (no_rows,), seed_key(seed), expected, size, seed_key(seed, 1)),
            AimedPool(svd, no_rows, k, capacity, seed_key(seed, 3), options),
        )

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"d": self.d, "k": self.k, "size": self.size, "seed": self.seed}
        return settings | ({"affine": True} if self.affine else {}) | self._options.settings

    def _aimed_stream(self) -> AimedStream | None:
        """The running SVD and its pool, if the stream has had them from its first row."""
        snapshot = self._snapshot()
        if (pool := snapshot.find(AimedPool)) is None:
            return None
        summary = SecondMoments(snapshot.moments, pool.svd).standardised(self.scale)
        svd = StreamingSVD._starting_from(summary, self.k, self.affine, self.half_life)
        return AimedStream(svd, pool)

    def stop_aiming(self) -> None:
        """Save the work of the running SVD. The other methods remain."""
        moments, accumulators = self._first_only()
        self._settle(Snapshot(moments, accumulators[:1]))

    def widen(self, d: int) -> None:
        """Add empty columns, up to d."""
        snapshot = self._snapshot()
        moments, ridge = RunningMoments.empty(0, None, self.rows_seen, self.weight), self._pool()
        pools: list[Accumulator] = [replace(ridge, parts=(ridge.stored.widened(d),))]
        if aimed := snapshot.find(AimedPool):
            summary = SecondMoments(snapshot.moments, aimed.svd)
            moments, svd = summary.widened(d, self.k, self._options)
            pools.append(replace(aimed, svd=svd, rows=aimed.rows.widened(d)))
        self._settle(Snapshot(moments, tuple(pools)))
        self.d = d

    def _has_every_row(self, coreset: Coreset) -> bool:
        """Whether it has every row of the stream, but for the zero rows, which add nothing."""
        everyone = self._every_distinct_row(len(coreset))
        return everyone is not None or len(coreset) == self._pool().summary.nonzero_rows

    def coreset(self, method: str = "calibrated", size: int | None = None) -> Coreset:
        """The coreset of the rows so far. Its distortion is None: one pass cannot measure it.

        "aimed" is the most accurate: the rows' own SVD is as near as can be to the running one.
        "calibrated" matches the Gram matrix of a random projection instead.
        "singleton" keeps each row at most once, at random, with the weight 1/P(kept).
        """
        require_one_of("method", method, ("aimed", "singleton", "calibrated"))
        size = self.size if size is None else self._checked_size(size)
        if size > self.size:
            raise SettingError(f"This stream holds enough for size {self.size:,}. Ask for no more.")
        if self.scale is not False and (method != "aimed" or size > LARGEST_AIMED):
            raise SettingError(
                "A scaled coreset of sparse or wide rows must be aimed, and have at most "
                f"{LARGEST_AIMED:,} rows. Ask for such a one."
            )

        aimed = self._aimed_stream()
        model = aimed.svd.model() if aimed and self.weight else None
        if (everyone := self._every_distinct_row(size)) is not None:
            coreset = coreset_of(everyone, self.affine)
        elif aimed and model and method == "aimed" and size <= LARGEST_AIMED:
            coreset = aimed_from(aimed.pool(), model, size)
        else:
            coreset = self._from_ridge_pool(method, size, aimed is not None)
        return aimed.judged(coreset, model) if aimed and model and len(coreset) else coreset

    def _restore(self, arrays: Arrays) -> None:
        if "aimed_ids" not in arrays:
            self.stop_aiming()
        super()._restore(arrays)

    def _every_distinct_row(self, limit: int) -> Batch | None:
        """Return the distinct rows, or None if there are more than `limit`."""
        if pool := self._snapshot().find(AimedPool):
            return pool.rows if pool.is_complete and len(pool.rows.ids) <= limit else None
        is_few = self._pool().summary.nonzero_rows <= limit
        return self._stored_rows().without_copies() if is_few else None

    def _from_ridge_pool(self, method: str, size: int, can_aim: bool) -> Coreset:
        advice = None
        if method != "singleton" and size > LARGEST_AIMED:
            advice = f"Past a size of {LARGEST_AIMED:,}, rows are sampled, not {method}."
        elif method == "aimed" and not can_aim:
            advice = "This stream has no running SVD, so its rows are calibrated, not aimed."

        pool = self._pool()
        is_sampled = method == "singleton" or size > LARGEST_AIMED or not self.rows_stored
        chosen = pool.sampled(size) if is_sampled else pool.matched(size)
        return coreset_of(chosen, self.affine, advice)

    def _checked_size(self, size: int) -> int:
        if whole_number("size", size) < self.k:
            raise SettingError(
                f"size is {size}, and a rank-{self.k} SVD needs at least {self.k} rows. Raise it: "
                f"{ROWS_FOR_EACH_RANK * self.k} is a good start."
            )
        return int(size)

    def _in_own_form(self, rows: Rows) -> Rows:
        from scipy.sparse import csr_array

        return csr_array(as_float(rows)) if isinstance(rows, np.ndarray) else rows


@public
class WideCoreset(SparseCoreset):
    """The same for dense rows that are too wide for an exact coreset. They stay dense."""

    kind = "wide"

    def _in_own_form(self, rows: Rows) -> Rows:
        return dense(rows)
