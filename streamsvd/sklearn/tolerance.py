"""The tolerance that the solver parameters of scikit-learn's PCA come to."""

from numbers import Real
from typing import NamedTuple

from streamsvd.decomposition.goal import DEFAULT_TOLERANCE, EXACT_TOLERANCE
from streamsvd.pipeline.svd import SVDSettings
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.validation import require_one_of

EXACT_SOLVERS = ("full", "covariance_eigh")
SOLVERS = ("auto", *EXACT_SOLVERS, "arpack", "randomized")


class Tolerance(NamedTuple):
    """The tolerance that the solver works to, and the one beyond which there is a warning."""

    target: float
    required: SVDSettings


def tolerance_for(tol: float | None, svd_solver: str) -> Tolerance:
    """Check both parameters. Asking for an exact answer does not make rounding a shortfall."""
    require_one_of("svd_solver", svd_solver, SOLVERS)
    tol = DEFAULT_TOLERANCE if tol is None else tol
    if not (isinstance(tol, Real) and 0 <= tol < 1):
        raise SettingError(f"tol must be at least 0 and below 1, and is {tol!r}.")
    required = SVDSettings(tol=tol) if tol else SVDSettings()
    if tol and (svd_solver not in EXACT_SOLVERS or tol < EXACT_TOLERANCE):
        return Tolerance(tol, required)
    return Tolerance(EXACT_TOLERANCE, required)
