import bz2
import gzip
import json
import lzma
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import load_npz

from streamsvd import InputError, load_corpus
from streamsvd.runtime.workers import Workers
from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder
from support import articles, contents, dump, finish, page, prose, shared, start

PAGES = articles(300)
XML = dump(PAGES)


def build(content, folder="bow", name="dump.xml", **settings):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return CorpusBuilder([Path(name)], BuildSettings(**settings)).run(Path(folder), Workers())


def rows_of(corpus):
    return [
        {corpus.vocabulary[j]: row[j] for j in np.flatnonzero(row)}
        for row in corpus.to_csr().toarray()
    ]


def test_the_counts_are_those_of_a_plain_count_of_the_most_frequent_words():
    corpus, texts = build(XML, vocab_size=500, segment_bytes=9000), prose(300)
    totals = Counter(" ".join(texts).split())
    assert corpus.vocabulary == sorted(totals, key=lambda word: (-totals[word], word))[:500]
    known = set(corpus.vocabulary)
    assert rows_of(corpus) == [
        Counter(word for word in text.split() if word in known) for text in texts
    ]
    assert corpus.titles[7] == "Page 7" and corpus.page_ids.tolist() == list(range(1, 301))
    assert (load_npz(corpus.shards[0].path) != next(corpus.blocks())).nnz == 0


