"""The paper's Algorithm 2: an ε-coreset of a stream, in memory that does not grow with its length.

The paper (arXiv 2002.06296) runs 8m independent *samplers*. Each is a set M_y that keeps each row
with a probability that depends on the row's leverage score s. A sampler with exactly one row is a
*singleton*, and the rows of the singletons form the coreset. Ψ is the Gram matrix AᵀA.

    Line   In the paper                                 Here
    1-2    m ← ⌈3dε⁻²(log₂²d + ln(2/δ))⌉;  8m samplers  `theorem_samplers`
    3-5    M_y ← ∅;  Ψ ← 0                              `StreamingCoreset.__init__`
    6-7    for each row a:  Ψ ← Ψ + aaᵀ                 `Samplers.added`
    8-10   draw u_y(a);  add a to every M_y             `Samplers.added`, and draws.py
    11-14  Z ← Algorithm 1;  r ← rank;  s ← ‖aZ‖²       `GramFactor.leverage`, in algorithm_1.py
    15-18  delete a from M_y if u_y(a) > s/(s + r)      `Samplers.indices_to_retain`
    19-22  Γ ← the singletons;  w(a) ← r/(|Γ|·s)        `Samplers.singleton_weights`
    23     return the singletons' rows and weights      `StreamingCoreset.coreset`

The threshold s/(s + r) only falls as rows arrive. The code can therefore add rows in blocks and
postpone the deletions, with the same result as the paper's row-by-row loop. It stores only the
union of the samplers, and regenerates the draws to find out which samplers contain a row.

The paper writes the coreset as a set. It is treated here as a multiset, since dropping a row's
repeats would bias the weights.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.coresets import draws
from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.coresets.base_stream import BaseCoresetStream
from streamsvd.coresets.coreset import MAX_EXACT_DISTORTION, Coreset
from streamsvd.coresets.coreset import distortion as distortion_of
from streamsvd.coresets.leverage_pool import LeveragePool
from streamsvd.coresets.lifted_gram import LiftedGram
from streamsvd.coresets.weights import calibration
from streamsvd.decomposition.accumulator import BlockPlan, PreparedBlock
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.moments import MomentUpdate
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.linalg.rows import Rows
from streamsvd.linalg.small_dense import scale_rows, squared_norms
from streamsvd.runtime.errors import AccuracyWarning, InputError, SettingError
from streamsvd.runtime.hashing import seed_key
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import require_integer, require_one_of

# Above this condition number, rounding error alone can exceed `MAX_EXACT_DISTORTION`.
MAX_EXACT_CONDITION = 1e5
# A long update is split into blocks of about this many values, or of 8d² if that is more.
SAMPLER_BLOCK_VALUES = 1 << 19
# Small updates are buffered up to this many rows, because each block costs a factorisation.
SAMPLER_BUFFER_ROWS = 512
# A block is prefiltered only if it has more rows than this, and than there are samplers.
MIN_PREFILTER_ROWS = 1024


def theorem_samplers(d: int, eps: float, delta: float) -> int:
    """Return 8m, the number of samplers that the paper's main theorem requires (lines 1-2)."""
    for name, value in (("eps", eps), ("delta", delta)):
        if not (isinstance(value, Real) and 0 < value < 1):
            raise SettingError(f"{name} must lie strictly between 0 and 1, and is {value!r}.")
    m = math.ceil(3 * d / eps**2 * (math.log2(d) ** 2 + math.log(2 / delta)))
    return 8 * m


