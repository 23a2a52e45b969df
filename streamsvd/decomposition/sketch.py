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

from streamsvd.decomposition.lanczos import orthonormalise, random_block
from streamsvd.decomposition.precision import working_type
from streamsvd.decomposition.probes import Probes, random_signs
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.linalg.products import gram_times, pieces_of
from streamsvd.linalg.rows import columns_worth_keeping, restricted
from streamsvd.linalg.sparse_product import PANEL
from streamsvd.linalg.tall import add_outer, add_times, by_slices, inner, times
from streamsvd.threads import own_threads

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

Product = Callable[[np.ndarray], np.ndarray]


def block_width(k: int) -> int:
    """The vectors that are multiplied at once: the sketch, and random ones that look beyond it."""
    return -(-(3 * k // 2 + 20) // PANEL) * PANEL


def least_dimension(k: int) -> int:
    """A Ψ of up to this many columns is hardly larger than a basis of such blocks."""
    return 5 * block_width(k)


@dataclass(frozen=True)
class Sketch:
    """Ψ ≈ vectors·diag(squares)·vectorsᵀ."""

    totals: Totals
    k: int
    squares: np.ndarray
    vectors: np.ndarray  # as columns, with a row for each of `columns`
    steps: int = 2  # for each chunk; one is start enough for later passes
    folds: int = 0
    rounding: float = 0.0  # the most that it may have moved an eigenvalue
    columns: np.ndarray | None = None  # those that have had a value; None stands for all
    probed: np.ndarray | None = None  # Ψ times the probes, if it was kept from the first row on
    diagonal: np.ndarray | None = None  # of Ψ, for as long as the sketch is complete

    @classmethod
    def empty(cls, totals: Totals, k: int, steps: int = 2) -> "Sketch":
        probed = np.zeros((0, PANEL)) if steps > 1 else None
        nothing = np.zeros(0)
        columns = np.zeros(0, np.int64)
        return cls(totals, k, nothing, np.zeros((0, 0)), steps, 0, 0.0, columns, probed, nothing)

    @classmethod
    def of(cls, totals: Totals, k: int, values: np.ndarray, vectors: np.ndarray) -> "Sketch":
        """From singular values, and vectors as rows, that were found in another way."""
        rank = np.count_nonzero(values)
        return cls(totals, k, np.square(values[:rank]), vectors[:rank].T)

    @property
    def chunk_values(self) -> int:
        """Enough that the dense algebra of a fold costs no more than its products."""
        return max(CHUNK_VALUES, min(len(self.totals.origin) * block_width(self.k) // 2, 1 << 24))

    @property
    def is_complete(self) -> bool:
        """Whether nothing but rounding was dropped."""
        return bool(self._dropped <= self.rounding + 1e3 * EPSILON * self.totals.energy)

    @own_threads()
    def plus(self, chunk: Chunk) -> "Sketch":
        if not chunk.totals.energy:
            return self.merged(self.empty(chunk.totals, self.k))
        totals = self.totals.merged(chunk.totals)
        gap = self.totals.gap(chunk.totals)
        mean = np.sqrt(chunk.totals.weight) * chunk.totals.offset
        sketch = self._covering(chunk.used_columns | (gap != 0))

        rows = chunk.rows if sketch.columns is None else restricted(chunk.rows, sketch.columns)
        pieces = pieces_of(rows, chunk.weights)
        unit = totals.energy + chunk.totals.cancelled
        gap, mean = sketch._own(gap), sketch._own(mean)

        def product(block: np.ndarray) -> np.ndarray:
            """With what the chunk adds to Ψ, in a unit that suits float32."""
            image = gram_times(pieces, block)
            image *= 1 / unit
            add_outer(image, mean / np.sqrt(unit), -1.0, block)
            add_outer(image, gap / np.sqrt(unit), 1.0, block)
            return image

        dtype = sketch.precision(chunk.totals, rows.size)
        folded = sketch._folded(product, unit, chunk.totals, dtype)
        if dtype != folded.precision(chunk.totals, rows.size) == np.float64:
            folded = sketch._folded(product, unit, chunk.totals, np.float64)

        diagonal = None
        if sketch.diagonal is not None and folded.is_complete:
            diagonal = sketch.diagonal + sketch._own(chunk.column_energies()) + gap**2
        return replace(folded, diagonal=diagonal)

    @own_threads()
    def merged(self, other: "Sketch") -> "Sketch":
        """The top of the two together."""
        totals = self.totals.merged(other.totals)
        gap = self.totals.gap(other.totals)
        if not gap.any() and not (len(self.squares) and len(other.squares)):
            fuller = other if len(other.squares) else self
            return replace(fuller, totals=totals, steps=self.steps)

        used = self._used | other._used | (gap != 0)
        ours, theirs = self._covering(used), other._covering(used)
        gap = ours._own(gap)
        filled = [each.vectors for each in (ours, theirs) if len(each.squares)]
        dtype: Any = np.result_type(*filled) if filled else np.dtype(float)

        parts = [each.vectors * np.sqrt(each.squares / totals.energy) for each in (ours, theirs)]
        factor = np.hstack([*parts, gap[:, None] / np.sqrt(totals.energy)], dtype=dtype)
        squares, axes = ours._top_of(inner(factor, factor), 0.0, dtype)
        noise = ROUNDING * float(np.finfo(dtype).eps) * squares.max(initial=0.0) * totals.energy

        probed = diagonal = None
        if ours.probed is not None and theirs.probed is not None:
            probed = ours.probed + theirs.probed + np.outer(gap, gap @ ours._signs(np.float64))
        if ours.diagonal is not None and theirs.diagonal is not None:
            diagonal = ours.diagonal + theirs.diagonal + gap**2
        return replace(
            ours,
            totals=totals,
            squares=squares * totals.energy,
            vectors=_reorthonormalised(times(factor, axes), squares),
            folds=ours.folds + theirs.folds,
            rounding=ours.rounding + theirs.rounding + noise,
            probed=probed,
            diagonal=diagonal,
        )

    def faded(self, factor: float) -> "Sketch":
        """With every row's weight times `factor`."""
        return replace(
            self,
            totals=self.totals.faded(factor),
            squares=self.squares * factor,
            rounding=self.rounding * factor,
            probed=None if self.probed is None else self.probed * factor,
            diagonal=None if self.diagonal is None else self.diagonal * factor,
        )

    def widened(self, d: int) -> "Sketch":
        columns = np.arange(len(self.vectors)) if self.columns is None else self.columns
        return replace(self, totals=self.totals.widened(d), columns=columns)

    @own_threads()
    def spectrum(self, k: int) -> Spectrum:
        """The error is known only if so little was dropped that it bounds every value's."""
        sketch = self._covering(self._used)
        energy = self.totals.energy or 1.0
        squares = self.squares[:k] / energy
        rounding = np.full(len(squares), self.rounding / energy)
        shortfalls = np.full(len(squares), self._dropped / energy)
        found = Spectrum.of_eigenpairs(squares, sketch.vectors[:, :k], shortfalls, rounding, energy)
        found = found.top(k, np.sqrt(self._dropped + self.rounding))

        if sketch._hides_columns(found):
            found = found._replace(errors=np.where(found.values > 0, found.errors, np.nan))
            found = found._replace(estimate=1.0)
        elif not found.meets(USEFUL_BOUND):
            errors = np.where(found.errors <= USEFUL_BOUND, found.errors, np.nan)
            found = found._replace(errors=errors, estimate=sketch._estimate(found))
        return found.widened(sketch.columns, len(self.totals.origin))

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to so many positive values, and their vectors as rows, without their errors."""
        count = int(np.count_nonzero(self.squares[:count] > 0))
        vectors = np.zeros((len(self.totals.origin), count))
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
        orthonormalise(fresh, known)
        return np.hstack([known, fresh])

    def precision(self, rows: Totals, stored_values: int) -> Any:
        """The type that resolves the k-th value, in products with rows of these totals."""
        if len(self.vectors) * block_width(self.k) <= SMALL_BLOCK:
            return np.float64
        if self.folds or len(self.squares):
            least = self.squares[self.k - 1] if len(self.squares) >= self.k else 0.0
            if self.squares.max(initial=0.0) + rows.cancelled >= FLOAT32_RANGE * least:
                return np.float64
        return working_type(rows, stored_values)

    def _folded(self, product: Product, unit: float, chunk: Totals, dtype: Any) -> "Sketch":
        held = len(self.squares)
        start = self.start(dtype)
        image = product(start)
        explained = np.einsum("ij,ij->", start[:, :held], image[:, :held]) * unit / chunk.energy
        usual = self.squares.sum() / (self.totals.energy or 1.0)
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
            totals=self.totals.merged(chunk),
            squares=squares * unit,
            vectors=vectors,
            folds=self.folds + 1,
            rounding=self.rounding + noise * (squares.max(initial=0.0) * unit + chunk.cancelled),
            probed=probed,
        )

    def _nystrom(
        self, blocks: list[np.ndarray], images: list[np.ndarray], cancelled: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The top eigenpairs of the Nyström form. Both lists are emptied or overwritten."""
        dtype = blocks[0].dtype
        projected = _symmetric_products(blocks, images)
        values, axes = np.linalg.eigh(projected)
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
        return squares, _reorthonormalised(vectors, squares)

    def _top_of(self, gram: np.ndarray, shift: float, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        """From FᵀF: the values of FFᵀ − shift·I to keep, and what F needs to give their vectors."""
        squares, axes = np.linalg.eigh(gram)
        squares, axes = squares[::-1], axes[:, ::-1]
        floor = 2 * shift + ROUNDING / 4 * np.finfo(dtype).eps * squares[0]
        kept = min(self._capacity, np.count_nonzero(squares > floor))
        return squares[:kept] - shift, axes[:, :kept] / np.sqrt(squares[:kept])

    def _estimate(self, found: Spectrum) -> float | None:
        """The largest relative error to expect, from the residuals that the probes measure."""
        if self.probed is None:
            return None
        live = found.values > 0
        squares = found.values[live] ** 2 / self.totals.energy
        probes = Probes(self._signs(np.float64), self.probed / self.totals.energy)
        residuals = probes.residuals(squares, found.vectors[live].T)
        return float((np.sqrt(1 + residuals / squares) - 1).max(initial=1.0 - live.all()))

    def _hides_columns(self, found: Spectrum) -> bool:
        """Whether values are 0 only beside a huge one: some column is then mostly unexplained."""
        if self.diagonal is None or found.values.all():
            return False
        explained = np.square(found.values) @ np.square(found.vectors)
        noise = ROUNDING * EPSILON * self.totals.weight * self._own(self.totals.offset) ** 2
        return bool((self.diagonal > 2 * explained + noise).any())

    @property
    def _capacity(self) -> int:
        return block_width(self.k) - max(8, block_width(self.k) // 8)

    @property
    def _dropped(self) -> float:
        return abs(self.totals.energy - float(self.squares.sum()))

    @property
    def _used(self) -> np.ndarray:
        used = np.zeros(len(self.totals.origin), bool)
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

        arrays = {name: taller(getattr(self, name)) for name in ("vectors", "probed", "diagonal")}
        return replace(self, columns=columns, **arrays)


def _reorthonormalised(vectors: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Vectors that come from a Gram matrix overlap by its rounding over their values.

    The next fold takes them to be orthonormal, and would otherwise give values above the truth.
    """
    if not len(squares) or squares[0] < SPREAD * squares[-1]:
        return vectors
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
