"""Linear algebra on small dense float64 matrices, which compiled loops can call.

At these sizes a call to LAPACK costs more than the arithmetic, so most routines are explicit loops.
"""

import numpy as np

from streamsvd.linalg.gram import narrow_gram
from streamsvd.runtime.jit import compiled, cubic_cost, uncompiled_if_small, vectorised

# A Gram matrix resolves directions down to about this fraction of its diagonal. Smaller pivots and
# eigenvalues are treated as zero.
GRAM_RESOLUTION = 1e-12
# Scores count as tied if they differ by less than this fraction of the largest absolute score.
ARGMAX_TIE_TOLERANCE = 1e-9


@uncompiled_if_small(np.dot)
@vectorised
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def stable_argmax(scores: np.ndarray) -> int:
    """Return the index of the first score that ties with the maximum, to within rounding error.

    Unlike that of `argmax`, the result does not depend on how tied scores were rounded. A score of
    −∞ is never chosen, unless all are −∞.
    """
    highest, largest_magnitude = -np.inf, 0.0
    for score in scores:
        if score > -np.inf:
            highest = max(highest, score)
            largest_magnitude = max(largest_magnitude, abs(score))
    for i, score in enumerate(scores):
        if score >= highest - ARGMAX_TIE_TOLERANCE * largest_magnitude:
            return i
    return 0


@uncompiled_if_small(lambda rows: np.einsum("ij,ij->i", rows, rows))
@vectorised
def squared_norms(rows: np.ndarray) -> np.ndarray:
    """Return the squared Euclidean norm of each row."""
    norms = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += rows[i, j] * rows[i, j]
        norms[i] = total
    return norms


@uncompiled_if_small(lambda rows, matrix: np.einsum("ij,ij->i", rows @ matrix, rows))
@vectorised
def quadratic_forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return `a @ matrix @ a` for each row a."""
    forms = np.empty(len(rows))
    for start in range(0, len(rows), 1024):  # A block's product stays in the CPU cache.
        block = rows[start : start + 1024]
        product = block @ matrix
        for i in range(len(block)):
            total = 0.0
            for j in range(block.shape[1]):
                total += product[i, j] * block[i, j]
            forms[start + i] = total
    return forms


@uncompiled_if_small(cost=cubic_cost)
@vectorised
def pivoted_cholesky(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pivoted Cholesky factor F of a positive semidefinite matrix, and its pivots.

    F has shape (rank, d), FᵀF = `gram`, and `F[:, pivots]` is upper triangular. Each pivot is the
    column with the largest fraction of its diagonal entry left, so column scaling does not matter.
    """
    d = len(gram)
    factor, pivots = np.zeros((d, d)), np.empty(d, np.int64)
    residual = np.empty(d)  # the diagonal of the Schur complement, which is gram − FᵀF so far
    for j in range(d):
        residual[j] = gram[j, j]
    for step in range(d):
        pivot, best_fraction = -1, GRAM_RESOLUTION
        for j in range(d):
            if residual[j] > best_fraction * gram[j, j]:
                pivot, best_fraction = j, residual[j] / gram[j, j]
        if pivot < 0:
            return factor[:step], pivots[:step]
        row = factor[step]
        for j in range(d):
            row[j] = gram[pivot, j]
        for earlier in range(step):
            entry = factor[earlier, pivot]
            for j in range(d):
                row[j] -= entry * factor[earlier, j]
        scale = 1 / np.sqrt(residual[pivot])
        for j in range(d):
            factor[step, j] = row[j] * scale
            residual[j] -= factor[step, j] ** 2
        for earlier in range(step):
            factor[step, pivots[earlier]] = 0.0
        pivots[step] = pivot
        residual[pivot] = 0.0
    return factor, pivots


