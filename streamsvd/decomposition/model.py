"""A finished SVD, with all that it takes to turn rows into scores."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamsvd.decomposition.constant_columns import ConstantColumns
from streamsvd.decomposition.moments import RunningMoments, degrees_of_freedom
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.weighting import Weighting
from streamsvd.errors import InputError, TooFewRows
from streamsvd.files.models import MODEL_FORMAT, packed_names, read_model
from streamsvd.linalg import checking
from streamsvd.linalg import rows as blocks
from streamsvd.linalg.blockwise import float64_blocks
from streamsvd.public import PickledByFields, public

MOST_NAMED = 10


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

    @classmethod
    def of(
        cls,
        found: Spectrum,
        totals: RunningMoments,
        center: bool,
        passes: int,
        columns: list[str] | None,
    ) -> Self:
        if not totals.weight:
            having = "every weight is zero" if totals.rows else "there are no rows"
            raise TooFewRows(f"There is nothing to decompose: {having}. Give some rows.")
        left_out = []
        if totals.scale is not None:
            varied = np.isinf(totals.scale) & np.isfinite(totals.deviations())
            left_out = np.flatnonzero(varied).tolist()
        return cls(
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

    @property
    def preprocessor(self) -> Preprocessor:
        """The weighting, mean and scale that rows go through before they are projected."""
        return Preprocessor(self.mean, self.scale, self.weighting)

    def top(self, k: int) -> Self:
        """With only the first k components."""
        return replace(
            self, values=self.values[:k], vectors=self.vectors[:k], errors=self.errors[:k]
        )

    def transform(self, rows: Any) -> np.ndarray:
        """The scores of one row or a block, after the model's weighting, mean and scale."""
        block = self._checked(rows)
        scores = np.empty((block.shape[0], len(self.values)))
        for place, part in float64_blocks(block, block.shape[1]):
            scores[place] = self.scores(self.preprocessor.weighted(part, place.start))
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
        block = self._checked(rows)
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
            weighted, outside = self.preprocessor.weighted(part, place.start), None
            if unknown is not None:
                weighted, outside = self.weighting.with_unknown(
                    part, unknown[place], self.weight, "The block"
                )
            moved.update(self.moved_columns(weighted))
            distances[place] = self.distances(weighted, self.scores(weighted), outside)
        if moved:
            warnings.warn(self.describe_moved(sorted(moved)), RuntimeWarning, stacklevel=2)
        return distances

    def t_squared(self, rows: Any) -> np.ndarray:
        """Hotelling's T² of each row: its squared scores, each over its component's variance."""
        return self.hotelling(self.transform(rows))

    def scores(self, weighted: blocks.Rows) -> np.ndarray:
        """`transform`, of float64 rows that have been checked and weighted."""
        return self._projector(weighted)

    def distances(
        self, weighted: blocks.Rows, scores: np.ndarray, unknown: blocks.Rows | None = None
    ) -> np.ndarray:
        """Return `residuals`, of rows and unknown words that have been checked and weighted."""
        live = np.count_nonzero(self.values)  # T² leaves out the others, so they count here.
        distances = self.preprocessor.distances(weighted, scores[:, :live], self.vectors[:live])
        for outside in (self._constant_columns.changes(weighted), unknown):
            if outside is not None:
                lengths = np.sqrt(blocks.squared_lengths(outside))
                distances = np.hypot(distances, lengths / self._constant_columns.unit)
        return distances

    def moved_columns(self, weighted: blocks.Rows) -> list[int]:
        """Return the places of the constant columns that have another value in these rows.

        A word that no fitted row had is only an unknown word, and is not listed.
        """
        return self._constant_columns.moved(weighted)

    def describe_moved(self, places: Sequence[int]) -> str:
        """Return the warning about `moved_columns`."""
        return (
            f"{self.named(places)} had one value when the model was scaled, and now another. The "
            "residual counts the change in the column's own units, and the scores and T² leave it "
            "out. To scale it, fit the model again on rows in which it varies."
        )

    def named(self, places: Sequence[int]) -> str:
        """Return the names of some columns for a message, such as "columns 'a', 'b'"."""
        shown = places[:MOST_NAMED]
        names = [
            repr(self.columns[j] if self.columns and self.columns[j] else j + 1) for j in shown
        ]
        more = f" and {len(places) - len(shown):,} more" if len(places) > len(shown) else ""
        return f"{'columns' if len(places) > 1 else 'column'} {', '.join(names)}{more}"

    @cached_property
    def _constant_columns(self) -> ConstantColumns:
        has_words = "word_rules" in self.notes or self.weighting.scheme != "counts"
        return ConstantColumns(self.mean, self.scale, self.weight, has_words)

    def hotelling(self, scores: np.ndarray) -> np.ndarray:
        """A component with no variance is left out."""
        live = self.values > 0
        ratios = scores[:, live] / self.values[live]
        return np.asarray(np.square(ratios).sum(axis=1) * degrees_of_freedom(self.weight))

    @cached_property
    def _projector(self) -> Callable[[blocks.Rows], np.ndarray]:
        return self.preprocessor.projector(self.vectors)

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
        MODEL_FORMAT.write(Path(path), self.header(), self.arrays())

    def header(self) -> dict[str, Any]:
        counts = {"rows_seen": self.rows_seen, "weight": self.weight, "passes": self.passes}
        return {
            **counts,
            "weighting": self.weighting.scheme,
            "notes": self.notes,
            "likely_error": self.likely_error,
        }

    def arrays(self) -> dict[str, Any]:
        arrays = {
            "singular_values": self.values,
            "singular_vectors": self.vectors,
            "value_errors": self.errors,
            "variance_shares": self.shares,
            "total_variance": self.total,
            "mean": self.mean,
            "scale": self.scale,
            "idf": self.weighting.idf,
            "columns": packed_names(self.columns) if self.columns else None,
        }
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model, or the model in a coreset's `.npz` file."""
        model = cls.__new__(cls)
        model._restore_fields(read_model(Path(path)))
        return model
