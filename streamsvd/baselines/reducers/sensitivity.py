"""Maalouf, Statman and Feldman (arXiv 1907.01433): sampling by tight sensitivities."""

import numpy as np

from streamsvd.baselines.weighted import WeightedRows, sampled, scaled
from streamsvd.jit import compiled
from streamsvd.linalg.small import orthonormal_columns, scale_columns, squared_norms, thin_svd

MOST_STEPS = 50
CONVERGED = 1e-9


@compiled
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    return sampled(node, sensitivities(scaled(node), k), m, rng)


@compiled
def sensitivities(rows: np.ndarray, k: int) -> np.ndarray:
    """For each row p, the most that ‖pX‖²/‖AX‖² can be for an orthonormal d × (d − k) matrix X."""
    leverage_basis = orthonormal_columns(rows)
    if k >= leverage_basis.shape[1] - 1:
        return squared_norms(leverage_basis)
    left, spectrum = thin_svd(rows)
    points = scale_columns(left, np.sqrt(spectrum))
    return np.array([_largest_ratio(points[i], spectrum, k) for i in range(len(points))])


@compiled
def _largest_ratio(point: np.ndarray, spectrum: np.ndarray, k: int) -> float:
    """Their Algorithm 1, in the coordinates in which Ψ is the diagonal matrix `spectrum`."""
    ratio = (point**2).sum() / spectrum.sum()
    for _ in range(MOST_STEPS):
        vectors = np.linalg.eigh(np.outer(point, point) - np.diag(ratio * spectrum))[1]
        top = np.ascontiguousarray(vectors[:, min(k, len(point) - 1) :])
        better = ((point @ top) ** 2).sum() / (squared_norms(top) * spectrum).sum()
        if better <= ratio * (1 + CONVERGED):
            return max(ratio, better)
        ratio = better
    return ratio
