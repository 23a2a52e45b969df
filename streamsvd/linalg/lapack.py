"""Routines of LAPACK and BLAS on symmetric matrices, which NumPy does not offer.

SciPy's wrappers of these routines hold Python's lock, so that Ctrl-C would wait for them. Here they
are called by their addresses, which lets go of it.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

# Bisection finds a few eigenvectors of a tridiagonal matrix. Past this share, all are faster.
FEW = 1 / 8
# Room for LAPACK's blocked algorithms, in columns.
BLOCK = 64
# As the absolute tolerance of bisection, this gives small values as many digits as large ones.
TINY = 1e-30

Argument = np.ndarray | str | int | float


def symmetric_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the top k eigenvalues in rising order, and their vectors as columns.

    The matrix is overwritten, and must be contiguous. The work is in its type.
    """
    m, dtype, prefix = len(matrix), matrix.dtype, _prefix(matrix)
    if not 0 < k <= m:
        raise ValueError(f"A matrix of order {m} has no top {k} eigenpairs.")
    diagonal, off_diagonal, tau = np.zeros((3, m), dtype)
    work = np.empty(BLOCK * (m + 2 * BLOCK), dtype)
    _call(f"{prefix}sytrd", "L", m, matrix, m, diagonal, off_diagonal, tau, work, len(work))

    # Bisection squares the entries, so they are brought near 1, by a power of two.
    both = np.array([diagonal, off_diagonal], np.float64)
    unit = 2.0 ** math.frexp(np.abs(both).max())[1]
    d, e = both / unit
    found = _few_eigenpairs(d, e, k) if k < FEW * m else None
    values, rows = found or _all_eigenpairs(d, e)
    rows = np.array(rows[-k:], dtype, order="C")
    _call(f"{prefix}ormtr", "L", "L", "N", m, k, matrix, m, tau, rows, m, work, len(work))
    return unit * values[-k:], rows.T


def add_gram(upper: np.ndarray, tile: np.ndarray) -> None:
    """Add tileᵀ·tile to the upper triangle of a matrix in row order."""
    prefix, tile = _prefix(upper), np.require(tile, upper.dtype, "A")
    size, (count, m) = tile.itemsize, tile.shape
    if m != len(upper) or not upper.flags.c_contiguous:
        raise ValueError(f"Rows of {m} columns do not suit this matrix.")
    by_rows = tile.strides[1] == size and tile.strides[0] >= m * size
    by_columns = tile.strides[0] == size and tile.strides[1] >= count * size
    if not (by_rows or by_columns):
        tile, by_rows = tile.copy(), True

    # BLAS's columns are NumPy's rows, so its lower triangle is the upper one here.
    trans, stride = ("N", max(tile.strides[0], m * size)) if by_rows else ("T", tile.strides[1])
    one = np.ones(1, tile.dtype)
    if tile.size:
        arguments = ("L", trans, m, count, one, tile, stride // size, one, upper, m)
        _invoke("blas", f"{prefix}syrk", arguments)


def inverse_cholesky(gram: np.ndarray) -> np.ndarray:
    """Return L⁻¹, for the lower triangular L with LLᵀ equal to a Gram matrix."""
    m, factor = len(gram), np.array(gram, np.float64, order="C")
    prefix = _prefix(factor)
    _call(f"{prefix}potrf", "U", m, factor, m)
    _call(f"{prefix}trtri", "U", "N", m, factor, m)
    return np.tril(factor)


def _few_eigenpairs(d: np.ndarray, e: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the top values by bisection, and their vectors, as rows, by inverse iteration.

    `d` and `e` are the diagonal and the off-diagonal. If repeated values defeat it, it gives None.
    """
    m = len(d)
    values, rows, work = np.zeros(m), np.zeros((k, m)), np.empty(5 * m)
    count, nsplit, iblock, isplit, iwork, ifail = map(_integers, (1, 1, m, m, 3 * m, k))
    # The arguments range, order, n, vl, vu, il, iu and abstol.
    selection = ("I", "B", m, 0.0, 0.0, m - k + 1, m, TINY)
    try:
        _call("dstebz", *selection, d, e, count, nsplit, values, iblock, isplit, work, iwork)
        if count[0] != k:
            return None
        _call("dstein", m, d, e, k, values, iblock, isplit, rows, m, work, iwork, ifail)
    except np.linalg.LinAlgError:
        return None
    order = np.argsort(values[:k], kind="stable")
    is_orthonormal = np.abs(rows @ rows.T - np.eye(k)).max() < 1e-12
    return (values[order], rows[order]) if is_orthonormal else None


def _all_eigenpairs(d: np.ndarray, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the values, and vectors as rows, by divide and conquer."""
    m, values = len(d), d.copy()
    rows, work, iwork = np.empty((m, m)), np.empty(m * m + 4 * m + 1), _integers(5 * m + 3)
    try:
        _call("dstedc", "I", m, values, e.copy(), rows, m, work, len(work), iwork, len(iwork))
    except np.linalg.LinAlgError:  # It too can fail where values cluster. The QR algorithm cannot.
        values = d.copy()
        _call("dsteqr", "I", m, values, e.copy(), rows, m, work)
    return values, rows


def _prefix(matrix: np.ndarray) -> str:
    """Return LAPACK's letter for the type of a matrix, if LAPACK can safely write to it."""
    is_square = matrix.shape == (len(matrix), len(matrix))
    is_plain = matrix.flags.forc and matrix.flags.writeable and matrix.flags.aligned
    if not (is_square and is_plain and matrix.dtype in (np.float32, np.float64)):
        raise ValueError("LAPACK takes a square, contiguous and writeable matrix of floats.")
    return "s" if matrix.dtype == np.float32 else "d"


def _integers(count: int) -> np.ndarray:
    """Return room for integers. Being little-endian, they serve LAPACK of 32 bits or of 64."""
    return np.zeros(count, np.int64)


def _call(name: str, *arguments: Argument) -> None:
    """Call a routine of LAPACK, whose last argument is its status."""
    status = _integers(1)
    _invoke("lapack", name, (*arguments, status))
    info = int(status.view(np.int32)[0])
    if info < 0:
        raise ValueError(f"LAPACK's {name} refused its argument number {-info}.")
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's {name} ended with the status {info}.")


def _invoke(library: str, name: str, arguments: Sequence[Argument]) -> None:
    _routine(library, name, len(arguments))(*map(_by_reference, arguments))


def _by_reference(argument: Argument) -> object:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, str):
        return argument.encode()
    is_float = isinstance(argument, float)
    return ctypes.byref(ctypes.c_double(argument) if is_float else ctypes.c_int64(int(argument)))


@cache
def _routine(library: str, name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
