"""The product BᵀWB·X, for dense rows B, their diagonal matrix of weights W, and a few vectors X.

BLAS packs a copy of B before it multiplies, which for very few vectors takes longer than the
arithmetic. The kernel here, for exactly four vectors, reads each row from memory once, so it costs
about as much as BLAS's product with one vector.
"""

import numpy as np

from streamsvd.runtime.jit import uncompiled_if_small, vectorised

# The number of vectors that the kernel is written for. BLAS handles any other number.
DENSE_KERNEL_VECTORS = 4


def add_dense_product(
    rows: np.ndarray, weights: np.ndarray | None, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Add `vectors`·BᵀWB to `out`, where B is `rows` and W is the diagonal matrix of `weights`.

    `vectors` and `out` have one row for each vector, and the same dtype as `rows`.
    """
    if weights is None:
        weights = np.zeros(0)  # Both implementations take an empty array to mean no weights.
    if len(vectors) == DENSE_KERNEL_VECTORS and rows.flags.c_contiguous:
        _add_four_vectors(rows, weights, vectors, out)
    else:
        _add_by_blas(rows, weights, vectors, out)


def _add_by_blas(
    rows: np.ndarray, weights: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    scores = vectors @ rows.T
    if len(weights):
        scores *= weights
    out += scores @ rows


@uncompiled_if_small(_add_by_blas, cost=lambda rows, *rest: 0.5 * rows.size)
@vectorised
def _add_four_vectors(
    rows: np.ndarray, weights: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Add the product for the four vectors x0 to x3 to the four rows y0 to y3 of `out`.

    The loop takes three rows a, b and c at a time, because their twelve scores (dot products with
    the vectors) fill the SIMD registers. The score a2, for example, is a·x2.
    """
    n, d = rows.shape
    scalar_type = rows.dtype.type
    x0, x1, x2, x3 = vectors[0], vectors[1], vectors[2], vectors[3]
    y0, y1, y2, y3 = out[0], out[1], out[2], out[3]
    row_weights = np.empty(3, rows.dtype)

    for i in range(0, n, 3):
        # Past the end, the last row is repeated with a weight of zero.
        a, b, c = rows[i], rows[min(i + 1, n - 1)], rows[min(i + 2, n - 1)]
        for offset in range(3):
            if i + offset >= n:
                row_weights[offset] = 0.0
            else:
                row_weights[offset] = weights[i + offset] if len(weights) else 1.0

        # Compute the scores.
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = scalar_type(0)
        for j in range(d):
            p, q, r, s = x0[j], x1[j], x2[j], x3[j]
            a0, a1, a2, a3 = a0 + a[j] * p, a1 + a[j] * q, a2 + a[j] * r, a3 + a[j] * s
            b0, b1, b2, b3 = b0 + b[j] * p, b1 + b[j] * q, b2 + b[j] * r, b3 + b[j] * s
            c0, c1, c2, c3 = c0 + c[j] * p, c1 + c[j] * q, c2 + c[j] * r, c3 + c[j] * s

        # Multiply each score by its row's weight.
        wa, wb, wc = row_weights[0], row_weights[1], row_weights[2]
        a0, a1, a2, a3 = wa * a0, wa * a1, wa * a2, wa * a3
        b0, b1, b2, b3 = wb * b0, wb * b1, wb * b2, wb * b3
        c0, c1, c2, c3 = wc * c0, wc * c1, wc * c2, wc * c3

        # Add the rows, times their weighted scores, to the output.
        for j in range(d):
            aj, bj, cj = a[j], b[j], c[j]
            y0[j] += a0 * aj + b0 * bj + c0 * cj
            y1[j] += a1 * aj + b1 * bj + c1 * cj
            y2[j] += a2 * aj + b2 * bj + c2 * cj
            y3[j] += a3 * aj + b3 * bj + c3 * cj
