"""Tests of Gram matrices, their products and their eigenpairs, against NumPy's results."""

import numpy as np
import pytest
from scipy import sparse

from streamsvd.linalg import lapack, svd, wide_gram
from streamsvd.linalg.dense_product import add_dense_product
from streamsvd.runtime import threads

LAYOUTS = {
    "row-major": lambda rows: rows,
    "column-major": np.asfortranarray,
    "some columns": lambda rows: np.hstack([rows, rows])[:, : rows.shape[1]],
    "strided": lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
    "reversed": lambda rows: rows[::-1].copy()[::-1],
    "sparse": sparse.csr_array,
}


@pytest.mark.parametrize("private_bytes", [0, 1e9])
@pytest.mark.parametrize("shape", [(1, 1), (1, 90), (90, 1), (2500, 30), (2100, 700)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_gram_matrix_of_any_layout(monkeypatch, layout, shape, private_bytes):
    monkeypatch.setattr(wide_gram, "MAX_PRIVATE_GRAM_BYTES", private_bytes)
    monkeypatch.setattr(threads._blas_threads, "usual_count", lambda: 3)
    rng = np.random.default_rng(0)
    rows = rng.standard_normal(shape) * (rng.random(shape) < rng.random((shape[0], 1)) ** 3)
    gram = wide_gram.gram_matrix(LAYOUTS[layout](rows))
    np.testing.assert_allclose(gram, rows.T @ rows, atol=1e-10)


def test_many_float32_tiles_are_summed_accurately():
    tile = np.full((1, 70), 0.1, np.float32)
    gram = wide_gram.dense_gram([lambda: tile] * 5000, 70, np.float32)
    np.testing.assert_allclose(gram, 50, 1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 50])
def test_the_product_with_four_vectors(n, dtype):
    rng = np.random.default_rng(n)
    rows, vectors = rng.random((n, 19)).astype(dtype), rng.random((4, 19)).astype(dtype)
    for weights in (None, rng.random(n)):
        out = np.ones_like(vectors)
        add_dense_product(rows, weights, vectors, out)
        scores = vectors @ rows.T * (1 if weights is None else weights)
        np.testing.assert_allclose(out, 1 + scores @ rows, 50 * np.finfo(dtype).eps)


@pytest.mark.parametrize("k", [1, 5, 60, 130])
@pytest.mark.parametrize("spread", [0, 1e-8, 1])
def test_the_top_eigenpairs_of_blocks_whose_values_cluster(k, spread):
    rng = np.random.default_rng(k)
    values = 1 + spread * rng.random(130)
    axes = sparse.block_diag([np.linalg.qr(rng.random((5, 5)))[0] for _ in range(26)]).toarray()
    matrix = axes * values @ axes.T
    top_values, vectors = svd.top_eigenpairs(matrix.copy(), k)
    np.testing.assert_allclose(top_values, np.sort(values)[::-1][:k], 1e-13)
    np.testing.assert_allclose(matrix @ vectors, vectors * top_values, atol=1e-12)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(k), atol=1e-12)


@pytest.mark.parametrize("scale", [1e-280, 1e-40, 1e250])
@pytest.mark.parametrize("k", [2, 40])
def test_the_top_eigenvalues_at_any_scale(k, scale):
    rows = np.random.default_rng(0).random((80, 60))
    values, _ = svd.top_eigenpairs(scale * (rows.T @ rows), k)
    np.testing.assert_allclose(values / scale, np.linalg.svd(rows)[1][:k] ** 2, 1e-11)


def test_the_qr_algorithm_is_the_fallback_when_the_faster_ones_fail(monkeypatch):
    call = lapack._call_lapack

    def failing(name, *arguments):
        call(name, *arguments)
        if name in ("dstein", "dstedc"):
            raise np.linalg.LinAlgError

    monkeypatch.setattr(lapack, "_call_lapack", failing)
    rows = np.random.default_rng(0).random((80, 60))
    values, _ = svd.top_eigenpairs(rows.T @ rows, 2)
    np.testing.assert_allclose(values, np.linalg.svd(rows)[1][:2] ** 2, 1e-12)


@pytest.mark.parametrize("overlap", [0, 1e-6, 1e-2, 10])
def test_columns_become_orthonormal_rows(overlap):
    rng = np.random.default_rng(0)
    columns = np.linalg.qr(rng.standard_normal((9000, 30)))[0]
    columns += overlap * columns[:, :1]
    columns = columns.astype(np.float32) if overlap else columns
    rows = svd.orthonormalise_to_rows(columns)
    np.testing.assert_allclose(rows @ rows.T, np.eye(30), atol=1e-11)
    np.testing.assert_allclose(np.tril(rows @ columns, -1), 0, atol=1e-10)
