"""The accuracy of the explained variance when the mean, or one component, is very large."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA, TruncatedSVD

from streamsvd import AccuracyWarning
from streamsvd.sklearn import CoresetPCA, StreamingPCA

pytestmark = pytest.mark.filterwarnings("error")


def low_rank(n, d):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 3)) @ rng.normal(size=(3, d)) + 0.3 * rng.normal(size=(n, d))


def at_once(estimator, rows):
    return estimator.fit(rows)


def in_batches(estimator, rows):
    for part in (rows[:1], rows[1:2], rows[2:50]):
        estimator.partial_fit(part)
    return pickle.loads(pickle.dumps(estimator)).partial_fit(rows[50:])


def fit_then_partial_fit(estimator, rows):
    return estimator.fit(rows[:100]).partial_fit(rows[100:])


def assert_variances_are_numpys(estimator, rows, center, weights=None, tolerance=1e-5):
    weights, k = np.ones(len(rows)) if weights is None else weights, estimator.n_components_
    centred = rows - rows[0]
    centred -= np.average(centred, 0, weights)
    axes = np.linalg.svd((centred if center else rows) * np.sqrt(weights)[:, None], False)[2]
    divisor = weights.sum() - 1 if center else weights.sum()
    variances = weights @ np.square(centred @ axes.T) / divisor
    np.testing.assert_allclose(estimator.explained_variance_, variances[:k], tolerance)
    ratios = variances[:k] / variances.sum()
    np.testing.assert_allclose(estimator.explained_variance_ratio_, ratios, tolerance)
    np.testing.assert_allclose(estimator.noise_variance_, variances[k:].mean(), tolerance)


@pytest.mark.parametrize("fit", [at_once, in_batches, fit_then_partial_fit])
@pytest.mark.parametrize("d", [6, 140])
@pytest.mark.parametrize("columns", [slice(1), slice(None)], ids=["one", "all"])
def test_the_variances_with_a_large_mean(fit, d, columns):
    rows = low_rank(200, d)
    rows[:, columns] += 1.7e9
    assert_variances_are_numpys(fit(StreamingPCA(3, center=False), rows), rows, False)
    for centred in (StreamingPCA(3), CoresetPCA(3, size=20)):
        assert_variances_are_numpys(fit(centred, rows), rows, True)


@pytest.mark.parametrize("fit", [at_once, in_batches])
@pytest.mark.parametrize("mean", [0, 30, 1e4, 1.7e9])
def test_weights_and_decay_count_in_sparse_rows_with_any_mean(fit, mean):
    rows = low_rank(200, 6)
    rows[:, 0] += mean
    ours = fit(StreamingPCA(3, center=False, half_life=30), sparse.csr_array(rows))
    assert_variances_are_numpys(ours, rows, False, np.exp2(-np.arange(200)[::-1] / 30))


def test_a_share_of_the_variance_with_a_large_mean_is_truncated_svds():
    rows = low_rank(200, 6) + 1.7e9 * np.eye(1, 6)
    shares = TruncatedSVD(5, algorithm="arpack").fit(rows).explained_variance_ratio_
    ours = StreamingPCA(shares[:3].sum() - 1e-3, center=False).fit(rows)
    np.testing.assert_allclose(ours.explained_variance_ratio_, shares[:3], 1e-5)


@pytest.mark.parametrize(("fit", "k"), [(at_once, 3), (in_batches, 1)])
def test_wide_rows_with_a_large_mean(fit, k):
    rows = low_rank(60, 3100) + 1.7e9 * np.eye(1, 3100)
    assert_variances_are_numpys(fit(StreamingPCA(k, center=False), rows), rows, False, None, 1e-3)


def test_a_sketch_that_loses_components_to_the_mean_warns():
    ours = StreamingPCA(3, center=False).partial_fit(low_rank(60, 3100) + 1.7e9)
    with pytest.warns(AccuracyWarning, match="Subtract the offset"):
        assert len(ours.explained_variance_) == 3


@pytest.mark.parametrize("fit", [at_once, in_batches])
@pytest.mark.parametrize("kind", [StreamingPCA, CoresetPCA])
def test_the_noise_variance_with_a_column_of_times(kind, fit):
    rows = low_rank(200, 6)
    rows[:, 0] = 1.7e9 + 1e6 * np.arange(200)
    theirs = PCA(3, svd_solver="full").fit(rows)
    assert fit(kind(3), rows).noise_variance_ == pytest.approx(theirs.noise_variance_, 1e-6)
