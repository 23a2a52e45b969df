"""The truncated SVD of rows that can be read more than once: choose a strategy, and run it.

Rows are *narrow* if they have few enough columns that their full Gram matrix Ψ = AᵀA is cheap to
form. By default, narrow rows get an *exact* result, which here means a tolerance of 1e-9.
"""

from enum import Enum, auto
from functools import partial

import numpy as np

from streamsvd.decomposition.core import fill_stream
from streamsvd.decomposition.costs import InMemoryProblem, cheapest_solver
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.gram import GramAccumulator, is_kept_as_factor
from streamsvd.decomposition.in_memory import max_rank, solve_in_memory
from streamsvd.decomposition.iteration import StartBlock
from streamsvd.decomposition.moments import MIN_SUM_OF_SQUARES, RunningMoments
from streamsvd.decomposition.out_of_core import StreamedOperator
from streamsvd.decomposition.plan import EigensolverPlan
from streamsvd.decomposition.precision import MIN_FLOAT32_TOLERANCE
from streamsvd.decomposition.request import Solution, SVDRequest
from streamsvd.decomposition.second_moments import (
    MAX_GRAM_COLUMNS,
    SecondMoments,
    check_rank,
    require_accumulator_memory,
    uses_full_gram,
)
from streamsvd.decomposition.sketch import Sketch, min_sketch_columns, sketch_block_width
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.streaming_svd import ColumnMoments, StreamingSVD
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.summary import Extent, PassReader
from streamsvd.linalg.svd import MAX_JACOBI_WIDTH
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.threads import kernel_thread_pool

# Past this many columns, a few passes over sparse rows cost less than their full Gram matrix.
MAX_SPARSE_GRAM_COLUMNS = 512
# A dense float32 array with at least this many values gets only the default tolerance.
LARGE_FLOAT32_VALUES = 1 << 23
# The default limit on passes. Only a spectrum with no gaps at all reaches it.
DEFAULT_MAX_PASSES = 40
# Deflation needs the first pass, and then two each for the large and the small eigenvalues: one to
# form Ψ, and one to check the result.
MIN_PASSES_TO_DEFLATE = 5
# The error bound of a Gram matrix is over a hundred times its usual error. So a bound of up to this
# much counts as exact, and needs no second pass.
EXACT_GRAM_BOUND = 1e-7
# A Gram matrix meets that bound for singular values down to this share of the largest.
MIN_GRAM_VALUE_SHARE = 4e-4
# The out-of-core Lanczos basis has as many blocks as fit in the target bytes, within these limits.
MIN_BASIS_BLOCKS = 4
MAX_BASIS_BLOCKS = 24
TARGET_BASIS_BYTES = 1 << 28


class SolverStrategy(Enum):
    """How the rows are read and solved."""

    FULL_GRAM = auto()  # Accumulate all of Ψ in float64, in one pass.
    IN_MEMORY = auto()  # Load the rows, and run LAPACK or narrow-block Lanczos on AᵀA or AAᵀ.
    OUT_OF_CORE = auto()  # Sketch Ψ in one pass, then take one wide-block Lanczos step per pass.


def solve(make_pass: PassReader, d: int, sparse: bool, request: SVDRequest) -> Solution:
    """Return the truncated SVD of the rows that `make_pass` reads, which have `d` columns.

    The solver stops when every singular value is within the tolerance, or when no further pass is
    allowed or would help. The errors in the result show whether the tolerance was met.
    """
    check_rank(d, request.k)
    narrow = is_narrow(d, sparse, request)
    wants_exact = (
        narrow and request.exact_if_narrow and not _is_large_float32(make_pass.extent, request)
    )
    tightened = request.with_exact_tolerance() if wants_exact else request

    strategy = choose_strategy(make_pass, d, sparse, tightened)
    if strategy is SolverStrategy.IN_MEMORY:
        blocks = make_pass.cached_blocks()
        assert blocks
        solution = solve_in_memory(blocks, tightened)
        if narrow and request.keep_full_gram:
            return _attach_full_gram(solution, make_pass, d, sparse, request)
        return solution

    require_accumulator_memory(d, request.k)
    if strategy is SolverStrategy.FULL_GRAM:
        tol = min(request.tol, EXACT_GRAM_BOUND) if wants_exact else request.tol
        return _solve_full_gram(make_pass, d, sparse, request._replace(tol=tol))

    scale = None if isinstance(request.scale, bool) else request.scale
    if request.scale is True:
        scale = fill_stream(make_pass, partial(ColumnMoments, d)).deviations()
    return _solve_out_of_core(make_pass, d, scale, request)


