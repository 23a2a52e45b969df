"""A triangular factor F with FᵀF = AᵀA, by the fastest way that is accurate enough.

A well-conditioned block goes through its Gram matrix. A worse one is whitened by that matrix and
passed over again. Any other goes through QR, which also decides the rank.
"""

import numpy as np

from streamsvd.linalg.gram import gram_of
from streamsvd.linalg.householder import triangulate
from streamsvd.linalg.small import cholesky, right_inverse, squared_norms
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.runtime.jit import in_place, or_plain

# How much a block's Gram matrix may amplify rounding: as it is, and with a second pass.
GRAM_CONDITION_LIMIT, TWO_PASS_CONDITION_LIMIT = 1e5, 1e9
QR_ROWS, WHITENED_ROWS = 512, 1024
UNIT_SAMPLE = 32


def factor_block(
    rows: np.ndarray, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, float]:
    """The fields of `Moments` for one block."""
    n, d = rows.shape
    magnitudes, diagonal = np.zeros((2, d)), gram.diagonal()
    _sample_magnitudes(rows, magnitudes)
    factor, pivots = cholesky(gram)
    if len(pivots) == d and diagonal.min() > LARGEST_VALUE**-2:
        inverse = right_inverse(factor, pivots)
        condition = float(squared_norms(inverse) @ diagonal)
        if condition <= GRAM_CONDITION_LIMIT:
            return factor, pivots, np.ones(d), magnitudes, 1, condition
        if condition <= TWO_PASS_CONDITION_LIMIT:
            again = np.zeros((d, d))
            for start in range(0, n, WHITENED_ROWS):
                again += gram_of(rows[start : start + WHITENED_ROWS] @ inverse)
            return np.linalg.cholesky(again).T @ factor, pivots, np.ones(d), magnitudes, 4, 1.0 * d
    factor, slack, units = np.zeros((0, d)), np.zeros(0), units_of(magnitudes)
    step = max(QR_ROWS, 4 * d)
    ones = np.ones(step)
    for start in range(0, n, step):
        chunk = rows[start : start + step]
        factor, pivots, slack = stack(factor, slack, chunk, ones[: len(chunk)], units)
    return factor, pivots[: len(factor)], slack, magnitudes, 1 + n // step, 0.0


def stack(
    top: np.ndarray, top_slack: np.ndarray, bottom: np.ndarray, slack: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return triangulate(np.concatenate((top, bottom)), np.concatenate((top_slack, slack)), units)


def units_of(magnitudes: np.ndarray) -> np.ndarray:
    """Each column's geometric mean, as a power of two so that dividing by it is exact."""
    return np.exp2(np.maximum(np.rint(magnitudes[0] / np.maximum(magnitudes[1], 1.0)), -1000.0))


def _sample_magnitudes_plainly(rows: np.ndarray, magnitudes: np.ndarray) -> None:
    for j, column in enumerate(rows.T):
        sample = column[np.flatnonzero(column)[-UNIT_SAMPLE:]]
        magnitudes[:, j] = np.log2(np.abs(sample)).sum(), len(sample)


@or_plain(_sample_magnitudes_plainly)
@in_place
def _sample_magnitudes(rows: np.ndarray, magnitudes: np.ndarray) -> None:
    """Sample each column's last values, which under decay are the ones that count."""
    for j in range(rows.shape[1]):
        for i in range(len(rows) - 1, -1, -1):
            if rows[i, j] != 0:
                magnitudes[0, j] += np.log2(abs(rows[i, j]))
                magnitudes[1, j] += 1
                if magnitudes[1, j] == UNIT_SAMPLE:
                    break
