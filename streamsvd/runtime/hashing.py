"""Counter-based random numbers: each is a hash of a key and an index, by SplitMix64.

There is no generator state. So the number drawn for a row or a column does not depend on block
sizes, on the order of work, or on which worker draws it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamsvd.runtime.jit import compiled, uncompiled_if_small

# The constants of the SplitMix64 generator.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


def seed_key(seed: int, purpose: int = 0) -> np.uint64:
    """Return a 64-bit key for a seed. Each value of `purpose` gives an independent key."""
    return np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0]


@compiled
def random_bits(key: np.uint64, index: int | np.integer) -> np.uint64:
    """Return output number `index` of the SplitMix64 generator whose state starts at `key`."""
    bits = np.uint64(key) + np.uint64(index) * _INCREMENT
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@compiled
def random_uniform(key: np.uint64, index: int | np.integer) -> float:
    """Return a uniform number strictly between 0 and 1, from the top 52 bits of `random_bits`."""
    return (np.int64(random_bits(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


def random_bits_numpy(keys: ArrayLike, indices: ArrayLike) -> np.ndarray:
    """Return `random_bits` for arrays of keys and indices, which broadcast, without compiling."""
    uncompiled: Callable[..., object] = getattr(random_bits, "py_func", random_bits)
    return np.asarray(uncompiled(keys, np.asarray(indices).astype(np.uint64)))


def _random_uniforms_numpy(key: np.uint64, indices: np.ndarray) -> np.ndarray:
    return ((random_bits_numpy(key, indices) >> 12) + 0.5) * 2.0**-52


@uncompiled_if_small(_random_uniforms_numpy)
@compiled
def random_uniforms(key: np.uint64, indices: np.ndarray) -> np.ndarray:
    """Return a uniform number strictly between 0 and 1 for each index, as `random_uniform` does."""
    uniforms = np.empty(len(indices))
    for i in range(len(indices)):
        uniforms[i] = random_uniform(key, indices[i])
    return uniforms


def random_signs(columns: np.ndarray, count: int, dtype: DTypeLike) -> np.ndarray:
    """Return a (len(columns), count) matrix of random ±1 (Rademacher) entries, for `count` ≤ 64.

    Each row depends only on its column index in `columns`, and is the same on every machine.
    """
    bits = random_bits_numpy(seed_key(0, purpose=2), columns).astype("<u8")
    signs = np.unpackbits(bits.view(np.uint8).reshape(-1, 8), axis=1, count=count).astype(dtype)
    signs *= 2
    signs -= 1
    return signs
