"""Validation of a caller's rows, weights and ids.

Every array from a caller comes through here. Compiled kernels have no bounds checks, so they rely
on the shapes, types and sparse indices that these functions guarantee.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NoReturn, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.linalg.rows import Rows, value_array, wrap_csr
from streamsvd.linalg.value_range import LARGEST_VALUE, SMALLEST_VALUE
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import (
        bsr_array,
        coo_array,
        csc_array,
        csr_array,
        dia_array,
        dok_array,
        lil_array,
    )

# SciPy's sparse formats. Each `sparray` class also stands for the `spmatrix` of the same format.
_CompressedMatrix: TypeAlias = "csr_array | csc_array | bsr_array"
_SparseMatrix: TypeAlias = "_CompressedMatrix | coo_array | dia_array | dok_array | lil_array"

# NumPy's `dtype.kind` codes for booleans, signed and unsigned integers, and floats.
_REAL_KINDS = "biuf"
# Up to this many values, as in one short row, a Python loop costs less than NumPy's calls.
_MAX_PYTHON_LOOP_VALUES = 32
# A long array is scanned this many values at a time, so that temporary arrays stay in the cache.
_SCAN_CHUNK_VALUES = 1 << 13


class _NamedColumns(Protocol):
    """A pandas or Polars data frame, an Arrow table, or a pandas Series that stands for one row."""

    def __len__(self) -> int: ...

    def __getitem__(self, name: str, /) -> ArrayLike: ...


def is_sparse(rows: object) -> bool:
    """Return whether `rows` is a SciPy sparse matrix or array, without importing SciPy."""
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(rows))


def frame_column_names(rows: object) -> list[str] | None:
    """Return the column names of a data frame or an Arrow table, or the index of a pandas Series.

    Return None for any other kind of input.
    """
    labels = _column_labels(rows)
    return None if labels is None else [str(label) for label in labels]


def checked_rows(rows: object, d: int | None = None, names: Sequence[str] | None = None) -> Rows:
    """Convert a caller's row or block of rows to a 2-D array or CSR matrix of real numbers.

    If `d` is given, the rows must have that many columns. If `names` is given, the columns of a
    data frame are put in that order. Masked and missing values become NaN. The values themselves
    are not checked here: see `check_values`.
    """
    expected_width = d or "d"
    block: Rows
    if is_sparse(rows):
        block = checked_csr(rows)
    elif _has_named_columns(rows):
        block = _frame_values(rows, names)
    elif hasattr(rows, "var_names"):  # NumPy would take minutes to find that it is not an array.
        raise InputError("An AnnData object is not a block of rows. Pass its `X`.")
    else:
        try:
            if isinstance(rows, np.ma.MaskedArray):
                rows = np.ma.filled(rows.astype(float), np.nan)
            block = np.atleast_2d(np.asarray(rows))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Rows must form an array of {expected_width} columns: {error}"
            ) from error
    if block.dtype.kind not in _REAL_KINDS:
        raise InputError(f"Rows must hold real numbers, not {block.dtype}. Convert them first.")
    if block.ndim != 2 or (d and block.shape[1] != d):
        raise InputError(
            f"Expected rows of {expected_width} columns, but the block has shape {block.shape}. "
            f"Pass one row, or a block of shape (n, {expected_width})."
        )
    is_long_double = block.dtype.kind == "f" and block.dtype.itemsize > 8
    if is_long_double:
        with np.errstate(over="ignore"):
            return block.astype(np.float64)
    return block


def checked_csr(matrix: object) -> "csr_array":
    """Validate a SciPy sparse matrix of any format, and return it as float32 or float64 CSR.

    The arrays of the result are contiguous, and are the caller's own if those need no conversion.
    Entries may still be duplicated or unsorted. SciPy's routines trust a matrix's indices, so the
    indices are checked before any routine that follows them is called.
    """
    assert _is_sparse_matrix(matrix)
    if matrix.dtype.kind not in _REAL_KINDS:
        raise InputError(f"Rows must hold real numbers, not {matrix.dtype}. Convert them first.")
    if matrix.ndim > 2:
        raise InputError(f"Rows must form a matrix, but the array has shape {matrix.shape}.")
    n, d = matrix.shape if matrix.ndim == 2 else (1, matrix.shape[0])
    if _is_compressed(matrix):
        return _compressed_to_csr(matrix, n, d)
    try:
        coo = matrix.tocoo()  # A COO matrix returns itself.
    except (IndexError, ValueError) as error:
        raise _invalid_sparse_matrix(str(error)) from error
    return _coo_to_csr(coo, n, d)


def _is_sparse_matrix(matrix: object) -> TypeGuard[_SparseMatrix]:
    """Return `is_sparse(matrix)`, in a form that narrows the type for mypy."""
    return is_sparse(matrix)


def _is_compressed(matrix: _SparseMatrix) -> TypeGuard[_CompressedMatrix]:
    """Return whether a sparse matrix is in one of the formats that have an index pointer."""
    return matrix.format in ("csr", "csc", "bsr")


def _coo_to_csr(matrix: "coo_array", n: int, d: int) -> "csr_array":
    """Check the coordinates of an n × d COO matrix, and convert it. A 1-D array is one row."""
    from scipy import sparse

    values = _float_values(matrix.data)
    *leading_coords, columns = matrix.coords
    rows = leading_coords[0] if leading_coords else np.zeros_like(columns)
    rows = _checked_indices(rows, n, len(values))
    columns = _checked_indices(columns, d, len(values))
    return sparse.csr_array((values, (rows, columns)), (n, d))


def _compressed_to_csr(matrix: _CompressedMatrix, n: int, d: int) -> "csr_array":
    """Check the index arrays of an n × d CSR, CSC or BSR matrix, and convert it."""
    from scipy import sparse

    values = _float_values(matrix.data)
    # `indptr` runs along the major axis, and `indices` are positions on the minor axis.
    if matrix.format == "csc":
        major_size, minor_size = d, n
    elif matrix.format == "bsr":
        block_height, block_width = matrix.blocksize
        major_size, minor_size = n // block_height, d // block_width
    else:
        major_size, minor_size = n, d

    indptr = _checked_indices(matrix.indptr, len(values) + 1, major_size + 1)
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        raise _invalid_sparse_matrix("its index pointer is out of order")
    entry_count = indptr[-1]
    indices = _checked_indices(matrix.indices[:entry_count], minor_size, entry_count)
    arrays = (values[:entry_count], indices, indptr)
    if matrix.format == "csc":
        return sparse.csr_array(sparse.csc_array(arrays, (n, d)))
    if matrix.format == "bsr":
        return sparse.csr_array(sparse.bsr_array(arrays, (n, d)))
    return wrap_csr(*arrays, d)


def _float_values(values: np.ndarray) -> np.ndarray:
    """Return sparse values as contiguous float64, or as float32 if that is their type.

    Integers are converted because duplicate entries are summed, which could overflow a small type.
    """
    is_float32 = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return np.require(values, np.float32 if is_float32 else np.float64, ["C", "A"])


def _checked_indices(indices: np.ndarray, limit: int, count: int) -> np.ndarray:
    """Check that there are `count` integers in `range(limit)`. Return them as int32 or int64."""
    if indices.dtype.kind not in "iu" or indices.shape != (count,):
        raise _invalid_sparse_matrix("its arrays do not agree in length or type")
    indices = np.require(indices, np.int32 if indices.dtype == np.int32 else np.int64, ["C", "A"])
    # A negative index is huge when viewed as unsigned, so one maximum tests both ends of the range.
    unsigned = indices.view(np.uint32 if indices.dtype == np.int32 else np.uint64)
    if count and int(unsigned.max()) >= min(limit, np.iinfo(indices.dtype).max):
        raise _invalid_sparse_matrix(
            f"it has the index {indices[unsigned.argmax()]:,}, outside 0 to {limit - 1:,}"
        )
    return indices


def _invalid_sparse_matrix(cause: str) -> InputError:
    return InputError(f"This is not a valid sparse matrix: {cause}. Build it again.")


def checked_weights(weights: object, count: int) -> np.ndarray | None:
    """Validate the weights of `count` rows, and return them in a new float64 array.

    A single number applies to every row. None, which means no weights, is returned as it is.
    """
    if weights is None:
        return None
    array = np.asarray(weights)
    if array.dtype.kind not in _REAL_KINDS or array.shape not in ((), (count,)):
        raise InputError(
            f"{count:,} rows came with weights of shape {array.shape} and type {array.dtype}. "
            "Give one number per row."
        )
    array = np.array(np.broadcast_to(array, (count,)), np.float64)
    is_valid = (array >= 0) & (array <= LARGEST_VALUE)
    if not is_valid.all():
        row = is_valid.argmin()
        raise InputError(
            f"Row {row} has the weight {array[row]}. Weights must be finite and non-negative: "
            "fix or drop the row. No row of the update was added."
        )
    return array


def checked_ids(ids: object, count: int) -> np.ndarray:
    """Check that there is one non-negative integer id per row, and return the ids as int64."""
    array = np.atleast_1d(np.asarray(ids))
    if array.shape != (count,):
        raise InputError(
            f"{count:,} rows came with ids of shape {array.shape}. Give one id per row."
        )
    if count and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= 2**63 - 1):
        raise InputError("Row ids must be integers from 0 to 2**63 - 2.")
    return array.astype(np.int64, copy=False)


def check_values(rows: Rows, first_row: int = 0, ids: np.ndarray | None = None) -> None:
    """Raise if any value is NaN, infinite or too large, and name the first such value.

    The message numbers the rows from `first_row`, and adds the row's id if `ids` is given.
    """
    if (position := find_invalid_value(rows)) is None:
        return
    row, column = position
    id_note = "" if ids is None else f" (id {ids[row]})"
    value = f"{rows[row, column]}".replace("nan", "nan (NaN)")
    raise InputError(
        f"Row {first_row + row} of the array{id_note} has {value} in column {column}. Values "
        f"must be finite and at most {LARGEST_VALUE:g} in magnitude: fix or drop the row. None "
        "of the rows was used."
    ) from None


def find_invalid_value(rows: Rows) -> tuple[int, int] | None:
    """Return the row and column of the first value that is NaN, infinite or too large, if any."""
    is_valid = np.abs(value_array(rows)) <= np.float64(LARGEST_VALUE)
    if is_valid.all():
        return None
    entry = int(is_valid.argmin())
    if isinstance(rows, np.ndarray):
        return divmod(entry, rows.shape[1])
    return int(np.searchsorted(rows.indptr, entry, "right")) - 1, int(rows.indices[entry])


def is_in_range(rows: Rows) -> bool:
    """Return whether float64 rows are all finite, with no magnitude above `LARGEST_VALUE`.

    The usual case takes one dot product: if the sum of squares is in range, then so is each value.
    """
    values = value_array(rows)
    with np.errstate(all="ignore"):
        is_sum_in_range = np.vdot(values, values) <= LARGEST_VALUE**2
    return bool(is_sum_in_range or np.abs(values).max() <= LARGEST_VALUE)


def raise_out_of_range(rows: Rows, first_row: int, ids: np.ndarray | None) -> NoReturn:
    """Raise the error that explains why a block of rows could not be added to a stream.

    The error names an invalid value if there is one, and otherwise blames the range of magnitudes.
    """
    check_values(rows, first_row, ids)
    raise InputError(
        f"Rows {first_row:,} onward of the array span too wide a range of magnitudes for "
        "float64. Rescale or remove the extreme values."
    ) from None


def check_overflow(sum_of_squares: float) -> None:
    """Raise if a weighted sum of squares is NaN, or within a factor of a million of overflowing."""
    if not np.isfinite(sum_of_squares * 1e6):
        raise InputError("The weighted values are too large for float64. Scale them down.")


def min_nonzero_magnitude(values: np.ndarray) -> float:
    """Return the smallest non-zero absolute value, or 1 if there is none.

    The function is for detecting tiny values, so a minimum above 1 may be returned as 1.
    """
    if values.size <= _MAX_PYTHON_LOOP_VALUES:
        nonzero = filter(None, values.ravel().tolist())
        return float(min(map(abs, nonzero), default=1.0))

    # With its sign bit shifted out, a float64 read as an unsigned integer sorts by magnitude.
    # Subtracting 1 then wraps a zero around to the largest integer, so the minimum skips zeros.
    bits = np.asarray(values, np.float64).reshape(-1).view(np.uint64)
    min_key = 2**64 - 1
    for start in range(0, len(bits), _SCAN_CHUNK_VALUES):
        chunk = bits[start : start + _SCAN_CHUNK_VALUES]
        min_key = min(min_key, int(((chunk << 1) - 1).min()))
    smallest = abs(float(np.uint64((min_key + 1) >> 1).view(np.float64)))
    return 1.0 if smallest == 0 else min(smallest, 1.0)


def check_underflow(*blocks: Rows) -> None:
    """Raise if the blocks are not all zero, but every value is too small to square accurately."""
    extremes = [
        (values.min(initial=0), values.max(initial=0)) for values in map(value_array, blocks)
    ]
    largest = np.abs(np.array(extremes, float)).max()
    if 0 < largest < SMALLEST_VALUE:
        raise InputError("The values are too small to square in float64. Scale them up.")


def _is_pandas(rows: object) -> TypeGuard["pd.DataFrame | pd.Series"]:
    return hasattr(rows, "iloc")


def _has_named_columns(rows: object) -> TypeGuard[_NamedColumns]:
    return _column_labels(rows) is not None


def _column_labels(rows: object) -> Iterable[object] | None:
    """Return the labels of a table's columns, without importing the library that made it."""
    if _is_pandas(rows) and rows.ndim == 1:
        return rows.index
    # An Arrow table has both attributes, and its `columns` are the data.
    return getattr(rows, "column_names", getattr(rows, "columns", None))


