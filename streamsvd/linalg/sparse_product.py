"""The kernel that multiplies sparse rows by a panel of vectors: nearly all the work of an SVD.

The time goes on fetching the panel's rows, one for each non-zero. So a panel is 8 or 16 vectors
wide, which makes each of its rows one or two vector registers.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from streamsvd.runtime.jit import in_place, or_plain

NARROW_PANEL = 8
PANEL = 16
# A sum waits for the one before it, so a row's entries go into this many sums in turn.
PARTIAL_SUMS = 4


def _sweep_plainly(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
) -> None:
    from scipy.sparse import csr_array

    rows = csr_array((values, columns, starts), (len(starts) - 1, max(len(source), len(target))))
    found = rows @ source if len(source) else scores
    if len(source) and len(weights):
        found *= weights[:, None]
    if len(target):
        target += rows.T @ found
    else:
        scores[:] = found


@or_plain(_sweep_plainly, lambda starts, *rest: 1e5 + 30.0 * starts[-1])
@in_place
def sweep(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
) -> None:
    """For CSR rows B: scores = weights·B·source, and then target += Bᵀ·scores.

    An empty `source`, `target` or `weights` leaves out its step. With both steps, `scores` needs
    only one row, since each is used at once.
    """
    step = 0 if len(source) and len(target) else 1
    for i in range(len(starts) - 1):
        start, stop = np.int64(starts[i]), np.int64(starts[i + 1])
        weight = weights[i] if len(weights) else 1.0
        if len(source):
            _gather(columns, values, source, scores, start, stop, i * step, weight)
        if len(target):
            _scatter(columns, values, target, scores, start, stop, i * step, weight)


class _RowCode:
    """Numba vectorises only along a loop, so this writes one row's vector code itself."""

    def __init__(self, context: Any, builder: Any, types: Any, arguments: Any, lanes: int) -> None:
        self._columns, self._values, self._panel, scores = (
            context.make_array(types[i])(context, builder, arguments[i]).data for i in range(4)
        )
        self._start, self._stop, row, self._weight = arguments[4:]
        self._builder = builder
        self._vector = ir.VectorType(context.get_value_type(types[2].dtype), lanes)
        self._score = self._row_of(scores, row)

    def gather(self) -> None:
        """score = weight · Σ value·panel[column]"""
        builder, number = self._builder, self._start.type
        sums = [cgutils.alloca_once_value(builder, self._vector(None)) for _ in range(PARTIAL_SUMS)]
        odd = builder.urem(builder.sub(self._stop, self._start), number(PARTIAL_SUMS))
        middle = builder.sub(self._stop, odd)

        with cgutils.for_range_slice(builder, self._start, middle, number(len(sums))) as (first, _):
            for offset, total in enumerate(sums):
                value, address = self._entry(builder.add(first, number(offset)))
                self._add_product(total, value, builder.load(address, align=4))
        with cgutils.for_range_slice(builder, middle, self._stop, number(1)) as (place, _):
            value, address = self._entry(place)
            self._add_product(sums[0], value, builder.load(address, align=4))

        score = builder.load(sums[0])
        for total in sums[1:]:
            score = builder.fadd(score, builder.load(total))
        builder.store(builder.fmul(score, self._in_every_lane(self._weight)), self._score, align=4)

    def scatter(self) -> None:
        """panel[column] += value·score"""
        builder, one = self._builder, self._start.type(1)
        score = builder.load(self._score, align=4)
        with cgutils.for_range_slice(builder, self._start, self._stop, one) as (place, _):
            value, address = self._entry(place)
            self._add_product(address, value, score)

    def _entry(self, place: Any) -> tuple[Any, Any]:
        """The entry's value, and the address of its column's row of the panel."""
        value = self._builder.load(self._builder.gep(self._values, [place]))
        column = self._builder.load(self._builder.gep(self._columns, [place]))
        return self._in_every_lane(value), self._row_of(self._panel, column)

    def _row_of(self, array: Any, row: Any) -> Any:
        return self._builder.gep(self._builder.bitcast(array, self._vector.as_pointer()), [row])

    def _in_every_lane(self, value: Any) -> Any:
        builder, number = self._builder, self._vector.element
        value = (builder.fpext if number == ir.DoubleType() else builder.fptrunc)(value, number)
        first = builder.insert_element(self._vector(None), value, cgutils.int32_t(0))
        lane_zero = ir.VectorType(cgutils.int32_t, self._vector.count)(None)
        return builder.shuffle_vector(first, first, lane_zero)

    def _add_product(self, address: Any, left: Any, right: Any) -> None:
        builder, fused = self._builder, ("contract",)
        product = builder.fmul(left, right, flags=fused)
        total = builder.fadd(builder.load(address, align=4), product, flags=fused)
        builder.store(total, address, align=4)


def _for_both_widths(write: Callable[[_RowCode], None]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        panel = context.make_array(signature.args[2])(context, builder, arguments[2])
        width = builder.extract_value(panel.shape, 1)
        with builder.if_else(builder.icmp_signed("==", width, width.type(PANEL))) as branches:
            for branch, lanes in zip(branches, (PANEL, NARROW_PANEL), strict=True):
                with branch:
                    write(_RowCode(context, builder, signature.args, arguments, lanes))

    def typed(
        _context: Any,
        columns: Any,
        values: Any,
        panel: Any,
        scores: Any,
        start: Any,
        stop: Any,
        row: Any,
        weight: Any,
    ) -> Any:
        return numba.void(columns, values, panel, scores, start, stop, row, weight), generate

    return intrinsic(typed)


_gather = _for_both_widths(_RowCode.gather)
_scatter = _for_both_widths(_RowCode.scatter)
