"""An HDF5 file gives the matrix that its user means, or an error that says why not."""

import os
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from matrices.stores.stored import ROWS, opened, read, refusal, rows_of
from streamsvd import InputError


def save(name="a.h5", attrs=None, userblock_size=0, **nodes):
    """Save nodes whose keys have __ for a slash. `attrs` has the attributes of some, by key."""
    with h5py.File(name, "w", userblock_size=userblock_size) as file:
        for key, node in nodes.items():
            file[key.replace("__", "/")] = node
        for key, attributes in (attrs or {}).items():
            file[key].attrs.update(attributes)


def test_the_only_matrix_is_chosen_and_named(cli):
    save(run__rows=ROWS.astype(">f8"), run__loop=h5py.SoftLink("/run"), obs=[1], var=[2])
    np.testing.assert_array_equal(read("a.h5"), ROWS)
    assert "a.h5: reading run/rows, 40 × 6." in cli("info", "a.h5")
    assert "shape (1,) and type int64. It has: run/rows" in refusal("a.h5", array="obs")
    save(train=ROWS, test=ROWS[:5])
    assert "--array test" in cli("info", "a.h5", code=1)
    assert "5 rows and 6 columns" in cli("info", "a.h5", "--array", "test")


def test_a_matlab_matrix_has_the_rows_that_it_has_in_matlab(cli, monkeypatch):
    monkeypatch.setattr("streamsvd.matrices.common.chunks.READ_BLOCK_VALUES", 42)
    classes = {"A": {"MATLAB_class": np.bytes_("double")}, "note": {"MATLAB_class": "char"}}
    save("a.mat", classes, 512, A=ROWS.T, note=np.ones((5, 1), "u2"))
    with open("a.mat", "r+b") as file:
        file.write(
            b"MATLAB 7.3 MAT-file, Platform: GLNXA64, Created on: Monday\nHDF5 schema 1.00 ."
        )
    np.testing.assert_array_equal(read("a.mat"), ROWS)
    assert "40 × 6, with the rows that it has in MATLAB" in cli("svd", "a.mat", "--out", "m.npz")


def test_the_cells_of_a_loom_file_are_its_rows():
    save("a.loom", matrix=ROWS.T, row_attrs__Gene=range(6), col_attrs__pca=ROWS[:, :2])
    np.testing.assert_array_equal(read("a.loom", array="matrix"), ROWS)
    np.testing.assert_array_equal(read("a.loom", array="col_attrs/pca"), ROWS[:, :2])


def test_the_pieces_of_another_programs_table_are_not_a_matrix():
    save(attrs={"df": {"pandas_type": "frame"}}, df__block0_values=ROWS)
    for key in (None, "df", "df/block0_values"):
        assert "pandas.read_hdf(FILE, 'df')" in refusal("a.h5", array=key)
    save(matrix__indptr=[0], matrix__indices=[0], matrix__barcodes=["a"], other=ROWS)
    assert "10x Genomics" in refusal("a.h5")
    save(attrs={"S": {"MATLAB_sparse": 3}}, S__jc=[0])
    assert "sparse MATLAB matrix" in refusal("a.h5")


def test_a_link_is_followed_and_a_broken_one_is_named():
    save("b.h5", inner=ROWS)
    save(rows=h5py.ExternalLink("b.h5", "/inner"))
    source = opened("a.h5")
    np.testing.assert_array_equal(rows_of(source), ROWS)
    os.utime("b.h5", (0, 0))
    with pytest.raises(InputError, match="changed while it was being read"):
        rows_of(source)
    Path("b.h5").unlink()
    assert "link to /inner in b.h5, which is missing" in refusal("a.h5")


def test_a_virtual_data_set_needs_all_its_sources(caplog):
    Path("data").mkdir()
    layout = h5py.VirtualLayout((41, 6), float)
    for start in (0, 20):
        save(f"data/{start}.h5", rows=ROWS[start : start + 20])
        layout[start : start + 20] = h5py.VirtualSource(f"{start}.h5", "rows", (20, 6))[:20]
    with h5py.File("data/a.h5", "w") as file:
        file.create_virtual_dataset("rows", layout)
    np.testing.assert_array_equal(read("data/a.h5")[:40], ROWS)
    assert "does not store 6 of its 246 values" in caplog.text
    for nodes in ({"renamed": ROWS}, {"rows": ROWS[:19], "next": ROWS}):
        save("data/20.h5", **nodes)
        assert "source rows in 20.h5 is missing" in refusal("data/a.h5")
    Path("data/0.h5").unlink()
    assert "source rows in 0.h5 is missing" in refusal("data/a.h5")


def test_external_storage_must_be_complete_and_unchanged():
    half = ROWS.nbytes // 2
    with h5py.File("a.h5", "w") as file:
        raw_files = [("0.raw", 8, half), ("1.raw", 0, 2 * half), ("unused.raw", 0, half)]
        file.create_dataset("rows", data=ROWS, external=raw_files)
    source = opened("a.h5")
    np.testing.assert_array_equal(rows_of(source), ROWS)
    os.utime("1.raw", (0, 0))
    with pytest.raises(InputError, match="changed while it was being read"):
        rows_of(source)
    os.truncate("0.raw", half)
    assert "its values in 0.raw, which is missing or cut off" in refusal("a.h5")


def test_a_missing_filter_is_named():
    with h5py.File("a.h5", "w") as file:
        how = {"chunks": (4, 2), "compression": 40000, "allow_unknown_filter": True}
        file.create_dataset("rows", (4, 2), float, **how).id.write_direct_chunk((0, 0), b"packed")
    assert "filter 40000, which is not installed" in refusal("a.h5")


def test_unwritten_chunks_are_missing_unless_they_are_zeros(caplog):
    with h5py.File("a.h5", "w") as file:
        for key, fill in {"zero": None, "marked": -1}.items():
            file.create_dataset(key, (50, 6), float, chunks=(10, 6), fillvalue=fill)[:40] = ROWS
    assert "the value is missing (the fill value -1 or NaN)" in refusal("a.h5", array="marked")
    np.testing.assert_array_equal(read("a.h5", array="marked", skip_missing=True), ROWS)
    assert "does not store" not in caplog.text
    assert not read("a.h5", array="zero")[40:].any()
    assert "a.h5, zero does not store 1 of its 5 chunks" in caplog.text


def test_a_damaged_or_archived_file_is_one_error():
    with h5py.File("a.h5", "w") as file:
        rows = file.create_dataset("rows", data=ROWS, compression="gzip")
        offset = rows.id.get_chunk_info(0).byte_offset
    with tarfile.open("a.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add("a.h5")
    assert "tar archive" in refusal("a.tar")
    content = Path("a.h5").read_bytes()
    for damaged in (content[:-9], content[: offset + 9] + bytes(9) + content[offset + 18 :]):
        Path("a.h5").write_bytes(damaged)
        assert "not a valid HDF5 file" in refusal("a.h5")
