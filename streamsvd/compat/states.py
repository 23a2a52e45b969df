"""Migrate state files of format versions 1 to 3."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.coresets.lifted_gram import LiftedGram
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.pipeline.states.fingerprints import Fingerprint, PrefixHasher
from streamsvd.pipeline.states.inputs import InputRecord
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays, dataclass_to_arrays

Header = Mapping[str, Any]


def upgraded_header(header: Header) -> Header:
    """Return the header with its column names, inputs and reading options in the current form."""
    notes = dict(header["notes"])
    if "inputs" in notes:
        notes["inputs"] = [_upgraded_input(entry) for entry in notes.get("inputs", [])]
        reading = notes.get("reading", {})
        selection = {"header": reading.get("header", [])}
        notes["reading"] = {"keep": reading.get("keep", []), "selection": selection}
    return {**header, "columns": header.get("columns") or notes.get("columns"), "notes": notes}


def _upgraded_input(entry: Header) -> Header:
    """Migrate a version 1 input, which hashed each of its first rows and sampled no others."""
    if not isinstance(entry, dict) or "piped" not in entry:
        return entry
    hasher = PrefixHasher()
    if not entry["opening"].startswith("saved as"):
        hasher.add_hashes(np.frombuffer(bytes.fromhex(entry["opening"]), ">u4"))
    path = None if entry["piped"] else str(Path(entry["name"]).resolve())
    fingerprint = Fingerprint(entry["rows"], entry["stop_row"], entry["checksum"])
    record = InputRecord(
        entry["name"], path, hasher.signature, entry["base"], entry["first_row"], fingerprint
    )
    return record.to_json()


def upgraded_arrays(header: Header, arrays: Arrays) -> Arrays:
    """Return the arrays with the running moments, rebuilt from what each kind of stream stored."""
    arrays, settings = dict(arrays), header["settings"]
    if header["kind"] == "svd":
        return _upgraded_svd(arrays, settings)

    if header["kind"] != "dense":
        arrays["k"] = settings["k"]
    rows = header["rows_seen"]
    weight = float(np.asarray(arrays.get("stream_weight", rows)))
    if "aimed_ids" in arrays:
        svd_names = [name for name in arrays if name.startswith("svd_")]
        svd = {name.removeprefix("svd_"): arrays.pop(name) for name in svd_names}
        return arrays | with_svd_prefix(_upgraded_svd(svd, settings))

    moments = RunningMoments.empty(0, None, rows, weight)
    if header["kind"] == "dense":
        arrays.setdefault("origin", np.zeros(settings["d"]))
    if header["kind"] == "dense" and settings["affine"]:
        lifted = LiftedGram(dataclass_from_arrays(GramFactor, arrays), True, arrays["origin"])
        moments = lifted.second_moments(rows, weight).moments
    return arrays | dataclass_to_arrays(moments, "total_")


def with_svd_prefix(arrays: Arrays) -> dict[str, np.ndarray]:
    """Return a `StreamingSVD`'s arrays under their names in a sparse coreset's state."""
    return {name if name.startswith("total_") else f"svd_{name}": arrays[name] for name in arrays}


def _upgraded_svd(arrays: dict[str, np.ndarray], settings: Header) -> dict[str, np.ndarray]:
    """Add each column's sum of squares to an SVD's arrays, which held only their total."""
    d, scale = settings["d"], settings.get("scale")
    scale = np.array(scale) if isinstance(scale, list) else None
    if "factor" in arrays:
        squares = np.square(arrays["factor"]).sum(axis=0)
        if "gram" in arrays:
            squares += np.maximum(arrays["gram"].diagonal(), 0.0)
        if scale is not None:  # Old releases scaled each result, and stored unscaled rows.
            arrays |= {"total_scale": scale, "factor": arrays["factor"] / scale}
            if "gram" in arrays:
                arrays["gram"] = arrays["gram"] / scale / scale[:, None]
    else:
        units = np.ones(d) if scale is None else np.where(np.isfinite(scale), scale, 0.0)
        squares = _diagonal_of_sketch(arrays, units > 0) * np.square(units)
        arrays |= {"d": d, "total_offset": arrays["total_offset"] * units}

    cancelled = arrays["total_weight"] * np.square(arrays["total_offset"])
    return arrays | {"total_squares": squares, "total_cancelled_squares": cancelled}


def _diagonal_of_sketch(arrays: Arrays, varies: np.ndarray) -> np.ndarray:
    """Estimate the diagonal of AᵀA: take the sketch's, and scale it up to the stored trace."""
    diagonal, columns = np.zeros(len(varies)), arrays.get("columns", slice(None))
    if "diagonal" in arrays:
        diagonal[columns] = arrays["diagonal"]
    else:
        diagonal[columns] = np.square(arrays["vectors"], dtype=float) @ arrays["squares"]
    diagonal *= varies
    return np.asarray(diagonal * (arrays["total_energy"] / (diagonal.sum() or 1.0)))
