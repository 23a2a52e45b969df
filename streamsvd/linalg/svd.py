"""Dense SVD, QR and symmetric eigendecomposition, and the sign convention for singular vectors.

Large factorisations can be interrupted with Ctrl-C (see `run_factorisation`).
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from streamsvd.linalg.lapack import inverse_cholesky, symmetric_eigenpairs
from streamsvd.linalg.tall_skinny import SLICE_VALUES, map_row_slices
from streamsvd.linalg.wide_gram import gram_matrix
from streamsvd.runtime.threads import call_interruptibly, kernel_thread_pool

# The maximum number of columns for which the Jacobi SVD is used. It is slow for more.
MAX_JACOBI_WIDTH = 128
# Up to this order, computing all the eigenvectors is faster than the calls that find only some.
MAX_FULL_EIGH_ORDER = 48
# A factorisation gains from BLAS's threads once its rows × columns × shorter side reach this.
MIN_THREADED_FACTORISATION_COST = 900**3
# When a vector's sign is chosen, magnitudes that differ by less than this fraction count as tied.
SIGN_TIE_TOLERANCE = 1e-8
# Up to this distance from orthonormality, a correction made in float32 is accurate to 1e-10.
MAX_FLOAT32_CORRECTION = 1e-3

Factors = TypeVar("Factors")


def run_factorisation(routine: Callable[[np.ndarray], Factors], matrix: np.ndarray) -> Factors:
    """Return `routine(matrix)`, for a routine that calls LAPACK and releases the GIL.

    For a large matrix, the call gets all of BLAS's threads, and Ctrl-C does not wait for it.
    """
    if matrix.size * min(matrix.shape) < MIN_THREADED_FACTORISATION_COST:
        return routine(matrix)
    return call_interruptibly(partial(routine, matrix))


def right_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the singular values, largest first, and the right singular vectors as rows.

    Up to `MAX_JACOBI_WIDTH` columns, the Jacobi SVD is used, and there are d of each. For wider
    rows there are min(n, d).
    """
    if rows.shape[1] <= MAX_JACOBI_WIDTH:
        return _jacobi_svd(rows)
    if not len(rows):
        return np.zeros(0), rows
    _, values, vectors = run_factorisation(partial(np.linalg.svd, full_matrices=False), rows)
    return values, vectors


def triangular_factor(rows: np.ndarray) -> np.ndarray:
    """Return R of the QR decomposition."""
    return np.asarray(run_factorisation(lambda matrix: np.linalg.qr(matrix, mode="r"), rows))


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a symmetric matrix's eigenvalues, ascending, and its eigenvectors as columns."""
    try:
        return run_factorisation(np.linalg.eigh, matrix)
    except np.linalg.LinAlgError:  # NumPy's divide and conquer can fail where eigenvalues cluster.
        return symmetric_eigenpairs(np.array(matrix), len(matrix))


def top_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to k eigenvalues in float64, largest first, and their eigenvectors as columns.

    The matrix must be symmetric and contiguous, and may be overwritten.
    """
    k = min(k, len(matrix))
    if len(matrix) <= MAX_FULL_EIGH_ORDER:
        values, vectors = eigh(matrix)
    else:
        with kernel_thread_pool():
            values, vectors = run_factorisation(partial(symmetric_eigenpairs, k=k), matrix)
    return values[::-1][:k].astype(np.float64), np.ascontiguousarray(vectors[:, ::-1][:, :k])


def orthonormalise_to_rows(columns: np.ndarray) -> np.ndarray:
    """Orthonormalise the columns of a (d, k) array, and return them as float64 rows, (k, d).

    As in Gram-Schmidt, row i is a combination of the columns up to i. The columns are expected to
    be nearly orthonormal, so the method is Cholesky QR, or Householder QR if they are far from it.
    """
    k = columns.shape[1]
    if columns.size <= SLICE_VALUES:
        columns = np.asarray(columns, np.float64)
        gram = columns.T @ columns
    else:
        gram = gram_matrix(columns)
    # The distance from orthonormality, as the 1-norm of the Gram matrix minus the identity.
    distance = np.abs(gram - np.eye(k)).sum(axis=0).max(initial=0.0)
    rows = np.empty(columns.shape[::-1])
    if distance < 1e-12:
        map_row_slices(lambda span: np.copyto(rows[:, span], columns[span].T), columns)
        return rows
    if distance > 0.5:
        smallest_eigenvalue = run_factorisation(np.linalg.eigvalsh, gram)[0]
        if smallest_eigenvalue < 0.1 * gram.diagonal().max():  # Cholesky QR would be inaccurate.
            basis = run_factorisation(np.linalg.qr, columns.astype(np.float64))[0]
            return np.ascontiguousarray(basis.T)

    whitener = run_factorisation(inverse_cholesky, gram)
    if distance > MAX_FLOAT32_CORRECTION:
        map_row_slices(
            lambda span: np.matmul(whitener, columns[span].T, out=rows[:, span]), columns
        )
        return rows

    # So small a correction needs few digits, and can be computed in the columns' own dtype.
    correction = (whitener - np.eye(k)).astype(columns.dtype)

    def correct(span: slice) -> None:
        rows[:, span] = correction @ columns[span].T
        rows[:, span] += columns[span].T

    map_row_slices(correct, columns)
    return rows


def fix_signs(vectors: np.ndarray) -> np.ndarray:
    """Return the rows with signs chosen so that the entry of largest magnitude in each is positive.

    Among entries that tie to within rounding error, the first decides. A C-contiguous array is
    modified in place.
    """
    vectors = np.ascontiguousarray(vectors)
    for vector in vectors:
        positive_peak, negative_peak = vector[vector.argmax()], -vector[vector.argmin()]
        peak = max(positive_peak, negative_peak)
        if abs(positive_peak - negative_peak) <= SIGN_TIE_TOLERANCE * peak:
            is_tied = np.abs(vector) >= (1 - SIGN_TIE_TOLERANCE) * peak
            is_negative = vector[is_tied.argmax()] < 0
        else:
            is_negative = negative_peak > positive_peak
        if is_negative:
            vector *= -1
    return vectors


def _jacobi_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all d singular values and Vᵀ, by LAPACK's preconditioned one-sided Jacobi SVD.

    The method keeps small singular values accurate when rows or columns differ widely in scale.
    """
    from scipy.linalg.lapack import dgejsv

    d = rows.shape[1]
    if not rows.any():
        return np.zeros(d), np.eye(d)
    # The routine needs at least as many rows as columns.
    padded = np.vstack([rows, np.zeros((max(0, d - len(rows)), d))])
    values, _, vectors, scaling, _, info = dgejsv(padded, joba=2, jobu=0, jobv=0, jobp=1)
    if info:
        raise np.linalg.LinAlgError("The SVD did not converge.")
    return values * (scaling[0] / scaling[1]), vectors.T
