"""The Python objects that are read in batches. A new kind is one line in `LAZY`."""

import os
from functools import partial

import anndata
import dask.array as da
import dask.dataframe as dd
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import xarray as xr
import zarr
from scipy import sparse

from routes.routes import WORDS
from streamsvd.decomposition import second_moments


def in_small_reads(monkeypatch, wide_from=None):
    """Make a few rows take many reads and blocks, and perhaps a few columns count as wide."""
    monkeypatch.setattr(
        "streamsvd.matrices.common.chunks.READ_BLOCK_VALUES", 200 * (wide_from or 1)
    )
    monkeypatch.setattr("streamsvd.matrices.common.chunks.TARGET_READ_BYTES", 5000)
    monkeypatch.setattr("streamsvd.matrices.objects.batches.FRAME_SLICE_VALUES", 1)
    monkeypatch.setattr("streamsvd.matrices.objects.batches.MIN_FRAME_SLICE_ROWS", 80)
    if wide_from:
        monkeypatch.setattr(second_moments.uses_full_gram, "__defaults__", (wide_from,))
        monkeypatch.setattr("streamsvd.decomposition.solver.MAX_GRAM_COLUMNS", wide_from)
        monkeypatch.setattr("streamsvd.decomposition.solver.MAX_SPARSE_GRAM_COLUMNS", wide_from)


def names(rows):
    return WORDS if rows.shape[1] == len(WORDS) else [f"w{it}" for it in range(rows.shape[1])]


def frame(rows):
    return pd.DataFrame(rows, columns=names(rows))


def new_path(suffix):
    return f"lazy{len(os.listdir())}{suffix}"


def grid(rows):
    return 70, rows.shape[1] // 2 + 1


def in_zarr(rows, **how):
    return zarr.create_array(zarr.storage.MemoryStore(), data=rows, chunks=grid(rows), **how)


def in_hdf5(rows, **how):
    return h5py.File(new_path(".h5"), "w").create_dataset("rows", data=rows, **how)


def packed(rows):
    dataset = in_hdf5((4 * (rows - 10)).astype(">i2"))
    dataset.attrs.update(scale_factor=0.25, add_offset=10.0, _FillValue=np.int16(-999))
    return dataset


def labelled(rows):
    return xr.DataArray(rows, dims=("row", "word"), coords={"word": names(rows)}, name="counts")


def undecoded_xarray(rows):
    return labelled(4 * rows).assign_attrs(scale_factor=0.25).chunk(row=150)


def unpacked_by_hand(rows):
    return labelled(rows.astype(float)).assign_attrs(scale_factor=0.25)


def raw_netcdf(rows):
    packing = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -1}
    labelled(1.0 * rows).to_netcdf(path := new_path(".nc"), encoding={"counts": packing})
    dataset = netCDF4.Dataset(path)
    dataset.set_auto_maskandscale(False)
    return dataset["counts"]


def stored_xarray(rows):
    labelled(rows).to_zarr(store := zarr.storage.MemoryStore(), zarr_format=2, consolidated=False)
    return xr.open_zarr(store, chunks=None, consolidated=False)["counts"]


def annotated(rows, form):
    return anndata.AnnData(form(rows), var=pd.DataFrame(index=names(rows)))


def backed(rows, form):
    anndata.settings.allow_write_nullable_strings = True
    annotated(rows, form).write_h5ad(path := new_path(".h5ad"))
    return anndata.read_h5ad(path, backed="r")


def parquet(rows):
    """With a row index among its columns, which is not data."""
    frame(rows).set_index(np.arange(len(rows)) ** 2).to_parquet(
        path := new_path(".parquet"), row_group_size=90
    )
    return path


def unknown_sizes(rows):
    padded = da.from_array(np.vstack([np.full((80, rows.shape[1]), -1), rows]), (70, -1))
    return padded[padded[:, 0] >= 0]


def blocks(rows, form=np.asarray):
    return (form(rows[start:stop]) for start, stop in [(0, 0), (0, 1), (1, 130), (130, None)])


def through_one_buffer(rows):
    buffer = np.empty((10, rows.shape[1]))
    for start in range(0, len(rows), 10):
        buffer[:] = rows[start : start + 10]
        yield buffer


