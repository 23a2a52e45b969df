"""Calibration: fit weights by non-negative least squares (NNLS), so that a coreset is exact.

Whitening turns the data's Gram matrix into the r × r identity. An exact coreset is therefore a set
of whitened rows yᵢ with weights wᵢ ≥ 0 such that Σ wᵢyᵢyᵢᵀ = I. That is a system of r(r + 1)/2
linear equations. By Carathéodory's theorem, if it has a solution, it has one with at most that many
positive weights.

The solver is Lawson and Hanson's active-set algorithm (1974), in kernel form. The matrices yyᵀ are
never formed, since the inner product of two of them is (yᵢ·yⱼ)². Stopping early gives a greedy
coreset of a given size, as in non-negative orthogonal matching pursuit.

The private functions update the *active set*, the rows selected so far, in place. It consists of
the first `count` entries of four preallocated arrays:

    active        the rows' indices in the pool
    basis         the rows themselves, scaled to unit norm
    coefficients  their weights at that scale
    cholesky      the upper triangular Cholesky factor of their kernel matrix
"""

import numpy as np

from streamsvd.coresets.weights.greedy import low_weight_discounts
from streamsvd.linalg.gram import narrow_gram
from streamsvd.linalg.small_dense import dot, quadratic_forms, scale_rows, squared_norms
from streamsvd.runtime.hashing import random_uniforms
from streamsvd.runtime.jit import non_allocating, uncompiled_if_small, vectorised
from streamsvd.runtime.machine import require_memory

# Above this many columns, an exact coreset is too slow to be the default.
MAX_EXACT_CORESET_WIDTH = 100
# A gain below this counts as zero, as does a residual or a coefficient below r times this.
NNLS_TOLERANCE = 1e-14
# A row is treated as linearly dependent if its yyᵀ is within this squared distance of the span of
# the active rows' matrices. Adding it would add only rounding error.
DEPENDENCE_TOLERANCE = 1e-13
# Each scan of the whole pool shortlists this many rows.
NNLS_SHORTLIST_SIZE = 256


def equation_count(rank: int) -> int:
    """Return the number of free entries in a symmetric matrix of order `rank`.

    An exact coreset needs at most this many rows.
    """
    return rank * (rank + 1) // 2


def max_calibrated_rows(rank: int, size: int | None) -> int:
    """Return the maximum number of rows in a calibrated coreset, given any limit `size`."""
    return min(equation_count(rank), size) if size else equation_count(rank)


def samplers_for_calibration(width: int, size: int | None = None) -> int:
    """Return a number of samplers that is usually enough to calibrate rows of `width` columns.

    Four samplers for each equation suit most data, but columns that are rarely non-zero need 40.
    """
    return max(40 * max_calibrated_rows(width, size), 50_000)


def check_calibration_memory(rank: int, size: int | None) -> None:
    """Raise `InputError` if the calibration would not fit in memory."""
    max_rows = max_calibrated_rows(rank, size)
    require_memory(
        8.0 * max_rows * (max_rows + 2 * rank),
        f"Calibrating up to {max_rows:,} rows of rank {rank:,}",
        "Ask for a smaller size, use the singleton method, or project to fewer columns.",
    )


