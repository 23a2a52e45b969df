"""PCA's own parameters, the forms of `n_components`, and `scale`."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA

from streamsvd import AccuracyWarning, InputError, truncated_svd
from streamsvd.sklearn import CoresetPCA, StreamingPCA, tolerance
from support import heavy_tailed, topics


def test_it_has_every_parameter_and_member_of_pca():
    rows, theirs = heavy_tailed(50, 4), PCA(2)
    ours = StreamingPCA(**theirs.get_params()).fit(rows)
    assert {name for name in dir(theirs.fit(rows)) if name[0] != "_"} <= set(dir(ours))
    np.testing.assert_allclose(ours.components_, theirs.components_)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exact", [{"tol": 0.0}, {"svd_solver": "full"}])
def test_an_exact_answer_can_be_asked_for(exact):
    rows = sparse.random_array((700, 600), density=0.02, format="csr", rng=0)
    assert StreamingPCA(3).fit(rows).likely_error_ > 1e-9
    ours = StreamingPCA(3, **exact).fit(rows)
    assert ours.likely_error_ <= 1e-9
    theirs = PCA(3, svd_solver="arpack").fit(rows)
    np.testing.assert_allclose(ours.singular_values_, theirs.singular_values_, 1e-9)


def test_rounding_causes_a_warning_only_for_a_stated_tolerance(monkeypatch):
    monkeypatch.setattr(tolerance, "EXACT_TOLERANCE", 1e-15)
    with warnings.catch_warnings(action="error"):
        StreamingPCA(2, tol=0.0).fit(heavy_tailed(50, 4))
    with pytest.warns(AccuracyWarning):
        StreamingPCA(2, tol=1e-15).fit(heavy_tailed(50, 4))


def test_the_parameters_without_effect_change_neither_the_answer_nor_the_rows():
    rows = topics(200, 3200)
    expected, before = StreamingPCA(3).fit(rows).components_, rows.copy()
    ours = StreamingPCA(3, svd_solver="randomized", copy=False, iterated_power=0, random_state=7)
    assert np.array_equal(ours.fit(rows).components_, expected) and not (rows != before).nnz


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    "bad",
    [
        {"tol": -1.0},
        {"svd_solver": "fast"},
        {"iterated_power": -1},
        {"n_oversamples": 0},
        {"power_iteration_normalizer": "qr"},
        {"n_components": "all"},
        {"n_components": "mle", "center": False},
        {"scale": [1, 2]},
    ],
)
def test_a_bad_parameter_is_named(bad, method):
    with pytest.raises(InputError, match=next(iter(bad))):
        getattr(StreamingPCA(**bad), method)(heavy_tailed(20, 3))


@pytest.mark.parametrize("seed", range(12))
def test_mle_chooses_as_many_components_as_pca(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(60, 12)) * np.append(np.geomspace(3, 1, 1 + seed), np.ones(11 - seed))
    expected = PCA("mle").fit(rows).n_components_
    batched = StreamingPCA("mle").partial_fit(rows[:3]).partial_fit(rows[3:])
    for ours in (StreamingPCA("mle").fit(rows), batched, CoresetPCA("mle").fit(rows)):
        assert ours.n_components_ == expected


def test_mle_finds_a_subspace_and_needs_enough_rows():
    rows = heavy_tailed(50, 3) @ heavy_tailed(3, 8)
    assert StreamingPCA("mle").fit(rows).n_components_ == 3
    with pytest.raises(InputError, match="n_samples >= n_features"):
        StreamingPCA("mle").fit(rows[:5])


@pytest.mark.parametrize("d", [8, 110])
def test_coreset_pca_takes_a_share_of_the_variance_and_keeps_float32(d):
    rows = (np.random.default_rng(0).normal(size=(300, d)) * 0.7 ** np.arange(d)).astype("f4")
    theirs = PCA(0.9, svd_solver="full").fit(rows)
    batched = CoresetPCA(0.9, size=30).partial_fit(rows[:2]).partial_fit(rows[2:])
    for ours in (CoresetPCA(0.9, size=30).fit(rows), batched):
        assert ours.n_components_ == theirs.n_components_ > 2
        scores = ours.transform(rows)
        np.testing.assert_allclose(scores, theirs.transform(rows), atol=1e-4)
        np.testing.assert_allclose(ours.coreset_.svd(3)[0], theirs.singular_values_[:3], 0.02)
        results = scores, ours.inverse_transform(scores), ours.components_, ours.mean_
        assert all(result.dtype == np.float32 for result in results)
    assert batched.partial_fit(rows.astype(float)).components_.dtype == np.float64


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("start", ["fit", "partial_fit"])
@pytest.mark.parametrize("seen", [40, 200])
def test_scale_gives_the_pca_of_the_standardised_rows(form, start, seen):
    varying = heavy_tailed(200, 4) * [1e-3, 1, 1e5, 1] + [0, 1e6, 0, 0]
    rows = np.column_stack([varying, np.full(200, 7.0)])
    deviations = np.append(varying.std(axis=0, ddof=1), np.inf)
    standardised = (rows - rows.mean(axis=0)) / deviations
    theirs = PCA(3, svd_solver="full").fit(standardised)

    ours = getattr(StreamingPCA(3, scale=True), start)(form(rows[:seen]))
    if seen < len(rows):
        ours = pickle.loads(pickle.dumps(ours)).partial_fit(form(rows[seen:]))
    np.testing.assert_allclose(ours.scale_, deviations)
    np.testing.assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_)
    scores = ours.transform(form(rows))
    np.testing.assert_allclose(scores, theirs.transform(standardised), atol=1e-7)
    assert ours.score(form(rows)) == pytest.approx(theirs.score(standardised))
    restored = theirs.inverse_transform(scores) * np.append(deviations[:4], 0) + rows.mean(axis=0)
    np.testing.assert_allclose(ours.inverse_transform(scores), restored, 1e-6)


def test_wide_batches_need_their_scale_in_advance():
    rows = topics(120, 3200)
    with pytest.raises(InputError, match="Call fit on a sample"):
        StreamingPCA(2, scale=True).partial_fit(rows)
    ours, model = StreamingPCA(2, scale=True).fit(rows), truncated_svd(rows, 2, scale=True)
    np.testing.assert_allclose(ours.transform(rows), model.transform(rows), atol=1e-9)
    assert np.array_equal(ours.partial_fit(rows[:9]).scale_, model.scale)
    prescaled = StreamingPCA(2, scale=model.scale).partial_fit(rows)
    np.testing.assert_allclose(prescaled.singular_values_, model.values, 0.05)
