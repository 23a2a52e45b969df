"""`Model.aligned` changes the signs of a model's vectors, and nothing else."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from streamsvd import InputError, Model, truncated_svd
from streamsvd.decomposition.signs import agreeing_signs
from support import heavy_tailed

ROWS = heavy_tailed(50, 4)
FLIPS = np.array([-1.0, 1.0, -1.0])


@pytest.fixture
def model():
    return replace(truncated_svd(ROWS, 3, scale=True), columns=list("abcd"))


@pytest.fixture
def flipped(model):
    return replace(model, vectors=FLIPS[:, None] * model.vectors)


def test_only_a_negative_dot_product_flips_a_vector():
    vectors = np.array([[1, 0], [1, 0], [1, 0], [-1, 0]], np.float32)
    reference = np.array([[-0.1, 9], [0, -1], [0.1, -9]])
    signs = agreeing_signs(vectors, reference)
    assert signs.tolist() == [-1, 1, 1, 1] and signs.dtype == np.float32
    assert agreeing_signs(vectors[:1], reference).tolist() == [-1]


def test_scores_follow_the_new_signs_and_the_original_is_unchanged(model, flipped):
    scores, vectors = model.transform(ROWS), model.vectors.copy()  # This caches a scorer.
    aligned = model.aligned(flipped)
    np.testing.assert_allclose(aligned.transform(ROWS), scores * FLIPS)
    np.testing.assert_allclose(aligned.residuals(ROWS), model.residuals(ROWS))
    np.testing.assert_array_equal(model.vectors, vectors)


def test_copies_keep_the_signs(model, flipped):
    aligned = model.aligned(flipped)
    aligned.save("m.npz")
    for copy in (Model.load("m.npz"), pickle.loads(pickle.dumps(aligned)), aligned.top(3)):
        np.testing.assert_array_equal(copy.vectors, flipped.vectors)


def test_components_that_the_other_lacks_keep_their_signs(model, flipped):
    expected = model.vectors * [[-1], [1], [1]]
    np.testing.assert_array_equal(model.aligned(flipped.top(1)).vectors, expected)
    np.testing.assert_array_equal(model.top(1).aligned(flipped).vectors, expected[:1])


def test_columns_are_matched_by_name_or_else_by_position(model, flipped):
    for order in ([1, 2, 3, 0], [3, 2, 1, 0], [2, 0, 3, 1]):
        names = [model.columns[index] for index in order]
        aligned = model.aligned(replace(flipped, vectors=flipped.vectors[:, order], columns=names))
        np.testing.assert_array_equal(aligned.vectors, flipped.vectors)
        assert aligned.columns == model.columns
    unnamed = replace(flipped, columns=None)
    np.testing.assert_array_equal(model.aligned(unnamed).vectors, flipped.vectors)


def test_other_columns_and_other_types_are_refused(model):
    with pytest.raises(InputError, match="has 4 columns, and the other has 3"):
        model.aligned(truncated_svd(ROWS[:, :3], 2))
    with pytest.raises(InputError, match="no column 'c'"):
        model.aligned(replace(model, columns=list("abxd")))
    with pytest.raises(InputError, match="same name"):
        replace(model, columns=list("aabc")).aligned(replace(model, columns=list("abca")))
    with pytest.raises(InputError, match="must be a Model, not ndarray"):
        model.aligned(model.vectors)
