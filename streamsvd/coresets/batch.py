"""Rows with their ids and weights, as a stream holds them."""

from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.forgetting import faded_weights
from streamsvd.files.archive import Arrays
from streamsvd.linalg.row_hashes import hashes_of
from streamsvd.linalg.rows import Rows, csr_of, stacked


class Batch(NamedTuple):
    ids: np.ndarray
    rows: Rows
    weights: np.ndarray | None = None  # the input's own; None stands for ones

    def take(self, positions: Any) -> "Batch":
        weights = None if self.weights is None else self.weights[positions]
        return Batch(self.ids[positions], self.rows[positions], weights)

    @property
    def weights_or_ones(self) -> np.ndarray:
        return np.ones(len(self.ids)) if self.weights is None else self.weights

    def reweighted(self, factors: np.ndarray) -> "Batch":
        """Without the rows whose factor is 0."""
        return self._replace(weights=factors * self.weights_or_ones).take(np.flatnonzero(factors))

    def faded(self, factor: float) -> "Batch":
        return self._replace(weights=self.weights_or_ones * factor)

    def aged(self, half_life: float) -> "Batch":
        """With each row faded by those after it."""
        return self._replace(weights=faded_weights(self.weights, len(self.ids), half_life))

    def widened(self, d: int) -> "Batch":
        return self._replace(rows=csr_of(self.rows.data, self.rows.indices, self.rows.indptr, d))

    def without_copies(self) -> "Batch":
        """In order of id. The first copy of each row takes the weight of them all."""
        order = np.argsort(self.ids)
        _, firsts, groups = np.unique(hashes_of(self.rows)[order], True, True)
        weights = np.bincount(groups, self.weights_or_ones[order], len(firsts))
        by_id = np.argsort(firsts)
        return self.take(order[firsts[by_id]])._replace(weights=weights[by_id].astype(float))

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        rows, arrays = self.rows, {"ids": self.ids, "input_weights": self.weights}
        if isinstance(rows, np.ndarray):
            arrays["rows"] = rows
        else:
            arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
        return {prefix + name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays, d: int, prefix: str = "") -> "Batch":
        rows = arrays.get(f"{prefix}rows")
        if rows is None:
            data, indices, starts = (arrays[prefix + it] for it in ("data", "indices", "indptr"))
            rows = csr_of(data, indices, starts, d)
        return cls(arrays[f"{prefix}ids"], rows, arrays.get(f"{prefix}input_weights"))


def joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    weighted = any(batch.weights is not None for batch in batches)
    return Batch(
        np.concatenate([batch.ids for batch in batches]),
        stacked([batch.rows for batch in batches]),
        np.concatenate([batch.weights_or_ones for batch in batches]) if weighted else None,
    )
