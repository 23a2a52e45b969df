"""The block Lanczos process, with full reorthogonalisation and thick restarts.

See Golub and Underwood (1977) for the block method, and Wu and Simon (2000) for the restart. For a
symmetric matrix Ψ, the process maintains the Krylov decomposition

    ΨQ = QT + PC

where the basis Q and the next block P are orthonormal together, T = QᵀΨQ is the projected matrix,
and C is the coupling between Q and P. The eigenpairs of T give the Ritz pairs, whose values are
never above the eigenvalues of Ψ. That holds only while Q is orthonormal, which `orthonormalise`
ensures even after the Krylov space is exhausted.

A block of width b finds at most b copies of a repeated eigenvalue.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.svd import eigh, run_factorisation, top_eigenpairs
from streamsvd.linalg.tall_skinny import (
    add_tall_matmul,
    map_row_slices,
    tall_inner_product,
    tall_matmul,
)

# A round of Gram-Schmidt is repeated if it leaves some direction with less than this share of the
# block's squared norm. The rounding error of what was removed is then significant in what is left.
MIN_SURVIVING_SHARE = 1e-2
# Each round gains half of the digits, so this many are enough for any block. If they were not, the
# final check of the eigenpairs would report it.
MAX_GRAM_SCHMIDT_ROUNDS = 8
# The norm of the noise that is added to a rank-deficient block, in units of its rounding error.
BREAKDOWN_NOISE = 2.0


@dataclass(frozen=True)
class LanczosStep:
    """The record of one step from block P to block P′: ΨP = [Q, P]·projections + P′·factor."""

    projections: np.ndarray  # only the last rows, since the others are rounding error
    factor: np.ndarray
    inverse_factor: np.ndarray

    @cached_property
    def factor_svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The SVD of `factor`, as (U, singular values, Vᵀ)."""
        left, singular_values, right = run_factorisation(np.linalg.svd, self.factor)
        return left, singular_values, right


class LanczosRestart(NamedTuple):
    """The record of a thick restart, which replaced the basis Q with Q·rotation."""

    rotation: np.ndarray


class RitzPairs(NamedTuple):
    """Approximate eigenpairs (θ, v) of Ψ from a Krylov basis, with a column for each pair."""

    values: np.ndarray  # θ, largest first
    coordinates: np.ndarray  # v = Q·coordinates
    couplings: np.ndarray  # Ψv − θv = P·couplings

    @property
    def residual_norms(self) -> np.ndarray:
        """The norm of each residual Ψv − θv."""
        return np.asarray(np.linalg.norm(self.couplings, axis=0))


