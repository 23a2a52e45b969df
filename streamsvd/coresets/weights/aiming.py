"""Select and weight rows so that their top-k SVD matches the data's. This is called *aiming*.

Let Ψ = AᵀA be the data's Gram matrix, with the top k singular vectors V and singular values σ. Let
C = Σ wᵢaᵢaᵢᵀ be the coreset's. Greedy least squares finds a few weights wᵢ > 0 that make the
Frobenius norm ‖(C − Ψ)Vᵀσ⁻¹‖ small, so that C acts on V as Ψ does.

With zᵢ = σ⁻¹Vaᵢ, the kernel of that problem is (aᵢ·aⱼ)(zᵢ·zⱼ), and the target of row i is ‖Vaᵢ‖².
The products aᵢ·aⱼ use all the original columns, with no random projection.
"""

import numpy as np

from streamsvd.coresets.weights.greedy import KernelProblem, fit_greedily, low_weight_discounts
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import preprocessor_of
from streamsvd.linalg.products import make_row_products
from streamsvd.linalg.rows import squared_row_norms

# Forward selection exceeds the size by this fraction, and backward elimination removes the excess.
EXTRA_ROW_SHARE = 0.5
# The maximum number of rows to select from one shortlist.
AIMING_MAX_PICKS = 28
# The ridge penalty that pulls each fitted weight towards the row's input weight.
AIMING_RIDGE = 1e-8

# The *tail* is the sum of squares outside the span of V, in units of σₖ². The fit is repeated with
# a penalty if the coreset's tail exceeds this multiple of the data's.
MAX_TAIL_INFLATION = 2.0
# An excess in the tail of up to this much is ignored.
NEGLIGIBLE_TAIL = 0.01
# The strength of that penalty, which applies to the square of each row's weighted tail.
TAIL_PENALTY = 4e-3


def fit_aimed_weights(pool: Batch, model: Model, size: int) -> np.ndarray:
    """Return a weight for each row of the pool. At most `size` are positive, and the rest are 0.

    If the model is centred, each row gets an extra constant coordinate, so that the weights also
    match the data's total weight and mean.
    """
    is_positive = model.values > 0
    values, vectors = model.values[is_positive], model.vectors[is_positive]
    constant_squared = 0.0 if model.mean is None else 1 / model.weight
    if not len(values):  # All the rows are equal, so the first one can represent them.
        weights = np.zeros(len(pool.ids))
        weights[0] = 1 / (constant_squared or 1.0)
        return weights

    # Work in units of σₖ. Row aᵢ is rows[i] − offset, which is never formed because it is dense.
    # Instead, aᵢ·aⱼ = rows[i]·rows[j] − centring[i] − centring[j].
    kth_value = values[-1]
    rows, offset = preprocessor_of(model).standardised(pool.rows)
    rows, offset = rows / kth_value, offset / kth_value
    sigma = values / kth_value
    centring = rows @ offset - offset @ offset / 2
    inner_products = make_row_products(rows)

    projections = rows @ vectors.T - vectors @ offset  # Vaᵢ
    squared_norms = np.maximum(squared_row_norms(rows) - 2 * centring, 0.0)  # ‖aᵢ‖²
    tails = squared_norms - squared_row_norms(projections)
    constant_column = np.full(len(projections), np.sqrt(constant_squared))
    whitened = np.column_stack([projections / sigma, constant_column])  # zᵢ

    tie_breakers = 1 + 1e-6 * np.random.default_rng(0).random(len(squared_norms))
    preferences = tie_breakers * low_weight_discounts(pool.weights_or_ones)

    def solve(penalties: np.ndarray | float) -> np.ndarray:
        """Fit the weights, with `penalties` added to the kernel's diagonal."""
        # The solver needs ones on the diagonal, so divide each row and column by these numbers.
        diagonal = (squared_norms + constant_squared) * squared_row_norms(whitened) + penalties
        scales = np.sqrt(diagonal + 1e-300)

        def kernel_rows(indices: np.ndarray) -> np.ndarray:
            own_centring = centring[indices, None] - constant_squared
            kernel = inner_products(indices) - own_centring - centring
            kernel *= (whitened[indices] / scales[indices, None]) @ whitened.T
            return np.asarray(kernel / scales)

        # The ridge pulls towards the input weights. Pulling towards zero would shrink an outlier's
        # weight, and compensate with huge weights on the other rows.
        ridge_targets = AIMING_RIDGE * pool.weights_or_ones * scales
        targets = (squared_row_norms(projections) + constant_squared) / scales + ridge_targets
        problem = KernelProblem(kernel_rows, AIMING_RIDGE, targets, AIMING_MAX_PICKS)
        extra_rows = int(EXTRA_ROW_SHARE * size)
        return np.asarray(fit_greedily(problem, size, preferences, extra_rows) / scales)

    # A row that is nearly orthogonal to V can get a huge weight, and become a spurious component.
    weights = solve(0.0)
    data_tail = model.total / kth_value**2 - sigma @ sigma
    if weights @ tails > MAX_TAIL_INFLATION * data_tail + NEGLIGIBLE_TAIL:
        return solve(TAIL_PENALTY * np.square(tails))
    return weights
