"""Estimators for scikit-learn."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'streamsvd.sklearn needs scikit-learn 1.6+. In the checkout: pip install ".[sklearn]"'
    ) from error

from streamsvd.sklearn.coreset_pca import CoresetPCA
from streamsvd.sklearn.streaming_pca import StreamingPCA

__all__ = ["CoresetPCA", "StreamingPCA"]
