"""PCA of dense or sparse rows, in batches of any size."""

import warnings
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_random_state

from streamsvd.decomposition.row_options import RowOptions
from streamsvd.linalg.blockwise import float_type
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.public import Pickled, public
from streamsvd.runtime.validation import require_one_of, whole_number
from streamsvd.sklearn.attributes import FittedAttribute, fitted_state
from streamsvd.sklearn.base import BasePCA, Matrix, sample_weights
from streamsvd.sklearn.fitted_svd import FittedSVD, fit_all_rows, fit_first_batch
from streamsvd.sklearn.likelihood import ProbabilisticPCA
from streamsvd.sklearn.n_components import NComponents, checked_n_components
from streamsvd.sklearn.tolerance import tolerance_for


def _is_centred(estimator: "StreamingPCA") -> bool:
    scale = estimator.scale
    return bool(estimator.center or np.ndim(scale) or scale)


@public
class StreamingPCA(BasePCA):
    """Principal component analysis of dense or sparse rows, at once or in batches of any size.

    It takes the place of scikit-learn's PCA and IncrementalPCA, or with `center=False` of
    TruncatedSVD. The fitted attributes can be assigned or edited in place, and every method then
    uses the edits. The next `fit` or `partial_fit` discards them.

    Parameters
    ----------
    n_components : int, float, "mle" or None
        The number of components, a share of the variance to explain, "mle" for Minka's estimate
        of the dimension, or None for all.
    center : bool
        Whether to subtract the mean.
    whiten : bool
        Whether to divide each component's scores by their standard deviation.
    tol : float
        The relative error that `fit` allows in a singular value. 0 asks for all that the solver
        can give, about 1e-9, and warns only if the default is not met.
    half_life : float, optional
        Exponential decay: a row that has n rows after it counts 2^(−n/half_life) times.
    scale : bool or array-like of shape (n_features,)
        Centre, and divide each feature by its standard deviation, or by these numbers.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}
        "full" and "covariance_eigh" ask for an exact answer, as `tol=0` does. The others work to
        `tol`. The algorithm is chosen from the data in either case.
    copy, iterated_power, n_oversamples, power_iteration_normalizer, random_state
        Accepted as in PCA, and without effect: X is never overwritten, `tol` decides when to stop,
        and the same call always gives the same answer.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The principal axes. Like the other arrays of PCA, it is float32 if every batch was.
    singular_values_, explained_variance_, explained_variance_ratio_ : ndarray
        One number for each component. With `center=False` the variances are TruncatedSVD's.
    noise_variance_ : float
        The mean variance of the components that are left out.
    mean_ : ndarray of shape (n_features,)
        What is subtracted from each row: zero if the rows are not centred.
    scale_ : ndarray of shape (n_features,) or None
        What divides each centred feature. It is infinite for a constant one.
    n_components_, n_samples_, n_samples_seen_, n_features_in_ : int
        The numbers of components, of rows under both of their names, and of features.
    value_errors_ : ndarray of shape (n_components,)
        Each singular value's estimated relative error, or NaN where one pass cannot know it.
    likely_error_ : float or None
        The largest relative error to expect in either case.

    Examples
    --------
    >>> StreamingPCA(1).fit([[0, 0], [3, 4], [6, 8]]).components_.round(6)
    array([[0.6, 0.8]])
    """

    scale_ = FittedAttribute(lambda fitted: fitted.explained.model.scale)
    value_errors_ = FittedAttribute(lambda fitted: fitted.explained.model.errors, typed=False)
    likely_error_ = FittedAttribute(lambda fitted: fitted.explained.model.likely_error)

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
        scale: bool | ArrayLike = False,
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
        if stored := self.__dict__.pop("_fitted", None):
            self._solver = FittedSVD.of_pickled(stored)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Matrix, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Pass over X until each singular value is within the tolerance.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight w counts as w copies of it.

        Returns
        -------
        self

        Warns
        -----
        AccuracyWarning
            If the tolerance is not known to be met.
        """
        self._forget()
        with self._fitting():
            rows = self._checked(X, reset=True, finite=False)  # The solver finds bad values.
            weights = sample_weights(sample_weight, rows.shape[0], True)
            wanted, options = self._checked_parameters(rows.shape[1])
            tolerance = tolerance_for(self.tol, self.svd_solver)
            fitted = fit_all_rows(rows, weights, wanted, options, tolerance.target)
            if shortfall := tolerance.required.shortfall(fitted.explained.model):
                warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
            self._solver = fitted
        return self

    def partial_fit(
        self, X: Matrix, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch of any size, in one pass that is exact up to 3,072 features.

        The fitted attributes then describe all the rows so far, whatever edits they had.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight w counts as w copies of it.

        Returns
        -------
        self
        """
        with self._fitting() as first:
            rows = self._checked(X, reset=first, finite=False)  # The stream finds bad values.
            weights = sample_weights(sample_weight, rows.shape[0], first)
            wanted, options = self._checked_parameters(rows.shape[1])
            if first:
                self._solver = fit_first_batch(rows, weights, wanted, options)
            else:
                self._refuse_unsuited(wanted, options)
                self._solver = self._solver.with_batch(rows, weights, wanted)
        return self

    def drop_stream(self) -> Self:
        """Let go of what only `partial_fit` needs, which is most of a pickle's size.

        Returns
        -------
        self
        """
        fitted_state(self, "stream")
        self._solver = self._solver.without_stream()
        return self

    @available_if(_is_centred)
    def score_samples(self, X: Matrix) -> np.ndarray:
        """Compute each row's log-likelihood under Tipping and Bishop's probabilistic PCA.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows. With `scale`, the likelihood is that of the standardised rows.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        rows, _ = self._rows_and_components(X)
        return self._gaussian().log_likelihoods(rows, self._preprocessor(rows.shape[1]))

    @available_if(_is_centred)
    def score(self, X: Matrix, y: object = None) -> float:
        """Compute the mean of `score_samples`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows.
        y : ignored

        Returns
        -------
        float
        """
        return float(self.score_samples(X).mean())

    @available_if(_is_centred)
    def get_covariance(self) -> np.ndarray:
        """Compute the covariance under probabilistic PCA, of the standardised rows with `scale`.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        return self._gaussian().covariance().astype(float_type(np.asarray(self.components_)))

    @available_if(_is_centred)
    def get_precision(self) -> np.ndarray:
        """Compute the inverse of `get_covariance`.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        return self._gaussian().precision().astype(float_type(np.asarray(self.components_)))

    def _checked_parameters(self, d: int) -> tuple[NComponents, RowOptions]:
        self._check_solver_parameters()
        wanted = checked_n_components(self.n_components, d)
        options = RowOptions.checked(d, self.center, self.half_life, self.scale)
        if wanted == "mle" and not options.center:
            raise SettingError(
                "n_components='mle' needs centred rows. Use center=True, or give a number."
            )
        return wanted, options

    def _check_solver_parameters(self) -> None:
        """Refuse what PCA would refuse, even in a parameter that has no effect here."""
        tolerance_for(self.tol, self.svd_solver)
        if self.iterated_power != "auto":
            whole_number("iterated_power", self.iterated_power, least=0)
        whole_number("n_oversamples", self.n_oversamples)
        normalizers = ("auto", "QR", "LU", "none")
        require_one_of("power_iteration_normalizer", self.power_iteration_normalizer, normalizers)
        check_random_state(self.random_state)

    def _refuse_unsuited(self, wanted: NComponents, options: RowOptions) -> None:
        """Raise unless the stream of the batches so far suits the parameters."""
        fitted = self._solver
        if (stream := fitted.stream) is None:
            raise SettingError("drop_stream was called, so no batch can be added. Fit it afresh.")
        if not np.array_equal(options.scale, fitted.scale):
            now, before = (np.asarray(it).tolist() for it in (options.scale, fitted.scale))
            self._refuse_changed(scale=(now, before))
        self._refuse_changed(
            center=(options.center, stream.center), half_life=(options.half_life, stream.half_life)
        )
        if (wanted if isinstance(wanted, int) else stream.d) > stream.k:
            self._refuse_changed(n_components=(wanted, fitted.n_components))

    def _scale(self, d: int) -> np.ndarray | None:
        if "_solver" not in vars(self) and "scale_" not in vars(self):
            return None  # The attributes were assigned from a PCA, which has no scale.
        return self._vector(StreamingPCA.scale_, d, "columns")

    def _variances(self, k: int) -> np.ndarray:
        variances = self._vector(BasePCA.explained_variance_, k, "rows")
        if variances is None:
            raise InputError("explained_variance_ is None. Assign it a number for each component.")
        return variances

    def _whitening(self, k: int) -> np.ndarray:
        """A component with no variance is left as it is."""
        if not self.whiten:
            return np.ones(k)
        variances = self._variances(k)
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    def _gaussian(self) -> ProbabilisticPCA:
        components, noise = self._components(), float(BasePCA.noise_variance_.in_use(self))
        is_orthonormal = not BasePCA.components_.is_edited(self)
        return ProbabilisticPCA.of(
            components, self._variances(len(components)), noise, is_orthonormal
        )
