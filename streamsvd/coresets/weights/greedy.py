"""Greedy least squares in kernel form: few weights w > 0 that make wᵀKw − 2·wᵀt small."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SHORTLIST = 64
# A row with under this share of the typical weight counts as forgotten.
FAINT, LEAST_PREFERENCE = 1 / 32, 1e-3


class Fit(NamedTuple):
    """The kernel is K = columns + ridge·I, and its first term has ones on the diagonal."""

    columns: Callable[[np.ndarray], np.ndarray]  # of the given rows, each against all the rows
    ridge: float
    targets: np.ndarray
    picks: int = 16  # the most that are taken from one shortlist


def preferences(weights: np.ndarray) -> np.ndarray:
    """Return factors on the rows' gains, so that a row which hardly counts is picked only at need.

    A fit sees only a row's direction, and would as soon give a large weight to a forgotten one.
    """
    rising = np.sort(weights)
    typical = rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)]
    return np.asarray(np.clip(weights / (FAINT * typical), LEAST_PREFERENCE, 1.0))


def fit_greedily(fit: Fit, size: int, nudges: np.ndarray, spare: int = 0) -> np.ndarray:
    """An amount for each row, at most `size` of them positive. `nudges` near 1 settle ties.

    `spare` more rows are picked and then weeded out, since later picks can outdo earlier ones.
    """
    chosen, kernel = _select(fit, min(size + spare, len(nudges)), nudges)
    if len(chosen) > size:
        kept = _weed(kernel, fit.targets[chosen], size)
        chosen, kernel = chosen[kept], kernel[np.ix_(kept, kept)]
    while (amounts := np.linalg.solve(kernel, fit.targets[chosen])).min(initial=1.0) <= 0:
        chosen, kernel = chosen[amounts > 0], kernel[np.ix_(amounts > 0, amounts > 0)]
    everyone = np.zeros(len(nudges))
    everyone[chosen] = amounts
    return everyone


def _select(fit: Fit, size: int, nudges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pivoted Cholesky factorisation, each pivot the row that helps most, and their kernel."""
    factor, lengths = np.zeros((size, len(nudges))), np.zeros(size)
    residual, unexplained = fit.targets.copy(), np.full(len(nudges), 1 + fit.ridge)
    chosen: list[int] = []

    def gains(rows: np.ndarray | slice) -> np.ndarray:
        return nudges[rows] * residual[rows] / np.sqrt(unexplained[rows])

    while (start := len(chosen)) < size and residual.max() > 0:
        # One product with the factor so far serves for several picks from a shortlist.
        shortlist = np.argsort(-gains(slice(None)))[:SHORTLIST]
        columns = fit.columns(shortlist)
        columns -= factor[:start, shortlist].T @ factor[:start]
        for step in range(start, min(start + min(fit.picks, 1 + start // 8), size)):
            place = gains(shortlist).argmax()
            best = shortlist[place]
            if residual[best] <= 0:
                break
            lengths[step] = length = np.sqrt(unexplained[best])
            factor[step] = (columns[place] - factor[start:step, best] @ factor[start:step]) / length
            residual -= factor[step] * (residual[best] / length)
            unexplained = np.maximum(unexplained - np.square(factor[step]), fit.ridge)
            residual[best] = -np.inf
            chosen.append(best)
    triangle = np.triu(factor[: len(chosen), chosen], 1) + np.diag(lengths[: len(chosen)])
    return np.array(chosen, np.int64), triangle.T @ triangle


def _weed(kernel: np.ndarray, targets: np.ndarray, size: int) -> np.ndarray:
    """Flags for the `size` rows that stay, when the one that is missed least goes each time."""
    inverse, kept = np.linalg.inv(kernel), np.ones(len(targets), bool)
    amounts, diagonal = inverse @ targets, inverse.diagonal().copy()
    taken = np.zeros((len(targets) - size, len(targets)))  # The inverse is now less takenᵀ·taken.
    for step, row in enumerate(taken):
        losses = amounts / np.sqrt(np.maximum(diagonal, 1e-300))
        worst = np.where(kept, losses, np.inf).argmin()
        length = np.sqrt(max(diagonal[worst], 1e-300))
        row[:] = (inverse[worst] - taken[:step, worst] @ taken[:step]) / length
        amounts -= row * (amounts[worst] / length)
        diagonal -= np.square(row)
        kept[worst] = False
    return kept
