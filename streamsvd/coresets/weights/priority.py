"""Priority sampling (Duffield, Lund and Thorup, 2007): weighted sampling without replacement."""

import numpy as np


def priority_sample(
    scores: np.ndarray, draws: np.ndarray, size: int, limit: float = np.inf
) -> np.ndarray:
    """Sample the `size` rows with the smallest draw/score, and return a weight for every row.

    `draws` are uniform on (0, 1). A sampled row's weight is the inverse of its probability of being
    sampled, and the other weights are 0, so weighted sums are unbiased. If the caller has already
    discarded the rows above some draw/score, `limit` is that ratio.
    """
    with np.errstate(divide="ignore"):
        ratios = draws / scores
    threshold = np.partition(ratios, size)[size] if len(ratios) > size else limit
    is_sampled = ratios < threshold
    weights = np.zeros(len(scores))
    weights[is_sampled] = 1 / np.minimum(1, threshold * scores[is_sampled])
    return weights
