"""A randomised test that every route to the SVD keeps its stated error, on known matrices.

`test_spectra.py` runs a sample. For the long run, use `make spectra CASES="5000 0"`, which takes
the number of cases and the first seed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cached_property, partial
from unittest.mock import Mock, patch

import dask.array as da
import numpy as np
from dask import compute
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from decomposition.known_matrices import (
    MATRICES,
    ORDERS,
    SPECTRA,
    long_log,
    rotated,
    with_large_means,
)
from streamsvd import AccuracyWarning, StreamingSVD, truncated_svd
from streamsvd.decomposition import costs, in_memory, sketch, solver
from streamsvd.matrices.common import chunks
from streamsvd.matrices.objects import dask_collections
from streamsvd.runtime import dask_graphs
from streamsvd.runtime.jit import always_compile
from streamsvd.sklearn import CoresetPCA, StreamingPCA

# These widths lie on both sides of the limits for Jacobi's method, a sketch at small k, in-memory
# Lanczos, a sparse Gram matrix, LAPACK's subset solver, and the full Gram matrix.
WIDTHS = [3, 40, 128, 129, 160, 161, 300, 420, 512, 513, 700, 1025, 3072, 3073, 4000]
# These ranks lie on both sides of each block width.
RANKS = [1, 2, 3, 7, 4, 5, 8, 9, 12, 16, 17, 20, 35, 70]
# At this width, random vectors take several steps to reveal a direction that a sketch has lost.
LONG_LOG_WIDTH = 12_000


class Case:
    """A matrix, a route to its SVD and the settings for that route, all drawn from one seed."""

    def __init__(self, seed, route=None):
        rng = self.rng = np.random.default_rng(seed)
        self.seed = seed
        self.spectrum = list(SPECTRA)[seed % len(SPECTRA)]
        self.route = route or list(ROUTES)[seed // len(SPECTRA) % len(ROUTES)]
        self.tol = [None, None, 1e-3, 1e-3, 1e-2, 1e-7][rng.integers(6)]
        self.as_if_large = bool(rng.random() < 0.5)
        self.chunks = int(rng.choice([1, 1, 12]))
        self.center, self.weights = False, None
        make = self._long_log() if self.route == "a long log" else self._small_matrix()
        kind = f"{type(self.rows).__name__} {self.rows.dtype}"
        self.name = f"{make.__name__} {self.rows.shape}, {kind}, {self.chunks} chunks"

    def _values(self, count):
        return np.sort(SPECTRA[self.spectrum](self.rng, count, self.k))[::-1][:count]

    def _long_log(self):
        """Draw rows that mislead a sketch, and return the function that generated them."""
        self.k, self.chunks = int(self.rng.choice(RANKS[:4])), 8
        values = self._values(LONG_LOG_WIDTH)
        self.rows = self.matrix = long_log(self.rng, values, self.chunks)
        self.truth, self.size = values[: self.k], 0.0
        return long_log

    def _small_matrix(self):
        """Draw the rows, centring and weights, and return the function that generated them."""
        rng = self.rng
        make = MATRICES[rng.integers(len(MATRICES))]
        wide = self.route in ("sketch", "merged sketches")
        d = int(rng.choice(WIDTHS[-2:] if wide else WIDTHS))
        n = int(rng.choice([2, 30, 200, 450, min(d, 600), 900]))
        n = min(n, 450) if d > 2000 else n
        if d == 3072:  # This eigenproblem takes seconds, so most such cases have few rows.
            n, make = (n, make) if self.seed % 97 == 0 else (min(n, 200), rotated)
        self.k = min(int(rng.choice(RANKS)), d)

        rows = make(rng, self._values(min(n, d)) * 10.0 ** rng.choice([0, 0, 0, -20, 20]), n, d)
        is_dense = rng.random() < (0.3 if sparse.issparse(rows) else 0.85) or d == 3072
        rows = rows.toarray() if sparse.issparse(rows) else rows
        self.center = bool(rng.random() < 0.5) or self.route == "CoresetPCA"
        if self.center and is_dense and rng.random() < 0.5:
            rows = with_large_means(rng, rows)
        if rng.random() < 0.3 and 1e-10 < abs(rows).max() < 1e10:
            rows = rows.astype(np.float32)
        rows = rows[ORDERS[rng.integers(len(ORDERS))](rng, rows)]

        self.size = np.linalg.norm(rows.astype(float))
        if rng.random() < 0.3:
            self.weights = rng.integers(0, 4, len(rows)) + np.eye(1, len(rows))[0]
            fill_value = rng.choice([0, 1e20, 9.97e36])
            if fill_value:
                rows[np.flatnonzero(self.weights == 0)[:3]] = fill_value
        self.dense, self.rows = rows, rows if is_dense else sparse.csr_array(rows)
        return make

    def __repr__(self):
        options = f"k={self.k} center={self.center} weighted={self.weights is not None}"
        options += f" tol={self.tol} large={self.as_if_large}"
        return f"Case({self.seed}): {self.route}, {self.spectrum}, {self.name}, {options}"

    @cached_property
    def matrix(self):
        """The centred and weighted rows in float64, whose SVD is the reference."""
        rows = self.dense.astype(np.float64)
        weights = np.ones(len(rows)) if self.weights is None else self.weights
        if self.center:
            rows = rows - rows[0]
            rows = rows - weights @ rows / weights.sum()
        return rows * np.sqrt(weights)[:, None]

    @cached_property
    def truth(self):
        """The top k singular values according to NumPy."""
        filled = self.matrix[self.matrix.any(axis=1)][:, self.matrix.any(axis=0)]
        values = np.linalg.svd(filled, compute_uv=False) if filled.size else []
        return np.append(values, np.zeros(self.k))[: self.k]

    def parts(self, count):
        """Yield the rows and their weights in up to `count` consecutive batches."""
        for indices in np.array_split(np.arange(len(self.dense)), count):
            if len(indices):
                yield self.rows[indices], None if self.weights is None else self.weights[indices]


def solved(case, passes=None):
    return truncated_svd(case.rows, case.k, case.center, case.tol, passes, weights=case.weights)


def solved_by_any_candidate(case):
    """Solve in memory with a random one of the cost model's candidates, except the slow ones."""

    def random_candidate(problem):
        fast = [option for option in costs.solver_candidates(problem) if option.seconds < 0.3]
        return fast[case.rng.integers(len(fast))] if fast else costs.cheapest_solver(problem)

    with (
        patch.object(in_memory, "cheapest_solver", random_candidate),
        patch.object(solver, "choose_strategy", return_value=solver.SolverStrategy.IN_MEMORY),
    ):
        return solved(case)


