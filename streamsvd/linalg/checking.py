"""The one way in for a caller's arrays. Compiled code relies on the checks that are made here."""

import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from streamsvd.linalg.rows import Rows, csr_of, values_of
from streamsvd.linalg.value_range import LARGEST_VALUE, SMALLEST_VALUE
from streamsvd.runtime.errors import InputError


def is_sparse(rows: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(rows))


def names_of(rows: Any) -> list[str] | None:
    """The column names of a data frame or an Arrow table, or the labels of a pandas Series."""
    labels = _labels(rows)
    return None if labels is None else [str(label) for label in labels]


def as_rows(rows: Any, d: int | None = None, names: Sequence[str] | None = None) -> Rows:
    """A caller's row or block as a block of real numbers, with named columns in the given order."""
    if is_sparse(rows):
        block = checked_csr(rows)
    elif _labels(rows) is not None:
        block = _frame_values(rows, names)
    else:
        try:
            masked = np.ma.isMaskedArray(rows)
            block = np.atleast_2d(np.asarray(rows.astype(float).filled(np.nan) if masked else rows))
        except (TypeError, ValueError) as error:
            raise InputError(f"Rows must form an array of {d or 'd'} columns: {error}") from error
    if block.dtype.kind not in "biuf":
        raise InputError(f"Rows must hold real numbers, not {block.dtype}. Convert them first.")
    if block.ndim != 2 or block.shape[1] != (d or block.shape[1]):
        raise InputError(
            f"This takes rows of {d or 'd'} columns, and the block has shape {block.shape}. "
            f"Pass one row, or a block of shape (n, {d or 'd'})."
        )
    if block.dtype.kind == "f" and block.dtype.itemsize > 8:
        with np.errstate(over="ignore"):
            return block.astype(np.float64)
    return block


def checked_csr(matrix: Any) -> Rows:
    """Any SciPy matrix as CSR with sound, contiguous arrays: the caller's own, if they are so.

    Entries may still be repeated or out of order. SciPy's own routines trust a matrix's indices,
    so those are checked before any is called.
    """
    from scipy import sparse

    if matrix.dtype.kind not in "biuf":
        raise InputError(f"Rows must hold real numbers, not {matrix.dtype}. Convert them first.")
    if matrix.ndim > 2:
        raise InputError(f"Rows must form a matrix, and the array has shape {matrix.shape}.")
    n, d = matrix.shape if matrix.ndim == 2 else (1, matrix.shape[0])
    if matrix.format not in ("csr", "csc", "bsr", "coo"):
        try:
            matrix = matrix.tocoo()
        except (IndexError, ValueError) as error:
            raise _unsound(str(error)) from error

    # Repeated entries add up, which in a small type of whole numbers would wrap around.
    is_float = matrix.dtype.kind == "f" and matrix.dtype.itemsize == 4
    values = np.require(matrix.data, np.float32 if is_float else np.float64, ["C", "A"])
    if matrix.format == "coo":
        *rows, columns = matrix.coords
        rows = _indices(rows[0] if rows else 0 * columns, n, len(values))
        columns = _indices(columns, d, len(values))
        return sparse.csr_array((values, (rows, columns)), (n, d))

    height, width = matrix.blocksize if matrix.format == "bsr" else (1, 1)
    lines, places = (d, n) if matrix.format == "csc" else (n // height, d // width)
    starts = _indices(matrix.indptr, len(values) + 1, lines + 1)
    if starts[0] or (starts[1:] < starts[:-1]).any():
        raise _unsound("its index pointer is out of order")
    parts = (
        values[: starts[-1]],
        _indices(matrix.indices[: starts[-1]], places, starts[-1]),
        starts,
    )
    if matrix.format != "csr":
        kind = sparse.csc_array if matrix.format == "csc" else sparse.bsr_array
        return sparse.csr_array(kind(parts, (n, d)))
    return csr_of(*parts, d)


def _indices(indices: np.ndarray, stop: int, count: int) -> np.ndarray:
    """`count` whole numbers from 0 to below `stop`, in a type that the kernels take."""
    if indices.dtype.kind not in "iu" or indices.shape != (count,):
        raise _unsound("its arrays do not agree in length or type")
    indices = np.require(indices, np.int32 if indices.dtype == np.int32 else np.int64, ["C", "A"])
    unsigned = indices.view(np.uint32 if indices.dtype == np.int32 else np.uint64)
    if count and int(unsigned.max()) >= min(stop, np.iinfo(indices.dtype).max):
        raise _unsound(
            f"it has the index {indices[unsigned.argmax()]:,}, outside 0 to {stop - 1:,}"
        )
    return indices


def _unsound(cause: str) -> InputError:
    return InputError(f"This is not a sound sparse matrix: {cause}. Build it again.")


def checked_weights(weights: Any, count: int) -> np.ndarray | None:
    """One float64 weight for each of `count` rows. A single number stands for all."""
    if weights is None:
        return None
    array = np.asarray(weights)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (count,)):
        raise InputError(
            f"{count:,} rows came with weights of shape {array.shape} and type {array.dtype}. "
            "Give one number a row."
        )
    array = np.array(np.broadcast_to(array, (count,)), np.float64)
    if not (sound := (array >= 0) & (array <= LARGEST_VALUE)).all():
        raise InputError(
            f"Row {sound.argmin()} has the weight {array[sound.argmin()]}. Weights must be "
            "finite and not negative: fix or drop the row. No row of the update was added."
        )
    return array


