"""The truncated SVD of rows that are in memory, by the solver that the cost model chooses."""

from streamsvd.decomposition.costs import InMemoryProblem, cheapest_solver
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.in_memory_operators import (
    GramOperator,
    InMemoryRows,
    TransposedGramOperator,
)
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.precision import allows_float32
from streamsvd.decomposition.request import Solution, SVDRequest
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.linalg.products import RowPiece
from streamsvd.linalg.summary import Block
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.threads import kernel_thread_pool


def max_rank(n: int, d: int, center: bool) -> int:
    """Return the highest rank that an n × d matrix can have after any centring, but at least 1."""
    independent_rows = n - 1 if center else n
    return max(min(independent_rows, d), 1)


@kernel_thread_pool()
def solve_in_memory(blocks: list[Block], request: SVDRequest) -> Solution:
    """Return the truncated SVD of the rows of all the blocks. The list must not be empty."""
    non_empty = [RowPiece(block.rows, block.weights) for block in blocks if block.rows.shape[0]]
    d = blocks[0].rows.shape[1]
    if not non_empty:
        return Solution(Spectrum.zeros(request.k, d), RunningMoments.empty(d), passes=1)
    data = InMemoryRows(non_empty, request.k, request.center, request.scale)
    moments = data.moments
    if not moments.trace:
        return Solution(Spectrum.zeros(request.k, d), moments, passes=1)

    n = moments.rows
    used_columns = len(data.offset)
    fits_float32 = allows_float32(moments, data.stored_values, request.tol)
    problem = InMemoryProblem(
        n=n,
        d=used_columns,
        stored_values=data.stored_values,
        is_sparse=data.is_sparse,
        k=min(request.k, max_rank(n, used_columns, request.center)),
        tol=request.tol,
        allows_float32=fits_float32 and not data.has_huge_light_rows,
        zero_copy_dtype=data.zero_copy_dtype,
        converge_vectors=request.converge_vectors,
    )
    candidate = cheapest_solver(problem)
    result_bytes = 16.0 * request.k * used_columns  # two float64 copies of the singular vectors
    purpose = f"A rank-{request.k:,} SVD of {n:,} rows and {d:,} columns"
    require_memory(candidate.bytes + result_bytes, purpose, "Lower k.")

    operator = TransposedGramOperator(data) if candidate.is_transposed else GramOperator(data)
    pairs = operator.to_right_vectors(Eigensolver(operator, candidate.plan(problem)).solve())
    return Solution(data.spectrum(pairs, request.k), moments, passes=1)
