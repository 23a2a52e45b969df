"""The calibrated and singleton coresets of sparse rows, and their ridge leverage scores."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamsvd import InputError, SparseCoreset, StreamingCoreset, StreamingSVD, WideCoreset
from streamsvd.coresets import ridge
from streamsvd.coresets.weights.priority import priority_sample
from support import true_error


def counts(n=2000, d=400, seed=0):
    """Return sparse word counts of n documents, each drawn from one of eight topics."""
    rng = np.random.default_rng(seed)
    topics = rng.dirichlet(np.full(d, 0.03), 8)
    return sparse.csr_array(
        rng.poisson(topics[rng.integers(0, 8, n)] * rng.lognormal(3, 1, (n, 1)))
    )


def streamed(matrix, block=500, **settings):
    stream = SparseCoreset(matrix.shape[1], **{"k": 4, "size": 80, **settings})
    for start in range(0, matrix.shape[0], block):
        stream.update(matrix[start : start + block])
    return stream


def error_of(matrix, coreset):
    return true_error(matrix.toarray(), coreset.rows.toarray(), coreset.weights, 4)


def test_real_sparse_rows_give_nearly_the_whole_svd():
    matrix = counts()
    stream = streamed(matrix)
    calibrated, sampled = stream.coreset(), stream.coreset("singleton")
    assert len(calibrated) <= 80 and len(sampled) <= 80
    assert calibrated.distortion is None
    assert sparse.issparse(calibrated.rows) and (calibrated.rows != matrix[calibrated.ids]).nnz == 0
    assert error_of(matrix, calibrated) < min(0.02, error_of(matrix, sampled))
    scaled = calibrated.rows.toarray() * np.sqrt(calibrated.weights)[:, None]
    np.testing.assert_allclose(calibrated.svd(4)[0], np.linalg.svd(scaled, compute_uv=False)[:4])


@pytest.mark.parametrize("method", ["calibrated", "singleton"])
def test_blocks_merges_and_saves_do_not_change_the_coreset(method):
    matrix = counts()
    expected, late = streamed(matrix, 2000).coreset(method), SparseCoreset(400, 4, 80)
    late.update(matrix[50:].tocoo(), ids=np.arange(50, 2000))
    streamed(matrix[:50]).save("early.state")
    late.merge(SparseCoreset.load("early.state"))
    for stream in (late, streamed(matrix, 3), streamed(matrix, 300)):
        assert np.array_equal(stream.coreset(method).ids, expected.ids)
        np.testing.assert_allclose(stream.coreset(method).weights, expected.weights, rtol=1e-6)


def test_the_scores_are_ridge_leverages_that_only_fall():
    projected = ridge.project_by_hashing(counts().astype(float), 256, np.uint64(1))
    scores = []
    for part in (projected[:500], projected):
        penalty = np.square(np.linalg.svd(part, compute_uv=False)[4:]).sum() / 4
        direct = np.sum(
            part * np.linalg.solve(part.T @ part + penalty * np.eye(256), part.T).T, axis=1
        )
        scores.append(
            np.square(ridge.ProjectedGram(part.T @ part, 4).whiten(part, np.ones(len(part)))).sum(
                axis=1
            )
        )
        np.testing.assert_allclose(scores[-1], direct, rtol=1e-7)
    assert (scores[1][:500] <= scores[0]).all() and scores[1].sum() <= 8


def test_priority_sampling_is_unbiased():
    rng, scores = np.random.default_rng(0), np.linspace(0.2, 3, 12)
    weights = np.array([priority_sample(scores, rng.random(12), 6) for _ in range(20_000)])
    assert (np.count_nonzero(weights, axis=1) == 6).all()
    np.testing.assert_allclose(weights.mean(axis=0), 1, atol=0.1)


def test_a_size_above_the_rows_returns_the_non_zero_rows_exactly():
    matrix = sparse.csr_array(
        counts(600) * (np.arange(600) % 3 > 0)[:, None] * np.logspace(-6, 6, 600)[:, None]
    )
    coreset = streamed(matrix, 280, size=400).coreset()
    assert (
        np.array_equal(coreset.ids, np.flatnonzero(matrix.sum(axis=1)))
        and (coreset.weights == 1).all()
    )


def test_memory_grows_with_neither_the_rows_nor_the_columns():
    stream, rng = SparseCoreset(10**7, 3, 50), np.random.default_rng(0)
    peaks = []
    for _ in range(3):
        tracemalloc.start()
        for _ in range(10):
            entries = (rng.random(20_000), rng.integers(0, 10**7, 20_000), np.arange(0, 20_001, 10))
            stream.update(sparse.csr_array(entries, (2000, 10**7)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert stream.rows_stored < 8 * 50 and peaks[-1] < 30e6


def test_bad_settings_and_values_get_clear_errors():
    with pytest.raises(InputError, match="at least 7 rows"):
        SparseCoreset(100, k=7, size=6)
    with pytest.raises(InputError, match="has rank 2"):
        streamed(counts()[[0, 1] * 300]).coreset().svd(4)
    with pytest.raises(InputError, match="Use SparseCoreset"):
        StreamingCoreset(400, samplers=10).update(counts(5))
    stream, matrix = streamed(counts()), counts().astype(float)
    matrix.data[matrix.indptr[700]] = np.nan
    with pytest.raises(InputError, match="Row 700 "):
        stream.update(matrix)
    assert stream.rows_seen == 2000


@pytest.mark.parametrize("affine", [False, True])
def test_empty_rows_give_what_rows_of_stored_zeros_give(affine):
    matrix = counts(900).astype(float)
    matrix.data *= np.repeat(np.arange(900) % 3 == 0, np.diff(matrix.indptr))
    emptied = matrix.copy()
    emptied.eliminate_zeros()
    coresets = []
    for rows in (matrix, emptied):
        stream = SparseCoreset(rows.shape[1], 3, 20, affine=affine)
        stream.update(rows)
        coresets.append(stream.coreset())
    assert np.array_equal(coresets[0].ids, coresets[1].ids)
    np.testing.assert_allclose(coresets[0].weights, coresets[1].weights)


@pytest.mark.parametrize("kind", [StreamingSVD, SparseCoreset, WideCoreset])
def test_a_stream_can_be_widened_and_never_narrowed(kind):
    rows = np.random.default_rng(0).normal(size=(30, 6))
    rows[:20, 4:] = 0
    stream = kind(4, 2)
    stream.update(rows[:20, :4])
    with pytest.raises(InputError, match="at least 4"):
        stream.widen(3)
    stream.widen(6)
    stream.update(rows[20:])
    values = stream.model().values if kind is StreamingSVD else stream.coreset("aimed").svd(2)[0]
    np.testing.assert_allclose(values, np.linalg.svd(rows, compute_uv=False)[:2])


def test_a_scaled_stream_that_stopped_aiming_does_not_return_an_unscaled_coreset():
    stream = SparseCoreset(6, 2, scale=True)
    stream.update(np.random.default_rng(0).normal(size=(200, 6)))
    stream.stop_aiming()
    with pytest.raises(InputError, match="stop_aiming"):
        stream.coreset("aimed")


@pytest.mark.parametrize("kind", [StreamingSVD, WideCoreset])
def test_widening_gives_every_new_column_an_empty_name(kind):
    stream = kind(2, 1)
    stream.update(pd.DataFrame({"a": [1.0, 2.0], "b": [0.0, 3.0]}))
    stream.widen(4)
    assert stream.columns == ["a", "b", "", ""]


def test_the_default_svd_of_a_centred_sparse_coreset_has_its_rank():
    stream = SparseCoreset(50, 2, size=30, affine=True)
    stream.update(sparse.csr_array(np.random.default_rng(0).poisson(0.3, (500, 50))))
    coreset = stream.coreset("aimed")
    centred = (coreset.rows.toarray() - coreset.mean) * np.sqrt(coreset.weights)[:, None]
    np.testing.assert_allclose(coreset.svd()[0], np.linalg.svd(centred).S[: len(coreset) - 1])
