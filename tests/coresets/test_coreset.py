"""The repr of a `Coreset`."""

import numpy as np
import pytest
from scipy import sparse

from streamsvd import Coreset, StreamingCoreset
from support import heavy_tailed


def test_the_repr_of_an_exact_coreset():
    stream = StreamingCoreset(6, samplers=2000, affine=True)
    stream.update(heavy_tailed(2000, 6))
    expected = "<Coreset: 28 weighted rows of 6 columns, affine, exact>"
    assert repr(stream.coreset("calibrated")) == expected


@pytest.mark.parametrize(
    ("rows", "fields", "description"),
    [
        (np.ones((0, 3)), {"distortion": 0.0}, "0 weighted rows of 3 columns, exact"),
        (np.ones((1, 1)), {}, "1 weighted row of 1 column"),
        (np.ones((2, 3)), {"distortion": 0.1234}, "2 weighted rows of 3 columns, distortion 0.123"),
        (sparse.csr_array((1200, 5000)), {}, "1,200 weighted rows of 5,000 columns, sparse"),
        (
            np.ones((2, 3)),
            {"affine": True, "scale": np.ones(3), "advice": "Raise size."},
            "2 weighted rows of 3 columns, affine, scaled",
        ),
    ],
)
def test_the_repr_is_one_line_with_no_arrays(rows, fields, description):
    m = rows.shape[0]
    coreset = Coreset(np.arange(m), rows, np.ones(m), **{"distortion": None, **fields})
    assert repr(coreset) == f"<Coreset: {description}>"
