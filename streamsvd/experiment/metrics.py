"""The paper's error and the distortion, from the second moments of the data and of a coreset."""

import numpy as np

from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.coresets.coreset import distortion
from streamsvd.experiment.baselines.weighted import WeightedRows, scaled

__all__ = ["distortion", "error", "moments_of"]


def moments_of(node: WeightedRows) -> Moments:
    return Moments.of(scaled(node)) if len(node.ids) else Moments.empty(node.rows.shape[1])


def error(data: Moments, coreset: Moments, k: int) -> float | None:
    """How much more the data's cost is on the coreset's top k directions than on its own.

    None if the data's rank is at most k, where its own cost is 0. A coreset of rank below k leaves
    some directions open, and the cost is then the mean over all ways to choose them.
    """
    if data.rank <= k:
        return None
    d, fixed = data.factor.shape[1], min(k, coreset.rank)
    outside = np.linalg.svd(coreset.factor)[2][fixed:] if fixed else np.eye(d)
    cost = np.square(data.factor @ outside.T).sum() * (d - k) / (d - fixed)
    least = np.square(np.linalg.svd(data.factor, compute_uv=False)[k:]).sum()
    return max(float(cost / least - 1), 0.0)
