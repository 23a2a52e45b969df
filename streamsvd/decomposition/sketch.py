"""The top of Ψ in one pass, for rows too wide to hold all of it.

The sketch is the leading eigenvectors of the rows so far. A chunk is folded in by a few Lanczos
steps on the sketch plus the chunk, and what falls outside the top is dropped. So the sketch never
exceeds Ψ, and it is exact while the rank fits in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamsvd.decomposition.lanczos import Lanczos, orthonormal
from streamsvd.decomposition.products import add_outer, rows_product
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.linalg.tall import add_times, column_products, inner, times
from streamsvd.threads import own_threads

PANEL = 16
CHUNK_VALUES = 1 << 23
# Float32 serves while the top eigenvalue is within this factor of the k-th.
FLOAT32_RANGE = 2e3
# Below this many entries in a block, float64 costs nothing that one would notice.
SMALL_BLOCK = 1 << 18
# A chunk is on a new topic if the sketch explains less of it than this, relative to earlier rows.
SURPRISE = 0.4
ROUNDING = 64

Product = Callable[[np.ndarray], np.ndarray]


def block_width(k: int) -> int:
    """The vectors that are multiplied at once: the sketch, and random ones that look beyond it."""
    return -(-(3 * k // 2 + 20) // PANEL) * PANEL


@dataclass(frozen=True)
class Sketch:
    """Ψ ≈ vectors·diag(squares)·vectorsᵀ."""

    totals: Totals
    k: int
    squares: np.ndarray
    vectors: np.ndarray  # as columns
    steps: int = 2  # for each chunk; one is start enough for later passes
    folds: int = 0
    rounding: float = 0.0  # the most that it may have moved an eigenvalue

    @classmethod
    def empty(cls, d: int, k: int, steps: int = 2) -> "Sketch":
        return cls(Totals.empty(d), k, np.zeros(0), np.zeros((d, 0)), steps)

    @property
    def chunk_values(self) -> int:
        """Enough that the dense algebra of a fold costs no more than its products."""
        return max(CHUNK_VALUES, min(len(self.vectors) * block_width(self.k) // 2, 1 << 24))

    @property
    def _capacity(self) -> int:
        return block_width(self.k) - max(8, block_width(self.k) // 8)

    @own_threads()
    def plus(self, chunk: Chunk) -> "Sketch":
        totals = self.totals.merged(chunk.totals)
        if not chunk.totals.energy:
            return self.merged(replace(self.empty(len(self.vectors), self.k), totals=chunk.totals))
        unit = 1 / np.sqrt(totals.energy + chunk.totals.cancelled)
        factors, gap = unit * chunk.roots, unit * self.totals.gap(chunk.totals)
        mean = unit * np.sqrt(chunk.totals.weight) * chunk.totals.offset

        drifts: dict[Any, float] = {}

        def product(basis: np.ndarray) -> np.ndarray:
            image, drift = rows_product(chunk.rows, factors, basis)
            drifts[basis.dtype] = max(drift, drifts.get(basis.dtype, 0.0))
            add_outer(image, mean, -1.0, basis)
            add_outer(image, gap, 1.0, basis)
            return image

        squares, vectors = self._fold(product, chunk.totals, unit, self.precision(chunk.totals))
        folded = replace(self, totals=totals, squares=squares, vectors=vectors)
        if vectors.dtype != folded.precision(chunk.totals) == np.float64:
            squares, vectors = self._fold(product, chunk.totals, unit, np.float64)
        noise = ROUNDING * float(np.finfo(vectors.dtype).eps) + 4 * drifts[vectors.dtype]
        rounding = self.rounding + noise * (squares.max(initial=0.0) + chunk.totals.cancelled)
        return replace(
            folded, squares=squares, vectors=vectors, folds=self.folds + 1, rounding=rounding
        )

    @own_threads()
    def merged(self, other: "Sketch") -> "Sketch":
        """The top of the two together."""
        totals, gap = self.totals.merged(other.totals), self.totals.gap(other.totals)
        if not gap.any() and not (len(self.squares) and len(other.squares)):
            fuller = other if len(other.squares) else self
            return replace(fuller, totals=totals, steps=self.steps)
        unit = 1 / np.sqrt(totals.energy)
        dtype = np.result_type(*(it.vectors for it in (self, other) if len(it.squares)), np.float32)
        dtype = np.result_type(dtype, self.precision(totals))
        scaled = [it.vectors * (unit * np.sqrt(it.squares)).astype(dtype) for it in (self, other)]
        factor = np.hstack([*scaled, unit * gap[:, None]], dtype=dtype)
        squares, axes = (a[..., ::-1] for a in np.linalg.eigh(inner(factor, factor)))
        noise = ROUNDING * float(np.finfo(dtype).eps) * squares[0]
        kept = min(self._capacity, np.count_nonzero(squares > noise / 16))
        vectors = times(factor, axes[:, :kept] / np.sqrt(squares[:kept]))
        rounding = self.rounding + other.rounding + noise / unit**2
        folds = self.folds + other.folds
        return Sketch(
            totals, self.k, squares[:kept] / unit**2, vectors, self.steps, folds, rounding
        )

    @property
    def is_complete(self) -> bool:
        """Whether nothing but rounding was dropped."""
        dropped = self.totals.energy - self.squares.sum()
        return bool(dropped <= self.rounding + 1e3 * EPSILON * self.totals.energy)

    def spectrum(self, k: int) -> Spectrum:
        """The error is known only if so little was dropped that it bounds every value's."""
        dropped = max(self.totals.energy - self.squares.sum(), 0.0)
        squares, vectors = self.squares[:k], orthonormal(self.vectors[:, :k].astype(np.float64)).T
        found = Spectrum.of_squares(squares, vectors, np.full(len(squares), self.rounding)).top(k)
        if self.is_complete:
            return found
        errors = found.errors + dropped / np.maximum(2 * found.values**2, dropped)
        return found._replace(errors=np.where(errors <= 1e-3, errors, np.nan))

    @own_threads()
    def start(self, dtype: Any) -> np.ndarray:
        """An orthonormal block: the sketch's vectors, and then random ones."""
        (d, held), width = self.vectors.shape, block_width(self.k)
        block = np.empty((d, width), dtype)
        known, fresh = block[:, :held], _random_block(d, width - held, self.folds).astype(dtype)
        known[:] = self.vectors
        if np.abs(inner(known, known) - np.eye(held)).max(initial=0.0) > 32 * np.finfo(dtype).eps:
            known[:] = orthonormal(known)
        add_times(fresh, known, -inner(known, fresh))
        block[:, held:] = orthonormal(fresh)
        return block

    def precision(self, cancelling: Totals) -> Any:
        """The type that resolves the k-th value, when these rows' mean is taken from products."""
        if len(self.vectors) * block_width(self.k) <= SMALL_BLOCK:
            return np.float64
        if not self.folds and not len(self.squares):
            return np.float32
        least = self.squares[self.k - 1] if len(self.squares) >= self.k else 0.0
        top = self.squares.max(initial=0.0) + cancelling.cancelled
        return np.float32 if top < FLOAT32_RANGE * least else np.float64

    def _fold(
        self, product: Product, chunk: Totals, unit: float, dtype: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        held, squares = len(self.squares), self.squares * unit**2
        start = self.start(dtype)
        image = product(start)
        explained = column_products(start, image)[:held].sum() / unit**2 / chunk.energy
        usual = self.squares.sum() / (self.totals.energy or 1.0)
        familiar = 2 * held > self._capacity and explained >= SURPRISE * usual
        # The sketch maps its own vectors to multiples of them, and every later block to zero.
        image[:, :held] += start[:, :held] * squares.astype(dtype)
        lanczos = Lanczos(start)
        lanczos.absorb(image)
        for _ in range(self.steps - familiar):
            if lanczos.block.shape[1]:
                lanczos.absorb(product(lanczos.block))
        squares, vectors = lanczos.leading(self._capacity)
        return squares / unit**2, vectors


def _random_block(d: int, width: int, number: int) -> np.ndarray:
    """Random signs, which differ with `number`."""
    bits = np.random.default_rng(number).integers(0, 256, -(-d * width // 8), np.uint8)
    return (2 * np.unpackbits(bits)[: d * width].view(np.int8) - 1).reshape(d, width)
