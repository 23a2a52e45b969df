"""The public `Model`: a computed SVD, with the preprocessing that turns new rows into scores."""

import os
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamsvd.decomposition.model_files import MODEL_FORMAT, model_arrays, model_header, read_model
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.scoring import Scorer
from streamsvd.decomposition.signs import agreeing_signs
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg import checking
from streamsvd.linalg.rows import Rows, RowsLike, as_float64
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.schema import Schema
from streamsvd.matrices.objects import MatrixLike
from streamsvd.matrices.objects.mapping import RowMap, map_each_block, open_aligned
from streamsvd.runtime.errors import InputError, TooFewRows
from streamsvd.runtime.public import PickledByFields, public

# `Model.top_columns` treats an entry of a unit vector as zero up to this size.
NEGLIGIBLE_LOADING = 1e-9


@public
@dataclass(frozen=True, eq=False, repr=False)
class Model(PickledByFields):
    """A truncated SVD or PCA: the top k singular values and right singular vectors of some rows.

    A model also holds the term weighting, mean and scale that were applied to the rows, so that it
    can project new rows in the same way. You get one from `truncated_svd`, `StreamingSVD.model` or
    `Model.load`, and do not normally construct it. Its attributes are read-only. It can be saved
    or pickled, and later releases can open both.

    Parameters
    ----------
    values, vectors, errors, total : ndarray or float
        The decomposition, as described under Attributes.
    mean, columns, weighting, rows_seen, weight, passes, notes, scale : optional
        The preprocessing and the description of the data, as described under Attributes.
    estimated_error, left_out : optional
        The diagnostics, as described under Attributes.

    Attributes
    ----------
    values : ndarray of shape (k,)
        The singular values, largest first. A value that is zero to within rounding is given as 0.
    vectors : ndarray of shape (k, d)
        The right singular vectors, or principal axes, as orthonormal rows. A fit makes each
        vector's entry of largest magnitude positive. A model whose signs were chosen to agree with
        another's, as by `aligned`, may have either sign there.
    shares : ndarray of shape (k,)
        The share of the total variance that each component explains, or NaN if `total` is.
    total : float
        The sum of all the squared singular values, including those beyond the top k. This is the
        squared Frobenius norm of the preprocessed rows. It is NaN if it is not known, as for a
        linear operator.
    errors : ndarray of shape (k,)
        The relative error of each singular value, or NaN where it is not known. For a value of 0,
        the error is relative to the largest value.
    error : float or None
        The largest of `errors`, or None if any of them is not known.
    likely_error : float or None
        The same as `error` if that is known, and otherwise `estimated_error`.
    estimated_error : float or None
        An estimate of the largest relative error, from a one-pass sketch that cannot bound it.
        Read `likely_error`, which covers both cases.
    zero_within : float
        An upper bound on the true size of the singular values that are given as 0.
    mean : ndarray of shape (d,) or None
        The mean that is subtracted from each row, or None if the rows are not centred.
    scale : ndarray of shape (d,) or None
        The divisor of each centred column, or None if the rows are not scaled. It is infinite for
        a column that was constant, which makes that column zero.
    left_out : tuple of int
        The indices of the columns that varied, but were ignored because a given scale is infinite
        for them. This attribute is not saved or pickled.
    weighting : Weighting
        The term weighting, which is applied before the mean and scale. Its `scheme` is "counts"
        (no weighting), "log" or "tfidf". For "tfidf", its `idf` is an array of shape (d,).
    columns : list of str or None
        The column names or vocabulary words, if the input had any.
    rows_seen : int
        The number of rows that the model was fitted to.
    weight : float
        The total weight of those rows, after any decay. Without weights or decay, it equals
        `rows_seen`.
    passes : int
        The number of passes over the rows. Loading them into memory counts as one pass. For a
        linear operator A, a pass is one product of a block of vectors with both A and Aᵀ.
    notes : dict
        Facts about the input, as JSON values. Any key may be missing, and a model from
        `StreamingSVD.model` has none.

        - "name" (str): the name of the data set.
        - "synthetic" (bool): whether any of the data was synthetic.
        - "sparse" (bool): whether the rows were sparse.
        - "half_life" (float): the half-life of exponential decay, in rows.
        - "word_rules" (dict): how text was split into words, if the columns are word counts.
        - "ignored_words" (list of str): the stop words, which do not count as unknown words.
        - "outside_share" (float): the share of the word occurrences that were out of vocabulary.
        - "first_index" (int): the index of the first column in svmlight input, 0 or 1.

    See Also
    --------
    truncated_svd : Fit a model to an array, a sparse matrix, a corpus or a file.
    StreamingSVD : Fit a model to a stream, in one pass.

    Notes
    -----
    The model is the SVD of the matrix whose rows are `sqrt(w) * (weighting(a) - mean) / scale`, for
    each input row a with weight w. It takes O(kd) memory, and does not keep the left singular
    vectors. `transform` gives the scores of any rows.

    The errors apply to the singular values. The vectors can be less accurate, especially those
    whose values are close together.

    Examples
    --------
    >>> from streamsvd import truncated_svd
    >>> X = [[3.0, 0.0, 0.0], [0.0, 4.0, 0.0], [0.0, 0.0, 1.0]]
    >>> model = truncated_svd(X, k=2)
    >>> model.values.round(6).tolist()
    [4.0, 3.0]
    >>> model.shares.round(2).tolist()
    [0.62, 0.35]
    >>> model.vectors.shape
    (2, 3)
    >>> model.transform([[1.0, 2.0, 5.0]]).round(6).tolist()
    [[2.0, 1.0]]
    """

    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray
    total: float
    mean: np.ndarray | None = None
    columns: list[str] | None = None
    weighting: Weighting = field(default_factory=Weighting)
    rows_seen: int = 0
    weight: float = 0.0
    passes: int = 1
    notes: dict[str, Any] = field(default_factory=dict)
    scale: np.ndarray | None = None
    estimated_error: float | None = None
    left_out: tuple[int, ...] = ()

    def __repr__(self) -> str:
        k, d = self.vectors.shape
        parts = [
            f"{_count_noun(k, 'component')} of {_count_noun(d, 'column')}",
            _count_noun(self.rows_seen, "row"),
        ]
        if self.mean is not None:
            parts.append("centred")
        if self.scale is not None:
            parts.append("scaled")
        if k and self.error is not None:
            parts.append(f"error {self.error:.0e}")
        elif self.estimated_error is not None:
            parts.append(f"estimated error {self.estimated_error:.0e}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    @property
    def error(self) -> float | None:
        """The largest relative error of a singular value, or None if any error is not known.

        It is usually None after one or two passes over wide rows. Use `likely_error` then.
        """
        return None if np.isnan(self.errors).any() else float(self.errors.max())

    @property
    def likely_error(self) -> float | None:
        """The largest relative error to expect in a singular value, or None if nothing is known.

        This is `error` if that is known. Otherwise it is the estimate from a one-pass sketch, which
        is not a bound.
        """
        return self.estimated_error if self.error is None else self.error

    @property
    def zero_within(self) -> float:
        """An upper bound on the true size of the singular values that are given as 0.

        It is 0 if no value is given as 0, and NaN if the error of such a value is not known.
        """
        return float(self.errors[self.values == 0].max(initial=0.0) * (self.values[0] or 1.0))

    @property
    def shares(self) -> np.ndarray:
        """The share of the total variance that each component explains, with shape (k,).

        This is `values ** 2 / total`. For centred rows it equals the `explained_variance_ratio_` of
        scikit-learn's PCA. Otherwise the shares are of the uncentred sum of squares.
        """
        return np.square(self.values / np.sqrt(self.total or 1.0))

    def top(self, k: int) -> Self:
        """Return a model with only the first `k` components.

        Parameters
        ----------
        k : int
            The number of components to keep. If the model has fewer, all are kept.

        Returns
        -------
        Model
            A new model, whose arrays are views of this model's.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> model = truncated_svd([[3.0, 0.0], [0.0, 4.0]], k=2)
        >>> model.top(1).values.round(6).tolist()
        [4.0]
        """
        return replace(
            self, values=self.values[:k], vectors=self.vectors[:k], errors=self.errors[:k]
        )

    def aligned(self, other: "Model") -> Self:
        """Return the same model, with signs that agree with those of `other`.

        The sign of a singular vector is arbitrary, so a component and its scores can flip between
        two fits to nearly the same rows. Align each new model of a stream with the previous one to
        prevent that. Vector i is negated if its dot product with vector i of `other` is negative.

        Parameters
        ----------
        other : Model
            The model to agree with. It must have the same columns, which are matched by name if
            both models have names, and otherwise by position. It may have any number of
            components: those that it lacks keep their signs.

        Returns
        -------
        Model
            A new model, which differs from this one only in the signs of its vectors. Its columns
            are in this model's order. `top`, `save` and pickling keep the signs.

        Raises
        ------
        InputError
            If `other` is not a `Model`, or has different columns.

        Notes
        -----
        Components are paired by position, and are never reordered or rotated. Two components whose
        singular values are close can swap or mix between fits, and no choice of signs undoes that.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=1)
        >>> stream.update([[4.0, -3.0]])
        >>> previous = stream.model()
        >>> previous.vectors.round(2).tolist()
        [[0.8, -0.6]]
        >>> stream.update([[6.0, -8.0]])
        >>> stream.model().vectors.round(2).tolist()
        [[-0.64, 0.77]]
        >>> stream.model().aligned(previous).vectors.round(2).tolist()
        [[0.64, -0.77]]
        """
        if not isinstance(other, Model):
            raise InputError(
                f"`other` must be a Model, not {type(other).__name__}. Get one from "
                "`truncated_svd`, `StreamingSVD.model` or `Model.load`."
            )
        signs = agreeing_signs(self.vectors, _vectors_in_columns_of(self, other))
        return replace(self, vectors=signs[:, None] * self.vectors)

    def transform(self, rows: MatrixLike) -> np.ndarray:
        """Project rows onto the components, and return their scores.

        The model's term weighting, mean and scale are applied first, so pass raw rows.

        Parameters
        ----------
        rows : matrix of shape (n, d), or one row of shape (d,)
            Any matrix that `truncated_svd` takes, apart from a `LinearOperator`. If it and the
            model both have column names, the columns are matched by name. A file, a lazy frame or
            an AnnData object may have other columns too.

        Returns
        -------
        ndarray of shape (n, k)
            The float64 coordinates of each row along the vectors. For one row, n is 1. For a Dask
            array, the result is a Dask array, which is computed only when it is used.

        Raises
        ------
        InputError
            If the rows have the wrong columns, if a value is NaN, infinite or too large, or if a
            count is negative under the "log" or "tfidf" weighting.

        See Also
        --------
        inverse_transform : Map scores back to rows.
        residuals : Measure how far rows lie from the span of the components.
        t_squared : Measure how extreme rows are within that span.

        Notes
        -----
        This takes O(k) time for each stored value. Rows are read and converted to float64 one block
        at a time, and sparse rows are never made dense.

        The scores of the fitted rows, divided by `values`, are the left singular vectors. If the
        rows had weights, multiply each by the square root of its weight too.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> X = [[1.0, 1.0], [4.0, 5.0], [7.0, 9.0]]
        >>> model = truncated_svd(X, k=1, center=True)
        >>> model.transform([[7.0, 9.0], [-2.0, -3.0]]).round(6).tolist()
        [[5.0], [-10.0]]
        """
        return RowMap(self._scorer.scores_of_raw_rows, self._schema, len(self.values))(rows)

    def inverse_transform(self, scores: MatrixLike) -> np.ndarray:
        """Map scores back to rows, in the units of the data.

        This undoes the projection, the scale and the centring, but not the term weighting. What lay
        outside the span of the components is lost, so for the scores of the fitted rows the result
        is their best approximation of rank k.

        Parameters
        ----------
        scores : matrix of shape (n, k), or one row of shape (k,)
            The scores, as `transform` returns them.

        Returns
        -------
        ndarray of shape (n, d)
            The dense float64 rows. For a Dask array, the result is a Dask array.

        Raises
        ------
        InputError
            If there is not one column for each component, or a value is NaN, infinite or too large.

        See Also
        --------
        transform : Project rows onto the components.
        residuals : Measure the distance of rows from their reconstructions, without forming them.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> model = truncated_svd([[1.0, 1.0], [4.0, 5.0], [7.0, 9.0]], k=1, center=True)
        >>> model.inverse_transform([[5.0], [-10.0]]).round(6).tolist()
        [[7.0, 9.0], [-2.0, -3.0]]
        """
        k, d = self.vectors.shape
        reconstruct = self._scorer.preprocessor.reconstructor(self.vectors)
        return RowMap(reconstruct, Schema(k, False, None, SourceMetadata()), d)(scores)

    def residuals(self, rows: MatrixLike, unknown: RowsLike | None = None) -> np.ndarray:
        """Return the reconstruction error of each row: its distance from the components' span.

        A large residual marks a row that the model does not describe. The distance is Euclidean,
        and is measured after the model's term weighting, mean and scale. Components whose singular
        value is 0 are not part of the span.

        Parameters
        ----------
        rows : matrix of shape (n, d), or one row of shape (d,)
            The rows, as for `transform`.
        unknown : array-like or sparse matrix of shape (n, any), optional
            The rows' counts of out-of-vocabulary words, with a column for each such word. They add
            to the residual as words that no fitted row contained.

        Returns
        -------
        ndarray of shape (n,)
            The distance of each row. Its square is also known as the Q statistic.

        Raises
        ------
        InputError
            If either argument is invalid, as for `transform`, or if their numbers of rows differ.

        Warns
        -----
        RuntimeWarning
            If the model is scaled, and a column that was constant in the fit has another value.
            That column has no standard deviation, so the change counts in its own units.

        See Also
        --------
        t_squared : Measure how extreme rows are within the span of the components.

        Notes
        -----
        This takes O(k) time for each stored value. A sparse row that lies almost in the span takes
        O(dk), because its residual is then computed explicitly to avoid cancellation.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> model = truncated_svd([[3.0, 4.0], [6.0, 8.0]], k=1)
        >>> model.residuals([[9.0, 12.0], [4.0, -3.0]]).round(6).tolist()
        [0.0, 5.0]
        """
        scorer = self._scorer
        unknown_counts = None if unknown is None else _validate_unknown_counts(unknown)
        measure = partial(scorer.residuals_of_raw_rows, unknown_counts)
        results = map_each_block(measure, open_aligned(rows, self._schema))
        distances = np.concatenate([np.empty(0), *(distances for distances, _ in results)])
        changed_columns = {column for _, columns in results for column in columns}
        n = len(distances)
        if unknown_counts is not None and unknown_counts.shape[0] != n:
            raise InputError(
                f"There are {n:,} rows, but `unknown` has word counts for "
                f"{unknown_counts.shape[0]:,}. Give one row of counts for each."
            )
        if changed_columns:
            message = scorer.changed_columns_warning(sorted(changed_columns))
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return distances

    def t_squared(self, rows: MatrixLike) -> np.ndarray:
        """Return Hotelling's T² of each row, which measures how extreme its scores are.

        T² is the sum of the squared scores, each divided by the variance of its component.
        Components whose singular value is 0 are left out.

        Parameters
        ----------
        rows : matrix of shape (n, d), or one row of shape (d,)
            The rows, as for `transform`.

        Returns
        -------
        ndarray of shape (n,)
            The T² of each row.

        Raises
        ------
        InputError
            If the rows are invalid, as for `transform`.

        See Also
        --------
        residuals : Measure how far rows lie from the span of the components.

        Notes
        -----
        The variances are `values ** 2 / (weight - 1)`. If `weight` is below 2, the divisor is
        `min(weight, 1)` instead.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> X = [[1.0, 1.0], [4.0, 5.0], [7.0, 9.0]]
        >>> model = truncated_svd(X, k=1, center=True)
        >>> model.t_squared([[7.0, 9.0], [13.0, 17.0]]).round(6).tolist()
        [1.0, 9.0]
        """
        return self._scorer.t_squared(np.asarray(self.transform(rows)))

    def top_columns(self, component: int, count: int) -> list[tuple[str, float]]:
        """Return the columns with the largest loadings in a component, such as a topic's words.

        Parameters
        ----------
        component : int
            The index of the component, from 0.
        count : int
            The maximum number of columns to return.

        Returns
        -------
        list of (str, float)
            Each column's name and its entry in the vector, in descending order of magnitude. A
            column with no name is called "#1", "#2" and so on. Entries of magnitude 1e-9 or less
            are left out.

        Examples
        --------
        >>> from streamsvd import truncated_svd
        >>> model = truncated_svd([[3.0, 0.0, 4.0], [6.0, 0.0, 8.0]], k=1)
        >>> [(name, round(loading, 6)) for name, loading in model.top_columns(0, 3)]
        [('#3', 0.8), ('#1', 0.6)]
        """
        vector = self.vectors[component]
        magnitudes = np.abs(vector)
        # Partition first, so that only the largest entries and any ties with them are sorted.
        cut = max(len(vector) - max(count, 1), 0)
        candidates = np.flatnonzero(magnitudes >= np.partition(magnitudes, cut)[cut])
        indices = candidates[np.argsort(-magnitudes[candidates], kind="stable")[:count]]

        loadings = []
        for index in indices:
            if magnitudes[index] > NEGLIGIBLE_LOADING:
                name = self.columns[index] if self.columns else ""
                loadings.append((name or f"#{index + 1}", float(vector[index])))
        return loadings

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to an `.npz` file, which `load` and the command line can read.

        The write is atomic, so a crash leaves either the old file or the new one.

        Parameters
        ----------
        path : str or path-like
            The file to write. No extension is added. An existing model file is replaced.

        Raises
        ------
        InputError
            If `path` already holds something other than a model, or a model that has been edited
            since it was written.

        See Also
        --------
        load : Read a model from a file.

        Notes
        -----
        The file uses no pickle, and `numpy.load` can open it. Its main arrays are
        "singular_values", "singular_vectors", "value_errors" and "variance_shares".

        Examples
        --------
        >>> import numpy as np
        >>> from streamsvd import truncated_svd
        >>> truncated_svd([[3.0, 0.0], [0.0, 4.0]], k=2).save("example-model.npz")
        >>> with np.load("example-model.npz") as arrays:
        ...     arrays["singular_values"].round(6).tolist()
        [4.0, 3.0]
        """
        MODEL_FORMAT.write(Path(path), model_header(self), model_arrays(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model from a file.

        Parameters
        ----------
        path : str or path-like
            An `.npz` file from `save` or `streamsvd svd`, or a coreset's `.npz` file, which also
            contains a model. It may be from this release or an earlier one.

        Returns
        -------
        Model
            The stored model.

        Raises
        ------
        InputError
            If the file is damaged, is not a model or coreset file, or has a newer format version
            than this release can read.
        FileNotFoundError
            If there is no such file.

        See Also
        --------
        save : Write a model to a file.

        Examples
        --------
        >>> from streamsvd import Model, truncated_svd
        >>> truncated_svd([[3.0, 0.0], [0.0, 4.0]], k=2).save("example-model.npz")
        >>> Model.load("example-model.npz").values.round(6).tolist()
        [4.0, 3.0]
        """
        model = cls.__new__(cls)
        model._restore_fields(read_model(Path(path)))
        return model

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self)

    @cached_property
    def _schema(self) -> Schema:
        """The columns with which the model was fitted, to which other rows are aligned."""
        is_sparse = bool(self.notes.get("sparse")) or self.weighting.scheme != "counts"
        metadata = SourceMetadata.from_json(self.notes)
        return Schema(self.vectors.shape[1], is_sparse, self.columns, metadata)

    def _pickled_fields(self) -> dict[str, object]:
        # The weighting is stored as a dictionary, since a pickle may name only public classes.
        stored = super()._pickled_fields() | {"weighting": dict(vars(self.weighting))}
        del stored["left_out"]
        return stored

    def _restore_fields(self, stored: dict[str, object]) -> None:
        weighting = stored["weighting"]
        assert isinstance(weighting, dict)
        super()._restore_fields(stored | {"weighting": Weighting(**weighting)})


