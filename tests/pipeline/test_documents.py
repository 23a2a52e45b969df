"""Documents that go straight into `svd`, `coreset` and `transform`, from files and live pipes."""

import csv
import json
import os
import select
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from routes.routes import anonymous_pipe
from streamsvd import Model
from streamsvd.pipeline.states.state import read_saved_header
from support import articles, dump, finish, prose, start, wait_until

FIT = ("--k", 3, "--weighting", "tfidf")


def lines(texts, first=0):
    records = (
        {"id": f"doc-{i}", "title": f"Title {i}", "text": it} for i, it in enumerate(texts, first)
    )
    return "".join(f"{json.dumps(record)}\n" for record in records).encode()


@pytest.fixture
def topics(cli):
    Path("all.jsonl").write_bytes(lines(prose(90, 30)))
    cli("build-bow", "all.jsonl", "--out", "bow", "--workers", 1)
    cli("svd", "bow", *FIT, "--out", "topics.npz")
    return Model.load("topics.npz")


def test_one_step_equals_two(cli, topics):
    Path("all.txt").write_text("\n".join(prose(90, 30)), "utf-8")
    pd.read_json("all.jsonl", lines=True).to_csv("all.csv", index=False)
    for name in ("all.jsonl", "all.txt", "all.csv"):
        cli("svd", name, *FIT, "--workers", 1, "--out", "direct.npz")
        direct = Model.load("direct.npz")
        assert direct.columns == topics.columns and np.allclose(direct.values, topics.values)


def test_a_dump_goes_straight_in(cli):
    Path("wiki.xml").write_text(dump(articles(30)), "utf-8")
    cli("coreset", "wiki.xml", "--k", 2, "--size", 10, "--out", "few.npz")
    found = np.load("few.npz")
    assert found["titles"].tolist() == [f"Page {row}" for row in found["ids"]]


@pytest.mark.parametrize("source", ["all.jsonl", "bow"])
def test_an_id_that_is_text_comes_back_beside_the_title(cli, topics, source):
    cli("transform", "topics.npz", source, "--out", "scores.csv")
    cli(
        "coreset",
        source,
        "--like",
        "topics.npz",
        "--k",
        2,
        "--size",
        9,
        "--state",
        "s",
        "--out",
        "few.csv",
    )
    for name in ("scores.csv", "few.csv"):
        table = pd.read_csv(name)
        assert table["id"].tolist() == [f"doc-{row}" for row in table["row"]]
        assert table["title"].tolist() == [f"Title {row}" for row in table["row"]]


@pytest.mark.parametrize("like", [["topics.npz"], ["bow", "--weighting", "tfidf"]])
def test_tfidf_states_with_the_same_like_merge(cli, topics, like):
    for name, first in (("a", 0), ("b", 45)):
        Path(f"{name}.jsonl").write_bytes(lines(prose(90, 30)[first : first + 45], first))
        cli("svd", f"{name}.jsonl", "--like", *like, "--k", 3, "--state", name, "--out", "part.npz")
    cli("merge", "a", "b", "--out", "both.npz")
    np.testing.assert_allclose(Model.load("both.npz").values, topics.values, 1e-3)


def test_a_stream_needs_its_words_and_the_remedy_works(cli, topics):
    assert "--like words" in cli("svd", "all.jsonl", "--state", "s", "--out", "m.npz", code=2)
    piped = start("svd", "-", "--out", "m.npz", stdin=subprocess.PIPE)
    assert "--like words" in finish(piped, Path("all.jsonl").read_bytes(), code=1)
    cli("svd", "all.jsonl", "--like", "bow", *FIT, "--state", "s", "--out", "m.npz")
    assert "Rows seen: 90" in cli("svd", "all.jsonl", "--state", "s", "--out", "m.npz")


def test_words_outside_the_dictionary_are_counted_and_warned_of(cli, topics):
    word = topics.columns[0]
    for unknown, share in ((1, "5.0%"), (19, "50.0%")):
        Path("new.jsonl").write_bytes(lines([f"{word} " * 19 + "zzz " * unknown] * 3))
        output = cli("svd", "new.jsonl", "--like", "topics.npz", "--k", 1, "--out", "m.npz")
        assert f"outside the dictionary: {share}" in output
        assert ("Warning" in output) == (unknown > 1)


