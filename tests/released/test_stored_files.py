"""What users stored with a release opens whole, and carries on."""

import csv
import gzip
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from streamsvd import Model, SparseCoreset, StreamingCoreset, StreamingSVD, load_corpus
from streamsvd.experiment.tables import read_results
from support import contents, finish, start, true_distortion

RELEASES = [Path(__file__).with_name(name) for name in ("0c9fedc", "14ae959", "82b04a0")]
FIRST, SECOND = RELEASES[:2]
ROWS, COUNTS = np.load(FIRST / "rows.npy"), np.load(FIRST / "expected.npz")["counts"]
SPARSE, WIDE = sparse.load_npz(SECOND / "sparse-rows.npz"), np.load(SECOND / "wide-rows.npy")

since_the_second = pytest.mark.parametrize(
    "stored", RELEASES[1:], indirect=True, ids=lambda path: path.name
)


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda path: path.name)
def stored(tmp_path, request):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.gz"):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    return request.param


def pca_values(rows):
    rows = rows.toarray() if sparse.issparse(rows) else rows
    return np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:2]


def lines(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())


def assert_exact(name, rows):
    found = np.load(name)
    assert np.array_equal(found["rows"], rows[found["ids"]])
    assert true_distortion(rows, found["rows"], found["weights"]) < 1e-9


def test_the_files_are_small(stored):
    assert sum(path.stat().st_size for path in stored.rglob("*")) < 2_000_000


def test_a_corpus_opens_and_is_what_a_build_gives_today(cli, stored):
    corpus = load_corpus("corpus")
    assert np.array_equal(corpus.to_csr().toarray(), COUNTS)
    assert corpus.titles[149] == "Page 149" and "150 articles" in cli("info", "corpus")
    cli("build-bow", "made-up.xml", "--out", "again", "--vocab-size", 120, "--workers", 1)
    assert contents("again") == contents("corpus")
    assert corpus.word_rules["version"] == (1 if stored == FIRST else 2)


def test_a_projection_is_what_project_gives_today_and_may_be_replaced(cli, stored):
    cli("project", "--input", "corpus", "--d", 4, "--out", "projection.npy")
    np.testing.assert_allclose(np.load("projection.npy"), np.load(stored / "projection.npy"))


@pytest.mark.slow
def test_results_open_draw_and_are_what_a_run_gives_today(cli, stored):
    assert "new-streaming" in cli("info", "results")
    if stored == FIRST:  # Later releases wrote today's version, which other tests draw.
        assert "sparse.png" in cli("plot", "results")
    old = read_results(Path("results/k3-d4.csv"))
    options = ("--k", 3, "--leaf-size", 16, "--repeats", 2, "--out", "results")
    cli("run", "--input", "projection.npy", *options)
    new = read_results(Path("results/k3-d4.csv"))
    for column in ("rows_seen", "rows_stored", "rows_returned", "error", "floor_error"):
        np.testing.assert_allclose(new.table[column], old.table[column], rtol=1e-4, atol=1e-9)


def test_coresets_open_and_may_be_replaced(cli):
    for name, seen in (("dense", "1,200"), ("counts", "150"), ("tfidf", "150"), ("pipe", "1,100")):
        assert f"rows seen: {seen}" in cli("info", f"{name}.npz")
    old = dict(np.load("dense.npz"))
    table = list(csv.reader(Path("dense.csv").read_text("utf-8-sig").splitlines()))
    cli("coreset", "first.csv", "--affine", "--k", 2, "--out", "dense.npz", "--out", "dense.csv")
    new = np.load("dense.npz")
    for name in ("ids", "weights", "rows", "mean", "singular_values", "singular_vectors"):
        np.testing.assert_allclose(new[name], old[name], rtol=1e-7)
    again = list(csv.reader(Path("dense.csv").read_text("utf-8-sig").splitlines()))
    assert again[0] == table[0] and [line[0] for line in again] == [line[0] for line in table]


def test_a_dense_state_carries_on_with_its_grown_file(cli):
    Path("first.csv").write_text("a,b,c\n" + lines(ROWS))
    assert "1,500" in cli("coreset", "first.csv", "--state", "dense.state", "--out", "now.npz")
    assert_exact("now.npz", ROWS)
    np.testing.assert_allclose(np.load("now.npz")["mean"], ROWS.mean(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 700, 1100])
def test_a_piped_state_carries_on_after_any_replay(first):
    process = start("coreset", "-", "--state", "pipe.state", "--out", "now.npz", stdin=-1)
    assert "Rows seen: 1,500" in finish(process, lines(ROWS[first:]).encode())
    assert_exact("now.npz", ROWS)


@pytest.mark.parametrize("name", ["counts", "tfidf"])
def test_a_sparse_state_gives_its_coreset_and_takes_more_rows(cli, name):
    old = np.load(f"{name}.npz")
    cli("merge", f"{name}.state", "--out", "now.npz")
    for array in ("ids", "weights", "data", "singular_values", "page_ids"):
        np.testing.assert_allclose(np.load("now.npz")[array], old[array], rtol=1e-6)
    sparse.save_npz("more.npz", sparse.csr_array(COUNTS[::-1][:40] * 2))
    output = cli("coreset", "corpus", "more.npz", "--state", f"{name}.state", "--out", "now.npz")
    found, data = np.load("now.npz"), np.vstack([COUNTS, COUNTS[::-1][:40] * 2]).astype(float)
    if name == "tfidf":
        data *= np.log(150 / np.count_nonzero(COUNTS, axis=0))
        data /= np.linalg.norm(data, axis=1, keepdims=True)
    assert "Rows seen: 190" in output and found["titles"][0] == f"Page {found['ids'][0]}"
    kept = data[found["ids"] + 150 * found["sources"]]
    np.testing.assert_allclose(sparse.load_npz("now.npz").toarray(), kept)


