from pathlib import Path

import numpy as np
import pytest

from streamsvd import load_corpus
from support import articles, contents, dump


def test_a_synthetic_corpus_is_seeded_and_heavy_tailed(cli):
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        assert "synthetic" in cli(
            "synth", "--rows", 3000, "--seed", seed, "--out", folder, "--workers", 1
        )
    assert contents("a") == contents("b") != contents("c")
    matrix = load_corpus("a").to_csr()
    lengths, frequencies = matrix.sum(axis=1), np.sort(matrix.sum(axis=0))[::-1]
    assert matrix.nnz / 3000 == pytest.approx(750e6 / 4_624_611, rel=0.1)
    assert lengths.max() > 30 * np.median(lengths) and 7 < frequencies[9] / frequencies[99] < 13


def test_it_does_not_replace_a_real_corpus(cli):
    Path("dump.xml").write_text(dump(articles(3)), "utf-8")
    cli("build-bow", "dump.xml", "--workers", 1)
    assert "real text" in cli("synth", "--rows", 5, code=1)
