"""Residuals count what a model has never seen: unknown words, and constant columns that move."""

import json
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamsvd import InputError, Model, truncated_svd
from streamsvd.decomposition.scoring import Scorer
from support import dump, heavy_tailed, page

RNG = np.random.default_rng(0)
KNOWN, UNKNOWN = ["ant", "bee", "cat", "dog", "eel", "fox"], ["été", "quokka"]
SAMPLE = [" ".join(RNG.choice(KNOWN, 5)) for _ in range(30)]
NEW = ["ant bee bee", "ant ÉTÉ été quokka", "quokka", ""]


def counts(texts, words):
    return np.array([[Counter(it.lower().split())[word] for word in words] for it in texts], float)


def write_texts(name, texts):
    Path(f"{name}.jsonl").write_text("".join(json.dumps({"text": it}) + "\n" for it in texts))
    pages = (page(i + 1, f"Page {i}", text) for i, text in enumerate(texts))
    Path(f"{name}.xml").write_text(dump(pages), "utf-8")


def scored(cli, *arguments):
    output = cli("transform", "m.npz", *arguments, "--residuals", "--out", "s.npy", "--workers", 1)
    return np.load("s.npy"), output


def true_residuals(weighting, flag):
    """Return the residuals of `NEW` as NumPy finds them, with a column for each unknown word."""
    fitted, new = (counts(texts, KNOWN + UNKNOWN) for texts in (SAMPLE, NEW))
    if weighting == "log":
        fitted, new = np.log1p(fitted), np.log1p(new)
    if weighting == "tfidf":
        idf = np.log(len(fitted) / np.maximum(np.count_nonzero(fitted, axis=0), 1))
        fitted, new = (
            it / (np.linalg.norm(it, axis=1, keepdims=True) + 1e-300)
            for it in (fitted * idf, new * idf)
        )
    mean, scale = fitted.mean(axis=0) * bool(flag), fitted.std(axis=0, ddof=1)
    scale = np.where(scale > 0, scale, scale[scale > 0].min()) if flag == "--scale" else 1.0
    vectors, new = np.linalg.svd((fitted - mean) / scale)[2][:2], (new - mean) / scale
    return np.linalg.norm(new - new @ vectors.T @ vectors, axis=1)


@pytest.mark.parametrize(
    ("weighting", "flag"),
    [
        ("counts", ""),
        ("log", "--center"),
        ("tfidf", ""),
        ("tfidf", "--center"),
        ("tfidf", "--scale"),
    ],
)
def test_unknown_words_count_on_every_route_and_change_no_score(cli, weighting, flag):
    write_texts("sample", SAMPLE)
    write_texts("new", NEW)
    options = ("--k", 2, "--weighting", weighting, *flag.split(), "--workers", 1)
    cli("svd", "sample.jsonl", *options, "--out", "m.npz")
    cli("build-bow", "new.jsonl", "--out", "bow", "--workers", 1)
    sparse.save_npz("new.npz", sparse.csr_array(counts(NEW, UNKNOWN + KNOWN)))
    Path("words.txt").write_text("\n".join(UNKNOWN + KNOWN), "utf-8")

    model, expected = Model.load("m.npz"), true_residuals(weighting, flag)
    known = counts(NEW, model.columns)
    np.testing.assert_allclose(model.residuals(known, counts(NEW, UNKNOWN)), expected, atol=1e-9)
    everything = np.column_stack([model.transform(known), expected, model.t_squared(known)])
    for source in ("new.jsonl", "new.xml", "bow", "new.npz --vocabulary words.txt"):
        found, output = scored(cli, *source.split())
        np.testing.assert_allclose(found[:, :4], everything, atol=1e-9)
        assert found.shape[1] == (4 if "npz" in source else 5)  # A matrix has no unknown_share.
        assert "row 3 (from 0) has no words" in output and "has no counts" not in output
    with pytest.raises(InputError, match="one row of counts for each"):
        model.residuals(known, [[1]])


