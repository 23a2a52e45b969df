"""Test the confidence intervals, the verdicts, and the equal-size comparison that uses them."""

import numpy as np
import pytest
from scipy import stats

from streamsvd.experiment.intervals import median_interval, paired_ratio, verdict
from streamsvd.experiment.tables import read_results, select
from support import heavy_tailed


@pytest.mark.parametrize("n", [6, 10, 25])
def test_verdicts_match_wilcoxons_test_and_intervals_cover_the_median(n):
    rng = np.random.default_rng(n)
    covered = []
    for _ in range(150):
        numerators, denominators = rng.lognormal([[0.5], [0]], 1, (2, n))
        differs = stats.wilcoxon(np.log(numerators / denominators), method="exact").pvalue <= 0.05
        assert (verdict(paired_ratio(numerators, denominators)) != "tie") == differs
        low, _, high = median_interval(denominators)
        covered.append(low <= 1 <= high)
    assert np.mean(covered) >= 0.92


def test_too_few_repeats_and_equal_zeros_are_ties():
    assert verdict(paired_ratio(np.ones(5), np.full(5, 99.0))) == "tie"
    assert verdict(paired_ratio(np.full(9, 1e-16), np.full(9, 1e-15))) == "tie"
    assert verdict(paired_ratio(np.ones(6), np.full(6, 99.0))) == "better"


def test_equal_size_and_a_projection_for_each_repeat(cli, tmp_path):
    np.save("rows.npy", heavy_tailed(3000, 9))
    options = ("--k", 3, "--d", 4, "--leaf-size", 32, "--repeats", 6, "--equal-size")
    assert "tie" in cli("run", "--input", "rows.npy", *options)
    table = read_results(tmp_path / "results/rows/equal-size/k3-d4.csv").table
    assert table["rows_returned"][table["method"] != "new-streaming"].max() == 32
    final = select(table, rows_seen=3000)
    assert 26 < select(final, method="new-streaming")["rows_returned"].mean() < 36
    assert len(set(select(final, method="cnw")["error"])) == 6
    assert len(list(tmp_path.glob("data/projected/*.npy"))) == 1
