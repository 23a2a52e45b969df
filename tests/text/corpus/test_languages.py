"""Wikipedias in other languages, through both parsers, and unusual dump files."""

import bz2
import hashlib
import json
from collections import Counter
from pathlib import Path

import pytest

from streamsvd import load_corpus
from streamsvd.text.wiki import pages
from support import articles, dump, page, shared, word_rows

CASES = [
    ("en", '{{Box top}}\n|- class=x\n! scope=row | Hull || width="9 px" | York\n|}', "hull york"),
    ("en", "{|\n| bgcolor=red {{no}} || Bath\n{{s-end}}\nend", "bath end"),
    (
        "en",
        "{{small|a {{lang|de|italic=no|[[Bier|Brot]]}}}} {{lang-fr|eau}} {{cite|x}}",
        "a brot eau",
    ),
    ("en", "__INIT__ [[Bild:a.jpg|b]]", "init b"),
    ("ru", "[[Изображение:А|мини|б]] __БЕЗ_ОГЛАВЛЕНИЯ__ дом", "дом"),
    ("sw", "[[Picha:Simba.JPG|thumb|Simba]] maji", "maji"),
    ("uk", "'''сім'я'''", "сім'я"),
    ("zh-tw", "-{H|zh-cn:甲;zh-tw:乙}--{丙}--{A|zh-cn:丁; zh-tw:戊}-", "丙 丁"),
]


def words_of(cli, language, texts, *options):
    xml = dump(page(i + 1, f"P{i}", text) for i, text in enumerate(texts))
    Path("d.xml").write_text(xml.replace('version="0.10"', f'xml:lang="{language}"'), "utf-8")
    cli("build-bow", "d.xml", "--workers", 1, *options)
    return word_rows("data/bow")


@pytest.mark.parametrize("parser", ["fast", "mwparserfromhell"])
@pytest.mark.parametrize("table", ["ours", "named"])
def test_each_case(cli, parser, table):
    cases = [(language, text, words.split()) for language, text, words in CASES]
    if table == "named":
        named = map(json.loads, shared("language-cases.jsonl").read_text("utf-8").splitlines())
        cases = [(case["language"], case["wikitext"], case["words"]) for case in named]
    for language in {case[0] for case in cases}:
        _, texts, words = zip(*(case for case in cases if case[0] == language), strict=True)
        assert words_of(cli, language, texts, "--parser", parser) == list(map(Counter, words))


def test_the_option_overrides_the_dump_and_a_local_redirect_is_no_article(cli):
    texts = ["Irmak", "#YÖNLENDİRME [[Irmak]]", "#WEITERLEITUNG [[Fluss]]"]
    assert words_of(cli, "en", texts, "--language", "tr") == [{"ırmak": 1}]
    assert load_corpus("data/bow").word_rules == {"language": "tr", "version": 2}


@pytest.mark.parametrize("opener", ["{{nowrap|", "{{lang|a|[[", "[[a:", "-{", "__A"])
def test_unclosed_dialect_takes_linear_time(cli, opener):
    assert words_of(cli, "zh", [opener * 200_000 + " last"])[0]["last"] == 1


def test_a_page_split_between_parts_keeps_its_latest_revision(cli):
    def part(number, revision, text):
        return page(number, "P", text).replace(
            f"<revision><id>{number}", f"<revision><id>{revision}"
        )

    Path("a.xml").write_text(dump([part(1, 1, "one"), part(2, 5, "old old old")]))
    Path("b.xml").write_text(
        dump([part(2, 9, "new"), part(2, 7, "mid"), part(3, 2, "x"), part(3, 3, "y")])
    )
    assert "3 as repeated ids" in cli("build-bow", "b.xml", "a.xml", "--workers", 1)
    assert word_rows("data/bow") == [{"one": 1}, {"new": 1}, {"y": 1}]
    assert load_corpus("data/bow").vocabulary == ["new", "one", "y"]


def test_bytes_after_the_bzip2_data_are_a_warning(cli):
    Path("trailed.xml.bz2").write_bytes(bz2.compress(dump(articles(9)).encode()) + b"a note")
    output = cli("build-bow", "trailed.xml.bz2", "--workers", 1)
    assert "other bytes after" in output and "9 articles" in output


def test_a_missing_or_altered_part_is_refused_by_name(cli):
    Path("parts").mkdir()
    parts = {f"w-p{n}.xml": dump([page(n, "P", "word")]).encode() for n in (1, 2)}
    sums = "".join(f"{hashlib.sha256(xml).hexdigest()}  {name}\n" for name, xml in parts.items())
    Path("parts/SHA256SUMS").write_text(sums)
    Path("parts/w-p1.xml").write_bytes(parts["w-p1.xml"])
    assert "lacks w-p2.xml" in cli("build-bow", "parts", "--workers", 1, code=1)
    Path("parts/w-p2.xml").write_bytes(parts["w-p2.xml"].replace(b"word", b"ward"))
    assert "w-p2.xml is not the file" in cli("build-bow", "parts", "--workers", 1, code=1)
    Path("parts/w-p2.xml").write_bytes(parts["w-p2.xml"])
    assert "2 articles" in cli("build-bow", "parts", "--workers", 1)


@pytest.mark.parametrize("name", ["enwiki-2022", "ltgwiki", "aawiki-meta-current"])
def test_the_pattern_for_standard_pages_agrees_with_the_xml_parser(name, monkeypatch):
    xml = bz2.decompress(shared(f"data/dumps/{name}.xml.bz2").read_bytes())
    elements = [
        b"<page>" + rest.partition(b"</page>")[0] + b"</page>" for rest in xml.split(b"<page>")[1:]
    ]
    reader = pages.PageReader({}, tuple(range(16)))
    fast_path = list(map(reader.read, elements))
    assert sum(bool(pages._STANDARD_PAGE.fullmatch(xml)) for xml in elements) > len(elements) / 2
    monkeypatch.setattr(pages, "_is_utf8", lambda _: False)
    assert fast_path == list(map(reader.read, elements))
