"""A scikit-learn estimator: PCA that also returns the few input rows that determine it."""

from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import (
        check_array,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'streamsvd.sklearn needs scikit-learn 1.6+. In the checkout: pip install ".[sklearn]"'
    ) from error

from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.weights.calibration import pool_size
from streamsvd.errors import SettingError, whole_number


class _Solution(NamedTuple):
    coreset: Coreset
    values: np.ndarray
    vectors: np.ndarray


class _Solver:
    """Calibrates on first use, so that a run of `partial_fit` calls does so only once."""

    def __init__(self, stream: StreamingCoreset, size: int | None) -> None:
        self._stream, self._size = stream, size

    @cached_property
    def solution(self) -> _Solution:
        coreset = self._stream.coreset("calibrated", self._size)
        return _Solution(coreset, *coreset.svd())


class CoresetPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Centred PCA from a calibrated streaming coreset. `partial_fit` takes batches of any size.

    `size` caps the coreset's rows; by default it is exact. `samplers` is about how many rows are
    stored. The fitted attributes are PCA's, and `coreset_`.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        size: int | None = None,
        samplers: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.size = size
        self.samplers = samplers
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        self.__dict__.pop("stream_", None)
        self.partial_fit(X)._solver.solution  # noqa: B018
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        first = not hasattr(self, "stream_")
        rows = validate_data(self, X, reset=first, dtype=[np.float64, np.float32])
        d = rows.shape[1]
        self.n_components_ = (
            d if self.n_components is None else whole_number("n_components", self.n_components)
        )
        if self.n_components_ > d:
            raise SettingError(f"n_components={self.n_components_} must be at most n_features={d}.")
        size = None if self.size is None else whole_number("size", self.size)
        if first:
            state = self.random_state
            seed = (
                int(state)
                if isinstance(state, Integral)
                else check_random_state(state).randint(2**31)
            )
            samplers = pool_size(d + 1, size) if self.samplers is None else self.samplers
            self.stream_ = StreamingCoreset(d, samplers=samplers, seed=seed, affine=True)
        self.stream_.update(rows)
        self.n_samples_seen_ = self.stream_.rows_seen
        self._solver = _Solver(self.stream_, size)
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False, dtype=np.float64)
        return (rows - self.mean_) @ self.components_.T

    def inverse_transform(self, X: Any) -> np.ndarray:
        return check_array(X) @ self.components_ + self.mean_

    @property
    def coreset_(self) -> Coreset:
        return self._solution.coreset

    @property
    def mean_(self) -> np.ndarray:
        return self.coreset_.mean

    @property
    def components_(self) -> np.ndarray:
        return self._solution.vectors[: self.n_components_]

    @property
    def singular_values_(self) -> np.ndarray:
        return self._solution.values[: self.n_components_]

    @property
    def explained_variance_(self) -> np.ndarray:
        return self.singular_values_**2 / max(self.n_samples_seen_ - 1, 1)

    @property
    def explained_variance_ratio_(self) -> np.ndarray:
        return self.singular_values_**2 / (np.square(self._solution.values).sum() or 1.0)

    @property
    def _solution(self) -> _Solution:
        check_is_fitted(self)
        return self._solver.solution

    @property
    def _n_features_out(self) -> int:
        return self.n_components_
