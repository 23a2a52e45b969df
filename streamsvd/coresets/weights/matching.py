"""Choose and weigh a few of the pooled sparse rows to match the Gram matrix of the projection.

With whitened rows yᵢ and scores τᵢ = ‖yᵢ‖², this is greedy least squares for
‖Σ (wᵢ − 1)yᵢyᵢᵀ‖² + ρ·Σ (wᵢ − 1)²τᵢ². The second term stands for what the projection does not
see of each row. Without it, the weights fit the projection at the expense of the full matrix.
"""

import numpy as np
from scipy.linalg import solve

from streamsvd.linalg.small import scale_rows, squared_norms

UNSEEN = 0.1  # ρ
SHORTLIST, PICKS = 64, 16


def match(whitened: np.ndarray, spectrum: np.ndarray, size: int, nudges: np.ndarray) -> np.ndarray:
    """A weight for each row, at most `size` of them positive. `nudges` near 1 settle ties."""
    scores = squared_norms(whitened)
    directions = scale_rows(whitened, 1 / np.sqrt(scores))
    targets = np.square(directions) @ spectrum + UNSEEN * scores
    chosen = _select(directions, targets, min(size, len(scores)), nudges)
    kernel = np.square(directions[chosen] @ directions[chosen].T) + UNSEEN * np.eye(len(chosen))
    while (amounts := solve(kernel, targets[chosen], assume_a="pos")).min() <= 0:
        chosen, kernel = chosen[amounts > 0], kernel[np.ix_(amounts > 0, amounts > 0)]
    weights = np.zeros(len(scores))
    weights[chosen] = amounts / scores[chosen]
    return weights


def _select(
    directions: np.ndarray, targets: np.ndarray, size: int, nudges: np.ndarray
) -> np.ndarray:
    """A pivoted Cholesky factorisation of the kernel, each pivot the row that helps most."""
    factor = np.zeros((size, len(targets)))
    residual, unexplained = targets.copy(), np.full(len(targets), 1 + UNSEEN)
    chosen: list[int] = []

    def gains(rows: np.ndarray | slice) -> np.ndarray:
        return nudges[rows] * residual[rows] / np.sqrt(unexplained[rows])

    while (start := len(chosen)) < size and residual.max() > 0:
        # One product with the factor so far serves for several picks from a shortlist.
        shortlist = np.argsort(-gains(slice(None)))[:SHORTLIST]
        columns = np.square(directions[shortlist] @ directions.T)
        columns -= factor[:start, shortlist].T @ factor[:start]
        for step in range(start, min(start + min(PICKS, 1 + start // 8), size)):
            place = gains(shortlist).argmax()
            best = shortlist[place]
            if residual[best] <= 0:
                break
            length = np.sqrt(unexplained[best])
            factor[step] = (columns[place] - factor[start:step, best] @ factor[start:step]) / length
            residual -= factor[step] * (residual[best] / length)
            unexplained = np.maximum(unexplained - np.square(factor[step]), UNSEEN)
            residual[best] = -np.inf
            chosen.append(best)
    return np.array(chosen)
