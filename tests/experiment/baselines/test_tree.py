"""Test the merge-and-reduce tree, the contract of a reducer, and the two measures of quality."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd import InputError, WeightedRows, reweighted
from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.experiment import metrics
from streamsvd.experiment.baselines.reducers import cnw, cohen_peng, feldman_volkov_rus
from streamsvd.experiment.baselines.tree import MergeReduceTree
from streamsvd.experiment.baselines.weighted import concatenate_nodes
from support import heavy_tailed, true_distortion, true_error


def literal_tree(data, m, k, rng):
    """Run a plain merge-and-reduce tree with the Cohen-Peng reducer.

    Returns the coreset, and for each floor above the leaves, the ids in all the nodes that it had.
    """
    pending = {}
    ids_by_floor = {}
    rows_in_full_leaves = len(data) - len(data) % m
    rows = WeightedRows(data, np.ones(len(data)), np.arange(len(data)))
    for start in range(0, rows_in_full_leaves, m):
        node = WeightedRows(*(array[start : start + m] for array in rows))
        floor = 0
        while floor in pending:
            node = concatenate_nodes([pending.pop(floor), node])
            if len(node.ids) > m:
                node = cohen_peng.reduce(node, m, k, rng)
            floor += 1
            ids_by_floor.setdefault(floor, []).extend(node.ids)
        pending[floor] = node
    last_leaf = WeightedRows(*(array[rows_in_full_leaves:] for array in rows))
    nodes = [pending[floor] for floor in sorted(pending, reverse=True)]
    return concatenate_nodes([*nodes, last_leaf]), ids_by_floor


@given(st.integers(1, 700), st.integers(1, 9), st.integers(1, 300), st.booleans())
def test_every_block_size_gives_the_literal_tree(n, m, block, compiled):
    data = heavy_tailed(n, 3)
    floors = {}
    tree = MergeReduceTree(3, m, 2, cohen_peng.reduce if compiled else cohen_peng.reduce.py_func, 7)
    tree.logs_nodes = True
    for start in range(0, n, block):
        log = tree.update(data[start : start + block])
        for floor, row in zip(log.floors.tolist(), log.nodes.ids, strict=True):
            floors.setdefault(floor, []).append(row)
    expected, expected_floors = literal_tree(data, m, 2, np.random.default_rng(7))
    result = tree.result()
    assert np.array_equal(result.ids, expected.ids) and floors == expected_floors
    assert np.array_equal(result.rows, expected.rows)
    # Compiled and plain sums may round differently.
    np.testing.assert_allclose(result.weights, expected.weights, 1e-6)
    assert len(expected.ids) - n % m <= tree.rows_stored <= m * max(1, (n // m).bit_length())


@pytest.mark.parametrize(
    "reducer",
    [
        lambda node, *_: node,
        lambda *_: None,
        lambda node, m, *_: WeightedRows(node.rows[:m], -node.weights[:m], node.ids[:m]),
    ],
)
def test_a_reducer_that_breaks_the_contract_raises(reducer):
    with pytest.raises(InputError, match="must return WeightedRows"):
        MergeReduceTree(3, 4, 2, reducer).update(heavy_tailed(8, 3))


@pytest.mark.slow
def test_a_users_numba_reducer_gives_the_same_tree_as_its_python_version():
    def keep_alternate_rows(node, m, k, rng):
        factors = np.zeros(len(node.ids))
        factors[::2] = 2.0
        kept = reweighted(node, factors)
        return WeightedRows(kept.rows, kept.weights, kept.ids)

    results = []
    for reducer in (keep_alternate_rows, numba.njit(keep_alternate_rows)):
        tree = MergeReduceTree(3, 4, 2, reducer)
        tree.update(heavy_tailed(50, 3))
        results.append(tree.result())
    for plain, compiled in zip(*results, strict=True):
        assert np.array_equal(plain, compiled)


def test_the_repr_of_weighted_rows_shows_no_arrays():
    node = WeightedRows(np.zeros((5, 3)), np.ones(5), np.arange(5))
    assert repr(node) == "WeightedRows(shape=(5, 3))"


@given(st.integers(2, 7), st.integers(1, 6), st.integers(0, 99))
def test_the_measures_from_moments_equal_the_direct_formulas(d, k, seed):
    data = heavy_tailed(200, d, seed)
    k = min(k, d - 1)
    node = WeightedRows(data[:20], np.linspace(1, 19, 20), np.arange(20))
    data_moments, node_moments = GramFactor.from_rows(data), metrics.moments_of(node)
    assert metrics.error(data_moments, node_moments, k) == pytest.approx(
        true_error(data, node.rows, node.weights, k), 1e-6, 1e-9
    )
    assert metrics.distortion(node_moments.factor @ data_moments.whitener) == pytest.approx(
        true_distortion(data, node.rows, node.weights)
    )


def test_the_error_is_undefined_when_the_rank_is_at_most_k():
    moments = GramFactor.from_rows(heavy_tailed(50, 2) @ heavy_tailed(2, 5))
    assert metrics.error(moments, moments, 2) is None
    assert metrics.error(moments, moments, 1) < 1e-12


def test_a_coreset_of_low_rank_costs_the_mean_over_its_completions():
    data = heavy_tailed(100, 4)
    rng = np.random.default_rng(0)
    completions = (np.vstack([data[:1], 1e-7 * rng.standard_normal((2, 4))]) for _ in range(4000))
    mean = np.mean([true_error(data, rows, np.ones(3), 3) for rows in completions])
    assert metrics.error(
        GramFactor.from_rows(data), GramFactor.from_rows(data[:1]), 3
    ) == pytest.approx(mean, rel=0.05)


@pytest.mark.parametrize("reducer", [cnw, feldman_volkov_rus])
@pytest.mark.parametrize(("d", "k", "m"), [(8, 7, 8), (15, 14, 15), (15, 14, 60), (15, 3, 15)])
def test_the_last_bit_of_the_rows_does_not_change_a_deterministic_tree(reducer, d, k, m):
    data = heavy_tailed(64 * m, d)
    rng = np.random.default_rng(0)
    trees = [MergeReduceTree(d, m, k, reducer.reduce, rng) for _ in range(2)]
    trees[0].update(data)
    trees[1].update(data * (1 + 2e-16 * rng.standard_normal(data.shape)))
    first, second = (tree.result() for tree in trees)
    assert np.array_equal(first.ids, second.ids)
    np.testing.assert_allclose(first.weights, second.weights, rtol=1e-4)
