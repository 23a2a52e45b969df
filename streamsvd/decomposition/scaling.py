"""The scale that gives each column a standard deviation of 1."""

from typing import Any

import numpy as np

from streamsvd.decomposition.forgetting import faded_weights, fading
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.errors import SettingError
from streamsvd.summary import Block

# A column is constant if its energy is under this share of what centring cancelled in it.
CONSTANT = 1e-20


def scale_of(energies: np.ndarray, totals: Totals) -> np.ndarray:
    """From each centred column's sum of squares. A constant column gets infinity, and becomes 0."""
    varies = energies > CONSTANT * totals.weight * totals.offset**2
    return np.where(varies, np.sqrt(np.abs(energies) / degrees_of_freedom(totals.weight)), np.inf)


def checked_scale(scale: Any, d: int) -> bool | np.ndarray:
    if scale is None or isinstance(scale, bool | np.bool_):
        return bool(scale)
    numbers = np.asarray(scale)
    if numbers.shape != (d,) or numbers.dtype.kind not in "iuf" or not (numbers > 0).all():
        raise SettingError(f"scale must be True, False, or {d:,} positive numbers.")
    return numbers.astype(np.float64)


def degrees_of_freedom(weight: float) -> float:
    """n − 1, where weights count as rows. Shares, which add up to 1 or less, get n itself."""
    return max(weight - 1, min(weight, 1.0)) or 1.0


class ColumnSpreads:
    """The summary from which the scale comes, for rows too wide to hold all of Ψ."""

    def __init__(self, d: int, half_life: float | None = None) -> None:
        self._totals = Totals.empty(d)
        self._energies = np.zeros(d)
        self._half_life = half_life

    def add(self, block: Block) -> None:
        weights = block.weights
        if self._half_life:
            weights = faded_weights(weights, len(block.numbers), self._half_life)
        chunk = Chunk.of(block.rows, weights, center=True)
        self._take(chunk.totals, chunk.column_energies())

    def merge(self, other: "ColumnSpreads") -> None:
        self._take(other._totals, other._energies)

    def compact(self) -> None:
        """It is as small as it can be."""

    def scale(self) -> np.ndarray:
        return scale_of(self._energies, self._totals)

    def _take(self, totals: Totals, energies: np.ndarray) -> None:
        if self._half_life:
            factor = fading(totals.rows, self._half_life)
            self._totals = self._totals.faded(factor)
            self._energies = self._energies * factor
        self._energies = self._energies + energies + self._totals.gap(totals) ** 2
        self._totals = self._totals.merged(totals)
