"""Validate the `n_components` parameter, and resolve it to a number of components."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
from scipy.special import gammaln

from streamsvd.decomposition.second_moments import MAX_GRAM_COLUMNS
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.runtime.errors import SettingError
from streamsvd.sklearn.variance import ExplainedVariance

# A number of components, a share of the variance to explain, Minka's estimate, or None for all.
NComponents = int | float | Literal["mle"] | None


def checked_n_components(n_components: object, d: int) -> NComponents:
    """Return `n_components` as a plain int, a float, "mle" or None, or raise `SettingError`."""
    is_bool = isinstance(n_components, bool)
    if isinstance(n_components, Integral) and not is_bool and 1 <= int(n_components) <= d:
        return int(n_components)
    if isinstance(n_components, Real) and 0 < float(n_components) < 1:
        return float(n_components)
    if isinstance(n_components, str) and n_components == "mle":
        return "mle"
    if n_components is None:
        return None
    raise SettingError(
        f"n_components={n_components!r} must be an integer from 1 to n_features={d}, a fraction "
        "between 0 and 1, 'mle' or None."
    )


def max_components(n: int, weight: float, d: int) -> int:
    """Return the number of components that `n_components=None` gives for n rows of d features.

    That is min(n, d). A row of weight w counts as w rows, so the total `weight` replaces n if it is
    larger, except for wide data, where the extra components would be expensive.
    """
    if d <= MAX_GRAM_COLUMNS:
        n = max(n, int(weight))
    return min(d, n)


def select_components(explained: ExplainedVariance, n_components: NComponents) -> ExplainedVariance:
    """Return `explained` with only the leading components that `n_components` asks for.

    For a share of the variance, those are the fewest components that explain more than that share.
    """
    model = explained.model
    if isinstance(n_components, int):
        k = n_components
    elif isinstance(n_components, float):
        cumulative = np.cumsum(explained.variances)
        k = int(np.searchsorted(cumulative, n_components * explained.total, "right")) + 1
    elif n_components == "mle":
        k = most_likely_rank(explained.variances, model.weight)
    else:
        k = max_components(model.rows_seen, model.weight, model.vectors.shape[1])
    return explained.top(k)


def most_likely_rank(variances: np.ndarray, n: float) -> int:
    """Return the rank from 1 to d − 1 with the most evidence, given all d variances of n rows.

    The evidence is the Laplace approximation for probabilistic PCA in Minka, "Automatic choice of
    dimensionality for PCA" (2000). If some variances are zero, the rows lie in a subspace, and its
    dimension is returned instead. The result is at least 1.
    """
    d = len(variances)
    nonzero_count = int(np.count_nonzero(variances))
    if nonzero_count < d or d == 1:
        return max(nonzero_count, 1)
    variances = variances / variances[0]

    # Each array below has one entry for each candidate rank.
    ranks = np.arange(1, d)
    discarded_sums = np.cumsum(variances[::-1])[-2::-1]
    noise_variances = discarded_sums / (d - ranks)
    stiefel_dimensions = d * ranks - ranks * (ranks + 1) / 2  # the free parameters of the axes

    halves = (d - ranks + 1) / 2
    log_prior = np.cumsum(gammaln(halves) - halves * np.log(np.pi) - np.log(2))
    log_det_covariance = np.cumsum(np.log(variances[:-1])) + (d - ranks) * np.log(noise_variances)
    log_likelihood = -n / 2 * log_det_covariance

    # The Hessian's determinant has a factor n·(λᵢ − λⱼ)·(1/λ̂ⱼ − 1/λ̂ᵢ) for each kept i and each
    # later j, where λ̂ is λ for a kept component, and the noise variance for the others.
    log_det_hessian = stiefel_dimensions * np.log(n)
    running_sum = 0.0  # the terms that do not involve the noise variance, which ranks share
    for k, noise in zip(ranks, noise_variances, strict=True):
        kept = variances[:k]
        last = kept[-1]
        running_sum += _sum_log_gaps(last, variances[k:]) + _sum_log_gaps(1 / last, 1 / kept[:-1])
        log_det_hessian[k - 1] += running_sum + (d - k) * _sum_log_gaps(1 / noise, 1 / kept)

    parameter_counts = stiefel_dimensions + ranks
    log_volume = (parameter_counts * np.log(2 * np.pi) - log_det_hessian - ranks * np.log(n)) / 2
    return int(ranks[np.argmax(log_prior + log_likelihood + log_volume)])


def _sum_log_gaps(larger: float, smaller: np.ndarray) -> float:
    """Return Σ log(larger − smaller). A tie counts as a gap of one rounding error."""
    return float(np.log(np.maximum(larger - smaller, EPSILON * larger)).sum())
