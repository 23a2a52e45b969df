"""Uniform sampling without replacement, by selection sampling (Knuth's Algorithm S)."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Select m of the n rows uniformly at random, and multiply their weights by n/m.

    The Gram matrix of the sample is unbiased, but there is no bound on its error.
    """
    n = len(node.ids)
    factors = np.zeros(n)
    still_needed = m
    for i in range(n):
        # Row i is selected with probability still_needed / (n − i). Using the outcome as 0 or 1
        # avoids a branch that the processor could not predict.
        is_selected = rng.random() * (n - i) < still_needed
        factors[i] = is_selected * max(n / m, 1.0)
        still_needed -= is_selected
    return reweighted(node, factors)