def calibrate(
    whitened: np.ndarray, size: int | None = None, input_weights: np.ndarray | None = None
) -> np.ndarray:
    """Return a weight wᵢ ≥ 0 for each row of `whitened`, such that Σ wᵢyᵢyᵢᵀ is close to I.

    `whitened` has shape (n, r). At most `size` weights, and at most r(r + 1)/2, are positive. The
    rows already include any `input_weights`, which serve here only to discourage selecting rows of
    very low weight.
    """
    n, rank = whitened.shape
    weights = np.zeros(n)
    if not n or not rank:
        return weights
    leverage = squared_norms(whitened)
    directions = scale_rows(whitened, 1 / np.sqrt(leverage))
    # Equal gains are common, for example among duplicate rows and in the first step. A fixed
    # perturbation breaks ties regardless of rounding, so that merging streams does not change the
    # rows that are selected.
    preferences = 1 + 1e-3 * random_uniforms(np.uint64(0), np.arange(n))
    if input_weights is not None:
        preferences *= low_weight_discounts(input_weights)

    max_rows = max_calibrated_rows(rank, min(size or n, n))
    check_calibration_memory(rank, max_rows)
    chosen, coefficients = _solve_nnls(directions, preferences, max_rows)

    # An inexact least-squares fit leaves the eigenvalues too low. If it has full rank, rescale it
    # so that their range is centred on 1, which minimises the distortion.
    weighted = scale_rows(directions[chosen], np.sqrt(coefficients))
    lowest, highest = np.linalg.eigvalsh(weighted.T @ weighted)[[0, -1]]
    rescaling = 1.0
    if lowest > 1e-6 and highest - lowest > 1e-6:
        rescaling = 2 / (lowest + highest)
    weights[chosen] = rescaling * coefficients / leverage[chosen]
    return weights


