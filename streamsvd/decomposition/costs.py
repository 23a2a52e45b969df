"""A cost model that chooses the solver for rows in memory, from estimates of time and memory.

A candidate solver combines three choices:

- The matrix: AᵀA, or AAᵀ if there are fewer rows than columns. Its order is called m.
- The method: LAPACK on that matrix, Lanczos on that matrix, or Lanczos on the rows without ever
  forming the matrix.
- The precision: float32 or float64.

Nothing is timed at run time, so the same call always makes the same choice. The times are in
seconds on two cores with AVX2, and only their ratios matter. They and the other coefficients are
empirical: they were fitted to the training seeds of `scripts/benchmarks/random_shapes.py`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.plan import EigensolverPlan
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.dense_product import DENSE_KERNEL_VECTORS
from streamsvd.linalg.gram import MAX_NARROW_WIDTH
from streamsvd.linalg.lapack import MAX_BISECTION_SHARE
from streamsvd.linalg.sparse_product import NARROW_PANEL_WIDTH, PANEL_WIDTH

# Lanczos stops after this many matrix products plus 2k. Only a spectrum with no gaps needs so many.
MAX_IN_MEMORY_PRODUCTS = 2000
# Every candidate may use this many bytes.
NEGLIGIBLE_BYTES = 70e6
# Beyond that, a candidate may use this multiple of the least memory that any candidate needs.
MAX_MEMORY_RATIO = 1.5
# Float32 must save at least this many seconds to be worth its lower precision.
FLOAT32_PENALTY_SECONDS = 5e-4

# Times in float32. Float64 takes twice as long.
MULTIPLY_ADD_SECONDS = 1.6e-11  # per multiply-add in a large matrix product
DENSE_READ_SECONDS = 2.0e-10  # per dense value that BLAS reads, or that is copied into a tile
NARROW_KERNEL_SECONDS = 3.0e-10  # per dense value, in the kernel that multiplies four vectors
SPARSE_MULTIPLY_SECONDS = 5e-11  # per non-zero and per vector
TRIDIAGONALISE_SECONDS = 4e-11  # times m³, to reduce an m × m matrix to tridiagonal form
BACK_TRANSFORM_SECONDS = 6e-11  # times m²k, to transform k eigenvectors back

# Times that do not depend on the precision.
SPARSE_READ_SECONDS = 6e-10  # per non-zero
SPARSE_PAIR_SECONDS = 5e-10  # per pair of non-zeros in a row, added to a Gram matrix
SPARSE_GRAM_ENTRY_SECONDS = 5e-9  # per entry of the Gram matrix of sparse rows
TRANSPOSE_SECONDS = 8e-9  # per non-zero
TRIDIAGONAL_VECTOR_SECONDS = 3.6e-7  # times m·k, for k eigenvectors of a tridiagonal matrix
PYTHON_OVERHEAD_SECONDS = 3e-4  # per Lanczos step, convergence test or sparse transposition

# Overheads, each expressed as extra work of the kind that it accompanies.
TRIDIAGONALISE_EXTRA_ORDER = 200  # added to one factor m of m³, as small matrices run less well
SPARSE_GRAM_EXTRA_PAIRS = 15  # pairs per non-zero, in a sparse Gram matrix
DENSIFY_READS = 6  # reads per entry, to convert sparse rows to dense tiles
DENSE_GRAM_EXTRA_COLUMNS = 130  # columns, in a Gram matrix that BLAS forms
SPARSE_ROW_EXTRA_VALUES = 8  # non-zeros per row, in a sparse product
THIN_PRODUCT_SLOWDOWN = 1.3  # a factor on the multiply-adds of a product with a thin block
GRAM_SCHMIDT_EXTRA_BLOCKS = 20  # blocks of the basis, for the work on the new block itself

# For three digits, Lanczos takes about LANCZOS_BASE_STEPS + LANCZOS_VECTORS_PER_VALUE·k/width
# steps. For more digits, that is multiplied by (digits/3)^LANCZOS_DIGITS_EXPONENT.
LANCZOS_BASE_STEPS = 4
LANCZOS_VECTORS_PER_VALUE = 3.3
LANCZOS_DIGITS_EXPONENT = 0.7
# All the convergence tests of a run together cost about this multiple of the last one.
CONVERGENCE_TESTS_PER_RUN = 2.5


class InMemoryProblem(NamedTuple):
    """What the cost model needs to know about a rank-k SVD of an n × d matrix."""

    n: int
    d: int
    stored_values: int  # the number of non-zeros if the matrix is sparse, and otherwise n·d
    is_sparse: bool
    k: int
    tol: float
    allows_float32: bool
    zero_copy_dtype: FloatType | None = None  # in which dense rows are multiplied without a copy
    converge_vectors: bool = False  # whether the residuals must also be within the tolerance
    needs_gram: bool = False  # whether AᵀA must be formed anyway, so that it costs no extra time

    def gram_order(self, is_transposed: bool) -> int:
        """Return m, the order of AAᵀ if `is_transposed`, and otherwise of AᵀA."""
        return self.n if is_transposed else self.d

    def summed_length(self, is_transposed: bool) -> int:
        """Return the length of the dimension that AAᵀ or AᵀA sums over."""
        return self.d if is_transposed else self.n


class SolverCandidate(NamedTuple):
    """One way to solve a problem, with its estimated time and working memory."""

    seconds: float
    bytes: float
    is_transposed: bool  # whether it solves AAᵀ in place of AᵀA
    dtype: FloatType
    forms_gram: bool  # whether it forms that matrix, or only multiplies by the rows
    block_width: int | None = None  # the block width of Lanczos; None if LAPACK is used
    step_seconds: float = math.inf  # the time of one Lanczos step
    lapack_seconds: float = math.inf  # the time of LAPACK, if it may take over from Lanczos

    @property
    def uses_lapack(self) -> bool:
        return self.block_width is None

    def plan(self, problem: InMemoryProblem) -> EigensolverPlan:
        """Return the eigensolver's settings for this candidate."""
        k = problem.k
        block_width = capacity = 0
        if self.block_width is not None:
            block_width = self.block_width
            capacity = basis_capacity(problem.gram_order(self.is_transposed), k, block_width)
        return EigensolverPlan(
            k,
            problem.tol,
            self.dtype,
            max_products=MAX_IN_MEMORY_PRODUCTS + 2 * k,
            converge_vectors=problem.converge_vectors,
            uses_lapack=self.uses_lapack,
            block_width=block_width,
            capacity=capacity,
            forms_gram=self.forms_gram,
            step_seconds=self.step_seconds,
            lapack_seconds=self.lapack_seconds,
        )