def test_states_from_the_api_carry_on_as_the_release_did():
    dense, wide = StreamingCoreset.load("api-dense.state"), SparseCoreset.load("api-sparse.state")
    dense.update(ROWS[1000:])
    wide.update(sparse.csr_array(COUNTS[100:]))
    for name, coreset in (("dense", dense.coreset()), ("sparse", wide.coreset())):
        assert np.array_equal(coreset.ids, np.load("expected.npz")[f"{name}_ids"])
        np.testing.assert_allclose(
            coreset.weights, np.load("expected.npz")[f"{name}_weights"], rtol=1e-6
        )


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("which", [0, 1])
def test_a_pickled_estimator_transforms_and_carries_on(which):
    estimator = pickle.loads(Path("estimators.pickle").read_bytes())[which]
    assert np.array_equal(estimator.coreset_.ids, np.load("expected.npz")["estimator_ids"])
    for rows in (ROWS[:1000], ROWS):
        left, values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
        np.testing.assert_allclose(estimator.singular_values_, values[:2])
        scores = np.abs(estimator.transform(rows))
        np.testing.assert_allclose(scores, np.abs(left * values)[:, :2], atol=1e-8)
        estimator.partial_fit(ROWS[1000:])


def test_a_coreset_works_as_a_model_unless_it_lacks_its_idf(cli, stored):
    cli("transform", "dense.npz", "first.csv", "--out", "scores.npy")
    old = np.load("dense.npz")
    np.testing.assert_allclose(
        np.load("scores.npy"), (ROWS[:1200] - old["mean"]) @ old["singular_vectors"].T
    )
    output = cli("transform", "tfidf.npz", "corpus", "--out", "s.npy", code=int(stored == FIRST))
    assert ("stored no idf" in output) == (stored == FIRST)
    cli("merge", "tfidf.state", "--out", "again.npz")
    assert "150 rows" in cli("transform", "again.npz", "corpus", "--out", "scores.npy")


@since_the_second
@pytest.mark.parametrize(
    ("model", "rows", "name", "read"),
    [
        ("pca.npz", "first.csv", "scores.npy", lambda name: pd.DataFrame(np.load(name))),
        ("pca.npz", "first.csv", "scores.parquet", pd.read_parquet),
        ("topics.npz", "corpus", "scores.csv", pd.read_csv),
    ],
)
def test_a_model_gives_the_scores_that_it_gave(cli, model, rows, name, read):
    old = read(name)
    cli("transform", model, rows, "--out", name)
    pd.testing.assert_frame_equal(read(name), old)


@since_the_second
@pytest.mark.parametrize("name", ["pca", "topics", "sketch", "aimed", "wide"])
def test_a_model_opens_whole(cli, name):
    model, old = Model.load(f"{name}.npz"), np.load(f"{name}.npz")
    assert np.array_equal(model.vectors, old["singular_vectors"])
    assert f"{len(model.values)} components" in cli("info", f"{name}.npz")


@since_the_second
def test_states_of_the_svd_and_of_wide_rows_carry_on(cli):
    Path("first.csv").write_text("a,b,c\n" + lines(ROWS))
    sparse.save_npz("sparse.npz", SPARSE)
    np.save("wide.npy", WIDE)
    cli("svd", "first.csv", "--state", "exact.state", "--out", "now.npz")
    np.testing.assert_allclose(Model.load("now.npz").values, pca_values(ROWS))
    cli("svd", "sparse.npz", "--state", "sketch.state", "--out", "now.npz")
    np.testing.assert_allclose(Model.load("now.npz").values, pca_values(SPARSE), rtol=0.01)
    assert "Rows seen: 120" in cli("coreset", "wide.npy", "--state", "wide.state", "--out", "c.npz")
    assert np.array_equal(np.load("c.npz")["rows"], WIDE[np.load("c.npz")["ids"]])
    stream = StreamingSVD.load("api-svd.state")
    stream.update(ROWS[1000:])
    np.testing.assert_allclose(stream.model().values, pca_values(ROWS))


@since_the_second
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize(
    ("name", "rows", "seen"),
    [
        ("exact", ROWS, 1000),
        ("waiting", ROWS, 1000),
        ("lanczos", SPARSE, 200),
        ("sketch", SPARSE, 200),
        ("wide", WIDE, 80),
    ],
)
def test_every_pickled_solver_transforms_and_carries_on(name, rows, seen):
    estimator = pickle.loads(Path("more-estimators.pickle").read_bytes())[name]
    tolerance = 0.05 if rows is SPARSE else 1e-9
    np.testing.assert_allclose(estimator.singular_values_, pca_values(rows[:seen]), tolerance)
    assert estimator.transform(rows).shape == (rows.shape[0], 2)
    estimator.partial_fit(rows[seen:])
    np.testing.assert_allclose(estimator.singular_values_, pca_values(rows), tolerance)
    assert name != "wide" or np.array_equal(estimator.coreset_.rows, rows[estimator.coreset_.ids])


@since_the_second
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_pickled_model_transforms_and_saves():
    model = pickle.loads(Path("more-estimators.pickle").read_bytes())["model"]
    model.save("again.npz")
    for each in (model, Model.load("again.npz")):
        lengths = np.linalg.norm(each.transform(ROWS[:1000]), axis=0)
        np.testing.assert_allclose(lengths, pca_values(ROWS[:1000]))
