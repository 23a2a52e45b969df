"""A coreset of wide sparse rows, whose rank-k SVD is nearly that of the whole matrix."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from streamsvd.coresets import ridge
from streamsvd.coresets.aimed import LARGEST_AIMED, pool_capacity
from streamsvd.coresets.aimed_stream import POOL_FACTOR as AIMED_FACTOR
from streamsvd.coresets.aimed_stream import AimedStream
from streamsvd.coresets.algorithm_1 import OutOfRange
from streamsvd.coresets.batch import Batch
from streamsvd.coresets.coreset import Coreset, check_method
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.coresets.ridge import Ridge
from streamsvd.coresets.weights.matching import match
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.decomposition.stream import StreamingSVD, optional_settings, require_room_for_columns
from streamsvd.errors import LARGEST_VALUE, InputError, SettingError, require_memory, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.hashing import random_units, seed_key
from streamsvd.linalg.rows import Rows, as_float, dense, squared_lengths, values_of

ROWS_FOR_EACH_RANK = 40
# The scores sum to between k/2 and 2k, so the pool holds at most 6 times the size, on average.
POOL_FACTOR = 3
# Calibration takes size³ time. Past this size the rows are sampled.
LARGEST_MATCHED = 4000


class SparseCoreset(KeyedStream):
    """At most `size` rows (default 40k) of a stream of SciPy sparse rows with `d` columns.

    It holds two pools of rows. One is aimed at a running SVD. In the other, a row is held while its
    draw is below a multiple of its ridge leverage, which no order of the rows can change.
    With `affine`, the coreset stands in for the centred rows, which stay sparse all the same.
    `half_life` and `scale` are as in `StreamingSVD`.
    """

    kind = "sparse"
    affine = False
    _block_rows = 1 << 15
    _summary: Ridge
    _aimed: AimedStream | None = None  # Releases before 0.3 kept none.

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
        super().__init__(d, seed, half_life, scale)
        self.affine = bool(affine) or self.scale is not False
        self.k = whole_number("k", k)
        if self.k > self.d:
            raise InputError(f"k is {k}, and rows of {d} columns have rank at most {d}. Lower k.")
        self.size = self._checked_size(ROWS_FOR_EACH_RANK * self.k if size is None else size)
        self._width, self._hash_key = ridge.projected_width(self.k), seed_key(self.seed, 1)
        require_room_for_columns(self.d)
        require_memory(
            8.0 * (3 * self.k * self.d + self._width * (4 * self._width + self._block_rows)),
            f"A rank-{self.k:,} coreset of {self.d:,} columns",
            "Lower k.",
        )
        self._rate = POOL_FACTOR * self.size / self.k
        self._expected_pool = POOL_FACTOR * self.size
        self._summary = Ridge.of(np.zeros((0, self._width)), np.zeros(0), self.k, self.affine)

        svd = StreamingSVD(self.d, self.k, self.affine, self.half_life, self.scale)
        capacity = pool_capacity(self.size, AIMED_FACTOR, None if self.kind == "sparse" else self.d)
        self._aimed = AimedStream(svd, capacity, seed_key(self.seed, 3), self._joined([]))

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"d": self.d, "k": self.k, "size": self.size, "seed": self.seed}
        settings |= {"affine": True} if self.affine else {}
        return settings | optional_settings(self.half_life, self.scale)

    @property
    def held_ids(self) -> np.ndarray:
        own = super().held_ids
        return own if self._aimed is None else np.append(own, self._aimed.held_ids)

    @property
    def aimed(self) -> AimedStream | None:
        """The running SVD and its pool, if the stream has had them from its first row."""
        self._absorb_waiting()
        return self._aimed

    def stop_aiming(self) -> None:
        """Save the work of the running SVD. The other methods remain."""
        self._aimed = None

    def compact(self) -> None:
        if aimed := self.aimed:
            aimed.svd.compact()
        self.prune()

    def prune(self) -> None:
        super().prune()
        if self._aimed:
            self._aimed.pool()

    def merge(self, other: Self) -> None:
        super().merge(other)
        if self._aimed and other._aimed:
            self._aimed.merge(other._aimed)
        else:
            self.stop_aiming()

    def widen(self, d: int) -> None:
        """Add empty columns, up to d."""
        self._pool = [self.stored().widened(d)]
        if self._aimed:
            self._aimed.widen(d)
        self.d = d

    def is_whole(self, coreset: Coreset) -> bool:
        """Whether it has every row of the stream, but for the zero rows, which add nothing."""
        everyone = self._every_distinct_row(len(coreset))
        return everyone is not None or len(coreset) == self._summary.nonzero_rows

    def coreset(self, method: str = "calibrated", size: int | None = None) -> Coreset:
        """The coreset of the rows so far. Its distortion is None: one pass cannot measure it.

        "aimed" is the most accurate: the rows' own SVD is as near as can be to the running one.
        "calibrated" matches the Gram matrix of a random projection instead.
        "singleton" keeps each row at most once, at random, with the weight 1/P(kept).
        """
        check_method(method, ("aimed", "singleton", "calibrated"))
        size = self.size if size is None else self._checked_size(size)
        if size > self.size:
            raise SettingError(f"This stream holds enough for size {self.size:,}. Ask for no more.")
        if self.scale is not False and (method != "aimed" or size > LARGEST_AIMED):
            raise SettingError(
                "A scaled coreset of sparse or wide rows must be aimed, and have at most "
                f"{LARGEST_AIMED:,} rows. Ask for such a one."
            )

        aimed = self.aimed
        model = aimed.svd.model() if aimed and self.weight else None
        if (everyone := self._every_distinct_row(size)) is not None:
            coreset = self._coreset_of(everyone.take(np.arange(len(everyone.ids))))
        elif aimed and model and method == "aimed" and size <= LARGEST_AIMED:
            coreset = aimed.coreset(model, size)
        else:
            coreset = self._from_ridge_pool(method, size)
        if not (aimed and model and len(coreset)):
            return coreset
        coreset = replace(coreset, scale=model.scale)
        return replace(coreset, likely_missed_variance=aimed.missed_variance(coreset, model))

    def _every_distinct_row(self, most: int) -> Batch | None:
        """If they are so few."""
        if aimed := self.aimed:
            pool = aimed.pool()
            return pool if aimed.is_complete and len(pool.ids) <= most else None
        return self.stored().without_copies() if self._summary.nonzero_rows <= most else None

    def _from_ridge_pool(self, method: str, size: int) -> Coreset:
        advice = None
        if method != "singleton" and size > LARGEST_MATCHED:
            advice = f"Past a size of {LARGEST_MATCHED:,}, rows are sampled, not {method}."
        elif method == "aimed" and self._aimed is None:
            advice = "This stream has no running SVD, so its rows are calibrated, not aimed."

        is_sampled = method == "singleton" or size > LARGEST_MATCHED or not self.rows_stored
        chosen = self._sampled(size) if is_sampled else self._matched(size)
        return self._coreset_of(chosen.without_copies(), advice)

    def _sampled(self, size: int) -> Batch:
        """The method "singleton"."""
        pool = self.stored()
        scores, draws = squared_lengths(self._whitened(pool)), random_units(self._key, pool.ids)
        return pool.reweighted(priority_sample(scores, draws, size, self._limit))

    def _matched(self, size: int) -> Batch:
        """What users call "calibrated". Unlike a dense stream's calibration, it is not exact."""
        pool = self.stored()
        chances = np.minimum(self._limit * squared_lengths(self._whitened(pool)), 1.0)
        pool = _with_copies_joined(pool, chances)
        nudges = 1 + 1e-3 * random_units(self._key, pool.ids)
        spectrum = self._summary.whitened_spectrum
        return pool.reweighted(match(self._whitened(pool), spectrum, size, nudges))

    @property
    def _limit(self) -> float:
        """The draw/score above which rows have been let go."""
        return np.inf if self._summary.nonzero_rows <= self.size else self._rate

    def _whitened(self, batch: Batch) -> np.ndarray:
        return self._summary.whiten(self._project(batch.rows), batch.weights_or_ones)

    def _coreset_of(self, batch: Batch, advice: str | None = None) -> Coreset:
        return Coreset(batch.ids, batch.rows, batch.weights_or_ones, None, self.affine, advice)

    def _absorb(self, ids: range | np.ndarray, rows: Rows, weights: np.ndarray | None) -> None:
        super()._absorb(ids, rows, weights)
        if self._aimed:
            for _, batch in self._batches(ids, rows, weights):
                self._aimed.add(batch._replace(ids=batch.ids.copy(), rows=batch.rows.copy()))

    def _admit(self, summary: Ridge, batch: Batch) -> tuple[Ridge, np.ndarray]:
        if isinstance(batch.rows, np.ndarray) or (lengths := np.diff(batch.rows.indptr)).all():
            return self._admit_rows(summary, batch)
        filled, empty = np.flatnonzero(lengths), np.flatnonzero(lengths == 0)
        kept = filled
        if len(filled):
            summary, among_filled = self._admit_rows(summary, batch.take(filled))
            kept = filled[among_filled]
        if not self.affine:
            return summary, kept
        # Centred, an empty row counts. They are all alike, so one projection serves for all.
        weights, zero = batch.weights_or_ones[empty], np.zeros((1, self._width))
        count = int(np.count_nonzero(weights))
        summary = summary.merged(Ridge(0 * summary.gram, self.k, count, zero[0], weights.sum()))
        scores = weights * squared_lengths(summary.whiten(zero, np.ones(1)))
        everyone = summary.nonzero_rows <= self.size
        least = 0.0 if everyone else random_units(self._key, batch.ids[empty]) / self._rate
        return summary, np.append(kept, empty[least < scores])

    def _admit_rows(self, summary: Ridge, batch: Batch) -> tuple[Ridge, np.ndarray]:
        with np.errstate(all="ignore"):
            projected = self._project(batch.rows)
            block = Ridge.of(projected, batch.weights_or_ones, self.k, self.affine)
        values = values_of(batch.rows)
        largest = np.maximum(-values.min(initial=0.0), values.max(initial=0.0))
        if not largest <= LARGEST_VALUE or not np.isfinite(block.gram).all():
            raise OutOfRange
        summary = summary.merged(block)
        return summary, self._kept(summary, batch, projected)

    def _survivors(self, summary: Ridge, batch: Batch) -> np.ndarray:
        return self._kept(summary, batch, self._project(batch.rows))

    def _kept(self, summary: Ridge, batch: Batch, projected: np.ndarray) -> np.ndarray:
        weights = batch.weights_or_ones
        bounds = summary.score_bounds(projected, weights)
        if summary.nonzero_rows <= self.size:
            return np.flatnonzero(bounds)
        least = random_units(self._key, batch.ids) / self._rate
        likely = np.flatnonzero(least <= bounds)
        scores = squared_lengths(summary.whiten(projected[likely], weights[likely]))
        return likely[least[likely] <= scores]

    def _project(self, rows: Any) -> np.ndarray:
        return ridge.project(rows, self._width, self._hash_key)

    def _checked_size(self, size: int) -> int:
        if whole_number("size", size) < self.k:
            raise SettingError(
                f"size is {size}, and a rank-{self.k} SVD needs at least {self.k} rows. Raise it: "
                f"{ROWS_FOR_EACH_RANK * self.k} is a good start."
            )
        return int(size)

    def _in_own_form(self, rows: Any) -> Any:
        from scipy.sparse import csr_array

        return csr_array(as_float(rows)) if isinstance(rows, np.ndarray) else rows

    def _summary_arrays(self) -> dict[str, Any]:
        held = self._summary
        arrays = {"gram": held.gram, "nonzero_rows": held.nonzero_rows, "weight": held.weight}
        arrays |= {} if held.mean is None else {"mean": held.mean}
        return arrays | (self._aimed.to_arrays() if self._aimed else {})

    def _restore_summary(self, arrays: Arrays) -> None:
        centre = (arrays.get("mean"), float(arrays.get("weight", 0.0)))
        self._summary = Ridge(arrays["gram"], self.k, int(arrays["nonzero_rows"]), *centre)
        if self._aimed and "aimed_ids" in arrays:
            self._aimed.restore(arrays)
        else:
            self.stop_aiming()


class WideCoreset(SparseCoreset):
    """The same for dense rows that are too wide for an exact coreset. They stay dense."""

    kind = "wide"
    _block_rows = 1 << 13

    def _in_own_form(self, rows: Any) -> Any:
        return dense(rows)


def _with_copies_joined(pool: Batch, chances: np.ndarray) -> Batch:
    """A row that the pool has several times stands for all its copies in the stream."""
    counted = pool._replace(weights=None).without_copies()
    own = pool.without_copies()
    in_stream = pool._replace(weights=pool.weights_or_ones / chances).without_copies()
    return own._replace(
        weights=np.where(
            counted.weights_or_ones > 1, in_stream.weights_or_ones, own.weights_or_ones
        )
    )
