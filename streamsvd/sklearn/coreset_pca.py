"""PCA that also returns the few input rows that determine it."""

from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_random_state

from streamsvd.coresets.aimed import LARGEST_AIMED, aimed_from
from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.coreset import Coreset
from streamsvd.coresets.sparse_stream import ROWS_FOR_EACH_RANK, WideCoreset
from streamsvd.coresets.weights.calibration import EXACT_WIDTH, pool_size
from streamsvd.decomposition.model import build_model
from streamsvd.linalg.blockwise import FloatType, float_type
from streamsvd.pipeline.svd import DEFAULT_RANK
from streamsvd.runtime.public import Pickled, public
from streamsvd.runtime.validation import whole_number
from streamsvd.sklearn.attributes import fitted_state
from streamsvd.sklearn.base import BasePCA, sample_weights
from streamsvd.sklearn.n_components import NComponents, checked_n_components, chosen_components
from streamsvd.sklearn.streaming_pca import StreamingPCA
from streamsvd.sklearn.variance import ExplainedVariance, centred_variance


@dataclass(frozen=True, eq=False)
class FittedCoreset:
    """A dense stream holds the exact moments. A wide one's pool is aimed at those of `pca`."""

    stream: StreamingCoreset | WideCoreset
    size: int | None
    n_components: NComponents
    pca: StreamingPCA | None
    dtype: FloatType

    @property
    def rows_seen(self) -> int:
        return self.stream.rows_seen

    @cached_property
    def explained(self) -> ExplainedVariance:
        if isinstance(self.stream, WideCoreset):
            assert self.pca is not None
            return self.pca._solver.explained
        exact, wanted = self.stream._scaled_second_moments(), self.n_components or self.stream.d
        spectrum = exact.spectrum(wanted if isinstance(wanted, int) else self.stream.d)
        model = build_model(spectrum, exact.totals, True, 1, None)
        return chosen_components(centred_variance(model, exact), wanted)

    @cached_property
    def coreset(self) -> Coreset:
        stream = self.stream
        if isinstance(stream, StreamingCoreset):
            return stream.coreset("calibrated", self.size)
        if stream.rows_stored <= stream.size or stream.size > LARGEST_AIMED:
            return stream.coreset()
        k = stream.k if self.n_components is None else stream.size
        return aimed_from(stream._stored_rows(), self.explained.model.top(k), stream.size)

    def pickled(self) -> Pickled:
        """Return the fields, and the coreset if it has been computed."""
        names = [field.name for field in fields(self)] + ["coreset"]
        return {name: value for name, value in vars(self).items() if name in names}


@public
class CoresetPCA(BasePCA):
    """Centred PCA of dense rows, with a coreset: a few weighted input rows that have the same PCA.

    The mean, components and variances are the data's, whatever the coreset. They can be edited as
    those of `StreamingPCA` can, which does not change the coreset.

    Parameters
    ----------
    n_components : int, float, "mle" or None
        The number of components, a share of the variance to explain, "mle" for Minka's estimate
        of the dimension, or None for all.
    size : int, optional
        The most rows in the coreset. By default it is exact up to 100 features, and past that it
        has 40 rows for each component. The first batch settles that number.
    samplers : int, optional
        About how many rows are stored for an exact coreset.
    random_state : int, RandomState or None
        The seed of the sample from which the coreset is chosen.

    Attributes
    ----------
    coreset_ : Coreset
        The rows, as float64, with their ids and weights.
    stream_ : StreamingCoreset or WideCoreset
        The stream of the rows so far.
    components_, singular_values_, explained_variance_, explained_variance_ratio_, mean_ : ndarray
        As in PCA. They are float32 if every batch was.
    noise_variance_ : float
        The mean variance of the components that are left out.
    n_components_, n_samples_, n_samples_seen_, n_features_in_ : int
        The numbers of components, of rows under both of their names, and of features.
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
        if stored := self.__dict__.pop("_fitted", None):
            self._solver = object.__new__(FittedCoreset)
            vars(self._solver).update(stored)

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the PCA and the coreset of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight w counts as w copies of it.

        Returns
        -------
        self
        """
        self._forget()
        return self._add(X, sample_weight, whole=True)

    def partial_fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a batch of any size, and discard any edits of the fitted attributes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight w counts as w copies of it.

        Returns
        -------
        self
        """
        return self._add(X, sample_weight, whole=False)

    @property
    def coreset_(self) -> Coreset:
        """The coreset of the rows so far, which is computed on first use."""
        fitted_state(self, "coreset_")
        return self._solver.coreset

    def _add(self, X: ArrayLike, sample_weight: ArrayLike | None, whole: bool) -> Self:
        with self._fitting() as first:
            rows = self._checked(X, reset=first)
            weights = sample_weights(sample_weight, len(rows), first)
            wanted = checked_n_components(self.n_components, rows.shape[1])
            size = None if self.size is None else whole_number("size", self.size)
            if first:
                stream, pca = self._started(rows, weights, wanted, size, whole)
                stream.update(rows, weights=weights)
            else:
                self._refuse_unsuited(wanted, size)
                stream, pca = self._solver.stream, self._solver.pca
                stream.update(rows, weights=weights)
                if pca is not None:
                    pca.partial_fit(rows, sample_weight=weights)
            dtype = float_type(rows) if first or self._solver.dtype is np.float32 else np.float64
            self.stream_, self._solver = stream, FittedCoreset(stream, size, wanted, pca, dtype)
        return self

    def _refuse_unsuited(self, wanted: NComponents, size: int | None) -> None:
        """A wide stream is made for one rank and size. A dense one serves any."""
        stream = self._solver.stream
        if isinstance(stream, StreamingCoreset):
            self._refuse_changed(samplers=(self.samplers or stream.samplers, stream.samplers))
        else:
            self._refuse_changed(
                n_components=(wanted, self._solver.n_components),
                size=(size or ROWS_FOR_EACH_RANK * stream.k, stream.size),
                samplers=(self.samplers, None),
            )
        if isinstance(self.random_state, Integral):
            self._refuse_changed(random_state=(self.random_state, stream.seed))

    def _started(
        self,
        rows: np.ndarray,
        weights: np.ndarray | None,
        wanted: NComponents,
        size: int | None,
        whole: bool,
    ) -> tuple[StreamingCoreset | WideCoreset, StreamingPCA | None]:
        """Return an empty stream, and for wide rows the PCA of this first batch."""
        d, state = rows.shape[1], self.random_state
        seed = (
            int(state) if isinstance(state, Integral) else check_random_state(state).randint(2**31)
        )
        if d <= EXACT_WIDTH or self.samplers is not None:
            samplers = pool_size(d + 1, size) if self.samplers is None else self.samplers
            return StreamingCoreset(d, samplers=samplers, seed=seed, affine=True), None

        pca = StreamingPCA(wanted)
        (pca.fit if whole else pca.partial_fit)(rows, sample_weight=weights)
        if wanted is None or isinstance(wanted, int):
            k = wanted or DEFAULT_RANK
        else:  # A small first batch understates the components that later ones will need.
            k = pca.n_components_ if whole else max(pca.n_components_, DEFAULT_RANK)
        stream = WideCoreset(d, min(k, size or d), size, seed, affine=True)
        stream.stop_aiming()  # Its pool is aimed at this estimator's own components.
        return stream, pca
