"""The SVD of a small dense matrix, and the rule for the signs of singular vectors."""

from contextlib import suppress

import numpy as np

from streamsvd.linalg.tall import by_slices

# Jacobi's method is slow past this many columns.
JACOBI_WIDTH = 128
# Past this many, finding only the top eigenvectors saves more than importing SciPy's routine costs.
SUBSET_WIDTH = 512


def right_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The singular values, and the right singular vectors as rows."""
    if rows.shape[1] <= JACOBI_WIDTH:
        return _jacobi_svd(rows)
    if not len(rows):
        return np.zeros(0), rows
    _, values, vectors = np.linalg.svd(rows, full_matrices=False)
    return values, vectors


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a symmetric matrix in rising order, and the vectors as columns."""
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # Divide and conquer can fail where values cluster. QR cannot.
        import scipy.linalg

        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
        return values, vectors


def top_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Of a symmetric matrix, largest first, with the vectors as columns."""
    d = len(matrix)
    if d > SUBSET_WIDTH and 4 * k < d:
        import scipy.linalg

        # LAPACK's search for a subset can fail, or return too few, where values repeat.
        with suppress(np.linalg.LinAlgError):
            top = (d - k, d - 1)
            values, vectors = scipy.linalg.eigh(matrix, subset_by_index=top, check_finite=False)
            if len(values) == k and np.allclose(vectors.T @ vectors, np.eye(k), 0, 1e-12):
                return values[::-1], vectors[:, ::-1]
    values, vectors = eigh(matrix)
    return values[::-1][:k], vectors[:, ::-1][:, :k]


def orthonormal_rows(columns: np.ndarray) -> np.ndarray:
    """Nearly orthonormal columns, as orthonormal float64 rows. Each depends on those before it."""

    def gram_of(part: slice) -> np.ndarray:
        some = np.asarray(columns[part], np.float64)
        return some.T @ some

    gram = np.sum(by_slices(gram_of, columns), axis=0)
    if not columns.size or np.linalg.eigvalsh(gram)[0] < 0.1 * gram.diagonal().max():
        return np.ascontiguousarray(np.linalg.qr(columns.astype(np.float64))[0].T)
    whitener = np.linalg.inv(np.linalg.cholesky(gram))
    rows = np.empty(columns.shape[::-1])
    by_slices(lambda part: np.matmul(whitener, columns[part].T, out=rows[:, part]), columns)
    return rows


def with_fixed_signs(vectors: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive; among entries equal but for rounding, the first.

    A contiguous array is changed in place.
    """
    vectors = np.ascontiguousarray(vectors)
    for vector in vectors:
        sizes = np.abs(vector)
        if vector[(sizes >= (1 - 1e-8) * sizes.max()).argmax()] < 0:
            vector *= -1
    return vectors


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
