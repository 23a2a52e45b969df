"""The forms that `n_components` takes, and how many components each comes to."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
from scipy.special import gammaln

from streamsvd.decomposition.second_moments import EXACT_WIDTH
from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.runtime.errors import SettingError
from streamsvd.sklearn.variance import ExplainedVariance

NComponents = int | float | Literal["mle"] | None


def checked_n_components(wanted: object, d: int) -> NComponents:
    """Return a caller's `n_components` as a plain int, a share, "mle" or None."""
    if isinstance(wanted, Integral) and not isinstance(wanted, bool) and 1 <= int(wanted) <= d:
        return int(wanted)
    if isinstance(wanted, Real) and 0 < float(wanted) < 1:
        return float(wanted)
    if isinstance(wanted, str) and wanted == "mle":
        return "mle"
    if wanted is None:
        return None
    raise SettingError(
        f"n_components={wanted!r} must be from 1 to n_features={d}, a share between 0 and 1, "
        "'mle' or None."
    )


def most_components(rows: int, weight: float, d: int) -> int:
    """Return the lesser of the rows and the features. Weights count as rows, if that is cheap."""
    return min(d, max(rows, int(weight)) if d <= EXACT_WIDTH else rows)


def chosen_components(found: ExplainedVariance, wanted: NComponents) -> ExplainedVariance:
    """Keep the leading components that `wanted` asks for."""
    model = found.model
    if isinstance(wanted, int):
        return found.top(wanted)
    if isinstance(wanted, float):
        too_few = np.searchsorted(np.cumsum(found.variances), wanted * found.total, "right")
        return found.top(int(too_few) + 1)
    if wanted == "mle":
        return found.top(most_likely_rank(found.variances, model.weight))
    return found.top(most_components(model.rows_seen, model.weight, model.vectors.shape[1]))


def most_likely_rank(variances: np.ndarray, n: float) -> int:
    """Return the rank from 1 to d − 1 with the most evidence, given all d variances of n rows.

    The evidence is the Laplace approximation for probabilistic PCA in Minka, "Automatic choice of
    dimensionality for PCA" (2000). Rows that lie in a subspace get its dimension.
    """
    d, rank = len(variances), int(np.count_nonzero(variances))
    if rank < d or d == 1:
        return max(rank, 1)
    variances = variances / variances[0]
    ranks = np.arange(1, d)
    noises = np.cumsum(variances[::-1])[-2::-1] / (d - ranks)
    angles = d * ranks - ranks * (ranks + 1) / 2  # the dimension of the Stiefel manifold

    halves = (d - ranks + 1) / 2
    prior = np.cumsum(gammaln(halves) - halves * np.log(np.pi) - np.log(2))
    likelihood = -n / 2 * (np.cumsum(np.log(variances[:-1])) + (d - ranks) * np.log(noises))

    # The Hessian has a factor n·(λᵢ − λⱼ)·(1/λ̂ⱼ − 1/λ̂ᵢ) for each kept i and each later j, where
    # λ̂ is λ for a kept component, and the noise variance for the others.
    hessian, without_noise = angles * np.log(n), 0.0
    for k, noise in zip(ranks, noises, strict=True):
        kept, last = variances[:k], variances[k - 1]
        without_noise += _log_gaps(last, variances[k:]) + _log_gaps(1 / last, 1 / kept[:-1])
        hessian[k - 1] += without_noise + (d - k) * _log_gaps(1 / noise, 1 / kept)

    volume = (angles + ranks) * np.log(2 * np.pi) - hessian - ranks * np.log(n)
    return int(ranks[np.argmax(prior + likelihood + volume / 2)])


def _log_gaps(larger: float, smaller: np.ndarray) -> float:
    """Return Σ log(larger − smaller), where a tie counts as a gap the size of rounding."""
    return float(np.log(np.maximum(larger - smaller, EPSILON * larger)).sum())
