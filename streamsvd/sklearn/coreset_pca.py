"""`CoresetPCA`: PCA that also returns a coreset, a few weighted input rows with the same PCA."""

from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike  # quoted below, so that `help` does not expand it
from sklearn.utils.validation import check_random_state

from streamsvd.coresets.aimed import MAX_FITTED_SIZE, aimed_coreset_from_pool
from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import DEFAULT_ROWS_PER_COMPONENT, WideCoreset
from streamsvd.coresets.weights.calibration import MAX_EXACT_CORESET_WIDTH, samplers_for_calibration
from streamsvd.decomposition.model import build_model
from streamsvd.linalg.blockwise import FloatType, result_dtype
from streamsvd.linalg.rows import Rows
from streamsvd.pipeline.svd import DEFAULT_RANK
from streamsvd.runtime.public import Pickled, public
from streamsvd.runtime.validation import require_integer
from streamsvd.sklearn.attributes import require_fitted
from streamsvd.sklearn.base import BasePCA, checked_sample_weights
from streamsvd.sklearn.n_components import NComponents, checked_n_components, select_components
from streamsvd.sklearn.streaming_pca import StreamingPCA
from streamsvd.sklearn.variance import ExplainedVariance, centred_variance


@dataclass(frozen=True, eq=False)
class FittedCoreset:
    """The fitted state of a `CoresetPCA`. Pickles store every field under its name.

    For narrow data, a `StreamingCoreset` supplies both the exact PCA and the coreset. For wide
    data, `pca` supplies the PCA, and a `WideCoreset` supplies the candidate rows. The coreset is
    then *aimed*: selected and weighted so that its SVD matches that PCA.
    """

    stream: StreamingCoreset | WideCoreset
    size: int | None  # the estimator's parameter, after validation
    n_components: NComponents
    pca: StreamingPCA | None  # None if the stream is a `StreamingCoreset`
    dtype: FloatType

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen

    @cached_property
    def explained(self) -> ExplainedVariance:
        """The selected components of the full data, and their variances."""
        stream = self.stream
        if isinstance(stream, WideCoreset):
            assert self.pca is not None
            return self.pca._solver.explained
        second_moments = stream._scaled_second_moments()
        n_components = self.n_components or stream.d
        k = n_components if isinstance(n_components, int) else stream.d
        spectrum = second_moments.spectrum(k)
        model = build_model(spectrum, second_moments.moments, center=True, passes=1, columns=None)
        return select_components(centred_variance(model, second_moments), n_components)

    @cached_property
    def coreset(self) -> Coreset:
        """The coreset of the rows so far: calibrated for narrow data, and aimed for wide data."""
        stream = self.stream
        if isinstance(stream, StreamingCoreset):
            return stream.coreset("calibrated", self.size)
        if stream.rows_stored <= stream.size or stream.size > MAX_FITTED_SIZE:
            return stream.coreset()  # Every candidate fits, or the size is too large to aim.
        # Aim at the requested components, up to one for each row of the coreset. If none were
        # requested, aim only at the leading ones, for which the stream was sized.
        k = stream.k if self.n_components is None else stream.size
        model = self.explained.model.top(k)
        return aimed_coreset_from_pool(stream._retained_rows(), model, stream.size)

    def pickled(self) -> Pickled:
        """Return the state to pickle: the fields, and the coreset if it has been computed."""
        names = [field.name for field in fields(self)] + ["coreset"]
        return {name: value for name, value in vars(self).items() if name in names}


