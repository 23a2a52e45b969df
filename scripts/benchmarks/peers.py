"""The work of one peer, or of the library, in a process of its own so that its memory shows."""

import bz2
import json
import sys
import time
from pathlib import Path

import numpy as np


def wikicorpus(dump: str, out: str) -> None:
    from gensim.corpora import MmCorpus, WikiCorpus

    # The dump has no <ns>, which gensim's filter needs. It still skips namespaces by title.
    corpus = WikiCorpus(dump, processes=2, article_min_tokens=0, filter_namespaces=False)
    corpus.dictionary.filter_extremes(no_below=0, no_above=1, keep_n=100_000)
    MmCorpus.serialize(out, corpus)


def libbz2(dump: str) -> None:
    start = time.perf_counter()
    bz2.decompress(Path(dump).read_bytes())
    print(time.perf_counter() - start)


def arrow_csv(path: str) -> None:
    import pyarrow.csv

    start = time.perf_counter()
    pyarrow.csv.read_csv(path)
    print(time.perf_counter() - start)


def count_vectorizer(path: str, out: str) -> None:
    from scipy.sparse import save_npz
    from sklearn.feature_extraction.text import CountVectorizer

    with open(path) as file:
        texts = (json.loads(line)["text"] for line in file)
        save_npz(out, CountVectorizer(max_features=100_000).fit_transform(texts), compressed=False)


def endless(rows: str) -> None:
    from streamsvd import StreamingCoreset
    from streamsvd.coresets.weights.calibration import samplers_for_calibration

    stream, rng = (
        StreamingCoreset(8, samplers=samplers_for_calibration(8)),
        np.random.default_rng(0),
    )
    while stream.rows_seen < int(rows):
        stream.update(rng.standard_normal((100_000, 8)) * rng.lognormal(0, 1, (100_000, 1)))
    print(stream.coreset("calibrated").distortion)


def solve(tool: str, path: str, tol: str) -> None:
    """Load a sparse matrix, find its SVD at k = 100, and print the MB that this took beyond it."""
    import psutil
    from scipy.sparse import load_npz
    from scipy.sparse.linalg import svds

    rows = load_npz(path)
    if tool == "streamsvd":
        from streamsvd import truncated_svd

        truncated_svd(rows[:20_000], 7)  # The compiled code is not the solver's memory.
    before = psutil.Process().memory_info().rss
    if tool == "streamsvd":
        truncated_svd(rows, 100)
    else:
        svds(rows, 100, tol=float(tol), solver="propack", return_singular_vectors="vh", rng=0)
    status = Path("/proc/self/status").read_text()  # getrusage would give the parent's peak.
    print((1024 * int(status.partition("VmHWM:")[2].split()[0]) - before) / 1e6)


def lsi_stream(model_path: str) -> None:
    """JSON Lines on standard input, over a model's words and idf, by gensim's own tools."""
    import re

    from gensim.corpora import Dictionary
    from gensim.models import LsiModel, TfidfModel

    from streamsvd import Model

    model, words, tfidf = Model.load(model_path), Dictionary(), TfidfModel()
    assert model.columns and model.weighting.idf is not None
    words.token2id = {word: place for place, word in enumerate(model.columns)}
    tfidf.idfs = dict(enumerate(model.weighting.idf.tolist()))
    split = re.compile(r"[^\W\d_]+").findall  # This is faster than gensim's own tokenizer.
    rows = (tfidf[words.doc2bow(split(json.loads(line)["text"].lower()))] for line in sys.stdin)
    LsiModel(num_topics=7, id2word=dict(enumerate(model.columns))).add_documents(rows)


def varied_articles(path: str, first: str, stop: str) -> None:
    """Each round of the articles has new ids, and each text gains some words of another's."""
    lines = Path(path).read_bytes().splitlines()
    for row in range(int(first), int(stop)):
        turn, place = divmod(row, len(lines))
        other = lines[(place + 7919 * turn + 1) % len(lines)]
        words = b" ".join(word for word in other[-80:].split()[1:] if word.isalpha())
        sys.stdout.buffer.write(b'{"id": %d, %s %s"}\n' % (row, lines[place][1:-2], words))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
