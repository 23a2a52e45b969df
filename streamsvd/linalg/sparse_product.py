"""The SIMD kernel that multiplies CSR rows by dense vectors, which is most of a sparse SVD's work.

The vectors are the columns of a *panel*, a C-contiguous array with a row for each column of the
data. Most of the time goes on fetching one row of the panel for each non-zero. A panel is
therefore 8 or 16 vectors wide, so that each of its rows fits in one or two SIMD registers.
"""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from streamsvd.runtime.jit import non_allocating, uncompiled_if_small

# The number of vectors in a full panel.
PANEL_WIDTH = 16
# The number of vectors in a narrow panel, which is the only other width that the kernel takes.
NARROW_PANEL_WIDTH = 8
# The number of independent accumulators for a row's entries, which hide the latency of addition.
PARTIAL_SUMS = 4


def _csr_panel_product_numpy(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
) -> None:
    from scipy.sparse import csr_array

    shape = (len(indptr) - 1, max(len(source), len(target)))
    rows = csr_array((values, indices, indptr), shape)
    if len(source):
        row_scores = rows @ source
        if len(weights):
            row_scores *= weights[:, None]
    else:
        row_scores = scores
    if len(target):
        target += rows.T @ row_scores
    else:
        scores[:] = row_scores


@uncompiled_if_small(_csr_panel_product_numpy, cost=lambda indptr, *rest: 1e5 + 30.0 * indptr[-1])
@non_allocating
def csr_panel_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
) -> None:
    """Compute `scores` = WB·`source`, and then add Bᵀ·`scores` to `target`.

    B is the CSR matrix, and W is the diagonal matrix of `weights`, or the identity if that array
    is empty. An empty `source` skips the first step, and an empty `target` skips the second. If
    both steps run, `scores` is workspace of one row, since each row's scores are used at once.
    """
    score_stride = 0 if len(source) and len(target) else 1
    for i in range(len(indptr) - 1):
        start, stop = np.int64(indptr[i]), np.int64(indptr[i + 1])
        weight = weights[i] if len(weights) else 1.0
        if len(source):
            _gather(indices, values, source, scores, start, stop, i * score_stride, weight)
        if len(target):
            _scatter(indices, values, target, scores, start, stop, i * score_stride, weight)


class _RowCodeGenerator:
    """A generator of the LLVM code that multiplies one CSR row and a panel of `lanes` vectors.

    Numba vectorises only along a loop, so the SIMD instructions are written out here. `arguments`
    are those of `_gather` and `_scatter`: `indices`, `values`, the panel, `scores`, the start and
    stop of the row's entries, the row of `scores` to use, and the row's weight.
    """

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
        lanes: int,
    ) -> None:
        self._indices, self._values, self._panel, scores = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in range(4)
        )
        self._start, self._stop, score_row, self._weight = arguments[4:]
        self._builder = builder
        panel_dtype = signature.args[2].dtype
        self._vector_type = ir.VectorType(context.get_value_type(panel_dtype), lanes)
        self._score_address = self._row_address(scores, score_row)

    def gather(self) -> None:
        """Emit `score = weight * Σ value * panel[column]`, summed over the row's entries."""
        builder, integer = self._builder, self._start.type
        zero = self._vector_type(None)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(PARTIAL_SUMS)]
        step = integer(PARTIAL_SUMS)
        leftover_count = builder.urem(builder.sub(self._stop, self._start), step)
        unrolled_stop = builder.sub(self._stop, leftover_count)

        with cgutils.for_range_slice(builder, self._start, unrolled_stop, step) as (first, _):
            for offset, total in enumerate(sums):
                value, address = self._load_entry(builder.add(first, integer(offset)))
                self._add_product(total, value, builder.load(address, align=4))
        with cgutils.for_range_slice(builder, unrolled_stop, self._stop, integer(1)) as (entry, _):
            value, address = self._load_entry(entry)
            self._add_product(sums[0], value, builder.load(address, align=4))

        score = builder.load(sums[0])
        for total in sums[1:]:
            score = builder.fadd(score, builder.load(total))
        weighted_score = builder.fmul(score, self._broadcast(self._weight))
        builder.store(weighted_score, self._score_address, align=4)

    def scatter(self) -> None:
        """Emit `panel[column] += value * score` for each of the row's entries."""
        builder, integer = self._builder, self._start.type
        score = builder.load(self._score_address, align=4)
        with cgutils.for_range_slice(builder, self._start, self._stop, integer(1)) as (entry, _):
            value, address = self._load_entry(entry)
            self._add_product(address, value, score)

    def _load_entry(self, entry: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Return an entry's value in every lane, and the address of `panel[column]` for it."""
        value = self._builder.load(self._builder.gep(self._values, [entry]))
        column = self._builder.load(self._builder.gep(self._indices, [entry]))
        return self._broadcast(value), self._row_address(self._panel, column)

    def _row_address(self, array: ir.Value, row: ir.Value) -> ir.Value:
        """Return a pointer to a row of the panel or of the scores, as one SIMD vector."""
        vectors = self._builder.bitcast(array, self._vector_type.as_pointer())
        return self._builder.gep(vectors, [row])

    def _broadcast(self, value: ir.Value) -> ir.Value:
        """Convert a scalar to the panel's precision, and copy it to every lane of a vector."""
        builder, lane_type = self._builder, self._vector_type.element
        convert = builder.fpext if lane_type == ir.DoubleType() else builder.fptrunc
        scalar = convert(value, lane_type)
        in_lane_zero = builder.insert_element(self._vector_type(None), scalar, cgutils.int32_t(0))
        broadcast_mask = ir.VectorType(cgutils.int32_t, self._vector_type.count)(None)
        return builder.shuffle_vector(in_lane_zero, in_lane_zero, broadcast_mask)

    def _add_product(self, address: ir.Value, left: ir.Value, right: ir.Value) -> None:
        """Emit code that adds `left * right` to the vector at `address`."""
        builder = self._builder
        allow_fma = ("contract",)  # LLVM may fuse the multiplication with the addition.
        product = builder.fmul(left, right, flags=allow_fma)
        total = builder.fadd(builder.load(address, align=4), product, flags=allow_fma)
        builder.store(total, address, align=4)


def _row_intrinsic(emit: Callable[[_RowCodeGenerator], None]) -> Callable[..., None]:
    """Make a Numba intrinsic of `emit`'s code, which branches on the panel's width at run time."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        panel = context.make_array(signature.args[2])(context, builder, arguments[2])
        width = builder.extract_value(panel.shape, 1)
        with builder.if_else(builder.icmp_signed("==", width, width.type(PANEL_WIDTH))) as branches:
            for branch, lanes in zip(branches, (PANEL_WIDTH, NARROW_PANEL_WIDTH), strict=True):
                with branch:
                    emit(_RowCodeGenerator(context, builder, signature, arguments, lanes))

    def define(
        _typing_context: object,
        indices: types.Array,
        values: types.Array,
        panel: types.Array,
        scores: types.Array,
        start: types.Integer,
        stop: types.Integer,
        score_row: types.Integer,
        weight: types.Float,
    ) -> tuple[Signature, Callable[..., None]]:
        return numba.void(indices, values, panel, scores, start, stop, score_row, weight), generate

    return intrinsic(define)


_gather = _row_intrinsic(_RowCodeGenerator.gather)
_scatter = _row_intrinsic(_RowCodeGenerator.scatter)
