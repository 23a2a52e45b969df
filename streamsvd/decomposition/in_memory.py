"""The SVD of rows that are held, by the way that `costs.cheapest_way` picks."""

from streamsvd.decomposition.costs import Problem, cheapest_way
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.goal import Goal, Solution
from streamsvd.decomposition.held import HeldRows, ShortOperator, TallOperator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.precision import allows_float32
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.linalg.products import Piece
from streamsvd.linalg.summary import Block
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.threads import own_threads


def highest_rank(n: int, d: int, center: bool) -> int:
    """Return the most singular values that can be above zero, or 1. Centring takes one away."""
    return max(min(n - 1 if center else n, d), 1)


@own_threads()
def solve_in_memory(blocks: list[Block], goal: Goal) -> Solution:
    """Return the SVD of the rows of some blocks."""
    filled = [Piece(block.rows, block.weights) for block in blocks if block.rows.shape[0]]
    d = blocks[0].rows.shape[1]
    if not filled:
        return Solution(Spectrum.zero(goal.k, d), RunningMoments.empty(d), 1)
    held = HeldRows(filled, goal.k, goal.center, goal.scale)
    totals = held.totals
    if not totals.energy:
        return Solution(Spectrum.zero(goal.k, d), totals, 1)

    n, used = totals.rows, len(held.offset)
    fits_float32 = allows_float32(totals, held.stored_values, goal.tol) and not held.has_wild_rows
    problem = Problem(
        n=n,
        d=used,
        values=held.stored_values,
        is_sparse=held.sparse,
        k=min(goal.k, highest_rank(n, used, goal.center)),
        tol=goal.tol,
        allows_float32=fits_float32,
        plain_type=held.plain_type,
        exact_vectors=goal.exact_vectors,
    )
    way = cheapest_way(problem)
    purpose = f"A rank-{goal.k:,} SVD of {n:,} rows and {d:,} columns"
    require_memory(way.bytes + 16.0 * goal.k * used, purpose, "Lower k.")

    operator = ShortOperator(held) if way.is_short else TallOperator(held)
    found = operator.right_vectors(Eigensolver(operator, way.plan(problem)).solve())
    return Solution(held.spectrum(found, goal.k), totals, 1)
