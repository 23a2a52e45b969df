"""Scaling, kept columns, residuals and the figures of scores."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from streamsvd import Model, truncated_svd
from streamsvd.figures import model as model_figure
from streamsvd.figures import score_reader as score_survey
from streamsvd.figures import scores
from streamsvd.runtime.workers import no_progress
from support import finish, heavy_tailed, shared, start, topics


def standardised(rows, weights):
    rows = rows - rows[0]
    rows = rows - np.average(rows, 0, weights)
    spreads = np.sqrt(weights @ rows**2 / (weights.sum() - 1))
    return rows / np.where(spreads > 0, spreads, np.inf)


@pytest.mark.parametrize("passes", [None, 40])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("d", [12, 3600])
def test_scaled_rows_with_a_constant_column_and_a_huge_mean(d, form, passes):
    rows, weights = topics(150, d).toarray(), np.arange(150) % 3 + 1.0
    rows[:, 1], rows[:, 2] = 0.1, 1.7e9 + rows[:, 0] / 8
    model = truncated_svd(form(rows), 3, tol=1e-7, passes=passes, weights=weights, scale=True)
    expected = standardised(rows, weights)
    truth = np.linalg.svd(expected * np.sqrt(weights)[:, None], compute_uv=False)
    np.testing.assert_allclose(model.values, truth[:3], 1e-6)

    found = expected @ model.vectors.T
    residuals = np.linalg.norm(expected - found @ model.vectors, axis=1)
    np.testing.assert_allclose(model.transform(form(rows)), found, atol=1e-4)
    np.testing.assert_allclose(model.residuals(form(rows)), residuals, atol=1e-4)
    assert weights @ model.t_squared(form(rows)) == pytest.approx(3 * (weights.sum() - 1), 1e-5)


@pytest.mark.parametrize("options", [[], ["--state", "s"], ["--half-life", 1e12]])
def test_wide_files_take_a_pass_for_their_scale(cli, options):
    rows = topics(40, 3600)
    sparse.save_npz("rows.npz", rows)
    output = cli(
        "coreset", "rows.npz", "--scale", "--k", 2, "--size", 40, *options, "--out", "few.npz"
    )
    truth = np.linalg.svd(standardised(rows.toarray(), np.ones(40)), compute_uv=False)
    np.testing.assert_allclose(Model.load("few.npz").values, truth[:2], 1e-3)
    assert "Constant, and so zero after --scale" in output


@pytest.mark.slow
def test_a_wide_pipe_takes_its_scale_from_a_model(cli):
    rows = np.random.default_rng(0).normal(size=(12, 3100)) * np.arange(1, 3101)
    np.savetxt("wide.csv", rows, delimiter=",")
    text = Path("wide.csv").read_bytes()
    arguments = ("svd", "-", "--k", 2, "--out", "piped.npz")
    assert "--like" in finish(start(*arguments, "--scale", stdin=-1), text, code=2)
    cli("svd", "wide.csv", "--scale", "--k", 2, "--out", "sample.npz")
    finish(start(*arguments, "--like", "sample.npz", stdin=-1), text)
    np.testing.assert_allclose(Model.load("piped.npz").values, Model.load("sample.npz").values)


def test_a_small_residual_of_a_long_sparse_row_is_not_lost():
    model = truncated_svd(sparse.csr_array(np.eye(2, 4000)), 2)
    row = sparse.csr_array(([1e9, 1e-3], [0, 7], [0, 2]), (1, 4000))
    assert model.residuals(row) == pytest.approx(1e-3, 1e-3)


def test_a_column_that_outweighs_the_others_is_named(cli):
    pd.DataFrame(heavy_tailed(50, 2) * [1, 1e3], columns=["carat", "price"]).to_csv(
        "t.csv", index=False
    )
    output = cli("svd", "t.csv", "--center", "--out", "pca.npz")
    assert "Column 'price' holds" in output and "add --scale" in output
    assert "holds" not in cli("svd", "t.csv", "--scale", "--out", "pca.npz")


def table_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_kept_text_stays_text_and_clashes_with_nothing(cli):
    kept = ["007", "=1+1", "-5", "NA", "two\nlines", "9223372036854775807"]
    frame = pd.DataFrame({"weight": kept, "row": kept, "a": range(6), "b": [1, 4, np.nan, 2, 8, 5]})
    frame[["a", "weight", "row", "b"]].to_csv("t.csv", index=False)
    reading = ("t.csv", "--keep", "weight,row", "--skip-missing")
    cli("coreset", *reading, "--out", "few.csv", "--out", "few.npz")
    cli("transform", "few.npz", *reading, "--out", "scores.csv")
    cli("transform", "few.npz", *reading, "--out", "scores.parquet")

    shown = ["007", "'=1+1", "-5", *kept[3:]]
    for line in table_of("few.csv"):
        assert line["weight (kept)"] == line["row (kept)"] == shown[int(line["row"])]
        assert float(line["weight"]) > 0
    assert [line["weight"] for line in table_of("scores.csv")] == shown[:2] + shown[3:]
    assert pq.read_table("scores.parquet")["row (kept)"].to_pylist() == kept[:2] + kept[3:]
    assert ".csv or .parquet" in cli("transform", "few.npz", *reading, "--out", "s.npy", code=2)


def test_a_kept_column_may_be_data_too(cli):
    Path("t.csv").write_text("a,b\n1.50,2\n3.00,5\n")
    cli("svd", "t.csv", "--out", "model.npz")
    cli("transform", "model.npz", "t.csv", "--keep", "a", "--out", "scores.csv")
    assert [line["a"] for line in table_of("scores.csv")] == ["1.50", "3.00"]


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".npy"])
def test_empty_columns_are_named_and_can_be_left_out(cli, suffix):
    rows = np.column_stack([heavy_tailed(600, 2), np.full((600, 2), np.nan)])[:, [0, 2, 3, 1]]
    rows[400:, 2] = np.arange(200) ** 0.5
    frame = pd.DataFrame(rows, columns=list("abcd"))
    saves = {
        ".csv": frame.to_csv,
        ".parquet": frame.to_parquet,
        ".npy": lambda it: np.save(it, rows),
    }
    saves[suffix](f"t{suffix}")
    arguments = ("svd", f"t{suffix}", "--skip-missing", "--out", "model.npz")
    output = cli(*arguments, code=1)
    assert "--skip-empty-columns" in output and ("column 'b'" in output or "column 2" in output)
    cli(*arguments, "--skip-empty-columns")
    np.testing.assert_allclose(
        Model.load("model.npz").values, np.linalg.svd(rows[400:, [0, 2, 3]])[1]
    )


def test_a_pipe_may_not_fill_a_column_that_was_left_out_as_empty():
    text = b"a,b,c\n" + b"1,,2\n" * 20_000 + b"1,5,2\n"
    process = start("svd", "-", "--skip-empty-columns", "--out", "model.npz", stdin=-1)
    assert "line 20002: column 'b' was left out as empty" in finish(process, text, code=1)


def test_the_shares_of_diamonds(cli):
    table = shared("data/matrices/diamonds-graded.csv.gz")
    output = cli("svd", table, "--skip-text-columns", "--scale", "--k", 3, "--out", "pca.npz")
    assert "(68.1%, 18.4%, 9.9%)" in output


@pytest.fixture
def fruit(cli):
    Path("fruit.csv").write_text(cli("example", "table", "--rows", 1000))
    cli("svd", "fruit.csv", "--columns", "3-", "--scale", "--k", 2, "--out", "pca.npz")
    return ("transform", "pca.npz", "fruit.csv", "--residuals")


def texts(figure):
    return {it.get_text() for it in figure.findobj(lambda it: hasattr(it, "get_text"))}


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("most_drawn", [10**5, 300])
def test_the_figure_names_the_outlier_and_the_categories(
    cli, fruit, monkeypatch, suffix, most_drawn
):
    monkeypatch.setattr(score_survey, "MAX_SCATTER_ROWS", most_drawn)
    monkeypatch.setattr(scores, "MAX_SCATTER_ROWS", most_drawn)
    cli(*fruit, "--keep", "id,fruit", "--out", path := Path(f"scores{suffix}"))
    figure = scores.draw(score_survey.ScoreFile(path, "fruit"), no_progress)
    assert {"000750", "apple", "lemon", "pear"} <= texts(figure)
    assert any("of the variance" in text for text in texts(figure)) == (suffix == ".parquet")

    first = figure.axes[0]
    if most_drawn < 1000:
        assert 300 < np.count_nonzero(first.images[0].get_array()[..., 3]) <= 1000
    else:
        written = (pd.read_csv if suffix == ".csv" else pd.read_parquet)(path)
        drawn = np.sort(first.collections[0].get_offsets(), axis=0)
        np.testing.assert_allclose(drawn, np.sort(written[["score_1", "score_2"]], axis=0))


@pytest.mark.slow
def test_colours_by_number_arrays_and_mistakes(cli, fruit):
    cli(*fruit, "--keep", "sugar", "--out", "scores.csv")
    assert (
        len(scores.draw(score_survey.ScoreFile(Path("scores.csv"), "sugar"), no_progress).axes) == 3
    )
    assert "--keep" in cli("plot", "scores.csv", "--color", "fruit", code=1)
    assert "not a model, scores, a log or results" in cli("plot", "fruit.csv", code=1)
    cli(*fruit, "--out", "array.npy")
    assert "array.png" in cli("plot", "array.npy", "--color", "residual")


def test_one_component_and_labels_that_look_like_formulas(cli):
    pq.write_table(pa.table({"score_1": [1.0, 2, 9], "kind": ["$a_$", "_b", None]}), "s.parquet")
    assert "s.png" in cli("plot", "s.parquet", "--color", "kind")


def test_the_loadings_of_few_columns_can_be_read(fruit):
    model = Model.load("pca.npz")
    assert {*model.columns, f"{model.vectors[0].max():.2f}"} <= texts(model_figure.draw(model))