def build_model(
    spectrum: Spectrum,
    moments: RunningMoments,
    center: bool,
    passes: int,
    columns: list[str] | None,
) -> Model:
    """Return the model for a solver's result. Raise `TooFewRows` if the total weight is zero."""
    if not moments.weight:
        cause = "every weight is zero" if moments.rows else "there are no rows"
        raise TooFewRows(f"There is nothing to decompose: {cause}. Give some rows.")
    left_out = []
    if moments.scale is not None:
        is_ignored_but_varies = np.isinf(moments.scale) & np.isfinite(moments.deviations())
        left_out = np.flatnonzero(is_ignored_but_varies).tolist()
    return Model(
        values=spectrum.values,
        vectors=spectrum.vectors,
        errors=spectrum.errors,
        total=moments.trace,
        mean=moments.mean if center else None,
        columns=columns,
        rows_seen=moments.rows,
        weight=moments.weight,
        passes=passes,
        scale=moments.scale,
        estimated_error=spectrum.estimated_error,
        left_out=tuple(left_out),
    )


def _vectors_in_columns_of(model: Model, other: Model) -> np.ndarray:
    """Return the vectors of `other` in the column order of `model`, or raise if columns differ."""
    remedy = "Fit both to the same columns."
    width, other_width = model.vectors.shape[1], other.vectors.shape[1]
    if width != other_width:
        raise InputError(
            f"These models cannot be aligned: this one has {_count_noun(width, 'column')}, and "
            f"the other has {other_width:,}. {remedy}"
        )
    if not model.columns or not other.columns or model.columns == other.columns:
        return other.vectors

    other_index = {name: index for index, name in enumerate(other.columns)}
    if absent := [name for name in model.columns if name not in other_index]:
        raise InputError(
            f"These models cannot be aligned: the other has no column {absent[0]!r}. {remedy}"
        )
    if len(set(model.columns)) < width:
        raise InputError(
            "These models cannot be aligned: two columns have the same name, so they cannot be "
            "matched. Fit both to the same columns in the same order."
        )
    return other.vectors[:, [other_index[name] for name in model.columns]]


def _validate_unknown_counts(unknown: RowsLike) -> Rows:
    """Return out-of-vocabulary counts in float64, or raise if they are invalid."""
    counts = as_float64(checking.checked_rows(unknown))
    checking.check_values(counts)
    return counts


def _count_noun(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "2,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
