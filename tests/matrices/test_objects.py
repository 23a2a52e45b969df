"""Lazy Python objects are read along their chunks, as seldom as possible, and never misread."""

import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import anndata
import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
import xarray as xr
import zarr
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from routes.lazy_objects import Sliceable, blocks, in_small_reads
from streamsvd import AccuracyWarning, InputError, StreamingSVD, truncated_svd
from streamsvd.matrices.objects.dask_collections import ClusterSource
from streamsvd.sklearn import StreamingPCA

RNG = np.random.default_rng(0)
NARROW = RNG.normal(size=(300, 4)) * [8, 4, 2, 1] + 5
WIDE = (RNG.normal(size=(240, 8)) * 0.7 ** np.arange(8)) @ RNG.normal(size=(8, 260))
WIDE = (WIDE + 0.1 * RNG.normal(size=WIDE.shape)).astype("f4")
NAMES = list("abcd")


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    in_small_reads(monkeypatch, wide_from=10)


def values_of(rows, k=2):
    return np.linalg.svd(np.asarray(rows, float), compute_uv=False)[:k]


class Chunked(Sliceable):
    """Counts how often each band of chunks is read."""

    def __init__(self, rows, chunks):
        super().__init__(rows)
        self.chunks, self.reads, self.most_rows = chunks, Counter(), 0

    def __getitem__(self, span):
        rows = range(self.shape[0])[span[0] if isinstance(span, tuple) else span]
        self.reads.update({row // self.chunks[0] for row in rows})
        self.most_rows = max(self.most_rows, len(rows))
        return super().__getitem__(span)


def as_dask(array):
    return da.from_array(array, array.chunks, name=False, meta=np.empty((0, 0), array.dtype))


@pytest.mark.parametrize("wrap", [lambda array: array, as_dask])
@pytest.mark.parametrize("chunk_rows", [1, 3, 37])
@pytest.mark.parametrize("memory", [0, 0.9, 1.1, None])
def test_each_chunk_is_read_once_in_a_pass_and_rows_that_fit_are_held(wrap, chunk_rows, memory):
    array = Chunked(WIDE, (chunk_rows, 260))
    model = truncated_svd(wrap(array), 2, memory=memory and memory * WIDE.nbytes)
    np.testing.assert_allclose(model.values, values_of(WIDE), 1e-3)
    assert set(array.reads.values()) == {model.passes}
    assert (model.passes == 1) == (memory in (1.1, None))
    assert array.most_rows <= 37


def test_a_band_that_is_too_large_is_read_in_pieces_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr("streamsvd.matrices.common.chunks.MAX_READ_BYTES", NARROW.nbytes // 3)
    array = Chunked(NARROW, (300, 1))
    np.testing.assert_allclose(truncated_svd(array, 2).values, values_of(NARROW))
    assert array.most_rows == 100 and "about 3 times" in caplog.text


@pytest.mark.parametrize("chunk_rows", [24, 35])
def test_what_many_dask_chunks_share_is_computed_once_in_a_pass_and_not_all_held(chunk_rows):
    array = Chunked(WIDE, (24, 260))
    lazy = as_dask(array).rechunk((chunk_rows, -1))
    model = truncated_svd(lazy - lazy.mean(axis=0), 2, memory=0)
    np.testing.assert_allclose(model.values, values_of(WIDE - WIDE.mean(axis=0)), 1e-3)
    # A chunk is read for the mean, and again for its rows. Only the first are read once for both.
    assert max(array.reads.values()) == array.reads[8] == 2 * model.passes


def test_the_scores_of_a_dask_array_and_their_inverse_are_lazy():
    array = Chunked(NARROW, (70, 3))
    lazy = as_dask(array)
    for fitted in (truncated_svd(NARROW, 4, scale=True), StreamingPCA(whiten=True).fit(NARROW)):
        array.reads.clear()
        scores = fitted.transform(lazy)
        rows = fitted.inverse_transform(scores)
        assert isinstance(rows, da.Array) and scores.chunks == (lazy.chunks[0], (4,))
        assert not array.reads
        np.testing.assert_allclose(scores[75:80], fitted.transform(NARROW[75:80]))
        assert set(array.reads) == {1}
        np.testing.assert_allclose(rows, NARROW)
        with pytest.raises(InputError, match="rows of 3 columns"):
            fitted.transform(lazy[:, :3])


def test_inverse_transform_gives_the_best_approximation_in_the_units_of_the_data():
    rows = np.column_stack([NARROW, np.full(300, 7.0)])
    mean, spread = NARROW.mean(axis=0), NARROW.std(axis=0, ddof=1)
    left, values, right = np.linalg.svd((NARROW - mean) / spread, full_matrices=False)
    model = truncated_svd(rows, 2, scale=True)
    found = model.inverse_transform(model.transform(rows))
    np.testing.assert_allclose(found[:, :4], left[:, :2] * values[:2] @ right[:2] * spread + mean)
    assert (found[:, 4] == 7).all()
    assert model.inverse_transform([0, 0]).shape == (1, 5)
    for bad, message in (([[1, 2, 3]], "2 columns"), ([[1, np.nan]], "NaN")):
        with pytest.raises(InputError, match=message):
            model.inverse_transform(bad)


def test_a_wide_iterator_gets_one_pass_and_an_honest_warning():
    with pytest.warns(AccuracyWarning, match="a function that gives the rows"):
        model = truncated_svd(blocks(WIDE), 2)
    assert model.passes == 1
    np.testing.assert_allclose(model.values, values_of(WIDE), max(3 * model.likely_error, 1e-6))


@pytest.mark.parametrize("how", [{"scale": True}, {"weighting": "tfidf"}])
def test_what_needs_two_passes_is_refused_before_an_iterator_is_used_up(how):
    rows = sparse.csr_array(np.abs(WIDE))
    iterator = blocks(rows, sparse.csr_array)
    with pytest.raises(InputError, match="Pass a function"):
        truncated_svd(iterator, 2, **how)
    assert next(iterator).shape[0] == 129
    found = truncated_svd(partial(blocks, rows, sparse.csr_array), 2, tol=1e-6, memory=0, **how)
    np.testing.assert_allclose(found.values, truncated_svd(rows, 2, tol=1e-6, **how).values, 2e-6)


def test_an_iterator_is_not_read_twice():
    iterator = blocks(NARROW)
    with pytest.raises(InputError, match="reads X twice"):
        StreamingPCA(2).fit_transform(iterator)
    model = truncated_svd(iterator, 2)
    with pytest.raises(InputError, match="only once"):
        model.transform(iterator)
    with pytest.raises(InputError, match="new iterator"):
        model.transform(lambda: iterator)


def test_rows_that_change_between_passes_are_an_error_but_a_new_order_is_not():
    rng = np.random.default_rng(1)
    used_up = blocks(WIDE)
    with pytest.raises(InputError, match="had 240 rows, and has now given 0"):
        truncated_svd(lambda: filter(len, used_up), 2, memory=0)
    partly_used = iter(np.split(WIDE, 24))
    with pytest.raises(InputError, match="the same iterator twice"):
        truncated_svd(lambda: partly_used, 2, memory=1000)
    with pytest.raises(InputError, match="different values"):
        truncated_svd(lambda: blocks(WIDE + rng.normal(0, 0.01, WIDE.shape)), 2, memory=0)

    for changed in (1.05 * WIDE.astype(float) + 1e6, -WIDE.astype(float) - 1e6):
        versions = iter([WIDE.astype(float) + 1e6, *[changed] * 40])
        with pytest.raises(InputError, match="different values"):
            truncated_svd(lambda versions=versions: blocks(next(versions)), 2, True, memory=0)

    def rounded_anew():
        return blocks(((WIDE + 1000) * (1 + rng.normal(0, 1e-7, WIDE.shape))).astype("f4"))

    assert truncated_svd(rounded_anew, 2, True, memory=0).passes > 1

    def shuffled():
        return blocks(rng.permutation(WIDE))

    np.testing.assert_allclose(truncated_svd(shuffled, 2, memory=0).values, values_of(WIDE), 1e-3)
    with pytest.raises(InputError, match="same order"):
        truncated_svd(shuffled, 2, memory=0, weights=np.arange(240))


@pytest.mark.parametrize("count", [1, 299, 301])
def test_weights_must_match_rows_that_are_not_counted_in_advance(count):
    with pytest.raises(InputError, match=f"there are {count} weights"):
        truncated_svd(blocks(NARROW), 2, weights=np.ones(count))


def with_value(value):
    rows = NARROW.copy()
    rows[200, 2] = value
    return rows


def filled():
    dataset = h5py.File("filled.h5", "w").create_dataset("rows", data=with_value(-999))
    dataset.attrs["_FillValue"] = -999.0
    return dataset


@pytest.mark.parametrize(
    "make",
    [
        lambda: zarr.array(with_value(np.nan)),
        lambda: da.from_array(with_value(1e101), 70),
        lambda: da.ma.masked_equal(da.from_array(with_value(-1), (70, 2)), -1),
        lambda: blocks(with_value(np.inf), sparse.csr_array),
        lambda: pl.LazyFrame(with_value(np.nan), NAMES, orient="row").fill_nan(None),
        filled,
    ],
)
def test_a_bad_value_is_named_by_its_place(make):
    model = truncated_svd(NARROW, 2)
    for call in (partial(truncated_svd, k=2), model.transform, StreamingPCA(2).fit):
        with pytest.raises(InputError, match=r"row 200 and column (2|'c') \(from 0\)"):
            np.asarray(call(make()))


@pytest.mark.parametrize(
    "thing",
    [
        None,
        object(),
        {"a": NARROW},
        {1.0},
        b"12",
        np.mean,
        xr.Dataset(),
        iter("ab"),
        lambda: 5,
        dask.delayed(NARROW),
        dd.from_pandas(pd.Series([1.0])),
    ],
)
def test_anything_else_gets_the_list_of_what_is_taken(thing):
    model = truncated_svd(NARROW, 2)
    for call in (partial(truncated_svd, k=2), model.transform, StreamingPCA(2).fit):
        with pytest.raises(InputError, match=r"Dask, Zarr, h5py.*a path or URL"):
            call(iter("ab") if isinstance(thing, Iterator) else thing)


def test_other_mistakes_are_refused_before_anything_is_read():
    cube = Chunked(np.zeros((4, 3, 2)), (2, 3, 2))
    for wrapped in (cube, as_dask(cube)):
        with pytest.raises(InputError, match="two dimensions"):
            truncated_svd(wrapped, 1)
    assert not cube.reads
    with pytest.raises(InputError, match="LinearOperator"):
        StreamingPCA(2).fit(aslinearoperator(NARROW))
    with pytest.raises(InputError, match="has no X"):
        truncated_svd(anndata.AnnData(shape=(3, 2)), 1)
    with pytest.raises(InputError, match="Pass its `X`"):
        StreamingSVD(4, 2).update(anndata.AnnData(NARROW))
    with pytest.raises(InputError, match="Yield only the rows"):
        truncated_svd(iter([(NARROW, NARROW[:, 0])]), 1)
    for memory in (-1, "8G", np.nan, True):
        with pytest.raises(InputError, match="number of bytes"):
            truncated_svd(NARROW, 1, memory=memory)


def arrow_dataset(frame):
    return pa.dataset.dataset(pa.table(frame))


@pytest.mark.parametrize(
    "make",
    [
        lambda frame: pl.from_pandas(frame).lazy(),
        arrow_dataset,
        lambda frame: dd.from_pandas(frame, 2),
        lambda frame: iter([frame]),
        lambda frame: anndata.AnnData(frame.replace("x", 0).astype(float).rename(index=str)),
    ],
)
@pytest.mark.filterwarnings("ignore:Downcasting")
def test_a_model_picks_its_columns_by_name(make):
    frame = pd.DataFrame(NARROW, columns=["a", "^b.*$", "c", "d"])
    other = frame.iloc[:, ::-1].assign(note="x")
    for fitted in (truncated_svd(frame, 2, center=True), StreamingPCA(2).fit(frame)):
        np.testing.assert_allclose(fitted.transform(make(other)), fitted.transform(frame))
        with pytest.raises(InputError, match="no column 'c'"):
            fitted.transform(make(other.rename(columns={"c": "e"})))


@pytest.mark.parametrize("make", [lambda table: pl.from_arrow(table).lazy(), arrow_dataset])
def test_a_column_of_vectors_is_read_as_in_a_parquet_file(make):
    table = pa.table({"e": NARROW[:, :3].tolist(), "last": NARROW[:, 3]})
    model = truncated_svd(make(table), 2)
    np.testing.assert_allclose(model.values, values_of(NARROW))
    assert model.columns == ["e[0]", "e[1]", "e[2]", "last"]
    with_text = table.append_column("text", pa.array(["x"] * 300))
    np.testing.assert_allclose(model.transform(make(with_text)), NARROW @ model.vectors.T)
    with pytest.raises(InputError, match="column 'text' holds"):
        truncated_svd(make(with_text), 2)
    with pytest.raises(InputError, match="different lengths"):
        truncated_svd(make(pa.table({"e": [[1.0], [1.0, 2.0, 3.0]]})), 1)


@pytest.mark.parametrize("rows", [NARROW.astype("f4"), WIDE], ids=["narrow", "wide"])
@pytest.mark.parametrize(
    "parameters",
    [{"n_components": 0.9}, {"n_components": 2, "center": False, "half_life": 60}],
    ids=["a share", "uncentred, with decay"],
)
def test_an_estimator_fits_a_function_as_it_fits_its_rows_and_can_go_on(rows, parameters):
    weights = np.linspace(1, 2, len(rows))
    for sample_weight in (None, weights):
        held, lazy = (
            StreamingPCA(**parameters, tol=1e-6).fit(X, sample_weight=sample_weight)
            for X in (rows, partial(blocks, rows))
        )
        for _ in range(2):
            assert lazy.components_.dtype == np.float32 and lazy.n_samples_ == held.n_samples_
            np.testing.assert_allclose(lazy.explained_variance_, held.explained_variance_, 1e-3)
            held.partial_fit(rows[:50])
            lazy.partial_fit(Sliceable(rows[:50]))


def test_a_bad_block_leaves_an_estimator_as_it_was():
    pca = StreamingPCA(2, center=False).partial_fit(NARROW)
    with pytest.raises(InputError, match="row 1200"):
        pca.partial_fit(iter([NARROW] * 4 + [np.full(4, np.nan)]))
    pca.partial_fit(NARROW)
    expected = StreamingPCA(2, center=False).fit(np.vstack([NARROW, NARROW]))
    np.testing.assert_allclose(pca.singular_values_, expected.singular_values_)
    np.testing.assert_allclose(pca.explained_variance_, expected.explained_variance_)


def test_dask_over_a_packed_array_warns_that_it_is_not_decoded(caplog):
    model = truncated_svd(da.from_array(filled()), 2)
    assert "the fill value -999" in caplog.text
    caplog.clear()
    model.transform(da.from_array(zarr.array(NARROW)))
    assert not caplog.text


def test_an_object_with_only_a_length_and_items_is_a_list_of_rows():
    class Samples:
        __len__, __getitem__ = NARROW.__len__, NARROW.__getitem__

    np.testing.assert_allclose(truncated_svd(Samples(), 2).values, values_of(NARROW))


def test_a_matrix_that_another_object_wraps_is_checked_like_any_other():
    frame = pd.DataFrame(NARROW, columns=NAMES).rename(index=str)
    pca = StreamingPCA(2).fit(frame)
    with pytest.raises(InputError, match="Row 200"):
        pca.transform(xr.DataArray(with_value(np.nan)))
    anndata.settings.allow_write_nullable_strings = True
    few = anndata.AnnData(frame[["a", "b"]])
    few.X = sparse.csr_matrix(few.X)
    few.write_h5ad("few.h5ad")
    with pytest.warns(RuntimeWarning, match="lacks 2 of the model's columns"):
        pca.transform("few.h5ad")
    sharded = zarr.create_array("a.zarr", data=NARROW, chunks=(50, 4), shards=(100, 4))
    Path("a.zarr/c/1/0").write_bytes(b"")
    with pytest.raises(ValueError, match="cut off"):
        truncated_svd(sharded, 2)


def test_no_other_library_is_imported():
    program = """
import sys, numpy as np, streamsvd
model = streamsvd.truncated_svd(lambda: iter(np.eye(3)), 2)
model.inverse_transform(model.transform(iter(np.eye(3))))
print(set("dask zarr h5py xarray anndata polars pandas fsspec".split()) & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.slow
def test_on_a_cluster_only_summaries_come_back(cluster, monkeypatch):
    _, _, client = cluster

    fetch = ClusterSource._batches

    def refuse(*arguments):
        raise AssertionError("Rows were fetched from the cluster.")

    monkeypatch.setattr(ClusterSource, "_batches", refuse)
    lazy = client.persist(da.from_array(WIDE, (40, 130)))
    weights = np.linspace(0, 2, len(WIDE))
    model = truncated_svd(lazy, 2, center=True, weights=weights, tol=1e-6)
    centred = WIDE - np.average(WIDE, 0, weights)
    np.testing.assert_allclose(model.values, values_of(centred * np.sqrt(weights)[:, None]), 1e-6)
    assert model.passes > 2
    np.testing.assert_allclose(model.residuals(lazy), model.residuals(WIDE))
    scores = client.compute(model.transform(lazy)).result()
    np.testing.assert_allclose(scores, centred @ model.vectors.T, atol=1e-9)

    monkeypatch.setattr(ClusterSource, "_batches", fetch)
    in_order = StreamingPCA(2).partial_fit(lazy[:80])
    np.testing.assert_allclose(in_order.mean_, WIDE[:80].mean(axis=0), atol=1e-5)

    with dask.config.set(scheduler=client):
        frame = dd.from_pandas(pd.DataFrame(NARROW, columns=NAMES), 6)
        kept = NARROW[:, 0] > 0
        found = StreamingPCA(2, center=False).fit_transform(frame[frame.a > 0])
        np.testing.assert_allclose(found, StreamingPCA(2, center=False).fit_transform(NARROW[kept]))
        with pytest.raises(InputError, match="row 200"):
            truncated_svd(da.from_array(with_value(np.nan), 70), 2)
        noisy = lazy.map_blocks(lambda chunk: chunk + np.random.default_rng().random(chunk.shape))
        with pytest.raises(InputError, match="different values"):
            truncated_svd(noisy, 2, tol=1e-6)
