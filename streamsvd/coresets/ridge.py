"""Ridge leverage scores of wide rows (Cohen, Musco and Musco, arXiv 1511.07263).

The d × d Gram matrix of wide rows is too large to store, so the scores are computed after feature
hashing, a sparse random projection to a few hundred columns or more. For sparse rows it costs four
additions for each non-zero, and needs no stored projection matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from streamsvd.linalg.rows import Rows, squared_row_norms
from streamsvd.linalg.svd import eigh
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays, dataclass_to_arrays
from streamsvd.runtime.hashing import random_bits
from streamsvd.runtime.jit import compiled

# The projected columns form this many equal bands. Each uses 16 bits of a column's 64-bit hash.
HASH_BANDS = 4
# One of a band's 16 bits is the sign, and the other 15 select a column.
MAX_BAND_WIDTH = 1 << 15
# The ridge penalty λ is at least this share of the trace, which keeps it positive when the rank is
# at most k. Like λ itself, this lower limit only grows as rows arrive.
MIN_PENALTY_SHARE = 1e-12


def projected_width(k: int) -> int:
    """Return the number of columns to project to, for a rank-k coreset.

    The scores need only 8 × k columns, but calibration is more accurate with at least 256.
    """
    return min(max(256, 8 * k), HASH_BANDS * MAX_BAND_WIDTH)


def project_by_hashing(rows: Rows, width: int, key: np.uint64) -> np.ndarray:
    """Project rows to a dense array of shape (n, width) by feature hashing.

    Each input column is added, with a random sign, to one random output column in each band. Dense
    and sparse rows get the same projection from the same `key`.
    """
    if isinstance(rows, np.ndarray):
        return rows @ _projection_matrix(rows.shape[1], width, key)
    return _project_csr(rows.indptr, rows.indices, rows.data, width // HASH_BANDS, key)


@lru_cache(maxsize=1)
def _projection_matrix(d: int, width: int, key: np.uint64) -> np.ndarray:
    """Return the projection as a dense (d, width) matrix, by projecting the identity matrix."""
    return _project_csr(np.arange(d + 1), np.arange(d), np.ones(d), width // HASH_BANDS, key)


@compiled
def _project_csr(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, band_width: int, key: np.uint64
) -> np.ndarray:
    """Apply feature hashing to the rows of a CSR matrix, given as its three arrays."""
    projected = np.zeros((len(indptr) - 1, HASH_BANDS * band_width))
    signs = (HASH_BANDS**-0.5, -(HASH_BANDS**-0.5))  # This scale preserves norms on average.
    one = np.uint64(1)
    for i in range(len(projected)):
        row = projected[i]
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            bits = random_bits(key, indices[entry])
            value = values[entry]
            for band in range(HASH_BANDS):
                # The lowest bit is the sign. The next 15 are scaled to a column of the band.
                fraction = (bits >> one) & np.uint64(0x7FFF)
                offset = fraction * np.uint64(band_width) >> np.uint64(15)
                row[np.uint64(band * band_width) + offset] += value * signs[bits & one]
                bits >>= np.uint64(16)
    return projected


@dataclass(frozen=True)
class ProjectedGram:
    """The Gram matrix YᵀY of the projected rows Y, which gives their ridge leverage scores.

    A projected row y of weight w has the score τ = w·yᵀ(YᵀY + λI)⁻¹y. If the stream is affine, Y is
    centred, and the score is that of (1, y) with no penalty on the constant coordinate. State files
    store every field under its name.
    """

    gram: np.ndarray  # (width, width)
    k: int  # the target rank, which determines λ
    nonzero_rows: int = 0  # rows of positive weight, not counting rows of zeros unless affine
    mean: np.ndarray | None = None  # the weighted mean of the projected rows, or None if not affine
    weight: float = 0.0  # the total weight of the rows in that mean

    @classmethod
    def from_rows(
        cls, projected: np.ndarray, weights: np.ndarray, k: int, affine: bool
    ) -> "ProjectedGram":
        """Return the weighted Gram matrix of one block of projected rows."""
        weight = float(weights.sum())
        if affine:
            mean = weights @ projected / (weight or 1.0)
            projected = projected - mean
            nonzero_rows = np.count_nonzero(weights)
        else:
            mean = None
            nonzero_rows = np.count_nonzero(weights[projected.any(axis=1)])
        weighted = projected if (weights == 1).all() else projected * np.sqrt(weights)[:, None]
        return cls(weighted.T @ weighted, k, int(nonzero_rows), mean, weight)

    def decayed(self, decay: float) -> "ProjectedGram":
        """Multiply every row's weight by `decay`."""
        return replace(self, gram=self.gram * decay, weight=self.weight * decay)

    def merged(self, other: "ProjectedGram") -> "ProjectedGram":
        """Add two Gram matrices. Centred ones are combined by Chan's parallel variance formula."""
        gram = self.gram + other.gram
        weight = self.weight + other.weight
        mean = self.mean
        if mean is not None and other.mean is not None and other.weight:
            mean_difference = other.mean - mean
            other_share = other.weight / weight
            gram = gram + np.outer(self.weight * other_share * mean_difference, mean_difference)
            mean = mean + other_share * mean_difference
        return ProjectedGram(gram, self.k, self.nonzero_rows + other.nonzero_rows, mean, weight)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays to save in a state file."""
        return dataclass_to_arrays(self)

    def restored(self, arrays: Arrays) -> "ProjectedGram":
        """Return the Gram matrix that `to_arrays` saved."""
        return dataclass_from_arrays(ProjectedGram, arrays)

    @cached_property
    def penalty(self) -> float:
        """The ridge penalty λ = ‖Y − Yₖ‖²/k, where Yₖ is the best rank-k approximation of Y."""
        eigenvalues, _ = self._eigenpairs
        tail = eigenvalues[: -self.k].sum()
        return float(max(tail / self.k, MIN_PENALTY_SHARE * eigenvalues.sum(), 1e-300))

    @property
    def whitened_spectrum(self) -> np.ndarray:
        """The diagonal of the Gram matrix of all the rows after `whiten`. The rest of it is 0."""
        eigenvalues, _ = self._eigenpairs
        spectrum = eigenvalues / (eigenvalues + self.penalty)
        return spectrum if self.mean is None else np.append(spectrum, 1.0)

    def whiten(self, projected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Transform projected rows so that their squared norms are their ridge leverage scores.

        If the stream is affine, the result has one extra column, for the constant coordinate.
        """
        eigenvalues, eigenvectors = self._eigenpairs
        whitened = self._centred(projected) @ (eigenvectors / np.sqrt(eigenvalues + self.penalty))
        if self.mean is not None:
            whitened = np.column_stack([whitened, np.full(len(whitened), self._whitened_constant)])
        return whitened * np.sqrt(weights)[:, None]

    def score_bounds(self, projected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return a cheap upper bound on each row's score, which is zero only if the score is.

        The bound is w‖y‖²/λ, plus the constant coordinate's term if the stream is affine.
        """
        with np.errstate(over="ignore"):
            squared_norms = weights * squared_row_norms(self._centred(projected))
            return squared_norms / self.penalty + weights * self._whitened_constant**2

    @cached_property
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The Gram matrix's eigenvalues in ascending order, and its eigenvectors as columns."""
        eigenvalues, eigenvectors = eigh(self.gram)
        return np.maximum(eigenvalues, 0.0), eigenvectors

    @property
    def _whitened_constant(self) -> float:
        """An affine row's constant coordinate after whitening: 1/√weight, or 0 if it has none."""
        if self.mean is None or not self.weight:
            return 0.0
        return float(self.weight**-0.5)

    def _centred(self, projected: np.ndarray) -> np.ndarray:
        return projected if self.mean is None else projected - self.mean
