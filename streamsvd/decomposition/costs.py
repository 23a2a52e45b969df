"""Choose the way to the SVD of rows in memory, from estimates of its time and its memory.

Nothing is timed here, so a call makes the same choice on every run. The constants are seconds on
two cores with AVX2, and only their ratios matter. They and the numbers in the formulas are fitted
to the training seeds of `scripts/benchmarks/random_shapes.py`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.plan import Plan
from streamsvd.linalg.blockwise import FloatType
from streamsvd.linalg.dense_product import NARROW_BLOCK
from streamsvd.linalg.gram import WIDEST
from streamsvd.linalg.lapack import FEW
from streamsvd.linalg.sparse_product import NARROW_PANEL, PANEL

# A limit on products that only a spectrum with no gaps at all reaches.
MOST_PRODUCTS = 2000
# A way may take this many bytes, or this many times those of the leanest way.
FREE_BYTES, MOST_BYTES_OVER_LEANEST = 70e6, 1.5

# For float32. Float64 takes twice as long.
MULTIPLY_ADD = 1.6e-11  # in a large product of matrices
DENSE_READ = 2.0e-10  # of one value by BLAS, or of its copy into a tile
NARROW_READ = 3.0e-10  # of one value by the kernel for four vectors
SPARSE_LANE = 5e-11  # of one non-zero, for each vector that it meets
REDUCTION, BACK_TRANSFORM = 4e-11, 6e-11  # times m³ and m²k, for k eigenpairs of an m × m matrix
# For either type.
SPARSE_READ = 6e-10  # of one non-zero
SPARSE_PAIR = 5e-10  # of two non-zeros in a row, added to a Gram matrix
TRANSPOSE = 8e-9  # of one non-zero
TRIDIAGONAL = 3.6e-7  # times m·k, for k eigenvectors of a tridiagonal matrix
STEP = 3e-4  # Python's share of a step of Lanczos
FLOAT32_PENALTY = 5e-4  # A saving smaller than this is not worth any digits.


class Problem(NamedTuple):
    n: int
    d: int
    values: int  # the number that are stored: the non-zeros, or n·d
    is_sparse: bool
    k: int
    tol: float
    allows_float32: bool
    plain_type: FloatType | None = None  # in which dense rows can be multiplied with no copy
    exact_vectors: bool = False
    needs_gram: bool = False  # whether AᵀA will be formed in any case

    def sides(self, is_short: bool) -> tuple[int, int]:
        """Return the length of the side that is solved, and of the other."""
        return (self.n, self.d) if is_short else (self.d, self.n)


class Way(NamedTuple):
    seconds: float
    bytes: float
    is_short: bool  # whether it solves AAᵀ, and not AᵀA
    dtype: FloatType
    forms_gram: bool  # whether it forms that matrix, or only multiplies by it
    width: int = 0  # of the blocks of Lanczos; 0 stands for LAPACK
    step_seconds: float = math.inf
    direct_seconds: float = math.inf  # of LAPACK, if that may take over from Lanczos

    def plan(self, problem: Problem) -> Plan:
        m, k = problem.sides(self.is_short)[0], problem.k
        capacity = _capacity(m, k, self.width) if self.width else 0
        return Plan(
            k,
            problem.tol,
            self.dtype,
            self.width,
            capacity,
            most_products=MOST_PRODUCTS + 2 * k,
            exact_vectors=problem.exact_vectors,
            forms_gram=self.forms_gram,
            step_seconds=self.step_seconds,
            direct_seconds=self.direct_seconds,
        )


def cheapest_way(problem: Problem) -> Way:
    """Return the fastest of the ways whose memory is modest."""
    ways = list(possible_ways(problem))
    if not problem.exact_vectors:  # An exact answer may take as much as AᵀA does.
        room = max(FREE_BYTES, MOST_BYTES_OVER_LEANEST * min(way.bytes for way in ways))
        ways = [way for way in ways if way.bytes <= room]
    penalties = {np.float32: FLOAT32_PENALTY, np.float64: 0.0}
    return min(ways, key=lambda way: way.seconds + penalties[way.dtype])


def possible_ways(problem: Problem) -> Iterator[Way]:
    """Yield LAPACK and Lanczos on the Gram matrix, and Lanczos on the rows, of each side."""
    widths = (NARROW_PANEL, PANEL) if problem.is_sparse else (NARROW_BLOCK, PANEL, 2 * PANEL)
    types: list[FloatType] = [np.float64, np.float32] if problem.allows_float32 else [np.float64]
    for is_short in (False, True) if problem.n < problem.d else (False,):
        m = problem.sides(is_short)[0]
        for dtype in types:
            side = _side(problem, is_short, dtype)
            gram = _with_gram(side, problem)
            direct = _with_lapack(gram, m, problem.k)
            yield direct

            if direct.bytes <= FREE_BYTES or problem.exact_vectors:
                side = side._replace(direct_seconds=direct.seconds)
            for width in widths:
                if _capacity(m, problem.k, width):
                    product = _product_seconds(problem, is_short, dtype, width)
                    yield _with_lanczos(side, problem, width, product)
            if _capacity(m, problem.k, NARROW_PANEL):
                gram = gram._replace(direct_seconds=direct.seconds - gram.seconds)
                product = _slowness(dtype) * m * m * (DENSE_READ + MULTIPLY_ADD * NARROW_PANEL)
                yield _with_lanczos(gram, problem, NARROW_PANEL, product)


def convergence_test_seconds(basis: int, k: int) -> float:
    """Estimate the time of a Rayleigh-Ritz step and its error bounds."""
    return STEP + _eigenproblem_seconds(basis, k + PANEL, np.float64)


def _eigenproblem_seconds(m: int, k: int, dtype: FloatType) -> float:
    """Estimate the time of the top k eigenpairs of an m × m matrix."""
    dense_steps = _slowness(dtype) * m * m * (REDUCTION * (m + 200) + BACK_TRANSFORM * k)
    return dense_steps + TRIDIAGONAL * m * min(k, FEW * m)


def _side(problem: Problem, is_short: bool, dtype: FloatType) -> Way:
    """Return what a side costs in itself: the short one a last product, and if sparse a copy."""
    seconds = copy = 0.0
    if is_short and problem.is_sparse:
        seconds = STEP + problem.values * (TRANSPOSE + SPARSE_LANE * problem.k)
        copy = 16 * problem.values
    elif is_short:
        seconds = _slowness(dtype) * problem.values * (DENSE_READ + MULTIPLY_ADD * problem.k)
    return Way(seconds, copy, is_short, dtype, forms_gram=False)


def _with_gram(way: Way, problem: Problem) -> Way:
    m, other = problem.sides(way.is_short)
    size = 4 * _slowness(way.dtype)
    if problem.is_sparse:
        # Rows differ in length, and columns far more: a few words are in most documents.
        partners = max(problem.values / other, m / 50 if way.is_short else 0)
        by_pairs = problem.values * (15 + partners) * SPARSE_PAIR
        seconds = min(by_pairs, m * other * (6 * DENSE_READ + MULTIPLY_ADD * m)) + 5e-9 * m * m
        size += 8
    elif m <= WIDEST and way.dtype is np.float64:  # It has a kernel of its own.
        seconds = problem.values * (2 * DENSE_READ + MULTIPLY_ADD * m)
    else:
        seconds = _slowness(way.dtype) * problem.values * MULTIPLY_ADD * (max(m, WIDEST) + 130) / 2
    if problem.needs_gram and not way.is_short:
        seconds = 0.0
    return way._replace(
        seconds=way.seconds + seconds, bytes=way.bytes + size * m * m, forms_gram=True
    )


def _with_lapack(way: Way, m: int, k: int) -> Way:
    seconds = way.seconds + _eigenproblem_seconds(m, k, way.dtype)
    return way._replace(seconds=seconds, bytes=way.bytes + 16 * m * (k if k < FEW * m else m))


def _product_seconds(problem: Problem, is_short: bool, dtype: FloatType, width: int) -> float:
    """Estimate the time of one product of the rows, and of their transpose, with a block."""
    slowness = _slowness(dtype)
    if problem.is_sparse:
        rows = problem.sides(is_short)[1]
        return (problem.values + 8 * rows) * (SPARSE_READ + SPARSE_LANE * width * slowness)
    has_kernel = width == NARROW_BLOCK and not is_short
    read = NARROW_READ if has_kernel else 2 * DENSE_READ + 1.3 * MULTIPLY_ADD * width
    copy = 0.0 if problem.plain_type is dtype else 2 * DENSE_READ
    return problem.values * (read * slowness + (2 * copy if is_short else copy))


def _with_lanczos(way: Way, problem: Problem, width: int, product_seconds: float) -> Way:
    m, k, slowness = problem.sides(way.is_short)[0], problem.k, _slowness(way.dtype)
    digits = -math.log10(problem.tol) * (2 if problem.exact_vectors else 1)
    steps = (4 + 3.3 * k / width) * max(digits / 3, 1) ** 0.7
    basis = min(round(steps * width), _capacity(m, k, width))

    gram_schmidt = slowness * m * (basis + 20 * width) * (DENSE_READ + MULTIPLY_ADD * width)
    step = STEP + product_seconds + gram_schmidt
    tests = 2.5 * convergence_test_seconds(basis, k)
    needed = 4 * slowness * m * (basis + 6 * width) + 24 * basis**2
    seconds = way.seconds + steps * step + tests
    return way._replace(seconds=seconds, bytes=way.bytes + needed, width=width, step_seconds=step)


def _capacity(m: int, k: int, width: int) -> int:
    """Return the vectors of a basis that seldom needs a restart, or 0 if m has no room for one."""
    capacity = width * min(math.ceil((4 * k + 64) / width) + 8, m // width - 2)
    return capacity if capacity >= 2 * k + 4 * width else 0


def _slowness(dtype: FloatType) -> int:
    return 1 if dtype is np.float32 else 2
