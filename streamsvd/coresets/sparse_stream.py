"""Streaming coresets of sparse or wide rows, whose top-k SVD is close to that of all the rows.

Each stream has two accumulators, each with its own *pool* of candidate rows. `RidgePool` serves the
singleton and calibrated methods, and `AimedPool` serves the aimed method. `SparseCoreset.coreset`
describes the three.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.coresets.aimed import MAX_FITTED_SIZE, aimed_coreset_from_pool, pool_capacity
from streamsvd.coresets.aimed_stream import AimedPool, AimedPoolView
from streamsvd.coresets.base_stream import BaseCoresetStream
from streamsvd.coresets.coreset import Coreset, coreset_from_batch
from streamsvd.coresets.ridge import ProjectedGram, projected_width
from streamsvd.coresets.ridge_pool import SPARSE_SLICE_ROWS, RidgePool
from streamsvd.decomposition.accumulator import Accumulator
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.core import Snapshot
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments, new_accumulator
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.rows import Rows, as_float64, to_dense
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.hashing import seed_key
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import require_integer, require_one_of

# A coreset's default size is this many rows for each of the k components.
DEFAULT_ROWS_PER_COMPONENT = 40
# The ridge pool's nominal number of rows, as a multiple of the coreset's size. Ridge leverage
# scores sum to between k/2 and 2k, so on average the pool has at most twice that number.
RIDGE_POOL_MULTIPLE = 3
# The aimed pool's number of rows, as a multiple of the coreset's size.
AIMED_POOL_MULTIPLE = 12


@public
class SparseCoreset(BaseCoresetStream[RidgePool]):
    """A coreset for the top k components of a stream of sparse rows.

    The coreset is a weighted subset of at most `size` input rows, whose rank-k SVD is close to that
    of all the rows. Add rows with `update`, and call `coreset("aimed")` at any time. Dense input is
    converted to CSR.

    Parameters
    ----------
    d : int
        The number of columns.
    k : int
        The number of leading components that the coreset should preserve, at most `d`.
    size : int, optional
        The maximum number of rows in a coreset, at least `k`. The default is 40 × k.
    seed : int, default=0
        The non-negative seed of the random draws and of the random projection.
    affine : bool, default=False
        Whether the coreset stands in for the centred rows, as PCA needs. Its rows stay sparse.
    half_life : float, optional
        The half-life of exponential decay, in rows. The weight of a row that has n rows after it is
        multiplied by `2^(−n/half_life)`. By default there is no decay.
    scale : bool or array-like of shape (d,), default=False
        Whether to divide each centred column by its standard deviation, or the positive numbers to
        divide by, such as a `Model.scale`. Above 3,072 columns, give the numbers. Scaling implies
        `affine`, and allows only the aimed method. The coreset's rows stay in their original units.

    Attributes
    ----------
    d : int
        The number of columns.
    k : int
        The number of leading components that the coreset preserves.
    size : int
        The maximum number of rows in a coreset.
    seed : int
        The seed of the random draws and of the random projection.
    affine : bool
        Whether the coreset stands in for the centred rows.
    half_life : float or None
        The half-life of exponential decay, in rows.
    scale : bool or ndarray of shape (d,)
        The `scale` argument, after validation.
    columns : list of str or None
        The column names, once a data frame has supplied them.
    rows_seen : int
        The number of rows added so far.
    weight : float
        The total weight of those rows, after any decay.
    rows_stored : int
        The number of candidate rows for the calibrated and singleton methods.
    stored_ids : ndarray of shape (rows_stored,)
        The sorted ids of those rows.
    held_ids : ndarray
        The ids of all the rows in memory, which cover all three methods.
    settings : dict
        The constructor arguments, which must be equal for two streams to merge.
    kind : str
        `"sparse"`, which identifies this class in a saved state.

    Raises
    ------
    InputError
        If an argument is invalid, or the stream would not fit in memory.

    See Also
    --------
    WideCoreset : The equivalent for dense rows, which it keeps dense.
    StreamingCoreset : An exact coreset of dense rows with up to about 100 columns.
    StreamingSVD : The SVD of a stream, without a coreset.

    Notes
    -----
    The stream keeps two pools of candidate rows. The pool for the aimed method is sampled by
    leverage in a running SVD, like that of `StreamingSVD`, and depends on the order of the rows.
    The pool for the other methods is sampled by ridge leverage (Cohen, Musco and Musco) after
    feature hashing to p = max(256, 8 × k) columns. Without decay it does not depend on the order.

    Memory does not grow with the stream. The aimed pool has up to max(8000, 12 × size) rows, and
    the other about 3 × size. The running SVD takes O(d²) memory up to 3,072 columns, and O(dk)
    above that. Besides the running SVD's work, an update takes O(p²) time for each row, and
    constant time for each non-zero.

    References
    ----------
    - M. B. Cohen, C. Musco and C. Musco, "Input Sparsity Time Low-Rank Approximation via Ridge
      Leverage Score Sampling", arXiv 1511.07263, 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from streamsvd import SparseCoreset
    >>> rates = 2 / np.arange(1, 51)
    >>> counts = sparse.csr_array(np.random.default_rng(0).poisson(rates, size=(500, 50)))
    >>> stream = SparseCoreset(d=50, k=2, size=30)
    >>> stream.update(counts[:250])
    >>> stream.update(counts[250:])
    >>> coreset = stream.coreset("aimed")
    >>> len(coreset) <= 30, sparse.issparse(coreset.rows)
    (True, True)
    >>> coreset.likely_missed_variance < 0.05
    True
    """

    kind = "sparse"
    _pool_class = RidgePool

    def __init__(
        self,
        d: int,
        k: int,
        size: int | None = None,
        seed: int = 0,
        affine: bool = False,
        half_life: float | None = None,
        scale: bool | ArrayLike | None = False,
    ) -> None:
        d = require_integer("d", d)
        self.k = k = require_integer("k", k)
        self.seed = seed = require_integer("seed", seed, least=0)
        options = RowOptions.checked(d, affine, half_life, scale)
        self.affine = options.center
        svd = new_accumulator(d, k, options)
        if size is None:
            size = DEFAULT_ROWS_PER_COMPONENT * k
        self.size = size = self._checked_size(size)
        width = projected_width(k)
        needed_bytes = 8.0 * (3 * k * d + width * (4 * width + SPARSE_SLICE_ROWS))
        require_memory(needed_bytes, f"A rank-{k:,} coreset of {d:,} columns", "Lower k.")

        no_rows = self._empty_batch(d)
        ridge_pool = RidgePool(
            statistics=ProjectedGram.from_rows(np.zeros((0, width)), np.zeros(0), k, self.affine),
            batches=(no_rows,),
            draw_key=seed_key(seed),
            expected_rows=RIDGE_POOL_MULTIPLE * size,
            size=size,
            projection_key=seed_key(seed, 1),
        )
        dense_width = None if self.kind == "sparse" else d
        capacity = pool_capacity(size, AIMED_POOL_MULTIPLE, dense_width)
        aimed_pool = AimedPool(svd, no_rows, k, capacity, seed_key(seed, 3), options)
        super().__init__(d, options, ridge_pool, aimed_pool)

    @property
    def settings(self) -> dict[str, object]:
        """The constructor arguments, which must be equal for two streams to merge.

        The keys are `d`, `k`, `size` and `seed`, with `affine`, `half_life` and `scale` if they are
        set.
        """
        own = {"d": self.d, "k": self.k, "size": self.size, "seed": self.seed}
        if self.affine:
            own["affine"] = True
        return own | self._options.settings

    def coreset(self, method: str = "calibrated", size: int | None = None) -> Coreset:
        """Return a coreset of the rows so far.

        The stream is not changed, so you can add more rows and call this again. Duplicate rows
        are combined into one, and a stream of no more than `size` rows returns all that contribute
        to its SVD.

        Parameters
        ----------
        method : {"calibrated", "aimed", "singleton"}, default="calibrated"
            `"aimed"` is the most accurate. It fits rows and weights so that their top-k SVD matches
            the stream's running SVD.

            `"calibrated"` fits them to match the Gram matrix of a random projection of the rows.
            Unlike the calibration of a `StreamingCoreset`, it is not exact.

            `"singleton"` is a priority sample: each row appears at most once, weighted by the
            inverse of its probability of being sampled.

            Only `"aimed"` depends on the order of the rows, unless there is a half-life.
        size : int, optional
            The maximum number of rows, from `k` up to the stream's own `size`, which is the
            default.

        Returns
        -------
        Coreset
            The selected rows and their weights. Its `distortion` is None, because one pass cannot
            measure it. Its `likely_missed_variance` estimates the error instead, unless
            `stop_aiming` was called. Its `advice` says if a singular value is more than 25% from
            the running SVD's, or if another method had to be used.

        Raises
        ------
        InputError
            If `method` is unknown or `size` is out of range. A stream with a `scale` also raises
            unless the request is for an aimed coreset of at most 4,000 rows, and always raises
            after `stop_aiming`.

        Notes
        -----
        Fitting the weights takes O(size³) time. For a size above 4,000, every method therefore
        returns a priority sample.

        An aimed coreset does little to constrain component k + 1. If that is nearly as large as
        component k, the last singular value can be inaccurate, so choose k at a gap in the
        spectrum.

        Examples
        --------
        >>> from scipy import sparse
        >>> from streamsvd import SparseCoreset
        >>> stream = SparseCoreset(d=4, k=1)
        >>> stream.update(sparse.csr_array([[1, 0, 0, 0], [0, 0, 2, 0], [1, 0, 0, 0]]))
        >>> coreset = stream.coreset("aimed")
        >>> coreset
        <Coreset: 2 weighted rows of 4 columns, sparse>
        >>> coreset.ids.tolist(), coreset.weights.tolist()
        ([0, 1], [2.0, 1.0])
        """
        require_one_of("method", method, ("aimed", "singleton", "calibrated"))
        size = self.size if size is None else self._checked_size(size)
        if size > self.size:
            raise SettingError(
                f"size must be at most {self.size:,}, the size that this stream was created with."
            )
        wants_aimed = method == "aimed" and size <= MAX_FITTED_SIZE
        if self.scale is not False and not wants_aimed:
            raise SettingError(
                "A scaled coreset of sparse or wide rows must be aimed, and have at most "
                f"{MAX_FITTED_SIZE:,} rows. Use the aimed method, with a size within that limit."
            )

        aimed = self._aimed_view()
        if self.scale is not False and aimed is None:
            raise SettingError(
                "A scaled coreset needs the running SVD, which stop_aiming has discarded. Stream "
                "the rows again without calling it."
            )
        model = aimed.svd.model() if aimed and self.weight else None
        all_rows = self._all_distinct_rows(size)
        if all_rows is not None:
            coreset = coreset_from_batch(all_rows, self.affine)
        elif aimed and model and wants_aimed:
            coreset = aimed_coreset_from_pool(aimed.pool(), model, size)
        else:
            coreset = self._coreset_from_ridge_pool(method, size, can_aim=aimed is not None)

        if aimed and model and len(coreset):
            return aimed.with_error_estimate(coreset, model)
        return coreset

    def stop_aiming(self) -> None:
        """Discard the running SVD and its pool of rows, which makes later updates faster.

        The calibrated and singleton methods still work, but no longer estimate
        `likely_missed_variance`. A request for an aimed coreset returns a calibrated one, whose
        `advice` says so. This cannot be undone, and it also applies to the result of any merge with
        this stream. On a stream with a `scale`, which needs the aimed method, `coreset` then raises
        `InputError`.

        Examples
        --------
        >>> import numpy as np
        >>> from streamsvd import SparseCoreset
        >>> stream = SparseCoreset(d=20, k=2, size=10)
        >>> stream.stop_aiming()
        >>> stream.update(np.eye(20))
        >>> stream.coreset("aimed").advice
        'This stream has no running SVD, so its rows are calibrated, not aimed.'
        """
        moments, accumulators = self._first_accumulator_snapshot()
        self._commit(Snapshot(moments, accumulators[:1]))

    def widen(self, d: int) -> None:
        """Increase the number of columns, for example when a vocabulary grows.

        The rows so far have zeros in the new columns, which are added at the end. If the columns
        have names, the new ones are empty, so give later rows as arrays.

        Parameters
        ----------
        d : int
            The new number of columns. It must not be less than the current number.

        Raises
        ------
        InputError
            If `d` is too small, if `scale` is an array, which has no entries for the new columns,
            or if the wider stream would be too large to scale or to fit in memory.

        Examples
        --------
        >>> from streamsvd import SparseCoreset
        >>> stream = SparseCoreset(d=2, k=1)
        >>> stream.update([1, 2])
        >>> stream.widen(3)
        >>> stream.update([0, 0, 3])
        >>> stream.coreset().rows.toarray().tolist()
        [[1.0, 2.0, 0.0], [0.0, 0.0, 3.0]]
        """
        d = require_integer("d", d, self.d)
        snapshot = self._snapshot()
        # Feature hashing does not depend on d, so the ridge pool's Gram matrix is unchanged.
        ridge_pool = self._pool()
        ridge_pool = replace(ridge_pool, batches=(ridge_pool.retained_rows.widened(d),))
        pools: list[Accumulator] = [ridge_pool]

        aimed_pool = snapshot.find(AimedPool)
        if aimed_pool is None:  # Only the number of rows and their weight are tracked.
            moments = RunningMoments.empty(0, None, self.rows_seen, self.weight)
        else:
            second_moments = SecondMoments(snapshot.moments, aimed_pool.svd)
            moments, svd = second_moments.widened(d, self.k, self._options)
            pools.append(replace(aimed_pool, svd=svd, rows=aimed_pool.rows.widened(d)))
        self._commit(Snapshot(moments, tuple(pools)))
        self._set_width(d)

    def _aimed_view(self) -> AimedPoolView | None:
        """Return the running SVD and its pool, or None if the stream no longer has them."""
        snapshot = self._snapshot()
        pool = snapshot.find(AimedPool)
        if pool is None:
            return None
        second_moments = SecondMoments(snapshot.moments, pool.svd).standardised(self.scale)
        svd = StreamingSVD._starting_from(second_moments, self.k, self.affine, self.half_life)
        return AimedPoolView(svd, pool)

    def _has_every_row(self, coreset: Coreset) -> bool:
        """Return whether a coreset contains every distinct row that contributes to the SVD."""
        if self._all_distinct_rows(len(coreset)) is not None:
            return True
        return len(coreset) == self._pool().statistics.nonzero_rows

    def _all_distinct_rows(self, limit: int) -> Batch | None:
        """Return all the stream's distinct rows, or None if there may be more than `limit`."""
        aimed_pool = self._snapshot().find(AimedPool)
        if aimed_pool is not None:
            if aimed_pool.is_complete and len(aimed_pool.rows.ids) <= limit:
                return aimed_pool.rows
            return None
        if self._pool().statistics.nonzero_rows <= limit:
            return self._retained_rows().deduplicated()
        return None

    def _coreset_from_ridge_pool(self, method: str, size: int, can_aim: bool) -> Coreset:
        """Return a sampled or calibrated coreset, with advice if `method` could not be used."""
        advice = None
        if method != "singleton" and size > MAX_FITTED_SIZE:
            advice = f"Above a size of {MAX_FITTED_SIZE:,}, rows are sampled, not {method}."
        elif method == "aimed" and not can_aim:
            advice = "This stream has no running SVD, so its rows are calibrated, not aimed."

        pool = self._pool()
        if method == "singleton" or size > MAX_FITTED_SIZE or not self.rows_stored:
            chosen = pool.sampled(size)
        else:
            chosen = pool.calibrated(size)
        return coreset_from_batch(chosen, self.affine, advice)

    def _checked_size(self, size: int) -> int:
        """Return `size` as an int, or raise `SettingError` unless it is an integer of k or more."""
        size = require_integer("size", size)
        if size < self.k:
            raise SettingError(
                f"size is {size}, and a rank-{self.k} SVD needs at least {self.k} rows. Raise it: "
                f"{DEFAULT_ROWS_PER_COMPONENT * self.k} is a good start."
            )
        return size

    def _restore(self, arrays: Arrays) -> None:
        """Load saved arrays, and stop aiming if they were saved without a running SVD."""
        if "aimed_ids" not in arrays:
            self.stop_aiming()
        super()._restore(arrays)

    def _to_storage_format(self, rows: Rows) -> Rows:
        """Convert dense rows to CSR."""
        from scipy.sparse import csr_array

        return csr_array(as_float64(rows)) if isinstance(rows, np.ndarray) else rows


