"""Resolve the sign ambiguity of singular vectors, by comparing them with reference vectors."""

from typing import NamedTuple

import numpy as np

# A `SignReference` keeps this many entries of each vector.
REFERENCE_ENTRIES = 256


def agreeing_signs(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the factor, 1 or −1, that makes each row of `vectors` agree with `reference`.

    The factor of row i is −1 if its dot product with row i of `reference` is negative. Rows beyond
    the last of `reference` get 1. Both arrays must have the same columns. The result has the dtype
    of `vectors`, so that `signs[:, None] * vectors` does too.
    """
    paired = min(len(vectors), len(reference))
    dot_products = np.einsum("ij,ij->i", vectors[:paired], reference[:paired])
    signs = np.ones(len(vectors), vectors.dtype)
    signs[np.flatnonzero(dot_products < 0)] = -1
    return signs


class SignReference(NamedTuple):
    """The largest entries of some vectors, which are enough to recognise their signs.

    State files store these field names.
    """

    columns: list[list[int]]  # for each vector, the indices of those entries
    entries: list[list[float]]
    rows_seen: int  # by the model that the vectors belong to

    @classmethod
    def of(cls, vectors: np.ndarray, rows_seen: int) -> "SignReference":
        count = min(REFERENCE_ENTRIES, vectors.shape[1])
        columns = np.argpartition(np.abs(vectors), -count, axis=1)[:, -count:]
        entries = np.take_along_axis(vectors, columns, axis=1).astype(np.float64).round(4)
        return cls(columns.tolist(), entries.tolist(), rows_seen)

    def to_vectors(self, width: int) -> np.ndarray:
        """Return the vectors as rows, with zeros for their other entries."""
        vectors = np.zeros((len(self.columns), width))
        np.put_along_axis(vectors, np.array(self.columns), self.entries, axis=1)
        return vectors
