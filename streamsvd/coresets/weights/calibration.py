"""Weights w ≥ 0 on few whitened rows with Σ wᵢyᵢyᵢᵀ = I: a coreset with no distortion.

This is Lawson and Hanson's non-negative least squares in kernel form. The matrices yyᵀ are never
written out, since the inner product of two of them is (yᵢ·yⱼ)². Stopping it early gives the greedy
coreset of a given size.
"""

import numpy as np

from streamsvd.coresets.weights.greedy import preferences
from streamsvd.linalg.gram import gram_of
from streamsvd.linalg.small import dot, quadratic_forms, scale_rows, squared_norms
from streamsvd.runtime.hashing import random_units
from streamsvd.runtime.jit import in_place, or_plain, vectorised
from streamsvd.runtime.machine import require_memory

# Past this many columns, an exact coreset takes too long to be anyone's default.
EXACT_WIDTH = 100
SOLVED = 1e-14
# A row whose yyᵀ is this close to the span of the chosen ones (squared) adds only rounding.
DEPENDENT = 1e-13
SHORTLIST = 256


def equations(rank: int) -> int:
    """The free entries of a symmetric matrix, and so the most rows that an exact coreset needs."""
    return rank * (rank + 1) // 2


def most_rows(rank: int, size: int | None) -> int:
    return min(equations(rank), size or equations(rank))


def pool_size(width: int, size: int | None = None) -> int:
    """Samplers for an exact coreset. Four per equation suit most data; rare values need more."""
    return max(40 * most_rows(width, size), 50_000)


def require_room(rank: int, size: int | None) -> int:
    """The most rows that a calibration can return, once its memory is known to be there."""
    most = most_rows(rank, size)
    require_memory(
        8.0 * most * (most + 2 * rank),
        f"Calibrating up to {most:,} rows of rank {rank:,}",
        "Ask for a smaller size, use the singleton method, or project to fewer columns.",
    )
    return most


def calibrate(
    whitened: np.ndarray, size: int | None = None, given: np.ndarray | None = None
) -> np.ndarray:
    """Return a factor for each row. At most `size`, and at most r(r + 1)/2, are not zero.

    `given` are the weights that the whitened rows already have.
    """
    count, rank = whitened.shape
    weights = np.zeros(count)
    if not count or not rank:
        return weights
    leverage = squared_norms(whitened)
    directions = scale_rows(whitened, 1 / np.sqrt(leverage))
    # Equal scores are common (repeated rows, the first step). A fixed nudge settles them the same
    # way whatever the rounding, so that merged and unmerged streams choose the same rows.
    nudges = 1 + 1e-3 * random_units(np.uint64(0), np.arange(count))
    nudges *= 1.0 if given is None else preferences(given)
    chosen, amounts = _pursue(directions, nudges, require_room(rank, min(size or count, count)))
    scaled = scale_rows(directions[chosen], np.sqrt(amounts))
    low, high = np.linalg.eigvalsh(scaled.T @ scaled)[[0, -1]]
    # Least squares leaves the eigenvalues low. Centring them on 1 minimises the distortion.
    centring = 2 / (low + high) if low > 1e-6 and high - low > 1e-6 else 1.0
    weights[chosen] = centring * amounts / leverage[chosen]
    return weights


