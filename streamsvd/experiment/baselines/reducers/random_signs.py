"""Cohen, Elder, Musco, Musco and Persu (arXiv 1410.6801): signed sums of rows. Not a subset."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, scaled, sketch
from streamsvd.runtime.hashing import random_bits
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Unbiased. Keeps the cost of every k-subspace within about √(k/m)."""
    n, size = len(node.ids), 1 / np.sqrt(m)
    key, signs = np.uint64(rng.random() * 2.0**53), np.empty((m * n // 64 + 1, 64))
    for word in range(len(signs)):
        bits = random_bits(key, word)
        for place in range(64):
            signs[word, place] = size if bits >> np.uint64(place) & np.uint64(1) else -size
    return sketch(signs.ravel()[: m * n].reshape(m, n) @ scaled(node))
