"""Warn when a figure's font cannot draw its labels."""

import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)

MOST_SHOWN = 4


@contextmanager
def reporting_missing_glyphs(path: Path) -> Iterator[None]:
    """Replace Matplotlib's warning for each missing character with one for the figure at `path`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield

    examples: dict[str, str] = {}  # by the first word of the character's name, which is its script
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+)", str(warning.message)):
            character = chr(int(glyph[1]))
            examples.setdefault(unicodedata.name(character, "").partition(" ")[0], character)
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if examples:
        shown = [f"{it!r} ({unicodedata.name(it, 'unnamed')})" for it in examples.values()]
        log.warning(
            "Warning: %s and its PDF have boxes for characters that the font lacks, such as %s. "
            "Put the line `font.family: DejaVu Sans, NAME` in a file named matplotlibrc in the "
            "current folder, where NAME is an installed font that has them, and draw it again.",
            path,
            ", ".join(shown[:MOST_SHOWN]),
        )
