"""The peers' truncated SVD solvers, behind one interface.

Each solver takes a problem and one setting, which is a tolerance or a number of iterations. Direct
solvers ignore the setting.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, get_blas_funcs
from scipy.sparse.linalg import LinearOperator, svds
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd

from benchmarks.peers import RIGHT_VECTORS_ONLY
from streamsvd.linalg.rows import Rows

# The k singular values in any order, and the matching right singular vectors, of shape (k, d).
ValuesAndVectors = tuple[np.ndarray, np.ndarray]
# The tolerances that are tried for an iterative solver, from the loosest to the tightest.
PEER_TOLERANCES = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.003, 0.001)
# A Gram matrix with a longer side takes many times as long as the other solvers.
MAX_PEER_GRAM_SIDE = 8000


class SVDProblem(NamedTuple):
    """A matrix whose top k singular values and vectors are wanted, after centring if `center`."""

    name: str
    rows: Rows
    k: int
    center: bool

    def __str__(self) -> str:
        """Describe the problem, for the report and for the name of its cached tuning."""
        n, d = self.rows.shape
        kind = "sparse" if sparse.issparse(self.rows) else "dense"
        centred = ", centred" if self.center else ""
        return f"{self.name}, {kind} {self.rows.dtype} {n} x {d}{centred}, k = {self.k}"


class PeerSolver(NamedTuple):
    """A solver, and the settings to try for it, from the loosest to the tightest."""

    solve: Callable[[SVDProblem, float], ValuesAndVectors]
    settings: Sequence[float] = (0,)


def matrix_to_decompose(problem: SVDProblem) -> Rows | LinearOperator:
    """Return the problem's rows, centred if it asks for that.

    Sparse rows are centred implicitly in each product, as scikit-learn's PCA does it.
    """
    rows = problem.rows
    if not problem.center:
        return rows
    mean = rows.mean(axis=0)
    if isinstance(rows, np.ndarray):
        return np.asarray(rows - mean)
    transposed = rows.T

    def matmat(block: np.ndarray) -> np.ndarray:
        return np.asarray(rows @ block - mean @ block)

    def rmatmat(block: np.ndarray) -> np.ndarray:
        return np.asarray(transposed @ block - np.multiply.outer(mean, block.sum(axis=0)))

    # Both functions accept a single vector too, so they also serve as matvec and rmatvec.
    return LinearOperator(rows.shape, matmat, rmatmat, matmat, rows.dtype, rmatmat)


def solve_by_propack(problem: SVDProblem, tol: float) -> ValuesAndVectors:
    """Solve by Lanczos bidiagonalisation, with SciPy's PROPACK."""
    max_steps = max(min(10 * problem.k, 4 * problem.k + 600), 200)
    _, values, vectors = svds(
        matrix_to_decompose(problem),
        problem.k,
        tol=tol,
        maxiter=max_steps,
        return_singular_vectors=RIGHT_VECTORS_ONLY,
        solver="propack",
        rng=0,
    )
    return values, vectors


def solve_by_arpack(problem: SVDProblem, tol: float) -> ValuesAndVectors:
    """Solve by the implicitly restarted Lanczos method, with SciPy's ARPACK."""
    matrix = matrix_to_decompose(problem)
    _, values, vectors = svds(
        matrix, problem.k, tol=tol, return_singular_vectors=RIGHT_VECTORS_ONLY, rng=0
    )
    return values, vectors


def solve_by_primme(problem: SVDProblem, tol: float) -> ValuesAndVectors:
    """Solve with PRIMME, an optional package, at a tenth of the given tolerance."""
    import primme

    _, values, vectors = primme.svds(matrix_to_decompose(problem), problem.k, tol=tol / 10)
    return values, vectors


def solve_by_covariance_eigh(problem: SVDProblem, _setting: float) -> ValuesAndVectors:
    """Solve with scikit-learn's PCA of the covariance matrix, which always centres the rows."""
    fitted = PCA(problem.k, svd_solver="covariance_eigh").fit(problem.rows)
    return fitted.singular_values_, fitted.components_


