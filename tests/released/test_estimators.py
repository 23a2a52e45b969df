"""Estimators that earlier commits pickled give the same answers, and take more batches."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn import clone

from released.make_estimators import CASES, NARROW, SEEN, answers
from streamsvd import AccuracyWarning
from streamsvd.sklearn import StreamingPCA

STORED = {
    path.stem: pickle.loads(lzma.decompress(path.read_bytes()))
    for path in sorted(Path(__file__).parent.glob("estimator_pickles/*.xz"))
}
pytestmark = [
    pytest.mark.filterwarnings("error::streamsvd.AccuracyWarning", "ignore:Trying to unpickle"),
    pytest.mark.parametrize("commit", STORED),
]


def assert_gives(estimator, rows, expected):
    for name, found in answers(estimator, rows).items():
        assert np.asarray(found).dtype == np.asarray(expected[name]).dtype, name
        is_arbitrary = estimator.n_components_ > 6 and name in ("components_", "scores", "coreset")
        if not is_arbitrary:  # The rows have rank 6.
            np.testing.assert_allclose(found, expected[name], 1e-6, 1e-8, err_msg=name)


@pytest.mark.parametrize("form", ["unread", "read"])
@pytest.mark.parametrize("name", CASES)
def test_a_fitted_estimator_opens_whole_and_carries_on(commit, name, form):
    (original, rows, _), stored = CASES[name], STORED[commit][name]
    estimator = pickle.loads(stored[form])
    assert clone(estimator).get_params() == original.get_params()
    assert_gives(estimator, rows, stored["answers"])
    estimator = pickle.loads(pickle.dumps(estimator))
    assert_gives(estimator, rows, stored["answers"])
    if "later answers" in stored:
        assert_gives(estimator.partial_fit(rows[SEEN:]), rows, stored["later answers"])


def test_an_unfitted_estimator_gains_the_newer_parameters(commit):
    estimator = pickle.loads(STORED[commit]["unfitted"])
    assert estimator.get_params() == StreamingPCA(2, tol=0.01).get_params()
    assert estimator.fit(NARROW).n_components_ == 2


def test_variances_that_were_lost_beside_a_large_mean_get_a_warning(commit):
    with pytest.warns(AccuracyWarning, match="fit afresh"):
        pickle.loads(STORED[commit]["large mean"])
