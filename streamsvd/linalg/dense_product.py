"""The product BᵀWB·X for dense rows B, with a kernel for a block X of four vectors.

BLAS copies B before it multiplies, which for so few vectors takes longer than the arithmetic. The
kernel reads each row once, so four vectors cost about as much as BLAS's product with one.
"""

import numpy as np

from streamsvd.runtime.jit import or_plain, vectorised

NARROW_BLOCK = 4


def add_dense_product(
    rows: np.ndarray, weights: np.ndarray | None, vectors: np.ndarray, images: np.ndarray
) -> None:
    """Add vectors·BᵀWB to `images`. Both hold their vectors as rows, in the type of B."""
    add = _add_four if len(vectors) == NARROW_BLOCK and rows.flags.c_contiguous else _add_by_blas
    add(rows, np.zeros(0) if weights is None else weights, vectors, images)


def _add_by_blas(
    rows: np.ndarray, weights: np.ndarray, vectors: np.ndarray, images: np.ndarray
) -> None:
    scores = vectors @ rows.T
    if len(weights):
        scores *= weights
    images += scores @ rows


@or_plain(_add_by_blas, lambda rows, *rest: 0.5 * rows.size)
@vectorised
def _add_four(
    rows: np.ndarray, weights: np.ndarray, vectors: np.ndarray, images: np.ndarray
) -> None:
    """Take three rows a, b and c at a time, whose twelve scores fill the vector registers."""
    n, d = rows.shape
    number = rows.dtype.type
    x0, x1, x2, x3 = vectors[0], vectors[1], vectors[2], vectors[3]
    y0, y1, y2, y3 = images[0], images[1], images[2], images[3]
    factors = np.empty(3, rows.dtype)

    for i in range(0, n, 3):
        # Past the end, the last row stands in with a weight of zero.
        a, b, c = rows[i], rows[min(i + 1, n - 1)], rows[min(i + 2, n - 1)]
        for place in range(3):
            factors[place] = 0.0 if i + place >= n else weights[i + place] if len(weights) else 1.0

        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = number(0)
        for j in range(d):
            p, q, r, s = x0[j], x1[j], x2[j], x3[j]
            a0, a1, a2, a3 = a0 + a[j] * p, a1 + a[j] * q, a2 + a[j] * r, a3 + a[j] * s
            b0, b1, b2, b3 = b0 + b[j] * p, b1 + b[j] * q, b2 + b[j] * r, b3 + b[j] * s
            c0, c1, c2, c3 = c0 + c[j] * p, c1 + c[j] * q, c2 + c[j] * r, c3 + c[j] * s

        p, q, r = factors[0], factors[1], factors[2]
        a0, a1, a2, a3 = p * a0, p * a1, p * a2, p * a3
        b0, b1, b2, b3 = q * b0, q * b1, q * b2, q * b3
        c0, c1, c2, c3 = r * c0, r * c1, r * c2, r * c3
        for j in range(d):
            p, q, r = a[j], b[j], c[j]
            y0[j] += a0 * p + b0 * q + c0 * r
            y1[j] += a1 * p + b1 * q + c1 * r
            y2[j] += a2 * p + b2 * q + c2 * r
            y3[j] += a3 * p + b3 * q + c3 * r
