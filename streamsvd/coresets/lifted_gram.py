"""The Gram matrix of a dense coreset stream, extended to centred data.

The paper's Algorithm 2 preserves distances to subspaces through the origin. An affine stream also
preserves the count, the mean and the centred data. It does so by *lifting* each row a to (1, a),
which are its homogeneous coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamsvd.coresets.algorithm_1 import GramFactor, LeverageBound
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.small_dense import scale_rows, to_homogeneous
from streamsvd.runtime.errors import OutOfRange
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays, dataclass_to_arrays

# The leverage bound is recomputed when the number of factorisations has grown by this factor.
BOUND_REFRESH_GROWTH = 1.2


@dataclass(frozen=True)
class LiftedGram:
    """The Gram matrix of the lifted rows: (1, a − origin) if `affine`, and otherwise a itself.

    Shifting the rows of an affine stream does not change their leverage, so the origin can be
    chosen freely. Keeping it close to the data avoids cancellation when the rows share a large
    offset.
    """

    gram: GramFactor
    affine: bool
    origin: np.ndarray  # (d,)
    # Adding rows only lowers leverage, so a cached bound stays valid until the rank changes.
    bound: LeverageBound | None = None
    bound_folds: int = 0  # the value of `gram.folds` when the bound was computed

    def lift(self, batch: Batch) -> np.ndarray:
        """Return a batch's dense rows as they enter the Gram matrix: lifted, and times √weight."""
        rows = batch.rows
        assert isinstance(rows, np.ndarray)
        if self.affine:
            rows = to_homogeneous(rows, self.origin)
        return rows if batch.weights is None else scale_rows(rows, np.sqrt(batch.weights))

    def recentred(self, moments: RunningMoments) -> "LiftedGram":
        """Move an affine stream's origin to the mean, in each column where the two are distant."""
        if not self.affine:
            return self
        return self._with_origin(moments.updated_origin(self.origin))

    def plus(self, gram: GramFactor) -> "LiftedGram":
        """Add the Gram matrix of rows that were lifted with the same origin.

        Raise `OutOfRange` if the sum's factor or its inverse overflows.
        """
        total = self.gram.merged(gram)
        if not np.isfinite(total.whitener).all() or not np.isfinite(total.factor).all():
            raise OutOfRange
        bound = self.bound if total.rank == self.gram.rank else None
        return replace(self, gram=total, bound=bound)

    def merged(self, other: "LiftedGram") -> "LiftedGram":
        """Add another stream's Gram matrix, after converting it to this origin."""
        return self.plus(other._with_origin(self.origin).gram)

    def decayed(self, decay: float) -> "LiftedGram":
        """Multiply every row's weight by `decay`. This invalidates the cached bound."""
        return LiftedGram(self.gram.decayed(decay), self.affine, self.origin)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays to save in a state file."""
        return dataclass_to_arrays(self.gram) | {"origin": self.origin}

    def restored(self, arrays: Arrays) -> "LiftedGram":
        """Return the Gram matrix that `to_arrays` saved, with this object's `affine` setting."""
        return LiftedGram(dataclass_from_arrays(GramFactor, arrays), self.affine, arrays["origin"])

    def with_fresh_bound(self) -> "LiftedGram":
        """Compute `bound` if it is missing, or too old to reject rows effectively."""
        if self.bound is not None and self.gram.folds < BOUND_REFRESH_GROWTH * self.bound_folds:
            return self
        return replace(self, bound=self.gram.leverage_bound(), bound_folds=self.gram.folds)

    def second_moments(self, rows_seen: int, weight: float | None = None) -> SecondMoments:
        """Return the second moments of the original d columns, from which their SVD is computed.

        If the stream is affine, they are centred, and the total weight is read from the Gram
        matrix. Otherwise the total weight is `weight`, or by default `rows_seen`.
        """
        factor = self.gram.factor
        if self.affine:
            # The first column represents the constant 1. Projecting it out centres the others.
            constant_column = factor[:, 0]
            weight = float(constant_column @ constant_column)
            offset = constant_column @ factor[:, 1:] / (weight or 1.0)
            factor = factor[:, 1:] - np.outer(constant_column, offset)
        else:
            weight = float(rows_seen if weight is None else weight)
            offset = np.zeros(len(self.origin))
        squares = np.square(factor).sum(axis=0)
        cancelled_squares = weight * np.square(offset)
        moments = RunningMoments(rows_seen, weight, self.origin, offset, squares, cancelled_squares)
        return SecondMoments(moments, GramAccumulator(factor, careful=True))

    def _with_origin(self, origin: np.ndarray) -> "LiftedGram":
        """Return the Gram matrix of the same rows, lifted with another origin."""
        if np.array_equal(origin, self.origin):
            return self
        factor = self.gram.factor.copy()
        factor[:, 1:] += np.outer(factor[:, 0], self.origin - origin)
        gram = GramFactor.from_rows(factor) if len(factor) else self.gram
        gram_condition = max(gram.gram_condition, self.gram.gram_condition)
        gram = replace(gram, folds=self.gram.folds + 1, gram_condition=gram_condition)
        return LiftedGram(gram, self.affine, origin)