def streamed(case, streams):
    merged = StreamingSVD(case.dense.shape[1], case.k, case.center)
    for rows, weights in case.parts(3):
        stream = StreamingSVD(**merged.settings) if streams > 1 else merged
        stream.update(rows, weights)
        if stream is merged:
            stream.compact()
        else:
            merged.merge(stream)
    return merged.model()


def fitted(case):
    estimator = StreamingPCA(case.k, center=case.center, tol=case.tol or 1e-3)
    return estimator.fit(case.rows, sample_weight=case.weights)._model


def fitted_in_batches(case):
    estimator = StreamingPCA(case.k, center=case.center)
    for rows, weights in case.parts(2):
        estimator.partial_fit(rows, sample_weight=weights)
    return estimator._model


def fitted_with_coreset(case):
    case.tol = 1e-3
    return CoresetPCA(case.k, size=40).fit(case.dense, sample_weight=case.weights)._model


def solved_in_chunks(case, memory):
    """Read the rows from a function, in blocks that keep their own type."""
    parts = [rows for rows, _ in case.parts(5)]
    with patch.object(chunks, "READ_BLOCK_VALUES", 2 * parts[-1].size + 1):
        return truncated_svd(
            parts.__iter__, case.k, case.center, case.tol, weights=case.weights, memory=memory
        )


