"""Fitted attributes that are computed on first use, and can then be edited like plain ones."""

from collections.abc import Callable, Mapping
from typing import Generic, Protocol, Self, TypeVar, cast, overload

import numpy as np
from sklearn.exceptions import NotFittedError

from streamsvd.linalg.blockwise import FloatType
from streamsvd.sklearn.variance import ExplainedVariance

Value = TypeVar("Value")


class Fitted(Protocol):
    """What an estimator has learnt. It holds this as `_solver`."""

    @property
    def dtype(self) -> FloatType: ...

    @property
    def rows_seen(self) -> int: ...

    @property
    def explained(self) -> ExplainedVariance: ...

    def pickled(self) -> Mapping[str, object]: ...


def fitted_state(estimator: object, needed: str) -> Fitted:
    """Return what the estimator has learnt, or raise scikit-learn's error for `needed`."""
    if "_solver" not in vars(estimator):
        raise NotFittedError(
            f"This {type(estimator).__name__} is not fitted yet, and has no {needed}. Call fit."
        )
    return cast(Fitted, vars(estimator)["_solver"])


class FittedAttribute(Generic[Value]):
    """A descriptor that puts a copy of its value in the estimator's `__dict__` when first read.

    From then on it is a plain attribute, and no edit can reach the streams behind it. With
    `typed`, an array has the type of the rows that were fitted.
    """

    def __init__(self, read: Callable[[Fitted], Value], typed: bool = True) -> None:
        self._read = read
        self._typed = typed

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, estimator: None, owner: type) -> Self: ...

    @overload
    def __get__(self, estimator: object, owner: type) -> Value: ...

    def __get__(self, estimator: object, owner: type) -> Self | Value:
        if estimator is None:
            return self
        value = vars(estimator)[self.name] = self._as_shown(estimator, copy=True)
        return value

    def is_edited(self, estimator: object) -> bool:
        """Return whether the estimator holds another value than the fitted one."""
        if self.name not in vars(estimator):
            return False
        if "_solver" not in vars(estimator):
            return True
        held, fitted = vars(estimator)[self.name], self._as_shown(estimator, copy=False)
        if type(held) is not type(fitted):
            return True
        if not (isinstance(held, np.ndarray) and isinstance(fitted, np.ndarray)):
            return bool(held != fitted)
        if held.dtype != fitted.dtype:
            return True
        return not np.array_equal(held, fitted, equal_nan=not self._typed)

    def in_use(self, estimator: object) -> Value:
        """Return the value to compute with: the edited one, or else the fitted one in float64."""
        if self.is_edited(estimator):
            return cast(Value, vars(estimator)[self.name])
        return self._read(fitted_state(estimator, self.name))

    def _as_shown(self, estimator: object, copy: bool) -> Value:
        fitted = fitted_state(estimator, self.name)
        value = self._read(fitted)
        if isinstance(value, np.ndarray):
            return cast(Value, value.astype(fitted.dtype if self._typed else float, copy=copy))
        return value