@public
class CoresetPCA(BasePCA):
    """Principal component analysis (PCA) of dense data that also returns a coreset.

    The coreset is a small, weighted subset of the input rows that has the same PCA as all of them:
    exactly for up to 100 features, and approximately for more. The fitted mean, components and
    variances are always computed from the full data, so they do not depend on the coreset. The data
    is always centred.

    Parameters
    ----------
    n_components : int, float, "mle" or None, default=None
        How many components to keep.

        - An integer is their number, at most `n_features`.
        - A float between 0 and 1 keeps the fewest that explain more than that share of the
          variance.
        - `"mle"` uses Minka's estimate of the dimension.
        - None keeps all of them.

        Above 3,072 features, a fit that starts with `partial_fit` needs an integer.
    size : int, default=None
        The maximum number of rows in the coreset. By default, with up to 100 features, it has as
        many as it needs to be exact. With more features it has 40 rows for each component, or 400
        if `n_components` is None. For a share of the variance or `"mle"`, the components are
        counted after the first batch, and `partial_fit` counts at least 10.
    samplers : int, default=None
        About how many candidate rows to store for an exact coreset. The default is 40 times the
        coreset's maximum size, and at least 50,000. Giving a number selects the exact method even
        above 100 features.
    random_state : int, RandomState instance or None, default=0
        The seed for sampling the candidate rows. It affects only the coreset.

    Attributes
    ----------
    coreset_ : streamsvd.Coreset
        The selected rows as float64, with their weights. Their ids are their positions among all
        the rows fitted, counting from 0. It is computed on first use.
    stream_ : streamsvd.StreamingCoreset or streamsvd.WideCoreset
        The stream that holds the candidate rows. It is a `WideCoreset` above 100 features, unless
        `samplers` is given.
    components_ : ndarray of shape (n_components, n_features)
        The principal axes, as orthonormal rows in descending order of variance. In each, the entry
        of largest magnitude is positive.
    singular_values_ : ndarray of shape (n_components,)
        The singular values of the weighted, centred data.
    explained_variance_ : ndarray of shape (n_components,)
        The variance of the data along each component. Its divisor is n − 1, where n is the total
        weight of the rows. The divisor is never below min(n, 1).
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's share of the total variance.
    noise_variance_ : float
        The mean variance of the discarded components, or 0 if there are none.
    mean_ : ndarray of shape (n_features,)
        The weighted mean of each feature.
    n_components_ : int
        The number of components.
    n_samples_ : int
        The number of rows fitted, whatever their weights.
    n_samples_seen_ : int
        The same number, under the name that `IncrementalPCA` uses.
    n_features_in_ : int
        The number of features seen during the fit.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those features. It is defined only if `X` had names that are all strings.

    See Also
    --------
    StreamingPCA : PCA without a coreset, which also accepts sparse data.
    streamsvd.StreamingCoreset : A coreset of dense rows, without scikit-learn.
    streamsvd.SparseCoreset : A coreset of sparse rows.

    Notes
    -----
    `fit_transform`, `get_feature_names_out` and `set_output` are those of scikit-learn.

    With d features, up to 100, a `StreamingCoreset` samples rows by leverage and accumulates the
    exact covariance, in O(d²) time for each row. Non-negative least squares then selects at most
    (d + 1)(d + 2)/2 rows that reproduce the data's total weight, mean and covariance.

    With more features, a `StreamingPCA` computes the components, and a `WideCoreset` samples about
    3 × size rows by ridge leverage. Greedy least squares then selects rows whose SVD matches the
    components. In both cases, memory does not grow with the number of rows, and selecting m rows
    takes O(m³) time.

    The fitted arrays are float32 if every batch was float32. You can assign them or edit them in
    place, and `transform` and `inverse_transform` then use the edited values. Edits do not change
    the coreset, and the next `fit` or `partial_fit` discards them.

    References
    ----------
    - V. Braverman, D. Feldman, H. Lang, D. Rus and A. Statman, "Sparse Coresets for SVD on Infinite
      Streams", arXiv 2002.06296, 2020.

    Examples
    --------
    Ten weighted rows have the same PCA as a thousand.

    >>> import numpy as np
    >>> from streamsvd.sklearn import CoresetPCA, StreamingPCA
    >>> X = np.random.default_rng(0).normal(size=(1000, 3)) * [3, 2, 1]
    >>> pca = CoresetPCA(n_components=2).fit(X)
    >>> coreset = pca.coreset_
    >>> coreset
    <Coreset: 10 weighted rows of 3 columns, affine, exact>
    >>> small = StreamingPCA(n_components=2).fit(coreset.rows, sample_weight=coreset.weights)
    >>> np.allclose(small.components_, pca.components_)
    True
    """

    stream_: StreamingCoreset | WideCoreset
    _solver: FittedCoreset

    def __init__(
        self,
        n_components: NComponents = None,
        *,
        size: int | None = None,
        samplers: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_components = n_components
        self.size = size
        self.samplers = samplers
        self.random_state = random_state

    def __setstate__(self, state: Pickled) -> None:
        super().__setstate__(state)
        if pickled_fit := self.__dict__.pop("_fitted", None):
            # Bypass the constructor, because the pickle may also contain the cached coreset.
            self._solver = object.__new__(FittedCoreset)
            vars(self._solver).update(pickled_fit)

    def fit(
        self, X: "ArrayLike", y: object = None, sample_weight: "ArrayLike | None" = None
    ) -> Self:
        """Fit the model to X and sample candidates for its coreset, discarding any earlier fit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training data, which must be dense.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, not all zero. A row of weight w counts as w copies of that row.

        Returns
        -------
        CoresetPCA
            This estimator.

        Raises
        ------
        ValueError
            If a parameter, `X` or `sample_weight` is invalid. The estimator is then unfitted.
        TypeError
            If `X` is sparse.

        Warns
        -----
        AccuracyWarning
            If the data is wide, and its singular values are not known to be within 0.1%.

        Examples
        --------
        >>> from streamsvd.sklearn import CoresetPCA
        >>> pca = CoresetPCA(n_components=1).fit([[0, 0], [3, 4], [6, 8]])
        >>> pca.components_.round(6).tolist()
        [[0.6, 0.8]]
        """
        self._discard_fit()
        return self._fit_batch(X, sample_weight, is_all_data=True)

    def partial_fit(
        self, X: "ArrayLike", y: object = None, sample_weight: "ArrayLike | None" = None
    ) -> Self:
        """Update the model and the coreset with one batch of rows.

        The fitted attributes then describe all the rows so far, and any edits to them are
        discarded. A batch can have any number of rows. The PCA is exact up to 3,072 features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The batch of training data, which must be dense.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, which must not all be zero in the first batch. A row of weight w
            counts as w copies of that row.

        Returns
        -------
        CoresetPCA
            This estimator.

        Raises
        ------
        ValueError
            If a parameter, `X` or `sample_weight` is invalid, or if `samplers` or an integer
            `random_state` has changed since the earlier batches. If `stream_` is a `WideCoreset`,
            `n_components` and `size` must not change either.
        TypeError
            If `X` is sparse.

        Examples
        --------
        >>> from streamsvd.sklearn import CoresetPCA
        >>> pca = CoresetPCA(n_components=1)
        >>> pca = pca.partial_fit([[0, 0], [3, 4]]).partial_fit([[6, 8]])
        >>> pca.n_samples_seen_, pca.coreset_.ids.tolist()
        (3, [0, 1, 2])
        """
        return self._fit_batch(X, sample_weight, is_all_data=False)

    @property
    def coreset_(self) -> Coreset:
        """The `Coreset` of the rows so far, which is computed on first use.

        Computing it gives an `AccuracyWarning` if it should be exact and is not.
        """
        require_fitted(self, "coreset_")
        return self._solver.coreset

    def _fit_batch(
        self, X: "ArrayLike", sample_weight: "ArrayLike | None", is_all_data: bool
    ) -> Self:
        """Add a batch to the fitted state. `is_all_data` is true when the caller is `fit`."""
        with self._fitting() as is_first:
            rows = self._validated_rows(X, reset=is_first)
            n, d = rows.shape
            weights = checked_sample_weights(sample_weight, n, is_first)
            n_components = checked_n_components(self.n_components, d)
            size = None if self.size is None else require_integer("size", self.size)

            if is_first:
                stream, pca = self._start(rows, weights, n_components, size, is_all_data)
                stream.update(rows, weights=weights)
            else:
                self._check_can_continue(n_components, size)
                stream, pca = self._solver.stream, self._solver.pca
                stream.update(rows, weights=weights)
                if pca is not None:
                    pca.partial_fit(rows, sample_weight=weights)

            had_only_float32 = is_first or self._solver.dtype is np.float32
            dtype = result_dtype(rows) if had_only_float32 else np.float64
            self._solver = FittedCoreset(stream, size, n_components, pca, dtype)
            self.stream_ = stream
        return self

    def _check_can_continue(self, n_components: NComponents, size: int | None) -> None:
        """Raise unless the earlier batches' stream can take another batch with these parameters.

        A `WideCoreset` is built for one rank and size. A `StreamingCoreset` works for any.
        """
        stream = self._solver.stream
        if isinstance(stream, StreamingCoreset):
            self._require_unchanged(samplers=(self.samplers or stream.samplers, stream.samplers))
        else:
            self._require_unchanged(
                n_components=(n_components, self._solver.n_components),
                size=(size or DEFAULT_ROWS_PER_COMPONENT * stream.k, stream.size),
                samplers=(self.samplers, None),
            )
        if isinstance(self.random_state, Integral):
            self._require_unchanged(random_state=(self.random_state, stream.seed))

    def _start(
        self,
        rows: Rows,
        weights: np.ndarray | None,
        n_components: NComponents,
        size: int | None,
        is_all_data: bool,
    ) -> tuple[StreamingCoreset | WideCoreset, StreamingPCA | None]:
        """Return an empty stream, and for wide data a PCA that is fitted to this first batch."""
        d = rows.shape[1]
        if isinstance(self.random_state, Integral):
            seed = int(self.random_state)
        else:
            seed = check_random_state(self.random_state).randint(2**31)
        if d <= MAX_EXACT_CORESET_WIDTH or self.samplers is not None:
            samplers = self.samplers
            if samplers is None:
                samplers = samplers_for_calibration(d + 1, size)
            return StreamingCoreset(d, samplers=samplers, seed=seed, affine=True), None

        pca = StreamingPCA(n_components)
        if is_all_data:
            pca.fit(rows, sample_weight=weights)
        else:
            pca.partial_fit(rows, sample_weight=weights)

        if n_components is None:
            k = DEFAULT_RANK
        elif isinstance(n_components, int):
            k = n_components
        elif is_all_data:
            k = pca.n_components_
        else:  # A small first batch understates the components that later ones will need.
            k = max(pca.n_components_, DEFAULT_RANK)
        stream = WideCoreset(d, min(k, size or d), size, seed, affine=True)
        stream.stop_aiming()  # The coreset is aimed at `pca`, so it needs no second SVD.
        return stream, pca