def choose_strategy(
    make_pass: PassReader, d: int, sparse: bool, request: SVDRequest
) -> SolverStrategy:
    """Return how to read the rows. For rows in memory, `costs.cheapest_solver` decides the rest.

    Wide rows are loaded if they fit in memory, and otherwise solved out of core. Narrow rows take
    one pass that forms Ψ, unless loading them is cheaper. A limit on passes rules out loading.
    `make_pass.cached_blocks()` may read all the rows, so it is called only if its result matters.
    """
    if request.passes == 1:
        if uses_full_gram(d, request.k):
            return SolverStrategy.FULL_GRAM
        return SolverStrategy.OUT_OF_CORE
    if not is_narrow(d, sparse, request):
        if not request.passes and make_pass.cached_blocks():
            return SolverStrategy.IN_MEMORY
        return SolverStrategy.OUT_OF_CORE

    extent = make_pass.extent
    if request.passes or not extent or not extent.value_count:
        return SolverStrategy.FULL_GRAM
    has_loose_tolerance = request.tol >= MIN_FLOAT32_TOLERANCE and not request.converge_vectors
    if extent.in_memory and has_loose_tolerance:
        return SolverStrategy.IN_MEMORY
    if d <= MAX_JACOBI_WIDTH and not sparse:
        return SolverStrategy.FULL_GRAM

    is_plain_float64 = extent.dtype == np.float64 and request.scale is False
    problem = InMemoryProblem(
        n=extent.row_count,
        d=d,
        stored_values=extent.value_count,
        is_sparse=sparse,
        k=min(request.k, max_rank(extent.row_count, d, request.center)),
        tol=request.tol,
        allows_float32=has_loose_tolerance,
        zero_copy_dtype=np.float64 if is_plain_float64 else None,
        converge_vectors=request.converge_vectors,
        needs_gram=request.keep_full_gram,
    )
    # If the cheapest in-memory solver would form AᵀA anyway, one pass can do that without loading
    # the rows, and with better accuracy in the small values.
    cheapest = cheapest_solver(problem)
    forms_same_gram = cheapest.forms_gram and not cheapest.is_transposed
    if forms_same_gram and (cheapest.uses_lapack or request.keep_full_gram or not extent.in_memory):
        return SolverStrategy.FULL_GRAM
    return SolverStrategy.IN_MEMORY if make_pass.cached_blocks() else SolverStrategy.FULL_GRAM


def is_narrow(d: int, sparse: bool, request: SVDRequest) -> bool:
    """Return whether the full Gram matrix is cheap enough to form from files."""
    return uses_full_gram(d, request.k, MAX_SPARSE_GRAM_COLUMNS if sparse else MAX_GRAM_COLUMNS)


def _is_large_float32(extent: Extent | None, request: SVDRequest) -> bool:
    """Return whether the rows are a large float32 array, which is not solved exactly."""
    if not extent or request.keep_full_gram or request.scale is not False:
        return False
    is_dense_float32 = extent.dtype == np.float32 and not extent.is_sparse
    return is_dense_float32 and extent.value_count >= LARGE_FLOAT32_VALUES


@kernel_thread_pool()
def _accumulate_gram(
    make_pass: PassReader, d: int, request: SVDRequest, use_qr: bool
) -> SecondMoments:
    """Make one pass, and return the full Ψ with the request's centring and scale applied."""
    empty = SecondMoments(RunningMoments.empty(d), GramAccumulator.empty(d, careful=use_qr))
    return _summarise_pass(make_pass, empty, request).standardised(request.scale)


def _attach_full_gram(
    solution: Solution, make_pass: PassReader, d: int, sparse: bool, request: SVDRequest
) -> Solution:
    """Return an in-memory solution with the full Ψ added, in a form that resolves its values."""
    values = solution.spectrum.values
    moments = solution.moments
    if d > MAX_GRAM_COLUMNS and request.k >= max_rank(moments.rows, d, request.center):
        # The solution has every component, so ΣVᵀ is already a factor of Ψ.
        factor = GramAccumulator(values[:, None] * solution.spectrum.vectors)
        return solution._replace(full_gram=SecondMoments(moments, factor))
    if sparse or not is_kept_as_factor(moments.rows, d):
        require_accumulator_memory(d, request.k)
        smallest_value = values[values > 0].min(initial=np.inf)
        if not sparse and smallest_value < MIN_GRAM_VALUE_SHARE * values[0]:
            # A Gram matrix may lose the small values, so solve again with the fallback to QR.
            return _solve_full_gram(make_pass, d, sparse, request._replace(tol=EXACT_GRAM_BOUND))
    return solution._replace(full_gram=_accumulate_gram(make_pass, d, request, use_qr=False))


