"""Weighted rows, the contract of a reducer, and the operations that reducers share.

A *node* is one set of weighted rows in the merge-and-reduce tree. A *reducer* is a function that
shrinks a node to at most m rows.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamsvd.linalg.small_dense import scale_rows, square_roots
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit import compiled
from streamsvd.runtime.public import public

# The id of a row that was computed from the input's rows, and not selected from them.
NOT_AN_INPUT_ROW = -1


@public
class WeightedRows(NamedTuple):
    """Dense rows with a weight and an id each: the input and the output of a reducer.

    A reducer is a function `reduce(node, m, k, rng)` that `streamsvd run --methods module:function`
    calls inside a merge-and-reduce tree. It receives a `WeightedRows` of more than `m` rows, the
    target rank `k` and a `numpy.random.Generator`. It returns a `WeightedRows` of at most `m` rows
    with about the same Gram matrix Σ wᵢaᵢaᵢᵀ, where aᵢ is a row and wᵢ is its weight.

    Parameters
    ----------
    rows : ndarray of shape (n, d)
        The rows, as finite float64 values. They are not scaled by their weights.
    weights : ndarray of shape (n,)
        The positive, finite float64 weight of each row.
    ids : ndarray of shape (n,)
        The index of each row in the stream, from 0, as int64. Use -1 for a row that is not one of
        the input's, such as a linear combination of rows.

    Attributes
    ----------
    rows : ndarray of shape (n, d)
        The rows, not scaled by their weights.
    weights : ndarray of shape (n,)
        The weight of each row.
    ids : ndarray of shape (n,)
        The index of each row in the stream, or -1.

    See Also
    --------
    reweighted : Select rows and scale their weights.
    Coreset : The weighted rows that the streaming classes return.

    Notes
    -----
    A weight multiplies a row's squared distances. The matrix that the rows represent is therefore
    `np.sqrt(weights)[:, None] * rows`.

    This is a named tuple, so it unpacks as `rows, weights, ids`, and `len(node)` is always 3. Use
    `len(node.ids)` for the number of rows. The constructor neither copies nor validates the arrays.
    The tree validates what a reducer returns, and raises `InputError` if it has too many rows or
    the wrong shape.

    A function compiled with `numba.njit` can take and build a `WeightedRows`. A compiled reducer
    must return C-contiguous arrays of exactly the types above.

    Examples
    --------
    A row with weight 3 counts as three copies of that row.

    >>> import numpy as np
    >>> from streamsvd import WeightedRows
    >>> rows = np.array([[1.0, 0.0], [0.0, 2.0]])
    >>> node = WeightedRows(rows, weights=np.array([3.0, 1.0]), ids=np.arange(2))
    >>> node
    WeightedRows(shape=(2, 2))
    >>> (node.rows.T * node.weights) @ node.rows
    array([[3., 0.],
           [0., 4.]])

    This reducer returns the top `m` rows of ΣVᵀ. They are not input rows, so their ids are -1.

    >>> def reduce(node, m, k, rng):
    ...     matrix = np.sqrt(node.weights)[:, None] * node.rows
    ...     _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    ...     top = values[:m, None] * vectors[:m]
    ...     return WeightedRows(top, weights=np.ones(len(top)), ids=np.full(len(top), -1))
    >>> reduced = reduce(node, 1, 1, np.random.default_rng(0))
    >>> np.abs(reduced.rows).round(6).tolist(), reduced.ids.tolist()
    ([[0.0, 2.0]], [-1])
    """

    rows: np.ndarray
    weights: np.ndarray
    ids: np.ndarray

    def __repr__(self) -> str:
        return f"WeightedRows(shape={np.shape(self.rows)})"


class Reducer(Protocol):
    """A function that shrinks a node of the merge-and-reduce tree to at most m weighted rows.

    The tree calls it with four positional arguments:

    - `node`: the union of two nodes, or of all the pending nodes. It has more than m rows, which
      may be zero, repeated or of low rank.
    - `m`: the maximum number of rows to return.
    - `k`: the rank at which the error is measured. A method that serves every rank ignores it.
    - `rng`: the only source of randomness that the reducer may use, so that a seed fixes a run.

    It returns from 0 to m finite rows of the same width, each with a positive weight and an id.
    To select input rows, call `reweighted` or `importance_sample`. To return rows that are
    combinations of the input's, call `as_sketch`.

    A plain Python reducer receives a copy of the node, and its result is fully validated. A Numba
    reducer is called from compiled code with views of the tree's own arrays, and only the shape of
    its result is validated. Built-in reducers are compiled with `streamsvd.runtime.jit.callback`.
    `reducers/uniform.py` is a short example, and `experiment/methods.py` says how to register one.
    """

    def __call__(
        self, node: WeightedRows, m: int, k: int, rng: np.random.Generator, /
    ) -> WeightedRows: ...


def concatenate_nodes(nodes: Sequence[WeightedRows]) -> WeightedRows:
    """Return one node with the rows of all the nodes, in order."""
    rows, weights, ids = zip(*nodes, strict=True)
    return WeightedRows(np.concatenate(rows), np.concatenate(weights), np.concatenate(ids))


@compiled
def scaled_rows(node: WeightedRows) -> np.ndarray:
    """Return the matrix that a node represents: each row times the square root of its weight."""
    return scale_rows(node.rows, square_roots(node.weights))


@compiled
def reweighted(node: WeightedRows, factors: np.ndarray) -> WeightedRows:
    """Multiply each row's weight by a factor, and drop the rows whose factor is 0.

    This is the usual last step of a reducer that selects a subset of its rows.

    Parameters
    ----------
    node : WeightedRows
        The n rows to select from. They are not modified.
    factors : ndarray of shape (n,)
        One non-negative factor for each row. For an unbiased sample, give a selected row the
        number of times that it was drawn, divided by the expected number.

    Returns
    -------
    WeightedRows
        A copy of the rows whose factor is not 0, in their original order, with their ids and their
        new weights.

    Raises
    ------
    InputError
        If `factors` does not have one entry for each row.

    See Also
    --------
    WeightedRows : The input and the output of a reducer.

    Notes
    -----
    The function is compiled with Numba on first use, so both plain Python and `numba.njit`
    functions can call it. Pass both arguments by position.

    Keeping s rows of d columns takes O(n + sd) time and O(sd) memory.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsvd import WeightedRows, reweighted
    >>> rows = np.arange(8.0).reshape(4, 2)
    >>> node = WeightedRows(rows, weights=np.array([1.0, 1.0, 5.0, 5.0]), ids=np.arange(4))
    >>> kept = reweighted(node, np.array([2.0, 0.0, 0.0, 3.0]))
    >>> kept.ids.tolist(), kept.weights.tolist()
    ([0, 3], [2.0, 15.0])

    This reducer keeps a uniform sample of `m` rows, and scales their weights to stay unbiased.

    >>> def reduce(node, m, k, rng):
    ...     n = len(node.ids)
    ...     factors = np.zeros(n)
    ...     factors[rng.choice(n, m, replace=False)] = n / m
    ...     return reweighted(node, factors)
    >>> reduce(node, 3, 1, np.random.default_rng(0))
    WeightedRows(shape=(3, 2))
    """
    if len(factors) != len(node.rows):
        raise InputError("reweighted needs exactly one factor for each row of the node.")
    d = node.rows.shape[1]
    count = 0  # of the non-zero factors
    for factor in factors:
        count += factor != 0
    rows, weights, ids = np.empty((count, d)), np.empty(count), np.empty(count, np.int64)
    filled = 0
    for i in range(len(factors)):
        if factors[i] != 0:
            weights[filled] = node.weights[i] * factors[i]
            ids[filled] = node.ids[i]
            for j in range(d):
                rows[filled, j] = node.rows[i, j]
            filled += 1
    return WeightedRows(rows, weights, ids)


@compiled
def importance_sample(
    node: WeightedRows, scores: np.ndarray, m: int, rng: np.random.Generator
) -> WeightedRows:
    """Draw m rows with replacement, with probabilities q in proportion to `scores`.

    Each draw adds 1/(mq) to the factor on its row's weight, so the sample is unbiased and lists a
    row only once. If all the scores are zero, the sample is empty.
    """
    cumulative = np.cumsum(scores)
    factors = np.zeros(len(scores))
    if cumulative[-1] > 0:
        for _ in range(m):
            drawn = np.searchsorted(cumulative, (1 - rng.random()) * cumulative[-1])
            factors[drawn] += cumulative[-1] / (m * scores[drawn])
    return reweighted(node, factors)


@compiled
def as_sketch(rows: np.ndarray) -> WeightedRows:
    """Wrap linear combinations of input rows as a node, each with weight 1 and the id −1."""
    return WeightedRows(rows, np.ones(len(rows)), np.full(len(rows), NOT_AN_INPUT_ROW, np.int64))
