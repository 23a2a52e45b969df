"""Read and write the `.npz` file of a model. A coreset's file contains a model in the same form."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.runtime.files.archive import FileFormat, format_name, pack_json, unpack_json

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model

# The arrays that a file without a checksum may have. Any other array shows that it was edited.
_MODEL_ARRAYS = """header singular_values singular_vectors value_errors variance_shares
    total_variance mean scale idf columns"""
_CORESET_ARRAYS = f"""{_MODEL_ARRAYS} ids weights sources source_names rows distortion format
    _is_array shape data indices indptr titles page_ids kept_columns kept"""
MODEL_FORMAT = FileFormat("model", 2, frozenset(_MODEL_ARRAYS.split()))
CORESET_FORMAT = FileFormat("coreset", 2, frozenset(_CORESET_ARRAYS.split()))

# A NumPy string array pads each name to the longest. From this many characters on, JSON is used.
MAX_STRING_ARRAY_CHARACTERS = 1 << 20


def pack_column_names(names: Sequence[str]) -> np.ndarray:
    """Return the names as a string array, or as the bytes of a JSON list if that would be large."""
    padded_characters = len(names) * max(map(len, names))
    return np.array(names) if padded_characters < MAX_STRING_ARRAY_CHARACTERS else pack_json(names)


def model_header(model: "Model") -> dict[str, object]:
    """Return the entries of a model file's JSON header."""
    return {
        "rows_seen": model.rows_seen,
        "weight": model.weight,
        "passes": model.passes,
        "weighting": model.weighting.scheme,
        "notes": model.notes,
        "likely_error": model.likely_error,
    }


def model_arrays(model: "Model") -> dict[str, object]:
    """Return the arrays of a model file by name, leaving out those that the model does not have."""
    arrays = {
        "singular_values": model.values,
        "singular_vectors": model.vectors,
        "value_errors": model.errors,
        "variance_shares": model.shares,
        "total_variance": model.total,
        "mean": model.mean,
        "scale": model.scale,
        "idf": model.weighting.idf,
        "columns": pack_column_names(model.columns) if model.columns else None,
    }
    return {name: array for name, array in arrays.items() if array is not None}


def read_model(path: Path) -> dict[str, object]:
    """Read a model or coreset file, and return the fields of its `Model` by name.

    The "weighting" entry is itself a dictionary, of the fields of a `Weighting`.
    """
    file_format = CORESET_FORMAT if format_name(path) == CORESET_FORMAT.name else MODEL_FORMAT
    with file_format.read(path) as (header, arrays):
        if header["version"] < file_format.version:
            header, arrays = import_module("streamsvd.compat.models").upgraded(header, arrays)
        names = arrays.get("columns")
        if names is not None:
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
            "rows_seen": header["rows_seen"],
            "weight": header["weight"],
            "passes": header["passes"],
            "notes": header["notes"],
        }
