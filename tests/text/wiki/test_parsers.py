"""One set of cases for both parsers."""

import json
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compare_parsers import compare
from streamsvd.text.wiki import reference
from streamsvd.text.wiki.bounded import BoundedParser
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.words import split_words
from support import shared

PREFIXES = hidden_prefixes({"fails": 6, "kategoreja": 14})
SCANNER = Scanner(PREFIXES)
PARSERS = {
    "fast": lambda text: split_words(SCANNER.plain_text(text.encode()).decode()),
    "mwparserfromhell": lambda text: split_words(reference.plain_text(text, PREFIXES)),
}
CASES = {
    "== Rivers ==\n* Nile\n# Congo": "rivers nile congo",
    "[[Lake Chad]] and [[Sahara|the desert]]s": "lake chad and the deserts",
    "rain{{convert|3|{{unit|mm}}}} falls": "rain falls",
    "tide<ref group=x>see {{book}}</ref><ref name=y/> turns": "tide turns",
    "moon<!-- check -->light '''sun'''rise": "moonlight sunrise",
    "[[File:Delta.png|thumb|90px|A [[delta]]]] silt [[Category:Mud]] [[fr:Boue]]": "silt",
    "[[Fails:Upe.jpg|thumb|upe]] water [[Kategoreja:Upis]]": "water",
    "[https://example.org/map the map] at https://example.org/atlas": "the map at",
    '{| class="a"\n|+ Deep\n! scope="col" | Sea\n|-\n| id="x" | Red || Old\n|}': "deep sea red old",
    '<span id="blue">cold</span> <math>\\pi r</math> <gallery>a.png|b</gallery>__NOTOC__': "cold",
    "caf&eacute;&nbsp;cr&#232;me &amp; th&#xE9;": "café crème thé",
    "an {{open brace and [[open link stay": "an open brace and open link stay",
    "a <ref>note that never ends": "a ref note that never ends",
    "Cafe\u0301 ÅNGSTRÖM l'eau H2O": "café ångström l eau h o",
    "黄河 is नदी": "黄 河 is नदी",
}


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("wikitext", CASES)
def test_the_rules(parser, wikitext):
    assert PARSERS[parser](wikitext) == CASES[wikitext].split()


@pytest.mark.parametrize("parser", PARSERS)
def test_the_table_of_named_cases(parser):
    cases = [
        json.loads(line) for line in shared("wikitext-cases.jsonl").read_text("utf-8").splitlines()
    ]
    assert {c["name"]: PARSERS[parser](c["wikitext"]) for c in cases} == {
        c["name"]: c["words"] for c in cases
    }


_WORDS = st.sampled_from(["river", "Åland", "河", "sea", "x"])
_FORMS = ["{} {}", "{} {{{{box|a={}}}}} ", "'''{}''' {}", "<small>{}</small> {}", "{}<!-- {} --> "]
WELL_FORMED = st.recursive(
    _WORDS
    | _WORDS.map("[[{}]]".format)
    | _WORDS.map("[[Place|{}]]".format)
    | _WORDS.map("<ref>{}</ref> ".format),
    lambda inner: (
        st.builds(str.format, st.sampled_from(_FORMS[:2] + _FORMS[3:4]), inner, inner)
        | st.builds(str.format, st.sampled_from(_FORMS), _WORDS, _WORDS)
    ),
)


@given(WELL_FORMED)
def test_the_parsers_agree_on_well_formed_markup(wikitext):
    assert PARSERS["fast"](wikitext) == PARSERS["mwparserfromhell"](wikitext)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "max_articles"), [("enwiki-2022", 30), ("enwiki-2006", 50), ("ltgwiki", 200)]
)
def test_the_parsers_differ_by_under_one_percent_on_real_articles(name, max_articles):
    """This is a sample. `scripts/compare_parsers.py` compares whole dumps."""
    compared = list(islice(compare(shared(f"data/dumps/{name}.xml.bz2")), max_articles))
    assert sum(page.difference for page in compared) < 0.01 * sum(page.words for page in compared)


@pytest.mark.slow
@pytest.mark.parametrize(
    "opener",
    ["{{a|", "[[a|", "<ref>", "<!--", "\n{|", "{{{", "[[File:a|", "<a b=", "&", "[http://"],
)
def test_a_mebibyte_of_unclosed_or_nested_markup_lose_nothing_after_them(opener):
    """A parser that took quadratic time would time out here."""
    count = (1 << 20) // len(opener)
    assert PARSERS["fast"](opener * count + "\n last")[-1] == "last"
    assert (
        PARSERS["fast"](opener * (count // 2) + "]]}}-->\n|}</ref>" * (count // 4) + "\n last")[-1]
        == "last"
    )


def test_the_reference_gives_up_on_a_page_beyond_its_limits_and_goes_on():
    bounded = BoundedParser(PREFIXES, seconds=0.2)
    assert bounded.plain_text("{{a|" * 5000) is None
    assert bounded.plain_text("[[a]] {{b|c}} '''d''' " * 200_000) is None
    assert split_words(bounded.plain_text("still {{x}} here")) == ["still", "here"]
    bounded.close()
