"""Tests of the validation of a caller's values."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamsvd.linalg.checking import min_nonzero_magnitude


@given(st.lists(st.floats(allow_nan=False), max_size=4), st.sampled_from([40, 9000]))
def test_the_smallest_nonzero_magnitude_is_found_among_many_zeros(values, zero_count):
    expected = min([1.0, *(abs(value) for value in values if value)])
    assert min_nonzero_magnitude(np.append(np.zeros(zero_count), values)) == expected
