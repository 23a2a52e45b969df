"""The top of Ψ in one pass, for rows too wide to hold all of it.

The sketch is the leading eigenpairs of the rows so far. To fold in a chunk B, let M be the sketch
plus BᵀB. A block Krylov basis Ω of M is built from the sketch's vectors and some random ones. The
new sketch is the top of the Nyström form MΩ(ΩᵀMΩ)⁻¹ΩᵀM, with the shift of Tropp, Yurtsever,
Udell and Cevher (2017). So the sketch never exceeds Ψ, and it is exact while the rank fits in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.lanczos import orthonormalise, random_block
from streamsvd.decomposition.moments import SMALLEST_ENERGY, Junction, RunningMoments
from streamsvd.decomposition.precision import allows_float32
from streamsvd.decomposition.probes import Probes
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.linalg.products import gram_times, pieces_of
from streamsvd.linalg.rows import columns_worth_keeping, restricted
from streamsvd.linalg.sparse_product import PANEL
from streamsvd.linalg.svd import eigh
from streamsvd.linalg.tall import add_outer, add_times, by_slices, inner, times
from streamsvd.runtime.hashing import random_signs
from streamsvd.runtime.threads import own_threads

CHUNK_VALUES = 1 << 23
# Float32 serves while the top eigenvalue is within this factor of the k-th.
FLOAT32_RANGE = 2e3
# Below this many entries in a block, float64 costs nothing that one would notice.
SMALL_BLOCK = 1 << 18
# A chunk is on a new topic if the sketch explains less of it than this, relative to earlier rows.
# It then gets one more Krylov step.
SURPRISE = 0.4
# The rounding of a fold, and the shift that keeps it from being divided by, in units of epsilon.
ROUNDING = 64
SHIFT = 8
# Values that span more than this factor have vectors that are no longer orthonormal to rounding.
SPREAD = 1e2
# A bound on the error that is looser than this is given as not known.
USEFUL_BOUND = 1e-3
# Sixteen probes can miss a third of the size of a lost direction.
LOST_MARGIN = 1.5

Product = Callable[[np.ndarray], np.ndarray]


def block_width(k: int) -> int:
    """The vectors that are multiplied at once: the sketch, and random ones that look beyond it."""
    return -(-(3 * k // 2 + 20) // PANEL) * PANEL


def least_dimension(k: int) -> int:
    """A Ψ of up to this many columns is hardly larger than a basis of such blocks."""
    return 5 * block_width(k)


@dataclass(frozen=True)
class Sketch(Accumulator):
    """Ψ ≈ vectors·diag(squares)·vectorsᵀ."""

    d: int
    k: int
    squares: np.ndarray
    vectors: np.ndarray  # as columns, with a row for each of `columns`
    steps: int = 2  # for each chunk; one is start enough for later passes
    folds: int = 0
    rounding: float = 0.0  # the most that it may have moved an eigenvalue
    columns: np.ndarray | None = None  # those that have had a value; None stands for all
    probed: np.ndarray | None = None  # Ψ times the probes, if it was kept from the first row on
    most_lost: float = np.inf  # about the most that all the folds have cut from one direction

    @classmethod
    def empty(cls, d: int, k: int, steps: int = 2) -> "Sketch":
        probed = np.zeros((0, PANEL)) if steps > 1 else None
        columns = np.zeros(0, np.int64)
        return cls(d, k, np.zeros(0), np.zeros((0, 0)), steps, 0, 0.0, columns, probed, 0.0)

    @classmethod
    def of(cls, k: int, values: np.ndarray, vectors: np.ndarray) -> "Sketch":
        """From singular values, and vectors as rows, that were found in another way."""
        rank = np.count_nonzero(values)
        return cls(vectors.shape[1], k, np.square(values[:rank]), vectors[:rank].T)

    @property
    def chunk_values(self) -> int:
        """Enough that the dense algebra of a fold costs no more than its products."""
        return max(CHUNK_VALUES, min(self.d * block_width(self.k) // 2, 1 << 24))

    @property
    def plan(self) -> BlockPlan:
        return BlockPlan(self.chunk_values, self.chunk_values)

    @own_threads()
    def added(self, block: PreparedBlock) -> "Sketch":
        _, chunk, after, gap = junction = block.junction
        if chunk.energy < SMALLEST_ENERGY:
            return self.merged(self.empty(self.d, self.k), junction)
        sketch = self._covering((chunk.squares + chunk.cancelled_squares > 0) | (gap != 0))

        rows = block.standardised
        pieces = pieces_of(restricted(rows, sketch.columns), None)
        unit = after.energy + chunk.cancelled
        gap, mean = sketch._own(gap), sketch._own(np.sqrt(chunk.weight) * chunk.scaled_offset)

        def product(vectors: np.ndarray) -> np.ndarray:
            """With what the chunk adds to Ψ, in a unit that suits float32."""
            image = gram_times(pieces, vectors)
            image *= 1 / unit
            add_outer(image, mean / np.sqrt(unit), -1.0, vectors)
            add_outer(image, gap / np.sqrt(unit), 1.0, vectors)
            return image

        dtype = sketch.precision(chunk, rows.size)
        folded = sketch._folded(product, unit, junction, dtype)
        # The fold is done again if float32 did not resolve the k-th value.
        if dtype == np.float32 and folded.precision(chunk, rows.size) == np.float64:
            folded = sketch._folded(product, unit, junction, np.float64)
        return folded

    @own_threads()
    def merged(self, other: "Sketch", junction: Junction) -> "Sketch":
        """The top of the two together."""
        gap, energy = junction.gap, junction.after.energy
        has_two_parts = gap.any() or (len(self.squares) and len(other.squares))
        if energy < SMALLEST_ENERGY or not has_two_parts:
            return replace(other if len(other.squares) else self, steps=self.steps)

        used = self._used | other._used | (gap != 0)
        ours, theirs = self._covering(used), other._covering(used)
        gap = ours._own(gap)
        filled = [each.vectors for each in (ours, theirs) if len(each.squares)]
        dtype: Any = np.result_type(*filled) if filled else np.dtype(float)

        parts = [each.vectors * np.sqrt(each.squares / energy) for each in (ours, theirs)]
        factor = np.hstack([*parts, gap[:, None] / np.sqrt(energy)], dtype=dtype)
        squares, axes = ours._top_of(inner(factor, factor), 0.0, dtype)
        noise = ROUNDING * float(np.finfo(dtype).eps) * squares.max(initial=0.0) * energy

        probed = None
        if ours.probed is not None and theirs.probed is not None:
            probed = ours.probed + theirs.probed + np.outer(gap, gap @ ours._signs(np.float64))
        return replace(
            ours,
            squares=squares * energy,
            vectors=_orthonormal_if_spread(times(factor, axes), squares),
            folds=ours.folds + theirs.folds,
            rounding=ours.rounding + theirs.rounding + noise,
            probed=probed,
            most_lost=ours.most_lost + theirs.most_lost + self._cut(squares) * energy,
        )

    def decayed(self, decay: float) -> "Sketch":
        return replace(
            self,
            squares=self.squares * decay,
            rounding=self.rounding * decay,
            probed=None if self.probed is None else self.probed * decay,
            most_lost=self.most_lost * decay if decay else 0.0,
        )

    def widened(self, d: int) -> "Sketch":
        columns = np.arange(len(self.vectors)) if self.columns is None else self.columns
        return replace(self, d=d, columns=columns)

    def is_complete(self, moments: RunningMoments) -> bool:
        """Whether nothing but rounding was dropped."""
        return bool(self._dropped(moments) <= self.rounding + 1e3 * EPSILON * moments.energy)

    @own_threads()
    def spectrum(self, k: int, moments: RunningMoments) -> Spectrum:
        """The error is known only if so little was dropped that it bounds every value's."""
        sketch = self._covering(self._used)
        energy, dropped = moments.energy, self._dropped(moments)
        squares = self.squares[:k] / energy
        rounding = np.full(len(squares), self.rounding / energy)
        shortfalls = np.full(len(squares), dropped / energy)
        found = Spectrum.of_eigenpairs(squares, sketch.vectors[:, :k], shortfalls, rounding, energy)
        found = found.top(k, np.sqrt(dropped + self.rounding))

        if sketch._hides_columns(found, moments):
            found = found._replace(errors=np.where(found.values > 0, found.errors, np.nan))
            found = found._replace(estimate=1.0)
        elif not found.meets(USEFUL_BOUND):
            errors = np.where(found.errors <= USEFUL_BOUND, found.errors, np.nan)
            found = found._replace(errors=errors, estimate=sketch._estimate(found, energy))
        return found.widened(sketch.columns, self.d)

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to so many positive values, and their vectors as rows, without their errors."""
        count = int(np.count_nonzero(self.squares[:count] > SMALLEST_ENERGY))
        vectors = np.zeros((self.d, count))
        vectors[slice(None) if self.columns is None else self.columns] = self.vectors[:, :count]
        return np.sqrt(self.squares[:count]), vectors.T

    def captured(self, vectors: np.ndarray) -> float:
        """‖AVᵀ‖², for vectors as rows, as far as the sketch knows."""
        overlaps = self._own(vectors.T).T @ self.vectors
        return float(np.square(overlaps).sum(axis=0) @ self.squares)

    @own_threads()
    def start(self, dtype: Any) -> np.ndarray:
        """An orthonormal block: the sketch's vectors, and then random ones."""
        height, held = self.vectors.shape
        fresh = random_block(height, block_width(self.k) - held, self.folds, dtype)
        known = self.vectors.astype(dtype, copy=False)
        if held and (known.itemsize > self.vectors.itemsize or not self.folds):
            known = _reorthonormalised(known.copy())
        orthonormalise(fresh, known)
        return np.hstack([known, fresh])

    def precision(self, rows: RunningMoments, stored_values: int) -> Any:
        """The type that resolves the k-th value, in products with rows of these moments."""
        if len(self.vectors) * block_width(self.k) <= SMALL_BLOCK:
            return np.float64
        if self.folds or len(self.squares):
            least = self.squares[self.k - 1] if len(self.squares) >= self.k else 0.0
            if self.squares.max(initial=0.0) + rows.cancelled >= FLOAT32_RANGE * least:
                return np.float64
        return np.float32 if allows_float32(rows, stored_values) else np.float64

    def _folded(self, product: Product, unit: float, junction: Junction, dtype: Any) -> "Sketch":
        chunk, held = junction.added, len(self.squares)
        start = self.start(dtype)
        image = product(start)
        explained = np.einsum("ij,ij->", start[:, :held], image[:, :held]) * unit / chunk.energy
        usual = self.squares.sum() / (junction.before.energy or 1.0)
        is_familiar = 2 * held > self._capacity and explained >= SURPRISE * usual

        # The sketch maps its own vectors to multiples of them, and every later block to zero.
        image[:, :held] += start[:, :held] * (self.squares / unit).astype(dtype)
        blocks, images = [start], [image]
        for _ in range(self.steps - is_familiar):
            block = images[-1].copy()
            orthonormalise(block, np.hstack(blocks) if len(blocks) > 1 else start)
            blocks.append(block)
            images.append(product(block))

        squares, vectors = self._nystrom(blocks, images, chunk.cancelled / unit)
        noise = ROUNDING * float(np.finfo(dtype).eps)
        probed = self.probed
        if probed is not None:
            probed = probed + np.float64(unit) * product(self._signs(dtype))
        return replace(
            self,
            squares=squares * unit,
            vectors=vectors,
            folds=self.folds + 1,
            rounding=self.rounding + noise * (squares.max(initial=0.0) * unit + chunk.cancelled),
            probed=probed,
            most_lost=self.most_lost + self._cut(squares) * unit,
        )

    def _nystrom(
        self, blocks: list[np.ndarray], images: list[np.ndarray], cancelled: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The top eigenpairs of the Nyström form. Both lists are emptied or overwritten."""
        dtype = blocks[0].dtype
        projected = _symmetric_products(blocks, images)
        values, axes = eigh(projected)
        gram = _symmetric_products(images, images)
        norm = np.sqrt(gram.diagonal().max())
        shift = SHIFT * np.finfo(dtype).eps * (max(values[-1], norm) + cancelled)
        shift = shift - 2 * min(values[0], 0.0) or 1.0

        # F = (MΩ + shift·Ω)(ΩᵀMΩ + shift·I)^(−1/2) is formed before its Gram matrix, which would
        # otherwise have its rounding divided by the small values.
        whitener = (axes / np.sqrt(values + shift)).astype(dtype)

        def form_factor(rows: slice) -> None:
            """F takes the place of the images."""
            shifted = [
                it[rows] + float(shift) * block[rows]
                for it, block in zip(images, blocks, strict=True)
            ]
            parts = np.hsplit(np.hstack(shifted) @ whitener, len(images))
            for image, part in zip(images, parts, strict=True):
                image[rows] = part

        by_slices(form_factor, images[0])
        blocks.clear()
        squares, axes = self._top_of(_symmetric_products(images, images), shift, dtype)
        vectors = np.zeros((len(images[0]), len(squares)), dtype)
        for image, part in zip(images, np.vsplit(axes, len(images)), strict=True):
            add_times(vectors, image, part)
        return squares, _orthonormal_if_spread(vectors, squares)

    def _top_of(self, gram: np.ndarray, shift: float, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """From FᵀF: the values of FFᵀ − shift·I to keep, and what F needs to give their vectors."""
        squares, axes = eigh(gram)
        squares, axes = squares[::-1], axes[:, ::-1]
        floor = 2 * shift + ROUNDING / 4 * np.finfo(dtype).eps * squares[0]
        kept = min(self._capacity, np.count_nonzero(squares > floor))
        return squares[:kept] - shift, axes[:, :kept] / np.sqrt(squares[:kept])

    def _estimate(self, found: Spectrum, energy: float) -> float | None:
        """Return the largest relative error to expect, as the probes measure it.

        Each value may be low by its residual. And a direction that was small in every chunk may
        have been lost, which would move each smaller value one place down.
        """
        if self.probed is None:
            return None
        if not found.values.all():
            return 1.0
        k, squares = len(found.values), self.squares / energy
        probes = Probes(self._signs(np.float64), self.probed / energy)
        residuals = probes.residuals(squares, self.vectors)
        missing = probes.unexplained(squares, self.vectors)
        # A residual as large as anything missing is all error, and the probes may understate it.
        raised = squares + residuals * (1 + np.minimum(residuals / (missing.max() + 1e-300), 1.0))
        lost = np.minimum(LOST_MARGIN * missing, self.most_lost / energy)
        highest = np.sort(np.append(raised, lost))[::-1]
        return float(np.sqrt(highest[:k] / squares[:k]).max() - 1)

    def _hides_columns(self, found: Spectrum, moments: RunningMoments) -> bool:
        """Whether values are 0 only beside a huge one: some column is then mostly unexplained."""
        if found.values.all() or not self.is_complete(moments):
            return False
        explained = np.square(found.values) @ np.square(found.vectors)
        squares = moments.squares - ROUNDING * EPSILON * moments.cancelled_squares
        return bool((self._own(moments.scaled(squares)) > 2 * explained).any())

    @property
    def _capacity(self) -> int:
        return block_width(self.k) - max(8, block_width(self.k) // 8)

    def _cut(self, kept: np.ndarray) -> float:
        """Return about the most that a fold which kept these values cut from one direction."""
        return float(kept[-1]) if len(kept) == self._capacity else 0.0

    def _dropped(self, moments: RunningMoments) -> float:
        return abs(moments.energy - float(self.squares.sum()))

    @property
    def _used(self) -> np.ndarray:
        used = np.zeros(self.d, bool)
        used[slice(None) if self.columns is None else self.columns] = True
        return used

    def _own(self, full: np.ndarray) -> np.ndarray:
        return full if self.columns is None else full[self.columns]

    def _signs(self, dtype: Any) -> np.ndarray:
        columns = np.arange(len(self.vectors)) if self.columns is None else self.columns
        return random_signs(columns, PANEL, dtype)

    def _covering(self, used: np.ndarray) -> "Sketch":
        """With room for these columns too."""
        if self.columns is None:
            return self
        columns = columns_worth_keeping(used | self._used, least_dimension(self.k))
        height = len(used) if columns is None else len(columns)
        places = self.columns if columns is None else np.searchsorted(columns, self.columns)

        def taller(array: Any) -> Any:
            if array is None or len(array) == height:
                return array
            grown = np.zeros((height, *array.shape[1:]), array.dtype)
            grown[places] = array
            return grown

        arrays = {name: taller(getattr(self, name)) for name in ("vectors", "probed")}
        return replace(self, columns=columns, **arrays)


def _orthonormal_if_spread(vectors: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Vectors that come from a Gram matrix overlap by its rounding over their values."""
    is_spread = len(squares) and squares[0] >= SPREAD * squares[-1]
    return _reorthonormalised(vectors) if is_spread else vectors


def _reorthonormalised(vectors: np.ndarray) -> np.ndarray:
    """Make nearly orthonormal vectors so to the rounding of their type, in place.

    A fold takes them to be orthonormal, and would otherwise give values above the truth.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(inner(vectors, vectors)))
    return times(vectors, whitener.T, out=vectors)


def _symmetric_products(left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
    """[left]ᵀ[right], of which only the lower triangle is computed."""
    width = left[0].shape[1]
    lower = np.zeros((width * len(left),) * 2)
    for i, block in enumerate(left):
        for j, image in enumerate(right[: i + 1]):
            lower[i * width : (i + 1) * width, j * width : (j + 1) * width] = inner(block, image)
    return np.tril(lower) + np.tril(lower, -1).T
