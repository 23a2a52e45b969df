"""Validated products with a caller's linear operator, such as a SciPy `LinearOperator`."""

from collections.abc import Callable
from numbers import Integral
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.linalg.checking import checked_weights
from streamsvd.runtime.errors import InputError, TooFewRows

# The square of a norm up to this size stays well within the range of float64.
LARGEST_NORM = 1e130

VectorProduct = Callable[[np.ndarray], np.ndarray]


class LinearOperatorLike(Protocol):
    """A matrix A that is known only by its products with vectors."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: np.ndarray, /) -> ArrayLike:
        """Return A·x."""

    def rmatvec(self, y: np.ndarray, /) -> ArrayLike:
        """Return Aᵀ·y."""


class WeightedProducts:
    """Products with the matrix diag(√w)·A and its transpose, for an operator A and row weights w.

    The operator is always given one new, one-dimensional unit vector, and its result is copied. So
    it may modify its argument or reuse its output, and its rounding errors have a known scale.
    `matmat` is not used, because SciPy's default one passes `matvec` arrays of shape (d, 1). A
    function written for one dimension may broadcast those to d × d, or silently misread them.
    """

    def __init__(self, operator: LinearOperatorLike, weights: ArrayLike | None) -> None:
        self._operator = operator
        self.n, self.d = _checked_shape(operator)
        self.dtype = _vector_dtype(operator)
        if not callable(getattr(operator, "rmatvec", None)):
            raise _missing_product_error("rmatvec")

        row_weights = checked_weights(1.0 if weights is None else weights, self.n)
        assert row_weights is not None
        self.total_weight = float(row_weights.sum())
        self.sqrt_weights = np.sqrt(row_weights)
        if not self.total_weight:
            cause = "every weight is zero" if self.n else "the operator has no rows"
            raise TooFewRows(f"There is nothing to decompose: {cause}. Give some rows.")

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return diag(√w)·A·x in float64."""
        return np.asarray(self.sqrt_weights * self._product("matvec", x, self.n))

    def transpose_times(self, y: np.ndarray) -> np.ndarray:
        """Return Aᵀ·diag(√w)·y in float64."""
        return self._product("rmatvec", self.sqrt_weights * y, self.d)

    def _product(self, method: str, vector: np.ndarray, length: int) -> np.ndarray:
        """Call the operator's method of this name, and check that it gives `length` numbers."""
        norm = vector_norm(vector)
        if not norm:
            return np.zeros(length)
        try:
            result = np.asarray(getattr(self._operator, method)((vector / norm).astype(self.dtype)))
        except NotImplementedError as error:
            raise _missing_product_error(method) from error
        except (TypeError, ValueError) as error:  # SciPy reports a result of the wrong size so.
            raise InputError(
                f"The operator's {method} failed ({error}). Make it take a vector of "
                f"{len(vector):,} numbers and return one of {length:,}, or correct its shape."
            ) from error
        _check_result(result, method, length)
        return np.multiply(result.reshape(length), norm, dtype=np.float64)


def vector_norm(vector: np.ndarray) -> float:
    """Return the Euclidean norm of a vector, even if its squares would overflow or underflow."""
    largest = float(np.abs(vector).max())
    return largest * float(np.linalg.norm(vector / largest)) if largest else 0.0


def _checked_shape(operator: LinearOperatorLike) -> tuple[int, int]:
    """Return the operator's numbers of rows and columns, or raise if its shape is invalid."""
    shape = operator.shape
    is_pair = isinstance(shape, tuple | list) and len(shape) == 2
    if not is_pair or not all(isinstance(size, Integral) and size >= 0 for size in shape):
        raise InputError(
            f"The operator has the shape {shape!r}. Give it a pair of integers: the numbers of its "
            "rows and columns."
        )
    return int(shape[0]), int(shape[1])


def _vector_dtype(operator: LinearOperatorLike) -> type[np.floating]:
    """Return float32 if the operator declares that dtype, and otherwise float64.

    Given a float64 vector, NumPy would copy a whole float32 matrix to float64 in every product.
    """
    declared = getattr(operator, "dtype", None)
    if "complex" in str(declared):
        raise _complex_error()
    return np.float32 if declared in (np.float32, "float32") else np.float64


def _check_result(result: np.ndarray, method: str, length: int) -> None:
    """Raise unless the result of a product is a vector of `length` finite, real numbers."""
    if result.shape not in ((length,), (length, 1), (1, length)):
        raise InputError(
            f"The operator's {method} returned an array of shape {result.shape}. Make it return a "
            f"vector of {length:,} numbers, or correct the operator's shape."
        )
    if result.dtype.kind == "c":
        raise _complex_error()
    if result.dtype.kind != "f":  # An integer result has been truncated.
        raise InputError(
            f"The operator's {method} returned {result.dtype} values for a vector of fractions. "
            "Make it compute in float64 or float32."
        )
    if not float(np.abs(result).max()) <= LARGEST_NORM:
        raise InputError(
            f"The operator's {method} returned NaN, infinity or a value above {LARGEST_NORM:g} for "
            "a unit vector. Remove any missing values from its data, or scale it down."
        )


def _missing_product_error(method: str) -> InputError:
    return InputError(
        f"The operator does not define {method}. An SVD needs both matvec, which returns A @ x, "
        "and rmatvec, which returns A.T @ y. For a symmetric operator, they are the same function."
    )


def _complex_error() -> InputError:
    return InputError(
        "The operator is complex, and only real ones are supported. If its imaginary part is only "
        "rounding error, return the real part and declare the dtype float64. Otherwise use "
        "scipy.sparse.linalg.svds."
    )
