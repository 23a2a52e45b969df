"""Choose the way to the SVD of rows that can be read again, and take it. See `choose_method`."""

from enum import Enum, auto
from functools import partial

import numpy as np

from streamsvd.decomposition.core import fill_stream
from streamsvd.decomposition.costs import Problem, cheapest_way
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.few_passes import StreamedOperator
from streamsvd.decomposition.goal import Goal, Solution
from streamsvd.decomposition.gram import GramAccumulator, is_kept_as_factor
from streamsvd.decomposition.in_memory import highest_rank, solve_in_memory
from streamsvd.decomposition.iteration import Start
from streamsvd.decomposition.moments import SMALLEST_ENERGY, RunningMoments
from streamsvd.decomposition.plan import Plan
from streamsvd.decomposition.precision import TIGHTEST_TOLERANCE
from streamsvd.decomposition.second_moments import (
    EXACT_WIDTH,
    SecondMoments,
    check_memory,
    check_rank,
    is_held_whole,
)
from streamsvd.decomposition.sketch import Sketch, block_width, least_dimension
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.streaming_svd import ColumnSpreads, StreamingSVD
from streamsvd.linalg.summary import Extent, Pass
from streamsvd.linalg.svd import JACOBI_WIDTH
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.threads import own_threads

# Past this many columns, a few passes over sparse rows cost less than their whole Gram matrix.
SPARSE_EXACT_WIDTH = 512
# A float32 array of this many values is large.
LARGE_VALUES = 1 << 23
# A limit that only a spectrum with no gaps at all reaches.
MOST_PASSES = 40
# The first pass, and then two each for the large values and the small: to form Ψ, and to check.
PASSES_TO_DEFLATE = 5
# The error that is stated for a Gram matrix is over a hundred times its usual one. So up to this,
# an exact answer needs no second pass. That is so for values down to this share of the largest.
GRAM_STATED_TOLERANCE, GRAM_LEAST_SHARE = 1e-7, 4e-4
# The basis of the few-pass solver has this many blocks, or more while they fit in this many bytes.
BLOCKS, MOST_BLOCKS, BASIS_BYTES = 4, 24, 1 << 28


class Method(Enum):
    EXACT = auto()  # all of Ψ in float64, from one pass
    IN_MEMORY = auto()  # Lanczos with narrow blocks, or LAPACK, on either side
    FEW_PASSES = auto()  # a sketch, and then a step of Lanczos with wide blocks in each pass


