"""The solver that the cost model chooses: its default accuracy, its work and its memory."""

import tracemalloc
import warnings
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from streamsvd import InputError, truncated_svd
from streamsvd.decomposition import costs, eigensolver, in_memory, lanczos
from streamsvd.decomposition.operators import MatrixOperator
from streamsvd.decomposition.plan import EigensolverPlan
from streamsvd.runtime import machine
from streamsvd.sklearn import StreamingPCA
from support import topics


def falling(n, d, dtype=np.float64):
    rng, rank = np.random.default_rng(0), min(n, d)
    left = rng.standard_normal((n, rank)) / np.arange(1, rank + 1) ** 0.7
    return (left @ rng.standard_normal((rank, d))).astype(dtype)


def peak_bytes(job):
    """Return the peak memory that `job` allocates, after one call to warm it up."""
    job()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def chosen_solvers(monkeypatch):
    """A list that records each candidate that the cost model chooses."""
    chosen = []

    def recorded(problem):
        chosen.append(costs.cheapest_solver(problem))
        return chosen[-1]

    monkeypatch.setattr(in_memory, "cheapest_solver", recorded)
    return chosen


NARROW = {
    "small": lambda: falling(500, 49),
    "tall": lambda: falling(1000, 700),
    "short": lambda: falling(200, 2400),
    "float32": lambda: falling(900, 800, np.float32),
    "noise": lambda: np.random.default_rng(0).standard_normal((900, 800)),
    "a common part": lambda: falling(900, 300) + 40 * np.arange(900)[:, None],
    "sparse": lambda: topics(2000, 512),
}


@pytest.mark.parametrize("name", NARROW)
def test_narrow_rows_get_exact_values_and_vectors_by_default(name):
    rows = NARROW[name]()
    full = rows.toarray() if sparse.issparse(rows) else rows.astype(float)
    _, values, vectors = np.linalg.svd(full - full.mean(axis=0), full_matrices=False)
    model, fitted = truncated_svd(rows, 3, center=True), StreamingPCA(3).fit(rows)._model
    for result in (model, fitted):
        assert result.error <= 1e-9
        np.testing.assert_allclose(result.values, values[:3], 1e-9)
        np.testing.assert_allclose(np.abs(result.vectors), np.abs(vectors[:3]), atol=1e-7)


def test_a_given_tolerance_lets_the_solver_stop_there():
    assert 1e-9 < truncated_svd(NARROW["tall"](), 3, tol=1e-3).error <= 1e-3


@pytest.mark.parametrize(
    ("shape", "nonzeros", "k", "is_transposed", "forms_gram", "is_lanczos"),
    [
        ((500, 49), None, 5, False, True, False),
        ((3000, 2352), None, 10, False, False, True),
        ((70_000, 784), None, 50, False, True, True),
        ((4500, 33_000), None, 4499, True, True, False),
        ((120_000, 512), 5e6, 2, False, False, True),
        ((280, 300_000), 8e5, 100, True, True, False),
        ((250_000, 100_000), 27e6, 100, False, False, True),
    ],
)
def test_the_solver_for_some_shapes(shape, nonzeros, k, is_transposed, forms_gram, is_lanczos):
    values = int(nonzeros or np.prod(shape))
    chosen = costs.cheapest_solver(
        costs.InMemoryProblem(*shape, values, bool(nonzeros), k, 1e-3, True, np.float32)
    )
    assert chosen.is_transposed == is_transposed
    assert chosen.forms_gram == forms_gram
    assert chosen.uses_lapack != is_lanczos


def test_a_large_rank_solves_the_projected_problem_only_a_few_times(monkeypatch):
    sizes, ritz_pairs = [], lanczos.Lanczos.ritz_pairs

    def counted(self, count):
        sizes.append(self.basis_size)
        return ritz_pairs(self, count)

    monkeypatch.setattr(lanczos.Lanczos, "ritz_pairs", counted)
    values = np.arange(1.0, 5001) ** -0.3
    model = truncated_svd(sparse.diags_array(values), 150)
    np.testing.assert_allclose(model.values, values[:150], 1e-3)
    assert 1 <= len(sizes) <= 6, sizes


