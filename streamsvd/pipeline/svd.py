"""The truncated SVD of a matrix in memory, in files (out-of-core) or from a pipe.

`truncated_svd` is the public function. `decompose` does the work for it and for `streamsvd svd`.
"""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

from numpy.typing import ArrayLike

from streamsvd.decomposition.matrix_free import is_linear_operator, svd_of_operator
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.operator_products import LinearOperatorLike
from streamsvd.decomposition.request import DEFAULT_TOLERANCE, Solution, SVDRequest
from streamsvd.decomposition.second_moments import require_column_memory, uses_full_gram
from streamsvd.decomposition.solver import solve
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects import MatrixLike, attach_weights, open_matrix
from streamsvd.matrices.objects.iterators import FUNCTION_REMEDY, IteratorSource
from streamsvd.pipeline.checkpoints import run_single_pass
from streamsvd.pipeline.passes import MultiPassReader
from streamsvd.pipeline.preparing import scale_for, stream_scale_for, weighting_for
from streamsvd.pipeline.resuming import RequestedSettings, open_state
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.states.inputs import InputRecord
from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.formatting import format_percent
from streamsvd.runtime.validation import require_integer, require_one_of

DEFAULT_RANK = 10  # the k of a command that is given none


@dataclass(frozen=True)
class SVDSettings:
    """The settings of an SVD, as `truncated_svd` describes them.

    None means the default, or a resumed state's own value.
    """

    k: int | None = None
    center: bool | None = None
    weighting: str | None = None
    tol: float | None = None
    passes: int | None = None
    scale: bool | None = None

    def __post_init__(self) -> None:
        if self.k is not None:
            require_integer("k", self.k)
        if self.passes is not None:
            require_integer("passes", self.passes)
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise SettingError(f"tol must lie strictly between 0 and 1, and is {self.tol!r}.")
        if self.weighting is not None:
            require_one_of("weighting", self.weighting, ("counts", "log", "tfidf"))

    def rank(self, width: int) -> int:
        """Return k, or its default for rows of `width` columns."""
        return self.k or min(DEFAULT_RANK, width)

    def limited_to_one_pass(self, width: int) -> "SVDSettings":
        """Return the settings for an iterator of `width` columns, or raise if they need more."""
        needs_scale_first = self.scale and not uses_full_gram(width, self.rank(width))
        if self.weighting == "tfidf" or needs_scale_first:
            step = f"Scaling {width:,} columns" if needs_scale_first else "Tf-idf"
            raise SettingError(
                f"{step} needs an extra pass, and an iterator allows only one. {FUNCTION_REMEDY}"
            )
        return replace(self, passes=1)

    def accuracy_warning(self, model: Model) -> str | None:
        """Return the text of a warning if the model is not known to meet the tolerance."""
        tol = self.tol or DEFAULT_TOLERANCE
        if model.error is None:
            estimate = model.likely_error
            how_low = "a little" if estimate is None else f"about {format_percent(estimate)}"
            return (
                f"So few passes cannot tell whether the tolerance of {tol:g} is met, and the "
                f"values are likely to be {how_low} low at most. For better ones, allow more "
                "passes over a file, an array or a function that gives the rows. In one pass, "
                "raise k and use the first values."
            )
        if model.error <= tol:
            return None
        remedy = "Allow more passes" if model.passes == self.passes else "Raise the tolerance"
        if math.isnan(model.total) and model.passes != self.passes:  # It is an operator's model.
            remedy = (
                "Compute the products in float64 and with an exact transpose, raise the tolerance"
            )
        return (
            f"The tolerance of {tol:g} was not met: a value may have a relative error of "
            f"{model.error:.1e}. {remedy}, or lower k."
        )