def cheapest_solver(problem: InMemoryProblem) -> SolverCandidate:
    """Return the fastest candidate among those that need little memory.

    Memory is not limited if the vectors must converge. That is asked only for rows of few columns,
    for which even AᵀA is affordable.
    """
    candidates = list(solver_candidates(problem))
    if not problem.converge_vectors:
        least_bytes = min(candidate.bytes for candidate in candidates)
        max_bytes = max(NEGLIGIBLE_BYTES, MAX_MEMORY_RATIO * least_bytes)
        candidates = [candidate for candidate in candidates if candidate.bytes <= max_bytes]
    penalties = {np.float32: FLOAT32_PENALTY_SECONDS, np.float64: 0.0}
    return min(candidates, key=lambda candidate: candidate.seconds + penalties[candidate.dtype])


def solver_candidates(problem: InMemoryProblem) -> Iterator[SolverCandidate]:
    """Yield every combination of matrix, precision and method that can solve the problem."""
    orientations = (False, True) if problem.n < problem.d else (False,)
    dtypes: list[FloatType] = [np.float64, np.float32] if problem.allows_float32 else [np.float64]
    for is_transposed in orientations:
        for dtype in dtypes:
            yield from _candidates_for(problem, is_transposed, dtype)


def convergence_test_seconds(basis_size: int, k: int) -> float:
    """Estimate the time of a Rayleigh-Ritz step and its error bounds."""
    return PYTHON_OVERHEAD_SECONDS + _eigenproblem_seconds(basis_size, k + PANEL_WIDTH, np.float64)


