"""Random numbers as pure functions of a key, so that no order of work can change them."""

from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.runtime.jit import compiled, or_plain

# The increment and multipliers of the SplitMix64 generator.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


def seed_key(seed: int, purpose: int = 0) -> np.uint64:
    """A 64-bit key. Different purposes give independent keys for one seed."""
    return np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0]


@compiled
def random_bits(key: np.uint64, index: int | np.integer) -> np.uint64:
    """Output number `index` of the generator that starts at `key`."""
    bits = np.uint64(key) + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@compiled
def random_unit(key: np.uint64, index: int | np.integer) -> float:
    """The same output as a uniform number strictly between 0 and 1."""
    return (np.int64(random_bits(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


def random_bits_plainly(keys: Any, indices: Any) -> np.ndarray:
    """`random_bits` of arrays, by its own code."""
    return np.asarray(cast(Any, random_bits).py_func(keys, np.asarray(indices).astype(np.uint64)))


@or_plain(lambda key, indices: ((random_bits_plainly(key, indices) >> 12) + 0.5) * 2.0**-52)
@compiled
def random_units(key: np.uint64, indices: np.ndarray) -> np.ndarray:
    units = np.empty(len(indices))
    for i in range(len(indices)):
        units[i] = random_unit(key, indices[i])
    return units


def random_signs(columns: np.ndarray, count: int, dtype: DTypeLike) -> np.ndarray:
    """Return up to 64 signs for each of these columns. They are the same on every machine."""
    bits = random_bits_plainly(seed_key(0, purpose=2), columns).astype("<u8")
    signs = np.unpackbits(bits.view(np.uint8).reshape(-1, 8), axis=1, count=count).astype(dtype)
    signs *= 2
    signs -= 1
    return signs
