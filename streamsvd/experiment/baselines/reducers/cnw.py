"""Cohen, Nelson and Woodruff (arXiv 1507.02268, proof of Theorem 5): the barrier method."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted, scaled
from streamsvd.linalg.small import (
    dot,
    first_highest,
    invert_definite,
    orthonormal_columns,
    quadratic_forms,
    scale_columns,
    square_roots,
    squared_norms,
    thin_svd,
)
from streamsvd.runtime.jit import callback, compiled, vectorised

# The lower barrier moves by ε − 2ε², which must be positive. The theorem needs m > 4K; with fewer
# rows this cap keeps every step feasible, and the guarantee is void.
LARGEST_EPSILON = 0.45


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Deterministic. With B from `basis`, the weights bring ‖Σ wᵢbᵢbᵢᵀ − BᵀB‖₂ within 3√(K/m)."""
    return reweighted(node, barrier_weights(*basis(scaled(node), k), m))


@compiled
def basis(rows: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """B = [U₂ₖ, √k·(A − A₂ₖ)/‖A − Aₖ‖], turned so that G = BᵀB is diagonal, and that diagonal."""
    left = orthonormal_columns(rows)
    diagonal = np.ones(left.shape[1])
    if 2 * k >= left.shape[1]:
        return left, diagonal
    left, spectrum = thin_svd(rows)
    diagonal = np.ones(len(spectrum))
    tail = dot(spectrum[k:], diagonal[k:])
    for i in range(2 * k, len(spectrum)):
        diagonal[i] = k * spectrum[i] / tail
    return scale_columns(left, square_roots(diagonal)), diagonal


@vectorised
def barrier_weights(points: np.ndarray, diagonal: np.ndarray, m: int) -> np.ndarray:
    n, r = points.shape
    weights, norms, trace = np.zeros(n), squared_norms(points), dot(diagonal, np.ones(r))
    if r == 0:
        return weights
    epsilon = min(np.sqrt(trace / m), LARGEST_EPSILON)
    upper_step, lower_step = epsilon + 2 * epsilon**2, epsilon - 2 * epsilon**2
    below_upper, above_lower = np.zeros((r, r)), np.zeros((r, r))  # Xᵤ − Z and Z − Xₗ
    for i in range(r):
        below_upper[i, i] = above_lower[i, i] = trace
    between = np.empty((r, r))
    for _ in range(m):
        for i in range(r):
            below_upper[i, i] += upper_step * diagonal[i]
            above_lower[i, i] -= lower_step * diagonal[i]
        upper = _barrier_form(below_upper, diagonal, upper_step, 1.0)
        lower = _barrier_form(above_lower, diagonal, lower_step, -1.0)
        for i in range(r):
            for j in range(r):
                between[i, j] = lower[i, j] - upper[i, j]
        room = quadratic_forms(points, between)
        for i in range(n):
            if norms[i] == 0:
                room[i] = -np.inf
        best = first_highest(room)
        point, both = points[best], 0.0
        for i in range(r):
            both += point[i] * (dot(lower[i], point) + dot(upper[i], point))
        weights[best] += 2 / both
        for i in range(r):
            amount = 2 / both * point[i]
            for j in range(r):
                below_upper[i, j] -= amount * point[j]
                above_lower[i, j] += amount * point[j]
    scale = trace / dot(weights, norms)
    for i in range(n):
        weights[i] *= scale
    return weights


@vectorised
def _barrier_form(gap: np.ndarray, diagonal: np.ndarray, step: float, sign: float) -> np.ndarray:
    """MGM/(δ·tr(GMGM)) ± M for M = gap⁻¹: the matrix whose quadratic form is Uᵢ or Lᵢ."""
    inverse = gap.copy()
    invert_definite(inverse, np.empty(len(gap)))
    form = scale_columns(inverse, diagonal) @ inverse
    trace = 0.0
    for i in range(len(form)):
        trace += diagonal[i] * form[i, i]
    scale = 1 / (step * trace)
    for i in range(len(form)):
        for j in range(len(form)):
            form[i, j] = scale * form[i, j] + sign * inverse[i, j]
    return form
