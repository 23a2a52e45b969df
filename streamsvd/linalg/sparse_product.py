"""X ↦ Bᵀ(BX) for sparse rows B, which is nearly all the work of a sparse SVD.

The time goes on fetching rows of X, so X is cut into panels one cache line wide. A row's two
products are then one vector register, and each thread has panels of its own.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from streamsvd.jit import in_place, or_plain
from streamsvd.linalg.rows import Rows
from streamsvd.linalg.tall import column_products
from streamsvd.threads import in_threads, thread_count

LINE_BYTES = 64
# Float32 sums drift as they grow, so runs of this many rows are summed apart.
RUN_ROWS = 1 << 15


def gram_product(rows: Rows, factors: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, float]:
    """BᵀB·basis in the basis's type, where B is float64 `rows`, each times its factor.

    Also the largest relative drift that rounding caused in a column x's xᵀBᵀBx, as measured.
    """
    (d, width), n = basis.shape, rows.shape[0]
    lanes = LINE_BYTES // basis.itemsize
    panels = [slice(left, min(left + lanes, width)) for left in range(0, width, lanes)]
    # With more threads than panels, the rows are shared out too, and each share has its own sum.
    shares = max(1, min(thread_count() // len(panels), rows.nnz // d))
    bounds = np.searchsorted(rows.indptr, np.arange(shares) * rows.nnz // shares).tolist()
    images = [np.empty_like(basis) for _ in range(shares)]
    squares = np.zeros((shares, len(panels) * lanes))

    def work(task: tuple[int, slice]) -> None:
        share, panel = task
        source, total, run = (_aligned_zeros(d, lanes, basis.dtype) for _ in range(3))
        source[:, : panel.stop - panel.start] = basis[:, panel]
        first, stop = [*bounds, n][share : share + 2]
        for start in range(first, stop, RUN_ROWS):
            starts = rows.indptr[start : min(start + RUN_ROWS, stop) + 1].astype(np.int64)
            if starts[0] < starts[-1]:
                sums = squares[share, panel.start : panel.start + lanes]
                entries = (starts, rows.indices, rows.data, factors[start:])
                _add_run(*entries, source, run, total, sums)
        images[share][:, panel] = total[:, : panel.stop - panel.start]

    in_threads(work, [(share, panel) for share in range(shares) for panel in panels])
    image, exact = sum(images[1:], images[0]), squares.sum(axis=0)[:width]
    if basis.dtype == np.float64:  # There is nothing finer to measure it by.
        return image, min(n, RUN_ROWS) * float(np.finfo(np.float64).eps)
    drift = np.abs(column_products(basis, image) - exact)
    return image, float(np.max(drift / np.maximum(exact, 1e-4 * exact.max() + 1e-300)))


def _aligned_zeros(height: int, lanes: int, dtype: Any) -> np.ndarray:
    memory = np.zeros((height + 1) * lanes, dtype)
    start = -memory.ctypes.data % LINE_BYTES // memory.itemsize
    return memory[start : start + height * lanes].reshape(height, lanes)


def _add_run_plainly(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    source: np.ndarray,
    _run: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    from scipy.sparse import csr_array

    entries, n = slice(starts[0], starts[-1]), len(starts) - 1
    scaled = values[entries] * np.repeat(factors[:n], np.diff(starts))
    rows = csr_array((scaled, columns[entries], starts - starts[0]), (n, len(source)))
    scores = rows @ source
    total += rows.T @ scores
    squares += np.square(scores).sum(axis=0)


@or_plain(_add_run_plainly, lambda starts, *rest: 1e5 + 30.0 * (starts[-1] - starts[0]))
@in_place
def _add_run(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    source: np.ndarray,
    run: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add these rows' product to `total`. `run` is zero before and after."""
    for i in range(len(starts) - 1):
        if starts[i] < starts[i + 1]:
            _add_row(columns, values, source, run, squares, starts[i], starts[i + 1], factors[i])
    for j in range(len(run)):
        for lane in range(run.shape[1]):
            total[j, lane] += run[j, lane]
            run[j, lane] = 0


def _row_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Numba vectorises only along a loop, so this writes the row's vector code itself.

    With b the entries from `start` to `stop`, each times `factor`, it does
    score = b @ source, squares += score², and run += outer(b, score).
    """
    columns, values, source, run, squares = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(5)
    )
    start, stop, factor = arguments[5:]
    number = context.get_value_type(signature.args[2].dtype)
    count = LINE_BYTES * 8 // signature.args[2].dtype.bitwidth
    line, doubles = ir.VectorType(number, count), ir.VectorType(ir.DoubleType(), count)
    one, all_first = start.type(1), ir.VectorType(cgutils.int32_t, count)(None)

    def entry(place: Any, array: Any) -> tuple[Any, Any]:
        """The entry's value in every lane, and the address of its column's line."""
        value = builder.fmul(builder.load(builder.gep(values.data, [place])), factor)
        lanes = builder.insert_element(line(None), builder.fptrunc(value, number), one.type(0))
        column = builder.load(builder.gep(columns.data, [place]))
        address = builder.gep(builder.bitcast(array.data, line.as_pointer()), [column])
        return builder.shuffle_vector(lanes, lanes, all_first), address

    def add_product(address: Any, left: Any, right: Any) -> None:
        product = builder.fmul(left, right, flags=("contract",))
        added = builder.fadd(builder.load(address, align=8), product, flags=("contract",))
        builder.store(added, address, align=8)

    total = cgutils.alloca_once_value(builder, line(None))
    with cgutils.for_range_slice(builder, start, stop, one) as (place, _):
        value, address = entry(place, source)
        add_product(total, value, builder.load(address, align=8))
    score = builder.load(total)
    wide = builder.fpext(score, doubles)
    add_product(builder.bitcast(squares.data, doubles.as_pointer()), wide, wide)
    with cgutils.for_range_slice(builder, start, stop, one) as (place, _):
        value, address = entry(place, run)
        add_product(address, value, score)


def _row_types(
    _context: Any,
    columns: Any,
    values: Any,
    source: Any,
    run: Any,
    squares: Any,
    start: Any,
    stop: Any,
    factor: Any,
) -> Any:
    return numba.void(columns, values, source, run, squares, start, stop, factor), _row_code


_add_row: Any = intrinsic(_row_types)
