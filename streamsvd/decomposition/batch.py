"""Rows with their ids and weights, as a stream holds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsvd.linalg.row_hashes import distinct_rows, hashes_of
from streamsvd.linalg.rows import Rows, csr_of, span_of, stacked
from streamsvd.runtime.files.archive import Arrays


class Batch(NamedTuple):
    ids: np.ndarray
    rows: Rows
    weights: np.ndarray | None = None  # the input's own; None stands for ones

    def take(self, positions: np.ndarray) -> "Batch":
        weights = None if self.weights is None else self.weights[positions]
        return Batch(self.ids[positions], self.rows[positions], weights)

    def span(self, start: int, stop: int) -> "Batch":
        """Return a view of consecutive rows."""
        weights = None if self.weights is None else self.weights[start:stop]
        return Batch(self.ids[start:stop], span_of(self.rows, start, stop), weights)

    @property
    def weights_or_ones(self) -> np.ndarray:
        return np.ones(len(self.ids)) if self.weights is None else self.weights

    def reweighted(self, factors: np.ndarray) -> "Batch":
        """Without the rows whose factor is 0."""
        return self._replace(weights=factors * self.weights_or_ones).take(np.flatnonzero(factors))

    def decayed(self, decay: float) -> "Batch":
        return self._replace(weights=self.weights_or_ones * decay)

    def widened(self, d: int) -> "Batch":
        return self._replace(rows=csr_of(self.rows.data, self.rows.indices, self.rows.indptr, d))

    def copies(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what `distinct_rows` does, where the heaviest of equal rows stands for them."""
        return distinct_rows(hashes_of(self.rows), self.ids, self.weights_or_ones)

    def without_copies(self) -> "Batch":
        """Keep one of each set of equal rows, with the weight of them all."""
        distinct, groups = self.copies()
        weights = np.bincount(groups, self.weights_or_ones, len(distinct)).astype(float)
        return self.take(distinct)._replace(weights=weights)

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


def joined(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    weighted = any(batch.weights is not None for batch in batches)
    return Batch(
        np.concatenate([batch.ids for batch in batches]),
        stacked([batch.rows for batch in batches]),
        np.concatenate([batch.weights_or_ones for batch in batches]) if weighted else None,
    )
