"""A coreset of wide sparse rows, whose rank-k SVD is nearly that of the whole matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from streamsvd.coresets import ridge
from streamsvd.coresets.algorithm_1 import OutOfRange
from streamsvd.coresets.coreset import Coreset, check_method
from streamsvd.coresets.keyed import Batch, KeyedStream
from streamsvd.coresets.ridge import Ridge
from streamsvd.coresets.weights.matching import match
from streamsvd.errors import LARGEST_VALUE, InputError, SettingError, require_memory, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.hashing import random_units, seed_key
from streamsvd.linalg.small import squared_norms

ROWS_FOR_EACH_RANK = 40
# The scores sum to between k/2 and 2k, so the pool holds at most 6 times the size, on average.
POOL_FACTOR = 3
# Calibration takes size³ time. Past this size the rows are sampled.
LARGEST_CALIBRATION = 4000


class SparseCoreset(KeyedStream):
    """At most `size` rows (default 40k) of a stream of SciPy sparse rows with `d` columns.

    A row is held while its draw is below a multiple of its ridge leverage. Rows stay sparse.
    """

    kind = "sparse"
    _block_rows = 1 << 15
    _summary: Ridge

    def __init__(self, d: int, k: int, size: int | None = None, seed: int = 0) -> None:
        super().__init__(d, seed)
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
        self._summary = Ridge(np.zeros((self._width, self._width)), self.k)

    @property
    def settings(self) -> dict[str, Any]:
        return {"d": self.d, "k": self.k, "size": self.size, "seed": self.seed}

    def coreset(self, method: str = "calibrated", size: int | None = None) -> Coreset:
        """The coreset of the rows so far. Its distortion is None: one pass cannot measure it.

        "calibrated" chooses and weighs the rows that best match the projection's Gram matrix.
        "singleton" keeps each row at most once, at random, with the weight 1/P(kept).
        """
        check_method(method)
        size = self.size if size is None else self._checked_size(size)
        if size > self.size:
            raise SettingError(f"This stream holds enough for size {self.size:,}. Ask for no more.")
        ids, rows = self._stored()
        advice = None
        if self._summary.nonzero_rows <= size:
            return Coreset(ids.copy(), rows.copy(), np.ones(len(ids)), None)
        whitened, draws = self._summary.whiten(self._project(rows)), random_units(self._key, ids)
        if method == "calibrated" and size <= LARGEST_CALIBRATION and len(ids):
            weights = match(whitened, self._summary.whitened_spectrum, size, 1 + 1e-3 * draws)
        else:
            limit = np.inf if self._summary.nonzero_rows <= self.size else self._rate
            weights = priority_sample(squared_norms(whitened), draws, size, limit)
            if method == "calibrated":
                advice = (
                    f"Past a size of {LARGEST_CALIBRATION:,}, rows are sampled, not calibrated."
                )
        chosen = np.flatnonzero(weights)
        return Coreset(ids[chosen], rows[chosen], weights[chosen], None, advice=advice)

    def _admit(self, summary: Ridge, batch: Batch) -> tuple[Ridge, np.ndarray]:
        projected = self._project(batch.rows)
        norms = squared_norms(projected)
        if not norms.max() <= LARGEST_VALUE**2 / 4 and self._first_bad_value(batch.rows):
            raise OutOfRange
        summary = summary.merged(
            Ridge(projected.T @ projected, self.k, int(np.count_nonzero(norms)))
        )
        return summary, self._kept(summary, batch.ids, projected)

    def _survivors(self, summary: Ridge, batch: Batch) -> np.ndarray:
        return self._kept(summary, batch.ids, self._project(batch.rows))

    def _kept(self, summary: Ridge, ids: np.ndarray, projected: np.ndarray) -> np.ndarray:
        norms = squared_norms(projected)
        if summary.nonzero_rows <= self.size:
            return np.flatnonzero(norms)
        least = random_units(self._key, ids) / self._rate
        likely = np.flatnonzero(least * summary.ridge <= norms)  # τ ≤ ‖y‖²/λ rejects most rows.
        return likely[least[likely] <= squared_norms(summary.whiten(projected[likely]))]

    def _project(self, rows: Any) -> np.ndarray:
        return ridge.project(rows, self._width, self._hash_key)

    def _checked_size(self, size: int) -> int:
        if whole_number("size", size) < self.k:
            raise SettingError(
                f"size is {size}, and a rank-{self.k} SVD needs at least {self.k} rows. Raise it: "
                f"{ROWS_FOR_EACH_RANK * self.k} is a good start."
            )
        return int(size)

    def _checked(self, rows: Any) -> Any:
        rows = rows if sparse.issparse(rows) else np.asarray(rows)
        rows = rows.reshape(1, -1) if rows.ndim == 1 else rows
        self._check_shape(rows)
        return sparse.csr_array(rows)

    def _as_float(self, rows: Any) -> Any:
        return sparse.csr_array(
            (rows.data.astype(float, copy=False), rows.indices, rows.indptr), rows.shape
        )

    def _stacked(self, blocks: list[Any]) -> Any:
        return sparse.vstack(blocks, format="csr") if blocks else sparse.csr_array((0, self.d))

    def _first_bad_value(self, rows: Any) -> tuple[int, int] | None:
        sound = np.abs(rows.data) <= LARGEST_VALUE
        if sound.all():
            return None
        entry = sound.argmin()
        return int(np.searchsorted(rows.indptr, entry, "right")) - 1, int(rows.indices[entry])

    def _to_arrays(self, rows: Any) -> Arrays:
        summary = {"gram": self._summary.gram, "nonzero_rows": self._summary.nonzero_rows}
        return {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr, **summary}

    def _restore(self, arrays: Arrays) -> Any:
        self._summary = Ridge(arrays["gram"], self.k, int(arrays["nonzero_rows"]))
        parts = (arrays["data"], arrays["indices"], arrays["indptr"])
        return sparse.csr_array(parts, (len(parts[2]) - 1, self.d))


def priority_sample(
    scores: np.ndarray, draws: np.ndarray, size: int, limit: float = np.inf
) -> np.ndarray:
    """Unbiased weights on the `size` rows of least draw/score (Duffield, Lund and Thorup).

    `limit` is the ratio above which rows have been discarded already.
    """
    with np.errstate(divide="ignore"):
        ratios = draws / scores
    cut = np.partition(ratios, size)[size] if len(ratios) > size else limit
    weights, kept = np.zeros(len(scores)), ratios < cut
    weights[kept] = 1 / np.minimum(1, cut * scores[kept])
    return weights
