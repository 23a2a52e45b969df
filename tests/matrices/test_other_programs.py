"""Files from other programs give NumPy's singular values, or an error whose remedy works."""

import subprocess
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from streamsvd import Model
from support import heavy_tailed, topics

ROWS = heavy_tailed(40, 4)


@pytest.fixture
def svd(cli):
    def run(*arguments, rows=None, command="svd"):
        """Run a command and return its output, after checking its model against the SVD of `rows`.

        If `rows` is None, the command must fail instead.
        """
        output = cli(command, *arguments, "--out", "model.npz", code=1 if rows is None else 0)
        if rows is not None:
            values = Model.load("model.npz").values
            expected = np.linalg.svd(np.array(rows, float), compute_uv=False)
            np.testing.assert_allclose(values[: len(expected)], expected[: len(values)], 1e-6)
        return output

    return run


def test_our_own_outputs_are_read_back_with_their_weights(cli, svd):
    pd.DataFrame(ROWS, columns=list("abcd")).to_csv("t.csv", index=False)
    cli("coreset", "t.csv", "--out", "few.csv", "--out", "few.npz")
    assert "--weights weight" in svd("few.csv")
    svd("few.csv", "--weights", "weight", rows=ROWS)
    svd("few.npz", "--array", "rows", rows=ROWS)
    cli("transform", "few.npz", "t.csv", "--out", "scores.parquet")
    svd("scores.parquet", rows=ROWS)

    copies = topics(5, 40)[np.arange(50) % 5]
    sparse.save_npz("copies.npz", copies)
    cli("coreset", "copies.npz", "--k", 2, "--state", "s", "--out", "few.npz")
    svd("few.npz", "--k", 5, rows=copies.toarray())


@pytest.mark.parametrize("command", ["svd", "coreset"])
@pytest.mark.parametrize("widest", [3, 600, 5000])
def test_svmlight_shards_of_different_widths_merge_and_resume(cli, svd, command, widest):
    Path("a.svm").write_text("0 1:3 2:1\n0 1:4 2:2\n")
    Path("b.svm").write_text(f"0 1:1 {widest}:5\n0 1:2 {widest}:6\n")
    rows = [[3, 1, 0], [4, 2, 0], [1, 0, 5], [2, 0, 6]]
    for name in "ab":
        cli(command, f"{name}.svm", "--k", 2, "--state", name, "--out", "model.npz")
    svd("a", "b", command="merge", rows=rows)
    svd("b", "a", command="merge", rows=rows)
    svd("b.svm", "--state", "a", command=command, rows=rows)


def test_svmlight_shards_that_count_from_different_indices(cli, svd):
    Path("a.svm").write_text("0 1:3 2:1\n0 1:4 2:2\n")
    Path("b.svm").write_text("0 0:1 1:5\n0 0:2 1:6\n")
    for name in "ab":
        cli("svd", f"{name}.svm", "--k", 1, "--state", name, "--out", "model.npz")
    assert "to one command" in svd("a", "b", command="merge")
    svd("a.svm", "b.svm", rows=[[0, 3, 1], [0, 4, 2], [1, 5, 0], [2, 6, 0]])


@pytest.mark.parametrize("labels", [("1:20", "0:1"), ("-1:0.5", "+1:2"), ("7:2", "5:1")])
def test_svmlight_with_a_weight_after_the_label(svd, labels):
    Path("a.svm").write_text("{} 2:3 3:4\n{} 2:1 3:2\n".format(*labels))
    assert "sed 's/:[^ ]*//'" in svd("a.svm")
    Path("b.svm").write_bytes(subprocess.check_output(["sed", "s/:[^ ]*//", "a.svm"]))
    svd("b.svm", rows=[[3, 4], [1, 2]])


@pytest.mark.parametrize("empty", ["1\n", "-1 qid:3\n", "0 # nothing\n"])
def test_svmlight_that_opens_with_empty_rows(svd, empty):
    Path("a.svm").write_text(empty * 500 + "0 1:3 2:4\n")
    assert "Rows seen: 501" in svd("a.svm", "--k", 1, rows=[[3, 4]])


@pytest.fixture
def cells():
    anndata.settings.allow_write_nullable_strings = True
    data = anndata.AnnData(sparse.csr_matrix(ROWS), var=pd.DataFrame(index=list("wxyz")))
    data.obs["age"] = pd.array([None, *range(39)], "Int64")
    data.raw = data
    data = data[:, :3].copy()
    data.varm["loadings"] = ROWS[:3, :2]
    data.write_h5ad("cells.h5ad")


def test_each_matrix_of_an_h5ad_has_its_own_names(cli, svd, cells):
    svd("cells.h5ad", "--array", "raw/X", rows=ROWS)
    assert Model.load("model.npz").columns == list("wxyz")
    svd("cells.h5ad", "--array", "varm/loadings", rows=ROWS[:3, :2])
    cli("transform", "model.npz", "cells.h5ad", "--array", "varm/loadings", "--out", "s.csv")
    assert pd.read_csv("s.csv")["title"].tolist() == list("wxy")


