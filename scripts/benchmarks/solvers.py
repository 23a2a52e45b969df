"""The peers' solvers. Each has a ladder of settings, from the loosest to the tightest."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, get_blas_funcs
from scipy.sparse.linalg import LinearOperator, svds
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd

Found = tuple[np.ndarray, np.ndarray]  # the values, and the right vectors as rows
Matrix: TypeAlias = np.ndarray | sparse.csr_array
TOLERANCES = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.003, 0.001)
# A Gram matrix with a longer side takes many times as long as the other solvers.
LARGEST_GRAM = 8000


class Problem(NamedTuple):
    name: str
    rows: Matrix
    k: int
    center: bool

    def __str__(self) -> str:
        (n, d), kind = self.rows.shape, "sparse" if sparse.issparse(self.rows) else "dense"
        centred = ", centred" if self.center else ""
        return f"{self.name}, {kind} {self.rows.dtype} {n} x {d}{centred}, k = {self.k}"


class Solver(NamedTuple):
    solve: Callable[[Problem, float], Found]
    ladder: Sequence[float] = (0,)


def operand(problem: Problem) -> Matrix | LinearOperator:
    """Return the matrix to decompose. Sparse rows are centred in each product, as PCA does it."""
    rows = problem.rows
    if not problem.center:
        return rows
    mean = rows.mean(axis=0)
    if isinstance(rows, np.ndarray):
        return np.asarray(rows - mean)
    transposed = rows.T

    def times(block: np.ndarray) -> np.ndarray:
        return np.asarray(rows @ block - mean @ block)

    def transpose_times(block: np.ndarray) -> np.ndarray:
        return np.asarray(transposed @ block - np.multiply.outer(mean, block.sum(axis=0)))

    return LinearOperator(rows.shape, times, transpose_times, times, rows.dtype, transpose_times)


def propack(problem: Problem, tol: float) -> Found:
    steps = max(min(10 * problem.k, 4 * problem.k + 600), 200)
    found = svds(
        operand(problem),
        problem.k,
        tol=tol,
        maxiter=steps,
        return_singular_vectors="vh",
        solver="propack",
        rng=0,
    )
    return found[1:]


def arpack(problem: Problem, tol: float) -> Found:
    return svds(operand(problem), problem.k, tol=tol, return_singular_vectors="vh", rng=0)[1:]


def primme(problem: Problem, tol: float) -> Found:
    import primme

    return primme.svds(operand(problem), problem.k, tol=tol / 10)[1:]


def covariance_eigh(problem: Problem, _: float) -> Found:
    fitted = PCA(problem.k, svd_solver="covariance_eigh").fit(problem.rows)
    return fitted.singular_values_, fitted.components_


def randomized(problem: Problem, iterations: float) -> Found:
    return randomized_svd(operand(problem), problem.k, n_iter=int(iterations), random_state=0)[1:]


def gram(problem: Problem, _: float, all_pairs: bool = False) -> Found:
    """LAPACK's eigenvectors of the smaller of AᵀA and AAᵀ: the top k alone, or all of them."""
    rows, k = problem.rows, problem.k
    is_tall = rows.shape[0] >= rows.shape[1]
    if isinstance(rows, np.ndarray):
        # NumPy's BLAS would leave its threads spinning while SciPy's LAPACK runs.
        syrk, gemm = get_blas_funcs(("syrk", "gemm"), (rows,))
        rows = rows - rows.mean(axis=0) if problem.center and not is_tall else rows
        matrix = syrk(1.0, rows.T, trans=not is_tall, lower=True)
    else:
        matrix = ((rows.T @ rows) if is_tall else (rows @ rows.T)).toarray()
        if problem.center and not is_tall:
            matrix -= matrix.mean(axis=0)
            matrix -= matrix.mean(axis=1)[:, None]
    if problem.center and is_tall:
        mean = rows.mean(axis=0)
        matrix -= np.outer(rows.shape[0] * mean, mean)

    if all_pairs:
        squares, vectors = eigh(matrix, driver="evd", check_finite=False, overwrite_a=True)
    else:
        top = (len(matrix) - k, len(matrix) - 1)
        squares, vectors = eigh(matrix, subset_by_index=top, check_finite=False, overwrite_a=True)
    values, vectors = np.sqrt(squares[-k:]), np.ascontiguousarray(vectors[:, -k:])
    if is_tall:
        return values, vectors.T
    left = vectors / values
    return values, (gemm(1.0, rows.T, left) if isinstance(rows, np.ndarray) else rows.T @ left).T


def suits_gram(problem: Problem) -> bool:
    """Return whether LAPACK is likely to be faster than PROPACK."""
    return bool(min(problem.rows.shape) <= min(500 + 20 * problem.k, LARGEST_GRAM))


def solvers_for(problem: Problem) -> dict[str, Solver]:
    """The one that is likely to be fastest comes first, so that tuning can give up on others."""
    solvers = {"PROPACK": Solver(propack, TOLERANCES)}
    is_dense = isinstance(problem.rows, np.ndarray)
    if min(problem.rows.shape) <= LARGEST_GRAM:
        solvers["Gram"] = Solver(gram)
        solvers["Gram, all pairs"] = Solver(partial(gram, all_pairs=True))
    if is_dense and problem.center and problem.rows.shape[1] <= LARGEST_GRAM:
        solvers["covariance_eigh"] = Solver(covariance_eigh)
    solvers["ARPACK"] = Solver(arpack, TOLERANCES)
    if is_dense or not problem.center:
        solvers["randomized"] = Solver(randomized, range(12))
    if find_spec("primme"):
        solvers["PRIMME"] = Solver(primme, TOLERANCES)
    return {"Gram": solvers["Gram"]} | solvers if suits_gram(problem) else solvers
