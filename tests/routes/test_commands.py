"""The same rows give the same values, scores, row numbers and count, however they arrive."""

import json
import re
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from routes.routes import (
    ARRIVALS,
    COMPRESSIONS,
    FORMATS,
    OPTIONS,
    PIPES,
    URLS,
    WORDS,
    Route,
    corpus,
    some_rows,
)
from streamsvd import Model
from streamsvd.cli import main
from streamsvd.decomposition.weighting import Weighting
from streamsvd.experiment.projection import gaussian_transform
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.feature_space import FeatureSpace
from streamsvd.pipeline.opening import InputSpec

K = 3


class Refused(Exception):
    pass


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    if result.exit_code:
        raise Refused(result.output)
    return result


class Truth:
    """By NumPy alone."""

    def __init__(self, rows, option):
        self.rows, n = rows, len(rows.counts)
        self.weights = 2.0 ** (-np.arange(n)[::-1] / option.half_life)
        self.freedom = self.weights.sum() - 1
        self.mean = np.average(rows.counts, 0, self.weights) * option.center
        spreads = np.sqrt(self.weights @ np.square(rows.counts - self.mean) / self.freedom)
        self.scale = spreads if option.scale else np.ones(len(WORDS))
        self.standardised = (rows.counts - self.mean) / self.scale
        self.values, self.vectors = self.svd(self.standardised, self.weights)

    @staticmethod
    def svd(rows, weights):
        _, values, vectors = np.linalg.svd(rows * np.sqrt(weights)[:, None], full_matrices=False)
        signs = np.sign(vectors[np.arange(K), np.abs(vectors[:K]).argmax(axis=1)])
        return values[:K], vectors[:K] * signs[:, None]

    def check_model(self, path):
        model = Model.load(path)
        assert model.rows_seen == len(self.weights)
        np.testing.assert_allclose(model.weight, self.weights.sum())
        np.testing.assert_allclose(model.values, self.values, 1e-8)
        np.testing.assert_allclose(model.vectors, self.vectors, atol=1e-7)

    def check_coreset(self, path, is_kept):
        self.check_model(path)
        found = np.load(path)
        numbers = found["ids"] + (found["sources"] > 0) * (len(self.weights) // 3)
        chosen = self.standardised[numbers]
        np.testing.assert_allclose(self.svd(chosen, found["weights"])[0], self.values, 1e-4)
        if is_kept:
            assert found["kept"][:, -1].tolist() == [self.rows.tags[row] for row in numbers]


class Trip:
    """Some rows on a route. Each command is a method, which checks what it gives."""

    def __init__(self, route, rows, *extra):
        self.route, self.rows, self.option = route, rows, OPTIONS[route.option]
        self.truth = Truth(rows, self.option)
        self.keep = ["--keep", "tag"] * self.option.keep
        self.flags = ["--k", K, *self.option.flags, *extra]
        self.extra = extra
        self.is_text = FORMATS[route.format].has("documents")
        if self.is_text:
            corpus(rows, Path("words"), False)
            self.flags += ["--like", "words"]

    def fit(self, command, rows, *flags):
        own = self.keep
        if command == "svd":
            own = ["--columns", ",".join(WORDS)] * (self.option.keep and self.route.is_table)
        with self.route.inputs(rows) as inputs:
            run(command, *inputs, *self.flags, *own, *flags, "--out", f"{command}.npz")

    def svd(self):
        self.fit("svd", self.rows)
        self.truth.check_model("svd.npz")

    def coreset(self):
        self.fit("coreset", self.rows)
        self.truth.check_coreset("coreset.npz", self.option.keep)

    def resumed(self):
        """The second run is given the first's rows again, and all the rest."""
        for command in ("svd", "coreset"):
            first = self.rows if self.route.arrival == "several files" else self.rows.split()[0]
            self.fit(command, first, "--state", command)
            self.fit(command, self.rows, "--state", command)
        self.truth.check_model("svd.npz")
        self.truth.check_coreset("coreset.npz", self.option.keep)

    def positioned(self):
        """The second run is given only the rest, and says so in either way."""
        first, rest = self.rows.split()
        for command, position in (
            ("svd", ["--append"]),
            ("coreset", ["--from-row", len(first.tags)]),
        ):
            flags = ["--state", command, "--log", f"{command}.log"]
            self.fit(command, first, *flags, "--from-row", 0)
            self.fit(command, rest, *flags, *position)
            last_line = json.loads(Path(f"{command}.log").read_bytes().splitlines()[-1])
            assert last_line["next_row"] == len(self.rows.tags)
            np.testing.assert_allclose(last_line["singular_values"], self.truth.values, 1e-8)
        self.truth.check_model("svd.npz")
        self.truth.check_coreset("coreset.npz", self.option.keep)

    def merge(self):
        if self.route.arrival == "several files":
            self.route = self.route._replace(arrival="a file")
        for command in ("svd", "coreset"):
            for name, part in zip("ab", self.rows.split(), strict=True):
                self.fit(command, part, "--state", command + name)
            run("merge", f"{command}a", f"{command}b", "--out", f"merged-{command}.npz", "--k", K)
        self.truth.check_model("merged-svd.npz")
        self.truth.check_coreset("merged-coreset.npz", self.option.keep)

    def transform(self):
        self.rows.frame(False).to_csv("clean.csv", index=False)
        run(
            "svd",
            "words" if self.is_text else "clean.csv",
            "--k",
            K,
            *self.option.flags,
            "--out",
            "model.npz",
        )
        with self.route.inputs(self.rows) as inputs:
            written = run(
                "transform",
                "model.npz",
                *inputs,
                *self.keep,
                *self.extra,
                "--residuals",
                "--out",
                "-",
            )
        Path("scores.csv").write_bytes(written.stdout_bytes)
        found, truth = pd.read_csv("scores.csv", dtype={"tag": str}), self.truth

        scores = truth.standardised @ truth.vectors.T
        residuals = np.linalg.norm(truth.standardised - scores @ truth.vectors, axis=1)
        t_squared = np.square(scores / truth.values).sum(axis=1) * truth.freedom
        expected = np.column_stack([scores, residuals, t_squared])
        np.testing.assert_allclose(found.loc[:, "score_1":"t_squared"], expected, atol=1e-6)
        parts = self.rows.split() if self.route.arrival == "several files" else [self.rows]
        assert found["row"].tolist() == [row for part in parts for row in range(len(part.tags))]
        assert not self.option.keep or found["tag"].tolist() == self.rows.tags

    def project(self):
        with self.route.inputs(self.rows) as inputs:
            run("project", "--d", 2, "--input", *inputs, *self.extra, "--out", "projected.npy")
        expected = self.rows.counts @ gaussian_transform(len(WORDS), 2, 0)
        np.testing.assert_allclose(np.load("projected.npy"), expected, atol=1e-9)


COMMANDS = ["svd", "transform", "coreset", "project", "resumed", "merge", "positioned"]
BY_EVERY_WAY = ("csv", "json lines")
# These share their reader with another format, and differ from it in nothing that a state records.
ALIKE_TO_A_STATE = ("zarr 2", "polars' parquet", "npy by columns", "coo")


@cache
def cases():
    text = [name for name, form in FORMATS.items() if form.has("text")]
    everywhere = [Route(*it) for it in product(FORMATS, ARRIVALS)]
    packed = [Route(form, "a file", how) for form, how in product(text, COMPRESSIONS)]
    packed += [Route(*it) for it in product(["csv", "json lines"], PIPES, COMPRESSIONS)]
    ways = product(
        ["csv", "parquet", "csr", "json lines"], ["a file", "several files", "standard input"]
    )
    with_options = [Route(*way, None, option) for way, option in product(ways, list(OPTIONS)[1:])]
    with_options += [Route(form, option=it) for form in FORMATS for it in ("keep", "skip-bad-rows")]

    with_options += [
        Route(it, "a signed URL", None, "keep") for it in ("parquet", "anndata's zarr")
    ]

    found = list(product(everywhere + with_options, COMMANDS)) + list(product(packed, COMMANDS[:2]))
    return list(dict.fromkeys(case for case in found if is_worth_running(*case)))


def is_worth_running(route, command):
    if route.arrival in URLS:
        return is_worth_fetching(route, command)
    if FORMATS[route.format].has("directory") and route.arrival not in ("a file", "several files"):
        return False  # It is a folder already.
    if route.format == "lines of text" and route.arrival == "a folder":
        return False  # There each file is one document.
    if route.option != "plain" and command == "project":
        return False
    if route.refusal(command):
        return command in (("transform",) if route.option == "keep" else ("svd", "project"))
    if route.arrival == "a slow pipe":
        return command == "transform" or (command == "resumed" and route.format in BY_EVERY_WAY)
    if route.option == "skip-bad-rows" and route.format not in BY_EVERY_WAY:
        return command == "transform"
    if command == "merge" and route.format not in (*BY_EVERY_WAY, "csr", "svmlight", "corpus"):
        return False  # It reads only states, which "resumed" checks for every format.
    if command in ("resumed", "positioned") and route.format in ALIKE_TO_A_STATE:
        return False
    if command in ("resumed", "merge", "positioned") and route.option != "plain":
        return route.arrival == "a file" and route.format in (*BY_EVERY_WAY, "csr")
    # Once an input is open, its format and its arrival are independent. So past the first two
    # commands, each format takes one arrival, and two formats take them all.
    return command in COMMANDS[:2] or route.arrival == "a file" or route.format in BY_EVERY_WAY


def is_worth_fetching(route, command):
    """Requests are slow, so only one format of each kind takes every command."""
    is_signed = route.arrival == "a signed URL"
    if route.refusal(command):
        return (
            command == "svd" and route.format != "corpus" and (is_signed or route.format == "csv")
        )
    if route.option != "plain":
        return command == "transform"
    if is_signed and route.format == "parquet":
        return command != "merge"
    if is_signed:
        return command == "svd" or (command == "transform" and route.format == "parquet of texts")
    return command == "svd" and route.format in ("parquet", "parquet of texts", "zarr 3")


# With these, every format fills several blocks, and ends part-way through one.
SMALL_BLOCKS = {
    "matrices.common.chunks.READ_BLOCK_VALUES": 160,
    "matrices.common.chunks.TARGET_READ_BYTES": 1000,
    "matrices.parquet.READ_BLOCK_VALUES": 160,
    "matrices.common.lines.LINE_CHUNK_BYTES": 500,
    "matrices.common.sparse.BLOCK_NONZEROS": 110,
    "matrices.common.sparse.SPARSE_BLOCK_ROWS": 32,
    "matrices.stores.anndata.SPARSE_BLOCK_ROWS": 32,
    "matrices.scipy_npz.SPARSE_BLOCK_ROWS": 32,
    "matrices.matrix_market.SPARSE_BLOCK_ROWS": 32,
    "matrices.svmlight.SVMLIGHT_BLOCK_ROWS": 32,
    "text.documents.BATCH_BYTES": 8000,
    "text.documents.CHUNK_BYTES": 3000,
    "text.documents.PARQUET_ROWS": 32,
}


@pytest.fixture
def _small_blocks(monkeypatch):
    for name, size in SMALL_BLOCKS.items():
        monkeypatch.setattr(f"streamsvd.{name}", size)


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize("form", [name for name in FORMATS if name != "corpus"])
def test_every_format_comes_in_several_blocks(form):
    like = FeatureSpace(Schema(len(WORDS), True, WORDS, SourceMetadata()), Weighting())
    words = like if FORMATS[form].has("documents") else None
    with Route(form).inputs(some_rows()) as paths, InputSpec(paths, like=words).opened() as sources:
        assert sum(len(block.row_numbers) > 0 for block in sources[0].blocks()) >= 3


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(("route", "command"), cases(), ids=str)
def test_every_route(route, command):
    trip = getattr(Trip(route, some_rows()), command)
    if refusal := route.refusal(command):
        with pytest.raises(Refused, match=re.compile(refusal)):
            trip()
    else:
        trip()


CANNOT_HOLD_A_BAD_ROW = ("coo", "corpus", "matrix market", "dense matrix market", "uci")


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(
    "form",
    [it for it in FORMATS if it not in CANNOT_HOLD_A_BAD_ROW and not FORMATS[it].has("documents")],
)
def test_every_command_skips_the_bad_rows_of_every_matrix_format(form):
    """Documents have their own faults, which `pipeline/test_bad_records.py` covers."""
    rows, bad = some_rows(), [5, 31, 32, 33, 119]
    good = np.delete(np.arange(len(rows.tags)), bad)
    spoiled = rows._replace(counts=rows.counts.astype(float))
    spoiled.counts[bad, 1] = np.inf
    truth = Truth(rows._replace(counts=rows.counts[good]), OPTIONS["plain"])
    with Route(form).inputs(spoiled) as (path,):
        with pytest.raises(Refused, match="add --skip-bad-rows"):
            run("svd", path, "--out", "svd.npz")
        commands = {
            "svd": [path, "--k", K, "--memory", 0, "--passes", 3, "--out", "svd.npz"],
            "coreset": [path, "--k", K, "--out", "coreset.npz"],
            "transform": ["svd.npz", path, "--out", "scores.csv"],
            "project": ["--input", path, "--d", 2, "--out", "projected.npy"],
        }
        for command, arguments in commands.items():
            assert "Bad records skipped: 5" in run(command, *arguments, "--rejects", command).output
            assert pd.read_json(Path(command), lines=True)["row"].tolist() == bad

    truth.check_model("svd.npz")
    truth.check_model("coreset.npz")
    assert set(np.load("coreset.npz")["ids"]) <= set(good)
    assert pd.read_csv("scores.csv")["row"].tolist() == good.tolist()
    expected = rows.counts[good] @ gaussian_transform(len(WORDS), 2, 0)
    np.testing.assert_allclose(np.load("projected.npy"), expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["svd", "transform", "coreset"])
@pytest.mark.parametrize(
    "route",
    [Route("csv", "standard input", "gzip", "keep"), Route("json lines", "<(...)", None, "keep")],
    ids=str,
)
def test_a_pipe_longer_than_every_buffer(route, command):
    count = 300_000 if route.format == "csv" else 20_000
    getattr(Trip(route, some_rows(count)), command)()


@pytest.mark.slow
@pytest.mark.usefixtures("s3")  # The workers inherit its address.
def test_a_cluster(cluster, tmp_path, monkeypatch):
    forms = ["csv", "parquet", "npy", "corpus", "json lines"]
    routes = [
        Route(form, "several files", None, it) for form in forms for it in ("keep", "all three")
    ]
    trips = [*product(routes, ["svd", "coreset", "resumed"]), (Route("parquet"), "project")]
    trips += [(Route("parquet", "a folder in S3"), "svd"), (Route("zarr 2", "a signed URL"), "svd")]
    for number, (route, command) in enumerate(trips):
        if not route.refusal(command):
            (folder := tmp_path / str(number)).mkdir()
            monkeypatch.chdir(folder)
            getattr(Trip(route, some_rows(), "--scheduler", cluster[0]), command)()
