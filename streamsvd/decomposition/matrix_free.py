"""The matrix-free SVD: that of a linear operator A, which is known only by its products.

Let B be A after centring, with each row times the square root of its weight. The eigensolver runs
on the smaller of BᵀB and BBᵀ. Their trace, which is the total variance, would take a product for
each column, and so it is not known. The eigensolver needs only an upper bound on their norm.
"""

import math
from dataclasses import replace
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.decomposition.costs import MAX_IN_MEMORY_PRODUCTS, basis_capacity
from streamsvd.decomposition.eigensolver import Eigensolver
from streamsvd.decomposition.in_memory import max_rank
from streamsvd.decomposition.iteration import MIN_LANCZOS_STEPS
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.operator_checks import OperatorSample, check_operator
from streamsvd.decomposition.operator_products import (
    LinearOperatorLike,
    WeightedProducts,
    vector_norm,
)
from streamsvd.decomposition.operators import Eigenpairs, Operator
from streamsvd.decomposition.plan import EigensolverPlan
from streamsvd.decomposition.request import SVDRequest
from streamsvd.decomposition.second_moments import check_rank
from streamsvd.decomposition.sketch import sketch_block_width
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.machine import require_memory

# A narrower block takes fewer products, but gives too few probes to check the result with.
BLOCK_WIDTH = 4
# For two standard normal vectors G, ‖BG‖²/‖B‖² is at least a χ² variable with two degrees of
# freedom. So ‖B‖ exceeds this multiple of the Frobenius norm of BG with a probability below 1e-6.
NORM_BOUND_FACTOR = 1000
# The time that is assumed for a product with A and one with Aᵀ, since nothing is timed. It decides
# how many products are worth making to save a convergence test.
ASSUMED_PRODUCT_SECONDS = 5e-3


def is_linear_operator(source: object) -> TypeGuard[LinearOperatorLike]:
    """Return whether `source` has a `shape` and a `matvec`, as a SciPy `LinearOperator` does.

    One that lacks `rmatvec` counts too, so that `svd_of_operator` can say what is missing.
    """
    return callable(getattr(source, "matvec", None)) and isinstance(
        getattr(source, "shape", None), tuple | list
    )


def svd_of_operator(
    operator: LinearOperatorLike, request: SVDRequest, weights: ArrayLike | None
) -> Model:
    """Return the truncated SVD of a linear operator, whose `total` and `shares` are NaN.

    A *pass* is one product of the Gram matrix with a block of vectors. The products that check the
    operator, find the mean, or turn left singular vectors into right ones are not counted.
    """
    _check_request(request)
    matrix = WeightedProducts(operator, weights)
    check_rank(matrix.d, request.k)
    plan = _plan(matrix.n, matrix.d, request)
    sample = check_operator(matrix)

    spectrum, passes = Spectrum.zeros(request.k, matrix.d), 1
    if sample.noise:  # Only the zero operator has no rounding error.
        gram = MatrixFreeGram(matrix, request.center, sample)
        solver = Eigensolver(gram, plan)
        spectrum = gram.spectrum(solver.solve(), request.k)
        passes = solver.n_products

    mean = None
    if request.center:
        mean = matrix.transpose_times(matrix.sqrt_weights / matrix.total_weight)
    return Model(
        values=spectrum.values,
        vectors=spectrum.vectors,
        errors=spectrum.errors,
        total=math.nan,
        mean=mean,
        rows_seen=matrix.n,
        weight=matrix.total_weight,
        passes=passes,
    )


