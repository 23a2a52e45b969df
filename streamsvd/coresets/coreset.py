"""The `Coreset` class that every method returns, with its SVD and its distortion."""

from dataclasses import dataclass

import numpy as np

from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.in_memory import solve_in_memory
from streamsvd.decomposition.moments import measure_rows
from streamsvd.decomposition.request import SVDRequest
from streamsvd.linalg.rows import Rows
from streamsvd.linalg.summary import Block
from streamsvd.linalg.svd import fix_signs, right_svd
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.public import PickledByFields, public
from streamsvd.runtime.validation import require_integer

# A coreset counts as exact if its distortion is at most this.
MAX_EXACT_DISTORTION = 1e-9
# The relative error allowed in the singular values of a sparse coreset.
SPARSE_CORESET_TOLERANCE = 1e-9


@public
@dataclass(frozen=True, eq=False)
class Coreset(PickledByFields):
    """A small, weighted subset of a matrix's rows that stands in for the whole matrix.

    The coreset's Gram matrix, Σ wᵢaᵢaᵢᵀ, approximates AᵀA of all the rows. The weights apply to
    squared distances, like scikit-learn's `sample_weight`. To use the rows as a plain matrix,
    multiply each by the square root of its weight.

    A stream's `coreset` method returns one of these. Its attributes cannot be reassigned, and
    `len(coreset)` is its number of rows, m.

    Parameters
    ----------
    ids : ndarray of shape (m,)
        The id of each row.
    rows : ndarray or scipy.sparse.csr_array of shape (m, d)
        The rows, as float64.
    weights : ndarray of shape (m,)
        The weight of each row.
    distortion : float or None
        The measured distortion, if any.
    affine : bool, default=False
        Whether the rows stand in for the centred data.
    advice : str, optional
        What to change for a more accurate coreset.
    scale : ndarray of shape (d,), optional
        The divisor of each centred column.
    likely_missed_variance : float, optional
        The estimated share of the top k components' variance that the coreset misses.

    Attributes
    ----------
    ids : ndarray of shape (m,)
        The distinct ids of the selected rows, in ascending order. By default, a row's id is its
        0-based position in the stream.
    rows : ndarray or scipy.sparse.csr_array of shape (m, d)
        The selected input rows as float64, neither weighted, centred nor scaled. They are sparse if
        they come from a `SparseCoreset`.
    weights : ndarray of shape (m,)
        The positive weight of each row, which includes any input weight and exponential decay.
    distortion : float or None
        The smallest ε for which this is an ε-coreset: the maximum relative error in the sum of
        squared distances from the rows to any subspace. It is measured against the exact AᵀA, and
        includes an allowance for rounding. It is None for `SparseCoreset` and `WideCoreset`, which
        do not measure it.
    exact : bool
        Whether `distortion` is known and at most 1e-9.
    affine : bool
        Whether the coreset also stands in for the data's total weight, mean and centred rows,
        which it matches exactly only if it is `exact`. `svd` centres an affine coreset.
    mean : ndarray of shape (d,)
        The weighted mean of the rows.
    scale : ndarray of shape (d,) or None
        The numbers by which `svd` divides the centred columns, or None for no scaling. A constant
        column has an infinite scale.
    advice : str or None
        A message that says why the coreset is less accurate than it could be, and usually what to
        change. It is None if there is nothing to report.
    likely_missed_variance : float or None
        An estimate, not a bound, of the variance that the coreset's top k singular vectors fail to
        capture, as a share of what the best k vectors capture. `SparseCoreset` and `WideCoreset`
        compute it from their running SVD. Otherwise it is None.

    See Also
    --------
    StreamingCoreset : Build a coreset of dense rows.
    SparseCoreset : Build a coreset of sparse rows.
    WideCoreset : Build a coreset of dense rows with many columns.

    Examples
    --------
    An exact coreset gives the same least-squares fit as all the rows.

    >>> import numpy as np
    >>> from streamsvd import StreamingCoreset
    >>> data = np.random.default_rng(0).normal(size=(1000, 3))
    >>> stream = StreamingCoreset(d=3)
    >>> stream.update(data)
    >>> coreset = stream.coreset("calibrated")
    >>> coreset
    <Coreset: 6 weighted rows of 3 columns, exact>
    >>> np.array_equal(coreset.rows, data[coreset.ids])
    True
    >>> small = coreset.rows * np.sqrt(coreset.weights)[:, None]
    >>> fit = np.linalg.lstsq(small[:, :2], small[:, 2])[0]
    >>> np.allclose(fit, np.linalg.lstsq(data[:, :2], data[:, 2])[0])
    True
    """

    # Pickles store these fields under their names.
    ids: np.ndarray
    rows: Rows
    weights: np.ndarray
    distortion: float | None
    affine: bool = False
    advice: str | None = None
    scale: np.ndarray | None = None
    likely_missed_variance: float | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        m, d = self.rows.shape
        row_noun = "row" if m == 1 else "rows"
        column_noun = "column" if d == 1 else "columns"
        parts = [f"{m:,} weighted {row_noun} of {d:,} {column_noun}"]
        if not isinstance(self.rows, np.ndarray):
            parts.append("sparse")
        if self.affine:
            parts.append("affine")
        if self.scale is not None:
            parts.append("scaled")
        if self.exact:
            parts.append("exact")
        elif self.distortion is not None:
            parts.append(f"distortion {self.distortion:.3g}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    @property
    def exact(self) -> bool:
        """Whether `distortion` was measured, and is at most 1e-9."""
        return self.distortion is not None and self.distortion <= MAX_EXACT_DISTORTION

    @property
    def mean(self) -> np.ndarray:
        """The weighted mean of the rows, of shape (d,).

        It stands in for the data's mean only if the coreset is affine.
        """
        moments, _ = measure_rows(self.rows, self.weights, center=True, scale=None)
        return moments.mean

    def svd(self, k: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Compute the top singular values and right singular vectors of the weighted rows.

        The rows are first centred on `mean` if the coreset is affine, and divided by `scale` if it
        has one. Sparse rows stay sparse.

        Parameters
        ----------
        k : int, optional
            The number of components. The default is d for dense rows, and the coreset's rank for
            sparse ones.

        Returns
        -------
        values : ndarray of shape (k,)
            The singular values, in descending order. For dense rows, those beyond the coreset's
            rank are zero, up to rounding.
        vectors : ndarray of shape (k, d)
            The right singular vectors, as rows. In each, the entry of largest magnitude is
            positive.

        Raises
        ------
        InputError
            If `k` is not an integer from 1 to d, or the rows are sparse and their rank is below
            `k`.

        Examples
        --------
        >>> from streamsvd import StreamingCoreset
        >>> stream = StreamingCoreset(d=2)
        >>> stream.update([[3, 4], [6, 8]], weights=[12, 1])
        >>> values, vectors = stream.coreset("calibrated").svd(k=1)
        >>> values.round(6), vectors.round(6)
        (array([20.]), array([[0.6, 0.8]]))
        """
        d = self.rows.shape[1]
        is_default = k is None
        if k is None:
            k = d if isinstance(self.rows, np.ndarray) else min(self.rows.shape)
        k = require_integer("k", k)
        if k > d:
            raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
        values, vectors = leading_svd(self, k)
        required_rank = 1 if is_default else k
        if len(values) < required_rank:
            raise InputError(
                f"k is {k}, and the coreset has rank {len(values)}. Lower k, or raise the size."
            )
        return values, fix_signs(vectors)


def leading_svd(coreset: Coreset, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to k singular values of a coreset, and the right singular vectors as rows.

    Unlike `Coreset.svd`, this does not validate k or fix the vectors' signs. For sparse rows it
    omits the singular values that are zero.
    """
    if not isinstance(coreset.rows, np.ndarray):
        request = SVDRequest(
            min(k, coreset.rows.shape[1]), coreset.affine, SPARSE_CORESET_TOLERANCE
        )
        if coreset.scale is not None:
            request = request._replace(scale=coreset.scale)
        block = Block(coreset.ids, coreset.rows, weights=coreset.weights)
        values, vectors, *_ = solve_in_memory([block], request).spectrum
        return values[values > 0], vectors[values > 0]

    moments, rows = measure_rows(coreset.rows, coreset.weights, coreset.affine, coreset.scale)
    assert isinstance(rows, np.ndarray)
    centred = moments.centred(rows, coreset.weights)
    # Pad with rows of zeros, so that a coreset of fewer than k rows still gives k vectors.
    padding = max(k - len(coreset), 0)
    values, vectors = right_svd(np.pad(centred, ((0, padding), (0, 0))))
    return values[:k], vectors[:k]


def coreset_from_batch(
    batch: Batch, affine: bool, advice: str | None = None, scale: np.ndarray | None = None
) -> Coreset:
    """Copy weighted rows into a coreset with no measured distortion, combining duplicate rows."""
    distinct = batch.deduplicated()
    weights = distinct.weights_or_ones
    return Coreset(distinct.ids, distinct.rows, weights, None, affine, advice, scale)


def distortion(whitened: np.ndarray) -> float:
    """Return a coreset's distortion, ‖YᵀY − I‖₂, where Y is `whitened`.

    Y holds the coreset's rows, each times the square root of its weight, multiplied by the whitener
    Z of the full data. A factor of the coreset's Gram matrix can replace the weighted rows.
    """
    eigenvalues = np.linalg.eigvalsh(whitened.T @ whitened)
    return float(np.abs(eigenvalues - 1).max(initial=0.0))