def _candidates_for(
    problem: InMemoryProblem, is_transposed: bool, dtype: FloatType
) -> Iterator[SolverCandidate]:
    """Yield LAPACK, Lanczos on the rows at each block width, and Lanczos on the Gram matrix."""
    m = problem.gram_order(is_transposed)
    on_rows = _base_cost(problem, is_transposed, dtype)
    on_gram = _add_gram_cost(on_rows, problem)
    lapack = _add_lapack_cost(on_gram, m, problem.k)
    yield lapack

    if lapack.bytes <= NEGLIGIBLE_BYTES or problem.converge_vectors:  # LAPACK may take over.
        on_rows = on_rows._replace(lapack_seconds=lapack.seconds)
    widths = (
        (NARROW_PANEL_WIDTH, PANEL_WIDTH)
        if problem.is_sparse
        else (DENSE_KERNEL_VECTORS, PANEL_WIDTH, 2 * PANEL_WIDTH)
    )
    for width in widths:
        if basis_capacity(m, problem.k, width):
            product_seconds = _row_product_seconds(problem, is_transposed, dtype, width)
            yield _add_lanczos_cost(on_rows, problem, width, product_seconds)

    if basis_capacity(m, problem.k, NARROW_PANEL_WIDTH):
        on_gram = on_gram._replace(lapack_seconds=lapack.seconds - on_gram.seconds)
        entry_seconds = DENSE_READ_SECONDS + MULTIPLY_ADD_SECONDS * NARROW_PANEL_WIDTH
        product_seconds = _precision_factor(dtype) * m * m * entry_seconds
        yield _add_lanczos_cost(on_gram, problem, NARROW_PANEL_WIDTH, product_seconds)


def _eigenproblem_seconds(m: int, k: int, dtype: FloatType) -> float:
    """Estimate the time that LAPACK takes for the top `k` eigenpairs of an m × m matrix."""
    entry_seconds = (
        TRIDIAGONALISE_SECONDS * (m + TRIDIAGONALISE_EXTRA_ORDER) + BACK_TRANSFORM_SECONDS * k
    )
    dense_seconds = _precision_factor(dtype) * m * m * entry_seconds
    return dense_seconds + TRIDIAGONAL_VECTOR_SECONDS * m * min(k, MAX_BISECTION_SHARE * m)


def _base_cost(problem: InMemoryProblem, is_transposed: bool, dtype: FloatType) -> SolverCandidate:
    """Return the cost that every method shares for this matrix and precision.

    AᵀA has none. AAᵀ needs a final product to get the right singular vectors, and for sparse rows
    a transposed copy.
    """
    values = problem.stored_values
    seconds = copy_bytes = 0.0
    if is_transposed and problem.is_sparse:
        value_seconds = TRANSPOSE_SECONDS + SPARSE_MULTIPLY_SECONDS * problem.k
        seconds = PYTHON_OVERHEAD_SECONDS + values * value_seconds
        copy_bytes = 16 * values  # up to 8 bytes for each value, and 8 for its index
    elif is_transposed:
        value_seconds = DENSE_READ_SECONDS + MULTIPLY_ADD_SECONDS * problem.k
        seconds = _precision_factor(dtype) * values * value_seconds
    return SolverCandidate(seconds, copy_bytes, is_transposed, dtype, forms_gram=False)


def _add_gram_cost(candidate: SolverCandidate, problem: InMemoryProblem) -> SolverCandidate:
    """Return the candidate with the time and memory of forming the Gram matrix added."""
    m = problem.gram_order(candidate.is_transposed)
    values = problem.stored_values
    precision_factor = _precision_factor(candidate.dtype)
    entry_bytes = 4 * precision_factor
    if problem.is_sparse:
        seconds = _sparse_gram_seconds(problem, candidate.is_transposed)
        entry_bytes += 8  # It is summed in float64, and then converted.
    elif m <= MAX_NARROW_WIDTH and candidate.dtype is np.float64:  # `narrow_gram` forms it.
        seconds = values * (2 * DENSE_READ_SECONDS + MULTIPLY_ADD_SECONDS * m)
    else:  # BLAS computes only one triangle, which is half of the work.
        columns = max(m, MAX_NARROW_WIDTH) + DENSE_GRAM_EXTRA_COLUMNS
        seconds = precision_factor * values * MULTIPLY_ADD_SECONDS * columns / 2
    if problem.needs_gram and not candidate.is_transposed:
        seconds = 0.0
    return candidate._replace(
        seconds=candidate.seconds + seconds,
        bytes=candidate.bytes + entry_bytes * m * m,
        forms_gram=True,
    )


def _sparse_gram_seconds(problem: InMemoryProblem, is_transposed: bool) -> float:
    """Estimate the time to form a sparse Gram matrix, by pairs of non-zeros or by dense tiles."""
    m = problem.gram_order(is_transposed)
    length = problem.summed_length(is_transposed)
    # Each non-zero pairs with the others in its row, or for AAᵀ in its column. Column counts are
    # very skewed, since a few words are in most documents, so assume at least 2% of the rows there.
    partners = max(problem.stored_values / length, m / 50 if is_transposed else 0)
    by_pairs = problem.stored_values * (SPARSE_GRAM_EXTRA_PAIRS + partners) * SPARSE_PAIR_SECONDS
    by_tiles = m * length * (DENSIFY_READS * DENSE_READ_SECONDS + MULTIPLY_ADD_SECONDS * m)
    return min(by_pairs, by_tiles) + SPARSE_GRAM_ENTRY_SECONDS * m * m


