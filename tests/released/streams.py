"""Streams of every kind, caught part-way, for a release to pickle and save.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -P tests/released/streams.py FOLDER_OF_THE_RELEASE

This writes `pickles/RELEASE.xz`: for each public class and option that the release has, the bytes
of a pickle and of any state. Run it after `make_files.py`.
"""

import inspect
import lzma
import os
import pickle
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

import streamsvd
import streamsvd.sklearn

# The last two updates are small, so a pickle catches them in a buffer.
CUTS = [0, 400, 410, 411]
SEEN, ALL = CUTS[-1], 600
FORGETTING = {"half_life": 150}

STREAMS = {
    "svd": ("StreamingSVD", {"d": 6, "k": 3, "center": True}),
    "svd, scaled": ("StreamingSVD", {"d": 6, "k": 3, "scale": True, **FORGETTING}),
    "svd, given a scale": ("StreamingSVD", {"d": 6, "k": 3, "scale": np.arange(1.0, 7)}),
    "gram": ("StreamingSVD", {"d": 140, "k": 3, "center": True}),
    "sketch": ("StreamingSVD", {"d": 3100, "k": 3}),
    "sketch, centred": ("StreamingSVD", {"d": 3100, "k": 3, "center": True, **FORGETTING}),
    "sketch, given a scale": ("StreamingSVD", {"d": 3100, "k": 3, "scale": np.arange(1.0, 3101)}),
    "dense": ("StreamingCoreset", {"d": 6, "samplers": 2000}),
    "dense, affine": ("StreamingCoreset", {"d": 6, "samplers": 2000, "affine": True}),
    "dense, scaled": ("StreamingCoreset", {"d": 6, "samplers": 2000, "scale": True, **FORGETTING}),
    "sparse": ("SparseCoreset", {"d": 6, "k": 3, "size": 60}),
    "sparse, affine": ("SparseCoreset", {"d": 6, "k": 3, "size": 60, "affine": True, **FORGETTING}),
    "sparse, sketched": ("SparseCoreset", {"d": 3100, "k": 3, "size": 60}),
    "pca": ("StreamingPCA", {"n_components": 3, **FORGETTING}),
    "lsa": ("StreamingPCA", {"n_components": 3, "center": False}),
    "coreset pca": ("CoresetPCA", {"n_components": 3, "samplers": 2000}),
}


def rows_for(settings):
    """Six columns of small whole numbers, one with a large offset, and then empty ones."""
    i, j = np.arange(ALL)[:, None], np.arange(6)
    rows = (i * i * (j + 3) + i * j) % np.array([7, 11, 13, 17, 29, 41]) + 1000.0 * (j == 1)
    rows = np.pad(rows, ((0, 0), (0, settings.get("d", 6) - 6)))
    return sparse.csr_array(rows) if rows.shape[1] > 6 else rows


def stored(thing):
    found = {"pickle": pickle.dumps(thing)}
    if hasattr(thing, "save"):
        thing.save("saved.npz")
        found["file"] = Path("saved.npz").read_bytes()
        Path("saved.npz").unlink()
    return found


def everything():
    found = {}
    for name, (kind, settings) in STREAMS.items():
        kind = getattr(streamsvd, kind, None) or getattr(streamsvd.sklearn, kind, None)
        if kind and set(settings) <= set(inspect.signature(kind).parameters):
            stream, rows = kind(**settings), rows_for(settings)
            for first, stop in pairwise(CUTS):
                (getattr(stream, "update", None) or stream.partial_fit)(rows[first:stop])
                if not first and hasattr(stream, "compact"):
                    stream.compact()
            found[name] = stored(stream)
            if name in ("dense, affine", "sparse"):
                found[f"coreset of {name}"] = stored(stream.coreset("calibrated"))

    rows = rows_for({})[:SEEN]
    if hasattr(streamsvd, "truncated_svd"):
        model = streamsvd.truncated_svd(sparse.csr_array(rows), 3, weighting="log")
        model.transform(rows)
        found["model"] = stored(model)
    corpus = streamsvd.load_corpus("corpus")
    others = {
        "corpus": type(corpus)(Path("corpus"), corpus.manifest),
        "weighted rows": streamsvd.WeightedRows(rows[:3], np.ones(3), np.arange(3)),
        "error": streamsvd.InputError("why"),
        "warning": streamsvd.AccuracyWarning("why"),
    }
    return found | {name: stored(thing) for name, thing in others.items()}


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    archive = Path("..", "pickles", f"{Path.cwd().name}.xz")
    archive.write_bytes(lzma.compress(pickle.dumps(everything())))
