"""The merge-and-reduce tree, which turns a reducer into a streaming coreset method.

A *floor* is a level of the tree. The leaves are floor 0, and each holds m consecutive rows. Two
nodes of one floor are merged, and reduced to a node of at most m rows on the next floor. A node
is *pending* until its sibling exists. The floors therefore count the full leaves in binary: floor
f has a pending node if bit f of that count is set.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from streamsvd.experiment.baselines.weighted import Reducer, WeightedRows
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit import compiled, compiled_helper

# Rows are counted in int64, so a tree cannot have more floors than this.
MAX_FLOORS = 64


class NodeLog(NamedTuple):
    """The nodes that one update of the tree created by merging."""

    nodes: WeightedRows  # the rows of all those nodes, concatenated
    floors: np.ndarray  # for each row, the floor of its node


class MergeReduceTree:
    """A coreset of a stream of d columns, with leaves of m rows, for the target rank k.

    The result does not depend on how the stream is split into blocks. It is the union of the
    pending nodes and the partly filled leaf. With `reduces_result`, that union is reduced once
    more, to at most m rows. Set `logs_nodes` to make `update` return the nodes that it creates.
    """

    def __init__(
        self,
        d: int,
        m: int,
        k: int,
        reducer: Reducer,
        seed: int | np.random.Generator = 0,
        reduces_result: bool = False,
    ) -> None:
        self.logs_nodes = False
        self._d, self._m, self._k = d, m, k
        self._rng = np.random.default_rng(seed)
        self._final_reducer: Reducer
        if isinstance(reducer, numba.core.dispatcher.Dispatcher):
            self._reducer = _function_pointer(reducer)
            self._insert_rows = _compile_insert_rows()
            self._final_reducer = reducer
            _prepare_for_numba(self._rng)
        else:
            self._reducer = self._final_reducer = _with_validation(reducer)
            self._insert_rows = _insert_rows
        # The final reduction has its own generator, so that asking for a result does not change
        # later results.
        self._final_rng = self._rng.spawn(1)[0] if reduces_result else None
        _prepare_for_numba(self._rng if self._final_rng is None else self._final_rng)
        # The stack holds the pending nodes, highest floor first, and then the partly filled leaf.
        self._stack = _allocate_rows(0, d)
        self._node_sizes = np.zeros(MAX_FLOORS, np.int64)  # the rows in each floor's latest node
        self._rows_seen = 0

    @property
    def rows_stored(self) -> int:
        """The number of rows that the tree needs room for: the latest node of every floor.

        Until the first leaf is full, it is the number of rows seen.
        """
        return int(self._node_sizes.sum()) or self._rows_seen

    def update(self, rows: np.ndarray) -> NodeLog:
        """Add a block of rows, and return the log of new nodes, which is empty unless requested."""
        rows = np.require(rows, np.float64, ["C", "W"])
        m = self._m
        floors = ((self._rows_seen + len(rows)) // m).bit_length()
        max_stack_rows = (floors + 1) * m
        if len(self._stack.ids) < max_stack_rows:
            self._grow_stack((floors + 8) * m)

        log_capacity = len(rows) + max_stack_rows if self.logs_nodes else 0
        log_nodes = _allocate_rows(log_capacity, self._d)
        log_floors = np.empty(log_capacity, np.int8)
        logged = self._insert_rows(
            self._reducer,
            rows,
            log_nodes,
            log_floors,
            self._stack,
            self._node_sizes,
            self._rows_seen,
            self._stack_height(),
            m,
            self._k,
            self._rng,
        )
        self._rows_seen += len(rows)
        return NodeLog(WeightedRows(*(array[:logged] for array in log_nodes)), log_floors[:logged])

    def result(self, below: int | None = None) -> WeightedRows:
        """Return the coreset of the rows so far.

        If `below` is a floor, return only the pending nodes of lower floors and the partly filled
        leaf, with no final reduction. They represent the rows that have not reached that floor.
        """
        start = 0 if below is None else self._pending_rows(below)
        stop = self._stack_height()
        union = WeightedRows(*(array[start:stop].copy() for array in self._stack))
        if self._final_rng is None or below is not None or len(union.ids) <= self._m:
            return union
        return self._final_reducer(union, self._m, self._k, self._final_rng)

    def _grow_stack(self, capacity: int) -> None:
        larger = _allocate_rows(capacity, self._d)
        for old, new in zip(self._stack, larger, strict=True):
            new[: len(old)] = old
        self._stack = larger

    def _stack_height(self) -> int:
        """Return the number of rows in the pending nodes and the partly filled leaf."""
        return self._pending_rows(0) + self._rows_seen % self._m

    def _pending_rows(self, lowest_floor: int) -> int:
        """Return the number of rows in the pending nodes of `lowest_floor` and higher floors."""
        leaves = self._rows_seen // self._m
        floors = range(lowest_floor, leaves.bit_length())
        return int(sum(self._node_sizes[floor] for floor in floors if (leaves >> floor) & 1))


def _insert_rows(
    reducer: Reducer,
    rows: np.ndarray,
    log_nodes: WeightedRows,
    log_floors: np.ndarray,
    stack: WeightedRows,
    node_sizes: np.ndarray,
    first_id: int,
    height: int,
    m: int,
    k: int,
    rng: np.random.Generator,
) -> int:
    """Push rows onto the stack, and merge and reduce nodes whenever a leaf is full.

    `first_id` is the number of rows seen before this block, and `height` is the number of stack
    rows in use. `stack` and `node_sizes` are updated in place. Each merged node is copied to the
    log, unless the log's arrays are empty, and the number of logged rows is returned.

    The function runs as plain Python for a Python reducer, and compiled for a Numba reducer.
    """
    logged = 0
    room_in_leaf = m - first_id % m
    for i in range(len(rows)):
        stack.weights[height] = 1.0
        stack.ids[height] = first_id + i
        for j in range(rows.shape[1]):
            stack.rows[height, j] = rows[i, j]
        height += 1
        room_in_leaf -= 1
        if room_in_leaf:
            continue

        # The leaf is full. As with the carry in binary addition, the new node merges with the
        # pending node of each floor in turn, until it reaches a floor that has none.
        room_in_leaf = m
        floor = 0
        size = m  # of the new node, which is on top of the stack
        earlier_leaves = (first_id + i) // m
        while (earlier_leaves >> floor) & 1:
            start = height - size - node_sizes[floor]
            node_sizes[floor] = size
            node = WeightedRows(
                stack.rows[start:height], stack.weights[start:height], stack.ids[start:height]
            )
            if height - start > m:
                node = reducer(node, m, k, rng)
            floor += 1
            size = len(node.ids)
            if size > m or len(node.rows) != size or len(node.weights) != size:
                raise InputError("A reducer must return at most m rows, with weights and ids.")
            if node.rows.shape[1] != rows.shape[1]:
                raise InputError("A reducer must return rows as wide as those it was given.")
            _copy_node(node, stack, start)
            height = start + size
            if len(log_floors):
                _copy_node(node, log_nodes, logged)
                log_floors[logged : logged + size] = floor
                logged += size
        node_sizes[floor] = size
    return logged


@compiled_helper
def _copy_node(node: WeightedRows, target: WeightedRows, start: int) -> None:
    """Copy a node into `target`, beginning at row `start`."""
    for i in range(len(node.ids)):
        index = np.uint64(start + i)  # Numba skips the wraparound test for an unsigned index.
        target.weights[index] = node.weights[i]
        target.ids[index] = node.ids[i]
        for j in range(node.rows.shape[1]):
            target.rows[index, j] = node.rows[i, j]


def _prepare_for_numba(rng: np.random.Generator) -> object:
    """Build the generator's ctypes interface now, so that it is not built inside a timed call.

    Numba needs that interface, and NumPy creates it on first access.
    """
    return rng.bit_generator.ctypes


def _allocate_rows(count: int, d: int) -> WeightedRows:
    """Return uninitialised storage for `count` weighted rows of d columns."""
    return WeightedRows(np.empty((count, d)), np.empty(count), np.empty(count, np.int64))


@cache
def _reducer_signature() -> "numba.core.typing.Signature":
    """Return the Numba signature of a reducer: (node, m, k, rng) -> node."""
    node = numba.typeof(_allocate_rows(1, 1))
    return node(node, numba.int64, numba.int64, numba.typeof(np.random.default_rng(0)))


@cache
def _function_pointer(reducer: "numba.core.dispatcher.Dispatcher") -> Any:
    """Compile a Numba reducer, and wrap it so that compiled code can take it as an argument."""
    return numba.types.CompileResultWAP(reducer.get_compile_result(_reducer_signature()))


@cache
def _compile_insert_rows() -> Callable[..., int]:
    """Compile `_insert_rows` to take a function pointer, so one cached loop serves any reducer."""
    node, integer, _, generator = _reducer_signature().args
    signature = (
        numba.types.FunctionType(_reducer_signature()),  # reducer
        numba.float64[:, ::1],  # rows
        node,  # log_nodes
        numba.int8[::1],  # log_floors
        node,  # stack
        numba.int64[::1],  # node_sizes
        integer,  # first_id
        integer,  # height
        integer,  # m
        integer,  # k
        generator,  # rng
    )
    kernel: Any = compiled(_insert_rows)
    # `compile` returns the entry point of this one overload. Calling that directly skips Numba's
    # type dispatch, which takes longer than inserting a small block.
    return kernel.compile(signature)


def _with_validation(reducer: Reducer) -> Reducer:
    """Wrap a plain Python reducer, so that it receives a copy and its result is validated."""

    def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
        result = reducer(WeightedRows(*(array.copy() for array in node)), m, k, rng)
        if not _is_valid_result(result, m, node.rows.shape[1]):
            raise InputError(
                f"The reducer {getattr(reducer, '__name__', reducer)} must return WeightedRows: at "
                f"most {m} finite rows of the same width, each with a positive weight and an id."
            )
        return WeightedRows(*map(np.asarray, result))

    return reduce


def _is_valid_result(result: object, m: int, d: int) -> bool:
    """Return whether `result` is at most m finite rows of d columns, with positive weights."""
    if not isinstance(result, WeightedRows):
        return False
    count = len(result.ids)
    return bool(
        np.shape(result.rows) == (count, d)
        and np.shape(result.weights) == (count,)
        and count <= m
        and np.isfinite(result.rows).all()
        and (np.isfinite(result.weights) & np.greater(result.weights, 0)).all()
    )