@dataclass(frozen=True)
class Samplers(LeveragePool[LiftedGram]):
    """The state of Algorithm 2: Ψ, and every row that is in at least one sampler."""

    @property
    def sampler_count(self) -> int:
        """The number of samplers, each of which contains at most one row on average."""
        return self.expected_rows

    @property
    def plan(self) -> BlockPlan:
        d = len(self.statistics.origin)
        block_values = max(SAMPLER_BLOCK_VALUES, 8 * d * d)
        return BlockPlan(
            block_values, SAMPLER_BUFFER_ROWS * d, needs_moments=self.statistics.affine
        )

    def added(self, block: PreparedBlock) -> Samplers:
        """Add a block to Ψ, and offer each of its rows to every sampler (lines 6-10)."""
        batch = block.batch
        statistics = self.statistics.recentred(block.moment_update.after)
        lifted = statistics.lift(batch)
        statistics = statistics.plus(GramFactor.from_rows(lifted))

        # In a large block, reject most rows by a bound that is cheaper than their leverage.
        rank = statistics.gram.rank
        if rank and len(lifted) > max(self.sampler_count, MIN_PREFILTER_ROWS):
            statistics = statistics.with_fresh_bound()
            assert statistics.bound is not None
            rate = self.sampler_count / rank
            passed = draws.prefilter_rows(self.draw_key, batch.ids, lifted, statistics.bound, rate)
            batch = batch.take(passed)

        pool = replace(self, statistics=statistics, batches=self.batches_in_memory)
        return pool.with_candidates(batch.take(pool.indices_to_retain(batch)))

    def indices_to_retain(self, batch: Batch) -> np.ndarray:
        """Return the indices of the rows with u_y ≤ s/(s + r) for some sampler y (lines 11-18)."""
        gram = self.statistics.gram
        leverage = gram.leverage(self.statistics.lift(batch))
        odds = leverage / max(gram.rank, 1)
        return draws.kept_by_any_sampler(self.draw_key, batch.ids, odds, self.sampler_count)

    def singleton_weights(self, whitened: np.ndarray) -> np.ndarray:
        """Return the coreset weight of each retained row (lines 19-22).

        `whitened` holds the retained rows times Z. A row that is the only member of c samplers has
        the weight c·r/(|Γ|·s), where |Γ| is the number of singletons.
        """
        ids = self.retained_rows.ids
        rank = whitened.shape[1]
        leverage = np.minimum(squared_norms(whitened), 1.0)
        odds = leverage / max(rank, 1)

        row_indices, samplers, _ = draws.memberships(self.draw_key, ids, odds, self.sampler_count)
        sampler_sizes = np.bincount(samplers)
        singleton_rows = row_indices[sampler_sizes[samplers] == 1]  # one entry for each y in Γ
        repeats = np.bincount(singleton_rows, minlength=len(ids))
        return repeats / (max(len(singleton_rows), 1) * odds)

    def merged(self, other: Samplers, moment_update: MomentUpdate) -> Samplers:
        """Add the two Gram matrices about a common origin, and take the union of each sampler."""
        statistics = self.statistics.recentred(moment_update.after)
        recentred = replace(self, statistics=statistics, batches=self.batches_in_memory)
        return LeveragePool.merged(recentred, other, moment_update)


