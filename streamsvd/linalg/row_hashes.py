"""A 64-bit hash of each row, for finding duplicate rows and for fingerprinting inputs.

A row's hash is the sum, modulo 2⁶⁴, of a hash of the column and value of each non-zero entry. It
is therefore the same whether the row is stored dense or sparse.
"""

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.runtime.hashing import random_bits, random_bits_numpy
from streamsvd.runtime.jit import compiled, compiled_helper, uncompiled_if_small


def hash_rows(rows: Rows, weights: np.ndarray | None = None) -> np.ndarray:
    """Return a uint64 hash of each row and its weight. Dense rows and weights must be float64."""
    if isinstance(rows, np.ndarray):
        hashes = _hash_dense(np.ascontiguousarray(rows))
    else:
        hashes = _hash_sparse(rows.indptr, rows.indices, rows.data.astype(np.float64, copy=False))
    if weights is None:
        return hashes
    # The weight minus 1 is hashed as an entry in column -1, so a weight of 1 changes nothing.
    return hashes + _hash_entries_numpy(-1, weights - 1)


def _hash_entries_numpy(columns: np.ndarray | int, values: np.ndarray) -> np.ndarray:
    """Return `_hash_entry` of each column and float64 value, with NumPy's broadcasting."""
    with np.errstate(over="ignore"):
        return np.asarray(random_bits_numpy(values.view(np.uint64), columns) * (values != 0))


@compiled_helper
def _hash_entry(column: int, value: float) -> np.uint64:
    """Return the hash of one entry. The final factor makes it 0 for a zero, without a branch."""
    return random_bits(np.float64(value).view(np.uint64), column) * np.uint64(value != 0)


def _hash_dense_numpy(rows: np.ndarray) -> np.ndarray:
    return _hash_entries_numpy(np.arange(rows.shape[1]), rows).sum(axis=1)


@uncompiled_if_small(_hash_dense_numpy)
@compiled
def _hash_dense(rows: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        total = np.uint64(0)
        for j in range(rows.shape[1]):
            total += _hash_entry(j, rows[i, j])
        hashes[i] = total
    return hashes


def _hash_sparse_numpy(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    running_sums = np.append(np.uint64(0), np.cumsum(_hash_entries_numpy(indices, values)))
    return np.diff(running_sums[indptr])


@uncompiled_if_small(_hash_sparse_numpy)
@compiled
def _hash_sparse(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(indptr) - 1, np.uint64)
    for i in range(len(hashes)):
        total = np.uint64(0)
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            total += _hash_entry(indices[entry], values[entry])
        hashes[i] = total
    return hashes


def distinct_rows(
    hashes: np.ndarray, ids: np.ndarray, priorities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose one representative from each group of rows that have the same hash.

    The representative is the row of highest priority, and among those the one with the lowest id.
    Return the indices of the representatives, sorted by id, and for each row the position of its
    representative in that first array.
    """
    order = np.lexsort((ids, -priorities))
    _, first_in_group, groups = np.unique(hashes[order], return_index=True, return_inverse=True)
    representatives = order[first_in_group]
    by_id = np.argsort(ids[representatives])
    # The argsort of a permutation is its inverse.
    position_of_group = np.argsort(by_id)
    group_of_row = groups[np.argsort(order)]
    return representatives[by_id], position_of_group[group_of_row]
