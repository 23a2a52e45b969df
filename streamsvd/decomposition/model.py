"""A finished SVD, with all that it takes to turn rows into scores."""

import os
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamsvd.decomposition.model_files import MODEL_FORMAT, model_arrays, model_header, read_model
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.scoring import Scorer
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.weighting import Weighting
from streamsvd.linalg import checking
from streamsvd.linalg import rows as blocks
from streamsvd.linalg.blockwise import float64_blocks
from streamsvd.runtime.errors import InputError, TooFewRows
from streamsvd.runtime.public import PickledByFields, public


@public
@dataclass(frozen=True, eq=False)
class Model(PickledByFields):
    """The top singular values, largest first, and the right singular vectors as rows.

    `errors` are the values' estimated relative errors, or NaN where they are not known. A value
    that is zero to within rounding is 0, and its error is relative to the largest value.
    """

    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray
    total: float  # the sum of all the squared singular values; NaN if it is not known
    mean: np.ndarray | None = None  # None if the rows are not centred
    columns: list[str] | None = None  # the words or names
    weighting: Weighting = field(default_factory=Weighting)
    rows_seen: int = 0
    weight: float = 0.0  # of all those rows
    passes: int = 1
    notes: dict[str, Any] = field(default_factory=dict)  # the data's name, and its word rules
    scale: np.ndarray | None = None  # divides each centred column; infinite for a constant one
    estimated_error: float | None = None  # of one pass, which cannot know `errors`
    # The columns that varied, though a given scale has them as constant. They are not stored.
    left_out: tuple[int, ...] = field(default=(), repr=False)

    @property
    def error(self) -> float | None:
        """The largest of `errors`, or None if any is not known."""
        return None if np.isnan(self.errors).any() else float(self.errors.max())

    @property
    def likely_error(self) -> float | None:
        """The largest relative error to expect: `error`, or after one pass an estimate of it."""
        return self.estimated_error if self.error is None else self.error

    @property
    def zero_within(self) -> float:
        """The most that a value which is given as 0 may be."""
        return float(self.errors[self.values == 0].max(initial=0.0) * (self.values[0] or 1.0))

    @property
    def shares(self) -> np.ndarray:
        """Each component's share of the variance."""
        return np.square(self.values / np.sqrt(self.total or 1.0))

    def top(self, k: int) -> Self:
        """With only the first k components."""
        return replace(
            self, values=self.values[:k], vectors=self.vectors[:k], errors=self.errors[:k]
        )

    def transform(self, rows: Any) -> np.ndarray:
        """The scores of one row or a block, after the model's weighting, mean and scale."""
        block, scorer = self._checked(rows), self._scorer
        scores = np.empty((block.shape[0], len(self.values)))
        for place, part in float64_blocks(block, block.shape[1]):
            scores[place] = scorer.scores(scorer.preprocessor.weighted(part, place.start))
        return scores

    def residuals(self, rows: Any, unknown: blocks.Rows | None = None) -> np.ndarray:
        """Return each row's distance from the subspace of the components that have variance.

        Parameters
        ----------
        rows : array, data frame or sparse matrix of shape (n, d)
            One row or a block, with the model's columns.
        unknown : array or sparse matrix of shape (n, any), optional
            The rows' counts of words that the model lacks, with a column for each word. They count
            as words that no fitted row had.

        Returns
        -------
        ndarray of shape (n,)

        Warns
        -----
        RuntimeWarning
            If a column that was constant when a scaled model was fitted has another value. It has
            no standard deviation, so the change counts in the column's own units.
        """
        block, scorer = self._checked(rows), self._scorer
        if unknown is not None:
            unknown = blocks.as_float(checking.as_rows(unknown))
            checking.refuse_bad_values(unknown)
            if unknown.shape[0] != block.shape[0]:
                raise InputError(
                    f"{block.shape[0]:,} rows came with unknown words for {unknown.shape[0]:,}. "
                    "Give one row of counts for each."
                )

        distances, moved = np.empty(block.shape[0]), set[int]()
        for place, part in float64_blocks(block, block.shape[1]):
            weighted, outside = scorer.preprocessor.weighted(part, place.start), None
            if unknown is not None:
                weighted, outside = self.weighting.with_unknown(
                    part, unknown[place], self.weight, "The block"
                )
            moved.update(scorer.changed_columns(weighted))
            distances[place] = scorer.residuals(weighted, scorer.scores(weighted), outside)
        if moved:
            warnings.warn(
                scorer.changed_columns_warning(sorted(moved)), RuntimeWarning, stacklevel=2
            )
        return distances

    def t_squared(self, rows: Any) -> np.ndarray:
        """Hotelling's T² of each row: its squared scores, each over its component's variance."""
        return self._scorer.t_squared(self.transform(rows))

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self)

    def _checked(self, rows: Any) -> blocks.Rows:
        return checking.as_rows(rows, self.vectors.shape[1], self.columns)

    def _pickled_fields(self) -> dict[str, Any]:
        stored = super()._pickled_fields() | {"weighting": dict(vars(self.weighting))}
        del stored["left_out"]
        return stored

    def _restore_fields(self, stored: dict[str, Any]) -> None:
        super()._restore_fields(stored | {"weighting": Weighting(**stored["weighting"])})

    def top_columns(self, component: int, count: int) -> list[tuple[str, float]]:
        """The names and entries of the columns that weigh most in a component."""
        vector = self.vectors[component]
        sizes, place = np.abs(vector), max(len(vector) - max(count, 1), 0)
        large = np.flatnonzero(sizes >= np.partition(sizes, place)[place])
        top = large[np.argsort(-sizes[large], kind="stable")[:count]]
        return [
            ((self.columns[j] if self.columns else "") or f"#{j + 1}", float(vector[j]))
            for j in top
            if abs(vector[j]) > 1e-9
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        MODEL_FORMAT.write(Path(path), model_header(self), model_arrays(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model, or the model in a coreset's `.npz` file."""
        model = cls.__new__(cls)
        model._restore_fields(read_model(Path(path)))
        return model


def build_model(
    found: Spectrum,
    totals: RunningMoments,
    center: bool,
    passes: int,
    columns: list[str] | None,
) -> Model:
    """Return the model of a solver's result. Raise if the rows had no weight."""
    if not totals.weight:
        having = "every weight is zero" if totals.rows else "there are no rows"
        raise TooFewRows(f"There is nothing to decompose: {having}. Give some rows.")
    left_out = []
    if totals.scale is not None:
        varied = np.isinf(totals.scale) & np.isfinite(totals.deviations())
        left_out = np.flatnonzero(varied).tolist()
    return Model(
        found.values,
        found.vectors,
        found.errors,
        totals.energy,
        totals.mean if center else None,
        columns,
        rows_seen=totals.rows,
        weight=totals.weight,
        passes=passes,
        scale=totals.scale,
        estimated_error=found.estimate,
        left_out=tuple(left_out),
    )
