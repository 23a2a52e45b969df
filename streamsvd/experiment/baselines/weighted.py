"""Weighted rows: what every reducer takes and returns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamsvd.linalg.small import scale_rows, square_roots
from streamsvd.runtime.jit import compiled
from streamsvd.runtime.public import public

NOT_AN_INPUT_ROW = -1


@public
class WeightedRows(NamedTuple):
    """Rows whose Gram matrix is Σ wᵢaᵢaᵢᵀ. A row that is not one of the input's has the id −1."""

    rows: np.ndarray
    weights: np.ndarray
    ids: np.ndarray


# Called with a node of more than m rows, m, k and a generator. Returns at most m rows.
Reducer = Callable[[WeightedRows, int, int, np.random.Generator], WeightedRows]


def united(nodes: Sequence[WeightedRows]) -> WeightedRows:
    return WeightedRows(*map(np.concatenate, zip(*nodes, strict=True)))


@compiled
def scaled(node: WeightedRows) -> np.ndarray:
    """The matrix that the node stands for: each row times the root of its weight."""
    return scale_rows(node.rows, square_roots(node.weights))


@compiled
def reweighted(node: WeightedRows, factors: np.ndarray) -> WeightedRows:
    """The node with each weight times its factor, and without the rows whose factor is 0."""
    count, d = 0, node.rows.shape[1]
    for factor in factors:
        count += factor != 0
    rows, weights, ids = np.empty((count, d)), np.empty(count), np.empty(count, np.int64)
    place = 0
    for i in range(len(factors)):
        if factors[i] != 0:
            weights[place], ids[place] = node.weights[i] * factors[i], node.ids[i]
            for j in range(d):
                rows[place, j] = node.rows[i, j]
            place += 1
    return WeightedRows(rows, weights, ids)


@compiled
def sampled(
    node: WeightedRows, scores: np.ndarray, m: int, rng: np.random.Generator
) -> WeightedRows:
    """m independent draws with q ∝ scores. Each adds 1/(mq) to its row's factor."""
    totals, factors = np.cumsum(scores), np.zeros(len(scores))
    if totals[-1] > 0:
        for _ in range(m):
            pick = np.searchsorted(totals, (1 - rng.random()) * totals[-1])
            factors[pick] += totals[-1] / (m * scores[pick])
    return reweighted(node, factors)


@compiled
def sketch(rows: np.ndarray) -> WeightedRows:
    """Rows that are combinations of the input's."""
    return WeightedRows(rows, np.ones(len(rows)), np.full(len(rows), NOT_AN_INPUT_ROW, np.int64))
