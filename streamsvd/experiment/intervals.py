"""Distribution-free 95% confidence intervals over the repeats of an experiment.

The errors have heavy tails, so neither interval assumes a normal distribution. A median's interval
comes from order statistics, and a paired ratio's from the Wilcoxon signed-rank test.
"""

import math
from typing import NamedTuple

import numpy as np

CONFIDENCE_LEVEL = 0.95
# With fewer repeats, even the whole range of the values is not a 95% interval.
MIN_REPEATS = 6
# Values below this are rounding error. They are raised to it, so that they compare as equal.
NEGLIGIBLE_VALUE = 1e-12


class Interval(NamedTuple):
    """A point estimate, between the two ends of its confidence interval."""

    low: float
    estimate: float
    high: float


def median_interval(values: np.ndarray) -> Interval:
    """Return the sample median, and the order statistics that cover the true median at 95% or more.

    With fewer than `MIN_REPEATS` values, the interval is their whole range. If there are no values,
    or any is NaN, all three results are NaN.
    """
    if not len(values) or np.isnan(values).any():
        return Interval(math.nan, math.nan, math.nan)
    ordered = np.sort(values)
    n = len(values)
    # The number of values below the true median is binomial, with p = 1/2.
    binomial = np.array([math.comb(n, i) / 2**n for i in range(n + 1)])
    trimmed = max(_critical_count(binomial), 0)
    return Interval(ordered[trimmed], float(np.median(ordered)), ordered[-1 - trimmed])


def paired_ratio(numerators: np.ndarray, denominators: np.ndarray) -> Interval:
    """Return the Hodges-Lehmann estimate of the ratio of paired values, with its 95% interval.

    Both are computed from the log ratios, and the interval inverts the exact Wilcoxon signed-rank
    test. With fewer than `MIN_REPEATS` pairs, the interval is from 0 to infinity. If there are no
    pairs, or any value is NaN, all three results are NaN.
    """
    ratios = np.maximum(numerators, NEGLIGIBLE_VALUE) / np.maximum(denominators, NEGLIGIBLE_VALUE)
    logs = np.log(ratios)
    if not len(logs) or np.isnan(logs).any():
        return Interval(math.nan, math.nan, math.nan)
    walsh_averages = np.sort(np.add.outer(logs, logs)[np.triu_indices(len(logs))] / 2)
    estimate = math.exp(np.median(walsh_averages))
    trimmed = _critical_count(_signed_rank_distribution(len(logs)))
    if trimmed < 0:
        return Interval(0.0, estimate, math.inf)
    low, high = math.exp(walsh_averages[trimmed]), math.exp(walsh_averages[-1 - trimmed])
    return Interval(low, estimate, high)


def verdict(ratio: Interval) -> str:
    """Judge a ratio of errors or times: "better", "worse", or "tie" if its interval includes 1."""
    if ratio.high < 1:
        return "better"
    if ratio.low > 1:
        return "worse"
    return "tie"


def _signed_rank_distribution(n: int) -> np.ndarray:
    """Return the null probability of each sum of the positive ranks, from 0 to n(n + 1)/2."""
    probabilities = np.ones(1)
    for rank in range(1, n + 1):
        probabilities = (np.pad(probabilities, (0, rank)) + np.pad(probabilities, (rank, 0))) / 2
    return probabilities


def _critical_count(probabilities: np.ndarray) -> int:
    """Return the largest c with P(X ≤ c) ≤ 2.5%, or −1 if there is none.

    `probabilities[i]` is P(X = i) for a test statistic X. A 95% interval excludes c sorted values
    at each end.
    """
    tail_probability = (1 - CONFIDENCE_LEVEL) / 2
    return int(np.searchsorted(np.cumsum(probabilities), tail_probability, "right")) - 1
