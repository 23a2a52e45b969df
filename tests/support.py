"""Data and helpers that several test files share."""

import subprocess
import sys
import time
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pytest
from scipy import sparse

from streamsvd import load_corpus

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "streamsvd"]


def shared(name):
    """A file of the real data, which is not part of the repository."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is absent")
    return path


def heavy_tailed(n, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, d)) @ rng.standard_normal((d, d)) * rng.lognormal(0, 1, (n, 1))


def topics(n, d, seed=0, in_order=False):
    """Sparse counts, each row mostly from one of twelve overlapping topics."""
    rng = np.random.default_rng(seed)
    topic = np.sort(rng.integers(0, 12, n)) if in_order else rng.integers(0, 12, n)
    words = (topic[:, None] * (d // 12) * (rng.random((n, 40)) < 0.7) + rng.zipf(1.3, (n, 40))) % d
    matrix = sparse.csr_array((np.ones(40 * n), words.ravel(), 40 * np.arange(n + 1)), (n, d))
    matrix.sum_duplicates()
    return matrix


def with_spectrum(values, d):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, len(values))))[0] for n in (len(values), d))
    return left * values @ right.T


def missed_variance(data, vectors):
    best = np.square(np.linalg.svd(data, compute_uv=False)[: len(vectors)]).sum()
    return 1 - np.square(data @ vectors.T).sum() / best


def true_distortion(data, rows, weights):
    """By NumPy's SVD, with the columns scaled alike."""
    units = np.abs(data).max(axis=0) + (~data.any(axis=0))
    _, values, vectors = np.linalg.svd(data / units, full_matrices=False)
    kept = values > 1e-12 * values[0]
    whitened = (rows / units) @ vectors[kept].T / values[kept] * np.sqrt(weights)[:, None]
    return np.abs(np.linalg.eigvalsh(whitened.T @ whitened) - 1).max()


def true_error(data, rows, weights, k):
    """The paper's formula, to the letter."""

    def cost(matrix):
        top = np.linalg.svd(matrix, full_matrices=False)[2][:k]
        return np.linalg.norm(data - data @ top.T @ top) ** 2

    return (cost(rows * np.sqrt(weights)[:, None]) - cost(data)) / cost(data)


def page(number, title, text, namespace=0, extra=""):
    return (
        f"<page>\n<title>{escape(title)}</title>\n<ns>{namespace}</ns>\n<id>{number}</id>{extra}\n"
        f"<revision><id>{number}</id><text>{escape(text)}</text></revision>\n</page>\n"
    )


def dump(pages):
    return (
        '<mediawiki xmlns="http://www.mediawiki.org/xml/export-0.10/" version="0.10">\n'
        '<siteinfo><namespaces><namespace key="0" /><namespace key="1">Talk</namespace>'
        '<namespace key="6">Fails</namespace></namespaces></siteinfo>\n'
        f"{''.join(pages)}</mediawiki>\n"
    )


def prose(count, words=150, seed=0):
    """Texts of made-up words, with Zipf frequencies."""
    rng = np.random.default_rng(seed)
    lexicon = np.array(["".join(rng.choice(list("abcdefghijklmnopé"), 6)) for _ in range(3000)])
    return [" ".join(lexicon[rng.zipf(1.2, words) % 3000]) for _ in range(count)]


def articles(count, words=150):
    return [page(i + 1, f"Page {i}", text) for i, text in enumerate(prose(count, words))]


def contents(folder):
    """All that a corpus holds, in a form that can be compared."""
    corpus = load_corpus(folder)
    matrix = corpus.to_csr()
    arrays = (matrix.indptr, matrix.indices, matrix.data, corpus.page_ids)
    return corpus.vocabulary, corpus.titles, [array.astype(np.int64).tobytes() for array in arrays]


def word_rows(folder):
    corpus = load_corpus(folder)
    rows = corpus.to_csr().toarray()
    return [{corpus.vocabulary[j]: row[j] for j in np.flatnonzero(row)} for row in rows]


def start(*arguments, **options):
    """A command in a process of its own."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **streams | options)


def finish(process, given=None, code=0):
    output = process.communicate(given, timeout=300)[0].decode()
    assert process.returncode == code and "Traceback" not in output, output
    return output


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
