"""The truncated SVD as a reducer, as in Feldman, Schmidt and Sohler (arXiv 1807.04518)."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, as_sketch, scaled_rows
from streamsvd.linalg.small_dense import principal_axes, scale_rows
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Return the top m rows of ΣVᵀ, which are not a subset of the input's rows.

    The result is exact when m ≥ d. Otherwise the cost of every k-dimensional subspace falls by
    the same constant ‖A − Aₘ‖², to within k·σ²ₘ₊₁.
    """
    eigenvalues, right_vectors = principal_axes(scaled_rows(node))
    return as_sketch(scale_rows(right_vectors[:m], np.sqrt(eigenvalues[:m])))
