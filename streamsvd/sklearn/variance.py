"""The variance that a model's components explain, computed without catastrophic cancellation.

Centred models follow scikit-learn's `PCA`, and divide sums of squares by n − 1. Uncentred models
follow `TruncatedSVD`, which measures the variance of the scores about their mean and divides by n.
In both, n is the total weight of the rows.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import RELATIVE_ROUNDING, RunningMoments, degrees_of_freedom
from streamsvd.decomposition.preprocessing import project_centred
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.blockwise import float64_blocks
from streamsvd.linalg.summary import Block, PassReader
from streamsvd.runtime.errors import AccuracyWarning
from streamsvd.sklearn.mean_spread import SpreadAboutMean

# A variance that is a difference of two terms is too inexact if it is below this share of them.
MIN_VARIANCE_SHARE = 1e-6
# A relative error above this in the explained variance causes a warning.
MAX_VARIANCE_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class ExplainedVariance:
    """A model, with the breakdown of the data's variance by component."""

    model: Model
    variances: np.ndarray  # (k,): the variance along each component
    total: float  # the sum of all the features' variances
    residual: float  # the variance outside the components

    @classmethod
    def from_total(cls, model: Model, variances: np.ndarray, total: float) -> "ExplainedVariance":
        """Return the breakdown in which the residual is `total` less the components' variances."""
        has_all_components = len(variances) == model.vectors.shape[1]
        residual = 0.0 if has_all_components else max(total - float(variances.sum()), 0.0)
        return cls(model, variances, total, residual)

    @property
    def ratios(self) -> np.ndarray:
        """Each component's share of the total variance."""
        return self.variances / (self.total or 1.0)

    @property
    def noise(self) -> float:
        """The mean variance of the discarded components, of which there are min(n, d) − k."""
        discarded = min(self.model.rows_seen, self.model.vectors.shape[1]) - len(self.variances)
        return self.residual / discarded if discarded > 0 else 0.0

    def top(self, k: int) -> "ExplainedVariance":
        """Keep only the first k components, and add the others' variance to the residual."""
        residual = self.residual + float(self.variances[k:].sum())
        return ExplainedVariance(self.model.top(k), self.variances[:k], self.total, residual)


def centred_variance(model: Model, second_moments: SecondMoments | None) -> ExplainedVariance:
    """Return the explained variance of a centred model.

    If the components explain nearly everything, subtracting them from the total gives an inaccurate
    residual. It is then summed from the remaining singular values, provided that `second_moments`
    has the full Gram matrix.
    """
    k, d = model.vectors.shape
    divisor = degrees_of_freedom(model.weight)
    variances = np.square(model.values) / divisor
    explained = ExplainedVariance.from_total(model, variances, model.total / divisor)

    has_more_components = k < min(d, model.rows_seen - 1)
    is_residual_tiny = explained.residual < MIN_VARIANCE_SHARE * explained.total
    if not (has_more_components and is_residual_tiny):
        return explained
    if second_moments is None or not isinstance(second_moments.accumulator, GramAccumulator):
        return explained
    residual = float(np.square(second_moments.spectrum(d).values[k:]).sum()) / divisor
    return ExplainedVariance(model, variances, explained.total, residual)


def variance_of_scores(
    model: Model, moments: RunningMoments, make_pass: PassReader
) -> ExplainedVariance:
    """Return the explained variance of an uncentred model, by one more pass over its rows.

    `moments` are the centred moments of those rows.
    """
    scatters = make_pass(partial(_ScoreScatters, model.vectors, moments.mean)).scatters
    total = moments.trace / model.weight
    return ExplainedVariance.from_total(model, scatters / model.weight, total)


class _ScoreScatters:
    """The `Summary` of a pass that sums the weighted squares of the scores about their mean."""

    def __init__(self, vectors: np.ndarray, mean: np.ndarray) -> None:
        self.scatters = np.zeros(len(vectors))
        self._vectors = vectors
        self._mean = mean

    def add(self, block: Block) -> None:
        weights = block.weights
        for span, rows in float64_blocks(block.rows, len(self._mean)):
            squares = np.square(project_centred(rows, self._vectors, self._mean))
            self.scatters += squares.sum(axis=0) if weights is None else weights[span] @ squares

    def merge(self, other: "_ScoreScatters") -> None:
        self.scatters += other.scatters

    def compact(self) -> None:
        """Drop the vectors, so that a worker does not send them back."""
        self._vectors = self._vectors[:0].copy()


def uncentred_variance(model: Model, spread: SpreadAboutMean) -> ExplainedVariance:
    """Return the explained variance of an uncentred model whose rows cannot be read again.

    Each variance is σ²/n − (v·μ)², where μ is the mean. By eigenvalue interlacing, only the first
    singular value can be far above the spread of the rows, so only its variance can cancel. The
    estimate from `spread` replaces that variance if the two differ by more than its error bound.
    Warn if the result is still inaccurate.
    """
    moments = spread.moments
    scatters = np.square(model.values) - model.weight * np.square(model.vectors @ moments.mean)
    tracked_scatter, error_bound = spread.scatter_along(model.vectors[0])
    if abs(scatters[0] - tracked_scatter) > error_bound:
        scatters[0] = tracked_scatter
    variances = np.clip(scatters, 0.0, moments.trace) / model.weight
    explained = ExplainedVariance.from_total(model, variances, moments.trace / model.weight)
    if _is_lost_to_rounding(explained, moments):
        warnings.warn(
            "The mean of the rows is so large compared with their spread that rounding has made "
            "the explained variance inaccurate. Subtract the offset from the columns that have "
            "one, or use center=True, and fit afresh.",
            AccuracyWarning,
            stacklevel=2,
        )
    return explained


def is_dominated_by_mean(moments: RunningMoments) -> bool:
    """Return whether the rows' total variance is tiny compared with their mean's squared norm."""
    mean = moments.mean
    return bool(moments.trace < MIN_VARIANCE_SHARE * moments.weight * (mean @ mean))


def _is_lost_to_rounding(explained: ExplainedVariance, moments: RunningMoments) -> bool:
    """Return whether a large mean has made the total variance, or a component, inaccurate."""
    if not is_dominated_by_mean(moments):
        return False
    if RELATIVE_ROUNDING * moments.cancelled_trace > MAX_VARIANCE_ERROR * moments.trace:
        return True
    model = explained.model
    # A singular value of zero is wrong if some variance is still unexplained.
    unexplained = explained.total - explained.variances.sum()
    if not model.values.all() and unexplained > MAX_VARIANCE_ERROR * explained.total:
        return True
    return bool((model.errors[model.values > 0] > MAX_VARIANCE_ERROR).any())
