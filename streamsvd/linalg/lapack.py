"""LAPACK and BLAS routines for symmetric matrices, which NumPy does not offer.

SciPy's Python wrappers of these routines hold the GIL, so Ctrl-C would have to wait for them. Here
the routines are called through ctypes, which releases it. Variables that are only passed to LAPACK
have the names that its documentation gives them.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

# Bisection and inverse iteration are used for less than this fraction of a tridiagonal matrix's
# eigenpairs. For more, it is faster to compute them all by divide and conquer.
MAX_BISECTION_SHARE = 1 / 8
# The block size, in columns, that the workspace of LAPACK's blocked algorithms has room for.
LAPACK_BLOCK_SIZE = 64
# The absolute tolerance of bisection. It is tiny, so small eigenvalues get as many digits as large.
BISECTION_TOLERANCE = 1e-30

_FortranArgument = np.ndarray | str | int | float


def symmetric_eigenpairs(matrix: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the k largest eigenvalues in ascending order, and their eigenvectors as columns.

    The matrix must be symmetric and contiguous, and is overwritten. It is reduced to tridiagonal
    form in its own dtype, which is also that of the eigenvectors.
    """
    m, dtype = len(matrix), matrix.dtype
    prefix = _checked_prefix(matrix)
    if not 0 < k <= m:
        raise ValueError(f"A matrix of order {m} has no top {k} eigenpairs.")
    diagonal, off_diagonal, tau = np.zeros((3, m), dtype)
    work = np.empty(LAPACK_BLOCK_SIZE * (m + 2 * LAPACK_BLOCK_SIZE), dtype)
    _call_lapack(f"{prefix}sytrd", "L", m, matrix, m, diagonal, off_diagonal, tau, work, len(work))

    # Bisection squares the entries, so they are first scaled to about 1 by a power of two.
    tridiagonal = np.array([diagonal, off_diagonal], np.float64)
    scale = 2.0 ** math.frexp(np.abs(tridiagonal).max())[1]
    diagonal, off_diagonal = tridiagonal / scale
    eigenpairs = None
    if k < MAX_BISECTION_SHARE * m:
        eigenpairs = _eigenpairs_by_bisection(diagonal, off_diagonal, k)
    if eigenpairs is None:
        eigenpairs = _all_eigenpairs(diagonal, off_diagonal)
    values, vectors = eigenpairs

    # Transform the tridiagonal matrix's eigenvectors back to those of the original matrix.
    vectors = np.array(vectors[-k:], dtype, order="C")
    _call_lapack(f"{prefix}ormtr", "L", "L", "N", m, k, matrix, m, tau, vectors, m, work, len(work))
    return scale * values[-k:], vectors.T


