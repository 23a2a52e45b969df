"""Detect that a Python object gave different rows in two passes, which would mix two matrices.

Each row is projected on a fixed vector, and the squared projections are summed. The sum does not
depend on the order of the rows, and is compared to a tolerance, since rows that are computed again
may be rounded differently.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamsvd.linalg.rows import Rows, to_dense

# The relative difference that is allowed between the sums of two passes.
TOLERANCE = 1e-6
# The rounding error that is allowed in a projection, in units of epsilon times its terms' sizes.
ROUNDING_EPSILONS = 8


class Origin(NamedTuple):
    """The projection of an input's first row, from which the others are measured.

    Without it, a large mean would hide any change in the spread.
    """

    projection: float
    rounding: float  # the rounding error to allow in the projection of a similar row

    @classmethod
    def of(cls, rows: Rows) -> "Origin":
        """Return the origin for an input that starts with these rows."""
        epsilon = float(np.finfo(np.result_type(rows.dtype, np.float32)).eps)
        with np.errstate(all="ignore"):
            terms = to_dense(rows[:1])[0].astype(np.float64) * _probe(rows.shape[1])
            return cls(float(terms.sum()), ROUNDING_EPSILONS * epsilon * float(np.abs(terms).sum()))

    def deviations(self, rows: Rows) -> np.ndarray:
        """Return each row's distance from the origin, along the fixed vector.

        A value that is NaN, infinite or huge makes its row's distance so too.
        """
        with np.errstate(all="ignore"):
            projections = np.asarray(rows @ _probe(rows.shape[1]), np.float64)
            return np.asarray(np.abs(projections - self.projection))


class Checksum(NamedTuple):
    """The number of rows, and sums of their deviations from an `Origin`.

    Each array has the plain sum, and then the sum with the rows' weights, or 0 without weights.
    """

    rows: int = 0
    deviations: np.ndarray = np.zeros(2)
    squares: np.ndarray = np.zeros(2)

    @classmethod
    def of(cls, deviations: np.ndarray, weights: np.ndarray | None) -> "Checksum":
        """Return the checksum of a block, given the deviations of its rows."""
        factors = np.zeros((2, len(deviations)))
        factors[0] = 1.0
        factors[1] = 0.0 if weights is None else weights
        with np.errstate(over="ignore"):
            return cls(len(deviations), factors @ deviations, factors @ np.square(deviations))

    def plus(self, other: "Checksum") -> "Checksum":
        """Return the checksum of both sets of rows."""
        return Checksum(
            self.rows + other.rows, self.deviations + other.deviations, self.squares + other.squares
        )

    def agrees_with(self, earlier: "Checksum", origin: Origin) -> bool:
        """Return whether the sums are those of an earlier pass, which may have had no weights."""
        rounding = origin.rounding * (self.deviations + earlier.deviations)
        differs = np.abs(self.squares - earlier.squares) > TOLERANCE * self.squares + rounding
        return not (differs[0] or (differs[1] and earlier.squares[1]))


@lru_cache(maxsize=2)
def _probe(width: int) -> np.ndarray:
    """Return the fixed vector. It is float32, so that float32 rows need no conversion."""
    probe = np.random.default_rng(0).uniform(0.5, 1.0, width).astype(np.float32)
    probe[::2] *= -1
    return probe
