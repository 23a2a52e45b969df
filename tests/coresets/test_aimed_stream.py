"""The aimed coreset of one pass, checked against the SVD of all the rows."""

import pickle
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import svds

from streamsvd import InputError, SparseCoreset, StreamingCoreset
from streamsvd.coresets import aimed
from streamsvd.coresets.coreset import leading_svd
from streamsvd.coresets.ridge_pool import RidgePool
from streamsvd.decomposition import sketch
from support import heavy_tailed, topics

K, D, SIZE = 12, 3600, 120


@pytest.fixture(autouse=True)
def _small_pools_and_chunks(monkeypatch):
    """Shrink the pool and the blocks, so that rows are dropped and the sketch is updated often."""
    monkeypatch.setattr(aimed, "MIN_POOL_ROWS", 0)
    monkeypatch.setattr(sketch, "MIN_SKETCH_CHUNK_VALUES", 0)


def filled(rows, parts=1, **settings):
    """Stream the rows through `parts` separate streams, and merge those by way of state files."""
    streams = []
    for ids in np.array_split(np.arange(rows.shape[0]), parts):
        streams.append(SparseCoreset(D, K, SIZE, **settings))
        for block_ids in np.array_split(ids, 6):
            streams[-1].update(rows[block_ids], ids=block_ids)
    for other in streams[1:]:
        other.save("other.state")
        streams[0].merge(SparseCoreset.load("other.state"))
    return streams[0]


def top_values(rows):
    return svds(rows, K, return_singular_vectors=False, random_state=0)[::-1]


def missed_variance(coreset, rows):
    """Return the share of the rows' top-K variance that the coreset's vectors fail to capture."""
    return 1 - np.square(rows @ coreset.svd(K)[1].T).sum() / np.square(top_values(rows)).sum()


@pytest.mark.parametrize("half_life", [None, 4000])
@pytest.mark.parametrize(("in_order", "parts"), [(False, 1), (True, 1), (True, 4)])
def test_the_rows_stand_in_for_the_stream_and_the_error_estimate_is_close(
    in_order, parts, half_life
):
    rows = topics(8000, D, in_order=in_order)
    stream = filled(rows, parts, half_life=half_life)
    ages = np.arange(8000)[::-1] / (half_life or np.inf)
    decayed = sparse.csr_array(rows * np.exp2(-ages / 2)[:, None])
    truth = top_values(decayed)

    missed = partial(missed_variance, rows=decayed)
    coreset = stream.coreset("aimed")
    assert len(coreset) <= SIZE and (coreset.rows != rows[coreset.ids]).nnz == 0
    assert missed(coreset) < min(0.03, missed(stream.coreset("singleton")) / 2)
    assert np.abs(coreset.svd(K)[0] / truth - 1).max() < 0.07
    assert coreset.likely_missed_variance == pytest.approx(missed(coreset), abs=0.01)
    assert stream.weight == pytest.approx(np.exp2(-ages).sum())
    stream.compact()
    assert len(stream.held_ids) < 8000 / 2


@pytest.mark.parametrize("method", ["aimed", "calibrated", "singleton"])
@pytest.mark.parametrize("distinct", [15, 250])
def test_duplicate_rows_are_combined(method, distinct):
    rng = np.random.default_rng(0)
    rows = topics(distinct, D)[rng.zipf(1.1, 3000) % distinct]
    coreset = filled(rows).coreset(method)
    assert len(np.unique(coreset.rows.toarray(), axis=0)) == len(coreset)
    if distinct <= SIZE:
        np.testing.assert_allclose(coreset.svd(K)[0], top_values(rows))
    elif method != "singleton":
        assert missed_variance(coreset, rows) < 0.03


def test_a_stream_with_no_running_svd_merges_and_falls_back_to_calibration():
    rows = topics(2000, D)
    old = filled(rows[:1000])
    old.stop_aiming()
    stream = SparseCoreset(D, K, SIZE)
    stream.update(rows[1000:], ids=np.arange(1000, 2000))
    stream.merge(pickle.loads(pickle.dumps(old)))
    coreset = stream.coreset("aimed")
    assert "calibrated, not aimed" in coreset.advice
    assert np.array_equal(coreset.ids, filled(rows).coreset("calibrated").ids)


