"""Feldman, Schmidt and Sohler (arXiv 1807.04518): the top rows of ΣVᵀ. Not a subset."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, scaled, sketch
from streamsvd.linalg.small import principal_axes, scale_rows
from streamsvd.runtime.jit import callback


@callback
def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
    """Exact when m ≥ d. Otherwise any k-subspace's cost falls by ‖A − Aₘ‖², within k·σ²ₘ₊₁."""
    spectrum, axes = principal_axes(scaled(node))
    return sketch(scale_rows(axes[:m], np.sqrt(spectrum[:m])))
