"""Ridge leverage scores of wide sparse rows (Cohen, Musco and Musco, arXiv 1511.07263).

They are taken in a hashed projection, which costs four additions a non-zero and stores nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streamsvd.linalg.rows import squared_lengths
from streamsvd.linalg.svd import eigh
from streamsvd.runtime.files.archive import Arrays, arrays_of, from_arrays
from streamsvd.runtime.hashing import random_bits
from streamsvd.runtime.jit import compiled

BANDS = 4
# Keeps λ positive when the rank is at most k. Like λ, it only grows with the stream.
LEAST_RIDGE = 1e-12


def projected_width(k: int) -> int:
    """8k columns suffice for the scores. Calibration gains from at least 256."""
    return min(max(256, 8 * k), BANDS << 15)


def project(rows: Any, width: int, key: np.uint64) -> np.ndarray:
    """Each column goes, with a random sign, to one random place in each of four bands."""
    if isinstance(rows, np.ndarray):
        return rows @ _transform(rows.shape[1], width, key)
    return _project(rows.indptr, rows.indices, rows.data, width // BANDS, key)


@lru_cache(maxsize=1)
def _transform(d: int, width: int, key: np.uint64) -> np.ndarray:
    return _project(np.arange(d + 1), np.arange(d), np.ones(d), width // BANDS, key)


@compiled
def _project(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, band: int, key: np.uint64
) -> np.ndarray:
    projected = np.zeros((len(starts) - 1, BANDS * band))
    signs, one = (BANDS**-0.5, -(BANDS**-0.5)), np.uint64(1)
    for i in range(len(projected)):
        row = projected[i]
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            bits, value = random_bits(key, columns[entry]), values[entry]
            for place in range(BANDS):  # Sixteen bits a band: the sign, and then the place.
                offset = ((bits >> one) & np.uint64(0x7FFF)) * np.uint64(band) >> np.uint64(15)
                row[np.uint64(place * band) + offset] += value * signs[bits & one]
                bits >>= np.uint64(16)
    return projected


@dataclass(frozen=True)
class Ridge:
    """YᵀY of the projected rows so far, and how many of them are not zero.

    With a `mean`, Y is centred, and a row's score is that of (1, y) with no ridge on the 1.
    """

    gram: np.ndarray
    k: int
    nonzero_rows: int = 0
    mean: np.ndarray | None = None
    weight: float = 0.0  # of the rows in that mean

    @classmethod
    def of(cls, projected: np.ndarray, weights: np.ndarray, k: int, affine: bool) -> "Ridge":
        weight, mean = float(weights.sum()), None
        if affine:
            mean = weights @ projected / (weight or 1.0)
            projected = projected - mean
        counted = np.count_nonzero(weights if affine else weights * projected.any(axis=1))
        scaled = projected if (weights == 1).all() else projected * np.sqrt(weights)[:, None]
        return cls(scaled.T @ scaled, k, int(counted), mean, weight)

    def decayed(self, decay: float) -> "Ridge":
        return replace(self, gram=self.gram * decay, weight=self.weight * decay)

    def merged(self, other: "Ridge") -> "Ridge":
        gram, mean, weight = self.gram + other.gram, self.mean, self.weight + other.weight
        if mean is not None and other.mean is not None and other.weight:
            gap, share = other.mean - mean, other.weight / weight
            gram, mean = gram + np.outer(self.weight * share * gap, gap), mean + share * gap
        return Ridge(gram, self.k, self.nonzero_rows + other.nonzero_rows, mean, weight)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return arrays_of(self)

    def restored(self, arrays: Arrays) -> "Ridge":
        return from_arrays(Ridge, arrays)

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = eigh(self.gram)
        return np.maximum(values, 0.0), vectors

    @cached_property
    def ridge(self) -> float:
        """λ = ‖Y − Yₖ‖²/k."""
        values = self._axes[0]
        return float(max(values[: -self.k].sum() / self.k, LEAST_RIDGE * values.sum(), 1e-300))

    @property
    def whitened_spectrum(self) -> np.ndarray:
        """The diagonal matrix that is the Gram matrix of all the rows, once whitened."""
        spectrum = self._axes[0] / (self._axes[0] + self.ridge)
        return spectrum if self.mean is None else np.append(spectrum, 1.0)

    def whiten(self, projected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Rows whose squared norms are the scores τ = w·yᵀ(YᵀY + λI)⁻¹y."""
        values, vectors = self._axes
        whitened = self._centred(projected) @ (vectors / np.sqrt(values + self.ridge))
        if self.mean is not None:
            whitened = np.column_stack([whitened, np.full(len(whitened), self._constant)])
        return whitened * np.sqrt(weights)[:, None]

    def score_bounds(self, projected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """τ ≤ w‖y‖²/λ, which is cheap, and is zero only where τ is."""
        with np.errstate(over="ignore"):
            lengths = weights * squared_lengths(self._centred(projected))
            return lengths / self.ridge + weights * self._constant**2

    @property
    def _constant(self) -> float:
        return 0.0 if self.mean is None or not self.weight else float(self.weight**-0.5)

    def _centred(self, projected: np.ndarray) -> np.ndarray:
        return projected if self.mean is None else projected - self.mean