def truncated_svd(
    source: MatrixLike | LinearOperatorLike,
    k: int,
    center: bool = False,
    tol: float | None = None,
    passes: int | None = None,
    *,
    weights: "ArrayLike | None" = None,
    weighting: str = "counts",
    scale: bool = False,
    memory: float | None = None,
) -> Model:
    """Compute the largest `k` singular values of a matrix, and their right singular vectors.

    The matrix may be dense or sparse, and need not fit in memory: a file, a lazy array or frame, or
    an iterator is read one block at a time. With `center=True` this is principal component analysis
    (PCA), and with `weighting="tfidf"` it is latent semantic analysis (LSA). The solver is chosen
    automatically, and the result states the relative error of each value. It runs the solver of the
    command `streamsvd svd`, but on one matrix only: it does not read documents, and has no options
    for choosing or parsing columns.

    Parameters
    ----------
    source : array, data frame, AnnData, iterator, callable, LinearOperator, Corpus, path or URL
        The matrix A, of shape (n, d), with one sample in each row. It is never modified. Its values
        must be real, finite and at most 1e100 in magnitude. It can be:

        - In memory: an array, a nested list, a SciPy sparse matrix or a data frame.
        - A lazy array with `shape`, `dtype` and slices of rows: Zarr, h5py, xarray, Dask with dense
          or sparse chunks, or a backed AnnData matrix. Reads follow its chunks. If Dask would
          compute it on a cluster, each pass runs there.
        - An AnnData object, which stands for its `X`, with `var_names` as the column names.
        - A lazy frame: a polars `LazyFrame`, an Arrow dataset or a Dask frame.
        - An iterator of blocks of rows, or of single rows. It is read in one pass.
        - A function that returns a new such iterator for each pass.
        - A SciPy `LinearOperator`, of which only products are used. See Notes.
        - The path of a corpus, a folder of Parquet parts, a Zarr store, or a file whose format is
          detected from its content: CSV or another text table, Parquet, Feather, `.npy`, `.npz`
          (NumPy's or SciPy's), HDF5, NetCDF-4, AnnData, Matrix Market, svmlight, UCI bag-of-words
          or word vectors. Text formats may be compressed.
        - The URL of Parquet or Zarr data.
        - A list of arrays, AnnData objects, paths or URLs, whose rows are joined.
    k : int
        The number of singular values and vectors, from 1 to d. If it exceeds the rank of A, the
        last values are 0.
    center : bool, default False
        Whether to subtract each column's mean first. Sparse rows stay sparse.
    tol : float, optional
        The relative error allowed in each singular value, strictly between 0 and 1. By default,
        narrow matrices are solved to 1e-9 and others to 1e-3. See Notes.
    passes : int, optional
        The maximum number of passes (complete reads of the rows) that the solver may make. By
        default it makes as many as `tol` needs, up to 40 out of core. Giving a limit selects the
        out-of-core methods even for an array, so it seldom saves time there. The limit does not
        count the pass that tf-idf takes, nor the one that `scale` may take on a wide matrix.
    weights : array_like of shape (n,), optional
        A finite, non-negative weight for each row. A row of weight w counts as w copies of it, also
        in the mean, the standard deviations and the idf.
    weighting : {"counts", "log", "tfidf"}, default "counts"
        How to transform the entries of a sparse matrix of counts, before any centring. "counts"
        leaves them as they are. "log" replaces a count c with ln(1 + c). "tfidf" replaces it with
        c·ln(n/df), where df of the n rows have that column, and then gives each row unit norm.
    scale : bool, default False
        Whether to standardise the columns: centre them, whatever `center` is, and divide each by
        its sample standard deviation (with n − 1 degrees of freedom). A constant column becomes
        zero.
    memory : float, optional
        The number of bytes in which the rows may be held between passes. Rows that fit are read
        only once, and 0 never holds them. The default is a quarter of the machine's memory. This
        does not limit the solver's own memory, which does not grow with n.

    Returns
    -------
    Model
        The decomposition. Its `values`, of shape (k,), are in descending order. Its `vectors`, of
        shape (k, d), have the right singular vectors as rows, and each one's entry of largest
        magnitude is positive. `errors` has each value's relative error, `error` the largest of
        them, and `shares` each component's fraction of the variance. The left singular vectors are
        not stored: `Model.transform` returns them multiplied by the values.

    Raises
    ------
    InputError
        If a parameter is out of range; if `source` is missing, malformed, empty, has a value that
        is not finite, or changes between passes; if `weighting` is used on dense rows or negative
        values; or if the solver would need more memory than the machine has. It is a subclass of
        `ValueError`.

    Warns
    -----
    AccuracyWarning
        If the values are not known to be within `tol`, or within 1e-3 if no `tol` is given. That
        happens if `passes` is too low, if `tol` is below what rounding allows, or if the spectrum
        has no gaps. The best result so far is still returned.

    See Also
    --------
    StreamingSVD : The SVD of rows that arrive in batches, in one pass.
    streamsvd.sklearn.StreamingPCA : The same solvers as a scikit-learn estimator.
    scipy.sparse.linalg.svds : A partial SVD of a sparse matrix or a linear operator.

    Notes
    -----
    **Tolerance.** A matrix is *narrow* if it is dense with at most 3,072 columns, or sparse with at
    most 512, or if `k` is above about d/8. By default both its values and its vectors are solved to
    1e-9. Other matrices are solved to 1e-3, and so is an unscaled float32 array of 2²³ entries or
    more. An explicit `tol` lets the solver stop there, which can be faster.

    `tol` applies to the values. The vectors are less accurate, above all the last ones and those
    whose values are close together. To interpret single components, and not only the subspace that
    they span, use `tol=1e-6`.

    The errors of the Lanczos method are bounded from the residuals of its Ritz vectors, and the
    bound holds with a probability of about 1 − 1e-5. Rounding errors are estimated. A value that
    rounding could explain is returned as 0, and `Model.zero_within` says how large it may be.

    **Choice of method.** The first case that applies is taken.

    1. With `passes=1`, or from a pipe or an iterator, one pass accumulates the Gram matrix AᵀA if d
       is at most 3,072 or `k` is above about d/8. That is exact up to rounding. Otherwise it builds
       a sketch of about 1.3k + 15 vectors, whose values are a little low. `Model.error` is then
       usually None, and `Model.likely_error` is an estimate.
    2. A narrow matrix is reduced to AᵀA, or to a triangular factor of it, in one pass, and LAPACK
       decomposes that. Further passes follow only if the small values need more digits. This case
       is skipped if `passes` is None and the next one is expected to be faster.
    3. If `passes` is None, rows that are in memory, or that fit in `memory`, are solved there. A
       cost model chooses between AᵀA and AAᵀ, between LAPACK and block Lanczos, and, for a `tol` of
       1e-4 or more, between float32 and float64. Nothing is timed, so the same call always makes
       the same choice.
    4. Otherwise the solver is out-of-core block Lanczos, with full reorthogonalisation and
       thick restarts. The first pass builds a sketch to start from, and each later pass multiplies
       AᵀA by a block of about 1.5k + 20 vectors.

    **Cost.** For a dense matrix, forming and decomposing AᵀA takes O(nd² + d³) time and O(d²)
    memory. Lanczos takes O(nnz + dk) time for each vector that it multiplies, where nnz is the
    number of stored entries, and O(dk) memory for its basis. It needs more steps as the gaps
    between the singular values shrink. A dense array is not copied, whatever its type, and the
    out-of-core methods read one block of rows at a time.

    **Linear operators.** Only `matvec` and `rmatvec` are called, each with one vector, and a dot
    test first checks that they agree. `center` and `weights` work, but `scale` and `weighting` need
    the entries. The total variance is not known, so `total` and `shares` are NaN. A pass is one
    product of AᵀA or AAᵀ with a block of vectors. The errors include the operator's own rounding,
    and it is given float32 vectors if it declares that dtype.

    **Threads.** All cores are used, and `threadpoolctl` can limit them. Ctrl-C ends a call within
    about a second, though a LAPACK routine that has begun runs on in the background until it ends.

    References
    ----------
    - G. H. Golub and R. Underwood (1977), "The block Lanczos method for computing eigenvalues".
    - K. Wu and H. Simon (2000), "Thick-restart Lanczos method for large symmetric eigenvalue
      problems".
    - B. N. Parlett (1998), *The Symmetric Eigenvalue Problem*.

    Examples
    --------
    Build a matrix whose singular values are known, and find the largest two.

    >>> import numpy as np
    >>> from streamsvd import truncated_svd
    >>> rng = np.random.default_rng(0)
    >>> U = np.linalg.qr(rng.normal(size=(100, 4))).Q
    >>> V = np.linalg.qr(rng.normal(size=(6, 4))).Q
    >>> A = U @ np.diag([10.0, 5.0, 2.0, 1.0]) @ V.T
    >>> model = truncated_svd(A, k=2)
    >>> model.values.round(6)
    array([10.,  5.])
    >>> model.vectors.shape
    (2, 6)
    >>> model.error < 1e-9
    True

    The scores give the left singular vectors, and the best rank-2 approximation. Its error in the
    spectral norm is the third singular value.

    >>> scores = model.transform(A)
    >>> left_vectors = scores / model.values
    >>> np.allclose(left_vectors.T @ left_vectors, np.eye(2))
    True
    >>> float(np.linalg.norm(A - scores @ model.vectors, 2).round(6))
    2.0

    Run a PCA of standardised columns, and read the explained variance ratios.

    >>> people = [[150, 50], [160, 65], [170, 60], [180, 85]]
    >>> pca = truncated_svd(people, k=2, scale=True)
    >>> pca.mean.round(6)
    array([165.,  65.])
    >>> pca.shares.round(2)
    array([0.94, 0.06])

    A row of weight 2 counts as two copies of it.

    >>> weighted = truncated_svd(people, k=2, weights=[2, 1, 1, 1])
    >>> repeated = truncated_svd([people[0], *people], k=2)
    >>> np.allclose(weighted.values, repeated.values)
    True

    Run an LSA of sparse word counts.

    >>> from scipy.sparse import csr_array
    >>> counts = csr_array([[2, 1, 0, 0], [1, 2, 0, 0], [0, 0, 3, 1]])
    >>> topics = truncated_svd(counts, k=2, weighting="tfidf")
    >>> topics.values.round(3)
    array([1.342, 1.   ])

    Decompose a file, which need not fit in memory.

    >>> np.save("matrix.npy", A)
    >>> truncated_svd("matrix.npy", k=2, tol=1e-6).values.round(4)
    array([10.,  5.])

    Decompose blocks of rows from a function, which is called once for each pass.

    >>> def blocks():
    ...     for start in range(0, 100, 25):
    ...         yield A[start : start + 25]
    >>> truncated_svd(blocks, k=2, memory=0).values.round(6)
    array([10.,  5.])
    """
    settings = SVDSettings(
        require_integer("k", k), bool(center), weighting, tol, passes, bool(scale)
    )
    cache_bytes = _checked_memory(memory)
    if is_linear_operator(source):
        model = _operator_svd(source, k, settings, weights)
    else:
        opened = open_matrix(source, in_canonical_form=weighting != "counts")
        attach_weights(opened, weights)
        if isinstance(opened, IteratorSource):
            settings = settings.limited_to_one_pass(opened.width)
        model = decompose(RunContext([opened], cache_bytes=cache_bytes), settings)
    if warning := settings.accuracy_warning(model):
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return model


