"""A one-pass Nyström sketch of the Gram matrix Ψ = AᵀA, for rows too wide to form all of Ψ.

The sketch holds the leading eigenpairs of the Ψ of the rows so far. A *fold* updates it with a
chunk of rows B, in three steps:

1. Let M be the sketch plus BᵀB.
2. Build a block Krylov basis Ω of M, starting from the sketch's vectors and some random ones.
3. Keep the top eigenpairs of the Nyström approximation MΩ(ΩᵀMΩ)⁻¹ΩᵀM, computed with the
   stabilising shift of Tropp, Yurtsever, Udell and Cevher (2017).

A Nyström approximation never exceeds its matrix, so the sketch's values are never too high. The
sketch is exact while the rank of Ψ fits in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.decomposition.accumulator import Accumulator, BlockPlan, PreparedBlock
from streamsvd.decomposition.lanczos import orthonormalise, random_block
from streamsvd.decomposition.moments import MIN_SUM_OF_SQUARES, MomentUpdate, RunningMoments
from streamsvd.decomposition.precision import allows_float32
from streamsvd.decomposition.probes import Probes
from streamsvd.decomposition.spectrum import EPSILON, Spectrum
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.products import WIDE_BLOCK_PIECE_ROWS, gram_times, split_into_pieces
from streamsvd.linalg.rows import columns_worth_keeping, select_columns
from streamsvd.linalg.sparse_product import PANEL_WIDTH
from streamsvd.linalg.svd import eigh
from streamsvd.linalg.tall_skinny import (
    add_rank_one_product,
    add_tall_matmul,
    map_row_slices,
    tall_inner_product,
    tall_matmul,
)
from streamsvd.runtime.hashing import random_signs
from streamsvd.runtime.threads import kernel_thread_pool

# A chunk has at least this many stored values.
MIN_SKETCH_CHUNK_VALUES = 1 << 23
# A large sketch takes larger chunks, but of no more than this many stored values.
MAX_SKETCH_CHUNK_VALUES = 1 << 24
# Folding a sketch up to this size costs little. If it only starts later passes, it takes chunks of
# half the size, to save memory.
MAX_SMALL_SKETCH_VALUES = 1 << 18
# Float32 is accurate enough while the top eigenvalue is within this factor of the k-th.
MAX_FLOAT32_EIGENVALUE_RATIO = 2e3
# A block of vectors with up to this many entries uses float64, whose extra cost is negligible.
MAX_FLOAT64_BLOCK_ENTRIES = 1 << 18
# A chunk gets an extra Krylov step if it is unlike the earlier rows, as on a change of topic. The
# test is whether the sketch's explained share of the chunk is below this multiple of that of the
# earlier rows.
MIN_EXPLAINED_RATIO = 0.4
# The rounding error of one fold, in units of machine epsilon times the top eigenvalue.
FOLD_ROUNDING_EPSILONS = 64
# The Nyström shift, which prevents division by rounding error, in the same units.
NYSTROM_SHIFT_EPSILONS = 8
# If the eigenvalues span this factor, their computed vectors need to be orthonormalised again.
REORTHONORMALISE_RATIO = 1e2
# A bound on a relative error that is looser than this is reported as unknown.
MAX_REPORTED_BOUND = 1e-3
# The safety factor on a lost eigenvalue, which sixteen probes can underestimate by a third.
LOST_EIGENVALUE_MARGIN = 1.5


def sketch_block_width(k: int) -> int:
    """Return how many vectors a rank-`k` sketch multiplies at once: its own, and random ones.

    The width is 1.5k + 20, rounded up to a multiple of the sparse kernel's panel width.
    """
    panels = (3 * k // 2 + 20 + PANEL_WIDTH - 1) // PANEL_WIDTH
    return panels * PANEL_WIDTH


def min_sketch_columns(k: int) -> int:
    """Return the width up to which the full Ψ takes hardly more memory than a sketch's basis."""
    return 5 * sketch_block_width(k)


