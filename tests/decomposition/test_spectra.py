"""A quick sample of the test for every spectrum. `make spectra` is the long run."""

import pytest

from decomposition.spectra import ROUTES, SPECTRA, Case, check


@pytest.mark.parametrize("seed", range(len(SPECTRA) * len(ROUTES)))
def test_every_way_to_the_svd_keeps_the_rules(seed):
    check(Case(seed))
