"""A quick sample of the test for every spectrum. `make spectra` is the long run."""

import pytest

from decomposition.spectra import ROUTES, SPECTRA, Case, check

# The largest value lost by a sketch, a timestamp on the short side, a fill value of no weight, a
# cluster wider than the block, and a sketch that went from float32 to float64.
ONCE_WRONG = [518, 1349, 724, 186, 556]


@pytest.mark.parametrize("seed", [*range(0, len(SPECTRA) * len(ROUTES), 2), *ONCE_WRONG])
def test_every_way_to_the_svd_keeps_the_rules(seed):
    check(Case(seed))
