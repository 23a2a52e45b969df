"""A coreset of wide sparse rows, whose rank-k SVD is nearly that of the whole matrix."""

from typing import Any

import numpy as np

from streamsvd.coresets import ridge
from streamsvd.coresets.algorithm_1 import OutOfRange
from streamsvd.coresets.coreset import Coreset, check_method
from streamsvd.coresets.keyed import Batch, KeyedStream
from streamsvd.coresets.ridge import Ridge
from streamsvd.coresets.weights.matching import match
from streamsvd.coresets.weights.priority import priority_sample
from streamsvd.errors import LARGEST_VALUE, InputError, SettingError, require_memory, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.hashing import random_units, seed_key
from streamsvd.linalg.rows import dense, squared_lengths, values_of

ROWS_FOR_EACH_RANK = 40
# The scores sum to between k/2 and 2k, so the pool holds at most 6 times the size, on average.
POOL_FACTOR = 3
# Calibration takes size³ time. Past this size the rows are sampled.
LARGEST_MATCHED = 4000


class SparseCoreset(KeyedStream):
    """At most `size` rows (default 40k) of a stream of SciPy sparse rows with `d` columns.

    A row is held while its draw is below a multiple of its ridge leverage. Rows stay sparse.
    With `affine`, the coreset stands in for the centred rows.
    """

    kind = "sparse"
    affine = False
    _block_rows = 1 << 15
    _summary: Ridge

    def __init__(
        self, d: int, k: int, size: int | None = None, seed: int = 0, affine: bool = False
    ) -> None:
        super().__init__(d, seed)
        self.affine = bool(affine)
        self.k = whole_number("k", k)
        if self.k > self.d:
            raise InputError(f"k is {k}, and rows of {d} columns have rank at most {d}. Lower k.")
        self.size = self._checked_size(ROWS_FOR_EACH_RANK * self.k if size is None else size)
        self._width, self._hash_key = ridge.projected_width(self.k), seed_key(self.seed, 1)
        require_memory(
            8.0 * (3 * self.k * self.d + self._width * (4 * self._width + self._block_rows)),
            f"A rank-{self.k:,} coreset of {self.d:,} columns",
            "Lower k.",
        )
        self._rate = POOL_FACTOR * self.size / self.k
        self._expected_pool = POOL_FACTOR * self.size
        self._summary = Ridge.of(np.zeros((0, self._width)), np.zeros(0), self.k, self.affine)

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"d": self.d, "k": self.k, "size": self.size, "seed": self.seed}
        return {**settings, "affine": True} if self.affine else settings

    def is_whole(self, coreset: Coreset) -> bool:
        """Whether it has every row of the stream, but for the zero rows, which add nothing."""
        return len(coreset) == self._summary.nonzero_rows

    def coreset(self, method: str = "calibrated", size: int | None = None) -> Coreset:
        """The coreset of the rows so far. Its distortion is None: one pass cannot measure it.

        "calibrated" chooses and weighs the rows that best match the projection's Gram matrix.
        "singleton" keeps each row at most once, at random, with the weight 1/P(kept).
        """
        check_method(method)
        size = self.size if size is None else self._checked_size(size)
        if size > self.size:
            raise SettingError(f"This stream holds enough for size {self.size:,}. Ask for no more.")
        ids, rows, _ = stored = self.stored()
        given, advice = stored.weights_or_ones, None
        if self._summary.nonzero_rows <= size:
            return Coreset(ids.copy(), rows.copy(), given.copy(), None, self.affine)
        whitened = self._summary.whiten(self._project(rows), given)
        draws = random_units(self._key, ids)
        if method == "calibrated" and size <= LARGEST_MATCHED and len(ids):
            weights = match(whitened, self._summary.whitened_spectrum, size, 1 + 1e-3 * draws)
        else:
            limit = np.inf if self._summary.nonzero_rows <= self.size else self._rate
            weights = priority_sample(squared_lengths(whitened), draws, size, limit)
            if method == "calibrated":
                advice = f"Past a size of {LARGEST_MATCHED:,}, rows are sampled, not calibrated."
        chosen = np.flatnonzero(weights)
        weights = (weights * given)[chosen]
        return Coreset(ids[chosen], rows[chosen], weights, None, self.affine, advice)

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

        return csr_array(rows) if isinstance(rows, np.ndarray) else rows

    def _summary_arrays(self) -> dict[str, Any]:
        held = self._summary
        arrays = {"gram": held.gram, "nonzero_rows": held.nonzero_rows, "weight": held.weight}
        return arrays if held.mean is None else {**arrays, "mean": held.mean}

    def _restore_summary(self, arrays: Arrays) -> None:
        centre = (arrays.get("mean"), float(arrays.get("weight", 0.0)))
        self._summary = Ridge(arrays["gram"], self.k, int(arrays["nonzero_rows"]), *centre)


class WideCoreset(SparseCoreset):
    """The same for dense rows that are too wide for an exact coreset. They stay dense."""

    kind = "wide"
    _block_rows = 1 << 13

    def _in_own_form(self, rows: Any) -> Any:
        return dense(rows)
