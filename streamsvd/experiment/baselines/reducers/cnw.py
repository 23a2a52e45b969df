"""The deterministic reducer of Cohen, Nelson and Woodruff (arXiv 1507.02268, proof of Theorem 5).

It is spectral sparsification by the barrier method of Batson, Spielman and Srivastava (2009).
Each row becomes a point bᵢ, a row of the matrix B. With G = BᵀB and K = tr(G), the method builds
Z = Σ wᵢbᵢbᵢᵀ one point at a time, and keeps it between two moving barriers: Xₗ ≺ Z ≺ Xᵤ.
"""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted, scaled_rows
from streamsvd.linalg.small_dense import (
    dot,
    invert_positive_definite,
    orthonormal_columns,
    quadratic_forms,
    scale_columns,
    square_roots,
    squared_norms,
    stable_argmax,
    thin_svd,
)
from streamsvd.runtime.jit import callback, compiled, vectorised

# The cap on ε = √(K/m). The lower barrier moves by ε − 2ε², which must be positive. The theorem
# needs m > 4K. With fewer rows this cap keeps every step feasible, but the guarantee does not hold.
MAX_BARRIER_EPSILON = 0.45


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Select at most m rows, with weights such that ‖Σ wᵢbᵢbᵢᵀ − BᵀB‖₂ ≤ 3√(K/m)."""
    points, gram_diagonal = barrier_points(scaled_rows(node), k)
    return reweighted(node, barrier_weights(points, gram_diagonal, m))


@compiled
def barrier_points(rows: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points B, of shape (n, r), and the diagonal of G = BᵀB.

    B is [U₂ₖ, √k·(A − A₂ₖ)/‖A − Aₖ‖], rotated so that G is diagonal. If 2k ≥ r, any orthonormal
    basis of A's columns will do.
    """
    left_vectors = orthonormal_columns(rows)
    gram_diagonal = np.ones(left_vectors.shape[1])
    if 2 * k >= left_vectors.shape[1]:
        return left_vectors, gram_diagonal
    left_vectors, eigenvalues = thin_svd(rows)
    gram_diagonal = np.ones(len(eigenvalues))
    tail = dot(eigenvalues[k:], gram_diagonal[k:])  # ‖A − Aₖ‖², as a dot product with ones
    for i in range(2 * k, len(eigenvalues)):
        gram_diagonal[i] = k * eigenvalues[i] / tail
    return scale_columns(left_vectors, square_roots(gram_diagonal)), gram_diagonal


@vectorised
def barrier_weights(points: np.ndarray, gram_diagonal: np.ndarray, m: int) -> np.ndarray:
    """Take m barrier steps, and return a weight for each point. At most m are non-zero.

    Each step advances both barriers. Adding t·bᵢbᵢᵀ to Z is then feasible if Uᵢ ≤ 1/t ≤ Lᵢ, so the
    step picks the point with the largest Lᵢ − Uᵢ, and takes t = 2/(Lᵢ + Uᵢ). At the end, the
    weights are scaled so that tr(Z) = K.
    """
    n, r = points.shape
    weights = np.zeros(n)
    point_squared_norms = squared_norms(points)
    trace = dot(gram_diagonal, np.ones(r))  # K
    if r == 0:
        return weights
    epsilon = min(np.sqrt(trace / m), MAX_BARRIER_EPSILON)
    upper_step, lower_step = epsilon + 2 * epsilon**2, epsilon - 2 * epsilon**2
    upper_gap, lower_gap = np.zeros((r, r)), np.zeros((r, r))  # Xᵤ − Z and Z − Xₗ
    for i in range(r):
        upper_gap[i, i] = lower_gap[i, i] = trace
    slack_form = np.empty((r, r))
    for _ in range(m):
        for i in range(r):
            upper_gap[i, i] += upper_step * gram_diagonal[i]
            lower_gap[i, i] -= lower_step * gram_diagonal[i]
        upper_form = _barrier_form(upper_gap, gram_diagonal, upper_step, 1.0)
        lower_form = _barrier_form(lower_gap, gram_diagonal, lower_step, -1.0)
        for i in range(r):
            for j in range(r):
                slack_form[i, j] = lower_form[i, j] - upper_form[i, j]
        slack = quadratic_forms(points, slack_form)  # Lᵢ − Uᵢ
        for i in range(n):
            if point_squared_norms[i] == 0:
                slack[i] = -np.inf
        best = stable_argmax(slack)
        point = points[best]
        bounds_sum = 0.0  # Lᵢ + Uᵢ
        for i in range(r):
            bounds_sum += point[i] * (dot(lower_form[i], point) + dot(upper_form[i], point))
        weights[best] += 2 / bounds_sum
        for i in range(r):
            scaled_entry = 2 / bounds_sum * point[i]
            for j in range(r):
                upper_gap[i, j] -= scaled_entry * point[j]
                lower_gap[i, j] += scaled_entry * point[j]
    scale = trace / dot(weights, point_squared_norms)
    for i in range(n):
        weights[i] *= scale
    return weights


@vectorised
def _barrier_form(
    gap: np.ndarray, gram_diagonal: np.ndarray, step: float, sign: float
) -> np.ndarray:
    """Return the matrix whose quadratic form in bᵢ is Uᵢ (for `sign` 1) or Lᵢ (for `sign` −1).

    That matrix is MGM/(step·tr(GMGM)) + sign·M, where M is the inverse of `gap`.
    """
    inverse = gap.copy()
    invert_positive_definite(inverse, np.empty(len(gap)))
    form = scale_columns(inverse, gram_diagonal) @ inverse
    trace = 0.0
    for i in range(len(form)):
        trace += gram_diagonal[i] * form[i, i]
    scale = 1 / (step * trace)
    for i in range(len(form)):
        for j in range(len(form)):
            form[i, j] = scale * form[i, j] + sign * inverse[i, j]
    return form
