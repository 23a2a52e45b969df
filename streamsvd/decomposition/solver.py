"""The SVD of rows that can be read again: a sketch to start from, and a Lanczos step a pass."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.exact import Exact
from streamsvd.decomposition.lanczos import Lanczos, orthonormal
from streamsvd.decomposition.products import add_outer, rows_product
from streamsvd.decomposition.sketch import Sketch, block_width
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.stream import EXACT_WIDTH, StreamingSVD, is_held_whole
from streamsvd.decomposition.totals import Totals
from streamsvd.errors import require_memory
from streamsvd.linalg.rows import as_float, shifted
from streamsvd.summary import Block, Pass
from streamsvd.threads import own_threads

# Past this many columns, passes over sparse rows cost less than their whole Gram matrix.
SPARSE_EXACT_WIDTH = 512
MOST_PASSES = 40
# The basis is restarted when it has this many blocks, or more while they fit in this many bytes.
BLOCKS, MOST_BLOCKS, BASIS_BYTES = 4, 12, 1 << 28
# The random vectors need two steps to show a direction that the sketch has lost.
LEAST_STEPS = 2
ROUNDING = 8


class Goal(NamedTuple):
    k: int
    center: bool = False
    tol: float = 1e-3
    passes: int | None = None  # the most to make


class Solution(NamedTuple):
    spectrum: Spectrum
    totals: Totals
    passes: int
    exact: Exact | None = None  # all of Ψ, if it was held


class Product:
    """Σ wᵢbᵢbᵢᵀ·basis, for the rows bᵢ less an origin and in a unit."""

    def __init__(self, basis: np.ndarray, origin: np.ndarray, unit: float) -> None:
        self._basis, self._origin, self._unit = basis, origin, unit
        self.image: np.ndarray | None = None
        self.drift = 0.0

    def add(self, block: Block) -> None:
        roots = np.ones(len(block.numbers)) if block.weights is None else np.sqrt(block.weights)
        rows = shifted(as_float(block.rows), self._origin)
        self._take(*rows_product(rows, self._unit * roots, self._basis))

    def merge(self, other: "Product") -> None:
        if other.image is not None:
            self._take(other.image, other.drift)

    def compact(self) -> None:
        self._basis = self._basis[:0].copy()

    def _take(self, image: np.ndarray, drift: float) -> None:
        if self.image is None:
            self.image = np.require(image, requirements="W")
        else:
            self.image += image
        self.drift = max(self.drift, drift)


def solve(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    """Pass over the rows until each value is within `goal.tol`, or no pass is left or helps."""
    k, most = goal.k, goal.passes or MOST_PASSES
    StreamingSVD(d, k)  # This refuses a k that is too large, for the width or for the memory.

    def summary_of(empty: Exact | Sketch) -> Any:
        return make_pass(partial(StreamingSVD.starting_from, empty, k, goal.center)).summary()

    if is_held_whole(d, k, SPARSE_EXACT_WIDTH if sparse and most > 1 else EXACT_WIDTH):
        exact, passes = summary_of(Exact.empty(d)), 1
        spectrum = exact.spectrum(k)
        resolved = spectrum.meets(goal.tol) and spectrum.values.all()
        if not resolved and exact.gram is not None and not sparse and most > 1:
            exact, passes = summary_of(Exact.empty(d, careful=True)), 2
            spectrum = exact.spectrum(k)
        return Solution(spectrum, exact.totals, passes, exact)
    needed = 4.0 * d * block_width(k) * (BLOCKS + 4)
    require_memory(needed, f"A rank-{k:,} SVD of {d:,} columns", "Lower k, or make one pass.")
    sketch = summary_of(Sketch.empty(d, k, steps=1 if most > 3 else 2))
    if most == 1 or sketch.is_complete:
        spectrum = sketch.spectrum(k)
        if most == 1 or spectrum.meets(goal.tol):
            return Solution(spectrum, sketch.totals, 1)
    dtype = sketch.precision(sketch.totals) if goal.tol >= 1e-4 else np.float64
    refinement = _Refinement(make_pass, sketch.totals, goal, sketch.start(dtype))
    del sketch
    return refinement.finish(most)


class _Refinement:
    def __init__(self, make_pass: Pass, totals: Totals, goal: Goal, start: np.ndarray) -> None:
        self._make_pass, self._totals, self._goal = make_pass, totals, goal
        self._cancelled = totals.weight * float(totals.offset @ totals.offset)
        self._unit = 1 / np.sqrt(totals.energy + self._cancelled)
        self._begin(start)

    @own_threads()
    def finish(self, most: int) -> Solution:
        passes = 1
        while True:
            passes += self._step()
            lower, upper = (bound[: self._goal.k] for bound in self._lanczos.bounds())
            noise = self._rounding(lower)
            blurred = (noise > self._goal.tol * lower).any()
            if blurred and self._dtype == np.float32 and passes < most:
                self._begin(self._in_float64())
            elif self._is_enough(lower, upper, noise) or max(passes, self._steps) >= most:
                return Solution(self._spectrum(upper, noise), self._totals, passes)

    def _rounding(self, lower: np.ndarray) -> np.ndarray:
        """How far it may have moved each eigenvalue."""
        top = lower[0] + self._cancelled * self._unit**2
        return ROUNDING * (self._drift * lower + np.finfo(self._dtype).eps * (top + 4 * lower))

    def _is_enough(self, lower: np.ndarray, upper: np.ndarray, noise: np.ndarray) -> bool:
        """Whether the values and the missed variance are good enough, or only rounding is left."""
        live, doubt, tol = lower > noise, np.maximum(upper - lower - noise, 0.0), self._goal.tol
        errors = np.sqrt(1 + (doubt + noise)[live] / lower[live]) - 1
        met = errors.max(initial=0.0) <= tol and doubt.sum() <= tol / 10 * lower.sum()
        return self._steps >= LEAST_STEPS and bool(met or not doubt.any())

    def _begin(self, start: np.ndarray) -> None:
        self._lanczos, self._dtype, self._width = Lanczos(start), start.dtype, start.shape[1]
        self._steps, self._drift = 0, 0.0
        fitting = min(max(BLOCKS, BASIS_BYTES // start.nbytes), MOST_BLOCKS)
        self._largest = min(fitting, len(start) // self._width - 1) * self._width

    def _step(self) -> bool:
        """Whether it took a pass. It needs none once Ψ maps the basis into itself."""
        lanczos, totals = self._lanczos, self._totals
        if lanczos.size + self._width > self._largest:
            lanczos.restart(max(self._largest // 2, self._width))
        self._steps += 1
        if (basis := lanczos.block).shape[1]:
            product = self._make_pass(partial(Product, basis, totals.origin, self._unit))
            assert product.image is not None
            mean = self._unit * np.sqrt(totals.weight) * totals.offset
            add_outer(product.image, mean, -1.0, basis)
            lanczos.absorb(product.image)
            self._drift = max(self._drift, product.drift)
        return bool(basis.shape[1])

    def _in_float64(self) -> np.ndarray:
        vectors = self._lanczos.leading(self._width)[1].astype(np.float64)
        d, found = vectors.shape
        spare = np.random.default_rng(0).standard_normal((d, self._width - found)) / np.sqrt(d)
        return orthonormal(np.hstack([vectors, spare]))

    def _spectrum(self, upper: np.ndarray, noise: np.ndarray) -> Spectrum:
        squares, vectors = self._lanczos.leading(self._goal.k)
        del self._lanczos
        count, scale = len(squares), self._unit**-2
        rows = orthonormal(vectors.astype(np.float64)).T
        found = Spectrum.of_squares(squares * scale, rows, noise[:count] * scale)
        short = np.sqrt(np.maximum(upper[:count], squares)) - np.sqrt(squares)
        relative = short / np.sqrt(np.where(found.values > 0, squares, squares[:1]))
        if self._steps < LEAST_STEPS:
            relative = np.full(count, np.nan)
        return found._replace(errors=found.errors + relative).top(self._goal.k)
