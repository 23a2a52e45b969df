"""Edits of the fitted attributes, and the memory that `transform` takes."""

import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from streamsvd import InputError
from streamsvd.linalg import blockwise
from streamsvd.sklearn import CoresetPCA, StreamingPCA
from support import heavy_tailed

ROWS = heavy_tailed(200, 6) + 3


def flip(pca):
    pca.components_[0] *= -1


def shear(pca):
    pca.components_ = pca.components_ + 0.5 * pca.components_[::-1]


def move(pca):
    pca.mean_[:] = 0


def inflate(pca):
    pca.explained_variance_ *= 4
    pca.noise_variance_ = 0.25


def truncate(pca):
    pca.components_, pca.explained_variance_ = pca.components_[:2], pca.explained_variance_[:2]


@pytest.mark.parametrize("edit", [flip, shear, move, inflate, truncate])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["plain", "whitened", "coreset"])
def test_the_methods_follow_an_edit_as_pcas_do(edit, dtype, kind):
    rows, whiten = ROWS.astype(dtype), kind == "whitened"
    ours = (CoresetPCA(3) if kind == "coreset" else StreamingPCA(3, whiten=whiten)).fit(rows)
    theirs = PCA(3, whiten=whiten, svd_solver="full").fit(rows)
    ours.transform(rows)
    for estimator in (ours, theirs):
        edit(estimator)

    scores = theirs.transform(rows)
    calls = {"transform": [rows], "inverse_transform": [scores]}
    if kind == "plain":
        calls |= {"score_samples": [rows], "get_covariance": [], "get_precision": []}
    for estimator in (ours, pickle.loads(pickle.dumps(ours))):
        for name, arguments in calls.items():
            actual = getattr(estimator, name)(*arguments)
            expected = getattr(theirs, name)(*arguments)
            np.testing.assert_allclose(actual, expected, 1e-3, 1e-3, err_msg=name)
        assert len(estimator.get_feature_names_out()) == scores.shape[1]


@pytest.mark.parametrize("kind", [StreamingPCA, CoresetPCA])
@pytest.mark.parametrize("d", [6, 3200])
def test_the_next_batch_discards_the_edits_unless_it_fails(kind, d):
    rows = ROWS[:40] @ np.random.default_rng(0).normal(size=(6, d))
    edited, untouched = kind(2).fit(rows[:20]), kind(2).fit(rows[:20])
    edited.components_[:] = edited.mean_[:] = edited.singular_values_[:] = 5
    with pytest.raises(ValueError, match="NaN"):
        edited.partial_fit(rows * np.nan)
    assert (edited.components_ == 5).all()
    for estimator in (edited, untouched):
        estimator.partial_fit(rows[20:])
    np.testing.assert_allclose(edited.transform(rows), untouched.transform(rows))


def test_reading_float32_attributes_changes_neither_the_scores_nor_the_pickle():
    rows = (ROWS + 1e5).astype(np.float32)
    ours = StreamingPCA(3).fit(rows)
    scores, size = ours.transform(rows), len(pickle.dumps(ours))
    assert ours.mean_.dtype == ours.components_.dtype == np.float32
    assert np.array_equal(ours.transform(rows), scores) and len(pickle.dumps(ours)) == size


@pytest.mark.parametrize("kind", [StreamingPCA, CoresetPCA])
def test_every_fitted_attribute_is_listed_in_the_class_docstring(kind):
    names = [name for name in dir(kind(2).fit(ROWS)) if name[0] != "_" and name[-1] == "_"]
    assert [name for name in names if f"{name} : " not in kind.__doc__] == []


def test_attributes_can_be_assigned_in_place_of_a_fit():
    ours, theirs = StreamingPCA(), PCA(2).fit(ROWS)
    ours.components_ = theirs.components_.tolist()
    with pytest.raises(NotFittedError, match="mean_"):
        ours.transform(ROWS)
    ours.mean_ = theirs.mean_
    np.testing.assert_allclose(ours.transform(ROWS), theirs.transform(ROWS))


@pytest.mark.parametrize(
    ("name", "shape"),
    [("components_", 6), ("components_", (3, 5)), ("mean_", 5), ("explained_variance_", 2)],
)
def test_an_edit_of_the_wrong_shape_is_named(name, shape):
    ours = StreamingPCA(3, whiten=True).fit(ROWS)
    setattr(ours, name, np.ones(shape))
    with pytest.raises(InputError, match=f"{name}.*Assign it"):
        ours.transform(ROWS)


@pytest.mark.parametrize("kind", [StreamingPCA, CoresetPCA])
def test_transform_does_not_copy_float32_rows_whole(kind, monkeypatch):
    monkeypatch.setattr(blockwise, "DENSE_BLOCK_VALUES", 1 << 14)
    rows = np.random.default_rng(0).standard_normal((20_000, 50), np.float32)
    ours = kind(2).fit(rows[:100])
    tracemalloc.start()
    scores = ours.transform(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 2
    np.testing.assert_allclose(scores, (rows - ours.mean_) @ ours.components_.T, atol=1e-5)
