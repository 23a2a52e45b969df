"""What the two estimators share: PCA's attributes, its transforms, and the steps around a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.preprocessing import Preprocessor, scores_of
from streamsvd.linalg.blockwise import float_type, map_blocks
from streamsvd.linalg.checking import as_rows, checked_csr, checked_weights, is_sparse
from streamsvd.linalg.rows import Rows, divided
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.formatting import shown
from streamsvd.runtime.public import Pickled, unversioned, versioned
from streamsvd.sklearn.attributes import Fitted, FittedAttribute, fitted_state


def _mean_of(fitted: Fitted) -> np.ndarray:
    model = fitted.explained.model
    return np.zeros(model.vectors.shape[1]) if model.mean is None else model.mean


Matrix: TypeAlias = ArrayLike | sparray | spmatrix


class BasePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Every method computes from the fitted attributes, so it follows any edit of them."""

    components_ = FittedAttribute(lambda fitted: fitted.explained.model.vectors)
    singular_values_ = FittedAttribute(lambda fitted: fitted.explained.model.values)
    explained_variance_ = FittedAttribute(lambda fitted: fitted.explained.variances)
    explained_variance_ratio_ = FittedAttribute(lambda fitted: fitted.explained.ratios)
    noise_variance_ = FittedAttribute(lambda fitted: fitted.explained.noise)
    mean_ = FittedAttribute(_mean_of)
    n_components_ = FittedAttribute(lambda fitted: len(fitted.explained.variances))
    n_samples_ = FittedAttribute(lambda fitted: int(fitted.rows_seen))
    n_samples_seen_ = FittedAttribute(lambda fitted: int(fitted.rows_seen))

    def __getstate__(self) -> Pickled:
        state = dict(super().__getstate__())
        for attribute in self._attributes():
            if not attribute.is_edited(self):
                state.pop(attribute.name, None)
        if "_solver" in state:
            state["_fitted"] = state.pop("_solver").pickled()
        return versioned(state)

    def __setstate__(self, state: Pickled) -> None:
        """A subclass rebuilds its `_solver` from `_fitted`."""
        content = unversioned(self, state)
        if "_solver" in content:
            content = import_module("streamsvd.compat.estimators").upgraded(content)
        super().__setstate__(content)

    def __sklearn_is_fitted__(self) -> bool:
        return "_solver" in vars(self) or "components_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def transform(self, X: Matrix) -> np.ndarray:
        """Project rows onto the components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows. `StreamingPCA` also takes a sparse matrix.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The scores. They are computed in float64, and are float32 if X is.
        """
        rows, components = self._rows_and_components(X)
        k, d = components.shape
        preprocessor, deviations = self._preprocessor(d), self._whitening(k)
        axes = divided(components, preprocessor.scale)

        def of_block(block: Rows) -> np.ndarray:
            return scores_of(block, axes, preprocessor.mean) / deviations

        return map_blocks(of_block, rows, k, float_type(rows))

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """Map scores back to rows, in the units of the data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            The scores.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rows that have these scores. They are float32 if X is.
        """
        components = self._components()
        scores, (k, d) = check_array(X, dtype=[np.float64, np.float32]), components.shape
        if scores.shape[1] != k:
            raise InputError(
                f"X has {scores.shape[1]:,} columns, and there are {k:,} components. Give scores "
                "as transform returns them."
            )
        preprocessor, deviations = self._preprocessor(d), self._whitening(k)
        if (scale := preprocessor.scale) is not None:
            components = components * np.where(np.isinf(scale), 0.0, scale)
        mean = 0.0 if preprocessor.mean is None else preprocessor.mean

        def of_block(block: np.ndarray) -> np.ndarray:
            return np.asarray((block * deviations) @ components + mean)

        return map_blocks(of_block, scores, d, float_type(scores))

    @property
    def _model(self) -> Model:
        return fitted_state(self, "model").explained.model

    @property
    def _n_features_out(self) -> int:
        return len(self._components())

    def _components(self) -> np.ndarray:
        check_is_fitted(self)
        components = np.asarray(BasePCA.components_.in_use(self), np.float64)
        if components.ndim != 2:
            raise InputError(
                f"components_ has shape {components.shape}. Assign it one row for each component."
            )
        return components

    def _rows_and_components(self, X: Matrix) -> tuple[Rows, np.ndarray]:
        components, rows = self._components(), self._checked(X, reset=False)
        if rows.shape[1] != components.shape[1]:
            raise InputError(
                f"X has {rows.shape[1]:,} features, and components_ has {components.shape[1]:,}. "
                "Assign it one column for each feature."
            )
        return rows, components

    def _vector(self, attribute: FittedAttribute, length: int, of: str) -> np.ndarray | None:
        """Return an attribute that has a number for each component or each feature, or is None."""
        if (value := attribute.in_use(self)) is None:
            return None
        vector = np.asarray(value, np.float64)
        if vector.shape not in ((), (length,), (1, length)):
            raise InputError(
                f"{attribute.name} has shape {vector.shape}, and components_ has {length:,} {of}. "
                "Assign it one number for each."
            )
        return np.broadcast_to(vector.ravel(), length)

    def _preprocessor(self, d: int) -> Preprocessor:
        mean = self._vector(BasePCA.mean_, d, "columns")
        return Preprocessor(mean if mean is not None and mean.any() else None, self._scale(d))

    def _scale(self, d: int) -> np.ndarray | None:
        """Return what divides each centred feature."""
        return None

    def _whitening(self, k: int) -> np.ndarray:
        """Return what divides each component's scores."""
        return np.ones(k)

    def _checked(self, X: Matrix, reset: bool, finite: bool = True) -> Rows:
        """Validate X as scikit-learn does, without converting its numbers."""
        formats = "csr" if get_tags(self).input_tags.sparse else False
        X = checked_csr(X) if is_sparse(X) else X  # scikit-learn trusts its indices.
        X = validate_data(self, X, reset=reset, accept_sparse=formats, ensure_all_finite=finite)
        return as_rows(X)

    def _refuse_changed(self, **pairs: tuple[object, object]) -> None:
        """Each pair is a parameter's value now, and the one that the batches so far have had."""
        for name, (now, before) in pairs.items():
            if now != before:
                raise SettingError(
                    f"{name} is now {shown(repr(now))}, and the batches so far were fitted with "
                    f"{shown(repr(before))}. Set it back, or start afresh with fit or "
                    "sklearn.clone."
                )

    @classmethod
    def _attributes(cls) -> list[FittedAttribute]:
        members = (member for each in cls.__mro__ for member in vars(each).values())
        return [member for member in members if isinstance(member, FittedAttribute)]

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name == "_solver"]:
            delattr(self, name)

    @contextmanager
    def _fitting(self) -> Iterator[bool]:
        """Yield whether this is the first batch. If that one fails, the estimator is unfitted.

        A batch that succeeds discards the attributes that were read or edited before it.
        """
        first = "_solver" not in vars(self)
        try:
            yield first
        except BaseException:
            if first:
                self._forget()
            raise
        for name in [name for name in vars(self) if name.endswith("_")]:
            if isinstance(getattr(type(self), name, None), FittedAttribute):
                delattr(self, name)


def sample_weights(given: ArrayLike | None, count: int, first: bool) -> np.ndarray | None:
    """Check a batch's weights. Only a later batch may have no weight at all."""
    weights = checked_weights(given, count)
    if first and weights is not None and not weights.any():
        raise InputError("Every sample weight is zero. Give some weight to at least one row.")
    return weights
