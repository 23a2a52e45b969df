"""A triangular factor F with FᵀF = AᵀA, by the fastest method that is accurate enough.

A well-conditioned block of rows A takes one Cholesky factorisation of its Gram matrix AᵀA. A
moderately ill-conditioned block takes CholeskyQR2: the first factor whitens the rows, and a second
Cholesky factorisation corrects it. The remaining blocks take pivoted Householder QR, which also
finds the rank.
"""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.gram import narrow_gram
from streamsvd.linalg.householder import pivoted_qr
from streamsvd.linalg.small_dense import pivoted_cholesky, right_inverse, squared_norms
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.runtime.jit import non_allocating, uncompiled_if_small

# The largest estimated condition number of a Gram matrix for which one Cholesky is accurate enough.
MAX_CHOLESKY_CONDITION = 1e5
# The largest estimated condition number of a Gram matrix for which CholeskyQR2 is accurate enough.
MAX_CHOLESKY_QR2_CONDITION = 1e9
# QR takes at least this many rows at a time.
MIN_QR_CHUNK_ROWS = 512
# CholeskyQR2 whitens this many rows at a time, so that the whole block is never copied.
WHITENING_CHUNK_ROWS = 1024
# A column's typical magnitude is estimated from up to this many of its non-zero values.
MAGNITUDE_SAMPLE_SIZE = 32


class BlockFactor(NamedTuple):
    """A factor of the Gram matrix of a block of rows, with measures of its rounding error."""

    # F, of shape (rank, d). `factor[:, pivots]` is upper triangular.
    factor: np.ndarray
    pivots: np.ndarray
    # For each row of F, the growth factor of its rounding error. See `pivoted_qr`.
    slack: np.ndarray
    # Of shape (2, d): for each column, the sum of log₂|value| over a sample, and the sample's size.
    magnitudes: np.ndarray
    # The rounding error in F, counted as a number of factorisations.
    factorisation_count: int
    # The estimated condition number of the last Gram matrix that was factorised, or 0 after QR.
    gram_condition: float


def factor_block(rows: np.ndarray, gram: np.ndarray) -> BlockFactor:
    """Return a triangular factor of `gram`, which is the Gram matrix of the float64 `rows`."""
    n, d = rows.shape
    magnitudes = np.zeros((2, d))
    _sample_magnitudes(rows, magnitudes)
    diagonal = gram.diagonal()
    factor, pivots = pivoted_cholesky(gram)
    if len(pivots) == d and diagonal.min() > LARGEST_VALUE**-2:
        inverse = right_inverse(factor, pivots)
        # The estimate is the trace of the inverse Gram matrix, with columns scaled to unit norm.
        condition = float(squared_norms(inverse) @ diagonal)
        if condition <= MAX_CHOLESKY_CONDITION:
            return BlockFactor(factor, pivots, np.ones(d), magnitudes, 1, condition)
        if condition <= MAX_CHOLESKY_QR2_CONDITION:
            whitened_gram = np.zeros((d, d))
            for start in range(0, n, WHITENING_CHUNK_ROWS):
                whitened_gram += narrow_gram(rows[start : start + WHITENING_CHUNK_ROWS] @ inverse)
            factor = np.linalg.cholesky(whitened_gram).T @ factor
            # The whitened Gram matrix is nearly the identity, whose inverse has the trace d.
            return BlockFactor(factor, pivots, np.ones(d), magnitudes, 4, float(d))

    factor, slack = np.zeros((0, d)), np.zeros(0)
    units = column_units(magnitudes)
    chunk_rows = max(MIN_QR_CHUNK_ROWS, 4 * d)
    input_slack = np.ones(chunk_rows)
    for start in range(0, n, chunk_rows):
        chunk = rows[start : start + chunk_rows]
        factor, pivots, slack = merge_factors(
            factor, slack, chunk, input_slack[: len(chunk)], units
        )
    return BlockFactor(factor, pivots[: len(factor)], slack, magnitudes, 1 + n // chunk_rows, 0.0)


def merge_factors(
    top: np.ndarray,
    top_slack: np.ndarray,
    bottom: np.ndarray,
    bottom_slack: np.ndarray,
    units: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the factor, pivots and slack of two stacked factors or blocks, by `pivoted_qr`."""
    rows = np.concatenate((top, bottom))
    return pivoted_qr(rows, np.concatenate((top_slack, bottom_slack)), units)


def column_units(magnitudes: np.ndarray) -> np.ndarray:
    """Return each column's typical magnitude: the geometric mean of its sampled values.

    `magnitudes` is as in `BlockFactor`. The result is rounded to a power of two, so that dividing
    by it is exact. A column of zeros gets 1.
    """
    exponent_sums, counts = magnitudes
    exponents = np.rint(exponent_sums / np.maximum(counts, 1.0))
    return np.exp2(np.maximum(exponents, -1000.0))  # The limit keeps the reciprocals finite.


def _sample_magnitudes_numpy(rows: np.ndarray, magnitudes: np.ndarray) -> None:
    for j, column in enumerate(rows.T):
        sample = column[np.flatnonzero(column)[-MAGNITUDE_SAMPLE_SIZE:]]
        magnitudes[:, j] = np.log2(np.abs(sample)).sum(), len(sample)


@uncompiled_if_small(_sample_magnitudes_numpy)
@non_allocating
def _sample_magnitudes(rows: np.ndarray, magnitudes: np.ndarray) -> None:
    """Fill `magnitudes`, which must start at zero, from the last non-zero values of each column.

    The last values are sampled because they have the most weight under exponential decay.
    """
    for j in range(rows.shape[1]):
        for i in range(len(rows) - 1, -1, -1):
            if rows[i, j] != 0:
                magnitudes[0, j] += np.log2(abs(rows[i, j]))
                magnitudes[1, j] += 1
                if magnitudes[1, j] == MAGNITUDE_SAMPLE_SIZE:
                    break
