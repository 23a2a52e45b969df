"""The block Lanczos process, with full reorthogonalisation and thick restarts.

See Golub and Underwood (1977) for the blocks, and Wu and Simon (2000) for the restart. For a
symmetric Ψ, it keeps the Krylov decomposition

    ΨQ = QT + PC

where the basis Q and the next block P are orthonormal together, T = QᵀΨQ, and C is the coupling.
The eigenpairs of T give the Ritz pairs, whose values are never above Ψ's own. That holds only while
Q is orthonormal, which `orthonormalise` ensures even after the Krylov space is used up.

A block finds at most as many copies of a repeated value as it is wide.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.svd import eigh, factorised, top_eigenpairs
from streamsvd.linalg.tall import add_times, by_slices, inner, times

# A round of Gram-Schmidt is repeated if it leaves a direction with less than this share of the
# block's squared length, since the rounding of what it removed is then no longer small beside it.
CANCELLATION = 1e-2
# A round gains half the digits, so this many recover any block. The final check reports a failure.
MOST_ROUNDS = 8
# The length of the noise that a dependent block is given, in units of rounding.
NOISE = 2.0


@dataclass(frozen=True)
class Step:
    """How a block came from the one before: ΨP = [Q, P]·projections + P′·factor."""

    projections: np.ndarray  # only the last rows, since the others are rounding
    factor: np.ndarray
    inverse_factor: np.ndarray

    @cached_property
    def factor_svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        left, lengths, right = factorised(np.linalg.svd, self.factor)
        return left, lengths, right


class Restart(NamedTuple):
    """The basis became Q·rotation."""

    rotation: np.ndarray


class RitzPairs(NamedTuple):
    values: np.ndarray  # largest first
    coordinates: np.ndarray  # of each vector in Q, as columns
    couplings: np.ndarray  # of each residual Ψv − θv in P, as columns

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.couplings, axis=0))


class Lanczos:
    """The caller multiplies `block` by Ψ, and hands the product to `step`."""

    def __init__(self, start: np.ndarray, capacity: int, locked: np.ndarray, known: int) -> None:
        """`start` is orthonormal, and has the type that the work is to have.

        Its vectors are random, but for the first `known`. The basis holds up to `capacity`
        vectors. Like the start, they are all orthogonal to the columns of `locked`.
        """
        self.dimension, self.width = start.shape
        self.capacity, self.known = capacity, known
        self.size = self.steps = 0  # the vectors in the basis, and the products so far
        self.history: list[Step | Restart] = []
        self.block = start  # P
        self._projected = np.zeros((capacity, capacity))  # T, in its top left corner
        self._coupling = np.zeros((self.width, 0))  # the last columns of C; the others are zero
        self._norm = 0.0  # of Ψ, as far as it is known

        # The locked vectors and Q, as rows. Memory is taken only as they are filled.
        self._first = locked.shape[1]
        self._rows = np.empty((self._first + capacity, self.dimension), start.dtype)
        self._rows[: self._first] = locked.T

    @property
    def is_full(self) -> bool:
        return self.size + self.width > self.capacity

    def step(self, image: np.ndarray) -> None:
        """Move the block into the basis, and make the next from its image, which is overwritten."""
        old, new = self.size, self.size + self.width
        stop = self._first + new
        self._store(self.block, stop - self.width)

        # The three-term recurrence: in exact arithmetic, the image has no other part of the basis.
        recent = self._rows[stop - self.width - self._coupling.shape[1] : stop].T
        local = inner(recent, image)
        add_times(image, recent, -local)
        self._norm = max(self._norm, float(np.sqrt(np.square(local).sum(axis=0).max())))

        # Full reorthogonalisation.
        projections, factor, inverse = orthonormalise(image, self._rows[:stop].T, self._norm)
        projections = projections[self._first :]
        projections[-len(local) :] += local

        self._projected[:old, old:new] = projections[:old]
        self._projected[old:new, :old] = projections[:old].T
        self._projected[old:new, old:new] = (projections[old:] + projections[old:].T) / 2
        self._coupling, self.block = factor, image
        self.size, self.steps = new, self.steps + 1
        self.history.append(Step(projections[-len(local) :].copy(), factor, inverse))

    def ritz_pairs(self, count: int) -> RitzPairs:
        """The Rayleigh-Ritz step, for the top `count` pairs."""
        projected = self._projected[: self.size, : self.size].copy()
        values, coordinates = top_eigenpairs(projected, count)
        coupled = coordinates[self.size - self._coupling.shape[1] :]
        return RitzPairs(values, coordinates, self._coupling @ coupled)

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """Q·coordinates."""
        return times(self._basis.T, coordinates)

    def restart(self, ritz: RitzPairs, count: int) -> None:
        """Keep only the first `count` Ritz vectors, in the memory of the basis."""
        rotation = ritz.coordinates[:, :count]
        basis = self._basis
        rows = np.ascontiguousarray(rotation.T, basis.dtype)
        by_slices(lambda part: np.copyto(basis[:count, part], rows @ basis[:, part]), basis.T)

        self._projected[:count, :count] = np.diag(ritz.values[:count])
        self.size = count
        self._coupling = ritz.couplings[:, :count]
        self.history.append(Restart(rotation))

    def nystrom_pairs(self, ritz: RitzPairs, k: int, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """The top of the Nyström form ΨQT⁻¹QᵀΨ, which lies between the Ritz values and the truth.

        `shift` must exceed the rounding in T, or dividing by it would give values above the truth.
        """
        roots = np.sqrt(np.maximum(ritz.values, 0.0) + shift)
        factor = np.vstack([ritz.coordinates * roots, ritz.couplings / roots])
        coordinates, singular_values, _ = factorised(
            partial(np.linalg.svd, full_matrices=False), factor
        )

        vectors = self.vectors(coordinates[: self.size, :k])
        add_times(vectors, self.block, coordinates[self.size :, :k])
        return singular_values[:k] ** 2 - shift, vectors

    @property
    def _basis(self) -> np.ndarray:
        return self._rows[self._first : self._first + self.size]

    def _store(self, block: np.ndarray, first: int) -> None:
        rows = self._rows[first : first + self.width]
        by_slices(lambda part: np.copyto(rows[:, part], block[part].T), block, 1 << 16)


def orthonormalise(
    block: np.ndarray, basis: np.ndarray, norm: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make the block orthonormal, and orthogonal to the basis, in place.

    Returns H, R and R⁻¹ with: block before = basis·H + block after·R. Each round is classical
    Gram-Schmidt, followed by Stathopoulos and Wu's SVQB within the block.

    If the block is dependent, what is left of it is rounding, which may lie inside the basis too
    and then no round can remove it. So it is given noise, as large as the rounding of a product
    with a matrix of this `norm`. That brings in new random directions.
    """
    epsilon = float(np.finfo(block.dtype).eps)
    width = block.shape[1]
    projections = np.zeros((basis.shape[1], width))
    factor = inverse = np.eye(width)

    for number in range(MOST_ROUNDS):
        removed = inner(basis, block)
        add_times(block, basis, -removed)
        projections += removed @ factor
        squares, axes = eigh(inner(block, block))
        before = squares[-1] + np.square(removed).sum(axis=0).max()

        reference = max(np.sqrt(before), norm) or 1.0
        if number == 0 and squares[0] <= width * epsilon * reference**2:
            noise = random_block(len(block), width, basis.shape[1] + 1, block.dtype)
            block += noise * float(NOISE * epsilon * reference / np.sqrt(len(block)))
            continue

        # The Gram matrix cannot resolve directions below its own rounding, so those wait a round.
        lengths = np.sqrt(np.maximum(squares, epsilon * squares[-1]))
        whitener = axes / lengths
        times(block, whitener, out=block)
        factor, inverse = (axes * lengths).T @ factor, inverse @ whitener
        if squares[0] > CANCELLATION * before:
            break
    return projections, factor, inverse


def random_block(height: int, width: int, seed: int, dtype: DTypeLike) -> np.ndarray:
    """Independent entries of variance 1. Signs alone would miss a sparse vector too often."""
    block = np.random.default_rng([seed, width]).random((height, width), np.float32)
    block -= 0.5
    block *= 12**0.5
    return block.astype(dtype, copy=False)
