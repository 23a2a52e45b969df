"""Compare `StreamingCoreset` with a literal, row-by-row version of the paper's Algorithm 2."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamsvd import StreamingCoreset
from streamsvd.coresets.algorithm_2 import theorem_samplers
from streamsvd.coresets.draws import memberships
from streamsvd.runtime.hashing import seed_key
from support import heavy_tailed, true_distortion


def all_draws(count, samplers, seed):
    """Return the stream's uniform number u_y(aᵢ) for every row i and sampler y, at index [i, y]."""
    rows, sampler_indices, draws = memberships(
        seed_key(seed), np.arange(count), np.full(count, np.inf), samplers
    )
    uniforms = np.full((count, samplers), np.nan)
    uniforms[rows, sampler_indices] = -np.expm1(-draws)
    return uniforms


def literal_algorithm_2(data, uniforms):
    """Return the coreset as {row index: weight}, and the number of rows in the samplers."""
    gram = np.zeros((data.shape[1],) * 2)
    samplers = [[] for _ in range(uniforms.shape[1])]
    for i, row in enumerate(data):
        gram += np.outer(row, row)  # line 7
        values, vectors = np.linalg.eigh(gram)  # lines 11-12: Algorithm 1
        kept = values > 1e-11 * values.max()
        rank, z = kept.sum(), vectors[:, kept] / np.sqrt(values[kept])
        s = np.square(data @ z).sum(axis=1)  # lines 13-14
        for y, members in enumerate(samplers):  # lines 10 and 15-18
            samplers[y] = [
                j for j in [*members, i] if s[j] > 0 and uniforms[j, y] <= s[j] / (s[j] + rank)
            ]
    # Lines 19-22, with a row counted once for each singleton that contains it.
    singletons = Counter(members[0] for members in samplers if len(members) == 1)
    weights = {j: c * rank / (singletons.total() * s[j]) for j, c in sorted(singletons.items())}
    return weights, len({j for members in samplers for j in members})


def awkward_rows(kind, n, seed):
    rng, data = np.random.default_rng(seed), heavy_tailed(n, 4, seed)
    if kind == "rank-deficient":
        data = rng.integers(-9, 9, (n, 2)) @ np.array([[1.0, 0, 2, -1], [0, 3, 1, 1]])
    elif kind == "rank grows late":
        data[: n - 3, 2:] = 0
    elif kind == "zero rows":
        data[rng.random(n) < 0.6] = data[0] = 0
    elif kind == "repeated rows":
        data = data[rng.integers(0, min(n, 6), n)]
    return data


KINDS = ["plain", "rank-deficient", "rank grows late", "zero rows", "repeated rows"]


def assert_same_as_literal(data, block, seed, affine=False, samplers=24):
    stream = StreamingCoreset(data.shape[1], samplers=samplers, seed=seed, affine=affine)
    for start in range(0, len(data), block):
        stream.update(data[start : start + block])
    lifted = np.column_stack([data, np.ones(len(data))]) if affine else data
    weights, stored = literal_algorithm_2(lifted, all_draws(len(data), samplers, seed))
    coreset = stream.coreset()
    assert coreset.ids.tolist() == list(weights)
    np.testing.assert_allclose(coreset.weights, list(weights.values()), rtol=1e-6)
    assert np.array_equal(coreset.rows, data[coreset.ids])
    assert (stream.rows_seen, stream.rows_stored) == (len(data), stored)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("block", [1, 7, 300, 1500])
def test_long_streams_give_the_literal_coreset(kind, block):
    assert_same_as_literal(awkward_rows(kind, 1500, seed=1), block, seed=2)


@given(
    st.sampled_from(KINDS),
    st.integers(4, 60),
    st.integers(1, 60),
    st.integers(0, 999),
    st.booleans(),
)
def test_short_streams_give_the_literal_coreset(kind, n, block, seed, affine):
    assert_same_as_literal(awkward_rows(kind, n, seed), block, seed, affine)


def test_the_lazy_draws_are_independent_uniforms():
    uniforms = all_draws(20_000, 5, seed=0)
    assert min(stats.kstest(column, "uniform").pvalue for column in uniforms.T) > 1e-3
    neighbours = np.hstack([uniforms[1:], uniforms[:-1]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(10)).max() < 0.03


def test_singletons_follow_leverage_over_rank():
    data = heavy_tailed(30, 3)
    shares = np.square(np.linalg.svd(data, full_matrices=False)[0]).sum(axis=1) / 3
    stream = StreamingCoreset(3, samplers=200_000)
    stream.update(data)
    coreset = stream.coreset()
    _, sampler_indices, _ = memberships(seed_key(0), np.arange(30), shares, 200_000)
    singletons = np.count_nonzero(np.bincount(sampler_indices) == 1)
    counts = np.zeros(30)
    counts[coreset.ids] = coreset.weights * shares[coreset.ids] * singletons
    np.testing.assert_allclose(counts, counts.round(), atol=1e-6)
    assert stats.chisquare(counts, shares * singletons).pvalue > 1e-3
    assert singletons / 200_000 == pytest.approx(np.prod(1 / (1 + shares)), abs=0.005)


def test_the_distortion_is_within_eps_often_enough():
    data, within = heavy_tailed(20_000, 3), 0
    for seed in range(60):
        stream = StreamingCoreset(3, eps=0.5, delta=0.1, seed=seed)
        stream.update(data)
        coreset = stream.coreset()
        truth = true_distortion(data, coreset.rows, coreset.weights)
        assert coreset.distortion == pytest.approx(truth, abs=1e-9)
        within += truth <= 0.5
    assert within >= 0.9 * 60


def test_the_default_number_of_samplers_is_the_papers():
    assert StreamingCoreset(8).samplers == theorem_samplers(8, 0.5, 0.1) == 8 * 1152


@pytest.mark.slow
def test_stored_rows_stay_near_the_samplers_from_ten_thousand_to_ten_million_rows():
    stream, rng = StreamingCoreset(3, samplers=400), np.random.default_rng(0)
    for total in (10**4, 10**5, 10**6, 10**7):
        while stream.rows_seen < total:
            stream.update(rng.standard_t(5, (min(total - stream.rows_seen, 10**6), 3)))
        assert 320 <= stream.rows_stored <= 480
