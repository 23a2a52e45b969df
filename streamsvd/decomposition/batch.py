"""Rows together with their ids and weights, as a stream buffers and retains them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsvd.linalg.row_hashes import distinct_rows, hash_rows
from streamsvd.linalg.rows import Rows, slice_rows, stack_rows, wrap_csr
from streamsvd.runtime.files.archive import Arrays


class Batch(NamedTuple):
    """A set of n dense or sparse rows, each with an integer id and a weight."""

    ids: np.ndarray  # shape (n,)
    rows: Rows  # shape (n, d)
    weights: np.ndarray | None = None  # shape (n,); None means that every weight is 1

    def take(self, indices: np.ndarray) -> "Batch":
        """Return a copy of the rows at these indices, which are positions and not ids."""
        weights = None if self.weights is None else self.weights[indices]
        return Batch(self.ids[indices], self.rows[indices], weights)

    def span(self, start: int, stop: int) -> "Batch":
        """Return a view of the rows from `start` up to `stop`."""
        weights = None if self.weights is None else self.weights[start:stop]
        return Batch(self.ids[start:stop], slice_rows(self.rows, start, stop), weights)

    @property
    def weights_or_ones(self) -> np.ndarray:
        return np.ones(len(self.ids)) if self.weights is None else self.weights

    def reweighted(self, factors: np.ndarray) -> "Batch":
        """Multiply each row's weight by its factor, and drop the rows whose factor is 0."""
        return self._replace(weights=factors * self.weights_or_ones).take(np.flatnonzero(factors))

    def decayed(self, decay: float) -> "Batch":
        """Return the batch with every weight multiplied by `decay`."""
        return self._replace(weights=self.weights_or_ones * decay)

    def widened(self, d: int) -> "Batch":
        """Return the batch padded with zero columns to a width of `d`."""
        rows = self.rows
        if isinstance(rows, np.ndarray):
            return self._replace(rows=np.pad(rows, ((0, 0), (0, d - rows.shape[1]))))
        return self._replace(rows=wrap_csr(rows.data, rows.indices, rows.indptr, d))

    def group_duplicates(self) -> tuple[np.ndarray, np.ndarray]:
        """Group the rows that are equal, and return `(representatives, groups)`.

        `representatives` has the index of the heaviest row of each group, in order of id. `groups`
        gives each row's group, as an index into `representatives`.
        """
        return distinct_rows(hash_rows(self.rows), self.ids, self.weights_or_ones)

    def deduplicated(self) -> "Batch":
        """Return one row from each group of equal rows, with the total weight of its group."""
        representatives, groups = self.group_duplicates()
        weights = np.bincount(groups, self.weights_or_ones, len(representatives)).astype(float)
        return self.take(representatives)._replace(weights=weights)

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Return the arrays to store in a state file, under names that start with `prefix`."""
        rows = self.rows
        arrays = {"ids": self.ids, "input_weights": self.weights}
        if isinstance(rows, np.ndarray):
            arrays["rows"] = rows
        else:
            arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
        return {prefix + name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays, d: int, prefix: str = "") -> "Batch":
        """Rebuild a batch with `d` columns from the arrays that `to_arrays` returned."""
        rows = arrays.get(f"{prefix}rows")
        if rows is None:
            rows = wrap_csr(
                arrays[f"{prefix}data"], arrays[f"{prefix}indices"], arrays[f"{prefix}indptr"], d
            )
        return cls(arrays[f"{prefix}ids"], rows, arrays.get(f"{prefix}input_weights"))


def concatenate_batches(batches: Sequence[Batch]) -> Batch:
    """Concatenate batches, in order. A single batch is returned without a copy."""
    if len(batches) == 1:
        return batches[0]
    has_weights = any(batch.weights is not None for batch in batches)
    return Batch(
        np.concatenate([batch.ids for batch in batches]),
        stack_rows([batch.rows for batch in batches]),
        np.concatenate([batch.weights_or_ones for batch in batches]) if has_weights else None,
    )
