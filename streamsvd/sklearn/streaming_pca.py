"""`StreamingPCA`: in-memory or out-of-core PCA of dense or sparse data, for scikit-learn."""

import warnings
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike  # quoted below, so that `help` does not expand it
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_random_state

from streamsvd.decomposition.row_options import RowOptions
from streamsvd.linalg.blockwise import result_dtype
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects import MatrixLike, attach_weights
from streamsvd.matrices.objects.iterators import FUNCTION_REMEDY, IteratorSource
from streamsvd.matrices.objects.mapping import RowMap
from streamsvd.matrices.objects.protocols import is_iterator
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.public import Pickled, public
from streamsvd.runtime.validation import require_integer, require_one_of
from streamsvd.sklearn.attributes import FittedAttribute, require_fitted
from streamsvd.sklearn.base import BasePCA, checked_sample_weights
from streamsvd.sklearn.fitted_svd import FittedSVD, fit_all_rows, fit_in_one_pass
from streamsvd.sklearn.likelihood import ProbabilisticPCA
from streamsvd.sklearn.n_components import NComponents, checked_n_components
from streamsvd.sklearn.tolerance import check_tolerance_parameters, resolve_tolerance


def _is_centred(estimator: "StreamingPCA") -> bool:
    """Return whether the estimator's parameters imply centring, as any `scale` does."""
    has_scale_array = np.ndim(estimator.scale) > 0
    return bool(estimator.center or has_scale_array or estimator.scale)


