"""The random numbers of the paper's Algorithm 2, generated lazily from each row's id.

The algorithm draws a uniform number u for every pair of a row and a sampler. The sampler keeps the
row while u ≤ s/(s + r), where s is the row's leverage and r is the rank. In terms of the
exponential variable e = −log(1 − u), the condition is e ≤ log(1 + s/r). The ratio s/r is called
the row's *odds* here, since it is the odds that a given sampler keeps the row.

The gaps between sorted exponential variables are themselves independent and exponential (Rényi,
1953). A row's draws can therefore be generated in ascending order, and nearly every row is rejected
on its first. Each draw is a hash of `key` and the row's id, so it can be regenerated at any time.
"""

import numpy as np

from streamsvd.coresets.algorithm_1 import LeverageBound
from streamsvd.runtime.hashing import random_bits, random_uniform, random_uniforms
from streamsvd.runtime.jit import compiled, uncompiled_if_small, vectorised


def kept_by_any_sampler(
    key: np.uint64, ids: np.ndarray, odds: np.ndarray, samplers: int
) -> np.ndarray:
    """Return the indices of the rows that at least one sampler keeps, given their odds s/r."""
    uniforms = random_uniforms(key, ids)
    candidates = np.flatnonzero(uniforms <= samplers * odds)  # A weaker test, with no logarithms.
    smallest_draws = -np.log1p(-uniforms[candidates]) / samplers
    return candidates[smallest_draws <= np.log1p(odds[candidates])]


@compiled
def memberships(
    key: np.uint64, ids: np.ndarray, odds: np.ndarray, samplers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List every pair of a row and a sampler that keeps it.

    Return three arrays with one entry for each pair: the row's index, the sampler's index, and the
    exponential draw e.
    """
    row_indices, sampler_indices, draws = [], [], []
    order = np.arange(samplers)
    swaps = np.empty(samplers, np.int64)
    for i in range(len(ids)):
        row_key = random_bits(key, ids[i])
        threshold = np.log1p(odds[i])
        draw = -np.log1p(-random_uniform(key, ids[i])) / samplers
        assigned = 0
        while assigned < samplers and draw <= threshold:
            # One step of a Fisher-Yates shuffle assigns the draw to a sampler that has none yet.
            swap = assigned + int(random_uniform(row_key, 2 * assigned + 1) * (samplers - assigned))
            order[assigned], order[swap] = order[swap], order[assigned]
            swaps[assigned] = swap
            row_indices.append(i)
            sampler_indices.append(order[assigned])
            draws.append(draw)
            assigned += 1
            draw -= np.log1p(-random_uniform(row_key, 2 * assigned)) / (samplers - assigned)
        # Undo the shuffle, so that the next row's samplers do not depend on this row's.
        for step in range(assigned - 1, -1, -1):
            order[step], order[swaps[step]] = order[swaps[step]], order[step]
    return np.array(row_indices), np.array(sampler_indices), np.array(draws)


@uncompiled_if_small(
    twin=lambda key, ids, *_: np.arange(len(ids)), cost=lambda key, ids, rows, *_: 10.0 * rows.size
)
@vectorised
def prefilter_rows(
    key: np.uint64, ids: np.ndarray, rows: np.ndarray, bound: LeverageBound, rate: float
) -> np.ndarray:
    """Return the indices of the rows that a sampler might keep, without computing their leverage.

    `rate` is the number of samplers divided by r. A row can be kept only if its first uniform
    number is at most rate·s, so it is rejected as soon as an upper bound on s rules that out. Most
    rows fail on their norm alone, and most others after a few of the bound's axes. The uncompiled
    fallback rejects no row.
    """
    scales, axes, tail_factors = bound
    passed = _prefilter_by_norm(key, ids, rows, scales, rate * tail_factors[0])
    count = 0
    for index in passed:
        i = np.uint64(index)  # An unsigned index avoids Numba's check for negative ones.
        min_leverage = random_uniform(key, ids[i]) / rate
        squared_norm = 0.0
        for j in range(len(scales)):
            squared_norm += (rows[i, j] * scales[j]) ** 2
        head = 0.0  # ‖axes[:axis] @ row‖²
        axis = 0
        while axis < len(axes) and min_leverage <= head + tail_factors[axis] * squared_norm:
            # Take three axes at a time, because the CPU can overlap independent sums. At the end
            # the last axis may be repeated, and the comparisons below then give it a factor of 0.
            middle, last = min(axis + 1, len(axes) - 1), min(axis + 2, len(axes) - 1)
            first, second, third = 0.0, 0.0, 0.0
            for j in range(len(scales)):
                first += rows[i, j] * axes[axis, j]
                second += rows[i, j] * axes[middle, j]
                third += rows[i, j] * axes[last, j]
            head += first**2 + second**2 * (middle > axis) + third**2 * (last > middle)
            axis = last + 1
        # Compact the list without a branch: always write, and advance only if the row passed.
        passed[count] = index
        count += min_leverage <= head + tail_factors[axis] * squared_norm
    return passed[:count]


@vectorised
def _prefilter_by_norm(
    key: np.uint64, ids: np.ndarray, rows: np.ndarray, scales: np.ndarray, rate: float
) -> np.ndarray:
    """Return the indices of the rows whose first uniform number is at most rate·‖row ∘ scales‖².

    Rows are tested four at a time, which is faster when they are narrow. The up to three rows left
    over at the end pass untested.
    """
    passed = np.empty(len(rows), np.int64)
    count = 0
    for group_of_four in range(len(rows) // 4):
        i = 4 * group_of_four
        first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
        for j in range(len(scales)):
            first += (rows[i, j] * scales[j]) ** 2
            second += (rows[i + 1, j] * scales[j]) ** 2
            third += (rows[i + 2, j] * scales[j]) ** 2
            fourth += (rows[i + 3, j] * scales[j]) ** 2
        for step, squared_norm in enumerate((first, second, third, fourth)):
            if random_uniform(key, ids[np.uint64(i + step)]) <= rate * squared_norm:
                passed[count] = i + step
                count += 1
    for i in range(len(rows) - len(rows) % 4, len(rows)):
        passed[count] = i
        count += 1
    return passed[:count]
