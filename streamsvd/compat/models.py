"""Migrate model and coreset files of format version 1."""

import numpy as np

from streamsvd.runtime.files.archive import Arrays


def upgraded(header: Arrays, arrays: Arrays) -> tuple[Arrays, Arrays]:
    """Return the current header and arrays. Errors and variances that were not stored are NaN."""
    unknown = {"value_errors": np.full(len(arrays["singular_values"]), np.nan)}
    defaults: dict[str, object] = {
        "weight": header["rows_seen"],
        "passes": 1,
        "notes": {},
        "likely_error": None,
    }
    defaults["weighting"] = header.get("weighting") or header["settings"]["weighting"]
    return {**defaults, **header}, {**unknown, "total_variance": np.nan, **arrays}
