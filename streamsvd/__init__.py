"""Streaming SVD coresets: a few real, weighted rows that stand in for a huge matrix."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamsvd.errors import AccuracyWarning, InputError
from streamsvd.moved import OldNames

if TYPE_CHECKING:
    from streamsvd.baselines.weighted import WeightedRows, reweighted
    from streamsvd.coresets.algorithm_2 import StreamingCoreset
    from streamsvd.coresets.coreset import Coreset
    from streamsvd.coresets.sparse_stream import SparseCoreset
    from streamsvd.corpus.store import load_corpus

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "Coreset",
    "InputError",
    "SparseCoreset",
    "StreamingCoreset",
    "WeightedRows",
    "load_corpus",
    "reweighted",
]

sys.meta_path.insert(0, OldNames())

# Imported on first use, so that the command line starts without Numba or SciPy.
_HOMES = {
    "Coreset": "coresets.coreset",
    "SparseCoreset": "coresets.sparse_stream",
    "StreamingCoreset": "coresets.algorithm_2",
    "WeightedRows": "baselines.weighted",
    "load_corpus": "corpus.store",
    "reweighted": "baselines.weighted",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsvd' has no attribute {name!r}")
    return getattr(import_module(f"streamsvd.{_HOMES[name]}"), name)
