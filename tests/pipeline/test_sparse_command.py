"""`coreset` and `merge` on sparse corpora."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from streamsvd import load_corpus
from support import dump, page, prose, true_error

TITLES = ["=1+1", "+plus", "-minus", "@at", 'Comma, "quote"', "Ünï 河"]


@pytest.fixture
def matrix(cli):
    titles = TITLES + [f"Page {i}" for i in range(6, 400)]
    pages = [page(10 + i, titles[i], text) for i, text in enumerate(prose(400))]
    Path("dump.xml").write_text(dump(pages), "utf-8")
    cli("build-bow", "dump.xml", "--vocab-size", 300, "--workers", 1)
    return load_corpus("data/bow").to_csr()


def test_the_csv_keeps_titles_as_text_and_the_npz_has_the_sparse_rows(cli, matrix):
    output = cli("coreset", "data/bow", "--k", 3, "--size", 500, "--out", "a.csv", "--out", "a.npz")
    header, *rows = csv.reader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert header == ["row", "page_id", "title", "weight"] and rows[1] == [
        "1",
        "11",
        "'+plus",
        "1.0",
    ]
    assert [row[2] for row in rows[:6]] == [f"'{title}" for title in TITLES[:4]] + TITLES[4:]
    assert (sparse.load_npz("a.npz") != matrix).nnz == 0 and list(
        np.load("a.npz")["titles"][:6]
    ) == TITLES
    assert load_corpus("data/bow").vocabulary[0] in output.splitlines()[0] and "Page" in output
    assert "istortion" not in output and "missed variance under 1e-9" in output


@pytest.mark.parametrize("weighting", ["counts", "log", "tfidf"])
def test_the_measured_error_is_the_true_one_and_refining_lowers_it(cli, matrix, weighting):
    data = matrix.toarray().astype(float)
    if weighting == "log":
        data = np.log(1 + data)
    if weighting == "tfidf":
        data *= np.log(400 / np.count_nonzero(data, axis=0))
        data /= np.linalg.norm(data, axis=1, keepdims=True)
    output = cli(
        "coreset",
        "data/bow",
        "--k",
        3,
        "--size",
        30,
        "--weighting",
        weighting,
        "--refine",
        "--method",
        "calibrated",
        "--out",
        "a.npz",
    )
    found = np.load("a.npz")
    np.testing.assert_allclose(sparse.load_npz("a.npz").toarray(), data[found["ids"]])
    plain, refined = (float(it) / 100 for it in re.findall(r"(\S+)% over the best", output))
    assert plain == pytest.approx(
        true_error(data, data[found["ids"]], found["weights"], 3), rel=0.01
    )
    assert plain > refined >= true_error(data, found["singular_vectors"], np.ones(3), 3) - 1e-12


def test_merged_states_keep_their_titles_when_the_corpus_is_gone(cli, matrix):
    sparse.save_npz("more.npz", matrix[::-1][:50] * 2)
    for name, source in (("a", "data/bow"), ("b", "more.npz")):
        cli("coreset", source, "--k", 3, "--size", 60, "--state", name, "--out", "part.npz")
    Path("data").rename("gone")
    cli("merge", "a", "b", "--out", "both.npz")
    both, titles = np.load("both.npz"), load_corpus("gone/bow").titles
    assert set(both["sources"]) == {0, 1}
    assert list(both["titles"]) == [
        titles[row] * (1 - part) for row, part in zip(both["ids"], both["sources"], strict=True)
    ]


def test_a_size_below_k_is_refused_and_values_past_the_rank_are_zero(cli, matrix):
    assert "at least 7 rows" in cli(
        "coreset", "data/bow", "--k", 7, "--size", 6, "--out", "a.csv", code=2
    )
    sparse.save_npz("low.npz", matrix[[0, 1] * 200])
    assert "last 1 of the 3 values are zero" in cli(
        "coreset", "low.npz", "--k", 3, "--out", "a.csv"
    )