def _add_lapack_cost(candidate: SolverCandidate, m: int, k: int) -> SolverCandidate:
    """Return the candidate with the time and memory of LAPACK's eigensolver added."""
    # For a large k, LAPACK computes all the vectors, because that is faster.
    n_vectors = k if k < MAX_BISECTION_SHARE * m else m
    return candidate._replace(
        seconds=candidate.seconds + _eigenproblem_seconds(m, k, candidate.dtype),
        bytes=candidate.bytes + 16 * m * n_vectors,  # two float64 copies of the vectors
    )


def _row_product_seconds(
    problem: InMemoryProblem, is_transposed: bool, dtype: FloatType, width: int
) -> float:
    """Estimate the time to multiply `width` vectors by the rows, and then by their transpose."""
    precision_factor = _precision_factor(dtype)
    if problem.is_sparse:
        overhead = SPARSE_ROW_EXTRA_VALUES * problem.summed_length(is_transposed)
        value_seconds = SPARSE_READ_SECONDS + SPARSE_MULTIPLY_SECONDS * width * precision_factor
        return (problem.stored_values + overhead) * value_seconds

    if width == DENSE_KERNEL_VECTORS and not is_transposed:
        value_seconds = NARROW_KERNEL_SECONDS
    else:
        multiply_seconds = THIN_PRODUCT_SLOWDOWN * MULTIPLY_ADD_SECONDS * width
        value_seconds = 2 * DENSE_READ_SECONDS + multiply_seconds
    copy_seconds = 0.0 if problem.zero_copy_dtype is dtype else 2 * DENSE_READ_SECONDS
    if is_transposed:  # The two multiplications are separate sweeps, and each makes its own copy.
        copy_seconds *= 2
    return problem.stored_values * (value_seconds * precision_factor + copy_seconds)


def _add_lanczos_cost(
    candidate: SolverCandidate, problem: InMemoryProblem, width: int, product_seconds: float
) -> SolverCandidate:
    """Return the candidate with the time and memory of Lanczos at this block width added."""
    m = problem.gram_order(candidate.is_transposed)
    k = problem.k
    precision_factor = _precision_factor(candidate.dtype)
    digits = -math.log10(problem.tol)
    if problem.converge_vectors:  # An eigenvalue's error is about the square of its residual.
        digits *= 2
    steps_for_three_digits = LANCZOS_BASE_STEPS + LANCZOS_VECTORS_PER_VALUE * k / width
    steps = steps_for_three_digits * max(digits / 3, 1) ** LANCZOS_DIGITS_EXPONENT
    basis_size = min(round(steps * width), basis_capacity(m, k, width))

    gram_schmidt_values = precision_factor * m * (basis_size + GRAM_SCHMIDT_EXTRA_BLOCKS * width)
    gram_schmidt_seconds = gram_schmidt_values * (DENSE_READ_SECONDS + MULTIPLY_ADD_SECONDS * width)
    step_seconds = PYTHON_OVERHEAD_SECONDS + product_seconds + gram_schmidt_seconds
    test_seconds = CONVERGENCE_TESTS_PER_RUN * convergence_test_seconds(basis_size, k)
    # Allow memory for the basis, six work blocks, and three float64 projected matrices.
    lanczos_bytes = 4 * precision_factor * m * (basis_size + 6 * width) + 24 * basis_size**2
    return candidate._replace(
        seconds=candidate.seconds + steps * step_seconds + test_seconds,
        bytes=candidate.bytes + lanczos_bytes,
        block_width=width,
        step_seconds=step_seconds,
    )


def basis_capacity(m: int, k: int, width: int) -> int:
    """Return a Lanczos basis size that seldom needs a restart, or 0 if `m` is too small for one."""
    wanted_blocks = math.ceil((4 * k + 64) / width) + 8
    available_blocks = m // width - 2
    capacity = width * min(wanted_blocks, available_blocks)
    return capacity if capacity >= 2 * k + 4 * width else 0


def _precision_factor(dtype: FloatType) -> int:
    """Return the time and memory that a value of this type takes, relative to float32."""
    return 1 if dtype is np.float32 else 2
