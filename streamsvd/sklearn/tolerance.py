"""Translate the `tol` and `svd_solver` parameters of scikit-learn's PCA into a solver tolerance."""

from numbers import Real
from typing import NamedTuple

from streamsvd.decomposition.request import DEFAULT_TOLERANCE, EXACT_TOLERANCE
from streamsvd.pipeline.svd import SVDSettings
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.validation import require_one_of

# The values of `svd_solver` that ask for an exact answer.
EXACT_SVD_SOLVERS = ("full", "covariance_eigh")
SVD_SOLVERS = ("auto", *EXACT_SVD_SOLVERS, "arpack", "randomized")


class Tolerance(NamedTuple):
    """Two limits on the relative error of the singular values."""

    target: float  # the error that the solver tries to reach
    required: SVDSettings  # holds the tolerance above which `fit` warns


def check_tolerance_parameters(tol: float | None, svd_solver: str) -> None:
    """Raise `SettingError` if either parameter is invalid."""
    require_one_of("svd_solver", svd_solver, SVD_SOLVERS)
    if tol is not None and not (isinstance(tol, Real) and 0 <= tol < 1):
        raise SettingError(f"tol must be at least 0 and below 1, and is {tol!r}.")


def resolve_tolerance(tol: float | None, svd_solver: str) -> Tolerance:
    """Return the tolerances that the two parameters imply. Both must have been validated.

    `tol=0` or an exact solver tightens the target, but not the limit for a warning. Rounding error
    can put an exact answer out of reach, which should not cause a warning by itself.
    """
    if tol is None:
        tol = DEFAULT_TOLERANCE
    if tol == 0:
        return Tolerance(EXACT_TOLERANCE, SVDSettings())
    target = min(tol, EXACT_TOLERANCE) if svd_solver in EXACT_SVD_SOLVERS else tol
    return Tolerance(target, SVDSettings(tol=tol))