def _frame_values(frame: _NamedColumns, expected_names: Sequence[str] | None) -> np.ndarray:
    """Copy a data frame to a float64 array, with its columns in the order of `expected_names`."""
    names = frame_column_names(frame) or []
    if _is_pandas(frame):
        table = frame.to_frame().T.infer_objects() if frame.ndim == 1 else frame
        row_count = len(table)
        columns = [column for _, column in table.items()]
    else:
        row_count = len(frame)
        columns = [np.asarray(frame[name]) for name in names]
    values = np.empty((row_count, len(names)))
    for target, source in enumerate(_column_order(names, expected_names)):
        column = columns[source]
        if column.dtype.kind not in _REAL_KINDS:
            raise InputError(
                f"Column {names[source]!r} holds {column.dtype}, not numbers. Drop or convert it."
            )
        if isinstance(column, np.ndarray):
            values[:, target] = column
        else:
            values[:, target] = column.to_numpy(np.float64, na_value=np.nan)
    return values


def _column_order(names: list[str], expected_names: Sequence[str] | None) -> Sequence[int]:
    """Return the index in `names` of each expected column, or raise if the columns differ.

    If either side has only the default names "0", "1", ..., columns are matched by position.
    """
    if expected_names is None or list(expected_names) == names:
        return range(len(names))
    if sorted(expected_names) == sorted(names) and len(set(names)) == len(names):
        index_of = {name: index for index, name in enumerate(names)}
        return [index_of[name] for name in expected_names]
    default_names = [str(index) for index in range(len(names))]
    if default_names in (names, list(expected_names)):
        return range(len(names))
    unmatched = sorted(set(expected_names) ^ set(names))
    difference = unmatched[:5] if unmatched else "the order of repeated names"
    raise InputError(
        f"These rows do not have the columns of the rows before them: they differ in {difference}. "
        "Give the same columns, in any order, or pass an array to match them by position."
    )