@public
class WideCoreset(SparseCoreset):
    """A coreset for the top k components of a stream of dense rows with many columns.

    Use it above about 100 columns, where the exact coreset of `StreamingCoreset` becomes too large.
    It has the methods of `SparseCoreset`, but stores and returns its rows as dense arrays, and
    converts sparse input.

    Parameters
    ----------
    d : int
        The number of columns.
    k : int
        The number of leading components that the coreset should preserve, at most `d`.
    size : int, optional
        The maximum number of rows in a coreset, at least `k`. The default is 40 × k.
    seed : int, default=0
        The non-negative seed of the random draws and of the random projection.
    affine : bool, default=False
        Whether the coreset stands in for the centred rows, as PCA needs.
    half_life : float, optional
        The half-life of exponential decay, in rows. The weight of a row that has n rows after it is
        multiplied by `2^(−n/half_life)`. By default there is no decay.
    scale : bool or array-like of shape (d,), default=False
        Whether to divide each centred column by its standard deviation, or the positive numbers to
        divide by, such as a `Model.scale`. Above 3,072 columns, give the numbers. Scaling implies
        `affine`, and allows only the aimed method. The coreset's rows stay in their original units.

    Attributes
    ----------
    d : int
        The number of columns.
    k : int
        The number of leading components that the coreset preserves.
    size : int
        The maximum number of rows in a coreset.
    seed : int
        The seed of the random draws and of the random projection.
    affine : bool
        Whether the coreset stands in for the centred rows.
    half_life : float or None
        The half-life of exponential decay, in rows.
    scale : bool or ndarray of shape (d,)
        The `scale` argument, after validation.
    columns : list of str or None
        The column names, once a data frame has supplied them.
    rows_seen : int
        The number of rows added so far.
    weight : float
        The total weight of those rows, after any decay.
    rows_stored : int
        The number of candidate rows for the calibrated and singleton methods.
    stored_ids : ndarray of shape (rows_stored,)
        The sorted ids of those rows.
    held_ids : ndarray
        The ids of all the rows in memory, which cover all three methods.
    settings : dict
        The constructor arguments, which must be equal for two streams to merge.
    kind : str
        `"wide"`, which identifies this class in a saved state.

    Raises
    ------
    InputError
        If an argument is invalid, or the stream would not fit in memory.

    See Also
    --------
    SparseCoreset : The equivalent for sparse rows, which describes the algorithm.
    StreamingCoreset : An exact coreset of dense rows with up to about 100 columns.

    Notes
    -----
    Time and memory are as for `SparseCoreset`, with two differences. The random projection to
    p = max(256, 8 × k) columns is a dense matrix, which takes O(dp) memory, and O(dp) time for each
    row. The aimed pool is limited to about 64 MB, but can always hold 3 × size rows.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsvd import WideCoreset
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 120)) + rng.normal(size=(300, 120))
    >>> stream = WideCoreset(d=120, k=2, size=40)
    >>> stream.update(X)
    >>> coreset = stream.coreset("aimed")
    >>> len(coreset) <= 40
    True
    >>> values, vectors = coreset.svd(k=2)
    >>> np.allclose(values, np.linalg.svd(X, compute_uv=False)[:2], rtol=0.05)
    True
    """

    kind = "wide"

    def _to_storage_format(self, rows: Rows) -> Rows:
        """Convert sparse rows to a dense array."""
        return to_dense(rows)