def test_the_caller_may_overwrite_rows_after_an_update():
    rows, stream = topics(300, D), SparseCoreset(D, K, 400)
    truth = top_values(rows)
    stream.update(rows)
    rows.data[:] = 0
    np.testing.assert_allclose(stream._aimed_view().svd.model().values, truth, 0.02)


@pytest.mark.parametrize(
    ("stream", "method"),
    [
        (lambda: SparseCoreset(40, 3, affine=True, half_life=100), "aimed"),
        (lambda: SparseCoreset(40, 3, affine=True, half_life=100), "calibrated"),
        (lambda: StreamingCoreset(40, samplers=50_000, half_life=100), "calibrated"),
    ],
)
@pytest.mark.parametrize("repeats", [False, True])
def test_decayed_rows_get_almost_no_weight(stream, method, repeats):
    rows = heavy_tailed(5000, 40)
    stream = stream()
    for part in np.split(rows[np.arange(5000) % 700] if repeats else rows, 5):
        stream.update(part)
        stream.compact()
    coreset = stream.coreset(method, 100)
    assert coreset.weights[coreset.ids < 4000].sum() < 0.01 * coreset.weights.sum()


def test_a_stream_with_no_running_svd_widens_and_merges():
    narrow, wide = SparseCoreset(10, 2), SparseCoreset(12, 2)
    narrow.stop_aiming()
    narrow.widen(12)
    wide.update(np.eye(12))
    narrow.merge(wide)
    assert narrow.rows_seen == len(narrow.coreset()) == 12


def test_asking_for_the_stored_rows_takes_each_buffered_row_once(monkeypatch):
    stream, rows = SparseCoreset(D, K), topics(600, D)
    block_sizes = []
    original_added = RidgePool.added

    def recording_added(pool, block):
        block_sizes.append(len(block.batch.ids))
        return original_added(pool, block)

    monkeypatch.setattr(RidgePool, "added", recording_added)
    for first in range(0, 600, 100):
        stream.update(rows[first : first + 100])
        assert stream.rows_stored and stream.weight == first + 100
    assert block_sizes == [100] * 6


@pytest.mark.parametrize("sizes", [[1e-310, 1, 1], 0.9e-140])
@pytest.mark.parametrize("affine", [False, True])
def test_rows_that_are_accepted_never_fail_later(sizes, affine):
    stream = StreamingCoreset(3, affine=affine)
    with suppress(InputError):
        stream.update(heavy_tailed(10, 3) * sizes)
    stream.update(heavy_tailed(1000, 3, 1))
    assert stream.coreset("calibrated").exact


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("sentinel", [9999, 1e6, 4e9])
@pytest.mark.parametrize("d", [5, 30])
def test_a_sentinel_value_leaves_the_singular_values_accurate_or_causes_advice(d, sentinel, affine):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(3000, 5)) * [1, 1, 0.5, 0.5, 0.5]
    rows = factors @ rng.normal(size=(5, d)) + 0.1 * rng.normal(size=(3000, d))
    rows[10, 0] = sentinel
    stream = SparseCoreset(d, 3, affine=affine)
    stream.update(sparse.csr_array(rows))
    coreset = stream.coreset("aimed")

    centred = rows - rows.mean(axis=0) if affine else rows
    truth = np.linalg.svd(centred, compute_uv=False)[:3]
    if affine and sentinel > 1e8:  # The mean is then far larger than any other row.
        assert "sentinel" in coreset.advice
    else:
        assert coreset.svd(3)[0] == pytest.approx(truth, rel=1e-3)
        assert coreset.advice is None


@pytest.mark.parametrize("sentinel", [1e3, 1e6, 4e9])
def test_rows_orthogonal_to_the_top_direction_do_not_become_a_component(sentinel):
    rng = np.random.default_rng(0)
    rows = sparse.random_array((2000, 300), density=0.02, random_state=0).toarray()
    rows[rng.choice(2000, 5), 0] = sentinel
    stream = SparseCoreset(300, 1, half_life=300)
    stream.update(sparse.csr_array(rows))
    true = np.linalg.svd(rows * np.exp2(-np.arange(2000)[::-1, None] / 600), compute_uv=False)
    values = leading_svd(stream.coreset("aimed"), 2)[0]
    assert values[0] == pytest.approx(true[0], rel=1e-3) and values[1:].sum() < 0.1 * true[0]
