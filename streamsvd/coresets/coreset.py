"""A finished coreset, and its singular value decomposition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsvd.errors import InputError, SettingError, whole_number

# A distortion below this counts as exact.
EXACT = 1e-9

# Up to this many rows, a sparse coreset's SVD comes from their dense matrix of inner products.
KERNEL_ROWS = 400


@dataclass(frozen=True, eq=False)
class Coreset:
    """Distinct input rows in order of id, with weights on their squared distances.

    Its Gram matrix is Σ wᵢaᵢaᵢᵀ. `distortion` is the least ε for which this is an ε-coreset, with
    an allowance for rounding. It is None for sparse rows, where one pass cannot measure it.
    `advice` says what to change when the coreset is not exact.
    """

    ids: np.ndarray
    rows: Any
    weights: np.ndarray
    distortion: float | None
    affine: bool = False
    advice: str | None = None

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
        rows = self.rows
        if self.affine and len(self):
            anchor, offset = self._centre()
            rows = (rows - anchor) - offset
        scaled = rows * np.sqrt(self.weights)[:, None]
        values, vectors = _dense_svd(scaled) if dense else _sparse_svd(scaled.tocsr(), k)
        return values[:k], with_fixed_signs(vectors[:k])

    def _centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean as a row plus an offset, so that a large common part cancels exactly."""
        shares = self.weights / self.weights.sum()
        if not isinstance(self.rows, np.ndarray):
            return np.zeros(self.rows.shape[1]), shares @ self.rows
        anchor = self.rows[shares.argmax()]
        return anchor, shares @ (self.rows - anchor)


def distortion(whitened: np.ndarray) -> float:
    """‖YᵀY − I‖₂, for a coreset's scaled rows (or their factor) times the data's whitener."""
    return float(np.abs(np.linalg.eigvalsh(whitened.T @ whitened) - 1).max(initial=0.0))


def check_method(method: str) -> None:
    if method not in ("singleton", "calibrated"):
        raise SettingError(f"method must be 'singleton' or 'calibrated', not {method!r}.")


def with_fixed_signs(vectors: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive; among entries equal but for rounding, the first."""
    sizes = np.abs(vectors)
    leading = (sizes >= (1 - 1e-8) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return vectors * np.where(vectors[np.arange(len(vectors)), leading] < 0, -1.0, 1.0)[:, None]


def _dense_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By LAPACK's Jacobi method, which keeps small values accurate when scales differ widely."""
    from scipy.linalg.lapack import dgejsv

    d = rows.shape[1]
    if not rows.any():
        return np.zeros(d), np.eye(d)
    padded = np.vstack([rows, np.zeros((max(0, d - len(rows)), d))])
    values, _, vectors, scaling, _, failed = dgejsv(padded, joba=2, jobu=0, jobv=0, jobp=1)
    if failed:
        raise np.linalg.LinAlgError("The SVD did not converge.")
    return values * (scaling[0] / scaling[1]), vectors.T


def _sparse_svd(rows: Any, k: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import LinearOperator, eigsh

    n = rows.shape[0]
    if n <= max(KERNEL_ROWS, 4 * k):
        values, left = np.linalg.eigh((rows @ rows.T).toarray())
    else:
        kernel = LinearOperator((n, n), lambda vector: rows @ (rows.T @ vector), dtype=float)
        values, left = eigsh(kernel, k, v0=np.random.default_rng(0).random(n), tol=1e-10)
    rank = np.count_nonzero(values > 1e-13 * values.max(initial=0.0))
    if rank < k:
        raise InputError(f"k is {k}, and the coreset has rank {rank}. Lower k, or raise the size.")
    values, left = np.sqrt(values[::-1][:k]), left[:, ::-1][:, :k]
    return values, (rows.T @ left / values).T