class Lanczos:
    """The state of a block Lanczos process.

    To advance it, the caller multiplies `block` by Ψ and passes the product to `step`.
    """

    def __init__(
        self, start: np.ndarray, capacity: int, locked: np.ndarray, n_sketch_vectors: int
    ) -> None:
        """Start from the orthonormal columns of `start`, whose dtype is the working precision.

        The first `n_sketch_vectors` columns come from a sketch, and the others are random. The
        basis holds up to `capacity` vectors. They are kept orthogonal to the columns of `locked`,
        which are converged eigenvectors, and `start` must be orthogonal to those too.
        """
        self.dimension, self.block_width = start.shape
        self.capacity = capacity
        self.n_sketch_vectors = n_sketch_vectors
        self.basis_size = 0
        self.steps = 0
        self.history: list[LanczosStep | LanczosRestart] = []  # The error bounds replay this.
        self.block = start  # P
        self._projected = np.zeros((capacity, capacity))  # T is the top left corner.
        self._coupling = np.zeros((self.block_width, 0))  # the last columns of C; the rest are zero
        self._norm_estimate = 0.0  # a lower bound on ‖Ψ‖

        # The locked vectors and then Q, as rows. Memory is committed only as the rows are filled.
        self._n_locked = locked.shape[1]
        self._rows = np.empty((self._n_locked + capacity, self.dimension), start.dtype)
        self._rows[: self._n_locked] = locked.T

    @property
    def is_full(self) -> bool:
        """Whether the basis has no room for another block, so that it needs a restart."""
        return self.basis_size + self.block_width > self.capacity

    def step(self, product: np.ndarray) -> None:
        """Append `block` to the basis, and turn `product` = Ψ·block into the next one in place."""
        old_size = self.basis_size
        new_size = old_size + self.block_width
        block_start = self._n_locked + old_size
        block_stop = self._n_locked + new_size
        self._store_block(self.block, block_start)

        # The three-term recurrence. In exact arithmetic, the product is orthogonal to the rest.
        recent = self._rows[block_start - self._coupling.shape[1] : block_stop].T
        recent_projections = tall_inner_product(recent, product)
        add_tall_matmul(product, recent, -recent_projections)
        largest_norm = float(np.sqrt(np.square(recent_projections).sum(axis=0).max()))
        self._norm_estimate = max(self._norm_estimate, largest_norm)

        # Full reorthogonalisation.
        projections, factor, inverse = orthonormalise(
            product, self._rows[:block_stop].T, self._norm_estimate
        )
        projections = projections[self._n_locked :]
        n_recent = len(recent_projections)
        projections[-n_recent:] += recent_projections

        old = slice(0, old_size)
        new = slice(old_size, new_size)
        self._projected[old, new] = projections[old]
        self._projected[new, old] = projections[old].T
        self._projected[new, new] = (projections[new] + projections[new].T) / 2
        self._coupling = factor
        self.block = product
        self.basis_size = new_size
        self.steps += 1
        self.history.append(LanczosStep(projections[-n_recent:].copy(), factor, inverse))

    def ritz_pairs(self, count: int) -> RitzPairs:
        """Return up to `count` of the top Ritz pairs, by the Rayleigh-Ritz procedure."""
        projected = self._projected[: self.basis_size, : self.basis_size].copy()
        values, coordinates = top_eigenpairs(projected, count)
        coupled = coordinates[self.basis_size - self._coupling.shape[1] :]
        return RitzPairs(values, coordinates, self._coupling @ coupled)

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the vectors that have these coordinates in the basis: Q·coordinates."""
        return tall_matmul(self._basis.T, coordinates)

    def restart(self, ritz: RitzPairs, count: int) -> None:
        """Make a thick restart: replace the basis in place with the top `count` Ritz vectors."""
        rotation = ritz.coordinates[:, :count]
        basis = self._basis
        transposed = np.ascontiguousarray(rotation.T, basis.dtype)
        map_row_slices(
            lambda part: np.copyto(basis[:count, part], transposed @ basis[:, part]), basis.T
        )

        self._projected[:count, :count] = np.diag(ritz.values[:count])
        self.basis_size = count
        self._coupling = ritz.couplings[:, :count]
        self.history.append(LanczosRestart(rotation))

    def nystrom_pairs(self, ritz: RitzPairs, k: int, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the top `k` eigenvalues and vectors of the Nyström approximation ΨQT⁻¹QᵀΨ.

        The values lie between the Ritz values and the true ones, and need no further product.
        `shift` must exceed the rounding error in T, or inverting T could make them too high.
        """
        roots = np.sqrt(np.maximum(ritz.values, 0.0) + shift)
        factor = np.vstack([ritz.coordinates * roots, ritz.couplings / roots])
        coordinates, singular_values, _ = run_factorisation(
            partial(np.linalg.svd, full_matrices=False), factor
        )

        vectors = self.vectors(coordinates[: self.basis_size, :k])
        add_tall_matmul(vectors, self.block, coordinates[self.basis_size :, :k])
        return singular_values[:k] ** 2 - shift, vectors

    @property
    def _basis(self) -> np.ndarray:
        """A view of Qᵀ, with a row for each basis vector."""
        return self._rows[self._n_locked : self._n_locked + self.basis_size]

    def _store_block(self, block: np.ndarray, first_row: int) -> None:
        """Copy the columns of `block` into consecutive rows of the storage."""
        rows = self._rows[first_row : first_row + self.block_width]
        map_row_slices(lambda part: np.copyto(rows[:, part], block[part].T), block, 1 << 16)


def orthonormalise(
    block: np.ndarray, basis: np.ndarray, norm: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make the columns of `block` orthonormal, and orthogonal to those of `basis`, in place.

    Return (H, R, R⁻¹) such that old block = basis·H + new block·R. Each round is classical
    Gram-Schmidt against the basis, followed by Stathopoulos and Wu's SVQB within the block.

    If the block is rank-deficient (a Lanczos breakdown), part of what remains is only rounding
    error. That may itself lie in the span of the basis, and then no round can remove it. So random
    noise is added, which brings in new directions. The noise is as large as the rounding error of
    a product with a matrix whose norm is `norm`.
    """
    epsilon = float(np.finfo(block.dtype).eps)
    width = block.shape[1]
    projections = np.zeros((basis.shape[1], width))
    factor = inverse = np.eye(width)

    for round_index in range(MAX_GRAM_SCHMIDT_ROUNDS):
        removed = tall_inner_product(basis, block)
        add_tall_matmul(block, basis, -removed)
        projections += removed @ factor
        eigenvalues, eigenvectors = eigh(tall_inner_product(block, block))
        squared_norm_before = eigenvalues[-1] + np.square(removed).sum(axis=0).max()

        reference_norm = max(np.sqrt(squared_norm_before), norm) or 1.0
        if round_index == 0 and eigenvalues[0] <= width * epsilon * reference_norm**2:
            noise = random_block(len(block), width, basis.shape[1] + 1, block.dtype)
            block += noise * float(BREAKDOWN_NOISE * epsilon * reference_norm / np.sqrt(len(block)))
            continue

        # The block's Gram matrix cannot resolve directions below its own rounding error. Those are
        # only scaled up here, and the next round normalises them.
        norms = np.sqrt(np.maximum(eigenvalues, epsilon * eigenvalues[-1]))
        whitener = eigenvectors / norms
        tall_matmul(block, whitener, out=block)
        factor = (eigenvectors * norms).T @ factor
        inverse = inverse @ whitener
        if eigenvalues[0] > MIN_SURVIVING_SHARE * squared_norm_before:
            break
    return projections, factor, inverse


def random_block(height: int, width: int, seed: int, dtype: DTypeLike) -> np.ndarray:
    """Return a matrix of independent uniform entries with mean 0 and variance 1.

    Random signs would too often be exactly orthogonal to a sparse eigenvector.
    """
    block = np.random.default_rng([seed, width]).random((height, width), np.float32)
    block -= 0.5
    block *= 12**0.5
    return block.astype(dtype, copy=False)