@uncompiled_if_small(cost=cubic_cost)
@vectorised
def right_inverse(factor: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Return Z, of shape (d, rank), such that `factor @ Z` is the identity, by back substitution.

    `factor[:, pivots]` must be upper triangular. Only the rows `Z[pivots]` are non-zero.
    """
    rank, d = factor.shape
    inverse, row = np.zeros((d, rank)), np.empty(rank)
    for i in range(rank - 1, -1, -1):
        for j in range(rank):
            row[j] = j == i  # This is row i of the identity.
        for later in range(i + 1, rank):
            entry, solved_row = factor[i, pivots[later]], pivots[later]
            for j in range(rank):
                row[j] -= entry * inverse[solved_row, j]
        for j in range(rank):
            inverse[pivots[i], j] = row[j] / factor[i, pivots[i]]
    return inverse


@vectorised
def invert_positive_definite(matrix: np.ndarray, scratch_row: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination without pivoting.

    `scratch_row` is workspace of the length of one row.
    """
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(size):
            scratch_row[j] = matrix[pivot, j] * scale
        for i in range(size):
            entry = matrix[i, pivot]
            matrix[i, pivot] = 0.0
            for j in range(size):
                matrix[i, j] -= entry * scratch_row[j]
        for j in range(size):
            matrix[pivot, j] = scratch_row[j]


@compiled
def orthonormal_columns(rows: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the column space, of shape (n, rank), by Cholesky QR.

    The basis is U of the thin SVD, up to a rotation. Its squared row norms are the leverage scores.
    """
    factor, pivots = pivoted_cholesky(narrow_gram(rows))
    if len(pivots) == 0:
        return np.zeros((len(rows), 0))
    return rows @ right_inverse(factor, pivots)


@compiled
def principal_axes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the non-zero squared singular values, largest first, and Vᵀ, of shape (rank, d).

    Both come from the eigendecomposition of the Gram matrix.
    """
    values, vectors = np.linalg.eigh(narrow_gram(rows))
    d = len(values)
    rank = 0
    while rank < d and values[d - 1 - rank] > GRAM_RESOLUTION * max(values[-1], 0.0):
        rank += 1
    squared_values, axes = np.empty(rank), np.empty((rank, d))
    for i in range(rank):
        squared_values[i] = values[d - 1 - i]
        for j in range(d):
            axes[i, j] = vectors[j, d - 1 - i]
    return squared_values, axes


@compiled
def thin_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return U, of shape (n, rank), and the non-zero squared singular values, largest first."""
    squared_values, axes = principal_axes(rows)
    if len(squared_values) == 0:
        return np.zeros((len(rows), 0)), squared_values
    whitener = np.empty((rows.shape[1], len(squared_values)))  # VΣ⁻¹
    for i in range(len(squared_values)):
        for j in range(len(whitener)):
            whitener[j, i] = axes[i, j] / np.sqrt(squared_values[i])
    return rows @ whitener, squared_values


@vectorised
def scale_columns(matrix: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return a copy of the matrix with column j multiplied by `scales[j]`."""
    scaled = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(scales)):
            scaled[i, j] = matrix[i, j] * scales[j]
    return scaled


@uncompiled_if_small(lambda matrix, scales: matrix * scales[:, None])
@vectorised
def scale_rows(matrix: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return a copy of the matrix with row i multiplied by `scales[i]`."""
    scaled = np.empty(matrix.shape)
    for i in range(len(scales)):
        for j in range(matrix.shape[1]):
            scaled[i, j] = matrix[i, j] * scales[i]
    return scaled


@vectorised
def square_roots(values: np.ndarray) -> np.ndarray:
    """Return `np.sqrt(values)`, as a kernel so that Numba need not compile it at each call site."""
    roots = np.empty(len(values))
    for i in range(len(values)):
        roots[i] = np.sqrt(values[i])
    return roots


def _to_homogeneous_numpy(rows: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(rows)), rows - origin])


@uncompiled_if_small(_to_homogeneous_numpy)
@vectorised
def to_homogeneous(rows: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the homogeneous coordinates (1, a − origin) of each row a, with d + 1 columns."""
    n, d = rows.shape
    homogeneous = np.empty((n, d + 1))
    for i in range(n):
        homogeneous[i, 0] = 1.0
        for j in range(d):
            homogeneous[i, j + 1] = rows[i, j] - origin[j]
    return homogeneous
