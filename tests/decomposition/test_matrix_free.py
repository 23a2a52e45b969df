"""The SVD of a linear operator. `spectra.py` checks its stated errors on many more matrices."""

import json
import pickle
import tracemalloc
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, svds

from streamsvd import AccuracyWarning, InputError, Model, truncated_svd
from streamsvd.decomposition.matrix_free import MatrixFreeGram, is_linear_operator
from streamsvd.decomposition.operator_checks import check_operator
from streamsvd.decomposition.operator_products import WeightedProducts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def falling(n, d):
    """Return Gaussian rows whose columns shrink by a power law."""
    return np.random.default_rng(0).standard_normal((n, d)) / np.arange(1, d + 1) ** 0.7


ROWS = falling(200, 120)


def operator_of(rows=ROWS, **replaced):
    """Return an object that has only the protocol of an operator, with some members replaced."""
    members = {"shape": rows.shape, "matvec": rows.__matmul__, "rmatvec": rows.T.__matmul__}
    return SimpleNamespace(**members | replaced)


def counting(rows):
    """Return an operator, and a list that gains an entry for each of its products."""
    calls = []

    def multiply(matrix, x):
        calls.append(None)
        return matrix @ x

    products = (lambda x: multiply(rows, x)), (lambda y: multiply(rows.T, y))
    return LinearOperator(rows.shape, *products, dtype=float), calls


def assert_within_stated_error(model, rows):
    k = len(model.values)
    truth = np.append(np.linalg.svd(rows, compute_uv=False), np.zeros(k))[:k]
    allowed = np.where(model.values > 0, model.errors * model.values, model.zero_within)
    assert (np.abs(model.values - truth) <= allowed + 1e-14 * truth[0]).all()
    assert np.allclose(model.vectors @ model.vectors.T, np.eye(k))


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(
    ("n", "d", "k"),
    [(200, 120, 5), (120, 200, 5), (3, 900, 7), (900, 3, 3), (60, 60, 60), (1, 5, 2), (5, 1, 1)],
)
def test_an_operator_gives_the_model_of_its_matrix(n, d, k, center):
    rows = falling(n, d) + 2
    weights = (np.arange(n) + 1) % 4 / 2
    model = truncated_svd(aslinearoperator(rows), k, center, tol=1e-9, weights=weights)

    mean = weights @ rows / weights.sum()
    matrix = (rows - center * mean) * np.sqrt(weights)[:, None]
    assert_within_stated_error(model, matrix)
    assert np.allclose(np.linalg.norm(matrix @ model.vectors.T, axis=0), model.values)
    assert np.allclose(model.mean, mean) if center else model.mean is None
    assert (model.rows_seen, model.weight) == (n, weights.sum())


@pytest.mark.parametrize("magnitude", [0.0, 1e-130, 1e100])
def test_any_magnitude_is_solved_alike(magnitude):
    model = truncated_svd(operator_of(magnitude * ROWS), 5)
    assert_within_stated_error(model, magnitude * ROWS)
    assert model.values.all() == bool(magnitude)


@pytest.mark.parametrize("shape", [(200, 120), (120, 200), (200, 10)])
def test_a_large_mean_costs_only_the_digits_that_it_takes(shape):
    spread = np.round(falling(*shape) * 1024)  # These integers stay exact beside the mean.
    model = truncated_svd(operator_of(spread + 2.0**36), 5, center=True, tol=1e-4)
    assert_within_stated_error(model, spread - spread.mean(axis=0))


def test_a_spread_that_the_mean_hides_is_within_the_bound_on_zeros():
    spread = np.round(2 * ROWS) * 2.0**40
    with pytest.warns(AccuracyWarning):
        model = truncated_svd(operator_of(spread + 2.0**92), 2, center=True)
    assert not model.values.any()
    assert_within_stated_error(model, spread - spread.mean(axis=0))


