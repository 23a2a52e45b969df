"""Every AnnData encoding is either read, or rejected with a list of the keys that can be read."""

import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamsvd import Model

VALUES = np.random.default_rng(0).integers(0, 9, (9, 3)).astype(float)
NAMES = [f"cell{i}" for i in range(9)]


@pytest.fixture(scope="module", params=["h5ad", "zarr 3"])
def saved_cells(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("anndata") / "cells"
    frame = pd.DataFrame(VALUES, NAMES, ["z", "a", "m"]).astype({"a": "int8", "m": "Int64"})
    cells = anndata.AnnData(obs=pd.DataFrame({"batch": range(9)}, NAMES))
    mixed = frame.assign(kind=pd.Categorical([1, 2, 3] * 3), note=NAMES, flag=VALUES[:, 0] > 4)
    mixed.loc["cell5", "m"] = pd.NA
    cells.obsm = {"frame": frame, "mixed": mixed, "sparse": sparse.csc_matrix(VALUES)}
    cells.obsm.update({"cube": np.ones((9, 2, 2)), "words": np.full((9, 2), "a", object)})
    cells.obsm["bare"] = frame[[]]
    cells.uns = {"nested": {"frame": frame}, "number": 3, "kinds": pd.Categorical(["a"])}
    if request.param == "h5ad":
        cells.write_h5ad(path)
    else:
        with (
            anndata.settings.override(zarr_write_format=3),
            warnings.catch_warnings(action="ignore"),
        ):
            cells.write_zarr(path)
    return path


@pytest.fixture(autouse=True)
def _cells(saved_cells, monkeypatch):
    monkeypatch.setattr("streamsvd.matrices.common.chunks.READ_BLOCK_VALUES", 20)
    Path("cells").symlink_to(saved_cells)


@pytest.mark.parametrize("key", ["obsm/frame", "uns/nested/frame"])
def test_a_data_frame_has_its_own_columns_and_the_rows_names(cli, key):
    cli("svd", "cells", "--array", key, "--out", "m.npz")
    model = Model.load("m.npz")
    np.testing.assert_allclose(model.values, np.linalg.svd(VALUES)[1])
    cli("transform", "m.npz", "cells", "--array", key, "--out", "s.csv")
    assert model.columns == ["z", "a", "m"] and list(pd.read_csv("s.csv")["title"]) == NAMES


def test_text_categories_and_missing_values_are_as_in_any_table(cli):
    arguments = ("cells", "--array", "obsm/mixed")
    output = cli("svd", *arguments, "--out", "m.npz", code=1)
    assert "column 'kind' of obsm/mixed" in output and "--skip-text-columns" in output
    output = cli("svd", *arguments, "--skip-text-columns", "--out", "m.npz", code=1)
    assert "row 5 (from 0), column 'm'" in output
    cli("svd", *arguments, "--skip-text-columns", "--skip-missing", "--out", "m.npz")
    cli(
        "transform", "m.npz", *arguments, "--skip-missing", "--keep", "kind,batch", "--out", "s.csv"
    )
    table, rows = pd.read_csv("s.csv"), np.column_stack([VALUES, VALUES[:, 0] > 4])
    expected = Model.load("m.npz").transform(np.delete(rows, 5, axis=0))
    np.testing.assert_allclose(table.filter(like="score"), expected)
    assert list(table["kind"]) == [1, 2, 3, 1, 2, 1, 2, 3] and table["batch"].equals(table["row"])


def test_a_key_that_is_not_a_matrix_is_rejected_with_the_valid_keys(cli):
    for key in ("X", "obsm", "obsm/cube", "obsm/words", "obsm/bare", "uns/number", "uns/kinds"):
        output = cli("svd", "cells", "--array", key, "--out", "m.npz", code=1)
        assert key in output
        assert (
            "It has: obsm/frame, obsm/mixed, obsm/sparse, uns/nested/frame, obs. Choose" in output
        )
    for key in ("obsm/sparse", "obs"):
        cli("svd", "cells", "--array", key, "--out", "m.npz")
