"""Cohen and Peng (arXiv 1412.0588): independent sampling by leverage."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, sampled, scaled
from streamsvd.linalg.small import orthonormal_columns, squared_norms
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """The distortion exceeds ε with probability at most 2r·exp(−mε²/(3r)), for every k at once."""
    return sampled(node, squared_norms(orthonormal_columns(scaled(node))), m, rng)