def solve(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    """Work until each value is within `goal.tol`, or no pass is left or helps."""
    check_rank(d, goal.k)
    narrow = is_narrow(d, sparse, goal)
    is_exact = narrow and goal.exact_if_narrow and not _is_large_float32(make_pass.extent, goal)
    aim = goal.exact() if is_exact else goal

    method = choose_method(make_pass, d, sparse, aim)
    if method is Method.IN_MEMORY:
        blocks = make_pass.held()
        assert blocks
        found = solve_in_memory(blocks, aim)
        return (
            _with_whole(found, make_pass, d, sparse, goal) if narrow and goal.keeps_whole else found
        )
    check_memory(d, goal.k)
    if method is Method.EXACT:
        tol = min(goal.tol, GRAM_STATED_TOLERANCE) if is_exact else goal.tol
        return _exactly(make_pass, d, sparse, goal._replace(tol=tol))

    scale = None if isinstance(goal.scale, bool) else goal.scale
    if goal.scale is True:
        scale = fill_stream(make_pass, partial(ColumnSpreads, d)).deviations()
    return _in_few_passes(make_pass, RunningMoments.empty(d, scale), goal)


def choose_method(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Method:
    """Return how to read the rows. `costs.cheapest_way` decides the rest for those in memory.

    Wide rows are held if they fit, and else take a few passes. Narrow ones take one pass that forms
    AᵀA, unless another way is cheaper for their size. A limit on passes rules out holding them.
    Asking for the rows in memory may read them, so that is done only if it could matter.
    """
    if goal.passes == 1:
        return Method.EXACT if is_held_whole(d, goal.k) else Method.FEW_PASSES
    if not is_narrow(d, sparse, goal):
        return Method.IN_MEMORY if not goal.passes and make_pass.held() else Method.FEW_PASSES

    extent = make_pass.extent
    if goal.passes or not extent or not extent.values:
        return Method.EXACT
    is_tolerant = goal.tol >= TIGHTEST_TOLERANCE and not goal.exact_vectors
    if extent.in_memory and is_tolerant:
        return Method.IN_MEMORY
    if d <= JACOBI_WIDTH and not sparse:
        return Method.EXACT

    # One pass forms AᵀA with no need to hold the rows, and with care for its small values.
    problem = Problem(
        n=extent.rows,
        d=d,
        values=extent.values,
        is_sparse=sparse,
        k=min(goal.k, highest_rank(extent.rows, d, goal.center)),
        tol=goal.tol,
        allows_float32=is_tolerant,
        plain_type=np.float64 if extent.dtype == np.float64 and goal.scale is False else None,
        exact_vectors=goal.exact_vectors,
        needs_gram=goal.keeps_whole,
    )
    way = cheapest_way(problem)
    is_one_pass = way.forms_gram and not way.is_short
    if is_one_pass and (not way.width or goal.keeps_whole or not extent.in_memory):
        return Method.EXACT
    return Method.IN_MEMORY if make_pass.held() else Method.EXACT


def is_narrow(d: int, sparse: bool, goal: Goal) -> bool:
    """Return whether all of Ψ is cheap enough to form from files."""
    return is_held_whole(d, goal.k, SPARSE_EXACT_WIDTH if sparse else EXACT_WIDTH)


def _is_large_float32(extent: Extent | None, goal: Goal) -> bool:
    """Return whether the rows are an array that is worth the speed of its own type by default."""
    if not extent or goal.keeps_whole or goal.scale is not False:
        return False
    return extent.dtype == np.float32 and extent.values >= LARGE_VALUES and not extent.is_sparse


@own_threads()
def _whole(make_pass: Pass, d: int, goal: Goal, careful: bool) -> SecondMoments:
    empty = SecondMoments(RunningMoments.empty(d), GramAccumulator.empty(d, careful))
    return _summary_of(make_pass, empty, goal).standardised(goal.scale)


def _with_whole(found: Solution, make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    """Add all of Ψ to a solution, in a form that resolves its values."""
    (values, vectors, *_), totals = found.spectrum, found.totals
    if d > EXACT_WIDTH and goal.k >= highest_rank(totals.rows, d, goal.center):
        # All the components are a factor of Ψ already.
        factor = GramAccumulator(values[:, None] * vectors)
        return found._replace(exact=SecondMoments(totals, factor))
    if sparse or not is_kept_as_factor(totals.rows, d):
        check_memory(d, goal.k)
        if not sparse and values[values > 0].min(initial=np.inf) < GRAM_LEAST_SHARE * values[0]:
            return _exactly(make_pass, d, sparse, goal._replace(tol=GRAM_STATED_TOLERANCE))
    return found._replace(exact=_whole(make_pass, d, goal, careful=False))


def _exactly(make_pass: Pass, d: int, sparse: bool, goal: Goal) -> Solution:
    exact = _whole(make_pass, d, goal, careful=False)
    spectrum = exact.spectrum(goal.k)
    is_resolved = spectrum.meets(goal.tol) and spectrum.values.all()
    is_factor = isinstance(exact.accumulator, GramAccumulator) and exact.accumulator.gram is None
    if is_resolved or is_factor or goal.passes == 1 or exact.totals.energy < SMALLEST_ENERGY:
        return Solution(spectrum, exact.totals, 1, exact)

    # A Gram matrix loses half the digits of the small values.
    if not sparse:
        exact = _whole(make_pass, d, goal, careful=True)
        return Solution(exact.spectrum(goal.k), exact.totals, 2, exact)
    most = goal.passes or MOST_PASSES
    if most < PASSES_TO_DEFLATE:
        return Solution(spectrum, exact.totals, 1, exact)
    operator = StreamedOperator(make_pass, exact.totals, None)
    solver = Eigensolver(
        operator, Plan(goal.k, goal.tol, np.float64, width=0, capacity=0, most_products=most - 1)
    )
    spectrum = Spectrum.of_eigenpairs(*solver.solve(), exact.totals.energy).top(goal.k)
    return Solution(spectrum, exact.totals, 1 + solver.products, exact)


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
    dtype = (
        sketch.precision(totals, sketch.vectors.size * totals.rows) if is_tolerant else np.float64
    )
    start = Start(sketch.start(dtype), len(sketch.squares))
    del sketch

    (dimension, width), size = start.block.shape, start.block.nbytes
    assert dimension >= least_dimension(k) and width == block_width(k)
    require_memory(size * (BLOCKS + 4), f"A rank-{k:,} SVD of {dimension:,} columns", "Lower k.")
    blocks = min(max(BLOCKS, BASIS_BYTES // size), MOST_BLOCKS, (dimension - k) // width - 1)
    plan = Plan(k, goal.tol, dtype, width, blocks * width, most - 1)
    solver = Eigensolver(StreamedOperator(make_pass, totals, columns), plan)
    with own_threads():
        spectrum = Spectrum.of_eigenpairs(*solver.solve(start), totals.energy).top(k)
    spectrum = spectrum.widened(columns, d)._replace(estimate=estimate)
    return Solution(spectrum, totals, 1 + solver.products)


def _summary_of(make_pass: Pass, empty: SecondMoments, goal: Goal) -> SecondMoments:
    new_stream = partial(StreamingSVD._starting_from, empty, goal.k, goal.center)
    return fill_stream(make_pass, new_stream)._second_moments()
