"""PCA that also returns the few input rows that determine it."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from streamsvd.compat.modules import old_members_of
from streamsvd.coresets.aimed import LARGEST_AIMED, aimed_from
from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import ROWS_FOR_EACH_RANK, WideCoreset
from streamsvd.coresets.weights.calibration import EXACT_WIDTH, pool_size
from streamsvd.decomposition.model import Model
from streamsvd.errors import SettingError, whole_number
from streamsvd.public import public
from streamsvd.sklearn.base import BasePCA, sample_weights
from streamsvd.sklearn.streaming_pca import StreamingPCA
from streamsvd.tasks.svd import DEFAULT_RANK

__getattr__ = old_members_of(__name__)


@dataclass
class _Solver:
    """A dense stream holds the exact moments. A wide one's pool is aimed at those of `pca`."""

    stream: StreamingCoreset | WideCoreset
    size: int | None
    k: int | None
    pca: StreamingPCA | None

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen

    @cached_property
    def model(self) -> Model:
        if isinstance(self.stream, WideCoreset):
            assert self.pca is not None
            return self.pca._model
        exact = self.stream.exact()
        return Model.of(exact.spectrum(self.k or self.stream.d), exact.totals, True, 1, None)

    @cached_property
    def coreset(self) -> Coreset:
        stream = self.stream
        if isinstance(stream, StreamingCoreset):
            return stream.coreset("calibrated", self.size)
        if stream.rows_stored <= stream.size or stream.size > LARGEST_AIMED:
            return stream.coreset()
        return aimed_from(stream.stored(), self.model.top(stream.k), stream.size)


@public
class CoresetPCA(BasePCA):
    """Centred PCA, and a coreset for it in `coreset_`. `partial_fit` takes batches of any size.

    The mean, components and variances are the data's, whatever the coreset. `size` caps its rows.
    By default it is exact up to 100 features, and past that it has 40 rows for each component.
    `samplers` is about how many rows are stored for an exact one.
    """

    stream_: StreamingCoreset | WideCoreset
    _solver_class = _Solver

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._forget()
        return self._add(X, sample_weight, whole=True)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        return self._add(X, sample_weight, whole=False)

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False, dtype=np.float64)
        return np.asarray((rows - self.mean_) @ self.components_.T)

    @property
    def coreset_(self) -> Coreset:
        check_is_fitted(self)
        coreset: Coreset = self._solver.coreset
        return coreset

    def _add(self, X: Any, sample_weight: Any, whole: bool) -> Self:
        with self._fitting() as first:
            rows = validate_data(self, X, reset=first, dtype=[np.float64, np.float32])
            weights, d = sample_weights(sample_weight, len(rows), first), rows.shape[1]
            k = (
                None
                if self.n_components is None
                else whole_number("n_components", self.n_components)
            )
            if k and k > d:
                raise SettingError(f"n_components={k} must be at most n_features={d}.")
            size = None if self.size is None else whole_number("size", self.size)
            if not first:
                self._refuse_unsuited(k, size)
            stream = self.stream_ = self._new_stream(d, k, size) if first else self.stream_
            stream.update(rows, weights=weights)
            pca = None
            if isinstance(stream, WideCoreset):
                pca = StreamingPCA(k) if first else self._solver.pca
                (pca.fit if whole else pca.partial_fit)(rows, sample_weight=weights)
            self._solver = _Solver(stream, size, k, pca)
        return self

    def _refuse_unsuited(self, k: int | None, size: int | None) -> None:
        """A wide stream is made for one rank and size. A dense one serves any."""
        stream = self.stream_
        if isinstance(stream, StreamingCoreset):
            self._refuse_changed(samplers=(self.samplers or stream.samplers, stream.samplers))
        else:
            self._refuse_changed(
                n_components=(k, self._solver.pca.n_components),
                size=(size or ROWS_FOR_EACH_RANK * stream.k, stream.size),
                samplers=(self.samplers, None),
            )
        if isinstance(self.random_state, Integral):
            self._refuse_changed(random_state=(self.random_state, stream.seed))

    def _new_stream(
        self, d: int, k: int | None, size: int | None
    ) -> StreamingCoreset | WideCoreset:
        state = self.random_state
        seed = (
            int(state) if isinstance(state, Integral) else check_random_state(state).randint(2**31)
        )
        if d > EXACT_WIDTH and self.samplers is None:
            stream = WideCoreset(d, min(k or DEFAULT_RANK, size or d), size, seed, affine=True)
            stream.stop_aiming()  # Its pool is aimed at this estimator's own components.
            return stream
        samplers = pool_size(d + 1, size) if self.samplers is None else self.samplers
        return StreamingCoreset(d, samplers=samplers, seed=seed, affine=True)
