"""`--stop-words`, `--min-df` and `--max-df` choose the words that CountVectorizer does."""

from pathlib import Path

import pytest
from sklearn.feature_extraction.text import CountVectorizer

from streamsvd import load_corpus
from support import prose

TEXTS = [f"The {text} she" for text in prose(60, 40)] + ["Été été"] * 2
STOP_WORDS = ["she", TEXTS[0].split()[1]]


@pytest.mark.parametrize(
    "limits",
    [
        {"min_df": 3},
        {"min_df": 0.1, "max_df": 0.5},
        {"max_df": 1},
        {"max_df": 1.0, "stop_words": "english"},
        {"min_df": 2, "max_df": 20, "stop_words": STOP_WORDS},
    ],
    ids=str,
)
def test_the_same_words_and_counts(cli, limits):
    Path("texts.txt").write_text("\n".join(TEXTS), "utf-8")
    Path("stop.txt").write_text("\n".join(STOP_WORDS).upper(), "utf-8")
    cli("build-bow", "texts.txt", "--workers", 1)
    flags = [
        f"--{name.replace('_', '-')}={'stop.txt' if value is STOP_WORDS else value}"
        for name, value in limits.items()
    ]
    cli("build-bow", "texts.txt", "--workers", 1, *flags)

    corpus, theirs = load_corpus("data/bow"), CountVectorizer(**limits)
    counts = theirs.fit_transform(TEXTS)
    assert set(corpus.vocabulary) == set(theirs.vocabulary_)
    assert (
        corpus.to_csr() != counts[:, [theirs.vocabulary_[word] for word in corpus.vocabulary]]
    ).nnz == 0


def test_limits_that_cannot_work_are_refused(cli):
    Path("texts.txt").write_text("\n".join(TEXTS), "utf-8")
    assert "no word is left" in cli(
        "build-bow", "texts.txt", "--min-df", 99, "--workers", 1, code=1
    )
    assert "a share such as" in cli("build-bow", "texts.txt", "--max-df", 1.5, code=2)