@public
class StreamingPCA(BasePCA):
    """Principal component analysis (PCA) of dense or sparse data, at once or in batches.

    This estimator replaces scikit-learn's `PCA` and `IncrementalPCA`, or with `center=False` its
    `TruncatedSVD`. It has all of `PCA`'s parameters, methods and attributes. Sparse data is centred
    without being made dense. `fit` computes an out-of-core PCA of a file, or of a Dask, Zarr or
    HDF5 array. `partial_fit` takes batches of any size, and is exact up to 3,072 features. Unlike
    `IncrementalPCA`, it has no `batch_size` or `var_`.

    Parameters
    ----------
    n_components : int, float, "mle" or None, default=None
        How many components to keep.

        - An integer is their number, at most `n_features`.
        - A float between 0 and 1 keeps the fewest that explain more than that share of the
          variance.
        - `"mle"` uses Minka's estimate of the dimension. It needs centred data, and in `fit` at
          least as many samples as features.
        - None keeps `min(n_samples, n_features)`.

        Above 3,072 features, a fit that starts with `partial_fit` needs an integer.
    center : bool, default=True
        Whether to subtract each feature's mean. Without centring, `score`, `score_samples`,
        `get_covariance` and `get_precision` are not available.
    whiten : bool, default=False
        Whether `transform` divides each component's scores by their standard deviation, which gives
        them unit variance.
    tol : float or None, default=1e-3
        The relative error that `fit` allows in each singular value, at least 0 and below 1. A value
        of 0 solves to 1e-9, but warns only if the error is above 1e-3. None means the default.
        Narrow data is solved to 1e-9 in any case: dense data of up to 3,072 features, and sparse
        data of up to 512.
    half_life : float, default=None
        The half-life of exponential decay, in rows. The weight of a row that has n rows after it is
        multiplied by `2^(−n/half_life)`. None means no decay.
    scale : bool or array-like of shape (n_features,), default=False
        Whether to standardise the features by dividing each by its standard deviation, or the
        positive numbers to divide by. Scaling implies centring. `inverse_transform` returns the
        data's units, but the components, variances, likelihood and covariance describe the
        standardised data.
    copy : bool, default=True
        Accepted for compatibility with `PCA`, and has no effect. `X` is never overwritten.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}, default="auto"
        `"full"` and `"covariance_eigh"` solve to 1e-9, and the others to `tol`. In every case the
        algorithm itself is chosen from the data.
    iterated_power : int or "auto", default="auto"
        Accepted for compatibility with `PCA`, and has no effect. `tol` decides when to stop.
    n_oversamples : int, default=10
        Accepted for compatibility with `PCA`, and has no effect.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        Accepted for compatibility with `PCA`, and has no effect.
    random_state : int, RandomState instance or None, default=None
        Accepted for compatibility with `PCA`, and has no effect. The same call always gives the
        same result.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The principal axes, as orthonormal rows in descending order of singular value. In each, the
        entry of largest magnitude is positive.
    singular_values_ : ndarray of shape (n_components,)
        The singular values of the data, after any weighting, centring and scaling.
    explained_variance_ : ndarray of shape (n_components,)
        The variance of the data along each component. As in `PCA`, its divisor is n − 1, where n is
        the total weight of the rows. The divisor is never below min(n, 1). Without centring it is
        `TruncatedSVD`'s: the variance of the scores about their mean, with the divisor n.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's share of the total variance.
    noise_variance_ : float
        The mean variance of the discarded components, or 0 if there are none.
    mean_ : ndarray of shape (n_features,)
        The weighted mean that is subtracted from each row, or zeros if the data is not centred.
    scale_ : ndarray of shape (n_features,) or None
        The divisor of each centred feature, or None without `scale`. A constant feature has an
        infinite scale, so its standardised values are 0.
    value_errors_ : ndarray of shape (n_components,)
        The estimated relative error of each singular value. It is NaN where it is not known, as
        after `partial_fit` on wide data.
    likely_error_ : float or None
        The largest of `value_errors_`, or if those are not known, a rougher estimate of it. It is
        None if there is no estimate either.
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
    CoresetPCA : PCA that also returns a few weighted rows with the same components.
    streamsvd.truncated_svd : The SVD of an array or a file, without scikit-learn.
    streamsvd.StreamingSVD : The stream behind `partial_fit`, which can be saved and merged.

    Notes
    -----
    `get_feature_names_out` and `set_output` are those of scikit-learn.

    For data with d features and k components, `fit` chooses between LAPACK on a Gram matrix and the
    block Lanczos method, by their estimated cost. Up to 3,072 features, `partial_fit` accumulates
    the d × d Gram matrix or its triangular factor, which takes O(d²) memory and O(d²) time for each
    dense row. Above that it keeps a low-rank sketch in O(dk) memory, and its singular values are
    slightly too low. The components are computed when they are first needed, not after each batch.

    The fitted arrays are float32 if every batch was float32, apart from `value_errors_`.

    You can assign the fitted arrays or edit them in place, for example to flip a component's
    sign, and every method then uses the edited values. The next `fit` or `partial_fit` discards the
    edits.

    With `whiten=True`, the likelihood and the covariance still describe the data. Those of `PCA`
    differ in that case, because it multiplies by the variances a second time.

    With `center=False`, `partial_fit` on wide or sparse data can lose components to rounding if the
    mean is about a million times the spread. Using the result then gives an `AccuracyWarning`.

    References
    ----------
    - T. P. Minka, "Automatic choice of dimensionality for PCA", 2000.
    - M. E. Tipping and C. M. Bishop, "Probabilistic principal component analysis", 1999.

    Examples
    --------
    Batches give the same result as a single fit.

    >>> import numpy as np
    >>> from streamsvd.sklearn import StreamingPCA
    >>> X = np.array([[-1, -1], [-2, -1], [-3, -2], [1, 1], [2, 1], [3, 2]])
    >>> pca = StreamingPCA(n_components=2).fit(X)
    >>> pca.explained_variance_ratio_.round(4).tolist()
    [0.9924, 0.0076]
    >>> batched = StreamingPCA(n_components=2)
    >>> for batch in np.split(X, 3):
    ...     batched = batched.partial_fit(batch)
    >>> np.allclose(batched.components_, pca.components_)
    True

    Without centring, it performs latent semantic analysis of sparse tf-idf vectors.

    >>> from sklearn.feature_extraction.text import TfidfVectorizer
    >>> from sklearn.pipeline import make_pipeline
    >>> topics = make_pipeline(TfidfVectorizer(), StreamingPCA(n_components=2, center=False))
    >>> topics.fit_transform(["red fox", "red hen", "blue sky"]).shape
    (3, 2)
    """

    scale_ = FittedAttribute(
        lambda state: state.explained.model.scale,
        "The divisor of each centred feature, or None if the features are not scaled.",
    )
    value_errors_ = FittedAttribute(
        lambda state: state.explained.model.errors,
        "The estimated relative error of each singular value, or NaN where it is not known.",
        match_input_dtype=False,
    )
    likely_error_ = FittedAttribute(
        lambda state: state.explained.model.likely_error,
        "The largest relative error to expect in a singular value, or None if it is not known.",
    )

    _solver: FittedSVD
    half_life: float | None = None

    def __init__(
        self,
        n_components: NComponents = None,
        *,
        center: bool = True,
        whiten: bool = False,
        tol: float | None = 1e-3,
        half_life: float | None = None,
        scale: "bool | ArrayLike" = False,
        copy: bool = True,
        svd_solver: str = "auto",
        iterated_power: int | Literal["auto"] = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.whiten = whiten
        self.tol = tol
        self.half_life = half_life
        self.scale = scale
        self.copy = copy
        self.svd_solver = svd_solver
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state

    def __setstate__(self, state: Pickled) -> None:
        StreamingPCA.__init__(self)  # Parameters that are newer than the pickle get their defaults.
        super().__setstate__(state)
        if pickled_fit := self.__dict__.pop("_fitted", None):
            self._solver = FittedSVD.from_pickled(pickled_fit)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(
        self, X: MatrixLike, y: object = None, sample_weight: "ArrayLike | None" = None
    ) -> Self:
        """Fit the model to X, and discard any earlier fit.

        The solver makes as many passes over `X` as it needs to meet `tol`. Rows that are not in
        memory are held between passes if they fit in a quarter of the machine's memory. An iterator
        allows one pass, which gives the result of `partial_fit`.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The training data: any matrix that `streamsvd.truncated_svd` takes, apart from a
            `LinearOperator`. It may be a file, a lazy array or frame, or an iterator of blocks.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, not all zero. A row of weight w counts as w copies of that row.

        Returns
        -------
        StreamingPCA
            This estimator.

        Raises
        ------
        ValueError
            If a parameter, `X` or `sample_weight` is invalid. The estimator is then unfitted.

        Warns
        -----
        AccuracyWarning
            If the singular values are not known to meet the tolerance.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1)
        >>> pca = pca.fit([[0, 0], [3, 4], [6, 8]], sample_weight=[1, 1, 3])
        >>> pca.components_.round(6).tolist(), pca.mean_.round(6).tolist()
        ([[0.6, 0.8]], [4.2, 5.6])
        """
        self._discard_fit()
        with self._fitting():
            source = self._opened_with_weights(X, sample_weight, is_first=True)
            n_components, options = self._checked_parameters(source.width)
            tolerance = resolve_tolerance(self.tol, self.svd_solver)
            if isinstance(source, IteratorSource):
                fitted = fit_in_one_pass(None, source, n_components, options)
            else:
                fitted = fit_all_rows(source, n_components, options, tolerance.target)
            if warning := tolerance.required.accuracy_warning(fitted.explained.model):
                warnings.warn(warning, AccuracyWarning, stacklevel=2)
            self._solver = fitted
        return self

    def partial_fit(
        self, X: MatrixLike, y: object = None, sample_weight: "ArrayLike | None" = None
    ) -> Self:
        """Update the model with one batch of rows.

        The fitted attributes then describe all the rows so far, and any edits to them are
        discarded. A batch can have any number of rows, even fewer than `n_components`.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The batch of training data, of any kind that `fit` takes. It is read once.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, which must not all be zero in the first batch. A row of weight w
            counts as w copies of that row.

        Returns
        -------
        StreamingPCA
            This estimator.

        Raises
        ------
        ValueError
            If a parameter, `X` or `sample_weight` is invalid, or `drop_stream` was called. It is
            also raised if `center`, `scale` or `half_life` has changed since the earlier batches,
            or if `n_components` now needs more components than they were fitted with.

        Notes
        -----
        Up to 3,072 features the result is exact, whatever the batches. Above that it comes from a
        sketch, and `likely_error_` estimates its error.

        You can call this after `fit`. If the data is narrow, as defined under `tol`, the result
        stays exact. For wider data `fit` keeps only its components, so later singular values can be
        several percent too low, and `likely_error_` is None. Such a fit also fixes the scale.

        With `scale=True`, the scale is updated with each batch, up to 3,072 features. For more
        features, start with `fit` on a sample, or pass the scale as an array.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1)
        >>> pca = pca.partial_fit([[0, 0], [3, 4]]).partial_fit([[6, 8]])
        >>> pca.n_samples_seen_, pca.components_.round(6).tolist()
        (3, [[0.6, 0.8]])
        """
        with self._fitting() as is_first:
            source = self._opened_with_weights(X, sample_weight, is_first)
            n_components, options = self._checked_parameters(source.width)
            if not is_first:
                self._check_can_continue(n_components, options)
            earlier = None if is_first else self._solver
            self._solver = fit_in_one_pass(earlier, source, n_components, options)
        return self

    def fit_transform(
        self, X: MatrixLike, y: object = None, **fit_params: "ArrayLike"
    ) -> np.ndarray:
        """Fit the model to X, and return the scores of its rows.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The training data, as for `fit`. It is read again for the scores, so it must not be an
            iterator.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.
        **fit_params : array-like
            The other arguments of `fit`, which are `sample_weight`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The scores, as `transform` returns them.

        Raises
        ------
        ValueError
            If `X` is an iterator, or `fit` raises it.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> StreamingPCA(n_components=1).fit_transform([[0, 0], [6, 8]]).round(6).tolist()
        [[-5.0], [5.0]]
        """
        if is_iterator(X):
            raise InputError(
                f"fit_transform reads X twice, and X is an iterator. {FUNCTION_REMEDY}"
            )
        return self.fit(X, y, **fit_params).transform(X)

    def drop_stream(self) -> Self:
        """Free the memory that only `partial_fit` needs.

        That state can hold n_features² numbers, and is usually most of a pickle's size, so call
        this before you save a finished model. Afterwards `partial_fit` raises an error until the
        next `fit`. All other methods and attributes are unaffected.

        Returns
        -------
        StreamingPCA
            This estimator.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.

        Examples
        --------
        >>> import pickle
        >>> import numpy as np
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=2).fit(np.random.default_rng(0).normal(size=(200, 50)))
        >>> full_size = len(pickle.dumps(pca))
        >>> len(pickle.dumps(pca.drop_stream())) < full_size / 5
        True
        """
        require_fitted(self, "stream")
        self._solver = self._solver.without_stream()
        return self

    @available_if(_is_centred)
    def score_samples(self, X: MatrixLike) -> np.ndarray:
        """Compute the log-likelihood of each row under the probabilistic PCA model.

        The model is Tipping and Bishop's: a Gaussian with the mean `mean_` and the covariance
        `get_covariance()`. This method is available only if the data is centred.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The rows, in the data's units. With `scale`, the likelihood is that of the standardised
            rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The natural logarithm of the density at each row.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[2, 0], [-2, 0], [0, 1], [0, -1]])
        >>> pca.score_samples([[0, 0], [0, 2]]).round(3).tolist()
        [-2.126, -5.126]
        """
        d = self._validated_components().shape[1]
        log_density = self._gaussian().log_density(self._preprocessor(d))
        return self._map_rows(X, RowMap(log_density, self._schema(d), width=1))[:, 0]

    @available_if(_is_centred)
    def score(self, X: MatrixLike, y: object = None) -> float:
        """Compute the mean log-likelihood of the rows under the probabilistic PCA model.

        This method is available only if the data is centred.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The rows, in the data's units.
        y : object, default=None
            Ignored. It is accepted for compatibility with scikit-learn's pipelines.

        Returns
        -------
        float
            The mean of `score_samples(X)`. A higher value indicates a better fit.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[2, 0], [-2, 0], [0, 1], [0, -1]])
        >>> round(pca.score([[0, 0], [0, 2]]), 3)
        -3.626
        """
        return float(self.score_samples(X).mean())

    @available_if(_is_centred)
    def get_covariance(self) -> np.ndarray:
        """Compute the covariance matrix of the probabilistic PCA model.

        It has the variance `explained_variance_` along each component, and `noise_variance_` in
        every direction orthogonal to them. This method is available only if the data is centred.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            The covariance of the data, or with `scale` of the standardised data.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[2, 0], [-2, 0], [0, 1], [0, -1]])
        >>> pca.get_covariance().diagonal().round(3).tolist()
        [2.667, 0.667]
        """
        return self._gaussian().covariance().astype(result_dtype(np.asarray(self.components_)))

    @available_if(_is_centred)
    def get_precision(self) -> np.ndarray:
        """Compute the precision matrix of the probabilistic PCA model.

        It is built from the components, without inverting a matrix. This method is available only
        if the data is centred.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            The inverse of `get_covariance()`.

        Examples
        --------
        >>> from streamsvd.sklearn import StreamingPCA
        >>> pca = StreamingPCA(n_components=1).fit([[2, 0], [-2, 0], [0, 1], [0, -1]])
        >>> pca.get_precision().diagonal().round(3).tolist()
        [0.375, 1.5]
        """
        return self._gaussian().precision().astype(result_dtype(np.asarray(self.components_)))

    def _opened_with_weights(
        self, X: MatrixLike, sample_weight: "ArrayLike | None", is_first: bool
    ) -> Source:
        """Open the training data as a source, with its weights attached."""
        source = self._opened(X, reset=is_first)
        if sample_weight is not None:
            n_samples = np.asarray(sample_weight).size if source.count is None else source.count
            attach_weights(source, checked_sample_weights(sample_weight, n_samples, is_first))
        return source

    def _checked_parameters(self, d: int) -> tuple[NComponents, RowOptions]:
        """Validate the parameters for d features, and return `n_components` and the row options."""
        self._check_solver_parameters()
        n_components = checked_n_components(self.n_components, d)
        options = RowOptions.checked(d, self.center, self.half_life, self.scale)
        if n_components == "mle" and not options.center:
            raise SettingError(
                "n_components='mle' needs centred rows. Use center=True, or give a number."
            )
        return n_components, options

    def _check_solver_parameters(self) -> None:
        """Raise for a solver parameter that `PCA` would reject, even if it has no effect here."""
        check_tolerance_parameters(self.tol, self.svd_solver)
        if self.iterated_power != "auto":
            require_integer("iterated_power", self.iterated_power, least=0)
        require_integer("n_oversamples", self.n_oversamples)
        normalizers = ("auto", "QR", "LU", "none")
        require_one_of("power_iteration_normalizer", self.power_iteration_normalizer, normalizers)
        check_random_state(self.random_state)

    def _check_can_continue(self, n_components: NComponents, options: RowOptions) -> None:
        """Raise unless the earlier batches' stream can take another batch with these parameters."""
        fitted = self._solver
        stream = fitted.stream
        if stream is None:
            raise SettingError(
                "drop_stream was called, so no batch can be added. Call fit to start again."
            )
        if not np.array_equal(options.scale, fitted.scale):
            current_scale = np.asarray(options.scale).tolist()
            previous_scale = np.asarray(fitted.scale).tolist()
            self._require_unchanged(scale=(current_scale, previous_scale))
        self._require_unchanged(
            center=(options.center, stream.center), half_life=(options.half_life, stream.half_life)
        )
        needed_rank = n_components if isinstance(n_components, int) else stream.d
        if needed_rank > stream.k:
            self._require_unchanged(n_components=(n_components, fitted.n_components))

    def _feature_scale(self, d: int) -> np.ndarray | None:
        if "_solver" not in vars(self) and "scale_" not in vars(self):
            return None  # The user assigned the attributes of a `PCA`, which has no `scale_`.
        return self._validated_vector(StreamingPCA.scale_, d, "columns")

    def _whitening_divisors(self, k: int) -> np.ndarray:
        """Return each component's standard deviation if whitening, or 1 if not or if it is zero."""
        if not self.whiten:
            return np.ones(k)
        variances = self._validated_variances(k)
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    def _validated_variances(self, k: int) -> np.ndarray:
        """Return `explained_variance_` as k float64 numbers, including any edits."""
        variances = self._validated_vector(BasePCA.explained_variance_, k, "rows")
        if variances is None:
            raise InputError("explained_variance_ is None. Assign it a number for each component.")
        return variances

    def _gaussian(self) -> ProbabilisticPCA:
        """Return the probabilistic PCA model of the fitted attributes, including any edits."""
        components = self._validated_components()
        noise = float(BasePCA.noise_variance_.effective_value(self))
        is_orthonormal = not BasePCA.components_.is_edited(self)
        variances = self._validated_variances(len(components))
        return ProbabilisticPCA.from_components(components, variances, noise, is_orthonormal)