def _checked_memory(memory: object) -> int | None:
    """Return the `memory` argument as a whole number of bytes, or None for the default."""
    if memory is None:
        return None
    if isinstance(memory, bool) or not isinstance(memory, Real) or not float(memory) >= 0:
        raise SettingError(f"memory must be a number of bytes, such as 2e9 or 0, not {memory!r}.")
    return int(min(float(memory), sys.maxsize))


def decompose(
    context: RunContext,
    settings: SVDSettings,
    on_checkpoint: Callable[[Model], object] = lambda model: None,
) -> Model:
    """Return the SVD of a run's rows.

    In a single pass, `on_checkpoint` is called with the model so far at each checkpoint.
    """
    schema = Schema.from_sources(context.sources)
    check_width(schema.width)
    k = settings.rank(schema.width)
    if context.is_single_pass:
        model = _single_pass_svd(context, settings, k, on_checkpoint)
    else:
        model = _multi_pass_svd(context, settings, k, schema)
    return with_data_name(model, context.sources)


def _single_pass_svd(
    context: RunContext, settings: SVDSettings, k: int, on_checkpoint: Callable[[Model], object]
) -> Model:
    """Stream the rows into a new or a saved state, and return its model."""

    def new_stream(schema: Schema, weighting: Weighting) -> StreamingSVD:
        scale = stream_scale_for(context, settings.scale, k, weighting)
        return StreamingSVD(schema.width, k, bool(settings.center), context.half_life, scale)

    def write_output(state: State) -> None:
        on_checkpoint(with_data_name(model_of_state(state), context.sources))

    requested = RequestedSettings(
        "svd",
        k=settings.k,
        center=settings.center,
        scale=settings.scale,
        weighting=settings.weighting,
    )
    with open_state(context, new_stream, requested) as state:
        run_single_pass(context, state, write_output, model_of_state)
    return model_of_state(state)


