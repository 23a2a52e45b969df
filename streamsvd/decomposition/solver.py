"""Choose the way to the SVD of rows that can be read again, and take it. See `choose_method`."""

from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.eigensolver import Eigensolver, Plan
from streamsvd.decomposition.few_passes import StreamedOperator
from streamsvd.decomposition.gram import GramAccumulator
from streamsvd.decomposition.held import HeldRows
from streamsvd.decomposition.moments import SMALLEST_ENERGY, RunningMoments
from streamsvd.decomposition.precision import TIGHTEST_TOLERANCE, working_type
from streamsvd.decomposition.second_moments import SecondMoments, check_rank, is_held_whole
from streamsvd.decomposition.sketch import Sketch, block_width, least_dimension
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.streaming_svd import ColumnSpreads, StreamingSVD
from streamsvd.errors import require_memory
from streamsvd.linalg.products import pieces_of
from streamsvd.linalg.sparse_product import NARROW_PANEL, PANEL
from streamsvd.summary import Block, Pass
from streamsvd.threads import own_threads

# Past this many columns, products with sparse rows cost less than their whole Gram matrix.
SPARSE_EXACT_WIDTH = 512
# Below this many stored values, float64 costs nothing that one would notice.
SMALL_MATRIX = 1 << 20
# Up to this k, the narrowest block needs the fewest operations.
NARROW_RANK = 12
# Limits that only a spectrum with no gaps at all reaches: passes, and products in memory.
MOST_PASSES = 40
MOST_PRODUCTS = 2000
# The basis of the few-pass solver has this many blocks, or more while they fit in this many bytes.
BLOCKS, MOST_BLOCKS, BASIS_BYTES = 4, 24, 1 << 28


class Goal(NamedTuple):
    k: int
    center: bool = False
    tol: float = 1e-3
    passes: int | None = None  # the most to make
    scale: bool | np.ndarray = False  # whether to divide by the columns' deviations, or by these
    keeps_whole: bool = False  # whether all of Ψ is wanted where it can be had, to add rows later


class Solution(NamedTuple):
    spectrum: Spectrum
    totals: RunningMoments
    passes: int
    exact: SecondMoments | None = None  # all of Ψ, if it was held


class Method(Enum):
    EXACT = auto()  # all of Ψ in float64, from one pass
    IN_MEMORY = auto()  # Lanczos with narrow blocks, or LAPACK on the shorter side
    FEW_PASSES = auto()  # a sketch, and then a step of Lanczos with wide blocks in each pass


