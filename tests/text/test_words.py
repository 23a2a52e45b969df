from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd.text.counting import PackedTexts, WordCounter
from streamsvd.text.words import WordRules

CASES = [
    ("de", "Ge\u00adschich\u2060te", "geschichte"),
    ("fa", "می\u200cرود \u200cاو\u200c", "می\u200cرود او"),
    ("tr", "ISPARTA İzmir", "ısparta izmir"),
    ("en", "ISPARTA İzmir don't", "isparta izmir don t"),
    ("ru", "доро\u0301га Дорóга всё\u0301", "дорога дорога всё"),
    ("mk", "ѓ г\u0301 сѐ", "ѓ ѓ сѐ"),
    ("uk", "П'ять п’ять пʼять 'так'", "п'ять п'ять п'ять так"),
    ("ja", "カメラはNikonだ", "カメラは nikon だ"),
    ("ko", "DNA는 B2B", "dna 는 b b"),
]


@pytest.mark.parametrize(("language", "text", "words"), CASES)
def test_the_rules(language, text, words):
    assert WordRules(language).split(text) == words.split()


def test_the_released_rules_are_still_there():
    assert WordRules(version=1).split("Ge\u00adschichte DNA는") == ["ge", "schichte", "dna는"]


CHARACTERS = st.characters(codec="utf-8") | st.sampled_from("aBI İé'’яá\u0301\u00ad\u200c漢の")


@given(
    st.lists(
        st.text(CHARACTERS, max_size=60) | st.sampled_from([text for _, text, _ in CASES]),
        max_size=6,
    ),
    st.sampled_from([WordRules(), WordRules("uk"), WordRules("tr"), WordRules(version=1)]),
)
def test_the_compiled_counter_counts_what_the_rules_find(texts, rules):
    counter = WordCounter(rules)
    lengths, word_ids, counts = counter.count(
        PackedTexts.from_list([text.encode() for text in texts])
    )
    words = counter.vocabulary().tobytes().decode().split("\n")
    for text, entries in zip(
        texts, np.split(np.arange(len(word_ids)), np.cumsum(lengths)), strict=False
    ):
        occurrences = np.repeat(word_ids[entries], counts[entries])
        assert Counter(words[word_id] for word_id in occurrences) == Counter(rules.split(text))