def through_one_sparse_buffer(rows):
    buffer = sparse.csr_array(np.ones((10, rows.shape[1])))
    for block in through_one_buffer(rows):
        buffer.data[:] = block.ravel()
        yield buffer


def mixed_blocks(rows):
    yield rows[:50].astype("u1")
    yield sparse.coo_matrix(rows[50:120])
    yield rows[120:].astype("f4")


def reordered_frames(rows):
    yield frame(rows[:100])
    yield pl.from_pandas(frame(rows[100:]).iloc[:, ::-1])


class Sliceable:
    """The least that the protocol asks for."""

    def __init__(self, rows):
        self.shape, self.dtype, self._rows = rows.shape, rows.dtype, rows

    def __getitem__(self, span):
        return self._rows[span]


def once(build):
    """For an object that can be read any number of times, and so is built once."""

    def maker(rows):
        built = build(rows)
        return lambda: built

    return maker


def afresh(build):
    return lambda rows: partial(build, rows)


# From rows to a function that gives the object. A kind that ends in "named" has column names.
LAZY = {
    "zarr 3": once(in_zarr),
    "zarr 2 of big-endian floats": once(lambda rows: in_zarr(rows.astype(">f4"), zarr_format=2)),
    "h5py": once(in_hdf5),
    "gzipped h5py": once(lambda rows: in_hdf5(rows, chunks=grid(rows), compression="gzip")),
    "packed h5py": once(packed),
    "any sliceable array": once(Sliceable),
    "any sliceable sparse array": once(lambda rows: Sliceable(sparse.csr_matrix(rows))),
    "dask": once(lambda rows: da.from_array(rows, grid(rows))),
    "dask of sparse chunks": once(
        lambda rows: da.from_array(rows, grid(rows)).map_blocks(sparse.csr_matrix)
    ),
    "dask of unknown sizes": once(unknown_sizes),
    "xarray in memory, named": once(labelled),
    "xarray of dask, named": once(lambda rows: labelled(rows).chunk(row=70)),
    "undecoded xarray, named": once(undecoded_xarray),
    "xarray in memory that was unpacked by hand, named": once(unpacked_by_hand),
    "netCDF4 with decoding off": once(raw_netcdf),
    "stored xarray, named": once(stored_xarray),
    "anndata in memory, named": once(partial(annotated, form=sparse.csr_matrix)),
    "anndata of dask, named": once(partial(annotated, form=partial(da.from_array, chunks=70))),
    "backed dense anndata, named": once(partial(backed, form=np.asarray)),
    "backed csc anndata, named": once(partial(backed, form=sparse.csc_matrix)),
    "backed csr matrix": once(lambda rows: backed(rows, sparse.csr_matrix).X),
    "polars, named": once(lambda rows: pl.scan_parquet(parquet(rows))),
    "arrow dataset, named": once(lambda rows: pa.dataset.dataset(parquet(rows))),
    "arrow scanner, named": once(lambda rows: pa.dataset.dataset(parquet(rows)).scanner()),
    "dask frame, named": once(lambda rows: dd.from_pandas(frame(rows), 3)),
    "function": once(lambda rows: partial(blocks, rows)),
    "function of sparse blocks": once(lambda rows: partial(blocks, rows, sparse.csc_array)),
    "function that reuses a buffer": once(lambda rows: partial(through_one_buffer, rows)),
    "function that reuses a sparse one": once(
        lambda rows: partial(through_one_sparse_buffer, rows)
    ),
    "function of mixed blocks": once(lambda rows: partial(mixed_blocks, rows)),
    "list of blocks": once(lambda rows: list(blocks(rows))),
    "list of packed arrays": once(lambda rows: [packed(rows[:90]), packed(rows[90:])]),
    "list of anndata, named": once(
        lambda rows: [annotated(part, np.asarray) for part in (rows[:9], rows[9:])]
    ),
    "list of paths, named": once(lambda rows: [parquet(rows[:90]), parquet(rows[90:])]),
    "path, named": once(parquet),
}
ONE_PASS = {
    "generator": afresh(blocks),
    "iterator of rows": afresh(lambda rows: iter(rows.tolist())),
    "frames in any order, named": afresh(reordered_frames),
    "arrow reader, named": afresh(lambda rows: pa.table(frame(rows)).to_reader(90)),
}
LAZY |= ONE_PASS
