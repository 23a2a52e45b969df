"""The request that `solver.solve` takes, and the result that it returns."""

from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.decomposition.spectrum import Spectrum

# The relative error to allow in each singular value by default.
DEFAULT_TOLERANCE = 1e-3
# The tolerance of an *exact* result, which is nearly as accurate as LAPACK's.
EXACT_TOLERANCE = 1e-9


class SVDRequest(NamedTuple):
    """The rank, preprocessing and accuracy of an SVD that is to be computed."""

    k: int
    center: bool = False
    tol: float = DEFAULT_TOLERANCE  # the relative error to allow in each singular value
    passes: int | None = None  # the maximum number of passes over the rows
    # True divides each column by its standard deviation, and an array by the given numbers.
    scale: bool | np.ndarray = False
    # Whether to return the full Gram matrix of narrow rows too, so that rows can be added later.
    keep_full_gram: bool = False
    # Whether to solve narrow rows to `EXACT_TOLERANCE`, even if `tol` is looser.
    exact_if_narrow: bool = True
    converge_vectors: bool = False  # whether the vectors' residuals must also be within `tol`

    def with_exact_tolerance(self) -> "SVDRequest":
        """Return a copy that asks for both values and vectors to `EXACT_TOLERANCE` or better."""
        return self._replace(tol=min(self.tol, EXACT_TOLERANCE), converge_vectors=True)


class Solution(NamedTuple):
    """A computed SVD, with the moments of the rows and the number of passes that it took."""

    spectrum: Spectrum
    moments: RunningMoments
    passes: int
    full_gram: SecondMoments | None = None  # the full Gram matrix, if the solver kept it
