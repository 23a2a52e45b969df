"""Choose and weigh rows so that their Gram matrix C acts on the top k vectors V as Ψ does.

With σ the singular values and zᵢ = σ⁻¹Vaᵢ, this is least squares for ‖(C − Ψ)Vᵀσ⁻¹‖. Its kernel is
(aᵢ·aⱼ)(zᵢ·zⱼ) in the rows' own columns, and its target is ‖Vaᵢ‖².
"""

import numpy as np

from streamsvd.coresets.weights.greedy import Fit, fit_greedily, preferences
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import preprocessor_of
from streamsvd.linalg.products import row_products
from streamsvd.linalg.rows import squared_lengths

SPARE, PICKS = 0.5, 28
RIDGE = 1e-8
# A tail is the energy beyond V, over σₖ². If the fit inflates it, it is made again with a penalty.
MOST_INFLATION, NEGLIGIBLE_TAIL, TAIL_RIDGE = 2.0, 0.01, 4e-3


def aim(pool: Batch, model: Model, size: int) -> np.ndarray:
    """Return a weight for each row, at most `size` of them positive.

    Centred rows gain a constant coordinate, so that the weights keep the count and the mean too.
    """
    values, vectors = model.values[model.values > 0], model.vectors[model.values > 0]
    constant = 0.0 if model.mean is None else 1 / model.weight  # that coordinate's square
    if not len(values):  # The rows are all the same.
        return np.eye(1, len(pool.ids))[0] / (constant or 1.0)
    rows, offset = (each / values[-1] for each in preprocessor_of(model).standardised(pool.rows))
    toward_mean, sigma = rows @ offset - offset @ offset / 2, values / values[-1]
    along = rows @ vectors.T - vectors @ offset
    lengths = np.maximum(squared_lengths(rows) - 2 * toward_mean, 0.0)
    tails, products = lengths - squared_lengths(along), row_products(rows)
    scores = np.column_stack([along / sigma, np.full(len(along), np.sqrt(constant))])
    nudges = 1 + 1e-6 * np.random.default_rng(0).random(len(lengths))
    nudges *= preferences(pool.weights_or_ones)

    def fitted(penalties: np.ndarray | float) -> np.ndarray:
        sizes = np.sqrt((lengths + constant) * squared_lengths(scores) + penalties + 1e-300)

        def columns(some: np.ndarray) -> np.ndarray:
            kernel = products(some) - (toward_mean[some, None] - constant) - toward_mean
            kernel *= (scores[some] / sizes[some, None]) @ scores.T
            return np.asarray(kernel / sizes)

        # A ridge toward zero would trade an outlier's weight for huge ones on the other rows.
        toward_own_weights = RIDGE * pool.weights_or_ones * sizes
        targets = (squared_lengths(along) + constant) / sizes + toward_own_weights
        fit = Fit(columns, RIDGE, targets, PICKS)
        return np.asarray(fit_greedily(fit, size, nudges, int(SPARE * size)) / sizes)

    # A row that is nearly orthogonal to V can take a huge weight, and become a false component.
    weights, true_tail = fitted(0.0), model.total / values[-1] ** 2 - sigma @ sigma
    is_inflated = weights @ tails > MOST_INFLATION * true_tail + NEGLIGIBLE_TAIL
    return fitted(TAIL_RIDGE * np.square(tails)) if is_inflated else weights