def _pursue(directions: np.ndarray, nudges: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Add the row that best matches the residual and refit, until `most` rows or none helps."""
    rank = directions.shape[1]
    chosen, amounts = np.empty(most, np.int64), np.zeros(most)
    basis, triangle = np.empty((most, rank)), np.zeros((most, most))
    residual, count, steps = np.eye(rank), 0, 0
    while count < most and steps < 10 * most + 100 and np.linalg.norm(residual) > SOLVED * rank:
        # Scoring the whole pool is the main cost, so one scoring serves for several steps.
        scores = quadratic_forms(directions, residual) * nudges
        shortlist = _highest(scores, SHORTLIST)
        if scores[shortlist].max() <= SOLVED:
            break
        candidates = directions[shortlist]
        for _ in range(1 + count // (2 * rank) + count // 32):
            scores = quadratic_forms(candidates, residual) * nudges[shortlist]
            best = shortlist[place := scores.argmax()]
            if scores[place] <= SOLVED or count == most:
                break
            steps += 1
            if not _extend(triangle, basis, count, directions[best], np.empty(count)):
                nudges[best] = 0.0
                continue
            chosen[count], amounts[count] = best, 0.0
            count, residual = _refit(triangle, basis, chosen, amounts, count + 1, residual)
    for _ in range(2):  # Iterative refinement wins back the digits that the kernel form loses.
        count, residual = _refit(triangle, basis, chosen, amounts, count, residual)
    needed = np.flatnonzero(amounts[:count] > SOLVED * rank)
    return chosen[needed], amounts[needed]


def _refit(
    triangle: np.ndarray,
    basis: np.ndarray,
    chosen: np.ndarray,
    amounts: np.ndarray,
    count: int,
    residual: np.ndarray,
) -> tuple[int, np.ndarray]:
    """Move to the least-squares amounts, dropping each row whose amount reaches zero on the way."""
    while count:
        before, change = count, quadratic_forms(basis[:count], residual)
        count = _move(triangle, basis, chosen, amounts, change)
        scaled = scale_rows(basis[:count], np.sqrt(amounts[:count]))
        residual = -gram_of(scaled)
        residual.flat[:: len(residual) + 1] += 1
        if count == before:
            break
    return count, residual


@or_plain(cost=lambda *given: 300.0 * len(given[-1]) * given[1].shape[1])
@in_place
def _move(
    triangle: np.ndarray,
    basis: np.ndarray,
    chosen: np.ndarray,
    amounts: np.ndarray,
    change: np.ndarray,
) -> int:
    """Go toward the least-squares amounts until one is zero, and drop it. Returns the rows left."""
    count, length, blocked = len(change), 1.0, -1
    _solve_lower(triangle, change)
    for i in range(count - 1, -1, -1):
        change[i] = (change[i] - dot(triangle[i, i + 1 : count], change[i + 1 :])) / triangle[i, i]
    for i in range(count):
        if amounts[i] + length * change[i] < 0:
            length, blocked = -amounts[i] / change[i], i
    for i in range(count):
        amounts[i] = max(amounts[i] + length * change[i], 0.0)
    if blocked < 0:
        return count
    _delete(triangle, count, blocked)
    for i in range(blocked, count - 1):
        chosen[i], amounts[i] = chosen[i + 1], amounts[i + 1]
        for j in range(basis.shape[1]):
            basis[i, j] = basis[i + 1, j]
    return count - 1


@or_plain(cost=lambda triangle, basis, count, *_: 1000.0 * count)
@in_place
def _extend(
    triangle: np.ndarray, basis: np.ndarray, count: int, direction: np.ndarray, column: np.ndarray
) -> bool:
    """Append a row to the basis and to the kernel's upper Cholesky factor, unless it depends."""
    for i in range(count):
        column[i] = dot(basis[i], direction) ** 2
    _solve_lower(triangle, column)
    left = 1 - dot(column, column)
    if left <= DEPENDENT:
        return False
    for i in range(count):
        triangle[i, count] = column[i]
    triangle[count, count] = np.sqrt(left)
    for j in range(len(direction)):
        basis[count, j] = direction[j]
    return True


@or_plain(cost=lambda triangle, count, place: 500.0 * count * (count - place))
@vectorised
def _delete(triangle: np.ndarray, count: int, place: int) -> None:
    """Take a column out of the Cholesky factor, and restore its shape by Givens rotations."""
    for i in range(count):
        row = triangle[i, max(place, i - 1) : count]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(place, count - 1):
        upper, lower = triangle[i, i : count - 1], triangle[i + 1, i : count - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for j in range(len(upper)):
            above, below = upper[j], lower[j]
            upper[j], lower[j] = cosine * above + sine * below, cosine * below - sine * above


@or_plain(cost=lambda triangle, vector: 100.0 * len(vector) ** 2)
@vectorised
def _solve_lower(triangle: np.ndarray, vector: np.ndarray) -> None:
    for i in range(len(vector)):
        vector[i] /= triangle[i, i]
        value, row, rest = vector[i], triangle[i, i + 1 : len(vector)], vector[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= value * row[j]


def _highest(scores: np.ndarray, count: int) -> np.ndarray:
    """The position of the highest score in each of `count` interleaved groups."""
    count = min(count, len(scores))
    padded = np.append(scores, np.full(-len(scores) % count, -np.inf))
    return np.asarray(np.arange(count) + count * padded.reshape(-1, count).argmax(axis=0))
