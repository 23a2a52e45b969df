"""Migrate estimators pickled by releases up to 0.3.0, whose fitted state is named `_solver`."""

from dataclasses import replace

import numpy as np

from streamsvd.compat.pickles import Attributes
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.linalg.column_sums import ColumnSums
from streamsvd.sklearn.fitted_svd import FittedSVD
from streamsvd.sklearn.mean_spread import SpreadAboutMean
from streamsvd.sklearn.n_components import checked_n_components, select_components
from streamsvd.sklearn.variance import centred_variance, uncentred_variance


def upgraded(attributes: Attributes) -> Attributes:
    """Return an old estimator's attributes in the form that its `__getstate__` now gives."""
    solver = attributes.pop("_solver")
    fitted = _fitted_svd(solver).pickled() if "sums" in solver else _fitted_coreset(solver)
    return attributes | {"_fitted": fitted}


def _fitted_coreset(solver: Attributes) -> Attributes:
    """Migrate the state of a `CoresetPCA`. It returned float64 for any input, and still does."""
    n_components = solver["k"] if solver["pca"] is None else solver["pca"].n_components
    n_components = checked_n_components(n_components, solver["stream"].d)
    kept = {name: solver[name] for name in ("stream", "size", "pca", "coreset") if name in solver}
    return kept | {"n_components": n_components, "dtype": np.float64}


def _fitted_svd(solver: Attributes) -> FittedSVD:
    """Migrate the state of a `StreamingPCA`, whose stream or model may be absent."""
    stream, model, sums = solver["stream"], solver.get("found"), solver["sums"]
    n_components = checked_n_components(solver["n_components"], len(sums))
    summary = stream._second_moments() if stream else None

    spread = None
    if summary and not stream.center:
        spread = _spread_about_mean(sums, summary.moments, stream.half_life)
    elif model and model.mean is None:  # Only the total sum of squares was stored.
        moments = RunningMoments.empty(len(sums), None, model.rows_seen, model.weight)
        squares = _column_squares(model.total, sums, model.weight)
        spread = _spread_about_mean(sums, replace(moments, squares=squares))

    variance = None
    if model:
        variance = uncentred_variance(model, spread) if spread else centred_variance(model, summary)
        variance = select_components(variance, n_components)
    dtype = np.dtype(solver["dtype"]).type
    return FittedSVD(stream, spread if stream else None, n_components, False, dtype, variance)


def _spread_about_mean(
    sums: np.ndarray, uncentred: RunningMoments, half_life: float | None = None
) -> SpreadAboutMean:
    """Centre the moments, and record the cancellation so that lost digits are reported."""
    centred = uncentred.with_sums(ColumnSums(sums, uncentred.squares), center=True)
    return SpreadAboutMean.from_moments(centred, half_life)


def _column_squares(total: float, sums: np.ndarray, weight: float) -> np.ndarray:
    """Estimate each column's sum of squares from their total, assuming equal variances."""
    due_to_mean = sums * (sums / weight)
    return np.asarray(due_to_mean + (total - due_to_mean.sum()) / len(sums))
