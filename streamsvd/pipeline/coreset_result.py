"""A finished coreset, with the origin of each of its rows and what is known of its accuracy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.moments import measure_rows
from streamsvd.decomposition.preprocessing import centred_squared_norms
from streamsvd.decomposition.scoring import Scorer
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.pipeline.states.inputs import InputRecord, locate_rows
from streamsvd.pipeline.states.labels import LabelColumns, Labels

# A sparse coreset's singular values come from a Gram matrix, so those below this fraction of the
# largest are lost to rounding.
VALUE_RESOLUTION = 1e-7
# If less than this fraction of the variance is outside the top k, the paper's error is undefined.
MIN_TAIL_FRACTION = 1e-9

# A function that returns ‖AVᵀ‖² for the data A, given orthonormal vectors as the rows of V.
CapturedVariance = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class CoresetProvenance:
    """How a coreset was made."""

    method: str  # "aimed", "calibrated" or "singleton"
    parameters: Mapping[str, object]  # of its stream, such as d, k, size and seed
    is_scaled: bool
    rows_seen: int


@dataclass(frozen=True)
class CoresetErrors:
    """How far the top k components of a coreset's own SVD are from those of the data.

    Attributes
    ----------
    missed_variance : float
        The fraction of the best k directions' variance that the coreset's directions miss.
    value_error : float
        The largest relative error of a singular value.
    error : float or None
        The paper's measure: the data's squared distance to the coreset's subspace, divided by that
        to the best subspace, minus 1. It is None if the data's rank is at most k.
    is_refined : bool
        Whether `CoresetResult.with_data_model` has replaced the coreset's own SVD with the data's.
    refined_error : float or None
        A bound on the paper's measure for that replacement, from its values' stated errors.
    """

    missed_variance: float
    value_error: float
    error: float | None
    is_refined: bool = False
    refined_error: float | None = None


@dataclass(frozen=True)
class CoresetResult:
    """A coreset as the commands report it. Its rows are sorted by input, and then by row number."""

    coreset: Coreset  # Its ids are row numbers within each row's own input.
    model: Model
    input_indices: np.ndarray  # for each row, an index into `input_names`
    input_names: list[str]
    labels: LabelColumns  # the rows' entries for each of `Source.label_names`
    provenance: CoresetProvenance
    values_of: Literal["rows", "data"] = "rows"  # `model` is the SVD of the kept rows, or of all
    errors: CoresetErrors | None = None  # None if they were not measured
    rows_skipped: int | None = None  # by this run; None at a checkpoint or after a merge

    @classmethod
    def of(
        cls,
        coreset: Coreset,
        model: Model,
        records: Sequence[InputRecord],
        labels: Labels,
        provenance: CoresetProvenance,
    ) -> "CoresetResult":
        """Return a coreset's result, using `records` to map its ids to inputs and row numbers."""
        input_indices, numbers, input_names = locate_rows(coreset.ids, records)
        order = np.lexsort((numbers, input_indices))
        sorted_coreset = replace(
            coreset, ids=numbers[order], rows=coreset.rows[order], weights=coreset.weights[order]
        )
        sorted_labels = labels.lookup(coreset.ids[order])
        return cls(
            sorted_coreset, model, input_indices[order], input_names, sorted_labels, provenance
        )

    def with_errors(self, data_model: Model, captured: CapturedVariance) -> "CoresetResult":
        """Return a copy whose `errors` compare the coreset's own SVD with the SVD of the data."""
        rank = int(np.count_nonzero(data_model.values))
        top_k_variance = float(np.square(data_model.values).sum())
        missed_variance = value_error = 0.0
        if rank:
            values, vectors = leading_svd(self.coreset, rank)
            missed_variance = max(top_k_variance - captured(vectors), 0.0) / top_k_variance
            values = np.append(values, np.zeros(rank - len(values)))
            value_error = float(np.abs(values / data_model.values[:rank] - 1).max())
        tail = data_model.total - top_k_variance
        error = None
        if tail > MIN_TAIL_FRACTION * data_model.total:
            error = missed_variance * top_k_variance / tail
        return replace(self, errors=CoresetErrors(missed_variance, value_error, error))

    def with_data_model(self, data_model: Model) -> "CoresetResult":
        """Return a copy whose model is the SVD of the data. Call `with_errors` first."""
        assert self.errors is not None
        refined_error = None
        if self.errors.error is not None:
            squares = np.square(data_model.values)
            max_missed = float(squares @ (np.square(1 + data_model.errors) - 1))
            refined_error = max_missed / (data_model.total - squares.sum())
        errors = replace(self.errors, is_refined=True, refined_error=refined_error)
        return replace(self, model=data_model, values_of="data", errors=errors)

    def to_header(self) -> dict[str, object]:
        """Return the entries that a coreset file's JSON header has beyond those of a model."""
        settings = {**self.provenance.parameters, "method": self.provenance.method}
        if self.provenance.is_scaled:
            settings["scale"] = True
        settings["weighting"] = self.model.weighting.scheme
        header: dict[str, object] = {
            "settings": settings,
            "rows_seen": self.provenance.rows_seen,
            "rows_kept": len(self.coreset),
            "distortion": self.coreset.distortion,
            "values_of": self.values_of,
        }
        if self.coreset.likely_missed_variance is not None:
            header["likely_missed_variance"] = self.coreset.likely_missed_variance
        if self.errors is not None:
            header["missed_variance"] = self.errors.missed_variance
            header["value_error"] = self.errors.value_error
            header["error"] = self.errors.error
            header["settled"] = True
            if self.errors.is_refined:
                header["refined_error"] = self.errors.refined_error
        if self.rows_skipped is not None:
            header["rows_skipped"] = self.rows_skipped
        return header

    def representative_rows(self, count: int) -> list[list[str]]:
        """Return the names of each component's `count` nearest rows, by cosine similarity."""
        rows = self.coreset.rows
        scorer = Scorer(self.model)
        squared_norms = centred_squared_norms(*scorer.preprocessor.standardised(rows))
        norms = np.sqrt(np.maximum(squared_norms, 1e-300))
        cosines = scorer.scores(rows).T / norms  # of shape (components, rows)
        return [
            [self._row_name(index) for index in np.argsort(-component)[:count]]
            for component in cosines
        ]

    def _row_name(self, index: int) -> str:
        """Return a row's title, or else its row number and, with several inputs, its file."""
        if "title" in self.labels and self.labels["title"][index]:
            return str(self.labels["title"][index])
        name = f"row {self.coreset.ids[index]}"
        if len(self.input_names) > 1:
            return f"{self.input_names[self.input_indices[index]]} {name}"
        return name


def model_of_coreset(coreset: Coreset, k: int, rows_seen: int, has_every_row: bool) -> Model:
    """Return the rank-k SVD of a coreset's own weighted rows.

    Unless the coreset has every row of the data, the model's errors and total variance are NaN,
    since it is not known how far they are from the data's.
    """
    values, vectors = leading_svd(coreset, k)
    rounding = VALUE_RESOLUTION**2 * values[:1] ** 2 / (values + 1e-300)
    spectrum = Spectrum.from_singular_values(values, vectors, rounding).top(k)
    moments, _ = measure_rows(coreset.rows, coreset.weights, coreset.affine, coreset.scale)
    moments = replace(moments, rows=rows_seen)
    model = build_model(spectrum, moments, coreset.affine, passes=1, columns=None)
    if has_every_row:
        return model
    return replace(model, errors=np.full(k, np.nan), total=np.nan)
