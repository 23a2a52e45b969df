"""The SVD of a matrix too large to hold, and a few real, weighted rows that stand in for it.

streamsvd computes the truncated singular value decomposition (SVD), or principal component
analysis (PCA), of dense and sparse matrices: in memory, out of core, or in one pass over a stream.
Each result states its own error. It also builds coresets: small weighted subsets of the rows
that have nearly the same SVD as the whole matrix.

Start with one of these:

- `truncated_svd` decomposes an array, a sparse matrix, a data frame or a file, and returns a
  `Model`.
- `StreamingSVD` updates an SVD as rows arrive, with optional exponential decay.
- `StreamingCoreset`, `SparseCoreset` and `WideCoreset` keep a `Coreset` of a stream of dense,
  sparse or wide dense rows.
- `streamsvd.sklearn` has the scikit-learn estimators `StreamingPCA` and `CoresetPCA`.
- `load_corpus` opens the `Corpus` of word counts that ``streamsvd build-bow`` writes.
- `WeightedRows` and `reweighted` are for adding a coreset method to the experiments.

Bad input raises `InputError`, and a result that misses its tolerance gives an `AccuracyWarning`.

Examples
--------
>>> import numpy as np
>>> import streamsvd
>>> model = streamsvd.truncated_svd(np.diag([3.0, 2.0, 1.0]), k=2)
>>> model.values.round(6)
array([3., 2.])
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from streamsvd.compat.importer import OldNameFinder
from streamsvd.compat.old_names import MOVED

if TYPE_CHECKING:
    from streamsvd.coresets.algorithm_2 import StreamingCoreset
    from streamsvd.coresets.coreset import Coreset
    from streamsvd.coresets.sparse_stream import SparseCoreset, WideCoreset
    from streamsvd.decomposition.model import Model
    from streamsvd.decomposition.streaming_svd import StreamingSVD
    from streamsvd.experiment.baselines.weighted import WeightedRows, reweighted
    from streamsvd.pipeline.svd import truncated_svd
    from streamsvd.runtime.errors import AccuracyWarning, InputError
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

# The module that defines each public name. It is imported on first use, so that the command line
# starts without loading NumPy, SciPy or Numba.
_MODULE_OF = {
    "AccuracyWarning": "runtime.errors",
    "InputError": "runtime.errors",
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


def __getattr__(name: str) -> object:
    """Import a public name, or a module of an earlier release, when it is first used."""
    if name in _MODULE_OF:
        return getattr(import_module(f"streamsvd.{_MODULE_OF[name]}"), name)
    if name in MOVED:
        return import_module(f"streamsvd.{name}")
    raise AttributeError(f"module 'streamsvd' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names for `help` and tab completion, whether they are imported yet or not."""
    return [*__all__, "__version__"]
