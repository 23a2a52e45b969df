"""Seeded matrices whose SVD is known, every way to the SVD, and the rules that hold for them all.

python tests/decomposition/spectra.py [CASES [FIRST]]    is the long run.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from unittest.mock import patch

import numpy as np
from scipy import sparse

from streamsvd import AccuracyWarning, StreamingSVD, truncated_svd
from streamsvd.decomposition import costs, sketch
from streamsvd.jit import always_compile
from streamsvd.sklearn import CoresetPCA, StreamingPCA


def falling(rng, count, top=1.0):
    return top * np.arange(1, count + 1) ** -rng.uniform(0.05, 1)


def cluster_at(rng, count, first, size=None):
    """`size` nearly equal values, from place `first` on, in a falling spectrum."""
    size = size or int(rng.choice([3, 12, 40, 100]))
    spread = 10 ** rng.uniform(-7, -1.5)
    above = np.linspace(rng.uniform(1.2, 3), 1 + 10 ** rng.uniform(-3, -1), first) * (1 + spread)
    below = falling(rng, count, rng.uniform(0.3, 0.99)) * rng.choice([0, 1, 1])
    return np.concatenate([above, 1 + spread * rng.random(size), below])


def repeated(rng, count, copies):
    return np.repeat(falling(rng, count), rng.choice(copies, count))


SPECTRA = {
    "falling": lambda rng, count, k: falling(rng, count),
    "few copies": lambda rng, count, k: repeated(rng, count, [1, 2, 5, 7]),
    "many copies": lambda rng, count, k: repeated(rng, count, [1, 8, 9, 16, 17, 33, 70]),
    "cluster above k": lambda rng, count, k: cluster_at(rng, count, 0, max(k - 2, 1)),
    "cluster across k": lambda rng, count, k: cluster_at(rng, count, int(rng.integers(k))),
    "cluster below k": lambda rng, count, k: cluster_at(rng, count, k),
    "flat": lambda rng, count, k: 1 - rng.choice([0, 1e-3, 0.1]) * rng.random(count),
    "one above flat": lambda rng, count, k: np.append(1 + rng.uniform(0, 0.05), np.ones(count)),
    "low rank": lambda rng, count, k: (
        falling(rng, count) * (np.arange(count) < rng.integers(k + 3))
    ),
    "one giant": lambda rng, count, k: np.append(1e8, falling(rng, count)),
    "graded": lambda rng, count, k: 10 ** (-rng.uniform(0.1, 2) * np.arange(count).clip(0, 15)),
    "zero": lambda rng, count, k: np.zeros(count),
}


def orthonormal(rng, n, count):
    return np.linalg.qr(rng.standard_normal((n, count)))[0]


def diagonal(rng, values, n, d):
    places = [rng.permutation(size)[: len(values)] for size in (n, d)]
    return sparse.csr_array((values, places), (n, d))


def rotated(rng, values, n, d):
    return orthonormal(rng, n, len(values)) * values @ orthonormal(rng, d, len(values)).T


def scaled_columns(rng, values, n, d):
    """Noise, each column in a unit of its own."""
    return rng.standard_normal((n, d)) * rng.permutation(np.resize(values[::-1], d).clip(0, 1e8))


def one_hot(rng, values, n, d):
    counts = np.round(np.square(values / (values[min(1, len(values) - 1)] or 1)).clip(0, 9) * 3)
    labels = rng.permutation(np.repeat(rng.permutation(d)[: len(values)], counts.astype(int)))
    return sparse.csr_array(
        (np.ones(len(labels)), (np.arange(len(labels)), labels)), (len(labels) + 1, d)
    )


def block_diagonal(rng, values, n, d):
    parts = np.array_split(rng.permutation(values), max(1, len(values) // 5))
    matrix = sparse.block_diag([rotated(rng, it, len(it), len(it)) for it in parts], format="csr")
    matrix.resize(n, d)
    return sparse.csr_array(matrix)


def graph(rng, values, n, d):
    """The adjacency matrix of many cliques, stars and paths."""
    shapes = [
        lambda size: 1 - np.eye(size),
        lambda size: (
            np.add.outer(np.arange(size) == 0, np.arange(size) == 0)
            - np.diag(np.arange(size) == 0) * 1.0
        ),
        lambda size: np.eye(size, k=1) + np.eye(size, k=-1),
    ]
    sizes = rng.integers(2, rng.integers(3, 12), len(values) // 2 + 1)
    matrix = sparse.block_diag([shapes[rng.integers(3)](size) for size in sizes], format="csr")
    matrix.resize(n, d)
    return sparse.csr_array(matrix)


MATRICES = [diagonal, diagonal, rotated, scaled_columns, one_hot, block_diagonal, graph]
# On each side of: Jacobi's method, the least dimension at small k, Lanczos in memory, a sparse Gram
# matrix and LAPACK's subsets, and the whole of Ψ.
WIDTHS = [3, 40, 128, 129, 160, 161, 300, 420, 512, 513, 700, 1025, 3072, 3073, 4000]
# On each side of: the narrow block, and each block's width.
RANKS = [1, 2, 3, 7, 8, 9, 12, 13, 16, 17, 20, 35]


class Case:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.seed = seed
        self.spectrum = list(SPECTRA)[seed % len(SPECTRA)]
        self.route = list(ROUTES)[seed // len(SPECTRA) % len(ROUTES)]
        make = MATRICES[rng.integers(len(MATRICES))]
        wide = self.route in ("sketch", "merged sketches")
        d = int(rng.choice(WIDTHS[-2:] if wide else WIDTHS))
        n = int(rng.choice([2, 30, 200, 450, min(d, 600), 900]))
        n = min(n, 450) if d > 2000 else n
        if d == 3072:  # Its eigenvectors take seconds, so it is mostly met by few rows.
            n, make = (n, make) if seed % 97 == 0 else (min(n, 200), rotated)
        self.k = k = min(int(rng.choice(RANKS)), d)

        values = np.sort(SPECTRA[self.spectrum](rng, min(n, d), k))[::-1][: min(n, d)]
        rows = make(rng, values * 10.0 ** rng.choice([0, 0, 0, -20, 20]), n, d)
        if rng.random() < 0.3 and 1e-10 < abs(rows).max() < 1e10:
            rows = rows.astype(np.float32)
        is_dense = rng.random() < (0.3 if sparse.issparse(rows) else 0.85) or d == 3072
        self.dense = rows.toarray() if sparse.issparse(rows) else rows
        self.rows = self.dense if is_dense else sparse.csr_array(rows)

        n = len(self.dense)
        self.center = bool(rng.random() < 0.35) or self.route == "CoresetPCA"
        self.weights = rng.integers(0, 4, n) + np.eye(1, n)[0] if rng.random() < 0.25 else None
        self.tol = float(rng.choice([1e-3, 1e-3, 1e-3, 1e-2, 1e-7]))
        self.as_if_large = bool(rng.random() < 0.5)
        self.name = f"{make.__name__} {self.dense.shape}, {type(self.rows).__name__} {rows.dtype}"

    def __repr__(self):
        options = f"k={self.k} center={self.center} weighted={self.weights is not None}"
        options += f" tol={self.tol} large={self.as_if_large}"
        return f"Case({self.seed}): {self.route}, {self.spectrum}, {self.name}, {options}"

    @cached_property
    def matrix(self):
        rows = self.dense.astype(np.float64)
        weights = np.ones(len(rows)) if self.weights is None else self.weights
        if self.center:
            rows = rows - rows[0]
            rows = rows - weights @ rows / weights.sum()
        return rows * np.sqrt(weights)[:, None]

    @cached_property
    def truth(self):
        filled = self.matrix[self.matrix.any(axis=1)][:, self.matrix.any(axis=0)]
        values = np.linalg.svd(filled, compute_uv=False) if filled.size else []
        return np.append(values, np.zeros(self.k))[: self.k]

    def parts(self, count):
        for some in np.array_split(np.arange(len(self.dense)), count):
            if len(some):
                yield self.rows[some], None if self.weights is None else self.weights[some]


def solved(case, passes=None):
    return truncated_svd(case.rows, case.k, case.center, case.tol, passes, weights=case.weights)


def streamed(case, streams):
    merged = StreamingSVD(case.dense.shape[1], case.k, case.center)
    for rows, weights in case.parts(3):
        stream = StreamingSVD(**merged.settings) if streams > 1 else merged
        stream.update(rows, weights)
        stream.compact() if stream is merged else merged.merge(stream)
    return merged.model()


def fitted(case):
    estimator = StreamingPCA(case.k, center=case.center, tol=case.tol)
    return estimator.fit(case.rows, sample_weight=case.weights)._model


def fitted_in_batches(case):
    estimator = StreamingPCA(case.k, center=case.center)
    for rows, weights in case.parts(2):
        estimator.partial_fit(rows, sample_weight=weights)
    return estimator._model


def fitted_with_coreset(case):
    case.tol = 1e-3
    return CoresetPCA(case.k, size=40).fit(case.dense, sample_weight=case.weights)._model


ROUTES = {
    "in memory": solved,
    "few passes": lambda case: solved(case, 40),
    "in memory again": solved,
    "too few passes": lambda case: solved(case, int(case.rng.integers(1, 6))),
    "stream": lambda case: streamed(case, 1),
    "sketch": lambda case: streamed(case, 1),
    "StreamingPCA": fitted,
    "merged": lambda case: streamed(case, 3),
    "merged sketches": lambda case: streamed(case, 3),
    "partial_fit": fitted_in_batches,
    "CoresetPCA": fitted_with_coreset,
}
WITH_A_TOLERANCE = ("in memory", "few passes", "in memory again", "too few passes", "StreamingPCA")


def check(case):
    """Assert the rules. Returns the true error over the estimate, if one pass gave only that."""
    with ExitStack() as stack:
        if case.as_if_large:  # Small matrices are otherwise always solved in float64.
            stack.enter_context(patch.object(sketch, "SMALL_BLOCK", 0))
            stack.enter_context(patch.object(costs, "FLOAT32_RISK", 0))
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always"))
        warnings.simplefilter("ignore", ResourceWarning)  # Other tests' files may be collected now.
        model = ROUTES[case.route](case)
    assert all(each.category is AccuracyWarning for each in caught), caught[0]

    values, truth, k = model.values, case.truth, case.k
    assert values.shape == model.errors.shape == (k,), "there are not k values"
    assert (np.diff(values) <= 1e-9 * values[0]).all(), "the values are out of order"
    overlaps = np.abs(model.vectors @ model.vectors.T - np.eye(k)).max()
    assert overlaps < 1e-9, f"the vectors overlap by {overlaps}"

    # NumPy's own values are good to this. Squares are good to their type's share of the largest.
    size = np.linalg.norm(case.dense.astype(float))
    noise = 1e-14 * (truth[0] + size * case.center)
    epsilon = 2e-5 if case.as_if_large or case.dense.shape[1] > 3072 else 1e-12
    highest = np.sqrt(truth**2 + epsilon * truth[0] ** 2) + noise
    assert (values <= highest).all(), f"{values} are above {truth}"

    errors = np.maximum(np.abs(values - truth) - noise, 0.0)
    errors /= np.where(values > 0, truth + 1e-300, values[0] or 1.0)
    assert not (errors > 2 * model.errors).any(), f"errors {errors}, stated {model.errors}"
    assert not (truth[values == 0] > 2 * model.zero_within + noise).any(), "a 0 is not zero"

    if case.route in WITH_A_TOLERANCE:
        is_met = model.error is not None and model.error <= case.tol
        assert is_met != bool(caught), "a warning does not match the stated error"
        if case.route != "too few passes" and case.spectrum != "graded":
            assert is_met or "passes" in case.route or case.tol < 1e-3, f"error {model.error}"
    if model.error is not None:
        missed = np.square(truth).sum() - np.square(case.matrix @ model.vectors.T).sum()
        allowed = 8 * np.square(truth) @ model.errors + k * (2 * model.zero_within + noise) ** 2
        assert missed <= allowed + 1e-11 * truth[0] ** 2, "the vectors miss more than the values"
        return None
    return errors.max() / (model.likely_error + 1e-300)


def _outcome(seed):
    always_compile()
    case = Case(seed)
    try:
        return check(case)
    except Exception as error:
        return f"{case}\n    {type(error).__name__}: {' '.join(str(error).split())[:400]}"


def long_run(count=5280, first=0):
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, range(first, first + count), chunksize=11))
    violations = [each for each in outcomes if isinstance(each, str)]
    ratios = np.array([each for each in outcomes if isinstance(each, float)])
    covered = np.mean(ratios < 1.5)
    print(*violations, f"{count:,} cases, {len(violations)} violations.", sep="\n")
    print(f"The error is under 1.5 times the estimate in {covered:.1%} of {len(ratios):,} cases.")
    return int(bool(violations) or covered < 0.95)


if __name__ == "__main__":
    sys.exit(long_run(*map(int, sys.argv[1:])))
