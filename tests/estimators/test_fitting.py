"""`fit` and `partial_fit` of both estimators, checked against scikit-learn's own."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from streamsvd.sklearn import CoresetPCA, StreamingPCA
from support import heavy_tailed, prose, topics


@parametrize_with_checks([CoresetPCA(samplers=2000)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("batch", [1, 2, 3000])
def test_batches_of_any_size_give_the_pca_of_all_the_rows(batch):
    data, ours = heavy_tailed(3000, 6) + 50, CoresetPCA(3)
    for start in range(0, 3000, batch):
        ours.partial_fit(data[start : start + batch])
    theirs = PCA(3, svd_solver="full").fit(data)
    for name in (
        "mean_",
        "components_",
        "singular_values_",
        "explained_variance_",
        "explained_variance_ratio_",
    ):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(
        ours.inverse_transform(ours.transform(data)),
        theirs.inverse_transform(theirs.transform(data)),
        1e-7,
    )
    assert len(ours.coreset_) <= 28 and ours.n_samples_seen_ == 3000


@parametrize_with_checks(
    [StreamingPCA(), StreamingPCA(2, whiten=True, scale=True), StreamingPCA(1, center=False)]
)
def test_the_checks_on_streaming_pca(estimator, check):
    check(estimator)


ATTRIBUTES = ("components_", "singular_values_", "explained_variance_", "explained_variance_ratio_")


@pytest.mark.parametrize("n_components", [3, 7])
def test_the_likelihood_and_the_covariance_are_pcas(n_components):
    data, other = heavy_tailed(500, 7) + 9, heavy_tailed(40, 7, 1) + 9
    ours, theirs = StreamingPCA(n_components).fit(data), PCA(n_components).fit(data)
    for rows in (other, sparse.csr_array(other)):
        np.testing.assert_allclose(ours.score_samples(rows), theirs.score_samples(other), 1e-7)
    assert ours.score(other) == pytest.approx(theirs.score(other))
    np.testing.assert_allclose(ours.get_covariance(), theirs.get_covariance(), atol=1e-8)
    np.testing.assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-8)
    assert not hasattr(StreamingPCA(center=False), "score")


@pytest.mark.parametrize("n_components", [None, 3, 0.9])
@pytest.mark.parametrize("whiten", [False, True])
def test_streaming_pca_is_pca(n_components, whiten):
    data = heavy_tailed(500, 7) + 9
    theirs = PCA(n_components, whiten=whiten, svd_solver="full").fit(data)
    batched = StreamingPCA(n_components, whiten=whiten).fit(data[:2])
    for rows in (data[2:3], sparse.csr_array(data[3:90]), data[90:]):
        batched.partial_fit(rows)
    for ours in (StreamingPCA(n_components, whiten=whiten).fit(data), batched):
        for name in (*ATTRIBUTES, "mean_", "noise_variance_", "n_components_"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-7, 1e-9)
        scores = ours.transform(data)
        np.testing.assert_allclose(scores, theirs.transform(data), atol=1e-7)
        np.testing.assert_allclose(ours.inverse_transform(scores), theirs.inverse_transform(scores))


def test_after_a_vectorizer_it_is_truncated_svd_and_keeps_float32():
    texts = prose(300, 80)
    ours, theirs = (
        make_pipeline(TfidfVectorizer(dtype=np.float32), last).fit(texts)
        for last in (StreamingPCA(3, center=False, tol=1e-6), TruncatedSVD(3, algorithm="arpack"))
    )
    for name in ATTRIBUTES:
        np.testing.assert_allclose(getattr(ours[1], name), getattr(theirs[1], name), atol=2e-3)
    assert ours.transform(texts).dtype == ours[1].components_.dtype == np.float32


def test_a_share_of_the_variance_of_wide_sparse_rows():
    data = topics(300, 3200)
    theirs = PCA(0.85, svd_solver="full").fit(data.toarray())
    assert StreamingPCA(0.85).fit(data).n_components_ == theirs.n_components_ > 32


@pytest.mark.parametrize(("shape", "size"), [((1000, 10), 4), ((20, 384), None), ((900, 150), 30)])
def test_coreset_pca_is_the_datas_pca_whatever_its_coreset(shape, size):
    data = np.random.default_rng(0).standard_normal(shape)
    ours, theirs = CoresetPCA(3, size=size).fit(data), PCA(3, svd_solver="full").fit(data)
    for name in (*ATTRIBUTES, "mean_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9)
    assert 0 < len(ours.coreset_) <= (size or 20)


@pytest.mark.parametrize("kind", [CoresetPCA, StreamingPCA])
def test_a_failed_fit_leaves_it_unfitted(kind):
    estimator = kind(2).fit(heavy_tailed(50, 3))
    with pytest.raises(ValueError, match="n_components=2"):
        estimator.fit(np.ones((5, 1)))
    with pytest.raises(NotFittedError):
        estimator.transform(np.ones((5, 1)))


@pytest.mark.parametrize(
    ("estimator", "d", "change"),
    [
        (StreamingPCA(2), 5, {"center": False}),
        (StreamingPCA(2), 5, {"n_components": 4}),
        (StreamingPCA(2), 5, {"half_life": 9}),
        (StreamingPCA(2), 5, {"scale": True}),
        (CoresetPCA(2), 5, {"samplers": 70}),
        (CoresetPCA(2), 5, {"random_state": 3}),
        (CoresetPCA(2), 120, {"size": 99}),
        (CoresetPCA(2), 120, {"n_components": 3}),
    ],
)
def test_a_change_between_batches_that_cannot_be_used_is_rejected(estimator, d, change):
    rows = np.random.default_rng(0).normal(size=(50, d))
    estimator.partial_fit(rows).set_params(**change)
    with pytest.raises(ValueError, match=f"{next(iter(change))} is now"):
        estimator.partial_fit(rows)
    assert estimator.fit(rows).n_samples_seen_ == 50


def test_the_variance_does_not_jump_as_the_weights_grow():
    rows, totals = np.random.default_rng(0).normal(size=(50, 2)), np.linspace(0.5, 3, 251)
    fits = (StreamingPCA(1).fit(rows, sample_weight=np.full(50, total / 50)) for total in totals)
    assert np.abs(np.diff(np.log([fit.explained_variance_[0] for fit in fits]))).max() < 0.011


def test_what_only_partial_fit_needs_can_be_dropped():
    rows = np.random.default_rng(0).normal(size=(400, 600))
    estimator = StreamingPCA(2).fit(rows)
    scores = estimator.transform(rows)
    saved = pickle.dumps(estimator.drop_stream())
    assert len(saved) < 30_000 and np.array_equal(pickle.loads(saved).transform(rows), scores)
    with pytest.raises(ValueError, match="drop_stream"):
        estimator.partial_fit(rows)
