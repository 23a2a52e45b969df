"""The SVD of a small dense matrix, and the rule for the signs of singular vectors."""

import numpy as np

# Jacobi's method is slow past this many columns.
JACOBI_WIDTH = 128


def right_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The singular values, and the right singular vectors as rows."""
    if rows.shape[1] <= JACOBI_WIDTH:
        return _jacobi_svd(rows)
    if not len(rows):
        return np.zeros(0), rows
    _, values, vectors = np.linalg.svd(rows, full_matrices=False)
    return values, vectors


def with_fixed_signs(vectors: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive; among entries equal but for rounding, the first."""
    sizes = np.abs(vectors)
    leading = (sizes >= (1 - 1e-8) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return vectors * np.where(vectors[np.arange(len(vectors)), leading] < 0, -1.0, 1.0)[:, None]


def _jacobi_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