def add_gram(upper: np.ndarray, tile: np.ndarray) -> None:
    """Add `tile.T @ tile` to the upper triangle of the C-contiguous matrix `upper`, by `syrk`."""
    prefix = _checked_prefix(upper)
    tile = np.require(tile, upper.dtype, "A")
    n, m = tile.shape
    if m != len(upper) or not upper.flags.c_contiguous:
        raise ValueError(f"Rows of {m} columns need a C-contiguous Gram matrix of order {m}.")
    itemsize = tile.itemsize
    is_row_major = tile.strides[1] == itemsize and tile.strides[0] >= m * itemsize
    is_column_major = tile.strides[0] == itemsize and tile.strides[1] >= n * itemsize
    if not (is_row_major or is_column_major):
        tile = tile.copy()
        is_row_major = True

    # BLAS is column-major, so it sees each array transposed: its lower triangle is the upper here.
    if is_row_major:
        trans, stride = "N", max(tile.strides[0], m * itemsize)
    else:
        trans, stride = "T", tile.strides[1]
    one = np.ones(1, tile.dtype)
    if tile.size:
        arguments = ("L", trans, m, n, one, tile, stride // itemsize, one, upper, m)
        _call_fortran("blas", f"{prefix}syrk", arguments)


def inverse_cholesky(gram: np.ndarray) -> np.ndarray:
    """Return L⁻¹ in float64, where L is the lower triangular Cholesky factor: LLᵀ = `gram`."""
    m = len(gram)
    factor = np.array(gram, np.float64, order="C")
    prefix = _checked_prefix(factor)
    _call_lapack(f"{prefix}potrf", "U", m, factor, m)
    _call_lapack(f"{prefix}trtri", "U", "N", m, factor, m)
    return np.tril(factor)


def _eigenpairs_by_bisection(
    diagonal: np.ndarray, off_diagonal: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a tridiagonal matrix's top k eigenvalues, ascending, and its eigenvectors as rows.

    The values are found by bisection and the vectors by inverse iteration. Return None if either
    fails, which repeated eigenvalues can cause.
    """
    m = len(diagonal)
    values, vectors, work = np.zeros(m), np.zeros((k, m)), np.empty(5 * m)
    count, nsplit = _integer_array(1), _integer_array(1)
    iblock, isplit = _integer_array(m), _integer_array(m)
    iwork, ifail = _integer_array(3 * m), _integer_array(k)
    # These are the arguments range, order, n, vl, vu, il, iu and abstol.
    selection = ("I", "B", m, 0.0, 0.0, m - k + 1, m, BISECTION_TOLERANCE)
    matrix = (diagonal, off_diagonal)
    workspace = (work, iwork)
    try:
        _call_lapack(
            "dstebz", *selection, *matrix, count, nsplit, values, iblock, isplit, *workspace
        )
        if count[0] != k:
            return None
        _call_lapack("dstein", m, *matrix, k, values, iblock, isplit, vectors, m, *workspace, ifail)
    except np.linalg.LinAlgError:
        return None
    order = np.argsort(values[:k], kind="stable")
    is_orthonormal = np.abs(vectors @ vectors.T - np.eye(k)).max() < 1e-12
    return (values[order], vectors[order]) if is_orthonormal else None


def _all_eigenpairs(
    diagonal: np.ndarray, off_diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return all of a tridiagonal matrix's eigenvalues, ascending, and its eigenvectors as rows.

    Divide and conquer is tried first. It can fail where eigenvalues cluster, and the slower QR
    algorithm, which does not, is then used.
    """
    m = len(diagonal)
    values, vectors = diagonal.copy(), np.empty((m, m))
    work, iwork = np.empty(m * m + 4 * m + 1), _integer_array(5 * m + 3)
    workspace = (work, len(work), iwork, len(iwork))
    try:
        _call_lapack("dstedc", "I", m, values, off_diagonal.copy(), vectors, m, *workspace)
    except np.linalg.LinAlgError:
        values = diagonal.copy()
        _call_lapack("dsteqr", "I", m, values, off_diagonal.copy(), vectors, m, work)
    return values, vectors


def _checked_prefix(matrix: np.ndarray) -> str:
    """Check that LAPACK can safely write to a matrix, and return its dtype's prefix, "s" or "d"."""
    is_square = matrix.shape == (len(matrix), len(matrix))
    is_usable = matrix.flags.forc and matrix.flags.writeable and matrix.flags.aligned
    if not (is_square and is_usable and matrix.dtype in (np.float32, np.float64)):
        raise ValueError("LAPACK takes a square, contiguous and writeable matrix of floats.")
    return "s" if matrix.dtype == np.float32 else "d"


def _integer_array(count: int) -> np.ndarray:
    """Return zeroed space for `count` of LAPACK's integers, whether those have 32 bits or 64.

    On a little-endian machine, a single non-negative integer reads the same at either width.
    """
    return np.zeros(count, np.int64)


def _call_lapack(name: str, *arguments: _FortranArgument) -> None:
    """Call a LAPACK routine, supplying its last argument `info`, and raise if that is not zero."""
    status = _integer_array(1)
    _call_fortran("lapack", name, (*arguments, status))
    info = int(status.view(np.int32)[0])
    if info < 0:
        raise ValueError(f"Argument {-info} of LAPACK's {name} has an illegal value.")
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's {name} ended with the status {info}.")


def _call_fortran(library: str, name: str, arguments: Sequence[_FortranArgument]) -> None:
    """Call a routine of SciPy's "blas" or "lapack" library."""
    routine = _load_routine(library, name, len(arguments))
    routine(*map(_by_reference, arguments))


def _by_reference(argument: _FortranArgument) -> object:
    """Convert an argument to a pointer, which is how Fortran takes all of its arguments."""
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, str):
        return argument.encode()
    if isinstance(argument, float):
        return ctypes.byref(ctypes.c_double(argument))
    return ctypes.byref(ctypes.c_int64(int(argument)))


@cache
def _load_routine(library: str, name: str, argument_count: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    argument_types = [ctypes.c_void_p] * argument_count
    return ctypes.CFUNCTYPE(None, *argument_types)(address)
