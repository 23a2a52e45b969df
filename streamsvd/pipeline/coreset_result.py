"""A finished coreset, with the origins of its rows and what is known of how good it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.moments import measured
from streamsvd.decomposition.preprocessing import centred_lengths
from streamsvd.decomposition.scoring import Scorer, preprocessor_of
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.pipeline.states.inputs import Input, locate
from streamsvd.pipeline.states.labels import Labels

# A sparse coreset's values come from a Gram matrix, which resolves them to this.
ROUNDING = 1e-7


@dataclass(frozen=True)
class CoresetResult:
    """The rows are in order of input, and then of row number."""

    coreset: Coreset  # its ids are row numbers
    model: Model  # of the data or of the rows, as facts["values_of"] says
    inputs: np.ndarray  # for each row, an index into `input_names`
    input_names: list[str]
    labels: dict[str, list[Any]]  # the rows' entries for each of `Source.label_names`
    facts: dict[str, Any]

    @classmethod
    def of(
        cls,
        found: Coreset,
        model: Model,
        inputs: Sequence[Input],
        labels: Labels,
        facts: dict[str, Any],
    ) -> "CoresetResult":
        which, numbers, names = locate(found.ids, inputs)
        order = np.lexsort((numbers, which))
        rows = {"ids": numbers[order], "rows": found.rows[order], "weights": found.weights[order]}
        facts["settings"]["weighting"] = model.weighting.scheme
        facts |= {"rows_kept": len(found), "distortion": found.distortion, "values_of": "rows"}
        if found.likely_missed_variance is not None:
            facts["likely_missed_variance"] = found.likely_missed_variance
        return cls(
            replace(found, **rows), model, which[order], names, labels.of(found.ids[order]), facts
        )

    def compared(self, data: Model, captured: Callable[[np.ndarray], float]) -> "CoresetResult":
        """With the errors of the rows' own SVD. `captured` gives ‖AVᵀ‖² for vectors V."""
        rank = int(np.count_nonzero(data.values))
        best, missed, off = float(np.square(data.values).sum()), 0.0, 0.0
        if rank:
            values, vectors = leading_svd(self.coreset, rank)
            missed = max(best - captured(vectors), 0.0) / best
            values = np.append(values, np.zeros(rank - len(values)))
            off = float(np.abs(values / data.values[:rank] - 1).max())
        tail = data.total - best
        error = missed * best / tail if tail > 1e-9 * data.total else None
        found = {"missed_variance": missed, "value_error": off, "error": error, "settled": True}
        return replace(self, facts=self.facts | found)

    def refined(self, data: Model) -> "CoresetResult":
        """With the data's values and vectors in place of the rows' own."""
        squares = np.square(data.values)
        doubt, tail = float(squares @ (np.square(1 + data.errors) - 1)), data.total - squares.sum()
        error = None if self.facts["error"] is None else doubt / tail
        return replace(
            self, model=data, facts=self.facts | {"values_of": "data", "refined_error": error}
        )

    def telling_rows(self, count: int) -> list[list[str]]:
        """For each component, the names of the rows that point most nearly along it."""
        lengths = centred_lengths(*preprocessor_of(self.model).standardised(self.coreset.rows))
        cosines = Scorer(self.model).scores(self.coreset.rows).T / np.sqrt(
            np.maximum(lengths, 1e-300)
        )
        return [[self._name(place) for place in np.argsort(-each)[:count]] for each in cosines]

    def _name(self, place: int) -> str:
        if "title" in self.labels and self.labels["title"][place]:
            return str(self.labels["title"][place])
        source = f"{self.input_names[self.inputs[place]]} " * (len(self.input_names) > 1)
        return f"{source}row {self.coreset.ids[place]}"


def own_model(coreset: Coreset, k: int, rows_seen: int, whole: bool) -> Model:
    """The rows' own SVD. Unless they are the `whole` data, its error as the data's is not known."""
    values, vectors = leading_svd(coreset, k)
    rounding = ROUNDING**2 * values[:1] ** 2 / (values + 1e-300)
    found = Spectrum.within(values, vectors, rounding).top(k)
    totals = measured(coreset.rows, coreset.weights, coreset.affine, coreset.scale)[0]
    model = build_model(found, replace(totals, rows=rows_seen), coreset.affine, 1, None)
    return model if whole else replace(model, errors=np.full(k, np.nan), total=np.nan)
