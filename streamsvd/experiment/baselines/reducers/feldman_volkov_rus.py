"""Feldman, Volkov and Rus (arXiv 1503.01663): Frank-Wolfe on the rows' outer products."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted, scaled
from streamsvd.linalg.small import (
    dot,
    first_highest,
    scale_columns,
    scale_rows,
    squared_norms,
    thin_svd,
)
from streamsvd.runtime.jit import callback, vectorised


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Deterministic. With P = [Uₖ, tail/‖tail‖], ‖Σ wᵢpᵢpᵢᵀ − PᵀP‖_F falls as ‖P‖²/√m."""
    left, spectrum = thin_svd(scaled(node))
    diagonal = spectrum / spectrum[k:].sum()
    diagonal[:k] = 1.0
    points = scale_columns(left, np.sqrt(diagonal))
    norms, factors = squared_norms(points), np.zeros(len(points))
    live = np.flatnonzero(norms)
    if len(live):
        directions = scale_rows(points[live], 1 / np.sqrt(norms[live]))
        shares = _frank_wolfe(directions, diagonal / diagonal.sum(), m)
        factors[live] = shares * diagonal.sum() / norms[live]
    return reweighted(node, factors)


@vectorised
def _frank_wolfe(directions: np.ndarray, mean: np.ndarray, m: int) -> np.ndarray:
    """A point v of the simplex whose c = Σ vᵢxᵢxᵢᵀ is near the diagonal matrix μ = `mean`."""
    toward_mean = squared_norms(scale_columns(directions, np.sqrt(mean)))  # xᵢᵀμxᵢ
    toward_c, shares = np.zeros(len(directions)), np.zeros(len(directions))  # xᵢᵀcxᵢ and v
    for step in range(m):
        gains = toward_mean - toward_c
        best, length = first_highest(gains), 1.0
        if step:
            distance = dot(shares, toward_c) - 2 * toward_c[best] + 1
            if distance <= 1e-14:
                break
            length = min(max((gains[best] - dot(shares, gains)) / distance, 0.0), 1.0)
        cosines = directions @ directions[best]
        for i in range(len(shares)):
            shares[i] *= 1 - length
            toward_c[i] += length * (cosines[i] ** 2 - toward_c[i])
        shares[best] += length
    return shares
