"""Test each baseline method against its published guarantee, or a literal implementation."""

import numpy as np
import pytest
from scipy.optimize import minimize

from streamsvd import InputError, WeightedRows, reweighted
from streamsvd.experiment.baselines.frequent_directions import FrequentDirections
from streamsvd.experiment.baselines.offline import OfflineLeverage
from streamsvd.experiment.baselines.reducers import (
    cnw,
    cohen_peng,
    feldman_langberg,
    feldman_schmidt_sohler,
    feldman_volkov_rus,
    random_signs,
    sensitivity,
    uniform,
)
from support import heavy_tailed, true_distortion

SUBSET_REDUCERS = [uniform, sensitivity, cnw, feldman_volkov_rus, cohen_peng, feldman_langberg]
SKETCH_REDUCERS = [feldman_schmidt_sohler, random_signs]


def node_of(data, weights=None):
    if weights is None:
        weights = np.ones(len(data))
    return WeightedRows(data, weights, np.arange(len(data)))


def gram(node):
    return (node.rows.T * node.weights) @ node.rows


def weights_by_row(reducer, data, m, k):
    """Return the weight that a reducer gives each row of `data`, or 0 if it drops the row."""
    result = reducer.reduce(node_of(data), m, k, np.random.default_rng(0))
    weights = np.zeros(len(data))
    weights[result.ids] = result.weights
    return weights


def subspace_costs(matrix_gram, k, count=200):
    """Return the sum of squared distances to each of `count` seeded random k-subspaces."""
    d = len(matrix_gram)
    rng = np.random.default_rng(5)
    complement = np.linalg.qr(rng.standard_normal((count, d, d - k)))[0]
    return np.einsum("sij,ik,skj->s", complement, matrix_gram, complement)


@pytest.mark.parametrize("reducer", SUBSET_REDUCERS + SKETCH_REDUCERS)
@pytest.mark.parametrize("kind", ["plain", "rank 2", "half zero", "all zero", "one row repeated"])
@pytest.mark.parametrize("k", [1, 5])
def test_a_reducer_returns_at_most_m_valid_rows(reducer, kind, k):
    data = heavy_tailed(12, 6)
    data = {
        "rank 2": data[:, :2] @ data[:2],
        "half zero": data * (np.arange(12) % 2)[:, None],
        "all zero": 0 * data,
        "one row repeated": data[[0] * 12],
    }.get(kind, data)
    result = reducer.reduce(node_of(data, np.linspace(1, 9, 12)), 6, k, np.random.default_rng(0))
    assert len(result.ids) <= 6
    assert np.isfinite(gram(result)).all()
    assert (result.weights > 0).all()
    if reducer in SUBSET_REDUCERS:
        assert len(set(result.ids)) == len(result.ids)
        assert np.array_equal(result.rows, data[result.ids])
    else:
        assert (result.ids == -1).all()


@pytest.mark.parametrize(
    "reducer", [uniform, sensitivity, cohen_peng, feldman_langberg, random_signs]
)
def test_the_random_reducers_are_unbiased_on_weighted_rows(reducer):
    rng = np.random.default_rng(0)
    node = node_of(rng.standard_normal((16, 3)), np.linspace(1, 4, 16))
    mean = np.mean([gram(reducer.reduce(node, 8, 2, rng)) for _ in range(4000)], axis=0)
    assert np.abs(mean - gram(node)).max() < 0.025 * gram(node).max()


def test_sensitivity_is_leverage_when_k_is_d_minus_one():
    data = heavy_tailed(40, 6)
    leverage = np.square(np.linalg.svd(data, full_matrices=False)[0]).sum(axis=1)
    np.testing.assert_allclose(sensitivity.sensitivities(data, 5), leverage, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2])
def test_sensitivity_is_the_direct_maximum_at_smaller_k(k):
    data = heavy_tailed(6, 4)
    rng = np.random.default_rng(0)

    def negative_ratio(flat, row):
        complement = np.linalg.qr(flat.reshape(4, 4 - k))[0]
        return -np.square(row @ complement).sum() / np.square(data @ complement).sum()

    starts = rng.standard_normal((4, 4 * (4 - k)))
    direct = [
        -min(minimize(negative_ratio, start, (row,), tol=1e-9).fun for start in starts)
        for row in data
    ]
    np.testing.assert_allclose(sensitivity.sensitivities(data, k), direct, rtol=1e-4)


def literal_cnw(points, m):
    """Return the weights of the barrier method, computed directly from its formulas."""
    g = points.T @ points
    z = np.zeros_like(g)
    weights = np.zeros(len(points))
    trace = np.trace(g)
    epsilon = min(np.sqrt(trace / m), 0.45)
    upper_step, lower_step = epsilon + 2 * epsilon**2, epsilon - 2 * epsilon**2
    for step in range(1, m + 1):
        m_upper = np.linalg.inv(trace * np.eye(len(g)) + step * upper_step * g - z)
        m_lower = np.linalg.inv(z + trace * np.eye(len(g)) - step * lower_step * g)
        upper_form = m_upper @ g @ m_upper / (upper_step * np.trace(g @ m_upper @ g @ m_upper))
        lower_form = m_lower @ g @ m_lower / (lower_step * np.trace(g @ m_lower @ g @ m_lower))
        upper = np.diag(points @ (upper_form + m_upper) @ points.T)
        lower = np.diag(points @ (lower_form - m_lower) @ points.T)
        best = np.argmax(lower - upper)
        weight = 2 / (lower[best] + upper[best])
        weights[best] += weight
        z += weight * np.outer(points[best], points[best])
    return weights * trace / np.trace(z)


