"""The uniform numbers of Algorithm 2, made lazily and smallest first from a row's id.

Sampler y keeps a row while u ≤ s/(s + r). In terms of the exponential e = −log(1 − u), that is
e ≤ log(1 + s/r). The gaps between sorted exponentials are independent exponentials themselves, so
a row's draws can be made in rising order, and nearly every row needs only its first.
"""

import numpy as np

from streamsvd.coresets.algorithm_1 import LeverageBound
from streamsvd.runtime.hashing import random_bits, random_unit, random_units
from streamsvd.runtime.jit import compiled, or_plain, vectorised


@or_plain(lambda key, ids, *_: np.arange(len(ids)), lambda key, ids, rows, *_: 10.0 * rows.size)
@vectorised
def may_be_kept(
    key: np.uint64, ids: np.ndarray, rows: np.ndarray, bound: LeverageBound, rate: float
) -> np.ndarray:
    """The positions of the rows that pass a cheap test, which every kept row passes.

    `rate` is samplers / r. Most rows fail on their norm alone, and most others after a few axes.
    """
    scales, axes, stretches = bound
    passed, count = _pass_on_norm(key, ids, rows, scales, rate * stretches[0]), 0
    for place in passed:
        i = np.uint64(place)
        needed, norm, known, axis = random_unit(key, ids[i]) / rate, 0.0, 0.0, 0
        for j in range(len(scales)):
            norm += (rows[i, j] * scales[j]) ** 2
        while axis < len(axes) and needed <= known + stretches[axis] * norm:
            # Three axes at a time, whose sums do not wait for each other. The last may repeat.
            middle, last = min(axis + 1, len(axes) - 1), min(axis + 2, len(axes) - 1)
            first, second, third = 0.0, 0.0, 0.0
            for j in range(len(scales)):
                first += rows[i, j] * axes[axis, j]
                second += rows[i, j] * axes[middle, j]
                third += rows[i, j] * axes[last, j]
            known += first**2 + second**2 * (middle > axis) + third**2 * (last > middle)
            axis = last + 1
        passed[count] = place
        count += needed <= known + stretches[axis] * norm
    return passed[:count]


@vectorised
def _pass_on_norm(
    key: np.uint64, ids: np.ndarray, rows: np.ndarray, scales: np.ndarray, rate: float
) -> np.ndarray:
    """Four rows at a time, which is faster for narrow rows. The odd ones at the end all pass."""
    passed, count = np.empty(len(rows), np.int64), 0
    for four in range(len(rows) // 4):
        i, first, second, third, fourth = 4 * four, 0.0, 0.0, 0.0, 0.0
        for j in range(len(scales)):
            first += (rows[i, j] * scales[j]) ** 2
            second += (rows[i + 1, j] * scales[j]) ** 2
            third += (rows[i + 2, j] * scales[j]) ** 2
            fourth += (rows[i + 3, j] * scales[j]) ** 2
        for step, norm in enumerate((first, second, third, fourth)):
            if random_unit(key, ids[np.uint64(i + step)]) <= rate * norm:
                passed[count], count = i + step, count + 1
    for i in range(len(rows) - len(rows) % 4, len(rows)):
        passed[count], count = i, count + 1
    return passed[:count]


def kept(key: np.uint64, ids: np.ndarray, odds: np.ndarray, samplers: int) -> np.ndarray:
    """Return the positions of the rows that some sampler keeps, given the rows' odds s/r."""
    units = random_units(key, ids)
    likely = np.flatnonzero(units <= samplers * odds)
    return likely[-np.log1p(-units[likely]) / samplers <= np.log1p(odds[likely])]


@compiled
def memberships(
    key: np.uint64, ids: np.ndarray, odds: np.ndarray, samplers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every case of a sampler keeping a row: the row's position, the sampler and its draw e."""
    positions, holders, draws = [], [], []
    order, swaps = np.arange(samplers), np.empty(samplers, np.int64)
    for i in range(len(ids)):
        row_key, limit = random_bits(key, ids[i]), np.log1p(odds[i])
        draw, taken = -np.log1p(-random_unit(key, ids[i])) / samplers, 0
        while taken < samplers and draw <= limit:
            # One step of a Fisher-Yates shuffle deals this draw to a sampler that has none yet.
            swap = taken + int(random_unit(row_key, 2 * taken + 1) * (samplers - taken))
            order[taken], order[swap], swaps[taken] = order[swap], order[taken], swap
            positions.append(i)
            holders.append(order[taken])
            draws.append(draw)
            taken += 1
            draw -= np.log1p(-random_unit(row_key, 2 * taken)) / (samplers - taken)
        for step in range(taken - 1, -1, -1):
            order[step], order[swaps[step]] = order[swaps[step]], order[step]
    return np.array(positions), np.array(holders), np.array(draws)
