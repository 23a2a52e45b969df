"""Randomised tests of a linear operator A, which measure how far its products can be trusted.

Nothing is known of how an operator computes. It may round to float32, cancel large terms, or run an
iterative solver, whatever dtype it declares. So its errors are measured, in ten products:

- The *linearity test* compares A(ax + bz) with a·Ax + b·Az. The difference is noise.
- The *dot test* compares yᵀ(Ax) with (Aᵀy)ᵀx. If `rmatvec` is the transpose of A + E, then for
  Gaussian x and y the root mean square of the difference is the Frobenius norm of E.
"""

from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.operator_products import (
    LARGEST_NORM,
    VectorProduct,
    WeightedProducts,
    vector_norm,
)
from streamsvd.linalg.value_range import SMALLEST_VALUE
from streamsvd.runtime.errors import InputError

# The coefficients a and b of the linearity test. Their sum is not 1, so an added constant shows.
COMBINATION = (0.6, -0.8)
# The safety factor on the measured errors, each of which comes from only a few vectors.
NOISE_MARGIN = 4
# An operator is refused as not linear if its noise exceeds this share of its norm.
MAX_NONLINEARITY = 0.05
# It is refused if the dot test fails by more than noise explains, plus this share of its norm.
MAX_TRANSPOSE_MISMATCH = 1e-3


class OperatorSample(NamedTuple):
    """What the tests have found out about an operator A."""

    products: list[np.ndarray]  # A·x for two independent standard normal vectors x
    noise: float  # the norm of the error to allow in a product of A or Aᵀ with a unit vector


class _Trial(NamedTuple):
    """Two vectors, their products with a matrix, and the error of the linearity test on them."""

    vectors: list[np.ndarray]
    products: list[np.ndarray]
    error: float

    @classmethod
    def gaussian(cls, multiply: VectorProduct, length: int, rng: np.random.Generator) -> "_Trial":
        """Run the linearity test on two standard normal vectors."""
        vectors = list(rng.standard_normal((2, length)))
        products = [multiply(vector) for vector in vectors]
        return cls(vectors, products, _linearity_error(multiply, vectors, products))

    def with_unit_vector(self, multiply: VectorProduct, direction: np.ndarray) -> "_Trial":
        """Run the test on the unit vectors along `direction` and along this trial's first one."""
        unit = direction / (vector_norm(direction) or 1.0)
        norm = vector_norm(self.vectors[0])
        vectors = [unit, self.vectors[0] / norm]
        products = [multiply(unit), self.products[0] / norm]
        return _Trial(vectors, products, _linearity_error(multiply, vectors, products))


def check_operator(matrix: WeightedProducts) -> OperatorSample:
    """Measure an operator's noise. Raise if it is not linear, or `rmatvec` is not its transpose."""
    rng = np.random.default_rng(0x5EED)  # A caller's matrix may well come from a small seed.
    right = _Trial.gaussian(matrix.times, matrix.d, rng)
    left = _Trial.gaussian(matrix.transpose_times, matrix.n, rng)
    # Rounding errors are largest along the top singular vectors, which dominate these products.
    top_right = right.with_unit_vector(matrix.times, max(left.products, key=vector_norm))
    top_left = left.with_unit_vector(matrix.transpose_times, max(right.products, key=vector_norm))

    norm = max(map(vector_norm, top_right.products + top_left.products))  # at most ‖A‖
    if norm > LARGEST_NORM or 0 < norm < SMALLEST_VALUE:
        raise InputError(
            f"The operator, with any weights, has a norm of about {norm:.0e}, which cannot be "
            f"squared in float64. Scale it {'down' if norm > 1 else 'up'}."
        )

    nonlinearity = max(top_right.error, top_left.error)
    if nonlinearity > MAX_NONLINEARITY * norm:
        method = "matvec" if top_right.error > top_left.error else "rmatvec"
        raise InputError(
            f"The operator's {method} is not linear: its result for a sum of vectors differs from "
            f"the sum of its results by {nonlinearity / norm:.0%} of the operator's norm. Remove "
            "any constant term, randomness or state from it. To subtract the mean, use center=True."
        )

    explained = NOISE_MARGIN * (right.error + left.error)
    mismatch = max(_dot_test(right, left) - explained, 0.0)
    if mismatch > MAX_TRANSPOSE_MISMATCH * norm:
        raise InputError(
            "The operator's rmatvec is not the transpose of its matvec: for random x and y, "
            f"y @ matvec(x) and rmatvec(y) @ x differ by {mismatch / norm:.2g} times its norm. "
            "Correct one of them, so that they return A @ x and A.T @ y for the same A."
        )

    rounding = float(np.finfo(matrix.dtype).eps) * norm
    error = max(rounding, nonlinearity, mismatch, _dot_test(top_right, top_left))
    return OperatorSample(right.products, NOISE_MARGIN * error)


def _linearity_error(
    multiply: VectorProduct, vectors: list[np.ndarray], products: list[np.ndarray]
) -> float:
    """Return ‖A(ax + bz) − a·Ax − b·Az‖, given two vectors x and z and their products."""
    a, b = COMBINATION
    combined = multiply(a * vectors[0] + b * vectors[1])
    return vector_norm(combined - a * products[0] - b * products[1])


def _dot_test(right: _Trial, left: _Trial) -> float:
    """Return the largest |yᵀ(Ax) − (Aᵀy)ᵀx|, over the x of `right` and the y of `left`."""
    return max(
        abs(float(y @ forward - backward @ x))
        for x, forward in zip(right.vectors, right.products, strict=True)
        for y, backward in zip(left.vectors, left.products, strict=True)
    )
