"""Scikit-learn estimators for out-of-core PCA. They need the `sklearn` extra.

`StreamingPCA` replaces `PCA`, `IncrementalPCA` and `TruncatedSVD`. `CoresetPCA` also returns a few
weighted input rows that have the same PCA as the data.

To read the source, start with `streaming_pca.py` and `fitted_svd.py`. The file `coreset_pca.py`
has the other estimator. Both get their transforms from `base.py`, and their lazily computed
attributes from `attributes.py`. The remaining modules resolve parameters (`n_components.py`,
`tolerance.py`) and compute statistics (`variance.py`, `mean_spread.py`, `likelihood.py`).
"""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'streamsvd.sklearn needs scikit-learn 1.6+. In the checkout: pip install ".[sklearn]"'
    ) from error

from streamsvd.sklearn.coreset_pca import CoresetPCA
from streamsvd.sklearn.streaming_pca import StreamingPCA

__all__ = ["CoresetPCA", "StreamingPCA"]
