"""Format numbers and names for messages."""

import difflib
import textwrap
from collections.abc import Iterable

MAX_NAMES_LISTED = 20  # A table may have thousands of column names.


def format_setting(setting: object) -> str:
    """Format a setting in at most 40 characters. A longer value is truncated with " ...]"."""
    return textwrap.shorten(str(setting), 40, placeholder=" ...]")


def format_percent(share: float) -> str:
    """Format an estimated fraction as a percentage with two significant digits, or one below 1%."""
    digits = 2 if share >= 0.01 else 1
    rounded = float(f"{100 * share:.{digits}g}")  # Formatting again turns 1e+02 into 100.
    return f"{rounded:g}%"


def suggest_name(unknown: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name closest to `unknown`, or lists the names."""
    names = list(known)
    if closest := difflib.get_close_matches(unknown, names, n=1):
        return f"Did you mean {closest[0]!r}?"
    listed = ", ".join(names[:MAX_NAMES_LISTED])
    if len(names) > MAX_NAMES_LISTED:
        listed += ", ..."
    return f"Choose from: {listed}."
