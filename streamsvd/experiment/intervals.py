"""95% intervals over the repeats. Errors have heavy tails, so neither kind assumes a normal law."""

import math
from typing import NamedTuple

import numpy as np

LEVEL = 0.95
# Fewer repeats than this can give no 95% interval.
LEAST_REPEATS = 6
# Errors below this are rounding, and count as equal.
ZERO = 1e-12


class Interval(NamedTuple):
    low: float
    middle: float
    high: float


def median_interval(values: np.ndarray) -> Interval:
    """The median, between the order statistics that hold the true one 95% of the time or more.

    With too few values it is their whole range. NaN in any makes all three NaN.
    """
    if not len(values) or np.isnan(values).any():
        return Interval(math.nan, math.nan, math.nan)
    ordered, n = np.sort(values), len(values)
    outside = max(_outside(np.array([math.comb(n, i) / 2**n for i in range(n + 1)])), 0)
    return Interval(ordered[outside], float(np.median(ordered)), ordered[-1 - outside])


def paired_ratio(ours: np.ndarray, theirs: np.ndarray) -> Interval:
    """The typical ratio of paired values: Hodges and Lehmann's, from Wilcoxon's signed ranks."""
    logs = np.log(np.maximum(ours, ZERO) / np.maximum(theirs, ZERO))
    if not len(logs) or np.isnan(logs).any():
        return Interval(math.nan, math.nan, math.nan)
    averages = np.sort(np.add.outer(logs, logs)[np.triu_indices(len(logs))] / 2)
    chances = np.ones(1)  # of each sum of the ranks that have a plus sign
    for rank in range(1, len(logs) + 1):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    outside, middle = _outside(chances), math.exp(np.median(averages))
    if outside < 0:
        return Interval(0.0, middle, math.inf)
    return Interval(math.exp(averages[outside]), middle, math.exp(averages[-1 - outside]))


def verdict(ratio: Interval) -> str:
    """Of an error or a time: it is better only if the whole interval says so."""
    if ratio.high < 1:
        return "better"
    return "worse" if ratio.low > 1 else "tie"


def _outside(chances: np.ndarray) -> int:
    """How many values may lie beyond each end of the interval, or -1 if there can be none."""
    return int(np.searchsorted(np.cumsum(chances), (1 - LEVEL) / 2, "right")) - 1
