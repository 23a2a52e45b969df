"""Pickles of releases up to 0.3.0, which hold each object's attributes as they then were.

Their inner objects arrive as instances of today's classes, with yesterday's attributes. So they
are read here through `vars`, and none of their methods is called.
"""

from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np

from streamsvd.compat.states import upgraded_arrays, with_svd_prefix
from streamsvd.coresets.keyed import KeyedStream
from streamsvd.decomposition.batch import Batch, joined
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.rows import Rows, squared_lengths
from streamsvd.runtime.public import PickledByFields

Attributes = dict[str, Any]

SETTINGS = ("d", "k", "center", "affine", "samplers", "size", "seed", "half_life", "scale")
INNER = (
    *("_summary", "_latest", "_waiting", "_waiting_rows", "_waiting_values", "_aimed", "_pool"),
    *("_pruned", "_seen", "_rows_seen", "_weight", "_key", "_hash_key", "_width", "_rate"),
    *("_block_rows", "_expected_pool"),
)


class WaitingRows(NamedTuple):
    """Rows in the buffer of a `StreamingSVD`."""

    rows: Rows
    weights: np.ndarray | None


class SolvedCoreset(NamedTuple):
    """What a `CoresetPCA` of release 0.1 cached. It is worked out again."""

    coreset: object
    values: np.ndarray
    vectors: np.ndarray


class OldSolver:
    """Holds the attributes of an estimator's fitted state, which `compat.estimators` converts."""


def upgraded(owner: object, attributes: Attributes) -> Attributes:
    """Return what the object's `__getstate__` would give today."""
    if isinstance(owner, StreamingSVD | KeyedStream):
        return _of_stream(owner, attributes)
    if isinstance(owner, PickledByFields):
        return _of_fields(owner, attributes)
    return _of_estimator(attributes) if "_solver" in attributes else attributes


def _of_fields(owner: PickledByFields, attributes: Attributes) -> Attributes:
    defaults = {field.name: field.default for field in fields(owner)}
    content = {name: attributes.get(name, default) for name, default in defaults.items()}
    if "weighting" in content:
        content["weighting"] = vars(content["weighting"])
    return {name: value for name, value in content.items() if value is not MISSING}


def _of_estimator(attributes: Attributes) -> Attributes:
    solver = {name.lstrip("_"): value for name, value in vars(attributes["_solver"]).items()}
    attributes.pop("n_samples_seen_", None)
    k = attributes.pop("n_components_", solver.get("k"))  # Release 0.1 had it as an attribute.
    if "sums" in solver:
        return attributes | {"_solver": solver}
    fitted = {"k": k} | {name: solver.get(name) for name in ("stream", "size", "pca")}
    return attributes | {"_solver": fitted}


def _of_stream(owner: StreamingSVD | KeyedStream[Any], attributes: Attributes) -> Attributes:
    settings = {name: attributes[name] for name in SETTINGS if name in attributes}
    if isinstance(scale := settings.get("scale"), np.ndarray):
        settings["scale"] = scale.tolist()
    header = {"kind": owner.kind, "settings": settings}

    if isinstance(owner, StreamingSVD):
        summary = attributes["_summary"]
        arrays = upgraded_arrays(header, _arrays(summary) | _arrays(summary.totals, "total_"))
        waiting = [Batch(np.arange(it.rows.shape[0]), *it) for it in attributes["_waiting"]]
    else:
        waiting = attributes["_waiting"]
        header["rows_seen"] = attributes["_rows_seen"] - sum(len(it.ids) for it in waiting)
        arrays = dict(upgraded_arrays(header, _keyed_arrays(owner, attributes)))
        if aimed := attributes.get("_aimed"):
            arrays |= _aimed_arrays(dict(vars(aimed)))

    buffer = joined(waiting).to_arrays("buffer_") if waiting else {}
    own = {name: it for name, it in attributes.items() if name not in SETTINGS + INNER}
    return {"settings": settings, "attributes": own, "arrays": {**arrays, **buffer}}


def _keyed_arrays(owner: KeyedStream[Any], attributes: Attributes) -> Attributes:
    summary = attributes["_summary"]
    arrays = _arrays(summary) | (_arrays(summary.moments) if owner.kind == "dense" else {})
    nothing = Batch(np.zeros(0, np.int64), owner._in_own_form(np.zeros((0, attributes["d"]))))
    arrays |= joined([nothing, *attributes["_pool"]]).to_arrays()
    if attributes.get("_weight") is not None:
        arrays["stream_weight"] = attributes["_weight"]
    return arrays | {"id_runs": attributes["_seen"].runs}


def _aimed_arrays(aimed: Attributes) -> Attributes:
    """Its running SVD has been converted already, by its own `__setstate__`."""
    pool = joined(aimed["_parts"]).without_copies()
    counts = (pool.weights_or_ones > 0) & (aimed["svd"].center | (squared_lengths(pool.rows) > 0))
    arrays = pool.take(np.flatnonzero(counts)).to_arrays("aimed_")
    return arrays | with_svd_prefix(aimed["svd"]._to_arrays()) | {"complete": aimed["is_complete"]}


def _arrays(record: object, prefix: str = "") -> Attributes:
    plain = np.ndarray | np.generic | float | int
    return {prefix + name: it for name, it in vars(record).items() if isinstance(it, plain)}
