"""Every supported format gives the same rows, and an unsupported one gets a specific error."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

from streamsvd import InputError, StreamingSVD
from streamsvd.linalg.rows import to_dense
from streamsvd.matrices import open_source
from streamsvd.matrices.common.read_options import ReadOptions

ROWS = np.random.default_rng(0).integers(0, 4, (30, 3)) / 2
FRAME = pd.DataFrame(ROWS, columns=list("abc"))
TEXT = FRAME.to_csv(index=False).encode()


def read(name, **options):
    blocks = open_source(Path(name), ReadOptions(**options)).blocks()
    return np.vstack([to_dense(block.rows) for block in blocks])


def embeddings_writer(list_type):
    """Return a writer of Parquet with the rows in one list column, beside an id and a text."""
    table = pa.table(
        {"id": np.arange(30) * 7, "text": ["x"] * 30, "e": pa.array(list(ROWS), list_type)}
    )
    return lambda path: table.to_pandas().to_parquet(path, schema=table.schema, row_group_size=7)


def write_parquet_folder(path):
    """Write a partitioned folder of 15 files, whose column order alternates."""
    folder = path / "year=2020"
    folder.mkdir(parents=True)
    for number in range(15):
        columns = list("abc" if number % 2 == 0 else "cab")
        part = FRAME[2 * number : 2 * number + 2][columns]
        part.to_parquet(folder / f"part.{number}.parquet", index=False)
    (path / "_SUCCESS").touch()


def write_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", TEXT)
        archive.writestr("__MACOSX/._t.csv", "junk")


def anndata_writer(layout):
    def write(path):
        with h5py.File(path, "w") as file:
            for name, count in (("obs", 30), ("var", 3)):
                file.create_group(name).attrs["_index"] = "_index"
                file[f"{name}/_index"] = [f"{name}{i}" for i in range(count)]
            if layout == "dense":
                file["X"] = ROWS.astype(np.float32)
                return
            matrix = sparse.coo_array(ROWS).asformat(layout)
            file.create_group("X").attrs.update(
                {"encoding-type": f"{layout}_matrix", "shape": ROWS.shape}
            )
            for name in ("data", "indices", "indptr"):
                file[f"X/{name}"] = getattr(matrix, name)

    return write


def path_writer(write):
    """Adapt a writer that takes an open binary file into one that takes a path."""

    def save(path):
        with path.open("wb") as file:
            write(file)

    return save


def write_padded_market(path):
    """Write a Matrix Market file with irregular white space and CRLF line endings."""
    path_writer(lambda file: io.mmwrite(file, sparse.coo_array(ROWS)))(path)
    banner, _, rest = path.read_text().partition("\n")
    path.write_text(f"{banner}\n" + rest.replace(" ", " \t  ").replace("\n", " \r\n  "))


WRITERS = {
    "a named index": lambda path: FRAME.set_index(
        pd.Index(np.arange(30) * 3, name="key")
    ).to_parquet(path),
    "Dask's index": lambda path: FRAME.rename_axis("__null_dask_index__").to_parquet(
        path, index=True
    ),
    "lists": embeddings_writer(pa.list_(pa.float32())),
    "fixed-size lists": embeddings_writer(pa.list_(pa.float64(), 3)),
    "a folder of parts": write_parquet_folder,
    "Feather": FRAME.to_feather,
    "zstd": lambda path: path.write_bytes(
        pa.compress(TEXT[:40], "zstd", True) + pa.compress(TEXT[40:], "zstd", True)
    ),
    "zip": write_zip,
    "npz": path_writer(lambda file: np.savez_compressed(file, X=ROWS, y=np.arange(30))),
    "npz by columns": path_writer(lambda file: np.savez(file, np.asfortranarray(ROWS))),
    "dense Matrix Market": path_writer(lambda file: io.mmwrite(file, ROWS)),
    "padded Matrix Market": write_padded_market,
    "svmlight from 0": path_writer(lambda file: dump_svmlight_file(ROWS, np.arange(30), file)),
    "svmlight from 1": path_writer(
        lambda file: dump_svmlight_file(
            ROWS, -np.ones(30), file, zero_based=False, comment="x", query_id=np.arange(30)
        )
    ),
    **{f"AnnData, {layout}": anndata_writer(layout) for layout in ("dense", "csr", "csc")},
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_rows(form):
    WRITERS[form](Path("m.data"))
    assert np.array_equal(read("m.data"), ROWS)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_dense_triangle_is_mirrored(sign):
    square = ROWS[:5] @ ROWS[5:10].T
    square = square + sign * square.T
    io.mmwrite("m.mtx", square, symmetry="symmetric" if sign > 0 else "skew-symmetric")
    assert np.array_equal(read("m.mtx"), square)


def test_names_of_rows_reach_the_scores(cli):
    anndata_writer("csr")(Path("cells.h5ad"))
    cli("coreset", "cells.h5ad", "--k", 2, "--out", "m.npz")
    cli("transform", "m.npz", "cells.h5ad", "--out", "s.csv")
    assert pd.read_csv("s.csv")["title"][29] == "obs29"
    assert np.load("m.npz")["titles"][0][:3] == "obs"


def write_workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")


def write_truncated_state(path):
    StreamingSVD(3, 1).save(path)
    path.write_bytes(path.read_bytes()[:300])


# Each key is a pattern for the expected error, and its value writes the file.
UNREADABLE = {
    "Excel workbook.*read_excel": write_workbook,
    "state, that is cut off": write_truncated_state,
    "streamsvd state, not a matrix": lambda path: StreamingSVD(3, 1).save(path),
    "pickle": lambda path: path.write_bytes(pickle.dumps(ROWS)),
    "MATLAB": path_writer(lambda file: io.savemat(file, {"A": ROWS})),
    "has no matrix": lambda path: h5py.File(path, "w").close(),
    "JSON.*build-bow": lambda path: path.write_text('{"text": "one 2"}\n'),
    "--array a": path_writer(lambda file: np.savez(file, a=ROWS, b=ROWS)),
    "zstd data is cut off": lambda path: path.write_bytes(pa.compress(TEXT, "zstd", True)[:-9]),
    "row 1 .*3 values": lambda path: pd.DataFrame({"e": [[1.0, 2.0], [1.0, 2.0, 3.0]]}).to_parquet(
        path
    ),
    "line 2: '2:x'": lambda path: path.write_text("1 1:2 3:4\n0 1:1 2:x\n"),
    "states 3 vectors": lambda path: path.write_text("3 2\na 1.5 2\nb 3 4\n"),
}


@pytest.mark.parametrize("message", UNREADABLE)
def test_an_unreadable_file_gets_a_specific_error(message):
    UNREADABLE[message](Path("m.data"))
    with pytest.raises(InputError, match=rf"m\.data.*{message}"):
        read("m.data")


@pytest.mark.parametrize("suffix", [".npy", ".csv"])
def test_unnamed_columns_keep_their_places_when_empty_ones_are_left_out(cli, suffix):
    rows = np.random.default_rng(0).normal(size=(50, 4))
    for name, empty in (("whole", []), ("first", [1]), ("second", [3])):
        masked = rows.copy()
        masked[:, empty] = np.nan
        save = np.save if suffix == ".npy" else lambda *it: np.savetxt(*it, delimiter=",")
        save(name + suffix, masked)
    fit = ("--skip-empty-columns", "--k", 3, "--out", "m.npz")
    assert "'#4'" in cli("svd", f"first{suffix}", f"second{suffix}", *fit, code=1)
    cli("svd", f"first{suffix}", *fit)
    score = ("--skip-empty-columns", "--out", "s.npy")
    assert "no column '#4'" in cli("transform", "m.npz", f"second{suffix}", *score, code=1)
    cli("transform", "m.npz", f"whole{suffix}", "--out", "s.npy")
    vectors = np.load("m.npz")["singular_vectors"]
    np.testing.assert_allclose(np.load("s.npy"), rows[:, [0, 2, 3]] @ vectors.T, atol=1e-6)