@public
class StreamingCoreset(BaseCoresetStream[Samplers]):
    """A coreset of a stream of dense rows, in memory that does not grow with the stream.

    A coreset is a small, weighted subset of the rows whose Gram matrix approximates AᵀA, the Gram
    matrix of all of them. It then has nearly the same SVD and least-squares fits. Add rows with
    `update`, and call `coreset` at any time. An exact coreset is practical up to about 100 columns.

    Parameters
    ----------
    d : int
        The number of columns.
    eps : float, default=0.5
        The maximum distortion of the singleton coreset, strictly between 0 and 1: its relative
        error in the sum of squared distances from the rows to any subspace.
    delta : float, default=0.1
        The maximum probability that the distortion exceeds `eps`, strictly between 0 and 1.
    samplers : int, optional
        The number of independent samplers, which is also about the number of rows stored. It
        overrides `eps` and `delta`. The default is the number in the paper's theorem,
        `8·⌈3d(log₂²d + ln(2/delta))/eps²⌉`, with d + 1 in place of d if the stream is affine.
    seed : int, default=0
        The non-negative seed of the random draws.
    affine : bool, default=False
        Whether the coreset also stands in for the total weight, the mean and the centred data, as
        PCA and regression with an intercept need. Only an exact coreset matches them exactly.
    half_life : float, optional
        The half-life of exponential decay, in rows. The weight of a row that has n rows after it is
        multiplied by `2^(−n/half_life)`. By default there is no decay.
    scale : bool or array-like of shape (d,), default=False
        Whether `Coreset.svd` divides each centred column by its standard deviation, or the positive
        numbers to divide by, such as a `Model.scale`. Scaling implies `affine`. The coreset's rows
        stay in their original units.

    Attributes
    ----------
    d : int
        The number of columns.
    samplers : int
        The number of samplers in use.
    seed : int
        The seed of the random draws.
    affine : bool
        Whether the coreset preserves the mean and the centred data.
    half_life : float or None
        The half-life of exponential decay, in rows.
    scale : bool or ndarray of shape (d,)
        The `scale` argument, after validation.
    columns : list of str or None
        The column names, once a data frame has supplied them.
    rank : int
        The numerical rank of the rows so far, with a column of ones if the stream is affine.
    rows_seen : int
        The number of rows added so far.
    weight : float
        The total weight of those rows, after any decay.
    rows_stored : int
        The number of rows that are in at least one sampler.
    stored_ids : ndarray of shape (rows_stored,)
        The sorted ids of those rows.
    held_ids : ndarray
        The ids of all the rows in memory, including those not yet pruned.
    settings : dict
        The constructor arguments, which must be equal for two streams to merge.
    kind : str
        `"dense"`, which identifies this class in a saved state.

    Raises
    ------
    InputError
        If an argument is invalid, or the samplers would not fit in memory.

    See Also
    --------
    SparseCoreset : A coreset for the top k components of sparse rows.
    WideCoreset : A coreset for the top k components of dense rows with many columns.
    StreamingSVD : The SVD of a stream, without a coreset.

    Notes
    -----
    This is Algorithm 2 of Braverman et al., a streaming form of leverage score sampling. The stream
    keeps a triangular factor of AᵀA, and discards a row once its leverage has fallen so far that no
    sampler keeps it. The random draws are a hash of `seed` and each row's id. Without decay, the
    result therefore does not depend on the rows' order, the block sizes or any merges, apart from
    rounding.

    An update takes O(d²) time for each row. The stream needs O(samplers·d + d²) memory.

    References
    ----------
    - V. Braverman, D. Feldman, H. Lang, D. Rus and A. Statman, "Sparse Coresets for SVD on Infinite
      Streams", arXiv 2002.06296, 2020.

    Examples
    --------
    An exact affine coreset has the mean and the principal components of all the rows.

    >>> import numpy as np
    >>> from streamsvd import StreamingCoreset
    >>> X = np.random.default_rng(0).normal(size=(1000, 3))
    >>> stream = StreamingCoreset(d=3, affine=True)
    >>> for block in np.split(X, 4):
    ...     stream.update(block)
    >>> coreset = stream.coreset("calibrated")
    >>> coreset
    <Coreset: 10 weighted rows of 3 columns, affine, exact>
    >>> np.allclose(coreset.mean, X.mean(axis=0))
    True
    >>> values, vectors = coreset.svd()
    >>> np.allclose(values, np.linalg.svd(X - X.mean(axis=0), compute_uv=False))
    True
    """

    kind = "dense"
    _pool_class = Samplers

    def __init__(
        self,
        d: int,
        eps: float = 0.5,
        delta: float = 0.1,
        samplers: int | None = None,
        seed: int = 0,
        affine: bool = False,
        half_life: float | None = None,
        scale: bool | ArrayLike | None = False,
    ) -> None:
        d = require_integer("d", d)
        self.seed = require_integer("seed", seed, least=0)
        options = RowOptions.checked(d, affine, half_life, scale)
        self.affine = options.center
        lifted_width = d + 1 if self.affine else d
        # This is computed even if it is overridden, so that a bad eps or delta always raises.
        default_samplers = theorem_samplers(lifted_width, eps, delta)
        self.samplers = (
            default_samplers if samplers is None else require_integer("samplers", samplers)
        )
        require_memory(
            8.0 * (4 * self.samplers * (lifted_width + 2) + 16 * lifted_width**2),
            f"A stream of {d:,} columns with {self.samplers:,} samplers",
            "Use fewer samplers or a larger eps, or project to fewer columns.",
        )
        statistics = LiftedGram(GramFactor.empty(lifted_width), self.affine, np.zeros(d))
        pool = Samplers(statistics, (self._empty_batch(d),), seed_key(self.seed), self.samplers)
        super().__init__(d, options, pool)

    @property
    def settings(self) -> dict[str, object]:
        """The constructor arguments, which must be equal for two streams to merge.

        The keys are `d`, `affine`, `samplers` and `seed`, with `half_life` and `scale` if they are
        set. `samplers` replaces `eps` and `delta`.
        """
        own = {"d": self.d, "affine": self.affine, "samplers": self.samplers, "seed": self.seed}
        return own | self._options.settings

    @property
    def rank(self) -> int:
        """The numerical rank of the rows so far, with a column of ones if the stream is affine."""
        return self._lifted_gram().gram.rank

    def coreset(self, method: str = "singleton", size: int | None = None) -> Coreset:
        """Return a coreset of the rows so far.

        The stream is not changed, so you can add more rows and call this again.

        Parameters
        ----------
        method : {"singleton", "calibrated"}, default="singleton"
            `"singleton"` is the paper's random sample: the rows of the samplers that contain
            exactly one. With the default number of samplers, its distortion is at most `eps` with
            probability at least 1 − `delta`.

            `"calibrated"` fits weights to the stored rows by non-negative least squares, so that
            they reproduce AᵀA. It returns at most r(r + 1)/2 rows, where r is `rank`, and is exact
            if the stored rows are varied enough.
        size : int, optional
            The maximum number of rows, for the calibrated method only. If it is too small for an
            exact coreset, rows are chosen greedily to approximate AᵀA.

        Returns
        -------
        Coreset
            The selected rows and their weights, with the measured `distortion`. If the coreset is
            not exact, its `advice` says what to change.

        Raises
        ------
        InputError
            If an argument is invalid, `size` is given with the singleton method, or the calibration
            would not fit in memory.

        Warns
        -----
        AccuracyWarning
            If the coreset is not exact, and either it was calibrated with no `size`, or the data's
            condition number is above 1e5.

        Notes
        -----
        Calibrating m rows takes about 8m² bytes and O(m³) time. An exact coreset has m close to
        d²/2, so give a `size` if there are more than about 100 columns.

        Examples
        --------
        >>> import numpy as np
        >>> from streamsvd import StreamingCoreset
        >>> stream = StreamingCoreset(d=3)
        >>> stream.update(np.random.default_rng(0).normal(size=(1000, 3)))
        >>> stream.coreset("singleton").distortion < 0.5
        True
        >>> stream.coreset("calibrated")
        <Coreset: 6 weighted rows of 3 columns, exact>
        >>> stream.coreset("calibrated", size=4).advice
        '4 rows are too few to be exact. Raise size, up to 6.'
        """
        require_one_of("method", method, ("singleton", "calibrated"))
        if size is not None:
            if method == "singleton":
                raise SettingError(
                    "size applies only to the calibrated method. Use that method, or change "
                    "samplers to set the size of a singleton coreset."
                )
            size = require_integer("size", size)

        pool = self._pool()
        candidates = pool.retained_rows
        gram = pool.statistics.gram
        whitened = gram.whiten(pool.statistics.lift(candidates))
        has_every_row = len(candidates.ids) == self.rows_seen
        # The whitened rows include the input's weights, so these factors multiply those weights.
        if method == "singleton":
            factors = pool.singleton_weights(whitened)
        elif has_every_row and self.rows_seen <= calibration.max_calibrated_rows(gram.rank, size):
            factors = np.ones(len(candidates.ids))
        else:
            factors = calibration.calibrate(whitened, size, candidates.weights)
        chosen = np.flatnonzero(factors)

        condition = gram.condition_number(whitened)
        distortion = distortion_of(scale_rows(whitened[chosen], np.sqrt(factors[chosen])))
        if gram.rank:
            distortion += (1 + distortion) * gram.rounding_allowance(condition)

        advice = None
        if distortion > MAX_EXACT_DISTORTION:
            advice = self._advice(method, size, len(chosen), condition)
            expects_exact = method == "calibrated" and size is None
            if expects_exact or condition > MAX_EXACT_CONDITION:
                warnings.warn(advice, AccuracyWarning, stacklevel=2)

        weights = factors * candidates.weights_or_ones
        scale = None if self.scale is False else self._scaled_second_moments().moments.scale
        return Coreset(
            ids=candidates.ids[chosen],
            rows=candidates.rows[chosen],
            weights=weights[chosen],
            distortion=distortion,
            affine=self.affine,
            advice=advice,
            scale=scale,
        )

    def _advice(self, method: str, size: int | None, row_count: int, condition: float) -> str:
        """Return a message that says why a coreset is not exact, and what to change."""
        if condition > MAX_EXACT_CONDITION:
            return (
                f"The condition number is {condition:.1e}, above the limit of "
                f"{MAX_EXACT_CONDITION:.0e}, so rounding limits the accuracy. Drop a nearly "
                "redundant column or an extreme outlier row, or use the affine option if the "
                "columns share a large offset."
            )
        if method == "singleton":
            return "A singleton coreset is a random sample. Raise samplers, or calibrate it."
        exact_size = calibration.equation_count(self.rank)
        if row_count == size and size < exact_size:
            return f"{size:,} rows are too few to be exact. Raise size, up to {exact_size:,}."
        return (
            "The stored rows cannot reproduce AᵀA exactly. Raise samplers from "
            f"{self.samplers:,} to {4 * self.samplers:,} or more, and stream the rows again."
        )

    def _lifted_gram(self) -> LiftedGram:
        """Return the Gram matrix of all the rows so far."""
        return self._pool().statistics

    def _scaled_second_moments(self) -> SecondMoments:
        """Return the exact second moments of the rows so far, standardised if `scale` is set."""
        second_moments = self._lifted_gram().second_moments(self.rows_seen, self.weight)
        return second_moments.standardised(self.scale)

    def _to_storage_format(self, rows: Rows) -> np.ndarray:
        """Return dense rows unchanged, and raise `InputError` for sparse ones."""
        if not isinstance(rows, np.ndarray):
            raise InputError("These rows are sparse. Use SparseCoreset, which keeps them sparse.")
        return rows
