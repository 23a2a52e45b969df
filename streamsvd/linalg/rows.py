"""Blocks of rows, dense or sparse: the checks on a caller's, and the steps that both kinds take.

A block is a two-dimensional array or a CSR matrix. Code that goes through these functions need
not ask which.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamsvd.errors import LARGEST_VALUE, InputError

Rows = Any  # np.ndarray or scipy.sparse.csr_array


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
        from scipy.sparse import csr_array

        block = rows.reshape(1, -1) if rows.ndim == 1 else rows
        block = block if isinstance(block, csr_array) else csr_array(block)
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
    return block


def as_float(rows: Rows) -> Rows:
    """Float64: an array in row order, or CSR with each entry once. It is a copy only if need be."""
    if isinstance(rows, np.ndarray):
        return np.ascontiguousarray(rows, np.float64)
    if not rows.has_canonical_format:
        rows = rows.astype(np.float64)
        rows.sum_duplicates()
    return rows if rows.dtype == np.float64 else with_values(rows, rows.data.astype(np.float64))


def with_values(rows: Rows, values: np.ndarray) -> Rows:
    """A CSR matrix with other values in the same places."""
    return _csr_like(rows, values, rows.indices, rows.indptr)


def span_of(rows: Rows, start: int, stop: int | None) -> Rows:
    """rows[start:stop], without the copy that SciPy would make."""
    if isinstance(rows, np.ndarray):
        return rows[start:stop]
    start, stop, _ = slice(start, stop).indices(rows.shape[0])
    starts = rows.indptr[start : max(start, stop) + 1]
    entries = slice(starts[0], starts[-1])
    return _csr_like(rows, rows.data[entries], rows.indices[entries], starts - starts[0])


def values_of(rows: Rows) -> np.ndarray:
    """The stored values."""
    return rows if isinstance(rows, np.ndarray) else rows.data


def dense(rows: Rows) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def stacked(blocks: Sequence[Rows]) -> Rows:
    """Sparse if any block is."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(blocks)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def scale_each_row(rows: Rows, factors: np.ndarray) -> Rows:
    """Each row times its factor."""
    if isinstance(rows, np.ndarray):
        return rows * factors[:, None]
    return with_values(rows, rows.data * np.repeat(factors, np.diff(rows.indptr)))


def squared_lengths(rows: Rows) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", rows, rows))
    lengths, filled = np.zeros(rows.shape[0]), np.flatnonzero(np.diff(rows.indptr))
    lengths[filled] = np.add.reduceat(np.square(rows.data), rows.indptr[filled])
    return lengths


def shifted(rows: Rows, origin: np.ndarray) -> Rows:
    """Each row less `origin`. A sparse row gains entries only where the origin is not zero."""
    if not origin.any():
        return rows
    if isinstance(rows, np.ndarray):
        return rows - origin
    from scipy.sparse import csr_array

    return rows - csr_array(np.ones((rows.shape[0], 1))) @ csr_array(origin[None, :])


def mean_of_filled_columns(rows: Rows, mean: np.ndarray) -> np.ndarray:
    """The part of a mean that rows can be `shifted` by and stay as sparse. Any large one is."""
    if isinstance(rows, np.ndarray):
        return mean
    return np.where(2 * np.bincount(rows.indices, minlength=len(mean)) > rows.shape[0], mean, 0.0)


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


def refuse_bad_values(rows: Rows, first: int = 0, ids: np.ndarray | None = None) -> None:
    """Name the first value that is NaN, infinite or too large. Rows count from `first`."""
    sound = np.abs(values_of(rows)) <= LARGEST_VALUE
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


def _csr_like(rows: Rows, values: np.ndarray, columns: np.ndarray, starts: np.ndarray) -> Rows:
    # SciPy's constructor copies a view that is under half of its base.
    block = type(rows)((len(starts) - 1, rows.shape[1]), dtype=values.dtype)
    block.data, block.indices, block.indptr = values, columns, starts
    block.has_canonical_format = rows.has_canonical_format
    return block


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
