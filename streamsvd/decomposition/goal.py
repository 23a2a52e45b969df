"""What the solver is asked for, and what it gives back."""

from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.decomposition.spectrum import Spectrum

# The relative error that is allowed in each value by default, and where the answer is to be exact.
DEFAULT_TOLERANCE, EXACT_TOLERANCE = 1e-3, 1e-9


class Goal(NamedTuple):
    k: int
    center: bool = False
    tol: float = DEFAULT_TOLERANCE
    passes: int | None = None  # the most to make
    scale: bool | np.ndarray = False  # whether to divide by the columns' deviations, or by these
    keeps_whole: bool = False  # whether all of Ψ is wanted where it can be had, to add rows later
    exact_if_narrow: bool = True  # whether to go beyond `tol` where `solver.is_narrow`
    exact_vectors: bool = False  # whether the vectors' residuals too must be within `tol`

    def exact(self) -> "Goal":
        """Return the goal with values and vectors as accurate as those of LAPACK, or nearly."""
        return self._replace(tol=min(self.tol, EXACT_TOLERANCE), exact_vectors=True)


class Solution(NamedTuple):
    spectrum: Spectrum
    totals: RunningMoments
    passes: int
    exact: SecondMoments | None = None  # all of Ψ, if it was held