def _multi_pass_svd(context: RunContext, settings: SVDSettings, k: int, schema: Schema) -> Model:
    """Let the solver read the rows as often as the tolerance needs, and return its model."""
    scale = scale_for(context, settings.scale)
    center = bool(settings.center) or scale is not False
    request = SVDRequest(k, center, passes=settings.passes, scale=scale)
    if settings.tol is not None:
        request = request._replace(tol=settings.tol, exact_if_narrow=False)
    # Records serve here only to detect an input that duplicates another.
    records: list[InputRecord] | None = None if len(context.sources) == 1 else []
    reader = context.new_caching_reader(weighting_for(context, settings.weighting), records)
    model, _ = solve_to_model(reader, schema, request)
    return model


def _operator_svd(
    operator: LinearOperatorLike, k: int, settings: SVDSettings, weights: ArrayLike | None
) -> Model:
    """Return the SVD of a linear operator, or raise if the settings need its entries."""
    if settings.weighting not in (None, "counts"):
        raise SettingError(
            f"weighting={settings.weighting!r} needs the entries of the matrix, which a linear "
            "operator does not give. Apply the weighting inside the operator, or pass the counts "
            "as a sparse matrix."
        )
    tol = settings.tol or DEFAULT_TOLERANCE
    request = SVDRequest(k, bool(settings.center), tol, settings.passes, bool(settings.scale))
    return svd_of_operator(operator, request, weights)


