"""Feldman and Langberg (arXiv 1106.1379): sampling by a bound on the sensitivity."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, sampled, scaled
from streamsvd.linalg.small import scale_columns, squared_norms, thin_svd
from streamsvd.runtime.jit import callback, compiled


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    return sampled(node, sensitivity_bounds(scaled(node), k), m, rng)


@compiled
def sensitivity_bounds(rows: np.ndarray, k: int) -> np.ndarray:
    """(√(rank-k leverage) + √(share of the residual))². They sum to at most (√k + 1)²."""
    left, spectrum = thin_svd(rows)
    leverage = squared_norms(np.ascontiguousarray(left[:, :k]))
    tail = np.sqrt(spectrum[k:] / spectrum[k:].sum())
    residual = squared_norms(scale_columns(np.ascontiguousarray(left[:, k:]), tail))
    return (np.sqrt(leverage) + np.sqrt(residual)) ** 2
