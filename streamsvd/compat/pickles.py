"""Migrate pickles of releases up to 0.3.0, which hold each object's raw attributes.

Their nested objects are unpickled as instances of the current classes, but with the old
attributes. So this module reads attributes that those classes no longer define.
"""

from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np

from streamsvd.compat.states import upgraded_arrays, with_svd_prefix
from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.decomposition.batch import Batch, concatenate_batches
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.rows import Rows, squared_row_norms
from streamsvd.runtime.public import PickledByFields

Attributes = dict[str, Any]
CoresetStream = StreamingCoreset | SparseCoreset

# An old stream's attributes are its settings, its private state, or else the user's own.
SETTINGS = ("d", "k", "center", "affine", "samplers", "size", "seed", "half_life", "scale")
PRIVATE_STATE = (
    *("_summary", "_latest", "_waiting", "_waiting_rows", "_waiting_values", "_aimed", "_pool"),
    *("_pruned", "_seen", "_rows_seen", "_weight", "_key", "_hash_key", "_width", "_rate"),
    *("_block_rows", "_expected_pool"),
)


class WaitingRows(NamedTuple):
    """A batch in the buffer of an old `StreamingSVD`."""

    rows: Rows
    weights: np.ndarray | None


class SolvedCoreset(NamedTuple):
    """The result that a `CoresetPCA` of release 0.1 cached. It is discarded and recomputed."""

    coreset: object
    values: np.ndarray
    vectors: np.ndarray


class OldSolver:
    """A container for an old estimator's fitted state, which `compat.estimators` migrates."""


def upgraded(owner: object, attributes: Attributes) -> Attributes:
    """Return the attributes of an old `owner` in the form that its `__getstate__` now gives."""
    if isinstance(owner, StreamingSVD | CoresetStream):
        return _upgraded_stream(owner, attributes)
    if isinstance(owner, PickledByFields):
        return _upgraded_fields(owner, attributes)
    return _upgraded_estimator(attributes) if "_solver" in attributes else attributes


def _upgraded_fields(owner: PickledByFields, attributes: Attributes) -> Attributes:
    """Give a model or a coreset the defaults of the fields that it did not yet have."""
    defaults = {field.name: field.default for field in fields(owner)}
    content = {name: attributes.get(name, default) for name, default in defaults.items()}
    if "weighting" in content:
        content["weighting"] = vars(content["weighting"])
    return {name: value for name, value in content.items() if value is not MISSING}


def _upgraded_estimator(attributes: Attributes) -> Attributes:
    """Turn an estimator's `_solver` into the dictionary that `compat.estimators` migrates."""
    solver = {name.lstrip("_"): value for name, value in vars(attributes["_solver"]).items()}
    attributes.pop("n_samples_seen_", None)
    k = attributes.pop("n_components_", solver.get("k"))  # Release 0.1 had it as an attribute.
    if "sums" in solver:
        return attributes | {"_solver": solver}
    fitted = {"k": k} | {name: solver.get(name) for name in ("stream", "size", "pca")}
    return attributes | {"_solver": fitted}


def _upgraded_stream(owner: StreamingSVD | CoresetStream, attributes: Attributes) -> Attributes:
    """Turn a stream's attributes into its settings, its arrays and the user's attributes."""
    settings = {name: attributes[name] for name in SETTINGS if name in attributes}
    if isinstance(scale := settings.get("scale"), np.ndarray):
        settings["scale"] = scale.tolist()
    header = {"kind": owner.kind, "settings": settings}

    if isinstance(owner, StreamingSVD):
        summary = attributes["_summary"]
        arrays = upgraded_arrays(header, _arrays(summary) | _arrays(summary.totals, "total_"))
        buffered = [Batch(np.arange(old.rows.shape[0]), *old) for old in attributes["_waiting"]]
    else:
        buffered = attributes["_waiting"]
        header["rows_seen"] = attributes["_rows_seen"] - sum(len(batch.ids) for batch in buffered)
        arrays = dict(upgraded_arrays(header, _coreset_stream_arrays(owner, attributes)))
        if aimed := attributes.get("_aimed"):
            arrays |= _aimed_arrays(dict(vars(aimed)))

    buffer = concatenate_batches(buffered).to_arrays("buffer_") if buffered else {}
    user_attributes = {
        name: value for name, value in attributes.items() if name not in SETTINGS + PRIVATE_STATE
    }
    return {"settings": settings, "attributes": user_attributes, "arrays": {**arrays, **buffer}}


def _coreset_stream_arrays(owner: CoresetStream, attributes: Attributes) -> Attributes:
    """Return a coreset stream's arrays, as a state file of the same release has them."""
    summary = attributes["_summary"]
    arrays = _arrays(summary)
    if owner.kind == "dense":
        arrays |= _arrays(summary.moments)
    no_rows = Batch(np.zeros(0, np.int64), owner._to_storage_format(np.zeros((0, attributes["d"]))))
    arrays |= concatenate_batches([no_rows, *attributes["_pool"]]).to_arrays()
    if attributes.get("_weight") is not None:
        arrays["stream_weight"] = attributes["_weight"]
    return arrays | {"id_runs": attributes["_seen"].runs}


def _aimed_arrays(aimed: Attributes) -> Attributes:
    """Return the arrays of an aimed pool. Its `StreamingSVD` has already been migrated."""
    pool = concatenate_batches(aimed["_parts"]).deduplicated()
    contributes = pool.weights_or_ones > 0
    if not aimed["svd"].center:  # A row of zeros matters only if the rows are centred.
        contributes &= squared_row_norms(pool.rows) > 0
    arrays = pool.take(np.flatnonzero(contributes)).to_arrays("aimed_")
    return arrays | with_svd_prefix(aimed["svd"]._to_arrays()) | {"complete": aimed["is_complete"]}


def _arrays(record: object, prefix: str = "") -> Attributes:
    """Return an object's array and number attributes, with a prefix on their names."""
    plain = np.ndarray | np.generic | float | int
    return {
        prefix + name: value for name, value in vars(record).items() if isinstance(value, plain)
    }
