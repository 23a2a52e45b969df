"""The centring, scaling and exponential decay that a stream applies to its rows."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from streamsvd.runtime.errors import SettingError

# A row that is older than this many half-lives gets the weight 0, just before it would underflow.
MAX_HALF_LIVES = 1000


@dataclass(frozen=True, eq=False)
class RowOptions:
    """The settings for centring, exponential decay and scaling that every stream accepts.

    Under exponential decay, the weight of a row that has n rows after it is multiplied by
    2^(−n/half_life). When n rows arrive, all earlier rows decay by that factor, and each new row
    decays by its own age. So no weight ever grows, and merging two streams is the same as
    appending one to the other.
    """

    center: bool = False
    half_life: float | None = None  # in rows; None means no decay
    # True divides each column by its standard deviation, and an array by the given numbers.
    scale: bool | np.ndarray = False

    @classmethod
    def checked(
        cls, d: int, center: object, half_life: object = None, scale: object = False
    ) -> "RowOptions":
        """Validate a caller's arguments, and return them as options. Scaling implies centring."""
        scale = _validate_scale(scale, d)
        return cls(bool(center) or scale is not False, _validate_half_life(half_life), scale)

    @property
    def fixed_scale(self) -> np.ndarray | None:
        """The divisor of each column, if the caller gave an array of them."""
        return None if isinstance(self.scale, bool) else self.scale

    @property
    def settings(self) -> dict[str, object]:
        """The `half_life` and `scale` arguments as JSON values, each only if it is set."""
        scale = self.scale if isinstance(self.scale, bool) else self.scale.tolist()
        optional = {"half_life": self.half_life, "scale": scale}
        return {name: value for name, value in optional.items() if value}

    def decay_factor(self, later_rows: int) -> float:
        """Return the factor by which a row's weight decays while `later_rows` rows arrive."""
        half_lives = later_rows / (self.half_life or math.inf)
        return 2.0**-half_lives if half_lives <= MAX_HALF_LIVES else 0.0

    def decayed_weights(self, weights: np.ndarray | None, n_rows: int) -> np.ndarray | None:
        """Return the weights of `n_rows` consecutive rows at the time that the last one arrives.

        In both the argument and the result, None means that every weight is 1.
        """
        if not self.half_life:
            return weights
        half_lives = np.arange(n_rows - 1, -1, -1) / self.half_life
        factors = np.exp2(-np.minimum(half_lives, MAX_HALF_LIVES))
        factors[half_lives > MAX_HALF_LIVES] = 0.0
        return factors if weights is None else factors * weights


def _validate_half_life(half_life: object) -> float | None:
    if half_life is None:
        return None
    if isinstance(half_life, Real) and half_life is not True and 0 < float(half_life) < math.inf:
        return float(half_life)
    raise SettingError(f"half_life must be a positive number of rows, not {half_life!r}.")


def _validate_scale(scale: object, d: int) -> bool | np.ndarray:
    """Return `scale` as a bool or as `d` positive float64 numbers. None counts as False."""
    if scale is None or isinstance(scale, bool | np.bool_):
        return bool(scale)
    divisors = np.asarray(scale)
    if divisors.shape != (d,) or divisors.dtype.kind not in "iuf" or not (divisors > 0).all():
        raise SettingError(f"scale must be True, False, or {d:,} positive numbers.")
    return divisors.astype(np.float64)