def test_float32_meets_the_default_tolerance_and_claims_no_more_than_it_can():
    rows = ROWS.astype(np.float32)
    given = set()

    def matvec(x):
        given.add(x.dtype.name)
        return rows @ x

    operator = operator_of(rows, dtype=rows.dtype, matvec=matvec)
    assert_within_stated_error(truncated_svd(operator, 10), rows.astype(float))
    assert given == {"float32"}  # NumPy would copy the matrix to multiply a float64 vector.
    with pytest.warns(AccuracyWarning, match="1e-09 was not met"):
        assert_within_stated_error(truncated_svd(operator, 10, tol=1e-9), rows.astype(float))


@pytest.mark.parametrize("d", [10, 120])
def test_a_slightly_wrong_transpose_counts_as_error(d):
    rows = np.outer(ROWS[:, 0], ROWS[0, :d])
    operator = operator_of(rows, rmatvec=lambda y: rows.T @ y * (1 + 1e-6))
    with pytest.warns(AccuracyWarning):
        assert_within_stated_error(truncated_svd(operator, 1, tol=1e-9), rows)


def test_the_noise_of_an_operator_is_measured():
    rng = np.random.default_rng(0)
    operator = operator_of(matvec=lambda x: ROWS @ x + 1e-6 * rng.standard_normal(200) / 200**0.5)
    assert 1e-6 < check_operator(WeightedProducts(operator, None)).noise < 2e-5


def test_the_gram_matrix_has_no_eigenvalue_above_one_as_the_error_bounds_assume():
    for direction in np.eye(120):  # Some of these are nearly orthogonal to the random vectors.
        matrix = WeightedProducts(operator_of(np.outer(ROWS[:, 0], direction)), None)
        gram = MatrixFreeGram(matrix, False, check_operator(matrix))
        assert direction @ gram.times(direction[:, None]) <= 1


def test_functions_may_take_only_vectors_and_may_reuse_or_overwrite_their_arrays():
    diagonal = 1 / np.arange(1.0, 201)
    output = np.empty(200)

    def multiply(x):
        assert x.shape == (200,)
        np.multiply(diagonal, x, out=output)
        x[:] = np.nan
        return output

    model = truncated_svd(LinearOperator((200, 200), multiply, multiply, dtype=float), 5, True)
    assert_within_stated_error(model, np.diag(diagonal) - diagonal / 200)
    assert np.allclose(model.mean, diagonal / 200)


@pytest.mark.parametrize("passes", [2, 3])
def test_passes_limits_the_products(passes):
    rows = sparse.diags_array(np.linspace(1, 2, 600))
    operator, calls = counting(rows)
    with pytest.warns(AccuracyWarning, match="Allow more passes") as caught:
        model = truncated_svd(operator, 4, passes=passes)
    assert caught[0].filename == __file__
    assert model.passes == passes and len(calls) <= 10 + 2 * 32 * passes
    assert (np.linspace(1, 2, 600)[:-5:-1] <= model.values * (1 + model.errors)).all()


def test_it_takes_no_more_products_than_svds_does_by_default():
    rows = sparse.diags_array(np.arange(1, 2001) ** -0.2)
    (ours, our_calls), (theirs, their_calls) = counting(rows), counting(rows)
    truncated_svd(ours, 20)
    svds(theirs, 20, v0=np.ones(2000), return_singular_vectors="vh")
    assert len(our_calls) <= len(their_calls)


@pytest.mark.parametrize("shape", [(40_000, 25), (25, 40_000)])
def test_the_matrix_is_never_formed(shape):
    operator = aslinearoperator(sparse.eye_array(*shape, format="csr"))
    tracemalloc.start()
    try:
        truncated_svd(operator, 1, center=True)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 8 * 40_000 * 20


