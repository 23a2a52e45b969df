"""A quick sample of the test for every spectrum. `make spectra` is the long run."""

import pytest

from decomposition.spectra import ROUTES, SPECTRA, Case, check

# A second pass that lost the error of the first, and a sketch whose vectors overlapped.
ONCE_WRONG = [435, 3502]


@pytest.mark.parametrize("seed", [*range(len(SPECTRA) * len(ROUTES)), *ONCE_WRONG])
def test_every_way_to_the_svd_keeps_the_rules(seed):
    check(Case(seed))
