"""A quick sample of the randomised test in `spectra.py`. `make spectra` is the long run."""

import pytest

from decomposition.spectra import ROUTES, SPECTRA, Case, check

# These seeds cover a sketch that loses the largest value, a timestamp column solved through AAᵀ, a
# fill value of weight 0, a cluster wider than the block, a switch from float32 to float64, and a
# wide cluster that continues below the k-th value.
REGRESSIONS = [
    (518, "a long log"),
    (1349, "StreamingPCA"),
    (724, "StreamingPCA"),
    (186, "in memory, any candidate"),
    (556, "sketch"),
    (238, "few passes"),
]


@pytest.mark.parametrize("seed", range(0, len(SPECTRA) * len(ROUTES), 2))
def test_every_route_to_the_svd_keeps_its_stated_error(seed):
    check(Case(seed))


@pytest.mark.parametrize(("seed", "route"), REGRESSIONS)
def test_the_hardest_known_cases_keep_their_stated_error(seed, route):
    check(Case(seed, route))
