"""Uniform sampling."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """m of the n rows without replacement, their weights times n/m. Unbiased, with no bound."""
    n = len(node.ids)
    factors, wanted = np.zeros(n), m
    for i in range(n):
        taken = rng.random() * (n - i) < wanted
        factors[i] = taken * max(n / m, 1.0)
        wanted -= taken
    return reweighted(node, factors)
