"""Choose and weigh a few of the pooled sparse rows to match the Gram matrix of the projection.

With whitened rows yᵢ and scores τᵢ = ‖yᵢ‖², this is greedy least squares for
‖Σ (wᵢ − 1)yᵢyᵢᵀ‖² + ρ·Σ (wᵢ − 1)²τᵢ². The second term stands for what the projection does not
see of each row. Without it, the weights fit the projection at the expense of the full matrix.
"""

import numpy as np

from streamsvd.coresets.weights.greedy import Fit, fit_greedily
from streamsvd.linalg.rows import squared_lengths

UNSEEN = 0.1  # ρ


def match(whitened: np.ndarray, spectrum: np.ndarray, size: int, nudges: np.ndarray) -> np.ndarray:
    """A weight for each row, at most `size` of them positive. `nudges` near 1 settle ties."""
    scores = squared_lengths(whitened)
    directions = whitened / np.sqrt(scores)[:, None]
    targets = np.square(directions) @ spectrum + UNSEEN * scores
    fit = Fit(lambda some: np.square(directions[some] @ directions.T), UNSEEN, targets)
    return fit_greedily(fit, size, nudges) / scores
