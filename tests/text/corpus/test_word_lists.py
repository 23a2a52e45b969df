"""The entries of word lists match the words that the tokenizer finds."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from streamsvd import Model, load_corpus
from support import dump, page, word_rows

ENTRIES = ["Don't", "isn’t", "E-Mail", "U.S.", "'tis", "mp3", "co\u00adop", "我们", "ÉTÉ"]


def build(cli, text, option, entries, *more):
    Path("docs.txt").write_text(text, "utf-8")
    Path("list.txt").write_text("\n".join(entries), "utf-8")
    arguments = ("docs.txt", option, "list.txt", "--document", "line", "--workers", 1, *more)
    return cli("build-bow", *arguments, "--out", "bow")


def test_stop_words_remove_their_own_text_and_phrases_remove_nothing(cli):
    entries = [*ENTRIES, "cat | a comment", "cat,12"]
    output = build(cli, " ".join([*ENTRIES, "cat"]), "--stop-words", entries)
    assert load_corpus("bow").vocabulary == ["cat"]
    assert "gives 'don', 't'" in output and "2 not one word" in output


def test_a_dictionary_counts_its_own_text(cli):
    build(cli, "Don't e-mail the cat. It isn't", "--dictionary", ["don't", "E-mail", "isn't"])
    assert word_rows("bow") == [{"don": 1, "t": 2, "e": 1, "mail": 1, "isn": 1}]


def test_entries_follow_the_language(cli):
    build(cli, "м'ясо ясо будь-що кіт", "--stop-words", ["М’ясо", "будь-що"], "--language", "uk")
    assert load_corpus("bow").vocabulary == ["кіт", "ясо"]


@pytest.mark.parametrize("name", ["docs.txt", "dump.xml"])
def test_text_matches_the_capitals_of_another_programs_vocabulary(cli, name):
    sparse.save_npz("m.npz", sparse.csr_array(np.random.default_rng(0).poisson(2, (20, 3))))
    Path("words.txt").write_text("NASA\ndon't\ncat\n")
    cli("svd", "m.npz", "--vocabulary", "words.txt", "--k", 2, "--out", "model.npz")
    text = "NASA nasa cat"
    Path(name).write_text(text if name == "docs.txt" else dump([page(1, "A", text)]))
    output = cli("transform", "model.npz", name, "--out", "s.npy", "--workers", 1)
    np.testing.assert_allclose(np.load("s.npy"), Model.load("model.npz").transform([2, 0, 1]))
    assert "1 of the model's words, such as \"don't\"" in output
