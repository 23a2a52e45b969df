"""`svd`, `transform`, `plot` and `info`, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamsvd import Model, load_corpus, truncated_svd
from streamsvd.figures.model import draw
from support import dump, heavy_tailed, page, prose, topics

DATA = heavy_tailed(900, 4) + 100
FRAME = pd.DataFrame(DATA, columns=["a", "b", "$c$", "d"])
TEXTS = prose(120, 60)


def pca(data):
    left, values, _ = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)
    return values, np.abs(left * values)


def test_a_column_of_weights_counts_as_copies(cli):
    counts = np.arange(900) % 3
    FRAME.assign(n=counts).to_csv("t.csv", index=False)
    cli("svd", "t.csv", "--weights", "n", "--affine", "--out", "m.npz")
    np.testing.assert_allclose(Model.load("m.npz").values, pca(np.repeat(DATA, counts, 0))[0])
    FRAME.assign(n=counts - 1).to_csv("t.csv", index=False)
    assert "row 0 (from 0): the weight is -1" in cli(
        "svd", "t.csv", "--weights", "n", "--out", "m.npz", code=1
    )
    np.save("w.npy", np.ones(7))
    assert "7 weights" in cli("svd", "t.csv", "--weights", "w.npy", "--out", "m.npz", code=1)


def test_one_pass_over_wide_rows_estimates_its_error(cli):
    sparse.save_npz("m.npz", topics(500, 4000))
    output = cli("svd", "m.npz", "--k", 3, "--passes", 1, "--out", "model.npz")
    assert "% (an estimate)" in output and "Warning" in output
    assert "Warning" not in cli("svd", "m.npz", "--k", 3, "--out", "model.npz")


@pytest.mark.parametrize("maker", ["svd", "coreset"])
def test_scores_match_columns_by_name_and_keep_row_numbers(cli, maker):
    FRAME.to_csv("t.csv")
    cli(maker, "t.csv", "--k", 2, "--center", "--out", "m.npz")
    other = FRAME[["d", "a", "$c$", "b"]].assign(note="x", more=1.5)
    other.loc[1, "a"] = np.nan
    other.to_csv("other.csv", index=False)
    for out in ("s.npy", "s.csv", "s.parquet", "s.csv"):
        assert "899 rows" in cli("transform", "m.npz", "other.csv", "--skip-missing", "--out", out)
    truth = np.delete(pca(DATA)[1][:, :2], 1, axis=0)
    np.testing.assert_allclose(np.abs(np.load("s.npy")), truth, atol=1e-8)
    for table in (pd.read_csv("s.csv"), pd.read_parquet("s.parquet")):
        assert list(table) == ["row", "score_1", "score_2"] and table["row"][1] == 2
        np.testing.assert_allclose(table.iloc[:, 1:], np.load("s.npy"))
    FRAME[["a", "b", "d"]].to_csv("short.csv")
    assert "no column '$c$'" in cli("transform", "m.npz", "short.csv", "--out", "s.npy", code=1)
    assert "did not write it" in cli("transform", "m.npz", "t.csv", "--out", "other.csv", code=1)


def test_another_vocabulary_a_dump_and_documents_give_the_same_scores(cli):
    titles = ["=1+1", *(f"Page {i}" for i in range(1, 120))]
    Path("d.xml").write_text(dump(page(i + 1, titles[i], TEXTS[i]) for i in range(120)), "utf-8")
    records = (json.dumps({"id": i + 1, "title": titles[i], "text": TEXTS[i]}) for i in range(120))
    Path("d.jsonl").write_text("\n".join(records))
    cli("build-bow", "d.xml", "--vocab-size", 80, "--workers", 1)
    cli("build-bow", "d.xml", "--out", "wider", "--workers", 1)
    cli("svd", "data/bow", "--k", 3, "--weighting", "tfidf", "--center", "--out", "m.npz")
    counts = load_corpus("data/bow").to_csr().toarray()
    weighted = counts * np.log(120 / np.count_nonzero(counts, axis=0))
    truth = pca(weighted / np.linalg.norm(weighted, axis=1, keepdims=True))[1][:, :3]
    for source in ("data/bow", "wider", "d.xml", "d.jsonl"):
        cli("transform", "m.npz", source, "--out", "s.csv", "--workers", 1)
        table = pd.read_csv("s.csv")
        assert list(table["title"][:2]) == ["'=1+1", "Page 1"] and table["page_id"][5] == 6
        np.testing.assert_allclose(np.abs(table.iloc[:, 3:]), truth, atol=1e-7)
    model = truncated_svd(load_corpus("data/bow"), 3, center=True, weighting="tfidf")
    np.testing.assert_allclose(model.values, Model.load("m.npz").values)


def test_svmlight_keeps_its_first_index_from_model_to_scores(cli):
    Path("a.svm").write_text("1 0:2 2:1\n0 1:3 3:1\n1 0:1 1:1\n")
    Path("b.svm").write_text("1 1:2 2:5\n")
    cli("svd", "a.svm", "--k", 2, "--out", "m.npz")
    cli("transform", "m.npz", "b.svm", "--out", "s.npy")
    np.testing.assert_allclose(np.load("s.npy")[0], Model.load("m.npz").vectors @ [0, 2, 5, 0])


def test_the_figure_shows_the_model(cli):
    model = truncated_svd(FRAME, 3, center=True)
    model.save("m.npz")
    assert "m.png" in cli("plot", "m.npz") and Path("m.pdf").exists()
    spectrum, variance, first, *_ = draw(model).get_axes()
    np.testing.assert_allclose(spectrum.lines[0].get_ydata(), model.values)
    np.testing.assert_allclose(variance.lines[0].get_ydata(), np.cumsum(model.shares))
    assert r"\$c\$" in [label.get_text() for label in first.get_yticklabels()]
