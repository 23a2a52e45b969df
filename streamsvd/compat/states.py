"""State files of format versions 1 to 3, as the header and the arrays of today's version."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_1 import Moments
from streamsvd.coresets.frame import Frame
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.files.archive import Arrays, arrays_of, from_arrays

Header = Mapping[str, Any]


def upgraded(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Convert a state file of any earlier version."""
    columns = header.get("columns") or header["notes"].get("columns")
    return {**header, "columns": columns}, upgraded_arrays(header, arrays)


def upgraded_arrays(header: Header, arrays: Arrays) -> Arrays:
    """Add the running moments, which earlier streams kept in part, and each in its own way."""
    arrays, settings = dict(arrays), header["settings"]
    if header["kind"] == "svd":
        return _of_svd(arrays, settings)

    if header["kind"] != "dense":
        arrays["k"] = settings["k"]
    rows = header["rows_seen"]
    weight = float(np.asarray(arrays.get("stream_weight", rows)))
    if "aimed_ids" in arrays:
        svd = {name[4:]: arrays.pop(name) for name in list(arrays) if name.startswith("svd_")}
        return arrays | with_svd_prefix(_of_svd(svd, settings))

    moments = RunningMoments.counts_only(rows, weight)
    if header["kind"] == "dense" and settings["affine"]:
        frame = Frame(from_arrays(Moments, arrays), True, arrays.get("origin"))
        moments = frame.exact(rows, weight).totals
    return arrays | arrays_of(moments, "total_")


def with_svd_prefix(arrays: Arrays) -> dict[str, Any]:
    """Name the arrays of a `StreamingSVD` as a sparse coreset's state names them."""
    return {name if name.startswith("total_") else f"svd_{name}": arrays[name] for name in arrays}


def _of_svd(arrays: dict[str, Any], settings: Header) -> dict[str, Any]:
    """Only the trace of Ψ was stored, where each column's sum of squares now is."""
    d, scale = settings["d"], settings.get("scale")
    scale = np.array(scale) if isinstance(scale, list) else None
    if "factor" in arrays:
        squares = np.square(arrays["factor"]).sum(axis=0)
        if "gram" in arrays:
            squares += np.maximum(arrays["gram"].diagonal(), 0.0)
        if scale is not None:  # It was applied to each answer, and not to the rows.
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
    """Return a diagonal with the right sum. What the sketch dropped is shared out in proportion."""
    diagonal, columns = np.zeros(len(varies)), arrays.get("columns", slice(None))
    if "diagonal" in arrays:
        diagonal[columns] = arrays["diagonal"]
    else:
        diagonal[columns] = np.square(arrays["vectors"], dtype=float) @ arrays["squares"]
    diagonal *= varies
    return np.asarray(diagonal * (arrays["total_energy"] / (diagonal.sum() or 1.0)))
