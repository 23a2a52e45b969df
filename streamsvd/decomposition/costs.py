"""Choose the way to the SVD of rows in memory, from estimates of its time and its memory.

Nothing is timed here, so a call gives the same answer on every run. The constants are seconds on
two cores with AVX2, and only their ratios matter. `scripts/bench.py random_shapes` tests them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.plan import FloatType, Plan
from streamsvd.linalg.dense_product import NARROW_BLOCK
from streamsvd.linalg.sparse_product import NARROW_PANEL, PANEL

# A limit on products that only a spectrum with no gaps at all reaches.
MOST_PRODUCTS = 2000
# A way may take this many bytes, or this many times those of the leanest way.
FREE_BYTES, MOST_BYTES_OVER_LEANEST = 80e6, 1.5

# For float32. Float64 takes twice as long.
MULTIPLY_ADD = 1.2e-11  # in a large matrix product
DENSE_READ = 2.0e-10  # of one value by BLAS, or of its copy into a tile
NARROW_READ = 2.5e-10  # of one value by the kernel for four vectors
SPARSE_READ, SPARSE_LANE = 4e-10, 4e-11  # of one non-zero, and of each vector that it meets
REDUCTION, VECTORS = 2.5e-11, 6e-11  # times m³ and m²k, for the top k eigenpairs of m × m
# For either type.
SPARSE_PAIR = 3.5e-10  # two non-zeros of a row, added to a Gram matrix
TRANSPOSE = 8e-9  # of one non-zero
STEP = 3e-4  # Python's share of a step of Lanczos
FLOAT32_RISK = 1e-3  # A saving smaller than this is not worth any digits.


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


class Way(NamedTuple):
    seconds: float
    bytes: float
    is_short: bool  # whether it solves AAᵀ, and not AᵀA
    plan: Plan


def cheapest_way(problem: Problem) -> Way:
    """Return the fastest way whose memory is modest: LAPACK or Lanczos, on which side and how."""
    types: list[FloatType] = [np.float64, np.float32] if problem.allows_float32 else [np.float64]
    sides = [False, True] if problem.n < problem.d else [False]
    widths = (NARROW_PANEL, PANEL) if problem.is_sparse else (NARROW_BLOCK, PANEL, 2 * PANEL)

    ways = []
    for dtype in types:
        for is_short in sides:
            ways.append(_direct(problem, is_short, dtype))
            ways += filter(None, (_lanczos(problem, is_short, dtype, width) for width in widths))

    room = max(FREE_BYTES, MOST_BYTES_OVER_LEANEST * min(way.bytes for way in ways))
    ways = [way for way in ways if way.bytes <= room or problem.exact_vectors]
    best = min(ways, key=lambda way: way.seconds + FLOAT32_RISK * (way.plan.dtype == np.float32))

    # Lanczos may leave a flat spectrum to LAPACK, on the same side and in the same type.
    fallback = _direct(problem, best.is_short, best.plan.dtype)
    if fallback in ways:
        return best._replace(plan=replace(best.plan, direct_seconds=fallback.seconds))
    return best


def eigenproblem_seconds(m: int, k: int, dtype: FloatType) -> float:
    """Estimate the time of the top k eigenpairs of an m × m matrix."""
    return _slowness(dtype) * m * m * (REDUCTION * m + VECTORS * k) + 1.5e-8 * m * m + 4e-7 * m * k


def _direct(problem: Problem, is_short: bool, dtype: FloatType) -> Way:
    """Form the Gram matrix of one side, and give it to LAPACK."""
    m = problem.n if is_short else problem.d
    k, size = min(problem.k, m), np.dtype(dtype).itemsize
    seconds = _gram_seconds(problem, is_short, dtype) + eigenproblem_seconds(m, k, dtype)
    if problem.needs_gram and not is_short:
        seconds -= _gram_seconds(problem, False, dtype)
    matrix_bytes = (8 + 4 * (size == 4) if problem.is_sparse else size) * m * m
    vector_bytes = 16 * m * m if 5 * k > m else 16 * m * k
    way = Way(seconds, matrix_bytes + vector_bytes, False, _plan(problem, k, dtype, 0, 0))
    return _on_short_side(way, problem) if is_short else way


def _gram_seconds(problem: Problem, is_short: bool, dtype: FloatType) -> float:
    m, other = (problem.n, problem.d) if is_short else (problem.d, problem.n)
    if not problem.is_sparse:
        return _slowness(dtype) * problem.values * (2 * DENSE_READ + MULTIPLY_ADD * m / 2)
    # Rows differ in length, and columns far more: a few words are in most documents.
    partners = max(problem.values / other, m / 50 if is_short else 0)
    by_pairs = problem.values * (10 + partners) * SPARSE_PAIR
    return min(by_pairs, m * other * (4 * DENSE_READ + MULTIPLY_ADD * m)) + 5e-9 * m * m


def _lanczos(problem: Problem, is_short: bool, dtype: FloatType, width: int) -> Way | None:
    """Run block Lanczos on one side, if that has room for its basis."""
    m, other = (problem.n, problem.d) if is_short else (problem.d, problem.n)
    k, size = problem.k, np.dtype(dtype).itemsize
    capacity = width * math.ceil((3.5 * k + 8 * width + 32) / width)
    capacity = min(capacity, width * (m // width - 2))
    if capacity < 2 * k + 4 * width:
        return None

    digits = -math.log10(problem.tol) * (2 if problem.exact_vectors else 1)
    steps = (5.5 + 2.4 * k / width) * (max(digits, 3) / 3) ** 0.5
    basis = min(steps * width, capacity)
    if problem.is_sparse:
        read = SPARSE_READ + SPARSE_LANE * width * _slowness(dtype)
        product = (problem.values + 8 * other) * read
    else:
        read = NARROW_READ if width == NARROW_BLOCK else DENSE_READ + 2 * MULTIPLY_ADD * width
        copy = 0 if problem.plain_type == dtype else DENSE_READ * 1.5
        product = problem.values * (read * _slowness(dtype) + copy) * (1.5 if is_short else 1)
    gram_schmidt = m * (basis / 2 + 10 * width) * (DENSE_READ + 2 * MULTIPLY_ADD * width)
    step = STEP + product + _slowness(dtype) * gram_schmidt

    seconds = (steps + 4) * STEP + steps * (step - STEP)
    seconds += 3 * eigenproblem_seconds(round(basis), k, np.float64)
    needed = size * m * (basis + 6 * width) + 24 * basis**2
    plan = replace(_plan(problem, k, dtype, width, capacity), step_seconds=step)
    way = Way(seconds, needed, False, plan)
    return _on_short_side(way, problem) if is_short else way


def _on_short_side(way: Way, problem: Problem) -> Way:
    """Add the product that gives the right vectors, and for sparse rows their transposed copy."""
    k, slowness = way.plan.k, _slowness(way.plan.dtype)
    if problem.is_sparse:
        seconds = problem.values * (TRANSPOSE + SPARSE_LANE * k) + STEP
        copy = 16 * problem.values
    else:
        seconds, copy = slowness * problem.values * (DENSE_READ + MULTIPLY_ADD * k), 0
    return Way(way.seconds + seconds, way.bytes + copy, True, way.plan)


def _plan(problem: Problem, k: int, dtype: FloatType, width: int, capacity: int) -> Plan:
    most = MOST_PRODUCTS + 2 * k
    return Plan(k, problem.tol, dtype, width, capacity, most, problem.exact_vectors)


def _slowness(dtype: FloatType) -> int:
    return 1 if dtype == np.float32 else 2
