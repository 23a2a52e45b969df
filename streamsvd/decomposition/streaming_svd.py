"""One-pass, out-of-core SVD and PCA of a stream of rows, which can be saved, resumed and merged."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamsvd.decomposition.core import Snapshot, Stream
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import (
    SecondMoments,
    SVDAccumulator,
    new_accumulator,
    restore_accumulator,
)
from streamsvd.linalg import checking
from streamsvd.linalg.rows import RowsLike
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import require_integer


@public
class StreamingSVD(Stream):
    """The truncated SVD or PCA of a stream of dense or sparse rows, computed in one pass.

    Add rows with `update`, and call `model` at any time for the SVD of the rows so far. Memory does
    not grow with the number of rows. A stream can be saved, pickled, resumed and merged.

    The result is exact, up to rounding, for up to 3,072 columns. Wider rows go into a low-rank
    sketch, whose singular values are a little too low. The model then estimates by how much.

    Parameters
    ----------
    d : int
        The number of columns.
    k : int
        The number of components, from 1 to `d`.
    center : bool, default=False
        Whether to subtract the mean of each column, as PCA does. Sparse rows stay sparse.
    half_life : float, optional
        The half-life of exponential decay, in rows. The weight of a row that has n rows after it
        is multiplied by `2 ** (-n / half_life)`. By default, rows do not decay.
    scale : bool or array-like of shape (d,), default=False
        If True, centre each column and divide it by its standard deviation. This is not possible
        with a sketch. If an array of positive numbers, such as another model's `scale`, centre
        each column and divide it by its number.

    Attributes
    ----------
    d : int
        The number of columns.
    k : int
        The number of components.
    center : bool
        Whether the rows are centred. It is True if either `center` or `scale` was given.
    half_life : float or None
        The half-life in rows. You can assign a new one.
    scale : bool or ndarray of shape (d,)
        The `scale` argument.
    columns : list of str or None
        The column names, from the first data frame that was added.
    rows_seen : int
        The number of rows added so far.
    settings : dict
        The keyword arguments that construct an empty stream like this one.
    kind : str
        The name of this class in a state file, "svd".

    Raises
    ------
    InputError
        If an argument is invalid, if `scale` is True for rows that need a sketch, or if the stream
        would not fit in memory.

    See Also
    --------
    truncated_svd : Compute the SVD to a tolerance, for data that can be read more than once.
    StreamingCoreset : Keep a few weighted rows of a dense stream, in place of all the rows.
    SparseCoreset : Keep a few weighted rows of a wide, sparse stream.
    streamsvd.sklearn.StreamingPCA : A scikit-learn estimator with `fit` and `partial_fit`.

    Notes
    -----
    For up to 3,072 columns, or if `k` is above about an eighth of `d`, the stream accumulates the
    Gram matrix AᵀA. That takes O(d²) memory and O(d²) time for each dense row. Dense rows of up to
    128 columns are accumulated as a factor of AᵀA, which resolves small singular values down to
    rounding. A Gram matrix resolves them down to about 1e-7 of the largest.

    Otherwise the stream keeps a Nyström sketch: about 1.3k + 15 leading eigenpairs of AᵀA, which a
    few block Krylov steps update for each chunk of rows. That takes O(dk) memory, O(k) time for
    each non-zero value, and O(dk²) time for each chunk. The sketch is exact while the rank of the
    data fits in it. For more accurate values, raise `k` and use only the first components.

    The mean and variance of each column are updated with the parallel algorithm of Chan, Golub and
    LeVeque. A column with a large mean is shifted first, so that centring stays accurate.

    References
    ----------
    - Chan, Golub and LeVeque (1979). Updating formulae and a pairwise algorithm for computing
      sample variances.
    - Tropp, Yurtsever, Udell and Cevher (2017). Fixed-rank approximation of a positive-semidefinite
      matrix from streaming data.

    Examples
    --------
    >>> import numpy as np
    >>> from streamsvd import StreamingSVD
    >>> X = np.random.default_rng(0).standard_normal((1000, 20))
    >>> stream = StreamingSVD(d=20, k=3, center=True)
    >>> for block in np.split(X, 10):
    ...     stream.update(block)
    >>> stream
    <StreamingSVD(d=20, k=3, center=True): 1,000 rows seen>
    >>> model = stream.model()
    >>> model.vectors.shape
    (3, 20)
    >>> np.allclose(model.values, np.linalg.svd(X - X.mean(axis=0)).S[:3])
    True
    """

    kind = "svd"

    def __init__(
        self,
        d: int,
        k: int,
        center: bool = False,
        half_life: float | None = None,
        scale: bool | ArrayLike | None = False,
    ) -> None:
        d = require_integer("d", d)
        self.k = require_integer("k", k)
        options = RowOptions.checked(d, center, half_life, scale)
        self.center = options.center
        super().__init__(d, options, new_accumulator(d, self.k, options))

    @classmethod
    def _starting_from(
        cls, summary: SecondMoments, k: int, center: bool, half_life: float | None = None
    ) -> Self:
        """Return a stream that continues from a summary of earlier rows."""
        moments, accumulator = summary
        # The constructor's empty accumulator is replaced at once. Asking it for rank 1 avoids
        # failing the rank and memory checks for an accumulator that is never used.
        stream = cls(len(moments.origin), 1, center, half_life, moments.scale)
        stream.k = k
        stream._commit(Snapshot(moments, (accumulator,)))
        return stream

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that construct an empty stream like this one, as a dictionary.

        It has `d`, `k` and `center`, and also `half_life` and `scale` if they are set. Two streams
        can merge only if their settings are equal.
        """
        return {"d": self.d, "k": self.k, "center": self.center} | self._options.settings

    def update(self, rows: RowsLike, weights: ArrayLike | None = None) -> None:
        """Add one row or a block of rows to the stream.

        The second positional argument is `weights` here, but on the coreset streams it is `ids`.
        Pass both by keyword, so that the same call works on every stream.

        Parameters
        ----------
        rows : array-like, data frame or sparse matrix of shape (n, d) or (d,)
            The rows to add. Blocks may have any number of rows, and may mix dense and sparse. A
            data frame's columns are matched by name. You may reuse the array after the call.
        weights : float or array-like of shape (n,), optional
            A non-negative weight for each row, or one for all. A row of weight w counts as w
            copies of that row. By default, every weight is 1.

        Raises
        ------
        InputError
            If the rows have the wrong columns, a value is NaN, infinite or out of range, or a
            weight is invalid. No row of the update is added, so the stream can still be used.

        Notes
        -----
        Small updates are buffered and processed together, so adding one row at a time is cheap.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=2)
        >>> stream.update([3.0, 0.0])
        >>> stream.update([[2.0, 0.0], [0.0, 1.0]], weights=[4, 9])
        >>> stream.model().values.round(6).tolist()
        [5.0, 3.0]
        """
        block = checking.checked_rows(rows, self.d, self.columns)
        self._add_rows(block, checking.checked_weights(weights, block.shape[0]))
        self.columns = self.columns or checking.frame_column_names(rows)

    def widen(self, d: int) -> None:
        """Append columns to the stream, in which all the rows so far are zero.

        Use this when later rows have features that earlier ones lacked. If the stream grows past
        3,072 columns, its Gram matrix is converted to a sketch. If the columns have names, the new
        ones are empty, so give later rows as arrays.

        Parameters
        ----------
        d : int
            The new number of columns, which must be at least the current number.

        Raises
        ------
        InputError
            If `d` is too small, if `scale` is an array, if `scale` is True and the wider rows need
            a sketch, or if the wider stream would not fit in memory.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=2)
        >>> stream.update([[3.0, 0.0]])
        >>> stream.widen(3)
        >>> stream.update([[0.0, 0.0, 4.0]])
        >>> stream.model().values.round(6).tolist()
        [4.0, 3.0]
        """
        d = require_integer("d", d, self.d)
        moments, accumulator = self._second_moments().widened(d, self.k, self._options)
        self._commit(Snapshot(moments, (accumulator,)))
        self._set_width(d)

    def model(self) -> Model:
        """Compute the SVD of the rows so far.

        The stream can take more rows afterwards, and the call does not change later results.

        Returns
        -------
        Model
            The top `k` singular values and right singular vectors. If a sketch has lost
            accuracy, the model's `error` is None, and its `likely_error` is an estimate.

        Raises
        ------
        InputError
            If the stream has no rows, or if all their weights are zero.

        Notes
        -----
        Each call first processes any buffered rows. It then takes O(d³) time for a Gram matrix, or
        O(dk²) for a sketch.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=1)
        >>> stream.update([[3.0, 4.0]])
        >>> model = stream.model()
        >>> model.values.round(6).tolist(), model.vectors.round(6).tolist()
        ([5.0], [[0.6, 0.8]])
        """
        summary = self._scaled_second_moments()
        spectrum = summary.spectrum(self.k)
        return build_model(spectrum, summary.moments, self.center, passes=1, columns=self.columns)

    def _second_moments(self) -> SecondMoments:
        """Return the moments and the Gram matrix or sketch of all the rows so far."""
        moments, (accumulator,) = self._snapshot()
        assert isinstance(accumulator, SVDAccumulator)
        return SecondMoments(moments, accumulator)

    def _scaled_second_moments(self) -> SecondMoments:
        """Return the second moments with the columns standardised, if the stream has a scale."""
        return self._second_moments().standardised(self.scale)

    def _restore(self, arrays: Arrays) -> None:
        # The stored accumulator may be of another class than the one that the constructor chose.
        self._commit(self._committed._replace(accumulators=(restore_accumulator(arrays),)))
        super()._restore(arrays)


class ColumnMoments(Stream):
    """A stream that keeps only the mean and variance of each column.

    A sketch needs its scale before the first row, so an extra pass with this stream computes it.
    """

    kind = "spreads"

    def __init__(self, d: int, half_life: float | None = None) -> None:
        super().__init__(d, RowOptions(center=True, half_life=half_life))

    @property
    def settings(self) -> dict[str, object]:
        return {"d": self.d} | self._options.settings

    def deviations(self) -> np.ndarray:
        """Return each column's standard deviation, or infinity if the column is constant."""
        return self._snapshot().moments.deviations()
