"""Jobs that run in a process of their own, so that their time and memory can be measured alone.

`python peers.py FUNCTION ARGUMENT...` calls one function of this file, with strings as arguments.
Most run a peer, but some run streamsvd or generate input. Each imports its own libraries, so that
no job pays for another's imports.
"""

import bz2
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

# The value of `return_singular_vectors` with which SciPy's `svds` skips the left vectors. It is
# typed `Any` because scipy-stubs wrongly lists "v" instead of "vh". It is defined here, and not in
# `solvers.py`, because this file cannot import the other benchmark modules.
RIGHT_VECTORS_ONLY: Any = "vh"


def wikicorpus(dump: str, out: str) -> None:
    """Build and save a bag-of-words corpus of a dump's top 100,000 words with gensim."""
    from gensim.corpora import MmCorpus, WikiCorpus

    # The dump has no <ns>, which gensim's filter needs. gensim still skips namespaces by title.
    corpus = WikiCorpus(dump, processes=2, article_min_tokens=0, filter_namespaces=False)
    corpus.dictionary.filter_extremes(no_below=0, no_above=1, keep_n=100_000)
    MmCorpus.serialize(out, corpus)


def libbz2(dump: str) -> None:
    """Print the seconds that Python's `bz2` module takes to read and decompress a file."""
    start = time.perf_counter()
    bz2.decompress(Path(dump).read_bytes())
    print(time.perf_counter() - start)


def arrow_csv(path: str) -> None:
    """Print the seconds that pyarrow takes to read a CSV file, excluding its import."""
    import pyarrow.csv

    start = time.perf_counter()
    pyarrow.csv.read_csv(path)
    print(time.perf_counter() - start)


def count_vectorizer(path: str, out: str) -> None:
    """Count the words of a JSON Lines file with scikit-learn, and save the matrix."""
    from scipy.sparse import save_npz
    from sklearn.feature_extraction.text import CountVectorizer

    with open(path) as file:
        texts = (json.loads(line)["text"] for line in file)
        save_npz(out, CountVectorizer(max_features=100_000).fit_transform(texts), compressed=False)


def endless(row_count: str) -> None:
    """Stream random rows into a `StreamingCoreset`, and print its calibrated distortion."""
    from streamsvd import StreamingCoreset
    from streamsvd.coresets.weights.calibration import samplers_for_calibration

    stream = StreamingCoreset(8, samplers=samplers_for_calibration(8))
    rng = np.random.default_rng(0)
    while stream.rows_seen < int(row_count):
        stream.update(rng.standard_normal((100_000, 8)) * rng.lognormal(0, 1, (100_000, 1)))
    print(stream.coreset("calibrated").distortion)


def solve(tool: str, path: str, tol: str) -> None:
    """Compute the rank-100 SVD of a saved CSR matrix, and print the peak MB beyond the matrix.

    `tool` is "streamsvd" or "PROPACK". Only PROPACK uses `tol`.
    """
    import psutil
    from scipy.sparse import csr_array, load_npz
    from scipy.sparse.linalg import svds

    rows = load_npz(path)
    assert isinstance(rows, csr_array)
    if tool == "streamsvd":
        from streamsvd import truncated_svd

        truncated_svd(rows[:20_000], 7)  # Load the compiled code, so that it is not counted.
    bytes_before = psutil.Process().memory_info().rss
    if tool == "streamsvd":
        truncated_svd(rows, 100)
    else:
        svds(
            rows,
            100,
            tol=float(tol),
            solver="propack",
            return_singular_vectors=RIGHT_VECTORS_ONLY,
            rng=0,
        )
    # VmHWM is this process's peak resident memory. getrusage would give the parent's peak.
    status = Path("/proc/self/status").read_text()
    peak_bytes = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    print((peak_bytes - bytes_before) / 1e6)


def lsi_stream(model_path: str) -> None:
    """Fit gensim's rank-7 `LsiModel` to the tf-idf of JSON Lines documents on standard input.

    The vocabulary and the idf are those of a saved streamsvd model.
    """
    import re

    from gensim.corpora import Dictionary
    from gensim.models import LsiModel, TfidfModel

    from streamsvd import Model

    model = Model.load(model_path)
    assert model.columns and model.weighting.idf is not None
    dictionary = Dictionary()
    dictionary.token2id = {word: index for index, word in enumerate(model.columns)}
    tfidf = TfidfModel()
    tfidf.idfs = dict(enumerate(model.weighting.idf.tolist()))
    tokenize = re.compile(r"[^\W\d_]+").findall  # This is faster than gensim's own tokenizer.
    texts = (json.loads(line)["text"].lower() for line in sys.stdin)
    rows = (tfidf[dictionary.doc2bow(tokenize(text))] for text in texts)
    LsiModel(num_topics=7, id2word=dict(enumerate(model.columns))).add_documents(rows)


def varied_articles(path: str, start: str, stop: str) -> None:
    """Write documents `start` to `stop` - 1 of a stream that cycles through a JSON Lines file.

    A document's id is its position in the stream. Its text, which must be the last field, gains the
    last few words of another article, and that article changes with each cycle.
    """
    lines = Path(path).read_bytes().splitlines()
    for row in range(int(start), int(stop)):
        cycle, index = divmod(row, len(lines))
        other_line = lines[(index + 7919 * cycle + 1) % len(lines)]
        last_words = other_line[-80:].split()[1:]  # The first word may have been cut.
        extra_text = b" ".join(word for word in last_words if word.isalpha())
        fields = lines[index][1:-2]  # Drop the opening brace, and the closing quote and brace.
        sys.stdout.buffer.write(b'{"id": %d, %s %s"}\n' % (row, fields, extra_text))


if __name__ == "__main__":
    function_name, *arguments = sys.argv[1:]
    globals()[function_name](*arguments)
