"""The peers' solvers. Each has a ladder of settings, from the loosest to the tightest."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import svds

Found = tuple[np.ndarray, np.ndarray]  # the values, and the right vectors as rows
TOLERANCES = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.003, 0.001)


class Solver(NamedTuple):
    solve: Callable[[Any, int, Any], Found]
    ladder: Sequence[Any]


def _centred(rows: Any) -> Any:
    """Dense rows are centred, and sparse ones are not."""
    return rows - rows.mean(axis=0) if isinstance(rows, np.ndarray) else rows


def propack(rows: Any, k: int, tol: float) -> Found:
    room: Any = {"maxiter": max(10 * k, 200), "return_singular_vectors": "vh"}
    return svds(_centred(rows), k, tol=tol, solver="propack", rng=0, **room)[1:]


def arpack(rows: Any, k: int, tol: float) -> Found:
    return svds(_centred(rows), k, tol=tol, return_singular_vectors="vh", rng=0)[1:]


def primme(rows: Any, k: int, tol: float) -> Found:
    import primme

    return primme.svds(_centred(rows), k, tol=tol / 10)[1:]


def covariance_eigh(rows: np.ndarray, k: int, _: None) -> Found:
    from sklearn.decomposition import PCA

    fitted = PCA(k, svd_solver="covariance_eigh").fit(rows)
    return fitted.singular_values_, fitted.components_


def randomized(rows: np.ndarray, k: int, iterations: int) -> Found:
    from sklearn.decomposition import PCA

    fitted = PCA(k, svd_solver="randomized", iterated_power=iterations, random_state=0).fit(rows)
    return fitted.singular_values_, fitted.components_


def short_side(rows: np.ndarray, k: int, _: None) -> Found:
    """The eigenvectors of AAᵀ."""
    from scipy.linalg import eigh

    rows = _centred(rows)
    squares, left = eigh(rows @ rows.T, subset_by_index=(len(rows) - k, len(rows) - 1))
    return np.sqrt(squares), left.T @ rows / np.sqrt(squares)[:, None]


def solvers_for(rows: Any) -> dict[str, Solver]:
    solvers = {"PROPACK": Solver(propack, TOLERANCES), "ARPACK": Solver(arpack, TOLERANCES)}
    if find_spec("primme"):
        solvers["PRIMME"] = Solver(primme, TOLERANCES)
    if isinstance(rows, np.ndarray):
        solvers["randomized"] = Solver(randomized, range(1, 12))
        if rows.shape[1] <= 2000:  # Past that it takes ten times as long as the others.
            solvers["covariance_eigh"] = Solver(covariance_eigh, [None])
        if rows.shape[0] <= 5000:
            solvers["AAᵀ"] = Solver(short_side, [None])
    return solvers
