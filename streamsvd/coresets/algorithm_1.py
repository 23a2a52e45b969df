"""The paper's Algorithm 1: leverage scores from the Gram matrix Ψ = AᵀA.

The paper (arXiv 2002.06296) computes a matrix Z such that the leverage score, or sensitivity, of
a row a is s = ‖aZ‖². Its steps are found here in `GramFactor`:

    Line  In the paper                       Here
    1-2   (U, Λ, V) ← SVD of Ψ;  D ← √Λ      `factor`, a matrix F with FᵀF = Ψ, replaces DVᵀ
    3-4   Z ← a right inverse of DVᵀ         `whitener`, a right inverse of F
          s = ‖aZ‖²                          `leverage`

F is DVᵀ up to an orthogonal transformation on the left, so both give the same s. The stream
stores F instead of Ψ, because forming Ψ squares the condition number.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.spectrum import EPSILON
from streamsvd.linalg.gram import narrow_gram
from streamsvd.linalg.gram_factor import column_units, factor_block, merge_factors
from streamsvd.linalg.small_dense import right_inverse, squared_norms
from streamsvd.linalg.value_range import LARGEST_VALUE, SMALLEST_VALUE
from streamsvd.runtime.errors import OutOfRange


class LeverageBound(NamedTuple):
    """Upper bounds on the leverage s of a row a, which are cheaper to compute than s.

    For any j from 0 to the rank r,

        s ≤ ‖axes[:j] @ a‖² + tail_factors[j]·‖a ∘ scales‖²

    where ∘ is the elementwise product. A larger j gives a tighter bound. It costs O(jd), where s
    costs O(d²).
    """

    scales: np.ndarray  # (d,): factors that bring the columns to a common magnitude
    axes: np.ndarray  # (r, d): the directions that add most to s come first
    tail_factors: np.ndarray  # (r + 1,): entry j bounds the contribution of axes[j:]


@dataclass(frozen=True)
class GramFactor:
    """The Gram matrix Ψ of the rows so far, represented by a factor F with FᵀF = Ψ.

    F has shape (r, d), where r is the rank of Ψ. The other fields track its rounding error. State
    files store every field under its name.
    """

    factor: np.ndarray  # F
    pivots: np.ndarray  # (r,): column indices such that factor[:, pivots] is upper triangular
    slack: np.ndarray  # (r,): each row's relative rounding error, in units of an input row's
    magnitudes: np.ndarray  # (2, d): each column's sum of sampled binary exponents, and their count
    folds: int = 0  # the number of factorisations that have added rounding error to F
    gram_condition: float = 0.0  # the worst condition among blocks factorised by Cholesky

    @classmethod
    def empty(cls, d: int) -> "GramFactor":
        """Return the factor of the d × d zero matrix."""
        return cls(np.zeros((0, d)), np.zeros(0, np.int64), np.zeros(0), np.zeros((2, d)))

    @classmethod
    def from_rows(cls, rows: np.ndarray) -> "GramFactor":
        """Factorise the Gram matrix of a block of float64 rows.

        Raise `OutOfRange` if a value is NaN, infinite or too large to square.
        """
        gram = narrow_gram(rows)
        # A small diagonal proves that every value is in range, which saves a pass over the rows.
        if not (gram.diagonal().max() <= LARGEST_VALUE**2 or np.abs(rows).max() <= LARGEST_VALUE):
            raise OutOfRange
        return cls(*factor_block(rows, gram))

    @property
    def rank(self) -> int:
        return len(self.factor)

    @cached_property
    def whitener(self) -> np.ndarray:
        """The result of Algorithm 1: Z, of shape (d, r), such that AZ has orthonormal columns."""
        return right_inverse(self.factor, self.pivots)

    def leverage(self, rows: np.ndarray) -> np.ndarray:
        """Return the leverage score s = ‖aZ‖² of each row. The rows must be included in Ψ."""
        return np.minimum(squared_norms(self.whiten(rows)), 1.0)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Return rows @ Z, of shape (n, r). The rows must be included in Ψ."""
        whitened = rows @ self.whitener
        # In a row that is much larger than the others, huge terms cancel in this product. Set the
        # entries that are only rounding error to zero.
        dominant = np.flatnonzero(squared_norms(whitened) > 0.5)
        if len(dominant):
            rounding = self._relative_rounding * (np.abs(rows[dominant]) @ np.abs(self.whitener))
            is_significant = np.abs(whitened[dominant]) > rounding
            whitened[dominant] *= is_significant
        return whitened

    def merged(self, other: "GramFactor") -> "GramFactor":
        """Return the factor of the sum of two Gram matrices, by QR of the stacked factors."""
        if not self.rank:
            return other
        if not other.rank:
            return self
        magnitudes = self.magnitudes + other.magnitudes
        factor, pivots, slack = merge_factors(
            self.factor, self.slack, other.factor, other.slack, column_units(magnitudes)
        )
        folds = self.folds + other.folds + 1
        gram_condition = max(self.gram_condition, other.gram_condition)
        return GramFactor(factor, pivots, slack, magnitudes, folds, gram_condition)

    def decayed(self, decay: float) -> "GramFactor":
        """Return the factor of decay·Ψ. A column that is about to underflow is set to zero."""
        factor = self.factor * np.sqrt(decay)
        is_negligible = np.abs(factor).max(axis=0, initial=0.0) < SMALLEST_VALUE
        if self.factor[:, is_negligible].any():
            factor[:, is_negligible] = 0.0
            return GramFactor.from_rows(factor)  # The rank may fall, so factorise again.
        folds = int(np.ceil(self.folds * decay))
        return replace(self, factor=factor, magnitudes=self.magnitudes * decay, folds=folds)

    def leverage_bound(self) -> LeverageBound:
        """Build cheap upper bounds on the leverage from the SVD of Z.

        The columns are first scaled to a common magnitude, so that their units do not loosen the
        bounds. The singular values are enlarged slightly, to cover rounding error.
        """
        column_sizes = np.abs(self.factor).max(axis=0)
        scales = np.zeros(len(column_sizes))
        np.divide(1.0, column_sizes, out=scales, where=column_sizes > 0)
        left, values, _ = np.linalg.svd(self.whitener * column_sizes[:, None], full_matrices=False)
        values = 1.001 * values
        axes = np.ascontiguousarray((left * values).T * scales)
        tail_factors = np.append(values, 0.0) ** 2 + (1e-12 * values[0]) ** 2
        return LeverageBound(scales, axes, tail_factors)

    def condition_number(self, whitened: np.ndarray) -> float:
        """Return the factor by which whitening can amplify rounding error.

        This is Skeel's condition number, the norm of |F||Z|, which does not depend on the columns'
        units. `whitened` holds the pool's rows times Z. If a direction is spanned by rows of
        leverage 1 among them, the error in that direction is limited by the other rows' share of
        it. A sufficiently large outlier therefore does not raise the result.
        """
        amplification = squared_norms(np.abs(self.factor) @ np.abs(self.whitener))
        leverage = squared_norms(whitened)
        is_outlier = np.abs(leverage - 1) < 1e-6
        if is_outlier.any():
            is_other = ~is_outlier & (leverage > 0)
            # Each array below has one entry for each of the r whitened directions.
            outlier_share = np.square(whitened[is_outlier]).sum(axis=0)
            other_shares = np.square(whitened[is_other]) / leverage[is_other, None]
            limit = self.rank * other_shares.max(axis=0, initial=0.0) / self._relative_rounding**2
            is_outlier_direction = abs(outlier_share - 1) <= 1e-6
            amplification = np.minimum(amplification, np.where(is_outlier_direction, limit, np.inf))
        return float(np.sqrt(1 + amplification.sum()))

    def rounding_allowance(self, condition_number: float) -> float:
        """Estimate the maximum rounding error of a distortion, relative to 1 + distortion."""
        return self._relative_rounding * condition_number + 16 * EPSILON * self.gram_condition

    @property
    def _relative_rounding(self) -> float:
        """The estimated relative error of F. The errors of its factorisations add up randomly."""
        return EPSILON * (8 + 2 * self.folds**0.5)
