"""Read SciPy archives, Matrix Market files and UCI bag-of-words files, in small blocks."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from streamsvd import InputError
from streamsvd.matrices import matrix_market, open_source
from streamsvd.matrices.common import sparse as sparse_source
from support import shared

RNG = np.random.default_rng(0)
MATRIX = sparse.csr_array(RNG.poisson(0.2, (60, 30)) * (np.arange(60) % 7 < 3)[:, None])
MARKET_HEADER = "%%MatrixMarket matrix coordinate real general\n% note\n3 4 2\n"


def read(name):
    return sparse.vstack([block.rows for block in open_source(Path(name)).blocks()]).toarray()


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    for module in (sparse_source, matrix_market):
        monkeypatch.setattr(module, "BLOCK_NONZEROS", 20)
        monkeypatch.setattr(module, "SPARSE_BLOCK_ROWS", 17)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("compressed", [True, False])
def test_scipy_archives(layout, compressed):
    sparse.save_npz("m.npz", MATRIX.asformat(layout), compressed)
    assert np.array_equal(read("m.npz"), MATRIX.toarray())


@pytest.mark.parametrize(
    "options", [{}, {"field": "pattern"}, {"symmetry": "symmetric"}, {"symmetry": "skew-symmetric"}]
)
def test_matrix_market_as_scipy_reads_it(options):
    square = MATRIX[:30] / 4
    io.mmwrite(
        "m.mtx", square - square.T if "skew" in str(options) else square + square.T, **options
    )
    assert np.array_equal(read("m.mtx"), io.mmread("m.mtx").toarray())


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda t: gzip.compress(t.encode()),
        lambda t: t.replace("\n", " \r\n").replace(" ", "\t").encode("utf-16"),
    ],
)
def test_uci_entries_in_any_order(encode):
    coo = MATRIX.tocoo()
    body = [f"{coo.row[i] + 1} {coo.col[i] + 1} {coo.data[i]}\n" for i in RNG.permutation(coo.nnz)]
    Path("docword").write_bytes(encode(f"60\n30\n{coo.nnz}\n" + "".join(body)))
    assert np.array_equal(read("docword"), MATRIX.toarray())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MARKET_HEADER + "1 1 2\n2 x 1\n", "line 5: '2 x 1' is not"),
        (MARKET_HEADER + "1 1 2\n\n2 1\n", "line 6: '2 1' is not"),
        (MARKET_HEADER + "1 1 nan\n2 1 1\n", "line 4"),
        (MARKET_HEADER + "1 1 2\n4 1 1\n", r"line 5: entry \(4, 1\) is outside"),
        (MARKET_HEADER + "1 0 2\n2 1 1\n", "line 4.*count from 1"),
        (MARKET_HEADER + "1 1 2\n", "states 2 entries, and the file has 1"),
        (MARKET_HEADER.replace("real", "complex"), "line 1"),
        (MARKET_HEADER.replace("3 4 2", "3 x 2"), "line 3"),
        ("3\n4\n2\n1 1 1\n1 5 1\n", "line 5.*outside"),
    ],
)
def test_a_malformed_entry_names_its_line(text, message):
    Path("m.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read("m.txt")


def test_a_bad_archive_is_rejected_before_it_reaches_compiled_code():
    np.savez("m.npz", format="csr", shape=[1, 3], data=[1.0], indices=[7], indptr=[0, 1])
    with pytest.raises(InputError, match="not a valid SciPy sparse matrix"):
        read("m.npz")


def test_the_kos_corpus_has_its_published_size(monkeypatch):
    monkeypatch.undo()
    matrix = read(shared("data/matrices/docword.kos.txt.gz"))
    assert matrix.shape == (3430, 6906) and np.count_nonzero(matrix) == 353_160


def test_repeated_entries_add_up():
    Path("m.mtx").write_text(MARKET_HEADER.replace("3 4 2", "3 4 3") + "1 2 1\n1 2 4\n3 1 2\n")
    (rows,) = (block.rows for block in open_source(Path("m.mtx")).blocks())
    assert rows.data.tolist() == [5, 2] and rows.indices.tolist() == [1, 0]
