"""Format numbers and names for messages."""

import difflib
import textwrap
from collections.abc import Iterable


def shown(setting: object) -> str:
    """A setting's value, cut short if it is a long list."""
    return textwrap.shorten(str(setting), 40, placeholder=" ...]")


def percent(share: float) -> str:
    """An estimate, to the digits that it deserves."""
    return f"{float(f'{100 * share:.{1 + (share >= 0.01)}g}'):g}%"


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names."""
    names = list(known)
    if nearest := difflib.get_close_matches(given, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