def test_lapack_takes_over_where_a_flat_spectrum_would_keep_lanczos_going(
    monkeypatch, chosen_solvers
):
    lapack = Mock(wraps=eigensolver.top_eigenpairs)
    monkeypatch.setattr(eigensolver, "top_eigenpairs", lapack)
    values = np.linspace(1, 0.99, 900)
    model = truncated_svd(np.diag(values), 2)
    np.testing.assert_allclose(model.values, values[:2], 1e-12)
    assert not chosen_solvers[0].uses_lapack and lapack.called


def test_a_short_sparse_matrix_takes_little_memory():
    rows = sparse.random_array((200, 100_000), density=0.01, format="csr", random_state=0)
    for k in (2, 90):
        assert peak_bytes(lambda k=k: truncated_svd(rows, k)) < 30e6 + 3 * k * 8e5


def test_float32_rows_are_never_copied_whole():
    rows = falling(20, 1000, np.float32).repeat(400, axis=0)
    model = truncated_svd(rows, 1, scale=True)
    jobs = [
        lambda: truncated_svd(rows, 1, scale=True),
        lambda: model.transform(rows),
        lambda: model.residuals(rows),
    ]
    assert max(map(peak_bytes, jobs)) < 1.2 * rows.nbytes
    np.testing.assert_allclose(model.transform(rows)[::400], model.transform(rows[::400]))
    rows[7000, 3] = np.nan
    with pytest.raises(InputError, match="Row 7000 "):
        model.transform(rows)


def test_all_the_components_of_short_rows_need_no_room_for_the_long_side(monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 2**28)
    rows = falling(460, 3500)
    fitted = StreamingPCA().fit(rows[:450])
    for count in (450, 460):
        if count > 450:
            fitted.partial_fit(rows[450:])
        truth = np.linalg.svd(rows[:count] - rows[:count].mean(axis=0), compute_uv=False)
        np.testing.assert_allclose(fitted.singular_values_[:449], truth[:449], 1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("passes", [None, 40])
@pytest.mark.parametrize("n", [100, 700])
def test_huge_columns_with_different_means_do_not_hide_the_small_values(form, passes, n):
    rng = np.random.default_rng(0)
    rows = topics(n, 3100 if n == 100 else 600).toarray()
    rows[:, :2] = 1e9 * (rng.random((n, 1)) + np.array([2, -1.5]))
    truth = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:4]
    model = truncated_svd(form(rows), 4, True, 1e-3, passes)
    np.testing.assert_allclose(model.values, truth, 1e-3)


def test_one_more_pass_does_not_throw_a_good_answer_away():
    values = np.append(1e6, np.arange(1.0, 400) ** -0.3)
    rows = sparse.diags_array(values, shape=(400, 4000)).tocsr()
    with warnings.catch_warnings(action="ignore"):
        stated = [truncated_svd(rows, 10, passes=passes).error for passes in range(4, 10)]
    assert (np.diff(stated) <= 1e-12).all() and stated[-1] < stated[0], stated


def test_locked_vectors_leave_the_basis_less_room():
    rng = np.random.default_rng(0)
    values = np.sort(np.append(1 + rng.random(25), 2e-9 * (1 + rng.random(75))))[::-1]
    values /= values.sum()
    plan = EigensolverPlan(
        30,
        1e-9,
        np.float64,
        max_products=300,
        converge_vectors=True,
        block_width=4,
        capacity=92,
        step_seconds=4e-4,
    )
    pairs = eigensolver.Eigensolver(MatrixOperator(np.diag(values)), plan).solve()
    np.testing.assert_allclose(pairs.values, values[:30], 1e-9)