def check_width(width: int) -> None:
    """Raise if the input has no columns, or so many that no SVD of them would fit in memory."""
    if not width:
        raise InputError("The input has no columns. Give a matrix with some values.")
    require_column_memory(width)


def solve_to_model(
    reader: MultiPassReader, schema: Schema, request: SVDRequest
) -> tuple[Model, Solution]:
    """Run the solver on a reader's rows. Return the model, and the solution that it came from."""
    solution = solve(reader, schema.width, schema.sparse, request)
    model = build_model(
        solution.spectrum, solution.moments, request.center, solution.passes, schema.names
    )
    return with_schema(model, schema, reader.weighting), solution


def model_of_state(state: State) -> Model:
    """Return the model of all the rows in a state of `streamsvd svd`."""
    stream = state.complete_stream()
    assert isinstance(stream, StreamingSVD)
    return with_schema(stream.model(), state.schema, state.weighting, stream.half_life)


def with_schema(
    model: Model, schema: Schema, weighting: Weighting, half_life: float | None = None
) -> Model:
    """Return a copy of the model that records how its rows were read, so new rows can match."""
    notes = {**schema.metadata.to_json(), "sparse": schema.sparse}
    if half_life:
        notes["half_life"] = half_life
    return replace(model, columns=schema.names, weighting=weighting, notes=notes)


def with_data_name(model: Model, sources: Sequence[Source]) -> Model:
    """Return a copy of the model that records its data's name, and whether that is synthetic."""
    name = sources[0].data_set
    if len(sources) > 1:
        name += " and others"
    synthetic = any(source.synthetic for source in sources)
    return replace(model, notes={**model.notes, "name": name, "synthetic": synthetic})
