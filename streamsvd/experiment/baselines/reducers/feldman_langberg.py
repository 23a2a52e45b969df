"""Sampling by an upper bound on the sensitivity, as in Feldman and Langberg (arXiv 1106.1379)."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, importance_sample, scaled_rows
from streamsvd.linalg.small_dense import scale_columns, squared_norms, thin_svd
from streamsvd.runtime.jit import callback, compiled


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Draw m rows with replacement, in proportion to `sensitivity_bounds`."""
    return importance_sample(node, sensitivity_bounds(scaled_rows(node), k), m, rng)


@compiled
def sensitivity_bounds(rows: np.ndarray, k: int) -> np.ndarray:
    """Return an upper bound on each row's share of the cost of any k-dimensional subspace.

    The bound is (√ℓ + √ρ)², where ℓ is the row's rank-k leverage score and ρ is its share of the
    residual ‖A − Aₖ‖². The bounds sum to at most (√k + 1)².
    """
    left_vectors, eigenvalues = thin_svd(rows)
    leverage = squared_norms(np.ascontiguousarray(left_vectors[:, :k]))
    tail_scales = np.sqrt(eigenvalues[k:] / eigenvalues[k:].sum())
    tail_vectors = np.ascontiguousarray(left_vectors[:, k:])
    residual_shares = squared_norms(scale_columns(tail_vectors, tail_scales))
    return (np.sqrt(leverage) + np.sqrt(residual_shares)) ** 2
