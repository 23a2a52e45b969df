"""The interface of a description, and its conversion to strict JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Protocol

MAX_COLUMN_NAMES = 30  # to list in text; JSON has them all


class Description(Protocol):
    """What a file or a folder holds, in a form that has both a text and a JSON rendering."""

    def print_text(self) -> None:
        """Print the description for a person."""

    def to_json(self) -> dict[str, object]:
        """Return the description for a program. The first keys are "kind" and "path"."""


def format_json(description: Description) -> str:
    """Return a description as one line of strict JSON, in ASCII."""
    return json.dumps(_non_finite_to_null(description.to_json()), allow_nan=False)


def format_column_names(names: Sequence[str]) -> str:
    """Return the first column names as a comma-separated list."""
    return ", ".join(names[:MAX_COLUMN_NAMES])


def _non_finite_to_null(value: object) -> object:
    """Return a copy of nested data with None for NaN and infinity, which JSON cannot express."""
    if isinstance(value, Mapping):
        return {key: _non_finite_to_null(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_non_finite_to_null(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
