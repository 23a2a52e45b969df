"""The base class of both estimators: PCA's attributes, its transforms, and input validation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike  # quoted below, so that `help` does not expand it
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.linalg.checking import checked_csr, checked_rows, checked_weights, is_sparse
from streamsvd.linalg.rows import Rows, RowsLike
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.memory import MemorySource
from streamsvd.matrices.objects import MatrixLike, open_matrix
from streamsvd.matrices.objects.mapping import RowMap, open_aligned
from streamsvd.matrices.objects.protocols import is_file, is_in_memory
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.formatting import format_setting
from streamsvd.runtime.public import Pickled, unversioned, versioned
from streamsvd.sklearn.attributes import FittedAttribute, FittedState, fitted_state


def _mean_or_zeros(state: FittedState) -> np.ndarray:
    """Return the fitted mean, or zeros if the rows were not centred."""
    model = state.explained.model
    return np.zeros(model.vectors.shape[1]) if model.mean is None else model.mean


class BasePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The attributes and methods that `StreamingPCA` and `CoresetPCA` share.

    A subclass stores its `FittedState` as `_solver`, and the fitted attributes are read from that.
    The methods compute from those attributes, so they respect any edits by the user.
    """

    n_features_in_: int

    components_ = FittedAttribute(
        lambda state: state.explained.model.vectors,
        "The principal axes as rows, of shape (n_components, n_features).",
    )
    singular_values_ = FittedAttribute(
        lambda state: state.explained.model.values,
        "The singular value of each component, in descending order.",
    )
    explained_variance_ = FittedAttribute(
        lambda state: state.explained.variances,
        "The variance of the data along each component.",
    )
    explained_variance_ratio_ = FittedAttribute(
        lambda state: state.explained.ratios,
        "Each component's share of the total variance.",
    )
    noise_variance_ = FittedAttribute(
        lambda state: state.explained.noise,
        "The mean variance of the discarded components.",
    )
    mean_ = FittedAttribute(
        _mean_or_zeros,
        "The weighted mean of each feature, or zeros if the data is not centred.",
    )
    n_components_ = FittedAttribute(
        lambda state: len(state.explained.variances),
        "The number of components.",
    )
    n_samples_ = FittedAttribute(
        lambda state: int(state.rows_seen),
        "The number of rows fitted so far, under the name that `PCA` uses.",
    )
    n_samples_seen_ = FittedAttribute(
        lambda state: int(state.rows_seen),
        "The number of rows fitted so far, under the name that `IncrementalPCA` uses.",
    )

    def __getstate__(self) -> Pickled:
        """Return the state to pickle: the parameters, any edited attributes, and the fit."""
        state = dict(super().__getstate__())
        for attribute in self._fitted_attributes():
            if not attribute.is_edited(self):
                state.pop(attribute.name, None)
        if "_solver" in state:
            state["_fitted"] = state.pop("_solver").pickled()
        return versioned(state)

    def __setstate__(self, state: Pickled) -> None:
        """Restore a pickle from any release. A subclass must rebuild `_solver` from `_fitted`."""
        content = unversioned(self, state)
        if "_solver" in content:
            content = import_module("streamsvd.compat.estimators").upgraded(content)
        super().__setstate__(content)

    def __sklearn_is_fitted__(self) -> bool:
        """Return whether the estimator was fitted, or had its components assigned instead."""
        return "_solver" in vars(self) or "components_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def transform(self, X: MatrixLike) -> np.ndarray:
        """Project rows onto the principal components.

        The rows are centred and scaled as in the fit. They are converted to float64 one block at a
        time, so a large array is not copied, and a sparse matrix is not made dense.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The rows to project: any matrix that `streamsvd.truncated_svd` takes, apart from a
            `LinearOperator`. In memory, only `StreamingPCA` accepts a sparse one.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The scores, which are whitened if the estimator has `whiten=True`. They are float32 if
            `X` is, and otherwise float64. For a Dask array, they are a lazy Dask array.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If `X` is invalid or has the wrong features, or an edited attribute has the wrong shape.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[0, 0], [3, 4], [6, 8]])
        >>> pca.transform([[0, 0], [9, 12]]).round(6).tolist()
        [[-5.0], [10.0]]
        """
        components = self._validated_components()
        k, d = components.shape
        project = self._preprocessor(d).projector(components)
        score_block = partial(_whitened_scores, project, self._whitening_divisors(k))
        return self._map_rows(X, RowMap(score_block, self._schema(d), k, keeps_float32=True))

    def inverse_transform(self, X: "ArrayLike") -> np.ndarray:
        """Map scores back to the original features, in the units of the data.

        This undoes any whitening, scaling and centring. What lay outside the components is lost.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            The scores, as `transform` returns them.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The reconstructed rows. They are float32 if `X` is, and otherwise float64. For a Dask
            array, they are a lazy Dask array.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        ValueError
            If `X` is invalid or does not have one column for each component, or an edited attribute
            has the wrong shape.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[0, 0], [3, 4], [6, 8]])
        >>> pca.inverse_transform([[10]]).round(6).tolist()
        [[9.0, 12.0]]
        """
        components = self._validated_components()
        k, d = components.shape
        unwhitened = components * self._whitening_divisors(k)[:, None]
        reconstruct = self._preprocessor(d).reconstructor(unwhitened)
        schema = Schema(k, False, None, SourceMetadata())
        row_map = RowMap(reconstruct, schema, d, keeps_float32=True)
        if not is_in_memory(X):
            return row_map(X)
        scores = check_array(X, dtype=[np.float64, np.float32])
        if scores.shape[1] != k:
            raise InputError(
                f"X has {scores.shape[1]:,} columns, and there are {k:,} components. Give scores "
                "as transform returns them."
            )
        return row_map.of_rows(scores)

    @property
    def _model(self) -> Model:
        """The fitted `Model`, without any edits to the attributes."""
        return fitted_state(self, "model").explained.model

    @property
    def _n_features_out(self) -> int:
        """The number of names that scikit-learn's `get_feature_names_out` generates."""
        return len(self._validated_components())

    def _validated_rows(self, X: RowsLike, reset: bool, ensure_finite: bool = True) -> Rows:
        """Validate X as scikit-learn does, without converting it to float64.

        If `reset` is true, record its feature count and names. Otherwise check them against those
        that were recorded.
        """
        # scikit-learn's own error would quote a URL, with any password.
        if is_file(X) or (isinstance(X, list | tuple) and X and is_file(X[0])):
            raise InputError(f"{type(self).__name__} needs X in memory. Load the rows first.")
        accept_sparse = "csr" if get_tags(self).input_tags.sparse else False
        if is_sparse(X):
            X = checked_csr(X)  # scikit-learn would use the indices without checking their range.
        validated = validate_data(
            self, X, reset=reset, accept_sparse=accept_sparse, ensure_all_finite=ensure_finite
        )
        return checked_rows(validated)

    def _validated_components(self) -> np.ndarray:
        """Return `components_` as float64, and raise if it was edited to be other than 2-D."""
        check_is_fitted(self)
        components = np.asarray(BasePCA.components_.effective_value(self), np.float64)
        if components.ndim != 2:
            raise InputError(
                f"components_ has shape {components.shape}. Assign it one row for each component."
            )
        return components

    def _opened(self, X: MatrixLike, reset: bool) -> Source:
        """Open X as a source, whose values are checked only as they are read.

        If `reset` is true, record its feature count and names. Otherwise it must have those.
        """
        if is_in_memory(X):
            return MemorySource(self._validated_rows(X, reset, ensure_finite=False))
        if not reset:
            return open_aligned(X, self._schema(self.n_features_in_))
        source = open_matrix(X)
        self.n_features_in_ = source.width
        if source.column_names:
            self.feature_names_in_ = np.array(source.column_names, object)
        return source

    def _schema(self, d: int) -> Schema:
        """Return the d features to which a matrix that is not in memory is aligned."""
        names = getattr(self, "feature_names_in_", None)
        return Schema(d, False, None if names is None else list(names), SourceMetadata())

    def _map_rows(self, X: MatrixLike, row_map: RowMap) -> np.ndarray:
        """Return `row_map` of the rows of X. If X is in memory, scikit-learn validates it."""
        if not is_in_memory(X):
            return row_map(X)
        rows = self._validated_rows(X, reset=False)
        if rows.shape[1] != row_map.schema.width:
            raise InputError(
                f"X has {rows.shape[1]:,} features, and components_ has {row_map.schema.width:,}. "
                "Assign it one column for each feature."
            )
        return row_map.of_rows(rows)

    def _validated_vector(
        self, attribute: FittedAttribute, length: int, axis_name: str
    ) -> np.ndarray | None:
        """Return a fitted attribute as `length` float64 numbers, or None if it is None.

        A scalar is broadcast. For the error message, `axis_name` says whether `length` counts the
        "rows" or the "columns" of `components_`.
        """
        value = attribute.effective_value(self)
        if value is None:
            return None
        vector = np.asarray(value, np.float64)
        if vector.shape not in ((), (length,), (1, length)):
            raise InputError(
                f"{attribute.name} has shape {vector.shape}, and components_ has {length:,} "
                f"{axis_name}. Assign it one number for each."
            )
        return np.broadcast_to(vector.ravel(), length)

    def _preprocessor(self, d: int) -> Preprocessor:
        """Return the centring and scaling to apply to rows of d features."""
        mean = self._validated_vector(BasePCA.mean_, d, "columns")
        if mean is not None and not mean.any():
            mean = None
        return Preprocessor(mean, self._feature_scale(d))

    def _feature_scale(self, d: int) -> np.ndarray | None:
        """Return the divisor of each centred feature, or None if features are not scaled."""
        return None

    def _whitening_divisors(self, k: int) -> np.ndarray:
        """Return the divisor of each component's scores, which is 1 without whitening."""
        return np.ones(k)

    def _require_unchanged(self, **parameters: tuple[object, object]) -> None:
        """Raise `SettingError` if a parameter has changed since the earlier batches.

        Each keyword is a parameter's name, with the pair (current value, value used so far).
        """
        for name, (current, previous) in parameters.items():
            if current != previous:
                raise SettingError(
                    f"{name} is now {format_setting(repr(current))}, and the batches so far were "
                    f"fitted with {format_setting(repr(previous))}. Set it back, or start again "
                    "with fit or sklearn.clone."
                )

    @classmethod
    def _fitted_attributes(cls) -> list[FittedAttribute]:
        """Return the `FittedAttribute` descriptors of this class and its bases."""
        members = (member for base in cls.__mro__ for member in vars(base).values())
        return [member for member in members if isinstance(member, FittedAttribute)]

    def _discard_fit(self) -> None:
        """Return the estimator to its unfitted state."""
        for name in list(vars(self)):
            if name.endswith("_") or name == "_solver":
                delattr(self, name)

    @contextmanager
    def _fitting(self) -> Iterator[bool]:
        """Wrap the fitting of one batch, and yield whether it is the first.

        If the first batch fails, the estimator is left unfitted. After any batch that succeeds,
        cached and edited attributes are deleted, so that they are recomputed from the new state.
        """
        is_first = "_solver" not in vars(self)
        try:
            yield is_first
        except BaseException:
            if is_first:
                self._discard_fit()
            raise
        for name in list(vars(self)):
            if name.endswith("_") and isinstance(getattr(type(self), name, None), FittedAttribute):
                delattr(self, name)


def _whitened_scores(
    project: Callable[[Rows], np.ndarray], divisors: np.ndarray, rows: Rows, first_row: int
) -> np.ndarray:
    return project(rows) / divisors


def checked_sample_weights(
    sample_weight: "ArrayLike | None", n_samples: int, is_first: bool
) -> np.ndarray | None:
    """Return a batch's weights as float64. In the first batch, at least one must be positive."""
    weights = checked_weights(sample_weight, n_samples)
    if is_first and weights is not None and not weights.any():
        raise InputError("Every sample weight is zero. Give some weight to at least one row.")
    return weights
