"""The SVD of a matrix too large to hold, and a few real, weighted rows that stand in for it."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamsvd.compat.importer import OldNameFinder
from streamsvd.runtime.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from streamsvd.coresets.algorithm_2 import StreamingCoreset
    from streamsvd.coresets.coreset import Coreset
    from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
    from streamsvd.decomposition.model import Model
    from streamsvd.decomposition.streaming_svd import StreamingSVD
    from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted
    from streamsvd.pipeline.svd import truncated_svd
    from streamsvd.text.corpus.store import Corpus, load_corpus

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

sys.meta_path.insert(0, OldNameFinder())

# Imported on first use, so that the command line starts without Numba or SciPy.
_HOMES = {
    "Coreset": "coresets.coreset",
    "Corpus": "text.corpus.store",
    "Model": "decomposition.model",
    "StreamingSVD": "decomposition.streaming_svd",
    "truncated_svd": "pipeline.svd",
    "SparseCoreset": "coresets.sparse_stream",
    "StreamingCoreset": "coresets.algorithm_2",
    "WeightedRows": "experiment.baselines.weighted",
    "WideCoreset": "coresets.sparse_stream",
    "load_corpus": "text.corpus.store",
    "reweighted": "experiment.baselines.weighted",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsvd' has no attribute {name!r}")
    return getattr(import_module(f"streamsvd.{_HOMES[name]}"), name)
