"""The SVD of a small dense matrix, and the rule for the signs of singular vectors."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from streamsvd.linalg.lapack import inverse_cholesky, symmetric_eigenpairs
from streamsvd.linalg.tall import SLICE_VALUES, by_slices
from streamsvd.linalg.wide_gram import gram_matrix
from streamsvd.runtime.threads import interruptible, own_threads

# Jacobi's method is slow past this many columns.
JACOBI_WIDTH = 128
# Up to this many columns, all the eigenvectors take less time than the calls that find only some.
SUBSET_WIDTH = 48
# A factorisation gains from BLAS's threads once its rows × columns × shorter side exceed this.
LONG_FACTORISATION = 900**3
# Entries whose sizes differ by less than this share are equal but for rounding.
TIE = 1e-8
# Float32's rounding of a correction of this size is below 1e-10.
SMALL_OVERLAP = 1e-3

Result = TypeVar("Result")


def factorised(routine: Callable[[np.ndarray], Result], matrix: np.ndarray) -> Result:
    """Return what a routine of LAPACK's gives, in a way that Ctrl-C can leave if it takes long."""
    if matrix.size * min(matrix.shape) < LONG_FACTORISATION:
        return routine(matrix)
    return interruptible(partial(routine, matrix))


def right_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The singular values, and the right singular vectors as rows."""
    if rows.shape[1] <= JACOBI_WIDTH:
        return _jacobi_svd(rows)
    if not len(rows):
        return np.zeros(0), rows
    _, values, vectors = factorised(partial(np.linalg.svd, full_matrices=False), rows)
    return values, vectors


def triangular_factor(rows: np.ndarray) -> np.ndarray:
    """Return R of the QR decomposition."""
    return np.asarray(factorised(lambda matrix: np.linalg.qr(matrix, mode="r"), rows))


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a symmetric matrix in rising order, and the vectors as columns."""
    try:
        return factorised(np.linalg.eigh, matrix)
    except np.linalg.LinAlgError:  # Divide and conquer can fail where values cluster.
        return symmetric_eigenpairs(np.array(matrix), len(matrix))


def top_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to k eigenvalues, largest first, and their vectors as columns.

    The matrix must be symmetric and contiguous, and may be overwritten.
    """
    k = min(k, len(matrix))
    if len(matrix) <= SUBSET_WIDTH:
        values, vectors = eigh(matrix)
    else:
        with own_threads():
            values, vectors = factorised(partial(symmetric_eigenpairs, k=k), matrix)
    return values[::-1][:k].astype(np.float64), np.ascontiguousarray(vectors[:, ::-1][:, :k])


def orthonormal_rows(columns: np.ndarray) -> np.ndarray:
    """Nearly orthonormal columns, as orthonormal float64 rows. Each depends on those before it."""
    count = columns.shape[1]
    if columns.size <= SLICE_VALUES:
        columns = np.asarray(columns, np.float64)
        gram = columns.T @ columns
    else:
        gram = gram_matrix(columns)
    overlap = np.abs(gram - np.eye(count)).sum(axis=0).max(initial=0.0)
    rows = np.empty(columns.shape[::-1])
    if overlap < 1e-12:
        by_slices(lambda part: np.copyto(rows[:, part], columns[part].T), columns)
        return rows
    if overlap > 0.5 and factorised(np.linalg.eigvalsh, gram)[0] < 0.1 * gram.diagonal().max():
        return np.ascontiguousarray(factorised(np.linalg.qr, columns.astype(np.float64))[0].T)

    whitener = factorised(inverse_cholesky, gram)
    if overlap > SMALL_OVERLAP:
        by_slices(lambda part: np.matmul(whitener, columns[part].T, out=rows[:, part]), columns)
        return rows

    # So small a correction needs few digits, and can be made in the columns' own type.
    correction = (whitener - np.eye(count)).astype(columns.dtype)

    def correct(part: slice) -> None:
        rows[:, part] = correction @ columns[part].T
        rows[:, part] += columns[part].T

    by_slices(correct, columns)
    return rows


def with_fixed_signs(vectors: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive; among entries equal but for rounding, the first.

    A contiguous array is changed in place.
    """
    vectors = np.ascontiguousarray(vectors)
    for vector in vectors:
        highest, lowest = vector.argmax(), vector.argmin()
        up, down = vector[highest], -vector[lowest]
        if abs(up - down) <= TIE * max(up, down):
            is_negative = vector[(np.abs(vector) >= (1 - TIE) * max(up, down)).argmax()] < 0
        else:
            is_negative = down > up
        if is_negative:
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
