"""Fitted attributes that are computed on first use, and can then be edited like plain ones.

Computing them lazily means that a series of `partial_fit` calls needs only one SVD, at the end.
"""

from collections.abc import Callable, Mapping
from typing import Generic, Protocol, Self, TypeVar, cast, overload

import numpy as np
from sklearn.exceptions import NotFittedError

from streamsvd.linalg.blockwise import FloatType
from streamsvd.sklearn.variance import ExplainedVariance

AttributeValue = TypeVar("AttributeValue")


class FittedState(Protocol):
    """Everything that an estimator has learnt. The estimator stores it as `_solver`."""

    @property
    def dtype(self) -> FloatType:
        """The type of the fitted arrays: float32 if every batch was, and otherwise float64."""

    @property
    def rows_seen(self) -> int:
        """The number of rows in all the batches so far."""

    @property
    def explained(self) -> ExplainedVariance:
        """The selected components, and the variance that they explain."""

    def pickled(self) -> Mapping[str, object]:
        """Return the state to pickle, which has only plain data and public classes."""


def require_fitted(estimator: object, attribute_name: str) -> None:
    """Raise a `NotFittedError` that names the attribute, unless the estimator has been fitted."""
    if "_solver" not in vars(estimator):
        raise NotFittedError(
            f"This {type(estimator).__name__} is not fitted yet, and has no {attribute_name}. "
            "Call fit."
        )


def fitted_state(estimator: object, attribute_name: str) -> FittedState:
    """Return an estimator's fitted state, or raise a `NotFittedError` that names the attribute."""
    require_fitted(estimator, attribute_name)
    state: FittedState = vars(estimator)["_solver"]
    return state


class FittedAttribute(Generic[AttributeValue]):
    """A descriptor that copies its value into the estimator's `__dict__` when it is first read.

    From then on it is a plain attribute, and editing it cannot corrupt the fitted state. `read`
    extracts the value from that state, and `doc` is the attribute's docstring. An array is
    converted to the state's `dtype` if `match_input_dtype` is true, and otherwise to float64.
    """

    def __init__(
        self,
        read: Callable[[FittedState], AttributeValue],
        doc: str,
        match_input_dtype: bool = True,
    ) -> None:
        self._read = read
        self.__doc__ = doc
        self._match_input_dtype = match_input_dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, estimator: None, owner: type) -> Self: ...

    @overload
    def __get__(self, estimator: object, owner: type) -> AttributeValue: ...

    def __get__(self, estimator: object, owner: type) -> Self | AttributeValue:
        if estimator is None:
            return self
        value = self._public_value(estimator, copy=True)
        vars(estimator)[self.name] = value
        return value

    def is_edited(self, estimator: object) -> bool:
        """Return whether the attribute was assigned or modified, and differs from the fit."""
        if self.name not in vars(estimator):
            return False
        if "_solver" not in vars(estimator):
            return True
        current = vars(estimator)[self.name]
        fitted = self._public_value(estimator, copy=False)
        if type(current) is not type(fitted):
            return True
        if not (isinstance(current, np.ndarray) and isinstance(fitted, np.ndarray)):
            return bool(current != fitted)
        if current.dtype != fitted.dtype:
            return True
        # The one array that is always float64, `value_errors_`, is the only one that can hold NaN.
        return not np.array_equal(current, fitted, equal_nan=not self._match_input_dtype)

    def effective_value(self, estimator: object) -> AttributeValue:
        """Return the value to compute with: the user's edit, or the fit at its full precision."""
        if self.is_edited(estimator):
            edited: AttributeValue = vars(estimator)[self.name]
            return edited
        return self._read(fitted_state(estimator, self.name))

    def _public_value(self, estimator: object, copy: bool) -> AttributeValue:
        """Return the fitted value as the user sees it, with an array converted to its dtype."""
        state = fitted_state(estimator, self.name)
        value = self._read(state)
        if isinstance(value, np.ndarray):
            dtype = state.dtype if self._match_input_dtype else np.float64
            return cast(AttributeValue, value.astype(dtype, copy=copy))
        return value
