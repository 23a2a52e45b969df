"""Routines of LAPACK and BLAS on symmetric matrices, which NumPy does not offer.

SciPy's wrappers of these routines hold Python's lock, so that Ctrl-C would wait for them. Here they
are called by their addresses, which lets go of it.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

# Bisection finds a few eigenvectors of a tridiagonal matrix. Past this share, all are faster.
FEW = 1 / 8
# Room for LAPACK's blocked algorithms, in columns.
BLOCK = 64

Argument = np.ndarray | str | int | float


def symmetric_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the top k eigenvalues in rising order, and their vectors as columns.

    The matrix is overwritten, and must be contiguous. The work is in its type.
    """
    m, dtype = len(matrix), matrix.dtype
    assert matrix.flags.forc and dtype in (np.float32, np.float64)
    prefix = "s" if dtype == np.float32 else "d"
    diagonal, beside, reflectors = np.zeros((3, m), dtype)
    work = np.empty(BLOCK * (m + 2 * BLOCK), dtype)
    _call(f"{prefix}sytrd", "L", m, matrix, m, diagonal, beside, reflectors, work, len(work))

    tridiagonal = np.array([diagonal, beside], np.float64)
    found = _few_eigenpairs(tridiagonal, k) if k < FEW * m else None
    values, rows = found or _all_eigenpairs(tridiagonal)
    rows = np.array(rows[len(rows) - k :], dtype, order="C")
    _call(f"{prefix}ormtr", "L", "L", "N", m, k, matrix, m, reflectors, rows, m, work, len(work))
    return values[len(values) - k :], rows.T


def add_gram(upper: np.ndarray, tile: np.ndarray) -> None:
    """Add tileᵀ·tile to the upper triangle of a contiguous matrix of the tile's type."""
    size, (count, m) = tile.itemsize, tile.shape
    by_rows = tile.strides[1] == size and tile.strides[0] >= m * size
    by_columns = tile.strides[0] == size and tile.strides[1] >= count * size
    if not (tile.flags.aligned and (by_rows or by_columns)):
        tile, by_rows = tile.copy(), True
    assert upper.shape == (m, m) and upper.dtype == tile.dtype and upper.flags.c_contiguous

    one, name = np.ones(1, tile.dtype), "ssyrk" if tile.dtype == np.float32 else "dsyrk"
    stride = max(tile.strides[0] // size, m) if by_rows else tile.strides[1] // size
    arguments = ("L", "N" if by_rows else "T", m, count, one, tile, stride, one, upper, m)
    if tile.size:
        _invoke("blas", name, arguments)


def inverse_cholesky(gram: np.ndarray) -> np.ndarray:
    """Return L⁻¹, for the lower triangular L with LLᵀ equal to a float64 Gram matrix."""
    m, factor = len(gram), np.array(gram)
    # LAPACK's columns are NumPy's rows, so its upper triangle is the lower one here.
    _call("dpotrf", "U", m, factor, m)
    _call("dtrtri", "U", "N", m, factor, m)
    return np.tril(factor)


def _few_eigenpairs(tridiagonal: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the top values by bisection, and their vectors, as rows, by inverse iteration.

    Either can fail where values repeat, and then this returns None.
    """
    m = tridiagonal.shape[1]
    count, values, rows = _integers(1), np.zeros(m), np.zeros((k, m))
    blocks, room = (_integers(m), _integers(m)), (np.empty(5 * m), _integers(3 * m))
    wanted = (0.0, 0.0, m - k + 1, m, 0.0)
    try:
        _call(
            "dstebz",
            "I",
            "B",
            m,
            *wanted,
            *tridiagonal,
            count,
            _integers(1),
            values,
            *blocks,
            *room,
        )
        if count[0] != k:
            return None
        _call("dstein", m, *tridiagonal, k, values, *blocks, rows, m, *room, _integers(k))
    except np.linalg.LinAlgError:
        return None
    order = np.argsort(values[:k], kind="stable")
    is_orthonormal = np.abs(rows @ rows.T - np.eye(k)).max() < 1e-12
    return (values[order], rows[order]) if is_orthonormal else None


def _all_eigenpairs(tridiagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all the values, and vectors as rows, by divide and conquer."""
    m = tridiagonal.shape[1]
    rows, work, places = np.empty((m, m)), np.empty(m * m + 4 * m + 1), _integers(5 * m + 3)
    diagonal, beside = tridiagonal.copy()
    try:
        _call("dstedc", "I", m, diagonal, beside, rows, m, work, len(work), places, len(places))
    except np.linalg.LinAlgError:  # It too can fail where values cluster. The QR algorithm cannot.
        diagonal, beside = tridiagonal
        _call("dsteqr", "I", m, diagonal, beside, rows, m, work)
    return diagonal, rows


def _integers(count: int) -> np.ndarray:
    """Return room for whole numbers, whether LAPACK's have 32 bits or 64."""
    return np.zeros(count, np.int64)


def _call(name: str, *arguments: Argument) -> None:
    """Call a routine of LAPACK, whose last argument is its status."""
    status = _integers(1)
    _invoke("lapack", name, (*arguments, status))
    if status[0]:
        raise np.linalg.LinAlgError(f"LAPACK's {name} ended with the status {status[0]}.")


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
