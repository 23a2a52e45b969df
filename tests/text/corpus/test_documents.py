import bz2
import gzip
import json
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from streamsvd import load_corpus
from streamsvd.runtime.workers import Workers
from streamsvd.text import documents
from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder
from support import finish, prose, start, word_rows

TEXTS = ['a {{b}} <ref>c</ref>, "d"', *prose(40, 30)]
ROWS = [Counter(["a", "b", "ref", "c", "ref", "d"]), *(Counter(text.split()) for text in TEXTS[1:])]
FRAME = pd.DataFrame({"id": range(5, 46), "title": [f"T {i}" for i in range(41)], "text": TEXTS})
JSONL = FRAME.to_json(orient="records", lines=True)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(documents, "BATCH_BYTES", 900)
    monkeypatch.setattr(documents, "LARGE_BZIP2_BYTES", 100)


def extracted(path):
    form = '<doc id="{}" url="u" title="{}">\n{}\n\n{}\n</doc>\n'
    for part in range(3):
        (path / "AA").mkdir(parents=True, exist_ok=True)
        some = FRAME[14 * part : 14 * part + 14].values
        text = "".join(
            form.format(n, title, title, text.replace("<", "&lt;")) for n, title, text in some
        )
        (path / "AA" / f"wiki_0{part}").write_text(text, "utf-8")


def files(path):
    path.mkdir()
    for number, text in enumerate(TEXTS):
        (path / f"{number}.txt").write_text(text.replace(" ", "\n"), "utf-8")


FORMS = {
    "d.jsonl": lambda path: path.write_text(JSONL),
    "d.jsonl.gz": lambda path: path.write_bytes(gzip.compress(JSONL.encode("utf-8-sig"))),
    "d.jsonl.bz2": lambda path: path.write_bytes(bz2.compress(JSONL.encode("utf-16"))),
    "d.parquet": lambda path: FRAME.astype({"id": str}).to_parquet(path),
    "d.csv": lambda path: FRAME.assign(text=FRAME["text"].str.replace(" ", "\r\n")).to_csv(path),
    "d.tsv": lambda path: FRAME.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "extracted": extracted,
    "d.txt": lambda path: path.write_text("\r\n\r\n".join(TEXTS), "utf-8"),
    "files": files,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_rows_and_none_is_wikitext(cli, name):
    FORMS[name](Path(name))
    workers = 2 if name in ("d.jsonl", "d.jsonl.bz2") else 1
    cli("build-bow", name, "--workers", workers)
    corpus = load_corpus("data/bow")
    assert word_rows("data/bow") == ROWS
    if name not in ("d.txt", "files"):
        assert corpus.titles == list(FRAME["title"]) and list(corpus.page_ids) == list(FRAME["id"])
    assert "up to date" in cli("build-bow", name)


@pytest.mark.slow
def test_a_pipe_another_field_and_repeated_ids():
    records = "".join(json.dumps({"id": 1, "body": text}) + "\n" for text in TEXTS)
    finish(start("build-bow", "-", "--text-field", "body", stdin=-1), records.encode())
    assert word_rows("data/bow") == ROWS


def test_an_interrupted_build_keeps_its_pieces(cli):
    def interrupt(done, *_):
        if done > 20:
            raise KeyboardInterrupt

    FORMS["d.csv"](Path("d.csv"))
    with pytest.raises(KeyboardInterrupt):
        CorpusBuilder([Path("d.csv")], BuildSettings()).run(Path("data/bow"), Workers(), interrupt)
    assert "finished pieces" in cli("build-bow", "d.csv", "--workers", 1)
    assert word_rows("data/bow") == ROWS


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.jsonl", JSONL + '{"text": "cut', "d.jsonl, line 42 is not JSON"),
        ("d.jsonl", JSONL + '{"texts": "a"}', "line 42 has no field 'text'"),
        ("d.jsonl", '{"text": ["a"]}', "line 1: the field 'text' holds a list"),
        (
            "d.jsonl.bz2",
            bz2.compress(JSONL.encode())[:-5],
            "d.jsonl.bz2: the bzip2 data is cut off",
        ),
        ("d.json", '[{"text": "a"}]', "one JSON list"),
        ("unnamed", '[\n  {"text": "a"}\n]', "one JSON list"),
        ("unnamed", '# exported\n{"text": "a"}\n', "line 1 is not JSON"),
        ("unnamed", '```json\n{"text": "a"}\n```\n', "line 1 is not JSON"),
        ("d.csv", 'id,text\n1,"a\nb"\n2,c,d\n', "d.csv, line 4"),
        ("d.csv", 'id,text\n1,"a\n2,b\n', "d.csv, line 2"),
        ("d.csv", "id,body\n1,a\n", "--text-field"),
        ("d.txt", b"one\ncaf\xe9\n", "d.txt, line 2: byte 0xE9"),
        (
            "wiki_00",
            '<doc id="1" title="A">\na\n</doc>\n<doc id="2" title="B">\nb',
            "wiki_00, line 4",
        ),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else value[-30:],
)
def test_a_bad_record_is_named(cli, name, content, message):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert message in cli("build-bow", name, "--workers", 1, code=1)
