"""Small dense linear algebra for compiled loops, where a LAPACK call costs more than the work."""

import numpy as np

from streamsvd.linalg.gram import gram_of
from streamsvd.runtime.jit import compiled, cubic_cost, or_plain, vectorised

# A Gram matrix resolves directions down to about this share of its diagonal.
GRAM_RESOLUTION = 1e-12
# Scores that differ by less than this share of the largest in size count as equal.
TIE = 1e-9


@or_plain(np.dot)
@vectorised
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def first_highest(scores: np.ndarray) -> int:
    """An argmax in which order, and not rounding, settles ties. Scores of −∞ never win."""
    highest, size = -np.inf, 0.0
    for score in scores:
        if score > -np.inf:
            highest, size = max(highest, score), max(size, abs(score))
    for i, score in enumerate(scores):
        if score >= highest - TIE * size:
            return i
    return 0


@or_plain(lambda rows: np.einsum("ij,ij->i", rows, rows))
@vectorised
def squared_norms(rows: np.ndarray) -> np.ndarray:
    norms = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for j in range(rows.shape[1]):
            total += rows[i, j] * rows[i, j]
        norms[i] = total
    return norms


@or_plain(lambda rows, matrix: np.einsum("ij,ij->i", rows @ matrix, rows))
@vectorised
def quadratic_forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """aᵀMa for each row a."""
    forms = np.empty(len(rows))
    for start in range(0, len(rows), 1024):  # The product stays in cache.
        block = rows[start : start + 1024]
        product = block @ matrix
        for i in range(len(block)):
            total = 0.0
            for j in range(block.shape[1]):
                total += product[i, j] * block[i, j]
            forms[start + i] = total
    return forms


@or_plain(cost=cubic_cost)
@vectorised
def cholesky(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F with FᵀF = gram and one row for each unit of rank, and the pivots.

    F[:, pivots] is upper triangular. Pivoting is relative to the diagonal, so units do not matter.
    """
    d = len(gram)
    factor, pivots = np.zeros((d, d)), np.empty(d, np.int64)
    left = np.empty(d)
    for j in range(d):
        left[j] = gram[j, j]
    for step in range(d):
        pivot, share = -1, GRAM_RESOLUTION
        for j in range(d):
            if left[j] > share * gram[j, j]:
                pivot, share = j, left[j] / gram[j, j]
        if pivot < 0:
            return factor[:step], pivots[:step]
        row = factor[step]
        for j in range(d):
            row[j] = gram[pivot, j]
        for earlier in range(step):
            entry = factor[earlier, pivot]
            for j in range(d):
                row[j] -= entry * factor[earlier, j]
        scale = 1 / np.sqrt(left[pivot])
        for j in range(d):
            factor[step, j] = row[j] * scale
            left[j] -= factor[step, j] ** 2
        for earlier in range(step):
            factor[step, pivots[earlier]] = 0.0
        pivots[step], left[pivot] = pivot, 0.0
    return factor, pivots


@or_plain(cost=cubic_cost)
@vectorised
def right_inverse(factor: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Z with factor @ Z = I, for a factor whose pivot columns are upper triangular."""
    rank, d = factor.shape
    inverse, row = np.zeros((d, rank)), np.empty(rank)
    for i in range(rank - 1, -1, -1):
        for j in range(rank):
            row[j] = j == i
        for later in range(i + 1, rank):
            entry, source = factor[i, pivots[later]], pivots[later]
            for j in range(rank):
                row[j] -= entry * inverse[source, j]
        for j in range(rank):
            inverse[pivots[i], j] = row[j] / factor[i, pivots[i]]
    return inverse


@vectorised
def invert_definite(matrix: np.ndarray, spare_row: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(size):
            spare_row[j] = matrix[pivot, j] * scale
        for i in range(size):
            entry = matrix[i, pivot]
            matrix[i, pivot] = 0.0
            for j in range(size):
                matrix[i, j] -= entry * spare_row[j]
        for j in range(size):
            matrix[pivot, j] = spare_row[j]


@compiled
def orthonormal_columns(rows: np.ndarray) -> np.ndarray:
    """U of a thin SVD, up to a rotation of its columns. Its squared row norms are the leverages."""
    factor, pivots = cholesky(gram_of(rows))
    if len(pivots) == 0:
        return np.zeros((len(rows), 0))
    return rows @ right_inverse(factor, pivots)


@compiled
def principal_axes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The non-zero squared singular values, largest first, and Vᵀ."""
    values, vectors = np.linalg.eigh(gram_of(rows))
    d = len(values)
    rank = 0
    while rank < d and values[d - 1 - rank] > GRAM_RESOLUTION * max(values[-1], 0.0):
        rank += 1
    spectrum, axes = np.empty(rank), np.empty((rank, d))
    for i in range(rank):
        spectrum[i] = values[d - 1 - i]
        for j in range(d):
            axes[i, j] = vectors[j, d - 1 - i]
    return spectrum, axes


@compiled
def thin_svd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U and the non-zero squared singular values, largest first."""
    values, axes = principal_axes(rows)
    if len(values) == 0:
        return np.zeros((len(rows), 0)), values
    turn = np.empty((rows.shape[1], len(values)))
    for i in range(len(values)):
        for j in range(len(turn)):
            turn[j, i] = axes[i, j] / np.sqrt(values[i])
    return rows @ turn, values


@vectorised
def scale_columns(matrix: np.ndarray, scales: np.ndarray) -> np.ndarray:
    scaled = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(scales)):
            scaled[i, j] = matrix[i, j] * scales[j]
    return scaled


@or_plain(lambda matrix, scales: matrix * scales[:, None])
@vectorised
def scale_rows(matrix: np.ndarray, scales: np.ndarray) -> np.ndarray:
    scaled = np.empty(matrix.shape)
    for i in range(len(scales)):
        for j in range(matrix.shape[1]):
            scaled[i, j] = matrix[i, j] * scales[i]
    return scaled


@vectorised
def square_roots(values: np.ndarray) -> np.ndarray:
    """Numba compiles np.sqrt of an array anew at each use, and this only once."""
    roots = np.empty(len(values))
    for i in range(len(values)):
        roots[i] = np.sqrt(values[i])
    return roots


def _lifted_plainly(rows: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(rows)), rows - origin])


@or_plain(_lifted_plainly)
@vectorised
def lifted(rows: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return (1, a − origin) for each row a."""
    n, d = rows.shape
    longer = np.empty((n, d + 1))
    for i in range(n):
        longer[i, 0] = 1.0
        for j in range(d):
            longer[i, j + 1] = rows[i, j] - origin[j]
    return longer