def _solve_full_gram(make_pass: PassReader, d: int, sparse: bool, request: SVDRequest) -> Solution:
    """Return the SVD from the full Ψ, with more passes if one does not meet the tolerance.

    A Gram matrix loses half the digits of the small singular values. If that matters, dense rows
    are read again into a QR factor, and sparse rows are read again with the large values deflated.
    """
    summary = _accumulate_gram(make_pass, d, request, use_qr=False)
    moments, accumulator = summary
    spectrum = summary.spectrum(request.k)
    is_factor = isinstance(accumulator, GramAccumulator) and accumulator.gram is None
    is_zero = moments.trace < MIN_SUM_OF_SQUARES
    if _is_resolved(spectrum, request.tol) or is_factor or is_zero or request.passes == 1:
        return Solution(spectrum, moments, 1, summary)

    if not sparse:
        summary = _accumulate_gram(make_pass, d, request, use_qr=True)
        return Solution(summary.spectrum(request.k), summary.moments, 2, summary)

    max_passes = request.passes or DEFAULT_MAX_PASSES
    if max_passes < MIN_PASSES_TO_DEFLATE:
        return Solution(spectrum, moments, 1, summary)
    plan = EigensolverPlan(
        request.k, request.tol, np.float64, max_products=max_passes - 1, uses_lapack=True
    )
    solver = Eigensolver(StreamedOperator(make_pass, moments, None), plan)
    spectrum = Spectrum.from_eigenpairs(*solver.solve(), moments.trace).top(request.k)
    return Solution(spectrum, moments, 1 + solver.n_products, summary)


def _solve_out_of_core(
    make_pass: PassReader, d: int, scale: np.ndarray | None, request: SVDRequest
) -> Solution:
    """Sketch Ψ in one pass, and refine the sketch by block Lanczos with one pass for each step."""
    k = request.k
    max_passes = request.passes or DEFAULT_MAX_PASSES
    krylov_steps = 1 if max_passes > 3 else 2  # A rough sketch is enough if many passes can follow.
    empty = SecondMoments(RunningMoments.empty(d, scale), Sketch.empty(d, k, krylov_steps))
    moments, sketch = _summarise_pass(make_pass, empty, request)
    assert isinstance(sketch, Sketch)
    if moments.trace < MIN_SUM_OF_SQUARES:
        return Solution(Spectrum.zeros(k, d), moments, 1)

    estimated_error = None
    if max_passes <= 2 or sketch.is_lossless(moments):
        spectrum = sketch.spectrum(k, moments)
        estimated_error = spectrum.estimated_error
        # A single Lanczos step cannot bound its error, so it would lose the sketch's known bound.
        would_lose_bound = max_passes == 2 and estimated_error is None
        if max_passes == 1 or _is_resolved(spectrum, request.tol) or would_lose_bound:
            return Solution(spectrum, moments, 1)

    dtype: FloatType = np.float64
    if request.tol >= MIN_FLOAT32_TOLERANCE and sketch.vectors.dtype == np.float32:
        # The sketch has already found the rows dense enough for float32, so pass a count of stored
        # values that is sure to be large enough.
        dtype = sketch.choose_dtype(moments, sketch.vectors.size * moments.rows)
    columns = sketch.columns
    start = StartBlock(sketch.start_block(dtype), n_sketch_vectors=len(sketch.squares))
    del sketch  # Free its memory before the basis is allocated.

    plan = _plan_out_of_core(start, request, dtype, max_products=max_passes - 1)
    solver = Eigensolver(StreamedOperator(make_pass, moments, columns), plan)
    with kernel_thread_pool():
        spectrum = Spectrum.from_eigenpairs(*solver.solve(start), moments.trace).top(k)
    spectrum = spectrum.widened(columns, d)._replace(estimated_error=estimated_error)
    return Solution(spectrum, moments, 1 + solver.n_products)


def _plan_out_of_core(
    start: StartBlock, request: SVDRequest, dtype: FloatType, max_products: int
) -> EigensolverPlan:
    """Return a Lanczos plan whose basis fits the memory target. Raise if no basis fits at all."""
    k = request.k
    dimension, width = start.block.shape
    block_bytes = start.block.nbytes
    assert dimension >= min_sketch_columns(k) and width == sketch_block_width(k)
    min_bytes = block_bytes * (MIN_BASIS_BLOCKS + 4)  # the smallest basis, and four work blocks
    require_memory(min_bytes, f"A rank-{k:,} SVD of {dimension:,} columns", "Lower k.")

    affordable_blocks = max(MIN_BASIS_BLOCKS, TARGET_BASIS_BYTES // block_bytes)
    n_blocks = min(affordable_blocks, MAX_BASIS_BLOCKS, (dimension - k) // width - 1)
    return EigensolverPlan(
        k, request.tol, dtype, max_products, block_width=width, capacity=n_blocks * width
    )


def _is_resolved(spectrum: Spectrum, tol: float) -> bool:
    """Return whether every singular value is within `tol`, and none is given as 0."""
    return spectrum.meets_tolerance(tol) and bool(spectrum.values.all())


@kernel_thread_pool()
def _summarise_pass(
    make_pass: PassReader, empty: SecondMoments, request: SVDRequest
) -> SecondMoments:
    """Make one pass that adds every row to `empty`, and return the filled summary."""
    new_stream = partial(StreamingSVD._starting_from, empty, request.k, request.center)
    return fill_stream(make_pass, new_stream)._second_moments()
