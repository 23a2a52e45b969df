"""The SVD of rows that are held, by the way that `costs.cheapest_way` picks."""

from streamsvd.decomposition.costs import Problem, cheapest_way
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.goal import Goal, Solution
from streamsvd.decomposition.held import HeldRows, ShortOperator, TallOperator
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.precision import allows_float32
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.errors import require_memory
from streamsvd.linalg.products import Piece
from streamsvd.summary import Block
from streamsvd.threads import own_threads


@own_threads()
def solve_in_memory(blocks: list[Block], goal: Goal) -> Solution:
    """Return the SVD of the rows of some blocks."""
    wholes = [Piece(block.rows, block.weights) for block in blocks if block.rows.shape[0]]
    d = blocks[0].rows.shape[1]
    if not wholes:
        return Solution(Spectrum.zero(goal.k, d), RunningMoments.empty(d), 1)
    held = HeldRows(wholes, goal.k, goal.center, goal.scale)
    totals = held.totals
    if not totals.energy:
        return Solution(Spectrum.zero(goal.k, d), totals, 1)

    n, used = totals.rows, len(held.offset)
    problem = Problem(
        n,
        used,
        held.stored_values,
        held.sparse,
        min(goal.k, used, max(n - goal.center, 1)),  # Centring takes one from the rank.
        goal.tol,
        allows_float32(totals, held.stored_values, goal.tol) and not held.has_wild_rows,
        held.plain_type,
        goal.exact_vectors,
    )
    way = cheapest_way(problem)
    purpose = f"A rank-{goal.k:,} SVD of {n:,} rows and {d:,} columns"
    require_memory(way.bytes + 16.0 * goal.k * used, purpose, "Lower k.")

    operator = ShortOperator(held) if way.is_short else TallOperator(held)
    found = operator.right_vectors(Eigensolver(operator, way.plan(problem)).solve())
    return Solution(held.spectrum(found, goal.k), totals, 1)
