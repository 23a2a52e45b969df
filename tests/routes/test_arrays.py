"""The same rows give the same answer from every kind of array, in every call that takes one."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from routes.lazy_objects import LAZY, ONE_PASS, in_small_reads
from routes.routes import WORDS, some_rows
from streamsvd import InputError, SparseCoreset, StreamingCoreset, StreamingSVD, truncated_svd
from streamsvd.sklearn import StreamingPCA

COUNTS = np.minimum(some_rows(300).counts, 100)


def indexed(form, dtype):
    def make(rows):
        matrix = form(rows)
        matrix.indices, matrix.indptr = matrix.indices.astype(dtype), matrix.indptr.astype(dtype)
        return matrix

    return make


def in_halves(rows, dtype=float):
    """Each entry twice, and in no order. Together they may overflow a small type."""
    whole = sparse.coo_array(rows)
    order = np.random.default_rng(0).permutation(2 * whole.nnz)
    values = np.append(whole.data // 2, whole.data - whole.data // 2).astype(dtype)
    places = (np.tile(whole.row, 2)[order], np.tile(whole.col, 2)[order])
    return sparse.coo_array((values[order], places), rows.shape)


def unsorted_csr(rows):
    entries = in_halves(rows)
    order = np.argsort(entries.row, kind="stable")
    starts = np.searchsorted(entries.row[order], np.arange(len(rows) + 1))
    return sparse.csr_array((entries.data[order], entries.col[order], starts), rows.shape)


def with_arrays(change, form=sparse.csr_array):
    def make(rows):
        matrix = form(rows.astype(float))
        matrix.data, matrix.indices = change(matrix.data), change(matrix.indices)
        return matrix

    return make


def strided(array):
    return np.stack([array, 7 * array + 1], axis=-1)[..., 0]


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def big_endian(array):
    return array.astype(array.dtype.newbyteorder(">"))


def mapped(array):
    np.save(path := f"{array.dtype}-{array.size}.npy", array)
    return np.load(path, mmap_mode="r")


SCIPY = ("csr", "csc", "coo", "bsr", "lil", "dok", "dia")
LAYOUTS = {"strided": strided, "read-only": read_only, "big-endian": big_endian, "mapped": mapped}
ARRAYS = {
    **{
        f"{name}_{kind}": getattr(sparse, f"{name}_{kind}")
        for name in SCIPY
        for kind in ("array", "matrix")
    },
    **{f"csr, indices of {it}": indexed(sparse.csr_array, it) for it in ("i8", "i2", "u4")},
    "csc, indices of i8": indexed(sparse.csc_array, "i8"),
    **{f"{name} csr": with_arrays(change) for name, change in LAYOUTS.items()},
    **{
        name: lambda rows, change=change: change(rows.astype(float))
        for name, change in LAYOUTS.items()
    },
    **{it: lambda rows, it=it: rows.astype(it) for it in ("u1", "i1", "f2", "f4", "longdouble")},
    "csr of u1": lambda rows: sparse.csr_array(rows.astype("u1")),
    "repeated entries": in_halves,
    "repeated entries of i1": lambda rows: in_halves(rows, "i1"),
    "unsorted, repeated csr": unsorted_csr,
    "read-only, unsorted csr": with_arrays(read_only, unsorted_csr),
    "by columns": np.asfortranarray,
    "lists": np.ndarray.tolist,
    "bool": lambda rows: rows > 0,
    "csr of bool": lambda rows: sparse.csr_array(rows > 0),
    "pandas": lambda rows: pd.DataFrame(rows, columns=WORDS),
    "nullable pandas": lambda rows: pd.DataFrame(rows, columns=WORDS, dtype="Int64"),
    "polars": lambda rows: pl.DataFrame(rows, WORDS, orient="row"),
    "arrow": lambda rows: pa.table(list(rows.T), WORDS),
}


def updated(stream, rows):
    stream.update(rows)
    return stream


def of_model(model, rows):
    return model.values, np.linalg.norm(model.transform(rows), axis=0)


def of_coreset(coreset):
    return (coreset.svd(3)[0],)


def of_estimator(estimator, rows):
    return estimator.singular_values_, np.linalg.norm(estimator.transform(rows), axis=0)


def widened(rows):
    """Past the exact path, so that the compiled kernels meet the caller's own arrays."""
    rows._shape = (rows.shape[0], 4000)
    return rows


# Each gives one or more things that must equal the singular values of the centred rows.
CALLS = {
    "truncated_svd": lambda rows: of_model(truncated_svd(rows, 3, center=True), rows),
    "StreamingSVD": lambda rows: of_model(updated(StreamingSVD(5, 3, True), rows).model(), rows),
    "StreamingCoreset": lambda rows: of_coreset(
        updated(StreamingCoreset(5, affine=True), rows).coreset("calibrated")
    ),
    "SparseCoreset": lambda rows: of_coreset(
        updated(SparseCoreset(5, 3, affine=True), rows).coreset("aimed")
    ),
    "fit": lambda rows: of_estimator(StreamingPCA(3).fit(rows), rows),
    "partial_fit": lambda rows: of_estimator(StreamingPCA(3).partial_fit(rows), rows),
}
WIDE_CALLS = {
    "in memory": lambda rows: of_model(truncated_svd(rows, 3, center=True), rows),
    "few passes": lambda rows: of_model(truncated_svd(rows, 3, True, passes=5), rows),
    "sketch": lambda rows: of_model(updated(StreamingSVD(4000, 3, True), rows).model(), rows),
}


