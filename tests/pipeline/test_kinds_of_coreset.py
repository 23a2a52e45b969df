"""Every kind of coreset, centred or not and weighted or not, judged by NumPy's SVD."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from support import heavy_tailed, missed_variance, topics

WEIGHTS = np.random.default_rng(1).integers(0, 5, 1500).astype(float)
KINDS = {
    "exact": ("narrow.npy", (), 1e-9),
    "singleton": ("narrow.npy", ("--method", "singleton"), 0.01),
    "aimed, sparse": ("sparse.npz", (), 0.03),
    "aimed, dense": ("wide.npy", (), 0.03),
    "one pass, sparse": ("sparse.npz", ("--method", "calibrated", "--measure"), 0.06),
    "one pass, dense": ("wide.npy", ("--state", "s.state", "--measure"), 0.06),
    "sampled, sparse": ("sparse.npz", ("--method", "singleton", "--measure"), 0.3),
}


def scaled(rows, weights, center):
    return (rows - center * (weights @ rows) / weights.sum()) * np.sqrt(weights)[:, None]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_rows_stand_in_and_their_reported_error_is_the_true_one(cli, kind, center, weighted):
    name, options, max_missed = KINDS[kind]
    data = heavy_tailed(1500, 6) + 3 if name == "narrow.npy" else topics(1500, 540).toarray()
    if name == "sparse.npz":
        sparse.save_npz(name, sparse.csr_array(data))
    else:
        np.save(name, data)
    np.savetxt("w.txt", WEIGHTS)
    if center:
        options += ("--center",)
    if weighted:
        options += ("--weights", "w.txt")
    output = cli("coreset", name, "--k", 4, "--out", "c.npz", *options)
    found, weights = np.load("c.npz"), WEIGHTS if weighted else np.ones(1500)
    rows = found["rows"] if "rows" in found else sparse.load_npz("c.npz").toarray()
    assert np.array_equal(rows, data[found["ids"]]) and weights[found["ids"]].all()
    assert kind == "singleton" or len(rows) <= 160
    whole, header = scaled(data, weights, center), json.loads(found["header"].tobytes())
    _, own, vectors = np.linalg.svd(scaled(rows, found["weights"], center), full_matrices=False)
    missed = missed_variance(whole, vectors[:4])
    assert missed <= max_missed and header["missed_variance"] == pytest.approx(missed, abs=2e-4)
    stored = np.linalg.svd(whole, compute_uv=False) if header["values_of"] == "data" else own
    np.testing.assert_allclose(found["singular_values"], stored[:4], rtol=1e-3)
    assert ("are those of all the rows" in output) == (header["values_of"] == "data")


@pytest.mark.parametrize("method", ["aimed", "calibrated"])
def test_one_pass_over_wide_rows_gives_an_estimate(cli, method):
    sparse.save_npz("m.npz", data := topics(300, 3600))
    output = cli(
        "coreset",
        "m.npz",
        "--k",
        3,
        "--size",
        20,
        "--method",
        method,
        "--state",
        "s",
        "--out",
        "c.npz",
    )
    found = np.load("c.npz")
    rows = scaled(data[found["ids"]].toarray(), found["weights"], False)
    missed = missed_variance(data.toarray(), np.linalg.svd(rows, full_matrices=False)[2][:3])
    estimate = json.loads(found["header"].tobytes())["likely_missed_variance"]
    assert estimate == pytest.approx(missed, abs=0.01)
    assert f"missed variance about {100 * estimate:.2g}% (an estimate)" in output


@pytest.mark.parametrize("options", [(), ("--state", "s.state")])
def test_few_wide_rows_come_back_whole(cli, options):
    np.save("m.npy", data := heavy_tailed(20, 384))
    cli("coreset", "m.npy", "--center", "--out", "c.npz", "--out", "c.csv", *options)
    found = np.load("c.npz")
    assert np.array_equal(found["rows"], data) and (found["weights"] == 1).all()
    assert len(Path("c.csv").read_text().splitlines()) == 21