def test_stop_words_and_too_common_words_are_not_unknown(cli):
    write_texts("sample", [f"the {text}" for text in SAMPLE])
    write_texts("new", ["ant bee", "the ant of the bee"])
    Path("stop.txt").write_text("of\n")
    limits = ("--stop-words", "stop.txt", "--max-df", 0.95, "--workers", 1)
    cli("build-bow", "sample.jsonl", *limits, "--out", "bow")
    cli("build-bow", "new.jsonl", "--out", "new", "--workers", 1)
    cli("svd", "bow", "--k", 2, "--out", "first.npz")
    cli("svd", "sample.jsonl", "--like", "first.npz", "--k", 2, "--out", "m.npz")
    for source in ("new.jsonl", "new.xml", "new"):
        np.testing.assert_allclose(*scored(cli, source)[0])
    assert "Warning" not in scored(cli, "bow")[1]

    manifest = json.loads(Path("bow/manifest.json").read_text())
    assert manifest.pop("ignored_words") == ["of", "the"]
    assert "up to date" in cli("build-bow", "sample.jsonl", *limits, "--out", "bow")
    Path("bow/manifest.json").write_text(json.dumps(manifest))
    assert "up to date" not in cli("build-bow", "sample.jsonl", *limits, "--out", "bow")

    cli("build-bow", "new.jsonl", "--vocab-size", 2, "--out", "cut", "--workers", 1)
    assert "no counts of 43%" in scored(cli, "cut")[1]


def test_svmlight_features_past_the_models_count(cli):
    Path("a.svm").write_text("1 1:2 2:1\n0 1:3 3:1\n1 2:1 3:1\n")
    Path("b.svm").write_text("1 7:3 9:4\n")
    cli("svd", "a.svm", "--k", 2, "--out", "m.npz")
    np.testing.assert_allclose(scored(cli, "b.svm")[0], [[0, 0, 5, 0]])


HEALTHY = pd.DataFrame(heavy_tailed(200, 3), columns=list("abc")).assign(errors=0.0, level=0.1)
MOVED = HEALTHY[:3].assign(errors=[0, 3.0, 0], level=[0.1, 4.1, 0.3 - 0.2])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("k", [2, 5])
def test_a_constant_column_that_moves_counts_in_its_own_units(form, k):
    model = pickle.loads(pickle.dumps(truncated_svd(HEALTHY, k, scale=True)))
    before = model.residuals(form(HEALTHY[:3].to_numpy()))
    with pytest.warns(RuntimeWarning, match="columns 'errors', 'level' had one value"):
        after = model.residuals(form(MOVED.to_numpy()))
    np.testing.assert_allclose(after, np.hypot(before, [0, 5, 0]), atol=1e-9)
    assert Scorer(model).changed_columns(form(MOVED[2:].to_numpy())) == []


def test_a_component_with_no_variance_hides_nothing():
    model = truncated_svd(HEALTHY, 5, center=True)
    np.testing.assert_allclose(model.residuals(MOVED), [0, 5, 0], atol=1e-9)


@pytest.mark.parametrize("maker", ["svd", "coreset"])
def test_the_commands_name_a_constant_column_that_moves(cli, maker):
    HEALTHY.to_csv("healthy.csv", index=False)
    HEALTHY.assign(errors=np.arange(200) % 2 * 1000).to_csv("moved.csv", index=False)
    cli(maker, "healthy.csv", "--scale", "--k", 2, "--out", "m.npz")
    assert "Warning" not in scored(cli, "healthy.csv")[1]
    found, output = scored(cli, "moved.csv")
    assert found[1, 2] == pytest.approx(1000, 1e-3) and output.count("column 'errors' had") == 1
    for more in ((), ("--state", "s")):
        output = cli(maker, "moved.csv", "--like", "m.npz", "--k", 2, *more, "--out", "like.npz")
        assert "leaves out column 'errors'" in output
    assert "leaves out column 'errors'" in cli("merge", "s", "--out", "like.npz")
