"""What the two estimators share: PCA's attributes and methods, from a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.moments import degrees_of_freedom
from streamsvd.errors import InputError, SettingError
from streamsvd.linalg.checking import checked_weights
from streamsvd.public import Pickled, unversioned, versioned


class BasePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The fitted attributes are worked out on first use, so a run of `partial_fit` does so once."""

    _solver: Any  # has `model`, and holds only plain data and public classes
    _solver_class: ClassVar[type]

    def __getstate__(self) -> Pickled:
        state = dict(super().__getstate__())
        if "_solver" in state:
            state["_solver"] = vars(self._solver)
        return versioned(state)

    def __setstate__(self, state: Pickled) -> None:
        super().__setstate__(unversioned(self, state))
        if self.__sklearn_is_fitted__():
            stored, self._solver = self._solver, object.__new__(self._solver_class)
            vars(self._solver).update(stored)

    def __sklearn_is_fitted__(self) -> bool:
        return "_solver" in vars(self)

    def inverse_transform(self, X: Any) -> np.ndarray:
        return np.asarray(check_array(X) @ self.components_ + self.mean_)

    @property
    def n_components_(self) -> int:
        return len(self._model.values)

    @property
    def n_samples_seen_(self) -> int:
        check_is_fitted(self)
        return int(self._solver.rows_seen)

    @property
    def mean_(self) -> np.ndarray:
        mean = self._model.mean
        return self._typed(np.zeros(self._model.vectors.shape[1]) if mean is None else mean)

    @property
    def components_(self) -> np.ndarray:
        return self._typed(self._model.vectors)

    @property
    def singular_values_(self) -> np.ndarray:
        return self._typed(self._model.values)

    @property
    def explained_variance_(self) -> np.ndarray:
        return self._typed(self._variances()[0])

    @property
    def explained_variance_ratio_(self) -> np.ndarray:
        variances, total = self._variances()
        return self._typed(variances / (total or 1.0))

    @property
    def noise_variance_(self) -> float:
        """The mean variance of the components that are left out."""
        (variances, total), model = self._variances(), self._model
        rest = min(model.rows_seen, model.vectors.shape[1]) - len(variances)
        return max(total - float(variances.sum()), 0.0) / rest if rest > 0 else 0.0

    @property
    def _model(self) -> Model:
        check_is_fitted(self)
        model: Model = self._solver.model
        return model

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _variances(self) -> tuple[np.ndarray, float]:
        """Of each component, and of all. Weights count as numbers of rows."""
        model = self._model
        freedom = degrees_of_freedom(model.weight)
        return np.square(model.values) / freedom, model.total / freedom

    def _typed(self, array: np.ndarray) -> np.ndarray:
        return array

    def _refuse_changed(self, **pairs: tuple[Any, Any]) -> None:
        """Each pair is a parameter's value now, and the one that the batches so far have had."""
        for name, (now, before) in pairs.items():
            if now != before:
                raise SettingError(
                    f"{name} is now {now!r}, and the batches so far were fitted with {before!r}. "
                    "Set it back, or start afresh with fit or sklearn.clone."
                )

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name == "_solver"]:
            delattr(self, name)

    @contextmanager
    def _fitting(self) -> Iterator[bool]:
        """Yields whether this is the first batch. If that one fails, the estimator is unfitted."""
        first = not self.__sklearn_is_fitted__()
        try:
            yield first
        except BaseException:
            if first:
                self._forget()
            raise


def sample_weights(given: Any, count: int, first: bool) -> np.ndarray | None:
    weights = checked_weights(given, count)
    if first and weights is not None and not weights.any():
        raise InputError("Every sample weight is zero. Give some weight to at least one row.")
    return weights
