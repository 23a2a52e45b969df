"""The two measures of a coreset's quality, computed from second moments (Gram matrices) alone.

The *error* is the paper's measure of the coreset's top k singular vectors. The *distortion* is the
worst relative error of the coreset's Gram matrix in any direction.
"""

import numpy as np

from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.coresets.coreset import distortion
from streamsvd.experiment.baselines.weighted import WeightedRows, scaled_rows

__all__ = ["distortion", "error", "moments_of"]


def moments_of(node: WeightedRows) -> GramFactor:
    """Return the second moments of weighted rows, of which there may be none."""
    if not len(node.ids):
        return GramFactor.empty(node.rows.shape[1])
    return GramFactor.from_rows(scaled_rows(node))


def error(data: GramFactor, coreset: GramFactor, k: int) -> float | None:
    """Return the paper's error, cost / optimal cost − 1, or None if the data's rank is at most k.

    The cost is the sum of the squared distances from the data to the span of the coreset's top k
    right singular vectors. The optimal cost uses the data's own vectors, and is 0 if its rank is
    at most k. A coreset of rank below k determines fewer than k vectors, and its cost is then the
    mean over all the ways to choose the rest.
    """
    if data.rank <= k:
        return None
    d = data.factor.shape[1]
    determined = min(k, coreset.rank)
    # The rows of `complement` span the directions orthogonal to the determined vectors.
    complement = np.linalg.svd(coreset.factor)[2][determined:] if determined else np.eye(d)
    # A random completion leaves d − k of those d − determined directions outside the subspace.
    cost = np.square(data.factor @ complement.T).sum() * (d - k) / (d - determined)
    optimal_cost = np.square(np.linalg.svd(data.factor, compute_uv=False)[k:]).sum()
    return max(float(cost / optimal_cost - 1), 0.0)
