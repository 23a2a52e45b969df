"""Select and weight rows so that they match the Gram matrix of a random projection of the data.

Let yᵢ be the candidate rows after projection and whitening, τᵢ = ‖yᵢ‖² their ridge leverage scores,
and G the Gram matrix of all the data in the same coordinates. Greedy least squares finds a few
weights wᵢ > 0 that make this small, where the norm is the Frobenius norm:

    ‖Σ wᵢyᵢyᵢᵀ − G‖² + ρ·Σ (wᵢ − 1)²τᵢ²

The second term accounts for the part of each row that the projection loses. Without it, the weights
overfit the projection at the expense of the full matrix.
"""

import numpy as np

from streamsvd.coresets.weights.greedy import KernelProblem, fit_greedily
from streamsvd.linalg.rows import squared_row_norms

# The strength ρ of the second term above.
PROJECTION_LOSS_PENALTY = 0.1


def fit_matching_weights(
    whitened: np.ndarray, spectrum: np.ndarray, size: int, preferences: np.ndarray
) -> np.ndarray:
    """Return the weight wᵢ of each whitened row. At most `size` are positive, and the rest are 0.

    G is a diagonal matrix, and `spectrum` is its diagonal. `preferences` multiply the rows' gains,
    as in `fit_greedily`.
    """
    # Solve for wᵢτᵢ with rows of unit norm, so that the kernel has ones on its diagonal.
    scores = squared_row_norms(whitened)
    directions = whitened / np.sqrt(scores)[:, None]
    targets = np.square(directions) @ spectrum + PROJECTION_LOSS_PENALTY * scores

    def kernel_rows(indices: np.ndarray) -> np.ndarray:
        return np.square(directions[indices] @ directions.T)

    problem = KernelProblem(kernel_rows, PROJECTION_LOSS_PENALTY, targets)
    return fit_greedily(problem, size, preferences) / scores
