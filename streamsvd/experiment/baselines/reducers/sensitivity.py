"""Sampling by tight sensitivities, as in Maalouf, Statman and Feldman (arXiv 1907.01433).

A row's *sensitivity* is the largest share that it has in the cost of any k-dimensional subspace.
"""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, importance_sample, scaled_rows
from streamsvd.linalg.small_dense import (
    dot,
    orthonormal_columns,
    scale_columns,
    square_roots,
    squared_norms,
    thin_svd,
)
from streamsvd.runtime.jit import callback, compiled

# The limit on the iterations for one row's sensitivity.
MAX_RATIO_ITERATIONS = 50
# The iteration stops once a step raises the ratio by no more than this fraction.
RATIO_TOLERANCE = 1e-9


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Draw m rows with replacement, in proportion to their sensitivities."""
    return importance_sample(node, sensitivities(scaled_rows(node), k), m, rng)


@compiled
def sensitivities(rows: np.ndarray, k: int) -> np.ndarray:
    """Return, for each row p of A, the maximum of ‖pX‖²/‖AX‖² over orthonormal d × (d − k) X.

    If k is at least the rank minus 1, that maximum is the row's leverage score.
    """
    column_basis = orthonormal_columns(rows)
    if k >= column_basis.shape[1] - 1:
        return squared_norms(column_basis)
    left_vectors, eigenvalues = thin_svd(rows)
    points = scale_columns(left_vectors, square_roots(eigenvalues))
    ratios = np.empty(len(rows))
    for i in range(len(rows)):
        ratios[i] = _maximise_ratio(points[i], eigenvalues, k)
    return ratios


@compiled
def _maximise_ratio(point: np.ndarray, eigenvalues: np.ndarray, k: int) -> float:
    """Return one row's sensitivity, by Algorithm 1 of Maalouf, Statman and Feldman.

    `point` is the row p in the basis where AᵀA is diag(`eigenvalues`). This is a trace ratio
    problem: each step takes X to be the top r − k eigenvectors of ppᵀ − ratio·AᵀA, and computes
    the ratio ‖pX‖²/‖AX‖² again.
    """
    r = len(point)
    singular_values = square_roots(eigenvalues)
    ratio = dot(point, point) / dot(singular_values, singular_values)
    difference = np.empty((r, r))
    for _ in range(MAX_RATIO_ITERATIONS):
        for i in range(r):
            for j in range(r):
                # The factor (i == j) restricts the second term to the diagonal without a branch.
                difference[i, j] = point[i] * point[j] - (i == j) * ratio * eigenvalues[i]
        vectors = np.linalg.eigh(difference)[1]  # in ascending order of eigenvalue
        point_cost, total_cost = 0.0, 0.0  # ‖pX‖² and ‖AX‖²
        for column in range(min(k, r - 1), r):
            coordinate = 0.0
            for i in range(r):
                coordinate += point[i] * vectors[i, column]
                total_cost += eigenvalues[i] * vectors[i, column] ** 2
            point_cost += coordinate**2
        if point_cost / total_cost <= ratio * (1 + RATIO_TOLERANCE):
            return max(ratio, point_cost / total_cost)
        ratio = point_cost / total_cost
    return ratio
