"""Estimators whose pickles hold their fitted state as `_solver`, as those up to 0.3.0 do."""

from dataclasses import replace

import numpy as np

from streamsvd.compat.pickles import Attributes
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.linalg.column_sums import ColumnSums
from streamsvd.sklearn.fitted_svd import FittedSVD
from streamsvd.sklearn.mean_spread import MeanSpread
from streamsvd.sklearn.n_components import checked_n_components, chosen_components
from streamsvd.sklearn.variance import centred_variance, uncentred_variance


def upgraded(attributes: Attributes) -> Attributes:
    """Return what the estimator's `__getstate__` would give today."""
    solver = attributes.pop("_solver")
    fitted = _fitted_svd(solver).pickled() if "sums" in solver else _fitted_coreset(solver)
    return attributes | {"_fitted": fitted}


def _fitted_coreset(solver: Attributes) -> Attributes:
    """These estimators gave float64 whatever their input, and go on doing so."""
    wanted = solver["k"] if solver["pca"] is None else solver["pca"].n_components
    wanted = checked_n_components(wanted, solver["stream"].d)
    kept = {name: solver[name] for name in ("stream", "size", "pca", "coreset") if name in solver}
    return kept | {"n_components": wanted, "dtype": np.float64}


def _fitted_svd(solver: Attributes) -> FittedSVD:
    stream, model, sums = solver["stream"], solver.get("found"), solver["sums"]
    wanted = checked_n_components(solver["n_components"], len(sums))
    summary = stream._second_moments() if stream else None

    spread = None
    if summary and not stream.center:
        spread = _spread_of(sums, summary.totals, stream.half_life)
    elif model and model.mean is None:  # Only the total of the columns' squares is left.
        totals = RunningMoments.empty(len(sums), None, model.rows_seen, model.weight)
        spread = _spread_of(sums, replace(totals, squares=_shared(model.total, sums, model.weight)))

    found = None
    if model:
        found = uncentred_variance(model, spread) if spread else centred_variance(model, summary)
        found = chosen_components(found, wanted)
    dtype = np.dtype(solver["dtype"]).type
    return FittedSVD(stream, spread if stream else None, wanted, False, dtype, found)


def _spread_of(
    sums: np.ndarray, uncentred: RunningMoments, half_life: float | None = None
) -> MeanSpread:
    """Centre the moments. They record what that cancels, so any loss of digits gets a warning."""
    centred = uncentred.of_sums(ColumnSums(sums, uncentred.squares), center=True)
    return MeanSpread.of_moments(centred, half_life)


def _shared(total: float, sums: np.ndarray, weight: float) -> np.ndarray:
    """Share a sum of squares among the columns, so that each has enough for its own mean."""
    of_mean = sums * (sums / weight)
    return np.asarray(of_mean + (total - of_mean.sum()) / len(sums))