def test_a_model_with_no_total_variance_works_everywhere(cli, monkeypatch):
    model = truncated_svd(aslinearoperator(ROWS), 3, center=True, tol=1e-9)
    expected = truncated_svd(ROWS, 3, center=True)
    model.save("model.npz")
    for copy in (Model.load("model.npz"), pickle.loads(pickle.dumps(model)), model.top(3)):
        assert np.isnan(copy.total) and np.isnan(copy.shares).all()
        for method in (Model.transform, Model.residuals, Model.t_squared):
            assert np.allclose(
                method(copy.aligned(expected), ROWS), method(expected, ROWS), 0, 1e-3
            )

    np.save("rows.npy", ROWS)
    drawn = []
    set_text = Text.set_text
    monkeypatch.setattr(
        Text, "set_text", lambda self, text: drawn.append(str(text)) or set_text(self, text)
    )
    printed = cli("info", "model.npz") + cli("plot", "model.npz")
    printed += cli("transform", "model.npz", "rows.npy", "--residuals", "--out", "scores.npy")
    printed += cli("info", "scores.npy")
    assert "nan" not in printed.lower() and "Variance explained" not in printed
    assert "Not known for these rows" in drawn and "nan" not in " ".join(drawn)
    described = json.loads(cli("info", "model.npz", "--json"), parse_constant=pytest.fail)
    assert described["variance_shares"] == [None] * 3


def with_one_entry_changed(rows):
    changed = rows.copy()
    changed[7, 7] += 1
    return changed


def giving_nan_after(calls):
    counter = count()
    return lambda x: ROWS @ x * (1 if next(counter) < calls else np.nan)


BAD_OPERATORS = {
    "complex dtype": (aslinearoperator(ROWS * 1j), "is complex"),
    "complex result": (operator_of(ROWS + 0j), "is complex"),
    "no rmatvec": (operator_of(rmatvec=None), "does not define rmatvec"),
    "no rmatvec in SciPy": (LinearOperator(ROWS.shape, ROWS.dot), "does not define rmatvec"),
    "twice the transpose": (operator_of(rmatvec=(2 * ROWS.T).dot), "not the transpose"),
    "zero for the matrix": (operator_of(matvec=(0 * ROWS).dot), "not the transpose"),
    "one wrong entry": (operator_of(matvec=with_one_entry_changed(ROWS).dot), "not the transpose"),
    "a constant term": (operator_of(matvec=lambda x: ROWS @ x + 1), "matvec is not linear"),
    "NaN": (operator_of(ROWS * np.nan), "returned NaN"),
    "NaN later": (operator_of(matvec=giving_nan_after(10)), "returned NaN"),
    "integers": (operator_of(matvec=lambda x: (ROWS @ x).astype(int)), "returned int"),
    "no result": (operator_of(matvec=lambda x: None), r"shape \(\)"),
    "short result": (operator_of(matvec=ROWS[1:].dot), r"shape \(199,\)"),
    "short result in SciPy": (
        LinearOperator(ROWS.shape, ROWS[1:].dot, ROWS.T.dot, dtype=float),
        "return one of 200",
    ),
    "three dimensions": (operator_of(shape=(2, 3, 4)), "pair of integers"),
    "no rows": (operator_of(ROWS[:0]), "no rows"),
    "too small": (operator_of(ROWS * 1e-200), "Scale it up"),
    "too large": (operator_of(ROWS * 1e200), "scale it down"),
}


@pytest.mark.parametrize("name", BAD_OPERATORS)
def test_a_bad_operator_is_refused(name):
    operator, message = BAD_OPERATORS[name]
    with pytest.raises(InputError, match=message):
        truncated_svd(operator, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": True}, "Divide the columns"),
        ({"weighting": "tfidf"}, "inside the operator"),
        ({"passes": 1}, "at least 2 passes"),
        ({"k": 121}, "Lower k"),
        ({"weights": np.zeros(200)}, "every weight is zero"),
        ({"weights": np.ones(120)}, "one number per row"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused_before_any_product(options, message):
    operator, calls = counting(ROWS)
    with pytest.raises(InputError, match=message):
        truncated_svd(operator, **{"k": 2} | options)
    assert not calls


def test_arrays_are_not_operators():
    assert not any(map(is_linear_operator, (ROWS, sparse.csr_array(ROWS), "rows.npy", [[1.0]])))
