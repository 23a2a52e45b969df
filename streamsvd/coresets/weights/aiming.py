"""Choose and weigh rows so that their Gram matrix C acts on the top k vectors V as Ψ does.

With σ the singular values and zᵢ = σ⁻¹Vaᵢ, this is least squares for ‖(C − Ψ)Vᵀσ⁻¹‖. Its kernel is
(aᵢ·aⱼ)(zᵢ·zⱼ) in the rows' own columns, and its target is ‖Vaᵢ‖².
"""

from collections.abc import Callable

import numpy as np

from streamsvd.coresets.weights.greedy import Fit, fit_greedily, preferences
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.model import Model
from streamsvd.linalg.rows import Rows, squared_lengths

SPARE, PICKS = 0.5, 28
RIDGE, TAIL_RIDGE = 1e-8, 1e-5
COMMON_SHARE, COMMON_VALUES = 0.05, 1 << 23


def aim(pool: Batch, model: Model, size: int) -> np.ndarray:
    """Return a weight for each row, at most `size` of them positive.

    Centred rows gain a constant coordinate, so that the weights keep the count and the mean too.
    """
    values, vectors = model.values[model.values > 0], model.vectors[model.values > 0]
    constant = 0.0 if model.mean is None else 1 / model.weight  # that coordinate's square
    if not len(values):  # The rows are all the same.
        return np.eye(1, len(pool.ids))[0] / (constant or 1.0)
    rows, offset = (each / values[-1] for each in model.preprocessor.standardised(pool.rows))
    toward_mean, sigma = rows @ offset - offset @ offset / 2, values / values[-1]
    along = rows @ vectors.T - vectors @ offset
    lengths = np.maximum(squared_lengths(rows) - 2 * toward_mean, 0.0)
    products = _products_of(rows)
    scores = np.column_stack([along / sigma, np.full(len(along), np.sqrt(constant))])
    # A second ridge, on what a row has beyond V, keeps it from becoming a component by itself.
    tails = TAIL_RIDGE * np.square(lengths - squared_lengths(along))
    sizes = np.sqrt((lengths + constant) * squared_lengths(scores) + tails + 1e-300)

    def columns(some: np.ndarray) -> np.ndarray:
        kernel = products(some) - (toward_mean[some, None] - constant) - toward_mean
        kernel *= (scores[some] / sizes[some, None]) @ scores.T
        return np.asarray(kernel / sizes)

    # Pulling toward zero, the ridge would trade an outlier's weight for huge ones on other rows.
    targets = (squared_lengths(along) + constant) / sizes + RIDGE * pool.weights_or_ones * sizes
    fit = Fit(columns, RIDGE, targets, PICKS)
    nudges = 1 + 1e-6 * np.random.default_rng(0).random(len(sizes))
    nudges *= preferences(pool.weights_or_ones)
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
