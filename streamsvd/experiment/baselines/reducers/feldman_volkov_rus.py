"""The deterministic reducer of Feldman, Volkov and Rus (arXiv 1503.01663).

It runs the Frank-Wolfe algorithm on the outer products of the rows.
"""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted, scaled_rows
from streamsvd.linalg.small_dense import (
    dot,
    scale_columns,
    scale_rows,
    squared_norms,
    stable_argmax,
    thin_svd,
)
from streamsvd.runtime.jit import callback, vectorised


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Select at most m rows, with weights such that ‖Σ wᵢpᵢpᵢᵀ − PᵀP‖ falls as ‖P‖²/√m.

    The points pᵢ are the rows of P = [Uₖ, T/‖T‖], where T is UΣ without its first k columns.
    """
    left_vectors, eigenvalues = thin_svd(scaled_rows(node))
    gram_diagonal = eigenvalues / eigenvalues[k:].sum()  # PᵀP is diagonal.
    gram_diagonal[:k] = 1.0
    points = scale_columns(left_vectors, np.sqrt(gram_diagonal))
    point_squared_norms = squared_norms(points)
    factors = np.zeros(len(points))
    nonzero = np.flatnonzero(point_squared_norms)
    if len(nonzero):
        unit_points = scale_rows(points[nonzero], 1 / np.sqrt(point_squared_norms[nonzero]))
        coefficients = _frank_wolfe(unit_points, gram_diagonal / gram_diagonal.sum(), m)
        factors[nonzero] = coefficients * gram_diagonal.sum() / point_squared_norms[nonzero]
    return reweighted(node, factors)


@vectorised
def _frank_wolfe(unit_points: np.ndarray, target_diagonal: np.ndarray, m: int) -> np.ndarray:
    """Return convex coefficients v that bring C = Σ vᵢxᵢxᵢᵀ near a diagonal matrix M.

    The xᵢ are the rows of `unit_points`, and M is diag(`target_diagonal`). Each of at most m steps
    moves C toward one xᵢxᵢᵀ by exact line search, so at most m coefficients are non-zero.
    """
    target_forms = squared_norms(scale_columns(unit_points, np.sqrt(target_diagonal)))  # xᵢᵀMxᵢ
    current_forms = np.zeros(len(unit_points))  # xᵢᵀCxᵢ
    coefficients = np.zeros(len(unit_points))
    for step in range(m):
        gains = target_forms - current_forms
        best = stable_argmax(gains)
        step_size = 1.0
        if step > 0:
            # This is ‖C − xxᵀ‖² for the best point x.
            squared_distance = dot(coefficients, current_forms) - 2 * current_forms[best] + 1
            if squared_distance <= 1e-14:
                break
            unclipped = (gains[best] - dot(coefficients, gains)) / squared_distance
            step_size = min(max(unclipped, 0.0), 1.0)
        cosines = unit_points @ unit_points[best]
        for i in range(len(coefficients)):
            coefficients[i] *= 1 - step_size
            current_forms[i] += step_size * (cosines[i] ** 2 - current_forms[i])
        coefficients[best] += step_size
    return coefficients
