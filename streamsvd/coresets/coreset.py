"""A finished coreset, and its singular value decomposition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsvd.errors import InputError, SettingError, whole_number
from streamsvd.linalg.rows import dense as dense_rows
from streamsvd.linalg.rows import divided, mean_of_filled_columns, scale_each_row, shifted
from streamsvd.linalg.svd import eigh, right_svd, with_fixed_signs
from streamsvd.public import PickledByFields, public

# A distortion below this counts as exact.
EXACT = 1e-9

# Up to this many rows, a sparse coreset's SVD comes from their dense matrix of inner products.
KERNEL_ROWS = 400


@public
@dataclass(frozen=True, eq=False)
class Coreset(PickledByFields):
    """Distinct input rows in order of id, with weights on their squared distances.

    Its Gram matrix is Σ wᵢaᵢaᵢᵀ. `distortion` is the least ε for which this is an ε-coreset, with
    an allowance for rounding. It is None for sparse or wide rows, where it is not measured.
    `advice` says what to change when the coreset is not exact. The rows are in their own units,
    and `svd` divides them by any `scale`. One pass over sparse or wide rows estimates how much less
    variance their top k vectors keep than the best do, in `likely_missed_variance`.
    """

    ids: np.ndarray
    rows: Any
    weights: np.ndarray
    distortion: float | None
    affine: bool = False
    advice: str | None = None
    scale: np.ndarray | None = None
    likely_missed_variance: float | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def exact(self) -> bool:
        return self.distortion is not None and self.distortion <= EXACT

    @property
    def mean(self) -> np.ndarray:
        """The weighted mean. It stands in for the data's mean only if the stream was affine."""
        anchor, offset = self._centre()
        return anchor + offset

    def svd(self, k: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The top `k` singular values, and the right singular vectors as rows.

        An affine coreset is centred first. In each vector the entry of largest size is positive.
        """
        d = self.rows.shape[1]
        dense = isinstance(self.rows, np.ndarray)
        k = whole_number("k", (d if dense else min(self.rows.shape)) if k is None else k)
        if k > d:
            raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
        values, vectors = self.leading(k)
        if len(values) < k and dense:  # The rows are few, and zero rows complete the vectors.
            padded = np.vstack([self._scaled()[0], np.zeros((k - len(self), d))])
            values, vectors = right_svd(padded)
        elif len(values) < k:
            raise InputError(
                f"k is {k}, and the coreset has rank {len(values)}. Lower k, or raise the size."
            )
        return values, with_fixed_signs(vectors)

    def leading(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """As `svd`, but with fewer than k values if the rows cannot give more, and any signs."""
        rows, offset = self._scaled()
        if isinstance(rows, np.ndarray):
            values, vectors = right_svd(rows)
            return values[:k], vectors[:k]
        return _sparse_svd(rows, np.sqrt(self.weights), offset, k)

    def _scaled(self) -> tuple[Any, np.ndarray]:
        """Each row times the root of its weight, and what a sparse row still has of the mean."""
        rows, offset = self.rows, np.zeros(self.rows.shape[1])
        if self.affine and len(self):
            anchor, offset = self._centre()
            rows = shifted(rows, anchor)
            if isinstance(rows, np.ndarray):
                rows = rows - offset
        rows, offset = divided(rows, self.scale), divided(offset, self.scale)
        return scale_each_row(rows, np.sqrt(self.weights)), offset

    def _centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean as a row plus an offset, so that a large common part cancels exactly."""
        shares = self.weights / self.weights.sum()
        anchor = mean_of_filled_columns(self.rows, dense_rows(self.rows[[shares.argmax()]])[0])
        return anchor, shares @ shifted(self.rows, anchor)


def distortion(whitened: np.ndarray) -> float:
    """‖YᵀY − I‖₂, for a coreset's scaled rows (or their factor) times the data's whitener."""
    return float(np.abs(np.linalg.eigvalsh(whitened.T @ whitened) - 1).max(initial=0.0))


def check_method(method: str, known: tuple[str, ...] = ("singleton", "calibrated")) -> None:
    if method not in known:
        raise SettingError(f"method must be {' or '.join(map(repr, known))}, not {method!r}.")


def _sparse_svd(
    rows: Any, roots: np.ndarray, offset: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of rows − outer(roots, offset), through the inner products of its rows."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def combined(amounts: np.ndarray) -> np.ndarray:
        return np.asarray(rows.T @ amounts - np.multiply.outer(offset, roots @ amounts))

    def kernel_times(amounts: np.ndarray) -> np.ndarray:
        vector = combined(amounts)
        return np.asarray(rows @ vector - roots * (offset @ vector))

    n = rows.shape[0]
    if n <= max(KERNEL_ROWS, 4 * k):
        across = np.outer(rows @ offset - roots * (offset @ offset) / 2, roots)
        values, left = eigh((rows @ rows.T).toarray() - across - across.T)
    else:
        kernel = LinearOperator((n, n), kernel_times, dtype=float)
        values, left = eigsh(kernel, k, v0=np.random.default_rng(0).random(n), tol=1e-10)
    rank = min(k, np.count_nonzero(values > 1e-13 * values.max(initial=0.0)))
    values, left = np.sqrt(values[::-1][:rank]), left[:, ::-1][:, :rank]
    return values, (combined(left) / values).T