@pytest.mark.parametrize("index", ["numbers", "categories", "bytes"])
def test_an_h5ad_from_another_library(cli, svd, cells, index):
    names = np.arange(40) + 100
    with h5py.File("cells.h5ad", "r+") as file:
        file["X"].attrs["encoding-type"] = np.bytes_("csr_matrix")
        file["obs"].attrs["_index"] = np.array([b"name"])
        if index == "categories":
            file["obs/name/codes"], file["obs/name/categories"] = np.arange(40)[::-1], names[::-1]
        else:
            file["obs/name"] = names if index == "numbers" else names.astype("S")
    svd("cells.h5ad", rows=ROWS[:, :3])
    cli("transform", "model.npz", "cells.h5ad", "--keep", "age", "--out", "s.parquet")
    scores = pq.read_table("s.parquet").to_pydict()
    assert scores["title"] == list(map(str, names)) and scores["age"] == [None, *range(39)]


def test_zstd_with_a_long_window(svd):
    text = b"1,2\n3,5\n"
    # A frame that asks for a window of 2 GiB, and has one raw block.
    Path("t.zst").write_bytes(
        b"\x28\xb5\x2f\xfd\x00\xa8" + (len(text) << 3 | 1).to_bytes(3, "little") + text
    )
    assert "zstd -d --long=31 t.zst" in svd("t.zst").replace(f"{Path.cwd()}/", "")


def test_parquet_with_values_that_python_or_arrow_cannot_hold(svd):
    until = pa.array([2**63 - 1, 0], pa.timestamp("us"))
    pq.write_table(pa.table({"a": [3.0, 0], "b": [0, 4.0], "until": until}), "t.parquet")
    assert "column 'until' holds timestamp" in svd("t.parquet")
    svd("t.parquet", "--skip-text-columns", rows=[[3, 0], [0, 4]])

    frame = pl.DataFrame({"a": [3.0, 0], "huge": pl.Series([0, 4], dtype=pl.Int128)})
    frame.write_parquet("t.parquet")
    assert "column 'huge' has a type" in svd("t.parquet")
    frame.cast({pl.Int128: pl.Float64}).write_parquet("t.parquet")
    svd("t.parquet", rows=[[3, 0], [0, 4]])


@pytest.mark.parametrize("path_given", ["table", "table/data", "."])
@pytest.mark.parametrize(
    ("marker", "kind"),
    [
        (".hoodie/a", "Hudi"),
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
def test_a_table_that_keeps_old_versions_is_refused(svd, path_given, marker, kind):
    for path in (Path("table", marker), Path("table/data/a.parquet")):
        path.parent.mkdir(parents=True)
        pq.write_table(pa.table({"a": [1.0]}), path)
    assert f"{kind} table" in svd(path_given)


def test_token_ids_beside_an_embedding_are_left_out(svd):
    tokens = [list(range(row % 7 + 1)) for row in range(40)]
    pq.write_table(pa.table({"input_ids": tokens, "embedding": ROWS.tolist()}), "t.parquet")
    assert "'input_ids'" in svd("t.parquet", rows=ROWS)


@pytest.mark.parametrize(
    ("name", "spread", "is_warned"),
    [
        ("customer_id", 10**9, True),
        ("userId", 10**9, True),
        ("x", 500, True),
        ("paid", 10**9, False),
    ],
)
def test_shuffled_ids_are_warned_of(svd, name, spread, is_warned):
    numbers = np.random.default_rng(0).choice(spread, 500, replace=False)
    frame = pd.DataFrame({name: numbers, "a": heavy_tailed(500, 1)[:, 0]})
    frame.to_csv("t.csv", index=False)
    assert ("Warning" in svd("t.csv", rows=frame)) == is_warned


def test_headers_that_differ_in_case_order_or_name(svd):
    for name, header in {"one": "a,B", "two": "a,b", "three": "B,a"}.items():
        Path(name + ".csv").write_text(
            f"{header}\n{len(name) + len(header.strip('a'))},{ord(name[1])}\n"
        )
    assert "letter case. Rename 'b' to 'B'" in svd("one.csv", "two.csv")
    assert "--columns" in svd("one.csv", "three.csv")
    svd("one.csv", "three.csv", "--columns", "a,B", rows=[[5, 110], [104, 7]])


def test_a_line_break_in_a_name_is_not_printed(svd):
    Path("t\nError: forged.csv").write_text('a,"b\nError: forged"\n1,2\n3,5000\n')
    assert "\nError" not in svd("t\nError: forged.csv", rows=[[1, 2], [3, 5000]])


def test_matrix_market_with_a_huge_stated_shape(cli):
    banner = "%%MatrixMarket matrix coordinate real general\n{} 1\n1 1 1\n"
    Path("tall.mtx").write_text(banner.format("2000000000 3"))
    assert "states 2,000,000,000 rows and only 1 entries" in cli("info", "tall.mtx")
    Path("wide.mtx").write_text(banner.format("3 2000000000"))
    for command in ("svd", "coreset"):
        output = cli(command, "wide.mtx", "--weighting", "tfidf", "--out", "m.npz", code=2)
        assert "correct the header" in output and "Lower k" not in output
