"""Priority sampling: each row at most once, with weights that are right on average."""

import numpy as np


def priority_sample(
    scores: np.ndarray, draws: np.ndarray, size: int, limit: float = np.inf
) -> np.ndarray:
    """Unbiased weights on the `size` rows of least draw/score (Duffield, Lund and Thorup).

    `limit` is the ratio above which rows have been discarded already.
    """
    with np.errstate(divide="ignore"):
        ratios = draws / scores
    cut = np.partition(ratios, size)[size] if len(ratios) > size else limit
    weights, kept = np.zeros(len(scores)), ratios < cut
    weights[kept] = 1 / np.minimum(1, cut * scores[kept])
    return weights
