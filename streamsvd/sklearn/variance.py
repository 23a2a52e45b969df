"""The variance that a model's components explain, computed without cancellation."""

import warnings
from dataclasses import dataclass

import numpy as np

from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import ROUNDING, RunningMoments, degrees_of_freedom
from streamsvd.decomposition.preprocessing import scores_of
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.blockwise import float64_blocks
from streamsvd.linalg.rows import Rows
from streamsvd.runtime.errors import AccuracyWarning
from streamsvd.sklearn.mean_spread import MeanSpread

# A difference that is below this share of its terms has lost too many digits.
CANCELLATION = 1e-6
# An error that is above this share of a result gets a warning.
NOTICEABLE = 1e-3


@dataclass(frozen=True, eq=False)
class ExplainedVariance:
    """A model, with the variance of the rows along each component, in all, and in the rest."""

    model: Model
    variances: np.ndarray
    total: float
    residual: float

    @classmethod
    def of(cls, model: Model, variances: np.ndarray, total: float) -> "ExplainedVariance":
        """Take the residual variance to be what the components leave of the total."""
        is_complete = len(variances) == model.vectors.shape[1]
        residual = 0.0 if is_complete else max(total - float(variances.sum()), 0.0)
        return cls(model, variances, total, residual)

    @property
    def ratios(self) -> np.ndarray:
        return self.variances / (self.total or 1.0)

    @property
    def noise(self) -> float:
        """The mean variance of the components that are left out."""
        rest = min(self.model.rows_seen, self.model.vectors.shape[1]) - len(self.variances)
        return self.residual / rest if rest > 0 else 0.0

    def top(self, k: int) -> "ExplainedVariance":
        """Keep only the first k components."""
        residual = self.residual + float(self.variances[k:].sum())
        return ExplainedVariance(self.model.top(k), self.variances[:k], self.total, residual)


def centred_variance(model: Model, summary: SecondMoments | None) -> ExplainedVariance:
    """Return PCA's variances, which divide by n − 1. Weights count as numbers of rows.

    If the components explain nearly all, the residual is summed from the rest of the spectrum,
    provided that `summary` holds it.
    """
    freedom, (k, d) = degrees_of_freedom(model.weight), model.vectors.shape
    found = ExplainedVariance.of(model, np.square(model.values) / freedom, model.total / freedom)
    cancels = k < min(d, model.rows_seen - 1) and found.residual < CANCELLATION * found.total
    if not (cancels and summary and isinstance(summary.accumulator, GramAccumulator)):
        return found
    residual = float(np.square(summary.spectrum(d).values[k:]).sum()) / freedom
    return ExplainedVariance(model, found.variances, found.total, residual)


def variance_of_scores(
    model: Model, moments: RunningMoments, rows: Rows, weights: np.ndarray | None
) -> ExplainedVariance:
    """Return TruncatedSVD's variances, which are about the mean and divide by n, from the rows."""
    scatters = np.zeros(len(model.values))
    for place, block in float64_blocks(rows, rows.shape[1]):
        squares = np.square(scores_of(block, model.vectors, moments.mean))
        scatters += squares.sum(axis=0) if weights is None else weights[place] @ squares
    return ExplainedVariance.of(model, scatters / model.weight, moments.energy / model.weight)


def uncentred_variance(model: Model, spread: MeanSpread) -> ExplainedVariance:
    """Return TruncatedSVD's variances for rows that cannot be read again.

    By interlacing, only the first singular value can be far above the spread of the rows. So only
    its variance can cancel, and that is held to the bounds that `spread` gives.
    """
    moments = spread.moments
    scatters = np.square(model.values) - model.weight * np.square(model.vectors @ moments.mean)
    tracked, bound = spread.scatter_along(model.vectors[0])
    if abs(scatters[0] - tracked) > bound:
        scatters[0] = tracked
    variances = np.clip(scatters, 0.0, moments.energy) / model.weight
    found = ExplainedVariance.of(model, variances, moments.energy / model.weight)
    if _is_lost_beside_mean(found, moments):
        warnings.warn(
            "The mean of the rows is so large beside their spread that rounding has spoilt the "
            "explained variance. Subtract the offset from the columns that have one, or use "
            "center=True, and fit afresh.",
            AccuracyWarning,
            stacklevel=2,
        )
    return found


def is_dominated_by_mean(moments: RunningMoments) -> bool:
    """Return whether the spread of centred rows is a tiny part of their uncentred energy."""
    return bool(moments.energy < CANCELLATION * moments.weight * (moments.mean @ moments.mean))


def _is_lost_beside_mean(found: ExplainedVariance, moments: RunningMoments) -> bool:
    """Return whether rounding has hidden the total variance, or components that hold some of it."""
    if not is_dominated_by_mean(moments):
        return False
    if ROUNDING * moments.cancelled > NOTICEABLE * moments.energy:
        return True
    model = found.model
    unexplained = found.total - found.variances.sum()
    is_missing = not model.values.all() and unexplained > NOTICEABLE * found.total
    return bool(is_missing or (model.errors[model.values > 0] > NOTICEABLE).any())