class MatrixFreeGram(Operator):
    """The smaller of BᵀB and BBᵀ, where B is divided by an upper bound on its norm.

    Centring is the projection I − qqᵀ from the left, where qᵢ = √(wᵢ/Σw) for the row weights w.
    """

    # The mean is removed before anything is squared, so its rounding error is part of `noise`.
    cancelled_trace = 0.0
    is_streamed = True

    def __init__(self, matrix: WeightedProducts, center: bool, sample: OperatorSample) -> None:
        self._matrix = matrix
        self._mean_vector = matrix.sqrt_weights / math.sqrt(matrix.total_weight) if center else None
        self._is_transposed = matrix.n < matrix.d
        self.dimension = min(matrix.n, matrix.d)

        sampled_norm = vector_norm(np.concatenate([self._centred(y) for y in sample.products]))
        self._norm_bound = NORM_BOUND_FACTOR * (sampled_norm + sample.noise)
        self.noise = sample.noise / self._norm_bound

    def times(self, block: np.ndarray, center_first: bool = False) -> np.ndarray:
        product = np.empty(block.shape)
        for index, vector in enumerate(block.T):
            if self._is_transposed:
                product[:, index] = self._forward(self._backward(vector))
            else:
                product[:, index] = self._backward(self._forward(vector))
        return product

    def spectrum(self, pairs: Eigenpairs, k: int) -> Spectrum:
        """Convert eigenpairs of this operator to `k` singular values and right vectors of B."""
        if self._is_transposed:
            pairs = pairs._replace(vectors=self._right_vectors(pairs.vectors))
        spectrum = Spectrum.from_eigenpairs(*pairs, self._norm_bound**2)
        if not spectrum.values.any():  # With no value to be relative to, the errors are absolute.
            highest = np.maximum(pairs.values, 0.0) + pairs.rounding + pairs.shortfalls
            spectrum = spectrum._replace(errors=self._norm_bound * np.sqrt(highest))
        return spectrum.top(k)

    def _right_vectors(self, left_vectors: np.ndarray) -> np.ndarray:
        """Return the unit vector along Bᵀu for each column u, as columns."""
        right_vectors = np.empty((self._matrix.d, left_vectors.shape[1]))
        for index, left in enumerate(left_vectors.T):
            right = self._backward(left)
            right_vectors[:, index] = right / (vector_norm(right) or 1.0)
        return right_vectors

    def _forward(self, x: np.ndarray) -> np.ndarray:
        """Return B·x."""
        return self._centred(self._matrix.times(x)) / self._norm_bound

    def _backward(self, y: np.ndarray) -> np.ndarray:
        """Return Bᵀ·y."""
        return self._matrix.transpose_times(self._centred(y)) / self._norm_bound

    def _centred(self, y: np.ndarray) -> np.ndarray:
        """Return (I − qqᵀ)·y, or `y` itself if the rows are not centred."""
        q = self._mean_vector
        if q is not None:
            for _ in range(2):  # The second round removes what rounding left of a large mean.
                y = y - q * (q @ y)
        return y


def _check_request(request: SVDRequest) -> None:
    """Raise if the request asks for something that products alone cannot give."""
    if request.scale is not False:
        raise SettingError(
            "scale=True needs each column's standard deviation, which a linear operator does not "
            "give. Divide the columns by theirs inside the operator, and use center=True."
        )
    if request.passes is not None and request.passes < MIN_LANCZOS_STEPS:
        raise SettingError(
            f"One pass over a linear operator cannot find its singular values. Allow at least "
            f"{MIN_LANCZOS_STEPS} passes, or leave `passes` out."
        )


def _plan(n: int, d: int, request: SVDRequest) -> EigensolverPlan:
    """Return a plan for Lanczos, or for LAPACK if the Gram matrix is no larger than a basis.

    A narrow block takes the fewest products with vectors, and a wide one the fewest passes.
    """
    m = min(n, d)
    k = min(request.k, max_rank(n, d, request.center))
    width = sketch_block_width(k) if request.passes else BLOCK_WIDTH
    capacity = basis_capacity(m, k, width)
    basis_values = m * (capacity + 4 * width) if capacity else 2 * m * m
    purpose = f"A rank-{request.k:,} SVD of a {n:,} × {d:,} operator"
    require_memory(8.0 * (basis_values + 2 * request.k * d), purpose, "Lower k.")

    max_products = request.passes or MAX_IN_MEMORY_PRODUCTS + 2 * k
    plan = EigensolverPlan(k, request.tol, np.float64, max_products, request.converge_vectors)
    if not capacity:
        return replace(plan, uses_lapack=True)
    # Forming the Gram matrix takes m products. It may replace slow Lanczos steps if it needs no
    # more memory than the left and right vectors of a basis would.
    may_form_gram = m * m <= (n + d) * capacity and not request.passes
    return replace(
        plan,
        block_width=width,
        capacity=capacity,
        step_seconds=width * ASSUMED_PRODUCT_SECONDS,
        lapack_seconds=m * ASSUMED_PRODUCT_SECONDS if may_form_gram else math.inf,
    )
