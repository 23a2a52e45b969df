"""A 64-bit hash of each row, which is the same whether the row is dense or sparse."""

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.runtime.hashing import random_bits, random_bits_plainly
from streamsvd.runtime.jit import compiled, helper, or_plain


def hashes_of(rows: Rows, weights: np.ndarray | None = None) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        hashes = _hash_dense(np.ascontiguousarray(rows))
    else:
        hashes = _hash_sparse(rows.indptr, rows.indices, rows.data.astype(np.float64, copy=False))
    return hashes if weights is None else hashes + _hash_plainly(-1, weights - 1)


def _hash_plainly(columns: np.ndarray | int, values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.asarray(random_bits_plainly(values.view(np.uint64), columns) * (values != 0))


def _hash_sparse_plainly(starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.append(np.uint64(0), np.cumsum(_hash_plainly(columns, values)))
    return np.diff(totals[starts])


@helper
def _hash_entry(column: int, value: float) -> np.uint64:
    return random_bits(np.float64(value).view(np.uint64), column) * np.uint64(value != 0)


@or_plain(lambda rows: _hash_plainly(np.arange(rows.shape[1]), rows).sum(axis=1))
@compiled
def _hash_dense(rows: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        total = np.uint64(0)
        for j in range(rows.shape[1]):
            total += _hash_entry(j, rows[i, j])
        hashes[i] = total
    return hashes


@or_plain(_hash_sparse_plainly)
@compiled
def _hash_sparse(starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(starts) - 1, np.uint64)
    for i in range(len(hashes)):
        total = np.uint64(0)
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += _hash_entry(columns[entry], values[entry])
        hashes[i] = total
    return hashes


def distinct_rows(
    hashes: np.ndarray, ids: np.ndarray, priorities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each distinct row, in order of id, and each row's index in those.

    Among equal rows that is the one of highest priority.
    """
    order = np.lexsort((ids, -priorities))
    _, firsts, groups = np.unique(hashes[order], True, True)
    by_id = np.argsort(ids[order[firsts]])
    return order[firsts[by_id]], np.argsort(by_id)[groups][np.argsort(order)]
