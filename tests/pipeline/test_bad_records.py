"""`--skip-bad-rows` gives the result of the good rows, and `--rejects` keeps each of the others."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from dirty import DOCUMENTS, FORMS, DirtyFeed, save_vocabulary
from routes.routes import anonymous_pipe
from streamsvd import Model, load_corpus
from streamsvd.runtime.files.appending import AppendedFile
from support import heavy_tailed

SEEDS = range(int(os.environ.get("DIRTY_SEEDS", 3)))  # Set it to 100 for a long run.


@pytest.fixture
def chunks_of(monkeypatch):
    def set_size(size):
        monkeypatch.setattr("streamsvd.matrices.common.lines.LINE_CHUNK_BYTES", size)
        monkeypatch.setattr("streamsvd.text.documents.CHUNK_BYTES", size)
        monkeypatch.setattr("streamsvd.text.documents.BATCH_BYTES", size)

    return set_size


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", FORMS)
def test_the_good_rows_and_the_rejects_do_not_depend_on_the_chunks(cli, chunks_of, form, seed):
    feed = DirtyFeed(seed, form)
    chunks_of([1 << 20, 700, 61][seed % 3] * (10 if form == "wide" else 1))
    (path := Path(f"feed{feed.suffix}")).write_bytes(feed.content())
    said = cli("svd", path, *feed.options, "--k", 2, "--rejects", "bad", "--out", "m.npz")

    feed.check_model("m.npz")
    assert f"Bad records skipped: {feed.is_bad.sum()} " in said
    for entry in feed.check_rejects("bad"):
        above = feed.header + b"".join(feed.records[: entry["row"]])
        assert entry["line"] == above.count(b"\n") + 1


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("form", FORMS)
def test_each_record_counts_once_wherever_either_side_dies(cli, form, seed):
    """The producer stops at any byte. The consumer's death is a return to an older state."""
    resume = ["--from-row", "a replay", "a growing file"][seed % 3]
    feed = DirtyFeed(seed, form)
    rng, path = feed.rng, Path(f"feed{feed.suffix}")
    command = ["coreset" if seed % 4 == 0 and form != "wide" else "svd", *feed.options, "--k", 2]
    command += ["--state", "s", "--rejects", "bad", "--out", "m.npz"]
    total = len(feed.content())
    for size in [*np.sort(rng.integers(total // 4, total, 4)), total]:
        if has_state := Path("s").exists():
            shutil.copy("s", "older")
        first, position = 0, []
        if resume == "--from-row":
            next_row = json.loads(cli("info", "--json", "s"))["next_row"] if has_state else 0
            first = max(next_row - rng.choice([0, 0, 3]), 0)
            position = ["--from-row", first]
        sent = feed.header + feed.content()[total - len(b"".join(feed.records[first:])) : size]
        if resume == "a growing file":
            path.write_bytes(sent)
            cli(*command, path)
        else:
            with anonymous_pipe([sent], is_standard_input=True) as pipe:
                cli(*command, *pipe, *position)
        if size < total and rng.random() < 0.4:
            shutil.copy("older", "s") if has_state else os.remove("s")

    feed.check_model("m.npz")
    feed.check_rejects("bad")
    facts = json.loads(cli("info", "--json", "s"))
    assert (facts["next_row"], facts["bad_records"]) == (len(feed.records), feed.is_bad.sum())
    if command[0] == "coreset":
        found = np.load("m.npz")
        kept = found["rows"] if "rows" in found else sparse.load_npz("m.npz").toarray()
        assert np.array_equal(kept, feed.rows[found["ids"]])


def table(rows):
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


def rejected(path="bad"):
    return [json.loads(line) for line in Path(path).read_bytes().splitlines()]


@pytest.mark.parametrize("form", FORMS)
def test_a_clean_file_with_no_last_line_ending_is_read_as_without_the_option(cli, form):
    feed = DirtyFeed(5, form, bad_share=0)
    (path := Path(f"feed{feed.suffix}")).write_bytes(feed.content().rstrip(b"\r\n"))
    cli("svd", path, *feed.options, "--k", 2, "--rejects", "bad", "--out", "m.npz")
    feed.check_model("m.npz")
    assert rejected() == []


@pytest.mark.parametrize("form", ["csv", "no header", "label first", "json", "csv of texts"])
def test_a_resumed_pipe_may_start_with_any_bad_record_or_have_nothing_else(cli, form):
    feed = DirtyFeed(1, form, n=90, bad_share=0.3)
    command = ["svd", *feed.options, "--k", 2, "--state", "s", "--rejects", "bad", "--out", "m.npz"]
    # One run starts at each bad record after the first rows. It is short, and may lack the header.
    starts = [0, *(30 + np.flatnonzero(feed.is_bad[30:])), 90]
    for first, stop in zip(starts, [*starts[1:], 90], strict=True):
        has_header = bool(first % 2 == 0)
        sent = feed.header * has_header + b"".join(feed.records[first:stop])
        is_open = form == "label first" or form == "csv of texts"  # A quote may wait for more.
        if is_open and b'"' in sent and first:
            sent = feed.header * has_header + b"".join(feed.records[first:])[: len(sent) + 200]
        with anonymous_pipe([sent], is_standard_input=True) as pipe:
            cli(*command, *pipe, "--from-row", first, *["--no-header"] * (not has_header))
    feed.check_model("m.npz")
    feed.check_rejects("bad")


def test_kept_labels_stay_with_their_rows(cli):
    feed = DirtyFeed(2, "label first")
    Path("feed.csv").write_bytes(feed.content())
    flags = ["feed.csv", *feed.options, "--skip-bad-rows"]
    cli("svd", *flags, "--out", "m.npz")
    cli("transform", "m.npz", *flags, "--keep", "name", "--out", "scores.parquet")
    scores = pd.read_parquet("scores.parquet")
    assert scores["row"].tolist() == np.flatnonzero(~feed.is_bad).tolist()
    assert scores["name"].fillna("").tolist() == [feed.labels[row] for row in scores["row"]]


@pytest.mark.parametrize("form", DOCUMENTS)
def test_a_corpus_lacks_the_bad_documents_and_is_not_up_to_date_without_the_option(cli, form):
    feed = DirtyFeed(0, form)
    (path := Path(f"feed{feed.suffix}")).write_bytes(feed.content())
    command = ["build-bow", path, "--out", "bow", "--workers", 1]
    assert f"Skipped: {feed.is_bad.sum()} bad records" in cli(*command, "--rejects", "bad")
    corpus = load_corpus("bow")
    assert np.array_equal(corpus.to_csr().sum(axis=1), feed.rows[~feed.is_bad].sum(axis=1))
    assert "up to date" in cli(*command, "--rejects", "bad")
    feed.check_rejects("bad")
    cli(*command, code=1)


def test_documents_keep_their_row_numbers_through_a_temporary_corpus(cli):
    feed = DirtyFeed(0, "json")
    Path("feed.jsonl").write_bytes(feed.content())
    cli("coreset", "feed.jsonl", "--k", 2, "--size", 200, "--rejects", "bad", "--out", "c.npz")
    feed.check_rejects("bad")
    word_counts = sparse.load_npz("c.npz").sum(axis=1)
    assert np.array_equal(word_counts, feed.rows[np.load("c.npz")["ids"]].sum(axis=1))


def test_a_list_of_another_length_and_a_negative_weight_in_a_file(cli):
    pq.write_table(pa.table({"e": [[1.0, 2.0], [3.0], [0.0, 5.0], [7.0, 1.0]]}), "e.parquet")
    np.save("w.npy", [1, 1, 4, -1])
    cli("svd", "e.parquet", "--weights", "w.npy", "--rejects", "bad", "--out", "m.npz")
    assert [(it["row"], it["line"]) for it in rejected()] == [(1, None), (3, None)]
    expected = np.linalg.svd([[1, 2], [0, 10]], compute_uv=False)
    np.testing.assert_allclose(Model.load("m.npz").values, expected)


def test_an_experiment_reports_each_bad_record_once(cli):
    Path("t.csv").write_bytes(table(heavy_tailed(60, 2)) + b"1,x\n" + table(heavy_tailed(9, 2, 1)))
    flags = ["--k", 1, "--methods", "uniform", "--repeats", 2, "--leaf-size", 16]
    cli("run", "--input", "t.csv", *flags, "--rejects", "bad", "--out", "results")
    assert [it["line"] for it in rejected()] == [61]
    assert pd.read_csv("results/k1-d2.csv")["rows_seen"].max() == 69


@pytest.mark.parametrize(
    ("bad_count", "good_after", "code"),
    [(3000, 0, 1), (150, 0, 1), (600, 900, 1), (400, 900, 0), (19, 0, 0)],
)
def test_a_change_of_format_saves_and_stops_but_a_burst_does_not(cli, bad_count, good_after, code):
    rows = heavy_tailed(1000 + good_after, 3)
    sent = table(rows[:1000]) + b"1;2;3\n" * bad_count + table(rows[1000:])
    with anonymous_pipe([sent], is_standard_input=True) as pipe:
        said = cli("svd", *pipe, "--state", "s", "--rejects", "bad", "--out", "m.npz", code=code)
    assert ("format seems to have changed" in said) == bool(code)
    facts = json.loads(cli("info", "--json", "s"))
    assert facts["rows_seen"] == Model.load("m.npz").rows_seen >= 1000
    assert facts["next_row"] == facts["rows_seen"] + len(rejected())


def test_a_state_is_not_saved_ahead_of_its_rejects(cli, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device", "bad")

    Path("t.csv").write_bytes(b"1,2\n3,x\n4,5\n6,1\n")
    command = ["svd", "t.csv", "--state", "s", "--rejects", "bad", "--out", "m.npz"]
    with monkeypatch.context() as patch:
        patch.setattr("streamsvd.runtime.files.appending.AppendedFile.append", full_disk)
        assert "No space left" in cli(*command, code=1)
    assert not Path("s").exists()
    Path("bad").write_bytes(b'{"input": "t.c')  # A process was killed in the middle of a line.
    cli(*command)
    assert [it["record"] for it in rejected()] == ["3,x"]


@pytest.mark.parametrize("flag", ["--rejects", "--log"])
def test_no_other_file_is_appended_to(cli, flag):
    Path("t.csv").write_text("1,2\n3,x\n")
    Path("mine.txt").write_text("Notes")
    for content in '{"input": "t.csv"}', '{"time": 5}':
        Path("job.json").write_text(content)
        cli("svd", "t.csv", flag, "job.json", "--out", "m.npz", code=1)
        assert Path("job.json").read_text() == content
    for path, code in ("t.csv", 2), ("m.npz", 2), ("-", 2), ("mine.txt", 1), (".", 1):
        cli("svd", "t.csv", flag, path, "--out", "m.npz", code=code)
    assert Path("mine.txt").read_text() == "Notes" and Path("t.csv").read_text() == "1,2\n3,x\n"


def test_the_remedy_is_named_only_where_it_helps(cli):
    Path("t.csv").write_text("1,2\n3,4\n5,6\n")
    Path("w.csv").write_text("1\n2\nx\n")
    assert "skip-bad-rows" not in cli(
        "svd", "t.csv", "--weights", "w.csv", "--out", "m.npz", code=1
    )


def test_a_stray_quote_in_texts_is_not_closed_by_an_inch_mark(cli):
    lines = ["id,text", '1,"cut off', *(f"{row},plum pie" for row in range(5)), '7,plum 5"']
    Path("t.csv").write_text("\n".join([*lines, '8,"a table:\n1,2\n3,4\n5,6\n7,8\nend"\n']))
    cli("build-bow", "t.csv", "--rejects", "bad", "--workers", 1, "--out", "bow")
    assert load_corpus("bow").shape[0] == 7 and [it["line"] for it in rejected()] == [2]


def test_a_replay_that_dies_among_the_first_bad_records_adds_nothing(cli):
    stream = b"1,x\n" + table(heavy_tailed(30, 2))
    for sent in stream, stream[:4], stream + b"9,x\n":
        with anonymous_pipe([sent], is_standard_input=True) as pipe:
            cli("svd", *pipe, "--no-header", "--state", "s", "--rejects", "bad", "--out", "m.npz")
    assert [(it["row"], it["record"]) for it in rejected()] == [(0, "1,x"), (31, "9,x")]


def test_rejects_may_be_rotated_before_a_crash_and_shared_between_states(cli):
    def run(stop, state):
        Path("t.csv").write_bytes(b"".join(b"%d,9\n3,4\n%d,x\n" % (i, i) for i in range(stop)))
        cli("svd", "t.csv", "--from-row", 0, "--state", state, "--rejects", "bad", "--out", "m.npz")

    run(1, "a/s")
    os.rename("bad", "bad.1")
    shutil.copy("a/s", "older")
    run(5, "a/s")
    shutil.copy("older", "a/s")
    run(6, "a/s")
    run(2, "b/s")
    assert [it["row"] for it in rejected()] == [5, 8, 11, 14, 17, 2, 5]


@pytest.mark.slow
def test_workers_save_their_rows_at_a_change_of_format(cli):
    rows = heavy_tailed(3000, 2)
    rows[1100:1700] = np.inf
    pq.write_table(pa.table({"a": rows[:, 0], "b": rows[:, 1]}), "t.parquet", 1000)
    command = ["coreset", "t.parquet", "--workers", 2, "--state", "s", "--rejects", "bad"]
    assert "next row is 2000" in cli(*command, "--out", "c.npz", code=1)
    cli(*command, "--out", "c.npz")
    assert Model.load("c.npz").rows_seen == 2400 and len(rejected()) == 600


def test_an_append_that_fails_half_way_leaves_nothing(monkeypatch):
    def write_half(file, content):
        file.write(content[: len(content) // 2])
        raise OSError(28, "No space left on device")

    file = AppendedFile(Path("log"), "a", "b")
    file.append(line := b'{"a": 1, "b": 2}\n')
    monkeypatch.setattr("streamsvd.runtime.files.appending._write_all", write_half)
    with pytest.raises(OSError, match="No space"):
        file.append(line * 3)
    assert Path("log").read_bytes() == line


@pytest.mark.parametrize(
    "stream", [b"a,b\n1,9\n2,8\nb,a\n7,3\n", b"id,text\n1,ant\n2,bee\ntext,id\ncat,3\n"]
)
def test_a_header_in_another_order_stops_the_stream_before_it(cli, stream):
    save_vocabulary()
    flags = [
        "--k",
        1,
        "--state",
        "s",
        "--skip-bad-rows",
        *["--like", "words.npz"] * (b"id" in stream),
    ]
    with anonymous_pipe([stream], is_standard_input=True) as pipe:
        assert "line 4 is a header" in cli("svd", *pipe, *flags, "--out", "m.npz", code=1)
    assert Model.load("m.npz").rows_seen == json.loads(cli("info", "--json", "s"))["next_row"] == 2


def test_a_header_outvotes_short_first_rows(cli):
    Path("t.csv").write_bytes(b"a,b,c\n1,2\n")
    cli("svd", "t.csv", "--state", "s", "--skip-bad-rows", "--out", "m.npz", code=1)
    Path("t.csv").write_bytes(b"a,b,c\n" + b"1,2\n" * 150 + table(heavy_tailed(900, 3)))
    cli("svd", "t.csv", "--state", "s", "--skip-bad-rows", "--out", "m.npz")
    assert Model.load("m.npz").rows_seen == 900
