"""A finished coreset, and its singular value decomposition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.goal import Goal
from streamsvd.decomposition.in_memory import solve_in_memory
from streamsvd.decomposition.moments import measured
from streamsvd.linalg.summary import Block
from streamsvd.linalg.svd import right_svd, with_fixed_signs
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.public import PickledByFields, public
from streamsvd.runtime.validation import whole_number

# A distortion below this counts as exact.
EXACT = 1e-9


@public
@dataclass(frozen=True, eq=False)
class Coreset(PickledByFields):
    """Distinct input rows in order of id, with weights on their squared distances.

    Its Gram matrix is Σ wᵢaᵢaᵢᵀ. `distortion` is the least ε for which this is an ε-coreset, with
    an allowance for rounding. It is None for sparse or wide rows, where it is not measured.
    `advice` says what to change when the coreset is not exact. The rows are in their own units,
    and `svd` divides them by any `scale`. One pass over sparse or wide rows estimates how much less
    variance their top k vectors keep than the best do, in `likely_missed_variance`.
    """

    ids: np.ndarray
    rows: Any
    weights: np.ndarray
    distortion: float | None
    affine: bool = False
    advice: str | None = None
    scale: np.ndarray | None = None
    likely_missed_variance: float | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def exact(self) -> bool:
        return self.distortion is not None and self.distortion <= EXACT

    @property
    def mean(self) -> np.ndarray:
        """The weighted mean. It stands in for the data's mean only if the stream was affine."""
        return measured(self.rows, self.weights, True, None)[0].mean

    def svd(self, k: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The top `k` singular values, and the right singular vectors as rows.

        An affine coreset is centred first. In each vector the entry of largest size is positive.
        """
        d = self.rows.shape[1]
        dense = isinstance(self.rows, np.ndarray)
        k = whole_number("k", (d if dense else min(self.rows.shape)) if k is None else k)
        if k > d:
            raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
        values, vectors = leading_svd(self, k)
        if len(values) < k:
            raise InputError(
                f"k is {k}, and the coreset has rank {len(values)}. Lower k, or raise the size."
            )
        return values, with_fixed_signs(vectors)


def leading_svd(coreset: Coreset, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `Coreset.svd` with any signs. For sparse rows, omit the values that are zero."""
    if not isinstance(coreset.rows, np.ndarray):
        goal = Goal(min(k, coreset.rows.shape[1]), coreset.affine, EXACT)
        if coreset.scale is not None:
            goal = goal._replace(scale=coreset.scale)
        block = Block(coreset.ids, coreset.rows, weights=coreset.weights)
        values, vectors, *_ = solve_in_memory([block], goal).spectrum
        return values[values > 0], vectors[values > 0]

    moments, rows = measured(coreset.rows, coreset.weights, coreset.affine, coreset.scale)
    rows = moments.centred(rows, coreset.weights)
    # Zero rows complete the vectors of a coreset with fewer than k rows.
    values, vectors = right_svd(np.pad(rows, ((0, max(k - len(coreset), 0)), (0, 0))))
    return values[:k], vectors[:k]


def coreset_of(
    batch: Batch, affine: bool, advice: str | None = None, scale: np.ndarray | None = None
) -> Coreset:
    """Return a copy of the distinct rows, as a coreset whose distortion is not measured."""
    ids, rows, _ = batch = batch.without_copies()
    return Coreset(ids, rows, batch.weights_or_ones, None, affine, advice, scale)


def distortion(whitened: np.ndarray) -> float:
    """‖YᵀY − I‖₂, for a coreset's scaled rows (or their factor) times the data's whitener."""
    return float(np.abs(np.linalg.eigvalsh(whitened.T @ whitened) - 1).max(initial=0.0))
