"""Leverage score sampling, as in Cohen and Peng (arXiv 1412.0588)."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, importance_sample, scaled_rows
from streamsvd.linalg.small_dense import orthonormal_columns, squared_norms
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Draw m rows with replacement, in proportion to their leverage scores.

    By the matrix Chernoff bound, the distortion (the worst relative error of the Gram matrix in
    any direction) exceeds ε with probability at most 2r·exp(−mε²/(3r)), where r is the rank. That
    covers every k at once.
    """
    leverage = squared_norms(orthonormal_columns(scaled_rows(node)))
    return importance_sample(node, leverage, m, rng)