def solve_by_randomized_svd(problem: SVDProblem, iterations: float) -> ValuesAndVectors:
    """Solve with scikit-learn's randomised SVD, using this many power iterations."""
    matrix = matrix_to_decompose(problem)
    _, values, vectors = randomized_svd(matrix, problem.k, n_iter=int(iterations), random_state=0)
    return values, vectors


def solve_by_gram(
    problem: SVDProblem, _setting: float, all_pairs: bool = False
) -> ValuesAndVectors:
    """Solve by LAPACK's eigendecomposition of the smaller Gram matrix, AᵀA or AAᵀ.

    LAPACK computes only the top k eigenpairs, unless `all_pairs` is set. Then it computes all of
    them by divide and conquer, which can be faster.
    """
    rows, k = problem.rows, problem.k
    is_tall = rows.shape[0] >= rows.shape[1]
    if isinstance(rows, np.ndarray):
        # Use SciPy's BLAS. NumPy's would leave its threads spinning while SciPy's LAPACK runs.
        syrk, gemm = get_blas_funcs(("syrk", "gemm"), (rows,))
        if problem.center and not is_tall:
            rows = rows - rows.mean(axis=0)
        gram = syrk(1.0, rows.T, trans=not is_tall, lower=True)
    else:
        gram = (rows.T @ rows if is_tall else rows @ rows.T).toarray()
        if problem.center and not is_tall:  # Double centring of AAᵀ is the same as centring A.
            gram -= gram.mean(axis=0)
            gram -= gram.mean(axis=1)[:, None]
    if problem.center and is_tall:
        mean = rows.mean(axis=0)
        gram -= np.outer(rows.shape[0] * mean, mean)

    if all_pairs:
        eigenvalues, vectors = eigh(gram, driver="evd", check_finite=False, overwrite_a=True)
    else:
        top = (len(gram) - k, len(gram) - 1)
        eigenvalues, vectors = eigh(gram, subset_by_index=top, check_finite=False, overwrite_a=True)
    values = np.sqrt(eigenvalues[-k:])
    vectors = np.ascontiguousarray(vectors[:, -k:])
    if is_tall:
        return values, vectors.T

    # The eigenvectors of AAᵀ are the left singular vectors U, and V = AᵀUΣ⁻¹.
    scaled_left = vectors / values
    if isinstance(rows, np.ndarray):
        return values, gemm(1.0, rows.T, scaled_left).T
    return values, (rows.T @ scaled_left).T


def is_gram_likely_faster(problem: SVDProblem) -> bool:
    """Return whether `solve_by_gram` is likely to be faster than PROPACK on a problem."""
    return bool(min(problem.rows.shape) <= min(500 + 20 * problem.k, MAX_PEER_GRAM_SIDE))


def solvers_for(problem: SVDProblem) -> dict[str, PeerSolver]:
    """Return the solvers that apply to a problem, by name.

    The one that is likely to be fastest comes first, so that tuning can abandon slow ones early.
    """
    solvers = {"PROPACK": PeerSolver(solve_by_propack, PEER_TOLERANCES)}
    is_dense = isinstance(problem.rows, np.ndarray)
    if min(problem.rows.shape) <= MAX_PEER_GRAM_SIDE:
        solvers["Gram"] = PeerSolver(solve_by_gram)
        solvers["Gram, all pairs"] = PeerSolver(partial(solve_by_gram, all_pairs=True))
    if is_dense and problem.center and problem.rows.shape[1] <= MAX_PEER_GRAM_SIDE:
        solvers["covariance_eigh"] = PeerSolver(solve_by_covariance_eigh)
    solvers["ARPACK"] = PeerSolver(solve_by_arpack, PEER_TOLERANCES)
    if is_dense or not problem.center:
        solvers["randomized"] = PeerSolver(solve_by_randomized_svd, range(12))
    if find_spec("primme"):
        solvers["PRIMME"] = PeerSolver(solve_by_primme, PEER_TOLERANCES)
    if is_gram_likely_faster(problem):
        return {"Gram": solvers["Gram"]} | solvers  # Move it to the front.
    return solvers