def check(form, call, rows):
    counts = (COUNTS > 3) * 1 if "bool" in form else COUNTS
    truth = np.linalg.svd(counts - counts.mean(axis=0), compute_uv=False)[:3]
    for found in call(rows(counts)):
        np.testing.assert_allclose(found, truth, 1e-4)


@pytest.mark.filterwarnings("ignore:Constructing a DIA")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("form", ARRAYS)
def test_every_array(form, call):
    if call == "StreamingCoreset" and sparse.issparse(ARRAYS[form](COUNTS)):
        with pytest.raises(InputError, match="Use SparseCoreset"):
            check(form, CALLS[call], ARRAYS[form])
    else:
        check(form, CALLS[call], ARRAYS[form])


# Each takes a function that makes the matrix, since an iterator can be read only once.
LAZY_CALLS = {
    "truncated_svd": lambda make, **how: of_model(truncated_svd(make(), 3, True, **how), make()),
    "memory 0": lambda make: LAZY_CALLS["truncated_svd"](make, memory=0),
    "fit": lambda make: of_estimator(StreamingPCA(3).fit(make()), make()),
    "partial_fit": lambda make: of_estimator(StreamingPCA(3).partial_fit(make()), make()),
}


@pytest.mark.parametrize("kind", LAZY)
def test_every_lazy_object(kind, monkeypatch):
    in_small_reads(monkeypatch)
    make = LAZY[kind](COUNTS)
    centred = COUNTS - COUNTS.mean(axis=0)
    truth = np.linalg.svd(centred, compute_uv=False)[:3]
    for call in LAZY_CALLS.values():
        for found in call(make):
            np.testing.assert_allclose(found, truth, 1e-6)

    weights = np.random.default_rng(0).uniform(0, 2, len(COUNTS))
    model = truncated_svd(make(), 3, scale=True, weights=weights)
    mean = np.average(COUNTS, 0, weights)
    scaled = (COUNTS - mean) / np.sqrt(weights @ np.square(COUNTS - mean) / (weights.sum() - 1))
    truth = np.linalg.svd(scaled * np.sqrt(weights)[:, None], compute_uv=False)[:3]
    np.testing.assert_allclose(model.values, truth, 1e-9)
    assert model.rows_seen == len(COUNTS)
    assert model.columns == (WORDS if kind.endswith("named") else None)
    scores = scaled @ model.vectors.T
    np.testing.assert_allclose(model.transform(make()), scores, atol=1e-9)
    residuals = np.linalg.norm(scaled - scores @ model.vectors, axis=1)
    np.testing.assert_allclose(model.residuals(make()), residuals, atol=1e-7)


@pytest.mark.parametrize("kind", [kind for kind in LAZY if kind not in ONE_PASS])
def test_every_lazy_object_can_be_read_in_many_passes(kind, monkeypatch):
    in_small_reads(monkeypatch, wide_from=10)
    rng = np.random.default_rng(1)
    rows = rng.poisson(rng.gamma(1, 1, (160, 6)) @ rng.gamma(0.3, 1, (6, 260)))
    model = truncated_svd(LAZY[kind](rows)(), 2, center=True, tol=1e-5, memory=0)
    truth = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:2]
    np.testing.assert_allclose(model.values, truth, 1e-5)
    assert model.passes > 2 or "in memory" in kind


@pytest.mark.parametrize("call", WIDE_CALLS)
@pytest.mark.parametrize("form", [name for name in ARRAYS if "csr" in name])
def test_every_csr_matrix_that_is_too_wide_to_hold_whole(form, call):
    check(form, WIDE_CALLS[call], lambda counts: widened(ARRAYS[form](counts)))


@pytest.mark.slow
@given(
    st.sampled_from(["csr", "csc", "bsr", "coo"]),
    st.sampled_from([-1, 4000, 2**31 - 1, -(2**31)]),
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(
        [
            *WIDE_CALLS.values(),
            lambda rows: StreamingPCA(3).fit(rows),
            lambda rows: SparseCoreset(4000, 3).update(rows),
        ]
    ),
)
def test_an_unsound_index_never_reaches_a_kernel(form, index, place, in_pointer, call):
    rows = sparse.random_array((300, 4000), density=0.002, format=form, random_state=0)
    indices = (
        rows.coords[in_pointer] if form == "coo" else rows.indptr if in_pointer else rows.indices
    )
    indices[place % len(indices)] = index
    with pytest.raises(InputError, match="not a valid sparse matrix"):
        call(rows)