def solved_as_on_a_cluster(case):
    """Summarise each chunk by itself, and merge the summaries in a tree, but in this thread."""
    lazy = da.from_array(case.rows, (-(-len(case.dense) // 5), -1), name=False, asarray=False)
    with (
        patch.object(dask_collections, "client_of", return_value=Mock(nthreads=dict)),
        patch.object(dask_graphs, "_compute", lambda _, tasks: compute(*tasks, scheduler="sync")),
    ):
        return truncated_svd(lazy, case.k, case.center, case.tol, weights=case.weights)


def solved_as_operator(case, passes=None):
    operator = aslinearoperator(case.rows.astype(np.float64))
    return truncated_svd(operator, case.k, case.center, case.tol, passes, weights=case.weights)


def solved_as_noisy_operator(case):
    """Solve by products that are rounded to float32, or that have random errors of any size."""
    rng = case.rng
    is_kept = np.ones(len(case.dense)) if case.weights is None else case.weights > 0
    rows = sparse.diags_array(1.0 * is_kept) @ case.rows  # Noise would spread a fill value.
    level = 10.0 ** rng.uniform(-13, -3)

    def in_float32(matrix, x):
        return matrix @ x.astype(np.float32)

    def with_error_in_each_entry(matrix, x):
        return matrix @ x * (1 + level * rng.standard_normal(matrix.shape[0]))

    def with_error_in_any_direction(matrix, x):
        error = rng.standard_normal(matrix.shape[0]) / np.sqrt(matrix.shape[0])
        return matrix @ x + level * largest_entry * np.linalg.norm(x) * error

    largest_entry = abs(rows).max()
    multiply = rng.choice([in_float32, with_error_in_each_entry, with_error_in_any_direction])
    if multiply is in_float32:
        rows = rows.astype(np.float32)
    products = partial(multiply, rows), partial(multiply, rows.T)
    operator = LinearOperator(rows.shape, *products, dtype=rng.choice([rows.dtype, np.float64]))
    passes = rng.choice([None, None, 3, 40])
    return truncated_svd(operator, case.k, case.center, case.tol, passes, weights=case.weights)


ROUTES = {
    "in memory": solved,
    "few passes": lambda case: solved(case, 40),
    "in memory, any candidate": solved_by_any_candidate,
    "a long log": lambda case: solved(case, 40),
    "too few passes": lambda case: solved(case, int(case.rng.integers(1, 6))),
    "stream": lambda case: streamed(case, 1),
    "sketch": lambda case: streamed(case, 1),
    "StreamingPCA": fitted,
    "merged": lambda case: streamed(case, 3),
    "merged sketches": lambda case: streamed(case, 3),
    "partial_fit": fitted_in_batches,
    "CoresetPCA": fitted_with_coreset,
    "operator": solved_as_operator,
    "operator, too few passes": lambda case: solved_as_operator(case, int(case.rng.integers(2, 6))),
    "noisy operator": solved_as_noisy_operator,
    "chunks, held": lambda case: solved_in_chunks(case, None),
    "chunks": lambda case: solved_in_chunks(case, 0),
    "cluster": solved_as_on_a_cluster,
}
IN_MEMORY = ("in memory", "in memory, any candidate", "StreamingPCA", "operator", "chunks, held")
RUN_TO_CONVERGENCE = (*IN_MEMORY, "few passes", "a long log", "chunks", "cluster")
MAY_FALL_SHORT = ("too few passes", "operator, too few passes", "noisy operator")


def check(case):
    """Solve the case, and assert that the result and its stated errors agree with NumPy.

    If the model has only an estimate of its error, return the true error divided by that estimate.
    """
    with ExitStack() as stack:
        if case.as_if_large:  # Small matrices are otherwise always solved in float64.
            stack.enter_context(patch.object(sketch, "MAX_FLOAT64_BLOCK_ENTRIES", 0))
            stack.enter_context(patch.object(costs, "FLOAT32_PENALTY_SECONDS", 0))
        chunk_values = max(1, case.rows.size // case.chunks)
        if case.chunks > 1:
            stack.enter_context(patch.object(sketch.Sketch, "chunk_values", chunk_values))
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always"))
        warnings.simplefilter("ignore", ResourceWarning)  # Other tests' files may be collected now.
        model = ROUTES[case.route](case)
    assert all(warning.category is AccuracyWarning for warning in caught), caught[0]

    values, truth, k = model.values, case.truth, case.k
    assert values.shape == model.errors.shape == (k,), "there are not k values"
    assert (np.diff(values) <= 1e-9 * values[0]).all(), "the values are out of order"
    overlaps = np.abs(model.vectors @ model.vectors.T - np.eye(k)).max()
    assert overlaps < 1e-9, f"the vectors overlap by {overlaps}"

    # `noise` is NumPy's own error. `epsilon` is the error of a squared value, relative to the top.
    noise = 1e-14 * (truth[0] + (case.size if case.center else 0.0))
    epsilon = 2e-5 if case.as_if_large or case.rows.shape[1] > 512 or case.tol else 1e-12
    highest = np.sqrt(truth**2 + epsilon * truth[0] ** 2) + noise
    cancels_mean = case.center and case.route in IN_MEMORY  # Float32 also rounds that mean.
    if cancels_mean or case.route == "noisy operator":
        highest = np.maximum(highest, truth * (1 + np.nan_to_num(model.errors)))
    assert (values <= highest).all(), f"{values} are above {truth}"

    errors = np.maximum(np.abs(values - truth) - noise, 0.0)
    errors /= np.where(values > 0, truth + 1e-300, values[0] or 1.0)
    assert not (errors > 2 * model.errors).any(), f"errors {errors}, stated {model.errors}"
    assert not (truth[values == 0] > 2 * model.zero_within + noise).any(), "a 0 is not zero"

    tol = case.tol or 1e-3
    if case.route in (*RUN_TO_CONVERGENCE, *MAY_FALL_SHORT):
        is_met = model.error is not None and model.error <= tol
        assert is_met != bool(caught), "a warning does not match the stated error"
    # An operator's products are rounded before the mean can be subtracted.
    largest = max(truth[0], case.size) if case.route == "operator" and case.center else truth[0]
    is_beyond_rounding = (truth[(truth > noise) | (values > 0)] < 1e-11 * largest).any()
    if case.route in IN_MEMORY and case.spectrum != "graded" and not is_beyond_rounding:
        assert not caught or tol < 1e-3, f"error {model.error}"
    if case.route in RUN_TO_CONVERGENCE and not caught:
        lost = truth[values == 0].max(initial=0.0)
        assert lost <= 1e3 * noise, f"{lost} is given as 0, beside {truth[0]}"
    if model.error is not None:
        missed = np.square(truth).sum() - np.square(case.matrix @ model.vectors.T).sum()
        allowed = 8 * np.square(truth) @ model.errors + k * (2 * model.zero_within + noise) ** 2
        assert missed <= allowed + 1e-11 * truth[0] ** 2, "the vectors miss more than the values"
        return None
    return errors.max() / (model.likely_error + 1e-300)


def _outcome(seed):
    """Return the result of `check` for one seed, or a description of its failure."""
    always_compile()
    case = Case(seed)
    try:
        return check(case)
    except Exception as error:
        return f"{case}\n    {type(error).__name__}: {' '.join(str(error).split())[:400]}"


def long_run(count=5280, first=0):
    """Check `count` seeds in parallel, print a report, and return the exit code."""
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, range(first, first + count), chunksize=11))
    violations = [outcome for outcome in outcomes if isinstance(outcome, str)]
    ratios = np.array([outcome for outcome in outcomes if isinstance(outcome, float)])
    covered = np.mean(ratios < 1.5)
    print(*violations, f"{count:,} cases, {len(violations)} violations.", sep="\n")
    print(f"The error is under 1.5 times the estimate in {covered:.1%} of {len(ratios):,} cases.")
    return 1 if violations or covered < 0.95 else 0


if __name__ == "__main__":
    sys.exit(long_run(*map(int, sys.argv[1:])))
