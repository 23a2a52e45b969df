"""With `--residuals`, documents get the share of their words that the model does not know."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from streamsvd.cli import main
from streamsvd.figures.score_reader import ScoreFile, ScoreOverview
from streamsvd.runtime.workers import no_progress
from support import ROOT, dump, page

KNOWN, STOP_WORDS = ["ant", "bee", "cat"], ["the", "of"]
SAMPLE = ["the ant bee", "bee cat cat", "ant ant of cat"]
NEW = ["ant bee bee", "ant ÉTÉ été quokka", "the quokka", "the ant of yak", "", "of the"]


def plain_share(text):
    words = [word for word in text.lower().split() if word not in STOP_WORDS]
    return sum(word not in KNOWN for word in words) / len(words) if words else np.nan


EXPECTED = [plain_share(text) for text in NEW]


def write_texts(name, texts):
    records = ({"text": text, "unknown_share": "mine"} for text in texts)
    Path(name).write_text("".join(json.dumps(record) + "\n" for record in records))


@pytest.fixture
def transform(cli):
    write_texts("sample.jsonl", SAMPLE)
    write_texts("new.jsonl", NEW)
    Path("stop.txt").write_text("\n".join(STOP_WORDS))
    cli("build-bow", "sample.jsonl", "--stop-words", "stop.txt", "--out", "sample", "--workers", 1)
    cli("svd", "sample", "--k", 2, "--weighting", "tfidf", "--out", "m.npz")

    def run(*inputs, out="s.npy"):
        return cli("transform", "m.npz", *inputs, "--residuals", "--out", out, "--workers", 1)

    return run


def test_every_output_has_the_share_and_is_read_back(transform):
    for out in ("s.npy", "s.csv", "s.parquet"):
        assert "row 4 (from 0) has no words" in transform("new.jsonl", out=out)
        file = ScoreFile(Path(out), "unknown_share")
        assert file.measures == ["score_1", "score_2", "residual", "t_squared"]
        overview = ScoreOverview(file, no_progress)
        assert overview.categories == ["", "0", "0.5", "0.75", "1"]
        assert "kept:unknown_share" not in overview.sample.schema.names  # It labels no row.

    np.testing.assert_array_equal(np.load("s.npy")[:, 4], EXPECTED)
    arguments = ["transform", "m.npz", "new.jsonl", "--residuals", "--out", "-"]
    printed = io.StringIO(CliRunner().invoke(main, arguments).stdout)
    for table in (pd.read_csv("s.csv"), pd.read_parquet("s.parquet"), pd.read_csv(printed)):
        assert table.columns[-1] == "unknown_share"
        np.testing.assert_array_equal(table["unknown_share"], EXPECTED)


def test_a_dump_and_a_corpus_with_every_word_have_the_share(cli, transform):
    Path("new.xml").write_text(dump(page(i + 1, f"P{i}", it) for i, it in enumerate(NEW)), "utf-8")
    cli("build-bow", "new.jsonl", "--out", "whole", "--workers", 1)
    cli("build-bow", "new.jsonl", "--stop-words", "stop.txt", "--out", "stopped", "--workers", 1)
    for source in ("new.xml", "whole", "stopped"):
        assert "no unknown_share" not in transform(source)
        np.testing.assert_array_equal(np.load("s.npy")[:, 4], EXPECTED)


def test_a_corpus_that_may_lack_words_has_no_share(cli, transform):
    Path("other.txt").write_text("quokka")
    cli("build-bow", "new.jsonl", "--vocab-size", 3, "--out", "cut", "--workers", 1)
    cli("build-bow", "new.jsonl", "--stop-words", "other.txt", "--out", "other", "--workers", 1)
    for source in ("cut", "other"):
        assert "no unknown_share" in transform(source, "sample")
        np.testing.assert_array_equal(np.load("s.npy")[:, 4], [np.nan] * len(NEW) + [0, 0, 0])

    first_release = ROOT / "tests/released/0c9fedc/corpus"  # It did not count the words it dropped.
    cli("svd", first_release, "--k", 2, "--out", "m.npz")
    assert "no unknown_share" in transform(first_release)
    assert np.isnan(np.load("s.npy")[:, 4]).all()


def test_the_column_displaces_a_kept_one_and_is_not_taken_for_an_edit(transform):
    transform("new.jsonl", "--keep", "unknown_share", out="s.csv")
    assert list(pd.read_csv("s.csv"))[-2:] == ["unknown_share", "unknown_share (kept)"]
    shutil.copyfile("s.csv", "copy.csv")  # With no checksum, a copy is judged by its columns.
    transform("sample", out="copy.csv")


def test_a_table_has_no_share_and_keeps_its_own_column_of_that_name(cli):
    Path("t.csv").write_text("a,b,unknown_share\n1,2,x\n3,5,y\n4,4,z\n")
    cli("svd", "t.csv", "--columns", "a,b", "--k", 1, "--out", "m.npz")
    cli("transform", "m.npz", "t.csv", "--keep", "unknown_share", "--residuals", "--out", "s.csv")
    assert pd.read_csv("s.csv")["unknown_share"].tolist() == ["x", "y", "z"]
