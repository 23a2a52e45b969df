"""Estimators for scikit-learn."""

from typing import Any, NamedTuple

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'streamsvd.sklearn needs scikit-learn 1.6+. In the checkout: pip install ".[sklearn]"'
    ) from error

from streamsvd.sklearn.coreset_pca import CoresetPCA, _Solver
from streamsvd.sklearn.streaming_pca import StreamingPCA

__all__ = ["CoresetPCA", "StreamingPCA", "_Solver"]


class _Solution(NamedTuple):
    """Pickles of release 0.1 hold one of these, and a `_Solver`, under this module's name."""

    coreset: Any
    values: Any
    vectors: Any
