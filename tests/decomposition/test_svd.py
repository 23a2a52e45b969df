"""Tests of every route to an SVD against NumPy's SVD."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import svds

from streamsvd import AccuracyWarning, InputError, Model, StreamingSVD, truncated_svd
from streamsvd.decomposition import gram, sketch
from streamsvd.runtime import threads
from support import heavy_tailed, topics, with_spectrum


def centred(data, center, weights=None):
    """Return the dense matrix whose SVD is expected: the rows after any centring and weights."""
    data = data.toarray() if sparse.issparse(data) else data
    weights = np.ones(len(data)) if weights is None else weights
    if center:
        data = data - data[weights.argmax()]
        data = data - weights @ data / weights.sum()
    return data * np.sqrt(weights)[:, None]


def assert_right(model, data, center=False, weights=None, tol=1e-3):
    """Assert that the values, errors, vectors and total of a model agree with NumPy."""
    matrix, k = centred(data, center, weights), len(model.values)
    truth = np.append(np.linalg.svd(matrix, compute_uv=False), np.zeros(k))[:k]
    real = truth > 1e-9 * truth[0]
    errors = np.abs(model.values[real] / truth[real] - 1)
    assert (errors <= tol).all() and not model.values[~real].any()
    assert (errors <= 2 * model.errors[real] + 1e-14).all()
    np.testing.assert_allclose(model.vectors @ model.vectors.T, np.eye(k), atol=1e-9)
    assert np.square(matrix @ model.vectors.T).sum() >= (1 - tol / 10) * np.square(truth).sum()
    assert model.total == pytest.approx(np.square(matrix).sum(), rel=1e-9)


def with_zeros(d):
    return sparse.csr_array(
        topics(300, d).toarray() * (np.arange(300) % 3 > 0)[:, None] * (np.arange(d) % 4 > 0)
    )


def with_offset(d):
    return sparse.csr_array(topics(300, d).toarray() + 1e9 * (np.arange(d) < 3))


HARD = {
    "zero rows and columns": with_zeros,
    "fewer rows than k": lambda d: topics(4, d),
    "one row": lambda d: topics(1, d),
    "tiny": lambda d: topics(300, d) * 1e-30,
    "huge": lambda d: topics(300, d) * 1e30,
}


@pytest.fixture(params=["float64", "float32"])
def _precision(request, monkeypatch):
    """Run a test in both precisions. Blocks this small would otherwise always use float64."""
    if request.param == "float32":
        monkeypatch.setattr(sketch, "MAX_FLOAT64_BLOCK_ENTRIES", 0)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("d", [20, 300])
@pytest.mark.parametrize("name", HARD)
def test_rows_of_modest_width_are_exact(name, d, center):
    for data in (HARD[name](d), HARD[name](d).toarray()):
        assert_right(truncated_svd(data, 6, center), data, center, tol=1e-9)


@pytest.mark.usefixtures("_precision")
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_wide_rows_meet_the_tolerance(name, center):
    for data in (HARD[name](3200), HARD[name](3200).toarray()):
        assert_right(truncated_svd(data, 6, center), data, center)


@pytest.mark.usefixtures("_precision")
@pytest.mark.parametrize("d", [20, 300, 3200])
def test_a_large_offset_cancels(d):
    for data in (with_offset(d), with_offset(d).toarray()):
        model = truncated_svd(data, 6, center=True)
        assert_right(model, data, center=True)
        np.testing.assert_allclose(
            model.transform(data), centred(data, True) @ model.vectors.T, atol=1e-5
        )


def test_noise_is_seen_to_converge_and_its_error_is_not_understated_on_the_way():
    data = sparse.random_array((6000, 3200), density=0.003, format="csr", random_state=0)
    truth = svds(data, 5, return_singular_vectors=False, random_state=0)[::-1]
    with warnings.catch_warnings(action="error"):
        needed = truncated_svd(data, 5).passes
    assert needed <= 20
    for passes in range(6, needed + 1, 3):
        with warnings.catch_warnings(action="ignore"):
            model = truncated_svd(data, 5, passes=passes)
        assert (np.abs(model.values / truth - 1) <= 2 * model.errors).all()


@pytest.mark.usefixtures("_precision")
def test_a_late_thin_topic_that_the_sketch_drops_is_found(monkeypatch):
    monkeypatch.setattr(sketch, "MIN_SKETCH_CHUNK_VALUES", 100)
    monkeypatch.setattr(sketch.Sketch, "chunk_values", 100)
    columns = np.append(np.arange(100), np.where(np.arange(3000) % 10, 200 + np.arange(3000), 150))
    values = np.append(np.linspace(10, 8, 100), np.ones(3000))
    data = sparse.csr_array((values, columns, np.arange(3101)), (3100, 3300))
    model = truncated_svd(data, 3)
    np.testing.assert_allclose(model.values, [300**0.5, *values[:2]], rtol=1e-3)


@pytest.mark.usefixtures("_precision")
@pytest.mark.parametrize("center", [False, True])
def test_rows_sorted_by_topic(monkeypatch, center):
    monkeypatch.setattr(sketch.Sketch, "chunk_values", 4000)
    data = topics(900, 3200, in_order=True)
    assert_right(truncated_svd(data, 8, center), data, center)
    with pytest.warns(AccuracyWarning, match="cannot tell"):
        once = truncated_svd(data, 8, center, passes=1)
    truth = np.linalg.svd(centred(data, center), compute_uv=False)[:8]
    assert once.error is None and (once.values <= truth * (1 + 1e-5)).all()
    assert np.square(centred(data, center) @ once.vectors.T).sum() > 0.97 * np.square(truth).sum()


def test_float32_sums_that_drift_are_noticed():
    rows = np.arange(200_000)
    data = sparse.csr_array(
        (np.full(len(rows), 0.1), (rows % 7 == 0) * (rows % 9000), np.append(rows, len(rows)))
    )
    model = truncated_svd(data, 1, tol=1e-4)
    truth = 0.1 * np.sqrt(np.count_nonzero(data.indices == 0))
    assert abs(model.values[0] / truth - 1) <= min(2 * model.error, 1e-4)


@pytest.mark.parametrize("d", [30, 200])
def test_ill_conditioned_dense_rows_keep_their_small_values(d):
    values = np.geomspace(1, 1e-10, d)
    data = np.linalg.qr(heavy_tailed(900, d))[0] @ with_spectrum(values, d)
    np.testing.assert_allclose(truncated_svd(data, d).values, values, rtol=1e-4)


def test_a_tight_tolerance_is_met_and_an_impossible_one_is_a_warning():
    data = topics(400, 3200)
    assert_right(truncated_svd(data, 5, tol=1e-10), data, tol=1e-10)
    with pytest.warns(AccuracyWarning, match="was not met"):
        truncated_svd(data, 5, tol=1e-17)


@settings(max_examples=25)
@given(
    st.sampled_from([5, 200, 3200]),
    st.booleans(),
    st.lists(st.integers(0, 20), max_size=5),
    st.integers(0, 9),
)
def test_any_cuts_weights_saves_and_merges_give_the_same_model(d, center, cuts, seed):
    data, weights = (
        topics(20, d, seed),
        np.random.default_rng(seed).integers(0, 4, 20) + np.eye(20)[3],
    )
    total = StreamingSVD(d, 4, center)
    for number, rows in enumerate(np.split(np.arange(20), sorted(cuts))):
        part = StreamingSVD(d, 4, center) if number % 2 else total
        part.update(data[rows] if number % 3 else data[rows].toarray(), weights[rows])
        part.save("part.state")
        if part is not total:
            total.merge(StreamingSVD.load("part.state"))
        else:
            total = StreamingSVD.load("part.state")
    assert total.rows_seen == 20
    assert_right(total.model(), data, center, weights, tol=1e-7)


@pytest.mark.parametrize("center", [False, True])
def test_weights_count_as_copies_in_every_pass(center):
    data, weights = (
        topics(300, 3200),
        np.random.default_rng(0).lognormal(0, 1, 300) * (np.arange(300) > 9),
    )
    assert_right(truncated_svd(data, 5, center, weights=weights), data, center, weights)


def test_sparse_rows_are_never_made_dense_and_empty_ones_only_count():
    data = sparse.vstack([topics(100, 4000), sparse.csr_array((3_000_000, 4000))], "csr")
    model = truncated_svd(data, 3)
    assert model.rows_seen == 3_000_100
    assert_right(model, data[:100])


@pytest.mark.parametrize("d", [3, 3200])
@pytest.mark.parametrize("n", [4, 300_000])
def test_a_bad_update_is_refused_and_leaves_the_stream_as_it_was(d, n):
    stream, good = StreamingSVD(d, 2, center=True), topics(10, d)
    stream.update(good)
    bad = sparse.csr_array((np.ones(3 * n), np.arange(3 * n) % 3, 3 * np.arange(n + 1)), (n, d))
    with pytest.raises(InputError, match="Row 1 has the weight -1"):
        stream.update(bad, 1.0 - 2 * (np.arange(n) == 1))
    with pytest.raises(InputError, match=f"rows of {d} columns"):
        stream.update(np.ones((2, d + 1)))
    bad.data[-2] = np.nan
    with pytest.raises(InputError, match=f"Row {n - 1} .* nan .* column 1"):
        stream.update(bad)
    assert stream.rows_seen == 10
    assert_right(stream.model(), good, center=True, tol=1e-7)


@pytest.mark.parametrize("d", [5, 100])
def test_chunks_on_threads_give_the_same_model_and_the_first_error(monkeypatch, d):
    monkeypatch.setattr(gram, "GRAM_BLOCK_VALUES", 0)
    monkeypatch.setattr(gram, "GRAM_BLOCK_ROWS", 200)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    rows, weights = heavy_tailed(3000, d) + 1e3, np.linspace(0, 2, 3000)
    stream = StreamingSVD(d, 4, center=True)
    stream.update(rows, weights)
    spoilt = rows.copy()
    spoilt[[700, 2900], 1] = np.nan
    with pytest.raises(InputError, match="Row 700 "):
        stream.update(spoilt)
    assert_right(stream.model(), rows, center=True, weights=weights, tol=1e-9)


def test_impossible_requests_raise_an_input_error():
    with pytest.raises(InputError, match="only 3 columns"):
        truncated_svd(np.eye(3), 4)
    with pytest.raises(InputError, match="no rows"):
        StreamingSVD(3, 1).model()
    with pytest.raises(InputError, match="too small"):
        truncated_svd(1e-200 * np.eye(3), 1)
    with pytest.raises(InputError, match="center=False"):
        StreamingSVD(3, 1).merge(StreamingSVD(3, 1, center=True))


def test_a_saved_model_transforms_as_it_did():
    data = topics(200, 600)
    model = truncated_svd(data, 4, center=True, weighting="tfidf")
    model.save("model.npz")
    weighted = data.toarray() * np.log(200 / np.maximum((data != 0).sum(axis=0), 1))
    weighted /= np.linalg.norm(weighted, axis=1, keepdims=True)
    assert_right(model, weighted, center=True)
    scores = Model.load("model.npz").transform(data)
    np.testing.assert_allclose(scores, centred(weighted, True) @ model.vectors.T, atol=1e-12)


def test_a_failing_lapack_eigensolver_has_a_fallback(monkeypatch):
    def fail(matrix):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    rows, stream = topics(300, 3200), StreamingSVD(3200, 2)
    monkeypatch.setattr(np.linalg, "eigh", fail)
    stream.update(rows)
    true = np.linalg.svd(rows.toarray(), compute_uv=False)[:2]
    np.testing.assert_allclose(stream.model().values, true, 0.01)


@pytest.mark.parametrize("passes", [3, 4, 5, 40])
def test_a_lost_direction_that_has_only_begun_to_show_is_in_the_stated_error(monkeypatch, passes):
    monkeypatch.setattr(sketch.Sketch, "chunk_values", 3000)
    rng, late = np.random.default_rng(0), 1500
    axes = sparse.block_diag([np.linalg.qr(rng.standard_normal((10, 10)))[0]] * 40)
    values = np.append(np.ones(3), np.linspace(0.5, 0.3, 397))
    early = sparse.diags_array(values) @ axes @ sparse.eye_array(400, 900)
    thin = np.zeros((late, 900))
    thin[:, -8:] = 1.002 / (8 * late) ** 0.5
    thin[np.arange(late), rng.integers(400, 892, late)] = rng.choice([-0.1, 0.1], late)
    data = sparse.vstack([early, thin], "csr")
    with warnings.catch_warnings(action="ignore"):
        model = truncated_svd(data, 3, passes=passes)
    truth = np.sqrt(np.linalg.eigvalsh((data.T @ data).toarray())[::-1][:3])
    assert (np.abs(model.values / truth - 1) <= model.errors).all()
