"""The rule for when products with the Gram matrix may use float32, which halves memory traffic."""

from streamsvd.decomposition.moments import RunningMoments

# A tolerance below this leaves no room for the rounding error of float32.
MIN_FLOAT32_TOLERANCE = 1e-4
# If the total sum of squares and the mean weight are within this factor of 1, no product leaves
# the range of float32.
FLOAT32_SAFE_RANGE = 1e15
# Rows of negligible weight also stay in range, if their unweighted sum of squares is at most this
# multiple of the weighted total.
MAX_LIGHT_ROW_RATIO = 1e6
# Rows with fewer stored values than this on average, such as one-hot rows, add equal terms again
# and again. The rounding error of such a sum does not average out.
MIN_FLOAT32_VALUES_PER_ROW = 4


def allows_float32(moments: RunningMoments, stored_values: int, tol: float = 1.0) -> bool:
    """Return whether rows with these moments and this many stored values may use float32.

    The solver must still check afterwards that float32 resolved the singular values.
    """
    mean_weight = moments.weight / max(moments.rows, 1)
    magnitudes = (moments.trace, moments.trace + moments.cancelled_trace, mean_weight)
    is_in_range = all(1 / FLOAT32_SAFE_RANGE < size < FLOAT32_SAFE_RANGE for size in magnitudes)
    has_enough_values = stored_values >= MIN_FLOAT32_VALUES_PER_ROW * moments.rows
    return is_in_range and has_enough_values and tol >= MIN_FLOAT32_TOLERANCE
