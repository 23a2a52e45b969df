import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd import InputError, WeightedRows
from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.experiment import metrics
from streamsvd.experiment.baselines.reducers import cnw, cohen_peng, feldman_volkov_rus
from streamsvd.experiment.baselines.tree import MergeReduceTree
from streamsvd.experiment.baselines.weighted import united
from support import heavy_tailed, true_distortion, true_error


def literal_tree(data, m, k, rng):
    """The coreset, and every node that each floor above the leaves ever had."""
    pending, floors, whole = {}, {}, len(data) - len(data) % m
    rows = WeightedRows(data, np.ones(len(data)), np.arange(len(data)))
    for start in range(0, whole, m):
        node, floor = WeightedRows(*(part[start : start + m] for part in rows)), 0
        while floor in pending:
            node = united([pending.pop(floor), node])
            node, floor = (
                cohen_peng.reduce(node, m, k, rng) if len(node.ids) > m else node,
                floor + 1,
            )
            floors.setdefault(floor, []).extend(node.ids)
        pending[floor] = node
    leaf = WeightedRows(*(part[whole:] for part in rows))
    return united([*(pending[floor] for floor in sorted(pending, reverse=True)), leaf]), floors


@given(st.integers(1, 700), st.integers(1, 9), st.integers(1, 300), st.booleans())
def test_any_blocks_give_the_literal_tree(n, m, block, compiled):
    data, floors = heavy_tailed(n, 3), {}
    tree = MergeReduceTree(3, m, 2, cohen_peng.reduce if compiled else cohen_peng.reduce.py_func, 7)
    tree.logging = True
    for start in range(0, n, block):
        log = tree.update(data[start : start + block])
        for floor, row in zip(log.floors.tolist(), log.nodes.ids, strict=True):
            floors.setdefault(floor, []).append(row)
    expected, expected_floors = literal_tree(data, m, 2, np.random.default_rng(7))
    found = tree.result()
    assert np.array_equal(found.ids, expected.ids) and floors == expected_floors
    assert np.array_equal(found.rows, expected.rows)
    # Compiled and plain sums may round differently.
    np.testing.assert_allclose(found.weights, expected.weights, 1e-6)
    assert len(expected.ids) - n % m <= tree.rows_stored <= m * max(1, (n // m).bit_length())


@pytest.mark.parametrize(
    "reducer",
    [
        lambda node, *_: node,
        lambda *_: None,
        lambda node, m, *_: WeightedRows(node.rows[:m], -node.weights[:m], node.ids[:m]),
    ],
)
def test_a_reducer_that_breaks_the_contract_is_refused(reducer):
    with pytest.raises(InputError, match="must return WeightedRows"):
        MergeReduceTree(3, 4, 2, reducer).update(heavy_tailed(8, 3))


@given(st.integers(2, 7), st.integers(1, 6), st.integers(0, 99))
def test_the_measures_from_moments_equal_the_direct_formulas(d, k, seed):
    data, k = heavy_tailed(200, d, seed), min(k, d - 1)
    node = WeightedRows(data[:20], np.linspace(1, 19, 20), np.arange(20))
    whole, part = Moments.of(data), metrics.moments_of(node)
    assert metrics.error(whole, part, k) == pytest.approx(
        true_error(data, *node[:2], k), 1e-6, 1e-9
    )
    assert metrics.distortion(part.factor @ whole.whitener) == pytest.approx(
        true_distortion(data, *node[:2])
    )


def test_the_error_is_undefined_when_the_rank_is_at_most_k():
    moments = Moments.of(heavy_tailed(50, 2) @ heavy_tailed(2, 5))
    assert metrics.error(moments, moments, 2) is None and metrics.error(moments, moments, 1) < 1e-12


def test_a_coreset_of_low_rank_costs_the_mean_over_its_completions():
    data, rng = heavy_tailed(100, 4), np.random.default_rng(0)
    completions = (np.vstack([data[:1], 1e-7 * rng.standard_normal((2, 4))]) for _ in range(4000))
    mean = np.mean([true_error(data, rows, np.ones(3), 3) for rows in completions])
    assert metrics.error(Moments.of(data), Moments.of(data[:1]), 3) == pytest.approx(mean, rel=0.05)


@pytest.mark.parametrize("reducer", [cnw, feldman_volkov_rus])
@pytest.mark.parametrize(("d", "k", "m"), [(8, 7, 8), (15, 14, 15), (15, 14, 60), (15, 3, 15)])
def test_the_last_bit_of_the_rows_does_not_change_a_deterministic_tree(reducer, d, k, m):
    data, rng = heavy_tailed(64 * m, d), np.random.default_rng(0)
    trees = [MergeReduceTree(d, m, k, reducer.reduce, rng) for _ in range(2)]
    trees[0].update(data)
    trees[1].update(data * (1 + 2e-16 * rng.standard_normal(data.shape)))
    first, second = (tree.result() for tree in trees)
    assert np.array_equal(first.ids, second.ids)
    np.testing.assert_allclose(first.weights, second.weights, rtol=1e-4)
