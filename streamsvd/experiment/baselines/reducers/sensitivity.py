"""Maalouf, Statman and Feldman (arXiv 1907.01433): sampling by tight sensitivities."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, sampled, scaled
from streamsvd.linalg.small import (
    dot,
    orthonormal_columns,
    scale_columns,
    square_roots,
    squared_norms,
    thin_svd,
)
from streamsvd.runtime.jit import callback, compiled

MOST_STEPS = 50
CONVERGED = 1e-9


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    return sampled(node, sensitivities(scaled(node), k), m, rng)


@compiled
def sensitivities(rows: np.ndarray, k: int) -> np.ndarray:
    """For each row p, the most that ‖pX‖²/‖AX‖² can be for an orthonormal d × (d − k) matrix X."""
    leverage_basis = orthonormal_columns(rows)
    if k >= leverage_basis.shape[1] - 1:
        return squared_norms(leverage_basis)
    left, spectrum = thin_svd(rows)
    points, ratios = scale_columns(left, square_roots(spectrum)), np.empty(len(rows))
    for i in range(len(rows)):
        ratios[i] = _largest_ratio(points[i], spectrum, k)
    return ratios


@compiled
def _largest_ratio(point: np.ndarray, spectrum: np.ndarray, k: int) -> float:
    """Their Algorithm 1, in the coordinates in which Ψ is the diagonal matrix `spectrum`."""
    r, roots = len(point), square_roots(spectrum)
    ratio, gap = dot(point, point) / dot(roots, roots), np.empty((r, r))
    for _ in range(MOST_STEPS):
        for i in range(r):
            for j in range(r):
                gap[i, j] = point[i] * point[j] - (i == j) * ratio * spectrum[i]
        vectors, of_point, of_all = np.linalg.eigh(gap)[1], 0.0, 0.0
        for column in range(min(k, r - 1), r):  # X is the top eigenvectors.
            along = 0.0
            for i in range(r):
                along += point[i] * vectors[i, column]
                of_all += spectrum[i] * vectors[i, column] ** 2
            of_point += along**2
        if of_point / of_all <= ratio * (1 + CONVERGED):
            return max(ratio, of_point / of_all)
        ratio = of_point / of_all
    return ratio
