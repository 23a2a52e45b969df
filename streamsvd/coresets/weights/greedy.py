"""Sparse non-negative least squares in kernel form, by greedy selection.

The problem is to minimise wᵀKw − 2·wᵀt over weights w ≥ 0 of which only a few are positive. K is
the kernel matrix of n candidate rows, and t holds their targets. Forward selection (orthogonal
least squares, a form of matching pursuit) picks the rows, and backward elimination can then remove
the least useful ones. The full n × n kernel is never formed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Forward selection computes the kernel for this many of the best candidates at a time.
GREEDY_SHORTLIST_SIZE = 64
# A row is discounted if its weight is below this share of the typical weight.
LOW_WEIGHT_SHARE = 1 / 32
# The lower limit on that discount factor, so that such a row can still be selected if needed.
MIN_DISCOUNT_FACTOR = 1e-3


class KernelProblem(NamedTuple):
    """A least-squares problem whose kernel is K = K₀ + ridge·I.

    The solver takes the diagonal of K₀ to be 1, whatever `kernel_rows` returns there.
    """

    kernel_rows: Callable[[np.ndarray], np.ndarray]  # maps indices to K₀[indices], of width n
    ridge: float
    targets: np.ndarray  # (n,): the vector t
    max_picks: int = 16  # the maximum number of rows to select from one shortlist


def low_weight_discounts(weights: np.ndarray) -> np.ndarray:
    """Return a factor of at most 1 for each row, which discourages selecting rows of low weight.

    A fit depends only on a row's direction. Without the discount, it could give a large weight to a
    row that exponential decay has made irrelevant. The typical weight is the weighted median: rows
    up to that weight make up half of the total.
    """
    ascending = np.sort(weights)
    typical = ascending[np.searchsorted(np.cumsum(ascending), ascending.sum() / 2)]
    return np.asarray(np.clip(weights / (LOW_WEIGHT_SHARE * typical), MIN_DISCOUNT_FACTOR, 1.0))


def fit_greedily(
    problem: KernelProblem, size: int, preferences: np.ndarray, extra_rows: int = 0
) -> np.ndarray:
    """Return a weight for each candidate row. At most `size` are positive, and the rest are 0.

    `preferences` multiply the rows' gains during selection, to break ties or to discourage some
    rows. Up to `extra_rows` more rows are selected and then eliminated, because later picks can
    make earlier ones redundant.
    """
    n = len(preferences)
    chosen, kernel = _forward_select(problem, min(size + extra_rows, n), preferences)
    if len(chosen) > size:
        is_kept = _backward_eliminate(kernel, problem.targets[chosen], size)
        chosen = chosen[is_kept]
        kernel = kernel[np.ix_(is_kept, is_kept)]

    # Drop the rows whose weights are not positive, and solve again, until none is left to drop.
    solution = np.linalg.solve(kernel, problem.targets[chosen])
    while solution.min(initial=1.0) <= 0:
        is_positive = solution > 0
        chosen = chosen[is_positive]
        kernel = kernel[np.ix_(is_positive, is_positive)]
        solution = np.linalg.solve(kernel, problem.targets[chosen])

    weights = np.zeros(n)
    weights[chosen] = solution
    return weights


def _forward_select(
    problem: KernelProblem, size: int, preferences: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Select up to `size` rows, and return their indices and their kernel matrix.

    This is a pivoted Cholesky factorisation of K. Each pivot is the shortlisted row with the
    largest gain: its preference times the square root of the decrease in the objective.
    """
    n = len(preferences)
    factor = np.zeros((size, n))
    pivot_values = np.zeros(size)
    residual = problem.targets.copy()  # t − Kw, for the best w on the rows chosen so far
    schur_diagonal = np.full(n, 1 + problem.ridge)  # K's diagonal, less what those rows explain
    chosen: list[int] = []

    def gains(indices: np.ndarray | slice) -> np.ndarray:
        return preferences[indices] * residual[indices] / np.sqrt(schur_diagonal[indices])

    while len(chosen) < size and residual.max() > 0:
        # One matrix product with the factor so far serves for several picks from a shortlist.
        start = len(chosen)
        shortlist = np.argsort(-gains(slice(None)))[:GREEDY_SHORTLIST_SIZE]
        schur_rows = problem.kernel_rows(shortlist)
        schur_rows -= factor[:start, shortlist].T @ factor[:start]
        picks = min(problem.max_picks, 1 + start // 8)  # Early picks change the gains the most.
        for step in range(start, min(start + picks, size)):
            position = gains(shortlist).argmax()
            best = shortlist[position]
            if residual[best] <= 0:
                break
            pivot = np.sqrt(schur_diagonal[best])
            pivot_values[step] = pivot
            recent = factor[start:step]
            factor[step] = (schur_rows[position] - recent[:, best] @ recent) / pivot
            residual -= factor[step] * (residual[best] / pivot)
            schur_diagonal = np.maximum(schur_diagonal - np.square(factor[step]), problem.ridge)
            residual[best] = -np.inf  # It must not be selected again.
            chosen.append(best)

    count = len(chosen)
    cholesky = np.triu(factor[:count, chosen], 1) + np.diag(pivot_values[:count])
    return np.array(chosen, np.int64), cholesky.T @ cholesky


def _backward_eliminate(kernel: np.ndarray, targets: np.ndarray, size: int) -> np.ndarray:
    """Remove rows one at a time until `size` remain, and return a mask of those that remain.

    Rows with a negative weight go first. After those, each step removes the row whose loss raises
    the objective least.
    """
    count = len(targets)
    inverse = np.linalg.inv(kernel)
    weights = inverse @ targets
    inverse_diagonal = inverse.diagonal().copy()
    is_kept = np.ones(count, bool)
    # Each removal is a rank-one downdate: the current inverse is inverse − downdatesᵀ·downdates.
    downdates = np.zeros((count - size, count))
    for step, downdate in enumerate(downdates):
        losses = weights / np.sqrt(np.maximum(inverse_diagonal, 1e-300))
        worst = np.where(is_kept, losses, np.inf).argmin()
        pivot = np.sqrt(max(inverse_diagonal[worst], 1e-300))
        downdate[:] = (inverse[worst] - downdates[:step, worst] @ downdates[:step]) / pivot
        weights -= downdate * (weights[worst] / pivot)
        inverse_diagonal -= np.square(downdate)
        is_kept[worst] = False
    return is_kept