def checked_ids(ids: object, count: int) -> np.ndarray:
    """`ids` as int64, one for each of `count` rows."""
    array = np.atleast_1d(np.asarray(ids))
    if array.shape != (count,):
        raise InputError(f"{count:,} rows came with ids of shape {array.shape}. Give one id a row.")
    if count and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= 2**63 - 1):
        raise InputError("Row ids must be whole numbers from 0 to 2**63 - 2.")
    return array.astype(np.int64, copy=False)


def refuse_bad_values(rows: Rows, first: int = 0, ids: np.ndarray | None = None) -> None:
    """Name the first value that is NaN, infinite or too large. Rows count from `first`."""
    sound = np.abs(values_of(rows)) <= np.float64(LARGEST_VALUE)
    if sound.all():
        return
    entry = int(sound.argmin())
    if isinstance(rows, np.ndarray):
        row, column = divmod(entry, rows.shape[1])
    else:
        row, column = int(np.searchsorted(rows.indptr, entry, "right")) - 1, rows.indices[entry]
    named = "" if ids is None else f" (id {ids[row]})"
    value = f"{rows[row, column]}".replace("nan", "nan (NaN)")
    raise InputError(
        f"Row {first + row} of this update{named} has {value} in column {column}. Values must be "
        f"finite and at most {LARGEST_VALUE:g} in size: fix or drop the row. No row of the "
        "update was added."
    ) from None


def is_in_range(rows: Rows) -> bool:
    """Return whether every float64 value is finite and small enough to square. It is quick."""
    values = values_of(rows)
    with np.errstate(all="ignore"):
        is_small = np.vdot(values, values) <= LARGEST_VALUE**2
    return bool(is_small or np.abs(values).max() <= LARGEST_VALUE)


def refuse_out_of_range(rows: Rows, first: int, ids: np.ndarray | None) -> NoReturn:
    """Say why a block could not be added: for a bad value, or else for its range of sizes."""
    refuse_bad_values(rows, first, ids)
    raise InputError(
        f"Rows {first:,} onward of this update span too wide a range of sizes for float64. "
        "Rescale or remove the extreme values."
    ) from None


def refuse_overflow(energy: float) -> None:
    """Raise if a weighted sum of squares is too large to work with."""
    if not np.isfinite(energy * 1e6):
        raise InputError("The weighted values are too large for float64. Scale them down.")


def least_magnitude(values: np.ndarray) -> float:
    """Return the least absolute value that is not zero, or 1 if there is none."""
    if values.size <= 32:  # For one short row, NumPy's calls would cost more than all the rest.
        return float(min(map(abs, filter(None, values.ravel().tolist())), default=1.0))
    # Without its sign bit, a float64's bits order it by size. Less one, a zero's are the largest.
    flat, least = np.asarray(values, np.float64).reshape(-1).view(np.uint64), 2**64 - 1
    for first in range(0, len(flat), 1 << 13):  # The temporary arrays stay in the cache.
        least = min(least, int(((flat[first : first + (1 << 13)] << 1) - 1).min()))
    return min(abs(float(np.uint64((least + 1) >> 1).view(np.float64))) or 1.0, 1.0)


def refuse_underflow(*blocks: Rows) -> None:
    """Raise if the rows are not zero, and yet all their squares underflow."""
    ends = [(it.min(initial=0), it.max(initial=0)) for it in map(values_of, blocks)]
    if 0 < np.abs(np.array(ends, float)).max() < SMALLEST_VALUE:
        raise InputError("The values are too small to square in float64. Scale them up.")


def _labels(rows: Any) -> Any:
    if hasattr(rows, "iloc") and rows.ndim == 1:
        return rows.index
    return getattr(rows, "column_names", getattr(rows, "columns", None))


def _frame_values(frame: Any, wanted: Sequence[str] | None) -> np.ndarray:
    names = names_of(frame) or []
    if hasattr(frame, "iloc"):
        frame = frame.to_frame().T.infer_objects() if frame.ndim == 1 else frame
        columns = [column for _, column in frame.items()]
    else:
        columns = [np.asarray(frame[name]) for name in names]
    values = np.empty((len(frame), len(names)))
    for place, source in enumerate(_order(names, wanted)):
        column = columns[source]
        if column.dtype.kind not in "biuf":
            raise InputError(
                f"Column {names[source]!r} holds {column.dtype}, not numbers. Drop or convert it."
            )
        plain = isinstance(column, np.ndarray)
        values[:, place] = column if plain else column.to_numpy(np.float64, na_value=np.nan)
    return values


def _order(names: list[str], wanted: Sequence[str] | None) -> Sequence[int]:
    """Where each wanted column is. Names that only number the columns say nothing of others."""
    if wanted is None or list(wanted) == names:
        return range(len(names))
    if sorted(wanted) == sorted(names) and len(set(names)) == len(names):
        places = {name: place for place, name in enumerate(names)}
        return [places[name] for name in wanted]
    if [str(place) for place in range(len(names))] in (names, list(wanted)):
        return range(len(names))
    differing = sorted(set(wanted) ^ set(names))[:5] or "the order of repeated names"
    raise InputError(
        f"These rows do not have the columns of the rows before them: they differ in {differing}. "
        "Give the same columns, in any order, or pass an array to match them by place."
    )
