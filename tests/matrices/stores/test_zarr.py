"""Zarr stores of every layout give their rows, and damaged ones give an error."""

import shutil
import sys
from collections import Counter
from pathlib import Path

import anndata
import dask.array
import numcodecs
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from zarr.codecs import BloscCodec, BytesCodec
from zarr.storage import LocalStore

from matrices.stores.stored import ROWS, opened, read, refusal, rows_of
from streamsvd import InputError, Model

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

LAYOUTS = {
    "version 2, Blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc(shuffle=0)},
    "version 2, by columns": {"zarr_format": 2, "order": "F", "dtype": ">f8", "compressors": None},
    "version 2, LZMA": {"zarr_format": 2, "compressors": numcodecs.LZMA()},
    "version 3": {},
    "version 3, big-endian": {"serializer": BytesCodec(endian="big"), "compressors": BloscCodec()},
    "sharded": {"shards": (20, 6)},
    "sharded, index first": {
        "shards": {"shape": (20, 6), "index_location": "start"},
        "compressors": BloscCodec(),
    },
}


def save(name="a.zarr", rows=ROWS, **layout):
    layout = {"dtype": rows.dtype, "chunks": (10, 3), "overwrite": True} | layout
    array = zarr.create_array(name, shape=rows.shape, **layout)
    array[:] = rows
    return array


def save_cells(form=sparse.csr_matrix):
    """Save AnnData whose chunks end within blocks and within rows."""
    obs = pd.DataFrame({"kind": pd.Categorical(list("ab") * 20)}, [f"c{i}" for i in range(40)])
    var = pd.DataFrame(index=list("uvwxyz"))
    root = zarr.open_group("cells.zarr", mode="w", zarr_format=2)
    for key, element in {"obs": obs, "var": var, "X": form(ROWS)}.items():
        chunks = (10, 3) if isinstance(element, np.ndarray) else (25,)
        anndata.io.write_elem(root, key, element, dataset_kwargs={"chunks": chunks})