def cnw_basis(data, k):
    """Return B = [U₂ₖ, √k·(A − A₂ₖ)/‖A − Aₖ‖], without the reducer's rotation."""
    left, values, right = np.linalg.svd(data, full_matrices=False)
    tail = (left[:, 2 * k :] * values[2 * k :]) @ right[2 * k :]
    return np.hstack([left[:, : 2 * k], np.sqrt(k) * tail / np.linalg.norm(values[k:])])


@pytest.mark.parametrize(("d", "k", "m"), [(6, 5, 6), (6, 5, 40), (10, 2, 40)])
def test_cnw_is_the_literal_barrier_method(d, k, m):
    data = heavy_tailed(2 * m, d)
    np.testing.assert_allclose(
        weights_by_row(cnw, data, m, k), literal_cnw(cnw_basis(data, k), m), 1e-6
    )


@pytest.mark.parametrize(("d", "k", "m"), [(6, 5, 60), (6, 5, 300), (12, 2, 100)])
def test_cnw_is_deterministic_and_within_three_epsilon(d, k, m):
    data = heavy_tailed(700, d)
    points, weights = cnw_basis(data, k), weights_by_row(cnw, data, m, k)
    other = cnw.reduce(node_of(data), m, k, np.random.default_rng(9))
    assert np.array_equal(other.weights, weights[weights > 0])
    epsilon = np.sqrt(np.square(points).sum() / m)
    assert np.linalg.norm((points.T * (weights - 1)) @ points, 2) <= 3 * epsilon


@pytest.mark.parametrize("m", [20, 200])
def test_feldman_volkov_rus_converges_at_the_frank_wolfe_rate(m):
    data = heavy_tailed(600, 10)
    k = 3
    left, values, _ = np.linalg.svd(data, full_matrices=False)
    points = left * np.append(np.ones(k), values[k:] / np.linalg.norm(values[k:]))
    gap = (points.T * (weights_by_row(feldman_volkov_rus, data, m, k) - 1)) @ points
    assert np.linalg.norm(gap) <= (k + 1) / np.sqrt(m)


def test_cohen_peng_meets_the_matrix_chernoff_bound_in_the_tree_and_offline():
    data = heavy_tailed(3000, 4)
    epsilon = 0.4
    m = int(3 * 4 * np.log(2 * 4 / 0.05) / epsilon**2)
    for seed in range(10):
        offline = OfflineLeverage(
            4, m, lambda n: np.array_split(data[:n], 7), np.random.default_rng(seed)
        )
        offline.update(data[:1000])
        offline.update(data[1000:])
        for result in (
            offline.result(),
            cohen_peng.reduce(node_of(data), m, 3, np.random.default_rng(seed)),
        ):
            assert true_distortion(data, data[result.ids], result.weights) <= epsilon


@pytest.mark.parametrize("k", [1, 3, 5])
def test_feldman_langberg_bounds_the_sensitivity_and_keeps_the_costs(k):
    data = heavy_tailed(2000, 6)
    bounds = feldman_langberg.sensitivity_bounds(data, k)
    assert (bounds >= sensitivity.sensitivities(data, k) - 1e-12).all()
    assert bounds.sum() <= (np.sqrt(k) + 1) ** 2
    result = feldman_langberg.reduce(node_of(data), 1000, k, np.random.default_rng(0))
    assert (
        np.abs(subspace_costs(gram(result), k) / subspace_costs(data.T @ data, k) - 1).max() < 0.25
    )


def test_feldman_schmidt_sohler_keeps_costs_up_to_a_constant():
    data = heavy_tailed(300, 12)
    k, m = 2, 7
    eigenvalues = np.linalg.svd(data, compute_uv=False) ** 2
    rng = np.random.default_rng(0)
    result = feldman_schmidt_sohler.reduce(node_of(data), m, k, rng)
    excess = (
        subspace_costs(gram(result), k) + eigenvalues[m:].sum() - subspace_costs(data.T @ data, k)
    )
    assert excess.min() >= 0 and excess.max() <= k * eigenvalues[m]
    np.testing.assert_allclose(
        gram(feldman_schmidt_sohler.reduce(node_of(data), 12, k, rng)), data.T @ data, atol=1e-7
    )


def test_random_signs_keep_every_cost():
    data = heavy_tailed(1000, 12)
    k, m = 3, 400
    result = random_signs.reduce(node_of(data), m, k, np.random.default_rng(0))
    assert np.abs(
        subspace_costs(gram(result), k) / subspace_costs(data.T @ data, k) - 1
    ).max() <= 2 * np.sqrt(k / m)


@pytest.mark.parametrize("m", [3, 8, 12])
def test_frequent_directions_meets_its_bound(m):
    data = heavy_tailed(1001, 12)
    sketch = FrequentDirections(12, m)
    for block in np.array_split(data, 9):
        sketch.update(block)
    eigenvalues = np.linalg.svd(data, compute_uv=False) ** 2
    lost = np.linalg.eigvalsh(data.T @ data - gram(sketch.result()))
    bound = min(eigenvalues[k:].sum() / (m + 1 - k) for k in range(m + 1))
    assert len(sketch.result().ids) <= m
    assert lost.min() > -1e-6
    assert lost.max() <= bound + 1e-6


@pytest.mark.parametrize("reducer", [cnw, feldman_volkov_rus])
def test_a_tie_is_broken_by_taking_the_first_row(reducer):
    """The rows of a square matrix all have leverage 1, and so differ only by rounding."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        assert reducer.reduce(node_of(rng.standard_normal((6, 6))), 1, 5, rng).ids.tolist() == [0]


@pytest.mark.parametrize("count", [3, 5])
def test_reweighted_needs_one_factor_for_each_row(count):
    node = WeightedRows(np.ones((4, 2)), np.ones(4), np.arange(4))
    with pytest.raises(InputError, match="one factor for each row"):
        reweighted(node, np.ones(count))
