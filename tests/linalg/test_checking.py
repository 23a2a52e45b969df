"""The checks on a caller's values."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamsvd.linalg.checking import least_magnitude


@given(st.lists(st.floats(allow_nan=False), max_size=4), st.sampled_from([40, 9000]))
def test_the_least_magnitude_that_is_not_zero(values, zeros):
    expected = min([1.0, *(abs(value) for value in values if value)])
    assert least_magnitude(np.append(np.zeros(zeros), values)) == expected
