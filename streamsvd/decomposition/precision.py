"""When products with Ψ may be in float32, which halves their memory traffic."""

from streamsvd.decomposition.moments import RunningMoments

# A tolerance below this leaves no room for float32's rounding.
TIGHTEST_TOLERANCE = 1e-4
# Energies and weights within this factor of 1 keep every product inside float32's range.
RANGE = 1e15
# So do rows of next to no weight, if their squares are under this many times the energy.
WILD = 1e6
# Rows with fewer values than this, as one-hot rows, add equal terms again and again. The rounding
# of such a sum does not average out.
LEAST_ROW_VALUES = 4


def allows_float32(totals: RunningMoments, stored_values: int, tol: float = 1.0) -> bool:
    """For rows with these totals. The solver still checks that it resolved their values."""
    sizes = (totals.energy, totals.energy + totals.cancelled, totals.weight / max(totals.rows, 1))
    in_range = all(1 / RANGE < size < RANGE for size in sizes)
    is_safe = in_range and stored_values >= LEAST_ROW_VALUES * totals.rows
    return is_safe and tol >= TIGHTEST_TOLERANCE
