"""A random sign (Rademacher) sketch, as in Cohen, Elder, Musco, Musco and Persu.

Their paper (arXiv 1410.6801) calls it a projection-cost preserving sketch.
"""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, as_sketch, scaled_rows
from streamsvd.runtime.hashing import random_bits
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Return SA, where S is an m × n matrix of random entries ±1/√m.

    The rows are not a subset of the input's. Their Gram matrix is unbiased, and they preserve the
    cost of every k-dimensional subspace to a relative error of about √(k/m).
    """
    n = len(node.ids)
    magnitude = 1 / np.sqrt(m)
    key = np.uint64(rng.random() * 2.0**53)
    # Each random 64-bit word gives 64 entries of S.
    signs = np.empty((m * n // 64 + 1, 64))
    for word in range(len(signs)):
        bits = random_bits(key, word)
        for bit in range(64):
            signs[word, bit] = magnitude if (bits >> np.uint64(bit)) & np.uint64(1) else -magnitude
    return as_sketch(signs.ravel()[: m * n].reshape(m, n) @ scaled_rows(node))