def choose_method(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Method:
    """Asking for the rows in memory may read them, so that is done only if it could matter."""
    fits_whole = is_held_whole(d, goal.k)
    if goal.passes:
        is_cheap = is_held_whole(d, goal.k, SPARSE_EXACT_WIDTH) or not sparse or goal.passes == 1
        return Method.EXACT if fits_whole and is_cheap else Method.FEW_PASSES
    if sparse and is_held_whole(d, goal.k, SPARSE_EXACT_WIDTH):
        return Method.EXACT
    if not sparse and fits_whole:
        is_tolerant = goal.tol >= TIGHTEST_TOLERANCE and not goal.keeps_whole
        if not (is_tolerant and make_pass.is_large_float32 and goal.scale is False):
            return Method.EXACT
    return Method.IN_MEMORY if make_pass.held() else Method.FEW_PASSES


def solve(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    """Work until each value is within `goal.tol`, or no pass is left or helps."""
    check_rank(d, goal.k)
    method = choose_method(make_pass, d, sparse, goal)
    if method is Method.EXACT:
        return _exactly(make_pass, d, sparse, goal)

    scale = None if isinstance(goal.scale, bool) else goal.scale
    if goal.scale is True:
        scale = make_pass(partial(ColumnSpreads, d)).deviations()
    if method is Method.IN_MEMORY:
        return solve_in_memory(make_pass.held() or [], goal, scale)
    return _in_few_passes(make_pass, RunningMoments.empty(d, scale), goal)


def _exactly(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    def summed(careful: bool) -> SecondMoments:
        empty = SecondMoments(RunningMoments.empty(d), GramAccumulator.empty(d, careful))
        return _summary_of(make_pass, empty, goal).standardised(goal.scale)

    exact = summed(careful=False)
    spectrum = exact.spectrum(goal.k)
    is_resolved = spectrum.meets(goal.tol) and spectrum.values.all()
    is_factor = isinstance(exact.accumulator, GramAccumulator) and exact.accumulator.gram is None
    if is_resolved or is_factor or goal.passes == 1 or exact.totals.energy < SMALLEST_ENERGY:
        return Solution(spectrum, exact.totals, 1, exact)

    # A Gram matrix loses half the digits of the small values.
    if not sparse:
        exact = summed(careful=True)
        return Solution(exact.spectrum(goal.k), exact.totals, 2, exact)
    if goal.passes:
        return Solution(spectrum, exact.totals, 1, exact)
    operator = StreamedOperator(make_pass, exact.totals, None)
    solver = Eigensolver(operator, Plan(goal.k, goal.tol, np.float64, 0, 0, MOST_PASSES - 1))
    spectrum = Spectrum.of_eigenpairs(*solver.solve(), exact.totals.energy).top(goal.k)
    return Solution(spectrum, exact.totals, 1 + solver.products, exact)


@own_threads()
def solve_in_memory(blocks: list[Block], goal: Goal, scale: np.ndarray | None) -> Solution:
    """Return the SVD of rows that are held, by Lanczos or by LAPACK on their shorter side."""
    pieces = [piece for block in blocks for piece in pieces_of(block.rows, block.weights)]
    d = blocks[0].rows.shape[1]
    if not pieces:
        return Solution(Spectrum.zero(goal.k, d), RunningMoments.empty(d), 1)
    held = HeldRows(pieces, goal.k, goal.center, scale)
    if not held.totals.energy:
        return Solution(Spectrum.zero(goal.k, d), held.totals, 1)

    operator = held.operator()
    k = min(goal.k, operator.dimension)
    plan = _plan_in_memory(held, operator.dimension, goal._replace(k=k))
    found = operator.right_vectors(Eigensolver(operator, plan).solve())
    return Solution(held.spectrum(found, goal.k), held.totals, 1)


def _plan_in_memory(held: HeldRows, dimension: int, goal: Goal) -> Plan:
    k = goal.k
    is_double = not held.sparse and held.pieces[0].rows.dtype == np.float64
    dtype: Any = working_type(held.totals, held.stored_values, goal.tol)
    if is_double or held.stored_values < SMALL_MATRIX:
        dtype = np.float64

    width = NARROW_PANEL if held.sparse and k <= NARROW_RANK else PANEL
    capacity = width * -(-(3 * k + 128) // width)
    # Lanczos multiplies about as many vectors as its basis holds, each at 4 operations a value. A
    # dense Gram matrix takes `dimension` a value, and its eigenvectors 8·dimension³.
    gram_cost = dimension + 8 * dimension**3 / held.stored_values
    if dimension <= 2 * (capacity + width) or (not held.sparse and gram_cost < 5 * capacity):
        width = 0
    needed = np.dtype(dtype).itemsize * dimension * (capacity if width else 4 * dimension)
    require_memory(needed, f"A rank-{k:,} SVD of {dimension:,} columns", "Lower k.")
    return Plan(k, goal.tol, dtype, width, capacity, MOST_PRODUCTS + 2 * k)


def _in_few_passes(make_pass: Pass, nothing: RunningMoments, goal: Goal) -> Solution:
    k, d = goal.k, len(nothing.origin)
    most = goal.passes or MOST_PASSES
    empty = SecondMoments(nothing, Sketch.empty(d, k, 1 if most > 3 else 2))
    totals, sketch = _summary_of(make_pass, empty, goal)
    assert isinstance(sketch, Sketch)
    if totals.energy < SMALLEST_ENERGY:
        return Solution(Spectrum.zero(k, d), totals, 1)
    columns, estimate = sketch.columns, None
    if most <= 2 or sketch.is_complete(totals):
        spectrum = sketch.spectrum(k, totals)
        estimate = spectrum.estimate
        is_resolved = spectrum.meets(goal.tol) and spectrum.values.all()
        is_best_known = most == 2 and estimate is None  # One more step could not state an error.
        if most == 1 or is_resolved or is_best_known:
            return Solution(spectrum, totals, 1)

    is_tolerant = goal.tol >= TIGHTEST_TOLERANCE and sketch.vectors.dtype == np.float32
    dtype = sketch.precision(totals, sketch.vectors.size * totals.rows) if is_tolerant else float
    start = [sketch.start(dtype)]
    del sketch

    (dimension, width), size = start[0].shape, start[0].nbytes
    assert dimension >= least_dimension(k) and width == block_width(k)
    require_memory(size * (BLOCKS + 4), f"A rank-{k:,} SVD of {dimension:,} columns", "Lower k.")
    blocks = min(max(BLOCKS, BASIS_BYTES // size), MOST_BLOCKS, (dimension - k) // width - 1)
    plan = Plan(k, goal.tol, start[0].dtype, width, blocks * width, most - 1)
    solver = Eigensolver(StreamedOperator(make_pass, totals, columns), plan)
    with own_threads():
        spectrum = Spectrum.of_eigenpairs(*solver.solve(start), totals.energy).top(k)
    spectrum = spectrum.widened(columns, d)._replace(estimate=estimate)
    return Solution(spectrum, totals, 1 + solver.products)


def _summary_of(make_pass: Pass, empty: SecondMoments, goal: Goal) -> SecondMoments:
    return make_pass(partial(StreamingSVD.starting_from, empty, goal.k, goal.center)).summary()
