"""The SVD of a matrix too large to hold, and a few real, weighted rows that stand in for it."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamsvd.compat.modules import OldNames
from streamsvd.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from streamsvd.baselines.weighted import WeightedRows, reweighted
    from streamsvd.coresets.algorithm_2 import StreamingCoreset
    from streamsvd.coresets.coreset import Coreset
    from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
    from streamsvd.corpus.store import Corpus, load_corpus
    from streamsvd.decomposition.model import Model
    from streamsvd.decomposition.streaming_svd import StreamingSVD
    from streamsvd.tasks.svd import truncated_svd

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "Coreset",
    "Corpus",
    "InputError",
    "Model",
    "SparseCoreset",
    "StreamingCoreset",
    "StreamingSVD",
    "WeightedRows",
    "WideCoreset",
    "load_corpus",
    "reweighted",
    "truncated_svd",
]

sys.meta_path.insert(0, OldNames())

# Imported on first use, so that the command line starts without Numba or SciPy.
_HOMES = {
    "Coreset": "coresets.coreset",
    "Corpus": "corpus.store",
    "Model": "decomposition.model",
    "StreamingSVD": "decomposition.streaming_svd",
    "truncated_svd": "tasks.svd",
    "SparseCoreset": "coresets.sparse_stream",
    "StreamingCoreset": "coresets.algorithm_2",
    "WeightedRows": "baselines.weighted",
    "WideCoreset": "coresets.sparse_stream",
    "load_corpus": "corpus.store",
    "reweighted": "baselines.weighted",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsvd' has no attribute {name!r}")
    return getattr(import_module(f"streamsvd.{_HOMES[name]}"), name)