@dataclass(frozen=True)
class Sketch(Accumulator):
    """A low-rank approximation Ψ ≈ vectors·diag(squares)·vectorsᵀ, for a rank-k SVD of d columns.

    To save memory, `vectors` and `probed` have a row only for each of `columns`. State files store
    the fields under their names.
    """

    d: int
    k: int
    squares: np.ndarray  # the eigenvalues (squared singular values), largest first
    vectors: np.ndarray  # the eigenvectors, as columns
    # The number of Krylov steps for a chunk that is unlike the earlier rows. Other chunks take one
    # fewer. One step is enough if the sketch is only the starting point for later passes.
    steps: int = 2
    folds: int = 0  # the number of chunks so far, which also seeds the next random vectors
    rounding: float = 0.0  # a bound on the rounding error of any eigenvalue
    columns: np.ndarray | None = None  # a superset of the non-zero columns; None means all
    # Ψ times a fixed matrix of random signs, for error estimates. None unless it covers every row.
    probed: np.ndarray | None = None
    # About the most that truncation has removed from any one direction, summed over all folds.
    most_lost: float = np.inf

    @classmethod
    def empty(cls, d: int, k: int, steps: int = 2) -> "Sketch":
        """Return the sketch of no rows. With only one step, it keeps no probes."""
        return cls(
            d,
            k,
            squares=np.zeros(0),
            vectors=np.zeros((0, 0)),
            steps=steps,
            columns=np.zeros(0, np.int64),
            probed=np.zeros((0, PANEL_WIDTH)) if steps > 1 else None,
            most_lost=0.0,
        )

    @classmethod
    def from_svd(cls, k: int, values: np.ndarray, vectors: np.ndarray) -> "Sketch":
        """Build a sketch from known singular values, and their vectors as rows.

        The sketch has no probes, so it cannot estimate its error.
        """
        rank = np.count_nonzero(values)
        return cls(vectors.shape[1], k, np.square(values[:rank]), vectors[:rank].T)

    @property
    def chunk_values(self) -> int:
        """The stored values per chunk: enough for its products to outweigh the dense algebra."""
        balanced = self.d * sketch_block_width(self.k) // 2
        if self.steps == 1 and balanced <= MAX_SMALL_SKETCH_VALUES:
            return MIN_SKETCH_CHUNK_VALUES // 2
        return max(MIN_SKETCH_CHUNK_VALUES, min(balanced, MAX_SKETCH_CHUNK_VALUES))

    @property
    def plan(self) -> BlockPlan:
        return BlockPlan(block_values=self.chunk_values, buffer_values=self.chunk_values)

    @kernel_thread_pool()
    def added(self, block: PreparedBlock) -> "Sketch":
        moment_update = block.moment_update
        chunk = moment_update.added
        if chunk.trace < MIN_SUM_OF_SQUARES:  # The chunk adds at most the gap between the means.
            return self.merged(self.empty(self.d, self.k), moment_update)
        is_used = (chunk.squares + chunk.cancelled_squares > 0) | (moment_update.gap != 0)
        sketch = self._including_columns(is_used)

        rows = block.standardised
        pieces = split_into_pieces(
            select_columns(rows, sketch.columns), None, WIDE_BLOCK_PIECE_ROWS
        )
        # Products are divided by this unit, which keeps them within the range of float32.
        unit = moment_update.after.trace + chunk.cancelled_trace
        gap = sketch._restrict(moment_update.gap)
        weighted_mean = sketch._restrict(np.sqrt(chunk.weight) * chunk.scaled_offset)

        def multiply(vectors: np.ndarray) -> np.ndarray:
            """Multiply the vectors by the matrix that the chunk adds to Ψ, divided by `unit`."""
            product = gram_times(pieces, vectors)
            product *= 1 / unit
            add_rank_one_product(product, weighted_mean / np.sqrt(unit), -1.0, vectors)
            add_rank_one_product(product, gap / np.sqrt(unit), 1.0, vectors)
            return product

        dtype = sketch.choose_dtype(chunk, rows.size)
        folded = sketch._fold(multiply, unit, moment_update, dtype)
        # Repeat the fold in float64 if it shows that float32 did not resolve the k-th value.
        if dtype == np.float32 and folded.choose_dtype(chunk, rows.size) == np.float64:
            folded = sketch._fold(multiply, unit, moment_update, np.float64)
        return folded

    @kernel_thread_pool()
    def merged(self, other: "Sketch", moment_update: MomentUpdate) -> "Sketch":
        """Return the top eigenpairs of the sum of the two sketches and the centring correction."""
        gap = moment_update.gap
        trace = moment_update.after.trace
        are_both_filled = len(self.squares) > 0 and len(other.squares) > 0
        if trace < MIN_SUM_OF_SQUARES or not (gap.any() or are_both_filled):
            return replace(other if len(other.squares) else self, steps=self.steps)

        is_used = self._column_mask | other._column_mask | (gap != 0)
        ours = self._including_columns(is_used)
        theirs = other._including_columns(is_used)
        gap = ours._restrict(gap)
        bases = [sketch.vectors for sketch in (ours, theirs) if len(sketch.squares)]
        dtype: np.dtype = np.result_type(*bases) if bases else np.dtype(float)

        # The sum, divided by its trace, is factor·factorᵀ.
        parts = [sketch.vectors * np.sqrt(sketch.squares / trace) for sketch in (ours, theirs)]
        factor = np.hstack([*parts, gap[:, None] / np.sqrt(trace)], dtype=dtype)
        eigenvalues, coefficients = ours._truncate(tall_inner_product(factor, factor), 0.0, dtype)
        relative_rounding = FOLD_ROUNDING_EPSILONS * float(np.finfo(dtype).eps)
        rounding = relative_rounding * eigenvalues.max(initial=0.0) * trace

        probed = None
        if ours.probed is not None and theirs.probed is not None:
            from_gap = np.outer(gap, gap @ ours._probe_signs(np.float64))
            probed = ours.probed + theirs.probed + from_gap
        lost = self._truncation_loss(eigenvalues) * trace
        return replace(
            ours,
            squares=eigenvalues * trace,
            vectors=_reorthonormalise_if_needed(tall_matmul(factor, coefficients), eigenvalues),
            folds=ours.folds + theirs.folds,
            rounding=ours.rounding + theirs.rounding + rounding,
            probed=probed,
            most_lost=ours.most_lost + theirs.most_lost + lost,
        )

    def decayed(self, decay: float) -> "Sketch":
        return replace(
            self,
            squares=self.squares * decay,
            rounding=self.rounding * decay,
            probed=None if self.probed is None else self.probed * decay,
            most_lost=self.most_lost * decay if decay else 0.0,  # Infinity times 0 would be NaN.
        )

    def widened(self, d: int) -> "Sketch":
        """Return the sketch of the same rows, padded with zero columns to a width of `d`."""
        columns = np.arange(len(self.vectors)) if self.columns is None else self.columns
        return replace(self, d=d, columns=columns)

    def is_lossless(self, moments: RunningMoments) -> bool:
        """Return whether the sketch accounts for the whole trace of Ψ, up to rounding."""
        allowed = self.rounding + 1e3 * EPSILON * moments.trace
        return bool(self._missing_trace(moments) <= allowed)

    @kernel_thread_pool()
    def spectrum(self, k: int, moments: RunningMoments) -> Spectrum:
        """Return the top `k` singular values and vectors of the rows, which have these moments.

        No eigenvalue can be too low by more than the trace that the sketch is missing. Where that
        bound is too loose to be useful, the error is NaN, and the probes give an estimate instead.
        """
        sketch = self._including_columns(self._column_mask)
        trace = moments.trace
        missing = self._missing_trace(moments)
        eigenvalues = self.squares[:k] / trace
        rounding = np.full(len(eigenvalues), self.rounding / trace)
        shortfalls = np.full(len(eigenvalues), missing / trace)
        spectrum = Spectrum.from_eigenpairs(
            eigenvalues, sketch.vectors[:, :k], shortfalls, rounding, trace
        )
        spectrum = spectrum.top(k, padding_error=np.sqrt(missing + self.rounding))

        if sketch._has_false_zeros(spectrum, moments):
            errors = np.where(spectrum.values > 0, spectrum.errors, np.nan)
            spectrum = spectrum._replace(errors=errors, estimated_error=1.0)
        elif not spectrum.meets_tolerance(MAX_REPORTED_BOUND):
            errors = np.where(spectrum.errors <= MAX_REPORTED_BOUND, spectrum.errors, np.nan)
            estimate = sketch._estimate_error(spectrum, trace)
            spectrum = spectrum._replace(errors=errors, estimated_error=estimate)
        return spectrum.widened(sketch.columns, self.d)

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return up to `count` leading non-zero singular values, and their vectors as rows."""
        count = int(np.count_nonzero(self.squares[:count] > MIN_SUM_OF_SQUARES))
        vectors = np.zeros((self.d, count))
        vectors[slice(None) if self.columns is None else self.columns] = self.vectors[:, :count]
        return np.sqrt(self.squares[:count]), vectors.T

    def projected_sum_of_squares(self, vectors: np.ndarray) -> float:
        """Return the sketch's lower bound on ‖AVᵀ‖², where the rows of V are `vectors`."""
        overlaps = self._restrict(vectors.T).T @ self.vectors
        return float(np.square(overlaps).sum(axis=0) @ self.squares)

    @kernel_thread_pool()
    def start_block(self, dtype: FloatType) -> np.ndarray:
        """Return orthonormal columns to start a Krylov basis: the sketch's, then random ones."""
        height, rank = self.vectors.shape
        random = random_block(height, sketch_block_width(self.k) - rank, self.folds, dtype)
        own = self.vectors.astype(dtype, copy=False)
        # Float32 vectors, and vectors that did not come from a fold, are only nearly orthonormal.
        is_upcast = own.itemsize > self.vectors.itemsize
        if rank and (is_upcast or not self.folds):
            own = _reorthonormalise(own.copy())
        orthonormalise(random, own)
        return np.hstack([own, random])

    def choose_dtype(self, moments: RunningMoments, stored_values: int) -> FloatType:
        """Return float32 if it is worthwhile and resolves the k-th value, and otherwise float64.

        `moments` and `stored_values` describe the rows that the vectors will be multiplied by.
        """
        if len(self.vectors) * sketch_block_width(self.k) <= MAX_FLOAT64_BLOCK_ENTRIES:
            return np.float64
        if self.folds or len(self.squares):
            kth_eigenvalue = self.squares[self.k - 1] if len(self.squares) >= self.k else 0.0
            norm = self.squares.max(initial=0.0) + moments.cancelled_trace
            if norm >= MAX_FLOAT32_EIGENVALUE_RATIO * kth_eigenvalue:
                return np.float64
        return np.float32 if allows_float32(moments, stored_values) else np.float64

    def _fold(
        self,
        multiply: Callable[[np.ndarray], np.ndarray],
        unit: float,
        moment_update: MomentUpdate,
        dtype: FloatType,
    ) -> "Sketch":
        """Return the sketch with one chunk folded in.

        `multiply` multiplies a block of vectors by the chunk's part of Ψ, divided by `unit`.
        """
        chunk = moment_update.added
        rank = len(self.squares)
        start = self.start_block(dtype)
        product = multiply(start)

        # A chunk needs one step fewer if the sketch explains it about as well as the earlier rows.
        explained_trace = np.einsum("ij,ij->", start[:, :rank], product[:, :rank]) * unit
        explained_share = explained_trace / chunk.trace
        earlier_share = self.squares.sum() / (moment_update.before.trace or 1.0)
        steps = self.steps
        if 2 * rank > self._max_rank and explained_share >= MIN_EXPLAINED_RATIO * earlier_share:
            steps -= 1

        # Add the sketch's part of M. It scales its own vectors, and maps every later block to zero.
        product[:, :rank] += start[:, :rank] * (self.squares / unit).astype(dtype)
        blocks = [start]
        products = [product]
        for _ in range(steps):
            block = products[-1].copy()
            orthonormalise(block, np.hstack(blocks) if len(blocks) > 1 else start)
            blocks.append(block)
            products.append(multiply(block))

        eigenvalues, vectors = self._nystrom_eigenpairs(
            blocks, products, chunk.cancelled_trace / unit
        )
        relative_rounding = FOLD_ROUNDING_EPSILONS * float(np.finfo(dtype).eps)
        norm = eigenvalues.max(initial=0.0) * unit + chunk.cancelled_trace
        probed = self.probed
        if probed is not None:
            probed = probed + np.float64(unit) * multiply(self._probe_signs(dtype))
        return replace(
            self,
            squares=eigenvalues * unit,
            vectors=vectors,
            folds=self.folds + 1,
            rounding=self.rounding + relative_rounding * norm,
            probed=probed,
            most_lost=self.most_lost + self._truncation_loss(eigenvalues) * unit,
        )

    def _nystrom_eigenpairs(
        self, blocks: list[np.ndarray], products: list[np.ndarray], cancelled: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the top eigenvalues of the Nyström approximation, and their vectors as columns.

        `blocks` make up the basis Ω, and `products` make up MΩ. To save memory, `blocks` is emptied
        and `products` is overwritten. `cancelled` is the trace that centring subtracted from M.
        """
        dtype = blocks[0].dtype
        ritz_values, ritz_vectors = eigh(_symmetric_block_product(blocks, products))
        largest_product = np.sqrt(_symmetric_block_product(products, products).diagonal().max())
        norm = max(ritz_values[-1], largest_product) + cancelled
        shift = NYSTROM_SHIFT_EPSILONS * np.finfo(dtype).eps * norm
        shift = shift - 2 * min(ritz_values[0], 0.0)  # Rounding can make a Ritz value negative.
        if shift == 0:
            shift = 1.0

        # Form F = (MΩ + shift·Ω)(ΩᵀMΩ + shift·I)^(−1/2) explicitly. Computing FᵀF from the small
        # matrices alone would divide their rounding error by the small Ritz values.
        whitener = (ritz_vectors / np.sqrt(ritz_values + shift)).astype(dtype)

        def form_factor(rows: slice) -> None:
            """Overwrite these rows of `products` with those of F."""
            shifted = [
                product[rows] + float(shift) * block[rows]
                for product, block in zip(products, blocks, strict=True)
            ]
            parts = np.hsplit(np.hstack(shifted) @ whitener, len(products))
            for product, part in zip(products, parts, strict=True):
                product[rows] = part

        map_row_slices(form_factor, products[0])
        blocks.clear()
        factor_blocks = products
        factor_gram = _symmetric_block_product(factor_blocks, factor_blocks)
        eigenvalues, coefficients = self._truncate(factor_gram, shift, dtype)
        vectors = np.zeros((len(factor_blocks[0]), len(eigenvalues)), dtype)
        coefficient_blocks = np.vsplit(coefficients, len(factor_blocks))
        for factor_block, part in zip(factor_blocks, coefficient_blocks, strict=True):
            add_tall_matmul(vectors, factor_block, part)
        return eigenvalues, _reorthonormalise_if_needed(vectors, eigenvalues)

    def _truncate(
        self, factor_gram: np.ndarray, shift: float, dtype: DTypeLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Given FᵀF, return the top eigenvalues of FFᵀ − shift·I, and C with eigenvectors F·C.

        Keep as many eigenvalues as the sketch has room for, but none that could be rounding error.
        """
        eigenvalues, eigenvectors = eigh(factor_gram)
        eigenvalues = eigenvalues[::-1]
        eigenvectors = eigenvectors[:, ::-1]
        noise = 2 * shift + FOLD_ROUNDING_EPSILONS / 4 * np.finfo(dtype).eps * eigenvalues[0]
        rank = min(self._max_rank, np.count_nonzero(eigenvalues > noise))
        return eigenvalues[:rank] - shift, eigenvectors[:, :rank] / np.sqrt(eigenvalues[:rank])

    def _estimate_error(self, spectrum: Spectrum, trace: float) -> float | None:
        """Estimate the largest relative error of the singular values, or None without probes.

        The estimate covers two causes. Each eigenvalue may be too low by the norm of its residual.
        And a direction that was small in every chunk, but large in sum, may have been lost, so
        that every smaller value appears one position too early.
        """
        if self.probed is None:
            return None
        if not spectrum.values.all():
            return 1.0
        k = len(spectrum.values)
        eigenvalues = self.squares / trace
        probes = Probes(self._probe_signs(np.float64), self.probed / trace)
        residuals = probes.residual_norms(eigenvalues, self.vectors)
        remainder = probes.remainder_eigenvalues(eigenvalues, self.vectors)
        # A residual as large as the remainder's top eigenvalue is entirely error in its eigenvalue,
        # and the probes may underestimate it. So it counts up to twice.
        margins = 1 + np.minimum(residuals / (remainder.max() + 1e-300), 1.0)
        corrected = eigenvalues + residuals * margins
        lost = np.minimum(LOST_EIGENVALUE_MARGIN * remainder, self.most_lost / trace)
        upper_estimates = np.sort(np.append(corrected, lost))[::-1]
        return float(np.sqrt(upper_estimates[:k] / eigenvalues[:k]).max() - 1)

    def _has_false_zeros(self, spectrum: Spectrum, moments: RunningMoments) -> bool:
        """Return whether some singular values are 0 only because a huge one's rounding hides them.

        In that case the sketch looks lossless, yet explains under half of some column's variance.
        """
        if spectrum.values.all() or not self.is_lossless(moments):
            return False
        explained = np.square(spectrum.values) @ np.square(spectrum.vectors)
        squares = moments.squares - FOLD_ROUNDING_EPSILONS * EPSILON * moments.cancelled_squares
        return bool((self._restrict(moments.scale_squares(squares)) > 2 * explained).any())

    @property
    def _max_rank(self) -> int:
        """The most eigenpairs to keep. The rest of a block, at least 8, is for random vectors."""
        width = sketch_block_width(self.k)
        return width - max(8, width // 8)

    def _truncation_loss(self, kept_eigenvalues: np.ndarray) -> float:
        """Return about the most that a truncation to these values removed from any direction."""
        return float(kept_eigenvalues[-1]) if len(kept_eigenvalues) == self._max_rank else 0.0

    def _missing_trace(self, moments: RunningMoments) -> float:
        """Return the difference between the trace of Ψ and that of the sketch."""
        return abs(moments.trace - float(self.squares.sum()))

    @property
    def _column_mask(self) -> np.ndarray:
        """A boolean array of shape (d,) that is True for each of `columns`."""
        mask = np.zeros(self.d, bool)
        mask[slice(None) if self.columns is None else self.columns] = True
        return mask

    def _restrict(self, array: np.ndarray) -> np.ndarray:
        """Select the entries for `columns` along the first axis, whose length is d."""
        return array if self.columns is None else array[self.columns]

    def _probe_signs(self, dtype: DTypeLike) -> np.ndarray:
        """Return the random signs behind `probed`. Each row depends only on its column's index."""
        columns = np.arange(len(self.vectors)) if self.columns is None else self.columns
        return random_signs(columns, PANEL_WIDTH, dtype)

    def _including_columns(self, mask: np.ndarray) -> "Sketch":
        """Return the same sketch, with `columns` extended to include those where `mask` is True."""
        if self.columns is None:
            return self
        columns = columns_worth_keeping(mask | self._column_mask, min_sketch_columns(self.k))
        height = len(mask) if columns is None else len(columns)
        old_rows = self.columns if columns is None else np.searchsorted(columns, self.columns)

        def insert_zero_rows(array: np.ndarray) -> np.ndarray:
            if len(array) == height:
                return array
            taller = np.zeros((height, *array.shape[1:]), array.dtype)
            taller[old_rows] = array
            return taller

        vectors = insert_zero_rows(self.vectors)
        probed = None if self.probed is None else insert_zero_rows(self.probed)
        return replace(self, columns=columns, vectors=vectors, probed=probed)


def _reorthonormalise_if_needed(vectors: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Orthonormalise eigenvectors again, in place, if their eigenvalues span a wide range.

    Vectors that are computed from a Gram matrix lose orthogonality in proportion to that range.
    """
    if len(eigenvalues) and eigenvalues[0] >= REORTHONORMALISE_RATIO * eigenvalues[-1]:
        return _reorthonormalise(vectors)
    return vectors


def _reorthonormalise(vectors: np.ndarray) -> np.ndarray:
    """Make nearly orthonormal columns orthonormal to working precision, in place, by Cholesky QR.

    A fold assumes orthonormal vectors, and would otherwise give values that are too high.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(tall_inner_product(vectors, vectors)))
    return tall_matmul(vectors, whitener.T, out=vectors)


def _symmetric_block_product(left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
    """Return LᵀR, where L and R are given as blocks of columns and LᵀR is known to be symmetric.

    Only the lower triangle is computed, and it is then mirrored.
    """
    width = left[0].shape[1]
    size = width * len(left)
    lower = np.zeros((size, size))
    for i, left_block in enumerate(left):
        rows = slice(i * width, (i + 1) * width)
        for j, right_block in enumerate(right[: i + 1]):
            lower[rows, j * width : (j + 1) * width] = tall_inner_product(left_block, right_block)
    return np.tril(lower) + np.tril(lower, -1).T
