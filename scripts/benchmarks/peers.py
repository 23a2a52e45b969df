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
    from streamsvd.coresets.weights.calibration import pool_size

    stream, rng = StreamingCoreset(8, samplers=pool_size(8)), np.random.default_rng(0)
    while stream.rows_seen < int(rows):
        stream.update(rng.standard_normal((100_000, 8)) * rng.lognormal(0, 1, (100_000, 1)))
    print(stream.coreset("calibrated").distortion)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
