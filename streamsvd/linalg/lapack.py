"""The top eigenpairs of a symmetric matrix, and its inverse Cholesky factor, by LAPACK.

SciPy's wrappers of these routines hold Python's lock, so that Ctrl-C would wait for them. Here they
are called by their addresses, which lets go of it.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

# MRRR finds a few eigenvectors of a tridiagonal matrix. Past this share, finding all is faster.
FEW = 0.2
# Room for LAPACK's blocked algorithms, in columns.
BLOCK = 64

Argument = np.ndarray | str | int | float


def symmetric_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the top k eigenvalues in rising order, and their vectors as columns.

    The matrix is overwritten, and must be contiguous. The work is in its type.
    """
    m, dtype = len(matrix), matrix.dtype
    prefix = "s" if dtype == np.float32 else "d"
    diagonal, beside, reflectors = np.zeros((3, m), dtype)
    work = np.empty(BLOCK * (m + 2 * BLOCK), dtype)
    _call(f"{prefix}sytrd", "L", m, matrix, m, diagonal, beside, reflectors, work, len(work))

    tridiagonal = np.array([diagonal, beside], np.float64)
    found = _few_eigenpairs(tridiagonal.copy(), k) if k < FEW * m else None
    values, rows = found or _all_eigenpairs(tridiagonal)
    rows = np.array(rows[len(rows) - k :], dtype)
    _call(f"{prefix}ormtr", "L", "L", "N", m, k, matrix, m, reflectors, rows, m, work, len(work))
    return values[len(values) - k :], rows.T


def inverse_cholesky(gram: np.ndarray) -> np.ndarray:
    """Return L⁻¹, for the lower triangular L with LLᵀ equal to a float64 Gram matrix."""
    m, factor = len(gram), np.array(gram)
    # LAPACK's columns are NumPy's rows, so its upper triangle is the lower one here.
    _call("dpotrf", "U", m, factor, m)
    _call("dtrtri", "U", "N", m, factor, m)
    return np.tril(factor)


def _few_eigenpairs(tridiagonal: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the top values, and vectors as rows. MRRR can fail where values repeat: then None."""
    m = tridiagonal.shape[1]
    values, rows = np.zeros(m), np.zeros((k, m))
    wanted = (0.0, 0.0, m - k + 1, m)
    results = (_integers(1), values, rows, m, k, _integers(2 * m), _integers(1))
    room = (np.empty(18 * m), 18 * m, _integers(10 * m), 10 * m)
    try:
        _call("dstemr", "V", "I", m, *tridiagonal, *wanted, *results, *room)
    except np.linalg.LinAlgError:
        return None
    is_orthonormal = np.abs(rows @ rows.T - np.eye(k)).max() < 1e-12
    return (values[:k], rows) if is_orthonormal else None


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
    """Call a routine with each argument by reference, and with its status as the last."""
    status = _integers(1)
    held = [_as_array(argument) for argument in (*arguments, status)]
    _routine(name, len(held))(*(array.ctypes.data for array in held))
    if status[0]:
        raise np.linalg.LinAlgError(f"LAPACK's {name} ended with the status {status[0]}.")


def _as_array(argument: Argument) -> np.ndarray:
    if isinstance(argument, np.ndarray):
        assert argument.flags.forc
        return argument
    if isinstance(argument, str):
        return np.array(argument.encode())
    return np.array(argument, np.float64 if isinstance(argument, float) else np.int64)


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
