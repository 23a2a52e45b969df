"""A finished coreset, with the origins of its rows and what is known of how good it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamsvd.coresets.coreset import Coreset
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scores import scores_of
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.totals import Chunk
from streamsvd.linalg.rows import squared_lengths
from streamsvd.matrices.common.source import NO_ID, Label
from streamsvd.states.inputs import Input, locate

# A sparse coreset's values come from a Gram matrix, which resolves them to this.
ROUNDING = 1e-7


@dataclass(frozen=True)
class CoresetResult:
    """The rows are in order of input, and then of row number."""

    coreset: Coreset  # its ids are row numbers
    model: Model  # of the data or of the rows, as facts["values_of"] says
    inputs: np.ndarray  # for each row, an index into `input_names`
    input_names: list[str]
    labels: list[Label] | None
    facts: dict[str, Any]

    @classmethod
    def of(
        cls,
        found: Coreset,
        model: Model,
        inputs: Sequence[Input],
        labels: Mapping[int, Label],
        facts: dict[str, Any],
    ) -> "CoresetResult":
        which, numbers, names = locate(found.ids, inputs)
        order = np.lexsort((numbers, which))
        rows = {"ids": numbers[order], "rows": found.rows[order], "weights": found.weights[order]}
        titled = [labels.get(row, (NO_ID, "")) for row in found.ids[order].tolist()]
        facts["settings"]["weighting"] = model.weighting.scheme
        facts |= {"rows_kept": len(found), "distortion": found.distortion, "values_of": "rows"}
        return cls(
            replace(found, **rows), model, which[order], names, titled if labels else None, facts
        )

    def compared(self, data: Model, captured: Callable[[np.ndarray], float]) -> "CoresetResult":
        """With the errors of the rows' own SVD. `captured` gives ‖AVᵀ‖² for vectors V."""
        rank = int(np.count_nonzero(data.values))
        best, missed, off = float(np.square(data.values).sum()), 0.0, 0.0
        if rank:
            values, vectors = self.coreset.leading(rank)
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
        rows, mean = self.coreset.rows, self.model.mean
        lengths = squared_lengths(rows) + (0.0 if mean is None else mean @ mean - 2 * (rows @ mean))
        cosines = scores_of(rows, self.model.vectors, mean).T / np.sqrt(np.maximum(lengths, 1e-300))
        return [[self._name(place) for place in np.argsort(-each)[:count]] for each in cosines]

    def _name(self, place: int) -> str:
        if self.labels and self.labels[place][1]:
            return self.labels[place][1]
        source = f"{self.input_names[self.inputs[place]]} " * (len(self.input_names) > 1)
        return f"{source}row {self.coreset.ids[place]}"


def own_model(coreset: Coreset, k: int, rows_seen: int, whole: bool) -> Model:
    """The rows' own SVD. Unless they are the `whole` data, its error as the data's is not known."""
    values, vectors = coreset.leading(k)
    found = Spectrum.within(values, vectors, ROUNDING**2 * values[:1] ** 2 / (values + 1e-300)).top(
        k
    )
    totals = Chunk.of(coreset.rows, coreset.weights, coreset.affine).totals
    if not whole:
        found, totals = found._replace(errors=np.full(k, np.nan)), replace(totals, energy=np.nan)
    return Model.of(found, replace(totals, rows=rows_seen), coreset.affine, 1, None)