FORMS = {
    "bzip2": lambda: bz2.compress(XML.encode(), 1),
    "multistream": lambda: b"".join(
        bz2.compress(part.encode()) for part in (XML[:200], "", XML[200:70_000], XML[70_000:])
    ),
    "gzip": lambda: gzip.compress(XML.encode()),
    "xz": lambda: lzma.compress(XML.encode()),
    "byte-order mark": lambda: XML.encode("utf-8-sig"),
    "CRLF": lambda: XML.replace("\n", "\r\n"),
    "UTF-16": lambda: XML.encode("utf-16"),
    "UTF-16 in bzip2": lambda: bz2.compress(XML.encode("utf-16-be")),
    "Latin-1": lambda: f'<?xml version="1.0" encoding="ISO-8859-1"?>{XML}'.encode("latin-1"),
    "one line": lambda: XML.replace("\n", ""),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("segment_bytes", [None, 7001])
def test_every_form_gives_the_same_corpus_whatever_its_name(form, segment_bytes):
    build(XML, "plain")
    build(FORMS[form](), name="misnamed.xml.gz", segment_bytes=segment_bytes)
    assert contents("bow") == contents("plain")


def test_parts_and_folders_are_read_in_page_order(cli):
    build(XML, "plain")
    Path("parts").mkdir()
    Path("parts/w-p100.xml.bz2").write_bytes(bz2.compress(dump(PAGES[99:]).encode()))
    Path("parts/w-p9.xml").write_text(dump(PAGES[:120]), "utf-8")
    Path("parts/SHA256SUMS").write_text("0 w-p9.xml\n")
    assert "21 as repeated ids" in cli("build-bow", "parts", "--out", "a", "--workers", 1)
    cli("build-bow", "parts/w-p100.xml.bz2", "parts/w-p9.xml", "--out", "b", "--workers", 3)
    assert contents("a") == contents("b") == contents("plain")


@pytest.mark.slow
def test_standard_input_gives_the_same_corpus():
    build(XML, "plain")
    finish(start("build-bow", "-", stdin=-1), FORMS["bzip2"]())
    assert contents("data/bow") == contents("plain")


def test_each_kind_of_page_is_kept_or_skipped_by_its_rule():
    def revision(day, text):
        return f"<revision><id>{day}</id><timestamp>2020-01-0{day}</timestamp>{text}</revision>"

    def raw(number, title, *revisions, namespace="<ns>0</ns>"):
        return (
            f"<page><title>{title}</title>{namespace}<id>{number}</id>{''.join(revisions)}</page>"
        )

    corpus = build(
        dump(
            [
                page(1, "Film: Sequel", "kept"),
                page(2, "Old name", "#REDIRECT [[Film]]", extra='<redirect title="Film" />'),
                page(3, "Talk:Film", "chatter", namespace=1),
                raw(4, "Blank", revision(1, '<text bytes="0" />')),
                raw(
                    5,
                    "Deleted",
                    revision(1, "<text>old</text>"),
                    revision(2, '<text deleted="deleted" />'),
                ),
                raw(
                    6,
                    "History",
                    revision(1, "<text>first</text>"),
                    revision(3, "<text>last</text>"),
                    revision(2, "<text>middle</text>"),
                ),
                raw(
                    7, "Slots", revision(1, "<text>main</text><content><text>slot</text></content>")
                ),
                raw(8, "Data", revision(1, "<model>json</model><text>null</text>")),
                raw(9, "Talk:Early", revision(1, "<text>chatter</text>"), namespace=""),
                raw(10, "Early", revision(1, "<text>#redirect [[Film]]</text>"), namespace=""),
                raw(
                    11,
                    "Star: Early",
                    revision(1, "<text>[[Fails:a.png|b]] early</text>"),
                    namespace="",
                ),
                page(1, "Again", "twice"),
            ]
        )
    )
    assert dict(zip(corpus.titles, rows_of(corpus), strict=True)) == {
        "Film: Sequel": {"kept": 1},
        "Blank": {},
        "Deleted": {},
        "History": {"last": 1},
        "Slots": {"main": 1},
        "Star: Early": {"early": 1},
    }
    skips = ("redirect", "other_namespace", "not_wikitext", "repeated_id")
    assert [corpus.manifest["pages"][kind] for kind in skips] == [2, 2, 1, 1]


def test_options_choose_the_articles(cli):
    Path("dump.xml").write_text(dump([*PAGES, page(999, "Talk:A", "chatter", 1)]), "utf-8")
    for options, rows in (
        (("--max-articles", 17), 17),
        (("--namespace", 1), 1),
        (("--namespace", 1, "--namespace", 0), 301),
    ):
        cli("build-bow", "dump.xml", "--workers", 1, *options)
        assert load_corpus("data/bow").shape[0] == rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_dictionary_fixes_the_columns_and_reports_its_skips(cli, encoding):
    Path("words.txt").write_bytes(
        "#!comment\r\nÉté\r\n sea \r\nSEA\r\ntwo words\r\n\r\nunused".encode(encoding)
    )
    Path("dump.xml").write_text(dump([page(1, "A", "sea été sea"), page(2, "B", "other")]), "utf-8")
    output = cli("build-bow", "dump.xml", "--dictionary", "words.txt", "--workers", 1)
    corpus = load_corpus("data/bow")
    assert corpus.vocabulary == ["été", "sea", "unused"]
    assert corpus.to_csr().toarray().tolist() == [[1, 2, 0], [0, 0, 0]]
    assert all(
        skip in output for skip in ("1 comments", "1 repeats", "1 not one word (first at line 5")
    )


def test_the_reference_parser_falls_back_on_a_hostile_page_and_counts_it():
    corpus = build(
        dump([page(1, "A", "{{a|" * 500_000), page(2, "B", "b {{c}}")]), parser="mwparserfromhell"
    )
    assert rows_of(corpus) == [{"a": 500_000}, {"b": 1}]
    assert corpus.manifest["pages"]["scanner_fallback"] == 1


def test_a_corpus_may_have_more_non_zeros_than_32_bits_count():
    manifest = build(XML).manifest
    manifest |= {
        "nonzeros": 3 * 2**31,
        "rows": 3 * 2**31,
        "shards": [{**manifest["shards"][0], "rows": 2**31}] * 3,
    }
    Path("bow/manifest.json").write_text(json.dumps(manifest))
    assert (load_corpus("bow").nonzeros, load_corpus("bow").shards[2].first_row) == (
        3 * 2**31,
        2**32,
    )


NOT_DUMPS = {
    "is an HTML page": b"<!DOCTYPE html><html><body>503</body></html>",
    "multistream index": bz2.compress(b"615:10:Anarchy\n615:12:Autism\n"),
    "stub dump": dump(
        ['<page><title>A</title><revision><text id="5" bytes="9" /></revision></page>']
    ).encode(),
    "is empty": b"",
    "no articles": dump([page(1, "Talk:A", "chatter", 1)]).encode(),
    "7z x -so": b"7z\xbc\xaf\x27\x1c" + bytes(40),
    "entities": f'<!DOCTYPE m [<!ENTITY a "b">]>{XML}'.encode(),
    "not a MediaWiki": b"a,b\n1,2\n",
}


@pytest.mark.parametrize("message", NOT_DUMPS)
def test_what_is_not_a_dump_gets_its_own_error(cli, message):
    Path("dump.bz2").write_bytes(NOT_DUMPS[message])
    output = cli("build-bow", "dump.bz2", "--workers", 1, code=1)
    assert (
        message in output and "dump.bz2" in output and not Path("data/bow/manifest.json").exists()
    )


def test_a_page_past_the_size_limit_is_rejected():
    with pytest.raises(InputError, match="64 MiB"):
        build(dump([page(1, "A", "a" * (65 << 20))]))


@pytest.mark.parametrize("form", ["bzip2", "gzip", "xz", "CRLF"])
def test_a_cut_off_dump_fails_or_keeps_the_whole_pages_before_the_cut(form):
    whole = FORMS[form]()
    cut = whole[: len(whole) * 3 // 4]
    with pytest.raises(
        InputError, match=r"dump\.xml: .* near byte [\d,]+, after \d+ articles.*--allow-truncated"
    ) as raised:
        build(cut, segment_bytes=20_000)
    made = {path: path.stat().st_mtime_ns for path in Path("bow/.build").glob("piece-*[0-9].npz")}
    redone = []
    corpus = CorpusBuilder(
        [Path("dump.xml")], BuildSettings(allow_truncated=True, segment_bytes=20_000)
    ).run(
        Path("bow"),
        Workers(),
        lambda *_: redone.extend(path for path in made if path.stat().st_mtime_ns != made[path]),
    )
    kept = corpus.shape[0]
    assert made and not redone and f"after {kept} articles" in str(raised.value) and kept > 100
    assert rows_of(corpus) == [Counter(text.split()) for text in prose(300)[:kept]]
    assert corpus.manifest["truncated"][0]["articles"] == kept


@pytest.mark.parametrize("form", ["bzip2", "multistream", "gzip", "xz"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_flipped_byte_is_never_missed(form, share):
    content = bytearray(FORMS[form]())
    content[int(share * len(content))] ^= 0x10
    with pytest.raises(InputError, match=r"dump\.xml"):
        build(bytes(content), segment_bytes=9000)


def test_damage_to_a_corpus_is_named(cli):
    shard, manifest = build(XML, "data/bow").shards[0].path, Path("data/bow/manifest.json")
    assert "300 articles" in cli("info")
    intact = shard.read_bytes()
    shard.write_bytes(intact[:9000] + b"\xff\xff" + intact[9002:])
    assert f"{shard.name} is damaged" in cli("info", code=1)
    shard.unlink()
    assert f"{shard.name} is missing" in cli("project", "--d", 2, code=1)
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 99'))
    assert "version 99" in cli("info", code=1)


def test_the_repr_gives_the_name_and_the_shape():
    assert repr(build(XML, vocab_size=1200)) == "<Corpus 'dump': 300 documents × 1,200 words>"
    assert repr(build(dump([page(1, "A", "sea")]))) == "<Corpus 'dump': 1 document × 1 word>"


def test_a_folder_of_other_files_is_not_overwritten():
    Path("bow").mkdir()
    Path("bow/vocabulary.txt").write_text("mine")
    with pytest.raises(InputError, match="not a streamsvd corpus"):
        build(XML)


REAL = {
    "enwiki-2006.xml.bz2": 8589,
    "enwiki-2022.xml.bz2": 139,
    "elwiki-multistream.xml.bz2": 16,
    "aawiki-meta-current.xml.bz2": 1,
    "ltgwiki.xml.bz2": 903,
    "ukwiki-cut-off.xml.xz": 512,
    "jawiki-page.xml.bz2": 1,
    "hiwiki-page.xml.bz2": 1,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_dumps_have_their_known_number_of_articles(cli, name):
    options = ["--allow-truncated"] if "cut" in name else []
    cli("build-bow", shared(f"data/dumps/{name}"), *options)
    assert load_corpus("data/bow").shape[0] == REAL[name]