def test_a_second_vocabulary_has_two_remedies_that_agree(cli, topics):
    Path("more.jsonl").write_bytes(lines(prose(40, 30, seed=1) + prose(40, 31)))
    cli("build-bow", "more.jsonl", "--out", "more", "--workers", 1)
    output = cli("svd", "bow", "more", "--out", "m.npz", code=1)
    assert "--like FIRST" in output and "--dictionary FIRST/vocabulary.txt" in output
    cli("svd", "bow", "more", "--like", "bow", "--out", "like.npz")
    cli(
        "build-bow",
        "more.jsonl",
        "--dictionary",
        "bow/vocabulary.txt",
        "--out",
        "more",
        "--workers",
        1,
    )
    cli("svd", "bow", "more", "--out", "m.npz")
    np.testing.assert_allclose(Model.load("m.npz").values, Model.load("like.npz").values)


def test_a_half_written_record_waits_for_the_next_run(cli, topics):
    whole, arguments = (
        Path("all.jsonl").read_bytes(),
        ("--like", "topics.npz", "--k", 3, "--state", "s"),
    )
    Path("log.jsonl").write_bytes(whole[:-50])
    assert "Rows seen: 89" in cli("svd", "log.jsonl", *arguments, "--out", "m.npz")
    Path("log.jsonl").write_bytes(whole)
    cli("svd", "log.jsonl", *arguments, "--out", "m.npz")
    np.testing.assert_allclose(Model.load("m.npz").values, topics.values, 1e-3)


@pytest.mark.slow
def test_a_killed_stream_resumes_and_keeps_the_rows_before_a_bad_line(cli, topics):
    texts = prose(90, 30)
    arguments = (
        "coreset",
        "-",
        "--like",
        "topics.npz",
        "--k",
        3,
        "--state",
        "s",
        "--out",
        "now.csv",
    )
    process = start(*arguments, "--interval", 0, stdin=subprocess.PIPE)
    process.stdin.write(lines(texts[:30]))
    process.stdin.flush()
    wait_until(lambda: read_saved_header(Path("s")).get("rows_seen") == 30)
    process.kill()
    finish(process, code=-signal.SIGKILL)

    output = finish(
        start(*arguments, stdin=subprocess.PIPE), lines(texts[30:], 30) + b"{oops\n", code=1
    )
    assert "line 61 is not JSON" in output
    assert "standard input (90 rows)" in cli("info", "s")
    assert pd.read_csv("now.csv")["id"].tolist() == [f"doc-{row}" for row in range(90)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["json", "table"])
def test_scores_come_as_lines_do_and_a_reader_may_leave(cli, topics, kind):
    sent = lines(prose(90, 30)).splitlines(True)
    if kind == "table":
        sent = [b"name,a,b\nfirst row,1,2\n", *[b"a long name,3,5\n"] * 50]
        Path("t.csv").write_bytes(b"".join(sent))
        cli("svd", "t.csv", "--skip-text-columns", "--out", "topics.npz")
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    process = start("transform", "topics.npz", "-", "--residuals", "--out", "-", **pipes)

    received = b""
    for count, line in enumerate(sent[:3], 1):
        process.stdin.write(line)
        while received.count(b"\n") <= count:  # No more input comes until its scores have.
            assert select.select([process.stdout], [], [], 120)[0]
            received += (more := os.read(process.stdout.fileno(), 1 << 16))
            assert more
    assert [row["row"] for row in csv.DictReader(received.decode().splitlines())] == ["0", "1", "2"]

    process.stdout.close()
    process.stdin.write(sent[3])
    assert process.wait(120) == 0
    output = process.stderr.read()
    assert b"rror" not in output and b"Traceback" not in output


def test_piped_documents_beside_a_dump_are_not_dropped(cli, topics):
    Path("wiki.xml").write_text(dump(articles(30)), "utf-8")
    with anonymous_pipe([lines(prose(5))], is_standard_input=False) as pipe:
        output = cli("svd", "wiki.xml", *pipe, "--like", "topics.npz", "--out", "m.npz", code=1)
    assert "is not part of the dump" in output
