"""With a half-life of H rows, a row that has n rows after it counts 2^(−n/H) times.

When n rows arrive, all that came before fades by that factor, and each new row by its own age. So
no weight ever grows, and nothing can overflow. To merge is to put one stream after the other.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from streamsvd.errors import SettingError

# What is older than this many half-lives counts as zero, long before its square would underflow.
OLDEST = 300


def checked_half_life(half_life: Any) -> float | None:
    if half_life is None:
        return None
    is_number = isinstance(half_life, Real) and not isinstance(half_life, bool)
    if not (is_number and 0 < half_life < math.inf):
        raise SettingError(f"half_life must be a positive number of rows, not {half_life!r}.")
    return float(half_life)


def fading(rows: int, half_life: float) -> float:
    """The factor on a row that has so many after it."""
    return 2.0 ** (-rows / half_life) if rows <= OLDEST * half_life else 0.0


def faded_weights(weights: np.ndarray | None, count: int, half_life: float) -> np.ndarray:
    """Of a block's rows, once the last of them has arrived."""
    ages = np.arange(count - 1, -1, -1) / half_life
    factors = np.exp2(-np.minimum(ages, OLDEST)) * (ages <= OLDEST)
    return factors if weights is None else factors * weights
