"""The merge-and-reduce tree.

Leaves hold m consecutive rows. Two nodes of a floor merge and reduce to at most m rows on the next,
so the floors count leaves in binary: floor f has a node pending if bit f of that count is set.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from streamsvd.experiment.baselines.weighted import Reducer, WeightedRows
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit import compiled, helper


class Log(NamedTuple):
    """The rows of the nodes that one update made by merging, each with its node's floor."""

    nodes: WeightedRows
    floors: np.ndarray


class MergeReduceTree:
    """A coreset of a stream from a reducer. The result does not depend on the block sizes.

    With `reduces_result`, the pending nodes are reduced once more, to at most m rows in all.
    """

    def __init__(
        self, d: int, m: int, k: int, reducer: Reducer, seed: Any = 0, reduces_result: bool = False
    ) -> None:
        self.logging = False  # whether `update` returns the nodes that it makes
        self._d, self._m, self._k = d, m, k
        self._rng = np.random.default_rng(seed)
        if isinstance(reducer, numba.core.dispatcher.Dispatcher):
            self._reducer, self._insert = _pointer_to(reducer), _compiled_insert()
            _build_interface(self._rng)
        else:
            self._reducer, self._insert = _checked(reducer), _insert
        # The last reduction has its own draws, so that asking for a result changes no later one.
        self._last_rng = self._rng.spawn(1)[0] if reduces_result else None
        self._reduce_last = reducer if self._insert is not _insert else self._reducer
        _build_interface(self._last_rng or self._rng)
        # The pending nodes lie end to end, highest floor first, and then comes the open leaf.
        self._stack = _blank(0, d)
        self._sizes = np.zeros(64, np.int64)  # of each floor's latest node
        self._rows_seen = 0

    @property
    def rows_stored(self) -> int:
        """The room that the tree needs: one node on each floor, at the size of the latest."""
        return int(self._sizes.sum()) or self._rows_seen

    def update(self, rows: np.ndarray) -> Log:
        """Add a block of rows."""
        rows, m, first = np.require(rows, np.float64, ["C", "W"]), self._m, self._rows_seen
        floors = ((first + len(rows)) // m).bit_length()
        if len(self._stack.ids) < (floors + 1) * m:
            old, self._stack = self._stack, _blank((floors + 8) * m, self._d)
            for part, larger in zip(old, self._stack, strict=True):
                larger[: len(part)] = part
        most = len(rows) + (floors + 1) * m if self.logging else 0
        log = Log(_blank(most, self._d), np.empty(most, np.int8))
        state = (self._stack, self._sizes, first, self._height(), m, self._k, self._rng)
        count = self._insert(self._reducer, rows, *log, *state)
        self._rows_seen += len(rows)
        return Log(WeightedRows(*(part[:count] for part in log.nodes)), log.floors[:count])

    def result(self, below: int | None = None) -> WeightedRows:
        """The coreset: the open leaf and the pending nodes, or only those under floor `below`."""
        start = 0 if below is None else self._pending_rows(below)
        union = WeightedRows(*(part[start : self._height()].copy() for part in self._stack))
        if self._last_rng is None or below is not None or len(union.ids) <= self._m:
            return union
        return self._reduce_last(union, self._m, self._k, self._last_rng)

    def _height(self) -> int:
        return self._pending_rows(0) + self._rows_seen % self._m

    def _pending_rows(self, lowest: int) -> int:
        leaves = self._rows_seen // self._m
        floors = range(lowest, leaves.bit_length())
        return int(sum(self._sizes[floor] for floor in floors if leaves >> floor & 1))


def _insert(
    reducer: Reducer,
    rows: np.ndarray,
    log: WeightedRows,
    log_floors: np.ndarray,
    stack: WeightedRows,
    sizes: np.ndarray,
    first: int,
    height: int,
    m: int,
    k: int,
    rng: np.random.Generator,
) -> int:
    """Push each row, and carry upward whenever a leaf is full. Returns the rows logged."""
    logged, room = 0, m - first % m
    for i in range(len(rows)):
        stack.weights[height], stack.ids[height] = 1.0, first + i
        for j in range(rows.shape[1]):
            stack.rows[height, j] = rows[i, j]
        height, room = height + 1, room - 1
        if room:
            continue
        floor, size, room = 0, m, m
        while (first + i) // m >> floor & 1:
            start, sizes[floor] = height - size - sizes[floor], size
            node = WeightedRows(
                stack.rows[start:height], stack.weights[start:height], stack.ids[start:height]
            )
            if height - start > m:
                node = reducer(node, m, k, rng)
            floor, size = floor + 1, len(node.ids)
            if not m >= size == len(node.rows) == len(node.weights):
                raise InputError("A reducer must return at most m rows, with weights and ids.")
            if node.rows.shape[1] != rows.shape[1]:
                raise InputError("A reducer must return rows as wide as those it was given.")
            _copy(node, stack, start)
            height = start + size
            if len(log_floors):
                _copy(node, log, logged)
                log_floors[logged : logged + size] = floor
                logged += size
        sizes[floor] = size
    return logged


@helper
def _copy(node: WeightedRows, target: WeightedRows, start: int) -> None:
    for i in range(len(node.ids)):
        place = np.uint64(start + i)
        target.weights[place], target.ids[place] = node.weights[i], node.ids[i]
        for j in range(node.rows.shape[1]):
            target.rows[place, j] = node.rows[i, j]


def _build_interface(rng: np.random.Generator) -> object:
    """NumPy makes what Numba needs of a generator on first use, which must not be timed."""
    return rng.bit_generator.ctypes


def _blank(count: int, d: int) -> WeightedRows:
    return WeightedRows(np.empty((count, d)), np.empty(count), np.empty(count, np.int64))


@cache
def _reducer_signature() -> Any:
    node = numba.typeof(_blank(1, 1))
    return node(node, numba.int64, numba.int64, numba.typeof(np.random.default_rng(0)))


@cache
def _pointer_to(reducer: Any) -> Any:
    return numba.types.CompileResultWAP(reducer.get_compile_result(_reducer_signature()))


@cache
def _compiled_insert() -> Callable[..., int]:
    """Taking the reducer as a function pointer lets one cached loop serve every reducer."""
    node, number, _, rng = _reducer_signature().args
    block = (numba.float64[:, ::1], node, numba.int8[::1])
    state = (node, numba.int64[::1], number, number, number, number, rng)
    signature = (numba.types.FunctionType(_reducer_signature()), *block, *state)
    # Calling the one overload directly skips a search for types that costs more than a small block.
    return cast(Callable[..., int], cast(Any, compiled(_insert)).compile(signature))


def _checked(reducer: Reducer) -> Reducer:
    """A plain Python reducer, held to its contract."""

    def reduce(node: WeightedRows, m: int, k: int, rng: np.random.Generator) -> WeightedRows:
        result = reducer(WeightedRows(*(part.copy() for part in node)), m, k, rng)
        sound = isinstance(result, WeightedRows) and (
            np.shape(result.rows) == (len(result.ids), node.rows.shape[1])
            and np.shape(result.weights) == (len(result.ids),)
            and len(result.ids) <= m
            and np.isfinite(result.rows).all()
            and (np.isfinite(result.weights) & np.greater(result.weights, 0)).all()
        )
        if not sound:
            raise InputError(
                f"The reducer {getattr(reducer, '__name__', reducer)} must return WeightedRows: at "
                f"most {m} finite rows of the same width, each with a positive weight and an id."
            )
        return WeightedRows(*map(np.asarray, result))

    return reduce
