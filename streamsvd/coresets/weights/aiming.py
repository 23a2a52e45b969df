"""Choose and weigh rows so that their Gram matrix C acts on the top k vectors V as Ψ does.

With σ the singular values and zᵢ = σ⁻¹Vaᵢ, this is least squares for ‖(C − Ψ)Vᵀσ⁻¹‖. Its kernel is
(aᵢ·aⱼ)(zᵢ·zⱼ) in the rows' own columns, and its target is ‖Vaᵢ‖².
"""

from collections.abc import Callable

import numpy as np

from streamsvd.coresets.weights.greedy import Fit, fit_greedily
from streamsvd.linalg.rows import Rows, divided, mean_of_filled_columns, shifted, squared_lengths

SPARE, PICKS = 0.5, 28
RIDGE = 1e-8
COMMON_SHARE, COMMON_VALUES = 0.05, 1 << 23


def aim(
    pool: Rows,
    values: np.ndarray,
    vectors: np.ndarray,
    size: int,
    centre: tuple[np.ndarray, float] | None = None,
    scale: np.ndarray | None = None,
) -> np.ndarray:
    """A weight for each row, at most `size` of them positive. The values are all positive.

    `centre` is the mean and the total weight, if the rows are centred. Each row then gains a
    constant coordinate, so that the weights keep the count and the mean as well.
    """
    if not len(values):  # The rows are all the same.
        return np.eye(1, pool.shape[0])[0] * (centre[1] if centre else 1.0)
    mean = np.zeros(pool.shape[1]) if centre is None else centre[0]
    origin = mean_of_filled_columns(pool, mean)
    rows = divided(shifted(pool, origin), scale) / values[-1]
    offset = divided(mean - origin, scale) / values[-1]
    toward_mean, sigma = rows @ offset - offset @ offset / 2, values / values[-1]
    along = rows @ vectors.T - vectors @ offset
    lengths = np.maximum(squared_lengths(rows) - 2 * toward_mean, 0.0)
    products = _products_of(rows)
    constant = 0.0 if centre is None else 1 / centre[1]  # that coordinate's square
    scores = np.column_stack([along / sigma, np.full(len(along), np.sqrt(constant))])
    sizes = np.sqrt((lengths + constant) * squared_lengths(scores) + 1e-300)

    def columns(some: np.ndarray) -> np.ndarray:
        kernel = products(some) - (toward_mean[some, None] - constant) - toward_mean
        kernel *= (scores[some] / sizes[some, None]) @ scores.T
        return np.asarray(kernel / sizes)

    fit = Fit(columns, RIDGE, (squared_lengths(along) + constant) / sizes, PICKS)
    nudges = 1 + 1e-6 * np.random.default_rng(0).random(len(sizes))
    return fit_greedily(fit, size, nudges, int(SPARE * size)) / sizes


def _products_of(rows: Rows) -> Callable[[np.ndarray], np.ndarray]:
    """The inner products of some rows with all.

    A sparse product is slow on the few columns that many rows share, so BLAS takes those.
    """
    if isinstance(rows, np.ndarray):
        return lambda some: rows[some] @ rows.T
    sharing = np.bincount(rows.indices, minlength=rows.shape[1])
    common = np.argsort(-sharing)[: COMMON_VALUES // rows.shape[0]]
    common = common[sharing[common] > COMMON_SHARE * rows.shape[0]]
    head, tail = rows[:, common].toarray(), rows[:, np.setdiff1d(np.flatnonzero(sharing), common)]
    by_column = tail.T.tocsr()
    return lambda some: head[some] @ head.T + (tail[some] @ by_column).toarray()