def _solve_nnls(
    directions: np.ndarray, preferences: np.ndarray, max_rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and coefficients of up to `max_rows` unit rows y whose yyᵀ sum to about I.

    Each step adds the row with the largest gain yᵀRy, where R is the residual, and refits all the
    coefficients. `preferences` multiply the gains, and are set to 0 in place for dependent rows.
    """
    rank = directions.shape[1]
    active = np.empty(max_rows, np.int64)
    basis = np.empty((max_rows, rank))
    coefficients = np.zeros(max_rows)
    cholesky = np.zeros((max_rows, max_rows))
    count = 0
    residual = np.eye(rank)
    tolerance = NNLS_TOLERANCE * rank
    steps = 0
    max_steps = 10 * max_rows + 100

    while count < max_rows and steps < max_steps and np.linalg.norm(residual) > tolerance:
        # Scanning the whole pool is the main cost, so one shortlist serves for several steps.
        gains = quadratic_forms(directions, residual) * preferences
        shortlist = _argmax_by_group(gains, NNLS_SHORTLIST_SIZE)
        if gains[shortlist].max() <= NNLS_TOLERANCE:
            break
        candidates = directions[shortlist]
        for _ in range(1 + count // (2 * rank) + count // 32):
            gains = quadratic_forms(candidates, residual) * preferences[shortlist]
            position = gains.argmax()
            if gains[position] <= NNLS_TOLERANCE or count == max_rows:
                break
            best = shortlist[position]
            steps += 1
            was_appended = _append_row(cholesky, basis, count, directions[best], np.empty(count))
            if not was_appended:
                preferences[best] = 0.0
                continue
            active[count] = best
            coefficients[count] = 0.0
            count, residual = _refit(cholesky, basis, active, coefficients, count + 1, residual)

    for _ in range(2):  # Iterative refinement recovers the accuracy that the kernel form loses.
        count, residual = _refit(cholesky, basis, active, coefficients, count, residual)
    significant = np.flatnonzero(coefficients[:count] > tolerance)
    return active[significant], coefficients[significant]


def _refit(
    cholesky: np.ndarray,
    basis: np.ndarray,
    active: np.ndarray,
    coefficients: np.ndarray,
    count: int,
    residual: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Move the coefficients to the least-squares solution, dropping rows that reach 0 on the way.

    This is Lawson and Hanson's inner loop. Return the new number of active rows, and the new
    residual I − Σ wᵢyᵢyᵢᵀ.
    """
    while count:
        previous_count = count
        gains = quadratic_forms(basis[:count], residual)
        count = _step_towards_solution(cholesky, basis, active, coefficients, gains)
        weighted = scale_rows(basis[:count], np.sqrt(coefficients[:count]))
        residual = -narrow_gram(weighted)
        residual.flat[:: len(residual) + 1] += 1  # Add the identity matrix.
        if count == previous_count:
            break
    return count, residual


@uncompiled_if_small(
    cost=lambda cholesky, basis, active, coefficients, step: 300.0 * len(step) * basis.shape[1]
)
@non_allocating
def _step_towards_solution(
    cholesky: np.ndarray,
    basis: np.ndarray,
    active: np.ndarray,
    coefficients: np.ndarray,
    step: np.ndarray,
) -> int:
    """Move the coefficients towards the least-squares solution, as far as they stay non-negative.

    `step` holds each active row's gain on entry, and is overwritten with the full step. If a
    coefficient reaches 0 before the end of that step, its row is removed from the active set.
    Return the new number of active rows.
    """
    count = len(step)
    _forward_substitute(cholesky, step)
    for i in range(count - 1, -1, -1):  # back substitution
        step[i] = (step[i] - dot(cholesky[i, i + 1 : count], step[i + 1 :])) / cholesky[i, i]

    fraction = 1.0
    blocking_row = -1
    for i in range(count):
        if coefficients[i] + fraction * step[i] < 0:
            fraction = -coefficients[i] / step[i]
            blocking_row = i
    for i in range(count):
        coefficients[i] = max(coefficients[i] + fraction * step[i], 0.0)
    if blocking_row < 0:
        return count

    _delete_cholesky_column(cholesky, count, blocking_row)
    for i in range(blocking_row, count - 1):
        active[i] = active[i + 1]
        coefficients[i] = coefficients[i + 1]
        for j in range(basis.shape[1]):
            basis[i, j] = basis[i + 1, j]
    return count - 1


@uncompiled_if_small(cost=lambda cholesky, basis, count, *_: 1000.0 * count)
@non_allocating
def _append_row(
    cholesky: np.ndarray, basis: np.ndarray, count: int, direction: np.ndarray, column: np.ndarray
) -> bool:
    """Append a unit row to `basis` and `cholesky`, and return True.

    Return False, and change neither, if the row is linearly dependent on the active ones in the
    kernel's space. `column` is scratch space for `count` numbers.
    """
    for i in range(count):
        column[i] = dot(basis[i], direction) ** 2
    _forward_substitute(cholesky, column)
    squared_distance = 1 - dot(column, column)
    if squared_distance <= DEPENDENCE_TOLERANCE:
        return False
    for i in range(count):
        cholesky[i, count] = column[i]
    cholesky[count, count] = np.sqrt(squared_distance)
    for j in range(len(direction)):
        basis[count, j] = direction[j]
    return True


@uncompiled_if_small(cost=lambda cholesky, count, column: 500.0 * count * (count - column))
@vectorised
def _delete_cholesky_column(cholesky: np.ndarray, count: int, column: int) -> None:
    """Delete a column of the Cholesky factor, and make it triangular again by Givens rotations."""
    for i in range(count):
        row = cholesky[i, max(column, i - 1) : count]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(column, count - 1):
        upper, lower = cholesky[i, i : count - 1], cholesky[i + 1, i : count - 1]
        norm = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / norm, lower[0] / norm
        for j in range(len(upper)):
            above, below = upper[j], lower[j]
            upper[j], lower[j] = cosine * above + sine * below, cosine * below - sine * above


@uncompiled_if_small(cost=lambda cholesky, vector: 100.0 * len(vector) ** 2)
@vectorised
def _forward_substitute(cholesky: np.ndarray, vector: np.ndarray) -> None:
    """Solve Uᵀx = vector in place, where U is the leading block of the upper triangular factor."""
    for i in range(len(vector)):
        vector[i] /= cholesky[i, i]
        value = vector[i]
        row = cholesky[i, i + 1 : len(vector)]
        rest = vector[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= value * row[j]


def _argmax_by_group(gains: np.ndarray, groups: int) -> np.ndarray:
    """Return the index of the largest gain in each group, where index i is in group i % groups.

    This is a cheap substitute for the top `groups` gains, and it always includes the largest.
    """
    groups = min(groups, len(gains))
    padded = np.append(gains, np.full(-len(gains) % groups, -np.inf))
    return np.asarray(np.arange(groups) + groups * padded.reshape(-1, groups).argmax(axis=0))
