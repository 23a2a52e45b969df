"""Model files, and the model inside a coreset's file."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsvd.runtime.files.archive import Format, format_name, pack_json, unpack_json

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model

_MODEL_ARRAYS = """header singular_values singular_vectors value_errors variance_shares
    total_variance mean scale idf columns"""
_CORESET_ARRAYS = f"""{_MODEL_ARRAYS} ids weights sources source_names rows distortion format
    _is_array shape data indices indptr titles page_ids kept_columns kept"""
MODEL_FORMAT = Format("model", 2, frozenset(_MODEL_ARRAYS.split()))
CORESET_FORMAT = Format("coreset", 2, frozenset(_CORESET_ARRAYS.split()))

# A text array pads each name to the longest. Past this many characters in all, JSON is smaller.
LARGEST_TEXT_ARRAY = 1 << 20


def packed_names(names: Sequence[str]) -> np.ndarray:
    is_short = len(names) * max(map(len, names)) < LARGEST_TEXT_ARRAY
    return np.array(names) if is_short else pack_json(names)


def model_header(model: "Model") -> dict[str, Any]:
    counts = {"rows_seen": model.rows_seen, "weight": model.weight, "passes": model.passes}
    return {
        **counts,
        "weighting": model.weighting.scheme,
        "notes": model.notes,
        "likely_error": model.likely_error,
    }


def model_arrays(model: "Model") -> dict[str, Any]:
    arrays = {
        "singular_values": model.values,
        "singular_vectors": model.vectors,
        "value_errors": model.errors,
        "variance_shares": model.shares,
        "total_variance": model.total,
        "mean": model.mean,
        "scale": model.scale,
        "idf": model.weighting.idf,
        "columns": packed_names(model.columns) if model.columns else None,
    }
    return {name: array for name, array in arrays.items() if array is not None}


def read_model(path: Path) -> dict[str, object]:
    """Return the fields of the `Model` in a file, with those of its weighting as a dictionary."""
    stored = CORESET_FORMAT if format_name(path) == CORESET_FORMAT.name else MODEL_FORMAT
    with stored.read(path) as (header, arrays):
        if header["version"] < stored.version:
            header, arrays = import_module("streamsvd.compat.models").upgraded(header, arrays)
        if (names := arrays.get("columns")) is not None:
            names = unpack_json(names) if names.dtype == np.uint8 else names.tolist()
        return {
            "values": arrays["singular_values"],
            "vectors": arrays["singular_vectors"],
            "errors": arrays["value_errors"],
            "total": float(arrays["total_variance"]),
            "mean": arrays.get("mean"),
            "scale": arrays.get("scale"),
            "columns": names,
            "weighting": {"scheme": header["weighting"], "idf": arrays.get("idf")},
            "estimated_error": header["likely_error"],
            **{name: header[name] for name in ("rows_seen", "weight", "passes", "notes")},
        }
