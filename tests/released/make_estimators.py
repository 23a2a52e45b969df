"""Estimators in every state, for a commit to pickle with the answers that it gives.

    PYTHONPATH=CHECKOUT_OF_THE_COMMIT python -P tests/released/make_estimators.py COMMIT

This writes `estimator_pickles/COMMIT.xz`.
"""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from streamsvd.sklearn import CoresetPCA, StreamingPCA

SEEN = 60
ATTRIBUTES = (
    *("components_", "singular_values_", "explained_variance_", "explained_variance_ratio_"),
    *("mean_", "noise_variance_", "n_components_", "n_samples_seen_"),
)

_i, _j = np.arange(90)[:, None], np.arange(6)
NARROW = (_i * _i * (_j + 3) + _i * _j) % np.array([7, 11, 13, 17, 29, 41]) + 20.0 * (_j == 1)
WIDE = np.pad(NARROW, ((0, 0), (0, 100)))
SPARSE = sparse.csr_array(np.pad(NARROW, ((0, 0), (0, 3100))))

# Each one's estimator, its rows, and the methods that it has been through.
CASES = {
    "whitened": (StreamingPCA(2, whiten=True), NARROW.astype(np.float32), ["fit"]),
    "share": (StreamingPCA(0.9, half_life=50), NARROW, ["partial_fit"]),
    "all": (StreamingPCA(), NARROW, ["fit"]),
    "uncentred": (StreamingPCA(2, center=False), NARROW, ["fit"]),
    "uncentred share": (StreamingPCA(0.8, center=False, half_life=50), NARROW, ["partial_fit"]),
    "uncentred sketch": (StreamingPCA(2, center=False), SPARSE, ["partial_fit"]),
    "dropped": (StreamingPCA(0.9), NARROW, ["fit", "drop_stream"]),
    "uncentred, dropped": (StreamingPCA(2, center=False), NARROW, ["fit", "drop_stream"]),
    "coreset": (CoresetPCA(2, samplers=200), NARROW, ["partial_fit"]),
    "wide coreset": (CoresetPCA(2, size=10), WIDE, ["fit"]),
    "wide coreset of all": (CoresetPCA(size=12), WIDE, ["partial_fit"]),
}


def answers(estimator, rows):
    found = {name: getattr(estimator, name) for name in ATTRIBUTES}
    found["scores"] = estimator.transform(rows[-5:])
    if isinstance(estimator, CoresetPCA):
        found["coreset"] = estimator.coreset_.ids
    return found


def stored(estimator, rows, methods):
    getattr(estimator, methods[0])(rows[:SEEN])
    if "drop_stream" in methods:
        estimator.drop_stream()
    found = {"unread": pickle.dumps(estimator), "answers": answers(estimator, rows)}
    found["read"] = pickle.dumps(estimator)
    if "drop_stream" not in methods:
        found["later answers"] = answers(estimator.partial_fit(rows[SEEN:]), rows)
    return found


if __name__ == "__main__":
    content = {name: stored(*case) for name, case in CASES.items()}
    content["unfitted"] = pickle.dumps(StreamingPCA(2, tol=0.01))
    content["large mean"] = pickle.dumps(StreamingPCA(2, center=False).fit(NARROW + 1.7e9))
    archive = Path(__file__).parent / "estimator_pickles" / f"{sys.argv[1]}.xz"
    archive.write_bytes(lzma.compress(pickle.dumps(content)))