@pytest.fixture
def _small_reads(monkeypatch):
    monkeypatch.setattr("streamsvd.matrices.common.chunks.READ_BLOCK_VALUES", 18)
    monkeypatch.setattr("streamsvd.matrices.common.chunks.TARGET_READ_BYTES", 100)
    monkeypatch.setattr("streamsvd.matrices.common.dense.BLOCKS_PER_PART", 4)
    monkeypatch.setattr("streamsvd.matrices.common.sparse.BLOCK_NONZEROS", 18)
    monkeypatch.setattr("streamsvd.matrices.stores.anndata.SPARSE_BLOCK_ROWS", 7)
    monkeypatch.setattr("streamsvd.matrices.stores.anndata.PART_NONZEROS", 70)
    monkeypatch.setattr("streamsvd.matrices.stores.anndata.MIN_PART_CHUNKS", 1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_read_unless_a_chunk_is_cut_off(layout):
    save(**LAYOUTS[layout])
    np.testing.assert_array_equal(read("a.zarr"), ROWS)
    chunk = max(path for path in Path("a.zarr").rglob("[0-9]*") if path.is_file())
    content = chunk.read_bytes()
    for length in (0, 10, len(content) // 2, len(content) - 8):
        chunk.write_bytes(content[:length])
        assert "not a valid Zarr store (a chunk of its array is damaged" in refusal("a.zarr")


@pytest.mark.parametrize(("version", "metadata"), [(2, ".zarray"), (3, "zarr.json")])
def test_an_array_is_found_by_any_path_to_it(version, metadata):
    root = zarr.open_group("g.zarr", mode="w", zarr_format=version)
    root.create_array("run/rows", data=ROWS)
    root.create_array("run/labels", data=np.arange(40))
    Path("g.zarr/notes.txt").touch()
    shutil.make_archive("files", "zip", "g.zarr")
    shutil.make_archive("folder", "zip", ".", "g.zarr")
    for name in ("g.zarr", "g.zarr/run", f"g.zarr/run/rows/{metadata}", "files.zip", "folder.zip"):
        np.testing.assert_array_equal(read(name), ROWS)

    root.create_array("other", data=ROWS[:3])
    assert "It has: other, 3 × 6; run/rows, 40 × 6. Choose one" in refusal("g.zarr")
    assert "no array row. It has: rows, 40 × 6" in refusal("g.zarr/run", array="row")
    assert "Drop --array" in refusal("g.zarr/other", array="run/rows")
    assert "does not exist" in refusal("g.zarr/run/row")
    for name, key in {
        "g.zarr": "/run/rows",
        "g.zarr/run": "rows",
        "folder.zip": "run/rows",
    }.items():
        np.testing.assert_array_equal(read(name, array=key), ROWS)


@pytest.mark.parametrize(("version", "metadata"), [(2, ".zarray"), (3, "zarr.json")])
def test_damaged_metadata_is_one_error(version, metadata):
    zarr.open_group("g.zarr", mode="w", zarr_format=version).create_array("rows", data=ROWS)
    save(zarr_format=version)
    for content in ("", '{"shape": [4', "[]"):
        for name, folder in {"a.zarr": "a.zarr", "g.zarr": "g.zarr/rows"}.items():
            Path(folder, metadata).write_text(content)
            assert "not a valid Zarr store" in refusal(name)
    Path("a.zarr", metadata).unlink()
    assert "it has no zarr.json" in refusal("a.zarr")


def test_chunks_of_zeros_are_data_and_other_fill_values_are_missing(caplog):
    rows = np.vstack([np.zeros((10, 6)), ROWS[10:]])
    dask.array.from_array(rows, (10, 6)).to_zarr("a.zarr")
    np.testing.assert_array_equal(read("a.zarr"), rows)
    assert "does not store 1 of its 4 chunks, which are read as zeros" in caplog.text

    for fill, stated in {-9999: "the fill value -9999", np.nan: "NaN"}.items():
        save(fill_value=fill).resize((45, 6))
        assert f"row 40 (from 0), column 1: the value is missing ({stated}" in refusal("a.zarr")
        np.testing.assert_array_equal(read("a.zarr", skip_missing=True), ROWS)


def test_the_warning_of_absent_chunks_says_what_they_are_read_as(caplog):
    save(rows=np.zeros((40, 6), "i2"), attributes={"add_offset": 273.15})
    assert (read("a.zarr") == 273.15).all()
    assert "8 of its 8 chunks, which are read as the value 273.15" in caplog.text


def test_an_absent_chunk_of_a_data_frame_is_warned_of_if_its_column_is_read(caplog):
    frame = pd.DataFrame(ROWS, map(str, range(40)), list("uvwxyz"))
    anndata.io.write_elem(zarr.open_group("g.zarr", mode="w", zarr_format=2), "frame", frame)
    Path("g.zarr/frame/u/0").unlink()
    read("g.zarr", columns=("v",))
    assert "does not store" not in caplog.text
    read("g.zarr")
    assert "g.zarr, frame/u does not store 1 of its 1 chunks" in caplog.text


def test_the_name_that_a_source_records_chooses_its_array_again():
    root = zarr.open_group("g.zarr", mode="w")
    keys = {"run": "run/run", "other": "run/other", "../run2/rows": "run2/rows"}
    for rows, key in enumerate(keys.values(), 1):
        root.create_array(key, data=ROWS[:rows])
    for rows, name in enumerate(keys, 1):
        source = opened("g.zarr/run", array=name)
        assert (source.array, source.count) == (name, rows)
    assert opened("g.zarr/run/other", array="run/other").count == 2


def test_chunks_that_change_places_are_a_change():
    save()
    source = opened("a.zarr")
    for old, new in (("0", "spare"), ("1", "0"), ("spare", "1")):
        Path("a.zarr/c", old).rename(Path("a.zarr/c", new))
    with pytest.raises(InputError, match="changed while it was being read"):
        rows_of(source)


def test_a_state_follows_an_array_that_grows_past_its_consolidated_metadata(cli):
    array = zarr.open_group("g.zarr", mode="w").create_array("rows", data=ROWS[:25], chunks=(10, 6))
    zarr.consolidate_metadata("g.zarr")
    arguments = ("svd", "g.zarr", "--state", "s", "--k", 2, "--out", "m.npz")
    assert "g.zarr: reading rows, 25 × 6." in cli(*arguments)
    array.append(ROWS[25:])
    cli(*arguments)
    np.testing.assert_allclose(Model.load("m.npz").values, np.linalg.svd(ROWS)[1][:2])


@pytest.mark.usefixtures("_small_reads")
def test_an_array_that_is_rewritten_between_passes_is_an_error():
    array = save()
    source = opened("a.zarr")
    fingerprint = source.fingerprint()
    assert len(source.parts()) > 1 and opened("a.zarr").fingerprint() == fingerprint
    array[0, 0] = 7
    assert source.fingerprint() != fingerprint
    for read_pass in (rows_of, lambda source: list(source.blocks())):
        with pytest.raises(InputError, match="changed while it was being read"):
            read_pass(source)

    source = opened("a.zarr", growing=True)
    array.append(ROWS)
    assert len(rows_of(source)) == 40
    array.resize((30, 6))
    with pytest.raises(InputError, match="changed while it was being read"):
        rows_of(source)


@pytest.mark.usefixtures("_small_reads")
@pytest.mark.parametrize("form", [None, np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_pass_reads_each_chunk_once(form, monkeypatch):
    if form:
        save_cells(form)
        source = opened("cells.zarr", keep=("kind",), titles=True)
    else:
        save()
        source = opened("a.zarr")
    reads, get = Counter(), LocalStore.get

    def counting_get(store, key, *arguments, **options):
        reads[key] += key[-1].isdigit()
        return get(store, key, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", counting_get)
    assert len(list(source.blocks())) > 10
    assert reads.total() >= 8 and max(reads.values()) == 1


@pytest.mark.usefixtures("_small_reads")
def test_the_parts_of_sparse_anndata_have_its_rows_numbers_and_labels():
    save_cells()
    source = opened("cells.zarr/X", keep=("kind",), titles=True)
    assert len(source.parts()) == 4 and source.column_names == list("uvwxyz")
    np.testing.assert_array_equal(rows_of(source), ROWS)
    blocks = [block for part in source.parts() for block in part.blocks()]
    assert [row for block in blocks for row in block.row_numbers] == list(range(40))
    assert blocks[-1].labels.to_pylist()[-1] == {"page_id": -1, "title": "c39", "kept:kind": "b"}


def test_a_group_is_not_listed_if_the_key_is_known(monkeypatch):
    save_cells()
    zarr.open_group("g.zarr", mode="w").create_array("run/rows", data=ROWS)
    monkeypatch.delattr(LocalStore, "list_dir")
    np.testing.assert_array_equal(read("cells.zarr", keep=("kind",), titles=True), ROWS)
    np.testing.assert_array_equal(read("g.zarr", array="run/rows"), ROWS)


def test_columns_weights_and_info(cli):
    save(rows=np.abs(ROWS), name="g.zarr", attributes={"text": "not a document " * 9})
    cli("svd", "g.zarr", "--columns", "2-4", "--weights", 6, "--k", 2, "--out", "m.npz")
    weighted = np.abs(ROWS[:, 1:4]) * np.sqrt(np.abs(ROWS[:, 5:]))
    np.testing.assert_allclose(Model.load("m.npz").values, np.linalg.svd(weighted)[1][:2])
    save_cells()
    assert "a sparse matrix of 40 rows and 6 columns" in cli("info", "cells.zarr")
    assert "has no matrix raw/X. It has: X, obs" in cli(
        "info", "cells.zarr", "--array", "raw/X", code=1
    )


def test_a_missing_library_is_named(monkeypatch):
    save()
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert "pip install 'zarr>=3'" in refusal("a.zarr")
