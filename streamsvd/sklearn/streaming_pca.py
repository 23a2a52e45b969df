"""PCA of dense or sparse rows, in batches of any size."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self, cast

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.preprocessing import centred_lengths, scores_of
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import EXACT_WIDTH, SecondMoments
from streamsvd.decomposition.sketch import Sketch
from streamsvd.decomposition.solver import Goal
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.errors import AccuracyWarning, SettingError
from streamsvd.linalg.checking import as_rows, checked_csr, is_sparse
from streamsvd.linalg.rows import as_float
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.memory import MemorySource
from streamsvd.passes.loop import Reader, RowRange
from streamsvd.public import public
from streamsvd.sklearn.base import BasePCA, sample_weights
from streamsvd.tasks.svd import SVDSettings, solve_to_model

# The first guess at the components that explain a share of wide rows' variance.
FIRST_RANK = 32


@dataclass
class _Solver:
    stream: StreamingSVD | None  # None once it has been dropped
    n_components: Any
    sums: np.ndarray  # of the weighted rows, if they are not centred
    dtype: Any
    found: Model | None = None  # by `fit`, which can do better than the stream's one pass

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen if self.stream else self.model.rows_seen

    @cached_property
    def model(self) -> Model:
        model = self.found or cast(StreamingSVD, self.stream).model()
        k = self.n_components or _all_components(model.rows_seen, model.weight, len(self.sums))
        if not isinstance(k, Integral):
            variances, total = self.variances(model)
            k = 1 + np.searchsorted(np.cumsum(variances), k * total, "right")
        return model.top(int(k))

    def variances(self, model: Model) -> tuple[np.ndarray, float]:
        """Of the scores, and of the rows, about their means. TruncatedSVD defines them so."""
        mean = self.sums / model.weight
        each = np.square(model.values) / model.weight - np.square(model.vectors @ mean)
        return np.maximum(each, 0.0), max(model.total / model.weight - float(mean @ mean), 0.0)


@public
class StreamingPCA(BasePCA):
    """In place of PCA, IncrementalPCA or, with `center=False`, TruncatedSVD.

    `n_components` is a number, a share of the variance to explain, or None for all. `fit` passes
    over X until each singular value is within `tol` of itself. `partial_fit` makes one pass, which
    is exact up to 3,072 features. `value_errors_` has each value's estimated relative error, or
    NaN where one pass cannot know it, and `likely_error_` the largest to expect either way. With
    `half_life`, a row that has n rows after it counts 2^(−n/half_life) times.
    """

    _solver: _Solver
    _solver_class = _Solver
    half_life: float | None = None

    def __init__(
        self,
        n_components: int | float | None = None,
        *,
        center: bool = True,
        whiten: bool = False,
        tol: float = 1e-3,
        half_life: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.whiten = whiten
        self.tol = tol
        self.half_life = half_life

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        self._forget()
        with self._fitting():
            source, settings = MemorySource(self._checked(X, True)), SVDSettings(tol=self.tol)
            weights = sample_weights(sample_weight, source.count, True)
            source.row_weights = weights = self._options.decayed_weights(weights, source.count)
            weight = source.count if weights is None else weights.sum()
            k, most = self._rank(source.width), _all_components(source.count, weight, source.width)
            share = self.n_components if k is None else None
            if k is None:
                k = min(FIRST_RANK, most) if share and source.width > EXACT_WIDTH else most
            while True:
                solver = self._solved(
                    source, Goal(k, bool(self.center), self.tol, keeps_whole=True)
                )
                assert solver.found
                variances, total = solver.variances(solver.found)
                if not share or k == most or variances.sum() > share * total:
                    break
                k = min(2 * k, most)
            if shortfall := settings.shortfall(solver.model):
                warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
            self._solver = solver
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        with self._fitting() as first:
            rows = as_rows(self._checked(X, first))
            weights, d = sample_weights(sample_weight, rows.shape[0], first), rows.shape[1]
            if (k := self._rank(d)) is None and d > EXACT_WIDTH and first:
                raise SettingError(
                    f"With {d:,} features, partial_fit needs a whole number as n_components. "
                    "Give one, or use fit."
                )
            stream = (
                StreamingSVD(d, k or d, self.center, self.half_life)
                if first
                else self._stream(k or d)
            )
            stream.update(rows, weights)

            count = rows.shape[0]
            sums = self._sums(rows, self._options.decayed_weights(weights, count))
            if not first:
                sums += self._solver.sums * self._options.decay(count)
            dtype = (
                _kept_type(rows) if first else np.result_type(_kept_type(rows), self._solver.dtype)
            )
            self._solver = _Solver(stream, self.n_components, sums, dtype)
        return self

    def drop_stream(self) -> Self:
        """Let go of what only `partial_fit` needs, which is most of a pickle's size."""
        model = self._model
        model = replace(model, vectors=model.vectors.copy())
        self._solver = _Solver(
            None, len(model.values), self._solver.sums, self._solver.dtype, model
        )
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        rows = as_rows(self._checked(X, False, finite=True))
        scores = scores_of(as_float(rows), self._model.vectors, self._model.mean)
        return np.asarray(scores / self._scales(), _kept_type(rows))

    def inverse_transform(self, X: Any) -> np.ndarray:
        scores = check_array(X, dtype=[np.float64, np.float32])
        return np.asarray(super().inverse_transform(scores * self._scales()), scores.dtype)

    @available_if(lambda self: self.center)
    def score_samples(self, X: Any) -> np.ndarray:
        """Each row's log-likelihood under Tipping and Bishop's probabilistic PCA."""
        check_is_fitted(self)
        rows, model = as_float(as_rows(self._checked(X, False, finite=True))), self._model
        assert model.mean is not None
        variances, noise = self._gaussian()
        squares, d = np.square(scores_of(rows, model.vectors, model.mean)), rows.shape[1]
        cost = d * np.log(2 * np.pi) + np.log(variances).sum() + squares @ (1 / variances)
        if left_out := d - len(variances):
            beyond = centred_lengths(*model.preprocessor.standardised(rows)) - squares.sum(axis=1)
            cost += left_out * np.log(noise) + np.maximum(beyond, 0.0) / noise
        return np.asarray(-cost / 2)

    @available_if(lambda self: self.center)
    def score(self, X: Any, y: Any = None) -> float:
        return float(self.score_samples(X).mean())

    @available_if(lambda self: self.center)
    def get_covariance(self) -> np.ndarray:
        return self._matrix_with(*self._gaussian())

    @available_if(lambda self: self.center)
    def get_precision(self) -> np.ndarray:
        variances, noise = self._gaussian()
        whole = len(variances) == self.n_features_in_
        return self._matrix_with(1 / variances, 0.0 if whole else 1 / noise)

    @property
    def n_samples_(self) -> int:
        return self.n_samples_seen_

    @property
    def value_errors_(self) -> np.ndarray:
        return self._model.errors

    @property
    def likely_error_(self) -> float | None:
        return self._model.likely_error

    def _stream(self, k: int) -> StreamingSVD:
        """That of the batches so far, if the parameters still suit it."""
        stream = self._solver.stream
        if stream is None:
            raise SettingError("drop_stream was called, so no batch can be added. Fit it afresh.")
        self._refuse_changed(
            center=(bool(self.center), stream.center), half_life=(self.half_life, stream.half_life)
        )
        if k > stream.k:
            self._refuse_changed(n_components=(self.n_components, self._solver.n_components))
        return stream

    @property
    def _options(self) -> RowOptions:
        return RowOptions.checked(0, self.center, self.half_life)

    def _solved(self, source: MemorySource, goal: Goal) -> _Solver:
        model, found = solve_to_model(Reader([RowRange(source)]), Schema.of([source]), goal)
        sketch = SecondMoments(found.totals, Sketch.of(goal.k, model.values, model.vectors))
        k = source.width if found.exact and self._rank(source.width) is None else goal.k
        stream = StreamingSVD.starting_from(found.exact or sketch, k, goal.center, self.half_life)
        sums = self._sums(source.rows, source.row_weights)
        return _Solver(stream, self.n_components, sums, _kept_type(source.rows), model)

    def _rank(self, d: int) -> int | None:
        """`n_components`, if it is a number of components."""
        wanted = self.n_components
        if isinstance(wanted, Integral) and not isinstance(wanted, bool) and 1 <= int(wanted) <= d:
            return int(wanted)
        if wanted is None or (isinstance(wanted, Real) and 0 < float(wanted) < 1):
            return None
        raise SettingError(
            f"n_components={wanted!r} must be from 1 to n_features={d}, a share between 0 and 1, "
            "or None."
        )

    def _checked(self, X: Any, first: bool, finite: bool = False) -> Any:
        """A fit finds values that are not finite by itself, without a pass for it."""
        X = checked_csr(X) if is_sparse(X) else X  # scikit-learn trusts its indices.
        return validate_data(self, X, reset=first, accept_sparse="csr", ensure_all_finite=finite)

    def _sums(self, rows: Any, weights: np.ndarray | None) -> np.ndarray:
        if self.center:
            return np.zeros(rows.shape[1])
        return np.asarray((np.ones(rows.shape[0]) if weights is None else weights) @ rows)

    def _variances(self) -> tuple[np.ndarray, float]:
        model = self._model
        return super()._variances() if model.mean is not None else self._solver.variances(model)

    def _gaussian(self) -> tuple[np.ndarray, float]:
        """The variances along the components and across them, kept above their own rounding."""
        variances = self._variances()[0]
        least = np.finfo(float).eps * (variances[0] or 1.0)
        noise = max(self.noise_variance_, least)
        return np.maximum(variances, noise), noise

    def _matrix_with(self, along: np.ndarray, across: float) -> np.ndarray:
        """The one with these eigenvalues along the components, and across them."""
        vectors = self._model.vectors
        matrix = (vectors.T * (along - across)) @ vectors + across * np.eye(vectors.shape[1])
        return self._typed(matrix)

    def _scales(self) -> np.ndarray | float:
        """A component with no variance is left as it is."""
        if not self.whiten:
            return 1.0
        variances = self._variances()[0]
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    def _typed(self, array: np.ndarray) -> np.ndarray:
        return array.astype(self._solver.dtype, copy=False)


def _all_components(rows: int, weight: float, d: int) -> int:
    """As many as there are rows or features. A row of weight 3 is three rows, if that is cheap."""
    return min(d, max(rows, int(weight)) if d <= EXACT_WIDTH else rows)


def _kept_type(rows: Any) -> Any:
    return np.float32 if rows.dtype == np.float32 else np.float64
