"""What a stream does to its rows before any accumulator sees them: centre, scale and decay."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from streamsvd.runtime.errors import SettingError

# What is older than this many half-lives counts as zero, just before its weight would underflow.
OLDEST = 1000


@dataclass(frozen=True, eq=False)
class RowOptions:
    """Under exponential decay, a row that has n rows after it counts 2^(−n/half_life) times.

    When n rows arrive, all that came before decays by that factor, and each new row by its own
    age. So no weight ever grows, and to merge is to put one stream after the other.
    """

    center: bool = False
    half_life: float | None = None
    scale: bool | np.ndarray = False  # whether to divide by the deviations, or by these numbers

    @classmethod
    def checked(
        cls, d: int, center: object, half_life: object = None, scale: object = False
    ) -> "RowOptions":
        """Build the options from a caller's arguments. A scale implies centring."""
        scale = _checked_scale(scale, d)
        return cls(bool(center) or scale is not False, _checked_half_life(half_life), scale)

    @property
    def fixed_scale(self) -> np.ndarray | None:
        return None if isinstance(self.scale, bool) else self.scale

    @property
    def settings(self) -> dict[str, object]:
        """The optional arguments that are set, in the form that a state file holds."""
        scale = self.scale if isinstance(self.scale, bool) else self.scale.tolist()
        optional = {"half_life": self.half_life, "scale": scale}
        return {name: value for name, value in optional.items() if value}

    def decay(self, later_rows: int) -> float:
        """Return the factor on the weight of a row that has so many after it."""
        age = later_rows / (self.half_life or math.inf)
        return 2.0**-age if age <= OLDEST else 0.0

    def decayed_weights(self, weights: np.ndarray | None, count: int) -> np.ndarray | None:
        """Return the weights of `count` rows, once the last of them has arrived."""
        if not self.half_life:
            return weights
        ages = np.arange(count - 1, -1, -1) / self.half_life
        factors = np.exp2(-np.minimum(ages, OLDEST)) * (ages <= OLDEST)
        return factors if weights is None else factors * weights


def _checked_half_life(half_life: object) -> float | None:
    if half_life is None:
        return None
    if isinstance(half_life, Real) and half_life is not True and 0 < float(half_life) < math.inf:
        return float(half_life)
    raise SettingError(f"half_life must be a positive number of rows, not {half_life!r}.")


def _checked_scale(scale: object, d: int) -> bool | np.ndarray:
    if scale is None or isinstance(scale, bool | np.bool_):
        return bool(scale)
    numbers = np.asarray(scale)
    if numbers.shape != (d,) or numbers.dtype.kind not in "iuf" or not (numbers > 0).all():
        raise SettingError(f"scale must be True, False, or {d:,} positive numbers.")
    return numbers.astype(np.float64)
